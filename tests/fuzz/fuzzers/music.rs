//! A piece in any format is refused with a located error, or plays in time order and survives export.

use super::{Depth, run};
use levare::Sources;
use levare::music::formats::{
    Export, ExportError, Import, ImportError, MidiWriter, SbcWriter, SvgWriter, TextWriter, Timing,
    parse_clip, read_midi, read_sbc,
};
use levare::music::{
    Capacity, Clip, CompileOptions, CompiledClip, Compiler, Consumer, Event, EventKind, Player,
    Progress,
};
use std::collections::BTreeSet;
use std::io;

/// A longer piece is cut off.
const MAX_EVENTS: usize = 512;

pub fn check_notation(input: &[u8]) -> Depth {
    let mut sources = Sources::new();
    let file = sources.add("input.clip", String::from_utf8_lossy(input));
    match parse_clip(sources.get(file).unwrap().text(), file) {
        Ok(clip) => check_clip(&clip, input.len()),
        Err(diagnostic) => {
            run::report(&diagnostic, &sources);
            Depth::Refused
        }
    }
}

pub fn check_sbc(input: &[u8]) -> Depth {
    check_import(read_sbc(input), input.len() / 4)
}

pub fn check_midi(input: &[u8]) -> Depth {
    check_import(read_midi(input), input.len())
}

fn check_import(import: Result<Import, ImportError>, choice: usize) -> Depth {
    import.map_or(Depth::Refused, |import| check_clip(&import.clip, choice))
}

fn check_clip(clip: &Clip, choice: usize) -> Depth {
    let options = CompileOptions::default().seed(choice as u32).unroll(choice.is_multiple_of(3));
    let Some(piece) = Piece::of(clip, options) else { return Depth::Accepted };
    piece.export(TextWriter::new(io::sink())).unwrap();
    _ = piece.export(SvgWriter::new(io::sink(), piece.timing));

    let mut image = Vec::new();
    if piece.export(SbcWriter::new(&mut image, piece.timing).lossy(&mut Vec::new())).is_ok()
        && let Some(again) = Piece::of(&read_sbc(&image).unwrap().clip, CompileOptions::default())
    {
        assert_eq!(again.notes(), piece.notes(), "SBC has changed the notes");
    }
    if let Some(file) = piece.to_midi()
        && let Some(again) = Piece::of(&read_midi(&file).unwrap().clip, CompileOptions::default())
    {
        assert_eq!(again.onsets(), piece.onsets(), "MIDI has changed the notes");
    }
    Depth::Ran
}

pub fn compile(clip: &Clip, options: CompileOptions) -> Option<CompiledClip> {
    let capacity = Capacity::default().events(MAX_EVENTS).loops(64).tasks(64);
    Compiler::with_capacity(capacity).compile(clip, options).ok().cloned()
}

/// A player that preallocates nothing and has a small ring.
pub fn player() -> (Player, Consumer) {
    Player::with_capacity(7, Capacity::default().events(0).loops(0).tasks(1))
}

/// The first events that a player gives, and why it gave no more.
pub fn hear(
    player: &mut Player,
    consumer: &mut Consumer,
) -> (Vec<Event>, Result<Progress, String>) {
    let mut events = Vec::new();
    loop {
        let progress = player.run().map_err(|error| error.to_string());
        events.extend(consumer.drain());
        if progress != Ok(Progress::RingFull) || events.len() > MAX_EVENTS {
            return (events, progress);
        }
    }
}

/// All that a short clip plays.
pub struct Piece {
    timing: Timing,
    events: Vec<Event>,
    length: u64,
}

impl Piece {
    pub fn of(clip: &Clip, options: CompileOptions) -> Option<Self> {
        let music = compile(clip, options)?;
        let (mut player, mut consumer) = player();
        player.load(&music).unwrap();
        let (events, progress) = hear(&mut player, &mut consumer);
        assert!(events.is_sorted_by_key(|event| event.tick), "events are out of order");
        if progress.expect("a compiled clip cannot fail") != Progress::Finished {
            return None;
        }
        assert_eq!(events.len() as u64, music.event_count());
        Some(Self { timing: Timing::of(&music), events, length: player.tick() })
    }

    pub fn to_midi(&self) -> Option<Vec<u8>> {
        let mut file = Vec::new();
        self.export(MidiWriter::new(&mut file, self.timing).ok()?).ok()?;
        Some(file)
    }

    fn export(&self, mut export: impl Export) -> Result<(), ExportError> {
        self.events.iter().try_for_each(|event| export.push(event))?;
        export.finish(self.length)
    }

    /// What SBC keeps of them: all but the channel.
    fn notes(&self) -> Vec<Event> {
        let notes = self.events.iter().filter(|it| matches!(it.kind, EventKind::Note { .. }));
        let mut notes: Vec<_> = notes.map(|&note| Event { channel: 1, ..note }).collect();
        notes.sort();
        notes
    }

    /// What MIDI keeps: the tick, the channel and the pitch of each note that can be heard.
    fn onsets(&self) -> BTreeSet<(u64, u8, u8)> {
        let onset = |event: &Event| match event.kind {
            EventKind::Note { pitch, velocity: 1.., .. } => {
                Some((event.tick, event.channel, pitch))
            }
            _ => None,
        };
        self.events.iter().filter_map(onset).collect()
    }
}
