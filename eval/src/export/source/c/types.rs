//! The C definitions of an export's types.
//!
//! C has no zero-sized types. Such fields are left out, and pointers to them become `void *`.

use super::literals;
use super::reserved::is_reserved;
use super::spelling::{Spelling, spell};
use crate::export::names::Scope;
use crate::export::source::printer::Printer;
use crate::value::size_of;
use levare_ir::{
    EnumDef, Field, FloatType, IntType, Layout, Member, Signature, Tag, Type, TypeKind, Types,
};
use rustc_hash::{FxHashMap, FxHashSet};

const ALIGN_MACRO: &str = "
#if defined _MSC_VER && !defined __clang__
#define LEVARE_ALIGN(bytes) __declspec(align(bytes))
#else
#define LEVARE_ALIGN(bytes) __attribute__((aligned(bytes)))
#endif
";

/// What C and C++ spell differently.
pub(super) struct Keywords {
    pub(super) assert: &'static str,
    pub(super) align_as: &'static str,
    pub(super) align_of: &'static str,
}

pub(super) struct Definitions<'a> {
    types: &'a Types,
    keywords: Keywords,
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
    /// The types that another header in the same file may have defined already.
    universal: FxHashSet<Type>,
    complete: FxHashSet<Type>,
    /// The types that are not `const` behind a pointer, except in the signature of a function.
    pub(super) writable: FxHashSet<Type>,
}

impl<'a> Definitions<'a> {
    pub(super) fn new(types: &'a Types, mut scope: Scope, keywords: Keywords) -> Self {
        let (names, fields, variants, members, signatures, universal, complete) =
            Default::default();
        let mut definitions = Self {
            types,
            keywords,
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
        let (nominal, structural): (Vec<_>, Vec<_>) =
            types.iter().partition(|&ty| types.name(ty).is_some());
        for ty in nominal.into_iter().chain(structural) {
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
            _ if self.is_empty(ty) || self.is_nullable(ty) => return,
            TypeKind::Struct(_) | TypeKind::Enum(_) | TypeKind::Declared => {
                let name = self.types.name(ty).unwrap_or_default().to_owned();
                Spelling { name, is_universal: false }
            }
            TypeKind::Str
            | TypeKind::Function(_)
            | TypeKind::Slice(_)
            | TypeKind::Tuple(_)
            | TypeKind::Optional(_) => spell(self.types, ty),
            _ => return,
        };
        let name = scope.fresh(&wanted.name);
        self.universal.extend((wanted.is_universal && name == wanted.name).then_some(ty));
        match self.types.kind(ty) {
            TypeKind::Struct(def) => _ = self.fields.insert((ty, None), field_names(&def.fields)),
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
        let mut declarator = name.to_owned();
        let base = loop {
            let innermost = self.innermost(ty);
            let is_incomplete_array =
                innermost != ty && self.is_struct(innermost) && !self.complete.contains(&innermost);
            match *self.types.kind(ty) {
                _ if self.is_empty(ty) || is_incomplete_array => break "void".to_owned(),
                TypeKind::Array(element, len) if declarator.starts_with('*') => {
                    (ty, declarator) = (element, format!("({declarator})[{len}]"))
                }
                TypeKind::Array(element, len) => {
                    (ty, declarator) = (element, format!("{declarator}[{len}]"))
                }
                TypeKind::Optional(pointer) if self.is_nullable(ty) => ty = pointer,
                TypeKind::Pointer(pointee) => {
                    declarator.insert_str(0, if is_const { "*const " } else { "*" });
                    (ty, is_const) = (pointee, !writable.contains(&pointee));
                }
                TypeKind::Bool => break "bool".to_owned(),
                TypeKind::Char => break "uint32_t".to_owned(),
                TypeKind::Int(int) => break integer_type(int),
                TypeKind::Float(FloatType::F32) => break "float".to_owned(),
                TypeKind::Float(FloatType::F64) => break "double".to_owned(),
                _ => break self.spell(ty),
            }
        };
        format!("{}{base} {declarator}", if is_const { "const " } else { "" }).trim_end().to_owned()
    }

    /// The name of a named type, in a form that no member hides.
    fn spell(&self, ty: Type) -> String {
        let name = &self.names[&ty];
        match self.types.kind(ty) {
            _ if !self.members.contains(name) => name.clone(),
            _ if self.is_struct(ty) => format!("struct {name}"),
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
        let asks_for_alignment = |ty| match self.types.kind(ty) {
            TypeKind::Struct(def) => def.align.is_some(),
            TypeKind::Enum(def) => def.align.is_some(),
            _ => false,
        };
        out.put(if self.types.iter().any(asks_for_alignment) { ALIGN_MACRO } else { "" });
        let (pointer_size, assert) = (size_of(self.types, Type::USIZE), self.keywords.assert);
        out.line(format_args!(
            "\n{assert}(sizeof(void *) == {pointer_size}, \"this file is for another target\");"
        ));
        out.line("");
        for ty in self.types.iter() {
            match self.types.kind(ty) {
                _ if self.is_struct(ty) => {
                    out.line(format_args!("typedef struct {0} {0};", self.names[&ty]))
                }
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
        if let TypeKind::Enum(def) = self.types.kind(ty) {
            self.define_tags(ty, def, out);
        }
        if self.is_struct(ty) {
            self.define_struct(ty, layout, out);
        }
        self.complete.insert(ty);
    }

    fn define_tags(&self, ty: Type, def: &EnumDef, out: &mut Printer) {
        let tags = self.variants[&ty]
            .iter()
            .zip(&def.variants)
            .map(|((tag, _), it)| (tag, it.discriminant));
        out.line("");
        if !def.variants.is_empty() && self.has_int_tags(def) {
            out.line("enum {");
            tags.for_each(|(tag, value)| out.line(format_args!("    {tag} = {value},")));
            out.line("};");
        } else {
            tags.for_each(|(tag, value)| {
                out.line(format_args!("#define {tag} ({})", literals::integer(value)))
            });
        }
    }

    fn define_struct(&self, ty: Type, layout: &Layout, out: &mut Printer) {
        let (pack, align) = match self.types.kind(ty) {
            TypeKind::Struct(def) => (def.pack, def.align),
            TypeKind::Enum(def) => (None, def.align),
            _ => (None, None),
        };
        // `#pragma pack` takes at most 16, and no field is aligned to more unless it asks to be.
        let pack = pack.filter(|&pack| pack <= 16);
        let (name, mut offsets) = (&self.names[&ty], Vec::new());
        out.line("");
        let is_guarded = self.universal.contains(&ty);
        if is_guarded {
            out.line(format_args!("#ifndef LEVARE_HAS_{name}\n#define LEVARE_HAS_{name}"));
        }
        out.put(pack.map(|pack| format!("#pragma pack(push, {pack})\n")).unwrap_or_default());
        out.line(format_args!(
            "struct {}{name} {{",
            align.map(|align| format!("LEVARE_ALIGN({align}) ")).unwrap_or_default()
        ));
        let mut members = |prefix: &str, names: &[&str], members: &[Member]| {
            let mut declarations = Vec::new();
            for (name, member) in names.iter().zip(members) {
                declarations.extend(self.member(member.ty, name));
                offsets.extend(
                    (!self.is_empty(member.ty)).then(|| (format!("{prefix}{name}"), member.offset)),
                );
            }
            declarations
        };
        let names =
            |variant| self.fields[&(ty, variant)].iter().map(String::as_str).collect::<Vec<_>>();
        let lines = match (self.types.kind(ty), layout.tag) {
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
        lines.iter().for_each(|line| out.line(format_args!("    {line}")));
        out.line(if pack.is_some() { "};\n#pragma pack(pop)" } else { "};" });
        out.put(if is_guarded { "#endif\n" } else { "" });
        let (Layout { size, align, .. }, Keywords { assert, align_of, .. }) =
            (layout, &self.keywords);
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
            Layout { size: 0, align, .. } => {
                Some(format!("{}({align}) char {name}[0];", self.keywords.align_as))
            }
            _ => Some(self.declare(ty, name, false) + ";"),
        }
    }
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
        _ => format!("{}int{}_t", if int.is_signed() { "" } else { "u" }, &int.name()[1..]),
    }
}
