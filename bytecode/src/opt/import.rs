//! Clones the reachable code of one function into another, for inlining and for compaction.

use crate::flat::{Block, BlockData, Function, Node, Op, Value};
use crate::{Site, SiteData};
use cranelift_entity::{SecondaryMap, packed_option::PackedOption};

/// `function` without the blocks, values, slots and sites that it no longer uses.
pub(super) fn compact(function: &Function) -> Function {
    let mut compact = Function::new(function.sites[Function::OWN_SITE], function.address);
    let mut import = Import::new(function, &mut compact, None);
    import.sites[Function::OWN_SITE] = Function::OWN_SITE.into();
    import.blocks(function.cfg().order(), Block::ENTRY);
    compact
}

pub(super) struct Import<'a> {
    from: &'a Function,
    to: &'a mut Function,
    /// The call site that `from` is being inlined at, if any.
    inlined_at: Option<Site>,
    values: SecondaryMap<Value, PackedOption<Value>>,
    sites: SecondaryMap<Site, PackedOption<Site>>,
}

impl<'a> Import<'a> {
    pub(super) fn new(from: &'a Function, to: &'a mut Function, inlined_at: Option<Site>) -> Self {
        let values = SecondaryMap::with_capacity(from.nodes.len());
        Self { from, to, inlined_at, values, sites: SecondaryMap::new() }
    }

    /// Copies `order`, the reachable blocks in reverse postorder, the first of them into the empty
    /// block `entry`. Returns the copies.
    pub(super) fn blocks(&mut self, order: &[Block], entry: Block) -> Vec<Block> {
        let mut copies = SecondaryMap::with_default(entry);
        order[1..].iter().for_each(|&block| copies[block] = self.to.add_block());
        for &block in order {
            let data = &self.from[block];
            let params = data.params.iter().map(|&param| self.value(param)).collect();
            let insts = data.insts.iter().map(|&inst| self.value(inst)).collect();
            let mut exit = data.exit.clone();
            exit.rewrite_uses(|value| self.value(value));
            exit.edges_mut().iter_mut().for_each(|edge| edge.block = copies[edge.block]);
            let exit_site = self.site(data.exit_site);
            self.to[copies[block]] = BlockData { params, insts, exit, exit_site };
        }
        order.iter().map(|&block| copies[block]).collect()
    }

    /// The copy of `value`. Operands are copied before their users, so this recurses only for
    /// floating values.
    fn value(&mut self, value: Value) -> Value {
        if let Some(copy) = self.values[value].expand() {
            return copy;
        }
        let node = &self.from[value];
        let copy = match node.op {
            Op::Slot(slot) => {
                let slot = self.to.slots.push(self.from.slots[slot]);
                self.to.floating(Op::Slot(slot))
            }
            op if op.floats() => self.to.floating(op),
            op => {
                let args = node.args.iter().map(|&arg| self.value(arg)).collect();
                let site = self.site(node.site);
                self.to.nodes.push(Node { op, args, site })
            }
        };
        self.values[value] = copy.into();
        copy
    }

    /// The copy of `site`. The inliner's depth limit bounds the recursion.
    fn site(&mut self, site: Site) -> Site {
        if let Some(copy) = self.sites[site].expand() {
            return copy;
        }
        let SiteData { frame, inlined_at } = self.from.sites[site];
        let inlined_at = inlined_at.map(|call| self.site(call)).or(self.inlined_at);
        let copy = self.to.sites.push(SiteData { frame, inlined_at });
        self.sites[site] = copy.into();
        copy
    }
}
