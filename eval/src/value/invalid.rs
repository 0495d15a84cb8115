//! Why, and where, a value cannot be read.

use super::Value;
use levare_ir::Span;
use std::fmt;

/// A part of a value that cannot be read in the requested form.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{name}{path}` {problem}")]
#[non_exhaustive]
pub struct InvalidValue {
    /// What the value is called: the name that it was to be exported under, or else `value`.
    pub name: String,
    /// The source of the global, if one was being exported.
    pub span: Option<Span>,
    /// The path from the whole value to the part, such as `.rows[3].name`. Dereferences are not
    /// shown, and the middle of a very long path is left out.
    pub path: String,
    /// What is wrong with the part.
    pub problem: Problem,
}

/// What is wrong with a part of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// A `bool` that is neither 0 nor 1.
    #[error("is not a valid `bool`: it holds {0}")]
    Bool(u8),
    /// A `char` that is no Unicode scalar value.
    #[error("is not a valid `char`: it holds {0:#x}")]
    Char(u32),
    /// An enum or optional whose tag belongs to no variant.
    #[error("has the tag {0}, which belongs to no variant")]
    Tag(i128),
    /// A string that is not UTF-8.
    #[error("is not valid UTF-8")]
    Utf8,
    /// A pointer or slice that leads outside every live object: into a frame that has ended, into
    /// freed memory, or beyond what was allocated.
    #[error("is a dangling pointer")]
    Dangling,
    /// A scalar with bytes that were never written.
    #[error("is uninitialised")]
    Uninitialized,
    /// Some bytes of an address without the rest, or an address where only a number can be.
    #[error("holds part of an address, which is not known until link time")]
    PartOfPointer,
    /// A reference that is null.
    #[error("is null")]
    Null,
    /// A reference that is not aligned for its type, or whose object need not be.
    #[error("is not aligned")]
    Misaligned,
    /// A pointer to a type that has no layout.
    #[error("points to a type whose layout is unknown")]
    Opaque,
    /// An [erased](levare_ir::Collection::Erased) struct, such as Lev's `any` or `dyn Fn`.
    #[error("hides the type of what it holds, so cast or call it first")]
    Erased,
    /// A function pointer to no function of its signature.
    #[error("does not point to a function of its signature")]
    Function,
    /// A struct that lacks the shape that its [`Collection`](levare_ir::Collection) asks for.
    #[error("is not shaped like the collection that it stands for")]
    Collection,
    /// A pointer or another address in a value whose bytes were requested without relocations.
    #[error("is a pointer, whose bytes would mean nothing outside the evaluator")]
    Pointer,
    /// A cycle, in a format that needs a tree.
    #[error("points back to a value that contains it")]
    Cycle,
    /// A pointer whose type expects pointers at other offsets than the allocation has them.
    #[error("points to memory that was allocated for another type")]
    Reinterpreted,
    /// A value that is too large for the target once its collections are converted to slices.
    #[error("is too large for the target once its collections are slices")]
    TooLarge,
    /// A value with more than [`Value::MAX_PARTS`] parts, counting shared data at every reference.
    #[error("is too long: spelled out, it has more than {} parts", Value::MAX_PARTS)]
    TooLong,
    /// A value whose parts nest more than [`Value::MAX_DEPTH`] deep.
    #[error("is too deep: its parts nest more than {} levels", Value::MAX_DEPTH)]
    TooDeep,
    /// Elements whose type is so deep that no array can hold them.
    #[error("leads to elements whose type nests too deeply to be exported")]
    TypeTooDeep,
    /// One of a great many pointers or maps that each read the same memory in another way.
    #[error("reads the same memory in too many overlapping ways")]
    Overlapping,
    /// A union that may hold a pointer or a collection, and whose active member is not known.
    #[error(
        "is a union that may hold a pointer, but only checked evaluation would know which member was written"
    )]
    UnknownMember,
}

/// One step from a value to a part of it.
#[derive(Clone, Copy)]
pub(crate) enum Step<'a> {
    /// To a field, by its position and any name.
    Field(u64, Option<&'a str>),
    Element(u64),
    /// To the key of the entry at this position in a map.
    Key(u64),
    /// To the value of that entry.
    Mapped(u64),
    /// Through a pointer or an optional.
    Inside,
    /// Through a pointer, to the whole object that it points into.
    Whole,
}

impl fmt::Display for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Field(_, Some(name)) => write!(f, ".{name}"),
            Self::Field(index, None) => write!(f, ".{index}"),
            Self::Element(index) => write!(f, "[{index}]"),
            Self::Key(index) => write!(f, "[{index}].key"),
            Self::Mapped(index) => write!(f, "[{index}].value"),
            Self::Inside => Ok(()),
            Self::Whole => f.write_str(".(whole object)"),
        }
    }
}

impl InvalidValue {
    /// How many steps are shown at each end of a long path.
    const SHOWN_STEPS: usize = 8;

    pub(crate) fn new<'a>(problem: Problem, steps: impl IntoIterator<Item = Step<'a>>) -> Self {
        let steps: Vec<_> =
            steps.into_iter().filter(|step| !matches!(step, Step::Inside)).collect();
        let spell = |steps: &[Step<'_>]| steps.iter().map(Step::to_string).collect::<String>();
        let path = match steps.len().saturating_sub(2 * Self::SHOWN_STEPS) {
            0 => spell(&steps),
            skipped => {
                let (head, rest) = steps.split_at(Self::SHOWN_STEPS);
                format!("{}.({skipped} more){}", spell(head), spell(&rest[skipped..]))
            }
        };
        Self { name: "value".to_owned(), span: None, path, problem }
    }

    pub(crate) fn called(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }
}
