//! Reads the types, the globals and the signatures of IR text.

use super::cursor::Cursor;
use super::lexer::{Kind, Token};
use super::names::{Name, primitive};
use super::{Parsed, error, header, instructions};
use crate::{
    Collection, EnumDef, Field, Func, Global, GlobalDef, Init, IntType, Module, Notation,
    Signature, Span, StructDef, Target, Type, TypeError, UnionDef, Variant,
};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use std::marker::PhantomData;

/// How deeply a type may nest as written. Deeper types can be built with aliases.
const MAX_NESTING: u32 = 64;

const AN_ITEM: &str =
    "`struct`, `union`, `enum`, `opaque`, `type`, `const`, `static` or `fn` on a new line";

/// Reads a module one kind of item at a time, which allows forward references.
pub(super) fn module(mut cursor: Cursor, target: Option<Target>) -> Parsed<Module> {
    let module = Module::new(header::read(&mut cursor, target)?);
    let items = find_items(&mut cursor)?;
    let mut parser = Parser {
        cursor,
        module,
        nesting: 0,
        shadowed: Vec::new(),
        types: Scope::new("type", ""),
        functions: Scope::new("function", "@"),
        globals: Scope::new("global", "@"),
    };
    parser.read_items(&items, &["struct", "union", "enum", "opaque"], Parser::declare_type)?;
    parser.read_items(&items, &["type"], Parser::alias)?;
    // A bit-field is checked where it is defined only if its enum is defined by then.
    parser.read_items(&items, &["enum"], Parser::enum_def)?;
    parser.read_items(&items, &["struct"], Parser::struct_def)?;
    parser.read_items(&items, &["union"], Parser::union_def)?;
    let functions = parser.read_items(&items, &["fn"], Parser::declare_function)?;
    parser.read_items(&items, &["const", "static"], Parser::global)?;
    for deferred in functions.into_iter().flatten() {
        parser.cursor.position = deferred.body;
        let (body, names) = instructions::body(&mut parser, &deferred.params)?;
        parser.module.define_function(deferred.func, body);
        parser.module.set_local_names(deferred.func, names);
        parser.end_item()?;
    }
    Ok(parser.module)
}

/// The position of each item's keyword.
fn find_items(cursor: &mut Cursor) -> Parsed<Vec<usize>> {
    if !at_item_boundary(cursor) {
        return cursor.expected(AN_ITEM);
    }
    let mut items = Vec::new();
    while cursor.peek().kind != Kind::End {
        items.extend(at_item_boundary(cursor).then_some(cursor.position));
        cursor.advance();
    }
    Ok(items)
}

fn at_item_boundary(cursor: &Cursor) -> bool {
    let (token, next) = (cursor.peek(), cursor.ahead(1));
    token.starts_line
        && match token.text {
            "const" | "static" | "fn" => next.text == "@",
            "struct" | "union" | "enum" | "opaque" | "type" => {
                matches!(next.kind, Kind::Word | Kind::String) && !next.starts_line
            }
            _ => token.kind == Kind::End,
        }
}

/// A symbol table for one kind of item.
struct Scope<T> {
    what: &'static str,
    sigil: &'static str,
    /// Holds indices, so that every kind of item shares one instantiation of the map.
    names: FxHashMap<Name, usize>,
    kind: PhantomData<T>,
}

impl<T: EntityRef> Scope<T> {
    fn new(what: &'static str, sigil: &'static str) -> Self {
        Self { what, sigil, names: FxHashMap::default(), kind: PhantomData }
    }

    fn define(&mut self, (name, span): (Name, Span), id: T) -> Parsed<()> {
        if self.names.contains_key(&name) {
            return error(
                span,
                format!("the {} `{}{name}` is defined twice", self.what, self.sigil),
            );
        }
        self.names.insert(name, id.index());
        Ok(())
    }

    fn get(&self, (name, span): (Name, Span)) -> Parsed<T> {
        match self.names.get(&name) {
            Some(&index) => Ok(T::new(index)),
            None => error(span, format!("there is no {} `{}{name}`", self.what, self.sigil)),
        }
    }
}

/// A function whose body is yet to be read.
struct DeferredBody<'t> {
    func: Func,
    params: Vec<(Token<'t>, Type)>,
    /// The position of the body's opening brace.
    body: usize,
}

pub(super) struct Parser<'t> {
    pub(super) cursor: Cursor<'t>,
    pub(super) module: Module,
    nesting: u32,
    /// The 128-bit integers whose names the text gives to types of its own, as version 1 allows.
    shadowed: Vec<Type>,
    types: Scope<Type>,
    functions: Scope<Func>,
    globals: Scope<Global>,
}

impl<'t> Parser<'t> {
    /// Reads each item that starts with one of `keywords`, from just after that word.
    fn read_items<T>(
        &mut self,
        items: &[usize],
        keywords: &[&str],
        read: fn(&mut Self, Token<'t>) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let read_one = |&position| {
            self.cursor.position = position;
            let keyword = self.cursor.advance();
            keywords.contains(&keyword.text).then(|| read(self, keyword))
        };
        items.iter().filter_map(read_one).collect()
    }

    fn end_item(&self) -> Parsed<()> {
        if at_item_boundary(&self.cursor) { Ok(()) } else { self.cursor.expected(AN_ITEM) }
    }

    fn new_type_name(&mut self) -> Parsed<(Name, Span)> {
        let token = self.cursor.peek();
        if let Some(ty) = primitive(token.text).filter(|ty| ty.wide().is_some()) {
            self.shadowed.push(ty);
        } else if primitive(token.text).is_some() || token.text == "fn" {
            return error(token.span, format!("`{}` is built in; put it in quotes", token.text));
        }
        self.cursor.name()
    }

    fn declare_type(&mut self, keyword: Token<'t>) -> Parsed<()> {
        let name = self.new_type_name()?;
        let ty = self.module.types_mut().declare(&name.0.text);
        self.types.define(name, ty)?;
        if keyword.text == "opaque" { self.end_item() } else { Ok(()) }
    }

    fn alias(&mut self, _: Token<'t>) -> Parsed<()> {
        let name = self.new_type_name()?;
        self.cursor.expect("=")?;
        let ty = self.ty()?;
        self.types.define(name, ty)?;
        self.end_item()
    }

    fn struct_def(&mut self, _: Token<'t>) -> Parsed<()> {
        let (ty, span) = (self.ty()?, self.cursor.peek().span);
        let (pack, align) = (self.attribute("pack")?, self.attribute("align")?);
        let roles: Vec<_> = Collection::ALL.iter().map(|&role| (role.name(), role)).collect();
        let has_role = self.cursor.at("collection");
        let collection = has_role.then(|| self.cursor.property("collection", &roles));
        let (collection, notation) = (collection.transpose()?, self.notation()?);
        let def = StructDef { pack, align, collection, notation, fields: self.fields()? };
        let defined = self.module.types_mut().define_struct(ty, def);
        self.end_definition(ty, span, defined)
    }

    fn notation(&mut self) -> Parsed<Option<Notation>> {
        let all: Vec<_> = Notation::ALL.iter().map(|&it| (it.name(), it)).collect();
        self.cursor.at("notation").then(|| self.cursor.property("notation", &all)).transpose()
    }

    fn union_def(&mut self, _: Token<'t>) -> Parsed<()> {
        let (ty, span) = (self.ty()?, self.cursor.peek().span);
        let (pack, align) = (self.attribute("pack")?, self.attribute("align")?);
        let def = UnionDef { pack, align, fields: self.fields()? };
        let defined = self.module.types_mut().define_union(ty, def);
        self.end_definition(ty, span, defined)
    }

    fn enum_def(&mut self, _: Token<'t>) -> Parsed<()> {
        let (ty, span) = (self.ty()?, self.cursor.peek().span);
        self.cursor.expect(":")?;
        let tag = self.cursor.choice("an integer type", IntType::from_name)?;
        let (align, is_c_enum) = (self.attribute("align")?, self.cursor.eat("c_enum"));
        let notation = self.notation()?;
        let mut next = 0;
        let variants = self.list("{", "}", |this| {
            let name = this.cursor.text()?;
            let fields = if this.cursor.at("{") { this.fields()? } else { Vec::new() };
            let discriminant: i128 =
                if this.cursor.eat("=") { this.cursor.integer()? } else { next };
            next = discriminant.saturating_add(1);
            Ok(Variant { name, discriminant, fields })
        })?;
        let def = EnumDef { tag, variants, align, is_c_enum, notation };
        let defined = self.module.types_mut().define_enum(ty, def);
        self.end_definition(ty, span, defined)
    }

    fn end_definition(&self, ty: Type, start: Span, defined: Result<(), TypeError>) -> Parsed<()> {
        let Err(reason) = defined else { return self.end_item() };
        let name = self.module.types().display(ty);
        error(self.cursor.since(start), format!("cannot define `{name}`: {reason}"))
    }

    fn attribute(&mut self, name: &str) -> Parsed<Option<u64>> {
        self.argument_of(name, Cursor::integer)
    }

    /// `name(argument)`, if that is next.
    fn argument_of<T>(
        &mut self,
        name: &str,
        read: fn(&mut Cursor<'t>) -> Parsed<T>,
    ) -> Parsed<Option<T>> {
        if !self.cursor.eat(name) {
            return Ok(None);
        }
        self.cursor.expect("(")?;
        let value = read(&mut self.cursor)?;
        self.cursor.expect(")").map(|()| Some(value))
    }

    fn fields(&mut self) -> Parsed<Vec<Field>> {
        self.list("{", "}", |this| {
            let name =
                (this.cursor.ahead(1).text == ":").then(|| this.cursor.text()).transpose()?;
            this.cursor.eat(":");
            Ok(Field { name, ty: this.ty()?, bits: this.argument_of("bits", Cursor::integer)? })
        })
    }

    fn declare_function(&mut self, keyword: Token<'t>) -> Parsed<Option<DeferredBody<'t>>> {
        let name = self.cursor.symbol()?;
        let has_names = self.cursor.ahead(2).text == ":";
        let params = self.list("(", ")", |this| {
            if has_names { this.typed_name() } else { Ok((this.cursor.peek(), this.ty()?)) }
        })?;
        let result = if self.cursor.eat("->") { self.ty()? } else { Type::UNIT };
        let types: Vec<_> = params.iter().map(|&(_, ty)| ty).collect();
        let func = self.module.declare_function(&name.0.text, Signature::new(&types, result));
        self.functions.define(name, func)?;
        if let Some(symbol) = self.argument_of("symbol", Cursor::text)? {
            self.module.set_symbol(func, &symbol);
        }
        if self.cursor.eat("host") {
            let span = self.cursor.since(keyword.span);
            self.module
                .define_as_host(func, span)
                .or_else(|failure| error(span, failure.message))?;
            return self.end_item().map(|()| None);
        }
        if self.cursor.eat("trusted") {
            self.module.set_trusted(func);
        }
        if self.cursor.eat("library") {
            self.module.set_library(func);
        }
        match params.first() {
            _ if !self.cursor.at("{") => self.end_item().map(|()| None),
            Some((first, _)) if !has_names => error(first.span, "this parameter needs a name"),
            _ => Ok(Some(DeferredBody { func, params, body: self.cursor.position })),
        }
    }

    fn global(&mut self, keyword: Token<'t>) -> Parsed<()> {
        let name = self.cursor.symbol()?;
        self.cursor.expect(":")?;
        let ty = self.ty()?;
        let (mut section, mut align, mut symbol, mut is_used) = (None, None, None, false);
        loop {
            match self.cursor.peek().text {
                "section" if section.is_none() => {
                    section = self.argument_of("section", Cursor::text)?
                }
                "align" if align.is_none() => align = self.attribute("align")?,
                "symbol" if symbol.is_none() => {
                    symbol = self.argument_of("symbol", Cursor::text)?
                }
                "used" if !is_used => is_used = self.cursor.eat("used"),
                _ => break,
            }
        }
        let init = if !self.cursor.eat("=") {
            Init::Extern
        } else if self.cursor.eat("zero") {
            Init::Zero
        } else if self.cursor.peek().kind == Kind::String {
            Init::Bytes(self.cursor.bytes()?.into())
        } else if self.cursor.at("@") {
            let func = self.func()?;
            self.cursor.expect("(")?;
            self.cursor.expect(")").map(|()| Init::Computed(func))?
        } else {
            return self.cursor.expected("`zero`, a string or `@function()`");
        };
        let def = GlobalDef::constant(&name.0.text, ty, init, self.cursor.since(keyword.span));
        let mutable = keyword.text == "static";
        let global =
            self.module.add_global(GlobalDef { mutable, section, align, symbol, is_used, ..def });
        self.globals.define(name, global)?;
        self.end_item()
    }

    pub(super) fn func(&mut self) -> Parsed<Func> {
        self.functions.get(self.cursor.symbol()?)
    }

    /// A named global, or the literal that a string makes.
    pub(super) fn global_or_literal(&mut self) -> Parsed<Global> {
        let token = self.cursor.peek();
        if token.kind == Kind::String {
            return Ok(self.module.literal(&self.cursor.bytes()?, token.span));
        }
        self.globals.get(self.cursor.symbol()?)
    }

    /// `name: type`
    pub(super) fn typed_name(&mut self) -> Parsed<(Token<'t>, Type)> {
        let name = self.cursor.take(Kind::Word, "a name")?;
        self.cursor.expect(":")?;
        Ok((name, self.ty()?))
    }

    pub(super) fn ty(&mut self) -> Parsed<Type> {
        if self.nesting == MAX_NESTING {
            let message = format!("this type nests more than {MAX_NESTING} deep; use aliases");
            return error(self.cursor.peek().span, message);
        }
        self.nesting += 1;
        let ty = self.nested_type();
        self.nesting -= 1;
        ty
    }

    fn nested_type(&mut self) -> Parsed<Type> {
        if self.cursor.eat("*") {
            self.ty().map(|pointee| self.module.types_mut().pointer(pointee))
        } else if self.cursor.eat("?") {
            self.ty().map(|value| self.module.types_mut().optional(value))
        } else if self.cursor.at("(") {
            self.list("(", ")", Self::ty).map(|fields| self.module.types_mut().tuple(&fields))
        } else if self.cursor.eat("[") {
            let element = self.ty()?;
            let len = self.cursor.eat(";").then(|| self.cursor.integer()).transpose()?;
            self.cursor.expect("]")?;
            let types = self.module.types_mut();
            Ok(match len {
                Some(len) => types.array(element, len),
                None => types.slice(element),
            })
        } else if self.cursor.eat("fn") {
            let params = self.list("(", ")", Self::ty)?;
            self.cursor.expect("->")?;
            let signature = Signature::new(&params, self.ty()?);
            Ok(self.module.types_mut().function(signature))
        } else if let Some(ty) = primitive(self.cursor.peek().text)
            && !self.shadowed.contains(&ty)
        {
            self.cursor.advance();
            Ok(ty)
        } else if matches!(self.cursor.peek().kind, Kind::Word | Kind::String) {
            self.types.get(self.cursor.name()?)
        } else {
            self.cursor.expected("a type")
        }
    }

    pub(super) fn list<T>(
        &mut self,
        open: &str,
        close: &str,
        mut read: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        self.cursor.expect(open)?;
        let mut items = Vec::new();
        while !self.cursor.eat(close) {
            items.push(read(self)?);
            if !self.cursor.eat(",") && !self.cursor.at(close) {
                return self.cursor.expected(&format!("`,` or `{close}`"));
            }
        }
        Ok(items)
    }
}
