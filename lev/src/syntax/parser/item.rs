//! Items: functions, types, constants, `impl` blocks and imports.

use super::attribute::Attributes;
use super::{Parse, Parser};
use crate::limits::MAX_IMPORT_PATH;
use crate::syntax::ast::{
    self, Adt, Binding, Constant, ConstantKind, Field, Function, Item, ItemKind, Mutability, Param,
    PatternKind, Shape, TypeKind, Variant,
};
use crate::syntax::lexer::TokenKind::*;

pub(super) type Named<'s> = (ast::Ident<'s>, ItemKind<'s>);

impl<'s> Parser<'s> {
    /// Parses items up to the end of the enclosing braces or of the file.
    pub(super) fn items(&mut self) -> Vec<Item<'s>> {
        let mut items = Vec::new();
        while !self.peek().ends_group() {
            self.recovering(|parser| {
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
            Const | Unsafe => self.peek_at(1) != OpenBrace,
            _ => self.at_capability() || self.at_union() || self.foreign_item().is_some(),
        }
    }

    fn at_union(&self) -> bool {
        self.is_word("union") && self.peek_at(1) == Ident
    }

    fn at_capability(&self) -> bool {
        self.is_word("capability") && self.peek_at(1) == Ident && self.peek_at(2) == Colon
    }

    /// If an unsupported item starts here with a word that is not a keyword, the name of its
    /// feature.
    fn foreign_item(&self) -> Option<&'static str> {
        match (self.word()?, self.peek_at(1)) {
            ("macro_rules", Not) => Some("user macros (`macro_rules!`)"),
            ("thread_local", Not) => Some("threads (`thread_local!`)"),
            ("async", Fn | Unsafe) => Some("`async` functions"),

            _ => None,
        }
    }

    /// Parses one item into `items`. A `use` may give several, and a test gives none.
    pub(super) fn item(
        &mut self,
        attributes: &Attributes<'s>,
        items: &mut Vec<Item<'s>>,
    ) -> Parse<()> {
        if attributes.is_test {
            self.skip_item();
            return Ok(());
        }
        let is_public = self.visibility();
        if self.eat(Use) {
            self.use_tree(Vec::new(), &mut |(name, kind)| {
                items.push(Item { name, is_public, kind, linkage: None })
            })?;
            return self.expect(Semi).map(drop);
        } else if self.at_extern_block() {
            return self.extern_block(attributes, items);
        }
        let (name, mut kind) = self.nested(|parser| parser.definition(attributes))?;
        match (&mut kind, attributes.memo) {
            (ItemKind::Function(function), memo) => function.is_memoized = memo.is_some(),
            (_, Some(memo)) => return Err(self.error(memo, "`#[memo]` applies only to functions")),
            (_, None) => {}
        }
        items.push(Item { name, is_public, kind, linkage: None });
        Ok(())
    }

    fn skip_item(&mut self) {
        while !self.peek().ends_group() {
            let is_last = matches!(self.peek(), Semi | OpenBrace);
            self.skip_group();
            if is_last {
                break;
            }
        }
    }

    pub(super) fn visibility(&mut self) -> bool {
        let is_public = self.eat(Pub);
        let scope = &self.text[self.token(1).start as usize..self.token(1).end as usize];
        if is_public && self.is(OpenParen) && matches!(scope, "crate" | "super" | "self" | "in") {
            self.skip_group();
        }
        is_public
    }

    fn definition(&mut self, attributes: &Attributes<'s>) -> Parse<Named<'s>> {
        let feature = match (self.peek(), self.peek_at(1)) {
            (Fn, _)
            | (Const, Fn | Unsafe | Extern)
            | (Unsafe | Extern, Fn)
            | (Unsafe, Extern)
            | (Extern, Str) => {
                let function = self.function(self.is_declaring())?;
                return Ok((function.name, ItemKind::Function(Box::new(function))));
            }
            (Struct, _) => return self.struct_item(attributes),
            (Enum, _) => return self.enum_item(attributes),
            (Const | Static, _) => return self.constant(false),
            (Type, _) => return self.alias(),
            (Impl, _) | (Unsafe, Impl) => return self.impl_item(),
            (Ident, _) if self.at_union() => return self.struct_item(attributes),
            (Mod, _) => return self.module(attributes),
            (Ident, _) if self.at_capability() => return self.constant(false),
            (Trait, _) | (Unsafe, Trait) => return self.trait_item(),
            (Extern, _) => "`extern crate`",
            _ => match self.foreign_item() {
                Some(feature) => feature,
                None if self.is(Let) => {
                    let message = "`let` cannot stand outside a function; use `const` or `static`";
                    return Err(self.error(self.span(), message));
                }
                None => return Err(self.expected("an item, such as `fn`, `struct` or `const`")),
            },
        };
        Err(self.unsupported(self.span(), feature))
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
        let body = (!is_declaration).then(|| self.in_trait(false, Self::block)).transpose()?;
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
        })
    }

    fn at_self_param(&self) -> bool {
        let mut tokens = (0..4).map(|ahead| self.token(ahead));
        let first = tokens.find(|token| !matches!(token.kind, And | Lifetime | Mut));
        first.is_some_and(|token| &self.text[token.start as usize..token.end as usize] == "self")
    }

    fn param(&mut self) -> Parse<Param<'s>> {
        self.attributes_of_part()?;
        if self.at_self_param() {
            return self.self_param();
        }
        let pattern = self.pattern()?;
        self.expect(Colon)?;
        Ok(Param { pattern, ty: self.ty()?, default: self.after(Eq, Self::expr)? })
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
            let is_default = parser.attributes_of_part()?.is_default;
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
            parser.attributes_of_part()?;
            let is_public = parser.visibility() || in_enum;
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
        let value = |parser: &mut Self| parser.expect(Eq).and_then(|_| parser.expr());
        let value = has_value.then(|| self.in_trait(false, value)).transpose()?;
        self.expect(Semi)?;
        Ok((name, ItemKind::Constant(Constant { kind, is_capability, ty, value })))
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

    fn module(&mut self, attributes: &Attributes<'s>) -> Parse<Named<'s>> {
        self.bump();
        let name = self.ident()?;
        if self.eat(Semi) {
            let (within, path) = (self.modules.clone(), attributes.path.clone());
            self.tree.module_files.push(ast::ModuleFile { name, within, path });
            return Ok((name, ItemKind::ModuleFile));
        }
        self.modules.push(name.text);
        let items = self.braced_items();
        self.modules.pop();
        Ok((name, ItemKind::Module(items?)))
    }

    pub(super) fn braced_items(&mut self) -> Parse<Vec<Item<'s>>> {
        self.expect(OpenBrace)?;
        let items = self.items();
        self.expect(CloseBrace)?;
        Ok(items)
    }

    /// Flattens `a::{b, c::*}` into one import for each leaf.
    fn use_tree(
        &mut self,
        mut path: Vec<ast::Ident<'s>>,
        add: &mut dyn FnMut(Named<'s>),
    ) -> Parse<()> {
        self.eat(PathSep);
        loop {
            if self.eat(OpenBrace) {
                let branch = |parser: &mut Self| parser.nested(|p| p.use_tree(path.clone(), add));
                return self.list(CloseBrace, branch).map(drop);
            }
            if self.is(Star) && !path.is_empty() {
                add((self.token_as_ident(), ItemKind::UseAll(path)));
                return Ok(());
            }
            let segment = self.ident()?;
            self.mention(segment);
            if segment.text != "self" || path.is_empty() {
                path.push(segment);
            }
            if path.len() > MAX_IMPORT_PATH {
                let message =
                    format!("this path is too long: the limit is {MAX_IMPORT_PATH} names");
                return Err(self.error(segment.span, message));
            }
            if !self.eat(PathSep) {
                break;
            }
        }
        let rename =
            |p: &mut Self| if p.is(Underscore) { Ok(p.token_as_ident()) } else { p.ident() };
        let name = self.after(As, rename)?.unwrap_or(path[path.len() - 1]);
        add((name, ItemKind::Use(path)));
        Ok(())
    }
}
