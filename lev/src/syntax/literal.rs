//! The values of literal tokens.

use super::ast::{FloatLiteral, FloatTy, IntTy, Literal, Spelled};

const NANOS_PER_SECOND: u128 = 1_000_000_000;
pub(crate) const TICKS_PER_QUARTER: u64 = 96;

/// Reads a number token, with its type suffix or its unit.
pub(super) fn number(token: &str) -> Result<Literal, String> {
    if let Ok(value) = token.parse() {
        return Ok(Literal::Int(value, None));
    }
    let (radix, body) = match token.as_bytes() {
        [b'0', b'x', ..] => (16, &token[2..]),
        [b'0', b'o', ..] => (8, &token[2..]),
        [b'0', b'b', b'0'..=b'9' | b'_', ..] => (2, &token[2..]),
        _ => (10, token),
    };
    let (digits, suffix) = body.split_at(digits_length(body, radix));
    let digits = digits.replace('_', "");
    let is_float = radix == 10 && digits.contains(['.', 'e', 'E']);
    if let Some(ty) = FloatTy::from_name(suffix).filter(|_| radix == 10) {
        return float(&digits, Some(ty));
    }
    match (suffix, IntTy::from_name(suffix)) {
        ("", _) if is_float => float(&digits, None),
        ("", ty) | (_, ty @ Some(_)) if !is_float => Ok(Literal::Int(integer(&digits, radix)?, ty)),
        ("n" | "t" | "nd", _) if radix == 10 && !is_float => ticks(integer(&digits, 10)?, suffix),
        _ if radix == 10 => quantity(&digits, suffix),
        _ => Err(format!("invalid suffix `{suffix}` for a number")),
    }
}

fn digits_length(body: &str, radix: u32) -> usize {
    let is_digit = |c: char| c.is_digit(radix.max(10)) || c == '_' || c == '.';
    let run = |text: &str| text.find(|c| !is_digit(c)).unwrap_or(text.len());
    let mantissa = run(body);
    let exponent = match body.as_bytes()[mantissa..] {
        [b'e' | b'E', b'+' | b'-', ..] => mantissa + 2,
        [b'e' | b'E', b'0'..=b'9' | b'_', ..] => mantissa + 1,
        _ => return mantissa,
    };
    exponent + run(&body[exponent..])
}

fn integer(digits: &str, radix: u32) -> Result<u128, String> {
    u128::from_str_radix(digits, radix).map_err(|error| match error.kind() {
        std::num::IntErrorKind::PosOverflow => {
            "integer literal is too large for any type".to_owned()
        }
        _ => format!("invalid digits for a base {radix} literal"),
    })
}

fn float(digits: &str, ty: Option<FloatTy>) -> Result<Literal, String> {
    match (digits.parse(), digits.parse()) {
        (Ok(single), Ok(double)) => Ok(Literal::Float(FloatLiteral { single, double }, ty)),
        _ => Err("invalid float literal".to_owned()),
    }
}

/// A note value, plain (`4n`), dotted (`4nd`) or of a triplet (`4t`).
fn ticks(value: u128, suffix: &str) -> Result<Literal, String> {
    let whole_note = u128::from(match suffix {
        "nd" => 6 * TICKS_PER_QUARTER,
        "t" => 8 * TICKS_PER_QUARTER / 3,
        _ => 4 * TICKS_PER_QUARTER,
    });
    if !whole_note.is_multiple_of(value) {
        return Err(format!("`{value}{suffix}` is not a whole number of ticks"));
    }
    Ok(Literal::Int(whole_note / value, None))
}

/// The MIDI number that a name such as `C4`, `Fs4` or `Eb4` stands for.
pub(crate) fn pitch(name: &str) -> Option<i128> {
    let (letter, accidental, octave) = match *name.as_bytes() {
        [letter, octave] => (letter, 0, octave),
        [letter, b's', octave] => (letter, 1, octave),
        [letter, b'b', octave] => (letter, -1, octave),
        _ => return None,
    };
    let step = [9, 11, 0, 2, 4, 5, 7].get(usize::from(letter.checked_sub(b'A')?))?;
    let octave = i128::from(char::from(octave).to_digit(10)?);
    Some(12 * (octave + 1) + step + accidental).filter(|&pitch| pitch <= 127)
}

/// A duration such as `250ms`, or a size such as `4kb`.
fn quantity(digits: &str, unit: &str) -> Result<Literal, String> {
    let too_large = || format!("`{digits}{unit}` is too large");
    let scaled = |scale: u128, base_unit: &str| {
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let numerator =
            integer(&format!("{whole}{fraction}"), 10)?.checked_mul(scale).ok_or_else(too_large)?;
        let denominator = 10u128.checked_pow(fraction.len() as u32);
        let exact = denominator.filter(|&denominator| numerator.is_multiple_of(denominator));
        let inexact = || format!("`{digits}{unit}` is not a whole number of {base_unit}");
        exact.map(|denominator| numerator / denominator).ok_or_else(inexact)
    };
    let duration = |scale| {
        let nanos = scaled(scale, "nanoseconds")?;
        let seconds = u64::try_from(nanos / NANOS_PER_SECOND).map_err(|_| too_large())?;
        Ok(Literal::Duration { seconds, nanos: (nanos % NANOS_PER_SECOND) as u32 })
    };
    let size = |shift: u32| {
        let bytes = u64::try_from(scaled(1 << shift, "bytes")?).map_err(|_| too_large())?;
        Ok(Literal::Int(bytes.into(), Some(IntTy::Usize)))
    };
    match unit {
        "ns" => duration(1),
        "us" => duration(1_000),
        "ms" => duration(1_000_000),
        "s" => duration(NANOS_PER_SECOND),
        "min" => duration(60 * NANOS_PER_SECOND),
        "h" => duration(3600 * NANOS_PER_SECOND),
        "b" => size(0),
        "kb" => size(10),
        "mb" => size(20),
        "gb" => size(30),
        "tb" => size(40),
        _ => Err(format!("invalid suffix `{unit}` for a number")),
    }
}

/// Reads `'x'` or `b'x'`.
pub(super) fn character(token: &str) -> Result<Literal, String> {
    let is_byte = token.starts_with('b');
    let mut values = Vec::new();
    unescape(&token[1 + usize::from(is_byte)..token.len() - 1], Alphabet::of(is_byte), |_, c| {
        values.push(c)
    })?;
    match values[..] {
        [value] if is_byte => Ok(Literal::Int(value.into(), Some(IntTy::U8))),
        [value] => Ok(Literal::Char(value)),
        _ => Err("a character literal holds exactly one character".to_owned()),
    }
}

/// Reads a string or byte string, raw or not.
pub(super) fn string(token: &str) -> Result<Literal, String> {
    if token.starts_with('c') {
        return c_string(token);
    }
    let characters = string_characters(token)?.into_iter().map(|(_, c)| c);
    Ok(match token.starts_with('b') {
        true => Literal::Bytes(characters.map(|c| c as u8).collect()),
        false => Literal::Str(characters.collect()),
    })
}

/// Text is encoded as UTF-8, but `\xHH` is one byte.
fn c_string(token: &str) -> Result<Literal, String> {
    let mut bytes = Vec::new();
    for (at, c) in string_characters(token)? {
        match token[at..].starts_with("\\x") && !token.starts_with("cr") {
            true => bytes.push(c as u8),
            false => bytes.extend(c.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    if bytes.contains(&0) {
        return Err("a C string literal cannot hold a zero byte".to_owned());
    }
    bytes.push(0);
    Ok(Literal::CString(bytes))
}

/// The characters of a string token, each with its offset in the token.
pub(super) fn string_characters(token: &str) -> Result<Vec<(usize, char)>, String> {
    let open = token.find('"').unwrap_or_default() + 1;
    let (prefix, body) = (&token[..open], &token[open..token.rfind('"').unwrap_or(open)]);
    let is_bytes = prefix.starts_with('b');
    let mut characters = Vec::with_capacity(body.len());
    if prefix.contains('r') && (!is_bytes || body.is_ascii()) {
        characters.extend(body.char_indices().map(|(at, c)| (open + at, c)));
    } else {
        let alphabet = match prefix {
            "c\"" => Alphabet::Both,
            _ => Alphabet::of(is_bytes),
        };
        unescape(body, alphabet, |at, c| characters.push((open + at, c)))?;
    }
    Ok(characters)
}

/// What a literal may hold.
#[derive(Clone, Copy, PartialEq)]
enum Alphabet {
    Text,
    Bytes,
    Both,
}

impl Alphabet {
    fn of(is_bytes: bool) -> Self {
        if is_bytes { Self::Bytes } else { Self::Text }
    }
}

fn unescape(
    body: &str,
    alphabet: Alphabet,
    mut emit: impl FnMut(usize, char),
) -> Result<(), String> {
    if alphabet == Alphabet::Bytes && !body.is_ascii() {
        return Err("a byte literal holds only ASCII; write other bytes as `\\xHH`".to_owned());
    }
    let mut rest = body.chars();
    loop {
        let at = body.len() - rest.as_str().len();
        match rest.next() {
            None => return Ok(()),
            Some('\\') if rest.as_str().starts_with('\n') => {
                rest = rest.as_str().trim_ascii_start().chars();
            }
            Some('\\') => {
                let (value, length) = escape(rest.as_str(), alphabet)?;
                rest = rest.as_str()[length..].chars();
                emit(at, value);
            }
            Some(c) => emit(at, c),
        }
    }
}

/// The value and the length of the escape that follows a backslash.
fn escape(text: &str, alphabet: Alphabet) -> Result<(char, usize), String> {
    let hex = |digits: &str| {
        let value = u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'));
        value.and_then(char::from_u32)
    };
    let simple = match text.chars().next().unwrap_or_default() {
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        '0' => '\0',
        c @ ('\\' | '\'' | '"') => c,
        'x' => {
            let value =
                text.get(1..3).and_then(hex).filter(|c| alphabet != Alphabet::Text || c.is_ascii());
            let error = "invalid `\\x` escape: it takes two hex digits, at most `7f` in text";
            return value.map(|c| (c, 3)).ok_or_else(|| error.to_owned());
        }
        'u' if alphabet != Alphabet::Bytes => {
            let digits = text.strip_prefix("u{").and_then(|rest| Some(rest.split_once('}')?.0));
            let value = digits.and_then(|d| Some((hex(&d.replace('_', ""))?, d.len() + 3)));
            return value.ok_or_else(|| "invalid `\\u{..}` escape".to_owned());
        }
        other => return Err(format!("unknown character escape `\\{}`", other.escape_debug())),
    };
    Ok((simple, 1))
}
