//! What IR text called the values, blocks and slots of a function, so that errors can do the same.

use crate::{Block, Slot, Value};
use cranelift_entity::SecondaryMap;
use std::fmt::{self, Display};
use std::ops::Range;

/// The names of one function. Whatever has none is shown by its id.
#[derive(Clone, Debug, Default)]
pub(crate) struct LocalNames {
    /// Every name, concatenated. The maps hold ranges of it.
    text: String,
    values: SecondaryMap<Value, Range<u32>>,
    blocks: SecondaryMap<Block, Range<u32>>,
    slots: SecondaryMap<Slot, Range<u32>>,
}

impl LocalNames {
    /// The name of a literal operand is the literal itself.
    pub(super) fn name_value(&mut self, value: Value, name: &str) {
        self.values[value] = self.store(name);
    }

    pub(super) fn name_block(&mut self, block: Block, name: &str) {
        self.blocks[block] = self.store(name);
    }

    pub(super) fn name_slot(&mut self, slot: Slot, name: &str) {
        self.slots[slot] = self.store(name);
    }

    fn store(&mut self, name: &str) -> Range<u32> {
        let start = self.text.len() as u32;
        self.text.push_str(name);
        start..self.text.len() as u32
    }

    fn get(&self, range: &Range<u32>) -> Option<&str> {
        Some(&self.text[range.start as usize..range.end as usize]).filter(|name| !name.is_empty())
    }
}

/// Spells the values, blocks and slots of a function, which has names if it came from text.
#[derive(Clone, Copy, Default)]
pub(crate) struct Locals<'a>(pub(crate) Option<&'a LocalNames>);

impl<'a> Locals<'a> {
    pub(crate) fn value(self, value: Value) -> impl Display + use<'a> {
        name_or(self.0.and_then(|names| names.get(&names.values[value])), value)
    }

    /// Only the entry block can lack a label in text.
    pub(crate) fn block(self, block: Block) -> impl Display + use<'a> {
        let label = |names: &'a LocalNames| names.get(&names.blocks[block]);
        name_or(self.0.map(|names| label(names).unwrap_or("the entry block")), block)
    }

    pub(crate) fn slot(self, slot: Slot) -> impl Display + use<'a> {
        name_or(self.0.and_then(|names| names.get(&names.slots[slot])), slot)
    }

    /// Whether the text gave this result no name.
    pub(super) fn is_anonymous(self, value: Value) -> bool {
        self.0.is_some_and(|names| names.values[value].is_empty())
    }
}

fn name_or(name: Option<&str>, id: impl Display) -> impl Display {
    fmt::from_fn(move |out| match name {
        Some(name) => out.write_str(name),
        None => id.fmt(out),
    })
}
