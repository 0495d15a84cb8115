//! Tests of the native tier, on bytecode that is written by hand or at random.

// Cranelift has no back end for other hosts.
#![cfg(any(
    all(target_arch = "x86_64", any(unix, windows)),
    all(target_arch = "aarch64", any(target_os = "linux", target_os = "macos"))
))]

mod agreement;
mod generator;
mod operations;
mod policy;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod refusal;

use levare_bytecode::{Chunk, Instruction, Leaf, Opcode, Returns, Site, SiteData, encode};
use levare_ir::runtime::Status;
use levare_ir::scalar::Scalar;
use levare_ir::{Delivery, Event, Frame, Func, Global, Host, Span, Stream, Target, TrapKind, Type};
use levare_vm::{Contents, Jit, Machine};
use std::ops::ControlFlow;

const REGISTERS: u8 = 16;
const WINDOW: u8 = 12;
const DATA_SIZE: u64 = 1024;

/// Both byte orders, and every width of pointer.
const TARGETS: [&str; 4] = [
    "x86_64-unknown-linux-gnu",
    "powerpc-unknown-linux-gnu",
    "s390x-unknown-linux-gnu",
    "msp430-none-elf",
];

fn op(opcode: Opcode, registers: &[u8], x: i32) -> Instruction {
    Instruction::new(opcode, registers, x)
}

/// A function that returns one word.
fn chunk(func: u32, code: &[Instruction], constants: &[u64]) -> Chunk {
    let (func, mut chunk) = (Func::from_u32(func), Chunk::with_capacity(0, 0, 0));
    chunk.sites.push(SiteData { frame: Frame { func, span: Span::default() }, inlined_at: None });
    Chunk {
        func,
        returns: Returns::Words([Leaf { offset: 0, scalar: Scalar::U64 }].into()),
        registers: REGISTERS.into(),
        window: WINDOW.into(),
        code: encode(code),
        constants: constants.into(),
        source_map: vec![Site::default(); code.len()],
        ..chunk
    }
}

/// A machine with one global, whose first word takes the results of calls.
struct Bench {
    machine: Machine,
    target: Target,
    data: u64,
}

impl Bench {
    fn new(triple: &str, jit: Jit) -> Self {
        let target = Target::from_triple(triple).unwrap();
        let mut machine = Machine::new(&target);
        machine.set_jit(jit);
        let global = Global::from_u32(0);
        let data =
            machine.place_global(global, Type::U8, DATA_SIZE, 8, Contents::MayPoint).unwrap();
        Self { machine, target, data }
    }

    fn load(&mut self, chunks: &[Chunk]) {
        chunks.iter().for_each(|chunk| self.machine.load(chunk, chunks.len()).unwrap());
    }

    fn call(&mut self, args: &[u64]) -> Result<u64, TrapKind> {
        self.machine.start(Func::from_u32(0), args, self.data, 0);
        let status = self.machine.run(&mut Listener::default(), None, u64::MAX);
        assert_eq!(status.map_err(|trap| trap.kind)?, Status::Finished);
        Ok(self.target.endian().read(self.machine.read(self.data, 8).unwrap()))
    }
}

/// Keeps what is printed and played.
#[derive(Debug, Default, PartialEq)]
struct Listener(Vec<u8>, Vec<Event>);

impl Host for Listener {
    fn print(&mut self, _: Stream, text: &[u8]) -> ControlFlow<()> {
        self.0.extend(text);
        ControlFlow::Continue(())
    }

    fn play(&mut self, event: Event) -> Delivery {
        self.1.push(event);
        Delivery::Taken
    }
}

/// `LEVARE_LONG` asks for a long run.
fn quick_or_long<T>(quick: T, long: T) -> T {
    if std::env::var_os("LEVARE_LONG").is_some() { long } else { quick }
}
