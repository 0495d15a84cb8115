//! Copying, filling and comparing ranges of memory. These cost steps in proportion to their length,
//! so each checks the fuel first, and exits if the time slice could end after it.

use super::Translator;
use super::memory::GUEST;
use super::registers::{Content, type_of};
use cranelift_codegen::ir::{InstBuilder, Value};
use levare_ir::Limits;
use levare_ir::scalar::Scalar;

/// The most bytes that are copied or cleared without calling a helper.
const MAX_INLINE_LEN: u64 = 64;

/// The accesses that cover `len` bytes: their scalar, and their offsets. The last two may overlap.
fn pieces(len: u64) -> (Scalar, impl Iterator<Item = i32>) {
    let widths = [Scalar::U64, Scalar::U32, Scalar::U16];
    let scalar = widths.into_iter().find(|it| it.size() <= len).unwrap_or(Scalar::U8);
    let starts = (0..len).step_by(scalar.size() as usize);
    (scalar, starts.map(move |start| start.min(len - scalar.size()) as i32))
}

impl Translator<'_> {
    pub(super) fn copy_bytes(&mut self, to: u32, from: u32, len: u32) {
        let Content::Constant(bytes @ 1..=MAX_INLINE_LEN) = self.read(len) else {
            return self.bulk_helper(len, 1);
        };
        let [to, from] = self.begin_inline([to, from], bytes);
        let (scalar, offsets) = pieces(bytes);
        // The ranges may overlap, so all loads come first.
        let load = |offset| (offset, self.cursor.ins().load(type_of(scalar), GUEST, from, offset));
        for (offset, value) in offsets.map(load).collect::<Vec<_>>() {
            self.cursor.ins().store(GUEST, value, to, offset);
        }
    }

    pub(super) fn fill(&mut self, to: u32, word: u32, count: u32, size: u64) {
        let bytes = match (self.read(word), self.read(count)) {
            (Content::Constant(0), Content::Constant(count))
                if (1..=MAX_INLINE_LEN / size).contains(&count) =>
            {
                count * size
            }
            _ => return self.bulk_helper(count, size),
        };
        let [to] = self.begin_inline([to], bytes);
        let (scalar, offsets) = pieces(bytes);
        let zero = self.value(Content::Constant(0), scalar);
        for offset in offsets {
            self.cursor.ins().store(GUEST, zero, to, offset);
        }
    }

    /// Checks a range of `len` bytes at each address, and pays. Returns the host's pointers.
    fn begin_inline<const N: usize>(&mut self, addresses: [u32; N], len: u64) -> [Value; N] {
        let pointers = addresses.map(|register| {
            let address = self.read_word(register);
            let offset = self.offset_of_address(address, 0);
            self.checked_pointer(offset, len as usize - 1)
        });
        let steps = (len / Limits::BYTES_PER_STEP).cast_signed();
        if steps > 0 {
            let fuel = self.offset_by(self.path.fuel, -steps);
            self.exit_if_low(fuel);
            self.path.fuel = fuel;
        }
        self.forget_checkpoint();
        pointers
    }

    /// Leaves the instruction to its helper. The register `count` counts items of `size` bytes.
    pub(super) fn bulk_helper(&mut self, count: u32, size: u64) {
        let (count, per_step) = (self.read_word(count), Limits::BYTES_PER_STEP / size);
        let steps = self.cursor.ins().ushr_imm_u(count, i64::from(per_step.ilog2()));
        let fuel = self.cursor.ins().isub(self.path.fuel, steps);
        self.exit_if_low(fuel);
        self.call_helper();
        self.path.fuel = fuel;
    }

    fn exit_if_low(&mut self, fuel: Value) {
        let is_low = self.is_low(fuel);
        self.exit_if(is_low);
    }
}
