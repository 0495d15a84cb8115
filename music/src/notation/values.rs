//! The numbers, durations and pitches of the notation, and the settings of its transforms.

use super::Parsed;
use super::tokens::{Token, Tokens};
use levare_eval::Diagnostic;
use levare_ir::FileId;
use levare_ir::clip::{Block, ClipErrorKind, Length, Pitch};
use rustc_hash::FxHashSet;
use std::num::IntErrorKind;
use std::str::FromStr;

/// The settings of a `quantize`, `groove` or `humanize`, parsed from notation: `"quantize 16n 50"`.
#[derive(Clone, Debug, PartialEq)]
pub struct Transform(pub(super) Settings);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Settings {
    Quantize(Length, i64),
    Groove(Vec<i32>, Length),
    Humanize(f64, f64),
}

impl Transform {
    /// A block with these settings. Opening it checks their ranges.
    pub fn block(&self) -> Block<'_> {
        match self.0 {
            Settings::Quantize(grid, strength) => Block::Quantize(grid, strength),
            Settings::Groove(ref offsets, step) => Block::Groove(offsets, step),
            Settings::Humanize(timing, velocity) => Block::Humanize(timing, velocity),
        }
    }
}

impl FromStr for Transform {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut tokens = Tokens::new(text, FileId::default());
        let keyword = tokens.take();
        match tokens.transform(keyword) {
            Ok(Some(transform)) if tokens.peek().text.is_empty() => Ok(transform),
            Ok(Some(_)) => Err(expected("nothing more", tokens.peek())),
            Ok(None) => Err(expected("`quantize`, `groove` or `humanize`", keyword)),
            Err(error) => Err(error),
        }
        .map_err(|error| error.message)
    }
}

pub(super) fn expected(what: &str, found: Token) -> Box<Diagnostic> {
    let shown: String = found.text.chars().take(40).flat_map(char::escape_debug).collect();
    let name = if shown.is_empty() { "the end".into() } else { format!("`{shown}`") };
    Diagnostic::error(format!("expected {what}, found {name}")).at(found.span).into()
}

/// The pitch that `token` names, where `what` is expected.
pub(super) fn pitch(token: Token, what: &str) -> Parsed<Pitch> {
    Pitch::try_from(normal(token).as_str())
        .map_err(|_| expected(what, token).with_help(ClipErrorKind::NoteName.to_string()).into())
}

/// The token in lower case, with the Unicode minus sign replaced by a hyphen.
fn normal(token: Token) -> String {
    token.text.to_ascii_lowercase().replace('−', "-")
}

fn parse_integer<T>(token: Token, what: &str) -> Parsed<T>
where
    T: FromStr<Err = std::num::ParseIntError>,
{
    normal(token).parse().map_err(|error: T::Err| match error.kind() {
        IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => {
            Diagnostic::error(format!("this number is out of range for {what}"))
                .at(token.span)
                .into()
        }
        _ => expected(what, token),
    })
}

impl Tokens<'_> {
    pub(super) fn integer(&mut self, what: &str) -> Parsed<i64> {
        parse_integer(self.take(), what)
    }

    pub(super) fn decimal(&mut self, what: &str) -> Parsed<f64> {
        let token = self.take();
        normal(token)
            .parse()
            .ok()
            .filter(|_| token.is_numeric())
            .ok_or_else(|| expected(what, token))
    }

    pub(super) fn duration(&mut self) -> Parsed<Length> {
        let token = self.take();
        let text = normal(token);
        let (digits, suffix) = text.split_at(text.find(['n', 't']).unwrap_or(text.len()));
        let length = match (digits.parse().ok().filter(|&nth| nth > 0).map(Length::nth), suffix) {
            (Some(length), "n") => Ok(length),
            (Some(length), "n.") => Ok(length.dotted()),
            (Some(length), "t") => Ok(length.triplet()),
            _ => parse_integer::<i64>(token, "a duration").map(Length::from),
        };
        let help = "a duration is a note value such as `4n`, `8n.` or `8t`, or a number of ticks";
        length.map_err(|error| error.with_help(help).into())
    }

    /// The distinct note values in the rest of the text, except the grids of transforms, which may
    /// fall between ticks.
    pub(super) fn note_values(mut self) -> FxHashSet<Length> {
        let mut lengths = FxHashSet::default();
        while !self.peek().text.is_empty() {
            if self.take_if("quantize") || self.take_if("per") {
                self.take();
            } else if self.peek().is_numeric() && self.peek().text.contains(['n', 't', 'N', 'T']) {
                lengths.extend(self.duration().ok());
            } else {
                self.take();
            }
        }
        lengths
    }

    /// The two numbers of a time signature, such as `3/4`.
    pub(super) fn meter(&mut self) -> Parsed<(i64, i64)> {
        let token = self.take();
        let (beats, note_value) = token.text.split_once('/').unwrap_or_default();
        let numbers = beats.parse().ok().zip(note_value.parse().ok());
        numbers.ok_or_else(|| expected("a time signature such as `3/4`", token))
    }

    pub(super) fn duration_or_quarter(&mut self) -> Parsed<Length> {
        self.optional(Length::QUARTER, Self::duration)
    }

    /// The transform that `keyword` starts, if it starts one.
    pub(super) fn transform(&mut self, keyword: Token) -> Parsed<Option<Transform>> {
        let settings = match keyword.text.to_ascii_lowercase().as_str() {
            "quantize" => Settings::Quantize(
                self.duration()?,
                self.optional(100, |it| it.integer("a strength in percent"))?,
            ),
            "groove" => {
                let mut offsets = Vec::new();
                while offsets.is_empty() || self.peek().is_numeric() {
                    offsets.push(parse_integer(self.take(), "an offset in ticks")?);
                }
                let step = if self.take_if("per") { self.duration()? } else { Length::QUARTER };
                Settings::Groove(offsets, step)
            }
            "humanize" => Settings::Humanize(
                self.decimal("a share of a beat")?,
                self.optional(0.0, |it| it.decimal("a share of the full velocity"))?,
            ),
            _ => return Ok(None),
        };
        Ok(Some(Transform(settings)))
    }

    fn optional<T>(&mut self, default: T, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.peek().is_numeric() { parse(self) } else { Ok(default) }
    }
}
