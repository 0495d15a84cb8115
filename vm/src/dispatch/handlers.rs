//! What each family of opcodes does. Each function is named after the
//! [`Meaning`](levare_bytecode::Meaning) that it implements, which is how the opcode table finds
//! it.
//!
//! A handler uses only the fields that its meaning has, since only those were verified. It must not
//! panic, or lend a local to a function that is not inlined: either would keep its frame alive
//! across the call to the next handler. One that [has a slow path](super::form::has_slow_path) must
//! stop before it has any effect.
#![allow(non_snake_case)]

use super::cpu::{Cpu, Flow};
use super::{Stop, division};
use crate::memory::{Run, Trailer};
use levare_bytecode::{Failure, HookFamily, PackedNote, Service};
use levare_ir::runtime::Task;
use levare_ir::scalar::{self, Fault, Scalar};
use levare_ir::{BinaryOp, CheckedOp, CompareOp, Event, Func, Intrinsic, OutOfRange, UnaryOp};

/// Marks each handler for inlining, so that its table row's arguments are constants in it.
macro_rules! handlers {
    ($($handler:item)*) => { $(#[inline(always)] $handler)* };
}

handlers! {
    pub(super) fn Move(cpu: &mut Cpu) -> Flow {
        cpu.set_a(cpu.b())
    }

    pub(super) fn Spill(cpu: &mut Cpu) -> Flow {
        cpu.set_far(cpu.a())
    }

    pub(super) fn Reload(cpu: &mut Cpu) -> Flow {
        cpu.set_a(cpu.far())
    }

    pub(super) fn LoadInt(cpu: &mut Cpu) -> Flow {
        cpu.set_a(cpu.x_word())
    }

    pub(super) fn LoadConst(cpu: &mut Cpu) -> Flow {
        cpu.set_a(cpu.x_word())
    }

    pub(super) fn GlobalAddr(cpu: &mut Cpu) -> Flow {
        cpu.set_a(cpu.x_word())
    }

    pub(super) fn Select(cpu: &mut Cpu) -> Flow {
        cpu.set_a(std::hint::select_unpredictable(cpu.b() != 0, cpu.c(), cpu.far()))
    }

    pub(super) fn Unary(cpu: &mut Cpu, op: UnaryOp, scalar: Scalar) -> Flow {
        cpu.set_a(scalar::unary(op, scalar, cpu.b()))
    }

    pub(super) fn Binary(cpu: &mut Cpu, op: BinaryOp, scalar: Scalar) -> Flow {
        if crate::TAIL_CALLS && cpu.is_fast_path && scalar.is_float() {
            return match scalar::ordinary_float(op, scalar, cpu.b(), cpu.c()) {
                Some(word) => cpu.set_a(word),
                // A NaN is left to the slow path, so this reason is never recorded.
                None => cpu.stop(Stop::SliceSpent),
            };
        }
        set_or_trap(cpu, scalar::binary(op, scalar, cpu.b(), cpu.c()))
    }

    pub(super) fn BinaryImm(cpu: &mut Cpu, op: BinaryOp, scalar: Scalar) -> Flow {
        if matches!(op, BinaryOp::Div | BinaryOp::Rem) {
            return divide_by_immediate(cpu, op, scalar);
        }
        set_or_trap(cpu, scalar::binary(op, scalar, cpu.b(), scalar.normalize(cpu.x_word())))
    }

    /// The opcodes that divide by an immediate are all of 64 bits.
    fn divide_by_immediate(cpu: &mut Cpu, op: BinaryOp, scalar: Scalar) -> Flow {
        let (dividend, divisor) = (cpu.b(), cpu.y());
        match division::quotient(cpu.cell(), scalar.is_signed(), dividend) {
            Some(quotient) if matches!(op, BinaryOp::Div) => cpu.set_a(quotient),
            Some(quotient) => cpu.set_a(dividend.wrapping_sub(quotient.wrapping_mul(divisor))),
            // The slow path runs it again, so this reason is never recorded.
            None if cpu.is_fast_path => cpu.stop(Stop::SliceSpent),
            None => set_or_trap(cpu, scalar::binary(op, scalar, dividend, divisor)),
        }
    }

    pub(super) fn AddScaled(cpu: &mut Cpu) -> Flow {
        cpu.set_a(cpu.b().wrapping_add(cpu.c().wrapping_mul(cpu.x_word())))
    }

    pub(super) fn Checked(cpu: &mut Cpu, op: CheckedOp, scalar: Scalar) -> Flow {
        set_or_trap(cpu, scalar::checked(op, scalar, cpu.b(), cpu.c()))
    }

    pub(super) fn MulAdd(cpu: &mut Cpu, scalar: Scalar) -> Flow {
        cpu.set_a(mul_add(scalar, cpu.b(), cpu.c(), cpu.far()))
    }

    pub(super) fn Convert(cpu: &mut Cpu, from: Scalar, to: Scalar) -> Flow {
        cpu.set_a(scalar::convert(from, to, cpu.b()))
    }

    pub(super) fn Compare(cpu: &mut Cpu, op: CompareOp, scalar: Scalar) -> Flow {
        cpu.set_a(scalar::compare(op, scalar, cpu.b(), cpu.c()) as u64)
    }

    pub(super) fn CompareImm(cpu: &mut Cpu, op: CompareOp, scalar: Scalar) -> Flow {
        cpu.set_a(scalar::compare(op, scalar, cpu.b(), cpu.x_word()) as u64)
    }

    pub(super) fn Rare(cpu: &mut Cpu) -> Flow {
        match rare(cpu.x(), cpu.b(), cpu.c()) {
            (word, None) => cpu.set_a(word),
            (_, Some(fault)) => cpu.stop(Stop::Arithmetic(fault)),
        }
    }

    pub(super) fn Jump(cpu: &mut Cpu) -> Flow {
        cpu.branch(true)
    }

    pub(super) fn Switch(cpu: &mut Cpu) -> Flow {
        cpu.switch(cpu.a().wrapping_sub(cpu.y()))
    }

    pub(super) fn Branch(cpu: &mut Cpu, op: CompareOp, scalar: Scalar, when: bool) -> Flow {
        cpu.branch(scalar::compare(op, scalar, cpu.a(), cpu.b()) == when)
    }

    pub(super) fn BranchImm(cpu: &mut Cpu, op: CompareOp, scalar: Scalar) -> Flow {
        cpu.branch(scalar::compare(op, scalar, cpu.a(), cpu.y()))
    }

    pub(super) fn BranchBits(cpu: &mut Cpu, when: bool) -> Flow {
        cpu.branch((cpu.a() & cpu.y() != 0) == when)
    }

    pub(super) fn Loop(cpu: &mut Cpu, op: CompareOp, scalar: Scalar) -> Flow {
        latch(cpu, op, scalar, cpu.y())
    }

    pub(super) fn Stride(cpu: &mut Cpu, op: CompareOp, scalar: Scalar) -> Flow {
        latch(cpu, op, scalar, cpu.c())
    }

    pub(super) fn Load(cpu: &mut Cpu, scalar: Scalar) -> Flow {
        cpu.load(scalar, cpu.b())
    }

    pub(super) fn LoadIndexed(cpu: &mut Cpu, scalar: Scalar) -> Flow {
        cpu.load(scalar, element(cpu, scalar))
    }

    pub(super) fn Store(cpu: &mut Cpu, scalar: Scalar) -> Flow {
        cpu.store(scalar, cpu.b(), cpu.a())
    }

    pub(super) fn StoreIndexed(cpu: &mut Cpu, scalar: Scalar) -> Flow {
        cpu.store(scalar, element(cpu, scalar), cpu.a())
    }

    pub(super) fn CopyBytes(cpu: &mut Cpu) -> Flow {
        let len = cpu.c();
        cpu.copy(cpu.a(), cpu.b(), len)?;
        cpu.charge(len)
    }

    pub(super) fn Fill(cpu: &mut Cpu) -> Flow {
        let (to, word, size, count) = (cpu.a(), cpu.b(), cpu.x() as u8, cpu.c());
        require(cpu, word == 0 || size == 1, Stop::Fill { to, word, size, count })?;
        let len = count.saturating_mul(size.into());
        cpu.fill(to, word as u8, len)?;
        cpu.charge(len)
    }

    pub(super) fn BytesEqual(cpu: &mut Cpu) -> Flow {
        let len = cpu.far();
        let is_equal = cpu.bytes_equal(cpu.b(), cpu.c(), len)?;
        cpu.set_a(is_equal as u64)?;
        cpu.charge(len)
    }

    pub(super) fn Alloc(cpu: &mut Cpu) -> Flow {
        let (size, align) = (cpu.b(), 1 << (cpu.y() % 64));
        let element = cpu.x().cast_unsigned();
        match Run::take_fast(cpu.context.runs, size, align) {
            Some(address) => {
                let (offset, trailer) = Trailer::of(size, element);
                cpu.write(address.wrapping_add(offset), trailer)?;
                cpu.set_a(address)
            }
            None => cpu.stop(Stop::Alloc { size, align, element, result: cpu.a_field() }),
        }
    }

    pub(super) fn Enter(cpu: &mut Cpu) -> Flow {
        let size = cpu.x_word();
        match cpu.context.segment.push(size) {
            Some(address) => cpu.set_a(address),
            None => cpu.stop(Stop::Enter { size, result: cpu.a_field() }),
        }
    }

    pub(super) fn Leave(cpu: &mut Cpu) -> Flow {
        let frame = cpu.a();
        let is_in_segment = cpu.context.segment.pop_to(frame);
        require(cpu, is_in_segment, Stop::Leave { frame })
    }

    pub(super) fn CheckIndex(cpu: &mut Cpu) -> Flow {
        check_index(cpu, cpu.b())
    }

    pub(super) fn CheckIndexImm(cpu: &mut Cpu) -> Flow {
        check_index(cpu, cpu.x_word())
    }

    pub(super) fn CheckRange(cpu: &mut Cpu) -> Flow {
        let (start, end, len) = (cpu.a(), cpu.b(), cpu.c());
        require(cpu, start <= end && end <= len, Stop::BadRange { start, end, len })
    }

    pub(super) fn Check(cpu: &mut Cpu) -> Flow {
        if cpu.a() == 0 { Trap(cpu) } else { Ok(()) }
    }

    pub(super) fn Trap(cpu: &mut Cpu) -> Flow {
        cpu.stop(Stop::Failure(listed(Failure::ALL, cpu.x())))
    }

    pub(super) fn Call(cpu: &mut Cpu) -> Flow {
        // The callee starts with nothing in the accumulator, so its host register is free.
        cpu.accumulator = 0;
        cpu.call(cpu.direct_callee())
    }

    pub(super) fn CallIndirect(cpu: &mut Cpu) -> Flow {
        let callee = cpu.indirect_callee(cpu.below_window())?;
        cpu.call(callee)
    }

    pub(super) fn CallProtected(cpu: &mut Cpu) -> Flow {
        CallIndirect(cpu)
    }

    pub(super) fn TailCall(cpu: &mut Cpu) -> Flow {
        cpu.tail_call(cpu.direct_callee())
    }

    pub(super) fn TailCallIndirect(cpu: &mut Cpu) -> Flow {
        let callee = cpu.indirect_callee(cpu.a())?;
        cpu.tail_call(callee)
    }

    pub(super) fn CallService(cpu: &mut Cpu) -> Flow {
        serve(cpu, listed(Service::ALL, cpu.x()))
    }

    pub(super) fn serve(cpu: &mut Cpu, service: Service) -> Flow {
        match service {
            Service::Intrinsic(Intrinsic::Now) => cpu.set_window(cpu.context.clock.now),
            Service::Intrinsic(Intrinsic::CurrentTask) => cpu.set_window(cpu.context.task.as_u32().into()),
            // No other task runs until dispatch returns, so one wake-up can be put off until then.
            Service::Intrinsic(Intrinsic::Wake) if cpu.context.woken.is_none() => {
                cpu.context.woken = Some(Task::from_bits(cpu.in_window() as u32));
                cpu.context.clock.alone_until = 0;
                Ok(())
            }
            Service::Wide(..) if cpu.serve_wide() => Ok(()),
            _ => cpu.stop(Stop::Service { service, window: cpu.window() }),
        }
    }

    pub(super) fn CallHost(cpu: &mut Cpu) -> Flow {
        if cpu.call_host_directly() {
            return Ok(());
        }
        cpu.stop(Stop::Host { func: Func::from_bits(cpu.x().cast_unsigned()), window: cpu.window() })
    }

    pub(super) fn Return(cpu: &mut Cpu) -> Flow {
        cpu.return_to_caller(cpu.a())
    }

    pub(super) fn Fork(cpu: &mut Cpu) -> Flow {
        cpu.stop(Stop::Fork)
    }

    pub(super) fn Suspend(cpu: &mut Cpu) -> Flow {
        suspend(cpu, cpu.a())
    }

    pub(super) fn Rest(cpu: &mut Cpu) -> Flow {
        suspend(cpu, cpu.context.clock.now.saturating_add(cpu.x().cast_unsigned().into()))
    }

    pub(super) fn Note(cpu: &mut Cpu) -> Flow {
        let note = Event::note(cpu.context.clock.now, cpu.far() as i64, cpu.a() as i64, cpu.b() as i64, cpu.c() as i64);
        play(cpu, note, true)
    }

    pub(super) fn Notes(cpu: &mut Cpu) -> Flow {
        let (velocity, duration, channel) = (cpu.a() as i64, cpu.b() as i64, cpu.c() as i64);
        let mut pitches = cpu.x().cast_unsigned().unbounded_shr(8 * u32::from(cpu.context.notes_played));
        while let Some(pitch) = (pitches as u8).checked_sub(1) {
            pitches >>= 8;
            let note = Event::note(cpu.context.clock.now, channel, pitch.into(), velocity, duration);
            play(cpu, note, pitches as u8 == 0)?;
            cpu.context.notes_played = cpu.context.notes_played.wrapping_add(1);
        }
        cpu.context.notes_played = 0;
        Ok(())
    }

    pub(super) fn Strike(cpu: &mut Cpu) -> Flow {
        // After the driver has played the note, this runs again only to take the rest.
        if cpu.context.notes_played == 0 {
            let event = PackedNote(cpu.x()).at(cpu.context.clock.now);
            if !cpu.context.ring.as_mut().is_some_and(|ring| ring.push(event)) {
                std::hint::cold_path();
                return cpu.stop(Stop::Play { event: PackedNote(cpu.x()).at(cpu.context.clock.now), is_last: false });
            }
        } else {
            std::hint::cold_path();
            cpu.context.notes_played = 0;
        }
        if cpu.y() as i64 <= 0 { Ok(()) } else { suspend(cpu, cpu.context.clock.now.saturating_add(cpu.y())) }
    }

    pub(super) fn Signal(cpu: &mut Cpu) -> Flow {
        let signal = listed(levare_ir::Signal::ALL, cpu.x());
        let event = Event::signal(cpu.context.clock.now, cpu.a() as i64, signal, cpu.b() as i64, cpu.c() as i64);
        play(cpu, event, true)
    }

    pub(super) fn Hook(cpu: &mut Cpu, family: HookFamily) -> Flow {
        super::hooks::run(cpu, family)
    }

    fn suspend(cpu: &mut Cpu, until: u64) -> Flow {
        let clock = cpu.context.clock;
        let then = until.max(clock.now);
        require(cpu, then < clock.alone_until, Stop::Suspend { until })?;
        cpu.context.clock.now = then;
        Ok(())
    }

    fn play(cpu: &mut Cpu, event: Result<Event, OutOfRange>, is_last: bool) -> Flow {
        match (event, &mut cpu.context.ring) {
            (Ok(event), Some(ring)) => {
                let is_taken = ring.push(event);
                require(cpu, is_taken, Stop::Play { event, is_last })
            }
            (Ok(event), None) => cpu.stop(Stop::Play { event, is_last }),
            (Err(number), _) => cpu.stop(Stop::BadEvent(number)),
        }
    }

    fn set_or_trap(cpu: &mut Cpu, result: Result<u64, Fault>) -> Flow {
        match result {
            Ok(word) => cpu.set_a(word),
            Err(fault) => cpu.stop(Stop::Arithmetic(fault)),
        }
    }

    fn latch(cpu: &mut Cpu, op: CompareOp, scalar: Scalar, step: u64) -> Flow {
        let (counter, bound) = (scalar.normalize(cpu.a().wrapping_add(step)), cpu.b());
        _ = cpu.set_a(counter);
        cpu.branch(scalar::compare(op, scalar, counter, bound))
    }

    /// Leaves the index in the accumulator, since an access at that index is likely to follow.
    fn check_index(cpu: &mut Cpu, len: u64) -> Flow {
        let index = cpu.a();
        cpu.accumulator = index;
        if index < len {
            return Ok(());
        }
        // The index may be in range once wrapped to the width of a pointer.
        std::hint::cold_path();
        let index = index & cpu.context.addresses.last;
        require(cpu, index < len && !cpu.is_fast_path, Stop::BadIndex { index, len })
    }

    fn element(cpu: &Cpu, scalar: Scalar) -> u64 {
        cpu.b().wrapping_add(cpu.c().wrapping_mul(scalar.size()))
    }

    fn require(cpu: &mut Cpu, holds: bool, otherwise: Stop) -> Flow {
        if holds { Ok(()) } else { cpu.stop(otherwise) }
    }

    /// The item of a table whose index the verifier has checked.
    fn listed<T: Copy>(table: &[T], index: i32) -> T {
        table[(index.cast_unsigned() as usize).min(table.len() - 1)]
    }
}

/// Returns a pair rather than a `Result`, because a pair is returned in registers.
#[inline(never)]
fn rare(operation: i32, b: u64, c: u64) -> (u64, Option<Fault>) {
    let result = levare_bytecode::Rare::decode(operation).map_or(Ok(b), |rare| rare.apply(b, c));
    (result.unwrap_or_default(), result.err())
}

#[inline(never)]
fn mul_add(scalar: Scalar, a: u64, b: u64, c: u64) -> u64 {
    scalar::mul_add(scalar, a, b, c)
}
