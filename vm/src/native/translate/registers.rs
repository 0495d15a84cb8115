//! Keeps guest registers in SSA values, and writes them back to the frame when it must.

use super::{TRUSTED, Translator};
use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Type, Value};
use levare_ir::scalar::{self, Scalar};

/// How many registers are held at once. Each exit stores them all, so more would bloat the code.
const MAX_SLOTS: usize = 48;

/// How a register's word is held. Conversions are put off until something needs them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Constant(u64),
    /// A value of the scalar's own type. The word is its normalised form.
    Exact(Scalar, Value),
    /// A computed float. If it is any NaN, the word is the canonical NaN.
    Computed(Scalar, Value),
}

impl Content {
    pub(super) fn word(value: Value) -> Self {
        Self::Exact(Scalar::U64, value)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) register: u8,
    pub(super) content: Content,
    /// Whether the frame may hold something else.
    pub(super) is_dirty: bool,
}

pub(super) fn type_of(scalar: Scalar) -> Type {
    match scalar {
        Scalar::I8 | Scalar::U8 => I8,
        Scalar::I16 | Scalar::U16 => I16,
        Scalar::I32 | Scalar::U32 => I32,
        Scalar::I64 | Scalar::U64 => I64,
        Scalar::F32 => F32,
        Scalar::F64 => F64,
    }
}

/// The verifier's limit on registers keeps this in range.
fn frame_offset(register: u32) -> i32 {
    register.cast_signed() * size_of::<u64>() as i32
}

impl Translator<'_> {
    pub(super) fn slot(&mut self, register: u32) -> Option<&mut Slot> {
        self.path.slots.iter_mut().find(|slot| u32::from(slot.register) == register)
    }

    pub(super) fn read(&mut self, register: u32) -> Content {
        if let Some(slot) = self.slot(register) {
            return slot.content;
        }
        let near = u8::try_from(register).ok();
        let is_double = near.and_then(|it| self.facts().float_type(it)) == Some(Scalar::F64);
        let scalar = if is_double { Scalar::F64 } else { Scalar::U64 };
        let content = Content::Exact(scalar, self.load_from_frame(register, scalar));
        self.path.slots.extend(near.map(|register| Slot { register, content, is_dirty: false }));
        content
    }

    pub(super) fn load_from_frame(&mut self, register: u32, scalar: Scalar) -> Value {
        self.cursor.ins().load(type_of(scalar), TRUSTED, self.frame, frame_offset(register))
    }

    /// Reads an operand of an operation on `scalar`, to which a NaN's bits do not matter.
    pub(super) fn read_as(&mut self, register: u32, scalar: Scalar) -> Content {
        match self.read(register) {
            content @ Content::Computed(own, _) if own == scalar => content,
            content => self.exact(content),
        }
    }

    pub(super) fn read_exact(&mut self, register: u32) -> Content {
        let content = self.read(register);
        self.exact(content)
    }

    pub(super) fn read_word(&mut self, register: u32) -> Value {
        let content = self.read_exact(register);
        self.word(content)
    }

    /// Makes a computed float exact, by exiting if it is a NaN. Arithmetic propagates NaNs, so a
    /// chain of operations needs this only at its end.
    pub(super) fn exact(&mut self, content: Content) -> Content {
        let Content::Computed(scalar, float) = content else { return content };
        let is_nan = self.cursor.ins().fcmp(FloatCC::Unordered, float, float);
        self.exit_if(is_nan);
        for slot in self.path.slots.iter_mut().filter(|slot| slot.content == content) {
            slot.content = Content::Exact(scalar, float);
        }
        Content::Exact(scalar, float)
    }

    pub(super) fn word(&mut self, content: Content) -> Value {
        match content {
            Content::Constant(word) => self.constant(word),
            Content::Exact(scalar, float) if scalar.is_float() => {
                let bits = self.bitcast(scalar.unsigned(), float);
                self.word(Content::Exact(scalar.unsigned(), bits))
            }
            Content::Exact(scalar, value) if scalar.size() == 8 => value,
            Content::Exact(scalar, value) if scalar.is_signed() => {
                self.cursor.ins().sextend(I64, value)
            }
            Content::Exact(_, value) => self.cursor.ins().uextend(I64, value),
            Content::Computed(scalar, float) => {
                let nan = scalar::convert(Scalar::F32, Scalar::F64, f32::NAN.to_bits().into());
                let nan = self.constant(scalar::convert(Scalar::F64, scalar, nan));
                let word = self.word(Content::Exact(scalar, float));
                let is_nan = self.cursor.ins().fcmp(FloatCC::Unordered, float, float);
                self.cursor.ins().select(is_nan, nan, word)
            }
        }
    }

    /// The low bits of the word, as a value of the scalar's type.
    pub(super) fn value(&mut self, content: Content, scalar: Scalar) -> Value {
        let ty = type_of(scalar);
        match (content, scalar) {
            (Content::Constant(word), Scalar::F32) => {
                self.cursor.ins().f32const(Ieee32::with_bits(word as u32))
            }
            (Content::Constant(word), Scalar::F64) => {
                self.cursor.ins().f64const(Ieee64::with_bits(word))
            }
            (Content::Constant(word), _) => {
                self.cursor.ins().iconst(ty, scalar.unsigned().normalize(word).cast_signed())
            }
            (Content::Exact(own, value) | Content::Computed(own, value), _)
                if type_of(own) == ty =>
            {
                value
            }
            (_, Scalar::F32 | Scalar::F64) => {
                let bits = self.value(content, scalar.unsigned());
                self.bitcast(scalar, bits)
            }
            (Content::Exact(own, value), _) if !own.is_float() && own.size() > scalar.size() => {
                self.cursor.ins().ireduce(ty, value)
            }
            _ => {
                let word = self.word(content);
                self.value(Content::word(word), scalar)
            }
        }
    }

    fn bitcast(&mut self, to: Scalar, value: Value) -> Value {
        self.cursor.ins().bitcast(type_of(to), MemFlagsData::new(), value)
    }

    /// Must be the last thing that an instruction does, since an exit would run it again.
    pub(super) fn write(&mut self, register: u32, content: Content) {
        let Ok(near) = u8::try_from(register) else {
            self.store_to_frame(register, content);
            return self.forget_checkpoint();
        };
        self.forget(near);
        self.path.slots.push(Slot { register: near, content, is_dirty: true });
    }

    pub(super) fn copy(&mut self, to: u32, from: u32) {
        let content = self.read(from);
        self.write(to, content);
    }

    pub(super) fn forget(&mut self, register: u8) {
        self.path.slots.retain(|slot| slot.register != register);
    }

    pub(super) fn store_to_frame(&mut self, register: u32, content: Content) {
        let value = match content {
            Content::Exact(Scalar::F64, float) => float,
            _ => self.word(content),
        };
        self.cursor.ins().store(TRUSTED, value, self.frame, frame_offset(register));
    }

    /// Makes the frame hold the register's value.
    pub(super) fn write_back(&mut self, register: u8) {
        let Some(slot) = self.slot(register.into()).filter(|slot| slot.is_dirty) else { return };
        let content = slot.content;
        let content = self.exact(content);
        self.store_to_frame(register.into(), content);
        self.slot(register.into()).into_iter().for_each(|slot| slot.is_dirty = false);
        self.note_frame_write(register);
    }

    pub(super) fn write_back_all(&mut self) {
        for index in 0..self.path.slots.len() {
            self.write_back(self.path.slots[index].register);
        }
    }

    /// Stops holding a register, after writing it back if its value is needed.
    pub(super) fn release(&mut self, register: u8) {
        if self.facts().needed.contains(register) {
            self.write_back(register);
        }
        self.forget(register);
    }

    /// Releases the dead registers. One that is needed on only some paths stays, so that only those
    /// paths pay for the store. Beyond [`MAX_SLOTS`], the oldest go too.
    pub(super) fn retire_dead_registers(&mut self) {
        let facts = self.facts();
        let undecided = facts.needed & facts.overwritten;
        for index in (0..self.path.slots.len()).rev() {
            let Slot { register, is_dirty, .. } = self.path.slots[index];
            if !(facts.live.contains(register) || is_dirty && undecided.contains(register)) {
                self.release(register);
            }
        }
        while self.path.slots.len() > MAX_SLOTS {
            self.release(self.path.slots[0].register);
        }
    }
}
