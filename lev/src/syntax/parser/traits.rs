//! Traits and `impl` blocks.

use super::item::Named;
use super::{Origin, Parse, Parser};
use crate::syntax::ast::{self, GenericParam, Item, ItemKind, Predicate, TypeKind};
use crate::syntax::lexer::TokenKind::*;

impl<'s> Parser<'s> {
    pub(super) fn trait_item(&mut self) -> Parse<Named<'s>> {
        self.eat(Unsafe);
        self.bump();
        let name = self.ident()?;
        let mut generics = self.generics()?;
        let own = ast::Ident { text: "Self", ..name };
        let param = GenericParam { name: Some(own), may_be_unsized: true, ..Default::default() };
        generics.params.insert(0, param);
        let self_type = self.add_type(name.span, TypeKind::Path(own.into()));
        if let Some(bounds) = self.after(Colon, Self::bounds)? {
            generics.predicates.push(Predicate { subject: self_type, bounds });
        }
        self.where_clause(&mut generics)?;
        let mut items = self.in_trait(true, Self::members)?;
        self.drop_broken_members(&mut items, false)?;
        let block = ast::Impl { generics, of_trait: None, self_type, items };
        Ok((name, ItemKind::Trait(Box::new(block))))
    }

    pub(super) fn impl_item(&mut self) -> Parse<Named<'s>> {
        self.eat(Unsafe);
        let keyword = self.token_as_ident();
        let mut generics = self.generics()?;
        let (mut of_trait, mut self_type) = (None, self.ty()?);
        if self.eat(For) {
            let ast::Type { kind, span } = &mut self.tree.types[self_type];
            match (std::mem::replace(kind, TypeKind::Infer), *span) {
                (TypeKind::Path(path), _) => of_trait = Some(path),
                (_, span) => return Err(self.error(span, "expected a trait before `for`")),
            }
            self_type = self.ty()?;
        }
        self.where_clause(&mut generics)?;
        let mut items = self.members()?;
        self.drop_broken_members(&mut items, of_trait.is_some())?;
        let block = ast::Impl { generics, of_trait, self_type, items };
        Ok((keyword, ItemKind::Impl(Box::new(block))))
    }

    fn members(&mut self) -> Parse<Vec<Item<'s>>> {
        // The prelude's blocks are parsed without their bodies, which are outlined separately.
        let is_bare = self.origin == Origin::Prelude && self.is(End);
        if is_bare { Ok(Vec::new()) } else { self.braced_members() }
    }

    /// Parses `rule` as the items of a trait, or as what is nested in one of those.
    pub(super) fn in_trait<T>(
        &mut self,
        is_in_trait: bool,
        rule: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = std::mem::replace(&mut self.is_in_trait, is_in_trait);
        let result = rule(self);
        self.is_in_trait = outer;
        result
    }

    /// Whether an item may end without its definition. The prelude's members are parsed alone, so
    /// any of them may.
    pub(super) fn is_declaring(&self) -> bool {
        self.is_in_trait || self.origin == Origin::Prelude
    }
}
