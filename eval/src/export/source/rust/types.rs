//! The Rust definitions of an export's types.

use super::bit_fields::{self, Slot};
use crate::export::Export;
use crate::export::names::{Scope, named_types};
use crate::export::source::datum::{self, Datum, Rest, Shape};
use crate::export::source::mentions;
use crate::export::source::printer::Printer;
use crate::value::size_of;
use levare_ir::{EnumDef, Field, Layout, Member, Tag, Type, TypeKind, Types};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// The names are the user's, and a program need not use every item.
pub(super) const ALLOW: &str = "#[allow(warnings, missing_docs, clippy::all, clippy::pedantic)]";
const DERIVE: &str = "#[derive(Clone, Copy, Debug, PartialEq)]";

/// The longest tuple that the derived traits are implemented for.
const MAX_TUPLE: usize = 12;
/// A type with a longer spelling gets an alias. Otherwise shared parts could make it exponentially
/// long.
const MAX_SPELLING: usize = 200;

const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum \
    extern false final fn for gen if impl in let loop macro match mod move mut override priv pub ref \
    return static struct trait true try type typeof unsafe unsized use virtual where while yield";

/// Whether no item can have this name, or the output needs it for something else.
pub(super) fn is_reserved(name: &str) -> bool {
    const NEEDED: [&str; 21] = [
        "bool", "char", "str", "f32", "f64", "i8", "i16", "i32", "i64", "isize", "u8", "u16",
        "u32", "u64", "usize", "Option", "Some", "None", "Sync", "i128", "u128",
    ];
    // Derived methods bind these, and no binding may shadow a `static`.
    is_unspellable(name)
        || NEEDED.contains(&name)
        || matches!(name, "f" | "other" | "names" | "values")
        || name.starts_with("__")
}

fn is_unspellable(name: &str) -> bool {
    matches!(name, "_" | "self" | "Self" | "super" | "crate")
}

/// An identifier, made raw if it is a keyword.
pub(super) fn escape(name: &str) -> String {
    let is_keyword =
        name.starts_with(char::is_lowercase) && KEYWORDS.split(' ').any(|word| word == name);
    if is_keyword { format!("r#{name}") } else { name.to_owned() }
}

pub(super) struct Definitions<'a> {
    types: &'a Types,
    spellings: FxHashMap<Type, String>,
    /// The types that are spelled by an alias, with what it stands for.
    aliases: FxHashMap<Type, String>,
    /// The names of the fields of a struct or a variant, if it has names.
    labels: FxHashMap<(Type, Option<usize>), Vec<String>>,
    variants: FxHashMap<Type, Vec<String>>,
    /// The pointer types that must be raw pointers, because some value of the type is not a valid
    /// reference.
    raw: FxHashSet<Type>,
    raw_pointer: String,
    fits: FxHashMap<Type, Fit>,
    raw_unions: FxHashSet<(Type, Type)>,
    /// The types that cannot derive `PartialEq`, because they lead to a union.
    incomparable: FxHashSet<Type>,
    /// The wrapper that gives a `static` each alignment that its type does not.
    wrappers: BTreeMap<u64, String>,
}

/// How Rust's layout of a type compares with the export's.
#[derive(Clone, Copy)]
struct Fit {
    is_same: bool,
    /// Whether it holds a type with `repr(align)`, which Rust cannot pack.
    is_aligned: bool,
}

impl<'a> Definitions<'a> {
    pub(super) fn new(export: &'a Export, mut scope: Scope) -> Self {
        let types = &export.types;
        let (spellings, aliases, labels, variants, fits) = Default::default();
        let mut this = Self {
            types,
            spellings,
            aliases,
            labels,
            variants,
            raw: raw_types(export),
            raw_pointer: String::new(),
            fits,
            raw_unions: datum::raw_unions(export, true),
            incomparable: leading_to_unions(types),
            wrappers: BTreeMap::new(),
        };
        for ty in [Type::I128, Type::U128] {
            this.spellings.insert(ty, types.display(ty).to_string());
            this.fit(ty);
        }
        for (ty, name) in named_types(types) {
            this.spellings.insert(ty, escape(&scope.fresh(name)));
            this.name_parts(ty);
        }
        this.raw_pointer = scope.fresh("RawPointer");
        for align in export.ids().filter_map(|id| export.extra_alignment(id)) {
            this.wrappers.entry(align).or_insert_with(|| scope.fresh(&format!("Align{align}")));
        }
        // An anonymous type's parts have lower ids than it has, so they are spelled first.
        for ty in types.iter().filter(|&ty| types.name(ty).is_none()) {
            let mut spelling = this.spell_out(ty);
            if this.is_long_tuple(ty) {
                spelling = scope.fresh("Tuple");
            } else if spelling.len() > MAX_SPELLING {
                this.aliases.insert(ty, std::mem::replace(&mut spelling, scope.fresh("Alias")));
            }
            this.spellings.insert(ty, spelling);
        }
        types.iter().for_each(|ty| _ = this.fit(ty));
        this
    }

    fn name_parts(&mut self, ty: Type) {
        let escaped = |names: &[&String]| {
            Scope::new(is_unspellable).all(names).iter().map(|name| escape(name)).collect()
        };
        let mut label = |variant, fields: &[Field]| {
            let names: Option<Vec<_>> = fields.iter().map(|field| field.name.as_ref()).collect();
            self.labels.extend(
                names
                    .filter(|names| !names.is_empty())
                    .map(|names| ((ty, variant), escaped(&names))),
            );
        };
        match self.types.kind(ty) {
            // A union has no tuple form, and the storage of bit-fields needs a name.
            kind if matches!(kind, TypeKind::Union(_))
                || kind.fields().iter().any(|it| it.bits.is_some()) =>
            {
                let name = |(index, field): (usize, &Field)| {
                    Field::named(
                        &field.name.clone().unwrap_or_else(|| format!("_{index}")),
                        field.ty,
                    )
                };
                label(None, &Vec::from_iter(kind.fields().iter().enumerate().map(name)))
            }
            TypeKind::Struct(def) => label(None, &def.fields),
            TypeKind::Enum(def) => {
                def.variants
                    .iter()
                    .enumerate()
                    .for_each(|(index, it)| label(Some(index), &it.fields));
                self.variants.insert(
                    ty,
                    escaped(&def.variants.iter().map(|it| &it.name).collect::<Vec<_>>()),
                );
            }
            _ => {}
        }
    }

    fn spell_out(&self, ty: Type) -> String {
        match *self.types.kind(ty) {
            TypeKind::Pointer(pointee) if self.is_raw(ty) => {
                format!("{}<{}>", self.raw_pointer, self.spell(pointee))
            }
            TypeKind::Pointer(pointee) => format!("&'static {}", self.spell(pointee)),
            TypeKind::Function(_) if self.is_raw(ty) => {
                format!("Option<unsafe extern \"C\" fn{}>", self.signature(ty, ""))
            }
            TypeKind::Function(_) => format!("unsafe extern \"C\" fn{}", self.signature(ty, "")),
            TypeKind::Tuple(ref parts) if parts.len() == 1 => {
                format!("({},)", self.spell(parts[0]))
            }
            TypeKind::Tuple(ref parts) => format!("({})", self.list(parts, "")),
            TypeKind::Array(element, len) => format!("[{}; {len}]", self.spell(element)),
            TypeKind::Slice(element) => format!("&'static [{}]", self.spell(element)),
            TypeKind::Str => "&'static str".to_owned(),
            TypeKind::Optional(value) => format!("Option<{}>", self.spell(value)),
            _ => self.types.display(ty).to_string(),
        }
    }

    fn list(&self, types: &[Type], prefix: &str) -> String {
        types.iter().map(|&ty| format!("{prefix}{}", self.spell(ty))).collect::<Vec<_>>().join(", ")
    }

    pub(super) fn spell(&self, ty: Type) -> &str {
        &self.spellings[&ty]
    }

    /// The parameters, each after `prefix`, and the result of a function type.
    pub(super) fn signature(&self, ty: Type, prefix: &str) -> String {
        let TypeKind::Function(signature) = self.types.kind(ty) else {
            unreachable!("it is a function's type")
        };
        match (self.list(&signature.params, prefix), signature.result) {
            (params, Type::UNIT) => format!("({params})"),
            (params, result) => format!("({params}) -> {}", self.spell(result)),
        }
    }

    /// What comes before the fields of a value. That is nothing for a tuple.
    pub(super) fn constructor(&self, ty: Type, variant: Option<usize>) -> String {
        match (self.types.kind(ty), variant) {
            (TypeKind::Optional(_), _) => {
                if variant == Some(1) { "Some" } else { "None" }.to_owned()
            }
            (TypeKind::Tuple(_), _) if !self.is_long_tuple(ty) => String::new(),
            (_, Some(variant)) => format!("{}::{}", self.spell(ty), self.variants[&ty][variant]),
            (_, None) => self.spell(ty).to_owned(),
        }
    }

    pub(super) fn labels(&self, ty: Type, variant: Option<usize>) -> Option<&[String]> {
        self.labels.get(&(ty, variant)).map(Vec::as_slice)
    }

    pub(super) fn is_raw(&self, pointer: Type) -> bool {
        self.raw.contains(&pointer)
    }

    pub(super) fn raw_pointer(&self) -> &str {
        &self.raw_pointer
    }

    /// The name of the struct that aligns a `static` to `align`.
    pub(super) fn wrapper(&self, align: u64) -> &str {
        &self.wrappers[&align]
    }

    /// The fields of the Rust type for a struct, a union or a long tuple.
    pub(super) fn slots(&self, ty: Type, layout: &Layout) -> Vec<Slot> {
        bit_fields::slots(self.types, layout, matches!(self.types.kind(ty), TypeKind::Union(_)))
    }

    /// The element of the empty array that aligns a type with bit-fields, if it needs one.
    pub(super) fn aligner(&self, ty: Type, layout: &Layout) -> Option<Type> {
        let is_needed =
            layout.has_bit_fields() && self.types.kind(ty).min_align() != Some(layout.align);
        bit_fields::aligner(self.types, layout.align).filter(|_| is_needed)
    }

    pub(super) fn keeps_layout(&self, ty: Type) -> bool {
        self.fits[&ty].is_same
    }

    fn is_long_tuple(&self, ty: Type) -> bool {
        matches!(self.types.kind(ty), TypeKind::Tuple(parts) if parts.len() > MAX_TUPLE)
    }

    fn fit(&mut self, ty: Type) -> Fit {
        if let Some(&known) = self.fits.get(&ty) {
            return known;
        }
        let mut fit = Fit { is_same: false, is_aligned: false };
        if let Ok(layout) = self.types.layout(ty) {
            let members =
                layout.fields.iter().chain(layout.variants.iter().flat_map(|it| &it.fields));
            let element = if let TypeKind::Array(element, _) = *self.types.kind(ty) {
                Some(element)
            } else {
                None
            };
            let parts: Vec<_> =
                members.map(|member| member.ty).chain(element).map(|part| self.fit(part)).collect();
            let holds_aligned = parts.iter().any(|part| part.is_aligned);
            let (is_same, align) = match *self.types.kind(ty) {
                TypeKind::Tuple(ref parts) => (parts.is_empty() || self.is_long_tuple(ty), None),
                TypeKind::Optional(value) => {
                    (layout.tag == Some(Tag::NonNull) && !self.is_raw(value), None)
                }
                ref kind @ (TypeKind::Struct(_) | TypeKind::Union(_)) => {
                    let align = kind.min_align();
                    (kind.pack().is_none() || (align.is_none() && !holds_aligned), align)
                }
                TypeKind::Enum(ref def) => (!def.variants.is_empty(), def.align),
                _ => (true, None),
            };
            fit = Fit {
                is_same: is_same && parts.iter().all(|part| part.is_same),
                is_aligned: holds_aligned || align.is_some(),
            };
        }
        self.fits.insert(ty, fit);
        fit
    }

    pub(super) fn write(&self, out: &mut Printer) {
        let bits = 8 * self.types.target().address().size();
        out.line(format_args!(
            "\nconst _: () = assert!(usize::BITS == {bits}, \"this file is for another target\");"
        ));
        if self.raw.iter().any(|&ty| self.types.pointee(ty).is_some()) {
            let name = &self.raw_pointer;
            out.line("\n/// A pointer that may be null, or just past its object, or of another type than that.");
            out.line(format_args!(
                "{ALLOW}\n{DERIVE}\n#[repr(transparent)]\npub struct {name}<T>(pub *const T);"
            ));
            out.line("\n// SAFETY: what it points to is never written.");
            out.line(format_args!("{ALLOW}\nunsafe impl<T> Sync for {name}<T> {{}}"));
        }
        for (align, name) in &self.wrappers {
            out.line(format_args!(
                "\n{ALLOW}\n{DERIVE}\n#[repr(C, align({align}))]\npub struct {name}<T>(pub T);"
            ));
            out.line(format_args!("\n{ALLOW}\nimpl<T> ::core::ops::Deref for {name}<T> {{"));
            out.line(
                "    type Target = T;\n    fn deref(&self) -> &T {\n        &self.0\n    }\n}",
            );
        }
        for ty in self.types.iter() {
            if let Some(meaning) = self.aliases.get(&ty) {
                out.line(format_args!("\n{ALLOW}\npub type {} = {meaning};", self.spell(ty)));
            } else if self.types.name(ty).is_some() || self.is_long_tuple(ty) {
                out.line(format_args!("\n{ALLOW}\n{}", self.derives(ty)));
                match (self.types.kind(ty), self.types.layout(ty)) {
                    (_, Err(_)) => out
                        .line(format_args!("#[repr(C)]\npub struct {}([u8; 0]);", self.spell(ty))),
                    (TypeKind::Enum(def), Ok(layout)) => self.define_enum(ty, def, layout, out),
                    (_, Ok(layout)) => self.define_struct(ty, layout, out),
                }
                self.assert_layout(ty, out);
            }
        }
    }

    fn derives(&self, ty: Type) -> &'static str {
        match self.types.kind(ty) {
            TypeKind::Union(_) => "#[derive(Clone, Copy)]",
            _ if self.incomparable.contains(&ty) => "#[derive(Clone, Copy, Debug)]",
            _ => DERIVE,
        }
    }

    fn define_struct(&self, ty: Type, layout: &Layout, out: &mut Printer) {
        let (kind, name) = (self.types.kind(ty), self.spell(ty));
        let modifier = match (kind.min_align(), kind.pack()) {
            (Some(align), _) => format!(", align({align})"),
            (_, Some(pack)) if !self.fits[&ty].is_aligned => format!(", packed({pack})"),
            _ => String::new(),
        };
        let (is_union, fields) =
            (matches!(kind, TypeKind::Union(_)), self.record_fields(ty, layout));
        let keyword = if is_union { "union" } else { "struct" };
        out.put(format_args!("#[repr(C{modifier})]\npub {keyword} {name}"));
        match self.labels(ty, None) {
            None if !is_union && fields.is_empty() => out.line(';'),
            None if !is_union => out.line(format_args!("({});", fields.join(", "))),
            _ if fields.is_empty() => out.line(" {}"),
            _ => out.line(format_args!(" {{\n    {},\n}}", fields.join(",\n    "))),
        }
        if is_union {
            out.line(format_args!("\n{ALLOW}\nimpl ::core::fmt::Debug for {name} {{"));
            out.line(
                "    fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {",
            );
            out.line(format_args!(
                "        f.debug_struct({name:?}).finish_non_exhaustive()\n    }}\n}}"
            ));
        }
        self.define_getters(ty, layout, out);
    }

    fn record_fields(&self, ty: Type, layout: &Layout) -> Vec<String> {
        let own = self.fields(ty, None, &layout.fields, "pub ");
        let slots = self.slots(ty, layout).into_iter().map(|slot| match slot {
            Slot::Field(index) => own[index].clone(),
            Slot::Bytes(bytes) => {
                format!("pub {}: [u8; {}]", bit_fields::label(&bytes), bytes.end - bytes.start)
            }
        });
        let aligner =
            self.aligner(ty, layout).map(|int| format!("pub lev_align: [{}; 0]", self.spell(int)));
        let is_empty_union = matches!(self.types.kind(ty), TypeKind::Union(_)) && layout.size == 0;
        let raw = (self.raw_unions.contains(&(ty, Type::U8)) || is_empty_union).then(|| {
            format!("pub {}: [u8; {}]", datum::raw_member(Type::U8), size_of(self.types, ty))
        });
        aligner.into_iter().chain(slots).chain(raw).collect()
    }

    /// Defines a method that reads each bit-field. One of an enum gives the tag.
    fn define_getters(&self, ty: Type, layout: &Layout, out: &mut Printer) {
        let Some(labels) = self.labels(ty, None).filter(|_| layout.has_bit_fields()) else {
            return;
        };
        let is_union = matches!(self.types.kind(ty), TypeKind::Union(_));
        let slots = self.slots(ty, layout);
        out.line(format_args!("\n{ALLOW}\nimpl {} {{", self.spell(ty)));
        for (index, (member, name)) in layout.fields.iter().zip(labels).enumerate() {
            let Some(field) = layout.bit_field(index).filter(|it| !it.is_padding) else { continue };
            let bytes = slots.iter().find_map(|slot| match slot {
                Slot::Bytes(bytes) => bytes.contains(&member.offset).then_some(bytes),
                Slot::Field(_) => None,
            });
            let (bytes, base) =
                (bytes.expect("a slot holds it"), self.spell(field.base(self.types)));
            let (storage, endian) =
                (format!("self.{}", bit_fields::label(bytes)), self.types.target().endian());
            let read = bit_fields::read(field, endian, &storage, member.offset - bytes.start, base);
            let (qualifier, body) =
                if is_union { ("unsafe ", format!("unsafe {{ {read} }}")) } else { ("", read) };
            out.line(format_args!(
                "    pub const {qualifier}fn {name}(&self) -> {base} {{\n        {body}\n    }}"
            ));
        }
        out.line('}');
    }

    fn define_enum(&self, ty: Type, def: &EnumDef, layout: &Layout, out: &mut Printer) {
        if !def.variants.is_empty() {
            let union = if def.variants.iter().all(|it| it.fields.is_empty()) { "" } else { "C, " };
            let align = def.align.map(|align| format!(", align({align})")).unwrap_or_default();
            out.line(format_args!("#[repr({union}{}{align})]", def.tag.name()));
        }
        out.line(format_args!("pub enum {} {{", self.spell(ty)));
        for (index, (variant, name)) in def.variants.iter().zip(&self.variants[&ty]).enumerate() {
            let fields =
                self.fields(ty, Some(index), &layout.variants[index].fields, "").join(", ");
            let payload = match self.labels(ty, Some(index)) {
                Some(_) => format!(" {{ {fields} }}"),
                None if fields.is_empty() => fields,
                None => format!("({fields})"),
            };
            out.line(format_args!("    {name}{payload} = {},", variant.discriminant));
        }
        out.line('}');
    }

    fn fields(
        &self,
        ty: Type,
        variant: Option<usize>,
        members: &[Member],
        prefix: &str,
    ) -> Vec<String> {
        let field = |(index, member): (usize, &Member)| match self.labels(ty, variant) {
            Some(labels) => format!("{prefix}{}: {}", labels[index], self.spell(member.ty)),
            None => format!("{prefix}{}", self.spell(member.ty)),
        };
        members.iter().enumerate().map(field).collect()
    }

    fn assert_layout(&self, ty: Type, out: &mut Printer) {
        let Some(layout) = self.types.layout(ty).ok().filter(|_| self.keeps_layout(ty)) else {
            return;
        };
        let (name, Layout { size, align, .. }) = (self.spell(ty), layout);
        out.line("const _: () = {");
        out.line(format_args!("    assert!(::core::mem::size_of::<{name}>() == {size});"));
        out.line(format_args!("    assert!(::core::mem::align_of::<{name}>() == {align});"));
        let fields = layout.fields.iter().enumerate().skip(1);
        for (index, Member { offset, .. }) in fields.filter(|it| layout.bit_field(it.0).is_none()) {
            let label =
                self.labels(ty, None).map_or(index.to_string(), |labels| labels[index].clone());
            out.line(format_args!(
                "    assert!(::core::mem::offset_of!({name}, {label}) == {offset});"
            ));
        }
        out.line("};");
    }
}

fn raw_types(export: &Export) -> FxHashSet<Type> {
    let mut raw = FxHashSet::default();
    datum::each_reference(export, |datum| {
        let is_raw = match datum.shape() {
            Shape::Pointer(Some((id, offset)), pointee) => {
                Datum::whole(export, id).place(offset, pointee, None).rest != Rest::Nothing
            }
            Shape::Pointer(None, _) | Shape::Function(None) | Shape::Raw(_, None) => true,
            _ => false,
        };
        raw.extend(is_raw.then_some(datum.ty));
    });
    raw
}

/// The unions, and every type that mentions one, however deeply.
fn leading_to_unions(types: &Types) -> FxHashSet<Type> {
    let mut pending =
        Vec::from_iter(types.iter().filter(|&it| matches!(types.kind(it), TypeKind::Union(_))));
    let (mut users, mut found) = (FxHashMap::<Type, Vec<Type>>::default(), FxHashSet::default());
    for user in types.iter().take_while(|_| !pending.is_empty()) {
        mentions(types, user).into_iter().for_each(|ty| users.entry(ty).or_default().push(user));
    }
    while let Some(ty) = pending.pop() {
        found.insert(ty);
        pending.extend(users.remove(&ty).unwrap_or_default());
    }
    found
}
