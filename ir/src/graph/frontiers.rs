//! Iterated dominance frontiers, found without storing the frontier of each block. Stored frontiers
//! would take quadratic space for deeply nested loops.
//!
//! A *join edge* is one whose source is not the immediate dominator of its target. The frontier of a
//! block is the targets of the join edges that leave the part of the dominator tree strictly below it.
//! Edges are sorted by the preorder number of their source, so those from one subtree are a range. A
//! segment tree then finds the ones that leave, in logarithmic time each.

use super::Cfg;
use crate::sort::sort_by_key;
use cranelift_entity::EntityRef;

/// The key of an edge that no search should find.
const HIDDEN: u32 = u32::MAX;

pub(super) struct JoinEdges<B> {
    /// The preorder number of each edge's source, and its target.
    edges: Vec<(u32, B)>,
    /// A segment tree of minima, whose leaves are the keys of `edges`. A key is the preorder number
    /// of the target's immediate dominator or, if the target has an earlier edge, of that edge's
    /// source. So an edge from a block's subtree has a key below the block's number exactly if it is
    /// the subtree's first edge to a member of the frontier.
    keys: Vec<u32>,
    /// The leaves that the present search has hidden, with their keys.
    hidden: Vec<(usize, u32)>,
    pending: Vec<usize>,
}

impl<B: EntityRef> JoinEdges<B> {
    pub(super) fn new(cfg: &Cfg<B>) -> Self {
        let number = |block| cfg.node(block).preorder;
        let mut edges = Vec::new();
        for &join in cfg.order() {
            let sources = cfg.predecessors(join).iter().filter(|&&it| Some(it) != cfg.idom(join));
            edges.extend(sources.map(|&source| (number(source), join)));
        }
        sort_by_key(&mut edges, |&(source, _)| source);
        let mut keys = vec![HIDDEN; 2 * edges.len()];
        let mut last_source = vec![None; cfg.nodes.len()];
        for (key, &(source, join)) in keys[edges.len()..].iter_mut().zip(&edges) {
            let earlier = last_source[join.index()].replace(source);
            *key = earlier.or(cfg.idom(join).map(number)).unwrap_or(HIDDEN);
        }
        for node in (1..edges.len()).rev() {
            keys[node] = keys[2 * node].min(keys[2 * node + 1]);
        }
        Self { edges, keys, hidden: Vec::new(), pending: Vec::new() }
    }

    /// Calls `found` on the members of the frontier of `block`. It follows no edge twice, so it may
    /// leave out those that were found since the last [`reset`](Self::reset).
    pub(super) fn take_frontier(&mut self, cfg: &Cfg<B>, block: B, mut found: impl FnMut(B)) {
        let (node, count) = (cfg.node(block), self.edges.len());
        let leaf_from = |number| count + self.edges.partition_point(|&(from, _)| from < number);
        let (mut start, mut end) =
            (leaf_from(node.preorder), leaf_from(node.preorder + node.subtree));
        while start < end {
            self.pending.extend((start % 2 == 1).then_some(start));
            self.pending.extend((end % 2 == 1).then_some(end - 1));
            (start, end) = (start.div_ceil(2), end / 2);
        }
        while let Some(at) = self.pending.pop() {
            if self.keys[at] >= node.preorder {
                continue;
            } else if at < count {
                self.pending.extend([2 * at, 2 * at + 1]);
            } else {
                found(self.edges[at - count].1);
                self.hidden.push((at, self.keys[at]));
                self.set_key(at, HIDDEN);
            }
        }
    }

    /// Starts a new search.
    pub(super) fn reset(&mut self) {
        while let Some((leaf, key)) = self.hidden.pop() {
            self.set_key(leaf, key);
        }
    }

    fn set_key(&mut self, mut at: usize, mut key: u32) {
        while at > 0 && std::mem::replace(&mut self.keys[at], key) != key {
            (key, at) = (key.min(self.keys[at ^ 1]), at / 2);
        }
    }
}
