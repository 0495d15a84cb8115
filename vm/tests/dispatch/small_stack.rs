//! Every handler, for one form of an opcode or for two, runs many times on a small stack.
//!
//! A handler whose last call is not a jump leaves a frame behind each time it runs, until its slice of
//! steps is over. That is thousands of frames, which overflow the stack and abort this test. `cargo test`
//! builds the machine optimised, and `.ci/run` also runs this with `--profile dev`.

use crate::{DATA_SIZE, NullHost, WINDOW, chunk, machine_with_data, separator, targets};
use levare_bytecode::{HookFamily, Instruction, Meaning, Number, Opcode, Rare, Service};
use levare_ir::runtime::Status;
use levare_ir::sanitizer::{Access, Checks, Hook};
use levare_ir::scalar::Scalar;
use levare_ir::{
    BinaryOp, CheckedOp, CompareOp, FileId, Func, Intrinsic, Module, Target, TrapKind, UnaryOp,
};
use levare_vm::{Form, Machine, TAIL_CALLS, forms, has_superinstruction};
use std::num::NonZeroU32;

const STACK_BYTES: usize = if TAIL_CALLS { 16 << 10 } else { 128 << 10 };
/// Enough to fill a slice of steps.
const ITERATIONS: i32 = 150;
const COPIES: usize = 8;

// The loop's registers. `POINTER`, just below the argument window, holds the callee's address.
const COUNT: u8 = 0;
const BOUND: u8 = 1;
const SMALL: u8 = 2;
const LARGE: u8 = 3;
const ADDRESS: u8 = 4;
const SCRATCH: u8 = 5;
const POINTER: u8 = WINDOW - 1;
/// No loop has both a hook and a call.
const OBJECT: u8 = POINTER;

const MAIN: u32 = 0;
/// Runs some opcode and returns.
const CALLEE: u32 = 1;
/// Tail-call `CALLEE`, directly and not.
const RELAYS: [u32; 2] = [2, 3];

/// A form, and the operation that it has if its opcode is `rare`.
#[derive(Clone, Copy, Debug)]
struct Subject(Form, Rare);

impl From<Form> for Subject {
    fn from(form: Form) -> Self {
        Self(form, Rare::Unary(UnaryOp::Sin, Scalar::F64))
    }
}

/// Appends code that runs `opcode` without a trap and continues. `flip` decides branches.
fn exercise(
    Subject(Form(opcode, _), rare): Subject,
    flip: bool,
    data: i32,
    code: &mut Vec<Instruction>,
) {
    let (low, high) = if flip { (LARGE, SMALL) } else { (SMALL, LARGE) };
    let (next, operands) = (code.len() as i32 + 1, opcode.operands());
    let plain = |registers: &[u8], x| vec![Instruction::new(opcode, registers, x)];
    code.extend(match opcode.meaning() {
        // Loads see only zeros, so every result is small enough to be an address or an index.
        Meaning::Load(_) | Meaning::LoadIndexed(_) => {
            plain(&[SCRATCH, LARGE, SMALL][..operands.registers], data)
        }
        Meaning::Store(_) | Meaning::StoreIndexed(_) => {
            plain(&[BOUND, LARGE, SMALL][..operands.registers], data + 1024)
        }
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
        Meaning::CheckIndex => plain(&[SMALL, BOUND], 0),
        Meaning::CheckIndexImm => plain(&[SMALL], ITERATIONS),
        // It holds, so that a `check` of its result passes.
        Meaning::CompareImm(CompareOp::Eq, _) => plain(&[SCRATCH, LARGE], 2),
        Meaning::Check => plain(&[SMALL], 2),
        Meaning::CheckRange | Meaning::Note | Meaning::Notes | Meaning::Signal => {
            plain(&[SMALL, LARGE, LARGE], 2)
        }
        Meaning::Call => plain(&[SCRATCH], CALLEE as i32),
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
        Meaning::Hook(family) => {
            let (hook, registers) = passing_hook(family, flip);
            plain(&registers[..operands.registers], hook.encode())
        }
        Meaning::Strike => plain(&[], 0),
        Meaning::Suspend => plain(&[SMALL], 0),
        // Every run ends with a trap anyway.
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

/// A hook of `family` that finds no fault, and its registers. `is_slow` asks for its slow path.
///
/// As taints, `SMALL` is a number of unknown origin, and `OBJECT` is the object at `ADDRESS`.
fn passing_hook(family: HookFamily, is_slow: bool) -> (Hook, [u8; 3]) {
    let access = |is_write| Access { is_write, align_log2: 0, size: 1 };
    match family {
        HookFamily::Overflow => (Hook::Overflow(CheckedOp::Add, Scalar::U64), [SMALL; 3]),
        HookFamily::Taint => (Hook::Number, [SMALL; 3]),
        HookFamily::Taints => (Hook::Defined, [SMALL, if is_slow { LARGE } else { SMALL }, SMALL]),
        HookFamily::Combine => (Hook::Add, [SCRATCH, SMALL, SMALL]),
        HookFamily::Derive => (Hook::Part { offset: 0, size: 1 }, [SCRATCH, SMALL, SMALL]),
        HookFamily::Access => (Hook::Access(access(false)), [ADDRESS, OBJECT, OBJECT]),
        HookFamily::Get => (Hook::Get(1), [SCRATCH, ADDRESS, ADDRESS]),
        HookFamily::Put => (Hook::Put(1), [ADDRESS, SMALL, SMALL]),
        HookFamily::Read => (Hook::Read(access(false)), [SCRATCH, ADDRESS, OBJECT]),
        HookFamily::Write => (Hook::Write(access(true)), [ADDRESS, OBJECT, SMALL]),
        HookFamily::Value => (Hook::CountSlots, [SCRATCH; 3]),
        HookFamily::Effect => (Hook::DefinedBytes, [ADDRESS, SMALL, SMALL]),
    }
}

/// Appends `first` and then `second`, with registers that make loading choose their forms.
fn exercise_both(
    first: Subject,
    second: Option<Subject>,
    copy: usize,
    data: i32,
    code: &mut Vec<Instruction>,
) {
    code.push(separator());
    let start = code.len();
    exercise(first, copy.is_multiple_of(2), data, code);
    if let Some(field) = first.0.1 {
        let same = Rare::Binary(BinaryOp::Or, Scalar::U64).encode();
        code[start - 1] =
            Instruction::new(Opcode::Rare, &[code[start].registers[field as usize]; 3], same);
    }
    let Some(second) = second else { return };
    let middle = code.len();
    exercise(second, copy % 4 < 2, data, code);
    if let Some(field) = second.0.1 {
        code[middle].registers[field as usize] = code[start].registers[0];
        // The result of an allocation is a whole address, which needs no displacement.
        if first.0.0 == Opcode::Alloc && field == levare_vm::Field::B {
            code[middle].x = 0;
        }
    }
}

/// A machine whose `MAIN` runs `first` and then `second`, over and over.
fn machine(target: &Target, first: Subject, second: Option<Subject>) -> Machine {
    let (mut machine, data) = machine_with_data(target);
    let int = |register, x| Instruction::new(Opcode::LoadInt, &[register], x);
    let pointer = match first.0.0.meaning() {
        Meaning::Hook(_) => int(OBJECT, check_memory(&mut machine, target, data)),
        _ => int(POINTER, Func::from_u32(CALLEE).address() as i32),
    };
    let start = [
        int(COUNT, 0),
        int(BOUND, ITERATIONS),
        int(SMALL, 1),
        int(LARGE, 2),
        int(ADDRESS, data),
        pointer,
    ];
    let (mut main, mut callee) = (start.to_vec(), start.to_vec());
    let mut returned = 0;
    let (first, second) = match (first, second) {
        (_, Some(Subject(Form(Opcode::Return, field), _))) => {
            exercise_both(first, None, 0, data, &mut callee);
            returned = field.map_or(COUNT, |_| callee[start.len() + 1].registers[0]);
            (Form(Opcode::Call, None).into(), None)
        }
        (Subject(Form(Opcode::Return, field), _), None) => {
            callee.push(field.map_or(separator(), |_| int(COUNT, 0)));
            (Form(Opcode::Call, None).into(), None)
        }
        others => others,
    };
    callee.push(Instruction::new(Opcode::Return, &[returned], 0));
    (0..COPIES).for_each(|copy| exercise_both(first, second, copy, data, &mut main));
    let step = Instruction::new(Opcode::LoopLtI64, &[COUNT, BOUND], start.len() as i32);
    main.extend([
        separator(),
        Instruction { y: 1, ..step },
        Instruction::new(Opcode::Trap, &[], 0),
    ]);

    let direct = [Instruction::new(Opcode::TailCall, &[], CALLEE as i32)];
    let indirect = [pointer, Instruction::new(Opcode::TailCallIndirect, &[POINTER], 0)];
    for (func, code) in
        [(MAIN, &main[..]), (CALLEE, &callee), (RELAYS[0], &direct), (RELAYS[1], &indirect)]
    {
        machine.load(&chunk(func, code), 4).unwrap();
    }
    machine
}

/// Turns the checks on, and returns the taint of an object at `data`.
fn check_memory(machine: &mut Machine, target: &Target, data: i32) -> i32 {
    let text = format!("lir 1\nstatic @data: [u8; {DATA_SIZE}] = zero");
    let module = Module::parse(&text, FileId::default(), Some(target.clone())).unwrap();
    let hook = Hook::Allocated { align_log2: 0 };
    machine.set_checks(&module, Checks { memory: true, warnings: true, strict: false }).unwrap();
    machine.run_hook(&module, hook, [data as u64, 64, 0]).unwrap() as i32
}

/// Runs `MAIN` to its trap, with a ring for its events or without.
fn run(mut machine: Machine, has_ring: bool) -> TrapKind {
    let (mut producer, mut consumer) =
        levare_vm::ring(NonZeroU32::new(if has_ring { 4096 } else { 1 }).unwrap());
    let work = move || {
        machine.start(Func::from_u32(MAIN), &[], 0, 0);
        loop {
            match machine.run(&mut NullHost, has_ring.then_some(&mut producer), u64::MAX) {
                Ok(Status::Host(_)) => machine.finish_host_call(0),
                Ok(Status::Full) => while consumer.poll().is_some() {},
                Ok(status) => panic!("{status:?}"),
                Err(trap) => return trap.kind,
            }
        }
    };
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work).unwrap().join().unwrap()
}

#[test]
fn every_form_runs_on_a_small_stack() {
    for (target, has_ring) in targets().iter().zip([true, false]) {
        for form in forms() {
            assert_eq!(
                run(machine(target, form.into(), None), has_ring),
                TrapKind::Unreachable,
                "{form:?}"
            );
        }
    }
}

#[test]
fn every_rare_operation_runs_on_a_small_stack() {
    let [target, _] = targets();
    let subject = |rare| Subject(Form(Opcode::Rare, None), rare);
    for subject in (0..6 << 16).filter_map(Rare::decode).map(subject) {
        let kind = run(machine(&target, subject, Some(subject)), false);
        assert_eq!(kind, TrapKind::Unreachable, "{subject:?}");
    }
}

#[test]
fn every_superinstruction_runs_on_a_small_stack() {
    let all = forms().flat_map(|first| forms().map(move |second| (first, second)));
    let pairs: Vec<_> =
        all.filter(|&(first, second)| has_superinstruction(first, second)).collect();
    assert_eq!(pairs.is_empty(), !TAIL_CALLS);
    for target in targets() {
        for &(first, second) in &pairs {
            let kind = run(machine(&target, first.into(), Some(second.into())), false);
            assert_eq!(kind, TrapKind::Unreachable, "{first:?} {second:?}");
        }
    }
}
