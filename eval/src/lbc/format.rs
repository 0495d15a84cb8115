//! What a bytecode file holds. Any change here is a new version of the format.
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
    /// Those after the primitives.
    pub types: Vec<StoredType>,
    /// By id. What no export can reach is absent.
    pub functions: Vec<Option<Box<StoredFunction>>>,
    pub globals: Vec<Option<Box<StoredGlobal>>>,
    pub objects: Vec<Object>,
    pub exports: Vec<StoredExport>,
    /// The name and the text of each file that spans point into.
    pub sources: Vec<(String, String)>,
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
    /// What its IR named, which decides what is linked and initialised before it runs.
    pub references: Vec<Id>,
    pub code: Option<Code>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Code {
    pub chunk: Chunk,
    /// How many instructions at its end the source map leaves out. They are at the first site.
    pub unmapped: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredGlobal {
    pub name: String,
    pub span: Span,
    pub ty: u32,
    pub mutable: bool,
    pub start: Start,
    /// Its initialiser, or else what its value points to.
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
}

/// Bytes that hold addresses, or that an address leads to.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Object {
    /// The global that it is the value of, unless it is on the heap.
    pub global: Option<u32>,
    /// It is `count` values of this type.
    pub element: u32,
    pub count: u64,
    /// Without the zeros at the end, and with zeros for each address.
    pub bytes: Vec<u8>,
    pub relocations: Vec<Relocation>,
}

/// Has the pointer at `offset` point `addend` bytes into `referent`.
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
