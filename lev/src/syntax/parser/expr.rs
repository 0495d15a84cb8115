//! Operators and operands. Chains of either are read in a loop, so their length has no limit.

use levare_ir::Span;

use super::ty::PathStyle;
use super::{Parse, Parser};
use crate::syntax::ast::{
    self, BinaryOp, Closure, Comparison, ExprId, ExprKind, Literal, LogicalOp, Member, Path, Range,
    Runtime, Spelled, StructLiteral, UnaryOp,
};
use crate::syntax::lexer::Role;
use crate::syntax::lexer::TokenKind::{self, *};
use crate::syntax::literal;

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Any,
    Assign,
    Range,
    Or,
    And,
    Compare,
    Coalesce,
    BitOr,
    BitXor,
    BitAnd,
    Shift,
    Sum,
    Product,
    Cast,
}

#[derive(Clone, Copy)]
enum Infix {
    Assign(Option<BinaryOp>),
    Range,
    Logical(LogicalOp),
    Compare(Comparison),
    Coalesce,
    Binary(BinaryOp),
    Cast,
    Is,
}

impl Infix {
    fn precedence(self) -> Precedence {
        match self {
            Self::Assign(_) => Precedence::Assign,
            Self::Range => Precedence::Range,
            Self::Logical(LogicalOp::Or) => Precedence::Or,
            Self::Logical(LogicalOp::And) => Precedence::And,
            Self::Compare(_) => Precedence::Compare,
            Self::Coalesce => Precedence::Coalesce,
            Self::Binary(BinaryOp::Or) => Precedence::BitOr,
            Self::Binary(BinaryOp::Xor) => Precedence::BitXor,
            Self::Binary(BinaryOp::And) => Precedence::BitAnd,
            Self::Binary(BinaryOp::Shl | BinaryOp::Shr) => Precedence::Shift,
            Self::Binary(BinaryOp::Add | BinaryOp::Sub) => Precedence::Sum,
            Self::Binary(BinaryOp::Mul | BinaryOp::Div | BinaryOp::Rem) => Precedence::Product,
            Self::Cast | Self::Is => Precedence::Cast,
        }
    }
}

/// The text of a doc comment, without its markers.
pub(super) fn doc_text(comment: &str) -> &str {
    &comment[3..comment.len() - if comment.starts_with("/*") { 2 } else { 0 }]
}

/// Whether a token can start an expression and cannot continue one.
pub(super) fn starts_operand(kind: TokenKind) -> bool {
    matches!(kind, Ident | Number | Char | Str | True | False | Match | Loop | Unsafe | Move)
        || kind == OpenFragment
        || matches!(kind, Return | Break | Continue | Const | While | Lifetime | Not | Underscore)
}

pub(in crate::syntax) fn starts_expr(kind: TokenKind) -> bool {
    starts_operand(kind)
        || matches!(kind, OpenParen | OpenBracket | OpenBrace | Minus | Star | And | AndAnd)
        || matches!(kind, Or | OrOr | Lt | Shl | PathSep | DotDot | DotDotEq | If | For | Pound)
}

impl<'s> Parser<'s> {
    pub(super) fn expr(&mut self) -> Parse<ExprId<'s>> {
        self.tighter_than(Precedence::Any)
    }

    /// An expression that is followed by a block, and so cannot contain a bare struct literal.
    pub(super) fn condition(&mut self) -> Parse<ExprId<'s>> {
        self.with_structs(false, Self::expr)
    }

    /// An expression, if one starts here.
    pub(super) fn optional_expr(&mut self) -> Parse<Option<ExprId<'s>>> {
        self.at_expr().then(|| self.expr()).transpose()
    }

    fn at_expr(&self) -> bool {
        starts_expr(self.peek()) && (self.allows_struct || !self.is(OpenBrace))
    }

    /// Finishes an expression whose first operand is already read.
    pub(super) fn continue_expr(&mut self, start: Span, operand: ExprId<'s>) -> Parse<ExprId<'s>> {
        let left = self.postfix(start, operand)?;
        self.operators(start, left, Precedence::Any)
    }

    fn tighter_than(&mut self, floor: Precedence) -> Parse<ExprId<'s>> {
        self.nested(|parser| {
            let start = parser.span();
            let left = match parser.peek() {
                DotDot | DotDotEq => parser.range(start, None)?,
                _ => parser.prefix()?,
            };
            parser.operators(start, left, floor)
        })
    }

    fn operators(
        &mut self,
        start: Span,
        mut left: ExprId<'s>,
        floor: Precedence,
    ) -> Parse<ExprId<'s>> {
        while let Some(infix) = self.infix().filter(|infix| infix.precedence() > floor) {
            left = self.operator(start, left, infix)?;
        }
        Ok(left)
    }

    fn infix(&self) -> Option<Infix> {
        Some(match self.peek() {
            Eq => Infix::Assign(None),
            Plus => Infix::Binary(BinaryOp::Add),
            Minus => Infix::Binary(BinaryOp::Sub),
            Star => Infix::Binary(BinaryOp::Mul),
            Slash => Infix::Binary(BinaryOp::Div),
            Percent => Infix::Binary(BinaryOp::Rem),
            And => Infix::Binary(BinaryOp::And),
            Or => Infix::Binary(BinaryOp::Or),
            Caret => Infix::Binary(BinaryOp::Xor),
            Shl => Infix::Binary(BinaryOp::Shl),
            Shr => Infix::Binary(BinaryOp::Shr),
            EqEq => Infix::Compare(Comparison::Eq),
            Ne => Infix::Compare(Comparison::Ne),
            Lt => Infix::Compare(Comparison::Lt),
            Le => Infix::Compare(Comparison::Le),
            Gt => Infix::Compare(Comparison::Gt),
            Ge => Infix::Compare(Comparison::Ge),
            PlusEq | MinusEq | StarEq | SlashEq | PercentEq | CaretEq | AndEq | OrEq | ShlEq
            | ShrEq => {
                Infix::Assign(BinaryOp::from_name(self.source(self.span()).trim_end_matches('=')))
            }
            AndAnd => Infix::Logical(LogicalOp::And),
            OrOr => Infix::Logical(LogicalOp::Or),
            DotDot | DotDotEq => Infix::Range,
            As => Infix::Cast,
            Ident if self.is_word("is") && self.is_lev() => Infix::Is,
            Question if self.at_coalesce() => Infix::Coalesce,
            _ => return None,
        })
    }

    /// Whether the next tokens are the `??` operator. The space before it distinguishes `a ?? -1`
    /// from Rust's `a?? - 1`, which applies `?` twice.
    fn at_coalesce(&self) -> bool {
        let (first, second, next) = (self.token(0), self.token(1), self.peek_at(2));
        let is_pair =
            first.kind == Question && second.kind == Question && first.end == second.start;
        let is_spaced = self.gap() != Some("");
        is_pair && self.is_lev() && (starts_operand(next) || is_spaced && starts_expr(next))
    }

    fn operator(&mut self, start: Span, left: ExprId<'s>, infix: Infix) -> Parse<ExprId<'s>> {
        let right = |parser: &mut Self, floor| {
            parser.bump();
            parser.tighter_than(floor)
        };
        let own = infix.precedence();
        let kind = match infix {
            Infix::Range => return self.range(start, Some(left)),
            Infix::Assign(None) => ExprKind::Assign(left, right(self, Precedence::Any)?),
            Infix::Assign(Some(op)) => {
                ExprKind::CompoundAssign(op, left, right(self, Precedence::Any)?)
            }
            Infix::Logical(op) => ExprKind::Logical(op, left, right(self, own)?),
            Infix::Binary(op) => ExprKind::Binary(op, left, right(self, own)?),
            Infix::Compare(op) => {
                let right = right(self, own)?;
                if let Some(Infix::Compare(_)) = self.infix() {
                    let message = "comparisons cannot be chained; join them with `&&`, \
                                   or write `::<..>` for generic arguments";
                    return Err(self.error(self.span(), message));
                }
                ExprKind::Compare(op, left, right)
            }
            Infix::Coalesce => {
                self.bump();
                ExprKind::Coalesce(left, right(self, Precedence::Compare)?)
            }
            Infix::Cast => {
                self.bump();
                match self.eat(Question) {
                    true => Runtime::TryCast(left, self.ty()?).into(),
                    false => ExprKind::Cast(left, self.ty()?),
                }
            }
            Infix::Is => {
                self.bump();
                Runtime::Is(left, self.ty()?).into()
            }
        };
        Ok(self.add_expr(start, kind))
    }

    fn range(&mut self, span: Span, start: Option<ExprId<'s>>) -> Parse<ExprId<'s>> {
        let is_inclusive = self.is(DotDotEq);
        self.bump();
        // In a comprehension, `if` and `for` end the range.
        let is_clause = matches!(self.peek(), If | For) && self.is_lev();
        let has_end = is_inclusive || self.at_expr() && !is_clause;
        let end = has_end.then(|| self.tighter_than(Precedence::Range)).transpose()?;
        Ok(self.add_expr(span, ExprKind::Range(Range { start, end, is_inclusive })))
    }

    pub(super) fn prefix(&mut self) -> Parse<ExprId<'s>> {
        if self.at_attribute() && self.attributes()?.is_disabled {
            return Err(self.error(self.previous, "`cfg` cannot remove an expression from here"));
        }
        let start = self.span();
        let operand = |parser: &mut Self| parser.nested(Self::prefix);
        let kind = if self.eat(Minus) {
            ExprKind::Unary(UnaryOp::Neg, operand(self)?)
        } else if self.eat(Not) {
            ExprKind::Unary(UnaryOp::Not, operand(self)?)
        } else if self.eat(Star) {
            ExprKind::Deref(operand(self)?)
        } else if self.eat_prefix(And) {
            if self.is_word("raw") && matches!(self.peek_at(1), Const | Mut) {
                self.bump();
                self.eat(Const);
                ExprKind::RawBorrow(self.mutability(), operand(self)?)
            } else {
                ExprKind::Borrow(self.mutability(), operand(self)?)
            }
        } else if let Some(keyword) = self.prefix_keyword() {
            self.runtime_prefix(keyword)?
        } else {
            let primary = self.primary()?;
            return self.postfix(start, primary);
        };
        Ok(self.add_expr(start, kind))
    }

    fn postfix(&mut self, start: Span, mut operand: ExprId<'s>) -> Parse<ExprId<'s>> {
        loop {
            let kind = if self.eat(OpenParen) {
                ExprKind::Call(operand, self.list(CloseParen, Self::expr)?)
            } else if self.eat(OpenBracket) {
                let index = self.with_structs(true, Self::expr)?;
                self.expect(CloseBracket)?;
                ExprKind::Index(operand, index)
            } else if self.eat(Dot) {
                let access =
                    if self.eat(Question) { ExprKind::OptionalMember } else { ExprKind::Member };
                access(operand, Box::new(self.member()?))
            } else if self.is(Question) && !self.at_coalesce() {
                self.bump();
                ExprKind::Try(operand)
            } else {
                return Ok(operand);
            };
            operand = self.add_expr(start, kind);
        }
    }

    fn member(&mut self) -> Parse<Member<'s>> {
        if self.is(Number) {
            return Ok(Member::Field(self.tuple_index()));
        } else if self.is_word("await") && !self.is_skimming && self.peek_at(1) != OpenParen {
            return Err(self.unsupported(self.span(), "`.await`; write `await task`"));
        }
        let segment = self.segment(PathStyle::Expr)?;
        if segment.args.is_empty() && !self.is(OpenParen) {
            return Ok(Member::Field(segment.name));
        }
        self.expect(OpenParen)?;
        Ok(Member::Method(segment, self.list(CloseParen, Self::expr)?))
    }

    /// The lexer reads the `0.1` of `pair.0.1` as one number, which is taken apart here.
    pub(super) fn tuple_index(&mut self) -> ast::Ident<'s> {
        let span = self.span();
        let Some((index, rest)) = self.source(span).split_once('.') else {
            return self.token_as_ident();
        };
        let dot = span.start + index.len() as u32;
        self.tokens[self.at].start = dot + u32::from(!rest.is_empty());
        if rest.is_empty() {
            self.tokens[self.at].kind = Dot;
        } else {
            // Reuse the previous token, which is already consumed, as the dot.
            self.at -= 1;
            self.tokens[self.at].kind = Dot;
        }
        self.previous = Span { end: dot, ..span };
        ast::Ident { text: index, span: self.previous }
    }

    pub(super) fn field_name(&mut self) -> Parse<ast::Ident<'s>> {
        if self.is(Number) { Ok(self.token_as_ident()) } else { self.ident() }
    }

    fn primary(&mut self) -> Parse<ExprId<'s>> {
        let start = self.span();
        if self.at_async() && self.is_skimming {
            self.bump();
            if self.peek_at(1) == OpenBrace {
                self.eat(Move);
            }
        } else if self.at_async() {
            return Err(self.unsupported(start, "`async`; use `spawn`"));
        } else if self.at_runtime_block() {
            return self.runtime_block();
        }
        let kind = match self.peek() {
            Number | Char | Str | True | False => ExprKind::Literal(self.literal()?),
            Ident | PathSep | Lt | Shl => return self.path_expr(),
            OpenParen => return self.parenthesized(),
            OpenFragment => return self.fragment_expr(),
            For if self.at_closure_binder() => {
                self.bump();
                self.generics()?;
                self.closure()?
            }
            Pound if self.peek_at(1) == OpenBrace => self.object()?,
            OpenBracket => {
                self.bump();
                self.array(CloseBracket)?
            }
            Or | OrOr | Move => self.closure()?,
            Underscore => {
                self.bump();
                ExprKind::Underscore
            }
            Let => {
                self.bump();
                let pattern = self.pattern()?;
                self.expect(Eq)?;
                ExprKind::Let(pattern, self.tighter_than(Precedence::And)?)
            }
            _ => return self.control(),
        };
        Ok(self.add_expr(start, kind))
    }

    /// An expression that a macro has matched, which stays one operand.
    pub(super) fn fragment_expr(&mut self) -> Parse<ExprId<'s>> {
        let start = self.span();
        if self.is_skimming {
            self.skip_group();
            return Ok(self.add_expr(start, ExprKind::Underscore));
        }
        self.bump();
        let inner = self.with_structs(true, Self::expr)?;
        self.expect(CloseFragment).map(|_| inner)
    }

    /// Whether the `for` that comes next is that of `for<'a> |x| ..`.
    pub(super) fn at_closure_binder(&self) -> bool {
        self.peek_at(1) == Lt && matches!(self.peek_at(2), Lifetime | Gt)
    }

    fn at_async(&self) -> bool {
        self.is_word("async")
            && match self.peek_at(1) {
                OpenBrace => self.allows_struct,
                next => matches!(next, Move | Or | OrOr),
            }
    }

    pub(super) fn literal(&mut self) -> Parse<Literal> {
        let (kind, span) = (self.peek(), self.span());
        let text = self.source(span);
        let value = match kind {
            True | False => Ok(Literal::Bool(kind == True)),
            Number => literal::number(text),
            Char => literal::character(text),
            Str if self.token(0).role == Role::InDocComment => {
                Ok(Literal::Str(doc_text(text).into()))
            }
            Str => literal::string(text),
            _ => return Err(self.expected("a literal")),
        };
        self.bump();
        match value {
            Err(_) if self.is_skimming => Ok(Literal::Bool(false)),
            value => value.map_err(|message| self.error(span, message)),
        }
    }

    pub(super) fn signed_literal(&mut self) -> Parse<ExprId<'s>> {
        let (start, is_negative) = (self.span(), self.eat(Minus));
        let value = if self.is(OpenFragment) {
            self.fragment_expr()?
        } else {
            let (span, literal) = (self.span(), self.literal()?);
            self.add_expr(span, ExprKind::Literal(literal))
        };
        Ok(if is_negative {
            self.add_expr(start, ExprKind::Unary(UnaryOp::Neg, value))
        } else {
            value
        })
    }

    fn parenthesized(&mut self) -> Parse<ExprId<'s>> {
        let start = self.bump();
        let elements = self.list(CloseParen, Self::expr)?;
        if self.was_grouping(&elements) {
            return Ok(elements[0]);
        }
        Ok(self.add_expr(start, ExprKind::Tuple(elements)))
    }

    /// `a, b, c` or `value; count`, and the `closer`.
    pub(super) fn array(&mut self, closer: TokenKind) -> Parse<ExprKind<'s>> {
        if self.is(closer) || self.is_skimming || self.at_attribute() {
            return self.list(closer, Self::expr).map(ExprKind::Array);
        }
        let value = self.with_structs(true, Self::expr)?;
        if let Some(count) = self.after(Semi, |parser| parser.with_structs(true, Self::expr))? {
            self.expect(closer)?;
            return Ok(ExprKind::Repeat { value, count });
        }
        if !self.is(closer) {
            self.expect(Comma)?;
        }
        let mut elements = self.list(closer, Self::expr)?;
        elements.insert(0, value);
        Ok(ExprKind::Array(elements))
    }

    fn path_expr(&mut self) -> Parse<ExprId<'s>> {
        if self.is(Ident) && !matches!(self.peek_at(1), PathSep | Not | OpenBrace) {
            let name = self.ident()?;
            self.mention(name);
            return Ok(self.add_expr(name.span, ExprKind::Name(name.text)));
        }
        if self.at_macro_call() {
            return self.macro_expr();
        }
        let path = self.path(PathStyle::Expr)?;
        let start = path.span;
        let kind = if self.allows_struct && self.eat(OpenBrace) {
            self.struct_literal(path)?
        } else {
            ExprKind::Path(Box::new(path))
        };
        Ok(self.add_expr(start, kind))
    }

    fn struct_literal(&mut self, path: Path<'s>) -> Parse<ExprKind<'s>> {
        let mut literal = StructLiteral { path, fields: Vec::new(), base: None };
        self.list(CloseBrace, |parser| {
            if parser.eat(DotDot) {
                literal.base = Some(parser.expr()?);
                return if parser.is(CloseBrace) { Ok(()) } else { Err(parser.expected("`}`")) };
            }
            parser.attributes()?;
            let name = parser.field_name()?;
            let value = match parser.after(Colon, Self::expr)? {
                Some(value) => value,
                None => parser.add_expr(name.span, ExprKind::Name(name.text)),
            };
            literal.fields.extend((!parser.is_skimming).then_some((name, value)));
            Ok(())
        })?;
        Ok(ExprKind::Struct(Box::new(literal)))
    }

    fn closure(&mut self) -> Parse<ExprKind<'s>> {
        let is_move = self.eat(Move);
        self.expect(Or)?;
        let params = self.list(Or, |parser| {
            parser.attributes()?;
            Ok((parser.alternative()?, parser.after(Colon, Self::ty)?))
        })?;
        let result = self.after(Arrow, Self::ty)?;
        let body = if result.is_some() { self.block()? } else { self.expr()? };
        Ok(ExprKind::Closure(Box::new(Closure { is_move, params, result, body })))
    }
}
