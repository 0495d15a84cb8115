//! Turns the file that `render` or `play` names into music for a player.

use super::args::music::PieceArgs;
use super::input::{self, Input};
use super::session::{Request, Session};
use super::{Outcome, Stop};
use levare::Diagnostic;
use levare::music::formats::{self, Import, ImportError, Omission};
use levare::music::formats::{Song, SoundFont, Timing, Transform};
use levare::music::{Clip, ClipError, CompileOptions, CompiledClip, Computed};
use levare::music::{PlayError, Player, When};
use std::path::Path;

/// Music that is ready to play.
pub(super) struct Piece {
    pub(super) music: Music,
    /// A MIDI file with all its messages. Its `music` has only those that events can express.
    pub(super) song: Option<Song>,
}

pub(super) enum Music {
    Written(Box<CompiledClip>),
    Computed(Box<Computed>),
}

/// How much of a MIDI file the result should hold. The user is warned of what it then lacks.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Destination {
    /// It is meant to hold everything, and holds only events.
    Events,
    /// One instrument, on which ports cannot be kept apart.
    Instrument,
    /// It holds all that it is meant to.
    Other,
}

impl Music {
    pub(super) fn timing(&self) -> Timing {
        match self {
            Self::Written(clip) => Timing::of(clip),
            Self::Computed(_) => Timing::default(),
        }
    }

    /// Starts the music at `tick`, in a player that has had none.
    pub(super) fn start(self, player: &mut Player, tick: u64) -> Result<(), PlayError> {
        let music: levare::music::Music = match self {
            Self::Written(ref clip) => (&**clip).into(),
            Self::Computed(program) => (*program).into(),
        };
        let Some(before) = tick.checked_sub(1) else { return player.load(music) };
        player.advance(before)?;
        player.swap(music, When::Now).map(drop)
    }
}

/// Reports whatever would keep the score that was read from `path` from playing.
pub(super) fn check(session: &mut Session, path: &Path, input: Input) -> Outcome {
    let args = PieceArgs { file: path.into(), ..PieceArgs::default() };
    args.compile(session, input, Destination::Other).map(drop)
}

pub(super) fn read_soundfont(session: &mut Session, path: &Path) -> Outcome<SoundFont> {
    let failed = |cause: &dyn std::fmt::Display| {
        Diagnostic::error(format!("cannot read the SoundFont `{}`: {cause}", path.display()))
    };
    session.inputs.insert(path.to_owned());
    if !path.metadata().map_err(|error| failed(&error))?.is_file() {
        return Err(failed(&"it is not a regular file").into());
    }
    let bytes = std::fs::read(path).map_err(|error| failed(&error))?;
    Ok(SoundFont::read(&bytes).map_err(|error| failed(&error))?)
}

impl PieceArgs {
    pub(super) fn load(&self, session: &mut Session, to: Destination) -> Outcome<Piece> {
        let input = session.read_music(&self.file)?;
        self.compile(session, input, to)
    }

    fn compile(&self, session: &mut Session, input: Input, to: Destination) -> Outcome<Piece> {
        let (clip, song) = match input {
            Input::Clip(file) => {
                let clip = formats::parse_clip(session.text(file), file).map_err(|it| *it)?;
                (self.transformed(clip)?, None)
            }
            Input::Sbc(bytes) => {
                let Import { clip, omissions, .. } = self.imported(formats::read_sbc(&bytes))?;
                self.warn(session, "parts of `{}` were left out", &omissions);
                (self.transformed(clip)?, None)
            }
            Input::Midi(bytes) => self.song(session, &bytes, to)?,
            program => {
                let music = Music::Computed(self.program(session, program)?.into());
                return Ok(Piece { music, song: None });
            }
        };
        if self.entry.is_some() {
            return Err(Stop::Usage("`--entry` applies only to a program".into()));
        }
        let options = CompileOptions::default().seed(self.seed).unroll(self.unroll);
        let compiled = CompiledClip::new(&clip, options).map_err(Diagnostic::from)?;
        if !self.unroll {
            session.report(&formats::clip_warnings(&clip));
        }
        Ok(Piece { music: Music::Written(compiled.into()), song })
    }

    /// Reads and transforms a MIDI file.
    fn song(
        &self,
        session: &Session,
        bytes: &[u8],
        to: Destination,
    ) -> Outcome<(Clip, Option<Song>)> {
        let mut song = self.imported(Song::read(bytes))?;
        self.check_transforms(song.timing().ticks_per_quarter)?;
        let blocks: Vec<_> = self.transforms().map(|(_, transform)| transform.block()).collect();
        let collapsed = match blocks[..] {
            [] => 0,
            _ => song.transform(&blocks, self.seed).map_err(Diagnostic::from)?,
        };
        let Import { clip, omissions, .. } = song.to_clip();
        match to {
            Destination::Events => self.warn(session, "parts of `{}` were left out", &omissions),
            _ => self.warn(session, "`{}` has irregularities", song.irregularities()),
        }
        if to != Destination::Other && song.shares_channels_between_ports() {
            let message = "parts collide: they use the same channel on different ports";
            let help = "`render` to MIDI or WAV, and `play --audio`, keep ports apart";
            session.report(&[Diagnostic::warning(message).with_help(help)]);
        }
        if collapsed > 0 {
            let message = "notes of one pitch have come to the same tick, and sound as one";
            let note = format!("notes that start with another: {collapsed}");
            session.report(&[Diagnostic::warning(message).with_note(note)]);
        }
        Ok((clip, Some(song)))
    }

    fn imported<T>(&self, read: Result<T, ImportError>) -> Outcome<T> {
        let name = input::name(&self.file);
        Ok(read.map_err(|error| Diagnostic::error(format!("cannot import `{name}`: {error}")))?)
    }

    /// Lists `omissions`, if there are any, under a heading in which `{}` stands for the file.
    fn warn(&self, session: &Session, heading: &str, omissions: &[Omission]) {
        if !omissions.is_empty() {
            let mut warning = Diagnostic::warning(heading.replace("{}", &input::name(&self.file)));
            warning.notes = omissions.iter().map(ToString::to_string).collect();
            session.report(&[warning]);
        }
    }

    fn program(&self, session: &mut Session, input: Input) -> Outcome<Computed> {
        let of_clips = self.transforms().map(|(option, _)| option);
        if let Some(option) = of_clips.chain(self.unroll.then_some("--unroll")).next() {
            return Err(Stop::Usage(format!(
                "`{option}` applies to a clip, an SBC image or a MIDI file, not to a program"
            )));
        }
        session.clip_seed = self.seed;
        let entry = self.entry.as_deref().unwrap_or("main");
        let program = session.compile(&self.file, input, Request::Entry(entry))?;
        let func = program.entry.ok_or_else(|| {
            Diagnostic::error(format!("`{}` has no function `{entry}`", input::name(&self.file)))
                .with_help("name the function to play with `--entry`")
        })?;
        let mut evaluator = program.evaluator;
        let prepared = evaluator.prepare(func);
        session.conclude(&mut evaluator, prepared)?;
        Computed::new(evaluator, func, &[]).map_err(|error| session.fail(&error))
    }

    fn transforms(&self) -> impl Iterator<Item = (&'static str, &Transform)> {
        [("--quantize", &self.quantize), ("--groove", &self.groove), ("--humanize", &self.humanize)]
            .into_iter()
            .filter_map(|(option, transform)| Some((option, transform.as_ref()?)))
    }

    fn check_transforms(&self, ticks_per_quarter: u32) -> Outcome {
        self.transforms().try_for_each(|(option, transform)| {
            let mut clip = Clip::new();
            let checked = clip.set_ticks_per_quarter(ticks_per_quarter).begin(transform.block());
            let refuse = |error: ClipError| Stop::Usage(format!("in `{option}`, {}", error.kind));
            checked.end().check().map_err(refuse)
        })
    }

    /// Wraps the clip in one block for each transform option.
    fn transformed(&self, clip: Clip) -> Outcome<Clip> {
        self.check_transforms(clip.ticks_per_quarter())?;
        Ok(self.transforms().fold(clip, |inner, (_, transform)| {
            let mut clip = Clip::new();
            clip.set_ticks_per_quarter(inner.ticks_per_quarter());
            clip.set_initial_tempo(inner.initial_tempo());
            clip.begin(transform.block()).append(&inner).end();
            clip
        }))
    }
}
