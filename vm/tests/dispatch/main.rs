//! Tests of the handlers, on bytecode that is written by hand.

mod agreement;
mod division;
mod small_stack;

use levare_bytecode::{Chunk, Instruction, Site, SiteData, encode};
use levare_ir::{Delivery, Event, Frame, Func, Global, Host, Span, Stream, Target, Type};
use levare_vm::{Contents, Machine};
use std::ops::ControlFlow;

const REGISTERS: u8 = 16;
const WINDOW: u8 = 7;
const DATA_SIZE: u64 = 4096;

/// An instruction that is in no superinstruction and leaves nothing in the accumulator, so that the
/// next one runs in its plain form.
fn separator() -> Instruction {
    Instruction::new(levare_bytecode::Opcode::Spill, &[0], i32::from(REGISTERS) - 1)
}

fn chunk(func: u32, code: &[Instruction]) -> Chunk {
    let (func, mut chunk) = (Func::from_u32(func), Chunk::with_capacity(0, 0, 0));
    chunk.sites.push(SiteData { frame: Frame { func, span: Span::default() }, inlined_at: None });
    let (code, source_map) = (encode(code), vec![Site::default(); code.len()]);
    let (registers, window) = (REGISTERS.into(), WINDOW.into());
    Chunk { func, registers, window, code, constants: vec![16], source_map, ..chunk }
}

/// A machine with one global, and the address of that.
fn machine_with_data(target: &Target) -> (Machine, i32) {
    let mut machine = Machine::new(target);
    let data = machine.place_global(Global::from_u32(0), Type::U8, DATA_SIZE, 8, Contents::Plain);
    (machine, data.unwrap().try_into().unwrap())
}

fn targets() -> [Target; 2] {
    ["x86_64-unknown-linux-gnu", "powerpc-unknown-linux-gnu"]
        .map(|name| Target::from_triple(name).unwrap())
}

struct NullHost;

impl Host for NullHost {
    fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn play(&mut self, _: Event) -> Delivery {
        Delivery::Taken
    }
}
