//! Redundant load elimination, store-to-load forwarding and local dead store elimination.
//!
//! `gvn` drives it during its walk down the dominator tree.
//!
//! ```text
//! before           after
//! store p, x       store p, x
//! a = load p       c = x + x
//! c = a + a
//! ```

use super::Context;
use super::alias::{AliasAnalysis, LoopWrites, Place, Write};
use super::fold::Folded;
use crate::flat::{Block, Function, Loops, Op, Value};
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use levare_ir::graph::Cfg;
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::Scalar;
use std::mem;
use std::rc::Rc;

/// The most places that are remembered at once, which keeps the walk linear.
const MAX_KNOWN: usize = 48;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Access(u32);
entity_impl!(Access);

/// Records that `place` holds the low bytes of `value`.
struct Content {
    place: Place,
    value: Value,
}

/// The available accesses: those that no later write may have clobbered, oldest first.
type Known = Rc<Vec<Access>>;

pub(super) struct Memory<'a> {
    aliases: AliasAnalysis<'a>,
    loops: Loops,
    loop_writes: LoopWrites,
    contents: PrimaryMap<Access, Content>,
    known: Known,
    max_known: usize,
    /// The latest store, if it cannot trap and nothing since could read it or trap. It is dead if
    /// the next store overwrites it.
    unobserved_store: Option<(Value, Place)>,
    /// A store earlier in the block that the latest instruction has made dead.
    pub(super) overwritten: Option<Value>,
    /// For each block, the accesses that are available on all the incoming edges visited so far.
    arriving: SecondaryMap<Block, Option<Known>>,
}

impl<'a> Memory<'a> {
    pub(super) fn new(function: &Function, cfg: &Cfg<Block>, context: Context<'a>) -> Self {
        let (aliases, loops) = (AliasAnalysis::new(function, cfg, context), Loops::new(cfg));
        Self {
            loop_writes: LoopWrites::new(function, cfg, &loops, &aliases),
            aliases,
            loops,
            contents: PrimaryMap::new(),
            known: Known::default(),
            // Checked code has as much to remember in each of the three spaces.
            max_known: MAX_KNOWN * if context.program.checks_memory() { 3 } else { 1 },
            unobserved_store: None,
            overwritten: None,
            arriving: SecondaryMap::new(),
        }
    }

    /// Starts a block. `preds_are_known` says that every incoming edge has been visited or is a
    /// back edge.
    pub(super) fn enter(&mut self, block: Block, preds_are_known: bool) {
        self.known = self.arriving[block].take().filter(|_| preds_are_known).unwrap_or_default();
        self.unobserved_store = None;
        if let Some(id) = self.loops.headed_by(block) {
            Rc::make_mut(&mut self.known)
                .retain(|&access| !self.loop_writes.clobbers(id, &self.contents[access].place));
        }
    }

    /// Propagates the available accesses along an edge from the current block to `block`.
    pub(super) fn leave_for(&mut self, block: Block) {
        match &mut self.arriving[block] {
            Some(others) if Rc::ptr_eq(others, &self.known) => {}
            Some(others) => {
                Rc::make_mut(others).retain(|access| self.known.binary_search(access).is_ok())
            }
            none => *none = Some(self.known.clone()),
        }
    }

    /// Records the effect of `inst`. Returns its replacement if it is a redundant load or store.
    pub(super) fn visit(&mut self, function: &Function, inst: Value) -> Option<Folded> {
        let node = &function[inst];
        let (Op::Load(scalar) | Op::Store(scalar)) = node.op else {
            self.unobserved_store.take_if(|_| !function.is_pure(inst));
            return self.visit_other(function, inst);
        };
        let place = self.aliases.place(function, node.args[0], scalar.size());
        let value = match (node.args.get(1), self.content(&place)) {
            (None, Some(held)) => return Some(reload(function, held, scalar)),
            (None, None) => {
                self.unobserved_store = None;
                inst
            }
            (Some(&stored), Some(held)) if stored == held => return Some(Folded::Nothing),
            (Some(&stored), held) => {
                let earlier = mem::replace(&mut self.unobserved_store, held.map(|_| (inst, place)));
                self.overwritten =
                    earlier.filter(|earlier| earlier.1.is(&place)).map(|earlier| earlier.0);
                self.forget_written(function, inst);
                stored
            }
        };
        self.remember(place, value);
        None
    }

    /// The same for any other instruction. A `Get` and a `Put` are a load and a store of the shadow,
    /// and an `Access` that has passed does so again until some lifetime ends.
    fn visit_other(&mut self, function: &Function, inst: Value) -> Option<Folded> {
        let node = &function[inst];
        match (node.op, self.aliases.read(function, inst)) {
            (Op::Hook(Hook::Get(_)), Some(place)) => match self.content(&place) {
                Some(taint) => return Some(Folded::Value(taint)),
                None => self.remember(place, inst),
            },
            (_, Some(place)) => {
                let mut earlier = self.known.iter().map(|&it| &function[self.contents[it].value]);
                if earlier.any(|earlier| earlier.op == node.op && earlier.args == node.args) {
                    return Some(Folded::Nothing);
                }
                self.remember(place, inst);
            }
            (Op::Hook(Hook::Put(_)), _)
                if let Some(Write::Place(place)) = self.aliases.write(function, inst) =>
            {
                if self.content(&place) == Some(node.args[1]) {
                    return Some(Folded::Nothing);
                }
                self.forget_written(function, inst);
                self.remember(place, node.args[1]);
            }
            _ => self.forget_written(function, inst),
        }
        None
    }

    fn remember(&mut self, place: Place, value: Value) {
        let known = Rc::make_mut(&mut self.known);
        if known.len() >= self.max_known {
            known.remove(0);
        }
        known.push(self.contents.push(Content { place, value }));
    }

    fn content(&self, wanted: &Place) -> Option<Value> {
        let mut contents = self.known.iter().map(|&access| &self.contents[access]);
        contents.find(|content| content.place.is(wanted)).map(|content| content.value)
    }

    fn forget_written(&mut self, function: &Function, inst: Value) {
        if !self.known.is_empty()
            && let Some(write) = self.aliases.write(function, inst)
        {
            Rc::make_mut(&mut self.known)
                .retain(|&access| !write.clobbers(&self.contents[access].place));
        }
    }
}

/// The result of loading `scalar` from a place that holds the low bytes of `held`.
fn reload(function: &Function, held: Value, scalar: Scalar) -> Folded {
    if function[held].op == Op::Load(scalar) {
        return Folded::Value(held);
    }
    Folded::inst(Op::Convert(Scalar::U64, as_integer(scalar)), &[held])
}

/// The integer whose words are normalised as those of `scalar` are.
pub(super) fn as_integer(scalar: Scalar) -> Scalar {
    if scalar.is_signed() && scalar.size() < 8 { scalar } else { scalar.unsigned() }
}
