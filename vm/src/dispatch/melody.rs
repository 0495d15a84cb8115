//! Plays a run of notes inside a single handler.
//!
//! Only notes that need nothing of the driver are played here. The first that might is left to the
//! ordinary handler.

use super::cpu::{Cpu, Diversion, Flow};
use super::form::Form;
use super::threading::{Handler, Step, entry, single};
use levare_bytecode::{Instruction, Opcode, PackedNote};
use levare_ir::Endian;

/// A shorter run does not repay setting up.
const MIN_NOTES: usize = 8;

struct Melody;

impl Step for Melody {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        let (mut ip, mut clock) = (cpu.ip, cpu.context.clock);
        if let Some(ring) = cpu.context.ring.as_mut().filter(|_| cpu.context.notes_played == 0) {
            // SAFETY: invariant 1.
            let own = unsafe { (*ip).handler };
            ring.push_notes(|| {
                // SAFETY: this moves on only from a cell with this handler, which another follows.
                let cell = unsafe { &*ip };
                let (now, then) = (clock.now, clock.now.saturating_add(cell.y.max(0) as u64));
                if !std::ptr::fn_addr_eq(cell.handler, own) || then >= clock.alone_until {
                    return None;
                }
                (ip, clock.now) = (ip.wrapping_add(1), then);
                Some(PackedNote(cell.x as i32).at(now))
            });
        }
        (cpu.ip, cpu.context.clock) = (ip, clock);
        Err(Diversion::Defer(single(Form(Opcode::Strike, None), Endian::Little)))
    }
}

/// The handler for the first of `code`, if that starts a long enough run.
pub(super) fn handler(code: &[Instruction]) -> Option<Handler> {
    let is_run = code.get(..MIN_NOTES)?.iter().all(|it| it.opcode == Opcode::Strike);
    is_run.then_some(entry::<Melody>)
}
