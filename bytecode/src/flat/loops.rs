//! Loop analysis: the natural loops of a function. An irreducible cycle is not a loop.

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
    /// The loop's number in a preorder walk of the loop forest.
    preorder: u32,
    /// The size of its subtree, whose numbers follow `preorder`.
    subtree: u32,
}

impl LoopData {
    pub(crate) fn is_innermost(&self) -> bool {
        self.subtree == 1
    }
}

pub(crate) struct Loops {
    /// A loop comes before the loops that contain it.
    loops: PrimaryMap<Loop, LoopData>,
    innermost: SecondaryMap<Block, Option<Loop>>,
}

impl Loops {
    pub(crate) fn new(cfg: &Cfg<Block>) -> Self {
        let mut this = Self { loops: PrimaryMap::new(), innermost: SecondaryMap::new() };
        // A union-find forest that leads from each loop to the outermost one found around it so
        // far.
        let mut shortcuts = PrimaryMap::<Loop, Loop>::new();
        for &header in cfg.order().iter().rev() {
            let latches =
                cfg.predecessors(header).iter().filter(|&&latch| cfg.dominates(header, latch));
            let mut pending: Vec<_> = latches.copied().collect();
            if pending.is_empty() {
                continue;
            }
            let data = LoopData { header, parent: None, depth: 1, preorder: 0, subtree: 1 };
            let id = this.loops.push(data);
            shortcuts.push(id);
            this.innermost[header] = Some(id);
            while let Some(block) = pending.pop() {
                match this.innermost[block].map(|inner| root(&mut shortcuts, inner)) {
                    None => {
                        this.innermost[block] = Some(id);
                        pending.extend(cfg.predecessors(block));
                    }
                    Some(inner) if inner != id => {
                        this.loops[inner].parent = Some(id);
                        this.loops[id].subtree += this.loops[inner].subtree;
                        shortcuts[inner] = id;
                        pending.extend(cfg.predecessors(this.loops[inner].header));
                    }
                    Some(_) => {}
                }
            }
        }
        this.number();
        this
    }

    fn number(&mut self) {
        let (mut next_root, mut next_child) = (0, SecondaryMap::<Loop, u32>::new());
        for id in self.loops.keys().rev() {
            let parent = self.loops[id].parent;
            self.loops[id].depth = parent.map_or(1, |parent| self.loops[parent].depth + 1);
            let next = parent.map_or(&mut next_root, |parent| &mut next_child[parent]);
            self.loops[id].preorder = *next;
            *next += self.loops[id].subtree;
            next_child[id] = self.loops[id].preorder + 1;
        }
    }

    /// Every loop, each before the loops that contain it.
    pub(crate) fn all(&self) -> impl Iterator<Item = Loop> + use<> {
        self.loops.keys()
    }

    pub(crate) fn contains(&self, id: Loop, block: Block) -> bool {
        let outer = &self.loops[id];
        self.innermost(block).is_some_and(|inner| {
            self.loops[inner].preorder.wrapping_sub(outer.preorder) < outer.subtree
        })
    }

    /// The loop whose header is `block`.
    pub(crate) fn headed_by(&self, block: Block) -> Option<Loop> {
        self.innermost(block).filter(|&id| self.loops[id].header == block)
    }

    pub(crate) fn innermost(&self, block: Block) -> Option<Loop> {
        self.innermost[block]
    }

    /// The loops around `block`, from the inside out.
    pub(crate) fn around(&self, block: Block) -> impl Iterator<Item = Loop> {
        std::iter::successors(self.innermost(block), |&id| self.loops[id].parent)
    }

    /// How many loops are around `block`.
    pub(crate) fn depth(&self, block: Block) -> u32 {
        self.innermost(block).map_or(0, |id| self.loops[id].depth)
    }
}

fn root(shortcuts: &mut PrimaryMap<Loop, Loop>, mut id: Loop) -> Loop {
    while shortcuts[id] != id {
        shortcuts[id] = shortcuts[shortcuts[id]];
        id = shortcuts[id];
    }
    id
}

impl Index<Loop> for Loops {
    type Output = LoopData;
    fn index(&self, id: Loop) -> &LoopData {
        &self.loops[id]
    }
}
