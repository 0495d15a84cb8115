//! The `.clip` notation. Each phrase is one call of the clip builder, which checks ranges and
//! nesting, so the parser has no recursion and no tree.

mod tokens;
mod values;

pub use values::Transform;

use super::tempo::MICROS_PER_MINUTE;
use levare_eval::Diagnostic;
use levare_ir::clip::{Block, Clip, ClipErrorKind};
use levare_ir::{FileId, Span};
use tokens::{Token, Tokens};
use values::{Settings, expected, pitch};

/// The most ticks that a quarter note can have.
const MAX_RESOLUTION: u32 = 32_767;

type Parsed<T = ()> = Result<T, Box<Diagnostic>>;

/// Builds the clip that `text` writes down. Its errors, now or when compiled, have spans in `file`.
///
/// ```
/// use levare::ir::FileId;
/// use levare::music::formats::parse_clip;
///
/// assert!(parse_clip("loop 2 { F♯4 8n [C4 E4] }", FileId::default()).is_ok());
/// let error = parse_clip("C4 H4", FileId::default()).unwrap_err();
/// assert_eq!(error.message, "expected a note or a keyword, found `H4`");
/// ```
pub fn parse_clip(text: &str, file: FileId) -> Result<Clip, Box<Diagnostic>> {
    if u32::try_from(text.len()).is_err() {
        return Err(Diagnostic::error("a clip's text must be shorter than 4 GiB").into());
    }
    let mut parser = Parser { tokens: Tokens::new(text, file), clip: Clip::new() };
    while !parser.tokens.peek().text.is_empty() {
        parser.phrase().map_err(|error| parser.advise(*error, text, file))?;
    }
    parser.clip.check().map_err(Diagnostic::from)?;
    Ok(parser.clip)
}

/// Whether `text` starts with a note, a chord or a keyword of the notation, whatever follows.
#[doc(hidden)]
pub fn starts_like_clip(text: &str) -> bool {
    let mut parser = Parser { tokens: Tokens::new(text, FileId::default()), clip: Clip::new() };
    let first = parser.tokens.peek();
    let is_known = match parser.phrase() {
        Ok(()) => true,
        Err(error) => error.span != Some(first.span) || parser.clip.mistake().is_some(),
    };
    is_known && !matches!(first.text, "" | "}" | "(" | "~")
}

struct Parser<'a> {
    tokens: Tokens<'a>,
    clip: Clip,
}

impl Parser<'_> {
    /// If `error` is of a length that is no whole number of ticks, names a resolution that suits
    /// every length in `text`.
    fn advise(&self, error: Diagnostic, text: &str, file: FileId) -> Box<Diagnostic> {
        let Some(ClipErrorKind::FractionalLength { ticks_per_quarter: present }) =
            self.clip.mistake().map(|mistake| mistake.kind)
        else {
            return error.into();
        };
        let lengths = Tokens::new(text, file).note_values();
        let suits = |&ticks: &u32| lengths.iter().all(|length| length.ticks(ticks).is_ok());
        let multiples = (present..=MAX_RESOLUTION).step_by(present as usize);
        let help = match multiples.chain(1..=MAX_RESOLUTION).find(suits) {
            Some(ticks) => format!(
                "start the clip with `ppq {ticks}`, and scale whatever is given in ticks to match"
            ),
            None => {
                "no `ppq` suits all the lengths of this clip: give this one in ticks".to_owned()
            }
        };
        error.with_help(help).into()
    }

    fn phrase(&mut self) -> Parsed {
        let first = self.tokens.take();
        if let Some(transform) = self.tokens.transform(first)? {
            return self.begin(first, transform.block());
        }
        match first.text.to_ascii_lowercase().as_str() {
            "[" => self.chord(first),
            "(" => self.modifiers(),
            "~" => self.call(first, Clip::tie),
            "}" => self.call(first, Clip::end),
            "rest" => {
                let length = self.tokens.duration_or_quarter()?;
                self.call(first, |clip| clip.rest(length))
            }
            "tempo" => self.tempo(first),
            "meter" | "metre" => {
                let (beats, note_value) = self.tokens.meter()?;
                self.call(first, |clip| clip.meter(beats, note_value))
            }
            "channel" => self.with_integer(first, "a channel", Clip::channel),
            "program" => self.with_integer(first, "a program", Clip::program),
            "bend" => self.with_integer(first, "a bend", Clip::bend),
            "ppq" => self.with_integer(first, "ticks a quarter", Clip::set_ticks_per_quarter),
            "cc" => {
                let controller = self.tokens.integer("a controller")?;
                self.with_integer(first, "a value", |clip, value| clip.control(controller, value))
            }
            "loop" => {
                let count = self.tokens.integer("a count")?;
                self.begin(first, Block::Loop(count))
            }
            "transpose" => {
                let semitones = self.tokens.integer("a number of semitones")?;
                self.begin(first, Block::Transpose(semitones))
            }
            "stack" => self.begin(first, Block::Stack),
            "branch" => self.begin(first, Block::Branch),
            _ => {
                let pitch = pitch(first, "a note or a keyword")?;
                let length = self.tokens.duration_or_quarter()?;
                self.call(first, |clip| clip.note(pitch, length))
            }
        }
    }

    fn chord(&mut self, bracket: Token) -> Parsed {
        let mut pitches = Vec::new();
        while !self.tokens.take_if("]") {
            let pitch = pitch(self.tokens.take(), "a note or `]`");
            pitches.push(pitch.map_err(|it| it.with_label(bracket.span, "the chord starts here"))?);
            if pitches.len() > Clip::MAX_CHORD {
                let error = Diagnostic::error(ClipErrorKind::ChordTooLarge.to_string());
                return Err(error.at(bracket.span).into());
            }
            self.tokens.take_if(",");
        }
        let length = self.tokens.duration_or_quarter()?;
        self.call(bracket, |clip| clip.chord(pitches, length))
    }

    fn tempo(&mut self, keyword: Token) -> Parsed {
        let bpm = self.tokens.decimal("beats a minute")?;
        let per_minute = f64::from(MICROS_PER_MINUTE);
        self.call(keyword, |clip| match bpm.fract() {
            // Round an out-of-range tempo further out of range, so that the builder rejects it.
            _ if bpm < 1.0 => clip.tempo(bpm.floor() as i64),
            _ if bpm > per_minute => clip.tempo(bpm.ceil() as i64),
            0.0 => clip.tempo(bpm as i64),
            _ => clip.tempo_micros((per_minute / bpm).round() as i64),
        })
    }

    fn modifiers(&mut self) -> Parsed {
        loop {
            self.modifier()?;
            match self.tokens.take() {
                Token { text: ",", .. } => {}
                Token { text: ")", .. } => return Ok(()),
                other => return Err(expected("`,` or `)`", other)),
            }
        }
    }

    fn modifier(&mut self) -> Parsed {
        let first = self.tokens.take();
        if let Some(Transform(settings)) = self.tokens.transform(first)? {
            return self.call(first, |clip| match settings {
                Settings::Quantize(grid, strength) => clip.quantized(grid, strength),
                Settings::Groove(offsets, step) => clip.grooved(&offsets, step),
                Settings::Humanize(timing, velocity) => clip.humanized(timing, velocity),
            });
        }
        match first.text.to_ascii_lowercase().as_str() {
            "vel" | "velocity" => self.with_integer(first, "a velocity", Clip::velocity),
            "staccato" => self.call(first, Clip::staccato),
            "legato" => self.call(first, Clip::legato),
            "accent" => self.call(first, Clip::accent),
            "marcato" => self.call(first, Clip::marcato),
            "sounding" => {
                let length = self.tokens.duration()?;
                self.call(first, |clip| clip.sounding(length))
            }
            _ => Err(Box::new(expected("a modifier", first).with_help(
                "the modifiers are vel, staccato, legato, accent, marcato, sounding, quantize, \
                 groove and humanize",
            ))),
        }
    }

    fn begin(&mut self, keyword: Token, block: Block) -> Parsed {
        match self.tokens.take() {
            Token { text: "{", .. } => self.call(keyword, |clip| clip.begin(block)),
            other => Err(expected("`{`", other)),
        }
    }

    fn with_integer(
        &mut self,
        first: Token,
        what: &str,
        write: impl FnOnce(&mut Clip, i64) -> &mut Clip,
    ) -> Parsed {
        let value = self.tokens.integer(what)?;
        self.call(first, |clip| write(clip, value))
    }

    /// Calls the clip builder for one phrase, whose span runs from `first` to the last token taken.
    fn call(&mut self, first: Token, write: impl FnOnce(&mut Clip) -> &mut Clip) -> Parsed {
        let mistake = write(self.clip.at(Span::to(first.span, self.tokens.last))).mistake();
        mistake.map_or(Ok(()), |mistake| Err(Box::new(mistake.into())))
    }
}
