//! An export as C11, and its header, which C++ can include too.

mod literals;
mod placement;
mod preamble;
mod reserved;
mod spelling;
mod types;

use super::datum::{self, Address, Datum, RawAddress, Rest, Shape, Step};
use super::printer::Printer;
use super::{Texts, heading};
use crate::export::names::{Names, Scope};
use crate::export::{Export, ObjectId, Symbol};
use crate::value::size_of;
use levare_ir::scalar::Wide;
use levare_ir::{Member, Tag, Type, TypeKind};
use placement::Placement;
use rustc_hash::FxHashSet;
use types::{Definitions, Keywords};

const INCLUDES: &str = "\n#include <stdbool.h>\n#include <stddef.h>\n#include <stdint.h>\n";

const SYMBOL_MACRO: &str = r#"
// Gives a declaration a symbol that C does not allow as its name.
#define LEVARE_QUOTED(text) #text
#define LEVARE_PREFIX(text) LEVARE_QUOTED(text)
#define LEVARE_SYMBOL(name) __asm__(LEVARE_PREFIX(__USER_LABEL_PREFIX__) name)
"#;

/// GCC warns when the name of a builtin, such as `log` or `index`, is declared as something else.
const ALLOW_BUILTIN_NAMES: &str = r#"
#if defined __GNUC__ && !defined __clang__ && __GNUC__ >= 7
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wbuiltin-declaration-mismatch"
#endif
"#;
const RESTORE_WARNINGS: &str = "\n#if defined __GNUC__ && !defined __clang__ && __GNUC__ >= 7\n#pragma GCC diagnostic pop\n#endif\n";

/// Clang does so if a function of the C library is declared with other types, such as `int8_t` for `char`.
const ALLOW_LIBRARY_NAMES: &str = r#"
#if defined __clang__
#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wincompatible-library-redeclaration"
#endif
"#;
const RESTORE_CLANG_WARNINGS: &str =
    "\n#if defined __clang__\n#pragma clang diagnostic pop\n#endif\n";

const OPEN_HEADER: &str = r#"
#ifdef __cplusplus
#define LEVARE_ASSERT static_assert
#define LEVARE_ALIGNAS alignas
#define LEVARE_ALIGNOF alignof
extern "C" {
#else
#define LEVARE_ASSERT _Static_assert
#define LEVARE_ALIGNAS _Alignas
#define LEVARE_ALIGNOF _Alignof
#endif
"#;
const CLOSE_HEADER: &str = "\n#ifdef __cplusplus\n}\n#endif\n";

impl Export {
    pub(in crate::export) fn to_c(&self, limit: u64) -> String {
        let keywords =
            Keywords { assert: "_Static_assert", align_as: "_Alignas", align_of: "_Alignof" };
        let mut writer = Writer::new(self, keywords, limit);
        writer.out.put(heading(self) + INCLUDES);
        writer.declare_all(Externs::Declared, Writer::objects);
        writer.out.text
    }

    pub(in crate::export) fn to_c_header(&self, limit: u64) -> String {
        let keywords = Keywords {
            assert: "LEVARE_ASSERT",
            align_as: "LEVARE_ALIGNAS",
            align_of: "LEVARE_ALIGNOF",
        };
        let mut writer = Writer::new(self, keywords, limit);
        writer.out.put(heading(self) + "#pragma once\n" + INCLUDES + OPEN_HEADER);
        writer.declare_all(Externs::Omitted, |_| {});
        writer.out.put(CLOSE_HEADER);
        writer.out.text
    }
}

/// Whether a file declares the extern globals. A header does not, since its user has declarations of
/// their own, whose types need not be spelled alike.
#[derive(Clone, Copy, PartialEq)]
enum Externs {
    Declared,
    Omitted,
}

struct Writer<'a> {
    export: &'a Export,
    symbols: Names,
    names: Names,
    definitions: Definitions<'a>,
    placement: Placement<'a>,
    texts: Texts<'a>,
    out: Printer,
}

impl<'a> Writer<'a> {
    fn new(export: &'a Export, keywords: Keywords, limit: u64) -> Self {
        let (symbols, mut scope) = (Names::symbols(export), Scope::new(reserved::is_reserved));
        let names = symbols.identifiers(export, &mut scope);
        let mut definitions = Definitions::new(export, scope, keywords);
        definitions.writable = writable_pointees(export);
        Self {
            export,
            symbols,
            names,
            definitions,
            placement: Placement::new(export),
            texts: Texts::find(export),
            out: Printer::new(limit),
        }
    }

    /// Declares the types and the symbols, which `define` may then define.
    fn declare_all(&mut self, externs: Externs, define: impl FnOnce(&mut Self)) {
        let roots = self
            .export
            .objects()
            .filter(|(_, it)| it.name.is_some())
            .map(|(id, _)| Symbol::Object(id));
        let is_wanted =
            |it: &Symbol| externs == Externs::Declared || !matches!(it, Symbol::Extern(_));
        let public: Vec<_> =
            self.export.imports.keys().copied().filter(is_wanted).chain(roots).collect();
        let may_be_builtin =
            public.iter().any(|&it| self.names.of(it).starts_with(char::is_lowercase));
        let is_any_renamed = public.iter().any(|&it| self.names.of(it) != self.symbols.of(it));
        self.out.put(if is_any_renamed { SYMBOL_MACRO } else { "" });
        preamble::write(self.export, &self.definitions.keywords, &mut self.out);
        self.definitions.write(&mut self.out);
        self.out.put(if may_be_builtin { ALLOW_BUILTIN_NAMES } else { "" });
        let has_foreign = self.export.imports.values().any(|import| import.is_exact);
        self.out.put(if has_foreign { ALLOW_LIBRARY_NAMES } else { "" });
        self.out.line("");
        public.into_iter().for_each(|symbol| self.declare(symbol));
        define(self);
        self.out.put(if has_foreign { RESTORE_CLANG_WARNINGS } else { "" });
        self.out.put(if may_be_builtin { RESTORE_WARNINGS } else { "" });
    }

    fn declare(&mut self, symbol: Symbol) {
        let (name, linked) = (self.names.of(symbol), self.symbols.of(symbol));
        let declaration = match symbol {
            Symbol::Object(id) => self.declaration(id),
            Symbol::Function(_) => self.definitions.function(self.export.imports[&symbol].ty, name),
            Symbol::Extern(_) => {
                let import = &self.export.imports[&symbol];
                self.data_declaration(import.ty, name, import.is_mutable)
            }
        };
        let label =
            if name == linked { String::new() } else { format!(" LEVARE_SYMBOL(\"{linked}\")") };
        self.out.line(format_args!("extern {declaration}{label};"));
        if let Symbol::Object(id) = symbol
            && let size @ 1.. = self.export[id].bytes.len()
        {
            let assert = self.definitions.keywords.assert;
            self.out.line(format_args!("{assert}(sizeof {name} == {size}, \"layout\");"));
        }
    }

    fn declaration(&self, id: ObjectId) -> String {
        let (name, object) = (self.names.object(id), &self.export[id]);
        let align = self.export.extra_alignment(id).map(|align| format!("LEVARE_ALIGN({align}) "));
        let is_writable = self.placement.is_writable(id);
        align.unwrap_or_default()
            + &match self.texts.get(id) {
                Some(text) => {
                    format!("{}char {name}[{}]", qualifier(is_writable), text.text.len() + 1)
                }
                None => self.data_declaration(object.ty, name, is_writable),
            }
    }

    fn data_declaration(&self, ty: Type, name: &str, is_mutable: bool) -> String {
        match size_of(&self.export.types, ty) {
            // C has no zero-sized objects.
            0 => format!("{}char {name}", qualifier(is_mutable)),
            _ => self.definitions.declare(ty, name, !is_mutable),
        }
    }

    /// Defines the objects. Pointees mostly follow their users in the export, so reverse order
    /// needs few forward declarations.
    fn objects(&mut self) {
        let (roots, others): (Vec<_>, Vec<_>) =
            self.export.ids().partition(|&id| self.export[id].name.is_some());
        let others: Vec<_> =
            others.into_iter().rev().filter(|&id| self.literal(id).is_none()).collect();
        let used_early = others.iter().flat_map(|&user| {
            self.export[user].relocations.iter().filter_map(move |relocation| {
                match relocation.symbol {
                    Symbol::Object(id) if id < user => Some(id),
                    _ => None,
                }
            })
        });
        let used_early: FxHashSet<_> = used_early
            .filter(|&id| self.export[id].name.is_none() && self.literal(id).is_none())
            .collect();
        self.placement.define_macros(&mut self.out);
        self.out.put(if others.is_empty() { "" } else { "\n" });
        for id in self.export.ids().filter(|id| used_early.contains(id)) {
            let attributes = self.placement.attributes(id);
            self.out.line(format!("static {attributes}{};", self.declaration(id)));
        }
        others.into_iter().for_each(|id| self.define(id, "static "));
        roots.into_iter().for_each(|id| self.define(id, "\n"));
    }

    fn define(&mut self, id: ObjectId, prefix: &str) {
        self.out.put(prefix.to_owned() + &self.placement.attributes(id));
        if self.export[id].bytes.is_empty() {
            self.out.put(format_args!("_Alignas({}) ", self.export[id].align));
        }
        self.out.put(format!("{} = ", self.declaration(id)));
        match self.texts.get(id) {
            Some(text) => literals::string(&mut self.out, text.text),
            None if self.export[id].bytes.is_empty() => self.out.put(0),
            None => self.value(Datum::whole(self.export, id)),
        }
        self.out.line(";");
    }

    /// The text of an object that is written as a literal at its only use.
    fn literal(&self, id: ObjectId) -> Option<&'a str> {
        let text = self.texts.get(id).filter(|text| text.uses == 1 && !self.export[id].is_mutable);
        text.filter(|_| !self.export.has_attributes(id)).map(|text| text.text)
    }

    fn value(&mut self, datum: Datum<'a>) {
        let types = &self.export.types;
        match datum.shape() {
            _ if self.out.is_full() => {}
            Shape::Bool(flag) => self.out.put(flag),
            Shape::Char(char) => self.out.put(literals::char(char)),
            Shape::Int(int) if datum.ty == Type::I128 => {
                self.out.put(literals::wide(Wide::I128, int.cast_unsigned()))
            }
            Shape::U128(int) => self.out.put(literals::wide(Wide::U128, int)),
            Shape::Int(int) => self.out.put(literals::integer(int)),
            Shape::F32(float) => self.out.put(literals::f32(float, types.target())),
            Shape::F64(float) => self.out.put(literals::f64(float, types.target())),
            Shape::Function(func) => {
                self.out.put(func.map_or("NULL", |func| self.names.of(Symbol::Function(func))))
            }
            Shape::Pointer(address, pointee) => self.out.put(self.address(address, pointee, None)),
            Shape::Slice(address, element, len) => {
                self.out.put(format!(
                    "{{{}, {}}}",
                    self.address(address, element, Some(len)),
                    literals::integer(len.into())
                ));
            }
            Shape::Str(address, len) => self.string(address, len),
            Shape::Raw(address, None) => self.out.put(self.raw_address(datum, address)),
            Shape::Raw(address, Some(len)) => {
                let (address, len) =
                    (self.raw_address(datum, address), literals::integer(len.into()));
                self.out.put(format_args!("{{{address}, {len}}}"));
            }
            Shape::Array(element, _) if datum.is_zeros() => match element.wide() {
                Some(wide) => self.out.put(format_args!("{{{}}}", literals::wide(wide, 0))),
                None => self.out.put("{0}"),
            },
            Shape::Array(element, len) => self.elements(datum, element, len),
            Shape::Fields(_) if self.definitions.is_c_text(datum.ty) => {
                self.out.put(format_args!("'\\{:03o}'", datum.bytes()[0]))
            }
            Shape::Member(index) if datum.field(index).size() == 0 => {
                self.out.put(format_args!("{{.{} = {{0}}}}", datum::raw_member(Type::U8)))
            }
            Shape::Member(index) => {
                self.out
                    .put(format_args!("{{.{} = ", self.definitions.field(datum.ty, None, index)));
                self.value(datum.field(index));
                self.out.put('}');
            }
            Shape::RawUnion(element, len) => {
                self.out.put(format_args!("{{.{} = ", datum::raw_member(element)));
                self.elements(datum, element, len);
                self.out.put('}');
            }
            Shape::Fields(members) => self.fields(datum, None, members),
            Shape::Variant(variant, members) => self.variant(datum, variant, members),
        }
    }

    fn elements(&mut self, datum: Datum<'a>, element: Type, len: u64) {
        let mut list = self.out.open_elements(&self.export.types, element, len, "{");
        for index in 0..len {
            self.out.item(&mut list);
            self.value(datum.element(element, index));
        }
        self.out.close(list, "}");
    }

    fn fields(&mut self, datum: Datum<'a>, variant: Option<usize>, members: &[Member]) {
        let mut list = self.out.open(&self.export.types, datum.ty, "{");
        for (index, part) in (0..members.len()).map(|it| (it, datum.field_of(variant, it))) {
            if part.size() > 0 {
                self.out.item(&mut list);
                self.out
                    .put(format_args!(".{} = ", self.definitions.field(datum.ty, variant, index)));
                self.value(part);
            }
        }
        self.out.close(list, "}");
    }

    fn variant(&mut self, datum: Datum<'a>, variant: usize, members: &[Member]) {
        let types = &self.export.types;
        let payload =
            members.iter().map(|&member| datum.member(member)).find(|part| part.size() > 0);
        if let TypeKind::Optional(_) = types.kind(datum.ty) {
            let is_pointer =
                types.layout(datum.ty).is_ok_and(|layout| layout.tag == Some(Tag::NonNull));
            match payload {
                Some(pointer) if is_pointer => self.value(pointer),
                None if is_pointer => self.out.put("NULL"),
                Some(value) => {
                    self.out.put("{.value = ");
                    self.value(value);
                    self.out.put(", .is_some = true}");
                }
                None => self.out.put(format_args!("{{.is_some = {}}}", variant == 1)),
            }
            return;
        }
        let (tag, member) = self.definitions.variant(datum.ty, variant);
        if self.definitions.is_integer(datum.ty) {
            return self.out.put(tag);
        }
        self.out.put(format_args!("{{.tag = {tag}"));
        if payload.is_some() {
            self.out.put(format_args!(", .{member} = "));
            self.fields(datum, Some(variant), members);
        }
        self.out.put('}');
    }

    fn string(&mut self, address: Option<Address>, len: u64) {
        self.out.put('{');
        match address {
            None => self.out.put("NULL"),
            Some((id, _)) if let Some(text) = self.literal(id) => {
                literals::string(&mut self.out, text)
            }
            Some((id, offset)) => {
                let cast = if self.texts.get(id).is_some() { "" } else { "(const char *)&" };
                self.out.put(format_args!("{cast}{}{}", self.names.object(id), plus(offset)));
            }
        }
        self.out.put(format_args!(", {len}}}"));
    }

    /// An expression for the address of `len` values of the type `ty`, or of a single one if `len`
    /// is `None`.
    fn address(&self, address: Option<Address>, ty: Type, len: Option<u64>) -> String {
        let Some((id, offset)) = address else { return "NULL".to_owned() };
        let name = self.names.object(id);
        let place = Datum::whole(self.export, id).place(offset, ty, len);
        let is_typed = self.texts.get(id).is_none()
            && !self.export[id].bytes.is_empty()
            && size_of(&self.export.types, ty) > 0;
        if self.definitions.is_c_text(ty) && !self.definitions.writable.contains(&ty) {
            return format!(
                "(const char *){}",
                self.relative(Symbol::Object(id), offset.cast_signed())
            );
        }
        let path = || {
            place.steps.iter().fold(name.to_owned(), |path, step| match *step {
                Step::Element(index) => format!("{path}[{index}]"),
                Step::Field { owner, variant, index } => {
                    path + &self.definitions.selector(owner, variant, index)
                }
            })
        };
        match place.rest {
            Rest::Nothing if is_typed => format!("&{}", path()),
            Rest::Elements(skipped) if is_typed => format!("{}{}", path(), plus(skipped)),
            _ => self.cast_to_pointer(ty, &self.relative(Symbol::Object(id), offset.cast_signed())),
        }
    }

    /// An expression for `address` that has the type of `datum`, or of its pointer.
    fn raw_address(&self, datum: Datum<'a>, address: RawAddress) -> String {
        let integer = match (address, datum.pointee()) {
            (RawAddress::Relative(symbol, offset), Some(pointee)) => {
                return self.cast_to_pointer(pointee, &self.relative(symbol, offset));
            }
            (RawAddress::Relative(symbol, offset), None) => {
                format!("(uintptr_t){}", self.relative(symbol, offset))
            }
            (RawAddress::Absolute(number), _) => format!("(uintptr_t){number:#x}u"),
        };
        match (self.export.types.kind(datum.ty), datum.pointee()) {
            (_, Some(pointee)) => self.cast_to_pointer(pointee, &integer),
            (TypeKind::Int(_), _) => integer,
            _ => format!("({}){integer}", self.definitions.declare(datum.ty, "", false)),
        }
    }

    /// An expression for the address that is `offset` bytes from `symbol`, to be cast.
    fn relative(&self, symbol: Symbol, offset: i64) -> String {
        let (name, sign) = (self.names.of(symbol), if offset < 0 { '-' } else { '+' });
        match literals::integer(offset.unsigned_abs().into()) {
            _ if offset == 0 => format!("&{name}"),
            distance => format!("((const char *)&{name} {sign} {distance})"),
        }
    }

    fn cast_to_pointer(&self, pointee: Type, address: &str) -> String {
        format!("({}void *){address}", qualifier(self.definitions.writable.contains(&pointee)))
    }
}

fn plus(offset: u64) -> String {
    if offset == 0 { String::new() } else { format!(" + {offset}") }
}

fn qualifier(is_mutable: bool) -> &'static str {
    if is_mutable { "" } else { "const " }
}

/// The types that pointers lead to in writable objects, and never in read-only ones.
fn writable_pointees(export: &Export) -> FxHashSet<Type> {
    let is_mutable = |symbol| match symbol {
        Symbol::Object(id) => export[id].is_mutable,
        _ => export.imports[&symbol].is_mutable,
    };
    let (mut writable, mut read_only) = (FxHashSet::default(), FxHashSet::default());
    if export.ids().map(Symbol::Object).chain(export.imports.keys().copied()).any(is_mutable) {
        datum::each_reference(export, |datum| {
            // A string's pointer is always a `const char *`.
            if let Some(pointee) = datum.pointee().filter(|_| datum.ty != Type::STR)
                && let RawAddress::Relative(symbol, _) = datum.raw_address()
            {
                if is_mutable(symbol) { &mut writable } else { &mut read_only }.insert(pointee);
            }
        });
    }
    &writable - &read_only
}
