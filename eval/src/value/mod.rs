//! Typed views of results, which stay where they are in guest memory.

mod addresses;
mod bytes;
mod invalid;
mod json;
mod layouts;
mod notation;
mod parts;
mod provenance;
mod range_set;
pub(crate) mod reachability;
mod read;
mod read_budget;
mod reference;
mod text;
mod unions;
mod validation;
mod walk;

pub(crate) use bytes::PlainTypes;
pub(crate) use invalid::Step;
pub use invalid::{InvalidValue, Problem};
pub(crate) use layouts::{PointerTypes, holds, size_of, variant_with_tag};
pub use parts::{Elements, Entries, Fields, Keys};
pub(crate) use provenance::{PointerParts, Tracking};
pub(crate) use range_set::RangeSet;
pub(crate) use read::{element_type, record_type};
pub(crate) use read_budget::ReadBudget;
pub(crate) use unions::UnionParts;

use crate::memory::{Address, GuestMemory};
use levare_ir::runtime::Extent;
use levare_ir::{BitField, Func, Item, Layout, Member, Module, Type, Types};

/// A value in guest memory.
///
/// It displays as Rust's `{:?}` would show it, following pointers. An invalid part or a cycle is
/// shown as a remark in angle brackets. So is the whole value if it is [too long](Self::MAX_PARTS).
///
/// ```
/// # use levare::{Evaluator, View, ir::{FileId, Module}};
/// let text = r#"lir 1
///     const @PAIR: (u8, bool) = "\x07\x01""#;
/// let module = Module::parse(text, FileId::default(), None)?;
/// let pair = module.find_global("PAIR").unwrap();
/// let mut evaluator = Evaluator::new(module);
/// let value = evaluator.global(pair)?;
/// assert_eq!(value.to_string(), "(7, true)");
/// let View::Fields(mut fields) = value.read()? else { panic!("a tuple has fields") };
/// assert!(matches!(fields.next().unwrap().1.read()?, View::Int(7)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub(crate) module: &'a Module,
    pub(crate) memory: &'a dyn GuestMemory,
    pub(crate) ty: Type,
    /// The value's bytes as the guest left them, so padding may hold anything.
    pub(crate) raw: &'a [u8],
    /// Where `raw` starts. It is null for a scalar that is held outside guest memory.
    pub(crate) address: u64,
    pub(crate) tracking: Tracking,
    /// Present if the value is only some bits of `raw`.
    pub(crate) bit_field: Option<BitField>,
}

/// The outermost layer of a [`Value`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum View<'a> {
    /// A `bool`.
    Bool(bool),
    /// A `char`.
    Char(char),
    /// An integer of any type but `u128`.
    Int(i128),
    /// An `f32`.
    F32(f32),
    /// An `f64`.
    F64(f64),
    /// A string, or a [text](levare_ir::Collection::Text) collection.
    Str(&'a str),
    /// A struct or a tuple.
    Fields(Fields<'a>),
    /// An array, a slice, a [list](levare_ir::Collection::List) or a
    /// [queue](levare_ir::Collection::Queue).
    Elements(Elements<'a>),
    /// A [map](levare_ir::Collection::Map).
    Entries(Entries<'a>),
    /// A [set](levare_ir::Collection::Set).
    Keys(Keys<'a>),
    /// An enum.
    #[non_exhaustive]
    Variant {
        /// The variant's position in the enum.
        index: u32,
        /// Its name.
        name: &'a str,
        /// Its payload.
        fields: Fields<'a>,
    },
    /// An optional.
    Optional(Option<Value<'a>>),
    /// What a pointer points to, unless it is null.
    Pointer(Option<Value<'a>>),
    /// What a function pointer points to, unless it is null.
    Function(Option<Func>),
    /// A pointer, slice, string or function pointer that leads to nothing that can be read: to a
    /// plain address, to something that is defined elsewhere, or outside its own object.
    #[non_exhaustive]
    Address {
        /// What it was derived from.
        base: Base,
        /// How many bytes after that it points. It may be negative.
        offset: i128,
        /// The length of a slice or a string.
        len: Option<u64>,
    },
    /// A `u128`.
    U128(u128),
    /// A union.
    #[non_exhaustive]
    Union {
        /// Its bytes, read as each of its members. Any of those may be invalid.
        members: Fields<'a>,
        /// The position in the union of the member that was written last, if that is known and the
        /// member is valid. Only checked evaluation knows, unless just one member has a size.
        active: Option<u32>,
    },
}

/// What an [address](View::Address) is relative to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Base {
    /// Nothing, so the offset is the address itself.
    Absolute,
    /// A function, or a global that has a name.
    Item(Item),
    /// An allocation or a literal.
    Unnamed,
}

impl<'a> Value<'a> {
    pub(crate) fn at(
        module: &'a Module,
        memory: &'a dyn GuestMemory,
        ty: Type,
        address: Address,
    ) -> Result<Self, Problem> {
        let raw = fetch(module.types(), memory, ty, address, 1)?;
        Ok(Self::in_memory(module, memory, ty, address.0, raw))
    }

    /// The value whose bytes, `raw`, have been read from `address`.
    pub(crate) fn in_memory(
        module: &'a Module,
        memory: &'a dyn GuestMemory,
        ty: Type,
        address: u64,
        raw: &'a [u8],
    ) -> Self {
        Self { address, tracking: Tracking::of(memory), ..Self::of_bytes(module, memory, ty, raw) }
    }

    pub(crate) fn of_bytes(
        module: &'a Module,
        memory: &'a dyn GuestMemory,
        ty: Type,
        raw: &'a [u8],
    ) -> Self {
        Self { module, memory, ty, raw, address: 0, tracking: Tracking::Off, bit_field: None }
    }

    /// Where it is in guest memory. A bit-field has no place, nor has a scalar argument of a host
    /// function.
    pub fn place(self) -> Option<crate::Place> {
        (self.address != 0 && self.bit_field.is_none())
            .then(|| crate::Place::new(self.ty, self.address))
    }

    /// Its type.
    pub fn ty(self) -> Type {
        self.ty
    }

    /// The module that knows its type.
    pub fn module(self) -> &'a Module {
        self.module
    }

    pub(crate) fn types(self) -> &'a Types {
        self.module.types()
    }

    pub(crate) fn layout(self) -> &'a Layout {
        self.types().layout(self.ty).expect("a value is made only of a type with a layout")
    }

    pub(crate) fn member(self, member: Member) -> Self {
        let address = self.address.wrapping_add(member.offset);
        let part = Self { ty: member.ty, address, ..self };
        Self { raw: &self.raw[member.offset as usize..][..part.layout().size as usize], ..part }
    }

    /// The field of a struct, or the member of a union, at `index`.
    pub(crate) fn field(self, index: usize) -> Self {
        let layout = self.layout();
        self.member(layout.fields[index]).as_bit_field(layout.bit_field(index))
    }

    /// The bit-field that these bytes hold, if they hold one.
    pub(crate) fn as_bit_field(self, bit_field: Option<BitField>) -> Self {
        Self { ty: bit_field.map_or(self.ty, |it| it.ty), bit_field, ..self }
    }

    /// Checks that a value reached through a pointer lies within one live object. The engines do
    /// not track the extents of stack frames, so during an evaluation any address in memory passes.
    pub(crate) fn live(self) -> Result<Self, Problem> {
        let holds = |extent: Extent| extent.holds(self.address, self.raw.len() as u64);
        let is_live = self.raw.is_empty()
            || self.memory.is_evaluating()
            || self.memory.extent(Address(self.address)).is_some_and(holds);
        if is_live { Ok(self) } else { Err(Problem::Dangling) }
    }

    /// The bytes of a scalar, as an unsigned number.
    pub(crate) fn bits(self) -> u64 {
        self.module.target().endian().read(self.raw)
    }
}

/// The bytes of `count` values of the type `ty`.
fn fetch<'a>(
    types: &Types,
    memory: &'a dyn GuestMemory,
    ty: Type,
    address: Address,
    count: u64,
) -> Result<&'a [u8], Problem> {
    match types.layout(ty).map_err(|_| Problem::Opaque)?.size.saturating_mul(count) {
        0 => Ok(&[]),
        len => memory.read(address, len).ok_or(Problem::Dangling),
    }
}
