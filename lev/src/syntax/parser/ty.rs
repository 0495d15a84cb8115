//! Types, paths, generic parameters and bounds. Lifetimes are read and dropped.

use super::{Parse, Parser};
use crate::limits::MAX_GENERICS;
use crate::syntax::ast::{
    Bound, GenericParam, Generics, Path, Predicate, Segment, TypeId, TypeKind,
};
use crate::syntax::lexer::TokenKind::*;

/// Whether `<` after a name opens its generic arguments, or only `::<` does.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PathStyle {
    Type,
    Expr,
}

impl<'s> Parser<'s> {
    pub(super) fn ty(&mut self) -> Parse<TypeId<'s>> {
        self.nested(|parser| {
            let start = parser.span();
            if parser.at_macro_call() {
                let call = parser.macro_call()?;
                return match parser.is_skimming {
                    true => Ok(parser.add_type(start, TypeKind::Infer)),
                    false => parser.expand(&call, Self::type_or_value),
                };
            } else if parser.eat(OpenParen) {
                let elements = parser.list(CloseParen, Self::ty)?;
                return Ok(match parser.was_grouping(&elements) {
                    true => elements[0],
                    false => parser.add_type(start, TypeKind::Tuple(elements)),
                });
            }
            let kind = parser.type_kind()?;
            Ok(parser.add_type(start, kind))
        })
    }

    fn type_kind(&mut self) -> Parse<TypeKind<'s>> {
        if self.eat_prefix(And) {
            self.eat(Lifetime);
            return Ok(TypeKind::Reference(self.mutability(), self.ty()?));
        }
        let is_old = self.provenance_of(self.span()).edition < crate::Edition::E2021;
        if is_old && matches!(self.peek(), Ident | PathSep | Lifetime) {
            return self.path_or_trait_object();
        } else if matches!(self.peek(), Ident | PathSep | Lt | Shl) {
            return Ok(TypeKind::Path(self.path(PathStyle::Type)?));
        }
        if (self.eat(Unsafe) | self.c_abi()?) && !self.is(Fn) {
            return Err(self.expected("`fn`"));
        }
        let kind = self.peek();
        if !matches!(kind, Underscore | Not | OpenBracket | Star | Fn | For | Dyn | Impl | Const) {
            return Err(self.expected("a type"));
        }
        self.bump();
        Ok(match kind {
            Underscore => TypeKind::Infer,
            Not => TypeKind::Never,
            OpenBracket => self.array_or_slice()?,
            Star => {
                if !self.eat(Const) && !self.eat(Mut) {
                    return Err(self.expected("`const` or `mut`"));
                }
                TypeKind::RawPointer(self.ty()?)
            }
            Const => {
                self.tree.needs_runtime = true;
                TypeKind::Computed(self.block()?)
            }
            Fn => self.signature()?,
            For => {
                self.generics()?;
                self.eat(Unsafe);
                self.c_abi()?;
                self.expect(Fn)?;
                self.signature()?
            }
            Dyn => TypeKind::Dyn(self.bounds()?),
            _ => self.impl_trait()?,
        })
    }

    /// A path, or bounds such as `Fn(u8)` and `Error + Send`, which before the 2021 edition need no
    /// `dyn`.
    fn path_or_trait_object(&mut self) -> Parse<TypeKind<'s>> {
        let previous = self.tokens[self.at.saturating_sub(1)].kind;
        let mut bounds = match self.eat(Lifetime) {
            true => Vec::new(),
            false => vec![self.bound()?],
        };
        if matches!(previous, Lt | OpenParen | For | Eq) && self.eat(Plus) {
            bounds.extend(self.bounds()?);
        } else if let [Bound::Named(_)] = bounds[..]
            && let Some(Bound::Named(path)) = bounds.pop()
        {
            return Ok(TypeKind::Path(path));
        }
        Ok(TypeKind::Dyn(bounds))
    }

    fn array_or_slice(&mut self) -> Parse<TypeKind<'s>> {
        let element = self.ty()?;
        let length = self.after(Semi, |parser| parser.with_structs(true, Self::expr))?;
        self.expect(CloseBracket)?;
        Ok(length.map_or(TypeKind::Slice(element), |length| TypeKind::Array(element, length)))
    }

    /// `(A, B) -> R`
    fn signature(&mut self) -> Parse<TypeKind<'s>> {
        self.expect(OpenParen)?;
        let params = self.list(CloseParen, |parser| {
            parser.attributes()?;
            if matches!(parser.peek(), Ident | Underscore) && parser.peek_at(1) == Colon {
                parser.bump();
                parser.bump();
            }
            parser.ty()
        })?;
        Ok(TypeKind::Function(params, self.after(Arrow, Self::ty)?))
    }

    fn impl_trait(&mut self) -> Parse<TypeKind<'s>> {
        let start = self.span();
        let bounds = self.bounds()?;
        let Some(mut generics) = self.parameter_generics.take() else {
            return Ok(TypeKind::Opaque(bounds));
        };
        let index = generics.params.len();
        generics.params.push(GenericParam { may_be_unsized: true, ..GenericParam::default() });
        let subject = self.add_type(start, TypeKind::Anonymous(index));
        generics.predicates.push(Predicate { subject, bounds });
        self.parameter_generics = Some(generics);
        Ok(TypeKind::Anonymous(index))
    }

    pub(super) fn path(&mut self, style: PathStyle) -> Parse<Path<'s>> {
        let start = self.span();
        let (mut qualifier, mut as_trait) = (None, None);
        if self.eat_prefix(Lt) {
            qualifier = Some(self.ty()?);
            as_trait = self.after(As, |p| p.nested(|p| p.path(PathStyle::Type)))?.map(Box::new);
            self.expect(Gt)?;
            self.expect(PathSep)?;
        }
        let is_global = qualifier.is_none() && self.eat(PathSep);
        let mut segments = vec![self.segment(style)?];
        self.mention(segments[0].name);
        if is_global && let Some(root) = self.anchor(&mut segments[0].name) {
            segments.insert(0, root.into());
        }
        while self.eat(PathSep) {
            segments.push(self.segment(style)?);
        }
        Ok(Path { qualifier, as_trait, segments, span: self.since(start) })
    }

    pub(super) fn segment(&mut self, style: PathStyle) -> Parse<Segment<'s>> {
        let mut segment = Segment::from(self.ident()?);
        let has_turbofish = self.is(PathSep) && matches!(self.peek_at(1), Lt | Shl);
        if has_turbofish {
            self.bump();
        }
        if (has_turbofish || style == PathStyle::Type) && self.eat_prefix(Lt) {
            self.list(Gt, |parser| parser.generic_argument(&mut segment))?;
        }
        Ok(segment)
    }

    fn generic_argument(&mut self, segment: &mut Segment<'s>) -> Parse<()> {
        match (self.peek(), self.peek_at(1)) {
            (Lifetime, _) => drop(self.bump()),
            (Ident, Eq) => {
                let name = self.ident()?;
                self.bump();
                segment.bindings.push((name, self.ty()?));
            }
            // A bound on an associated type, which says nothing about what the type is.
            (Ident, Colon) => {
                self.bump();
                self.bump();
                self.bounds()?;
            }
            // A binding of a type that takes lifetimes, as in `Item<'a> = T`.
            (Ident, Lt) if self.peek_at(2) == Lifetime && self.at_binding_after_lifetime() => {
                let name = self.segment(PathStyle::Type)?.name;
                self.expect(Eq)?;
                segment.bindings.push((name, self.ty()?));
            }
            _ => segment.args.push(self.type_or_value()?),
        }
        Ok(())
    }

    fn at_binding_after_lifetime(&self) -> bool {
        matches!((self.peek_at(3), self.peek_at(4)), (Gt, Eq) | (Ge, _))
    }

    fn type_or_value(&mut self) -> Parse<TypeId<'s>> {
        let start = self.span();
        let value = match self.peek() {
            // `{ N }` is the name `N`, which may be a generic parameter of the `impl` being read.
            OpenBrace if self.peek_at(1) == Ident && self.peek_at(2) == CloseBrace => {
                self.bump();
                let name = self.ty()?;
                return self.expect(CloseBrace).map(|_| name);
            }
            OpenBrace => self.block()?,
            Number | Minus | Char | True | False | OpenFragment => self.signed_literal()?,
            _ => return self.ty(),
        };
        Ok(self.add_type(start, TypeKind::Value(value)))
    }

    pub(super) fn generics(&mut self) -> Parse<Generics<'s>> {
        let mut generics = Generics::default();
        if self.eat(Lt) {
            self.list(Gt, |parser| match parser.attributes().map(|_| parser.is_skimming)? {
                true => parser.generic_param(&mut Generics::default()),
                false => parser.generic_param(&mut generics),
            })?;
        }
        Ok(generics)
    }

    fn generic_param(&mut self, generics: &mut Generics<'s>) -> Parse<()> {
        if self.eat(Lifetime) {
            return self.after(Colon, Self::bounds).map(drop);
        }
        let is_const = self.eat(Const);
        let name = self.ident()?;
        if generics.params.len() == MAX_GENERICS {
            let message = format!("too many generic parameters: the limit is {MAX_GENERICS}");
            return Err(self.error(name.span, message));
        }
        let (mut value_type, mut may_be_unsized) = (None, false);
        if is_const {
            self.expect(Colon)?;
            value_type = Some(self.ty()?);
        } else if self.eat(Colon) {
            let bounds = self.relaxed_bounds(&mut may_be_unsized)?;
            let subject = self.add_type(name.span, TypeKind::Path(name.into()));
            generics.predicates.push(Predicate { subject, bounds });
        }
        let default = self.after(Eq, Self::type_or_value)?;
        generics.params.push(GenericParam {
            name: Some(name),
            value_type,
            default,
            may_be_unsized,
        });
        Ok(())
    }

    pub(super) fn where_clause(&mut self, generics: &mut Generics<'s>) -> Parse<()> {
        let mut has_more = self.eat(Where);
        while has_more && !matches!(self.peek(), OpenBrace | Semi | If | Eq | End) {
            self.after(For, Self::generics)?;
            let subject = (!self.eat(Lifetime)).then(|| self.ty()).transpose()?;
            self.expect(Colon)?;
            let mut may_be_unsized = false;
            let bounds = self.relaxed_bounds(&mut may_be_unsized)?;
            let name = subject.and_then(|subject| self.tree[subject].kind.as_ident());
            if let Some(index) = name.and_then(|name| generics.position(name.text)) {
                generics.params[index].may_be_unsized |= may_be_unsized;
            }
            generics.predicates.extend(subject.map(|subject| Predicate { subject, bounds }));
            has_more = self.eat(Comma);
        }
        Ok(())
    }

    pub(super) fn bounds(&mut self) -> Parse<Vec<Bound<'s>>> {
        self.relaxed_bounds(&mut false)
    }

    /// Parses bounds, and sets `may_be_unsized` if `?Sized` is among them.
    fn relaxed_bounds(&mut self, may_be_unsized: &mut bool) -> Parse<Vec<Bound<'s>>> {
        let mut bounds = Vec::new();
        while matches!(self.peek(), Lifetime | Question | For | Ident | PathSep | Use | OpenParen) {
            if self.eat(Use) {
                self.nested(Self::generics)?;
            } else if self.eat(OpenParen) {
                bounds.extend(self.nested(|parser| parser.relaxed_bounds(may_be_unsized))?);
                self.expect(CloseParen)?;
            } else if !self.eat(Lifetime) {
                let is_relaxed = self.eat(Question);
                let bound = self.nested(Self::bound)?;
                bounds.extend((!is_relaxed).then_some(bound));
                *may_be_unsized |= is_relaxed;
            }
            if !self.eat(Plus) {
                break;
            }
        }
        Ok(bounds)
    }

    fn bound(&mut self) -> Parse<Bound<'s>> {
        self.after(For, Self::generics)?;
        let path = self.path(PathStyle::Type)?;
        if !matches!(path.last().name.text, "Fn" | "FnMut" | "FnOnce") || !self.is(OpenParen) {
            return Ok(Bound::Named(path));
        }
        let signature = self.signature()?;
        Ok(Bound::Callable(self.add_type(path.span, signature)))
    }
}
