//! Lev, Levare's own front end: a language that reads like Rust and runs at compile time.
//!
//! ```
//! use levare::ir::{Module, Target};
//! use levare::{Evaluator, Sources, lev};
//!
//! let mut sources = Sources::new();
//! let root = sources.add("sum.lev", "pub const SUM: usize = (1..=100).sum();");
//! let mut evaluator = Evaluator::new(Module::new(Target::from_triple("avr-none")?));
//! let options = lev::Options::default();
//! let program = lev::compile(&mut evaluator, &mut sources, root, &options, &mut lev::NoFiles).unwrap();
//! let sum = program.constant("SUM").unwrap().global;
//! assert_eq!(evaluator.global(sum)?.bytes()?, 5050u16.to_le_bytes());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

// The pipeline: `syntax` parses, `defs` collects the items, `check` type-checks one instance of an
// item at a time, `instance_resolution` resolves its calls, `escape` decides where its variables
// live, and `lower` emits IR. `build` runs the last four on demand, from the roots that `driver`
// chooses.
mod build;
mod cfg;
mod check;
#[cfg(feature = "clips")]
mod clip;
mod compiler;
mod computed_types;
mod crates;
mod defs;
mod destructors;
mod driver;
mod escape;
mod hir;
mod instance;
mod instance_resolution;
mod intrinsic;
mod layout;
mod limits;
mod lower;
mod modules;
mod prelude;
mod report;
mod suggest;
mod syntax;
mod testing;
mod ty;
mod unique;
mod validation;

use std::collections::BTreeMap;
use std::io;

use levare_ir::{FileId, Func, Global, Span, Type};
use rustc_hash::FxHashMap;

pub use self::crates::{Crate, Edition};
#[doc(hidden)]
pub use self::limits::MAX_INCLUDED_SIZE;
pub use self::testing::{Test, TestSelection, TestState};
use levare_eval::{Diagnostic, Evaluator, Sources};

/// Checks the file `root`, adds it to the evaluator's module and evaluates its constants, under
/// the evaluator's current limits.
///
/// The prelude's files, and those of modules, are added to `sources`. On failure the result holds
/// the errors, and the warnings too; the evaluator can still be used. Any text is safe to compile,
/// on a thread with as little as 256 KiB of stack.
pub fn compile(
    evaluator: &mut Evaluator,
    sources: &mut Sources,
    root: FileId,
    options: &Options,
    loader: &mut dyn Loader,
) -> Result<Program, Vec<Diagnostic>> {
    limits::ensure_large_stack(|| driver::compile(evaluator, sources, root, options, loader))
        .map_err(limits::truncate_diagnostics)
}

/// How to compile.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Whether integer arithmetic traps on overflow instead of wrapping.
    pub overflow_checks: bool,
    /// The name of a function that must exist, to become [`Program::entry`].
    pub entry: Option<String>,
    /// A file that holds one expression, to be evaluated in the scope of the root file and become
    /// [`Program::expression`].
    pub expression: Option<FileId>,
    /// Whether to report each call, statement and variable to a debugger, through host functions.
    pub debug: bool,
    /// What `build_option` gives, until the program changes it.
    pub build_options: BTreeMap<String, String>,
    /// The seed for humanizing in modules that are clips.
    pub clip_seed: u32,
    /// A limit on the work of type checking, which bounds the time and memory that compiling takes.
    /// Each expression, pattern and type counts once for every instance that it is checked in, and
    /// each instance of a generic item counts 100. The default is eight million.
    pub max_nodes: u64,
    /// Settings for `cfg` besides the target's, each as `NAME` or `NAME="VALUE"`. `not(NAME)` unsets
    /// one. A `feature` applies only to the root file's crate.
    pub cfg: Vec<String>,
    /// The crates that may be depended on. Each is loaded when a path first names it.
    pub crates: Vec<Crate>,
    /// The crate of the root file, whose [`Crate::root`] is not used.
    pub root_crate: Crate,
    /// If set, `cfg(test)` and `debug_assertions` hold, and [`Program::tests`] has the `#[test]`
    /// functions. Nothing else is compiled, unless a selected test needs it.
    pub tests: Option<TestSelection>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            overflow_checks: false,
            entry: None,
            expression: None,
            debug: false,
            build_options: BTreeMap::new(),
            clip_seed: 0,
            max_nodes: limits::MAX_NODES,
            cfg: Vec::new(),
            crates: Vec::new(),
            root_crate: Crate::default(),
            tests: None,
        }
    }
}

/// Supplies the files that `mod` and the `include` macros name, and those of [crates](Crate).
///
/// ```
/// use std::io;
///
/// use levare::ir::{Module, Target};
/// use levare::{Evaluator, Sources, lev};
///
/// struct Library;
///
/// impl lev::Loader for Library {
///     fn load(&mut self, _from: &str, path: &str) -> io::Result<Vec<u8>> {
///         match path {
///             "units.lev" => Ok(b"pub const KIB: u32 = 1024;".to_vec()),
///             _ => Err(io::ErrorKind::NotFound.into()),
///         }
///     }
/// }
///
/// let mut sources = Sources::new();
/// let root = sources.add("page.lev", "mod units; pub const PAGE: u32 = 4 * units::KIB;");
/// let mut evaluator = Evaluator::new(Module::new(Target::from_triple("avr-none")?));
/// let options = lev::Options::default();
/// let program = lev::compile(&mut evaluator, &mut sources, root, &options, &mut Library).unwrap();
/// assert_eq!(evaluator.global(program.constant("PAGE").unwrap().global)?.to_string(), "4096");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Loader {
    /// The contents of `path`, which is relative to the folder of the root file. `from` is the root
    /// file's name.
    ///
    /// The program chooses `path`, which may be absolute or contain `..`, so the loader must decide
    /// what it may read. After [`io::ErrorKind::NotFound`], a `mod` tries its next candidate path.
    fn load(&mut self, from: &str, path: &str) -> io::Result<Vec<u8>>;
}

/// A [`Loader`] that refuses every file.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoFiles;

impl Loader for NoFiles {
    fn load(&mut self, _from: &str, _path: &str) -> io::Result<Vec<u8>> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "the host supplies no files"))
    }
}

/// What a file has added to the module.
#[derive(Clone, Debug, Default)]
pub struct Program {
    warnings: Vec<Diagnostic>,
    entry: Option<Func>,
    expression: Option<Global>,
    functions: FxHashMap<String, Func>,
    constants: Vec<Constant>,
    types: Vec<Type>,
    tests: Vec<Test>,
    build_options: BTreeMap<String, String>,
}

/// A `const` or a `static` of a [`Program`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Constant {
    /// Its name. An associated constant is prefixed with its type, as in `Grid::WIDTH`, and a
    /// constant in a module with the module's path.
    pub name: String,
    /// The global that holds its value.
    pub global: Global,
    /// Whether it is a result: declared `pub` at the top of the file, or marked `#[no_mangle]`,
    /// `#[export_name]` or `#[used]`.
    pub is_public: bool,
    /// Where its name is written.
    pub span: Span,
}

impl Program {
    /// The warnings, in source order.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The function that [`Options::entry`] names. For a `main` that returns a `Result`, this is a
    /// wrapper that panics on `Err`. If the program spawns tasks and plays no music, the tasks end
    /// when this function returns.
    pub fn entry(&self) -> Option<Func> {
        self.entry
    }

    /// The value of [`Options::expression`].
    pub fn expression(&self) -> Option<Global> {
        self.expression
    }

    /// The function called `name` or `Type::name`, if it is not generic.
    pub fn function(&self, name: &str) -> Option<Func> {
        self.functions.get(name).copied()
    }

    /// The constants and statics outside of functions, in source order.
    pub fn constants(&self) -> &[Constant] {
        &self.constants
    }

    /// The structs and enums that the program defines or computes, without the library's.
    pub fn types(&self) -> &[Type] {
        &self.types
    }

    /// The `#[test]` functions in the order of their names, if [`Options::tests`] is set.
    pub fn tests(&self) -> &[Test] {
        &self.tests
    }

    /// [`Options::build_options`], as the program's constants have left them.
    pub fn build_options(&self) -> &BTreeMap<String, String> {
        &self.build_options
    }

    /// The constant or static called `name`.
    pub fn constant(&self, name: &str) -> Option<&Constant> {
        self.constants.iter().find(|constant| constant.name == name)
    }
}

/// Proof that an error has been reported, so that later code can fail without reporting another.
#[derive(Clone, Copy, Debug)]
struct Reported;

/// The advice for a name that may be a crate's.
const CRATES_HELP: &str =
    "to use a crate, name a package that depends on it with `--manifest-path`";

/// The message for a feature that Lev lacks.
fn unsupported(feature: &str) -> String {
    format!("Lev does not support {feature}")
}
