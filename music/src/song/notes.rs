//! Pairs the note-ons of a song with its note-offs.
//!
//! Each key is paired by itself: first within each track, and then, for what is left, across
//! tracks. Of notes that overlap, the first to start is the first to end.

use super::{Body, Entry, Song};
use crate::midi::PLAIN_RELEASE;
use crate::{ImportError, Offset};
use levare_ir::Parameter;
use levare_ir::clip::realign::Role;
use midly::MidiMessage;
use rustc_hash::FxHashMap;

/// How many messages between a note-on and a note-off of one tick are looked at.
const MAX_BETWEEN: usize = 64;

/// What an instrument cannot tell two notes apart by: a port, a channel and a pitch.
pub(super) type Key = (u16, u8, u8);

#[derive(Clone, Copy)]
pub(super) struct Note {
    /// The index of its note-on among the entries.
    pub(super) on: usize,
    pub(super) release: Release,
    pub(super) end: u64,
}

/// What ends a note.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Release {
    /// The note-off with this index.
    Off(usize),
    /// It has no note-off, and is struck again before another note's.
    Restrike,
    /// It has no note-off, and a message such as All Notes Off stops it.
    NotesOff,
    /// Nothing, so it is taken to end with its track.
    Missing,
}

#[derive(Default)]
pub(super) struct Notes {
    /// Key by key, each in the order of their starts.
    pub(super) notes: Vec<Note>,
    /// The indices of the note-offs that end no note.
    pub(super) strays: Vec<usize>,
}

/// A note-on or a note-off. Those of a key sort in the order that they are played.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Stroke {
    key: Key,
    tick: u64,
    index: usize,
    track: u16,
    is_on: bool,
}

impl Entry {
    /// The key of a note-on or a note-off, and whether it is a note-on.
    pub(super) fn key(&self) -> Option<(Key, bool)> {
        let (pitch, is_on) = match self.body {
            Body::Channel(_, MidiMessage::NoteOn { key, vel }) => (key, vel > 0),
            Body::Channel(_, MidiMessage::NoteOff { key, .. }) => (key, false),
            _ => return None,
        };
        Some(((self.port, self.body.channel(), pitch.as_int()), is_on))
    }

    /// What it is to notes, if it is a change that matters to them.
    pub(super) fn role(&self) -> Option<Role> {
        match self.body {
            Body::SystemExclusive(_) | Body::Escape(_) => Some(Role::SystemExclusive),
            _ => self.body.event().and_then(Role::of_change),
        }
    }

    /// A note-off for this note-on.
    pub(super) fn note_off(&self, tick: u64) -> Self {
        let Body::Channel(channel, MidiMessage::NoteOn { key, .. }) = self.body else {
            unreachable!("a note starts with a note-on")
        };
        let body = Body::Channel(channel, MidiMessage::NoteOff { key, vel: PLAIN_RELEASE.into() });
        Self { tick, body, ..*self }
    }
}

impl Song {
    pub(super) fn notes(&self) -> Notes {
        let (mut strokes, mut stops) = (Vec::new(), FxHashMap::<_, Vec<_>>::default());
        for (index, entry @ &Entry { tick, track, port, .. }) in self.entries.iter().enumerate() {
            if let Some((key, is_on)) = entry.key() {
                strokes.push(Stroke { key, tick, index, track, is_on });
            } else if entry.role() == Some(Role::NotesOff) {
                stops.entry((port, entry.body.channel())).or_default().push((tick, index));
            }
        }
        strokes.sort_unstable();
        stops.values_mut().for_each(|stops| stops.sort_unstable());
        let mut all = Notes::default();
        for strokes in strokes.chunk_by(|a, b| a.key == b.key) {
            let (port, channel, _) = strokes[0].key;
            self.pair_key(strokes, stops.get(&(port, channel)).map_or(&[], |it| it), &mut all);
        }
        all
    }

    /// Adds the notes of one key. `stops` has the tick and the index of each message that stops
    /// all the notes of its channel.
    fn pair_key(&self, strokes: &[Stroke], stops: &[(u64, usize)], all: &mut Notes) {
        let (first, mut by_track) = (all.notes.len(), strokes.to_vec());
        by_track.sort_by_key(|stroke| stroke.track);
        let tracks = by_track.chunk_by(|a, b| a.track == b.track);
        let mut left: Vec<_> = tracks.flat_map(|track| pair(track, &mut all.notes)).collect();
        left.sort_unstable();
        let left = pair(&left, &mut all.notes);
        let ons: Vec<_> = strokes.iter().filter(|stroke| stroke.is_on).collect();
        let last_off = strokes.iter().rfind(|stroke| !stroke.is_on);
        for stroke in left {
            if !stroke.is_on {
                all.strays.push(stroke.index);
                continue;
            }
            let restrike = ons.get(ons.partition_point(|&&on| on <= stroke)).copied();
            let stop = stops.get(stops.partition_point(|&it| it < (stroke.tick, stroke.index)));
            let (release, end) = match stop {
                Some(&(tick, _)) => (Release::NotesOff, tick),
                None if restrike.is_some() && last_off > restrike => (Release::Restrike, u64::MAX),
                None => (Release::Missing, self.tracks[usize::from(stroke.track)].end),
            };
            let end = restrike.map_or(end, |on| on.tick.min(end)).max(stroke.tick);
            all.notes.push(Note { on: stroke.index, release, end });
        }
        all.notes[first..].sort_by_key(|note| (self.entries[note.on].tick, note.on));
    }

    /// Reports the notes that lack a note-on or a note-off, and ends those that would hang.
    pub(super) fn mend_notes(&mut self) -> Result<(), ImportError> {
        let Notes { mut notes, mut strays } = self.notes();
        strays.sort_unstable();
        for stray in strays {
            self.faults.add("note-offs that end no note", Offset::Byte(self.entries[stray].offset));
        }
        notes.sort_unstable_by_key(|note| note.on);
        for note in &mut notes {
            let Entry { tick, offset, .. } = self.entries[note.on];
            let (at, duration) = (Offset::Byte(offset), (note.end - tick) as i64);
            Parameter::Duration.check(duration).map_err(|error| at.error(error))?;
            if note.release == Release::Restrike {
                self.faults.add("missing note-offs (the notes end when struck again)", at);
            } else if note.release == Release::Missing {
                self.faults.add("missing note-offs (the notes end with their track)", at);
                self.place_release(note);
            }
        }
        self.reorder(&notes, &[]);
        Ok(())
    }

    /// Puts the note-off of `note` at its end, and adds one if it has none.
    pub(super) fn place_release(&mut self, note: &mut Note) {
        if let Release::Off(off) = note.release {
            self.entries[off].tick = note.end;
        } else {
            note.release = Release::Off(self.entries.len());
            self.entries.push(self.entries[note.on].note_off(note.end));
        }
    }

    /// Sorts the entries after an edit, and drops those with the indices in `dropped`. Within a
    /// tick they keep their order, except that a note ends before its key is struck again.
    pub(super) fn reorder(&mut self, notes: &[Note], dropped: &[usize]) {
        let place = |index: usize| {
            let entry = &self.entries[index];
            (entry.track, entry.tick, entry.key().map(|(key, _)| key))
        };
        let mut first_strikes = FxHashMap::default();
        for &Note { on, .. } in notes {
            let first = first_strikes.entry(place(on)).or_insert(on);
            *first = on.min(*first);
        }
        let mut ranks: Vec<_> = (0..self.entries.len()).map(|index| Some(2 * index + 1)).collect();
        for note in notes.iter().filter(|note| self.entries[note.on].tick < note.end) {
            if let Release::Off(off) = note.release
                && let Some(&strike) = first_strikes.get(&place(off)).filter(|&&it| it < off)
            {
                // The note-off must stay behind a pedal, so then it is the note-on that moves.
                if self.has_pedal_between(strike, off) {
                    ranks[strike] = ranks[strike].max(Some(2 * off + 2));
                } else {
                    ranks[off] = Some(2 * strike);
                }
            }
        }
        dropped.iter().for_each(|&index| ranks[index] = None);
        let ranked = self.entries.drain(..).zip(ranks);
        let mut ranked: Vec<_> = ranked.filter_map(|(entry, rank)| Some((entry, rank?))).collect();
        ranked.sort_by_key(|(entry, rank)| (entry.track, entry.tick, *rank));
        self.entries.extend(ranked.into_iter().map(|(entry, _)| entry));
    }

    /// Whether a pedal of their channel goes down between two entries of one tick, and nothing else
    /// comes there that matters to a note-on.
    fn has_pedal_between(&self, first: usize, last: usize) -> bool {
        let place = |entry: &Entry| (entry.track, entry.tick, entry.body.channel());
        let between = self.entries[first + 1..last].iter().take(MAX_BETWEEN);
        let between = between.filter(|entry| place(entry) == place(&self.entries[first]));
        let mut roles = between.filter_map(Entry::role);
        roles.clone().any(|role| matches!(role, Role::PedalDown(_)))
            && roles.all(|role| matches!(role, Role::PedalDown(_) | Role::PedalUp(_)))
    }
}

/// Adds the notes of `strokes` to `notes`, and returns the strokes that are left over.
///
/// Which are left over is decided as with brackets, so that one missing note-off does not hand each
/// later note the note-off of the next.
fn pair(strokes: &[Stroke], notes: &mut Vec<Note>) -> Vec<Stroke> {
    let (mut open, mut ons, mut offs, mut left) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for &stroke in strokes {
        if stroke.is_on {
            open.push(stroke);
        } else if open.is_empty() {
            left.push(stroke);
        } else {
            // A note of this very tick may just have been written before the end of an older one.
            let older = open.partition_point(|on: &Stroke| on.tick < stroke.tick);
            ons.push(open.remove(older.checked_sub(1).unwrap_or(open.len() - 1)));
            offs.push(stroke);
        }
    }
    ons.sort_unstable();
    let note = |(on, off): (Stroke, Stroke)| Note {
        on: on.index,
        release: Release::Off(off.index),
        end: off.tick,
    };
    notes.extend(ons.into_iter().zip(offs).map(note));
    [left, open].concat()
}
