//! Turns the file that `render` or `play` names into music for a player.

use crate::cli::input::{self, Input};
use crate::cli::session::{Goal, Session};
use crate::cli::{Outcome, Stop};
use clap::Args;
use levare::Diagnostic;
use levare::music::formats::{Import, ImportError, Timing, Transform};
use levare::music::{Clip, CompileOptions, CompiledClip, Computed};
use levare::music::{PlayError, Player, When, formats};
use std::path::{Path, PathBuf};

#[derive(Args, Default)]
pub(in crate::cli) struct PieceArgs {
    /// A clip (.clip), an SBC image (.sbc), a MIDI file (.mid), or a program (.lev, .lir, .lbc);
    /// `-` is standard input
    pub(in crate::cli) file: PathBuf,
    /// End the piece at this tick, before any event there
    #[arg(long, value_name = "TICK")]
    pub(in crate::cli) until: Option<u64>,
    /// The seed for humanizing
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u32,
    /// Write loops out, so that each pass is transformed by itself
    #[arg(long)]
    unroll: bool,
    /// Pull notes to a grid, with a strength in percent: `16n` or `16n,50`
    #[arg(long, value_name = "GRID[,STRENGTH]", value_parser = |text: &str| transform("quantize", text))]
    quantize: Option<Transform>,
    /// Shift notes by ticks, one offset for each step: `0,16` or `0,16,per,8n`
    #[arg(long, value_name = "OFFSETS[,per,STEP]", allow_hyphen_values = true, value_parser = |text: &str| transform("groove", text))]
    groove: Option<Transform>,
    /// Vary notes by up to a share of a beat, and of the full velocity: `0.1,0.05`
    #[arg(long, value_name = "TIMING[,VELOCITY]", value_parser = |text: &str| transform("humanize", text))]
    humanize: Option<Transform>,
    /// The function of a program to play [default: main]
    #[arg(long, value_name = "NAME")]
    entry: Option<String>,
}

/// Commas stand for spaces, which spares the shell's quotes.
fn transform(keyword: &str, settings: &str) -> Result<Transform, String> {
    format!("{keyword} {}", settings.replace(',', " ")).parse()
}

/// Music that is ready to play.
pub(in crate::cli) enum Piece {
    Written(Box<CompiledClip>),
    Computed(Box<Computed>),
}

impl Piece {
    pub(in crate::cli) fn timing(&self) -> Timing {
        match self {
            Self::Written(clip) => Timing::of(clip),
            Self::Computed(_) => Timing::default(),
        }
    }

    pub(in crate::cli) fn start(self, player: &mut Player) -> Result<(), PlayError> {
        match self {
            Self::Written(clip) => player.load(&*clip),
            Self::Computed(program) => player.load(*program),
        }
    }

    /// Tells at which tick the piece takes over.
    pub(in crate::cli) fn take_over(self, player: &mut Player) -> Result<u64, PlayError> {
        match self {
            Self::Written(clip) => player.swap(&*clip, When::NextBar),
            Self::Computed(program) => player.swap(*program, When::NextBar),
        }
    }
}

impl Session {
    pub(in crate::cli) fn fail_to_play(&self, error: &PlayError) -> Stop {
        match error {
            PlayError::Evaluation(error) => self.fail(error),
            _ => Diagnostic::error(error.to_string()).into(),
        }
    }
}

/// Reports whatever would keep the score that was read from `path` from playing.
pub(in crate::cli) fn check(session: &mut Session, path: &Path, input: Input) -> Outcome {
    PieceArgs { file: path.into(), ..PieceArgs::default() }.compile(session, input).map(drop)
}

impl PieceArgs {
    pub(in crate::cli) fn load(&self, session: &mut Session) -> Outcome<Piece> {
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
        let program = session.compile(&self.file, input, Goal::Entry(entry))?;
        let func = program.entry.ok_or_else(|| {
            Diagnostic::error(format!("`{}` has no function `{entry}`", input::name(&self.file)))
                .with_help("name the function to play with `--entry`")
        })?;
        Computed::new(program.evaluator, func, &[]).map_err(|error| session.fail(&error))
    }

    fn transforms(&self) -> impl Iterator<Item = (&'static str, &Transform)> {
        [("--quantize", &self.quantize), ("--groove", &self.groove), ("--humanize", &self.humanize)]
            .into_iter()
            .filter_map(|(option, transform)| Some((option, transform.as_ref()?)))
    }

    /// Puts the clip in a block for each transform that was asked for.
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
