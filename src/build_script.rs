//! Evaluates a Lev file from a `build.rs`. Nothing else in the library touches files.
//!
//! ```no_run
//! // In the `main` of build.rs:
//! levare::build_script::evaluate("src/tables.lev");
//! ```
//!
//! The crate then has every `pub const` of the file, by
//! `include!(concat!(env!("OUT_DIR"), "/tables.rs"));`.

use crate::export::{Format, WriteOptions};
use crate::{CheckMemory, Diagnostic, Evaluator, Jit, Sources, Style, lev};
use indexmap::IndexSet;
use levare_ir::{Host, Module, Stream, Target};
use std::io::{self, Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::{env, fmt, fs, process};

/// Evaluates every `pub const` of a Lev file for Cargo's target, and writes them as Rust to a file
/// of the same stem in `OUT_DIR`, whose path it gives. This is [`Build::run`] with the defaults.
pub fn evaluate(path: impl AsRef<Path>) -> PathBuf {
    Build::new(path).run()
}

/// The names after `target_` of the `cfg` values that describe a target.
const CFG_NAMES: [&str; 10] = [
    "arch",
    "endian",
    "pointer_width",
    "os",
    "env",
    "abi",
    "vendor",
    "family",
    "has_atomic",
    "feature",
];

/// The target that Cargo runs this build script for. A custom JSON target is known by the `cfg`
/// values that Cargo passes, whatever its file is called.
pub fn cargo_target() -> Result<Target, BuildFailure> {
    let name = env::var("TARGET").map_err(|_| BuildFailure(unset("TARGET")))?;
    let lists = Vec::from_iter(CFG_NAMES.iter().filter_map(|name| {
        let list = env::var(format!("CARGO_CFG_TARGET_{}", name.to_uppercase())).ok()?;
        Some((format!("target_{name}"), list))
    }));
    let values = lists.iter().flat_map(|(key, list)| list.split(',').map(|it| (key.as_str(), it)));
    let cfg = Vec::from_iter(values.filter(|(_, value)| !value.is_empty()));
    let decides_layout = |key: &str| CFG_NAMES[..4].contains(&&key["target_".len()..]);
    let agrees = |target: &Target| {
        let mut deciding = cfg.iter().filter(|(key, _)| decides_layout(key));
        deciding.all(|&(key, value)| target.cfg().contains(&(key, Some(value))))
    };
    let target = match Target::from_triple(&name) {
        Ok(target) if agrees(&target) => Ok(target),
        unknown if cfg.is_empty() => unknown,
        _ => Target::from_cfg(&name, cfg),
    };
    target.map_err(|error| BuildFailure(error.to_string()))
}

type Setup = dyn Fn(&mut Evaluator);

/// The evaluation of a Lev file, with settings.
#[must_use]
pub struct Build {
    path: PathBuf,
    format: Format,
    target: Option<String>,
    short_enums: Option<bool>,
    write_options: WriteOptions,
    out_dir: Option<PathBuf>,
    #[cfg(feature = "cargo")]
    manifest: Option<PathBuf>,
    options: lev::Options,
    setups: Vec<Box<Setup>>,
}

/// Why a build failed. It displays as the compiler's full report.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BuildFailure(String);

/// Cargo shows an error that `main` returns with `{:?}`, so this prints the plain report.
impl fmt::Debug for BuildFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Build {
    /// A build of the file at `path`. Cargo runs a build script in its package's folder.
    pub fn new(path: impl AsRef<Path>) -> Self {
        let (target, short_enums, write_options, out_dir, options, setups) = Default::default();
        Self {
            path: path.as_ref().to_owned(),
            format: Format::Rust,
            target,
            short_enums,
            write_options,
            out_dir,
            #[cfg(feature = "cargo")]
            manifest: None,
            options,
            setups,
        }
    }

    /// Writes a `.c`, `.h` or `.o` file, in place of `.rs`.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Evaluates for this triple, in place of Cargo's `TARGET`.
    pub fn target(self, triple: &str) -> Self {
        Self { target: Some(triple.to_owned()), ..self }
    }

    /// Sets whether a `#[repr(C)]` enum is as small as its values allow, as it is for rustc and GCC
    /// on bare-metal Arm.
    pub fn short_enums(self, are_short: bool) -> Self {
        Self { short_enums: Some(are_short), ..self }
    }

    /// Sets the section, the prefix of names, and the processor of an object file.
    pub fn write_options(self, write_options: WriteOptions) -> Self {
        Self { write_options, ..self }
    }

    /// Lets the file use the library and the dependencies of this package, which is usually
    /// `"Cargo.toml"`. If it is the package being built, it has the features of this build.
    #[cfg(feature = "cargo")]
    pub fn manifest_path(self, path: impl AsRef<Path>) -> Self {
        Self { manifest: Some(path.as_ref().to_owned()), ..self }
    }

    /// Makes `NAME` or `NAME="VALUE"` hold in `cfg`.
    pub fn cfg(mut self, setting: &str) -> Self {
        self.options.cfg.push(setting.to_owned());
        self
    }

    /// Writes to this folder, in place of Cargo's `OUT_DIR`.
    pub fn out_dir(self, folder: impl AsRef<Path>) -> Self {
        Self { out_dir: Some(folder.as_ref().to_owned()), ..self }
    }

    /// Sets whether integer overflow is an error. By default it wraps, with a warning.
    pub fn overflow_checks(mut self, are_on: bool) -> Self {
        self.options.overflow_checks = are_on;
        self
    }

    /// Sets when constants are checked for undefined behaviour.
    pub fn check_memory(self, when: CheckMemory) -> Self {
        self.configure(move |evaluator| evaluator.options_mut().check_memory = when)
    }

    /// Sets whether a constant's warnings are errors, and unaligned access is refused.
    pub fn strict(self, is_strict: bool) -> Self {
        self.configure(move |evaluator| evaluator.options_mut().strict = is_strict)
    }

    /// Sets when constants are compiled to machine code, if the feature `jit` is on.
    pub fn jit(self, when: Jit) -> Self {
        self.configure(move |evaluator| evaluator.options_mut().jit = when)
    }

    /// Adds a function that configures the evaluator, for example to set limits or register host
    /// functions.
    pub fn configure(mut self, setup: impl Fn(&mut Evaluator) + 'static) -> Self {
        self.setups.push(Box::new(setup));
        self
    }

    /// Writes the file and gives its path. On an error, it shows the report and ends the process.
    pub fn run(&self) -> PathBuf {
        self.try_run(&mut io::stdout()).unwrap_or_else(|failure| {
            eprintln!("{failure}");
            process::exit(1)
        })
    }

    /// Writes the file and returns its path. The directives for Cargo go to `cargo`: the warnings,
    /// and a `rerun-if-changed` for each file that was read. If the build fails, missing files are
    /// listed too.
    pub fn try_run(&self, cargo: &mut dyn Write) -> Result<PathBuf, BuildFailure> {
        let mut files =
            Files { folder: self.path.parent().unwrap_or(Path::new("")), asked: IndexSet::new() };
        let (mut sources, mut warnings) = (Sources::new(), Vec::new());
        let outcome = self.build(&mut files, &mut sources, &mut warnings);
        // Cargo runs a script every time if a file that it names is missing.
        files.asked.retain(|path| outcome.is_err() || path.exists());
        let render = |diagnostics: &[Diagnostic]| {
            let reports = diagnostics.iter().map(|it| it.render(&sources, Style::Plain));
            reports.collect::<IndexSet<_>>().into_iter().collect::<Vec<_>>().join("\n")
        };
        instruct(cargo, &files.asked, &render(&warnings))
            .map_err(|error| BuildFailure(format!("error: cannot write to Cargo: {error}")))?;
        outcome.map_err(|errors| BuildFailure(render(&errors)))
    }

    fn build(
        &self,
        files: &mut Files<'_>,
        sources: &mut Sources,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<PathBuf, Vec<Diagnostic>> {
        let (name, output) = (self.path.display().to_string(), self.output()?);
        let mut evaluator = Evaluator::new(Module::new(self.choose_target()?));
        evaluator.set_host(StandardError);
        self.setups.iter().for_each(|setup| setup(&mut evaluator));

        let bytes = files.read(self.path.clone(), Sources::MAX_FILE_SIZE as u64 + 1);
        let bytes = bytes.map_err(|error| fail(format!("cannot read `{name}`: {error}")))?;
        let root = sources.decode(&name, bytes).map_err(|error| vec![error])?;
        let options = self.options.clone();
        #[cfg(feature = "cargo")]
        let options = self.with_crates(options, evaluator.module().target(), files)?;
        let program = lev::compile(&mut evaluator, sources, root, &options, files)?;
        warnings.extend_from_slice(program.warnings());

        let public = program.constants().iter().filter(|constant| constant.is_public);
        let globals: Vec<_> =
            public.map(|constant| (constant.name.as_str(), constant.global)).collect();
        if globals.is_empty() {
            return Err(fail(format!("`{name}` has no `pub const` to evaluate")));
        }
        let mut export =
            evaluator.export(&globals).map_err(|error| vec![error.to_diagnostic(sources)])?;
        export.set_options(self.write_options.clone());
        let advice = "choose with `Build::short_enums`, which is `true` for rustc and GCC";
        warnings.extend(export.warnings().into_iter().map(|warning| warning.with_help(advice)));
        let contents = export.write(self.format).map_err(fail)?;
        fs::write(&output, contents)
            .map_err(|error| fail(format!("cannot write `{}`: {error}", output.display())))?;
        Ok(output)
    }

    #[cfg(feature = "cargo")]
    fn with_crates(
        &self,
        mut options: lev::Options,
        target: &Target,
        files: &mut Files<'_>,
    ) -> Result<lev::Options, Vec<Diagnostic>> {
        let Some(path) = &self.manifest else { return Ok(options) };
        let mut manifest = crate::cargo::Manifest::new(path);
        // A build script may write nowhere else.
        manifest.cache = Some(self.output()?.with_file_name("levare-cache"));
        let own = env::var_os("CARGO_MANIFEST_PATH").and_then(|it| fs::canonicalize(it).ok());
        if let Ok(features) = env::var("CARGO_CFG_FEATURE")
            && own.is_some()
            && own == fs::canonicalize(path).ok()
        {
            manifest.no_default_features = true;
            manifest.features = features.split_terminator(',').map(str::to_owned).collect();
        }
        files.asked.insert(path.clone());
        let package = manifest.resolve(target).map_err(fail)?;
        files.asked.extend(package.inputs().iter().cloned());
        package.configure(&mut options);
        Ok(options)
    }

    fn choose_target(&self) -> Result<Target, Vec<Diagnostic>> {
        let target = match &self.target {
            Some(triple) => Target::from_triple(triple).map_err(fail)?,
            None => cargo_target().map_err(fail)?,
        };
        Ok(self.short_enums.into_iter().fold(target, Target::with_short_enums))
    }

    fn output(&self) -> Result<PathBuf, Vec<Diagnostic>> {
        let folder = self.out_dir.clone().or_else(|| env::var_os("OUT_DIR").map(Into::into));
        let extension = self.format.extension();
        let name = Path::new(self.path.file_name().unwrap_or_default()).with_extension(extension);
        Ok(folder.ok_or_else(|| fail(unset("OUT_DIR")))?.join(name))
    }
}

impl fmt::Debug for Build {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Build")
            .field("path", &self.path)
            .field("format", &self.format)
            .finish_non_exhaustive()
    }
}

fn fail(message: impl ToString) -> Vec<Diagnostic> {
    vec![Diagnostic::error(message.to_string())]
}

fn unset(variable: &str) -> String {
    format!("`{variable}` is not set, as it is when Cargo runs a build script")
}

fn instruct(cargo: &mut dyn Write, files: &IndexSet<PathBuf>, warnings: &str) -> io::Result<()> {
    files
        .iter()
        .try_for_each(|path| writeln!(cargo, "cargo::rerun-if-changed={}", path.display()))?;
    warnings.lines().try_for_each(|line| writeln!(cargo, "cargo::warning={line}"))
}

/// Finds included files relative to the folder of the Lev file, and remembers every path.
struct Files<'a> {
    folder: &'a Path,
    asked: IndexSet<PathBuf>,
}

impl Files<'_> {
    /// The first `limit` bytes of a file.
    fn read(&mut self, path: PathBuf, limit: u64) -> io::Result<Vec<u8>> {
        if path.to_str().is_none_or(|path| path.contains(['\n', '\r'])) {
            return Err(io::Error::other(
                "Cargo cannot watch a path that is not one line of UTF-8",
            ));
        }
        let (file, mut contents) = (fs::File::open(&path), Vec::new());
        self.asked.insert(path);
        file?.take(limit).read_to_end(&mut contents).map(|_| contents)
    }
}

impl lev::Loader for Files<'_> {
    fn load(&mut self, _from: &str, path: &str) -> io::Result<Vec<u8>> {
        self.read(self.folder.join(path), lev::MAX_INCLUDED_SIZE as u64 + 1)
    }
}

/// Sends what constants print to standard error. On standard output, Cargo could take it for
/// directives.
struct StandardError;

impl Host for StandardError {
    fn print(&mut self, _: Stream, text: &[u8]) -> ControlFlow<()> {
        io::stderr().write_all(text).map_or(ControlFlow::Break(()), ControlFlow::Continue)
    }
}
