//! Turns a `.clip` file into a module: a table of its events, and a function that plays them.

use std::fmt::Write;

use levare_ir::FileId;

use super::syntax::literal::TICKS_PER_QUARTER;
use levare_eval::music::{
    Capacity, CompileOptions, Compiler, Event, EventKind, PlayError, Player, Progress, Tempo,
};
use levare_eval::{Diagnostic, Sources};

/// The most events that a clip may have, with its loops unrolled.
const MAX_EVENTS: usize = 100_000;

/// Generates the Lev source of a module that plays the clip in `file`, and adds it to `sources`.
pub(super) fn translate(
    sources: &mut Sources,
    file: FileId,
    seed: u32,
) -> Result<FileId, Box<Diagnostic>> {
    let clip = sources.get(file).expect("the clip has been added");
    let (name, text) = (format!("<{}>", clip.name()), module_text(clip.text(), file, seed)?);
    Ok(sources.add_generated(name, text))
}

fn module_text(text: &str, file: FileId, seed: u32) -> Result<String, Box<Diagnostic>> {
    let clip = levare_music::parse_clip(text, file)?;
    let options = CompileOptions::default().seed(seed);
    let mut compiler =
        Compiler::with_capacity(Capacity::of(&clip, options).map_err(Diagnostic::from)?);
    let failed = |error: PlayError| Diagnostic::error(error.to_string());
    let (mut player, mut consumer) = Player::new(1024);
    player.load(compiler.compile(&clip, options).map_err(Diagnostic::from)?).map_err(failed)?;
    let mut events = Vec::new();
    loop {
        let progress = player.run().map_err(failed)?;
        events.extend(consumer.drain());
        if events.len() > MAX_EVENTS {
            let error = Diagnostic::error(format!(
                "a clip that is a module can have at most {MAX_EVENTS} events"
            ));
            return Err(error.with_help("repeat it with a loop in Lev").into());
        } else if progress == Progress::Finished {
            break;
        }
    }
    let own = u64::from(clip.ticks_per_quarter());
    let rescale = |ticks: u64| (ticks * TICKS_PER_QUARTER + own / 2) / own;
    let mut source = "pub fn play() { clip::perform(&[\n".to_owned();
    for row in events.into_iter().filter_map(|event| row(event, rescale)) {
        writeln!(source, "{row:?},").expect("a string takes any text");
    }
    Ok(format!("{source}], {}) }}\n", rescale(player.end().unwrap_or(0))))
}

/// An event as `clip::perform` takes it.
fn row(event: Event, rescale: impl Fn(u64) -> u64) -> Option<(u64, char, u8, u32, u8, u64)> {
    let (kind, first, second, duration) = match event.kind {
        EventKind::Note { pitch, velocity, duration } => ('n', pitch.into(), velocity, duration),
        EventKind::Control { controller, value } => ('c', controller.into(), value, 0),
        EventKind::Bend(value) => ('b', value.into(), 0, 0),
        EventKind::Program(program) => ('p', program.into(), 0, 0),
        EventKind::Tempo(Tempo::Bpm(bpm)) => ('t', bpm, 0, 0),
        EventKind::Tempo(Tempo::Micros(micros)) => ('m', micros, 0, 0),
        EventKind::Meter(meter) => ('s', meter.beats().into(), meter.note_value(), 0),
        _ => return None,
    };
    Some((rescale(event.tick), kind, event.channel, first, second, rescale(duration.into())))
}
