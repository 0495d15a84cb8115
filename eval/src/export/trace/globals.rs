//! What the globals of a module ask of the objects that hold them.

use crate::Value;
use crate::export::assemble::{Block, Storage};
use crate::memory::{Address, GuestMemory};
use levare_ir::{Global, Init, Module};
use std::collections::BTreeMap;

pub(super) struct Globals<'a> {
    module: &'a Module,
    memory: &'a dyn GuestMemory,
    /// It is empty if every global is immutable and has no linkage of its own.
    by_address: BTreeMap<u64, Global>,
}

impl<'a> Globals<'a> {
    pub(super) fn new(module: &'a Module, memory: &'a dyn GuestMemory) -> Self {
        let is_needed = module.globals().iter().any(|(_, def)| def.mutable || def.has_linkage());
        let all = module.globals().keys().take_while(|_| is_needed);
        let by_address = all.filter_map(|it| Some((memory.global_address(it)?, it))).collect();
        Self { module, memory, by_address }
    }

    /// Gives `block` the attributes of the global that starts at `address`, if one does.
    pub(super) fn describe(&self, address: u64, block: &mut Block) {
        let Some(&global) = self.by_address.get(&address) else { return };
        let def = &self.module.globals()[global];
        block.storage = if def.mutable { Storage::Variable } else { Storage::Constant };
        (block.section, block.symbol) = (def.section.clone(), def.symbol.clone());
        (block.min_align, block.is_used) = (def.align.unwrap_or(1), def.is_used);
    }

    /// Whether a global with an attribute for the linker starts at `address`.
    pub(super) fn has_linkage(&self, address: u64) -> bool {
        self.by_address.get(&address).is_some_and(|&it| self.module.globals()[it].has_linkage())
    }

    /// The names and values of the globals that have link names, and whose addresses `is_wanted`
    /// accepts. They are in the order of the module, which is the same on both engines.
    pub(super) fn linked(&self, is_wanted: impl Fn(u64) -> bool) -> Vec<(&'a str, Value<'a>)> {
        let Self { module, memory, .. } = *self;
        let all = module.globals().iter().take_while(|_| !self.by_address.is_empty());
        let linked = all.filter(|(_, def)| def.symbol.is_some() && def.init != Init::Extern);
        let root = linked.filter_map(|(global, def)| {
            let address = memory.global_address(global).filter(|&it| is_wanted(it))?;
            let value = Value::at(module, memory, def.ty, Address(address)).ok()?;
            Some((def.name.as_str(), value.held_by(global)))
        });
        root.collect()
    }
}
