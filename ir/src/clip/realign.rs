//! Keeps pedals and program changes in step with notes that transforms have moved.
//!
//! Everything gives way by as little as it can:
//!
//! - A program change moves, so that it stays between the same notes of its channel. If those notes
//!   have changed places, it precedes the later ones, and [`Onsets`] says what the others do.
//! - A message that stops notes, such as All Notes Off, moves ahead of the notes that followed it.
//! - A note's length changes, so that it ends on the same side of each press of a pedal.

use super::Clip;
use super::structure::{Item, Scope};
use crate::EventKind;
use crate::sort::sort_with_scratch;

const CHANNELS: usize = 16;

/// The sustain, sostenuto and second hold pedals, each of which keeps a released note sounding.
pub const PEDALS: [u8; 3] = [64, 66, 69];

/// Added to the order of an event's copy in the second iteration of a loop.
const COPY: u32 = 1 << 31;

/// A tick, and the order within that tick.
type Moment = (u64, u32);

/// A note, or a change that matters to notes.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    written: u64,
    /// Where it is played.
    pub tick: u64,
    /// Its rank among the events of a tick, from 1.
    pub order: u32,
    /// Counted from 0.
    channel: u8,
    is_copied: bool,
    /// What it is.
    pub role: Role,
}

/// What a [`Record`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A note.
    Note {
        /// In ticks.
        duration: u32,
        /// The [order](Record::order) of its release, or 0 if that comes first in its tick.
        release: u32,
    },
    /// The pedal with this index in [`PEDALS`] goes down.
    PedalDown(u8),
    /// The pedal with this index goes up.
    PedalUp(u8),
    /// Reset All Controllers, which lifts every pedal.
    ResetControllers,
    /// A program change or a bank select.
    Program,
    /// A channel mode message that stops notes.
    NotesOff,
    /// A system-exclusive message, which may reset every channel.
    SystemExclusive,
}

impl Role {
    /// The role of an event other than a note, if it has one.
    pub fn of_change(kind: EventKind) -> Option<Self> {
        let EventKind::Control { controller, value } = kind else {
            return matches!(kind, EventKind::Program(_)).then_some(Self::Program);
        };
        Some(match controller {
            0 | 32 => Self::Program,
            120 | 123.. => Self::NotesOff,
            121 => Self::ResetControllers,
            _ => {
                let pedal = PEDALS.iter().position(|&pedal| pedal == controller)? as u8;
                if value >= 64 { Self::PedalDown(pedal) } else { Self::PedalUp(pedal) }
            }
        })
    }
}

/// The time for which a pedal of a channel is down.
#[derive(Clone, Copy, Debug)]
struct Press {
    /// The channel, and the index of the pedal.
    pedal: (u8, u8),
    down: Moment,
    up: Moment,
}

/// What happens to a note that has been moved past a later one, and past a program change between
/// the two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Onsets {
    /// It stays, and gets the new program. A clip defines the tick of every note.
    Fixed,
    /// It is held back to just before the change.
    MayGiveWay,
}

/// Takes a piece's events as written and as moved, and [adjusts](Self::run) them.
#[derive(Debug, Default)]
pub struct Realigner {
    records: Vec<Record>,
    presses: Vec<Press>,
    scratch: Vec<Record>,
    /// Whether any record is a change that may have to move. Pedals never do.
    has_movable_changes: bool,
}

impl Realigner {
    /// A realigner that does not allocate for up to `events` records, even if all are in loops.
    pub fn with_capacity(events: usize) -> Self {
        let [records, scratch] = [2 * events, events].map(Vec::with_capacity);
        let presses = Vec::with_capacity(2 * events);
        Self { records, presses, scratch, has_movable_changes: false }
    }

    /// Forgets the records.
    pub fn clear(&mut self) {
        self.records.clear();
        self.has_movable_changes = false;
    }

    /// The index that the next record will have.
    #[inline]
    pub fn next_index(&self) -> usize {
        self.records.len()
    }

    /// The records that were pushed, in no particular order.
    #[inline]
    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(|record| record.order < COPY)
    }

    /// Adds an event of `channel`, from 1 to 16, that has been moved from `written` to `tick`.
    #[inline]
    pub fn push(&mut self, written: u64, tick: u64, order: u32, channel: u8, role: Role) {
        let (channel, is_copied) = (channel - 1, false);
        self.has_movable_changes |=
            matches!(role, Role::Program | Role::NotesOff | Role::SystemExclusive);
        self.records.push(Record { written, tick, order, channel, is_copied, role });
    }

    /// Marks the records from the index `first` on as the body of a loop. A copy of them stands for
    /// the second iteration, so that the end of the body is aligned with the start of the next.
    pub fn repeat(&mut self, first: usize, period: u64) {
        for index in first..self.records.len() {
            if !std::mem::replace(&mut self.records[index].is_copied, true) {
                let record @ Record { written, tick, order, .. } = self.records[index];
                let (written, tick, order) = (written + period, tick + period, order + COPY);
                self.records.push(Record { written, tick, order, ..record });
            }
        }
    }

    /// Adjusts the ticks of changes and the durations of notes.
    pub fn run(&mut self, onsets: Onsets) {
        sort_with_scratch(&mut self.records, &mut self.scratch, &|it| (it.written, it.order));
        if self.has_movable_changes {
            self.delay_programs();
            self.advance_changes();
            if onsets == Onsets::MayGiveWay {
                self.hold_back_notes();
                self.make_room_at_start();
            }
        }
        self.find_presses();
        self.end_notes();
    }

    /// Moves each program change behind the notes that were written before it.
    fn delay_programs(&mut self) {
        let mut latest = [(0, 0); CHANNELS];
        for record in &mut self.records {
            let latest = &mut latest[usize::from(record.channel)];
            if record.role == Role::Program {
                record.follow(*latest);
            }
            if matches!(record.role, Role::Program | Role::Note { .. }) {
                *latest = record.moment().max(*latest);
            }
        }
    }

    /// Moves each change that must precede later notes ahead of them. Such changes keep their order.
    fn advance_changes(&mut self) {
        let mut earliest = [(u64::MAX, 0); CHANNELS];
        for record in self.records.iter_mut().rev() {
            let channels = match record.role {
                Role::SystemExclusive => &mut earliest[..],
                Role::Note { .. } => {
                    let earliest = &mut earliest[usize::from(record.channel)];
                    *earliest = record.moment().min(*earliest);
                    continue;
                }
                Role::Program | Role::NotesOff => {
                    &mut earliest[record.channel.into()..=record.channel.into()]
                }
                Role::PedalDown(_) | Role::PedalUp(_) | Role::ResetControllers => continue,
            };
            channels.iter().for_each(|&earliest| record.precede(earliest));
            channels.iter_mut().for_each(|earliest| *earliest = record.moment().min(*earliest));
        }
    }

    /// Moves each note ahead of the program changes that were written after it.
    fn hold_back_notes(&mut self) {
        let mut next_program = [(u64::MAX, 0); CHANNELS];
        for record in self.records.iter_mut().rev() {
            let next_program = &mut next_program[usize::from(record.channel)];
            match record.role {
                Role::Program => *next_program = record.moment(),
                Role::Note { .. } => record.precede(*next_program),
                _ => {}
            }
        }
    }

    /// Nothing can move ahead of tick 0. Where that leaves a note and a change in the wrong order,
    /// this delays the one that was written later.
    fn make_room_at_start(&mut self) {
        let (mut notes, mut changes) = ([(0, 0); CHANNELS], [(0, 0); CHANNELS]);
        for record in &mut self.records {
            let channel = usize::from(record.channel);
            let changes = match record.role {
                Role::Note { .. } => {
                    record.follow(changes[channel]);
                    notes[channel] = record.moment().max(notes[channel]);
                    continue;
                }
                Role::Program => {
                    record.follow(notes[channel]);
                    &mut changes[channel..=channel]
                }
                Role::NotesOff => &mut changes[channel..=channel],
                Role::SystemExclusive => &mut changes[..],
                Role::PedalDown(_) | Role::PedalUp(_) | Role::ResetControllers => continue,
            };
            changes.iter().for_each(|&latest| record.follow(latest));
            changes.fill(record.moment());
        }
    }

    fn find_presses(&mut self) {
        let presses = &mut self.presses;
        presses.clear();
        // The index of the press of each pedal that is down.
        let mut held = [[None; PEDALS.len()]; CHANNELS];
        for record in &self.records {
            let held = &mut held[usize::from(record.channel)];
            let lifted = match record.role {
                Role::PedalDown(pedal) if held[usize::from(pedal)].is_none() => {
                    held[usize::from(pedal)] = Some(presses.len());
                    let (pedal, down) = ((record.channel, pedal), record.moment());
                    presses.push(Press { pedal, down, up: (u64::MAX, 0) });
                    continue;
                }
                Role::PedalUp(pedal) => &mut held[pedal.into()..=pedal.into()],
                Role::ResetControllers => held,
                _ => continue,
            };
            for press in lifted.iter_mut().filter_map(Option::take) {
                presses[press].up = record.moment();
            }
        }
        presses.sort_unstable_by_key(|press| (press.pedal, press.down));
    }

    fn end_notes(&mut self) {
        // The presses of each pedal, from the last that is before the note in hand.
        let mut pedals = [[&[][..]; PEDALS.len()]; CHANNELS];
        for presses in self.presses.chunk_by(|a, b| a.pedal == b.pedal) {
            let (channel, pedal) = presses[0].pedal;
            pedals[usize::from(channel)][usize::from(pedal)] = presses;
        }
        for record in self.records.iter_mut().filter(|it| it.tick != it.written) {
            let Role::Note { duration, .. } = record.role else { continue };
            for presses in
                pedals[usize::from(record.channel)].iter_mut().filter(|it| !it.is_empty())
            {
                while presses.get(1).is_some_and(|next| next.down.0 < record.written) {
                    *presses = &presses[1..];
                }
                record.end_between(presses, record.written + u64::from(duration));
            }
        }
    }
}

impl Record {
    fn moment(&self) -> Moment {
        (self.tick, self.order)
    }

    /// Moves it ahead of a moment, if it is not.
    fn precede(&mut self, (tick, order): Moment) {
        self.tick = self.tick.min(tick.saturating_sub((self.order > order).into()));
    }

    /// Moves it behind a moment, if it is not.
    fn follow(&mut self, (tick, order): Moment) {
        self.tick = self.tick.max(tick + u64::from(self.order < order));
    }

    /// Makes a note end after the press of a pedal that caught it as written, and before the next.
    fn end_between(&mut self, presses: &[Press], written_end: u64) {
        let Role::Note { duration, release, .. } = &mut self.role else { return };
        let written = (written_end, *release);
        let moved = (self.tick + u64::from(*duration), *release);
        // Few notes outlast several presses.
        let is_long = presses.get(2).is_some_and(|press| press.down < written);
        let near = if is_long { presses } else { &presses[..presses.len().min(2)] };
        let (earlier, later) = presses.split_at(near.partition_point(|it| it.down < written));
        let end = match (earlier.last(), later.first()) {
            (Some(press), _) if written < press.up && moved < press.down => {
                written.0.min(press.down.0 + 1)
            }
            (_, Some(press)) if moved > press.down => written.0.max(press.down.0.saturating_sub(1)),
            _ => return,
        };
        // A note that now starts under the next press cannot escape it.
        if end > self.tick {
            *duration = (end - self.tick).min(i32::MAX as u64) as u32;
        }
    }
}

impl Clip {
    /// Whether a transform may move a note across a change. None can cross a change that is played
    /// only at tick 0, which is where most programs are set.
    #[doc(hidden)]
    pub fn needs_realigning(&self) -> bool {
        // Of the `depth` open blocks, the outer `depth_at_start` began at tick 0.
        let (mut is_at_start, mut depth, mut depth_at_start) = (true, 0, 0);
        let is_crossable = |item: &Item| {
            match *item {
                Item::Change { kind, .. } => {
                    return !is_at_start && Role::of_change(kind).is_some();
                }
                Item::Note(_) | Item::Rest(_) => is_at_start = false,
                Item::Begin(scope) => {
                    is_at_start |= scope == Scope::Branch && depth == depth_at_start;
                    is_at_start &= !matches!(scope, Scope::Loop(_));
                    depth += 1;
                    depth_at_start += usize::from(is_at_start);
                }
                Item::End => {
                    depth -= 1;
                    (is_at_start, depth_at_start) = (false, depth_at_start.min(depth));
                }
            }
            false
        };
        self.has_transforms && self.has_anchors && self.items.iter().any(is_crossable)
    }
}
