//! `levare render`

use super::args::music::{Format, RenderArgs};
use super::output::{self, Content};
use super::piece::Piece;
use super::progress::{self, BackgroundSpinner, with_commas};
use super::session::Session;
use super::temp_file::TempFile;
use super::{Outcome, Stop, input};
use clap::ValueEnum;
use levare::Diagnostic;
use levare::music::formats::{Export, ExportError, MidiWriter, SbcWriter, SvgWriter};
use levare::music::formats::{TextWriter, WavWriter};
use levare::music::{Player, Progress};
use std::io::{self, BufWriter, IsTerminal, Seek, Write};
use std::path::Path;

const RING_SLOTS: usize = 4096;

/// Without `--until`, a program that plays more events is taken to be endless.
const MAX_COMPUTED_EVENTS: u64 = 2_000_000;

/// Without `--until`, a score that plays more events is not written to a file: its lines would fill
/// a disk. A stream takes any number, since its reader can stop.
const MAX_FILED_EVENTS: u64 = 1_000_000_000;

impl Format {
    fn by_extension(path: &Path) -> Option<Self> {
        Self::from_str(path.extension()?.to_str()?, true).ok()
    }

    fn content(self) -> Content {
        match self {
            Self::Events | Self::Svg => Content::Text,
            Self::Midi | Self::Sbc | Self::Wav => Content::Binary,
        }
    }
}

pub(super) fn render(session: &mut Session, args: &RenderArgs) -> Outcome {
    let path = args.output.as_deref().filter(|path| !input::is_standard(path));
    let format = args.format.or_else(|| Format::by_extension(path?)).unwrap_or(Format::Events);
    if args.lossy && format != Format::Sbc {
        return Err(Stop::Usage("`--lossy` applies only to `--format sbc`".into()));
    }
    let piece = args.piece.load(session)?;
    let job = Job { session, args, format, path };
    job.refuse_huge(&piece)?;
    let mut outcome = Ok(());
    let delivered = session.deliver(path, format.content(), |out| {
        outcome = job.write(piece, out);
        outcome.as_ref().map_or_else(|_| Err(io::ErrorKind::Other.into()), |()| Ok(()))
    });
    outcome.and(delivered)
}

struct Job<'a> {
    session: &'a Session,
    args: &'a RenderArgs,
    format: Format,
    /// Absent for standard output.
    path: Option<&'a Path>,
}

impl Job<'_> {
    fn refuse_huge(&self, piece: &Piece) -> Outcome {
        let Piece::Written(clip) = piece else { return Ok(()) };
        let is_filed = self.path.is_some_and(|path| !output::is_stream(path));
        if is_filed && self.args.piece.until.is_none() && clip.event_count() > MAX_FILED_EVENTS {
            let cause = format!("it has more than {MAX_FILED_EVENTS} events");
            return Err(self.refuse(ExportError::TooLong(cause)));
        }
        Ok(())
    }

    fn write(&self, piece: Piece, out: &mut dyn Write) -> Outcome {
        let timing = piece.timing();
        match self.format {
            Format::Events => self.export(piece, TextWriter::new(out)),
            Format::Midi => {
                self.export(piece, MidiWriter::new(out, timing).map_err(|it| self.refuse(it))?)
            }
            Format::Sbc if self.args.lossy => {
                let mut losses = Vec::new();
                self.export(piece, SbcWriter::new(out, timing).lossy(&mut losses))?;
                let warn = |loss| Diagnostic::warning(format!("the image has no {loss}"));
                self.session.report(&losses.iter().map(warn).collect::<Vec<_>>());
                Ok(())
            }
            Format::Sbc => self.export(piece, SbcWriter::new(out, timing)),
            Format::Svg => self.export(piece, SvgWriter::new(out, timing)),
            Format::Wav => {
                // The header is written last, and a pipe cannot go back for that.
                let failed = |error| Stop::writing("a temporary file", &error);
                let temporary = TempFile::anonymous().map_err(failed)?;
                let mut spool = &temporary.file;
                self.export(piece, WavWriter::new(BufWriter::new(spool), timing))?;
                spool.rewind().map_err(failed)?;
                io::copy(&mut spool, out).map(drop).map_err(|error| self.refuse(error.into()))
            }
        }
    }

    fn export(&self, piece: Piece, mut export: impl Export) -> Outcome {
        // A program shows its own progress, in steps.
        let is_computed = matches!(piece, Piece::Computed(_));
        let length = self.with_progress(!is_computed, || self.play(piece, &mut export))?;
        self.with_progress(true, || export.finish(length)).map_err(|error| self.refuse(error))
    }

    /// Plays the piece into `export`, one ring buffer at a time, and returns its length.
    fn play(&self, piece: Piece, export: &mut impl Export) -> Outcome<u64> {
        let (mut player, mut consumer) = Player::new(RING_SLOTS);
        let fail = |error| self.session.fail_to_play(&error);
        piece.start(&mut player).map_err(fail)?;
        let (until, mut events, mut steps) = (self.args.piece.until.unwrap_or(u64::MAX), 0, 0);
        loop {
            let (tick, progress) = (player.tick(), player.advance(until));
            for event in consumer.drain() {
                if event.tick >= until {
                    return Ok(until);
                }
                export.push(&event).map_err(|error| self.refuse(error))?;
                events += 1;
            }
            match progress.map_err(fail)? {
                Progress::Finished | Progress::Reached => {
                    return Ok(player.end().map_or(until, |end| end.min(until)));
                }
                Progress::RingFull | Progress::Busy => {}
            }
            if let Some(evaluator) = player.evaluator().filter(|_| until == u64::MAX) {
                // `steps` covers only the latest call of `advance`.
                steps += evaluator.steps();
                // The player itself stops a program whose clock stands still, and says where.
                if player.tick() > tick {
                    self.refuse_endless(events, steps)?;
                }
            }
        }
    }

    /// Stops a program that has used a constant's step budget, or has played more events than any
    /// finite piece would.
    fn refuse_endless(&self, events: u64, steps: u64) -> Outcome {
        let spent = match self.session.shared.options().limits.steps {
            Some(limit) if steps > limit => format!("{} steps", with_commas(limit)),
            _ if events > MAX_COMPUTED_EVENTS => {
                format!("{} events", with_commas(MAX_COMPUTED_EVENTS))
            }
            _ => return Ok(()),
        };
        let error = Diagnostic::error(format!("the music has not ended after {spent}"));
        Err(error.with_help("endless music needs `--until TICK`, as does a very long piece").into())
    }

    /// Shows a spinner if `work` takes long, and nothing else is writing to the terminal.
    fn with_progress<T>(&self, is_wanted: bool, work: impl FnOnce() -> T) -> T {
        let is_printing = self.path.is_none() && io::stdout().is_terminal();
        let is_shown = is_wanted && !is_printing && progress::is_supported();
        let _spinner = is_shown.then(|| BackgroundSpinner::start("rendering"));
        work()
    }

    fn refuse(&self, error: ExportError) -> Stop {
        let diagnostic = Diagnostic::error(error.to_string());
        match (error, self.path) {
            (ExportError::Io(error), None) => Stop::writing_output(error),
            (ExportError::Io(error), Some(path)) => {
                Stop::writing(&format!("`{}`", path.display()), &error)
            }
            (ExportError::TooLong(_), _) => {
                diagnostic.with_help("render only the start of it with `--until TICK`").into()
            }
            (ExportError::Inexpressible(_), _) if self.format == Format::Sbc => {
                diagnostic.with_help("`--lossy` drops what an image cannot express").into()
            }
            _ => diagnostic.into(),
        }
    }
}
