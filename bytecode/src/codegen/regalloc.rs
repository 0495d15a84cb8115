//! Register allocation: coalescing, then a linear scan.
//!
//! A frame can have any number of registers, but an instruction's fields name only the first 256.
//! So the scan never runs out, and spilling only chooses which registers are *far*, and must be
//! reloaded at every use. The least used are chosen, with uses weighted by loop depth.
//!
//! ```text
//! | parameters, values.. | scratch | ..far values | callee | window: arguments.. |
//! ```

use super::liveness::{self, Lifetime, Position, Range};
use super::precolouring::{computed_in_place, left_in_window};
use super::virtual_code::{Code, Exit, InstKind, Operand, Virtual, table};
use crate::Chunk;
use crate::flat::{Block, Callee, Loops};
use bumpalo::Bump;
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::graph::Cfg;
use levare_ir::sort::{sort, sort_by_key};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::iter;

/// A register of the frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Register(pub(super) u32);

impl Register {
    /// The register of a function's own argument or result word.
    pub(super) fn argument(index: usize) -> Self {
        Self(Chunk::argument_register(index as u32))
    }
}

pub(super) struct Allocation {
    pub(super) registers: SecondaryMap<Virtual, Register>,
    /// The first register above every value that outlives a call.
    pub(super) window: Register,
    /// The live ranges of the values that cross blocks, sorted by register and position.
    occupied: Vec<(Register, Range)>,
    extents: SecondaryMap<Block, Range>,
}

impl Allocation {
    /// Whether `register` is live on entry to `block`.
    pub(super) fn is_live_in(&self, register: Register, block: Block) -> bool {
        let start = self.extents[block].start;
        let earlier =
            self.occupied.partition_point(|&(it, range)| (it, range.start) <= (register, start));
        self.occupied[..earlier]
            .last()
            .is_some_and(|&(it, range)| it == register && range.end > start)
    }

    /// The register for a call's operand at `index`. A function pointer goes just below the window.
    pub(super) fn outgoing(&self, callee: Callee, index: usize) -> Register {
        match index.checked_sub(callee.takes_pointer().into()) {
            Some(argument) => self.in_window(argument),
            None => Register(self.window.0 - 1),
        }
    }

    /// Where a callee's argument or result word is, as the caller sees it.
    pub(super) fn in_window(&self, index: usize) -> Register {
        Register(self.window.0 + Register::argument(index).0)
    }
}

pub(super) fn allocate(code: &Code, cfg: &Cfg<Block>, loops: &Loops, scratch: &Bump) -> Allocation {
    let (lifetimes, extents) = liveness::lifetimes(code, cfg, scratch);
    let mut classes = Classes {
        lifetimes: &lifetimes,
        leaders: SecondaryMap::new(),
        ranges: FxHashMap::default(),
    };
    classes.coalesce(code, loops);
    let in_place = computed_in_place(code, &lifetimes);
    let (mut numbers, count) = scan(code, &classes, |register| !in_place.contains_key(&register));
    let params = code.blocks[Block::ENTRY].params.len();
    if count > Chunk::FIRST_SCRATCH as usize {
        rank_by_use(code, loops, &mut numbers, params..count);
    }

    let mut allocation = Allocation {
        registers: table(code.virtual_count),
        window: window(code, count),
        occupied: Vec::new(),
        extents,
    };
    for (register, number) in numbers.iter() {
        allocation.registers[register] = number.map(Register::argument).unwrap_or_default();
    }
    for (&register, &(callee, index)) in &in_place {
        allocation.registers[register] = allocation.outgoing(callee, index);
    }
    if allocation.window.0 < Chunk::FIRST_SCRATCH {
        let merged = classes.merged();
        for (index, register) in left_in_window(code, &lifetimes, &allocation.extents, &in_place) {
            if !merged.contains(register) {
                allocation.registers[register] = allocation.in_window(index as usize);
            }
        }
    }
    for (register, lifetime) in lifetimes.iter().filter(|(_, it)| it.crosses_blocks) {
        let real = allocation.registers[register];
        allocation.occupied.extend(lifetime.ranges.iter().map(|&range| (real, range)));
    }
    sort(&mut allocation.occupied);
    allocation
}

/// The coalescing classes: sets of virtual registers that will share a real one.
struct Classes<'a> {
    lifetimes: &'a SecondaryMap<Virtual, Lifetime<'a>>,
    /// The union-find parent of each merged register.
    leaders: SecondaryMap<Virtual, Option<Virtual>>,
    /// The live ranges of each class, as a map from start to end. Built when the class is first
    /// considered for a merge.
    ranges: FxHashMap<Virtual, BTreeMap<Position, Position>>,
}

impl Classes<'_> {
    /// Merges each block parameter with its arguments where their live ranges do not interfere,
    /// hottest edges first.
    fn coalesce(&mut self, code: &Code, loops: &Loops) {
        let mut moves = Vec::new();
        for &block in code.order.iter().rev() {
            for edge in code.blocks[block].exit.edges() {
                let depth = loops.depth(block).min(loops.depth(edge.block));
                let pairs = code.blocks[edge.block].params.iter().zip(edge.args);
                moves.extend(
                    pairs.filter_map(|(&param, arg)| Some((depth, param, arg.register()?))),
                );
            }
        }
        sort_by_key(&mut moves, |&(depth, ..)| Reverse(depth));
        for (_, param, arg) in moves {
            self.try_merge(self.leader(param), self.leader(arg));
        }
    }

    fn try_merge(&mut self, a: Virtual, b: Virtual) {
        if a == b {
            return;
        }
        let (a, b) = ((a, self.take_ranges(a)), (b, self.take_ranges(b)));
        let ((small, few), (large, mut many)) =
            if a.1.len() <= b.1.len() { (a, b) } else { (b, a) };
        let overlaps = |(&start, &end)| {
            many.range(..end).next_back().is_some_and(|(_, &other_end)| other_end > start)
        };
        if few.iter().any(overlaps) {
            self.ranges.insert(small, few);
        } else {
            many.extend(few);
            self.leaders[small] = Some(large);
        }
        self.ranges.insert(large, many);
    }

    fn take_ranges(&mut self, leader: Virtual) -> BTreeMap<Position, Position> {
        self.ranges.remove(&leader).unwrap_or_else(|| {
            // `collect` would sort these again.
            let mut ranges = BTreeMap::new();
            ranges.extend(self.lifetimes[leader].ranges.iter().map(|it| (it.start, it.end)));
            ranges
        })
    }

    fn leader(&self, mut register: Virtual) -> Virtual {
        while let Some(next) = self.leaders[register] {
            register = next;
        }
        register
    }

    /// The registers that share their class with another.
    fn merged(&self) -> EntitySet<Virtual> {
        let links = self.leaders.iter().filter_map(|(member, &leader)| Some([member, leader?]));
        let mut merged = EntitySet::new();
        merged.extend(links.flatten());
        merged
    }

    /// The live interval of a class: from its first position to its last.
    fn hull(&self, leader: Virtual) -> Option<Range> {
        let own = self.lifetimes[leader].ranges;
        Some(match self.ranges.get(&leader) {
            Some(merged) => {
                Range { start: *merged.first_key_value()?.0, end: *merged.last_key_value()?.1 }
            }
            None => Range { start: own.first()?.start, end: own.last()?.end },
        })
    }
}

/// The linear scan. Numbers the registers that `wants` accepts so that no two live at once share a
/// number, and each parameter gets its own index. Also returns how many numbers it used.
fn scan(
    code: &Code,
    classes: &Classes,
    wants: impl Fn(Virtual) -> bool,
) -> (SecondaryMap<Virtual, Option<usize>>, usize) {
    let params = code.blocks[Block::ENTRY].params;
    let mut numbers = table::<Virtual, Option<usize>>(code.virtual_count);
    for (number, &param) in params.iter().enumerate() {
        numbers[classes.leader(param)] = Some(number);
    }
    let leaders = classes
        .lifetimes
        .keys()
        .filter(|&register| wants(register) && classes.leader(register) == register);
    let mut intervals: Vec<_> =
        leaders.filter_map(|leader| Some((classes.hull(leader)?, leader))).collect();
    // The intervals are nearly in order already, so this is close to linear.
    sort_by_key(&mut intervals, |&(hull, _)| hull);

    let hints = hints(code, classes);
    let mut pool = Pool { free: BinaryHeap::new(), is_free: vec![false; params.len()] };
    let mut active = BinaryHeap::<Reverse<(Position, usize)>>::new();
    for (hull, leader) in intervals {
        while let Some(&Reverse((_, number))) =
            active.peek().filter(|Reverse((end, _))| *end <= hull.start)
        {
            active.pop();
            pool.release(number);
        }
        let number = *numbers[leader].get_or_insert_with(|| pool.take(hints.get(&leader).copied()));
        active.push(Reverse((hull.end, number)));
    }
    for register in classes.leaders.keys() {
        numbers[register] = numbers[classes.leader(register)];
    }
    (numbers, pool.is_free.len())
}

/// For each class that is returned or passed to a tail call, the number that saves a move.
fn hints(code: &Code, classes: &Classes) -> FxHashMap<Virtual, usize> {
    let mut hints = FxHashMap::default();
    for &block in &code.order {
        let (words, skipped) = match code.blocks[block].exit {
            // The first result may be anywhere.
            Exit::Return(words) => (words, 1),
            Exit::TailCall(Callee::Direct(_), words) => (words, 0),
            _ => continue,
        };
        for (index, word) in words.iter().enumerate().skip(skipped) {
            hints.extend(word.register().map(|register| (classes.leader(register), index)));
        }
    }
    hints
}

/// The numbers that the scan has made so far.
struct Pool {
    /// The free numbers, and some that have since been taken for a hint.
    free: BinaryHeap<Reverse<usize>>,
    is_free: Vec<bool>,
}

impl Pool {
    fn release(&mut self, number: usize) {
        self.is_free[number] = true;
        self.free.push(Reverse(number));
    }

    /// Takes `hint` if it is free, else the lowest free number, else a new one.
    fn take(&mut self, hint: Option<usize>) -> usize {
        let lowest = iter::from_fn(|| Some(self.free.pop()?.0));
        let is_free = |&number: &usize| self.is_free.get(number) == Some(&true);
        let Some(number) = hint.into_iter().chain(lowest).find(is_free) else {
            self.is_free.push(false);
            return self.is_free.len() - 1;
        };
        self.is_free[number] = false;
        number
    }
}

/// Permutes the numbers in `movable` so that the most used are the lowest.
fn rank_by_use(
    code: &Code,
    loops: &Loops,
    numbers: &mut SecondaryMap<Virtual, Option<usize>>,
    movable: std::ops::Range<usize>,
) {
    let mut weights = vec![0u64; movable.end];
    for &block in &code.order {
        let (data, weight) = (&code.blocks[block], 8u64.pow(loops.depth(block).min(8)));
        let occurrences = data.insts.iter().flat_map(|inst| inst.defs().chain(inst.uses()));
        occurrences
            .chain(data.exit.uses())
            .filter_map(|it| numbers[it])
            .for_each(|number| weights[number] += weight);
    }
    let mut ranked: Vec<usize> = (0..movable.end).collect();
    sort_by_key(&mut ranked[movable], |&number| Reverse(weights[number]));
    let mut ranks = vec![0; ranked.len()];
    ranked.into_iter().enumerate().for_each(|(rank, number)| ranks[number] = rank);
    numbers.values_mut().flatten().for_each(|number| *number = ranks[*number]);
}

/// Places the call window above `count` registers. If it would reach the scratch registers, it goes
/// wholly above them.
fn window(code: &Code, count: usize) -> Register {
    let (mut widest, mut has_indirect_call) = (0, false);
    let mut note = |words: &[Operand]| widest = words.len().max(widest);
    for data in code.order.iter().map(|&block| &code.blocks[block]) {
        for inst in data.insts {
            if let InstKind::Call { callee, args, .. } = inst.kind {
                note(args);
                has_indirect_call |= callee.takes_pointer();
            }
        }
        if let Exit::Return(words) | Exit::TailCall(_, words) = data.exit {
            note(words);
        }
    }
    let below = Register::argument(count).0;
    // In checked code, a result has a taint for each of its words.
    let is_crowded =
        count + widest + 2 * crate::lower::MAX_LEAVES + 2 > Chunk::FIRST_SCRATCH as usize;
    Register(
        if is_crowded { below.max(Chunk::NEAR_REGISTERS) } else { below }
            + u32::from(has_indirect_call),
    )
}
