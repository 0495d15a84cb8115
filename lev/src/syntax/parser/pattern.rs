//! Patterns.

use super::expansion::Callee;
use super::ty::PathStyle;
use super::{Parse, Parser};
use crate::syntax::ast::{
    self, Binding, ExprId, ExprKind, Mutability, Path, PatternId, PatternKind, Range,
};
use crate::syntax::lexer::TokenKind::*;

impl<'s> Parser<'s> {
    pub(super) fn pattern(&mut self) -> Parse<PatternId<'s>> {
        self.eat(Or);
        let start = self.span();
        let first = self.alternative()?;
        if !self.is(Or) {
            return Ok(first);
        }
        let mut alternatives = vec![first];
        while self.eat(Or) {
            alternatives.push(self.alternative()?);
        }
        Ok(self.add_pattern(start, PatternKind::Or(alternatives)))
    }

    /// A pattern with no `|` outside brackets.
    pub(super) fn alternative(&mut self) -> Parse<PatternId<'s>> {
        self.nested(|parser| {
            let start = parser.span();
            let kind = if parser.at_macro_call() {
                return parser.macro_pattern();
            } else if parser.eat(OpenParen) {
                let elements = parser.list(CloseParen, Self::pattern)?;
                if parser.was_grouping(&elements)
                    && !matches!(parser.tree[elements[0]].kind, PatternKind::Rest)
                {
                    return Ok(elements[0]);
                }
                PatternKind::Tuple(elements)
            } else {
                parser.pattern_kind()?
            };
            Ok(parser.add_pattern(start, kind))
        })
    }

    fn macro_pattern(&mut self) -> Parse<PatternId<'s>> {
        let call = self.macro_call()?;
        if let Callee::Rules(_) = call.callee {
            return self.expand(&call, Self::pattern);
        }
        let value = self.called_expr(&call)?;
        Ok(self.add_pattern(call.span, PatternKind::Value(value)))
    }

    fn pattern_kind(&mut self) -> Parse<PatternKind<'s>> {
        if self.eat(Underscore) {
            return Ok(PatternKind::Wildcard);
        } else if self.eat_prefix(And) {
            return Ok(PatternKind::Reference(self.mutability(), self.alternative()?));
        } else if self.eat(OpenBracket) {
            return Ok(PatternKind::Slice(self.list(CloseBracket, Self::pattern)?));
        }
        match (self.peek(), self.peek_at(1)) {
            (DotDot | DotDotEq, _) => self.range_pattern(None),
            (Number | Minus | Char | Str | True | False | OpenFragment, _) => {
                let value = self.pattern_literal()?;
                self.value_pattern(value)
            }
            (Ident, PathSep | OpenParen | OpenBrace | DotDot | DotDotEq | Ellipsis)
            | (PathSep | Lt | Shl, _) => self.path_pattern(),
            (Ident | Ref | Mut, _) => Ok(PatternKind::Binding(self.binding()?)),
            _ => Err(self.expected("a pattern")),
        }
    }

    /// A literal, or an expression from a macro, which must be a literal or a path.
    fn pattern_literal(&mut self) -> Parse<ExprId<'s>> {
        let value = self.signed_literal()?;
        let magnitude = match self.tree[value].kind {
            ExprKind::Unary(ast::UnaryOp::Neg, magnitude) => magnitude,
            ExprKind::Path(_) => return Ok(value),
            _ => value,
        };
        match self.tree[magnitude].kind {
            _ if self.is_skimming => Ok(value),
            ExprKind::Literal(_) => Ok(value),
            _ => Err(self.error(self.tree[value].span, "a pattern cannot be this expression")),
        }
    }

    pub(super) fn binding(&mut self) -> Parse<Binding<'s>> {
        let by_reference = self.eat(Ref).then(|| self.mutability());
        let mutability =
            if by_reference.is_some() { Mutability::Shared } else { self.mutability() };
        let name = self.ident()?;
        Ok(Binding {
            name,
            mutability,
            by_reference,
            subpattern: self.after(At, Self::alternative)?,
        })
    }

    fn path_pattern(&mut self) -> Parse<PatternKind<'s>> {
        let path = self.path(PathStyle::Expr)?;
        if self.eat(OpenParen) {
            Ok(PatternKind::TupleStruct(Box::new(path), self.list(CloseParen, Self::pattern)?))
        } else if self.eat(OpenBrace) {
            self.struct_pattern(path)
        } else {
            let value = self.add_expr(path.span, ExprKind::Path(Box::new(path)));
            self.value_pattern(value)
        }
    }

    fn struct_pattern(&mut self, path: Path<'s>) -> Parse<PatternKind<'s>> {
        let field = |parser: &mut Self| {
            parser.attributes()?;
            (!parser.eat(DotDot)).then(|| parser.field_pattern()).transpose()
        };
        let entries = self.list(CloseBrace, field)?;
        let has_rest = entries.iter().any(Option::is_none);
        let fields = entries.into_iter().flatten().collect();
        Ok(PatternKind::Struct { path: Box::new(path), fields, has_rest })
    }

    fn field_pattern(&mut self) -> Parse<(ast::Ident<'s>, PatternId<'s>)> {
        if self.peek_at(1) == Colon {
            let name = self.field_name()?;
            self.bump();
            return Ok((name, self.pattern()?));
        }
        let start = self.span();
        let binding = self.binding()?;
        Ok((binding.name, self.add_pattern(start, PatternKind::Binding(binding))))
    }

    /// `value` alone, or the range that it starts.
    fn value_pattern(&mut self, value: ExprId<'s>) -> Parse<PatternKind<'s>> {
        match self.peek() {
            DotDot | DotDotEq | Ellipsis => self.range_pattern(Some(value)),
            _ => Ok(PatternKind::Value(value)),
        }
    }

    fn range_pattern(&mut self, start: Option<ExprId<'s>>) -> Parse<PatternKind<'s>> {
        let is_inclusive = !self.is(DotDot);
        self.bump();
        let end = match self.peek() {
            Number | Minus | Char | OpenFragment => Some(self.pattern_literal()?),
            Ident | PathSep | Lt => {
                let path = self.path(PathStyle::Expr)?;
                Some(self.add_expr(path.span, ExprKind::Path(Box::new(path))))
            }
            _ if is_inclusive => return Err(self.expected("the end of the range")),
            _ if start.is_none() => return Ok(PatternKind::Rest),
            _ => None,
        };
        Ok(PatternKind::Range(Range { start, end, is_inclusive }))
    }
}
