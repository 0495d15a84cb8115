//! The state that stays in the host's registers, and everything that handlers may do with it.
//!
//! The methods are safe to call from the handler of an opcode that has the fields they name, which
//! is why they are private to `dispatch`. They all inline, so a [`Cpu`] never exists in memory.
//!
//! # Counting steps
//! No instruction counts itself. The *deadline* is the address that the instruction pointer would
//! have, when the slice's steps are spent, if control ran straight on. A jump moves it as far as it
//! moves the instruction pointer, and then compares the two.

use super::cell::Cell;
use super::form::Field;
use super::image::{Addresses, Entry};
use super::threading::{self, Handler};
use super::{Context, Stop};
use crate::memory::Access;
use levare_ir::scalar::Scalar;
use levare_ir::{Endian, Func, Limits};
use std::hint::cold_path;

const CELL: i64 = size_of::<Cell>() as i64;

pub(super) struct Cpu<'a, 'c> {
    pub(super) ip: *const Cell,
    pub(super) frame: *mut u64,
    /// The byte at the first address.
    pub(super) memory: *mut u8,
    /// See [`form`](super::form).
    pub(super) accumulator: u64,
    pub(super) deadline: i64,
    pub(super) context: &'a mut Context<'c>,
    // The rest are constants in each handler.
    /// Whether the handler defers to another in place of any stop.
    pub(super) is_lean: bool,
    pub(super) endian: Endian,
    /// The field whose register the accumulator mirrors, until the instruction writes its result.
    pub(super) forwarded: Option<Field>,
}

/// The part of a [`Cpu`] that changes, while no handler runs.
#[derive(Clone, Copy)]
pub(super) struct Parked {
    pub(super) ip: *const Cell,
    pub(super) frame: *mut u64,
    pub(super) accumulator: u64,
    pub(super) deadline: i64,
}

impl Parked {
    #[inline]
    pub(super) fn new(ip: *const Cell, frame: *mut u64, accumulator: u64, steps: u32) -> Self {
        Self { ip, frame, accumulator, deadline: position(ip) + i64::from(steps) * CELL }
    }

    /// Negative once the slice has been overrun.
    #[inline]
    pub(super) fn steps_left(self) -> i64 {
        steps_until(self.deadline, self.ip)
    }
}

#[inline(always)]
fn steps_until(deadline: i64, ip: *const Cell) -> i64 {
    deadline.wrapping_sub(position(ip)) / CELL
}

/// No host has addresses anywhere near 2^63, so deadlines never wrap.
#[inline(always)]
fn position(ip: *const Cell) -> i64 {
    ip.addr() as i64
}

/// `Ok` goes on to the next instruction.
pub(super) type Flow<T = ()> = Result<T, Diversion>;

pub(super) enum Diversion {
    /// The instruction pointer has been set.
    Jumped,
    /// This handler is to go on from the instruction pointer.
    Defer(Handler),
    Stopped(Stop),
}

#[inline(always)]
pub(super) fn stop<T>(stop: Stop) -> Flow<T> {
    cold_path();
    Err(Diversion::Stopped(stop))
}

/// Its ABI aborts on a panic, which would otherwise leave the thread at odds with its links.
///
/// # Safety
/// `window` is one of the running thread's registers.
#[inline(never)]
unsafe extern "C" fn ask_host(context: &mut Context, func: u32, window: *mut u64) -> bool {
    let len = (context.registers_end.addr() - window.addr()) / size_of::<u64>();
    // SAFETY: these are the rest of the registers, which nothing else uses during the call.
    let window = unsafe { std::slice::from_raw_parts_mut(window, len) };
    context.direct.call(Func::from_bits(func), window).map(|word| window[0] = word).is_some()
}

impl Cpu<'_, '_> {
    #[inline(always)]
    fn cell(&self) -> &Cell {
        // SAFETY: invariant 1.
        unsafe { &*self.ip }
    }

    #[inline(always)]
    pub(super) fn x(&self) -> i32 {
        self.cell().x as i32
    }

    /// X as a word: see [`Cell::x`].
    #[inline(always)]
    pub(super) fn x_word(&self) -> u64 {
        self.cell().x
    }

    /// Y, sign-extended to a word.
    #[inline(always)]
    pub(super) fn y(&self) -> u64 {
        self.cell().y as u64
    }

    #[inline(always)]
    pub(super) fn window(&self) -> u32 {
        self.cell().y.cast_unsigned()
    }

    /// The number of the register A.
    #[inline(always)]
    pub(super) fn a_field(&self) -> u8 {
        self.cell().registers[Field::A as usize]
    }

    #[inline(always)]
    fn register(&self, index: usize) -> *mut u64 {
        let register = self.frame.wrapping_add(index);
        debug_assert!(register.cast_const() < self.context.registers_end);
        register
    }

    #[inline(always)]
    fn get(&self, index: usize) -> u64 {
        // SAFETY: the index is one that the instruction names, so invariants 2 and 3 cover it.
        unsafe { *self.register(index) }
    }

    #[inline(always)]
    fn set(&mut self, index: usize, word: u64) {
        // SAFETY: as for `get`.
        unsafe { *self.register(index) = word }
    }

    #[inline(always)]
    fn operand(&self, field: Field) -> u64 {
        match self.forwarded {
            Some(forwarded) if forwarded as u8 == field as u8 => self.accumulator,
            _ => self.get(self.cell().register(field)),
        }
    }

    #[inline(always)]
    pub(super) fn a(&self) -> u64 {
        self.operand(Field::A)
    }

    #[inline(always)]
    pub(super) fn b(&self) -> u64 {
        self.operand(Field::B)
    }

    #[inline(always)]
    pub(super) fn c(&self) -> u64 {
        self.operand(Field::C)
    }

    /// `R[X]`
    #[inline(always)]
    pub(super) fn far(&self) -> u64 {
        self.get(self.x().cast_unsigned() as usize)
    }

    /// `R[W - 1]`
    #[inline(always)]
    pub(super) fn below_window(&self) -> u64 {
        self.get(self.window() as usize - 1)
    }

    #[inline(always)]
    pub(super) fn set_a(&mut self, word: u64) -> Flow {
        self.set(self.a_field().into(), word);
        (self.accumulator, self.forwarded) = (word, None);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn set_far(&mut self, word: u64) -> Flow {
        self.set(self.x().cast_unsigned() as usize, word);
        Ok(())
    }

    /// Has the host answer function `X` in `R[W]`, if it can do so without the machine.
    #[inline(always)]
    pub(super) fn call_host_directly(&mut self) -> bool {
        let (func, window) = (self.x().cast_unsigned(), self.register(self.window() as usize));
        // SAFETY: the verifier has made sure that the window of a host call is in the frame.
        unsafe { ask_host(self.context, func, window) }
    }

    /// Sets `R[W]`, the result of a service.
    #[inline(always)]
    pub(super) fn set_window(&mut self, word: u64) -> Flow {
        self.set(self.window() as usize, word);
        Ok(())
    }

    /// `R[W]`, the first argument of a service.
    #[inline(always)]
    pub(super) fn in_window(&self) -> u64 {
        self.get(self.window() as usize)
    }

    /// How many addresses are valid. [`Access::SLACK`] more bytes follow the last.
    #[inline(always)]
    pub(super) fn extent(&self) -> u64 {
        self.context.extent
    }

    /// How far into the memory an access at `address + X` starts. It may run into the slack.
    #[inline(always)]
    fn displaced(&self, address: u64) -> Flow<u64> {
        // X is already less the first address, so one comparison catches null too.
        let offset = address.wrapping_add(self.x_word());
        if offset < self.extent() {
            return Ok(offset);
        }
        // An address that is in range is the same once wrapped, so only this path need wrap.
        cold_path();
        let Addresses { first, last } = self.context.addresses;
        let address = offset.wrapping_add(first) & last;
        match address.wrapping_sub(first) {
            offset if offset < self.extent() && !self.is_lean => Ok(offset),
            _ => stop(Stop::BadAccess { address }),
        }
    }

    /// The scalar at `address + X`.
    #[inline(always)]
    pub(super) fn load(&self, scalar: Scalar, address: u64) -> Flow<u64> {
        const { assert!(Access::SLACK >= size_of::<u64>() - 1) };
        let from = self.memory.wrapping_add(self.displaced(address)? as usize);
        // SAFETY: the first byte is within the extent, and the slack covers the others.
        let raw = unsafe {
            match scalar.size() {
                1 => from.read().into(),
                2 => from.cast::<u16>().read_unaligned().into(),
                4 => from.cast::<u32>().read_unaligned().into(),
                _ => from.cast::<u64>().read_unaligned(),
            }
        };
        Ok(scalar.normalize(self.reorder(scalar, raw)))
    }

    /// Writes a scalar at `address + X`.
    #[inline(always)]
    pub(super) fn store(&mut self, scalar: Scalar, address: u64, word: u64) -> Flow {
        let offset = self.displaced(address)?;
        // SAFETY: that has checked the offset.
        unsafe { self.store_unchecked(scalar, offset, word) };
        Ok(())
    }

    /// # Safety
    /// `offset` is less than the extent.
    #[inline(always)]
    pub(super) unsafe fn store_unchecked(&mut self, scalar: Scalar, offset: u64, word: u64) {
        let (to, raw) = (self.memory.wrapping_add(offset as usize), self.reorder(scalar, word));
        // SAFETY: as for `load`.
        unsafe {
            match scalar.size() {
                1 => to.write(raw as u8),
                2 => to.cast::<u16>().write_unaligned(raw as u16),
                4 => to.cast::<u32>().write_unaligned(raw as u32),
                _ => to.cast::<u64>().write_unaligned(raw),
            }
        }
    }

    /// Writes four bytes at `address`, with no displacement.
    #[inline(always)]
    pub(super) fn write(&mut self, address: u64, bytes: [u8; 4]) -> Flow {
        let offset = address.wrapping_sub(self.context.addresses.first);
        let offset = self.displaced(offset.wrapping_sub(self.x_word()))?;
        // SAFETY: as for `load`.
        unsafe { self.memory.add(offset as usize).cast::<[u8; 4]>().write(bytes) };
        Ok(())
    }

    /// Converts the low bytes of `word` between the host's order and the target's.
    #[inline(always)]
    fn reorder(&self, scalar: Scalar, word: u64) -> u64 {
        match scalar.size() {
            _ if matches!(self.endian, Endian::Big) == cfg!(target_endian = "big") => word,
            1 => word,
            2 => (word as u16).swap_bytes().into(),
            4 => (word as u32).swap_bytes().into(),
            _ => word.swap_bytes(),
        }
    }

    /// Where `len` bytes at `address` lie in the host. An empty range is valid anywhere.
    #[inline(always)]
    fn range(&self, address: u64, len: u64) -> Flow<*mut u8> {
        let offset = if len == 0 { 0 } else { address.wrapping_sub(self.context.addresses.first) };
        if offset > self.extent() || len > self.extent() - offset {
            return stop(Stop::BadAccess { address });
        }
        Ok(self.memory.wrapping_add(offset as usize))
    }

    #[inline(always)]
    pub(super) fn copy(&mut self, to: u64, from: u64, len: u64) -> Flow {
        let (from, to) = (self.range(from, len)?, self.range(to, len)?);
        // SAFETY: both ranges are within the memory.
        unsafe { to.copy_from(from, len as usize) };
        Ok(())
    }

    #[inline(always)]
    pub(super) fn fill(&mut self, to: u64, byte: u8, len: u64) -> Flow {
        let to = self.range(to, len)?;
        // SAFETY: the range is within the memory.
        unsafe { to.write_bytes(byte, len as usize) };
        Ok(())
    }

    #[inline(always)]
    pub(super) fn bytes_equal(&self, left: u64, right: u64, len: u64) -> Flow<bool> {
        let (left, right) = (self.range(left, len)?, self.range(right, len)?);
        let bytes = |start: *mut u8| std::ptr::slice_from_raw_parts(start, len as usize);
        // SAFETY: both ranges are within the memory, and nothing writes to it meanwhile.
        Ok(unsafe { *bytes(left) == *bytes(right) })
    }

    /// Ends an instruction that has handled `len` bytes of memory, and pays for them.
    #[inline(always)]
    pub(super) fn charge(&mut self, len: u64) -> Flow {
        self.spend(len / Limits::BYTES_PER_STEP);
        self.jump(self.ip.wrapping_add(1))
    }

    #[inline(always)]
    pub(super) fn spend(&mut self, steps: u64) {
        self.deadline = self.deadline.wrapping_sub(steps.cast_signed().wrapping_mul(CELL));
    }

    #[cfg(tail_calls)]
    #[inline(always)]
    pub(super) fn steps_left(&self) -> i64 {
        steps_until(self.deadline, self.ip)
    }

    /// Jumps to X if `condition` holds.
    #[inline(always)]
    pub(super) fn branch(&mut self, condition: bool) -> Flow {
        if condition { self.jump(self.ip.with_addr(self.x_word() as usize)) } else { Ok(()) }
    }

    /// Jumps to where the jump at `index` in the table that follows does.
    #[inline(always)]
    pub(super) fn switch(&mut self, index: u64) -> Flow {
        let index = index.min(self.x_word()) as usize + 1;
        // SAFETY: the verifier saw that X + 1 jumps follow.
        let target = unsafe { (*self.ip.add(index)).x };
        self.jump(self.ip.with_addr(target as usize))
    }

    #[inline(always)]
    fn jump(&mut self, to: *const Cell) -> Flow {
        let left = self.deadline.wrapping_sub(position(self.ip)).wrapping_sub(CELL);
        (self.ip, self.deadline) = (to, left.wrapping_add(position(to)));
        if self.deadline < position(to) {
            cold_path();
            return Err(Diversion::Defer(threading::SPENT));
        }
        Err(Diversion::Jumped)
    }

    /// Function X.
    #[inline(always)]
    pub(super) fn direct_callee(&self) -> (u32, Entry) {
        let index = self.x().cast_unsigned();
        // SAFETY: loading gave the image an entry for every function that is called directly.
        (index, unsafe { *self.context.entries.get_unchecked(index as usize) })
    }

    /// The function at `address`, which must have signature X.
    #[inline(always)]
    pub(super) fn indirect_callee(&self, address: u64) -> Flow<(u32, Entry)> {
        let signature = levare_bytecode::SignatureId::from_bits(self.x().cast_unsigned());
        if let Some(index) = Func::from_address(address).map(Func::as_u32)
            && let Some(entry) = self.context.entries.get(index as usize)
            && entry.signature == Some(signature)
        {
            return Ok((index, *entry));
        }
        stop(Stop::UnknownCallee { address, signature })
    }

    #[inline(always)]
    pub(super) fn call(&mut self, (index, entry): (u32, Entry)) -> Flow {
        let (window, link) = (self.window(), self.context.links_top);
        let frame = self.frame.wrapping_add(window as usize);
        if !self.has_room(frame, entry) || link == self.context.links_end {
            return stop(Stop::Call { func: Func::from_bits(index), window, is_tail: false });
        }
        // SAFETY: the link is below the end of the link stack.
        unsafe { link.write(self.ip) };
        (self.context.links_top, self.frame) = (link.wrapping_add(1), frame);
        self.jump(entry.code)
    }

    #[inline(always)]
    pub(super) fn tail_call(&mut self, (index, entry): (u32, Entry)) -> Flow {
        if !self.has_room(self.frame, entry) {
            return stop(Stop::Call { func: Func::from_bits(index), window: 0, is_tail: true });
        }
        self.jump(entry.code)
    }

    /// Whether the function is loaded and its frame fits at `frame`, which is no higher than the end
    /// of the running one.
    #[inline(always)]
    fn has_room(&self, frame: *mut u64, entry: Entry) -> bool {
        entry.frame_bytes <= self.context.registers_end.addr().wrapping_sub(frame.addr())
    }

    #[inline(always)]
    pub(super) fn return_to_caller(&mut self, result: u64) -> Flow {
        self.context.links_top = self.context.links_top.wrapping_sub(1);
        // SAFETY: a running function has a link, since only `HALT` runs without one.
        let call = unsafe { self.context.links_top.read() };
        // The call instruction knows where its window is, and where it wants the result.
        let own = std::mem::replace(&mut self.ip, call);
        self.frame = self.frame.wrapping_sub(self.window() as usize);
        self.set_a(result)?;
        self.ip = own;
        self.jump(call.wrapping_add(1))
    }
}
