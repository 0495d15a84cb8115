//! Gives every type, function and global of a module a unique name in IR text.

use super::{lexer, literals::quoted};
use crate::{FloatType, Func, Global, GlobalDef, Init, IntType, Module, Type, TypeKind, Types};
use cranelift_entity::SecondaryMap;
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::fmt;

/// A type with more parts than this gets an alias. That keeps the text linear in the size of the
/// type table, however much types share, and within the parser's nesting limit.
const MAX_INLINE_PARTS: usize = 24;

/// A longer literal is written once, as a global, and not wherever it is used.
const MAX_INLINE_BYTES: usize = 200;

/// A name of any text. `x#2` is the second thing called `x`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Name {
    pub(super) text: String,
    pub(super) ordinal: u32,
}

impl Name {
    pub(super) fn first(text: &str) -> Self {
        Self { text: text.to_owned(), ordinal: 1 }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = &self.text;
        let is_reserved = primitive(text).is_some() || KEYWORDS.contains(&text.as_str());
        if is_reserved || text.is_empty() || lexer::word_len(text) < text.len() {
            write!(out, "{}", quoted(text.as_bytes()))?;
        } else {
            out.write_str(text)?;
        }
        if self.ordinal == 1 { Ok(()) } else { write!(out, "#{}", self.ordinal) }
    }
}

/// The words that start an item.
const KEYWORDS: [&str; 8] = ["struct", "union", "enum", "opaque", "type", "const", "static", "fn"];

/// The built-in type called `word`.
pub(super) fn primitive(word: &str) -> Option<Type> {
    match word {
        "bool" => Some(Type::BOOL),
        "char" => Some(Type::CHAR),
        "str" => Some(Type::STR),
        _ => {
            IntType::from_name(word).map(Type::from).or(FloatType::from_name(word).map(Type::from))
        }
    }
}

/// Numbers the occurrences of each name.
#[derive(Default)]
struct Namespace(FxHashMap<String, u32>);

impl Namespace {
    fn add(&mut self, text: &str) -> Name {
        let count = self.0.entry(text.to_owned()).or_default();
        *count += 1;
        Name { text: text.to_owned(), ordinal: *count }
    }
}

/// The names for a whole module. They do not depend on the order of interning, so they survive a
/// round trip through text.
#[derive(Default)]
pub(super) struct UniqueNames {
    pub(super) functions: SecondaryMap<Func, Option<Name>>,
    /// Every global but the literals that are written inline.
    pub(super) globals: SecondaryMap<Global, Option<Name>>,
    nominals: SecondaryMap<Type, Option<Name>>,
    /// The aliases that have been used so far.
    pub(super) aliases: IndexMap<Type, Name, FxBuildHasher>,
    type_names: Namespace,
    shapes: Vec<Shape>,
}

#[derive(Clone, Copy)]
struct Shape {
    /// How many types its spelling names, an alias counting as one.
    parts: usize,
    height: u32,
}

impl UniqueNames {
    pub(super) fn new(module: &Module) -> Self {
        let mut names = Self::default();
        let (mut functions, mut globals) = (Namespace::default(), Namespace::default());
        for (func, function) in module.functions() {
            names.functions[func] = Some(functions.add(&function.name));
        }
        let mut literals = FxHashSet::default();
        for (global, def) in module.globals() {
            if !short_literal(module.types(), def).is_some_and(|bytes| literals.insert(bytes)) {
                names.globals[global] = Some(globals.add(&def.name));
            }
        }
        for ty in module.types().iter() {
            names.shapes.push(names.measure(module.types().kind(ty)));
            if let Some(name) = module.types().name(ty) {
                names.nominals[ty] = Some(names.type_names.add(name));
            }
        }
        names
    }

    /// The name of a nominal type, or the alias of a long one.
    pub(super) fn type_name(&mut self, ty: Type) -> Option<&Name> {
        if self.shape(ty).parts <= MAX_INLINE_PARTS {
            return self.nominals[ty].as_ref();
        }
        let number = self.aliases.len();
        Some(self.aliases.entry(ty).or_insert_with(|| self.type_names.add(&format!("T{number}"))))
    }

    /// The nesting depth of `ty`. Sorting by it puts each alias after those that it uses.
    pub(super) fn height(&self, ty: Type) -> u32 {
        self.shape(ty).height
    }

    fn shape(&self, ty: Type) -> Shape {
        self.shapes.get(ty.as_u32() as usize).copied().unwrap_or(Shape { parts: 1, height: 0 })
    }

    fn measure(&self, kind: &TypeKind) -> Shape {
        kind.mentions().fold(Shape { parts: 1, height: 0 }, |whole, part| {
            let Shape { parts, height } = self.shape(part);
            Shape {
                parts: whole.parts + if parts > MAX_INLINE_PARTS { 1 } else { parts },
                height: whole.height.max(height + 1),
            }
        })
    }
}

/// The bytes of a global, if it looks like a [`Module::literal`] and is short enough to print
/// inline.
pub(super) fn short_literal<'m>(types: &Types, def: &'m GlobalDef) -> Option<&'m [u8]> {
    let Init::Bytes(bytes) = &def.init else { return None };
    let is_array = types.find(&TypeKind::Array(Type::U8, bytes.len() as u64)) == Some(def.ty);
    let is_plain = def.name.is_empty() && !def.mutable && !def.has_linkage();
    (is_array && is_plain && bytes.len() <= MAX_INLINE_BYTES).then_some(bytes)
}
