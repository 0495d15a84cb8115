//! The functions, globals and types of a program.

use crate::id::{Id, Table, split_off};
use crate::text::LocalNames;
use crate::types::TypesCheckpoint;
use crate::{Body, Signature, Span, Target, Type, Types};
use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A function of a module.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Func(u32);
id_impl!(Func, "func");
impl Id for Func {}

/// A global of a module.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Global(u32);
id_impl!(Global, "global");
impl Id for Global {}

impl Global {
    /// The global that stored code names by `bits`. It may not exist.
    #[doc(hidden)]
    pub fn from_bits(bits: u32) -> Self {
        Self(bits)
    }
}

impl Func {
    /// The function that stored code names by `bits`. It may not exist.
    #[doc(hidden)]
    #[inline]
    pub fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// The value of a pointer to this function. It is never null, and addresses no memory.
    #[doc(hidden)]
    pub fn address(self) -> u64 {
        u64::from(self.0) + 1
    }

    /// The function that a function pointer denotes. The module may not have it.
    #[doc(hidden)]
    pub fn from_address(address: u64) -> Option<Self> {
        u32::try_from(address).ok()?.checked_sub(1).map(Self)
    }
}

/// A program for one target. It only grows: what is defined never changes, so results can be cached.
///
/// ```
/// use levare_ir::{GlobalDef, Init, Module, Span, Target, Type};
///
/// let mut module = Module::new(Target::from_triple("avr-none")?);
/// let count = module.add_global(GlobalDef::variable("count", Type::U8, Init::Zero, Span::default()));
/// assert_eq!(module.find_global("count"), Some(count));
/// assert!(module.globals()[count].mutable);
/// assert!(module.to_string().ends_with("static @count: u8 = zero\n"));
/// # Ok::<(), levare_ir::UnknownTarget>(())
/// ```
#[derive(Clone, Debug)]
pub struct Module {
    types: Types,
    functions: Table<Func, Function>,
    globals: Table<Global, GlobalDef>,
    literals: FxHashMap<Arc<[u8]>, Global>,
    /// How many functions existed at the last checkpoint. Defining one of those is logged in
    /// `late_definitions`, so that a rollback can undo it.
    watched_functions: usize,
    late_definitions: Vec<Func>,
}

/// A state that a module can be rolled back to.
#[derive(Clone, Copy, Debug)]
pub struct Checkpoint {
    /// How many functions it had.
    pub functions: usize,
    /// How many globals it had.
    pub globals: usize,
    types: TypesCheckpoint,
    late_definitions: usize,
}

impl Checkpoint {
    /// How many types it had.
    pub fn types(&self) -> usize {
        self.types.len
    }
}

/// A declared function, and its code once it has been built.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Function {
    /// The name that call stacks show.
    pub name: String,
    /// What it takes and returns.
    pub signature: Signature,
    /// The type of a pointer to it.
    pub ty: Type,
    /// Its code.
    #[doc(hidden)]
    pub body: Option<Body>,
    /// Whether the host implements it.
    pub is_host: bool,
    /// See [`Module::set_trusted`].
    pub is_trusted: bool,
    /// See [`Module::set_library`].
    pub is_library: bool,
    /// See [`Module::set_symbol`].
    pub symbol: Option<String>,
    /// Present if its body was read from text.
    pub(crate) local_names: Option<Arc<LocalNames>>,
}

impl Function {
    /// Whether it has code of its own or the host's, and is not merely declared.
    pub fn is_defined(&self) -> bool {
        self.body.is_some()
    }
}

/// Memory that lasts as long as the evaluator.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GlobalDef {
    /// The name that messages show. It is empty for a literal.
    pub name: String,
    /// The type of its value.
    pub ty: Type,
    /// Where its initial value comes from.
    pub init: Init,
    /// Whether code may write to it. Writing to any other global is undefined behaviour.
    pub mutable: bool,
    /// Its source location.
    pub span: Span,
    /// The section of an object file that holds it, as Rust's `link_section` names one.
    pub section: Option<String>,
    /// Its minimum alignment in bytes, a power of two. Its type's alignment applies as well.
    pub align: Option<u64>,
    /// The exact name that the linker sees, as Rust's `export_name` and `link_name` give one.
    pub symbol: Option<String>,
    /// Whether the linker must keep it although nothing refers to it, as under Rust's `#[used]`.
    pub is_used: bool,
}

impl GlobalDef {
    /// A global that is never written.
    pub fn constant(name: &str, ty: Type, init: Init, span: Span) -> Self {
        let (mutable, section, align, symbol, is_used) = Default::default();
        Self { name: name.to_owned(), ty, init, mutable, span, section, align, symbol, is_used }
    }

    /// A global that code may write.
    pub fn variable(name: &str, ty: Type, init: Init, span: Span) -> Self {
        Self { mutable: true, ..Self::constant(name, ty, init, span) }
    }

    /// Its alignment in bytes: its type's, or [`align`](Self::align) if that is greater.
    #[doc(hidden)]
    pub fn alignment(&self, types: &Types) -> u64 {
        types.layout(self.ty).map_or(1, |layout| layout.align).max(self.align.unwrap_or(1))
    }

    /// Whether it has an attribute that concerns the linker.
    #[doc(hidden)]
    pub fn has_linkage(&self) -> bool {
        self.section.is_some() || self.align.is_some() || self.symbol.is_some() || self.is_used
    }
}

/// The initial value of a global.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Init {
    /// All bytes zero.
    Zero,
    /// Exactly the value's bytes on the target.
    Bytes(Arc<[u8]>),
    /// The result of a function without parameters. It runs once, before any code that can reach
    /// the global.
    Computed(Func),
    /// None: the global is defined in another file. Its address may be taken, and becomes a
    /// relocation to its name, but reading or writing it is an error.
    Extern,
}

impl Module {
    /// An empty module.
    pub fn new(target: Target) -> Self {
        Self {
            types: Types::new(target),
            functions: Table(PrimaryMap::new()),
            globals: Table(PrimaryMap::new()),
            literals: FxHashMap::default(),
            watched_functions: 0,
            late_definitions: Vec::new(),
        }
    }

    /// The target.
    pub fn target(&self) -> &Target {
        self.types.target()
    }

    /// The type table.
    pub fn types(&self) -> &Types {
        &self.types
    }

    /// The type table, to add types to. Do not put another table in its place.
    pub fn types_mut(&mut self) -> &mut Types {
        &mut self.types
    }

    /// Every function.
    pub fn functions(&self) -> &Table<Func, Function> {
        &self.functions
    }

    /// Every global.
    pub fn globals(&self) -> &Table<Global, GlobalDef> {
        &self.globals
    }

    /// Declares a function, for a [`FunctionBuilder`](crate::FunctionBuilder) to define. Names need
    /// not be unique.
    pub fn declare_function(&mut self, name: &str, signature: Signature) -> Func {
        let ty = self.types.function(signature.clone());
        self.functions.0.push(Function {
            name: name.to_owned(),
            signature,
            ty,
            body: None,
            is_host: false,
            is_trusted: false,
            is_library: false,
            symbol: None,
            local_names: None,
        })
    }

    /// Promises that `func` has no undefined behaviour unless it is handed a bad value, and computes
    /// nothing from the value of an address. A constant that reaches only such functions runs without
    /// memory checks, unless they are always on. An id that names no function is ignored.
    pub fn set_trusted(&mut self, func: Func) {
        self.functions.0.get_mut(func).into_iter().for_each(|it| it.is_trusted = true);
    }

    /// Marks `func` as part of a language's library. Its warnings and its allocations are then
    /// attributed to the innermost caller that is not. An id that names no function is ignored.
    pub fn set_library(&mut self, func: Func) {
        self.functions.0.get_mut(func).into_iter().for_each(|it| it.is_library = true);
    }

    /// Sets the exact name that the linker sees when an exported result points to `func`. An id that
    /// names no function is ignored.
    pub fn set_symbol(&mut self, func: Func, symbol: &str) {
        if let Some(function) = self.functions.0.get_mut(func) {
            function.symbol = Some(symbol.to_owned());
        }
    }

    /// Adds a global. Names need not be unique.
    pub fn add_global(&mut self, def: GlobalDef) -> Global {
        self.globals.0.push(def)
    }

    /// The nameless constant of type `[u8; N]` that holds `bytes`. Equal literals share one.
    pub fn literal(&mut self, bytes: &[u8], span: Span) -> Global {
        if let Some(&global) = self.literals.get(bytes) {
            return global;
        }
        let ty = self.types.array(Type::U8, bytes.len() as u64);
        let bytes = Arc::<[u8]>::from(bytes);
        let global = self.add_global(GlobalDef::constant("", ty, Init::Bytes(bytes.clone()), span));
        self.literals.insert(bytes, global);
        global
    }

    /// The first function called `name`. This is a linear search.
    pub fn find_function(&self, name: &str) -> Option<Func> {
        self.functions.iter().find_map(|(func, function)| (function.name == name).then_some(func))
    }

    /// The first global called `name`. This is a linear search.
    pub fn find_global(&self, name: &str) -> Option<Global> {
        self.globals.iter().find_map(|(global, def)| (def.name == name).then_some(global))
    }

    /// Records the current state for [`roll_back`](Self::roll_back).
    #[doc(hidden)]
    pub fn checkpoint(&mut self) -> Checkpoint {
        self.watched_functions = self.functions.len();
        Checkpoint {
            functions: self.functions.len(),
            globals: self.globals.len(),
            types: self.types.checkpoint(),
            late_definitions: self.late_definitions.len(),
        }
    }

    /// Undoes everything since `checkpoint`, which invalidates later checkpoints. Returns whether a
    /// surviving function or type has lost its definition.
    #[doc(hidden)]
    pub fn roll_back(&mut self, checkpoint: Checkpoint) -> bool {
        let mut has_undefined = self.types.roll_back(checkpoint.types);
        for func in self.late_definitions.drain(checkpoint.late_definitions..) {
            let function = &mut self.functions.0[func];
            (function.body, function.is_host) = (None, false);
            has_undefined |= func.index() < checkpoint.functions;
        }
        split_off(&mut self.functions.0, checkpoint.functions);
        for def in split_off(&mut self.globals.0, checkpoint.globals) {
            if let Init::Bytes(bytes) = &def.init
                && self.literals.get(bytes).is_some_and(|&global| !self.globals.is_valid(global))
            {
                self.literals.remove(bytes);
            }
        }
        self.watched_functions = checkpoint.functions;
        has_undefined
    }

    pub(crate) fn set_is_host(&mut self, func: Func, is_host: bool) {
        self.functions.0[func].is_host = is_host;
    }

    pub(crate) fn set_local_names(&mut self, func: Func, names: LocalNames) {
        self.functions.0[func].local_names = Some(names.into());
    }

    pub(crate) fn define_function(&mut self, func: Func, body: Body) {
        self.functions.0[func].body = Some(body);
        self.late_definitions.extend(Some(func).filter(|_| func.index() < self.watched_functions));
    }
}
