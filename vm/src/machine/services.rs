//! The instructions that the driver runs: services, and filling memory.

use super::driver::Handled;
use super::{Machine, tasks};
use crate::dispatch::CallStackId;
use levare_bytecode::{Service, SignatureId};
use levare_ir::runtime::{Raised, Status, Task, TrapRecord};
use levare_ir::{Host, Intrinsic, TrapKind, scalar};
use std::cell::Cell;

/// The registers of a service, which hold its arguments and then its results.
type Words = [u64; 4];

impl Machine {
    /// Runs `service` on the registers from `window` on. A status means that it must be run again
    /// later.
    pub(super) fn serve(
        &mut self,
        stack: CallStackId,
        service: Service,
        window: usize,
        host: &mut dyn Host,
    ) -> Handled {
        let (mut words, arity) = (Words::default(), service.arity() as usize);
        words[..arity]
            .copy_from_slice(&self.processor.call_stack(stack).frame()[window..][..arity]);
        let [address, len, ..] = words;
        match service {
            Service::Print(stream) => {
                host.print(stream, self.read_charged(address, len)?)
                    .continue_value()
                    .ok_or(TrapKind::Cancelled)?;
            }
            Service::Panic => {
                return Err(TrapKind::Panic(
                    String::from_utf8_lossy(self.read_charged(address, len)?).into_owned(),
                )
                .into());
            }
            Service::Repeat => {
                let [to, from, size, count] = words;
                let pattern = self.read_charged(from, size)?.to_vec();
                self.repeat(to, &pattern, count)?;
            }
            Service::FormatFloat(style, float) => {
                let text = scalar::format_float(style, float, words[2], words[3] as i32);
                self.write(address, &text.as_bytes()[..len.min(text.len() as u64) as usize])?;
                words[0] = text.len() as u64;
                self.steps += words[0];
            }
            Service::ParseFloat(float) => {
                let parsed = scalar::parse_float(float, self.read_charged(address, len)?);
                (words[0], words[1]) = (parsed.unwrap_or(0), parsed.is_some().into());
            }
            Service::Wide(op, wide) => {
                [words[0], words[1]] = op.apply(wide, words).map_err(TrapKind::from)?;
            }
            Service::Intrinsic(intrinsic) => {
                if let Some(status) = self.intrinsic(intrinsic, &mut words)? {
                    return Ok(Some(status));
                }
            }
        }
        self.processor.call_stack_mut(stack).frame_mut()[window..][..2]
            .copy_from_slice(&words[..2]);
        Ok(None)
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn intrinsic(&mut self, intrinsic: Intrinsic, words: &mut Words) -> Handled {
        let [first, second, third, _] = *words;
        let scheduler = &mut self.evaluation.tasks;
        let records = TrapRecord(|address, len| self.memory.bytes.get(address, len));
        match intrinsic {
            Intrinsic::Spawn => {
                let func = self.find_callee(first, SignatureId::from_bits(third as u32))?;
                let Some(chunk) = self.processor.image().chunk(func) else {
                    return Ok(Some(Status::Needs(func)));
                };
                let (task, stack) = self.spawn(func, chunk.registers.max(2))?;
                self.processor.call_stack_mut(stack).frame_mut()[..2]
                    .copy_from_slice(&[second, third >> 32]);
                words[0] = task.as_u32().into();
            }
            Intrinsic::Wake => scheduler.wake(Task::from_bits(first as u32)),
            Intrinsic::NextWake => words[0] = scheduler.next_wake(),
            Intrinsic::EndTasks => {
                scheduler.end_others(|stack| {
                    tasks::release(&mut self.processor, &mut self.memory, stack)
                });
                self.steps += self.processor.call_stack_count() as u64;
            }
            Intrinsic::Caught => {
                words[0] = 0;
                if let Some(record) =
                    self.evaluation.caught.take().map(|trap| TrapRecord::encode(&trap))
                {
                    words[0] = self.allocate_charged(record.len() as u64, 1, None)?;
                    self.bytes_mut(words[0], record.len() as u64)?.copy_from_slice(&record);
                }
            }
            Intrinsic::TrapMessage => (words[0], words[1]) = records.message(first)?,
            Intrinsic::Raise => {
                let read = Cell::new(0);
                let counting = TrapRecord(|address, len| {
                    records.0(address, len).inspect(|_| read.update(|sum| sum + len))
                });
                let trap = counting.raised(first, second, third);
                self.charge_bytes(read.get());
                return Err(Raised::Again(trap?.into()));
            }
            Intrinsic::Allocate => {
                words[0] = self.allocate_charged(
                    first,
                    second.checked_next_power_of_two().unwrap_or(1 << 63),
                    None,
                )?;
                self.memory.manual.insert(words[0]);
            }
            Intrinsic::Free if first == 0 => {}
            Intrinsic::Free if self.memory.manual.remove(&first) => {
                self.memory.sanitizer.note_free(first);
                self.memory.retire(first);
            }
            Intrinsic::Free => return Err(TrapKind::InvalidFree.into()),
            Intrinsic::Suspend | Intrinsic::Note | Intrinsic::Try => {
                unreachable!("it is an opcode, and no service")
            }
            Intrinsic::Now | Intrinsic::CurrentTask => unreachable!("dispatch answers it"),
            _ => unreachable!("the lint above sees that each has its arm"),
        }
        Ok(None)
    }

    /// Stores `count` copies of the low `size` bytes of `word`.
    pub(super) fn fill(
        &mut self,
        to: u64,
        word: u64,
        size: usize,
        count: u64,
    ) -> Result<(), TrapKind> {
        let mut pattern = [0; 8];
        self.memory.bytes.endian.write(&mut pattern[..size], word);
        self.repeat(to, &pattern[..size], count)
    }

    fn repeat(&mut self, to: u64, pattern: &[u8], count: u64) -> Result<(), TrapKind> {
        let len = count.saturating_mul(pattern.len() as u64);
        self.read_charged(to, len)?;
        let bytes = self.memory.bytes.get_mut(to, len)?;
        match pattern {
            [first, rest @ ..] if rest.iter().all(|byte| byte == first) => bytes.fill(*first),
            _ if bytes.is_empty() => {}
            _ => {
                bytes[..pattern.len()].copy_from_slice(pattern);
                let mut done = pattern.len();
                while done < bytes.len() {
                    let more = done.min(bytes.len() - done);
                    bytes.copy_within(..more, done);
                    done += more;
                }
            }
        }
        Ok(())
    }

    /// The `len` bytes at `address`, with steps charged for them. The range is checked first, so
    /// that a huge bad one traps as a bad access rather than exhausting the steps.
    fn read_charged(&mut self, address: u64, len: u64) -> Result<&[u8], TrapKind> {
        self.read(address, len)?;
        self.charge_bytes(len);
        self.read(address, len)
    }
}
