//! A backward analysis of what becomes of each register's value: whether it should stay in a host
//! register, whether the frame must get it, and as which type it is used.

use super::Source;
use super::effects::{self, Kind};
use super::graph::Graph;
use super::register_set::RegisterSet;
use levare_bytecode::{Instruction, Meaning};
use levare_ir::scalar::Scalar;

/// What holds just before an instruction.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Facts {
    /// The registers that native code may read before its next call.
    pub(super) live: RegisterSet,
    /// The registers whose values may be read or observed. Calls, safepoints and code outside the
    /// region observe all of them. A trap observes none, because it clears the frame.
    pub(super) needed: RegisterSet,
    /// The registers that, on some path, are written again before they are observed.
    pub(super) overwritten: RegisterSet,
    /// The live registers that are read as an integer, as an `f32` and as an `f64`.
    read_as: [RegisterSet; 3],
}

impl Facts {
    const NONE: Self = Self {
        live: RegisterSet::EMPTY,
        needed: RegisterSet::EMPTY,
        overwritten: RegisterSet::EMPTY,
        read_as: [RegisterSet::EMPTY; 3],
    };
    const OUTSIDE: Self = Self { needed: RegisterSet::ALL, ..Self::NONE };

    /// The type of float that a register is read as, if it is read as nothing else.
    pub(super) fn float_type(&self, register: u8) -> Option<Scalar> {
        match self.read_as.map(|set| set.contains(register)) {
            [false, true, false] => Some(Scalar::F32),
            [false, false, true] => Some(Scalar::F64),
            _ => None,
        }
    }

    fn union(self, other: &Self) -> Self {
        Self {
            live: self.live | other.live,
            needed: self.needed | other.needed,
            overwritten: self.overwritten | other.overwritten,
            read_as: [0, 1, 2].map(|index| self.read_as[index] | other.read_as[index]),
        }
    }

    fn observe(&mut self, registers: RegisterSet) {
        (self.needed, self.overwritten) = (registers, self.overwritten - registers);
    }

    /// The facts before an instruction, given those after it.
    fn before(mut self, instruction: Instruction, window: u32) -> Self {
        let (kind, after) = (effects::kind(instruction), self);
        if let Some(register) = effects::written(instruction) {
            self.live.remove(register);
            self.needed.remove(register);
            self.overwritten.insert(register);
            self.read_as.iter_mut().for_each(|set| set.remove(register));
        }
        match kind {
            Kind::Local => {}
            Kind::Safepoint => self.observe(RegisterSet::ALL),
            Kind::Call => self = Self::OUTSIDE,
            Kind::Interpreted => return Self::OUTSIDE,
        }
        for register in effects::read(instruction, window) {
            self.live.insert(register);
            self.needed.insert(register);
            match effects::operand_type(instruction, register) {
                Some(Scalar::F32) => self.read_as[1].insert(register),
                Some(Scalar::F64) => self.read_as[2].insert(register),
                Some(_) => self.read_as[0].insert(register),
                None => {}
            }
        }
        if instruction.opcode.meaning() == Meaning::Move {
            let [to, from, _] = instruction.registers;
            let sets = self.read_as.iter_mut().zip(after.read_as);
            sets.filter(|(_, after)| after.contains(to)).for_each(|(set, _)| set.insert(from));
        }
        self
    }
}

pub(super) struct Liveness {
    start: usize,
    facts: Vec<Facts>,
}

impl Liveness {
    pub(super) fn new(source: &Source, graph: &Graph) -> Self {
        let facts = vec![Facts::OUTSIDE; source.region.len()];
        let mut liveness = Self { start: source.region.start, facts };
        // Running out of fuel at a loop header observes only what the interpreter may not rewrite on
        // its way to the next header: see `Graph::margin`. A first sweep finds those registers, by
        // assuming that the next header observes all.
        let mut observed = vec![RegisterSet::ALL; source.region.len()];
        liveness.sweep(source, graph, |offset, facts| {
            observed[offset] = facts.needed;
            facts.observe(RegisterSet::ALL);
        });
        while liveness.sweep(source, graph, |offset, facts| facts.observe(observed[offset])) {}
        liveness
    }

    /// Updates every instruction, last to first. Returns whether any loop header has changed.
    fn sweep(
        &mut self,
        source: &Source,
        graph: &Graph,
        mut at_header: impl FnMut(usize, &mut Facts),
    ) -> bool {
        let mut has_changed = false;
        for &index in graph.order().iter().rev() {
            let successors = effects::successors(&source.code, index);
            let after = successors.fold(Facts::NONE, |facts, next| facts.union(self.before(next)));
            let (mut facts, offset) =
                (after.before(source.code[index], source.window), index - self.start);
            if graph.is_header(index) {
                at_header(offset, &mut facts);
                has_changed |= facts != self.facts[offset];
            }
            self.facts[offset] = facts;
        }
        has_changed
    }

    pub(super) fn before(&self, index: usize) -> &Facts {
        let facts = index.checked_sub(self.start).and_then(|offset| self.facts.get(offset));
        facts.unwrap_or(&Facts::OUTSIDE)
    }
}
