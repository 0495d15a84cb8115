//! A song as a clip.

use super::{Body, Entry, Song, meta};
use crate::midi::PLAIN_RELEASE;
use crate::{Import, ImportError, Offset};
use levare_ir::clip::Clip;
use levare_ir::{EventKind, Parameter};
use midly::MidiMessage;

/// Reads a Standard MIDI File of any format as a clip, keeping its ticks and its exact tempos.
///
/// The tracks are merged. A [`Song`] keeps them, and all else that a clip cannot hold.
///
/// ```
/// use levare::music::formats::{Offset, read_midi};
///
/// let file = b"MThd\0\0\0\x06\0\0\0\x01\x01\xE0MTrk\0\0\0\x04\0\xFF\x2F\0";
/// assert_eq!(read_midi(file).unwrap().clip.ticks_per_quarter(), 480);
/// assert_eq!(read_midi(&file[..24]).unwrap_err().offset, Offset::Byte(14));
/// ```
pub fn read_midi(bytes: &[u8]) -> Result<Import, ImportError> {
    Ok(Song::read(bytes)?.to_clip())
}

impl Song {
    /// The song as one sequence of events and rests. The omissions include the
    /// [`irregularities`](Self::irregularities).
    pub fn to_clip(&self) -> Import {
        let mut ends = vec![0; self.entries.len()];
        self.notes().notes.iter().for_each(|note| ends[note.on] = note.end);
        let (mut clip, mut now) = (Clip::new(), 0);
        clip.set_ticks_per_quarter(self.header.ticks_per_quarter);
        clip.set_initial_tempo(self.timing().tempo);
        for index in self.merged() {
            let entry @ Entry { tick, body, .. } = &self.entries[index];
            let Some(kind) = self.event_of(entry) else { continue };
            rest(&mut clip, tick - std::mem::replace(&mut now, *tick)).channel(body.channel());
            match kind {
                EventKind::Note { pitch, velocity, .. } => {
                    clip.note(pitch, 0).sounding((ends[index] - tick) as i64).velocity(velocity)
                }
                EventKind::Control { controller, value } => clip.control(controller, value),
                EventKind::Bend(value) => clip.bend(value),
                EventKind::Program(program) => clip.program(program),
                EventKind::Tempo(tempo) => clip.tempo_micros(tempo.micros()),
                EventKind::Meter(meter) => clip.meter(meter.beats(), meter.note_value()),
                _ => unreachable!("no other kind is read"),
            };
        }
        rest(&mut clip, self.length().saturating_sub(now));
        let mut omissions = self.faults.clone();
        for entry in self.entries.iter().filter(|entry| self.event_of(entry).is_none()) {
            self.omission(&entry.body).inspect(|it| omissions.add(it, Offset::Byte(entry.offset)));
        }
        omissions.0.sort_by_key(|omission| omission.first.number());
        Import { clip, omissions: omissions.0 }
    }

    /// The event for an entry. Where time is in frames, tempos and metres do not apply to ticks.
    pub(super) fn event_of(&self, entry: &Entry) -> Option<EventKind> {
        let applies = self.header.smpte_tempo.is_none() || !matches!(entry.body, Body::Meta(..));
        entry.body.event().filter(|_| applies)
    }

    /// What a clip loses with a message that gives no event, if anything.
    fn omission(&self, body: &Body) -> Option<&'static str> {
        Some(match *body {
            Body::Channel(
                _,
                MidiMessage::NoteOn { vel, .. } | MidiMessage::NoteOff { vel, .. },
            ) => {
                return (vel != 0 && vel != PLAIN_RELEASE).then_some("release velocities");
            }
            Body::Channel(..) => "aftertouch messages",
            Body::SystemExclusive(_) | Body::Escape(_) => "system-exclusive messages",
            Body::Meta(meta::TEMPO | meta::TIME_SIGNATURE, _) => {
                let what = "tempos and time signatures in a file that counts frames";
                return self.header.smpte_tempo.map(|_| what);
            }
            Body::Meta(0x59, _) => "key signatures",
            Body::Meta(0x03 | 0x04 | 0x08 | meta::DEVICE_NAME, _) => "names",
            Body::Meta(0x01..=0x07, _) => "texts and markers",
            Body::Meta(0x20 | meta::PORT, _) => "port and channel assignments",
            Body::Meta(..) => "other meta events",
        })
    }
}

fn rest(clip: &mut Clip, mut ticks: u64) -> &mut Clip {
    while ticks > 0 {
        let part = ticks.min(Parameter::Duration.range().1.into());
        clip.rest(part as u32);
        ticks -= part;
    }
    clip
}
