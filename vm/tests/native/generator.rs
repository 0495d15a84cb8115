//! Random verified programs of every opcode, with any shape of control flow.
//!
//! Operands are biased so that most instructions do not trap. A trap in any function but the first
//! is caught, so programs run on after one.

use crate::{REGISTERS, WINDOW, chunk, op};
use fastrand::Rng;
use levare_bytecode::{Chunk, Instruction, Meaning, Number, Opcode, Rare, Service};
use levare_ir::scalar::Scalar;
use levare_ir::{Func, Intrinsic, Stream};

pub const FUNCTIONS: u32 = 3;

/// The registers below this take any result.
const VARIABLES: u8 = 6;
/// These hold an address, and a small number.
const ADDRESS: u8 = 6;
const SMALL: u8 = 7;
const COUNTERS: [u8; 2] = [8, 9];
const BOUND: u8 = 10;
const POINTER: u8 = WINDOW - 1;
/// A register that no field can name.
const FAR: i32 = 300;

const CONSTANTS: [u64; 6] =
    [16, 1.5f64.to_bits(), 0x4020_0000, f64::INFINITY.to_bits(), 0xFFF8 << 48 | 1, 1 << 63];

struct Generator<'a> {
    random: &'a mut Rng,
    func: u32,
    code: Vec<Instruction>,
    /// Where each statement starts. Until the end, a wild jump's X is -1.
    statements: Vec<i32>,
}

pub fn program(random: &mut Rng) -> Vec<Chunk> {
    let function =
        |func| Generator { random, func, code: Vec::new(), statements: Vec::new() }.finish();
    (0..FUNCTIONS).map(function).collect()
}

impl Generator<'_> {
    fn finish(mut self) -> Chunk {
        self.push(Opcode::GlobalAddr, &[ADDRESS], 0);
        self.small_number();
        if self.func == 0 {
            self.counted_loop(0, 40);
        } else {
            self.block(0);
        }
        let result = self.variable();
        match self.random.u8(..8) {
            0 if self.func + 1 < FUNCTIONS => {
                self.push(Opcode::TailCall, &[], self.func as i32 + 1)
            }
            1 if self.func > 0 => {
                self.function_pointer();
                self.push(Opcode::TailCallIndirect, &[POINTER], signature());
            }
            _ => self.push(Opcode::Return, &[result], 0),
        }
        for jump in self.code.iter_mut().filter(|it| is_jump(it.opcode) && it.x == -1) {
            jump.x = *self.random.choice(&self.statements).unwrap();
        }
        let is_far =
            |it: &Instruction| it.opcode.operands().x == Some(Number::Register) && it.x == FAR;
        let registers =
            if self.code.iter().any(is_far) { FAR as u32 + 1 } else { REGISTERS.into() };
        Chunk { registers, ..chunk(self.func, &self.code, &CONSTANTS) }
    }

    fn push(&mut self, opcode: Opcode, registers: &[u8], x: i32) {
        self.code.push(op(opcode, registers, x));
    }

    fn here(&self) -> i32 {
        self.code.len() as i32
    }

    fn variable(&mut self) -> u8 {
        if self.random.u8(..10) == 0 {
            self.random.u8(WINDOW..REGISTERS)
        } else {
            self.random.u8(..VARIABLES)
        }
    }

    fn operand(&mut self) -> u8 {
        if self.random.u8(..5) == 0 { self.random.u8(..REGISTERS) } else { self.variable() }
    }

    fn opcode(&mut self, accepts: impl Fn(Meaning) -> bool) -> Opcode {
        let mut any = std::iter::repeat_with(|| *self.random.choice(Opcode::ALL).unwrap());
        any.find(|opcode| accepts(opcode.meaning())).unwrap()
    }

    fn small_number(&mut self) {
        let number = self.random.i32(1..72);
        self.push(Opcode::LoadInt, &[SMALL], number);
    }

    fn block(&mut self, depth: usize) {
        (0..self.random.u8(1..if depth == 0 { 14 } else { 7 })).for_each(|_| self.statement(depth));
    }

    fn statement(&mut self, depth: usize) {
        self.statements.push(self.here());
        match self.random.u8(..40) {
            0..3 if depth < COUNTERS.len() => self.counted_loop(depth, 6),
            3..7 if depth < 3 => self.conditional(depth),
            7 if depth < 2 => self.switch(depth),
            8 => _ = self.branch(),
            9..12 => self.call(),
            12..18 => self.access(),
            18..21 => self.memory(),
            21 => self.effect(),
            22..27 => self.float_arithmetic(),
            27 => self.small_number(),
            _ => self.arithmetic(),
        }
    }

    fn counted_loop(&mut self, depth: usize, most: i32) {
        let (counter, count) = (COUNTERS[depth], self.random.i32(1..most));
        self.push(Opcode::LoadInt, &[counter], 0);
        let top = self.here();
        self.block(depth + 1);
        self.push(Opcode::LoadInt, &[BOUND], count);
        let latch = self.opcode(|it| matches!(it, Meaning::Loop(..) | Meaning::Stride(..)));
        let operands = latch.operands();
        let latch = op(latch, &[counter, BOUND, SMALL][..operands.registers], top);
        self.code.push(Instruction { y: operands.y.map_or(0, |_| 1), ..latch });
    }

    /// A branch to any statement, unless its target is set later. Returns its index.
    fn branch(&mut self) -> usize {
        use Meaning::{Branch, BranchBits, BranchImm};
        let opcode = self.opcode(|it| matches!(it, Branch(..) | BranchImm(..) | BranchBits(_)));
        let (operands, registers) = (opcode.operands(), [self.operand(), self.operand()]);
        let y = operands.y.map_or(0, |_| self.random.i16(-2..9));
        self.code.push(Instruction { y, ..op(opcode, &registers[..operands.registers], -1) });
        self.code.len() - 1
    }

    fn conditional(&mut self, depth: usize) {
        let mut skip = self.branch();
        match self.random.u8(..12) {
            0 if self.func > 0 => self.push(Opcode::Trap, &[], 0),
            1..6 => {
                self.block(depth + 1);
                self.push(Opcode::Jump, &[], 0);
                self.code[skip].x = self.here();
                skip = self.code.len() - 1;
                self.block(depth + 1);
            }
            _ => self.block(depth + 1),
        }
        self.code[skip].x = self.here();
    }

    fn switch(&mut self, depth: usize) {
        let (index, y) = (self.operand(), self.random.i16(-1..2));
        self.code.push(Instruction { y, ..op(Opcode::Switch, &[index], 2) });
        let table = self.code.len();
        (0..3).for_each(|_| self.push(Opcode::Jump, &[], 0));
        for case in table..table + 3 {
            self.code[case].x = self.here();
            self.statement(depth + 1);
        }
    }

    fn function_pointer(&mut self) {
        let func = Func::from_u32(self.random.u32(1..FUNCTIONS));
        self.push(Opcode::LoadInt, &[POINTER], func.address() as i32);
    }

    fn call(&mut self) {
        let (result, argument) = (self.variable(), self.operand());
        self.push(Opcode::Move, &[WINDOW, argument], 0);
        match self.random.u8(..6) {
            0 => self.push(Opcode::CallHost, &[], 0),
            1..3 if self.func == 1 => self.push(Opcode::Call, &[result], 2),
            choice if self.func == 0 || choice == 3 => {
                self.function_pointer();
                let is_protected = self.func == 0 || self.random.bool();
                let opcode =
                    if is_protected { Opcode::CallProtected } else { Opcode::CallIndirect };
                self.push(opcode, &[result], signature());
            }
            _ => {}
        }
    }

    fn access(&mut self) {
        use Meaning::{Load, LoadIndexed, Store, StoreIndexed};
        let opcode =
            self.opcode(|it| matches!(it, Load(_) | LoadIndexed(_) | Store(_) | StoreIndexed(_)));
        let is_wild = self.func > 0 && self.random.u8(..12) == 0;
        let registers = [self.variable(), if is_wild { self.operand() } else { ADDRESS }, SMALL];
        let displacement = self.random.i32(0..200);
        self.push(opcode, &registers[..opcode.operands().registers], displacement);
    }

    fn memory(&mut self) {
        let (variable, word, size) = (self.variable(), self.operand(), 1 << self.random.u8(..4));
        if self.random.bool() {
            self.small_number();
        }
        match self.random.u8(..6) {
            0 => {
                self.push(Opcode::AddImmI64, &[variable, ADDRESS], size * 3);
                self.push(Opcode::CopyBytes, &[variable, ADDRESS, SMALL], 0);
            }
            1 => {
                self.push(Opcode::LoadInt, &[variable], 0);
                self.push(Opcode::Fill, &[ADDRESS, word, SMALL], size);
                self.push(Opcode::Fill, &[ADDRESS, variable, SMALL], size);
            }
            2 => {
                self.push(Opcode::AddImmI64, &[variable, ADDRESS], 500);
                self.push(Opcode::BytesEqual, &[variable, variable, ADDRESS], SMALL.into());
            }
            3 => {
                self.push(Opcode::Enter, &[BOUND], 0);
                self.push(Opcode::StoreU64, &[word, BOUND], 8);
                self.push(Opcode::Leave, &[BOUND], 0);
            }
            _ => {
                let y = self.random.i16(0..5);
                self.code.push(Instruction { y, ..op(Opcode::Alloc, &[variable, SMALL], 3) });
            }
        }
    }

    /// Something for the driver, or for the scheduler.
    fn effect(&mut self) {
        let number = |service| Service::ALL.iter().position(|&it| it == service).unwrap() as i32;
        match self.random.u8(..9) {
            0 => self.push(Opcode::CallService, &[], number(Service::Intrinsic(Intrinsic::Now))),
            1 => {
                self.push(Opcode::Move, &[WINDOW, ADDRESS], 0);
                self.push(Opcode::Move, &[WINDOW + 1, SMALL], 0);
                self.push(Opcode::CallService, &[], number(Service::Print(Stream::Output)));
            }
            2 => self.push(Opcode::Rest, &[], 3),
            3 => self.push(Opcode::Suspend, &[SMALL], 0),
            4 => self.push(Opcode::Strike, &[], 0),
            5 if self.func == 0 => self.push(Opcode::Fork, &[], -1),
            choice => {
                let opcode = [Opcode::Note, Opcode::Notes, Opcode::Signal][usize::from(choice % 3)];
                self.push(Opcode::LoadInt, &[BOUND], 2);
                self.push(
                    opcode,
                    &[BOUND; 3],
                    if opcode == Opcode::Note { BOUND.into() } else { 2 },
                );
            }
        }
    }

    fn float_arithmetic(&mut self) {
        use Meaning::{Binary, Convert, MulAdd, Unary};
        let opcode = self.opcode(|it| match it {
            Unary(_, scalar) | Binary(_, scalar) | MulAdd(scalar) => scalar.is_float(),
            Convert(from, to) => from.is_float() || to.is_float(),
            _ => it == Meaning::LoadConst,
        });
        self.instruction(opcode);
    }

    fn arithmetic(&mut self) {
        use Meaning::*;
        let may_trap = self.func > 0 && self.random.u8(..3) == 0;
        let opcode = match self.random.u8(..8) {
            0 => Opcode::Rare,
            1 | 2 => {
                self.opcode(|it| matches!(it, Move | Spill | Reload | LoadInt | Select | AddScaled))
            }
            _ => self.opcode(|it| match it {
                Checked(..) | CheckIndex | CheckIndexImm | CheckRange | Check => may_trap,
                Binary(levare_ir::BinaryOp::Div | levare_ir::BinaryOp::Rem, _) => may_trap,
                _ => {
                    matches!(it, Unary(..) | Binary(..) | BinaryImm(..) | Convert(..))
                        || matches!(it, Compare(..) | CompareImm(..))
                }
            }),
        };
        self.instruction(opcode);
    }

    fn instruction(&mut self, opcode: Opcode) {
        let (operands, registers) =
            (opcode.operands(), [self.variable(), self.operand(), self.operand()]);
        let x = match operands.x {
            Some(Number::Register) if self.random.u8(..8) == 0 => FAR,
            Some(Number::Register) => self.variable().into(),
            Some(Number::Constant) => self.random.i32(0..CONSTANTS.len() as i32),
            Some(Number::Rare) => {
                let mut any = std::iter::repeat_with(|| {
                    [self.random.u8(..6), self.random.u8(..40), self.random.u8(..10)]
                });
                let number =
                    |[family, op, scalar]: [u8; 3]| i32::from_be_bytes([0, family, op, scalar]);
                any.find_map(|bytes| Rare::decode(number(bytes))).unwrap().encode()
            }
            Some(Number::Immediate) => {
                [self.random.i32(1..40), self.random.i32(..)][self.random.usize(..2)]
            }
            _ => 0,
        };
        // Native code tests for overflow only on normalised words, as compiled code always has.
        let checked = match (opcode.meaning(), Rare::decode(x)) {
            (Meaning::Checked(_, scalar), _)
            | (Meaning::Rare, Some(Rare::Checked(_, scalar) | Rare::Overflows(_, scalar))) => {
                Some(scalar)
            }
            _ => None,
        };
        if let Some(scalar) = checked {
            let wrap = Rare::Convert(Scalar::U64, scalar).encode();
            registers[1..].iter().for_each(|&it| self.push(Opcode::Rare, &[it; 3], wrap));
        }
        self.push(opcode, &registers[..operands.registers], x);
    }
}

fn is_jump(opcode: Opcode) -> bool {
    opcode.operands().x == Some(Number::Target)
}

/// That of every function.
fn signature() -> i32 {
    Chunk::with_capacity(0, 0, 0).signature.as_u32() as i32
}
