//! Control-flow algorithms, for any SSA whose blocks are numbered from its entry, block 0.
//!
//! Nothing here recurses, so a graph of any depth is safe.

mod dominators;
mod frontiers;
mod ssa;

pub use ssa::{Frontiers, SsaSink};

use cranelift_entity::EntityRef;
use dominators::Dominators;

/// The edges and the dominator tree of the blocks that the entry reaches.
///
/// The optimiser rebuilds this after most passes, so it is just three flat arrays.
#[derive(Clone, Debug)]
pub struct Cfg<B> {
    order: Vec<B>,
    nodes: Vec<Node>,
    /// The predecessors and the children of every block.
    lists: Vec<B>,
}

/// Marks a missing number: that of an unreachable block, or the entry's dominator.
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
struct Node {
    predecessors: List,
    children: List,
    /// The index of the immediate dominator.
    idom: u32,
    /// The position in reverse postorder.
    rank: u32,
    /// The block's number in a preorder walk of the dominator tree.
    preorder: u32,
    /// The size of its subtree, whose numbers follow `preorder`.
    subtree: u32,
}

/// A part of [`Cfg::lists`].
#[derive(Clone, Copy, Debug, Default)]
struct List {
    start: u32,
    len: u32,
}

impl List {
    /// Reserves `len` places from `end` on, and empties the list so that `push` can fill them.
    fn reserve(&mut self, end: &mut u32) {
        self.start = *end;
        *end += std::mem::take(&mut self.len);
    }

    fn push<B>(&mut self, lists: &mut [B], item: B) {
        lists[(self.start + self.len) as usize] = item;
        self.len += 1;
    }

    fn of<B>(self, lists: &[B]) -> &[B] {
        &lists[self.start as usize..][..self.len as usize]
    }
}

impl<B: EntityRef> Cfg<B> {
    /// Analyses `block_count` blocks, of which there is at least one.
    pub fn new<I: DoubleEndedIterator<Item = B>>(
        block_count: usize,
        successors: impl Fn(B) -> I,
    ) -> Self {
        let (predecessors, children) = Default::default();
        let unreached =
            Node { predecessors, children, idom: NONE, rank: NONE, preorder: NONE, subtree: 0 };
        let (mut nodes, mut dominators) =
            (vec![unreached; block_count], Dominators::new(block_count));
        let order = search(block_count, &successors, |from, to| {
            nodes[to.index()].predecessors.len += 1;
            dominators.visit(from, to)
        });
        let mut end = 0;
        for (rank, block) in (0..).zip(&order) {
            let node = &mut nodes[block.index()];
            (node.rank, node.subtree) = (rank, 1);
            node.predecessors.reserve(&mut end);
        }
        let mut lists = vec![order[0]; end as usize + order.len()];
        for &block in &order {
            for successor in successors(block) {
                let predecessors = &mut nodes[successor.index()].predecessors;
                if predecessors.of(&lists).last() != Some(&block) {
                    predecessors.push(&mut lists, block);
                }
            }
        }
        dominators.solve(|block| nodes[block.index()].predecessors.of(&lists));
        for (block, idom) in dominators.solution() {
            nodes[block.index()].idom = idom.index() as u32;
        }
        let mut cfg = Self { order, nodes, lists };
        cfg.number_tree(end);
        cfg
    }

    /// The reachable blocks in reverse postorder, with a block's first successor early.
    pub fn order(&self) -> &[B] {
        &self.order
    }

    /// The position of `block` in [`order`](Self::order), if it is reachable.
    pub fn rank(&self, block: B) -> Option<u32> {
        Some(self.node(block).rank).filter(|&rank| rank != NONE)
    }

    /// Whether some path leads from the entry to `block`.
    pub fn is_reachable(&self, block: B) -> bool {
        self.rank(block).is_some()
    }

    /// The reachable blocks with an edge to `block`, each once, in reverse postorder.
    pub fn predecessors(&self, block: B) -> &[B] {
        self.node(block).predecessors.of(&self.lists)
    }

    /// The immediate dominator.
    pub fn idom(&self, block: B) -> Option<B> {
        let idom = self.node(block).idom;
        (idom != NONE).then(|| B::new(idom as usize))
    }

    /// The blocks that `block` immediately dominates, in reverse postorder.
    pub fn children(&self, block: B) -> &[B] {
        self.node(block).children.of(&self.lists)
    }

    /// Whether both blocks are reachable and every path to `inner` includes `outer`.
    pub fn dominates(&self, outer: B, inner: B) -> bool {
        let (outer, inner) = (self.node(outer), self.node(inner));
        // Unreachable blocks need no special case: their subtree is empty, and their number is
        // outside every subtree.
        inner.preorder.wrapping_sub(outer.preorder) < outer.subtree
    }

    fn node(&self, block: B) -> &Node {
        &self.nodes[block.index()]
    }

    /// The nearest block that dominates two reachable blocks.
    pub fn common_dominator(&self, mut a: B, mut b: B) -> B {
        while a != b {
            let later = if self.rank(a) > self.rank(b) { &mut a } else { &mut b };
            *later =
                self.idom(*later).expect("only the entry lacks a dominator, and it is earliest");
        }
        a
    }

    /// Builds the dominator tree's child lists, from index `end` of `lists` on, and numbers the
    /// tree in preorder.
    fn number_tree(&mut self, mut end: u32) {
        let Self { order, nodes, lists } = self;
        for block in order[1..].iter().rev() {
            let Node { idom, subtree, .. } = nodes[block.index()];
            nodes[idom as usize].subtree += subtree;
            nodes[idom as usize].children.len += 1;
        }
        order.iter().for_each(|block| nodes[block.index()].children.reserve(&mut end));
        nodes[0].preorder = 0;
        for &block in &order[1..] {
            let idom = nodes[block.index()].idom as usize;
            let sibling =
                nodes[idom].children.of(lists).last().map(|sibling| nodes[sibling.index()]);
            nodes[block.index()].preorder = sibling
                .map_or(nodes[idom].preorder + 1, |sibling| sibling.preorder + sibling.subtree);
            nodes[idom].children.push(lists, block);
        }
    }
}

/// The blocks that block 0 reaches, in reverse postorder, with a block's first successor early.
pub fn reverse_postorder<B: EntityRef, I: DoubleEndedIterator<Item = B>>(
    block_count: usize,
    successors: impl Fn(B) -> I,
) -> Vec<B> {
    let mut is_seen = vec![false; block_count];
    is_seen[0] = true;
    search(block_count, successors, |_, to| !std::mem::replace(&mut is_seen[to.index()], true))
}

/// Searches depth-first from block 0, and returns the reverse postorder. `visit` is called on every
/// edge, and returns whether its target is new.
fn search<B: EntityRef, I: DoubleEndedIterator<Item = B>>(
    block_count: usize,
    successors: impl Fn(B) -> I,
    mut visit: impl FnMut(B, B) -> bool,
) -> Vec<B> {
    let mut order = Vec::with_capacity(block_count);
    let mut path = Vec::with_capacity(block_count);
    path.push((B::new(0), successors(B::new(0))));
    while let Some((block, unvisited)) = path.last_mut() {
        match unvisited.next_back() {
            Some(next) if visit(*block, next) => path.push((next, successors(next))),
            Some(_) => {}
            None => {
                order.push(*block);
                path.pop();
            }
        }
    }
    order.reverse();
    order
}

#[cfg(test)]
mod tests;
