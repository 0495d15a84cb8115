//! The control flow of a region: what is compiled, where it can be entered, and its loops.

use super::Source;
use super::effects::{self, Kind, kind, successors};
use super::register_set::RegisterSet;
use levare_bytecode::{Instruction, Meaning, Service};
use std::ops::Range;

pub(super) struct Graph {
    region: Range<usize>,
    nodes: Vec<Node>,
    /// The most steps that can run from any instruction up to the next loop header.
    longest_path: i64,
}

#[derive(Clone, Default)]
struct Node {
    /// Every path from here traps, so it is left to the interpreter.
    is_doomed: bool,
    is_entry: bool,
    /// For a loop header, the instruction after the last that jumps back to it.
    loop_end: Option<usize>,
    /// A range of the function that holds every predecessor.
    predecessors: Option<Range<usize>>,
}

/// What the instructions from a loop's header to its last back edge do.
pub(super) struct Loop {
    pub(super) read: RegisterSet,
    pub(super) written: RegisterSet,
    /// Whether it makes no call, and is entered only at its header and from inside the region. A
    /// constant that it does not write then stays known.
    pub(super) is_closed: bool,
}

impl Graph {
    /// `None` if the region's first instruction is not worth compiling.
    pub(super) fn new(source: &Source) -> Option<Self> {
        let region = source.region.clone();
        let mut graph =
            Self { nodes: vec![Node::default(); region.len()], region, longest_path: 0 };
        graph.find_doomed(source.code);
        graph.link(source.code);
        graph.measure_paths(source.code);
        graph.contains(source.region.start).then_some(graph)
    }

    fn node(&self, index: usize) -> Option<&Node> {
        self.nodes.get(index.checked_sub(self.region.start)?)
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

    fn link(&mut self, code: &[Instruction]) {
        for from in 0..code.len() {
            for to in successors(code, from) {
                if !self.contains(to) {
                    continue;
                }
                let is_inside = self.contains(from);
                let node = &mut self.nodes[to - self.region.start];
                let first = node.predecessors.as_ref().map_or(from, |range| range.start);
                node.predecessors = Some(first..from + 1);
                if is_inside && to <= from {
                    node.loop_end = Some(from + 1);
                }
                // The interpreter may return to a call, or finish it for the driver.
                let is_resumed = matches!(kind(code[from]), Kind::Call | Kind::Interpreted);
                node.is_entry |= !is_inside || to <= from || is_resumed;
            }
        }
    }

    fn measure_paths(&mut self, code: &[Instruction]) {
        // One step is for the `return` that may have led to the first instruction.
        let mut steps_before = vec![1; self.nodes.len()];
        for from in self.region.clone() {
            let steps = steps_before[from - self.region.start] + 1;
            self.longest_path = self.longest_path.max(steps);
            for to in successors(code, from) {
                if to > from && self.contains(to) && !self.is_header(to) {
                    let before = &mut steps_before[to - self.region.start];
                    *before = steps.max(*before);
                }
            }
        }
    }

    /// Whether an instruction is compiled.
    pub(super) fn contains(&self, index: usize) -> bool {
        self.node(index).is_some_and(|node| !node.is_doomed)
    }

    pub(super) fn is_doomed(&self, index: usize) -> bool {
        self.node(index).is_some_and(|node| node.is_doomed)
    }

    pub(super) fn is_entry(&self, index: usize) -> bool {
        self.node(index).is_some_and(|node| node.is_entry)
    }

    pub(super) fn is_header(&self, index: usize) -> bool {
        self.node(index).is_some_and(|node| node.loop_end.is_some())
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
        let end = self.node(header)?.loop_end?;
        let body = &source.code[header..end];
        let is_closed_at = |index: usize| {
            let first = if index == header { self.region.start } else { header };
            let predecessors = self.node(index).and_then(|node| node.predecessors.as_ref());
            let is_local = matches!(kind(source.code[index]), Kind::Local | Kind::Safepoint);
            !self.contains(index)
                || is_local && predecessors.is_none_or(|it| first <= it.start && it.end <= end)
        };
        Some(Loop {
            read: body.iter().flat_map(|&it| effects::read(it, source.window)).collect(),
            written: body.iter().filter_map(|&it| effects::written(it)).collect(),
            is_closed: (header..end).all(is_closed_at),
        })
    }
}
