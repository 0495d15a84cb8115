//! Translates a region to Cranelift IR, one instruction at a time, in reverse postorder.
//!
//! The translation is an abstract interpretation: a [`Path`] says which guest registers are held in
//! SSA values, and how many steps are still to be paid for. `registers` reads and writes those,
//! `merges` joins paths, and `exits` returns to the interpreter. The other modules each translate a
//! group of instructions.

mod branches;
mod bulk;
mod calls;
mod division;
mod exits;
mod floats;
mod helpers;
mod hooks;
mod integers;
mod memory;
mod merges;
mod registers;

pub(super) use calls::trampoline;

use super::effects::{self, Kind};
use super::graph::Graph;
use super::host::Host;
use super::liveness::{Facts, Liveness};
use super::{Environment, Source};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, Function, InstBuilder, MemFlagsData, SigRef, Value};
use exits::Checkpoint;
use integers::CheckedResult;
use levare_bytecode::{Instruction, Meaning, Rare};
use memory::{Memory, ValidRange};
use merges::{Edge, Label};
use registers::{Content, Slot};
use std::collections::BTreeMap;

/// For the frame and the machine's own state.
const TRUSTED: MemFlagsData = MemFlagsData::trusted();

#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub(super) source: &'a Source,
    pub(super) graph: &'a Graph,
    pub(super) liveness: &'a Liveness,
    pub(super) host: &'a Host,
    pub(super) environment: &'a Environment,
}

/// What is known at one point of the generated code.
#[derive(Clone)]
struct Path {
    /// The next instruction to run.
    at: usize,
    slots: Vec<Slot>,
    fuel: Value,
    /// Steps that have run, and have not been taken off `fuel` yet.
    unpaid: i64,
    checkpoint: Option<Checkpoint>,
    /// Loaded at the first access, and again after a call, so that no call has to preserve it.
    memory: Option<Memory>,
    valid_ranges: Vec<ValidRange>,
    last_checked: Option<CheckedResult>,
}

impl Path {
    fn new(at: usize, fuel: Value) -> Self {
        let (slots, checkpoint, valid_ranges, last_checked) = Default::default();
        Self { at, slots, fuel, unpaid: 0, memory: None, checkpoint, valid_ranges, last_checked }
    }
}

/// Whether the code of an instruction continues with the next.
#[derive(PartialEq)]
enum Flow {
    Continues,
    Ends,
}

struct Translator<'a> {
    input: Input<'a>,
    cursor: FuncCursor<'a>,
    path: Path,
    /// The forward jumps to instructions that have not been reached yet.
    pending: BTreeMap<usize, Vec<Edge>>,
    headers: BTreeMap<usize, Label>,
    /// The instruction and the block of each entry.
    entries: Vec<(usize, Block)>,
    state: Value,
    frame: Value,
    returns_top: Value,
    /// The fuel that the code was called with.
    first_fuel: Value,
    /// The end of every exit.
    exit: Block,
    /// Returns to the native caller after an exit.
    unwind: Block,
    region_signature: SigRef,
    helper_signature: SigRef,
}

/// Writes the region's code into an empty function. Returns the instruction of each entry.
pub(super) fn region(function: &mut Function, input: Input) -> Vec<usize> {
    function.signature = calls::region_signature();
    let mut cursor = FuncCursor::new(function);
    let [start, exit, unwind] = [(); 3].map(|()| new_block(&mut cursor));
    let [state, frame, returns_top, fuel, entry] =
        [I64, I64, I64, I64, I32].map(|ty| cursor.func.dfg.append_block_param(start, ty));
    cursor.goto_bottom(start);
    let mut translator = Translator {
        input,
        path: Path::new(input.source.region.start, fuel),
        pending: BTreeMap::new(),
        headers: BTreeMap::new(),
        entries: Vec::new(),
        state,
        frame,
        returns_top,
        first_fuel: fuel,
        exit,
        unwind,
        region_signature: cursor.func.import_signature(calls::region_signature()),
        helper_signature: cursor.func.import_signature(helpers::signature(input.host)),
        cursor,
    };
    translator.body();
    translator.fill_exit_blocks();
    translator.choose_entry(start, entry);
    translator.entries.iter().map(|&(instruction, _)| instruction).collect()
}

fn new_block(cursor: &mut FuncCursor) -> Block {
    let block = cursor.func.dfg.make_block();
    cursor.func.layout.append_block(block);
    block
}

impl<'a> Translator<'a> {
    fn body(&mut self) {
        let (start, first) = (self.path.at, self.new_block());
        self.entries.push((start, first));
        self.cursor.goto_bottom(first);
        if start == 0 {
            // A native caller does not know the callee's margin.
            self.check_fuel();
        }
        let (order, mut flow) = (self.input.graph.order(), Flow::Continues);
        if order[0] != start {
            flow = self.follow_edge();
        }
        for (rank, &index) in order.iter().enumerate() {
            if self.arrive(index, &flow) {
                self.retire_dead_registers();
                flow = self.instruction(self.input.source.code[index]);
                if flow == Flow::Continues && order.get(rank + 1) != Some(&self.path.at) {
                    flow = self.follow_edge();
                }
            }
        }
    }

    /// Ends the function's first block with a jump to the entry that the caller asks for.
    fn choose_entry(&mut self, start: Block, entry: Value) {
        let blocks: Vec<_> = self.entries.iter().map(|&(_, block)| block).collect();
        self.cursor.goto_bottom(start);
        if let [first, ref others @ .., last] = blocks[..] {
            let table = self.new_cold_block();
            let is_first = self.cursor.ins().icmp_imm_u(IntCC::Equal, entry, 0);
            self.cursor.ins().brif(is_first, first, &[], table, &[]);
            self.cursor.goto_bottom(table);
            let index = self.cursor.ins().iadd_imm_s(entry, -1);
            self.jump_through_table(index, others, last);
        } else {
            self.cursor.ins().jump(blocks[0], &[]);
        }
    }

    /// Translates the instruction that the path is at, and moves the path past it.
    fn instruction(&mut self, instruction: Instruction) -> Flow {
        use Meaning::*;
        let [a, b, c] = instruction.registers.map(u32::from);
        let far = instruction.x.cast_unsigned();
        match instruction.opcode.meaning() {
            _ if effects::kind(instruction) == Kind::Interpreted => return self.exit_here(),
            _ if let Some(operation) = effects::operation(instruction) => {
                self.operation(instruction, operation);
            }
            Move => self.copy(a, b),
            Spill => self.copy(far, a),
            Reload => self.copy(a, far),
            LoadInt | LoadConst | GlobalAddr => self.write(a, Content::Constant(self.resolved())),
            Select => self.select(a, b, c, far),
            AddScaled => self.add_scaled(a, b, c, instruction.x.into()),
            MulAdd(scalar) => self.mul_add(scalar, a, [b, c, far]),

            Jump => return self.jump(far as usize),
            Switch => return self.switch(instruction),
            Branch(..) | BranchImm(..) | BranchBits(_) | Loop(..) | Stride(..) => {
                return self.branch(instruction);
            }

            Load(scalar) | LoadIndexed(scalar) => self.load(scalar, instruction),
            Store(scalar) | StoreIndexed(scalar) => self.store(scalar, instruction),
            CopyBytes => self.copy_bytes(a, b, c),
            Fill => self.fill(a, b, c, far.into()),
            BytesEqual => self.bulk_helper(far, 1),
            Alloc => self.allocate(instruction),
            Enter => self.enter(a),
            Leave => self.leave(a),
            CheckIndex | CheckIndexImm | CheckRange | Check => self.check(instruction),
            Hook(family) => self.hook(family, instruction),

            Call | CallIndirect | CallProtected => return self.call(instruction),
            TailCall | TailCallIndirect => return self.tail_call(instruction),
            Return => return self.return_to_caller(a),
            CallService | CallHost | Suspend | Rest | Note | Notes | Signal => {
                self.write_back_all();
                self.call_helper();
                self.path.slots.clear();
            }
            _ => return self.exit_here(),
        }
        self.advance();
        Flow::Continues
    }

    fn operation(&mut self, instruction: Instruction, operation: Rare) {
        let [a, b, c] = instruction.registers.map(u32::from);
        let (scalar, x) = (effects::input_type(operation), instruction.x as u64);
        let left = self.read_as(b, scalar);
        let right = match (instruction.opcode.meaning(), operation) {
            (Meaning::BinaryImm(..), _) => Content::Constant(scalar.normalize(x)),
            (Meaning::CompareImm(..), _) => Content::Constant(x),
            (_, Rare::Unary(..) | Rare::Convert(..)) => left,
            _ => self.read_as(c, scalar),
        };
        let result = match (left, right) {
            (Content::Constant(left), Content::Constant(right))
                if let Ok(word) = operation.apply(left, right) =>
            {
                Some(Content::Constant(word))
            }
            _ if scalar.is_float() => self.float_operation(operation, left, right),
            _ => Some(self.integer_operation(operation, left, right)),
        };
        match result {
            Some(result) => self.write(a, result),
            None => self.call_helper(),
        }
    }

    fn advance(&mut self) {
        self.path.at += 1;
        self.path.unpaid += 1;
    }

    /// The X of the instruction that the path is at.
    fn resolved(&self) -> u64 {
        self.input.source.resolved[self.path.at - self.input.source.region.start]
    }

    /// The address of that instruction's cell.
    fn cell(&mut self) -> Value {
        let offset = self.path.at * self.input.environment.cell_size;
        self.constant((self.input.source.first_cell + offset) as u64)
    }

    fn facts(&self) -> &'a Facts {
        self.input.liveness.before(self.path.at)
    }

    fn constant(&mut self, word: u64) -> Value {
        self.cursor.ins().iconst(I64, word.cast_signed())
    }

    /// Loads the field of [`State`](super::State) at `offset`.
    fn state_field(&mut self, offset: usize) -> Value {
        self.field(self.state, offset)
    }

    fn field(&mut self, base: Value, offset: usize) -> Value {
        self.cursor.ins().load(I64, TRUSTED, base, offset as i32)
    }

    fn new_block(&mut self) -> Block {
        self.new_block_for(self.path.at)
    }

    /// A block for the code of an instruction, or for an edge to it.
    fn new_block_for(&mut self, instruction: usize) -> Block {
        match self.input.graph.is_cold(instruction) {
            true => self.new_cold_block(),
            false => new_block(&mut self.cursor),
        }
    }

    /// The same word, with its origin hidden. Cranelift folds additions into the instructions that use
    /// their sum, which keeps their operands in host registers even when the sum is in one too.
    fn opaque(&mut self, word: Value) -> Value {
        self.cursor.ins().bitcast(I64, MemFlagsData::new(), word)
    }

    fn new_cold_block(&mut self) -> Block {
        let block = new_block(&mut self.cursor);
        self.cursor.func.layout.set_cold(block);
        block
    }

    fn current_block(&self) -> Block {
        self.cursor.current_block().expect("the cursor is always in a block")
    }
}
