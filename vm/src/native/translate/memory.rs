//! Loads, stores, allocation and the stack of frames.

use super::registers::{Content, type_of};
use super::{TRUSTED, Translator};
use crate::memory::{Run, Segment, Trailer};
use crate::native::State;
use crate::native::effects::{self, Kind};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};
use levare_bytecode::{Instruction, Meaning};
use levare_ir::Endian;
use levare_ir::scalar::Scalar;
use std::mem::offset_of;

/// For guest memory, whose addresses are checked first and may be unaligned.
pub(super) const GUEST: MemFlagsData = MemFlagsData::new().with_notrap();

/// How many instructions ahead an access looks for others that its bounds check can cover.
const LOOKAHEAD: usize = 32;

/// The host's address of guest memory, and how many bytes it has.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Memory {
    pub(super) start: Value,
    pub(super) extent: Value,
}

/// The address of an access, apart from its displacement.
#[derive(Clone, Copy, PartialEq)]
struct Base {
    start: Content,
    index: Option<(Content, u64)>,
}

/// The displacements from a base that have passed a bounds check.
#[derive(Clone, Copy)]
pub(super) struct ValidRange {
    base: Base,
    lowest: i32,
    highest: i32,
    /// The host's address of the lowest.
    pointer: Value,
}

/// The base register of a load or store, and its index register and scale if it has them.
fn address_registers(instruction: Instruction) -> Option<(u8, Option<(u8, u64)>)> {
    let [_, b, c] = instruction.registers;
    match instruction.opcode.meaning() {
        Meaning::Load(_) | Meaning::Store(_) => Some((b, None)),
        Meaning::LoadIndexed(it) | Meaning::StoreIndexed(it) => Some((b, Some((c, it.size())))),
        _ => None,
    }
}

/// The lowest and highest displacements that the first access of `code`, and those that are sure to
/// follow it, use with its base.
fn displacements(code: &[Instruction]) -> (i32, i32) {
    let own = address_registers(code[0]);
    let is_part_of_address = |register| {
        own.is_some_and(|(base, index)| {
            base == register || index.is_some_and(|it| it.0 == register)
        })
    };
    let (mut lowest, mut highest) = (code[0].x, code[0].x);
    for &next in code.iter().take(LOOKAHEAD) {
        let (low, high) = (lowest.min(next.x), highest.max(next.x));
        if address_registers(next) == own && (high.abs_diff(low) as usize) < State::SPANS {
            (lowest, highest) = (low, high);
        }
        let may_leave = effects::jump_target(next).is_some()
            || !next.opcode.meaning().falls_through()
            || !matches!(effects::kind(next), Kind::Local | Kind::Safepoint);
        if may_leave || effects::written(next).is_some_and(is_part_of_address) {
            break;
        }
    }
    (lowest, highest)
}

impl Translator<'_> {
    pub(super) fn memory(&mut self) -> Memory {
        let memory = self.path.memory.unwrap_or_else(|| Memory {
            start: self.state_field(offset_of!(State, memory)),
            extent: self.state_field(offset_of!(State, limits)),
        });
        *self.path.memory.insert(memory)
    }

    pub(super) fn wrap_to_pointer(&mut self, word: Value) -> Value {
        let pointer = match self.input.environment.last_address {
            0xFFFF => Scalar::U16,
            0xFFFF_FFFF => Scalar::U32,
            _ => return word,
        };
        let low_bits = self.value(Content::word(word), pointer);
        self.word(Content::Exact(pointer, low_bits))
    }

    /// The host's address for an offset into guest memory. Exits unless that offset, and the one
    /// `span` bytes on, are both valid.
    pub(super) fn checked_pointer(&mut self, offset: Value, span: usize) -> Value {
        assert!(span < State::SPANS);
        let memory = self.memory();
        let limit = match span {
            0 => memory.extent,
            _ => self.state_field(offset_of!(State, limits) + span * size_of::<u64>()),
        };
        self.exit_if_compare(IntCC::UnsignedGreaterThanOrEqual, offset, limit);
        self.cursor.ins().iadd(memory.start, offset)
    }

    /// The offset into guest memory of `address + displacement`. That of a null pointer is huge.
    pub(super) fn offset_of_address(&mut self, address: Value, displacement: i64) -> Value {
        let first = self.input.environment.first_address.cast_signed();
        self.offset_by(address, displacement.wrapping_sub(first))
    }

    /// The host's address that a load or store uses, as a pointer and a displacement.
    fn access(&mut self, instruction: Instruction) -> (Value, i32) {
        let (start, index) = address_registers(instruction).expect("it is a load or a store");
        let base = Base {
            start: self.read_exact(start.into()),
            index: index.map(|(index, scale)| (self.read_exact(index.into()), scale)),
        };
        let covers = |range: &&ValidRange| {
            range.base == base && (range.lowest..=range.highest).contains(&instruction.x)
        };
        let known = self.path.valid_ranges.iter().find(covers).copied();
        let range = known.unwrap_or_else(|| self.check_range(base));
        (range.pointer, instruction.x - range.lowest)
    }

    fn check_range(&mut self, base: Base) -> ValidRange {
        let (lowest, highest) = displacements(&self.input.source.code[self.path.at..]);
        let start = self.word(base.start);
        let start = self.opaque(start);
        let offset = match base.index {
            None => self.offset_of_address(start, lowest.into()),
            Some((index, scale)) => {
                let index = self.word(index);
                let address = self.scaled_sum(start, index, scale.cast_signed());
                let offset = self.offset_of_address(address, lowest.into());
                self.opaque(offset)
            }
        };
        let offset = self.wrap_to_pointer(offset);
        let pointer = self.checked_pointer(offset, highest.abs_diff(lowest) as usize);
        let range = ValidRange { base, lowest, highest, pointer };
        // Each range that is used again holds a host register until then.
        if self.path.valid_ranges.len() == 4 {
            self.path.valid_ranges.remove(0);
        }
        self.path.valid_ranges.push(range);
        range
    }

    /// The host is little-endian.
    fn must_swap(&self, scalar: Scalar) -> bool {
        self.input.environment.endian == Endian::Big && scalar.size() > 1
    }

    pub(super) fn load(&mut self, scalar: Scalar, instruction: Instruction) {
        let (result, (pointer, displacement)) =
            (instruction.registers[0], self.access(instruction));
        let float = self.input.liveness.before(self.path.at + 1).float_type(result);
        let content = if self.must_swap(scalar) {
            let bits = self.cursor.ins().load(type_of(scalar), GUEST, pointer, displacement);
            Content::Exact(scalar, self.cursor.ins().bswap(bits))
        } else if let Some(float) = float.filter(|float| float.unsigned() == scalar) {
            let value = self.cursor.ins().load(type_of(float), GUEST, pointer, displacement);
            Content::Exact(float, value)
        } else {
            let ins = self.cursor.ins();
            Content::word(match scalar {
                Scalar::I8 => ins.sload8(I64, GUEST, pointer, displacement),
                Scalar::U8 => ins.uload8(I64, GUEST, pointer, displacement),
                Scalar::I16 => ins.sload16(I64, GUEST, pointer, displacement),
                Scalar::U16 => ins.uload16(I64, GUEST, pointer, displacement),
                Scalar::I32 => ins.sload32(GUEST, pointer, displacement),
                Scalar::U32 | Scalar::F32 => ins.uload32(GUEST, pointer, displacement),
                Scalar::I64 | Scalar::U64 | Scalar::F64 => {
                    ins.load(I64, GUEST, pointer, displacement)
                }
            })
        };
        self.write(result.into(), content);
    }

    pub(super) fn store(&mut self, scalar: Scalar, instruction: Instruction) {
        let content = self.read_exact(instruction.registers[0].into());
        let (pointer, displacement) = self.access(instruction);
        let value = match content {
            _ if self.must_swap(scalar) => {
                let bits = self.value(content, scalar.unsigned());
                self.cursor.ins().bswap(bits)
            }
            Content::Exact(own, value) if own.size() == scalar.size() => value,
            _ => self.value(content, scalar.unsigned()),
        };
        self.cursor.ins().store(GUEST, value, pointer, displacement);
        self.forget_checkpoint();
    }

    /// Takes a block from its size class's run, as `Run::take_fast` does.
    pub(super) fn allocate(&mut self, instruction: Instruction) {
        let [result, size, _] = instruction.registers.map(u32::from);
        let Content::Constant(size) = self.read(size) else { return self.call_helper() };
        let Some(class) = Run::fast_class(size, 1 << instruction.y) else {
            return self.call_helper();
        };
        let (runs, run) = (self.state_field(offset_of!(State, runs)), class * size_of::<Run>());
        let address = self.field(runs, run + Run::NEXT_OFFSET);
        let end = self.field(runs, run + Run::END_OFFSET);
        self.exit_if_compare(IntCC::Equal, address, end);
        let (distance, trailer) = Trailer::of(size, instruction.x.cast_unsigned());
        let offset = self.offset_of_address(address, distance.cast_signed());
        let pointer = self.checked_pointer(offset, 0);
        let trailer = self.cursor.ins().iconst(I32, i64::from(u32::from_ne_bytes(trailer)));
        self.cursor.ins().store(GUEST, trailer, pointer, 0);
        let next = self.offset_by(address, (distance + Trailer::SIZE).cast_signed());
        self.cursor.ins().store(TRUSTED, next, runs, (run + Run::NEXT_OFFSET) as i32);
        self.forget_checkpoint();
        self.write(result, Content::word(address));
    }

    /// As `Segment::push`.
    pub(super) fn enter(&mut self, result: u32) {
        let segment = self.state_field(offset_of!(State, segment));
        let frame = self.field(segment, Segment::TOP_OFFSET);
        let end = self.field(segment, Segment::END_OFFSET);
        let (size, room) = (self.constant(self.resolved()), self.cursor.ins().isub(end, frame));
        self.exit_if_compare(IntCC::UnsignedLessThan, room, size);
        let top = self.cursor.ins().iadd(frame, size);
        self.set_top(segment, top);
        self.write(result, Content::word(frame));
    }

    /// As `Segment::pop_to`.
    pub(super) fn leave(&mut self, frame: u32) {
        let (frame, segment) =
            (self.read_word(frame), self.state_field(offset_of!(State, segment)));
        let start = self.field(segment, Segment::START_OFFSET);
        self.exit_if_compare(IntCC::UnsignedLessThan, frame, start);
        let top = self.field(segment, Segment::TOP_OFFSET);
        self.exit_if_compare(IntCC::UnsignedGreaterThanOrEqual, frame, top);
        self.set_top(segment, frame);
    }

    fn set_top(&mut self, segment: Value, top: Value) {
        self.cursor.ins().store(TRUSTED, top, segment, Segment::TOP_OFFSET as i32);
        self.forget_checkpoint();
    }
}
