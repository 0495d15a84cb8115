//! The helpers through which native code runs an instruction by the interpreter's handler.

use crate::dispatch::Context;
use crate::dispatch::cpu::{self, Cpu, Exit};
use crate::dispatch::hooks::SlowPath;
use crate::dispatch::table::{Op, ops};
use crate::dispatch::threading::Body;
use crate::native::{Helper, State};
use levare_bytecode::{Meaning, Opcode};
use std::ptr;

/// The helper of an opcode. None of these branches, and none depends on the byte order.
pub(super) fn helper(opcode: Opcode) -> Option<Helper> {
    macro_rules! choose {
        ($($name:ident)*) => {
            match opcode {
                $(Opcode::$name => Some(run::<ops::$name>),)*
                _ => None,
            }
        };
    }
    choose! {
        Rare MulAddF32 MulAddF64
        CopyBytes Fill BytesEqual Alloc
        CallService CallHost Suspend Rest Note Notes Signal
        WarnOverflow CheckTaint CheckTaints CombineTaints DeriveTaint CheckAccess
        GetShadow PutShadow ReadShadow WriteShadow HookValue HookEffect
    }
}

/// The C ABI makes a panic abort, since native frames cannot be unwound.
///
/// # Safety
/// The arguments describe the running function, and `cell` is one of its instructions `O`.
unsafe extern "C" fn run<O: Op>(
    state: *mut State,
    frame: *mut u64,
    returns_top: usize,
    cell: usize,
) -> bool {
    // SAFETY: `entry` has lent its context to the native code that calls this.
    let (context, memory) = unsafe { (&mut *(*state).context.cast::<Context>(), (*state).memory) };
    context.returns_top = context.returns_top.with_addr(returns_top);
    // Native code counts the steps, so the handler's own deadline is ignored.
    let start = cpu::State::new(ptr::with_exposed_provenance(cell), frame, 0);
    let mut cpu = Cpu::new(start, memory, context);
    let flow = match (O::run(&mut cpu), const { O::OPCODE.meaning() }) {
        (Err(Exit::Deferred), Meaning::Hook(family)) if family.has_result() => {
            SlowPath::<true>::run(&mut cpu)
        }
        (Err(Exit::Deferred), Meaning::Hook(_)) => SlowPath::<false>::run(&mut cpu),
        (flow, _) => flow,
    };
    // SAFETY: as above. The handler may have made the sanitizer move its tables.
    unsafe { (*state).tables = cpu.context.sanitizer.tables() };
    !matches!(flow, Err(Exit::Stopped))
}
