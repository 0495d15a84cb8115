//! The interpreter's state, and everything that handlers may do with it.
//!
//! A method may be called only from the handler of an opcode that has the fields it reads, which is
//! why they are private to `dispatch`. They all inline, so with tail calls a [`Cpu`] never exists
//! in memory. Unoptimised builds run them too, so the common paths avoid `?`, `into` and other
//! library functions that stay calls there.
//!
//! Instructions do not decrement a counter. The *deadline* is the address at which the time slice
//! would be spent if the instruction pointer ran straight on. A jump moves the deadline as far as
//! it moves the instruction pointer, and then compares the two.

use super::cell::Cell;
use super::form::Field;
use super::image::{Addresses, Entry};
use super::threading::{self, Handler};
use super::{Context, Stop};
use crate::memory::Access;
use levare_bytecode::Service;
use levare_ir::scalar::Scalar::{self, *};
use levare_ir::{Func, Limits};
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
    /// The handler to run after [`Exit::Deferred`].
    pub(super) deferred_to: Handler,
    // With tail calls, the optimiser sees the rest as constants in each handler.
    /// Whether the handler leaves rare cases to its slow path, and so records no [`Stop`].
    pub(super) is_fast_path: bool,
    pub(super) is_big_endian: bool,
    /// The field whose register the accumulator mirrors, until the instruction writes its result.
    pub(super) forwarded: Option<Field>,
}

/// The part of a [`Cpu`] that is saved while dispatch is not running.
#[derive(Clone, Copy)]
pub(super) struct State {
    pub(super) ip: *const Cell,
    pub(super) frame: *mut u64,
    pub(super) accumulator: u64,
    pub(super) deadline: i64,
}

impl State {
    #[inline]
    pub(super) fn new(ip: *const Cell, frame: *mut u64, accumulator: u64) -> Self {
        Self { ip, frame, accumulator, deadline: position(ip) }
    }

    #[inline]
    pub(super) fn set_steps_left(&mut self, steps: i64) {
        self.deadline = position(self.ip) + steps * CELL;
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
pub(super) type Flow<T = ()> = Result<T, Exit>;

/// Why a handler does not fall through. It holds no data, so that a [`Flow`] fits a register.
pub(super) enum Exit {
    /// The instruction pointer has been set.
    Jumped,
    /// [`Cpu::deferred_to`] is to run the instruction at the instruction pointer.
    Deferred,
    /// The driver must take over, for the reason in [`Context::stop`].
    Stopped,
}

/// Allows an unaligned access without `read_unaligned`, which is slow in an unoptimised build.
#[repr(C, packed)]
struct Unaligned<T>(T);

/// Offers a host call to [`DirectCalls`](crate::DirectCalls). The C ABI makes a panic abort, since
/// unwinding would leave the call stack's saved state out of step with its return addresses.
///
/// # Safety
/// `window` is one of the running task's registers.
#[inline(never)]
unsafe extern "C" fn ask_host(context: &mut Context, func: u32, window: *mut u64) -> bool {
    let len = (context.registers_end.addr() - window.addr()) / size_of::<u64>();
    // SAFETY: these are the rest of the registers, which nothing else uses during the call.
    let window = unsafe { std::slice::from_raw_parts_mut(window, len) };
    context.direct.call(Func::from_bits(func), window).map(|word| window[0] = word).is_some()
}

/// It is kept out of line, so that the handler needs no stack frame of its own.
#[inline(never)]
extern "C" fn compute_wide(service: i32, window: &mut [u64; 4]) -> bool {
    let Some(&Service::Wide(op, wide)) = Service::ALL.get(service as usize) else { return false };
    op.apply(wide, *window).map(|result| [window[0], window[1]] = result).is_ok()
}

impl<'a, 'c> Cpu<'a, 'c> {
    #[inline(always)]
    pub(super) fn new(state: State, memory: *mut u8, context: &'a mut Context<'c>) -> Self {
        let State { ip, frame, accumulator, deadline } = state;
        Self {
            ip,
            frame,
            memory,
            accumulator,
            deadline,
            context,
            deferred_to: threading::HALT,
            is_fast_path: false,
            is_big_endian: false,
            forwarded: None,
        }
    }

    /// Stores the state in the context, for when dispatch returns.
    #[inline(always)]
    pub(super) fn save(self) {
        let Self { ip, frame, accumulator, deadline, context, .. } = self;
        context.state = State { ip, frame, accumulator, deadline };
    }

    /// Moves to the next cell.
    #[inline(always)]
    pub(super) fn advance(&mut self) {
        self.ip = self.ip.wrapping_add(1);
    }

    /// Returns to the driver or, on a fast path, gives up in favour of the slow path.
    #[inline(always)]
    pub(super) fn stop<T>(&mut self, reason: Stop) -> Flow<T> {
        cold_path();
        if !self.is_fast_path {
            *self.context.stop = Some(reason);
        }
        Err(Exit::Stopped)
    }

    /// Leaves the instruction at the instruction pointer to `handler`.
    #[inline(always)]
    pub(super) fn defer(&mut self, handler: Handler) -> Flow {
        self.deferred_to = handler;
        Err(Exit::Deferred)
    }

    #[inline(always)]
    #[allow(
        clippy::transmute_ptr_to_ref,
        reason = "a debug build would check `&*` at every operand"
    )]
    pub(super) fn cell(&self) -> &Cell {
        // SAFETY: invariant 1.
        unsafe { std::mem::transmute::<*const Cell, &Cell>(self.ip) }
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
        unsafe { self.register(index).read() }
    }

    #[inline(always)]
    fn set(&mut self, index: usize, word: u64) {
        // SAFETY: as for `get`.
        unsafe { self.register(index).write(word) }
    }

    #[inline(always)]
    fn operand(&self, field: Field) -> u64 {
        if crate::TAIL_CALLS && matches!(self.forwarded, Some(it) if it as u8 == field as u8) {
            return self.accumulator;
        }
        self.get(self.cell().register(field))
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
        self.set(self.cell().register(Field::A), word);
        if crate::TAIL_CALLS {
            (self.accumulator, self.forwarded) = (word, None);
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn set_far(&mut self, word: u64) -> Flow {
        self.set(self.x().cast_unsigned() as usize, word);
        Ok(())
    }

    /// Calls host function X on the window, and puts its result in `R[W]`. Returns false if the
    /// call must go through the driver.
    #[inline(always)]
    pub(super) fn call_host_directly(&mut self) -> bool {
        let (func, window) = (self.x().cast_unsigned(), self.register(self.window() as usize));
        // SAFETY: the verifier has made sure that the window of a host call is in the frame.
        unsafe { ask_host(self.context, func, window) }
    }

    /// Runs service X, which is a [`Service::Wide`], on the window. Returns false if it traps.
    #[inline(always)]
    pub(super) fn serve_wide(&mut self) -> bool {
        let window = self.register(self.window() as usize).cast();
        // SAFETY: the verifier has made sure that the four words of such a service are in the frame.
        compute_wide(self.x(), unsafe { &mut *window })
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

    /// The slow path of an access whose `offset` from the first address is out of range. Wrapped to the
    /// width of a pointer, it may be in range after all. An address in range needs no wrapping.
    #[inline(always)]
    fn wrap(&mut self, offset: u64) -> Flow<u64> {
        cold_path();
        let Addresses { first, last } = self.context.addresses;
        let address = offset.wrapping_add(first) & last;
        match address.wrapping_sub(first) {
            offset if offset < self.extent() && !self.is_fast_path => Ok(offset),
            _ => self.stop(Stop::BadAccess { address }),
        }
    }

    /// Sets A to the scalar at `address + X`.
    #[inline(always)]
    pub(super) fn load(&mut self, scalar: Scalar, address: u64) -> Flow {
        const { assert!(Access::SLACK >= size_of::<u64>() - 1) };
        // Loading has subtracted the first address from X, so one comparison catches null too.
        let mut offset = address.wrapping_add(self.x_word());
        if offset >= self.extent() {
            offset = self.wrap(offset)?;
        }
        let from = self.memory.wrapping_add(offset as usize);
        // SAFETY: the first byte is within the extent, and the slack covers the others.
        let raw = unsafe {
            match scalar {
                I8 | U8 => *from as u64,
                I16 | U16 => (*from.cast::<Unaligned<u16>>()).0 as u64,
                I32 | U32 | F32 => (*from.cast::<Unaligned<u32>>()).0 as u64,
                I64 | U64 | F64 => (*from.cast::<Unaligned<u64>>()).0,
            }
        };
        let word = self.reorder(scalar, raw);
        // Only a signed scalar needs more than the zero extension above.
        self.set_a(match scalar {
            I8 | I16 | I32 => scalar.normalize(word),
            _ => word,
        })
    }

    /// Writes a scalar at `address + X`.
    #[inline(always)]
    pub(super) fn store(&mut self, scalar: Scalar, address: u64, word: u64) -> Flow {
        let mut offset = address.wrapping_add(self.x_word());
        if offset >= self.extent() {
            offset = self.wrap(offset)?;
        }
        // SAFETY: the offset is within the extent.
        unsafe { self.store_raw(scalar, offset, self.reorder(scalar, word)) };
        Ok(())
    }

    /// Writes the low bytes of `raw` in the host's byte order.
    ///
    /// # Safety
    /// `offset` is less than the extent.
    #[inline(always)]
    pub(super) unsafe fn store_raw(&mut self, scalar: Scalar, offset: u64, raw: u64) {
        let to = self.memory.wrapping_add(offset as usize);
        // SAFETY: as for `load`.
        unsafe {
            match scalar {
                I8 | U8 => *to = raw as u8,
                I16 | U16 => (*to.cast::<Unaligned<u16>>()).0 = raw as u16,
                I32 | U32 | F32 => (*to.cast::<Unaligned<u32>>()).0 = raw as u32,
                I64 | U64 | F64 => (*to.cast::<Unaligned<u64>>()).0 = raw,
            }
        }
    }

    /// Writes four bytes at `address`, with no displacement.
    #[inline(always)]
    pub(super) fn write(&mut self, address: u64, bytes: [u8; 4]) -> Flow {
        let mut offset = address.wrapping_sub(self.context.addresses.first);
        if offset >= self.extent() {
            offset = self.wrap(offset)?;
        }
        // SAFETY: the offset is within the extent.
        unsafe { self.store_raw(U32, offset, u32::from_ne_bytes(bytes) as u64) };
        Ok(())
    }

    /// Converts the low bytes of `word` between the host's byte order and the target's.
    #[inline(always)]
    pub(super) fn reorder(&self, scalar: Scalar, word: u64) -> u64 {
        match scalar {
            I8 | U8 => word,
            _ if self.is_big_endian == cfg!(target_endian = "big") => word,
            I16 | U16 => (word as u16).swap_bytes() as u64,
            I32 | U32 | F32 => (word as u32).swap_bytes() as u64,
            I64 | U64 | F64 => word.swap_bytes(),
        }
    }

    /// Where `len` bytes at `address` lie in the host. An empty range is valid anywhere.
    #[inline(always)]
    fn range(&mut self, address: u64, len: u64) -> Flow<*mut u8> {
        let offset = if len == 0 { 0 } else { address.wrapping_sub(self.context.addresses.first) };
        if offset > self.extent() || len > self.extent() - offset {
            return self.stop(Stop::BadAccess { address });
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
    pub(super) fn bytes_equal(&mut self, left: u64, right: u64, len: u64) -> Flow<bool> {
        let (left, right) = (self.range(left, len)?, self.range(right, len)?);
        let bytes = |start: *mut u8| std::ptr::slice_from_raw_parts(start, len as usize);
        // SAFETY: both ranges are within the memory, and nothing writes to it meanwhile.
        Ok(unsafe { *bytes(left) == *bytes(right) })
    }

    /// Ends an instruction that has touched `len` bytes of memory, and charges steps for them.
    #[inline(always)]
    pub(super) fn charge(&mut self, len: u64) -> Flow {
        self.spend(len / Limits::BYTES_PER_STEP);
        self.jump(self.ip.wrapping_add(1))
    }

    #[inline(always)]
    pub(super) fn spend(&mut self, steps: u64) {
        self.deadline = self.deadline.wrapping_sub(steps.cast_signed().wrapping_mul(CELL));
    }

    #[inline(always)]
    pub(super) fn steps_left(&self) -> i64 {
        steps_until(self.deadline, self.ip)
    }

    /// Jumps to X if `condition` holds.
    #[inline(always)]
    pub(super) fn branch(&mut self, condition: bool) -> Flow {
        if condition { self.jump(self.cell_at(self.x_word())) } else { Ok(()) }
    }

    /// Jumps to the target of entry `index` in the jump table that follows, or of its last entry.
    #[inline(always)]
    pub(super) fn switch(&mut self, index: u64) -> Flow {
        let index = index.min(self.x_word()) as usize + 1;
        // SAFETY: the verifier saw that X + 1 jumps follow.
        let target = unsafe { (*self.ip.add(index)).x };
        self.jump(self.cell_at(target))
    }

    /// The cell at `address` in the running function. This is `with_addr`, but always inlined.
    #[inline(always)]
    fn cell_at(&self, address: u64) -> *const Cell {
        self.ip.wrapping_byte_add((address as usize).wrapping_sub(self.ip.addr()))
    }

    #[inline(always)]
    fn jump(&mut self, to: *const Cell) -> Flow {
        let left = self.deadline.wrapping_sub(position(self.ip)).wrapping_sub(CELL);
        (self.ip, self.deadline) = (to, left.wrapping_add(position(to)));
        if self.deadline < position(to) {
            cold_path();
            return self.defer(threading::END_SLICE);
        }
        Err(Exit::Jumped)
    }

    /// The index and entry of function X.
    #[inline(always)]
    pub(super) fn direct_callee(&self) -> (u32, Entry) {
        let index = self.x().cast_unsigned();
        // SAFETY: loading gave the image an entry for every function that is called directly.
        (index, unsafe { *self.context.entries.as_ptr().wrapping_add(index as usize) })
    }

    /// The function at `address`, which must have signature X.
    #[inline(always)]
    pub(super) fn indirect_callee(&mut self, address: u64) -> Flow<(u32, Entry)> {
        let signature = levare_bytecode::SignatureId::from_bits(self.x().cast_unsigned());
        if let Some(index) = Func::from_address(address).map(Func::as_u32)
            && let Some(entry) = self.context.entries.get(index as usize)
            && entry.signature == Some(signature)
        {
            return Ok((index, *entry));
        }
        self.stop(Stop::UnknownCallee { address, signature })
    }

    #[inline(always)]
    pub(super) fn call(&mut self, (index, entry): (u32, Entry)) -> Flow {
        let (window, slot) = (self.window(), self.context.returns_top);
        let frame = self.frame.wrapping_add(window as usize);
        if slot == self.context.returns_end || !self.has_room(frame, entry) {
            return self.stop(Stop::Call { func: Func::from_bits(index), window, is_tail: false });
        }
        // SAFETY: the slot is below the end of the stack of return addresses.
        unsafe { slot.write(self.ip) };
        (self.context.returns_top, self.frame) = (slot.wrapping_add(1), frame);
        self.jump(entry.code)
    }

    #[inline(always)]
    pub(super) fn tail_call(&mut self, (index, entry): (u32, Entry)) -> Flow {
        if !self.has_room(self.frame, entry) {
            return self.stop(Stop::Call {
                func: Func::from_bits(index),
                window: 0,
                is_tail: true,
            });
        }
        self.jump(entry.code)
    }

    /// Whether the function is loaded and its frame fits at `frame`, which must not be past the end
    /// of the running frame.
    #[inline(always)]
    fn has_room(&self, frame: *mut u64, entry: Entry) -> bool {
        entry.frame_bytes <= self.context.registers_end.addr().wrapping_sub(frame.addr())
    }

    #[inline(always)]
    pub(super) fn return_to_caller(&mut self, result: u64) -> Flow {
        self.context.returns_top = self.context.returns_top.wrapping_sub(1);
        // SAFETY: every running function has a return address; only `HALT` runs without one.
        let call = unsafe { self.context.returns_top.read() };
        // The call instruction knows where its window is, and where it wants the result.
        let own = self.ip;
        self.ip = call;
        self.frame = self.frame.wrapping_sub(self.window() as usize);
        _ = self.set_a(result);
        self.ip = own;
        self.jump(call.wrapping_add(1))
    }
}
