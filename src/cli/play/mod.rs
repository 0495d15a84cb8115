//! `levare play`
//!
//! The `performer` thread owns the clock and the output. Each version of the piece is a `take`: a
//! thread that compiles it, and then keeps a ring of its own filled a little ahead of the clock. The
//! first take runs on the main thread, and `watch` starts one for each edit. So compiling never holds
//! up the take that is playing.

mod audio;
mod control;
mod output;
mod performer;
mod port;
mod raw;
mod signals;
mod take;
mod watch;

use super::args::music::PlayArgs;
use super::piece::Destination;
use super::session::Session;
use super::{Outcome, Stop, input};
use control::Control;
use levare::music::formats::Clock;
use output::Output;
use performer::{LOOKAHEAD, Performer};
use std::sync::{Arc, mpsc};
use std::thread;
use take::Producer;
use watch::{Editor, Watch};

pub(super) fn play(session: &mut Session, args: &PlayArgs) -> Outcome {
    if args.watch && input::is_standard(&args.piece.file) {
        return Err(Stop::Usage("`--watch` needs a file, and not standard input".into()));
    }
    let control = Arc::new(Control::default());
    signals::pause_on_ctrl_z(&control)?;
    // Watching starts first, so that no edit falls between the reading and it.
    let watch = args.watch.then(|| Watch::new(&args.piece.file));
    let piece = args.piece.load(session, args.destination())?;
    let output = Output::open(session, args)?;
    signals::stop_on_ctrl_c(&control)?;

    let (timing, (offers, edits)) = (piece.music.timing(), mpsc::channel());
    if let Some(watch) = watch {
        let (shared, piece, control) =
            (session.shared.clone(), args.piece.clone(), control.clone());
        let editor = Editor { shared, piece, to: args.destination(), timing, control, offers };
        watch.start(editor, std::mem::take(&mut session.included));
    }
    let (mut producer, take) = Producer::new(session, &control, piece.song.as_ref(), args.watch);
    producer.start(piece.music, 0)?;
    control.want(Clock::new(timing).tick(LOOKAHEAD));
    // The first events are in the ring before the clock starts.
    producer.feed();
    let performer = Performer::new(take, edits, timing, output, args.piece.until, control.clone());
    let performer = thread::spawn(|| performer.perform());
    let produced = producer.run();
    performer.join().expect("the performer does not panic").and(produced)
}

impl PlayArgs {
    fn is_audio(&self) -> bool {
        self.audio || self.soundfont.is_some()
    }

    fn destination(&self) -> Destination {
        match (&self.out, &self.port) {
            _ if self.is_audio() => Destination::Other,
            (None, None) => Destination::Events,
            _ => Destination::Instrument,
        }
    }
}
