//! Writes out allocated code: the moves on edges and around calls, and the jumps between blocks.

use super::assembler::{Assembler, Label, near};
use super::parallel_moves::{self, Moves, Source};
use super::regalloc::{Allocation, Register};
use super::select::{compared_as, opcode, without_greater};
use super::virtual_code::{Code, Edge, Exit, Inst, InstKind, Operand, Test, Virtual};
use crate::flat::{Block, Callee};
use crate::{Instruction, Meaning, Opcode, Site, SiteData};
use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use levare_ir::scalar::Scalar;
use levare_ir::sort::sort;
use levare_ir::{BinaryOp, CompareOp};
use smallvec::SmallVec;

/// The most edge moves that are made speculatively, ahead of a forward branch.
const MAX_EARLY_MOVES: usize = 3;

pub(super) fn emit(
    code: &Code,
    allocation: &Allocation,
    sites: PrimaryMap<Site, SiteData>,
) -> Assembler {
    let mut emitter = Emitter {
        code,
        allocation,
        out: Assembler::new(sites, allocation.window),
        forwards: SecondaryMap::new(),
        next_label: code.order.iter().map(|block| block.index() + 1).max().unwrap_or(0),
    };
    emitter.find_forwarders();
    let blocks: Vec<_> =
        code.order.iter().copied().filter(|&block| emitter.forwards[block].is_none()).collect();
    for (index, &block) in blocks.iter().enumerate() {
        let data = &code.blocks[block];
        emitter.out.bind(emitter.label(block));
        data.insts.iter().for_each(|inst| emitter.inst(inst));
        emitter.out.site = data.exit_site;
        emitter.exit(data.exit, blocks.get(index + 1).map(|&next| emitter.label(next)));
    }
    emitter.out
}

struct Emitter<'a> {
    code: &'a Code<'a>,
    allocation: &'a Allocation,
    out: Assembler,
    /// The target of each block that would be only a jump. Such blocks are not emitted.
    forwards: SecondaryMap<Block, Option<Block>>,
    next_label: usize,
}

impl Emitter<'_> {
    fn find_forwarders(&mut self) {
        for &block in self.code.order[1..].iter().rev() {
            let data = &self.code.blocks[block];
            if let (&[], Exit::Jump(edge)) = (data.insts, data.exit)
                && self.moves(edge).is_empty()
            {
                self.forwards[block] = Some(self.destination(edge.block)).filter(|&to| to != block);
            }
        }
    }

    fn destination(&self, mut block: Block) -> Block {
        while let Some(next) = self.forwards[block] {
            block = next;
        }
        block
    }

    fn label(&self, block: Block) -> Label {
        Label::new(self.destination(block).index())
    }

    fn inst(&mut self, inst: &Inst) {
        self.out.site = inst.site;
        match inst.kind {
            InstKind::Plain { opcode, registers, x, y } => {
                let registers: SmallVec<[_; 4]> =
                    registers.iter().map(|&register| self.real(register)).collect();
                self.out.emit(opcode, &registers, x, y);
            }
            InstKind::Call { callee, args, results } => self.call(callee, args, results),
        }
    }

    fn call(&mut self, callee: Callee, args: &[Operand], results: &[(u32, Virtual)]) {
        // No argument is in another's destination, so these moves can go in any order.
        for (index, &arg) in args.iter().enumerate() {
            self.out.copy(self.allocation.outgoing(callee, index), self.source(arg));
        }
        // A function's first result goes wherever the call says; all others stay in the window.
        let direct = results.iter().find(|&&(index, _)| {
            index == 0 && matches!(callee, Callee::Direct(_) | Callee::Indirect(_))
        });
        let first = direct.map_or(self.allocation.window, |&(_, register)| self.real(register));
        match callee {
            Callee::Direct(func) => self.out.emit(Opcode::Call, &[first], func.as_u32().into(), 0),
            Callee::Indirect(signature) => {
                self.out.emit(Opcode::CallIndirect, &[first], signature.as_u32().into(), 0)
            }
            Callee::Protected(signature) => {
                self.out.emit(Opcode::CallProtected, &[first], signature.as_u32().into(), 0);
                let pointer = Source::Register(self.allocation.outgoing(callee, 0));
                return results
                    .iter()
                    .for_each(|&(_, register)| self.out.copy(self.real(register), pointer));
            }
            Callee::Host(func) => {
                self.out.reserve(first);
                self.out.emit(Opcode::CallHost, &[], func.as_u32().into(), 0);
            }
            Callee::Opcode(..) => unreachable!("it was selected as a plain instruction"),
            Callee::Service(service) => {
                self.out.reserve(self.allocation.in_window(service.arity() as usize - 1));
                self.out.emit(Opcode::CallService, &[], service.number().into(), 0);
            }
        }
        for &(index, register) in results.iter().filter(|&result| Some(result) != direct) {
            self.out.copy(
                self.real(register),
                Source::Register(self.allocation.in_window(index as usize)),
            );
        }
    }

    fn exit(&mut self, exit: Exit, next: Option<Label>) {
        match exit {
            Exit::Jump(edge) => self.follow(edge, next),
            Exit::Branch(test, edges) => self.branch(test, edges, next),
            Exit::Table { index, low, targets } => {
                self.out.emit(Opcode::Switch, &[self.real(index)], targets.len() as i64 - 1, low);
                targets
                    .iter()
                    .for_each(|&target| self.out.jump(Opcode::Jump, &[], 0, self.label(target)));
            }
            Exit::Return(results) => self.return_words(results),
            Exit::TailCall(Callee::Direct(func), args) => {
                self.pass(args.iter().copied());
                self.out.emit(Opcode::TailCall, &[], func.as_u32().into(), 0);
            }
            Exit::TailCall(Callee::Indirect(signature), args) => {
                self.pass(args[1..].iter().chain(&args[..1]).copied());
                let pointer = Register::argument(args.len() - 1);
                self.out.emit(Opcode::TailCallIndirect, &[pointer], signature.as_u32().into(), 0);
            }
            Exit::TailCall(..) => unreachable!("only functions are tail-called"),
            Exit::Trap(failure) => self.out.emit(Opcode::Trap, &[], failure.number().into(), 0),
        }
    }

    /// The first result is returned from the register that it is in, unless another goes there.
    fn return_words(&mut self, results: &[Operand]) {
        let mut moves = self.moves_to_start(results.iter().copied());
        let first = match moves[..] {
            [(_, from @ Source::Register(first)), ref others @ ..]
                if others.iter().all(|&(to, source)| to != first || source == from) =>
            {
                moves.remove(0);
                first
            }
            _ => Register(0),
        };
        self.move_to_start(&moves, first);
        self.out.emit(Opcode::Return, &[first], 0, 0);
    }

    fn branch(&mut self, test: Test, [if_true, if_false]: [Edge; 2], next: Option<Label>) {
        // The moves of the untaken edge follow the branch, and may then fall through. Those of the
        // taken edge can precede the branch if they clobber nothing live. Otherwise the edge is
        // split.
        let cost = |taken: Edge, untaken: Edge| {
            let falls = Some(self.label(untaken.block)) == next;
            match self.moves(taken).len() {
                0 if falls => Some(0),
                // The other edge needs a jump, so the branch should be the likelier one.
                0 => Some(if self.is_back_edge(taken) { 2 } else { 3 }),
                count if falls && self.may_move_early(test, taken, untaken) => {
                    Some(1).filter(|_| count <= MAX_EARLY_MOVES || self.is_back_edge(taken))
                }
                _ => None,
            }
        };
        let choices = [(true, if_true, if_false), (false, if_false, if_true)];
        let direct = choices.iter().filter_map(|choice| Some((cost(choice.1, choice.2)?, choice)));
        if let Some((_, &(when, taken, untaken))) = direct.min_by_key(|&(cost, _)| cost) {
            let (early, mut late) = (self.moves(taken), self.moves(untaken));
            if early.len() <= MAX_EARLY_MOVES {
                late.retain(|it| !early.contains(it));
            }
            self.move_in_parallel(&early, self.allocation.window);
            self.jump_if(test, when, self.label(taken.block));
            return self.jump_after(&late, untaken.block, next);
        }
        let (when, last, first) = choices[usize::from(Some(self.label(if_true.block)) != next)];
        let detour = Label::new(self.next_label);
        self.next_label += 1;
        self.jump_if(test, when, detour);
        self.follow(first, None);
        self.out.bind(detour);
        self.follow(last, next);
    }

    /// Whether the moves of `taken` clobber nothing that the test or the other edge needs.
    fn may_move_early(&self, test: Test, taken: Edge, untaken: Edge) -> bool {
        let rest = Exit::Branch(test, [untaken, Edge { args: &[], ..taken }]);
        let mut read: Vec<_> = rest.uses().map(|register| self.real(register)).collect();
        sort(&mut read);
        let is_free =
            |to| read.binary_search(&to).is_err() && !self.allocation.is_live_in(to, untaken.block);
        self.moves(taken).into_iter().all(|(to, _)| is_free(to))
    }

    fn is_back_edge(&self, edge: Edge) -> bool {
        self.out.is_bound(self.label(edge.block))
    }

    fn jump_if(&mut self, test: Test, when: bool, target: Label) {
        let oriented = |op: CompareOp| if when { op } else { op.negated() };
        let (meaning, registers, y) = match test {
            Test::AnyBit(word, mask) => (Meaning::BranchBits(when), [word; 2], mask),
            Test::CompareImm(op, scalar, word, y) => {
                (Meaning::BranchImm(oriented(op), scalar), [word; 2], y)
            }
            // With a NaN, "not less" is not "greater or equal".
            Test::Compare(op, scalar, words)
                if scalar.is_float() && !matches!(op, CompareOp::Eq | CompareOp::Ne) =>
            {
                let (op, words) = without_greater(op, words);
                (Meaning::Branch(op, scalar, when), words, 0)
            }
            Test::Compare(op, scalar, words) => {
                let registers = words.map(|word| self.real(word));
                let as_loop =
                    self.out.absorb_last(|last| as_loop(last, oriented(op), scalar, registers));
                if let Some((opcode, registers, step)) = as_loop {
                    return self.out.jump(opcode, &registers, step, target);
                }
                let (op, words) = without_greater(oriented(op), words);
                (Meaning::Branch(op, scalar, true), words, 0)
            }
        };
        self.out.jump(opcode(meaning), &registers.map(|register| self.real(register)), y, target);
    }

    fn follow(&mut self, edge: Edge, next: Option<Label>) {
        self.jump_after(&self.moves(edge), edge.block, next);
    }

    fn jump_after(&mut self, moves: &[(Register, Source)], block: Block, next: Option<Label>) {
        self.move_in_parallel(moves, self.allocation.window);
        let target = self.label(block);
        if Some(target) != next {
            self.out.jump(Opcode::Jump, &[], 0, target);
        }
    }

    /// Moves the arguments of a tail call to the function's first registers.
    fn pass(&mut self, words: impl Iterator<Item = Operand>) {
        self.move_to_start(&self.moves_to_start(words), Register(0));
    }

    /// The moves that put `words` in the function's first registers.
    fn moves_to_start(&self, words: impl Iterator<Item = Operand>) -> Moves {
        words
            .enumerate()
            .map(|(index, word)| (Register::argument(index), self.source(word)))
            .collect()
    }

    /// Makes moves that may reach into the call window, and leaves `kept` as it is.
    fn move_to_start(&mut self, moves: &[(Register, Source)], kept: Register) {
        let named = moves.iter().map(|&(to, from)| match from {
            Source::Register(from) => to.max(from),
            Source::Constant(_) => to,
        });
        let above = Register(named.fold(kept, Register::max).0 + 1);
        self.move_in_parallel(moves, above.max(self.allocation.window));
    }

    fn move_in_parallel(&mut self, moves: &[(Register, Source)], spare: Register) {
        for (to, from) in parallel_moves::sequence(moves, spare) {
            self.out.copy(to, from);
        }
    }

    /// The moves that an edge needs.
    fn moves(&self, edge: Edge) -> Moves {
        let pairs = self.code.blocks[edge.block].params.iter().zip(edge.args);
        let moves = pairs.map(|(&param, &arg)| (self.real(param), self.source(arg)));
        moves.filter(|&(to, from)| from != Source::Register(to)).collect()
    }

    fn source(&self, operand: Operand) -> Source {
        match operand {
            Operand::Register(register) => Source::Register(self.real(register)),
            Operand::Constant(word) => Source::Constant(word),
        }
    }

    fn real(&self, register: Virtual) -> Register {
        self.allocation.registers[register]
    }
}

/// Fuses the increment `step` with a branch on `op`. Returns the opcode, the registers and the Y of
/// the loop instruction.
fn as_loop(
    step: Instruction,
    op: CompareOp,
    compared: Scalar,
    [left, right]: [Register; 2],
) -> Option<(Opcode, [Register; 3], i16)> {
    let [counter, first, second] = step.registers.map(|field| Register(field.into()));
    let (op, bound) = if left == counter { (op, right) } else { (op.swapped(), left) };
    if left == right || (counter != left && counter != right) || near(bound).is_none() {
        return None;
    }
    let scalar = |added: Scalar| match added {
        Scalar::I64 => Some(compared),
        _ => Some(added).filter(|&added| compared_as(op, added) == compared),
    };
    let (meaning, stride, y) = match step.opcode.meaning() {
        Meaning::BinaryImm(BinaryOp::Add, added) if first == counter => {
            (Meaning::Loop(op, scalar(added)?), counter, step.x.try_into().ok()?)
        }
        Meaning::Binary(BinaryOp::Add, added) if first == counter || second == counter => {
            (Meaning::Stride(op, scalar(added)?), if first == counter { second } else { first }, 0)
        }
        _ => return None,
    };
    Some((Opcode::find(meaning)?, [counter, bound, stride], y))
}
