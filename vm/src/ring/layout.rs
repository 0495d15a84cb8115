//! Where things are in the shared block: the header, event and tempo layouts of SBC version 2.
//!
//! An event is `[type, tick, first, second, third, channel - 1]`. Types past 3 are Levare's own.
//! The upper half of a tick, which SBC lacks, lies in the bits that the type and the channel leave
//! free, so an event that SBC can express is stored exactly as it specifies.

use levare_ir::clip::Meter;
use levare_ir::{Event, EventKind, Tempo};

use super::{AtomicU32, Relaxed};
use levare_ir::clip::sbc::{EVENT_WORDS, HEADER_WORDS, MAGIC, Register, VERSION};

pub(super) const TEMPO_CAPACITY: usize = 128;

/// The header of an empty ring whose counters stand at `count`.
pub(super) fn header(capacity: u32, count: u32) -> [u32; HEADER_WORDS] {
    let end = HEADER_WORDS as u32;
    let mut header = [0; HEADER_WORDS];
    for (register, value) in [
        (Register::Magic, MAGIC),
        (Register::Version, VERSION),
        (Register::Ppq, 96),
        (Register::Bpm, Tempo::default().bpm()),
        (Register::Pc, end),
        (Register::EventWrite, count),
        (Register::EventRead, count),
        (Register::BytecodeStart, end),
        (Register::BytecodeEnd, end),
        (Register::EventStart, end),
        (Register::EventCapacity, capacity),
        (Register::TempoStart, end + capacity * EVENT_WORDS as u32),
        (Register::TempoCapacity, TEMPO_CAPACITY as u32),
    ] {
        header[register as usize] = value;
    }
    header
}

const NOTE: u32 = 1;
const CONTROL: u32 = 2;
const BEND: u32 = 3;
const PROGRAM: u32 = 4;
const BPM: u32 = 5;
const MICROS: u32 = 6;
const SILENCE: u32 = 7;
const METER: u32 = 8;

#[inline(always)]
pub(super) fn write(slot: &[AtomicU32; EVENT_WORDS], event: Event) {
    let (kind, first, second, third) = match event.kind {
        EventKind::Note { pitch, velocity, duration } => {
            (NOTE, pitch.into(), velocity.into(), duration)
        }
        EventKind::Control { controller, value } => (CONTROL, controller.into(), value.into(), 0),
        EventKind::Bend(value) => (BEND, value.into(), 0, 0),
        EventKind::Program(program) => (PROGRAM, program.into(), 0, 0),
        EventKind::Tempo(Tempo::Bpm(bpm)) => (BPM, bpm, 0, 0),
        EventKind::Tempo(Tempo::Micros(micros)) => (MICROS, micros, 0, 0),
        EventKind::Meter(meter) => (METER, meter.beats().into(), meter.note_value().into(), 0),
        _ => (SILENCE, 0, 0, 0),
    };
    let upper = (event.tick >> 32) as u32;
    slot[0].store(kind | upper << 8, Relaxed);
    slot[1].store(event.tick as u32, Relaxed);
    slot[2].store(first, Relaxed);
    slot[3].store(second, Relaxed);
    slot[4].store(third, Relaxed);
    slot[5].store(u32::from(event.channel.wrapping_sub(1)) | upper & 0xff00_0000, Relaxed);
}

#[inline(always)]
pub(super) fn read(slot: &[AtomicU32; EVENT_WORDS]) -> Event {
    let word = |index: usize| slot[index].load(Relaxed);
    let (kind, first, channel) = (word(0), word(2), word(5));
    let note =
        || EventKind::Note { pitch: first as u8, velocity: word(3) as u8, duration: word(4) };
    // Nearly every event is a note whose tick fits its word.
    if kind == NOTE && channel < 16 {
        return Event { tick: word(1).into(), channel: channel as u8 + 1, kind: note() };
    }
    std::hint::cold_path();
    let upper = kind >> 8 | channel & 0xff00_0000;
    let kind = match kind & 0xff {
        NOTE => note(),
        CONTROL => EventKind::Control { controller: first as u8, value: word(3) as u8 },
        BEND => EventKind::Bend(first as u16),
        PROGRAM => EventKind::Program(first as u8),
        BPM => EventKind::Tempo(Tempo::Bpm(first)),
        MICROS => EventKind::Tempo(Tempo::Micros(first)),
        METER => EventKind::Meter(Meter::new(first.into(), word(3).into()).unwrap_or_default()),
        _ => EventKind::Silence,
    };
    let tick = u64::from(upper) << 32 | u64::from(word(1));
    Event { tick, channel: (channel as u8).wrapping_add(1), kind }
}
