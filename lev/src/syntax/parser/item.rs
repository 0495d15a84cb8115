//! Items: functions, types, constants, `impl` blocks and imports.

use super::attribute::Attributes;
use super::{Parse, Parser};
use crate::Edition;
use crate::syntax::ast::{
    self, Adt, Binding, Constant, ConstantKind, Field, Function, Item, ItemKind, Mutability, Param,
    PatternKind, Shape, TypeKind, Variant, Visibility,
};
use crate::syntax::lexer::TokenKind::*;

pub(super) type Named<'s> = (ast::Ident<'s>, ItemKind<'s>);

impl<'s> Parser<'s> {
    /// Parses items up to the end of the enclosing braces or of the file.
    pub(super) fn items(&mut self) -> Vec<Item<'s>> {
        let mut items = Vec::new();
        while !self.peek().ends_group() {
            self.recovering(|parser| {
                if parser.peek_at(1) == Not && parser.at_attribute() {
                    return parser.inner_attributes();
                }
                let attributes = parser.attributes()?;
                if parser.peek().ends_group() || parser.eat(Semi) {
                    return Ok(());
                }
                parser.item(&attributes, &mut items)
            });
        }
        items
    }

    pub(super) fn at_item(&self) -> bool {
        match self.peek() {
            Fn | Struct | Enum | Static | Type | Impl | Use | Mod | Trait | Extern | Pub => true,
            Ident if self.at_macro_rules() => true,
            Const | Unsafe => self.peek_at(1) != OpenBrace,
            _ => self.at_capability() || self.at_union() || self.at_async_function(),
        }
    }

    fn at_union(&self) -> bool {
        self.is_word("union") && self.peek_at(1) == Ident
    }

    fn at_capability(&self) -> bool {
        self.is_word("capability") && self.peek_at(1) == Ident && self.peek_at(2) == Colon
    }

    fn at_async_function(&self) -> bool {
        self.is_word("async") && matches!(self.peek_at(1), Fn | Unsafe | Extern)
    }

    /// Parses one item into `items`. A `use` or a macro may give several, and `cfg` may leave none.
    pub(super) fn item(
        &mut self,
        attributes: &Attributes<'s>,
        items: &mut Vec<Item<'s>>,
    ) -> Parse<()> {
        let count = items.len();
        if attributes.is_disabled {
            self.skip_item();
        } else if self.defers_errors() {
            self.item_or_error(attributes, items, |parser, items| {
                parser.enabled_item(attributes, items)
            });
        } else {
            self.enabled_item(attributes, items)?;
        }
        if let Some(test) = items.get(count).filter(|_| attributes.is_test) {
            let error =
                if let ItemKind::Broken(error) = &test.kind { Some(*error.clone()) } else { None };
            self.add_test(test.name, attributes.test.clone(), error);
        }
        Ok(())
    }

    fn enabled_item(
        &mut self,
        attributes: &Attributes<'s>,
        items: &mut Vec<Item<'s>>,
    ) -> Parse<()> {
        if self.at_macro_rules() {
            return self.macro_rules(attributes);
        } else if self.at_macro_call() {
            return self.macro_items(items);
        }
        let visibility = self.visibility();
        if self.eat(Use) {
            let add = &mut |(name, kind)| items.push(Item::new(name, visibility, kind));
            self.use_tree(Vec::new(), false, add)?;
            return self.expect(Semi).map(drop);
        } else if self.at_extern_block() {
            return self.extern_block(attributes, items);
        }
        let (name, mut kind) = match self.at_extern_crate() {
            true => self.extern_crate(attributes)?,
            false => self.with_helpers(attributes, |p| p.nested(|p| p.definition(attributes)))?,
        };
        self.apply_attributes(attributes, name.text, &mut kind);
        match (&mut kind, attributes.memo) {
            (ItemKind::Function(function), memo) => function.is_memoized = memo.is_some(),
            (_, Some(memo)) => return Err(self.error(memo, "`#[memo]` applies only to functions")),
            (_, None) => {}
        }
        items.push(Item::new(name, visibility, kind));
        Ok(())
    }

    pub(super) fn visibility(&mut self) -> Visibility {
        let is_public = self.eat(Pub);
        let has_scope = is_public && self.is(OpenParen);
        let has_scope = has_scope
            && (self.peek_at(1) == In
                || self.token(0).width == 3
                    && matches!(self.spelling(self.token(1)), "crate" | "super" | "self"));
        let restriction = (has_scope && !self.is_lev()).then(|| self.restriction());
        if has_scope {
            self.skip_group();
        }
        Visibility { is_public, restriction }
    }

    /// The depth of the module in the `(..)` after `pub`.
    fn restriction(&self) -> u32 {
        let own = self.session.as_ref().map_or(0, |session| session.pass.module_path.len() as u32);
        let tokens = (1..self.token(0).width as usize).map(|ahead| self.token(ahead));
        let mut names = tokens.filter(|it| it.kind == Ident).map(|it| self.spelling(it)).peekable();
        let start = if matches!(names.peek(), Some(&("self" | "super"))) { own } else { 0 };
        names.fold(start, |depth, name| match name {
            "self" | "crate" => depth,
            "super" => depth.saturating_sub(1),
            _ => depth + 1,
        })
    }

    fn definition(&mut self, attributes: &Attributes<'s>) -> Parse<Named<'s>> {
        match (self.peek(), self.peek_at(1)) {
            (Fn, _)
            | (Const, Fn | Unsafe | Extern)
            | (Unsafe | Extern, Fn)
            | (Unsafe, Extern)
            | (Extern, Str) => {
                let function = self.function(self.is_declaring())?;
                Ok((function.name, ItemKind::Function(Box::new(function))))
            }
            (Struct, _) => self.struct_item(attributes),
            (Enum, _) => self.enum_item(attributes),
            (Const | Static, _) => self.constant(false),
            (Type, _) => self.alias(),
            (Impl, _) | (Unsafe, Impl) => self.impl_item(),
            (Trait, _) | (Unsafe, Trait) => self.trait_item(),
            (Mod, _) => self.module(attributes),
            _ if self.at_union() => self.struct_item(attributes),
            _ if self.at_capability() => self.constant(false),
            _ if self.at_async_function() => {
                Err(self.unsupported(self.span(), "`async` functions"))
            }
            (Let, _) => {
                let message = "`let` cannot stand outside a function; use `const` or `static`";
                Err(self.error(self.span(), message))
            }
            _ => Err(self.expected("an item, such as `fn`, `struct` or `const`")),
        }
    }

    pub(super) fn function(&mut self, may_lack_body: bool) -> Parse<Function<'s>> {
        self.eat(Const);
        let is_unsafe = self.eat(Unsafe);
        self.c_abi()?;
        self.expect(Fn)?;
        let name = self.ident()?;
        let declared = self.generics()?;
        self.expect(OpenParen)?;
        let has_self = self.at_self_param();
        let outer = self.parameter_generics.replace(declared);
        let mut is_variadic = false;
        let params = self.list(CloseParen, |parser| {
            is_variadic = may_lack_body && parser.peek_at(1) == CloseParen && parser.eat(Ellipsis);
            (!is_variadic).then(|| parser.param()).transpose()
        });
        let mut generics =
            std::mem::replace(&mut self.parameter_generics, outer).unwrap_or_default();
        let params: Vec<_> = params?.into_iter().flatten().collect();
        if let Some(pair) =
            params.windows(2).find(|p| p[0].default.is_some() && p[1].default.is_none())
        {
            let span = self.tree[pair[1].pattern].span;
            self.error(span, "a parameter after one with a default needs a default too");
        }
        let result = self.after(Arrow, Self::ty)?;
        self.where_clause(&mut generics)?;
        let guard = self.after(If, Self::condition)?;
        let is_declaration = may_lack_body && self.eat(Semi);
        let body = (!is_declaration)
            .then(|| self.in_trait(false, |parser| parser.body(OpenBrace, Self::block)))
            .transpose()?;
        let is_memoized = false;
        Ok(Function {
            name,
            generics,
            has_self,
            params,
            result,
            guard,
            body,
            is_memoized,
            is_variadic,
            is_unsafe,
            symbol: None,
        })
    }

    fn at_self_param(&self) -> bool {
        let mut start = 0;
        while self.peek_at(start) == Pound {
            start += 1 + self.token(start + 1).width as usize;
        }
        let mut tokens = (start..start + 4).map(|ahead| self.token(ahead));
        let first = tokens.find(|token| !matches!(token.kind, And | Lifetime | Mut));
        first.is_some_and(|token| token.kind == Ident && self.spelling(token) == "self")
    }

    fn param(&mut self) -> Parse<Param<'s>> {
        self.attributes()?;
        if self.at_self_param() {
            return self.self_param();
        } else if self.provenance_of(self.span()).edition == Edition::E2015 && self.at_bare_type() {
            let pattern = self.add_pattern(self.span(), PatternKind::Wildcard);
            return Ok(Param { pattern, ty: self.ty()?, default: None });
        }
        let pattern = self.pattern()?;
        self.expect(Colon)?;
        Ok(Param { pattern, ty: self.ty()?, default: self.after(Eq, Self::expr)? })
    }

    /// Whether a parameter has no pattern, as a trait's method may before the 2018 edition.
    fn at_bare_type(&self) -> bool {
        let mut ahead = 0;
        while !matches!(self.peek_at(ahead), Colon | Comma | Lt | CloseParen) {
            ahead += self.token(ahead).width as usize;
        }
        self.peek_at(ahead) != Colon
    }

    fn self_param(&mut self) -> Parse<Param<'s>> {
        let start = self.span();
        let borrow = self.after(And, |parser| {
            parser.eat(Lifetime);
            Ok(parser.mutability())
        })?;
        let mutability = self.mutability();
        let name = self.ident()?;
        let binding = Binding { name, mutability, by_reference: None, subpattern: None };
        let pattern = self.add_pattern(name.span, PatternKind::Binding(binding));
        let own_type = TypeKind::Path(ast::Ident { text: "Self", ..name }.into());
        let own_type = self.add_type(name.span, own_type);
        let ty = match borrow {
            Some(mutability) => self.add_type(start, TypeKind::Reference(mutability, own_type)),
            None => self.after(Colon, Self::ty)?.unwrap_or(own_type),
        };
        Ok(Param { pattern, ty, default: None })
    }

    pub(super) fn mutability(&mut self) -> Mutability {
        if self.eat(Mut) { Mutability::Mutable } else { Mutability::Shared }
    }

    /// A struct or a union.
    fn struct_item(&mut self, attributes: &Attributes<'s>) -> Parse<Named<'s>> {
        let is_union = !self.is(Struct);
        self.bump();
        let name = self.ident()?;
        let mut generics = self.generics()?;
        self.where_clause(&mut generics)?;
        let (shape, fields) = self.fields(false)?;
        if shape != Shape::Record {
            self.where_clause(&mut generics)?;
            self.expect(Semi)?;
        }
        let repr = attributes.repr;
        if repr.tag.is_some() {
            self.error(name.span, "only an enum can have an integer representation");
        } else if repr.pack.is_some() && repr.align.is_some() {
            self.error(name.span, "a struct cannot be both `packed` and `align`ed");
        }
        if is_union && (shape != Shape::Record || fields.is_empty()) {
            self.error(name.span, "a union needs at least one named field");
        }
        let variants = vec![Variant { name, shape, fields, discriminant: None, is_default: true }];
        let derives = attributes.derives.clone();
        let adt = Adt { is_enum: false, is_union, derives, generics, repr, variants };
        Ok((name, ItemKind::Adt(Box::new(adt))))
    }

    fn enum_item(&mut self, attributes: &Attributes<'s>) -> Parse<Named<'s>> {
        self.bump();
        let name = self.ident()?;
        let mut generics = self.generics()?;
        self.where_clause(&mut generics)?;
        self.expect(OpenBrace)?;
        let variants = self.list(CloseBrace, |parser| {
            let is_default = parser.attributes()?.is_default;
            let name = parser.ident()?;
            let (shape, fields) = parser.fields(true)?;
            let discriminant = parser.after(Eq, Self::expr)?;
            Ok(Variant { name, shape, fields, discriminant, is_default })
        })?;
        let repr = attributes.repr;
        if repr.pack.is_some() {
            self.error(name.span, "an enum cannot be `packed`");
        }
        let derives = attributes.derives.clone();
        let adt = Adt { is_enum: true, is_union: false, derives, generics, repr, variants };
        Ok((name, ItemKind::Adt(Box::new(adt))))
    }

    fn fields(&mut self, in_enum: bool) -> Parse<(Shape, Vec<Field<'s>>)> {
        let (shape, closer) = match self.peek() {
            OpenParen => (Shape::Tuple, CloseParen),
            OpenBrace => (Shape::Record, CloseBrace),
            _ => return Ok((Shape::Unit, Vec::new())),
        };
        self.bump();
        let fields = self.list(closer, |parser| {
            parser.attributes()?;
            let is_public = parser.visibility().is_public || in_enum;
            let name = (shape == Shape::Record).then(|| parser.ident()).transpose()?;
            if name.is_some() {
                parser.expect(Colon)?;
            }
            Ok(Field { name, ty: parser.ty()?, is_public })
        })?;
        Ok((shape, fields))
    }

    pub(super) fn constant(&mut self, is_extern: bool) -> Parse<Named<'s>> {
        let (is_static, is_capability) = (!self.is(Const), self.at_capability());
        self.tree.has_capabilities |= is_capability;
        self.tree.needs_runtime |= is_capability;
        self.bump();
        let kind =
            if is_static { ConstantKind::Static(self.mutability()) } else { ConstantKind::Const };
        let name = if self.is(Underscore) { self.token_as_ident() } else { self.ident()? };
        if !self.eat(Colon) {
            return Err(self.expected("`:` and the type of the constant"));
        }
        let ty = self.ty()?;
        let has_value = !(is_extern || self.is_declaring() && self.is(Semi));
        let value =
            |parser: &mut Self| parser.expect(Eq).and_then(|_| parser.body(Semi, Self::expr));
        let value = has_value.then(|| self.in_trait(false, value)).transpose()?;
        self.expect(Semi)?;
        Ok((
            name,
            ItemKind::Constant(Constant {
                kind,
                is_capability,
                ty,
                value,
                placement: Default::default(),
            }),
        ))
    }

    fn alias(&mut self) -> Parse<Named<'s>> {
        self.bump();
        let name = self.ident()?;
        let mut generics = self.generics()?;
        let bounds = self.after(Colon, Self::bounds)?.unwrap_or_default();
        self.where_clause(&mut generics)?;
        let ty = match self.is_declaring() && self.is(Semi) {
            true => self.add_type(name.span, TypeKind::Opaque(bounds)),
            false => self.expect(Eq).and_then(|_| self.ty())?,
        };
        self.where_clause(&mut generics)?;
        self.expect(Semi)?;
        Ok((name, ItemKind::Alias(generics, ty)))
    }

    pub(super) fn braced_items(&mut self) -> Parse<Vec<Item<'s>>> {
        self.expect(OpenBrace)?;
        let items = self.items();
        self.expect(CloseBrace)?;
        Ok(items)
    }
}
