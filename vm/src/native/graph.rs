//! The control flow of a region: what is compiled and in which order, where it can be entered, and
//! its loops.

use super::Source;
use super::effects::{self, Kind, kind, successors};
use super::register_set::RegisterSet;
use levare_bytecode::{Instruction, Meaning, Number, Service};
use std::ops::Range;

pub(super) struct Graph {
    region: Range<usize>,
    nodes: Vec<Node>,
    /// The instructions that are compiled, in reverse postorder.
    order: Vec<usize>,
    /// The most steps that can run from any instruction up to the next loop header.
    longest_path: i64,
}

#[derive(Clone, Default)]
struct Node {
    /// Every path from here traps, so it is left to the interpreter.
    is_doomed: bool,
    /// Its index in [`Graph::order`].
    rank: Option<usize>,
    /// Those that are compiled.
    predecessors: Vec<usize>,
    is_reached_from_outside: bool,
    is_entry: bool,
    /// Whether a back edge leads here.
    is_header: bool,
    /// Whether the bytecode has it out of the way, after the code that it rejoins.
    is_out_of_line: bool,
}

/// What the instructions of a loop do.
pub(super) struct Loop {
    pub(super) read: RegisterSet,
    pub(super) written: RegisterSet,
    /// Whether it loads or stores.
    pub(super) has_access: bool,
    /// Whether it makes no call, and is entered only at its header and from inside the region. A
    /// constant that it does not write then stays known.
    pub(super) is_closed: bool,
}

impl Graph {
    /// `None` if the region's first instruction is not worth compiling.
    pub(super) fn new(source: &Source) -> Option<Self> {
        let (region, code) = (source.region.clone(), &source.code[..]);
        let nodes = vec![Node::default(); region.len()];
        let mut graph = Self { region, nodes, order: Vec::new(), longest_path: 0 };
        graph.find_doomed(code);
        graph.find_outside_edges(code);
        graph.sort(code);
        graph.link(code);
        graph.measure_paths(code);
        graph.contains(source.region.start).then_some(graph)
    }

    fn node(&self, index: usize) -> Option<&Node> {
        self.nodes.get(index.checked_sub(self.region.start)?)
    }

    fn node_mut(&mut self, index: usize) -> Option<&mut Node> {
        self.nodes.get_mut(index.checked_sub(self.region.start)?)
    }

    fn find_doomed(&mut self, code: &[Instruction]) {
        for index in self.region.clone().rev() {
            let is_doomed = match code[index].opcode.meaning() {
                Meaning::Trap => true,
                Meaning::CallService if Service::ALL[code[index].x as usize] == Service::Panic => {
                    true
                }
                Meaning::Return | Meaning::TailCall | Meaning::TailCallIndirect => false,
                _ => successors(code, index).all(|next| self.is_doomed(next)),
            };
            self.nodes[index - self.region.start].is_doomed = is_doomed;
        }
    }

    fn find_outside_edges(&mut self, code: &[Instruction]) {
        for from in (0..self.region.start).chain(self.region.end..code.len()) {
            for to in successors(code, from) {
                if let Some(node) = self.node_mut(to) {
                    (node.is_reached_from_outside, node.is_entry) = (true, true);
                }
            }
        }
    }

    /// A depth-first search from the region's start, and from wherever else it can be reached.
    fn sort(&mut self, code: &[Instruction]) {
        enum Visit {
            Begin(usize),
            End(usize),
        }
        let is_root = |&index: &usize| {
            index == self.region.start || self.nodes[index - self.region.start].is_entry
        };
        let roots = self.region.clone().rev().filter(is_root);
        let mut stack: Vec<_> = roots.map(Visit::Begin).collect();
        while let Some(visit) = stack.pop() {
            match visit {
                Visit::Begin(index) => {
                    let is_new = |node: &&mut Node| !node.is_doomed && node.rank.is_none();
                    if let Some(node) = self.node_mut(index).filter(is_new) {
                        node.rank = Some(0);
                        // The next instruction is visited last, so that it comes next in the order.
                        stack.push(Visit::End(index));
                        stack.extend(successors(code, index).map(Visit::Begin));
                    }
                }
                Visit::End(index) => self.order.push(index),
            }
        }
        self.order.reverse();
        for (rank, &index) in self.order.iter().enumerate() {
            self.nodes[index - self.region.start].rank = Some(rank);
        }
    }

    fn link(&mut self, code: &[Instruction]) {
        for from in self.order.clone() {
            // The interpreter may return to a call, or finish it for the driver.
            let is_resumed = matches!(kind(code[from]), Kind::Call | Kind::Interpreted);
            for to in successors(code, from) {
                let is_back_edge = self.is_back_edge(from, to);
                let Some(node) = self.node_mut(to).filter(|node| node.rank.is_some()) else {
                    continue;
                };
                node.predecessors.push(from);
                node.is_header |= is_back_edge;
                node.is_entry |= is_back_edge || is_resumed;
                if to < from && !is_back_edge {
                    self.mark_out_of_line(code, from, to);
                }
            }
        }
    }

    /// Marks the straight run of instructions that ends with a jump from `last` up to `target`.
    fn mark_out_of_line(&mut self, code: &[Instruction], last: usize, target: usize) {
        let ends_run = |&index: &usize| !code[index].opcode.meaning().falls_through();
        if let Some(before) = (target..last).rev().find(ends_run) {
            let run = before + 1 - self.region.start..=last - self.region.start;
            self.nodes[run].iter_mut().for_each(|node| node.is_out_of_line = true);
        }
    }

    fn measure_paths(&mut self, code: &[Instruction]) {
        // One step is for the `return` that may have led to the first instruction.
        let mut steps_before = vec![1; self.nodes.len()];
        for &from in &self.order {
            let steps = steps_before[from - self.region.start] + 1;
            self.longest_path = self.longest_path.max(steps);
            for to in successors(code, from) {
                if self.contains(to) && !self.is_header(to) {
                    let before = &mut steps_before[to - self.region.start];
                    *before = steps.max(*before);
                }
            }
        }
    }

    /// The instructions that are compiled. Only a back edge leads to an earlier one.
    pub(super) fn order(&self) -> &[usize] {
        &self.order
    }

    fn rank(&self, index: usize) -> Option<usize> {
        self.node(index)?.rank
    }

    /// Whether an instruction is compiled.
    pub(super) fn contains(&self, index: usize) -> bool {
        self.rank(index).is_some()
    }

    pub(super) fn is_back_edge(&self, from: usize, to: usize) -> bool {
        self.contains(to) && self.rank(to) <= self.rank(from)
    }

    pub(super) fn is_doomed(&self, index: usize) -> bool {
        self.node(index).is_some_and(|node| node.is_doomed)
    }

    pub(super) fn is_cold(&self, index: usize) -> bool {
        self.node(index).is_some_and(|node| node.is_doomed || node.is_out_of_line)
    }

    pub(super) fn is_entry(&self, index: usize) -> bool {
        self.node(index).is_some_and(|node| node.is_entry)
    }

    pub(super) fn is_header(&self, index: usize) -> bool {
        self.node(index).is_some_and(|node| node.is_header)
    }

    /// The least fuel with which native code continues at an entry, at a loop header or after a call.
    ///
    /// One longest path takes it to the next such check. If that fails, a second is left for the
    /// interpreter, which can then finish an iteration before the time slice ends. The iteration
    /// rewrites the loop's temporaries, so native code need not keep those up to date.
    pub(super) fn margin(&self) -> i64 {
        2 * self.longest_path
    }

    /// The loop that starts at `header`, if one does.
    pub(super) fn loop_at(&self, source: &Source, header: usize) -> Option<Loop> {
        let node = self.node(header).filter(|node| node.is_header)?;
        let mut found = Loop {
            read: RegisterSet::EMPTY,
            written: RegisterSet::EMPTY,
            has_access: false,
            is_closed: true,
        };
        let mut is_in_loop = vec![false; self.nodes.len()];
        // The search runs backwards from the back edges, as far as the header.
        let mut stack = node.predecessors.clone();
        stack.retain(|&from| self.is_back_edge(from, header));
        stack.push(header);
        while let Some(index) = stack.pop() {
            let (offset, instruction) = (index - self.region.start, source.code[index]);
            if self.rank(index) < node.rank {
                found.is_closed = false;
            } else if !std::mem::replace(&mut is_in_loop[offset], true) {
                effects::read(instruction, source.window).for_each(|it| found.read.insert(it));
                effects::written(instruction).into_iter().for_each(|it| found.written.insert(it));
                found.has_access |= instruction.opcode.operands().x == Some(Number::Displacement);
                found.is_closed &= !self.nodes[offset].is_reached_from_outside
                    && matches!(kind(instruction), Kind::Local | Kind::Safepoint);
                if index != header {
                    stack.extend(&self.nodes[offset].predecessors);
                }
            }
        }
        Some(found)
    }
}
