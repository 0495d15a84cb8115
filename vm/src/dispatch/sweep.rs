//! Runs a loop that is one store and a step, such as one that clears a column or marks multiples,
//! inside a single handler.
//!
//! Only passes that are sure to go round again are made here. The last is left to the ordinary
//! handlers, so traps and the count of steps are theirs.

use super::cpu::{Cpu, Diversion, Flow};
use super::form::{Field, Form};
use super::threading::{Handler, Step, entry, is_ordered, single};
use levare_bytecode::{Instruction, Meaning, Opcode};
use levare_ir::Endian;
use levare_ir::scalar;

struct Sweep<const STORE: u8, const STEP: u8, const BIG: bool>;

impl<const STORE: u8, const STEP: u8, const BIG: bool> Step for Sweep<STORE, STEP, BIG> {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        let store = const { Opcode::ALL[STORE as usize] };
        let meanings = const { [meaning(STORE), meaning(STEP)] };
        cpu.endian = if BIG { Endian::Big } else { Endian::Little };
        sweep(cpu, meanings);
        Err(Diversion::Defer(single(Form(store, None), cpu.endian)))
    }
}

const fn meaning(opcode: u8) -> Meaning {
    Opcode::ALL[opcode as usize].meaning()
}

#[inline(always)]
fn sweep(cpu: &mut Cpu, [store, step]: [Meaning; 2]) {
    let (Meaning::StoreIndexed(element), Meaning::Loop(op, counted) | Meaning::Stride(op, counted)) =
        (store, step)
    else {
        return;
    };
    let (word, start) = (cpu.a(), cpu.b().wrapping_add(cpu.x_word()));
    let (top, extent, allowed) = (cpu.ip, cpu.extent(), cpu.steps_left().max(0) / 2);
    cpu.ip = top.wrapping_add(1);
    let (mut counter, bound) = (cpu.a(), cpu.b());
    let stride = if matches!(step, Meaning::Loop(..)) { cpu.y() } else { cpu.c() };
    let mut left = allowed;
    loop {
        let offset = start.wrapping_add(counter.wrapping_mul(element.size()));
        let next = counted.normalize(counter.wrapping_add(stride));
        if left == 0 || offset >= extent || !scalar::compare(op, counted, next, bound) {
            break;
        }
        // SAFETY: the offset is within the extent.
        unsafe { cpu.store_unchecked(element, offset, word) };
        (counter, left) = (next, left - 1);
    }
    _ = cpu.set_a(counter);
    cpu.ip = top;
    cpu.spend(2 * (allowed - left).cast_unsigned());
}

/// The handler for the instruction at `index`, if it starts such a loop.
pub(super) fn handler(code: &[Instruction], index: usize, endian: Endian) -> Option<Handler> {
    let &[store, step, ..] = &code[index..] else { return None };
    let handler = of_opcodes(store.opcode, step.opcode, endian)?;
    let counter = step.registers[Field::A as usize];
    let [word, start, position] = store.registers;
    let others = &step.registers[1..step.opcode.operands().registers];
    let only_counter_changes = word != counter && start != counter && !others.contains(&counter);
    (step.x as usize == index && position == counter && only_counter_changes).then_some(handler)
}

fn of_opcodes(store: Opcode, step: Opcode, endian: Endian) -> Option<Handler> {
    macro_rules! choose {
        ([$($store:ident)*] $steps:tt) => {
            match store { $(Opcode::$store => choose!($store $steps),)* _ => None }
        };
        ($store:ident [$($step:ident)*]) => {{
            const STORE: u8 = Opcode::$store as u8;
            match (step, endian) {
                $((Opcode::$step, Endian::Little) => {
                    Some(entry::<Sweep<STORE, { Opcode::$step as u8 }, false>> as Handler)
                }
                (Opcode::$step, Endian::Big) => {
                    Some(entry::<Sweep<STORE, { Opcode::$step as u8 }, { is_ordered(Opcode::$store) }>>)
                })*
                _ => None,
            }
        }};
    }
    choose!(
        [StoreIndexedU8 StoreIndexedU16 StoreIndexedU32 StoreIndexedU64]
        [LoopLtI64 LoopLtU64 LoopLtU32 LoopLeU64 StrideLtI64 StrideLtU64 StrideLtU32]
    )
}
