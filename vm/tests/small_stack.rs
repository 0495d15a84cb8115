//! Every opcode, and every pair of them, runs many times on a small stack.
//!
//! A handler whose last call is not a jump leaves a frame behind each time it runs, until its slice of
//! steps is over. That is thousands of frames, which overflow the stack and abort this test. `cargo test`
//! builds the machine optimised, and `.ci/run` also runs this with `--profile dev`.

use levare_bytecode::{
    Chunk, Instruction, Meaning, Number, Opcode, Rare, Service, Site, SiteData, encode,
};
use levare_ir::runtime::Status;
use levare_ir::scalar::Scalar;
use levare_ir::{
    Delivery, Event, Frame, Func, Global, Host, Intrinsic, Span, Stream, Target, TrapKind, Type,
    UnaryOp,
};
use levare_vm::{Contents, Machine, TAIL_CALLS};
use std::num::NonZeroU32;
use std::ops::ControlFlow;

const STACK_BYTES: usize = if TAIL_CALLS { 16 << 10 } else { 128 << 10 };
/// Enough to fill a slice of steps.
const PASSES: i32 = 400;
const COPIES: usize = 8;

// The registers of the loop. A pointer to the callee is under the window.
const COUNT: u8 = 0;
const BOUND: u8 = 1;
const SMALL: u8 = 2;
const LARGE: u8 = 3;
const ADDRESS: u8 = 4;
const SCRATCH: u8 = 5;
const POINTER: u8 = 6;
const WINDOW: u8 = 7;

const MAIN: u32 = 0;
/// Runs some opcode and returns.
const CALLEE: u32 = 1;
/// Tail-call `CALLEE`, directly and not.
const RELAYS: [u32; 2] = [2, 3];

/// An opcode, and the operation that it has if it is the prefix.
#[derive(Clone, Copy, Debug)]
struct Subject(Opcode, Rare);

impl From<Opcode> for Subject {
    fn from(opcode: Opcode) -> Self {
        Self(opcode, Rare::Unary(UnaryOp::Sin, Scalar::F64))
    }
}

struct Audience;

impl Host for Audience {
    fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn play(&mut self, _: Event) -> Delivery {
        Delivery::Taken
    }
}

/// Appends code that runs `opcode` without a trap and goes on. Branches are taken or not by `flip`.
fn exercise(Subject(opcode, rare): Subject, flip: bool, code: &mut Vec<Instruction>) {
    let (low, high) = if flip { (LARGE, SMALL) } else { (SMALL, LARGE) };
    let (next, operands) = (code.len() as i32 + 1, opcode.operands());
    let plain = |registers: &[u8], x| vec![Instruction::new(opcode, registers, x)];
    code.extend(match opcode.meaning() {
        Meaning::Load(_)
        | Meaning::LoadIndexed(_)
        | Meaning::Store(_)
        | Meaning::StoreIndexed(_) => plain(&[SCRATCH, ADDRESS, SMALL][..operands.registers], 0),
        Meaning::Branch(..) | Meaning::BranchImm(..) | Meaning::BranchBits(_) => {
            let y = operands.y.map_or(0, |_| 2);
            vec![Instruction {
                y,
                ..Instruction::new(opcode, &[low, high][..operands.registers], next)
            }]
        }
        Meaning::Loop(..) | Meaning::Stride(..) => {
            plain(&[SCRATCH, low, high][..operands.registers], next)
        }
        Meaning::Jump => plain(&[], next),
        Meaning::Switch => {
            [plain(&[low], 0), vec![Instruction::new(Opcode::Jump, &[], next + 1)]].concat()
        }
        Meaning::Fork => {
            let rest = [
                Instruction::new(Opcode::Jump, &[], next + 2),
                Instruction::new(Opcode::Return, &[0], 0),
            ];
            [&plain(&[], next + 1)[..], &rest].concat()
        }
        Meaning::CopyBytes => plain(&[ADDRESS, ADDRESS, LARGE], 0),
        Meaning::Fill => plain(&[ADDRESS, SMALL, LARGE], 1),
        Meaning::BytesEqual => plain(&[SCRATCH, ADDRESS, ADDRESS], LARGE.into()),
        Meaning::Enter | Meaning::Leave => {
            vec![
                Instruction::new(Opcode::Enter, &[SCRATCH], 0),
                Instruction::new(Opcode::Leave, &[SCRATCH], 0),
            ]
        }
        Meaning::CheckIndex => plain(&[SMALL, LARGE], 0),
        Meaning::CheckIndexImm | Meaning::Check => plain(&[SMALL], 2),
        Meaning::CheckRange | Meaning::Note | Meaning::Notes | Meaning::Signal => {
            plain(&[SMALL, LARGE, LARGE], 2)
        }
        Meaning::Call | Meaning::Return => {
            vec![Instruction::new(Opcode::Call, &[SCRATCH], CALLEE as i32)]
        }
        Meaning::CallIndirect | Meaning::CallProtected => plain(&[SCRATCH], 0),
        Meaning::TailCall => vec![Instruction::new(Opcode::Call, &[SCRATCH], RELAYS[0] as i32)],
        Meaning::TailCallIndirect => {
            vec![Instruction::new(Opcode::Call, &[SCRATCH], RELAYS[1] as i32)]
        }
        Meaning::CallService => plain(
            &[],
            Service::ALL.iter().position(|&it| it == Service::Intrinsic(Intrinsic::Now)).unwrap()
                as i32,
        ),
        Meaning::Strike => plain(&[], 0),
        Meaning::Suspend => plain(&[SMALL], 0),
        // It ends every run.
        Meaning::Trap => Vec::new(),
        _ => plain(
            &[SCRATCH, LARGE, SMALL][..operands.registers],
            match operands.x {
                Some(Number::Register) => SCRATCH.into(),
                Some(Number::Immediate) => 3,
                Some(Number::Rare) => rare.encode(),
                _ => 0,
            },
        ),
    });
}

fn chunk(func: u32, code: &[Instruction]) -> Chunk {
    let (func, mut chunk) = (Func::from_u32(func), Chunk::with_capacity(0, 0, 0));
    chunk.sites.push(SiteData { frame: Frame { func, span: Span::default() }, inlined_at: None });
    let (code, source_map) = (encode(code), vec![Site::default(); code.len()]);
    Chunk {
        func,
        registers: 16,
        window: WINDOW.into(),
        code,
        constants: vec![16],
        source_map,
        ..chunk
    }
}

/// A machine whose `MAIN` runs `first` and then `second`, over and over.
fn machine(target: &Target, first: Subject, second: Subject) -> Machine {
    let int = |register, x| Instruction::new(Opcode::LoadInt, &[register], x);
    let pointer = int(POINTER, Func::from_u32(CALLEE).address() as i32);
    let mut main = vec![int(COUNT, 0), int(BOUND, PASSES), int(SMALL, 1), int(LARGE, 2), pointer];
    main.push(Instruction::new(Opcode::GlobalAddr, &[ADDRESS], 0));
    let top = main.len() as i32;
    for copy in 0..COPIES {
        exercise(first, copy % 2 == 0, &mut main);
        exercise(second, copy % 4 < 2, &mut main);
    }
    main.push(Instruction { y: 1, ..Instruction::new(Opcode::LoopLtI64, &[COUNT, BOUND], top) });
    main.push(Instruction::new(Opcode::Trap, &[], 0));

    let mut callee = Vec::new();
    if second.0 == Opcode::Return
        && !matches!(first.0.operands().x, Some(Number::Function | Number::Signature))
        && first.0 != Opcode::Return
    {
        callee.extend(&main[2..top as usize]);
        exercise(first, false, &mut callee);
    }
    callee.push(Instruction::new(Opcode::Return, &[0], 0));
    let direct = [Instruction::new(Opcode::TailCall, &[], CALLEE as i32)];
    let indirect = [pointer, Instruction::new(Opcode::TailCallIndirect, &[POINTER], 0)];

    let mut machine = Machine::new(target);
    machine.place_global(Global::from_u32(0), Type::U8, 64, 8, Contents::Plain).unwrap();
    for (func, code) in
        [(MAIN, &main[..]), (CALLEE, &callee), (RELAYS[0], &direct), (RELAYS[1], &indirect)]
    {
        machine.load(&chunk(func, code), 4).unwrap();
    }
    machine
}

/// Runs `MAIN` to its trap, with a ring for its events or without.
fn run(mut machine: Machine, has_ring: bool) -> TrapKind {
    let (mut producer, mut consumer) =
        levare_vm::ring(NonZeroU32::new(if has_ring { 4096 } else { 1 }).unwrap());
    let work = move || {
        machine.start(Func::from_u32(MAIN), &[], 0, 0);
        loop {
            match machine.run(&mut Audience, has_ring.then_some(&mut producer), u64::MAX) {
                Ok(Status::Host(_)) => machine.finish_host_call(0),
                Ok(Status::Full) => while consumer.poll().is_some() {},
                Ok(status) => panic!("{status:?}"),
                Err(trap) => return trap.kind,
            }
        }
    };
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work).unwrap().join().unwrap()
}

fn targets() -> [Target; 2] {
    ["x86_64-unknown-linux-gnu", "powerpc-unknown-linux-gnu"]
        .map(|name| Target::from_triple(name).unwrap())
}

#[test]
fn every_opcode_runs_on_a_small_stack() {
    for (target, has_ring) in targets().iter().zip([true, false]) {
        for &opcode in Opcode::ALL {
            // Nothing pairs with the prefix, so the opcode runs by itself as well as doubled.
            for second in [opcode, Opcode::Rare] {
                assert_eq!(
                    run(machine(target, opcode.into(), second.into()), has_ring),
                    TrapKind::Unreachable,
                    "{opcode:?}"
                );
            }
        }
    }
}

#[test]
fn every_operation_behind_the_prefix_runs_on_a_small_stack() {
    let [target, _] = targets();
    for subject in (0..6 << 16).filter_map(Rare::decode).map(|rare| Subject(Opcode::Rare, rare)) {
        let kind = run(machine(&target, subject, subject), false);
        assert_eq!(kind, TrapKind::Unreachable, "{subject:?}");
    }
}

#[test]
#[cfg(tail_calls)]
fn every_pair_of_opcodes_runs_on_a_small_stack() {
    for target in targets() {
        for (first, second) in levare_vm::paired_opcodes() {
            assert_eq!(
                run(machine(&target, first.into(), second.into()), false),
                TrapKind::Unreachable,
                "{first:?} {second:?}"
            );
        }
    }
}
