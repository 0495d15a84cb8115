//! The destination of `play`, which also keeps the time: text, MIDI bytes or sound.

use super::audio::Audio;
use super::control::POLL;
use super::{port, raw};
use crate::cli::args::music::PlayArgs;
use crate::cli::session::Session;
use crate::cli::{Outcome, Stop, input, piece};
use levare::music::Event;
use levare::music::formats::{Export, Message, TextWriter, Tracker};
use std::io::{self, IsTerminal, Write};
use std::thread;
use std::time::{Duration, Instant};

/// If the clock is not read for this long, the process has been stopped or its output blocked. That
/// time is left out, so that what fell due in it is not played all at once.
const STALL: Duration = Duration::from_millis(250);

pub(super) struct Output {
    sink: Sink,
    /// What each port has been left holding.
    trackers: Vec<Tracker>,
    scratch: Vec<u8>,
}

enum Sink {
    Text(Stream),
    Midi(Stream),
    Audio(Audio),
}

/// Gathers what is due at one moment, and sends it in one write.
struct Stream {
    pending: Vec<u8>,
    destination: Box<dyn Write + Send>,
    /// The destination, as an error names it.
    name: String,
    /// The time played so far, and when that was. It is absent while the clock stands still.
    played: Duration,
    last_reading: Option<Instant>,
}

impl Output {
    pub(super) fn open(session: &mut Session, args: &PlayArgs) -> Outcome<Self> {
        let standard = || Stream::new(Box::new(io::stdout()), "to standard output".into());
        let sink = match (&args.out, &args.port) {
            _ if args.is_audio() => {
                let font = args.soundfont.as_ref().map(|it| piece::read_soundfont(session, it));
                Sink::Audio(Audio::open(font.transpose()?.as_ref())?)
            }
            (Some(path), _) if input::is_standard(path) => Sink::Midi(standard()),
            (Some(path), _) => {
                let file = raw::open(session, path)?;
                Sink::Midi(Stream::new(Box::new(file), format!("`{}`", path.display())))
            }
            (_, Some(name)) => {
                Sink::Midi(Stream::new(port::connect(name)?, format!("to the MIDI port `{name}`")))
            }
            (None, None) => {
                if io::stdout().is_terminal() {
                    session.console.tell("printing events; to hear them, add `--audio`\n");
                }
                Sink::Text(standard())
            }
        };
        Ok(Self { sink, trackers: vec![Tracker::default()], scratch: Vec::with_capacity(1 << 14) })
    }

    /// How much has been played.
    pub(super) fn now(&mut self) -> Duration {
        match &mut self.sink {
            Sink::Text(stream) | Sink::Midi(stream) => stream.now(),
            Sink::Audio(audio) => audio.now(),
        }
    }

    /// Lets a little time pass, but not beyond `due`. Sound waits for a producer that is late, so
    /// it also stops at `known`, the time up to which all events have been produced.
    pub(super) fn wait(&mut self, due: Duration, known: Duration) -> Outcome {
        match &mut self.sink {
            Sink::Text(stream) | Sink::Midi(stream) => {
                thread::park_timeout(due.saturating_sub(stream.now()).min(POLL));
            }
            Sink::Audio(audio) if known > audio.now() => audio.play_until(due.min(known))?,
            Sink::Audio(audio) if due > audio.now() => thread::park_timeout(POLL),
            Sink::Audio(_) => {}
        }
        Ok(())
    }

    /// Shows an event, if the output is text.
    pub(super) fn event(&mut self, event: &Event) {
        if let Sink::Text(stream) = &mut self.sink {
            TextWriter::new(&mut stream.pending).push(event).expect("every event has a line");
        }
    }

    pub(super) fn message(&mut self, message: Message) {
        let mut bytes = std::mem::take(&mut self.scratch);
        bytes.clear();
        message.encode(&mut bytes);
        self.send(0, &bytes);
        self.scratch = bytes;
    }

    /// Sends one message in MIDI's wire format. Only sound keeps ports apart.
    pub(super) fn send(&mut self, port: u16, bytes: &[u8]) {
        let port = if matches!(self.sink, Sink::Audio(_)) { port } else { 0 };
        if self.trackers.len() <= port.into() {
            self.trackers.resize(usize::from(port) + 1, Tracker::default());
        }
        if self.trackers[usize::from(port)].observe(bytes) {
            self.sink.send(port, bytes);
        }
    }

    /// Leaves no note, bend or pedal hanging.
    pub(super) fn release(&mut self) {
        self.for_each_port(|_, tracker, send| tracker.release(send));
    }

    pub(super) fn flush(&mut self) -> Outcome {
        match &mut self.sink {
            Sink::Text(stream) | Sink::Midi(stream) => stream.flush(),
            Sink::Audio(_) => Ok(()),
        }
    }

    /// Falls silent, and stops the clock for as long as `wait` takes. Bends and pedals then return
    /// to where they were.
    pub(super) fn pause(&mut self, wait: impl FnOnce()) -> Outcome {
        let held = self.trackers.clone();
        self.release();
        self.flush()?;
        match &mut self.sink {
            Sink::Text(stream) | Sink::Midi(stream) => stream.last_reading = None,
            Sink::Audio(audio) => audio.fall_silent()?,
        }
        wait();
        self.for_each_port(|port, tracker, send| tracker.restore(&held[port], send));
        Ok(())
    }

    /// Leaves nothing sounding. A piece that `is_complete` has ended its notes, which may die away.
    pub(super) fn let_go(&mut self, is_complete: bool) {
        if is_complete {
            self.for_each_port(|_, tracker, send| tracker.lift_pedals(send));
        } else {
            self.release();
        }
    }

    /// Ends the performance of a piece of `length` ticks.
    pub(super) fn finish(mut self, length: u64, is_complete: bool) -> Outcome {
        self.let_go(is_complete);
        match &mut self.sink {
            Sink::Text(stream) => {
                let ended = TextWriter::new(&mut stream.pending).finish(length);
                ended.expect("a vector takes any bytes");
            }
            Sink::Midi(_) => {}
            Sink::Audio(audio) => audio.finish(is_complete)?,
        }
        self.flush()
    }

    /// Calls `work` with each port's number and tracker, and a way to send to it.
    fn for_each_port(&mut self, work: impl Fn(usize, &mut Tracker, &mut dyn FnMut(Message))) {
        for (port, tracker) in self.trackers.iter_mut().enumerate() {
            work(port, tracker, &mut |message| {
                self.scratch.clear();
                message.encode(&mut self.scratch);
                self.sink.send(port as u16, &self.scratch);
            });
        }
    }
}

impl Sink {
    fn send(&mut self, port: u16, bytes: &[u8]) {
        match self {
            Self::Text(_) => {}
            Self::Midi(stream) => stream.pending.extend_from_slice(bytes),
            Self::Audio(audio) => audio.synth.receive(port, bytes),
        }
    }
}

impl Stream {
    fn new(destination: Box<dyn Write + Send>, name: String) -> Self {
        let pending = Vec::with_capacity(1 << 18);
        Self { pending, destination, name, played: Duration::ZERO, last_reading: None }
    }

    /// The intervals between readings are exact, so adding them up does not drift.
    fn now(&mut self) -> Duration {
        let reading = Instant::now();
        let passed = self.last_reading.replace(reading).map(|last| reading - last);
        self.played += passed.filter(|&passed| passed < STALL).unwrap_or_default();
        self.played
    }

    fn flush(&mut self) -> Outcome {
        let written = self.destination.write_all(&self.pending);
        self.pending.clear();
        let flushed = written.and_then(|()| self.destination.flush());
        flushed.map_err(|error| Stop::writing(&self.name, &error))
    }
}
