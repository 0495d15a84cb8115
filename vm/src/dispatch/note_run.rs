//! Plays a run of consecutive `strike` instructions inside a single handler.
//!
//! The run ends at the first note that might need the driver, because the ring may be full or another
//! task is due. The ordinary handler plays that note.

use super::cpu::{Cpu, Flow};
use super::form::Form;
use super::table::single;
use super::threading::{self, Body, Handler};
use levare_bytecode::{Instruction, Opcode, PackedNote};
use levare_ir::Endian;

/// A shorter run does not repay the setup.
const MIN_NOTES: usize = 8;

struct NoteRun;

impl Body for NoteRun {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        let (mut ip, mut clock, own) = (cpu.ip, cpu.context.clock, cpu.cell().handler);
        if let Some(ring) = cpu.context.ring.as_mut().filter(|_| cpu.context.notes_played == 0) {
            ring.push_notes(|| {
                // SAFETY: `ip` advances only past cells with this handler, and none of them is last.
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
        cpu.defer(single(Form(Opcode::Strike, None), Endian::Little))
    }
}

/// The handler for the first instruction of `code`, if that starts a long enough run.
pub(super) fn handler(code: &[Instruction]) -> Option<Handler> {
    let is_run = code.get(..MIN_NOTES)?.iter().all(|it| it.opcode == Opcode::Strike);
    is_run.then_some(threading::handler::<NoteRun>())
}
