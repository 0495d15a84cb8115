//! Runs a strided store inside a single handler: a loop whose body is one indexed store, such as one
//! that clears a column or marks multiples.
//!
//! The handler runs only iterations that cannot trap and are sure to branch back. The ordinary
//! handlers run the last one, so they alone trap, leave the loop and end the time slice.

use super::cpu::{Cpu, Flow};
use super::form::{Field, Form};
use super::table::{Op, ops, single};
use super::threading::{self, Body, Handler};
use levare_bytecode::{Instruction, Meaning, Opcode};
use levare_ir::scalar::{self, Scalar};
use levare_ir::{CompareOp, Endian};
use std::marker::PhantomData;

/// The loop of a `Store` and a `Latch`, which advances the counter and branches back.
struct StridedStore<Store, Latch>(PhantomData<(Store, Latch)>);

impl<Store: Op, Latch: Op> StridedStore<Store, Latch> {
    const ELEMENT: Scalar = match Store::OPCODE.meaning() {
        Meaning::StoreIndexed(element) => element,
        _ => panic!("it is not an indexed store"),
    };
    /// The latch's comparison, the counter's type, and whether the stride is an immediate.
    const LATCH: (CompareOp, Scalar, bool) = match Latch::OPCODE.meaning() {
        Meaning::Loop(op, scalar) => (op, scalar, true),
        Meaning::Stride(op, scalar) => (op, scalar, false),
        _ => panic!("it is not a latch"),
    };
}

impl<Store: Op, Latch: Op> Body for StridedStore<Store, Latch> {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        let (element, (op, counted, is_immediate)) = (Self::ELEMENT, Self::LATCH);
        let endian = cpu.context.endian;
        cpu.is_big_endian = matches!(endian, Endian::Big);
        let (raw, start) = (cpu.reorder(element, cpu.a()), cpu.b().wrapping_add(cpu.x_word()));
        let (top, extent, allowed) = (cpu.ip, cpu.extent(), cpu.steps_left().max(0) / 2);
        cpu.advance();
        let (mut counter, bound) = (cpu.a(), cpu.b());
        let stride = if is_immediate { cpu.y() } else { cpu.c() };
        let mut left = allowed;
        loop {
            let offset = start.wrapping_add(counter.wrapping_mul(const { Self::ELEMENT.size() }));
            let next = counted.normalize(counter.wrapping_add(stride));
            if left == 0 || offset >= extent || !scalar::compare(op, counted, next, bound) {
                break;
            }
            // SAFETY: the offset is within the extent.
            unsafe { cpu.store_raw(element, offset, raw) };
            (counter, left) = (next, left - 1);
        }
        _ = cpu.set_a(counter);
        cpu.ip = top;
        cpu.spend(2 * (allowed - left).cast_unsigned());
        cpu.defer(single(Form(Store::OPCODE, None), endian))
    }
}

/// The handler for the instruction at `index`, if it starts such a loop.
pub(super) fn handler(code: &[Instruction], index: usize) -> Option<Handler> {
    let &[store, latch, ..] = &code[index..] else { return None };
    let handler = match store.opcode {
        Opcode::StoreIndexedU8 => with_latch::<ops::StoreIndexedU8>(latch.opcode),
        Opcode::StoreIndexedU16 => with_latch::<ops::StoreIndexedU16>(latch.opcode),
        Opcode::StoreIndexedU32 => with_latch::<ops::StoreIndexedU32>(latch.opcode),
        Opcode::StoreIndexedU64 => with_latch::<ops::StoreIndexedU64>(latch.opcode),
        _ => None,
    }?;
    let counter = latch.registers[Field::A as usize];
    let [word, start, position] = store.registers;
    let others = &latch.registers[1..latch.opcode.operands().registers];
    let only_counter_changes = word != counter && start != counter && !others.contains(&counter);
    (latch.x as usize == index && position == counter && only_counter_changes).then_some(handler)
}

fn with_latch<Store: Op>(latch: Opcode) -> Option<Handler> {
    macro_rules! choose {
        ($($latch:ident)*) => {
            match latch {
                $(Opcode::$latch => {
                    Some(const { threading::handler::<StridedStore<Store, ops::$latch>>() })
                })*
                _ => None,
            }
        };
    }
    choose!(LoopLtI64 LoopLtU64 LoopLtU32 LoopLeU64 StrideLtI64 StrideLtU64 StrideLtU32)
}
