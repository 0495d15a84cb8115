//! What those who read a result may ask about its bytes.

use super::Sanitizer;
use super::objects::{Kind, Rights};
use super::shadow::state;
use super::taint::Origin;
use crate::{Func, Global};
use std::ops::Range;

/// Where a pointer-sized word in guest memory came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provenance {
    /// Unchecked code or the host wrote it, so only its type and value say what it is.
    Untracked,
    /// It is a number, or an address that was made from one.
    Plain,
    /// Some of its bytes are uninitialised.
    Uninit,
    /// It holds bytes of pointers, but is not one whole pointer of known origin.
    Mixed,
    /// It was derived from the address of this function.
    Function(Func),
    /// It was derived from the address of a global that is defined elsewhere.
    Extern {
        /// The global.
        global: Global,
        /// The address that stands for the global's own.
        start: u64,
    },
    /// It was derived from the address of a live object. It may have strayed outside that.
    Object {
        /// The object's first address.
        start: u64,
        /// The object's size.
        size: u64,
        /// The alignment that the object is sure to have.
        align: u64,
        /// Whether the object is a slot of a function that is running.
        is_slot: bool,
    },
    /// It was derived from the address of an object that has ended.
    Dangling,
}

/// What some bytes of guest memory are known to hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Contents {
    /// Whether any of them is uninitialised.
    pub has_uninit: bool,
    /// Whether any of them may be part of a pointer. [`Sanitizer::provenance`] says for sure.
    pub has_address: bool,
}

impl Sanitizer {
    /// What the `len` bytes at `address` hold.
    #[inline]
    pub fn contents(&self, address: u64, len: u64) -> Contents {
        let summary = self.tracked(address, len).map_or(0, |range| self.shadow.summary(range));
        Contents {
            has_uninit: summary & state::UNINIT != 0,
            has_address: summary & state::ADDRESS != 0,
        }
    }

    /// The part of some memory that has a shadow.
    #[inline]
    fn tracked(&self, address: u64, len: u64) -> Option<Range<usize>> {
        let room = self.shadow.address_at(self.shadow.len()).checked_sub(address)?;
        self.shadow.range(address, len.min(room))
    }

    /// Where the scalar at `address`, which now holds `bytes`, came from. A scalar that is wider than
    /// a pointer counts as one if its low bytes are a pointer and the rest are plain.
    pub fn provenance(&self, address: u64, bytes: &[u8]) -> Provenance {
        let Some(range) = self.shadow.range(address, bytes.len() as u64) else {
            return Provenance::Untracked;
        };
        let summary = self.shadow.summary(range.clone());
        if summary & state::UNKNOWN != 0 || self.shadow.has_changed(range.start, bytes) {
            return Provenance::Untracked;
        }
        let taint = self.shadow.get(range);
        let origin = match taint.whole().map(Origin::bare) {
            _ if taint.uninit_mask() != 0 => return Provenance::Uninit,
            Some(Origin::UNKNOWN) => return Provenance::Untracked,
            Some(Origin::NONE) => return Provenance::Plain,
            None if taint.origin().is_number() => return Provenance::Plain,
            // Unchecked code may have written a number whose bytes partly match an old pointer's.
            None if summary & state::STALE != 0 => return Provenance::Untracked,
            Some(Origin::MIXED) | None => return Provenance::Mixed,
            Some(origin) => origin,
        };
        self.provenance_of(origin)
    }

    /// What a [plain](Provenance::Plain) address stands for when it has the type of a pointer: the
    /// object there, if the program turned that object's address into a number.
    pub fn exposed(&self, address: u64) -> Provenance {
        let func =
            Func::from_address(address).filter(|it| self.objects.exposed_functions.contains(it));
        match (func, self.objects.exposed_at(address)) {
            (Some(func), _) => Provenance::Function(func),
            (_, Some(origin)) => self.provenance_of(origin),
            _ => Provenance::Plain,
        }
    }

    /// The global whose first address is `start`, once the sanitizer is tracking.
    pub fn global_at(&self, start: u64) -> Option<Global> {
        match self.objects.get(*self.objects.by_start.get(&start)?)?.kind {
            Kind::Global(global) => Some(global),
            _ => None,
        }
    }

    fn provenance_of(&self, origin: Origin) -> Provenance {
        match (origin.function(), self.objects.get(origin).filter(|object| object.is_live())) {
            (Some(func), _) => Provenance::Function(func),
            (_, None) => Provenance::Dangling,
            (_, Some(object)) => match (object.kind, object.rights) {
                (Kind::Global(global), Rights::Extern) => {
                    Provenance::Extern { global, start: object.start }
                }
                (kind, _) => Provenance::Object {
                    start: object.start,
                    size: object.size,
                    align: 1 << object.align_log2,
                    is_slot: kind == Kind::Slot,
                },
            },
        }
    }
}
