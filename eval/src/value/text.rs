//! Values in the notation of Rust's `{:?}`.

use super::invalid::Step;
use super::notation::{self, Parts, Style};
use super::validation::Purpose;
use super::walk::{Halt, Open, Visitor};
use super::{Base, Fields, InvalidValue, Problem, Value, View};
use crate::import::symbol_name;
use levare_ir::{Item, Module};
use std::fmt::{self, Write};

impl Value<'_> {
    /// The value as it displays, if it is valid and within [`MAX_PARTS`](Self::MAX_PARTS) and
    /// [`MAX_DEPTH`](Self::MAX_DEPTH).
    pub fn text(self) -> Result<impl fmt::Display, InvalidValue> {
        let statics = self.validate_for(Purpose::Text)?;
        Ok(fmt::from_fn(move |out| self.walk(statics, Text::new(out)).map_err(|_| fmt::Error)))
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.validate_for(Purpose::Remarks) {
            Ok(statics) => self.walk(statics, Text::new(f)).map_err(|_| fmt::Error),
            Err(invalid) => Text::new(f).remark(invalid.problem),
        }
    }
}

impl fmt::Debug for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

struct Text<W> {
    out: W,
    /// How the next value is shown.
    style: Style,
}

/// For a value that has parts, how they are shown, and the closing bracket.
type Closer = Option<(Parts, &'static str)>;

impl<W: Write> Text<W> {
    fn new(out: W) -> Self {
        Self { out, style: Style::Usual }
    }

    /// Opens a struct or a variant called `name`.
    fn record(&mut self, name: &str, fields: &Fields<'_>) -> Result<Closer, Halt> {
        self.name(name)?;
        match fields.len() {
            0 => Ok(None),
            _ if fields.are_named => self.open(" { ", " }"),
            _ => self.open("(", ")"),
        }
    }

    fn open(&mut self, opener: &str, closer: &'static str) -> Result<Closer, Halt> {
        self.out.write_str(opener)?;
        Ok(Some((Parts::Listed, closer)))
    }

    /// Writes what comes before the current part of `whole`.
    fn start_item<Note>(&mut self, whole: &Open<'_, Note>) -> fmt::Result {
        if whole.count > 1 {
            self.out.write_str(if matches!(whole.step, Step::Mapped(_)) { ": " } else { ", " })?;
        }
        if let Some(name) = whole.label() {
            self.name(name)?;
            self.out.write_str(": ")?;
        }
        Ok(())
    }

    /// Writes a name. IR allows any text in one, so control characters are escaped.
    fn name(&mut self, name: &str) -> fmt::Result {
        if !name.contains(is_display_control) {
            return self.out.write_str(name);
        }
        write!(self.out, "{}", name.escape_debug())
    }

    fn item(&mut self, module: &Module, item: Item) -> fmt::Result {
        self.out.write_str(if matches!(item, Item::Func(_)) { "fn " } else { "" })?;
        self.name(&symbol_name(module, item))
    }

    fn address(&mut self, module: &Module, base: Base, offset: i128) -> fmt::Result {
        match base {
            Base::Absolute => return write!(self.out, "{offset:#x}"),
            Base::Item(item) => self.item(module, item)?,
            Base::Unnamed => self.out.write_str("<unnamed>")?,
        }
        match offset {
            0 => Ok(()),
            1.. => write!(self.out, " + {offset}"),
            _ => write!(self.out, " - {}", -offset),
        }
    }

    fn remark(&mut self, problem: Problem) -> fmt::Result {
        match problem {
            Problem::Cycle => self.out.write_str("<cycle>"),
            _ => write!(self.out, "<this {problem}>"),
        }
    }
}

impl<'a, W: Write> Visitor<'a> for Text<W> {
    type Note = (Parts, &'static str);

    fn enter(&mut self, value: Value<'a>, view: &View<'a>) -> Result<Closer, Halt> {
        if let Some((text, rest)) = notation::layout(value, view, self.style) {
            self.name(&text)?;
            return Ok(rest);
        }
        let out = &mut self.out;
        match view {
            View::Bool(flag) => write!(out, "{flag}")?,
            View::Char(char) => write!(out, "{char:?}")?,
            View::Int(int) => write!(out, "{int}")?,
            View::U128(int) => write!(out, "{int}")?,
            View::F32(float) => write!(out, "{float:?}")?,
            View::F64(float) => write!(out, "{float:?}")?,
            View::Str(text) => write!(out, "{text:?}")?,
            View::Optional(None) => out.write_str("None")?,
            View::Pointer(None) | View::Function(None) => out.write_str("null")?,
            &View::Function(Some(func)) => self.item(value.module, Item::Func(func))?,
            &View::Address { base, offset, len: None } => {
                self.address(value.module, base, offset)?
            }
            &View::Address { base, offset, len: Some(len) } => {
                out.write_char('(')?;
                self.address(value.module, base, offset)?;
                write!(self.out, ")[..{len}]")?;
            }
            View::Optional(Some(_)) => return self.open("Some(", ")"),
            View::Pointer(Some(_)) => return self.open("", ""),
            View::Elements(_) => return self.open("[", "]"),
            View::Entries(_) | View::Keys(_) => return self.open("{", "}"),
            View::Variant { name, fields, .. } => return self.record(name, fields),
            View::Union { .. } => {
                self.name(bare(value.types().name(value.ty).unwrap_or_default()))?;
                return self.open(" [", "]");
            }
            View::Fields(fields) => {
                return match value.types().name(value.ty) {
                    Some(name) => self.record(bare(name), fields),
                    None => self.open("(", if fields.len() == 1 { ",)" } else { ")" }),
                };
            }
        }
        Ok(None)
    }

    fn part(&mut self, whole: &Open<'a, Self::Note>) -> Result<(), Halt> {
        self.style = match (whole.note.0, whole.label()) {
            (Parts::Listed, _) => self.start_item(whole).map(|()| Style::Usual)?,
            (Parts::First(style), _) if whole.count == 1 => style,
            (Parts::First(_), _) => Style::Hidden,
            (Parts::Range { .. }, _) if whole.count > 2 => Style::Exhausted,
            (Parts::Range { is_inclusive }, Some("end")) => {
                self.out.write_str(if is_inclusive { "..=" } else { ".." })?;
                Style::Usual
            }
            (Parts::Range { .. }, _) => Style::Usual,
        };
        Ok(())
    }

    fn leave(&mut self, whole: &Open<'a, Self::Note>) -> Result<(), Halt> {
        Ok(self.out.write_str(whole.note.1)?)
    }

    fn uninit(&mut self) -> Result<(), Halt> {
        Ok(self.out.write_char('_')?)
    }

    fn problem(&mut self, _: Value<'a>, problem: Problem) -> Result<(), Halt> {
        Ok(self.remark(problem)?)
    }
}

/// Whether `char` affects how the surrounding text is displayed: a control character or a
/// bidirectional mark.
pub(super) fn is_display_control(char: char) -> bool {
    char.is_control()
        || matches!(char, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A type's name without its path or its generic arguments, which is how Rust prints it.
pub(super) fn bare(name: &str) -> &str {
    let name = name.split('<').next().unwrap_or(name);
    name.rsplit("::").next().unwrap_or(name)
}
