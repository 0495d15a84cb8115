//! Values in the notation of Rust's `{:?}`.

use super::invalid::Step;
use super::walk::{Halt, Open, Visitor};
use super::{Fields, Problem, Value, View};
use levare_ir::Item;
use std::fmt::{self, Write};

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.walk(&mut Text(f)).map_err(|_| fmt::Error)
    }
}

impl fmt::Debug for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

struct Text<W>(W);

impl<W: Write> Text<W> {
    /// Opens a struct or variant called `name`, and answers whether it has fields.
    fn record(&mut self, name: &str, fields: &Fields<'_>) -> Result<bool, Halt> {
        self.0.write_str(name)?;
        if fields.len() > 0 {
            self.0.write_str(if fields.are_named { " { " } else { "(" })?;
        }
        Ok(fields.len() > 0)
    }

    fn open(&mut self, text: &str) -> Result<bool, Halt> {
        self.0.write_str(text)?;
        Ok(true)
    }
}

impl<'a, W: Write> Visitor<'a> for Text<W> {
    fn enter(&mut self, value: Value<'a>, view: &View<'a>) -> Result<bool, Halt> {
        let out = &mut self.0;
        match view {
            View::Bool(flag) => write!(out, "{flag}")?,
            View::Char(char) => write!(out, "{char:?}")?,
            View::Int(int) => write!(out, "{int}")?,
            View::F32(float) => write!(out, "{float:?}")?,
            View::F64(float) => write!(out, "{float:?}")?,
            View::Str(text) => write!(out, "{text:?}")?,
            View::Optional(None) => out.write_str("None")?,
            View::Pointer(None) | View::Function(None) => out.write_str("null")?,
            View::Function(Some(func)) => {
                write!(out, "fn {}", value.module.name_of(Item::Func(*func)))?
            }
            View::Optional(Some(_)) => return self.open("Some("),
            View::Pointer(Some(_)) => return self.open(""),
            View::Elements(_) => return self.open("["),
            View::Entries(_) | View::Keys(_) => return self.open("{"),
            View::Variant { name, fields, .. } => return self.record(name, fields),
            View::Fields(fields) => {
                return match value.types().name(value.ty) {
                    Some(name) => self.record(bare(name), fields),
                    None => self.open("("),
                };
            }
        }
        Ok(false)
    }

    fn part(&mut self, whole: &Open<'a>, step: Step<'a>) -> Result<(), Halt> {
        if whole.count > 1 {
            self.0.write_str(if matches!(step, Step::Mapped(_)) { ": " } else { ", " })?;
        }
        if let Some(name) = whole.label() {
            write!(self.0, "{name}: ")?;
        }
        Ok(())
    }

    fn leave(&mut self, whole: &Open<'a>) -> Result<(), Halt> {
        let is_tuple = whole.value.types().name(whole.value.ty).is_none();
        Ok(self.0.write_str(match &whole.view {
            View::Fields(fields) | View::Variant { fields, .. } if fields.are_named => " }",
            View::Fields(_) if is_tuple && whole.count == 1 => ",)",
            View::Elements(_) => "]",
            View::Entries(_) | View::Keys(_) => "}",
            View::Pointer(_) => "",
            _ => ")",
        })?)
    }

    fn problem(&mut self, problem: Problem) -> Result<(), Halt> {
        Ok(match problem {
            Problem::Cycle => self.0.write_str("<cycle>"),
            _ => write!(self.0, "<this {problem}>"),
        }?)
    }
}

/// A type's name without its path or its generic arguments, which is how Rust prints it.
fn bare(name: &str) -> &str {
    let name = name.split('<').next().unwrap_or(name);
    name.rsplit("::").next().unwrap_or(name)
}
