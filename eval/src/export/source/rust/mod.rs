//! An export as Rust items, for `include!` or for a module's file.

mod bit_fields;
mod types;

use super::datum::{self, Address, Datum, Place, RawAddress, Rest, Shape, Step};
use super::printer::Printer;
use super::{Texts, heading};
use crate::export::names::{Names, Scope};
use crate::export::{Export, Object, ObjectId, Symbol, Unwritable};
use crate::value::size_of;
use bit_fields::Slot;
use levare_ir::{Layout, Member, Type, TypeKind};
use rustc_hash::FxHashMap;
use std::fmt::{Debug, LowerHex};
use types::{ALLOW, Definitions, escape, is_reserved};

/// The most parts of a zero-sized value that are written out. Its type can have any number.
const MAX_EMPTY_PARTS: u64 = 64;

type Written<T = ()> = Result<T, Unwritable>;

impl Export {
    /// Optionals and tuples become Rust's own, whose layout is not fixed. So this fails if a pointer
    /// reads the bytes of one as another type.
    pub(in crate::export) fn to_rust(&self, limit: u64) -> Result<String, Unwritable> {
        let (symbols, mut scope) = (Names::symbols(self), Scope::new(is_reserved));
        let names = symbols.identifiers(self, &mut scope);
        let linked = self.objects().filter(|(_, object)| object.symbol.is_some());
        let own_name = |(id, object): (_, &Object)| {
            let name =
                format!("{}{}", self.options.prefix, object.name.as_deref().unwrap_or_default());
            (id, if name == names.object(id) { name } else { scope.fresh(&name) })
        };
        let own_names = linked.map(own_name).collect();
        let binding = escape(&scope.fresh("part"));
        let definitions = Definitions::new(self, scope);
        let mut writer = Writer {
            export: self,
            names,
            own_names,
            binding,
            definitions,
            texts: Texts::find(self),
            out: Printer::new(limit),
        };
        writer.out.put(heading(self));
        writer.definitions.write(&mut writer.out);
        writer.imports(&symbols);
        self.ids().try_for_each(|id| writer.object(id))?;
        Ok(writer.out.text)
    }
}

struct Writer<'a> {
    export: &'a Export,
    names: Names,
    /// The names of the `static`s that have other names for the linker.
    own_names: FxHashMap<ObjectId, String>,
    /// The name of bindings in patterns, chosen not to shadow a `static`.
    binding: String,
    definitions: Definitions<'a>,
    texts: Texts<'a>,
    out: Printer,
}

impl<'a> Writer<'a> {
    fn imports(&mut self, symbols: &Names) {
        if self.export.imports.is_empty() {
            return;
        }
        self.out.line(format_args!("\n{ALLOW}\nunsafe extern \"C\" {{"));
        for (&symbol, import) in &self.export.imports {
            let (name, linked) = (self.names.of(symbol), symbols.of(symbol));
            if name != linked {
                self.out.line(format_args!("    #[link_name = {linked:?}]"));
            }
            let (name, mutability) = (escape(name), if import.is_mutable { "mut " } else { "" });
            self.out.line(match symbol {
                Symbol::Function(_) => {
                    format!("    fn {name}{};", self.definitions.signature(import.ty, "_: "))
                }
                _ => {
                    format!("    static {mutability}{name}: {};", self.definitions.spell(import.ty))
                }
            });
        }
        self.out.line('}');
    }

    fn object(&mut self, id: ObjectId) -> Written {
        if self.literal(id).is_some() {
            return Ok(());
        }
        let (name, object) = (self.name(id), &self.export[id]);
        let visibility = if object.name.is_some() { "pub " } else { "" };
        self.out.line(format_args!("\n{ALLOW}"));
        self.out.put(if object.is_used { "#[used]\n" } else { "" });
        for (key, value) in [
            ("link_section", self.export.section_of(id)),
            ("export_name", object.symbol.as_deref()),
        ] {
            value
                .into_iter()
                .for_each(|it| self.out.line(format_args!("#[unsafe({key} = {it:?})]")));
        }
        let ty = self.definitions.spell(object.ty);
        let wrapper = self.export.extra_alignment(id).map(|it| self.definitions.wrapper(it));
        let end = if wrapper.is_some() { ");" } else { ";" };
        self.out.put(match wrapper {
            Some(wrapper) => format!("{visibility}static {name}: {wrapper}<{ty}> = {wrapper}("),
            None => format!("{visibility}static {name}: {ty} = "),
        });
        match self.texts.get(id) {
            Some(text) => {
                self.out.put(format_args!("*b\"{}\"", text.text.as_bytes().escape_ascii()))
            }
            None => self.value(Datum::whole(self.export, id))?,
        }
        self.out.line(end);
        Ok(())
    }

    fn name(&self, id: ObjectId) -> String {
        escape(self.own_names.get(&id).map_or(self.names.object(id), String::as_str))
    }

    /// The place expression for the whole of an object.
    fn root(&self, id: ObjectId) -> String {
        self.name(id) + if self.export.extra_alignment(id).is_some() { ".0" } else { "" }
    }

    /// The text of an object that is written as a literal at each use. rustc merges equal literals.
    fn literal(&self, id: ObjectId) -> Option<&'a str> {
        const MAX_REPEATED: usize = 100;
        let text = self.texts.get(id).filter(|text| text.uses == text.whole_uses)?;
        if self.export.has_attributes(id) {
            return None;
        }
        (text.uses == 1 || text.text.len() <= MAX_REPEATED).then_some(text.text)
    }

    fn value(&mut self, datum: Datum<'a>) -> Written {
        match datum.shape() {
            _ if self.out.is_full() => {}
            Shape::Bool(flag) => self.out.put(flag),
            Shape::Char(char) => self.out.put(format_args!("{char:?}")),
            Shape::Int(int) => self.out.put(int),
            Shape::U128(int) => self.out.put(int),
            Shape::F32(value) => self.out.put(float("f32", value, value.to_bits())),
            Shape::F64(value) => self.out.put(float("f64", value, value.to_bits())),
            Shape::Function(func) => {
                self.out.put(match func.map(|func| escape(self.names.of(Symbol::Function(func)))) {
                    Some(name) if self.definitions.is_raw(datum.ty) => format!("Some({name})"),
                    Some(name) => name,
                    None => "None".to_owned(),
                })
            }
            Shape::Pointer(address, pointee) => {
                self.out.put(self.pointer(datum.ty, address, pointee)?)
            }
            Shape::Slice(_, _, 0) => self.out.put("&[]"),
            Shape::Slice(Some(address), element, len) => {
                self.out.put(self.slice(address, element, len)?)
            }
            Shape::Slice(None, element, len) => {
                self.out.put('&');
                self.repeat(datum.element(element, 0), len)?;
            }
            Shape::Str(Some((id, _)), _) if let Some(text) = self.literal(id) => {
                self.out.put(format_args!("{text:?}"))
            }
            Shape::Str(Some(address), len @ 1..) => {
                self.out.put(format!(
                    "unsafe {{ ::core::str::from_utf8_unchecked({}) }}",
                    self.unguarded_slice(address, Type::U8, len)?.0
                ));
            }
            Shape::Str(..) => self.out.put("\"\""),
            Shape::Raw(address, len) => self.raw(datum, address, len)?,
            Shape::Array(_, 0) => self.out.put("[]"),
            Shape::Array(element, len) if datum.size() == 0 || datum.is_zeros() => {
                self.repeat(datum.element(element, 0), len)?
            }
            Shape::Array(element, len) => self.elements(datum, element, len)?,
            Shape::Member(index) => self.member(datum, index)?,
            Shape::RawUnion(..)
                if !self.definitions.keeps_layout(datum.ty)
                    && datum.bytes().iter().any(|&it| it != 0) =>
            {
                let ty = self.export.types.display(datum.ty);
                return Err(Unwritable::new(format!(
                    "cannot write Rust: only the bytes of a `{ty}` are known, and Rust does not fix its layout"
                )));
            }
            Shape::RawUnion(element, len) => {
                let (name, label) = (self.definitions.spell(datum.ty), datum::raw_member(element));
                self.out.put(format_args!("{name} {{ {label}: "));
                self.elements(datum, element, len)?;
                self.out.put(" }");
            }
            Shape::Fields(_)
                if let Ok(layout) = self.export.types.layout(datum.ty)
                    && layout.has_bit_fields() =>
            {
                self.record_of_slots(datum, layout)?
            }
            Shape::Fields(_)
                if datum.size() == 0
                    && self.out.weight(&self.export.types, datum.ty) > MAX_EMPTY_PARTS =>
            {
                self.out.put("unsafe { ::core::mem::zeroed() }")
            }
            Shape::Fields(members) => self.record(datum, None, members)?,
            Shape::Variant(variant, members) => self.record(datum, Some(variant), members)?,
        }
        Ok(())
    }

    fn elements(&mut self, datum: Datum<'a>, element: Type, len: u64) -> Written {
        let mut list = self.out.open_elements(&self.export.types, element, len, "[");
        for index in 0..len {
            self.out.item(&mut list);
            self.value(datum.element(element, index))?;
        }
        self.out.close(list, "]");
        Ok(())
    }

    /// Writes a union by its member at `index`.
    fn member(&mut self, datum: Datum<'a>, index: usize) -> Written {
        let layout = self.export.types.layout(datum.ty).expect("objects have layouts");
        let slot = if layout.bit_field(index).is_some() {
            Slot::Bytes(0..layout.size)
        } else {
            Slot::Field(index)
        };
        self.out.put(format_args!("{} {{ ", self.definitions.spell(datum.ty)));
        self.slot(datum, slot)?;
        self.out.put(" }");
        Ok(())
    }

    /// Writes a struct that has bit-fields.
    fn record_of_slots(&mut self, datum: Datum<'a>, layout: &Layout) -> Written {
        self.out.put(self.definitions.spell(datum.ty));
        let mut list = self.out.open(&self.export.types, datum.ty, " { ");
        if self.definitions.aligner(datum.ty, layout).is_some() {
            self.out.item(&mut list);
            self.out.put("lev_align: []");
        }
        for slot in self.definitions.slots(datum.ty, layout) {
            self.out.item(&mut list);
            self.slot(datum, slot)?;
        }
        self.out.close(list, " }");
        Ok(())
    }

    fn slot(&mut self, whole: Datum<'a>, slot: Slot) -> Written {
        match slot {
            Slot::Field(index) => {
                let labels =
                    self.definitions.labels(whole.ty, None).expect("such fields get names");
                self.out.put(format_args!("{}: ", labels[index]));
                self.value(whole.field(index))
            }
            Slot::Bytes(bytes) => {
                self.out.put(format_args!("{}: ", bit_fields::label(&bytes)));
                self.elements(
                    whole.element(Type::U8, bytes.start),
                    Type::U8,
                    bytes.end - bytes.start,
                )
            }
        }
    }

    fn repeat(&mut self, element: Datum<'a>, len: u64) -> Written {
        self.out.put('[');
        self.value(element)?;
        self.out.put(format_args!("; {len}]"));
        Ok(())
    }

    fn record(&mut self, datum: Datum<'a>, variant: Option<usize>, members: &[Member]) -> Written {
        let constructor = self.definitions.constructor(datum.ty, variant);
        let (is_named, is_tuple) =
            (self.definitions.labels(datum.ty, variant).is_some(), constructor.is_empty());
        self.out.put(constructor);
        if members.is_empty() && !is_tuple {
            return Ok(());
        }
        let (open, close) = match members.len() {
            _ if is_named => (" { ", " }"),
            1 if is_tuple => ("(", ",)"),
            _ => ("(", ")"),
        };
        let mut list = self.out.open(&self.export.types, datum.ty, open);
        for (index, &member) in members.iter().enumerate() {
            self.out.item(&mut list);
            if let Some(labels) = self.definitions.labels(datum.ty, variant) {
                self.out.put(format_args!("{}: ", labels[index]));
            }
            self.value(datum.member(member))?;
        }
        self.out.close(list, close);
        Ok(())
    }

    fn pointer(&self, ty: Type, address: Option<Address>, pointee: Type) -> Written<String> {
        let raw = self.definitions.raw_pointer();
        let Some((id, offset)) = address else { return Ok(format!("{raw}(::core::ptr::null())")) };
        let place = Datum::whole(self.export, id).place(offset, pointee, None);
        Ok(match self.definitions.is_raw(ty) {
            true => format!("{raw}({})", self.raw_address(id, &place, pointee)?),
            false => format!("&{}", self.path(id, &place)),
        })
    }

    /// Writes a pointer, or a slice or string that is empty or lies in an extern global. Any other
    /// raw address is one of the export's obstacles.
    fn raw(&mut self, datum: Datum<'a>, address: RawAddress, len: Option<u64>) -> Written {
        let pointee = datum.pointee().expect("an address in any other type is an obstacle");
        let is_text = datum.ty == Type::STR;
        let slice = match len {
            Some(0) if is_text => "\"\"".to_owned(),
            Some(0) => "&[]".to_owned(),
            Some(len) if size_of(&self.export.types, pointee) == 0 => {
                self.out.put('&');
                return self.repeat(datum.element(pointee, 0), len);
            }
            Some(len) => {
                let start = self.raw_pointer(address, pointee)?;
                let slice = format!("::core::slice::from_raw_parts({start}, {len})");
                let convert = if is_text { "::core::str::from_utf8_unchecked" } else { "" };
                format!("unsafe {{ {convert}({slice}) }}")
            }
            None => {
                format!(
                    "{}({})",
                    self.definitions.raw_pointer(),
                    self.raw_pointer(address, pointee)?
                )
            }
        };
        self.out.put(slice);
        Ok(())
    }

    /// The expression for `address` as a `*const` of `pointee`.
    fn raw_pointer(&self, address: RawAddress, pointee: Type) -> Written<String> {
        let (types, spelled) = (&self.export.types, self.definitions.spell(pointee));
        let (symbol, offset) = match address {
            RawAddress::Absolute(number) => {
                return Ok(format!("{number:#x}_usize as *const {spelled}"));
            }
            RawAddress::Relative(symbol, offset) => (symbol, offset),
        };
        let name = match symbol {
            Symbol::Object(id) => self.root(id),
            _ => escape(self.names.of(symbol)),
        };
        let start = match symbol {
            Symbol::Function(_) => format!("({name} as *const {spelled})"),
            _ => format!("(&raw const {name}).cast::<{spelled}>()"),
        };
        let size = size_of(types, pointee).cast_signed();
        let steps_over = |ty| {
            ty == pointee || matches!(*types.kind(ty), TypeKind::Array(it, _) if it == pointee)
        };
        match symbol {
            _ if offset == 0 => Ok(start),
            Symbol::Object(id) if !self.definitions.keeps_layout(self.export[id].ty) => {
                match steps_over(self.export[id].ty) && offset.checked_rem(size) == Some(0) {
                    true => Ok(format!("{start}.wrapping_offset({})", offset / size)),
                    false => Err(self.unfixed(self.export[id].ty)),
                }
            }
            _ => Ok(format!("{start}.wrapping_byte_offset({offset})")),
        }
    }

    fn slice(&self, address: Address, element: Type, len: u64) -> Written<String> {
        let (slice, is_unsafe) = self.unguarded_slice(address, element, len)?;
        Ok(if is_unsafe { format!("unsafe {{ {slice} }}") } else { slice })
    }

    /// The expression for a slice, and whether it needs an `unsafe` block.
    fn unguarded_slice(
        &self,
        (id, offset): Address,
        element: Type,
        len: u64,
    ) -> Written<(String, bool)> {
        let place = Datum::whole(self.export, id).place(offset, element, Some(len));
        let (path, types) = (self.path(id, &place), &self.export.types);
        let is_to_the_end =
            |skipped| (skipped + len) * size_of(types, element) == size_of(types, place.ty);
        let slice = match place.rest {
            Rest::Nothing => format!("::core::slice::from_ref(&{path})"),
            Rest::Elements(0) if is_to_the_end(0) => format!("&{path}"),
            Rest::Elements(0) => format!("{path}.split_at({len}).0"),
            Rest::Elements(skipped) if is_to_the_end(skipped) => {
                format!("{path}.split_at({skipped}).1")
            }
            Rest::Elements(skipped) => format!("{path}.split_at({skipped}).1.split_at({len}).0"),
            Rest::Bytes(_) if !self.definitions.keeps_layout(place.ty) => {
                return Err(self.unfixed(place.ty));
            }
            Rest::Bytes(_) => format!(
                "::core::slice::from_raw_parts({}, {len})",
                self.raw_address(id, &place, element)?
            ),
        };
        Ok((slice, matches!(place.rest, Rest::Bytes(_))))
    }

    fn raw_address(&self, id: ObjectId, place: &Place, pointee: Type) -> Written<String> {
        let start = format!("&raw const {}", self.path(id, place));
        Ok(match place.rest {
            Rest::Nothing => start,
            Rest::Bytes(0) => format!("({start}).cast()"),
            Rest::Elements(skipped) => format!(
                "({start}).cast::<{}>().wrapping_add({skipped})",
                self.definitions.spell(pointee)
            ),
            Rest::Bytes(offset) if offset == size_of(&self.export.types, place.ty) => {
                format!("({start}).wrapping_add(1).cast()")
            }
            Rest::Bytes(offset) if self.definitions.keeps_layout(place.ty) => {
                format!("({start}).wrapping_byte_add({offset}).cast()")
            }
            Rest::Bytes(_) => return Err(self.unfixed(place.ty)),
        })
    }

    fn unfixed(&self, ty: Type) -> Unwritable {
        let ty = self.export.types.display(ty);
        Unwritable::new(format!(
            "cannot write Rust: a pointer reads the bytes of a `{ty}`, whose layout Rust does not fix"
        ))
    }

    /// The place expression for the steps of `place`.
    fn path(&self, id: ObjectId, place: &Place) -> String {
        place.steps.iter().fold(self.root(id), |path, step| {
            let (owner, variant, index) = match *step {
                Step::Element(index) => return format!("{path}[{index}]"),
                Step::Field { owner, variant, index } => (owner, variant, index),
            };
            let labels = self.definitions.labels(owner, variant);
            let label = labels.map_or(index.to_string(), |labels| labels[index].clone());
            let (constructor, part) = (self.definitions.constructor(owner, variant), &self.binding);
            match self.export.types.kind(owner) {
                TypeKind::Optional(_) => format!("(*{path}.as_ref().unwrap())"),
                TypeKind::Enum(_) => {
                    let pattern = format!("{constructor} {{ {label}: {part}, .. }}");
                    format!("(*match &{path} {{ {pattern} => {part}, _ => panic!() }})")
                }
                _ => format!("{path}.{label}"),
            }
        })
    }
}

fn float(ty: &str, value: impl Debug, bits: impl LowerHex) -> String {
    match format!("{value:?}") {
        spelled if spelled == "inf" => format!("{ty}::INFINITY"),
        spelled if spelled == "-inf" => format!("{ty}::NEG_INFINITY"),
        spelled if spelled == "NaN" => format!("{ty}::from_bits({bits:#x})"),
        spelled => spelled,
    }
}
