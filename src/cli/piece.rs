//! Turns the file that `render` or `play` names into music for a player.

use super::args::music::PieceArgs;
use super::input::{self, Input};
use super::session::{Request, Session};
use super::{Outcome, Stop};
use levare::Diagnostic;
use levare::music::formats::{Import, ImportError, Timing, Transform};
use levare::music::{Clip, CompileOptions, CompiledClip, Computed};
use levare::music::{PlayError, Player, When, formats};
use std::path::Path;

/// Music that is ready to play.
pub(super) enum Piece {
    Written(Box<CompiledClip>),
    Computed(Box<Computed>),
}

impl Piece {
    pub(super) fn timing(&self) -> Timing {
        match self {
            Self::Written(clip) => Timing::of(clip),
            Self::Computed(_) => Timing::default(),
        }
    }

    pub(super) fn start(self, player: &mut Player) -> Result<(), PlayError> {
        match self {
            Self::Written(clip) => player.load(&*clip),
            Self::Computed(program) => player.load(*program),
        }
    }

    /// Swaps the piece in at the next bar, and returns that tick.
    pub(super) fn take_over(self, player: &mut Player) -> Result<u64, PlayError> {
        match self {
            Self::Written(clip) => player.swap(&*clip, When::NextBar),
            Self::Computed(program) => player.swap(*program, When::NextBar),
        }
    }
}

/// Reports whatever would keep the score that was read from `path` from playing.
pub(super) fn check(session: &mut Session, path: &Path, input: Input) -> Outcome {
    PieceArgs { file: path.into(), ..PieceArgs::default() }.compile(session, input).map(drop)
}

impl PieceArgs {
    pub(super) fn load(&self, session: &mut Session) -> Outcome<Piece> {
        let input = session.read_music(&self.file)?;
        self.compile(session, input)
    }

    fn compile(&self, session: &mut Session, input: Input) -> Outcome<Piece> {
        let clip = match input {
            Input::Clip(file) => formats::parse_clip(session.text(file), file).map_err(|it| *it)?,
            Input::Sbc(bytes) => self.import(session, formats::read_sbc(&bytes))?,
            Input::Midi(bytes) => self.import(session, formats::read_midi(&bytes))?,
            program => return Ok(Piece::Computed(self.program(session, program)?.into())),
        };
        if self.entry.is_some() {
            return Err(Stop::Usage("`--entry` applies only to a program".into()));
        }
        let clip = self.transformed(clip)?;
        let options = CompileOptions::default().seed(self.seed).unroll(self.unroll);
        Ok(Piece::Written(CompiledClip::new(&clip, options).map_err(Diagnostic::from)?.into()))
    }

    fn import(&self, session: &Session, read: Result<Import, ImportError>) -> Outcome<Clip> {
        let name = input::name(&self.file);
        let Import { clip, omissions, .. } =
            read.map_err(|error| Diagnostic::error(format!("cannot import `{name}`: {error}")))?;
        if !omissions.is_empty() {
            let mut warning = Diagnostic::warning(format!("parts of `{name}` were left out"));
            warning.notes = omissions.iter().map(ToString::to_string).collect();
            session.report(&[warning]);
        }
        Ok(clip)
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

    /// Wraps the clip in one block for each transform option.
    fn transformed(&self, clip: Clip) -> Outcome<Clip> {
        self.transforms().try_fold(clip, |inner, (option, transform)| {
            let mut clip = Clip::new();
            clip.set_ticks_per_quarter(inner.ticks_per_quarter());
            clip.set_initial_tempo(inner.initial_tempo());
            let checked = clip.begin(transform.block()).end().check();
            checked.map_err(|error| Stop::Usage(format!("in `{option}`, {}", error.kind)))?;
            clip.clear().begin(transform.block()).append(&inner).end();
            Ok(clip)
        })
    }
}
