//! Numbers, characters and strings: how they are read, and how they are written.

use super::cursor::Cursor;
use super::lexer::{Kind, Token};
use super::{Parsed, error};
use crate::scalar::{Scalar, Wide};
use crate::{Type, Types};
use std::fmt::{self, Write};

/// The bits that a plain `nan` stands for, as an `f32` and as an `f64`.
const QUIET_NANS: (u64, u64) = (0x7fc0_0000, 0x7ff8 << 48);

pub(super) fn integer(token: Token) -> Parsed<i128> {
    wide(token, Wide::I128).map(u128::cast_signed)
}

/// The bits of the 128-bit integer that `token` spells.
pub(super) fn wide(token: Token, wide: Wide) -> Parsed<u128> {
    let unsigned = token.text.strip_prefix('-');
    let rest = unsigned.unwrap_or(token.text);
    let (radix, digits) = match rest.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (10, rest),
    };
    let digits = digits.replace('_', "");
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return error(token.span, format!("`{:.40}` is not an integer", token.text));
    }
    let most = match (wide, unsigned) {
        (Wide::I128, Some(_)) => i128::MIN.unsigned_abs(),
        (Wide::I128, None) => i128::MAX.unsigned_abs(),
        (Wide::U128, Some(_)) => 0,
        (Wide::U128, None) => u128::MAX,
    };
    match u128::from_str_radix(&digits, radix) {
        Ok(number) if number <= most => {
            Ok(if unsigned.is_some() { number.wrapping_neg() } else { number })
        }
        _ => out_of_range(token),
    }
}

pub(super) fn out_of_range<T>(token: Token) -> Parsed<T> {
    error(token.span, format!("`{:.40}` is out of range", token.text))
}

/// The number that an integer, a character, `true` or `false` stands for.
pub(super) fn ordinal(token: Token) -> Parsed<i128> {
    match (token.kind, token.text) {
        (Kind::Number, _) => integer(token),
        (Kind::Char, _) => {
            let character = String::from_utf8(unescape(token)?).ok().and_then(|c| c.parse().ok());
            character.map_or_else(
                || error(token.span, "single quotes must hold one character"),
                |character: char| Ok(u32::from(character).into()),
            )
        }
        (_, "true" | "false") => Ok((token.text == "true").into()),
        _ => error(token.span, "expected an integer, a character, `true` or `false`"),
    }
}

/// The word that one token stands for as a `scalar`.
pub(super) fn word(token: Token, scalar: Scalar) -> Parsed<u64> {
    if !scalar.is_float() {
        let value = ordinal(token)?;
        return if scalar.range().contains(&value) {
            Ok(value as u64)
        } else {
            out_of_range(token)
        };
    }
    let text = token.text.replace('_', "");
    let float = match scalar {
        Scalar::F32 => text.parse::<f32>().map(|x| (x.to_bits().into(), x.is_finite())),
        _ => text.parse::<f64>().map(|x| (x.to_bits(), x.is_finite())),
    };
    match float {
        Ok((bits, is_finite)) if is_finite || matches!(token.text, "inf" | "-inf") => Ok(bits),
        Ok(_) if text.contains(|c: char| c.is_ascii_digit()) => out_of_range(token),
        _ => error(token.span, "expected a float"),
    }
}

/// Reads the constant that [`write_constant`] writes.
pub(super) fn constant(cursor: &mut Cursor, scalar: Scalar) -> Parsed<u64> {
    if !(scalar.is_float() && cursor.eat("nan")) {
        return word(cursor.advance(), scalar);
    }
    if !cursor.eat("(") {
        return Ok(if scalar == Scalar::F32 { QUIET_NANS.0 } else { QUIET_NANS.1 });
    }
    let token = cursor.advance();
    let bits = word(token, scalar.unsigned())?;
    let is_nan = match scalar {
        Scalar::F32 => f32::from_bits(bits as u32).is_nan(),
        _ => f64::from_bits(bits).is_nan(),
    };
    if is_nan {
        cursor.expect(")").map(|()| bits)
    } else {
        error(token.span, "these are not the bits of a NaN")
    }
}

pub(super) fn write_constant(
    out: &mut dyn Write,
    types: &Types,
    ty: Type,
    all_bits: u128,
) -> fmt::Result {
    let bits = all_bits as u64;
    let (single, double) = (f32::from_bits(bits as u32), f64::from_bits(bits));
    match (ty, u32::try_from(bits).ok().and_then(char::from_u32)) {
        (Type::BOOL, _) if bits <= 1 => write!(out, "{}", bits == 1),
        (Type::CHAR, Some(character)) => {
            out.write_char('\'')?;
            write_escaped(out, character, '\'')?;
            out.write_char('\'')
        }
        (Type::F32, _) if !single.is_nan() => write!(out, "{single:?}"),
        (Type::F64, _) if !double.is_nan() => write!(out, "{double:?}"),
        (Type::F32, _) if bits == QUIET_NANS.0 => out.write_str("nan"),
        (Type::F64, _) if bits == QUIET_NANS.1 => out.write_str("nan"),
        (Type::F32 | Type::F64, _) => write!(out, "nan({bits:#x})"),
        _ => write!(out, "{}", types.display_integer(ty, all_bits)),
    }
}

/// The bytes between the quotes of a string or a character.
pub(super) fn unescape(token: Token) -> Parsed<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut rest = &token.text[1..token.text.len() - 1];
    while let Some((plain, escape)) = rest.split_once('\\') {
        bytes.extend(plain.bytes());
        let Some(after) = push_escape(&mut bytes, escape) else {
            let start = token.span.end - escape.len() as u32 - 2;
            let span = crate::Span { start, end: start + 1, ..token.span };
            return error(span, r#"an escape is one of \n \r \t \0 \\ \" \' \xNN \u{N}"#);
        };
        rest = after;
    }
    bytes.extend(rest.bytes());
    Ok(bytes)
}

/// Decodes the escape at the start of `text`, and gives what follows it.
fn push_escape<'t>(bytes: &mut Vec<u8>, text: &'t str) -> Option<&'t str> {
    let hex = |digits: &str| u32::from_str_radix(digits, 16).ok().filter(|_| !digits.contains('+'));
    let (letter, rest) = text.split_at_checked(1)?;
    let (byte, rest) = match letter {
        "n" => (b'\n', rest),
        "r" => (b'\r', rest),
        "t" => (b'\t', rest),
        "0" => (0, rest),
        "\\" | "\"" | "'" => (letter.as_bytes()[0], rest),
        "x" => (hex(rest.get(..2)?)? as u8, &rest[2..]),
        "u" => {
            let (digits, rest) = rest.strip_prefix('{')?.split_once('}')?;
            bytes.extend(char::from_u32(hex(digits)?)?.encode_utf8(&mut [0; 4]).bytes());
            return Some(rest);
        }
        _ => return None,
    };
    bytes.push(byte);
    Some(rest)
}

/// `bytes` as a string: legibly if they are text, and else in ASCII.
pub(super) fn quoted(bytes: &[u8]) -> impl fmt::Display {
    fmt::from_fn(move |out| {
        out.write_char('"')?;
        match str::from_utf8(bytes) {
            Ok(text) => {
                text.chars().try_for_each(|character| write_escaped(out, character, '"'))?
            }
            Err(_) => write!(out, "{}", bytes.escape_ascii())?,
        }
        out.write_char('"')
    })
}

fn write_escaped(out: &mut dyn Write, character: char, quote: char) -> fmt::Result {
    match character {
        '"' | '\'' if character != quote => out.write_char(character),
        _ if character.is_ascii() => write!(out, "{}", (character as u8).escape_ascii()),
        _ if character.is_alphanumeric() => out.write_char(character),
        _ => write!(out, "{}", character.escape_unicode()),
    }
}
