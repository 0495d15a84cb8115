//! Tracks whether each function and global has been verified and initialised.

use super::checking::Reach;
use super::{Address, Error};
use cranelift_entity::SecondaryMap;
use levare_ir::{Func, Global, Item};
use std::rc::Rc;

#[derive(Clone, Default)]
pub(super) enum Status {
    #[default]
    Unknown,
    Verified,
    /// Everything that it can reach is verified and initialised. A global has its address.
    Ready(Option<Address>),
    /// It can reach a global whose initialisation has failed for good.
    Failed(Rc<Error>),
}

#[derive(Default)]
pub(crate) struct Statuses {
    functions: SecondaryMap<Func, Status>,
    globals: SecondaryMap<Global, Status>,
    function_reach: SecondaryMap<Func, Reach>,
    global_reach: SecondaryMap<Global, Reach>,
    /// The undo log: the items whose status has changed while a rollback was possible.
    changes: Vec<Item>,
    is_recording: bool,
    version: u64,
    /// Items of a function table's cycle, which can be ready before the functions they point to
    /// are.
    pub(super) provisional: rustc_hash::FxHashSet<Item>,
}

impl Statuses {
    pub(super) fn get(&self, item: Item) -> &Status {
        match item {
            Item::Func(func) => &self.functions[func],
            Item::Global(global) => &self.globals[global],
        }
    }

    /// What `item` can reach, once it has been searched.
    pub(super) fn reach(&self, item: Item) -> Reach {
        match item {
            Item::Func(func) => self.function_reach[func],
            Item::Global(global) => self.global_reach[global],
        }
    }

    pub(super) fn set_reach(&mut self, item: Item, reach: Reach) {
        match item {
            Item::Func(func) => self.function_reach[func] = reach,
            Item::Global(global) => self.global_reach[global] = reach,
        }
    }

    pub(super) fn is_ready(&self, item: Item) -> bool {
        matches!(self.get(item), Status::Ready(_))
    }

    /// Whether `item` and everything it references are ready.
    pub(super) fn is_settled(&self, item: Item) -> bool {
        self.is_ready(item) && !self.provisional.contains(&item)
    }

    /// The address of `global`, if it is initialised.
    pub(super) fn address(&self, global: Global) -> Option<Address> {
        match self.globals[global] {
            Status::Ready(address) => address,
            _ => None,
        }
    }

    pub(super) fn set(&mut self, item: Item, status: Status) {
        self.changes.extend(self.is_recording.then_some(item));
        *self.get_mut(item) = status;
    }

    pub(super) fn forget(&mut self, item: Item) {
        *self.get_mut(item) = Status::Unknown;
    }

    pub(super) fn forget_all(&mut self) {
        self.version += 1;
        self.functions.clear();
        self.globals.clear();
    }

    /// Starts logging changes, and returns the current length of the log.
    pub(super) fn record(&mut self) -> usize {
        self.is_recording = true;
        self.changes.len()
    }

    pub(super) fn stop_recording(&mut self) {
        self.is_recording = false;
        self.changes.clear();
    }

    /// Drops the log entries from `first` on whose items are being removed, and returns the rest of
    /// them.
    pub(super) fn sift_changes(&mut self, first: usize, stays: impl Fn(Item) -> bool) -> &[Item] {
        self.changes.extract_if(first.., |item| !stays(*item)).for_each(drop);
        &self.changes[first..]
    }

    pub(super) fn take_changes(&mut self, first: usize) -> Vec<Item> {
        self.changes.split_off(first)
    }

    /// A number that grows with every change.
    pub(super) fn version(&self) -> u64 {
        self.version
    }

    fn get_mut(&mut self, item: Item) -> &mut Status {
        self.version += 1;
        match item {
            Item::Func(func) => &mut self.functions[func],
            Item::Global(global) => &mut self.globals[global],
        }
    }
}
