//! Specialised handlers for the commoner operations of the `rare` opcode, and for cheap services.
//!
//! The general handlers decode their operation each time they run, which costs more than a simple
//! operation does. Each specialised handler adds to the build time, so only likely ones are listed.

use super::cpu::{Cpu, Flow};
use super::{handlers, hooks};
use super::threading::{self, Body, Handler};
use levare_bytecode::{Instruction, Opcode, Rare, Service};
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::{self, Scalar};
use levare_ir::{BinaryOp, CheckedOp, CompareOp, Intrinsic, UnaryOp};

/// The handler of `instruction`, if its operation or service has its own.
pub(super) fn handler(instruction: Instruction) -> Option<Handler> {
    match instruction.opcode {
        Opcode::Rare => rare(Rare::decode(instruction.x)?),
        Opcode::WarnOverflow => overflow_hook(Hook::decode(instruction.x)?),
        Opcode::CallService => service(Service::ALL[instruction.x as usize]),
        _ => None,
    }
}

/// Defines a [`Body`] for a family of [`Rare`], with its operation and scalar given by their indices.
macro_rules! family {
    ($family:ident($ops:ident) = $run:path) => {
        struct $family<const OP: usize, const SCALAR: usize>;

        impl<const OP: usize, const SCALAR: usize> Body for $family<OP, SCALAR> {
            #[inline(always)]
            fn run(cpu: &mut Cpu) -> Flow {
                $run(cpu, const { $ops::ALL[OP] }, const { Scalar::ALL[SCALAR] })
            }
        }
    };
}

family!(Unary(UnaryOp) = handlers::Unary);
family!(Binary(BinaryOp) = handlers::Binary);
family!(Checked(CheckedOp) = handlers::Checked);
family!(Overflows(CheckedOp) = overflows);
family!(Overflow(CheckedOp) = hooks::warn_on_overflow);
family!(Compare(CompareOp) = handlers::Compare);
family!(Convert(Scalar) = handlers::Convert);

#[inline(always)]
fn overflows(cpu: &mut Cpu, op: CheckedOp, scalar: Scalar) -> Flow {
    cpu.set_a(scalar::overflows(op, scalar, cpu.b(), cpu.c()).into())
}

/// Returns the handler of `$value`, a `$kind`, if a line has it. Each line stands for each of its
/// operations on each of its scalars.
macro_rules! choose {
    ($value:ident: $kind:ident; $($family:ident($ops:ident: $($op:ident)*) $scalars:tt;)*) => {
        $($(choose!(@op $value $kind $family $ops $op $scalars);)*)*
    };
    (@op $value:ident $kind:ident $family:ident $ops:ident $op:ident [$($scalar:ident)*]) => {$(
        if let $kind::$family($ops::$op, Scalar::$scalar) = $value {
            type Chosen = $family<{ $ops::$op as usize }, { Scalar::$scalar as usize }>;
            return Some(const { threading::handler::<Chosen>() });
        }
    )*};
}

/// The handler for this check of overflow, if it has its own.
fn overflow_hook(hook: Hook) -> Option<Handler> {
    choose! {
        hook: Hook;
        Overflow(CheckedOp: Add Sub Mul) [I32 I64 U8 U16 U32 U64];
        Overflow(CheckedOp: Shl Shr) [U32 U64];
    }
    None
}

/// The handler for this operation, if it has its own.
fn rare(rare: Rare) -> Option<Handler> {
    choose! {
        rare: Rare;
        Unary(UnaryOp: Neg Abs) [I32 I64 F32];
        Unary(UnaryOp: SwapBytes) [U16 U32 U64];
        Binary(BinaryOp: Add Sub Mul Shl Shr) [I8 I16 U8 U16];
        Binary(BinaryOp: RotateLeft) [U8 U16];
        Binary(BinaryOp: RotateRight) [U32 U64];
        Binary(BinaryOp: Min Max) [F32 F64];
        Checked(CheckedOp: Add Sub Mul) [U8 U16 U32];
        Checked(CheckedOp: Shl Shr) [I32 I64 U32 U64];
        Overflows(CheckedOp: Add Sub Mul) [I32 I64 U8 U32 U64];
        Compare(CompareOp: Lt Le) [F32];
        Convert(Scalar: U64) [F32 F64];
        Convert(Scalar: F32 F64) [I16 I32 U8 U32 U64];
    }
    (rare == Rare::MulHigh).then(|| threading::handler::<MulHigh>())
}

struct MulHigh;

impl Body for MulHigh {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        cpu.set_a(scalar::mul_high(cpu.b(), cpu.c()))
    }
}

/// The service that is the intrinsic at this index.
struct Serve<const INTRINSIC: usize>;

impl<const INTRINSIC: usize> Body for Serve<INTRINSIC> {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        handlers::serve(cpu, const { Service::Intrinsic(Intrinsic::ALL[INTRINSIC]) })
    }
}

/// The handler for a call of this service, if it has its own.
fn service(service: Service) -> Option<Handler> {
    use Intrinsic::{CurrentTask, Now, Wake};
    match service {
        Service::Intrinsic(Now) => Some(threading::handler::<Serve<{ Now as usize }>>()),
        Service::Intrinsic(CurrentTask) => {
            Some(threading::handler::<Serve<{ CurrentTask as usize }>>())
        }
        Service::Intrinsic(Wake) => Some(threading::handler::<Serve<{ Wake as usize }>>()),
        _ => None,
    }
}
