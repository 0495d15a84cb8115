//! The natural loops of a function. A cycle with two entries is not one.

use super::Block;
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use levare_ir::graph::Cfg;
use std::ops::Index;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Loop(u32);
entity_impl!(Loop, "loop");

#[derive(Clone, Copy, Debug)]
pub(crate) struct LoopData {
    pub(crate) header: Block,
    pub(crate) parent: Option<Loop>,
    /// One for a loop that is inside no other.
    pub(crate) depth: u32,
}

pub(crate) struct Loops {
    /// A loop comes before the loops that contain it.
    loops: PrimaryMap<Loop, LoopData>,
    innermost: SecondaryMap<Block, Option<Loop>>,
}

impl Loops {
    pub(crate) fn new(cfg: &Cfg<Block>) -> Self {
        let mut this = Self { loops: PrimaryMap::new(), innermost: SecondaryMap::new() };
        for &header in cfg.order().iter().rev() {
            let latches =
                cfg.predecessors(header).iter().filter(|&&latch| cfg.dominates(header, latch));
            let mut pending: Vec<_> = latches.copied().collect();
            if pending.is_empty() {
                continue;
            }
            let id = this.loops.push(LoopData { header, parent: None, depth: 1 });
            this.innermost[header] = Some(id);
            while let Some(block) = pending.pop() {
                match this.outermost(block) {
                    None => {
                        this.innermost[block] = Some(id);
                        pending.extend(cfg.predecessors(block));
                    }
                    Some(inner) if inner != id => {
                        this.loops[inner].parent = Some(id);
                        pending.extend(cfg.predecessors(this.loops[inner].header));
                    }
                    Some(_) => {}
                }
            }
        }
        for id in this.loops.keys().rev() {
            this.loops[id].depth =
                this.loops[id].parent.map_or(1, |parent| this.loops[parent].depth + 1);
        }
        this
    }

    pub(crate) fn innermost(&self, block: Block) -> Option<Loop> {
        self.innermost[block]
    }

    /// The loops around `block`, from the inside out.
    pub(crate) fn around(&self, block: Block) -> impl Iterator<Item = Loop> {
        std::iter::successors(self.innermost(block), |&id| self.loops[id].parent)
    }

    pub(crate) fn outermost(&self, block: Block) -> Option<Loop> {
        self.around(block).last()
    }

    /// How many loops are around `block`.
    pub(crate) fn depth(&self, block: Block) -> u32 {
        self.innermost(block).map_or(0, |id| self.loops[id].depth)
    }
}

impl Index<Loop> for Loops {
    type Output = LoopData;
    fn index(&self, id: Loop) -> &LoopData {
        &self.loops[id]
    }
}
