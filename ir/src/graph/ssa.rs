//! SSA construction: finds the assignment of a variable that reaches a block.
//!
//! Block parameters (phis) go on the iterated dominance frontier of the assignments. One is created
//! only when a read reaches it, so the result is pruned SSA. The work for one variable depends on
//! its assignments and reads, not on the size of the function.

use super::Cfg;
use super::frontiers::JoinEdges;
use crate::sort::sort_by_key;
use cranelift_entity::EntityRef;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::collections::{VecDeque, hash_map::Entry};

/// The edits that SSA construction makes to a function, for one variable.
pub trait SsaSink<B, V> {
    /// Appends a parameter to `block`.
    fn add_param(&mut self, block: B) -> V;
    /// Appends `value` to the arguments of every edge from `from` to `to`.
    fn add_arg(&mut self, from: B, to: B, value: V);
    /// The value of the variable before any assignment.
    fn unassigned(&mut self) -> V;
}

/// The dominance frontiers of a graph.
pub struct Frontiers<'a, B> {
    cfg: &'a Cfg<B>,
    /// Built on first use.
    joins: RefCell<Option<JoinEdges<B>>>,
}

/// A block that assigns the variable, or where assignments merge.
#[derive(Clone, Copy)]
struct Site<B, V> {
    block: B,
    merges: bool,
    param: Option<V>,
    assigned: Option<V>,
}

impl<'a, B: EntityRef> Frontiers<'a, B> {
    /// The frontiers of a graph whose entry has no predecessor.
    pub fn new(cfg: &'a Cfg<B>) -> Self {
        Self { cfg, joins: RefCell::new(None) }
    }

    /// Gives the value of one variable at the start of each of the reachable blocks `reads`.
    ///
    /// `assignments` holds the variable's value at the end of each block that assigns it; of several
    /// for one block, the last counts.
    pub fn resolve<V: Copy>(
        &self,
        assignments: &[(B, V)],
        reads: &[B],
        sink: &mut impl SsaSink<B, V>,
    ) -> Vec<V> {
        let is_below = |home: B, block: B| home != block && self.cfg.dominates(home, block);
        // Usually the first assignment dominates every read. Joins that it does not dominate then
        // need no parameter.
        let home = assignments.first().map(|&(home, _)| home);
        let home = home.filter(|&home| reads.iter().all(|&read| is_below(home, read)));
        if let Some(&(_, value)) = assignments.last()
            && assignments.iter().all(|&(block, _)| Some(block) == home)
        {
            return vec![value; reads.len()];
        }
        let only_join = self.only_join(assignments, reads);
        let sites = self.sites(assignments, |join| match only_join {
            Some(only) => join == only,
            None => home.is_none_or(|home| is_below(home, join)),
        });
        let mut variable = Variable::new(self.cfg, sites);
        let values = reads.iter().map(|&block| variable.at_start(block, sink)).collect();
        while let Some(block) = variable.unfilled.pop_front() {
            for &predecessor in self.cfg.predecessors(block) {
                let value = variable.at_end(predecessor, sink);
                sink.add_arg(predecessor, block, value);
            }
        }
        values
    }

    /// The block of all the reads, if each of its predecessors assigns the variable, as with the value
    /// of an `if`. No other join matters then, however many `else if`s enclose this one.
    fn only_join<V>(&self, assignments: &[(B, V)], reads: &[B]) -> Option<B> {
        let &join = reads.first().filter(|&first| reads.iter().all(|read| read == first))?;
        let sources = self.cfg.predecessors(join);
        if sources.len() > assignments.len() {
            return None;
        }
        let assigning: FxHashSet<_> = assignments.iter().map(|(block, _)| block.index()).collect();
        sources.iter().all(|source| assigning.contains(&source.index())).then_some(join)
    }

    fn sites<V: Copy>(
        &self,
        assignments: &[(B, V)],
        matters: impl Fn(B) -> bool,
    ) -> Vec<Site<B, V>> {
        let mut joins = self.joins.borrow_mut();
        let joins = joins.get_or_insert_with(|| JoinEdges::new(self.cfg));
        let mut sites = Vec::new();
        let mut known = FxHashMap::default();
        let mut site_of = |block: B, sites: &mut Vec<Site<B, V>>| match known.entry(block.index()) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                sites.push(Site { block, merges: false, param: None, assigned: None });
                *entry.insert(sites.len() - 1)
            }
        };
        for &(block, value) in assignments.iter().filter(|(block, _)| self.cfg.is_reachable(*block))
        {
            let site = site_of(block, &mut sites);
            sites[site].assigned = Some(value);
        }
        let mut next = 0;
        while let Some(&Site { block, .. }) = sites.get(next) {
            joins.take_frontier(self.cfg, block, |join| {
                if matters(join) {
                    let site = site_of(join, &mut sites);
                    sites[site].merges = true;
                }
            });
            next += 1;
        }
        joins.reset();
        sites
    }
}

struct Variable<'a, B, V> {
    cfg: &'a Cfg<B>,
    sites: Vec<Site<B, V>>,
    /// A step function from a block's preorder number to the nearest site that dominates the block.
    nearest: Vec<(u32, Option<usize>)>,
    /// Blocks whose new parameter has no arguments yet.
    unfilled: VecDeque<B>,
}

impl<'a, B: EntityRef, V: Copy> Variable<'a, B, V> {
    fn new(cfg: &'a Cfg<B>, mut sites: Vec<Site<B, V>>) -> Self {
        sort_by_key(&mut sites, |site| cfg.node(site.block).preorder);
        let mut nearest = vec![(0, None)];
        let mut open = Vec::<(u32, usize)>::new();
        for index in 0..=sites.len() {
            let node = sites.get(index).map(|site| cfg.node(site.block));
            while let Some((end, _)) =
                open.pop_if(|(end, _)| node.is_none_or(|node| *end <= node.preorder))
            {
                nearest.push((end, open.last().map(|&(_, outer)| outer)));
            }
            if let Some(node) = node {
                nearest.push((node.preorder, Some(index)));
                open.push((node.preorder + node.subtree, index));
            }
        }
        Self { cfg, sites, nearest, unfilled: VecDeque::new() }
    }

    fn nearest_site(&self, block: B) -> Option<usize> {
        let number = self.cfg.node(block).preorder;
        self.nearest[self.nearest.partition_point(|&(from, _)| from <= number) - 1].1
    }

    fn at_start(&mut self, block: B, sink: &mut impl SsaSink<B, V>) -> V {
        match (self.nearest_site(block), self.cfg.idom(block)) {
            (Some(site), _) if self.sites[site].block == block && self.sites[site].merges => {
                self.param(site, sink)
            }
            (_, Some(idom)) => self.at_end(idom, sink),
            (_, None) => sink.unassigned(),
        }
    }

    fn at_end(&mut self, block: B, sink: &mut impl SsaSink<B, V>) -> V {
        match self.nearest_site(block) {
            Some(site) => self.sites[site].assigned.unwrap_or_else(|| self.param(site, sink)),
            None => sink.unassigned(),
        }
    }

    fn param(&mut self, site: usize, sink: &mut impl SsaSink<B, V>) -> V {
        let site = &mut self.sites[site];
        *site.param.get_or_insert_with(|| {
            self.unfilled.push_back(site.block);
            sink.add_param(site.block)
        })
    }
}
