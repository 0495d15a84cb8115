//! Control-flow algorithms, for any SSA whose blocks are numbered from its entry, block 0.
//!
//! Nothing here recurses, so a graph of any depth is safe.

mod reaching;

pub use reaching::{Frontiers, SsaSink};

use cranelift_entity::EntityRef;
use smallvec::SmallVec;

/// The edges and the dominator tree of the blocks that the entry reaches.
#[derive(Clone, Debug)]
pub struct Cfg<B> {
    order: Vec<B>,
    nodes: Vec<Node<B>>,
}

#[derive(Clone, Debug)]
struct Node<B> {
    predecessors: SmallVec<[B; 4]>,
    children: SmallVec<[B; 4]>,
    idom: Option<B>,
    /// The position in reverse postorder, if the block is reachable.
    rank: Option<u32>,
    /// The block's number in a preorder walk of the dominator tree.
    enter: u32,
    /// The size of its subtree, whose numbers follow `enter`.
    subtree: u32,
}

impl<B: EntityRef> Cfg<B> {
    /// Analyses `block_count` blocks, of which there is at least one.
    pub fn new<I: DoubleEndedIterator<Item = B>>(
        block_count: usize,
        successors: impl Fn(B) -> I,
    ) -> Self {
        let node = Node {
            predecessors: SmallVec::new(),
            children: SmallVec::new(),
            idom: None,
            rank: None,
            enter: 0,
            subtree: 1,
        };
        let mut cfg = Self {
            order: reverse_postorder(block_count, &successors),
            nodes: vec![node; block_count],
        };
        for (rank, &block) in (0..).zip(&cfg.order) {
            cfg.nodes[block.index()].rank = Some(rank);
            for successor in successors(block) {
                let predecessors = &mut cfg.nodes[successor.index()].predecessors;
                if predecessors.last() != Some(&block) {
                    predecessors.push(block);
                }
            }
        }
        cfg.find_dominators();
        cfg.number_tree();
        cfg
    }

    /// The reachable blocks in reverse postorder, with a block's first successor early.
    pub fn order(&self) -> &[B] {
        &self.order
    }

    /// The position of `block` in [`order`](Self::order), if it is reachable.
    pub fn rank(&self, block: B) -> Option<u32> {
        self.node(block).rank
    }

    /// Whether some path leads from the entry to `block`.
    pub fn is_reachable(&self, block: B) -> bool {
        self.rank(block).is_some()
    }

    /// The reachable blocks with an edge to `block`, each once, in reverse postorder.
    pub fn predecessors(&self, block: B) -> &[B] {
        &self.node(block).predecessors
    }

    /// The immediate dominator.
    pub fn idom(&self, block: B) -> Option<B> {
        self.node(block).idom
    }

    /// The blocks that `block` immediately dominates, in reverse postorder.
    pub fn children(&self, block: B) -> &[B] {
        &self.node(block).children
    }

    /// Whether both blocks are reachable and every path to `inner` includes `outer`.
    pub fn dominates(&self, outer: B, inner: B) -> bool {
        let (outer, inner) = (self.node(outer), self.node(inner));
        outer.rank.is_some()
            && inner.rank.is_some()
            && inner.enter.wrapping_sub(outer.enter) < outer.subtree
    }

    fn node(&self, block: B) -> &Node<B> {
        &self.nodes[block.index()]
    }

    /// The iterative algorithm of Cooper, Harvey and Kennedy.
    fn find_dominators(&mut self) {
        let entry = self.order[0];
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for rank in 1..self.order.len() {
                let block = self.order[rank];
                // Deepest first: the meet then climbs a chain of predecessors once, not once each.
                let known = self
                    .predecessors(block)
                    .iter()
                    .rev()
                    .filter(|&&p| p == entry || self.idom(p).is_some());
                let idom = known.copied().reduce(|a, b| self.common_dominator(a, b));
                changed |= std::mem::replace(&mut self.nodes[block.index()].idom, idom) != idom;
            }
        }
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

    fn number_tree(&mut self) {
        for &block in self.order.iter().rev() {
            let Node { idom, subtree, .. } = self.nodes[block.index()];
            if let Some(idom) = idom {
                self.nodes[idom.index()].subtree += subtree;
            }
        }
        for &block in &self.order {
            let Some(idom) = self.nodes[block.index()].idom else { continue };
            let parent = &self.nodes[idom.index()];
            let sibling = parent.children.last().map(|sibling| &self.nodes[sibling.index()]);
            self.nodes[block.index()].enter =
                sibling.map_or(parent.enter + 1, |elder| elder.enter + elder.subtree);
            self.nodes[idom.index()].children.push(block);
        }
    }
}

/// The blocks that block 0 reaches, in reverse postorder, with a block's first successor early.
pub fn reverse_postorder<B: EntityRef, I: DoubleEndedIterator<Item = B>>(
    block_count: usize,
    successors: impl Fn(B) -> I,
) -> Vec<B> {
    let entry = B::new(0);
    let mut seen = vec![false; block_count];
    seen[entry.index()] = true;
    let mut order = Vec::with_capacity(block_count);
    let mut path = vec![(entry, successors(entry))];
    while let Some((block, unvisited)) = path.last_mut() {
        match unvisited.next_back() {
            Some(next) if !std::mem::replace(&mut seen[next.index()], true) => {
                path.push((next, successors(next)))
            }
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
mod tests {
    use super::*;
    use crate::Block;

    /// Whether `to` can be reached from the entry without passing `avoided`.
    fn reaches(edges: &[Vec<usize>], to: usize, avoided: Option<usize>) -> bool {
        let (mut seen, mut pending) = (vec![false; edges.len()], vec![0]);
        while let Some(block) = pending.pop() {
            if Some(block) != avoided && !std::mem::replace(&mut seen[block], true) {
                pending.extend(&edges[block]);
            }
        }
        seen[to]
    }

    #[test]
    fn dominance_agrees_with_its_definition() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let count = random.usize(2..12);
            let edges: Vec<Vec<_>> = (0..count)
                .map(|_| (0..random.usize(0..4)).map(|_| random.usize(1..count)).collect())
                .collect();
            let cfg = Cfg::new(count, |block: Block| {
                edges[block.index()].iter().map(|&to| Block::new(to))
            });
            for (outer, inner) in
                (0..count).flat_map(|outer| (0..count).map(move |inner| (outer, inner)))
            {
                let expected = reaches(&edges, inner, None) && !reaches(&edges, inner, Some(outer));
                assert_eq!(
                    cfg.dominates(Block::new(outer), Block::new(inner)),
                    expected,
                    "{edges:?}"
                );
            }
        }
    }
}
