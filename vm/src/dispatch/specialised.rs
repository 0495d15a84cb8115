//! A handler of its own for each cheap operation behind the prefix, and for each cheap service.
//!
//! Opcodes are scarce but handlers are not, so arithmetic on every width takes one plain dispatch.
//! What is left to the prefix's own handler, such as `sin`, costs far more than decoding it.

use super::cpu::{Cpu, Flow};
use super::handlers;
use super::threading::{Handler, Step, entry};
use levare_bytecode::{Rare, Service};
use levare_ir::scalar::{self, Scalar};
use levare_ir::{BinaryOp, CheckedOp, CompareOp, Intrinsic, UnaryOp};

/// Defines a family's step for the operation and the scalar at two indices, and their table.
macro_rules! family {
    ($table:ident: $step:ident($ops:ident) = $run:expr, [$($op:literal)*]) => {
        struct $step<const OP: usize, const SCALAR: usize>;

        impl<const OP: usize, const SCALAR: usize> Step for $step<OP, SCALAR> {
            #[inline(always)]
            fn run(cpu: &mut Cpu) -> Flow {
                $run(cpu, const { $ops::ALL[OP] }, const { Scalar::ALL[SCALAR] })
            }
        }

        static $table: &[[Handler; Scalar::ALL.len()]] = &[$(family!(@row $step $op [0 1 2 3 4 5 6 7 8 9])),*];
    };
    (@row $step:ident $op:literal [$($scalar:literal)*]) => { [$(entry::<$step<$op, $scalar>>),*] };
}

// Of the first two, only the operations that integers have.
family!(UNARY: Unary(UnaryOp) = handlers::Unary, [0 1 2 3 4 5 6 7]);
family!(BINARY: Binary(BinaryOp) = handlers::Binary, [0 1 2 3 4 5 6 7 8 9 10 11 12 13]);
family!(CHECKED: Checked(CheckedOp) = handlers::Checked, [0 1 2 3 4]);
family!(OVERFLOWS: Overflows(CheckedOp) = overflows, [0 1 2 3 4]);
family!(COMPARE: Compare(CompareOp) = handlers::Compare, [0 1 2 3]);
family!(CONVERT: Convert(Scalar) = handlers::Convert, [0 1 2 3 4 5 6 7 8 9]);

#[inline(always)]
fn overflows(cpu: &mut Cpu, op: CheckedOp, scalar: Scalar) -> Flow {
    cpu.set_a(scalar::overflows(op, scalar, cpu.b(), cpu.c()).into())
}

/// The handler for the prefix with this operation, if it has its own.
pub(super) fn rare(rare: Rare) -> Option<Handler> {
    let (table, op, scalar) = match rare {
        Rare::Unary(op, scalar) => (UNARY, op as usize, scalar),
        // It is a call to a library.
        Rare::Binary(BinaryOp::Rem, scalar) if scalar.is_float() => return None,
        Rare::Binary(op, scalar) => (BINARY, op as usize, scalar),
        Rare::Checked(op, scalar) => (CHECKED, op as usize, scalar),
        Rare::Overflows(op, scalar) => (OVERFLOWS, op as usize, scalar),
        Rare::Compare(op, scalar) => (COMPARE, op as usize, scalar),
        Rare::Convert(from, to) => (CONVERT, from as usize, to),
    };
    table.get(op).map(|row| row[scalar as usize])
}

/// The service that is the intrinsic at this index.
struct Serve<const INTRINSIC: usize>;

impl<const INTRINSIC: usize> Step for Serve<INTRINSIC> {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        handlers::serve(cpu, const { Service::Intrinsic(Intrinsic::ALL[INTRINSIC]) })
    }
}

/// The handler for a call of this service, if it has its own.
pub(super) fn service(service: Service) -> Option<Handler> {
    use Intrinsic::{CurrentTask, Now, Wake};
    match service {
        Service::Intrinsic(Now) => Some(entry::<Serve<{ Now as usize }>>),
        Service::Intrinsic(CurrentTask) => Some(entry::<Serve<{ CurrentTask as usize }>>),
        Service::Intrinsic(Wake) => Some(entry::<Serve<{ Wake as usize }>>),
        _ => None,
    }
}
