//! Reclaims entries of the object table, and keeps the engine's collector from freeing too much.

use super::objects::{Kind, Object};
use super::taint::Origin;
use super::{Engine, Sanitizer, Taint};

/// No collection is due before the table has this many entries.
const MIN_ENTRIES: usize = 1024;
/// A collection scans the whole shadow, so one new entry must pay for each this many bytes of it.
const BYTES_PER_ENTRY: usize = 256;

impl Sanitizer {
    #[inline]
    pub(super) fn is_collection_due(&self) -> bool {
        self.objects.vacant.is_empty()
            && self.objects.table.len() >= self.objects.collect_at.max(MIN_ENTRIES)
    }

    /// Vacates the entries that no taint names. Those that one does stay, even if their object has
    /// ended, so that a dangling pointer is always recognised.
    pub(super) fn collect(&mut self, engine: &dyn Engine) {
        let objects = &mut self.objects;
        let mut is_named = vec![false; objects.table.len()];
        let taints = engine.taints();
        let in_memory = self.shadow.pointers().map(|(_, origin)| origin);
        let is_live = |origin: &Origin| objects.table[origin.0 as usize].is_live();
        objects.exposed.retain(|_, origin| is_live(origin));
        let origins = taints.iter().map(|&word| Taint(word).origin()).chain(in_memory);
        for origin in origins.chain(objects.exposed.values().copied()) {
            is_named.get_mut(origin.bare().0 as usize).into_iter().for_each(|it| *it = true);
        }
        for origin in (Origin::FIRST_OBJECT..is_named.len() as u32).rev().map(Origin) {
            let object = objects.table[origin.0 as usize];
            let is_needed = object.is_live() && object.kind != Kind::Collected;
            if !is_needed && !is_named[origin.0 as usize] {
                if objects.by_start.get(&object.start) == Some(&origin) {
                    objects.by_start.remove(&object.start);
                }
                objects.vacate(origin);
            }
        }
        let kept = objects.table.len() - objects.vacant.len();
        objects.collect_at =
            kept + kept / 2 + taints.len() / 8 + self.shadow.len() / BYTES_PER_ENTRY;
    }

    /// Addresses that the engine's collector must treat as roots. A pointer may stray outside its
    /// object and come back, and an exposed object may be found again from a number.
    ///
    /// `taints` are as for [`Engine::taints`], and `memory` is guest memory from its first address on.
    pub fn roots(&self, taints: &mut dyn Iterator<Item = u64>, memory: &[u8]) -> Vec<u64> {
        if !self.is_tracking {
            return Vec::new();
        }
        let collected = |origin| self.objects.get(origin).filter(|it| it.kind == Kind::Collected);
        let has_strayed = |address: u64, object: &Object| {
            let bytes = memory.get((address - self.shadow.first_address()) as usize..);
            let bytes = bytes.and_then(|bytes| bytes.get(..self.pointer_size().into()));
            // Null is what the collector leaves in memory that it has cleared.
            bytes
                .map(|it| self.shadow.endian.read(it))
                .is_some_and(|it| it != 0 && !object.holds(it, 0))
        };
        let strayed = self.shadow.pointers().filter_map(|(address, origin)| {
            collected(origin).filter(|object| has_strayed(address, object))
        });
        let held =
            taints.map(|word| Taint(word).origin()).chain(self.objects.exposed.values().copied());
        strayed.chain(held.filter_map(collected)).map(|object| object.start).collect()
    }
}
