//! Jumps, branches, switches and checks.

use super::integers::condition_code;
use super::merges::Edge;
use super::registers::{Content, Slot};
use super::{Flow, Translator};
use crate::native::effects;
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{Block, InstBuilder, JumpTableData, Value};
use levare_bytecode::{Instruction, Meaning};
use levare_ir::BinaryOp;
use levare_ir::scalar::Scalar;
use std::collections::BTreeMap;

/// When a branch is taken.
enum Test {
    Integers(IntCC, Content, Content),
    /// When the flag is set, or when it is clear. Not every back end can invert a float comparison.
    Flag(Value, bool),
}

impl Translator<'_> {
    pub(super) fn jump(&mut self, target: usize) -> Flow {
        self.advance();
        self.path.at = target;
        Flow::Continues
    }

    pub(super) fn branch(&mut self, instruction: Instruction) -> Flow {
        let (from, target, graph) = (self.path.at, instruction.x as usize, self.input.graph);
        let is_back_edge = graph.is_back_edge(from, target);
        if is_back_edge {
            self.make_live_floats_exact(target);
        }
        let test = self.test(instruction);
        if graph.is_doomed(target) && effects::written(instruction).is_none() {
            let (flag, is_taken_if_set) = self.flag(test, true);
            let flag = self.inverted_unless(flag, is_taken_if_set);
            self.exit_if(flag);
            self.advance();
            return Flow::Continues;
        }
        self.advance();
        if is_back_edge {
            // That leaves the edge's own block empty, so the loop needs no second jump.
            self.pay();
        }
        // Cranelift lays out the second successor next, which suits the back edge.
        let (flag, is_taken_if_set) = self.flag(test, !is_back_edge);
        let (taken, next) = (self.new_block_for(target), self.new_block());
        let (if_set, if_clear) = if is_taken_if_set { (taken, next) } else { (next, taken) };
        self.cursor.ins().brif(flag, if_set, &[], if_clear, &[]);
        let path = self.path.clone();
        self.cursor.goto_bottom(taken);
        self.path.at = target;
        self.follow_edge();
        self.resume(Edge { block: next, path });
        Flow::Continues
    }

    /// Checks for NaNs before the branch, which keeps the back edge's own block empty.
    fn make_live_floats_exact(&mut self, header: usize) {
        let live = self.input.liveness.before(header).live;
        let is_computed = |slot: &&Slot| matches!(slot.content, Content::Computed(..));
        let slots = self.path.slots.iter().filter(is_computed);
        let floats: Vec<_> = slots.filter(|it| live.contains(it.register)).copied().collect();
        if !floats.is_empty() {
            // An earlier checkpoint would keep the old value of each in a second host register.
            self.forget_checkpoint();
        }
        floats.iter().for_each(|slot| _ = self.read_exact(slot.register.into()));
    }

    fn test(&mut self, instruction: Instruction) -> Test {
        let [a, b, c] = instruction.registers.map(u32::from);
        let y = Content::Constant(instruction.y as u64);
        match instruction.opcode.meaning() {
            Meaning::Branch(op, scalar, when) => {
                let (left, right) = (self.read_as(a, scalar), self.read_as(b, scalar));
                if scalar.is_float() {
                    return Test::Flag(self.compare_floats(op, scalar, left, right), when);
                }
                let code = condition_code(op, scalar);
                Test::Integers(if when { code } else { code.complement() }, left, right)
            }
            Meaning::BranchImm(op, scalar) => {
                Test::Integers(condition_code(op, scalar), self.read_exact(a), y)
            }
            Meaning::BranchBits(when) => {
                let word = self.read_exact(a);
                let bits = self.binary(BinaryOp::And, Scalar::U64, word, y);
                let code = if when { IntCC::NotEqual } else { IntCC::Equal };
                Test::Integers(code, bits, Content::Constant(0))
            }
            meaning @ (Meaning::Loop(op, scalar) | Meaning::Stride(op, scalar)) => {
                let step =
                    if matches!(meaning, Meaning::Loop(..)) { y } else { self.read_exact(c) };
                let (counter, bound) = (self.read_exact(a), self.read_exact(b));
                let counter = self.binary(BinaryOp::Add, scalar, counter, step);
                let counter = Content::word(self.word(counter));
                self.write(a, counter);
                Test::Integers(condition_code(op, scalar), counter, bound)
            }
            _ => unreachable!("it is not a branch"),
        }
    }

    /// A flag, and whether the test holds when it is set. That is `preferred`, if that costs nothing.
    fn flag(&mut self, test: Test, preferred: bool) -> (Value, bool) {
        match test {
            Test::Flag(flag, when) => (flag, when),
            Test::Integers(code, left, right) => {
                let code = if preferred { code } else { code.complement() };
                (self.compare_integers(code, left, right), preferred)
            }
        }
    }

    fn inverted_unless(&mut self, flag: Value, is_right: bool) -> Value {
        if is_right { flag } else { self.cursor.ins().icmp_imm_u(IntCC::Equal, flag, 0) }
    }

    pub(super) fn switch(&mut self, instruction: Instruction) -> Flow {
        let (from, word) = (self.path.at, self.read_word(instruction.registers[0].into()));
        let index = self.offset_by(word, -i64::from(instruction.y));
        let last = self.constant(instruction.x as u64);
        let index = self.cursor.ins().umin(index, last);
        let index = self.cursor.ins().ireduce(I32, index);
        self.advance();
        let mut edges = BTreeMap::new();
        let mut blocks: Vec<_> = effects::jump_table(&self.input.source.code, from)
            .iter()
            .map(|jump| jump.x as usize)
            .map(|target| *edges.entry(target).or_insert_with(|| self.new_block_for(target)))
            .collect();
        let default = blocks.pop().expect("a jump table has a default");
        self.jump_through_table(index, &blocks, default);
        let path = self.path.clone();
        for (target, block) in edges {
            self.resume(Edge { block, path: path.clone() });
            self.path.at = target;
            self.follow_edge();
        }
        Flow::Ends
    }

    pub(super) fn jump_through_table(&mut self, index: Value, cases: &[Block], default: Block) {
        let dfg = &mut self.cursor.func.dfg;
        let cases: Vec<_> = cases.iter().map(|&block| dfg.block_call(block, &[])).collect();
        let table = JumpTableData::new(dfg.block_call(default, &[]), &cases);
        let table = self.cursor.func.create_jump_table(table);
        self.cursor.ins().br_table(index, table);
    }

    /// An instruction that does nothing but trap.
    pub(super) fn check(&mut self, instruction: Instruction) {
        let [a, b, c] = instruction.registers.map(u32::from);
        match instruction.opcode.meaning() {
            Meaning::Check => {
                let condition = self.read_exact(a);
                let fails = self.compare_integers(IntCC::Equal, condition, Content::Constant(0));
                self.exit_if(fails);
            }
            Meaning::CheckRange => {
                let [start, end, len] = [a, b, c].map(|register| self.read_word(register));
                self.exit_if_compare(IntCC::UnsignedGreaterThan, start, end);
                self.exit_if_compare(IntCC::UnsignedGreaterThan, end, len);
            }
            meaning => {
                let index = self.read_word(a);
                let len = match meaning {
                    Meaning::CheckIndex => self.read_word(b),
                    _ => self.constant(instruction.x as u64),
                };
                let index = self.wrap_to_pointer(index);
                self.exit_if_compare(IntCC::UnsignedGreaterThanOrEqual, index, len);
            }
        }
    }
}
