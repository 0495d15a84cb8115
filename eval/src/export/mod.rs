//! Results as objects of bytes and relocations, which can be linked into another program.
//!
//! ```
//! use levare::Evaluator;
//! use levare::export::Symbol;
//! use levare::ir::{FileId, Module};
//!
//! let text = r#"lir 1
//!     target "msp430-none-elf"
//!     fn @greeting() -> str {
//!         return "hello"
//!     }"#;
//! let module = Module::parse(text, FileId::default(), None)?;
//! let greeting = module.find_function("greeting").unwrap();
//! let export = Evaluator::new(module).call(greeting, &[])?.export("GREETING")?;
//!
//! let (_, root) = export.objects().next().unwrap();
//! assert_eq!(root.bytes, [0, 0, 5, 0]);
//! let Symbol::Object(letters) = root.relocations[0].symbol else { unreachable!() };
//! assert_eq!(export[letters].bytes, b"hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// `trace` finds the memory that is reachable from the results, `translate` gives each type its
// exported form, `encode` copies ranges of memory in that form, and `assemble` joins the ranges
// into objects. The writers, `source` and `object_file`, see only the finished export.
mod assemble;
mod encode;
mod enum_size;
mod locate;
mod names;
#[cfg(feature = "object-files")]
mod object_file;
mod options;
mod source;
mod trace;
mod translate;

#[doc(hidden)]
pub use enum_size::enum_size_warning;
pub use options::WriteOptions;

use crate::stack::with_room;
use crate::{Diagnostic, Error, Evaluator, InvalidValue, Value};
use indexmap::IndexMap;
use levare_ir::{Func, Global, Span, Type, Types};
use std::ops::Index;

/// Some results, and all that they point to. It no longer depends on the evaluator.
#[derive(Clone, Debug)]
pub struct Export {
    types: Types,
    objects: Vec<Object>,
    imports: Imports,
    obstacles: Obstacles<InvalidValue>,
    options: WriteOptions,
}

/// The undefined symbols: the functions and the extern globals that are pointed to.
type Imports = IndexMap<Symbol, Import>;

/// The first address in an export that each source language has no way to write.
#[derive(Clone, Debug)]
struct Obstacles<Place> {
    c: Option<Place>,
    rust: Option<Place>,
}

impl<Place> Obstacles<Place> {
    const NONE: Self = Self { c: None, rust: None };
}

/// The id of an object in an [`Export`]. Indexing another export with it may panic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(usize);

impl ObjectId {
    /// Its position among the export's [objects](Export::objects).
    pub fn index(self) -> usize {
        self.0
    }
}

/// A contiguous run of bytes with its relocations: one symbol for the linker.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Object {
    /// The name of a result. An object that is only pointed to has none.
    pub name: Option<String>,
    /// Its type among the [export's own](Export::types).
    pub ty: Type,
    /// Its bytes on the target. Padding, other variants' bytes and relocated pointers are zero.
    pub bytes: Vec<u8>,
    /// Its alignment in bytes.
    pub align: u64,
    /// Its pointers, by rising offset.
    pub relocations: Vec<Relocation>,
    /// Whether the program may write it: it is a mutable global, or an allocation that only such
    /// globals lead to.
    pub is_mutable: bool,
    /// The section that its global asks for.
    pub section: Option<String>,
    /// The exact name for the linker that a result's global asks for.
    pub symbol: Option<String>,
    /// Whether its global asks the linker to keep it although nothing refers to it.
    pub is_used: bool,
    /// The active members of its unions, by rising offset.
    unions: Vec<assemble::ActiveMember>,
}

/// A pointer that the linker must fill in, with the address of `symbol` plus `addend`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Relocation {
    /// Where the pointer is in its object.
    pub offset: u64,
    /// What it points to.
    pub symbol: Symbol,
    /// The offset from `symbol`. It may lead outside that, and is in two's complement if negative.
    pub addend: u64,
}

/// What a pointer points to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Symbol {
    /// An object of the same export.
    Object(ObjectId),
    /// A function of the module, which the linked program must define.
    Function(Func),
    /// An [extern](levare_ir::Init::Extern) global, which the linked program must define.
    Extern(Global),
}

/// A function or an extern global that is pointed to.
#[derive(Clone, Debug)]
struct Import {
    name: String,
    ty: Type,
    /// Whether `name` is a symbol that exists elsewhere, and so may not be adjusted.
    is_exact: bool,
    is_mutable: bool,
}

/// A kind of file that an export can be written as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// C11 that defines the types and the results, and asserts the target's layout.
    C,
    /// A header with the types and declarations, for C or C++ code that links to the C or object
    /// file.
    CHeader,
    /// Rust items that define the types, and the results as `static`s.
    Rust,
    /// Data in the target's own format: ELF, COFF, Mach-O or WebAssembly. It needs the feature
    /// `object-files`.
    Object,
}

impl Format {
    /// The usual extension of such a file, without the dot.
    pub fn extension(self) -> &'static str {
        match self {
            Self::C => "c",
            Self::CHeader => "h",
            Self::Rust => "rs",
            Self::Object => "o",
        }
    }
}

/// Why an export cannot be written in some format.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Unwritable {
    message: String,
    span: Option<Span>,
}

impl Export {
    /// The most bytes of C or Rust that are [written](Self::write).
    pub const MAX_SOURCE_SIZE: u64 = 512 << 20;

    /// The most bytes of an object file that are written.
    pub const MAX_OBJECT_FILE_SIZE: u64 = 2 << 30;

    fn new(
        types: Types,
        objects: Vec<Object>,
        imports: Imports,
        obstacles: Obstacles<InvalidValue>,
    ) -> Self {
        Self { types, objects, imports, obstacles, options: WriteOptions::default() }
    }

    /// The types of the objects. They are the module's, under other ids, except that each
    /// collection has become a slice or a string.
    pub fn types(&self) -> &Types {
        &self.types
    }

    /// The results in the order that they were given, and then what they point to.
    pub fn objects(&self) -> impl ExactSizeIterator<Item = (ObjectId, &Object)> {
        self.objects.iter().enumerate().map(|(index, object)| (ObjectId(index), object))
    }

    /// The functions that are pointed to, each with its name in the module. The name of a foreign
    /// function is its C symbol.
    pub fn functions(&self) -> impl ExactSizeIterator<Item = (Func, &str)> {
        let function = |(symbol, name)| match symbol {
            Symbol::Function(func) => Some((func, name)),
            _ => None,
        };
        Vec::from_iter(self.undefined().filter_map(function)).into_iter()
    }

    /// The functions and the extern globals that are pointed to, each with its name.
    pub fn undefined(&self) -> impl ExactSizeIterator<Item = (Symbol, &str)> {
        self.imports.iter().map(|(&symbol, import)| (symbol, import.name.as_str()))
    }

    /// What may make the linked program misread it: an enum whose size
    /// [is disputed](levare_ir::Target::is_enum_size_disputed).
    pub fn warnings(&self) -> Vec<Diagnostic> {
        Vec::from_iter(enum_size_warning(&self.types, self.objects.iter().map(|object| object.ty)))
    }

    /// The contents of a file that holds it. Source is UTF-8.
    pub fn write(&self, format: Format) -> Result<Vec<u8>, Unwritable> {
        let is_source = format != Format::Object;
        let limit = if is_source { Self::MAX_SOURCE_SIZE } else { Self::MAX_OBJECT_FILE_SIZE };
        self.write_within(limit, format)
    }

    /// Each writer stops soon after its output exceeds `limit` bytes.
    fn write_within(&self, limit: u64, format: Format) -> Result<Vec<u8>, Unwritable> {
        self.check_suits(format)?;
        let file: Vec<u8> = with_room(|| match format {
            Format::C => Ok(self.to_c(limit).into()),
            Format::CHeader => Ok(self.to_c_header(limit).into()),
            Format::Rust => self.to_rust(limit).map(Into::into),
            #[cfg(feature = "object-files")]
            Format::Object => self.to_object_file(limit),
            #[cfg(not(feature = "object-files"))]
            Format::Object => {
                Err(Unwritable::new("object files need the feature `object-files`".to_owned()))
            }
        })?;
        if file.len() as u64 > limit { Err(Unwritable::too_large(limit)) } else { Ok(file) }
    }

    /// Checks that `format` has a way to write every address and every symbol.
    fn check_suits(&self, format: Format) -> Result<(), Unwritable> {
        self.check_linkage()?;
        let (obstacle, language, reason) = match format {
            Format::C => {
                (&self.obstacles.c, "C", "is neither a pointer nor an integer of that size")
            }
            Format::Rust => {
                (&self.obstacles.rust, "Rust", "Rust allows no such address in its type")
            }
            Format::CHeader | Format::Object => return Ok(()),
        };
        let Some(InvalidValue { name, path, span, .. }) = obstacle else { return Ok(()) };
        let message =
            format!("cannot write {language}: `{name}{path}` holds an address, but {reason}");
        Err(Unwritable { message, span: *span })
    }

    fn ids(&self) -> impl Iterator<Item = ObjectId> + use<> {
        (0..self.objects.len()).map(ObjectId)
    }
}

impl Unwritable {
    /// The source of the global at fault, if one is.
    pub fn span(&self) -> Option<Span> {
        self.span
    }

    fn new(message: String) -> Self {
        Self { message, span: None }
    }

    fn too_large(limit: u64) -> Self {
        Self::new(format!("the file would be larger than the limit of {limit} bytes"))
    }
}

impl Index<ObjectId> for Export {
    type Output = Object;

    fn index(&self, id: ObjectId) -> &Object {
        &self.objects[id.0]
    }
}

impl Value<'_> {
    /// Exports it as an object called `name`.
    pub fn export(self, name: &str) -> Result<Export, InvalidValue> {
        trace::export(self.module, self.memory, &[(name, self)])
    }
}

impl Evaluator {
    /// Exports globals under the given names. Data that they share is exported once.
    pub fn export(&mut self, globals: &[(&str, Global)]) -> Result<Export, Error> {
        // One initialiser may change what another has made, so all run before any value is read.
        globals.iter().try_for_each(|&(_, global)| self.global(global).map(drop))?;
        let root = |&(name, global)| (name, self.value_of(global).expect("it has been evaluated"));
        let roots: Vec<_> = globals.iter().map(root).collect();
        let locate = |invalid: &mut InvalidValue| {
            let named = globals.iter().find(|(name, _)| *name == invalid.name);
            invalid.span = named.map(|&(_, global)| self.module.globals()[global].span);
        };
        let mut outcome = trace::export(&self.module, &*self.backend, &roots);
        match &mut outcome {
            Ok(Export { obstacles: Obstacles { c, rust }, .. }) => {
                c.iter_mut().chain(rust).for_each(locate)
            }
            Err(invalid) => locate(invalid),
        }
        Ok(outcome?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use levare_ir::{FileId, Module};

    #[test]
    fn a_file_may_be_as_large_as_its_limit_and_no_larger() {
        let text = "lir 1\ntarget \"avr-none\"\nconst @ROWS: [(u8, bool); 500] = zero";
        let module = Module::parse(text, FileId::default(), None).unwrap();
        let rows = module.find_global("ROWS").unwrap();
        let export = Evaluator::new(module).export(&[("ROWS", rows)]).unwrap();
        let object = cfg!(feature = "object-files").then_some(Format::Object);
        for format in [Format::C, Format::CHeader, Format::Rust].into_iter().chain(object) {
            let file = export.write(format).unwrap();
            let size = file.len() as u64;
            assert_eq!(export.write_within(size, format), Ok(file));
            for limit in [size - 1, size / 2, 0] {
                assert_eq!(export.write_within(limit, format), Err(Unwritable::too_large(limit)));
            }
        }
        assert!(export.to_c(1000).len() < 1100 && export.to_rust(1000).unwrap().len() < 1100);
    }
}
