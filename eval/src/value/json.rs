//! Values as JSON.

use super::invalid::Step;
use super::text::is_display_control;
use super::validation::Purpose;
use super::walk::{Halt, Open, Visitor};
use super::{Base, Entries, Fields, InvalidValue, Tracking, Value, View};
use crate::import::symbol_name;
use levare_ir::{Collection, Item, Module, TypeKind};
use std::fmt::{self, Write};

impl Value<'_> {
    /// The value as JSON, if it is valid, has no cycle but through named globals, and is within
    /// [`MAX_PARTS`](Self::MAX_PARTS) and [`MAX_DEPTH`](Self::MAX_DEPTH).
    ///
    /// Integers are exact, and floats that are not finite are strings. Named fields make an object
    /// and others an array. `None` and null pointers are `null`. A variant is its name, or
    /// `{"Name": payload}`. A map is an object if its keys are text or integers, and else an array
    /// of pairs. An [address](View::Address) is `{"address": n}` or `{"symbol": name, "offset": n}`.
    /// A union is an object of its active member or, if that is not known, an array of its bytes, with
    /// `null` for those that are uninitialised.
    pub fn json(self) -> Result<impl fmt::Display, InvalidValue> {
        let statics = self.validate_for(Purpose::Tree)?;
        Ok(fmt::from_fn(move |out| self.walk(statics, Json(out)).map_err(|_| fmt::Error)))
    }
}

struct Json<W>(W);

/// An array or an object that has been opened.
struct Opened {
    closer: &'static str,
    /// Present for a map.
    keys: Option<KeyStyle>,
}

/// How the keys of a map are written.
#[derive(Clone, Copy, PartialEq)]
enum KeyStyle {
    Strings,
    QuotedNumbers,
    /// As `[key, value]` pairs, since the key of a JSON object must be a string.
    Paired,
}

impl KeyStyle {
    fn of(map: Value<'_>, entries: &Entries<'_>) -> Self {
        let is_address = |(key, _): (Value<'_>, _)| {
            matches!(key.printed_view(), Ok(View::Address { .. } | View::Elements(_)))
        };
        match map.types().kind(entries.key.ty) {
            _ if map.tracking == Tracking::On && entries.clone().any(is_address) => Self::Paired,
            TypeKind::Str | TypeKind::Char => Self::Strings,
            TypeKind::Struct(def) if def.collection == Some(Collection::Text) => Self::Strings,
            TypeKind::Int(_) => Self::QuotedNumbers,
            _ => Self::Paired,
        }
    }
}

/// What surrounds the parts of a value.
fn brackets(value: Value<'_>, view: &View<'_>) -> [&'static str; 2] {
    let is_unit_struct =
        |fields: &Fields<'_>| fields.len() == 0 && value.types().name(value.ty).is_some();
    match view {
        View::Fields(fields) if fields.are_named || is_unit_struct(fields) => ["{", "}"],
        View::Variant { fields, .. } if fields.are_named => ["{", "}}"],
        View::Variant { fields, .. } if fields.len() == 1 => ["", "}"],
        View::Variant { .. } => ["[", "]}"],
        View::Entries(entries) if KeyStyle::of(value, entries) != KeyStyle::Paired => ["{", "}"],
        View::Fields(_) | View::Elements(_) | View::Entries(_) | View::Keys(_) => ["[", "]"],
        View::Union { .. } => ["[", "]"],
        _ => ["", ""],
    }
}

impl<W: Write> Json<W> {
    fn string(&mut self, text: &str) -> fmt::Result {
        self.0.write_char('"')?;
        for char in text.chars() {
            match char {
                '"' | '\\' => write!(self.0, "\\{char}"),
                '\n' => self.0.write_str("\\n"),
                '\t' => self.0.write_str("\\t"),
                _ if is_display_control(char) => write!(self.0, "\\u{:04x}", u32::from(char)),
                _ => self.0.write_char(char),
            }?;
        }
        self.0.write_char('"')
    }

    fn address(
        &mut self,
        module: &Module,
        base: Base,
        offset: i128,
        len: Option<u64>,
    ) -> fmt::Result {
        match base {
            Base::Absolute => write!(self.0, r#"{{"address":{offset}"#)?,
            Base::Unnamed => write!(self.0, r#"{{"symbol":null,"offset":{offset}"#)?,
            Base::Item(item) => {
                self.0.write_str(r#"{"symbol":"#)?;
                self.string(&symbol_name(module, item))?;
                write!(self.0, r#","offset":{offset}"#)?;
            }
        }
        len.map_or(Ok(()), |len| write!(self.0, r#","len":{len}"#))?;
        self.0.write_char('}')
    }

    fn float(&mut self, float: impl fmt::Debug, is_finite: bool) -> fmt::Result {
        if is_finite { write!(self.0, "{float:?}") } else { write!(self.0, "\"{float:?}\"") }
    }
}

impl<'a, W: Write> Visitor<'a> for Json<W> {
    type Note = Opened;

    fn enter(&mut self, value: Value<'a>, view: &View<'a>) -> Result<Option<Opened>, Halt> {
        match *view {
            View::Bool(flag) => write!(self.0, "{flag}"),
            View::Char(char) => self.string(char.encode_utf8(&mut [0; 4])),
            View::Int(int) => write!(self.0, "{int}"),
            View::U128(int) => write!(self.0, "{int}"),
            View::F32(float) => self.float(float, float.is_finite()),
            View::F64(float) => self.float(float, float.is_finite()),
            View::Str(text) => self.string(text),
            View::Optional(None) | View::Pointer(None) | View::Function(None) => {
                self.0.write_str("null")
            }
            View::Function(Some(func)) => self.string(&symbol_name(value.module, Item::Func(func))),
            View::Address { base, offset, len } => self.address(value.module, base, offset, len),
            View::Variant { name, ref fields, .. } if fields.len() == 0 => self.string(name),
            _ => {
                if let View::Variant { name, .. } = view {
                    self.0.write_char('{')?;
                    self.string(name)?;
                    self.0.write_char(':')?;
                }
                let [opener, closer] = brackets(value, view);
                self.0.write_str(opener)?;
                let keys = match view {
                    View::Entries(entries) => Some(KeyStyle::of(value, entries)),
                    _ => None,
                };
                return Ok(Some(Opened { closer, keys }));
            }
        }?;
        Ok(None)
    }

    fn part(&mut self, whole: &Open<'a, Opened>) -> Result<(), Halt> {
        let is_first = whole.count == 1;
        if let Some(keys) = whole.note.keys {
            let [first, between, next] = match keys {
                KeyStyle::Strings => ["", ":", ","],
                KeyStyle::QuotedNumbers => ["\"", "\":", ",\""],
                KeyStyle::Paired => ["[", ",", "],["],
            };
            return Ok(self.0.write_str(match whole.step {
                Step::Key(_) if is_first => first,
                Step::Key(_) => next,
                _ => between,
            })?);
        }
        if !is_first {
            self.0.write_char(',')?;
        }
        if let Some(name) = whole.label() {
            self.string(name)?;
            self.0.write_char(':')?;
        }
        Ok(())
    }

    fn uninit(&mut self) -> Result<(), Halt> {
        Ok(self.0.write_str("null")?)
    }

    fn leave(&mut self, whole: &Open<'a, Opened>) -> Result<(), Halt> {
        if whole.count > 0 && whole.note.keys == Some(KeyStyle::Paired) {
            self.0.write_char(']')?;
        }
        Ok(self.0.write_str(whole.note.closer)?)
    }
}
