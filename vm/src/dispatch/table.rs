//! The table of handlers for single instructions, built from the opcode table.

use super::cpu::{Cpu, Exit, Flow};
use super::form::{Form, depends_on_endian, forwardable, has_slow_path};
use super::threading::{Body, Handler, cold_handler, handler};
use levare_bytecode::vocabulary::*;
use levare_bytecode::{Opcode, for_each_opcode};
use levare_ir::Endian;
use std::marker::PhantomData;

/// An opcode as a type, so that a handler can be generic over it.
pub(super) trait Op {
    const OPCODE: Opcode;
    fn run(cpu: &mut Cpu) -> Flow;
}

macro_rules! define_ops {
    ($($name:ident $mnemonic:literal $family:ident $(($($detail:expr),*))?;)*) => {
        /// An [`Op`] for each opcode.
        pub(super) mod ops {
            $(pub(in crate::dispatch) struct $name {})*
        }

        $(impl Op for ops::$name {
            const OPCODE: Opcode = Opcode::$name;

            #[inline(always)]
            fn run(cpu: &mut Cpu) -> Flow {
                super::handlers::$family(cpu $($(, $detail)*)?)
            }
        })*

        static HANDLERS: [Row; Opcode::ALL.len()] = [$(row::<ops::$name>()),*];
    };
}
for_each_opcode!(define_ops);

/// The complete handler of `O`, with all operands from the frame. `BIG` is the target's byte order.
pub(super) struct General<O, const BIG: bool>(PhantomData<O>);

impl<O: Op, const BIG: bool> Body for General<O, BIG> {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        cpu.is_big_endian = BIG;
        if crate::TAIL_CALLS {
            (cpu.is_fast_path, cpu.forwarded) = (false, None);
        }
        O::run(cpu)
    }
}

/// The fast path of `O`, in the [`Form`] with that [`Form::variant`].
///
/// If `O` [has a slow path](has_slow_path), the code for its rare cases is left out. In those the
/// handler defers to [`General`], which runs the instruction again from the start.
pub(super) struct FastPath<O, const VARIANT: usize, const BIG: bool>(PhantomData<O>);

impl<O: Op, const VARIANT: usize, const BIG: bool> Body for FastPath<O, VARIANT, BIG> {
    // Not `always`, so that LLVM simplifies it once, before copying it into superinstructions.
    #[inline]
    fn run(cpu: &mut Cpu) -> Flow {
        cpu.is_big_endian = BIG;
        cpu.is_fast_path = const { has_slow_path(O::OPCODE) };
        cpu.forwarded = const { Form::FORWARDED[VARIANT] };
        match O::run(cpu) {
            Err(Exit::Stopped) if const { has_slow_path(O::OPCODE) } => {
                cpu.defer(const { slow_path::<O, BIG>() })
            }
            flow => flow,
        }
    }
}

/// The handler that the fast path of `O` defers to. Naming one only where it is needed keeps the
/// others from being compiled.
const fn slow_path<O: Op, const BIG: bool>() -> Handler {
    if has_slow_path(O::OPCODE) {
        cold_handler::<General<O, BIG>>()
    } else {
        super::threading::HALT
    }
}

/// An opcode's handlers, by byte order and then by [`Form::variant`].
type Row = [[Handler; Form::FORWARDED.len()]; 2];

// These run at compile time, so only the handlers that end up in the table are instantiated.
const fn row<O: Op>() -> Row {
    let little = variants::<O, false>();
    [little, if depends_on_endian(O::OPCODE) { variants::<O, true>() } else { little }]
}

const fn variants<O: Op, const BIG: bool>() -> [Handler; Form::FORWARDED.len()] {
    if !Form(O::OPCODE, None).has_fast_path() {
        return [handler::<General<O, BIG>>(); _];
    }
    [variant::<O, 0, BIG>(), variant::<O, 1, BIG>(), variant::<O, 2, BIG>(), variant::<O, 3, BIG>()]
}

const fn variant<O: Op, const VARIANT: usize, const BIG: bool>() -> Handler {
    if Form(O::OPCODE, Form::FORWARDED[VARIANT]).has_fast_path() {
        handler::<FastPath<O, VARIANT, BIG>>()
    } else {
        handler::<FastPath<O, 0, BIG>>()
    }
}

/// The handler that runs `form` by itself.
#[inline(always)]
pub(super) const fn single(form: Form, endian: Endian) -> Handler {
    HANDLERS[form.0 as usize][matches!(endian, Endian::Big) as usize][form.variant()]
}

/// Every form that has a handler in this build.
pub fn forms() -> impl Iterator<Item = Form> {
    Opcode::ALL.iter().flat_map(|&opcode| {
        let fields = [None].into_iter().chain(forwardable(opcode).iter().copied().map(Some));
        fields.map(move |field| Form(opcode, field))
    })
}
