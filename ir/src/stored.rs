//! The stored forms of this crate's types, in bytecode files and snapshots.
//!
//! No type that the program works with derives its serialisation. Each has a separate *stored form*,
//! declared with [`stored_forms!`](crate::stored_forms), whose fields and variants alone define the
//! bytes. Reordering a type therefore changes nothing in a file, and any other change to it fails to
//! compile until it has been reconciled with the stored form.
//!
//! A released stored form never changes, except that an enum may gain variants at its end. If a type
//! must differ from its form, convert between them, as `target/stored.rs` does.

use crate::scalar::Scalar;
use crate::{FileId, Frame, Func, Limits, OutOfRange, Parameter, Span, Tempo};
use crate::{Trap, TrapKind, Violation, ViolationKind};

/// Declares the stored form of each type of the same name, and serialises that type through it.
#[doc(hidden)]
#[macro_export]
macro_rules! stored_forms {
    ($($keyword:ident $name:ident $(<$param:ident>)? { $($body:tt)* })*) => {$(
        const _: () = {
            use self::$name as Live;

            #[derive(serde::Serialize, serde::Deserialize)]
            #[serde(remote = "Live")]
            $keyword Stored $(<$param>)? { $($body)* }

            impl $(<$param: serde::Serialize>)? serde::Serialize for Live $(<$param>)? {
                fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                    Stored::serialize(self, to)
                }
            }

            impl<'de $(, $param: serde::Deserialize<'de>)?> serde::Deserialize<'de>
                for Live $(<$param>)?
            {
                fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                    Stored::deserialize(from)
                }
            }
        };
    )*};
}

/// Stores each id as a `u32`, from which the function after its name makes it again.
#[doc(hidden)]
#[macro_export]
macro_rules! stored_ids {
    ($($name:ident::$from:ident),*) => {$(
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.serialize_u32(self.as_u32())
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                <u32 as serde::Deserialize>::deserialize(from).map(Self::$from)
            }
        }
    )*};
}

stored_ids!(FileId::from_u32, Func::from_u32);

stored_forms! {
    struct Span { file: FileId, start: u32, end: u32 }
    struct Frame { func: Func, span: Span }
    struct Limits { steps: Option<u64>, depth: u32, memory: u64 }
    enum Scalar { I8, I16, I32, I64, U8, U16, U32, U64, F32, F64 }
    enum Tempo { Bpm(u32), Micros(u32) }

    struct Trap {
        kind: TrapKind,
        stack: Vec<Frame>,
        omitted: usize,
        waiting: Vec<Vec<Frame>>,
        omitted_tasks: usize,
    }
    enum TrapKind {
        DivisionByZero,
        Overflow,
        IndexOutOfBounds { index: u64, len: u64 },
        RangeOutOfBounds { start: u64, end: u64, len: u64 },
        NullAccess,
        OutOfRangeAccess(u64),
        UnwrapNone,
        WrongVariant,
        BadFunctionPointer,
        Unreachable,
        Panic(String),
        Thrown(String),
        Host(String),
        BadEvent(OutOfRange),
        InvalidFree,
        Deadlock,
        NoPlayer,
        StepLimit(u64),
        DepthLimit(u32),
        MemoryLimit(u64),
        AddressSpaceFull,
        HostOutOfMemory,
        InvalidCode(String),
        Cancelled,
        HostPanic(String),
        Violation(Box<Violation>),
        UndefinedFunction(String),
    }

    struct OutOfRange { parameter: Parameter, value: i64 }
    enum Parameter {
        Pitch, Velocity, Duration, Channel, Controller, ControlValue, Bend, Program, Bpm, Micros,
        Beats, NoteValue,
    }

    struct Violation {
        kind: ViolationKind,
        message: String,
        created: Option<Span>,
        ended: Option<Span>,
    }
    enum ViolationKind {
        OutOfBounds, Dangling, NoObject, Immutable, Uninitialized, InvalidValue, WrongVariant,
        UnrelatedPointers, InvalidFree, Misaligned, Overflow, AddressDependent,
    }
}
