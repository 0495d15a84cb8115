//! A caught trap, as bytes on the guest's heap.
//!
//! On the heap, a record is collected, copied between tasks and saved in snapshots like any other
//! data. The guest can also corrupt it, so every read is checked.
//!
//! ```text
//! | message length: u32 | trap length: u32 | message | the trap |
//! ```

use crate::{Trap, TrapKind};

/// Reads records from guest memory, through a function `read(address, len)`.
pub struct TrapRecord<R>(pub R);

const HEADER: u64 = 8;

impl TrapRecord<()> {
    /// The record of `trap`.
    pub fn encode(trap: &Trap) -> Vec<u8> {
        let message = match &trap.kind {
            TrapKind::Panic(message) | TrapKind::Thrown(message) => message.clone(),
            kind => kind.to_string(),
        };
        let trap = postcard::to_allocvec(trap).expect("a trap is plain data");
        let [message_len, trap_len] =
            [message.len(), trap.len()].map(|len| (len as u32).to_le_bytes());
        [&message_len[..], &trap_len, message.as_bytes(), &trap].concat()
    }
}

impl<'m, R: Fn(u64, u64) -> Result<&'m [u8], TrapKind>> TrapRecord<R> {
    /// The address and the length of the message of the record at `record`.
    pub fn message(&self, record: u64) -> Result<(u64, u64), TrapKind> {
        let len = self.length(record)?;
        Ok((record + HEADER, len))
    }

    /// The trap that [`Intrinsic::Raise`](crate::Intrinsic::Raise) raises. An `Err` is a trap that
    /// gets the current call stack.
    pub fn raised(&self, record: u64, message: u64, message_len: u64) -> Result<Trap, TrapKind> {
        let thrown =
            TrapKind::Thrown(String::from_utf8_lossy(self.0(message, message_len)?).into_owned());
        if record == 0 {
            return Err(thrown);
        }
        let (own_message, own_len) = self.message(record)?;
        let trap =
            postcard::from_bytes::<Trap>(self.0(own_message + own_len, self.length(record + 4)?)?);
        let trap = trap
            .ok()
            .filter(|trap| trap.kind.is_catchable())
            .ok_or(TrapKind::OutOfRangeAccess(record))?;
        Ok(if message_len == 0 { trap } else { Trap { kind: thrown, ..trap } })
    }

    fn length(&self, address: u64) -> Result<u64, TrapKind> {
        Ok(crate::Endian::Little.read(self.0(address, 4)?))
    }
}
