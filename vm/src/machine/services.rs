//! The instructions that the driver runs: services, and filling memory.

use super::Machine;
use levare_bytecode::Service;
use levare_ir::{Host, TrapKind, scalar};
use std::ops::ControlFlow;

impl Machine {
    /// Runs `service` on the registers from `window` on.
    pub(super) fn serve(
        &mut self,
        service: Service,
        window: usize,
        host: &mut dyn Host,
    ) -> Result<(), TrapKind> {
        let mut words = [0; 4];
        let registers = window..window + service.arity() as usize;
        words[..registers.len()].copy_from_slice(&self.processor.frame()[registers.clone()]);
        let [address, len, ..] = words;
        match service {
            Service::Print(stream) => {
                unless_cancelled(host.print(stream, self.read_charged(address, len)?))?
            }
            Service::Panic => {
                return Err(TrapKind::Panic(
                    String::from_utf8_lossy(self.read(address, len)?).into_owned(),
                ));
            }
            Service::Repeat => {
                let [to, from, size, count] = words;
                let pattern = self.read(from, size)?.to_vec();
                self.repeat(to, &pattern, count)?;
            }
            Service::FormatFloat(style, float) => {
                let text = scalar::format_float(style, float, words[2], words[3] as i32);
                self.charge(text.len() as u64)?;
                self.write(address, &text.as_bytes()[..len.min(text.len() as u64) as usize])?;
                words[0] = text.len() as u64;
            }
            Service::ParseFloat(float) => {
                let parsed = scalar::parse_float(float, self.read_charged(address, len)?);
                (words[0], words[1]) = (parsed.unwrap_or(0), parsed.is_some().into());
            }
        }
        let arity = registers.len();
        self.processor.frame()[registers].copy_from_slice(&words[..arity]);
        Ok(())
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

    /// The `len` bytes at `address`, paid for. A bad range is reported as that, however long it is.
    fn read_charged(&mut self, address: u64, len: u64) -> Result<&[u8], TrapKind> {
        self.read(address, len)?;
        self.charge_bytes(len)?;
        self.read(address, len)
    }
}

pub(super) fn unless_cancelled(answer: ControlFlow<()>) -> Result<(), TrapKind> {
    if answer.is_break() { Err(TrapKind::Cancelled) } else { Ok(()) }
}
