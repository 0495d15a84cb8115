//! Instruction selection.
//!
//! Blocks and instructions are visited in reverse, so that every use of a value is selected before
//! its definition. An instruction may fold in the pure ones that compute its operands. If nothing
//! else needs their results, those are never selected.

mod arithmetic;
mod exits;
mod frame;
mod hooks;
mod memory;

pub(super) use arithmetic::{compared_as, without_greater};

use super::virtual_code::{BlockCode, Code, Inst, InstKind, Operand, Virtual, table};
use crate::flat::{Block, Callee, Function, Loops, Op, Value};
use crate::{Meaning, Opcode, Site};
use bumpalo::Bump;
use cranelift_entity::{EntityRef, EntitySet, SecondaryMap};
use frame::Frame;
use levare_ir::BinaryOp;
use levare_ir::graph::Cfg;
use levare_ir::scalar::Scalar;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::mem;

pub(super) fn select<'b>(
    function: &Function,
    cfg: &Cfg<Block>,
    loops: &Loops,
    order: Vec<Block>,
    scratch: &'b Bump,
) -> Code<'b> {
    // A value's virtual register has the value's own number; the frame's address comes next.
    let frame = Frame::new(function, &order, Virtual::new(function.nodes.len()));
    let passed = function.passed_values(&order);
    let mut selector = Selector {
        function,
        loops,
        scratch,
        frame,
        virtual_count: function.nodes.len() + 1,
        needed: table(function.nodes.len()),
        passed,
        results: Vec::new(),
        hoist_blocks: hoist_blocks(function, cfg, loops),
        hoisted: FxHashMap::default(),
        hoisted_code: SecondaryMap::new(),
        block: Block::ENTRY,
        site: Function::OWN_SITE,
        pending: Vec::new(),
        reversed: Vec::new(),
    };
    let mut blocks = table(function.blocks.len());
    for &block in order.iter().rev() {
        blocks[block] = selector.block(block);
    }
    Code { order, blocks, virtual_count: selector.virtual_count }
}

/// For each block in a loop, the nearest dominator that is in none. Its constants are loaded there.
///
/// A block that makes an allocation of variable size loads its own. It either seldom runs, as when a
/// list grows, or is too slow for that to matter.
fn hoist_blocks(
    function: &Function,
    cfg: &Cfg<Block>,
    loops: &Loops,
) -> SecondaryMap<Block, Option<Block>> {
    let mut hoist_blocks = SecondaryMap::<Block, Option<Block>>::new();
    for &block in cfg.order().iter().filter(|&&block| loops.innermost(block).is_some()) {
        hoist_blocks[block] = cfg.idom(block).map(|idom| hoist_blocks[idom].unwrap_or(idom));
    }
    let is_variable_allocation = |&inst: &Value| {
        let node = &function[inst];
        matches!(node.op, Op::Alloc { .. }) && function.as_constant(node.args[0]).is_none()
    };
    for &block in cfg.order() {
        if hoist_blocks[block].is_some() && function[block].insts.iter().any(is_variable_allocation)
        {
            hoist_blocks[block] = None;
        }
    }
    hoist_blocks
}

struct Selector<'a, 'b> {
    function: &'a Function,
    loops: &'a Loops,
    scratch: &'b Bump,
    frame: Frame,
    virtual_count: usize,
    /// Whether a selected instruction reads the value's register, and no selected one writes it yet.
    needed: SecondaryMap<Value, bool>,
    /// The values that edges pass on.
    passed: EntitySet<Value>,
    /// The needed results of the next call to be selected. Results directly follow their call.
    results: Vec<(u32, Virtual)>,
    hoist_blocks: SecondaryMap<Block, Option<Block>>,
    hoisted: FxHashMap<(Block, Op), Virtual>,
    hoisted_code: SecondaryMap<Block, Vec<Inst<'b>>>,
    block: Block,
    site: Site,
    /// The code for the instruction being selected, in order.
    pending: Vec<Inst<'b>>,
    /// The rest of the block's code, in reverse.
    reversed: Vec<Inst<'b>>,
}

impl<'b> Selector<'_, 'b> {
    fn block(&mut self, block: Block) -> BlockCode<'b> {
        let data = &self.function[block];
        (self.block, self.site) = (block, data.exit_site);
        self.pending.extend_from_slice(&self.hoisted_code[block]);
        let exit = self.exit(&data.exit);
        self.flush();
        let mut values =
            self.increments(data).into_iter().chain(data.insts.iter().rev().copied()).peekable();
        while let Some(value) = values.next() {
            if self.inst(value, values.peek().copied()) {
                values.next();
            }
            self.flush();
        }
        if block == Block::ENTRY {
            self.site = Function::OWN_SITE;
            self.enter_frame();
            self.flush();
        }
        BlockCode {
            params: self
                .scratch
                .alloc_slice_fill_iter(data.params.iter().map(|&param| own_register(param))),
            insts: self.scratch.alloc_slice_fill_iter(self.reversed.drain(..).rev()),
            exit,
            exit_site: data.exit_site,
        }
    }

    /// Selects `value`. Returns whether that has absorbed the instruction `before` it.
    fn inst(&mut self, value: Value, before: Option<Value>) -> bool {
        let node = &self.function[value];
        let is_needed = mem::take(&mut self.needed[value]);
        if !is_needed && (node.op.is_pure() || matches!(node.op, Op::Result(..))) {
            return false;
        }
        self.site = node.site;
        let (result, args) = (own_register(value), &node.args[..]);
        match node.op {
            Op::Const(_) | Op::Slot(_) | Op::Global(_) | Op::Param(_) => {
                unreachable!("{value} is in no block")
            }
            Op::Unary(op, scalar) => self.unary(result, op, scalar, args[0]),
            Op::Binary(op, scalar) => self.binary(result, op, scalar, args[0], args[1]),
            Op::Checked(op, scalar) => self.checked(result, op, scalar, args),
            Op::Overflows(op, scalar) => {
                self.rare(result, crate::Rare::Overflows(op, scalar), args)
            }
            Op::MulHigh => self.rare(result, crate::Rare::MulHigh, args),
            Op::Compare(op, scalar) => self.compare(result, op, scalar, args[0], args[1]),
            Op::Convert(from, to) => self.convert(result, from, to, args[0]),
            Op::MulAdd(scalar) => {
                self.apply(opcode(Meaning::MulAdd(scalar)), Some(result), args, 0)
            }
            Op::Select => self.apply(Opcode::Select, Some(result), args, 0),

            Op::Load(scalar) => self.load(result, scalar, args[0]),
            Op::Store(scalar) => self.store(scalar, args[0], args[1]),
            Op::Copy(_) => self.apply(Opcode::CopyBytes, None, args, 0),
            Op::Fill(scalar) => self.apply(Opcode::Fill, None, args, scalar.size().cast_signed()),
            Op::BytesEqual => self.apply(Opcode::BytesEqual, Some(result), args, 0),
            Op::Alloc { align, element } => {
                let registers = self.scratch.alloc([result, self.register(args[0])]);
                self.push(InstKind::Plain {
                    opcode: Opcode::Alloc,
                    registers,
                    x: element.as_u32().cast_signed().into(),
                    y: align.ilog2() as i16,
                });
            }

            Op::CheckIndex => self.check_index(args[0], args[1]),
            Op::Assume => {}
            Op::Hook(hook) => return self.hook(value, hook, before),
            Op::CheckRange => self.apply(Opcode::CheckRange, None, args, 0),
            Op::Check(failure) => self.apply(Opcode::Check, None, args, failure.number().into()),

            Op::Call(Callee::Opcode(opcode, x)) => self.apply(opcode, None, args, x.into()),
            Op::Call(callee @ Callee::Protected(_)) => {
                // A marker frame: leaving it also frees the memory frames of any calls that were
                // unwound.
                let marker = self.fresh();
                self.plain(Opcode::Enter, &[marker], crate::FRAME_ALIGN.cast_signed());
                self.call(callee, args);
                self.plain(Opcode::Leave, &[marker], 0);
            }
            Op::Call(callee) => self.call(callee, args),
            Op::Result(index, _) => self.results.push((index, result)),
        }
        false
    }

    fn call(&mut self, callee: Callee, args: &[Value]) {
        let results = self.scratch.alloc_slice_copy(&self.results);
        self.results.clear();
        let args = self.operands(args);
        self.push(InstKind::Call { callee, args, results });
    }

    /// Selects `opcode` with the registers of `result` and `args`, in that order.
    fn apply(&mut self, opcode: Opcode, result: Option<Virtual>, args: &[Value], x: i64) {
        let mut registers = SmallVec::<[_; 4]>::from_iter(result);
        registers.extend(args.iter().map(|&arg| self.register(arg)));
        self.plain(opcode, &registers, x);
    }

    fn plain(&mut self, opcode: Opcode, registers: &[Virtual], x: i64) {
        self.push(InstKind::Plain {
            opcode,
            registers: self.scratch.alloc_slice_copy(registers),
            x,
            y: 0,
        });
    }

    fn push(&mut self, kind: InstKind<'b>) {
        self.pending.push(Inst { kind, site: self.site });
    }

    fn flush(&mut self) {
        self.reversed.extend(self.pending.drain(..).rev());
    }

    fn fresh(&mut self) -> Virtual {
        self.virtual_count += 1;
        Virtual::new(self.virtual_count - 1)
    }

    /// A register that holds `value`.
    fn register(&mut self, value: Value) -> Virtual {
        let op = self.function[value].op;
        if op.floats() {
            return self.floating(op);
        }
        self.needed[value] = true;
        own_register(value)
    }

    /// A register that holds a floating value. Inside a loop, it is loaded once before the
    /// outermost loop.
    fn floating(&mut self, op: Op) -> Virtual {
        if matches!(op, Op::Slot(slot) if self.frame.offset(slot) == 0) {
            return self.frame.address;
        }
        let Some(home) = self.hoist_blocks[self.block] else { return self.materialise(op) };
        if let Some(&register) = self.hoisted.get(&(home, op)) {
            return register;
        }
        let start = self.pending.len();
        let register = self.materialise(op);
        self.hoisted_code[home].extend(self.pending.drain(start..));
        self.hoisted.insert((home, op), register);
        register
    }

    fn materialise(&mut self, op: Op) -> Virtual {
        let result = self.fresh();
        match op {
            Op::Const(word) => self.plain(Opcode::LoadConst, &[result], word.cast_signed()),
            Op::Global(global) => self.plain(Opcode::GlobalAddr, &[result], global.as_u32().into()),
            Op::Slot(slot) => {
                self.add_constant(result, self.frame.address, self.frame.offset(slot))
            }
            _ => unreachable!("{op:?} does not float"),
        }
        result
    }

    /// `result = base + addend`, in 64 bits.
    fn add_constant(&mut self, result: Virtual, base: Virtual, addend: u64) {
        if let Ok(addend) = i32::try_from(addend.cast_signed()) {
            return self.plain(Opcode::AddImmI64, &[result, base], addend.into());
        }
        let addend = self.materialise(Op::Const(addend));
        self.plain(Opcode::AddI64, &[result, base, addend], 0);
    }

    /// Turns `values` into the source operands of moves. Constants stay immediates.
    fn operands(&mut self, values: &[Value]) -> &'b [Operand] {
        self.scratch.alloc_slice_fill_iter(values.iter().map(|&value| {
            match self.function.as_constant(value) {
                Some(word) => Operand::Constant(word),
                None => Operand::Register(self.register(value)),
            }
        }))
    }

    /// The operands of `value`, if it is `op` in 64 bits.
    fn as_wide(&self, value: Value, op: BinaryOp) -> Option<(Value, Value)> {
        let node = &self.function[value];
        matches!(node.op, Op::Binary(found, Scalar::I64 | Scalar::U64) if found == op)
            .then(|| (node.args[0], node.args[1]))
    }
}

fn own_register(value: Value) -> Virtual {
    Virtual::new(value.index())
}

/// The opcode of a meaning that the table is known to have.
pub(super) fn opcode(meaning: Meaning) -> Opcode {
    Opcode::find(meaning).unwrap_or_else(|| unreachable!("the opcode table lacks {meaning:?}"))
}
