//! The C definitions of an export's types.
//!
//! C has no zero-sized types. Such fields are left out, and pointers to them become `void *`.
//!
//! Several headers may define one type. Each definition is guarded by a macro whose value is a hash
//! of its text, so a second one is skipped if it is the same and is an error if it is not.

use super::literals;
use super::reserved::is_reserved;
use super::spelling::{Spelling, spell};
use crate::export::Export;
use crate::export::names::{Scope, named_types};
use crate::export::source::datum::{raw_member, raw_unions};
use crate::export::source::printer::Printer;
use crate::value::size_of;
use levare_ir::{
    Arch, Collection, EnumDef, Field, FloatType, IntType, Layout, Member, Signature, Tag, Type,
    TypeKind, Types,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::fmt::Write;

/// What C and C++ spell differently.
pub(super) struct Keywords {
    pub(super) assert: &'static str,
    pub(super) align_as: &'static str,
    pub(super) align_of: &'static str,
}

pub(super) struct Definitions<'a> {
    types: &'a Types,
    pub(super) keywords: Keywords,
    /// What goes before the names of the user's types.
    prefix: &'a str,
    /// The `typedef` of each type that has one.
    names: FxHashMap<Type, String>,
    /// The names of the fields of a struct or a tuple, or of a variant.
    fields: FxHashMap<(Type, Option<usize>), Vec<String>>,
    /// For each variant, the constant of its tag and its member of the union.
    variants: FxHashMap<Type, Vec<(String, String)>>,
    /// Every member name above. In C++, a member hides a type of the same name within its struct.
    members: FxHashSet<String>,
    /// What comes before and after the name of a function.
    signatures: FxHashMap<Type, (String, String)>,
    /// The types whose names mean the same in every header.
    universal: FxHashSet<Type>,
    complete: FxHashSet<Type>,
    raw_unions: FxHashSet<(Type, Type)>,
    /// The types that are not `const` behind a pointer, except in the signature of a function.
    pub(super) writable: FxHashSet<Type>,
}

impl<'a> Definitions<'a> {
    pub(super) fn new(export: &'a Export, mut scope: Scope, keywords: Keywords) -> Self {
        let types = &export.types;
        let (names, fields, variants, members, signatures, universal, complete) =
            Default::default();
        let mut definitions = Self {
            types,
            keywords,
            prefix: &export.options.prefix,
            raw_unions: raw_unions(export, false),
            names,
            fields,
            variants,
            members,
            signatures,
            universal,
            complete,
            writable: FxHashSet::default(),
        };
        // Name the user's types first, so that no generated name takes theirs.
        let structural = types.iter().filter(|&ty| types.name(ty).is_none());
        for ty in named_types(types).map(|(ty, _)| ty).chain(structural) {
            definitions.name(ty, &mut scope);
        }
        let variants = definitions.variants.values().flatten().map(|(_, member)| member);
        let members = definitions.fields.values().flatten().chain(variants);
        definitions.members = members.cloned().collect();
        types.iter().for_each(|ty| definitions.keep_macros_from_members(ty, &mut scope));
        definitions
    }

    /// Renames tags that are emitted as macros, if they would clash with a member's name.
    fn keep_macros_from_members(&mut self, ty: Type, scope: &mut Scope) {
        if let TypeKind::Enum(def) = self.types.kind(ty)
            && !self.has_int_tags(def)
        {
            for (tag, _) in self.variants.get_mut(&ty).into_iter().flatten() {
                while self.members.contains(tag) {
                    *tag = scope.fresh(tag);
                }
            }
        }
    }

    /// Whether its tags can be the constants of a C `enum`.
    fn has_int_tags(&self, def: &EnumDef) -> bool {
        let int =
            self.types.scalar(self.types.target().c_int().into()).expect("an integer is a scalar");
        def.variants.iter().all(|variant| int.range().contains(&variant.discriminant))
    }

    fn name(&mut self, ty: Type, scope: &mut Scope) {
        let wanted = match self.types.kind(ty) {
            _ if self.is_empty(ty) || self.is_nullable(ty) || self.is_c_text(ty) => return,
            TypeKind::Struct(_) | TypeKind::Union(_) | TypeKind::Enum(_) | TypeKind::Declared => {
                let name = format!("{}{}", self.prefix, self.types.name(ty).unwrap_or_default());
                Spelling { name, is_universal: false }
            }
            TypeKind::Str
            | TypeKind::Function(_)
            | TypeKind::Slice(_)
            | TypeKind::Tuple(_)
            | TypeKind::Optional(_) => spell(self.types, ty, self.prefix),
            _ => return,
        };
        let name = scope.fresh(&wanted.name);
        self.universal.extend((wanted.is_universal && name == wanted.name).then_some(ty));
        match self.types.kind(ty) {
            kind @ (TypeKind::Struct(_) | TypeKind::Union(_)) => {
                _ = self.fields.insert((ty, None), field_names(kind.fields()))
            }
            TypeKind::Tuple(parts) => {
                _ = self
                    .fields
                    .insert((ty, None), (0..parts.len()).map(|index| format!("_{index}")).collect())
            }
            TypeKind::Enum(def) => {
                let names: Vec<_> = def.variants.iter().map(|variant| &variant.name).collect();
                let mut union = Scope::new(|name| name == "tag" || is_reserved(name));
                // C++ lets no member of an anonymous union have the name of its struct.
                union.take(&name);
                let members = union.all(&names);
                let tags = names.iter().map(|variant| scope.fresh(&format!("{name}_{variant}")));
                self.variants.insert(ty, tags.zip(members).collect());
                for (index, variant) in def.variants.iter().enumerate() {
                    self.fields.insert((ty, Some(index)), field_names(&variant.fields));
                }
            }
            _ => {}
        }
        self.names.insert(ty, name);
    }

    pub(super) fn field(&self, ty: Type, variant: Option<usize>, index: usize) -> &str {
        &self.fields[&(ty, variant)][index]
    }

    /// The constant of a variant's tag, and its member of the union.
    pub(super) fn variant(&self, ty: Type, variant: usize) -> (&str, &str) {
        let (tag, member) = &self.variants[&ty][variant];
        (tag, member)
    }

    /// What follows a value to select a field of it, such as `.Circle.radius`.
    pub(super) fn selector(&self, ty: Type, variant: Option<usize>, index: usize) -> String {
        match (self.types.kind(ty), variant) {
            _ if self.is_nullable(ty) => String::new(),
            (TypeKind::Optional(_), _) => ".value".to_owned(),
            (_, Some(which)) => {
                format!(".{}.{}", self.variant(ty, which).1, self.field(ty, variant, index))
            }
            (_, None) => format!(".{}", self.field(ty, None, index)),
        }
    }

    /// Whether it is an enum that is nothing but its tag.
    pub(super) fn is_integer(&self, ty: Type) -> bool {
        let measures = |ty| self.types.layout(ty).map(|layout| (layout.size, layout.align));
        matches!(self.types.kind(ty), TypeKind::Enum(def) if measures(ty) == measures(def.tag.into()))
    }

    /// Whether it stands for the first character of a C string, and so is spelled `char`.
    pub(super) fn is_c_text(&self, ty: Type) -> bool {
        matches!(self.types.kind(ty), TypeKind::Struct(def) if def.collection == Some(Collection::CText))
            && self.types.layout(ty).is_ok_and(|layout| layout.size <= 1)
    }

    /// `struct` or `union`.
    fn keyword(&self, ty: Type) -> &'static str {
        if matches!(self.types.kind(ty), TypeKind::Union(_)) { "union" } else { "struct" }
    }

    fn is_nullable(&self, ty: Type) -> bool {
        self.types.layout(ty).is_ok_and(|layout| layout.tag == Some(Tag::NonNull))
    }

    fn is_empty(&self, ty: Type) -> bool {
        self.types.layout(ty).is_ok_and(|layout| layout.size == 0)
    }

    fn is_struct(&self, ty: Type) -> bool {
        self.names.contains_key(&ty)
            && !self.is_integer(ty)
            && !matches!(self.types.kind(ty), TypeKind::Function(_))
    }

    /// Declares `name` as a `ty`.
    pub(super) fn declare(&self, ty: Type, name: &str, is_const: bool) -> String {
        self.declare_with(&self.writable, ty, name, is_const)
    }

    fn declare_with(
        &self,
        writable: &FxHashSet<Type>,
        mut ty: Type,
        name: &str,
        mut is_const: bool,
    ) -> String {
        // The declarator grows outwards from the name, so its start is gathered in reverse.
        let (mut before, mut after) = (Vec::new(), name.to_owned());
        let mut is_pointer = name.starts_with('*');
        let base = loop {
            let innermost = self.innermost(ty);
            let is_incomplete_array =
                innermost != ty && self.is_struct(innermost) && !self.complete.contains(&innermost);
            match *self.types.kind(ty) {
                _ if self.is_c_text(ty) => break "char".to_owned(),
                _ if self.is_empty(ty) || is_incomplete_array => break "void".to_owned(),
                TypeKind::Array(element, len) => {
                    if std::mem::take(&mut is_pointer) {
                        before.push("(");
                        after.push(')');
                    }
                    after += &format!("[{len}]");
                    ty = element;
                }
                TypeKind::Optional(pointer) if self.is_nullable(ty) => ty = pointer,
                TypeKind::Pointer(pointee) => {
                    before.push(if is_const { "*const " } else { "*" });
                    (ty, is_const, is_pointer) = (pointee, !writable.contains(&pointee), true);
                }
                TypeKind::Bool => break "bool".to_owned(),
                TypeKind::Char => break "uint32_t".to_owned(),
                TypeKind::Int(int) => break integer_type(int),
                TypeKind::Float(FloatType::F32) => break "float".to_owned(),
                TypeKind::Float(FloatType::F64) => break "double".to_owned(),
                _ => break self.spell(ty),
            }
        };
        let declarator = String::from_iter(before.into_iter().rev()) + &after;
        format!("{}{base} {declarator}", if is_const { "const " } else { "" }).trim_end().to_owned()
    }

    /// The name of a named type, in a form that no member hides.
    fn spell(&self, ty: Type) -> String {
        let name = &self.names[&ty];
        match self.types.kind(ty) {
            _ if !self.members.contains(name) => name.clone(),
            _ if self.is_struct(ty) => format!("{} {name}", self.keyword(ty)),
            TypeKind::Enum(def) => integer_type(def.tag),
            _ => name.clone(),
        }
    }

    /// Declares `name` as the function that a `ty` points to.
    pub(super) fn function(&self, ty: Type, name: &str) -> String {
        let (before, after) = &self.signatures[&ty];
        format!("{before}{name}{after}")
    }

    /// The element type of `ty`, with all array dimensions removed.
    fn innermost(&self, mut ty: Type) -> Type {
        while let TypeKind::Array(element, _) = *self.types.kind(ty) {
            ty = element;
        }
        ty
    }

    pub(super) fn write(&mut self, out: &mut Printer) {
        for ty in self.types.iter() {
            match self.types.kind(ty) {
                _ if self.is_struct(ty) => out.line(format_args!(
                    "typedef {0} {1} {1};",
                    self.keyword(ty),
                    self.names[&ty]
                )),
                TypeKind::Enum(def) => {
                    out.line(format_args!("typedef {} {};", integer_type(def.tag), self.names[&ty]))
                }
                TypeKind::Function(signature) => {
                    self.signatures.insert(ty, self.signature(signature));
                    out.line(format_args!(
                        "typedef {};",
                        self.function(ty, &format!("(*{})", self.names[&ty]))
                    ));
                }
                _ => {}
            }
        }
        self.types.iter().for_each(|ty| self.define(ty, out));
    }

    /// C cannot pass an array by value, so a function that does is declared as `void f(void)`.
    fn signature(&self, signature: &Signature) -> (String, String) {
        let params = signature.params.iter().copied().filter(|&ty| !self.is_empty(ty));
        let is_array = |ty| self.innermost(ty) != ty && !self.is_empty(ty);
        if params.clone().chain([signature.result]).any(is_array) {
            return ("void ".to_owned(), "(void)".to_owned());
        }
        let declare = |ty, name: &str| self.declare_with(&FxHashSet::default(), ty, name, false);
        let params: Vec<_> = params.map(|ty| declare(ty, "")).collect();
        let params = if params.is_empty() { "void".to_owned() } else { params.join(", ") };
        let declaration = declare(signature.result, &format!("@({params})"));
        let (before, after) = declaration.split_once('@').expect("it is the name");
        (before.to_owned(), after.to_owned())
    }

    /// Defines `ty`, after what it holds by value.
    fn define(&mut self, ty: Type, out: &mut Printer) {
        let ty = self.innermost(ty);
        let Ok(layout) = self.types.layout(ty) else { return };
        if !self.names.contains_key(&ty) || self.complete.contains(&ty) {
            return;
        }
        let payloads = layout.variants.iter().flat_map(|variant| &variant.fields);
        layout.fields.iter().chain(payloads).for_each(|member| self.define(member.ty, out));
        for field in self.types.kind(ty).fields().iter().filter(|field| field.bits.is_some()) {
            self.define(field.ty, out);
        }
        let tags = match self.types.kind(ty) {
            TypeKind::Enum(def) => self.tags(ty, def),
            _ => String::new(),
        };
        let body = self.is_struct(ty).then(|| self.body(ty, layout));
        let text = |extra: &[String]| {
            let definition =
                body.as_ref().map(|body| self.record(ty, body.lines.iter().chain(extra)));
            tags.clone() + &definition.unwrap_or_default()
        };
        if body.is_some() || !tags.is_empty() {
            self.write_guarded(ty, &text(&self.raw_members(ty, layout)), &text(&[]), out);
        }
        body.into_iter().for_each(|body| self.assert_layout(ty, layout, &body.offsets, out));
        self.complete.insert(ty);
    }

    /// Writes `text` unless an earlier header has. `essence` is the part that both must agree on.
    fn write_guarded(&self, ty: Type, text: &str, essence: &str, out: &mut Printer) {
        let name = &self.names[&ty];
        let guard = format!("LEVARE_HAS_{name}");
        if self.universal.contains(&ty) {
            return out.line(format_args!("\n#ifndef {guard}\n#define {guard}\n{text}#endif"));
        }
        // Whether a pointee is `const` depends on the values, and not on the type.
        let hash = fnv1a(&essence.replace("const ", ""));
        out.line(format_args!(
            "\n#ifndef {guard}\n#define {guard} {hash:#010x}\n{text}#elif {guard} != {hash:#010x}\n\
             #error \"another header defines a different {name}: export one of them with a prefix\"\n#endif"
        ));
    }

    /// The constants for the variants of an enum.
    fn tags(&self, ty: Type, def: &EnumDef) -> String {
        let tags = self.variants[&ty].iter().zip(&def.variants);
        let is_enum = !def.variants.is_empty() && self.has_int_tags(def);
        let lines = tags.fold(String::new(), |mut lines, ((tag, _), variant)| {
            _ = match is_enum {
                true => writeln!(lines, "    {tag} = {},", variant.discriminant),
                false => {
                    writeln!(lines, "#define {tag} ({})", literals::integer(variant.discriminant))
                }
            };
            lines
        });
        if is_enum { format!("enum {{\n{lines}}};\n") } else { lines }
    }

    /// The definition of a struct or a union that has these `lines`.
    fn record<'l>(&self, ty: Type, lines: impl Iterator<Item = &'l String>) -> String {
        let kind = self.types.kind(ty);
        // `#pragma pack` takes at most 16, and no field is aligned to more unless it asks to be.
        let pack =
            if self.pads_bit_fields(ty) { Some(1) } else { kind.pack().filter(|&it| it <= 16) };
        let mut text = pack.map(|pack| format!("#pragma pack(push, {pack})\n")).unwrap_or_default();
        let align = kind.min_align().map(|align| format!("LEVARE_ALIGN({align}) "));
        _ = writeln!(
            text,
            "{} {}{} {{",
            self.keyword(ty),
            align.unwrap_or_default(),
            self.names[&ty]
        );
        lines.for_each(|line| _ = writeln!(text, "    {line}"));
        text + if pack.is_some() { "};\n#pragma pack(pop)\n" } else { "};\n" }
    }

    /// GCC and clang place bit-fields differently on AVR. They agree in a packed struct, where the
    /// gaps are spelled out.
    fn pads_bit_fields(&self, ty: Type) -> bool {
        let Ok(layout) = self.types.layout(ty) else { return false };
        let is_unaligned = |it: &Member| self.types.layout(it.ty).is_ok_and(|it| it.align == 1);
        self.types.target().platform().is_some_and(|it| it.arch == Arch::Avr)
            && layout.has_bit_fields()
            && layout.fields.iter().all(is_unaligned)
    }

    fn body(&self, ty: Type, layout: &Layout) -> Body {
        let mut body = Body::default();
        let mut members = |prefix: &str, names: &[&str], members: &[Member]| {
            let mut declarations = Vec::new();
            for (index, (name, member)) in names.iter().zip(members).enumerate() {
                if layout.bit_field(index).is_some() {
                    declarations.extend(self.bit_field(ty, layout, index, name));
                    continue;
                }
                declarations.extend(self.member(member.ty, name));
                body.offsets.extend(
                    (!self.is_empty(member.ty)).then(|| (format!("{prefix}{name}"), member.offset)),
                );
            }
            declarations
        };
        let names =
            |variant| self.fields[&(ty, variant)].iter().map(String::as_str).collect::<Vec<_>>();
        body.lines = match (self.types.kind(ty), layout.tag) {
            (TypeKind::Str, _) => {
                [vec!["const char *ptr;".to_owned()], members("", &["len"], &layout.fields[1..])]
                    .concat()
            }
            (TypeKind::Slice(_), _) => members("", &["ptr", "len"], &layout.fields),
            (TypeKind::Optional(_), Some(Tag::Stored(flag))) => {
                members("", &["value", "is_some"], &[layout.variants[1].fields[0], flag])
            }
            (_, Some(Tag::Stored(tag))) => {
                let (mut lines, mut union) = (members("", &["tag"], &[tag]), Vec::new());
                for (index, variant) in layout.variants.iter().enumerate() {
                    let (_, name) = self.variant(ty, index);
                    let fields = members(&format!("{name}."), &names(Some(index)), &variant.fields);
                    union.extend(
                        (!fields.is_empty())
                            .then(|| format!("    struct {{ {} }} {name};", fields.join(" "))),
                    );
                }
                if !union.is_empty() {
                    lines.extend(
                        ["union {".to_owned()].into_iter().chain(union).chain(["};".to_owned()]),
                    );
                }
                lines
            }
            _ => members("", &names(None), &layout.fields),
        };
        body
    }

    /// The declaration of the bit-field at `index`, after any padding that must be spelled out.
    fn bit_field(&self, ty: Type, layout: &Layout, index: usize, name: &str) -> Vec<String> {
        let field = layout.bit_field(index).expect("it is a bit-field");
        let before = index.checked_sub(1).and_then(|index| layout.bit_field(index));
        let ends_mid_byte = before.is_some_and(|it| (it.first_bit + it.bits) % 8 != 0);
        let has_gap = ends_mid_byte && field.first_bit == 0 && self.keyword(ty) == "struct";
        let gap = (has_gap && self.pads_bit_fields(ty)).then(|| "uint8_t : 0;".to_owned());
        let name = if field.is_padding { "" } else { name };
        gap.into_iter()
            .chain([format!("{} : {};", self.declare(field.ty, name, false), field.bits)])
            .collect()
    }

    /// The extra members of a union that some value needs, as none of its own describes that.
    fn raw_members(&self, ty: Type, layout: &Layout) -> Vec<String> {
        let needed =
            [Type::U8, Type::USIZE].into_iter().filter(|&it| self.raw_unions.contains(&(ty, it)));
        let member = |element| {
            let len = layout.size / size_of(self.types, element);
            self.declare(element, &format!("{}[{len}]", raw_member(element)), false) + ";"
        };
        needed.map(member).collect()
    }

    fn assert_layout(
        &self,
        ty: Type,
        layout: &Layout,
        offsets: &[(String, u64)],
        out: &mut Printer,
    ) {
        let (name, Layout { size, align, .. }, Keywords { assert, align_of, .. }) =
            (&self.names[&ty], layout, &self.keywords);
        out.line(format_args!(
            "{assert}(sizeof({name}) == {size} && {align_of}({name}) == {align}, \"layout\");"
        ));
        for (member, offset) in offsets.iter().filter(|(_, offset)| *offset > 0) {
            out.line(format_args!("{assert}(offsetof({name}, {member}) == {offset}, \"layout\");"));
        }
    }

    /// A zero-sized field is declared only if it affects alignment.
    fn member(&self, ty: Type, name: &str) -> Option<String> {
        match self.types.layout(ty).ok()? {
            Layout { size: 0, align: 1, .. } => None,
            // Packing reduces this alignment, as it should, but on MSVC not one that is asked for.
            Layout { size: 0, .. } if !self.is_empty(self.innermost(ty)) => {
                Some(self.declare(self.innermost(ty), &format!("{name}[0]"), false) + ";")
            }
            Layout { size: 0, align, .. } => {
                Some(format!("{}({align}) char {name}[0];", self.keywords.align_as))
            }
            _ => Some(self.declare(ty, name, false) + ";"),
        }
    }
}

/// The members of a struct or a union.
#[derive(Default)]
struct Body {
    lines: Vec<String>,
    /// The offset of each member that has an address, by its designator.
    offsets: Vec<(String, u64)>,
}

/// A hash that is the same on every host and in every release.
fn fnv1a(text: &str) -> u32 {
    text.bytes().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

fn field_names(fields: &[Field]) -> Vec<String> {
    let name =
        |(index, field): (usize, &Field)| field.name.clone().unwrap_or_else(|| format!("_{index}"));
    Scope::new(is_reserved).all(&fields.iter().enumerate().map(name).collect::<Vec<_>>())
}

fn integer_type(int: IntType) -> String {
    match int {
        IntType::Usize => "size_t".to_owned(),
        IntType::Isize => "ptrdiff_t".to_owned(),
        IntType::I128 | IntType::U128 => format!("lev_{}", int.name()),
        _ => format!("{}int{}_t", if int.is_signed() { "" } else { "u" }, &int.name()[1..]),
    }
}
