//! The lock-free ring buffer that carries events from one producer thread to one consumer thread.
//!
//! Both ends share one block of atomics laid out as an SBC image (`layout`). It lies outside guest
//! memory, so it never moves. Each end owns one counter, and publishes slots by a release store to
//! it. It caches the other end's counter, and reloads that with an acquire load only when the
//! cached count is used up. The counters wrap at 2^32 and only their difference is used. Each end
//! keeps its own slot index, so the capacity need not divide 2^32.

mod layout;
#[cfg(test)]
mod tests;

use std::fmt;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
#[cfg(not(all(loom, test)))]
use std::sync::atomic::{AtomicU32, AtomicU64};

use layout::TEMPO_CAPACITY;
use levare_ir::clip::Meter;
use levare_ir::clip::sbc::{EVENT_WORDS, HEADER_WORDS, Register, TEMPO_WORDS};
use levare_ir::{Event, EventKind, Tempo};
#[cfg(all(loom, test))]
use loom::sync::atomic::{AtomicU32, AtomicU64};

/// The most events that a ring can hold: every offset in its block fits a word.
const MAX_RING_CAPACITY: u32 = 1 << 28;

/// A ring of `capacity` events, or of 2^28 if that is less.
pub fn ring(capacity: NonZeroU32) -> (Producer, Consumer) {
    ring_counting_from(capacity, 0)
}

/// A ring whose counters start at `count`, so that tests can make them wrap.
fn ring_counting_from(capacity: NonZeroU32, count: u32) -> (Producer, Consumer) {
    let capacity = capacity.get().min(MAX_RING_CAPACITY);
    let header = layout::header(capacity, count).map(AtomicU32::new);
    fn zeros<const N: usize>() -> [AtomicU32; N] {
        std::array::from_fn(|_| AtomicU32::new(0))
    }
    let slots = (0..capacity).map(|_| zeros()).collect();
    let tempos = std::array::from_fn(|_| zeros());
    let block = Arc::new(Block { header, slots, tempos, tick: AtomicU64::new(0) });
    let slot = (count % capacity) as usize;
    let limit = count.wrapping_add(capacity);
    let (tempo, meter) = (Tempo::default(), None);
    let producer = Producer { block: block.clone(), slot, written: count, limit, tempo, meter };
    (producer, Consumer { block, slot, read: count, written: count })
}

/// The three regions of the image, in order.
struct Block {
    header: [AtomicU32; HEADER_WORDS],
    slots: Box<[[AtomicU32; EVENT_WORDS]]>,
    /// A record of the latest tempo changes. They reach the consumer as events.
    tempos: [[AtomicU32; TEMPO_WORDS]; TEMPO_CAPACITY],
    /// The 64-bit clock. The header has only its low half.
    tick: AtomicU64,
}

impl Block {
    #[inline(always)]
    fn register(&self, register: Register) -> &AtomicU32 {
        &self.header[register as usize]
    }
}

/// The slot that follows `slot` in a ring of `capacity`.
#[inline(always)]
fn after(slot: usize, capacity: usize) -> usize {
    let next = slot.wrapping_add(1);
    if next == capacity { 0 } else { next }
}

impl fmt::Debug for Block {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Block").field("capacity", &self.slots.len()).finish_non_exhaustive()
    }
}

/// What a player is doing: one of the four states of an SBC machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum State {
    /// Nothing has been played yet.
    Idle,
    /// It is producing events at this moment.
    Running,
    /// It has reached the tick that it was asked for, or a full ring.
    Paused,
    /// The music has ended.
    Done,
}

/// The end of a ring that events go into.
#[derive(Debug)]
pub struct Producer {
    block: Arc<Block>,
    slot: usize,
    written: u32,
    /// The count at which the ring is full, as far as this end knows.
    limit: u32,
    tempo: Tempo,
    /// The last change of metre that was pushed, with its tick.
    pub meter: Option<(u64, Meter)>,
}

impl Producer {
    /// Adds `event`, unless the ring is full. It neither panics nor calls anything.
    #[inline(always)]
    #[must_use]
    pub fn push(&mut self, event: Event) -> bool {
        let block = &*self.block;
        if self.written == self.limit {
            std::hint::cold_path();
            let read = block.register(Register::EventRead).load(Acquire);
            self.limit = read.wrapping_add(block.slots.len() as u32);
            if self.written == self.limit {
                return false;
            }
        }
        let Some(slot) = block.slots.get(self.slot) else { return false };
        self.slot = after(self.slot, block.slots.len());
        self.written = self.written.wrapping_add(1);
        layout::write(slot, event);
        if let EventKind::Tempo(tempo) = event.kind {
            self.tempo = tempo;
            let count = block.register(Register::TempoCount).load(Relaxed);
            let [tick, bpm] = &block.tempos[count as usize % TEMPO_CAPACITY];
            tick.store(event.tick as u32, Relaxed);
            bpm.store(tempo.bpm(), Relaxed);
            block.register(Register::TempoCount).store(count.wrapping_add(1), Release);
        } else if let EventKind::Meter(meter) = event.kind {
            self.meter = Some((event.tick, meter));
        }
        block.register(Register::EventWrite).store(self.written, Release);
        true
    }

    /// Adds notes from `next_note` for as long as the ring is known to have room, and publishes
    /// them together.
    #[inline(always)]
    pub(crate) fn push_notes(&mut self, mut next_note: impl FnMut() -> Option<Event>) {
        let (slots, mut next, mut written, limit) =
            (&*self.block.slots, self.slot, self.written, self.limit);
        while written != limit
            && let Some(slot) = slots.get(next)
            && let Some(note) = next_note()
        {
            layout::write(slot, note);
            (next, written) = (after(next, slots.len()), written.wrapping_add(1));
        }
        (self.slot, self.written) = (next, written);
        self.block.register(Register::EventWrite).store(written, Release);
    }

    /// A lower bound on the free slots.
    #[inline(always)]
    pub(crate) fn known_room(&self) -> u32 {
        self.limit.wrapping_sub(self.written)
    }

    /// How many events have gone in, modulo 2^32.
    pub fn count(&self) -> u32 {
        self.written
    }

    /// The last tempo that was pushed, or given to [`describe`](Self::describe).
    pub fn tempo(&self) -> Tempo {
        self.tempo
    }

    /// Records in the header the resolution, tempo and length in ticks of the music that starts.
    /// That has set no metre yet.
    pub fn describe(&mut self, ticks_per_quarter: u32, tempo: Tempo, length: u64) {
        (self.tempo, self.meter) = (tempo, None);
        self.block.register(Register::Bpm).store(tempo.bpm(), Relaxed);
        self.block.register(Register::Ppq).store(ticks_per_quarter, Relaxed);
        let length = length.try_into().unwrap_or(u32::MAX);
        self.block.register(Register::TotalLength).store(length, Relaxed);
    }

    /// Publishes the player's progress. A thread that sees it also sees every earlier event.
    pub fn publish(&mut self, state: State, tick: u64, position: u32) {
        let counter = position.wrapping_add(HEADER_WORDS as u32);
        self.block.register(Register::Pc).store(counter, Relaxed);
        self.block.register(Register::Tick).store(tick as u32, Release);
        self.block.tick.store(tick, Release);
        self.block.register(Register::State).store(state as u32, Release);
    }

    /// A view of this ring for any thread.
    pub fn monitor(&self) -> Monitor {
        Monitor { block: self.block.clone() }
    }
}

/// The end of a ring that events come out of, in time order. Nothing it does blocks or allocates.
#[derive(Debug)]
pub struct Consumer {
    block: Arc<Block>,
    slot: usize,
    read: u32,
    /// How many events have been written, as far as this end knows.
    written: u32,
}

impl Consumer {
    /// Takes the next event, if there is one yet.
    #[inline]
    pub fn poll(&mut self) -> Option<Event> {
        self.drain().next()
    }

    /// Takes the next event, if there is one yet and it is due at or before `tick`.
    #[inline]
    pub fn poll_until(&mut self, tick: u64) -> Option<Event> {
        self.peek().filter(|event| event.tick <= tick)?;
        self.poll()
    }

    /// The next event, which stays in the ring.
    #[inline]
    pub fn peek(&mut self) -> Option<Event> {
        if self.read == self.written {
            self.written = self.block.register(Register::EventWrite).load(Acquire);
            if self.read == self.written {
                return None;
            }
        }
        self.block.slots.get(self.slot).map(layout::read)
    }

    /// Takes events until the ring is empty.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = Event> {
        // It works on copies, which can stay in registers from one event to the next.
        let Self { block, slot, read, written: known } = self;
        let (slots, mut next, mut count) = (&*block.slots, *slot, *read);
        let [published, taken] =
            [Register::EventWrite, Register::EventRead].map(|it| block.register(it));
        let mut written = *known;
        std::iter::from_fn(move || {
            if count == written {
                written = published.load(Acquire);
                *known = written;
            }
            let event = layout::read(slots.get(next).filter(|_| count != written)?);
            (next, count) = (after(next, slots.len()), count.wrapping_add(1));
            (*slot, *read) = (next, count);
            taken.store(count, Release);
            Some(event)
        })
    }

    /// How many events are waiting.
    pub fn available(&self) -> usize {
        self.block.register(Register::EventWrite).load(Acquire).wrapping_sub(self.read) as usize
    }

    /// Whether the ring is full, so that the player cannot go on until an event is taken.
    pub fn is_back_pressured(&self) -> bool {
        self.available() == self.block.slots.len()
    }

    /// A view of the player for any thread.
    pub fn monitor(&self) -> Monitor {
        Monitor { block: self.block.clone() }
    }
}

/// A view of a player that any thread may read at any time.
#[derive(Clone, Debug)]
pub struct Monitor {
    block: Arc<Block>,
}

impl Monitor {
    /// What the player is doing. Once this is [`State::Done`], all the events are in the ring.
    pub fn state(&self) -> State {
        match self.block.register(Register::State).load(Acquire) {
            0 => State::Idle,
            1 => State::Running,
            2 => State::Paused,
            _ => State::Done,
        }
    }

    /// The player's clock when it last stopped. Every event before this tick has been produced.
    pub fn tick(&self) -> u64 {
        self.block.tick.load(Acquire)
    }

    /// The index in its function of the instruction at which the player last stopped.
    pub fn position(&self) -> u32 {
        self.block.register(Register::Pc).load(Relaxed).wrapping_sub(HEADER_WORDS as u32)
    }

    /// The ticks per quarter note of the music that the player last started.
    pub fn ticks_per_quarter(&self) -> u32 {
        self.block.register(Register::Ppq).load(Relaxed)
    }

    /// The word at `offset` of the shared block, which is laid out as an SBC image without code.
    pub fn word(&self, offset: usize) -> Option<u32> {
        let Block { header, slots, tempos, .. } = &*self.block;
        let mut words = header.iter().chain(slots.as_flattened()).chain(tempos.as_flattened());
        words.nth(offset).map(|word| word.load(Acquire))
    }
}
