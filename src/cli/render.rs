//! `levare render`

use super::args::music::{Format, RenderArgs};
use super::output::{self, Content};
use super::piece::{self, Destination, Music, Piece};
use super::progress::{self, BackgroundSpinner, with_commas};
use super::session::Session;
use super::temp_file::TempFile;
use super::{Outcome, Stop, input};
use clap::ValueEnum;
use levare::Diagnostic;
use levare::music::formats::{Export, ExportError, MidiWriter, SbcWriter, SvgWriter};
use levare::music::formats::{Song, SoundFont, TextWriter, Until, WavWriter};
use levare::music::{Player, Progress};
use std::fs;
use std::io::{self, BufWriter, IsTerminal, Seek, Write};
use std::path::Path;

const RING_SLOTS: usize = 4096;

/// Without `--until`, a program that plays more events is taken to be endless.
const MAX_COMPUTED_EVENTS: u64 = 2_000_000;

/// Without `--until`, a score that plays more events is not written to a file: its lines would fill
/// a disk. A stream takes any number, since its reader can stop.
const MAX_FILED_EVENTS: u64 = 1_000_000_000;

/// Extensions that promise nothing but text.
const TEXT_EXTENSIONS: [&str; 4] = ["txt", "text", "log", "out"];

/// Extensions of formats that one might expect `render` to write, and that it cannot.
const FOREIGN_EXTENSIONS: &str = "kar rmi clip lev lir lbc abc ly xml mxl musicxml mscz sf2 syx \
    mp3 mp4 m4a aac ogg oga opus flac aif aiff au wma webm png jpg jpeg gif webp bmp pdf";

/// Whether the extension of `path` says that it is music, sound or a picture.
pub(super) fn names_a_format(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    Format::from_str(&extension, true).is_ok()
        || FOREIGN_EXTENSIONS.split(' ').any(|foreign| foreign == extension)
}

impl Format {
    /// The format that the name of an output asks for.
    fn by_extension(session: &Session, path: &Path) -> Outcome<Self> {
        let Some(extension) = path.extension() else { return Ok(Self::Events) };
        let extension = extension.to_string_lossy().to_ascii_lowercase();
        if let Ok(format) = Self::from_str(&extension, true) {
            return Ok(format);
        }
        let help = "name the file `.mid`, `.wav`, `.svg`, `.sbc` or `.txt`, or give `--format`";
        if names_a_format(path) {
            return Err(Stop::Usage(format!("cannot write a `.{extension}` file: {help}")));
        }
        let is_device = fs::metadata(path).is_ok_and(|old| !old.is_file());
        if !is_device && !TEXT_EXTENSIONS.contains(&&*extension) {
            let message = format!("`.{extension}` names no format, so events are written as text");
            session.report(&[Diagnostic::warning(message).with_help(help)]);
        }
        Ok(Self::Events)
    }

    fn destination(self) -> Destination {
        match self {
            Self::Events | Self::Sbc => Destination::Events,
            Self::Midi | Self::Svg | Self::Wav => Destination::Other,
        }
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
    let format = match (args.format, path) {
        (None, Some(path)) => Format::by_extension(session, path)?,
        (format, _) => format.unwrap_or(Format::Events),
    };
    if args.lossy && format != Format::Sbc {
        return Err(Stop::Usage("`--lossy` applies only to `--format sbc`".into()));
    }
    if args.soundfont.is_some() && format != Format::Wav {
        return Err(Stop::Usage("`--soundfont` applies only to `--format wav`".into()));
    }
    let piece = args.piece.load(session, format.destination())?;
    let font = args.soundfont.as_ref().map(|it| piece::read_soundfont(session, it)).transpose()?;
    let job = Job { session, args, format, path, font };
    job.refuse_huge(&piece.music)?;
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
    font: Option<SoundFont>,
}

impl Job<'_> {
    fn refuse_huge(&self, music: &Music) -> Outcome {
        let Music::Written(clip) = music else { return Ok(()) };
        let is_filed = self.path.is_some_and(|path| !output::is_stream(path));
        if is_filed && self.args.piece.until.is_none() && clip.event_count() > MAX_FILED_EVENTS {
            let cause = format!("it has more than {MAX_FILED_EVENTS} events");
            return Err(self.refuse(ExportError::TooLong(cause)));
        }
        Ok(())
    }

    fn write(&self, Piece { music, song }: Piece, out: &mut dyn Write) -> Outcome {
        let (timing, refuse) = (music.timing(), |error| self.refuse(error));
        match (self.format, song) {
            (Format::Events, _) => self.export(music, TextWriter::new(out)),
            (Format::Midi, Some(mut song)) => {
                self.cut(&mut song);
                song.write(out).map_err(refuse)
            }
            (Format::Midi, None) => {
                self.export_cut(music, MidiWriter::new(out, timing).map_err(refuse)?)
            }
            (Format::Sbc, _) if self.args.lossy => {
                let mut losses = Vec::new();
                self.export_cut(music, SbcWriter::new(out, timing).lossy(&mut losses))?;
                let warn = |loss| Diagnostic::warning(format!("the image has no {loss}"));
                self.session.report(&losses.iter().map(warn).collect::<Vec<_>>());
                Ok(())
            }
            (Format::Sbc, _) => self.export_cut(music, SbcWriter::new(out, timing)),
            (Format::Svg, _) => self.export_cut(music, SvgWriter::new(out, timing)),
            (Format::Wav, song) => {
                // The header is written last, and a pipe cannot go back for that.
                let failed = |error| Stop::writing("a temporary file", &error);
                let temporary = TempFile::anonymous().map_err(failed)?;
                let mut spool = &temporary.file;
                self.record(Piece { music, song }, BufWriter::new(spool))?;
                spool.rewind().map_err(failed)?;
                io::copy(&mut spool, out).map(drop).map_err(|error| refuse(error.into()))
            }
        }
    }

    fn record(&self, Piece { music, song }: Piece, out: impl Write + Seek) -> Outcome {
        let writer =
            self.font.iter().fold(WavWriter::new(out, music.timing()), WavWriter::soundfont);
        let Some(mut song) = song else { return self.export_cut(music, writer) };
        let (cut, mut writer) = (self.cut(&mut song), writer);
        writer.push_song(&song);
        let finish = || match cut {
            Some(tick) => writer.cut_off(tick),
            None => writer.finish(song.length()),
        };
        self.with_progress(true, finish).map_err(|error| self.refuse(error))
    }

    /// Applies `--until`, and returns that tick if it has cut the song short.
    fn cut(&self, song: &mut Song) -> Option<u64> {
        self.args.piece.until.filter(|&tick| song.cut(tick))
    }

    /// As [`export`](Self::export), with nothing left sounding at `--until`.
    fn export_cut(&self, music: Music, export: impl Export) -> Outcome {
        self.export(music, Until::new(export, self.args.piece.until.unwrap_or(u64::MAX)))
    }

    fn export(&self, music: Music, mut export: impl Export) -> Outcome {
        // A program shows its own progress, in steps.
        let is_computed = matches!(music, Music::Computed(_));
        let length = self.with_progress(!is_computed, || self.play(music, &mut export))?;
        self.with_progress(true, || export.finish(length)).map_err(|error| self.refuse(error))
    }

    /// Plays the piece into `export`, one ring buffer at a time, and returns its length.
    fn play(&self, music: Music, export: &mut impl Export) -> Outcome<u64> {
        let (mut player, mut consumer) = Player::new(RING_SLOTS);
        let fail = |error| self.session.fail_to_play(&error);
        music.start(&mut player, 0).map_err(fail)?;
        let (until, mut events) = (self.args.piece.until.unwrap_or(u64::MAX), 0);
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
            // The player itself stops a program whose clock stands still, and says where.
            if let Some(evaluator) = player.evaluator()
                && until == u64::MAX
                && player.tick() > tick
            {
                self.refuse_endless(events, evaluator.steps())?;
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
