//! The table of everything that a pointer can point into, and of the places that it was made at.

use super::taint::Origin;
use crate::{Frame, Func, Global, TrapKind, Type};
use cranelift_entity::SecondaryMap;
use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::num::NonZeroU32;

/// A place in the program, interned so that code and taints can name it by a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Site(NonZeroU32);

impl Site {
    pub(super) fn nonzero(number: u32) -> Option<Self> {
        NonZeroU32::new(number).map(Self)
    }

    /// The site that an operand of a hook names.
    pub fn from_word(word: u64) -> Option<Self> {
        Self::nonzero(word as u32)
    }

    /// The number that an operand of a hook names it by.
    pub fn as_u32(self) -> u32 {
        self.0.get()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct SiteData {
    pub(super) frame: Frame,
    /// What is made there, if it is a slot.
    pub(super) slot: Option<SlotData>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct SlotData {
    pub(super) ty: Type,
    pub(super) size: u64,
    pub(super) align: u64,
}

#[derive(Debug, Default)]
pub(super) struct Sites {
    all: IndexSet<SiteData, FxBuildHasher>,
    /// By a key that the engine computes from its call stack.
    pub(super) cache: FxHashMap<u64, Site>,
}

impl Sites {
    pub(super) fn intern(&mut self, data: SiteData) -> Site {
        Site(NonZeroU32::MIN.saturating_add(self.all.insert_full(data).0 as u32))
    }

    pub(super) fn get(&self, site: Option<Site>) -> Option<&SiteData> {
        self.all.get_index(site?.as_u32() as usize - 1)
    }
}

/// Names the call stack of one task, among those of all evaluations in progress.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StackId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// The entry holds no object.
    Vacant,
    Slot,
    /// An allocation that the collector frees, and so never dangles.
    Collected,
    /// An allocation that the program frees.
    Manual,
    Global(Global),
}

/// What may be done to an object now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub(super) enum Rights {
    /// Its lifetime is over.
    Ended,
    /// It is a global that is defined elsewhere.
    Extern,
    /// It is a global that does not have its value yet.
    Pending,
    Read,
    Write,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Object {
    pub(super) start: u64,
    pub(super) size: u64,
    pub(super) kind: Kind,
    pub(super) rights: Rights,
    pub(super) align_log2: u8,
    /// Whether a payload in it was written before its tag. Reads of payloads are then let through.
    pub(super) has_early_payload: bool,
    pub(super) created: Option<Site>,
    pub(super) ended: Option<Site>,
}

impl Object {
    const VACANT: Self = Self { rights: Rights::Ended, ..Self::new(Kind::Vacant, 0, 0, 1) };

    /// A writable object that was made at no known site.
    pub(super) const fn new(kind: Kind, start: u64, size: u64, align: u64) -> Self {
        let (rights, align_log2) = (Rights::Write, align.trailing_zeros() as u8);
        Self {
            start,
            size,
            kind,
            rights,
            align_log2,
            has_early_payload: false,
            created: None,
            ended: None,
        }
    }

    /// Whether the `len` bytes at `address` are its own. An empty range at its end counts.
    #[inline(always)]
    pub(super) fn holds(&self, address: u64, len: u64) -> bool {
        self.size.checked_sub(address.wrapping_sub(self.start)).is_some_and(|room| len <= room)
    }

    /// Whether `address` is aligned to `2^align_log2` wherever the object is placed.
    #[inline(always)]
    pub(super) fn aligns(&self, address: u64, align_log2: u8) -> bool {
        align_log2 <= self.align_log2
            && address.wrapping_sub(self.start).trailing_zeros() >= align_log2.into()
    }

    pub(super) fn is_live(&self) -> bool {
        self.rights != Rights::Ended
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Objects {
    /// By origin. An entry outlives its object for as long as any taint names it.
    pub(super) table: Vec<Object>,
    pub(super) vacant: Vec<Origin>,
    /// The length of `table` at which vacant entries are looked for.
    pub(super) collect_at: usize,
    /// The live slots of each task, oldest first.
    pub(super) stacks: Vec<Vec<Origin>>,
    pub(super) running: StackId,
    pub(super) globals: SecondaryMap<Global, Origin>,
    /// The globals, the manual allocations, and the objects that were found by their address.
    pub(super) by_start: FxHashMap<u64, Origin>,
    /// The objects whose address has been turned into a plain number, by their start.
    pub(super) exposed: BTreeMap<u64, Origin>,
    pub(super) exposed_functions: FxHashSet<Func>,
    /// The starts of the collected objects that belong to a constant, and so are immutable.
    pub(super) frozen: FxHashSet<u64>,
    /// Whether `table` has yet to learn of some of them.
    pub(super) has_newly_frozen: bool,
}

impl Objects {
    /// The object of `origin`, if it is one.
    pub(super) fn get(&self, origin: Origin) -> Option<&Object> {
        self.table.get(origin.bare().0 as usize).filter(|object| object.kind != Kind::Vacant)
    }

    pub(super) fn get_mut(&mut self, origin: Origin) -> Option<&mut Object> {
        self.table.get_mut(origin.bare().0 as usize).filter(|object| object.kind != Kind::Vacant)
    }

    #[inline]
    pub(super) fn insert(&mut self, object: Object) -> Result<Origin, TrapKind> {
        if let Some(origin) = self.vacant.pop() {
            self.table[origin.0 as usize] = object;
            return Ok(origin);
        }
        if self.table.is_empty() {
            self.table.resize(Origin::FIRST_OBJECT as usize, Object::VACANT);
        }
        if self.table.len() > Origin::INDEX_MASK as usize || self.table.try_reserve(1).is_err() {
            return Err(TrapKind::HostOutOfMemory);
        }
        self.table.push(object);
        Ok(Origin(self.table.len() as u32 - 1))
    }

    pub(super) fn vacate(&mut self, origin: Origin) {
        self.table[origin.0 as usize] = Object::VACANT;
        self.vacant.push(origin);
    }

    /// Ends the lifetime of an object.
    #[inline]
    pub(super) fn end(&mut self, origin: Origin, site: Option<Site>) {
        if let Some(object) = self.get_mut(origin) {
            (object.rights, object.ended) = (Rights::Ended, site);
        }
    }

    /// The live slots of the running task.
    #[inline]
    pub(super) fn slots(&mut self) -> &mut Vec<Origin> {
        if self.stacks.len() <= self.running.0 {
            self.stacks.resize_with(self.running.0 + 1, Vec::new);
        }
        &mut self.stacks[self.running.0]
    }

    pub(super) fn slot_count(&mut self) -> u64 {
        self.slots().len() as u64
    }

    /// The live slot that holds the `len` bytes at `address`.
    pub(super) fn slot_at(&self, address: u64, len: u64) -> Option<Origin> {
        let running = self.stacks.get(self.running.0).into_iter();
        let mut slots = running.chain(&self.stacks).flat_map(|stack| stack.iter().rev().copied());
        slots.find(|&slot| self.get(slot).is_some_and(|object| object.holds(address, len)))
    }

    /// The live, exposed object that `address` is in or just past.
    pub(super) fn exposed_at(&self, address: u64) -> Option<Origin> {
        let is_live = |&origin: &Origin| self.get(origin).is_some_and(Object::is_live);
        let origin = self.exposed.range(..=address).rev().map(|(_, &it)| it).find(is_live)?;
        self.get(origin)?.holds(address, 0).then_some(origin)
    }

    /// Whether two origins are one object. A collected object can have two entries, if it was also
    /// found by its address.
    pub(super) fn are_same(&self, left: Origin, right: Origin) -> bool {
        let start =
            |origin| self.get(origin).filter(|it| it.kind == Kind::Collected).map(|it| it.start);
        left.bare() == right.bare() || start(left).is_some_and(|it| Some(it) == start(right))
    }
}
