//! How control gets from one handler to the next.
//!
//! With `tail_calls`, which `build.rs` sets, a handler ends by calling the next cell's, and the state
//! stays in the six argument registers. Otherwise it parks the state and returns to a loop. Should
//! a call ever fail to become a jump, the stack still unwinds at the end of each slice of steps.

use super::cell::Cell;
use super::cpu::{Cpu, Diversion, Flow, Parked, stop};
use super::form::{Field, Form, forwardable};
use super::{Context, Stop, handlers};
use levare_bytecode::vocabulary::*;
use levare_bytecode::{Instruction, Meaning, Opcode, for_each_opcode};
use levare_ir::Endian;

/// Defines [`Handler`], [`entry`] and [`cold_entry`] with an ABI that has six argument registers.
macro_rules! with_abi {
    ($abi:literal) => {
        /// Takes the fields of a [`Cpu`], in order.
        pub(super) type Handler =
            unsafe extern $abi fn(*const Cell, *mut u64, *mut u8, u64, i64, &mut Context);

        with_abi!($abi entry);
        // Those that defer to one of these then keep it off their straight path.
        with_abi!($abi #[cold] cold_entry);
    };
    ($abi:literal $(#[$attribute:meta])? $name:ident) => {
        /// Runs `S` and goes on.
        ///
        /// # Safety
        /// The arguments keep the invariants of `dispatch`, and `S` is the code of the cell at `ip`.
        $(#[$attribute])?
        #[inline(never)]
        pub(super) unsafe extern $abi fn $name<S: Step>(
            ip: *const Cell,
            frame: *mut u64,
            memory: *mut u8,
            accumulator: u64,
            deadline: i64,
            context: &mut Context,
        ) {
            let (is_lean, endian, forwarded) = (false, Endian::Little, None);
            let mut cpu =
                Cpu { ip, frame, memory, accumulator, deadline, context, is_lean, endian, forwarded };
            match S::run(&mut cpu) {
                Ok(()) => {
                    cpu.ip = cpu.ip.wrapping_add(1);
                    go_on(cpu);
                }
                Err(Diversion::Jumped) => go_on(cpu),
                Err(Diversion::Defer(handler)) => hand_over(cpu, handler),
                Err(Diversion::Stopped(stop)) => {
                    *cpu.context.stop = Some(stop);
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
/// `context` keeps the invariants of `dispatch`, and `memory` has its extent and then the slack.
#[inline]
pub(super) unsafe fn run(context: &mut Context, memory: *mut u8) {
    while context.stop.is_none() {
        let Parked { ip, frame, accumulator, deadline } = context.parked;
        // SAFETY: the caller vouches for the first state, and handlers keep the invariants.
        unsafe { ((*ip).handler)(ip, frame, memory, accumulator, deadline, context) };
    }
}

#[inline(always)]
fn go_on(cpu: Cpu) {
    if crate::TAIL_CALLS {
        // SAFETY: the instruction that has just run kept the invariants.
        let handler = unsafe { (*cpu.ip).handler };
        hand_over(cpu, handler);
    } else {
        park(cpu);
    }
}

#[inline(always)]
fn hand_over(Cpu { ip, frame, memory, accumulator, deadline, context, .. }: Cpu, handler: Handler) {
    // SAFETY: handlers keep the invariants, and name only a handler that suits the cell at `ip`.
    unsafe { handler(ip, frame, memory, accumulator, deadline, context) }
}

#[inline(always)]
fn park(Cpu { ip, frame, accumulator, deadline, context, .. }: Cpu) {
    context.parked = Parked { ip, frame, accumulator, deadline };
}

/// The work of one handler.
pub(super) trait Step {
    fn run(cpu: &mut Cpu) -> Flow;
}

/// The whole of the opcode `NUMBER`, on a big-endian target or not.
struct Op<const NUMBER: u8, const BIG: bool>;

/// The [`Form`] with that number, less the code that says why it stops: for that it defers to the
/// whole opcode, which starts afresh.
pub(super) struct Lean<const FORM: usize, const BIG: bool>;

struct Halt;

impl Step for Halt {
    #[inline(always)]
    fn run(_: &mut Cpu) -> Flow {
        stop(Stop::Finished)
    }
}

pub(super) const HALT: Handler = entry::<Halt>;

struct Spent;

impl Step for Spent {
    #[inline(always)]
    fn run(_: &mut Cpu) -> Flow {
        stop(Stop::SliceSpent)
    }
}

/// Ends a slice of steps. It suits any cell.
pub(super) const SPENT: Handler = cold_entry::<Spent>;

/// Whether byte order matters to `opcode`. Targets share the handlers of all others.
pub(super) const fn is_ordered(opcode: Opcode) -> bool {
    use Meaning::{Load, LoadIndexed, Store, StoreIndexed};
    matches!(opcode.meaning(), Load(it) | LoadIndexed(it) | Store(it) | StoreIndexed(it) if it.size() > 1)
}

macro_rules! define_steps {
    ($($name:ident $mnemonic:literal $family:ident $(($($detail:expr),*))?;)*) => {
        $(impl<const BIG: bool> Step for Op<{ Opcode::$name as u8 }, BIG> {
            #[inline(always)]
            fn run(cpu: &mut Cpu) -> Flow {
                cpu.endian = if BIG { Endian::Big } else { Endian::Little };
                handlers::$family(cpu $($(, $detail)*)?)
            }
        })*

        $(define_steps!(@lean $name [None] [Some(Field::A)] [Some(Field::B)] [Some(Field::C)]);)*

        /// By byte order, then by opcode, then by the field that is forwarded.
        static SINGLES: [[[Handler; Form::PER_OPCODE]; Opcode::ALL.len()]; 2] =
            [[$(define_steps!(@forms $name false)),*], [$(define_steps!(@forms $name true)),*]];
    };
    (@lean $name:ident $([$field:expr])*) => {
        $(impl<const BIG: bool> Step for Lean<{ Form(Opcode::$name, $field).number() }, BIG> {
            // Not `always`, so that it is simplified once, before it is copied into many pairs.
            #[inline]
            fn run(cpu: &mut Cpu) -> Flow {
                lean::<Op<{ Opcode::$name as u8 }, BIG>>(cpu, Form(Opcode::$name, $field))
            }
        })*
    };
    (@forms $name:ident $big:literal) => {{
        const BIG: bool = $big && is_ordered(Opcode::$name);
        const WHOLE: Handler = entry::<Op<{ Opcode::$name as u8 }, BIG>>;
        [
            define_steps!(@form $name None),
            define_steps!(@form $name Some(Field::A)),
            define_steps!(@form $name Some(Field::B)),
            define_steps!(@form $name Some(Field::C)),
        ]
    }};
    (@form $name:ident $field:expr) => {{
        const FORM: Form = Form(Opcode::$name, $field);
        const { if FORM.is_lean() { entry::<Lean<{ FORM.number() }, BIG>> as Handler } else { WHOLE } }
    }};
}
for_each_opcode!(define_steps);

#[inline(always)]
fn lean<Whole: Step>(cpu: &mut Cpu, Form(opcode, field): Form) -> Flow {
    (cpu.is_lean, cpu.forwarded) = (true, field);
    match Whole::run(cpu) {
        // Any other stops before it has had an effect.
        Err(Diversion::Stopped(_)) if opcode != Opcode::Strike => {
            Err(Diversion::Defer(cold_entry::<Whole>))
        }
        flow => flow,
    }
}

/// The handler that runs `form` by itself.
#[inline(always)]
pub(super) fn single(form: Form, endian: Endian) -> Handler {
    SINGLES[usize::from(endian == Endian::Big)].as_flattened()[form.number()]
}

// The others take long to compile, and gain little where handlers return to a loop.
#[cfg(all(tail_calls, not(test)))]
pub(super) use super::pairs::handler as pair;

#[cfg(any(not(tail_calls), test))]
pub(super) fn pair(_: Form, _: Form, _: Endian) -> Option<Handler> {
    None
}

/// The handler that the operands of the instruction at `index` call for, if they do for any.
#[cfg(tail_calls)]
pub(super) fn special(code: &[Instruction], index: usize, endian: Endian) -> Option<Handler> {
    use levare_bytecode::{Rare, Service};
    match code[index].opcode.meaning() {
        Meaning::Rare => super::specialised::rare(Rare::decode(code[index].x)?),
        Meaning::CallService => super::specialised::service(Service::ALL[code[index].x as usize]),
        Meaning::Strike => super::melody::handler(&code[index..]),
        Meaning::StoreIndexed(_) => super::sweep::handler(code, index, endian),
        _ => None,
    }
}

#[cfg(not(tail_calls))]
pub(super) fn special(_: &[Instruction], _: usize, _: Endian) -> Option<Handler> {
    None
}

/// Every form that has a handler in this build.
pub fn forms() -> impl Iterator<Item = Form> {
    Opcode::ALL.iter().flat_map(|&opcode| {
        let fields = [None].into_iter().chain(forwardable(opcode).iter().copied().map(Some));
        fields.map(move |field| Form(opcode, field))
    })
}

/// Whether two forms have a handler together in this build.
pub fn is_paired(first: Form, second: Form) -> bool {
    pair(first, second, Endian::Little).is_some()
}
