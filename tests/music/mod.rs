//! Clips, from the builder to the ring.

mod allocations;
mod builder;
mod computed;
mod faults;
mod limits;
mod meter;
mod player;
mod random;
mod realign;
mod reference;
mod snapshots;

use levare::music::{
    Capacity, Clip, CompileOptions, CompiledClip, Compiler, Consumer, Event, EventKind, Length,
    Player, Progress,
};

const QUARTER: Length = Length::QUARTER;

fn clip(write: impl FnOnce(&mut Clip) -> &mut Clip) -> Clip {
    let mut clip = Clip::new();
    write(&mut clip);
    clip
}

/// Compiles with exactly the capacity that is computed for the clip.
fn compile_with(clip: &Clip, options: CompileOptions) -> CompiledClip {
    CompiledClip::new(clip, options).unwrap()
}

fn compile(write: impl FnOnce(&mut Clip) -> &mut Clip) -> CompiledClip {
    compile_with(&clip(write), CompileOptions::default())
}

/// A player that preallocates nothing, and so must grow to fit.
fn small_player(slots: usize) -> (Player, Consumer) {
    Player::with_capacity(slots, Capacity::default().events(0).loops(0).tasks(1))
}

/// A player with a ring of `slots` that is about to start `music`.
fn start(music: &CompiledClip, slots: usize) -> (Player, Consumer) {
    let (mut player, consumer) = small_player(slots);
    player.load(music).unwrap();
    (player, consumer)
}

/// The events up to `tick`.
fn hear_until(player: &mut Player, consumer: &mut Consumer, tick: u64) -> Vec<Event> {
    let mut events = Vec::new();
    loop {
        let progress = player.advance(tick).unwrap();
        events.extend(consumer.drain());
        if matches!(progress, Progress::Reached | Progress::Finished) {
            return events;
        }
    }
}

/// The events up to the end.
fn hear(player: &mut Player, consumer: &mut Consumer) -> Vec<Event> {
    let mut events = Vec::new();
    while player.run().unwrap() != Progress::Finished {
        events.extend(consumer.drain());
    }
    events.extend(consumer.drain());
    events
}

fn play(write: impl FnOnce(&mut Clip) -> &mut Clip) -> Vec<Event> {
    let (mut player, mut consumer) = start(&compile(write), 64);
    hear(&mut player, &mut consumer)
}

/// A note on channel 1.
fn note(tick: u64, pitch: u8, velocity: u8, duration: u32) -> Event {
    Event { tick, channel: 1, kind: EventKind::Note { pitch, velocity, duration } }
}

fn ticks(events: &[Event]) -> Vec<u64> {
    events.iter().map(|event| event.tick).collect()
}

/// The tick and the pitch of each note.
fn onsets(events: &[Event]) -> Vec<(u64, u8)> {
    let onset = |event: &Event| match event.kind {
        EventKind::Note { pitch, .. } => Some((event.tick, pitch)),
        _ => None,
    };
    events.iter().filter_map(onset).collect()
}
