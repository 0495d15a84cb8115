//! Switch lowering: turns each switch into a binary search whose leaves are comparisons and jump
//! tables.

use crate::Site;
use crate::flat::{Block, Edge, Exit, Function, Op, Value, Values};
use levare_ir::scalar::Scalar;
use levare_ir::sort::sort;
use levare_ir::{BinaryOp, CompareOp};

/// Fewer cases than this are compared one by one.
const MIN_TABLE_CASES: usize = 3;
/// A table may have this many entries for each of its cases, and a few more.
const MAX_ENTRIES_PER_CASE: u64 = 4;
const FREE_ENTRIES: u64 = 32;

/// Leaves only switches that suit a jump table: their cases are dense and ascend as signed numbers,
/// the lowest fits an `i16`, and their edges have no arguments.
pub(super) fn split_sparse(function: &mut Function) {
    let is_switch = |exit: &Exit| matches!(exit, Exit::Switch { .. });
    if !function.blocks.values().any(|block| is_switch(&block.exit)) {
        return;
    }
    for &block in function.cfg().order() {
        let Exit::Switch { value, cases, edges } = function[block].exit.clone() else { continue };
        let mut search = Search { site: function[block].exit_site, function, value };
        let mut targets: Vec<_> =
            edges.into_iter().map(|edge| search.without_arguments(edge)).collect();
        let default = targets.pop().expect("a switch has a default");
        let mut cases: Vec<_> = cases.into_iter().map(u64::cast_signed).zip(targets).collect();
        sort(&mut cases);
        search.function[block].exit = search.exit(block, &cases, default);
    }
}

struct Search<'a> {
    function: &'a mut Function,
    value: Value,
    site: Site,
}

impl Search<'_> {
    /// The exit that takes `block` to the right one of `cases`.
    fn exit(&mut self, block: Block, cases: &[(i64, Block)], default: Block) -> Exit {
        let (&[(low, first), ..], &[.., (high, _)]) = (cases, cases) else {
            return Exit::Jump(plain(default));
        };
        let (test, targets) = if cases.len() < MIN_TABLE_CASES {
            (self.compare(block, CompareOp::Eq, low), [first, self.block(&cases[1..], default)])
        } else if high.abs_diff(low) < cases.len() as u64 * MAX_ENTRIES_PER_CASE + FREE_ENTRIES {
            return self.table(block, cases, default);
        } else {
            let (below, above) = cases.split_at(cases.len() / 2);
            (
                self.compare(block, CompareOp::Lt, above[0].0),
                [below, above].map(|half| self.block(half, default)),
            )
        };
        Exit::Branch(test, targets.map(plain))
    }

    fn block(&mut self, cases: &[(i64, Block)], default: Block) -> Block {
        if cases.is_empty() {
            return default;
        }
        let block = self.new_block();
        self.function[block].exit = self.exit(block, cases, default);
        block
    }

    fn table(&mut self, block: Block, cases: &[(i64, Block)], default: Block) -> Exit {
        let low = cases[0].0;
        let (value, bias) = match i16::try_from(low) {
            Ok(_) => (self.value, 0),
            Err(_) => (self.apply(block, Op::Binary(BinaryOp::Sub, Scalar::I64), low), low),
        };
        Exit::Switch {
            value,
            cases: cases.iter().map(|&(case, _)| (case - bias).cast_unsigned()).collect(),
            edges: cases.iter().map(|&(_, target)| target).chain([default]).map(plain).collect(),
        }
    }

    fn without_arguments(&mut self, edge: Edge) -> Block {
        if edge.args.is_empty() {
            return edge.block;
        }
        let block = self.new_block();
        self.function[block].exit = Exit::Jump(edge);
        block
    }

    fn new_block(&mut self) -> Block {
        let block = self.function.add_block();
        self.function[block].exit_site = self.site;
        block
    }

    fn compare(&mut self, block: Block, op: CompareOp, case: i64) -> Value {
        self.apply(block, Op::Compare(op, Scalar::I64), case)
    }

    fn apply(&mut self, block: Block, op: Op, case: i64) -> Value {
        let case = self.function.constant(case.cast_unsigned());
        let result = self.function.add_node(op, &[self.value, case], self.site);
        self.function[block].insts.push(result);
        result
    }
}

fn plain(block: Block) -> Edge {
    Edge { block, args: Values::new() }
}
