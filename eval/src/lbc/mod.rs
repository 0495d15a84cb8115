//! Programs that are compiled ahead of time, and the `.lbc` files that hold them.
//!
//! `format` defines the contents as plain data, and `load` verifies such data and rebuilds a module
//! from it. `crate::aot` produces the data from an evaluator.

mod debug;
pub(crate) mod format;
pub(crate) mod load;
pub(crate) mod types;

pub use debug::DebugData;
pub(crate) use format::{Object, Referent};

use crate::Sources;
use format::{File, Start};
use levare_bytecode::{Chunk, FileFormat};
use levare_ir::sanitizer::ActiveMember;
use levare_ir::{Func, Global, Init, Item, Module, Target};
use rustc_hash::FxHashMap;
use std::fmt;
use std::sync::Arc;

const FORMAT: FileFormat = FileFormat { magic: *b"\x7fLBC", version: 1 };

/// A compiled program, with its constants evaluated and without its IR.
///
/// It is `Send`, `Sync` and cheap to clone. Each thread [loads](crate::Evaluator::load) its own evaluator.
///
/// ```
/// # use levare::{Bytecode, DebugData, Evaluator, NamedItem, Options, ir::{FileId, Item, Module}};
/// let module = Module::parse("lir 1\nconst @NONE: ?u8 = zero", FileId::default(), None)?;
/// let exports = [NamedItem::new("NONE", Item::Global(module.find_global("NONE").unwrap()))];
/// let file = Bytecode::compile(&mut Evaluator::new(module), &exports)?.to_bytes(DebugData::Spans);
///
/// let bytecode = Bytecode::from_bytes(&file, None)?;
/// let mut evaluator = Evaluator::load(&bytecode, Options::default());
/// assert_eq!(evaluator.global(bytecode.global("NONE").unwrap())?.to_string(), "None");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Bytecode(Arc<Checked>);

struct Checked {
    file: File,
    module: Module,
    exports: Vec<NamedItem>,
    sources: Sources,
    active_members: FxHashMap<Global, Vec<ActiveMember>>,
}

/// A function or a global that a [`Bytecode`] offers by name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NamedItem {
    /// The name.
    pub name: String,
    /// What it stands for. Ids are the same in the compiled module as in the original.
    pub item: Item,
    /// Whether tools should list it without being asked. It starts as true.
    pub is_public: bool,
}

impl NamedItem {
    /// `item`, under `name`.
    pub fn new(name: &str, item: Item) -> Self {
        Self { name: name.to_owned(), item, is_public: true }
    }
}

/// Why bytes cannot be loaded as [`Bytecode`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// They do not start as a bytecode file does.
    #[error("it is not a Levare bytecode file")]
    NotBytecode,
    /// The file is of another version of the format.
    #[error("it is of version {found}, and this release reads version {known}")]
    #[non_exhaustive]
    Version {
        /// The file's version.
        found: u32,
        /// The version that this release reads.
        known: u32,
    },
    /// The file uses instructions that this release lacks.
    #[error("its code is for another version of the instruction set")]
    InstructionSet,
    /// The file is for another target.
    #[error("it is for the target `{found}`, not `{wanted}`")]
    #[non_exhaustive]
    Target {
        /// The name of the file's target.
        found: String,
        /// The name of the requested target.
        wanted: String,
    },
    /// The file is truncated, fails its checksum or does not verify. The string says which.
    #[error("it is damaged: {0}")]
    Damaged(String),
}

impl Bytecode {
    /// The most types, the most functions and the most globals that a program may have.
    pub const MAX_ITEMS: usize = 1 << 20;

    /// The contents of a `.lbc` file.
    pub fn to_bytes(&self, debug: DebugData<'_>) -> Vec<u8> {
        let file = debug.apply(self.0.file.clone());
        FORMAT.write_extended(&file, &file.extensions)
    }

    /// Reads and verifies a `.lbc` file, which must be for `target` if one is given.
    pub fn from_bytes(bytes: &[u8], target: Option<&Target>) -> Result<Self, LoadError> {
        let (file, extensions) = FORMAT.read_extended(bytes).map_err(load::explain)?;
        let file = File { extensions, ..file };
        if let Some(wanted) = target.filter(|&wanted| !wanted.is_equivalent(&file.target)) {
            let [found, wanted] = [&file.target, wanted].map(|target| target.name().to_owned());
            return Err(LoadError::Target { found, wanted });
        }
        load::check(file).map_err(LoadError::Damaged)
    }

    /// Its target and types, and the declarations of its functions and globals.
    pub fn module(&self) -> &Module {
        &self.0.module
    }

    /// The lines of source that its spans point to, if it was read from a file that has them.
    pub fn sources(&self) -> &Sources {
        &self.0.sources
    }

    /// The exported functions and globals.
    pub fn exports(&self) -> &[NamedItem] {
        &self.0.exports
    }

    /// The function that is exported as `name`.
    pub fn function(&self, name: &str) -> Option<Func> {
        self.named(name).find_map(|item| if let Item::Func(it) = item { Some(it) } else { None })
    }

    /// The global that is exported as `name`.
    pub fn global(&self, name: &str) -> Option<Global> {
        self.named(name).find_map(|item| if let Item::Global(it) = item { Some(it) } else { None })
    }

    /// The functions that have code. Those that were inlined wherever they are used have none.
    pub fn functions(&self) -> impl Iterator<Item = Func> {
        self.module().functions().keys().filter(|&func| self.chunk(func).is_some())
    }

    fn named(&self, name: &str) -> impl Iterator<Item = Item> {
        self.exports().iter().filter(move |export| export.name == name).map(|export| export.item)
    }

    /// The items that `item` references, if it comes from the file and so has no IR to scan.
    pub(crate) fn references(&self, item: Item) -> Option<impl Iterator<Item = Item>> {
        let references = match item {
            Item::Func(func) => &self.0.file.function(func).filter(|it| !it.is_host)?.references,
            Item::Global(global) => &self.0.file.global(global)?.references,
        };
        Some(references.iter().map(|id| id.item()))
    }

    pub(crate) fn chunk(&self, func: Func) -> Option<&Chunk> {
        Some(&self.0.file.function(func)?.code.as_ref()?.chunk)
    }

    /// The stored values that contain pointers, and the heap objects that they point to.
    pub(crate) fn objects(&self) -> &[Object] {
        &self.0.file.objects
    }

    /// Whether `global` gets its value from one of the objects.
    pub(crate) fn has_object(&self, global: Global) -> bool {
        self.0.file.global(global).is_some_and(|stored| stored.start.is_object())
    }

    /// The active members of the unions in the stored value of `global`.
    pub(crate) fn active_members(&self, global: Global) -> Option<&[ActiveMember]> {
        self.0.active_members.get(&global).map(Vec::as_slice)
    }

    /// Whether the objects' addresses can be read correctly only with their provenance.
    pub(crate) fn needs_provenance(&self) -> bool {
        self.0.file.globals.iter().flatten().any(|it| matches!(it.start, Start::TrackedObject))
    }

    /// The stored bytes of `global`, if its declaration in the module lacks them.
    pub(crate) fn bytes_to_install(&self, global: Global) -> Option<&[u8]> {
        let Start::Bytes(bytes) = &self.0.file.global(global)?.start else { return None };
        (self.module().globals()[global].init == Init::Zero).then_some(bytes)
    }
}

impl fmt::Debug for Bytecode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bytecode")
            .field("target", &self.module().target().name())
            .field("exports", &self.exports())
            .finish_non_exhaustive()
    }
}
