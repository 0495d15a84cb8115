//! How the values of types that have a [`Notation`] are laid out as text.

use super::text::bare;
use super::{Fields, Value, View};
use levare_ir::{Notation, Type};
use std::borrow::Cow;
use std::time::Duration;

/// How a value is shown.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Style {
    #[default]
    Usual,
    /// By its first field, until a pointer has been followed. With `is_optional`, that leads to
    /// a value in the style `Initialized`.
    Cell {
        is_optional: bool,
    },
    /// An optional, by what it holds.
    Initialized,
    /// The flag of a range.
    Exhausted,
    Hidden,
}

/// How the parts of a value are shown.
#[derive(Clone, Copy)]
pub(super) enum Parts {
    /// With their names, and commas between.
    Listed,
    /// Only the first, in this style.
    First(Style),
    /// With `..` or `..=` before the end.
    Range { is_inclusive: bool },
}

/// The text before the parts of a value. Unless it is complete, also the parts and the text after.
pub(super) type Layout<'a> = (Cow<'a, str>, Option<(Parts, &'static str)>);

/// The layout of a value, unless it is the usual one.
pub(super) fn layout<'a>(value: Value<'a>, view: &View<'a>, style: Style) -> Option<Layout<'a>> {
    let first = |style| Some(("".into(), Some((Parts::First(style), ""))));
    match (style, view) {
        (Style::Hidden, _) | (Style::Exhausted, View::Bool(false)) => Some(("".into(), None)),
        (Style::Exhausted, _) => Some((" (exhausted)".into(), None)),
        (Style::Cell { .. }, View::Fields(fields)) if fields.len() > 0 => first(style),
        (Style::Cell { is_optional }, View::Pointer(Some(_))) => {
            first(if is_optional { Style::Initialized } else { Style::Usual })
        }
        (Style::Initialized, View::Optional(Some(_))) => first(Style::Usual),
        (Style::Initialized, View::Optional(None)) => Some(("<uninit>".into(), None)),
        (_, View::Fields(fields) | View::Variant { fields, .. }) => {
            in_notation(value, fields, value.types().kind(value.ty).notation()?)
        }
        _ => None,
    }
}

#[deny(clippy::wildcard_enum_match_arm)]
fn in_notation<'a>(value: Value<'a>, fields: &Fields<'a>, it: Notation) -> Option<Layout<'a>> {
    let name = value.types().name(value.ty)?;
    let only = |opener: Cow<'a, str>, style, closer| {
        (fields.len() == 1).then_some((opener, Some((Parts::First(style), closer))))
    };
    let cell = Style::Cell { is_optional: it == Notation::Once };
    match it {
        Notation::Transparent => only("".into(), Style::Usual, ""),
        Notation::Range => range(fields, false),
        Notation::RangeInclusive => range(fields, true),
        Notation::Duration => Some((format!("{:?}", duration(fields)?).into(), None)),
        Notation::CString => Some((c_string(fields)?.into(), None)),
        Notation::Marker => (fields.len() == 0).then_some((name.into(), None)),
        Notation::Atomic => only("".into(), cell, ""),
        Notation::Lock => {
            only(format!("{} {{ data: ", bare(name)).into(), cell, ", poisoned: false, .. }")
        }
        Notation::Once => only(format!("{}(", bare(name)).into(), cell, ")"),
        Notation::Weak => Some(("(Weak)".into(), None)),
        _ => unreachable!("the lint above sees that each has its arm"),
    }
}

fn range(fields: &Fields<'_>, is_inclusive: bool) -> Option<Layout<'static>> {
    let names: Vec<_> = fields.clone().map(|(name, _)| name).collect();
    let closer = match names[..] {
        [] | [Some("start")] if !is_inclusive => "..",
        [Some("end")] | [Some("start"), Some("end")] => "",
        [Some("start"), Some("end"), Some(_)] if fields.clone().last()?.1.ty == Type::BOOL => "",
        _ => return None,
    };
    Some(("".into(), Some((Parts::Range { is_inclusive }, closer))))
}

fn duration(fields: &Fields<'_>) -> Option<Duration> {
    let parts: Vec<_> = fields.clone().map(|(_, field)| field.printed_view()).collect();
    let [Ok(View::Int(seconds)), Ok(View::Int(nanos))] = parts[..] else { return None };
    let nanos = u32::try_from(nanos).ok().filter(|&nanos| nanos < 1_000_000_000)?;
    Some(Duration::new(seconds.try_into().ok()?, nanos))
}

fn c_string(fields: &Fields<'_>) -> Option<String> {
    let View::Elements(list) = fields.clone().next()?.1.printed_view().ok()? else { return None };
    let is_bytes =
        fields.len() == 1 && list.all.ty == Type::U8 && list.len() == list.all.raw.len() as u64;
    let text = std::ffi::CStr::from_bytes_with_nul(list.all.number().ok()?.raw).ok()?;
    is_bytes.then(|| format!("{text:?}"))
}
