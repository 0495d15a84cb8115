//! Decodes the bytes of a source file.

/// How a file spells its characters.
#[derive(Clone, Copy, Debug)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
    Utf32(fn([u8; 4]) -> u32),
}

/// Why some bytes are not text.
#[derive(Debug, PartialEq)]
pub(super) enum Undecodable {
    /// They are data of some other kind.
    Binary,
    /// They are invalid after the text `before`.
    Invalid { before: String, flaw: Flaw },
}

/// What was found instead of a character.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Flaw {
    /// A byte that is not UTF-8, as in a legacy code page. Which page it is cannot be known.
    Utf8(u8),
    Utf16,
    Utf32,
}

impl Encoding {
    /// Detects the encoding from the byte-order mark or, without one, from the zero bytes around
    /// the first character. That character is ASCII in every language that Levare reads.
    fn of(bytes: &[u8]) -> Self {
        match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [1..0x80, 0, 0, 0, ..] => Self::Utf32(u32::from_le_bytes),
            [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..0x80, ..] => Self::Utf32(u32::from_be_bytes),
            [0xFF, 0xFE, ..] | [1..0x80, 0, ..] => Self::Utf16(u16::from_le_bytes),
            [0xFE, 0xFF, ..] | [0, 1..0x80, ..] => Self::Utf16(u16::from_be_bytes),
            _ => Self::Utf8,
        }
    }
}

/// The text of a file, with its byte-order mark if it has one.
pub(super) fn decode(bytes: Vec<u8>) -> Result<String, Undecodable> {
    match Encoding::of(&bytes) {
        Encoding::Utf8 => String::from_utf8(bytes).map_err(|error| {
            let (valid, rest) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
            if error.as_bytes().contains(&0) {
                return Undecodable::Binary;
            }
            let before = String::from_utf8_lossy(valid).into_owned();
            Undecodable::Invalid { before, flaw: Flaw::Utf8(rest[0]) }
        }),
        Encoding::Utf16(unit) => {
            let (units, rest) = bytes.as_chunks();
            let characters = char::decode_utf16(units.iter().copied().map(unit));
            collect(characters.map(Result::ok), rest, Flaw::Utf16)
        }
        Encoding::Utf32(unit) => {
            let (units, rest) = bytes.as_chunks();
            collect(units.iter().copied().map(unit).map(char::from_u32), rest, Flaw::Utf32)
        }
    }
}

/// `rest` is what the file has after its last whole code unit.
fn collect(
    characters: impl Iterator<Item = Option<char>>,
    rest: &[u8],
    flaw: Flaw,
) -> Result<String, Undecodable> {
    let mut text = String::new();
    for character in characters.chain(rest.first().map(|_| None)) {
        match character {
            Some(character) => text.push(character),
            None => return Err(Undecodable::Invalid { before: text, flaw }),
        }
    }
    Ok(text)
}

/// Drops the byte-order mark, and makes every line end in `\n`.
pub(super) fn normalize(mut text: String) -> String {
    // There may be several marks, if a tool took the first for text and added its own.
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}
