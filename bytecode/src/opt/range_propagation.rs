//! Value range propagation (VRP) and bounds-check elimination.
//!
//! It removes the checks, comparisons and conversions that ranges and dominating conditions decide.
//!
//! ```text
//! before              after
//! if i < len:         if i < len:
//!   check i < len       x = p[i]
//!   x = p[i]
//! ```
//!
//! A function with loops is walked twice. The first walk assumes nothing about the arguments of
//! back edges, so what it proves about them is sound, and the second walk starts from that. This is
//! how a counter is found to stay between its initial value and its limit.

use super::edit::{Replacements, dominator_order, has_cycle};
use super::facts::{Bound, Bounds, Facts, Mark};
use super::fold::{Folded, prune_switch};
use super::range::{Range, Sign, holds};
use crate::flat::{Block, Exit, Function, Op, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::graph::Cfg;
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CheckedOp, CompareOp};
use rustc_hash::FxHashMap;
use std::mem;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Early,
    /// The last run. It may also make rewrites that would hide facts from a later run.
    Late,
}

/// Returns whether it changed anything.
pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>, stage: Stage) -> bool {
    let order = dominator_order(cfg);
    let mut propagator = Propagator {
        def_blocks: function.def_blocks(&order),
        function,
        cfg,
        stage,
        is_last_walk: false,
        facts: Facts::default(),
        replacements: Replacements::default(),
        entered: EntitySet::new(),
        entries: SecondaryMap::new(),
        forward: FxHashMap::default(),
        backward: FxHashMap::default(),
        carried: FxHashMap::default(),
        changed: false,
    };
    if has_cycle(cfg) {
        propagator.walk(&order);
    }
    propagator.is_last_walk = true;
    propagator.walk(&order);
    propagator.changed
}

/// What is known about the arguments of one parameter, merged over a set of edges.
struct ArgFacts {
    range: Range,
    bounds: Bounds,
    /// For each sign, whether the argument is never below the parameter, and never above it.
    rises: [bool; 2],
    falls: [bool; 2],
}

impl ArgFacts {
    fn merge(&mut self, other: &Self) {
        self.range = self.range.hull(other.range);
        self.bounds.retain(|bound| {
            let same = |b: &&Bound| (b.limit, b.sign) == (bound.limit, bound.sign);
            let looser = other.bounds.iter().find(same).map(|b| b.slack.max(bound.slack));
            looser.map(|slack| bound.slack = slack).is_some()
        });
        for sign in 0..2 {
            self.rises[sign] &= other.rises[sign];
            self.falls[sign] &= other.falls[sign];
        }
    }
}

/// The forward edges into a block.
#[derive(Clone, Copy, Default)]
enum Entries {
    #[default]
    None,
    /// A single edge: its source block, and its index in that block's exit.
    One(Block, usize),
    Several,
}

struct Propagator<'a> {
    function: &'a mut Function,
    cfg: &'a Cfg<Block>,
    def_blocks: SecondaryMap<Value, Block>,
    stage: Stage,
    is_last_walk: bool,
    facts: Facts,
    replacements: Replacements,
    entered: EntitySet<Block>,
    entries: SecondaryMap<Block, Entries>,
    /// For each parameter, what this walk has found on forward edges, and on back edges.
    forward: FxHashMap<Value, ArgFacts>,
    backward: FxHashMap<Value, ArgFacts>,
    /// What the previous walk found on back edges.
    carried: FxHashMap<Value, ArgFacts>,
    changed: bool,
}

impl Propagator<'_> {
    fn walk(&mut self, order: &[Block]) {
        let start = self.facts.mark();
        let mut scopes = Vec::<(Block, Mark)>::new();
        for &block in order {
            while let Some((_, mark)) = scopes.pop_if(|open| !self.cfg.dominates(open.0, block)) {
                self.facts.forget_since(mark);
            }
            scopes.push((block, self.facts.mark()));
            self.enter(block);
            for inst in mem::take(&mut self.function[block].insts) {
                self.inst(block, inst);
            }
            self.exit(block);
        }
        self.facts.forget_since(start);
        self.carried = mem::take(&mut self.backward);
        self.entered.clear();
        self.entries.clear();
    }

    fn enter(&mut self, block: Block) {
        let cfg = self.cfg;
        let mut later =
            cfg.predecessors(block).iter().filter(|&&from| !self.entered.contains(from));
        let is_complete = later.clone().next().is_none();
        let preds_are_known = later.all(|&from| cfg.dominates(block, from));
        self.entered.insert(block);
        if preds_are_known && let Entries::One(from, index) = self.entries[block] {
            self.assume_edge(from, index);
        }
        for param in self.function[block].params.clone() {
            let arg_facts = self.forward.remove(&param).filter(|_| preds_are_known);
            let arg_facts =
                if is_complete { arg_facts } else { self.around_loop(param, arg_facts) };
            let Some(ArgFacts { range, bounds, .. }) = arg_facts else { continue };
            self.facts.set_range(param, self.range(param).meet(range));
            bounds.into_iter().for_each(|bound| self.facts.assume(self.function, param, bound));
        }
    }

    /// What holds of a header's parameter on every iteration, given what holds of its initial
    /// value.
    fn around_loop(&self, param: Value, first: Option<ArgFacts>) -> Option<ArgFacts> {
        let (mut all, carried) = (first?, self.carried.get(&param)?);
        let (first_range, first_bounds) = (all.range, all.bounds.clone());
        // A constant initial value has no recorded bounds, but its range implies some.
        all.bounds.extend(carried.bounds.iter().map(|&bound| Bound {
            slack: first_range.max(bound.sign) - self.range(bound.limit).min(bound.sign),
            ..bound
        }));
        all.merge(carried);
        for (index, sign) in Sign::BOTH.into_iter().enumerate() {
            if carried.rises[index] {
                all.range = all.range.within(sign, (first_range.min(sign), i128::MAX));
            }
            if carried.falls[index] {
                all.range = all.range.within(sign, (i128::MIN, first_range.max(sign)));
                all.bounds.extend(first_bounds.iter().copied().filter(|bound| bound.sign == sign));
            }
        }
        Some(all)
    }

    fn assume_edge(&mut self, block: Block, index: usize) {
        match &self.function[block].exit {
            Exit::Branch(condition, _) => {
                self.facts.assume_truth(self.function, *condition, index == 0)
            }
            Exit::Switch { value, cases, .. } => {
                let range = self.range(*value);
                let range = match cases.get(index) {
                    Some(&case) => range.meet(Range::exactly(case)),
                    None => cases.iter().fold(range, |range, &case| range.without(case)),
                };
                self.facts.set_range(*value, range);
            }
            _ => {}
        }
    }

    fn exit(&mut self, block: Block) {
        let mut exit = self.function[block].exit.take();
        exit.rewrite_uses(|value| self.replacements.get(value));
        match &mut exit {
            Exit::Branch(condition, _) if let Some(truth) = self.truth(*condition) => {
                *condition = self.function.constant(truth.into());
                self.changed = true;
            }
            Exit::Switch { value, cases, edges } if self.is_last_walk => {
                if let Some(pruned) = prune_switch(*value, cases, edges, self.range(*value)) {
                    exit = pruned;
                    self.changed = true;
                }
            }
            _ => {}
        }
        self.function[block].exit = exit;
        for index in 0..self.function[block].exit.edges().len() {
            self.visit_edge(block, index);
        }
    }

    fn visit_edge(&mut self, block: Block, index: usize) {
        let edge = self.function[block].exit.edges()[index].clone();
        self.entries[edge.block] = match self.entries[edge.block] {
            Entries::None => Entries::One(block, index),
            _ => Entries::Several,
        };
        if edge.args.is_empty() {
            return;
        }
        let mark = self.facts.mark();
        self.assume_edge(block, index);
        let is_backward = self.entered.contains(edge.block);
        for (&param, &arg) in self.function[edge.block].params.iter().zip(&edge.args) {
            let arg_facts = self.arg_facts(edge.block, param, arg, is_backward);
            let found = if is_backward { &mut self.backward } else { &mut self.forward };
            found.entry(param).and_modify(|others| others.merge(&arg_facts)).or_insert(arg_facts);
        }
        self.facts.forget_since(mark);
    }

    fn arg_facts(&self, to: Block, param: Value, arg: Value, is_backward: bool) -> ArgFacts {
        let (function, facts) = (&*self.function, &self.facts);
        let outlasts = |bound: &Bound| {
            let home = self.def_blocks[bound.limit];
            home != to && self.cfg.dominates(home, to)
        };
        let bounds = Sign::BOTH.into_iter().flat_map(|sign| facts.bounds_of(function, arg, sign));
        let at_most =
            |a, b| Sign::BOTH.map(|sign| is_backward && facts.excess(function, a, b, sign) <= 0);
        ArgFacts {
            // The edge's condition may have narrowed the operands since the argument was computed.
            range: self.range(arg).meet(Range::of_inst(function, arg, |arg| self.range(arg))),
            bounds: bounds.filter(outlasts).collect(),
            rises: at_most(param, arg),
            falls: at_most(arg, param),
        }
    }

    /// `value`, or the constant that it is known to be here.
    fn operand(&mut self, value: Value) -> Value {
        let value = self.replacements.get(value);
        match self.range(value).constant() {
            Some(word) if !self.function[value].op.floats() => {
                self.changed = true;
                self.function.constant(word)
            }
            _ => value,
        }
    }

    fn inst(&mut self, block: Block, inst: Value) {
        for index in 0..self.function[inst].args.len() {
            self.function[inst].args[index] = self.operand(self.function[inst].args[index]);
        }
        let range = Range::of_inst(self.function, inst, |arg| self.range(arg));
        let constant = range.constant().filter(|_| self.function.is_pure(inst));
        let simpler = constant.map(Folded::Constant).or_else(|| self.simpler(inst));
        self.changed |= simpler.is_some();
        match simpler {
            Some(Folded::Constant(word)) => {
                return self.replacements.set(inst, self.function.constant(word));
            }
            Some(Folded::Value(value)) => return self.replacements.set(inst, value),
            Some(Folded::Nothing) => return,
            Some(Folded::Inst(op, args)) => {
                (self.function[inst].op, self.function[inst].args) = (op, args)
            }
            None => {}
        }
        self.function[block].insts.push(inst);
        self.facts.set_range(inst, range);
        self.learn(inst);
    }

    fn simpler(&mut self, inst: Value) -> Option<Folded> {
        let (op, args) = (self.function[inst].op, self.function[inst].args.clone());
        let unsigned = |op, a: usize, b: usize| self.holds(op, Sign::Unsigned, args[a], args[b]);
        match op {
            Op::CheckIndex => unsigned(CompareOp::Lt, 0, 1).then_some(Folded::Nothing),
            Op::CheckRange => (unsigned(CompareOp::Le, 0, 1) && unsigned(CompareOp::Le, 1, 2))
                .then_some(Folded::Nothing),
            Op::Check(_) => self.truth(args[0])?.then_some(Folded::Nothing),
            Op::Compare(op, scalar) if !scalar.is_float() => self
                .facts
                .compare(self.function, op, Sign::of(scalar), [args[0], args[1]])
                .map(|answer| Folded::Constant(answer.into()))
                .or_else(|| self.as_inequality(op, Sign::of(scalar), args[0], args[1])),
            Op::Checked(op, scalar) => self
                .never_overflows(op, scalar, args[0], args[1])
                .then(|| Folded::inst(Op::Binary(op.wrapping(), scalar), &args)),
            Op::Overflows(op, scalar) => {
                self.never_overflows(op, scalar, args[0], args[1]).then_some(Folded::Constant(0))
            }
            Op::Hook(Hook::Overflow(op, scalar)) => {
                self.never_overflows(op, scalar, args[0], args[1]).then_some(Folded::Nothing)
            }
            Op::Convert(from, to) if !from.is_float() && !to.is_float() => {
                self.range(args[0]).fits(to).then_some(Folded::Value(args[0]))
            }
            Op::Select => Some(Folded::Value(args[2 - usize::from(self.truth(args[0])?)])),
            Op::Binary(op, scalar) if !scalar.is_float() => {
                self.simpler_binary(op, scalar, args[0], args[1]).or_else(|| self.widened(inst))
            }
            _ => None,
        }
    }

    /// Rewrites `a < b` as `a != b`, where `a` is a counter that never exceeds `b`. `exit_test`
    /// needs that form for the latch of an inclusive range.
    fn as_inequality(&self, op: CompareOp, sign: Sign, a: Value, b: Value) -> Option<Folded> {
        let applies = self.is_last_walk
            && self.stage == Stage::Late
            && op == CompareOp::Lt
            && self.carried.contains_key(&a)
            && self.holds(CompareOp::Le, sign, a, b);
        applies.then(|| Folded::inst(Op::Compare(CompareOp::Ne, Scalar::U64), &[a, b]))
    }

    fn simpler_binary(&self, op: BinaryOp, scalar: Scalar, a: Value, b: Value) -> Option<Folded> {
        let (sign, left, right) = (Sign::of(scalar), self.range(a), self.range(b));
        let are_non_negative = left.is_non_negative() && right.is_non_negative();
        match op {
            BinaryOp::Min | BinaryOp::Max => [(a, b), (b, a)]
                .into_iter()
                .find(|&(low, high)| self.holds(CompareOp::Le, sign, low, high))
                .map(|(low, high)| Folded::Value(if op == BinaryOp::Min { low } else { high })),
            BinaryOp::And => (left.bits() & !right.constant()? == 0).then_some(Folded::Value(a)),
            BinaryOp::Rem if are_non_negative && self.holds(CompareOp::Lt, sign, a, b) => {
                Some(Folded::Value(a))
            }
            BinaryOp::Div | BinaryOp::Rem if scalar.is_signed() && are_non_negative => right
                .constant()?
                .is_power_of_two()
                .then(|| Folded::inst(Op::Binary(op, scalar.unsigned()), &[a, b])),
            _ => None,
        }
    }

    /// Widens narrow arithmetic that never wraps to 64 bits. The result then needs no normalising,
    /// and can fold into an address.
    fn widened(&mut self, inst: Value) -> Option<Folded> {
        let (Op::Binary(op, scalar), &[a, b]) =
            (self.function[inst].op, &self.function[inst].args[..])
        else {
            return None;
        };
        let (wide, sign) = (Op::Binary(op, Scalar::U64), Sign::of(scalar));
        if !self.is_last_walk || scalar.size() > if self.stage == Stage::Late { 4 } else { 2 } {
            return None;
        } else if let Some((_, step)) = self.facts.as_step(self.function, inst, sign) {
            let is_small = i32::try_from(step).is_ok();
            return is_small.then(|| Folded::inst(wide, &[a, self.function.constant(step as u64)]));
        }
        let (left, right) = (self.range(a), self.range(b));
        let same_amount = op != BinaryOp::Shl || right.max(Sign::Unsigned) < scalar.bits().into();
        let is_exact = holds(scalar, Range::exact(op, scalar, sign, left, right)?);
        (is_exact && same_amount && scalar.size() < 4).then(|| Folded::inst(wide, &[a, b]))
    }

    fn never_overflows(&self, op: CheckedOp, scalar: Scalar, a: Value, b: Value) -> bool {
        Range::is_safe(op, scalar, self.range(a), self.range(b))
            || op == CheckedOp::Sub
                && !scalar.is_signed()
                && self.holds(CompareOp::Le, Sign::Unsigned, b, a)
    }

    /// Records the facts that hold once `inst` has run without trapping.
    fn learn(&mut self, inst: Value) {
        let (function, facts) = (&*self.function, &mut self.facts);
        let args = &function[inst].args;
        let mut ordered = |op, a: usize, b: usize| {
            facts.assume_comparison(function, op, Sign::Unsigned, [args[a], args[b]]);
        };
        match function[inst].op {
            Op::CheckIndex => ordered(CompareOp::Lt, 0, 1),
            Op::CheckRange => {
                ordered(CompareOp::Le, 1, 2);
                ordered(CompareOp::Le, 0, 1);
            }
            Op::Check(_) | Op::Assume => facts.assume_truth(function, args[0], true),
            Op::Binary(op, scalar) if !scalar.is_float() => self.relate(inst, op, scalar, false),
            Op::Checked(op @ (CheckedOp::Add | CheckedOp::Sub), scalar) => {
                self.relate(inst, op.wrapping(), scalar, true)
            }
            _ => {}
        }
    }

    /// Records how the result of a binary operation compares with its operands.
    fn relate(&mut self, inst: Value, op: BinaryOp, scalar: Scalar, is_checked: bool) {
        let (a, b) = (self.function[inst].args[0], self.function[inst].args[1]);
        let (sign, left, right) = (Sign::of(scalar), self.range(a), self.range(b));
        // An instruction may have been hoisted above the test that made its operands fit the
        // scalar. It then proves nothing about them.
        if !left.fits(scalar) || !(op.is_shift() || right.fits(scalar)) {
            return;
        }
        let mut bounds = smallvec::SmallVec::<[_; 4]>::new();
        let mut at_most =
            |value, limit, slack, sign| bounds.push((value, Bound { limit, slack, sign }));
        match op {
            BinaryOp::Add if is_checked => {
                at_most(inst, a, right.max(sign), sign);
                at_most(a, inst, -right.min(sign), sign);
            }
            BinaryOp::Add => {
                for sign in Sign::BOTH {
                    if let Some((_, step)) = self.facts.as_step(self.function, inst, sign) {
                        at_most(a, inst, -step, sign);
                    }
                }
            }
            BinaryOp::Sub if is_checked || self.never_overflows(CheckedOp::Sub, scalar, a, b) => {
                at_most(inst, a, -right.min(sign), sign);
                let least = -self.facts.excess(self.function, b, a, sign);
                let range = self.range(inst).within(sign, (least, i128::MAX));
                self.facts.set_range(inst, range);
            }
            BinaryOp::And => [a, b].into_iter().for_each(|x| at_most(inst, x, 0, Sign::Unsigned)),
            BinaryOp::Min => [a, b].into_iter().for_each(|x| at_most(inst, x, 0, sign)),
            BinaryOp::Max => [a, b].into_iter().for_each(|x| at_most(x, inst, 0, sign)),
            BinaryOp::Rem if right.min(sign) >= 0 => at_most(inst, b, -1, sign),
            BinaryOp::Shr if left.min(sign) >= 0 => at_most(inst, a, 0, sign),
            BinaryOp::Div if left.min(sign) >= 0 && right.min(sign) >= 0 => {
                at_most(inst, a, 0, sign)
            }
            _ => {}
        }
        for (value, bound) in bounds {
            self.facts.assume(self.function, value, bound);
        }
    }

    /// Whether `condition` is non-zero here, if that is known. A comparison is tried again, since
    /// more may be known of its operands than where it was computed.
    fn truth(&self, condition: Value) -> Option<bool> {
        let node = &self.function[condition];
        self.range(condition).truth().or_else(|| match node.op {
            Op::Compare(op, scalar) if !scalar.is_float() => Range::compare(
                op,
                Sign::of(scalar),
                self.range(node.args[0]),
                self.range(node.args[1]),
            ),
            _ => None,
        })
    }

    fn holds(&self, op: CompareOp, sign: Sign, left: Value, right: Value) -> bool {
        let excess = self.facts.excess(self.function, left, right, sign);
        excess < i128::from(op == CompareOp::Le)
    }

    fn range(&self, value: Value) -> Range {
        self.facts.range(self.function, value)
    }
}
