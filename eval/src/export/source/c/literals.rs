//! Numbers and text as C spells them, exactly.

use crate::export::source::printer::Printer;
use levare_ir::scalar::Wide;
use levare_ir::{Arch, Target};
use std::fmt::{self, Debug, Display, LowerExp};

pub(super) fn integer(int: i128) -> impl Display {
    fmt::from_fn(move |out| match int {
        _ if int == i64::MIN.into() => out.write_str("INT64_MIN"),
        _ if int > i64::MAX.into() => write!(out, "{int}u"),
        _ => write!(out, "{int}"),
    })
}

/// A 128-bit integer, for which C has no literals.
pub(super) fn wide(wide: Wide, bits: u128) -> String {
    let [low, high] = Wide::split(bits);
    format!("LEVARE_{}({high:#x}u, {low:#x}u)", wide.name().to_uppercase())
}

pub(super) fn char(char: char) -> String {
    match char {
        '\'' | '\\' => format!("'\\{char}'"),
        ' '..='~' => format!("'{char}'"),
        _ => format!("{:#x}", u32::from(char)),
    }
}

pub(super) fn f32(float: f32, target: &Target) -> String {
    if float.is_finite() {
        return decimal(float, 9, target) + "f";
    }
    special(float.is_sign_negative(), float.to_bits().into(), f32::MANTISSA_DIGITS, "f")
}

pub(super) fn f64(float: f64, target: &Target) -> String {
    if float.is_finite() {
        return decimal(float, 17, target);
    }
    special(float.is_sign_negative(), float.to_bits(), f64::MANTISSA_DIGITS, "")
}

/// A decimal literal. Some targets' compilers parse literals at a higher precision and so round
/// twice, which can turn the shortest spelling into a neighbouring float. A spelling with `digits`
/// significant digits is safe from that.
fn decimal(float: impl Debug + LowerExp, digits: usize, target: &Target) -> String {
    let rounds_twice =
        target.platform().is_some_and(|it| matches!(it.arch, Arch::X86 | Arch::S390x));
    let (shortest, full) = (format!("{float:?}"), || format!("{float:.*e}", digits - 1));
    if rounds_twice && !full().contains("000e") { full() } else { shortest }
}

/// An infinity, or a NaN with its payload.
fn special(is_negative: bool, bits: u64, precision: u32, suffix: &str) -> String {
    let (sign, quiet) = (if is_negative { "-" } else { "" }, 1 << (precision - 2));
    match (bits & quiet != 0, bits & (quiet - 1)) {
        (false, 0) => format!("{sign}__builtin_inf{suffix}()"),
        (false, payload) => format!("{sign}__builtin_nans{suffix}(\"{payload:#x}\")"),
        (true, payload) => format!("{sign}__builtin_nan{suffix}(\"{payload:#x}\")"),
    }
}

/// A string literal, split over lines if it is long. It is pure ASCII, so its bytes do not depend
/// on the compiler's code page. Octal escapes have three digits, so they cannot absorb a following
/// digit.
pub(super) fn string(out: &mut Printer, text: &str) {
    const LINE_LENGTH: usize = 96;
    out.put('"');
    let (mut line_start, mut previous) = (out.text.len(), ' ');
    for char in text.chars() {
        if out.text.len() - line_start >= LINE_LENGTH
            || (previous == '\n' && text.len() > LINE_LENGTH)
        {
            out.put('"');
            out.break_line();
            out.put("    \"");
            line_start = out.text.len();
        }
        match char {
            '"' | '\\' => out.put(format_args!("\\{char}")),
            // Two in a row could start a trigraph.
            '?' if previous == '?' => out.put("\\?"),
            '\n' => out.put("\\n"),
            '\t' => out.put("\\t"),
            ' '..='~' => out.put(char),
            _ => char
                .encode_utf8(&mut [0; 4])
                .bytes()
                .for_each(|byte| out.put(format_args!("\\{byte:03o}"))),
        }
        previous = char;
    }
    out.put('"');
}
