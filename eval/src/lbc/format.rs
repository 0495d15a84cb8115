//! What a bytecode file holds. A variant may be added at the end of an enum, since older files
//! still open. Any other change here is a new version of the format.
//!
//! Ids are those of the module that was compiled, since code has them built in. Until
//! [`check`](super::load::check) has passed, any of them may be out of range.

use super::types::StoredType;
use levare_bytecode::Chunk;
use levare_ir::{Func, Global, Item, Span, Target};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct File {
    pub target: Target,
    /// Every type after the primitives.
    pub types: Vec<StoredType>,
    /// Indexed by id, as `globals` is. An item that no export can reach is `None`.
    pub functions: Vec<Option<Box<StoredFunction>>>,
    pub globals: Vec<Option<Box<StoredGlobal>>>,
    pub objects: Vec<Object>,
    pub exports: Vec<StoredExport>,
    /// The name and the text of each file that spans point into.
    pub sources: Vec<(String, String)>,
    /// They follow the other fields, if there are any.
    #[serde(skip)]
    pub extensions: Vec<Extension>,
}

/// Something that few files need to say.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Extension {
    /// The attributes of a function or a global that concern the linker.
    Linkage(Id, Linkage),
    /// An immutable global whose value is stored, and the offset, the type and the active member of
    /// each union in that.
    ActiveMembers(u32, Vec<(u64, u32, u32)>),
    /// A struct or an enum, and the name of its notation.
    Notation(u32, String),
    /// A global that the linker must keep.
    Used(u32),
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Linkage {
    pub symbol: Option<String>,
    pub section: Option<String>,
    pub align: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Id {
    Func(u32),
    Global(u32),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredExport {
    pub name: String,
    pub id: Id,
    pub is_public: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredFunction {
    pub name: String,
    pub span: Span,
    pub params: Vec<u32>,
    pub result: u32,
    pub is_host: bool,
    /// The items that its IR referenced. They are linked and initialised before it runs.
    pub references: Vec<Id>,
    pub code: Option<Code>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Code {
    pub chunk: Chunk,
    /// How many trailing instructions the source map omits. They all map to the first site.
    pub unmapped: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredGlobal {
    pub name: String,
    pub span: Span,
    pub ty: u32,
    pub mutable: bool,
    pub start: Start,
    /// Its initialiser or, if its value is stored, the items that the value points to.
    pub references: Vec<Id>,
}

/// Where a global's first value comes from.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Start {
    Zero,
    Bytes(Vec<u8>),
    Computed(u32),
    /// One of the file's objects.
    Object,
    /// It is defined elsewhere.
    Extern,
    /// As `Object`, in a file where some relocation cannot be told from the type and the value of
    /// its word. Every address in such a file's objects has a relocation, and keeps its provenance.
    TrackedObject,
}

/// A global's value that contains pointers, or a heap object.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Object {
    /// The global whose value this is. `None` for a heap object.
    pub global: Option<u32>,
    /// It is `count` values of this type.
    pub element: u32,
    pub count: u64,
    /// The bytes without trailing zeros. Each relocated pointer is zero.
    pub bytes: Vec<u8>,
    pub relocations: Vec<Relocation>,
}

/// The pointer at `offset` must point `addend` bytes after the start of `referent`. The sum wraps.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Relocation {
    pub offset: u64,
    pub referent: Referent,
    pub addend: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Referent {
    Global(u32),
    Object(u32),
    Function(u32),
    /// Nothing, so the addend is a plain address.
    Absolute,
}

impl Start {
    pub fn is_object(&self) -> bool {
        matches!(self, Self::Object | Self::TrackedObject)
    }
}

impl File {
    pub fn function(&self, func: Func) -> Option<&StoredFunction> {
        self.functions.get(func.as_u32() as usize)?.as_deref()
    }

    pub fn global(&self, global: Global) -> Option<&StoredGlobal> {
        self.globals.get(global.as_u32() as usize)?.as_deref()
    }

    pub fn has(&self, id: Id) -> bool {
        match id.item() {
            Item::Func(func) => self.function(func).is_some(),
            Item::Global(global) => self.global(global).is_some(),
        }
    }
}

impl Id {
    pub fn item(self) -> Item {
        match self {
            Self::Func(id) => Item::Func(Func::from_bits(id)),
            Self::Global(id) => Item::Global(Global::from_bits(id)),
        }
    }
}

impl From<Item> for Id {
    fn from(item: Item) -> Self {
        match item {
            Item::Func(func) => Self::Func(func.as_u32()),
            Item::Global(global) => Self::Global(global.as_u32()),
        }
    }
}
