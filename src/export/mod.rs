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

// `trace` finds the memory that the results lead to, `encode` copies each stretch of it in the form
// that `translate` gives its type, and `assemble` joins the stretches into objects. The writers,
// `source` and `object_file`, see nothing but the finished export.
mod assemble;
mod coverage;
mod encode;
mod locate;
mod names;
#[cfg(feature = "object-files")]
mod object_file;
mod source;
mod trace;
mod translate;

use crate::evaluator::Address;
use crate::{Error, Evaluator, InvalidValue, Value};
use cranelift_entity::{PrimaryMap, entity_impl};
use indexmap::IndexMap;
use levare_ir::{Func, Global, Type, Types};
use std::ops::Index;

/// Some results, and all that they point to. It no longer depends on the evaluator.
#[derive(Clone, Debug)]
pub struct Export {
    types: Types,
    objects: PrimaryMap<ObjectId, Object>,
    functions: IndexMap<Func, Import>,
}

/// An object of an [`Export`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(u32);
entity_impl!(ObjectId, "object");

/// Bytes that must stay together.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Object {
    /// The name of a result. What is only pointed to has none.
    pub name: Option<String>,
    /// Its type among the [export's own](Export::types).
    pub ty: Type,
    /// Its bytes on the target. Padding, other variants' bytes and relocated pointers are zero.
    pub bytes: Vec<u8>,
    /// Its alignment in bytes.
    pub align: u64,
    /// Its pointers, by rising offset.
    pub relocations: Vec<Relocation>,
}

/// A pointer that the linker must fill in, with the address of `symbol` plus `addend`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Relocation {
    /// Where the pointer is in its object.
    pub offset: u64,
    /// What it points to.
    pub symbol: Symbol,
    /// How far into that, at most its size.
    pub addend: u64,
}

/// What a pointer points to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Symbol {
    /// An object of the same export.
    Object(ObjectId),
    /// A function of the module, which the linked program must define.
    Function(Func),
}

/// A function that is pointed to.
#[derive(Clone, Debug)]
struct Import {
    name: String,
    ty: Type,
}

/// A kind of file that an export can be written as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// C11 that defines the types and the results, and asserts the target's layout.
    C,
    /// Its types and declarations, for a program that links to it or to an object file.
    CHeader,
    /// Rust items that define the types, and the results as `static`s.
    Rust,
    /// Read-only data in the target's own format: ELF, COFF or Mach-O. It needs the feature
    /// `object-files`.
    Object,
}

/// Why an export cannot be written in some format.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unwritable(String);

impl Export {
    /// The types of the objects. They are the module's, under other ids, except that each
    /// collection has become a slice or a string.
    pub fn types(&self) -> &Types {
        &self.types
    }

    /// The results in the order that they were given, and then what they point to.
    pub fn objects(&self) -> impl ExactSizeIterator<Item = (ObjectId, &Object)> {
        self.objects.iter()
    }

    /// The functions that are pointed to, each with its name in the module.
    pub fn functions(&self) -> impl ExactSizeIterator<Item = (Func, &str)> {
        self.functions.iter().map(|(&func, import)| (func, import.name.as_str()))
    }

    /// The contents of a file that holds it. Source is UTF-8.
    pub fn write(&self, format: Format) -> Result<Vec<u8>, Unwritable> {
        match format {
            Format::C => Ok(self.to_c().into()),
            Format::CHeader => Ok(self.to_c_header().into()),
            Format::Rust => self.to_rust().map(Into::into),
            #[cfg(feature = "object-files")]
            Format::Object => self.to_object_file(),
            #[cfg(not(feature = "object-files"))]
            Format::Object => {
                Err(Unwritable("object files need the feature `object-files`".to_owned()))
            }
        }
    }
}

impl Index<ObjectId> for Export {
    type Output = Object;

    fn index(&self, id: ObjectId) -> &Object {
        &self.objects[id]
    }
}

impl Value<'_> {
    /// Exports it as an object called `name`.
    pub fn export(self, name: &str) -> Result<Export, InvalidValue> {
        trace::export(self.module, self.memory, &[(name, self)])
    }
}

impl Evaluator {
    /// Exports globals under the names given. What they share, they share in the export.
    pub fn export(&mut self, globals: &[(&str, Global)]) -> Result<Export, Error> {
        // One initialiser may change what another has made, so all run before any value is read.
        let mut places = Vec::new();
        for &(name, global) in globals {
            let value = self.global(global)?;
            places.push((name, value.ty, Address(value.address)));
        }
        let Some(&(_, last)) = globals.last() else {
            let (objects, functions) = Default::default();
            return Ok(Export {
                types: Types::new(self.module().target().clone()),
                objects,
                functions,
            });
        };
        let Value { module, memory, .. } = self.global(last)?;
        let root = |&(name, ty, address)| {
            (name, Value::at(module, memory, ty, address).expect("it has just been read"))
        };
        trace::export(module, memory, &places.iter().map(root).collect::<Vec<_>>()).map_err(
            |mut invalid| {
                let named = globals.iter().find(|(name, _)| *name == invalid.name);
                invalid.span = named.map(|&(_, global)| module.globals()[global].span);
                invalid.into()
            },
        )
    }
}

/// The size of a type, or 0 if it is opaque.
fn size_of(types: &Types, ty: Type) -> u64 {
    types.layout(ty).map_or(0, |layout| layout.size)
}
