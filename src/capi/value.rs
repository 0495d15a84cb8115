//! The values that pass between C and the guest.

use super::raw::Bytes;
use super::{Outcome, Refusal};
use crate::{Argument, InvalidValue, Value, View};
use levare_ir::{Type, TypeKind};

/// `LevareValue`
#[repr(C)]
pub(super) struct CValue {
    kind: u32,
    payload: Payload,
}

#[repr(C)]
union Payload {
    word: u64,
    bytes: Bytes,
}

const SIGNED: u32 = 0;
const UNSIGNED: u32 = 1;
const FLOAT: u32 = 2;
const BOOL: u32 = 3;
const CHAR: u32 = 4;
const STRING: u32 = 5;
const BYTES: u32 = 6;
const SIGNED_128: u32 = 7;
const UNSIGNED_128: u32 = 8;

impl CValue {
    /// The argument for a parameter of the type `ty`, which will be checked against that.
    ///
    /// # Safety
    /// The union member that `kind` selects must be initialised, and any bytes must live as long as
    /// `self`.
    pub(super) unsafe fn argument(&self, ty: Option<Type>) -> Outcome<Argument<'_>> {
        let word = match self.kind {
            // SAFETY: the caller's promise.
            STRING => return unsafe { self.payload.bytes.text("a string") }.map(Argument::Str),
            BYTES => {
                // SAFETY: the caller's promise.
                return unsafe { self.payload.bytes.get("a value's bytes") }.map(Argument::Bytes);
            }
            SIGNED_128 | UNSIGNED_128 => {
                // SAFETY: the caller's promise.
                let bytes = unsafe { self.payload.bytes.get("a value's bytes") }?.try_into();
                let bytes = bytes
                    .map_err(|_| Refusal::misuse("a 128-bit integer has 16 bytes".to_owned()))?;
                return Ok(match self.kind {
                    SIGNED_128 => i128::from_ne_bytes(bytes).into(),
                    _ => u128::from_ne_bytes(bytes).into(),
                });
            }
            // SAFETY: each of these kinds names a member of 64 bits, which the caller has initialised.
            SIGNED..=CHAR => unsafe { self.payload.word },
            kind => return Err(Refusal::misuse(format!("{kind} is no kind of value"))),
        };
        let invalid = |ty| Refusal::misuse(format!("{word:#x} is not a `{ty}`"));
        Ok(match self.kind {
            SIGNED => word.cast_signed().into(),
            FLOAT if ty == Some(Type::F32) => (f64::from_bits(word) as f32).into(),
            FLOAT => f64::from_bits(word).into(),
            BOOL if word > 1 => return Err(invalid("bool")),
            BOOL => (word == 1).into(),
            CHAR => u32::try_from(word)
                .ok()
                .and_then(char::from_u32)
                .ok_or_else(|| invalid("char"))?
                .into(),
            _ => word.into(),
        })
    }
}

/// A copy of a guest's value, to lend to C.
pub(super) enum Copied {
    Word(u32, u64),
    Bytes(u32, Vec<u8>),
}

impl Copied {
    pub(super) fn of(value: Value<'_>) -> Result<Self, InvalidValue> {
        let is_signed = matches!(value.module().types().kind(value.ty()), TypeKind::Int(int) if int.is_signed());
        Ok(match value.read()? {
            // A number that holds an address has no value yet.
            View::Int(_) | View::U128(_) | View::F32(_) | View::F64(_)
                if let Err(invalid) = value.bytes() =>
            {
                return Err(invalid);
            }
            View::Int(int) if value.ty() == Type::I128 => {
                Self::Bytes(SIGNED_128, int.to_ne_bytes().into())
            }
            View::U128(int) => Self::Bytes(UNSIGNED_128, int.to_ne_bytes().into()),
            View::Int(int) => Self::Word(if is_signed { SIGNED } else { UNSIGNED }, int as u64),
            View::F32(float) => Self::Word(FLOAT, f64::from(float).to_bits()),
            View::F64(float) => Self::Word(FLOAT, float.to_bits()),
            View::Bool(flag) => Self::Word(BOOL, flag.into()),
            View::Char(char) => Self::Word(CHAR, char.into()),
            View::Str(text) => Self::Bytes(STRING, text.into()),
            View::Elements(elements) => Self::Bytes(BYTES, elements.bytes()?),
            _ => Self::Bytes(BYTES, value.bytes()?),
        })
    }

    /// How many bytes were copied.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Word(..) => 0,
            Self::Bytes(_, bytes) => bytes.len(),
        }
    }

    pub(super) fn lend(&self) -> CValue {
        match *self {
            Self::Word(kind, word) => CValue { kind, payload: Payload { word } },
            Self::Bytes(kind, ref bytes) => {
                CValue { kind, payload: Payload { bytes: Bytes::of(bytes) } }
            }
        }
    }
}
