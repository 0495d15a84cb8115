//! A song as the messages to send to instruments.

use super::notes::Release;
use super::{Body, Entry, Song};
use crate::midi::wire_format;
use levare_ir::{EventKind, Tempo};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// A message of a [`Song`], ready to be sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cue {
    /// When it is due.
    pub tick: u64,
    /// Which instrument it is for. The song's ports are numbered from 0 as they are first used.
    pub port: u16,
    pub(crate) bytes: SmallVec<[u8; 16]>,
}

impl Cue {
    /// The message in MIDI's wire format.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

#[derive(Default)]
struct KeyState {
    /// How many of its notes wait for their note-off.
    held: usize,
    /// The tick and the velocity of its last strike, while it sounds.
    strike: Option<(u64, u8)>,
}

impl Song {
    /// The messages of all tracks in time order.
    ///
    /// An instrument ends a pitch at its first note-off. So where notes of one pitch overlap, the
    /// pitch is struck again for each, and released only when the last has ended.
    pub fn cues(&self) -> Vec<Cue> {
        let mut is_paired = vec![false; self.entries.len()];
        for note in self.notes().notes {
            if let Release::Off(off) = note.release {
                (is_paired[note.on], is_paired[off]) = (true, true);
            }
        }
        let (mut cues, mut ports) = (Vec::new(), FxHashMap::default());
        let mut send = |entry: &Entry| {
            let bytes = match &entry.body {
                &Body::Channel(channel, message) => wire_format(channel, message),
                Body::SystemExclusive(data) => [0xF0].iter().chain(data).copied().collect(),
                Body::Escape(data) => data[..].into(),
                Body::Meta(..) => return,
            };
            let next = ports.len() as u16;
            let port = *ports.entry(entry.port).or_insert(next);
            cues.push(Cue { tick: entry.tick, port, bytes });
        };
        let mut keys = FxHashMap::<_, KeyState>::default();
        for index in self.merged() {
            let entry = &self.entries[index];
            match entry.key() {
                Some((key, _)) => {
                    keys.entry(key).or_default().play(entry, is_paired[index], &mut send)
                }
                None => send(entry),
            }
        }
        cues
    }

    /// Whether two ports use the same channel, so that their parts would collide on one instrument.
    #[doc(hidden)]
    pub fn shares_channels_between_ports(&self) -> bool {
        let mut owners = [None; 16];
        self.entries.iter().any(|entry| {
            let Body::Channel(channel, _) = entry.body else { return false };
            *owners[usize::from(channel.as_int())].get_or_insert(entry.port) != entry.port
        })
    }

    /// The changes of tempo, in time order.
    pub(crate) fn tempos(&self) -> Vec<(u64, Tempo)> {
        let tempo = |entry: &Entry| match self.event_of(entry) {
            Some(EventKind::Tempo(tempo)) => Some((entry.tick, tempo)),
            _ => None,
        };
        self.merged().into_iter().filter_map(|index| tempo(&self.entries[index])).collect()
    }
}

impl KeyState {
    /// Takes a note-on or a note-off of the key.
    fn play(&mut self, entry: &Entry, is_paired: bool, send: &mut impl FnMut(&Entry)) {
        let Some(EventKind::Note { velocity, .. }) = entry.body.event() else {
            self.held -= usize::from(is_paired);
            if self.held == 0 && self.strike.take().is_some() {
                send(entry);
            }
            return;
        };
        self.held += usize::from(is_paired);
        // A unison needs no second strike, unless that is louder.
        if self.strike < Some((entry.tick, velocity)) {
            if self.strike.replace((entry.tick, velocity)).is_some() {
                send(&entry.note_off(entry.tick));
            }
            send(entry);
        }
    }
}
