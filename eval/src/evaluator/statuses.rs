//! How far each function and global has come on its way to being used.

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
    /// It can reach a global that will never have a value.
    Failed(Rc<Error>),
}

#[derive(Default)]
pub(crate) struct Statuses {
    functions: SecondaryMap<Func, Status>,
    globals: SecondaryMap<Global, Status>,
    /// The items whose status has changed, for as long as that may have to be undone.
    changes: Vec<Item>,
    is_recording: bool,
    version: u64,
    /// Items that may be ready before the functions whose addresses they take are.
    pub(super) provisional: rustc_hash::FxHashSet<Item>,
}

impl Statuses {
    pub(super) fn get(&self, item: Item) -> &Status {
        match item {
            Item::Func(func) => &self.functions[func],
            Item::Global(global) => &self.globals[global],
        }
    }

    pub(super) fn is_ready(&self, item: Item) -> bool {
        matches!(self.get(item), Status::Ready(_))
    }

    /// Whether `item` is ready, and so is all that it names.
    pub(super) fn is_settled(&self, item: Item) -> bool {
        self.is_ready(item) && !self.provisional.contains(&item)
    }

    /// Where a global is, once it has its first value.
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

    /// Records changes from now on, and gives the number of the next.
    pub(super) fn record(&mut self) -> usize {
        self.is_recording = true;
        self.changes.len()
    }

    pub(super) fn stop_recording(&mut self) {
        self.is_recording = false;
        self.changes.clear();
    }

    /// Of the changes from the one numbered `first` on, keeps and gives those to items that stay.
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
