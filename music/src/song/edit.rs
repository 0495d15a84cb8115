//! Transforms a song, or cuts it short.

use super::notes::{Key, Note, Notes, Release};
use super::{Body, Entry, Song};
use crate::Tracker;
use levare_ir::clip::realign::{Onsets, Realigner, Role};
use levare_ir::clip::structure::Item;
use levare_ir::clip::transform::Transforms;
use levare_ir::clip::{Block, Clip, ClipError};
use midly::MidiMessage;
use std::collections::BTreeMap;
use std::ops::Range;

/// How many earlier notes of its key a note is checked against.
const MAX_OVERLAP: usize = 32;

/// A note that has been transformed.
struct Moved {
    note: Note,
    key: Option<(Key, bool)>,
    track: u16,
    start: u64,
    /// The ticks that it had before.
    written: Range<u64>,
}

impl Moved {
    /// Ends this note where a `later` one of its key starts, unless they overlapped as written.
    /// The key still sounds for as long.
    fn make_way(&mut self, later: &mut Self) {
        let (was, other) = (&self.written, &later.written);
        let were_apart = was.end <= other.start || other.end <= was.start;
        if !were_apart || self.start >= later.start {
            return;
        }
        // Within a tick, tracks play in order. So a note-off in a later track must come a tick
        // sooner, or it would end the new note at once.
        let latest_end = later.start - u64::from(self.track > later.track);
        let has_moved = (self.note.end, later.start) != (was.end, other.start);
        if has_moved && self.note.end > latest_end {
            later.note.end = later.note.end.max(self.note.end);
            self.note.end = latest_end;
        }
    }
}

impl Song {
    /// Moves the notes as if they were in these quantize, groove and humanize blocks. Other kinds
    /// of block do nothing. Returns how many notes have come to the tick of another of their pitch
    /// and channel. Those are kept, and sound as one.
    ///
    /// A song is taken to have been played by hand. So, unlike in a clip, a note that is less than
    /// a thirty-second note early for a step of a groove takes the offset of that step.
    pub fn transform(&mut self, blocks: &[Block], seed: u32) -> Result<usize, ClipError> {
        let mut settings = Clip::new();
        settings.set_ticks_per_quarter(self.header.ticks_per_quarter);
        blocks.iter().fold(&mut settings, |clip, &block| clip.begin(block).end()).check()?;
        let mut transforms = Transforms::default();
        for item in settings.items() {
            if let &Item::Begin(scope) = item {
                transforms.enter(scope, &settings);
            }
        }
        transforms.tolerate_early_notes(self.header.ticks_per_quarter.div_ceil(8).into());

        let Notes { notes: written, strays } = self.notes();
        let starts: Vec<_> = written.iter().map(|note| self.entries[note.on].tick).collect();
        let mut notes = written.clone();
        self.move_notes(&mut notes, &transforms, seed);
        let moved = notes.into_iter().zip(starts).zip(written).map(|((note, start), written)| {
            let on = &self.entries[note.on];
            Moved {
                note,
                key: on.key(),
                track: on.track,
                start: on.tick,
                written: start..written.end,
            }
        });
        let mut moved: Vec<_> = moved.collect();
        let collapsed = self.separate(&mut moved);
        let mut notes: Vec<_> = moved.into_iter().map(|it| it.note).collect();
        notes.iter_mut().for_each(|note| self.place_release(note));
        // A note-off that ended no note might now end one.
        self.reorder(&notes, &strays);
        Ok(collapsed)
    }

    /// Moves the note-ons and the changes that go with them, and sets the ends in `notes`.
    fn move_notes(&mut self, notes: &mut [Note], transforms: &Transforms, mut seed: u32) {
        let mut note_at = vec![None; self.entries.len()];
        notes.iter().enumerate().for_each(|(index, note)| note_at[note.on] = Some(index));
        let order = |index: usize| index as u32 + 1;
        let mut ports = BTreeMap::<u16, Realigner>::new();
        for index in self.merged() {
            let entry = &mut self.entries[index];
            let (written, mut tick, mut role) = (entry.tick, entry.tick, entry.role());
            if let Some(note) = note_at[index].map(|note| notes[note])
                && let Body::Channel(_, MidiMessage::NoteOn { vel, .. }) = &mut entry.body
            {
                let velocity;
                (tick, velocity) = transforms.apply(written, vel.as_int(), seed);
                (*vel, seed) = (velocity.into(), seed.wrapping_add(1));
                let release = if let Release::Off(off) = note.release { order(off) } else { 0 };
                role = Some(Role::Note { duration: (note.end - written) as u32, release });
            }
            if let Some(role) = role {
                let tick = tick.max(self.tracks[usize::from(entry.track)].start);
                let port = ports.entry(entry.port).or_default();
                port.push(written, tick, order(index), entry.body.channel(), role);
            }
        }
        ports.values_mut().for_each(|port| port.run(Onsets::MayGiveWay));
        for record in ports.values().flat_map(Realigner::records) {
            let index = record.order as usize - 1;
            self.entries[index].tick = record.tick;
            if let (Some(note), Role::Note { duration, .. }) = (note_at[index], record.role) {
                notes[note].end = record.tick + u64::from(duration);
            }
        }
    }

    /// Deals with the notes of a key that have come to overlap, since on an instrument the first
    /// note-off would end them all. Returns how many have come to the start of another.
    fn separate(&mut self, moved: &mut [Moved]) -> usize {
        moved.sort_by_key(|it| (it.key, it.start, it.note.on));
        let mut collapsed = 0;
        for notes in moved.chunk_by_mut(|a, b| a.key == b.key) {
            for unison in notes.chunk_by_mut(|a, b| a.start == b.start) {
                if unison.iter().any(|it| it.written.start != unison[0].written.start) {
                    collapsed += unison.len() - 1;
                    self.join(unison);
                }
            }
            for index in 1..notes.len() {
                let (earlier, [later, ..]) = notes.split_at_mut(index) else { continue };
                earlier.iter_mut().rev().take(MAX_OVERLAP).for_each(|it| it.make_way(later));
            }
        }
        collapsed
    }

    /// Makes notes that start together sound as one. They end together, and the loudest of a track
    /// is struck last.
    fn join(&mut self, unison: &mut [Moved]) {
        let end = unison.iter().map(|it| it.note.end).max().unwrap_or(0);
        unison.iter_mut().for_each(|it| it.note.end = end);
        for pair in unison.windows(2) {
            if let Ok([first, second]) =
                self.entries.get_disjoint_mut([0, 1].map(|it| pair[it].note.on))
                && first.track == second.track
                && first.body.event() > second.body.event()
            {
                std::mem::swap(&mut first.body, &mut second.body);
            }
        }
    }

    /// Ends the song at `tick`, before any message there, and leaves no note, pedal or bend
    /// hanging. Returns false, and changes nothing, if the song is over by then.
    pub fn cut(&mut self, tick: u64) -> bool {
        if self.length() < tick && self.entries.iter().all(|entry| entry.tick < tick) {
            return false;
        }
        let mut is_kept: Vec<_> = self.entries.iter().map(|entry| entry.tick < tick).collect();
        let mut notes = self.notes().notes;
        notes.retain(|note| is_kept[note.on] && note.end >= tick);
        for note in &mut notes {
            note.end = tick;
            self.place_release(note);
            if let Release::Off(off) = note.release
                && let Some(is_kept) = is_kept.get_mut(off)
            {
                *is_kept = true;
            }
        }
        let dropped: Vec<_> = (0..is_kept.len()).filter(|&index| !is_kept[index]).collect();
        self.reorder(&[], &dropped);
        self.release_controllers(tick);
        for track in &mut self.tracks {
            *track = track.start.min(tick)..track.end.min(tick);
        }
        true
    }

    /// Adds the messages that return each channel to rest, to the last track that has used it.
    fn release_controllers(&mut self, tick: u64) {
        let mut ports = BTreeMap::<u16, (Tracker, [usize; 16])>::new();
        for index in self.merged() {
            if let Entry { port, body: Body::Channel(channel, message), .. } = self.entries[index] {
                let (tracker, latest) = ports.entry(port).or_default();
                tracker.follow(channel, message);
                latest[usize::from(channel.as_int())] = index;
            }
        }
        for (mut tracker, latest) in ports.into_values() {
            tracker.release_with(&mut |channel, message| {
                let latest = &self.entries[latest[usize::from(channel.as_int())]];
                self.entries.push(Entry { tick, body: Body::Channel(channel, message), ..*latest });
            });
        }
        self.reorder(&[], &[]);
    }
}
