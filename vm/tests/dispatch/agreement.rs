//! Operand forwarding, superinstructions and strided stores change no result. A random loop must do
//! what it does with a separator before each instruction, which disables them, in half the steps.

use crate::{DATA_SIZE, NullHost, chunk, machine_with_data, separator, targets};
use fastrand::Rng;
use levare_bytecode::{Instruction, Meaning, Number, Opcode};
use levare_ir::{CompareOp, Func, Target, TrapKind};

/// How many registers the loop body writes: so few that most instructions read the latest result.
const VARIABLES: u8 = 3;
const COUNTER: u8 = VARIABLES;
const BOUND: u8 = VARIABLES + 1;
const STRIDE: u8 = VARIABLES + 2;

struct Generator {
    random: Rng,
    data: i32,
    code: Vec<Instruction>,
}

impl Generator {
    fn opcode(&mut self, accepts: impl Fn(Meaning) -> bool) -> Opcode {
        let mut any = std::iter::repeat_with(|| *self.random.choice(Opcode::ALL).unwrap());
        any.find(|opcode| accepts(opcode.meaning())).unwrap()
    }

    fn program(mut self) -> Vec<Instruction> {
        let is_long = self.random.u8(..8) == 0;
        let bound = self.random.i32(if is_long { 2000..9000 } else { 0..12 });
        let starts = [(COUNTER, 0), (BOUND, bound), (STRIDE, self.random.i32(1..4))];
        let variables: Vec<_> = (0..VARIABLES).map(|it| (it, self.random.i32(0..40))).collect();
        for (register, value) in starts.into_iter().chain(variables) {
            self.code.push(Instruction::new(Opcode::LoadInt, &[register], value));
        }
        let top = self.code.len() as i32;
        if is_long {
            let store = self.opcode(|meaning| matches!(meaning, Meaning::StoreIndexed(_)));
            let [word, start] = [(); 2].map(|()| self.random.u8(..=COUNTER));
            self.code.push(Instruction::new(store, &[word, start, COUNTER], self.data));
        } else {
            let end = top + self.random.i32(2..14);
            (top..end).for_each(|_| self.statement(end));
        }
        self.close_loop(top);
        for (register, offset) in (0..=COUNTER).zip((0..).step_by(8)) {
            let store = Instruction::new(Opcode::StoreU64, &[register, STRIDE], self.data + offset);
            self.code.push(store);
        }
        self.code.push(Instruction::new(Opcode::Return, &[0], 0));
        self.code
    }

    /// An instruction that may skip as far as `end`.
    fn statement(&mut self, end: i32) {
        use Meaning::*;
        let opcode = match self.random.u8(..12) {
            0..5 => self.opcode(|it| matches!(it, Binary(..) | BinaryImm(..))),
            5 => self.opcode(|it| matches!(it, Unary(..) | Convert(..) | Checked(..))),
            6 => self.opcode(|it| matches!(it, Compare(..) | CompareImm(..))),
            7 => self.opcode(|it| {
                matches!(it, Move | LoadInt | AddScaled | Select | CheckIndex | CheckIndexImm)
            }),
            8 => self.opcode(|it| matches!(it, Load(_) | LoadIndexed(_))),
            9 => self.opcode(|it| matches!(it, Store(_) | StoreIndexed(_))),
            _ => self.opcode(|it| matches!(it, Branch(..) | BranchImm(..) | BranchBits(_) | Jump)),
        };
        let operands = opcode.operands();
        let mut registers = [(); 3].map(|()| self.random.u8(..=COUNTER));
        registers[0] %= VARIABLES + u8::from(!operands.defines);
        let x = match operands.x {
            Some(Number::Target) => self.random.i32(self.code.len() as i32 + 1..=end),
            Some(Number::Displacement) => self.data + self.random.i32(0..64),
            Some(Number::Register) => self.random.u8(..VARIABLES).into(),
            Some(_) => self.random.i32(1..30),
            None => 0,
        };
        let y = operands.y.map_or(0, |_| self.random.i16(0..8));
        self.code.push(Instruction {
            y,
            ..Instruction::new(opcode, &registers[..operands.registers], x)
        });
    }

    fn close_loop(&mut self, top: i32) {
        use {CompareOp::*, Meaning::*};
        let opcode = self.opcode(|it| matches!(it, Loop(Lt | Le, _) | Stride(..)));
        let operands = opcode.operands();
        let y = operands.y.map_or(0, |_| self.random.i16(1..4));
        let registers = &[COUNTER, BOUND, STRIDE][..operands.registers];
        self.code.push(Instruction { y, ..Instruction::new(opcode, registers, top) });
    }
}

fn separated(code: &[Instruction]) -> Vec<Instruction> {
    let separate = |&instruction: &Instruction| {
        let is_jump = instruction.opcode.operands().x == Some(Number::Target);
        [separator(), Instruction { x: instruction.x << u8::from(is_jump), ..instruction }]
    };
    code.iter().flat_map(separate).collect()
}

/// The trap if there is one, the memory, and the count of steps.
fn run(target: &Target, code: &[Instruction]) -> (Option<TrapKind>, Vec<u8>, u64) {
    let (mut machine, data) = machine_with_data(target);
    // Small numbers at every width, for the most part.
    let bytes: Vec<u8> = (0..=255).map(|at| if at % 11 == 0 { at / 8 } else { 0 }).collect();
    machine.write(data as u64, &bytes).unwrap();
    machine.load(&chunk(0, code), 1).unwrap();
    machine.start(Func::from_u32(0), &[], 0, 0);
    let trap = machine.run(&mut NullHost, None, u64::MAX).err().map(|trap| trap.kind);
    (trap, machine.read(data as u64, DATA_SIZE).unwrap().to_vec(), machine.steps())
}

#[test]
fn a_random_loop_runs_alike_with_its_instructions_apart() {
    const SEEDS: u64 = 20_000;
    let (targets, mut finished) = (targets(), 0);
    for seed in 0..SEEDS {
        let target = &targets[seed as usize % 2];
        let data = machine_with_data(target).1;
        let code = Generator { random: Rng::with_seed(seed), data, code: Vec::new() }.program();
        let (found, expected) = (run(target, &code), run(target, &separated(&code)));
        // A trap comes after one more separator.
        let steps = 2 * found.2 + u64::from(found.0.is_some());
        assert_eq!((&found.0, steps), (&expected.0, expected.2), "seed {seed}: {code:#?}");
        assert!(found.1 == expected.1, "seed {seed} leaves other bytes: {code:#?}");
        finished += u64::from(found.0.is_none());
    }
    assert!((SEEDS / 3..SEEDS).contains(&finished), "{finished} loops ran to their end");
}
