//! The loop nest in canonical form, as the loop passes need it.

use crate::flat::{Block, Edge, Exit, Function, Loop, Loops, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::graph::Cfg;

/// The loops of a function, each entered by a single jump from its preheader.
pub(super) struct LoopNest {
    pub(super) cfg: Cfg<Block>,
    pub(super) loops: Loops,
    pub(super) def_blocks: SecondaryMap<Value, Block>,
    /// The blocks of each loop that are in no inner one, in reverse postorder.
    own_blocks: SecondaryMap<Loop, Vec<Block>>,
}

impl LoopNest {
    /// Gives each loop a preheader. The next clean-up removes those that stay empty.
    pub(super) fn new(function: &mut Function, mut cfg: Cfg<Block>) -> Self {
        let mut loops = Loops::new(&cfg);
        if add_preheaders(function, &cfg, &loops) {
            cfg = function.cfg();
            loops = Loops::new(&cfg);
        }
        let mut own_blocks = SecondaryMap::<Loop, Vec<_>>::new();
        for &block in cfg.order() {
            loops.innermost(block).into_iter().for_each(|id| own_blocks[id].push(block));
        }
        Self { def_blocks: function.def_blocks(cfg.order()), cfg, loops, own_blocks }
    }

    /// The innermost loops of at most `max_size`, with their blocks.
    pub(super) fn small_innermost(
        &self,
        function: &Function,
        max_size: usize,
    ) -> Vec<(Loop, &[Block])> {
        let innermost = self.loops.all().filter(|&id| self.loops[id].is_innermost());
        let with_blocks = innermost.map(|id| (id, &self.own_blocks[id][..]));
        with_blocks.filter(|(_, blocks)| function.size_of(blocks) <= max_size).collect()
    }

    /// Whether the CFG is reducible: every cycle is a natural loop.
    pub(super) fn is_reducible(&self) -> bool {
        let cfg = &self.cfg;
        cfg.order().iter().all(|&block| {
            let mut sources = cfg.predecessors(block).iter();
            sources.all(|&from| cfg.rank(from) < cfg.rank(block) || cfg.dominates(block, from))
        })
    }

    pub(super) fn preheader(&self, id: Loop) -> Block {
        self.cfg.predecessors(self.loops[id].header)[0]
    }

    /// The blocks with a back edge.
    pub(super) fn latches(&self, id: Loop) -> &[Block] {
        &self.cfg.predecessors(self.loops[id].header)[1..]
    }

    /// See [`latch_dominator`].
    pub(super) fn latch_dominator(&self, id: Loop) -> Block {
        latch_dominator(&self.cfg, self.loops[id].header)
    }

    pub(super) fn is_invariant(&self, id: Loop, value: Value) -> bool {
        !self.loops.contains(id, self.def_blocks[value])
    }

    /// Makes the preheader jump to `block` in place of the header.
    pub(super) fn enter_by(&self, function: &mut Function, id: Loop, block: Block) {
        function[self.preheader(id)].exit.edges_mut()[0].block = block;
    }

    /// If `block` ends in an exiting branch, returns its condition and the truth value that stays
    /// in the loop.
    pub(super) fn test(
        &self,
        function: &Function,
        id: Loop,
        block: Block,
    ) -> Option<(Value, bool)> {
        let Exit::Branch(condition, edges) = &function[block].exit else { return None };
        let [yes, no] = edges.each_ref().map(|edge| self.loops.contains(id, edge.block));
        (yes != no).then_some((*condition, yes))
    }
}

/// The nearest common dominator of a loop's latches. A block that dominates it runs on every complete
/// iteration.
pub(super) fn latch_dominator(cfg: &Cfg<Block>, header: Block) -> Block {
    let latches =
        cfg.predecessors(header).iter().rev().filter(|&&from| cfg.dominates(header, from));
    latches.copied().reduce(|a, b| cfg.common_dominator(a, b)).unwrap_or(header)
}

/// Adds the missing preheaders, and returns whether there were any.
fn add_preheaders(function: &mut Function, cfg: &Cfg<Block>, loops: &Loops) -> bool {
    let mut added = SecondaryMap::<Block, Option<(Loop, Block)>>::new();
    let mut added_any = false;
    for id in loops.all() {
        let header = loops[id].header;
        let mut entries =
            cfg.predecessors(header).iter().filter(|&&from| !loops.contains(id, from));
        let only =
            entries.next().filter(|_| entries.next().is_none()).map(|&from| &function[from].exit);
        // With a single entry edge, the preheader passes that edge's arguments itself. Induction
        // analysis then sees the initial values, not parameters.
        let args = match only {
            Some(Exit::Jump(_)) => continue,
            Some(Exit::Branch(_, [yes, no])) if yes.block != no.block => {
                Some(if yes.block == header { yes } else { no }.args.clone())
            }
            _ => None,
        };
        let preheader = function.add_block();
        let args = args.unwrap_or_else(|| function.copy_params(header, preheader));
        let site = function[header].exit_site;
        function.set_exit(preheader, Exit::Jump(Edge { block: header, args }), site);
        (added[header], added_any) = (Some((id, preheader)), true);
    }
    for &block in cfg.order() {
        let mut exit = function[block].exit.take();
        for edge in exit.edges_mut() {
            if let Some((id, preheader)) = added[edge.block]
                && !loops.contains(id, block)
            {
                edge.block = preheader;
                edge.args.truncate(function[preheader].params.len());
            }
        }
        function[block].exit = exit;
    }
    added_any
}
