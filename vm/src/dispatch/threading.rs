//! How control gets from one handler to the next.
//!
//! With `tail_calls`, which `build.rs` sets, a handler ends by calling the next cell's, and the state
//! stays in the six argument registers. Otherwise it parks the state and returns to a loop. Should
//! a call ever fail to become a jump, the stack still unwinds at the end of each slice of steps.

use super::cell::Cell;
use super::cpu::{Cpu, Diversion, Flow, Parked, stop};
use super::{Context, Stop, handlers};
use crate::memory::Access;
use levare_bytecode::vocabulary::*;
use levare_bytecode::{Instruction, Meaning, Opcode, for_each_opcode};
use levare_ir::Endian;

/// Defines [`Handler`] and [`entry`] with an ABI that has six argument registers.
macro_rules! with_abi {
    ($abi:literal) => {
        /// Takes the fields of a [`Cpu`], in order.
        pub(super) type Handler =
            unsafe extern $abi fn(*const Cell, *mut u64, *mut u8, usize, usize, &mut Context);

        /// Runs `S` and goes on.
        ///
        /// # Safety
        /// The arguments keep the invariants of `dispatch`, and `S` is the code of the cell at `ip`.
        pub(super) unsafe extern $abi fn entry<S: Step>(
            ip: *const Cell,
            frame: *mut u64,
            memory: *mut u8,
            extent: usize,
            deadline: usize,
            context: &mut Context,
        ) {
            let mut cpu = Cpu { ip, frame, memory, extent, deadline, context, endian: Endian::Little };
            match S::run(&mut cpu) {
                Ok(()) => {
                    cpu.ip = cpu.ip.wrapping_add(1);
                    go_on(cpu);
                }
                Err(Diversion::Jumped) => go_on(cpu),
                Err(Diversion::Stopped(stop)) => {
                    cpu.context.stop = Some(stop);
                    park(cpu);
                }
            }
        }
    };
}

// Windows' own convention has only four.
#[cfg(all(target_arch = "x86_64", windows))]
with_abi!("sysv64-unwind");
#[cfg(not(all(target_arch = "x86_64", windows)))]
with_abi!("Rust");

/// Runs from the parked state until a handler stops.
///
/// # Safety
/// `context` keeps the invariants of `dispatch`, and `memory` ends with its slack.
pub(super) unsafe fn run(context: &mut Context, memory: &mut [u8]) -> Stop {
    let (extent, memory) = (memory.len() - Access::SLACK, memory.as_mut_ptr());
    loop {
        let Parked { ip, frame, deadline } = context.parked;
        // SAFETY: the caller vouches for the first state, and handlers keep the invariants.
        unsafe { ((*ip).handler)(ip, frame, memory, extent, deadline, context) };
        if let Some(stop) = context.stop {
            return stop;
        }
    }
}

#[inline(always)]
fn go_on(cpu: Cpu) {
    if crate::TAIL_CALLS {
        // SAFETY: the instruction that has just run kept the invariants.
        unsafe {
            ((*cpu.ip).handler)(
                cpu.ip,
                cpu.frame,
                cpu.memory,
                cpu.extent,
                cpu.deadline,
                cpu.context,
            )
        }
    } else {
        park(cpu);
    }
}

#[inline(always)]
fn park(cpu: Cpu) {
    cpu.context.parked = Parked { ip: cpu.ip, frame: cpu.frame, deadline: cpu.deadline };
}

/// The work of one handler.
pub(super) trait Step {
    fn run(cpu: &mut Cpu) -> Flow;
}

/// The instruction with opcode `NUMBER`, on a big-endian target or not.
pub(super) struct Op<const NUMBER: u8, const BIG: bool>;

struct Halt;

impl Step for Halt {
    #[inline(always)]
    fn run(_: &mut Cpu) -> Flow {
        stop(Stop::Finished)
    }
}

pub(super) const HALT: Handler = entry::<Halt>;

/// Whether byte order matters to `opcode`. Targets share the handlers of all others.
pub(super) const fn is_ordered(opcode: Opcode) -> bool {
    use Meaning::{Load, LoadIndexed, Store, StoreIndexed};
    matches!(opcode.meaning(), Load(it) | LoadIndexed(it) | Store(it) | StoreIndexed(it) if it.size() > 1)
}

macro_rules! op {
    ($name:ident, $big:literal) => { Op<{ Opcode::$name as u8 }, { $big && is_ordered(Opcode::$name) }> };
}
#[cfg(tail_calls)]
pub(super) use op;

macro_rules! define_steps {
    ($($name:ident $mnemonic:literal $family:ident $(($($detail:expr),*))?;)*) => {
        $(impl<const BIG: bool> Step for Op<{ Opcode::$name as u8 }, BIG> {
            #[inline(always)]
            fn run(cpu: &mut Cpu) -> Flow {
                cpu.endian = if BIG { Endian::Big } else { Endian::Little };
                handlers::$family(cpu $($(, $detail)*)?)
            }
        })*

        /// By byte order, then by opcode.
        static SINGLES: [[Handler; Opcode::ALL.len()]; 2] =
            [[$(entry::<op!($name, false)>),*], [$(entry::<op!($name, true)>),*]];
    };
}
for_each_opcode!(define_steps);

/// The handler for the first of `code`.
pub(super) fn handler(code: &[Instruction], endian: Endian) -> Handler {
    // These take long to compile, and gain little where handlers return to a loop.
    #[cfg(tail_calls)]
    if let Some(handler) = match *code {
        [Instruction { opcode: Opcode::Rare, x, .. }, ..] => {
            levare_bytecode::Rare::decode(x).and_then(super::specialised::handler)
        }
        [first, second, ..] => super::pairs::handler(first.opcode, second.opcode, endian),
        _ => None,
    } {
        return handler;
    }
    SINGLES[usize::from(endian == Endian::Big)][code[0].opcode as usize]
}
