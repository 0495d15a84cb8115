//! `levare play`
//!
//! This thread is the producer: it keeps the ring filled a little ahead of the clock, and compiles
//! edits. The `performer` is the consumer: it owns the clock and the output.

mod output;
mod performer;
mod watch;

use super::args::music::PlayArgs;
use super::session::Session;
use super::{Outcome, Stop, input};
use levare::Diagnostic;
use levare::music::formats::Clock;
use levare::music::{Player, Progress};
use output::Output;
use performer::{Control, LOOKAHEAD, POLL, Performer};
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;
use std::{process, thread};
use watch::Watch;

const RING_SLOTS: usize = 1 << 14;

/// How long to wait after Ctrl-C for a blocked output or a long compilation.
const GRACE: Duration = Duration::from_secs(2);

pub(super) fn play(session: &mut Session, args: &PlayArgs) -> Outcome {
    if args.watch && input::is_standard(&args.piece.file) {
        return Err(Stop::Usage("`--watch` needs a file, and not standard input".into()));
    }
    // Watching starts first, so that no edit falls between the reading and it.
    let watch = args.watch.then(|| Watch::new(&args.piece.file));
    let piece = args.piece.load(session)?;
    if let Some(out) = args.out.as_deref().filter(|out| out.is_file() && session.has_read(out)) {
        let name = out.display();
        return Err(Stop::Usage(format!("`{name}` is an input, which `--out` would overwrite")));
    }
    let clock = Clock::new(piece.timing());
    let (mut player, consumer) = Player::new(RING_SLOTS);
    piece.start(&mut player).map_err(|error| session.fail_to_play(&error))?;
    let output = Output::open(args.out.as_deref(), args.port.as_deref())?;
    let control = Arc::new(Control::new(clock.tick(LOOKAHEAD)));
    stop_on_signal(Arc::clone(&control))?;

    let mut producer = Producer { session, args, player, watch, control: &control, failure: None };
    producer.watch_included();
    // The first events are in the ring before the clock starts.
    producer.feed();
    let performer = Performer::new(consumer, clock, output, args.piece.until, Arc::clone(&control));
    let performer = thread::spawn(|| performer.perform());
    while !performer.is_finished() {
        producer.take_edit();
        let is_busy = producer.feed();
        performer.thread().unpark();
        if !is_busy {
            thread::park_timeout(POLL);
        }
    }
    performer.join().expect("the performer does not panic")?;
    producer.failure.map_or(Ok(()), Err)
}

fn stop_on_signal(control: Arc<Control>) -> Outcome {
    let stop = move || {
        control.stop();
        thread::sleep(GRACE);
        _ = writeln!(io::stderr(), "error: stopped without waiting for the output or the compiler");
        process::exit(1);
    };
    ctrlc::set_handler(stop)
        .map_err(|error| Diagnostic::error(format!("cannot handle Ctrl-C: {error}")).into())
}

struct Producer<'a> {
    session: &'a mut Session,
    args: &'a PlayArgs,
    player: Player,
    watch: Option<Watch>,
    control: &'a Control,
    /// What ended the music early. The events before it are still played.
    failure: Option<Stop>,
}

impl Producer<'_> {
    /// Runs the music up to the performer's horizon, and tells whether there is more to do at once.
    fn feed(&mut self) -> bool {
        if self.control.length().is_some() {
            return false;
        }
        match self.player.advance(self.control.horizon()) {
            Ok(Progress::Busy) => return true,
            Ok(Progress::Finished) if self.watch.is_none() => self.end(),
            Ok(_) => {}
            Err(error) if self.watch.is_some() => {
                self.report(self.session.fail_to_play(&error));
            }
            Err(error) => {
                self.failure = Some(self.session.fail_to_play(&error));
                self.end();
            }
        }
        false
    }

    fn end(&self) {
        self.control.end_at(self.player.end().unwrap_or(self.player.tick()));
    }

    fn take_edit(&mut self) {
        if self.watch.as_mut().is_some_and(Watch::has_settled) {
            let swapped = self.swap();
            self.watch_included();
            match swapped {
                Ok(tick) => {
                    let name = self.args.piece.file.display();
                    _ = writeln!(io::stderr(), "`{name}` takes over at tick {tick}");
                }
                Err(stop) => self.report(stop),
            }
        }
    }

    /// Also watches the modules and other files that the program has asked for, found or not.
    fn watch_included(&mut self) {
        if let Some(watch) = &mut self.watch {
            self.session.included.drain(..).for_each(|file| watch.add(file));
        }
    }

    fn swap(&mut self) -> Outcome<u64> {
        let piece = self.args.piece.load(self.session)?;
        // Time has passed meanwhile, and the next bar must lie ahead.
        self.feed();
        piece.take_over(&mut self.player).map_err(|error| self.session.fail_to_play(&error))
    }

    /// Reports an error without stopping the music.
    fn report(&self, stop: Stop) {
        match stop {
            Stop::Failed(diagnostics) | Stop::TestsFailed(diagnostics) => {
                self.session.report(&diagnostics)
            }
            Stop::Usage(message) => self.session.report(&[Diagnostic::error(message)]),
            Stop::ClosedPipe => self.control.stop(),
        }
    }
}
