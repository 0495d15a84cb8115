//! The text form of a module, kept in `.lir` files. `docs/ir.md` describes it.

mod cursor;
mod header;
mod instructions;
mod items;
mod lexer;
mod literals;
mod local_names;
mod names;
mod print;
mod resolve;

pub(crate) use local_names::{LocalNames, Locals};

use crate::{Body, Exit, FileId, Inst, Module, Op, Span, Target, Type};
use std::fmt;

/// The operations that are spelled with one fixed word.
const PLAIN_OPS: &[(&str, Op)] = &[
    ("mul_add", Op::MulAdd),
    ("select", Op::Select),
    ("load", Op::Load),
    ("store", Op::Store),
    ("copy", Op::Copy),
    ("fill", Op::Fill),
    ("element_addr", Op::ElementAddr),
    ("subslice", Op::Subslice),
    ("offset", Op::Offset),
    ("str_eq", Op::StrEq),
    ("tag", Op::Tag),
    ("load_tag", Op::LoadTag),
];

/// The type of the result, where the operation spells it.
fn stated_type(op: Op) -> Option<Type> {
    match op {
        Op::Const(ty, _)
        | Op::Undef(ty)
        | Op::Uninit(ty)
        | Op::Convert(ty)
        | Op::Bitcast(ty)
        | Op::Aggregate(ty)
        | Op::Variant(ty, _) => Some(ty),
        Op::WideConst(wide, _) => Some(wide.into()),
        Op::Str(_) => Some(Type::STR),
        _ => None,
    }
}

/// Text that does not spell a module.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct ParseError {
    /// What is wrong.
    pub message: String,
    /// Where it is in the text.
    pub span: Span,
}

type Parsed<T> = Result<T, ParseError>;

fn error<T>(span: Span, message: impl ToString) -> Parsed<T> {
    Err(ParseError { message: message.to_string(), span })
}

impl Module {
    /// The most bytes of IR text that [`parse`](Self::parse) reads.
    pub const MAX_TEXT_SIZE: usize = 64 << 20;

    /// Reads IR text, such as a module's `to_string` gives. Spans are ranges of `text` in `file`.
    ///
    /// The target is the one that the text names, or else `target`, or else the host. Text that
    /// names a target other than `target` is refused. Type errors are left to the verifier.
    ///
    /// ```
    /// use levare_ir::{FileId, Module};
    ///
    /// let text = "lir 1
    ///     target \"avr-none\"
    ///     fn @double(x: i16) -> i16 {
    ///         y = mul x, 2i16
    ///         return y
    ///     }";
    /// let module = Module::parse(text, FileId::default(), None)?;
    /// assert!(module.to_string().contains("v2: i16 = mul v0, v1"));
    /// # Ok::<(), levare_ir::ParseError>(())
    /// ```
    pub fn parse(text: &str, file: FileId, target: Option<Target>) -> Result<Self, ParseError> {
        items::module(cursor::Cursor::new(text, file)?, target)
    }

    /// One instruction of `body`, for a message.
    pub(crate) fn display_inst(
        &self,
        body: &Body,
        locals: Locals<'_>,
        inst: &Inst,
    ) -> impl fmt::Display {
        fmt::from_fn(move |out| {
            print::Printer::for_message(self, locals).inst(out, body, inst, true)
        })
    }

    /// One exit of `body`, for a message.
    pub(crate) fn display_exit(
        &self,
        body: &Body,
        locals: Locals<'_>,
        exit: &Exit,
    ) -> impl fmt::Display {
        fmt::from_fn(move |out| print::Printer::for_message(self, locals).exit(out, body, exit))
    }
}

/// Prints the IR text that [`Module::parse`] reads.
impl fmt::Display for Module {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        print::Printer::for_file(self).module(out)
    }
}
