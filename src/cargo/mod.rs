//! Asks Cargo for the dependencies of a package, so that Lev code can use them.
//!
//! ```no_run
//! use levare::ir::Target;
//! use levare::{cargo, lev};
//!
//! let package = cargo::Manifest::new("Cargo.toml").resolve(&Target::host()?)?;
//! let mut options = lev::Options::default();
//! package.configure(&mut options);
//! // `lev::compile` now needs a `Loader` that reads absolute paths.
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod build_script;
mod cache;
mod graph;
mod platform;
mod tree;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fmt, fs};

use levare_ir::Target;

use crate::lev;

/// A `Cargo.toml`, and how to resolve its dependencies.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Manifest {
    /// The path of the file.
    pub path: PathBuf,
    /// The features to turn on, as for `cargo build --features`.
    pub features: Vec<String>,
    /// Whether to turn on every feature of the package.
    pub all_features: bool,
    /// Whether to leave the package's default features off.
    pub no_default_features: bool,
    /// Whether to include the dev-dependencies, as `cargo test` does.
    pub dev_dependencies: bool,
    /// Where to keep Cargo's answers until a manifest or the lock file changes. The default is
    /// `levare` in the user's cache folder. With `None`, Cargo is asked every time.
    pub cache: Option<PathBuf>,
}

/// A package and the crates that it depends on.
#[derive(Clone, Debug)]
pub struct Package {
    crates: Vec<lev::Crate>,
    /// What a file that belongs to no target of the package sees.
    outsider: lev::Crate,
    targets: Vec<lev::Crate>,
    inputs: Vec<PathBuf>,
}

/// Why a manifest could not be resolved. It includes what Cargo said.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CargoError(String);

impl fmt::Debug for CargoError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// What Cargo has printed. `cargo metadata` describes the packages, but unifies the features of all
/// kinds of dependency. `cargo tree` has those that a build would use.
struct Answers {
    metadata: String,
    tree: String,
}

impl Manifest {
    /// The package at `path`, with its default features.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self {
            path: path.as_ref().to_owned(),
            features: Vec::new(),
            all_features: false,
            no_default_features: false,
            dev_dependencies: false,
            cache: cache::default_folder(),
        }
    }

    /// The crates that Cargo would build for `target`. Cargo may download them and write
    /// `Cargo.lock`, but runs none of their code. It is the program in the variable `CARGO`, or else
    /// `cargo`.
    pub fn resolve(&self, target: &Target) -> Result<Package, CargoError> {
        let shown = self.path.display();
        let path = fs::metadata(&self.path).and_then(|_| std::path::absolute(&self.path));
        let path = path.map_err(|error| CargoError(format!("cannot read `{shown}`: {error}")))?;
        let question = (&path, target.name(), self.feature_flags(), self.dev_dependencies);
        let entry = self.cache.as_ref().map(|folder| cache::Entry::new(folder, &question));
        let cached = entry.as_ref().and_then(cache::Entry::read);
        if let Some(package) = cached.and_then(|answers| graph::package(&answers).ok())
            && package.crates.iter().all(|it| Path::new(&it.root).exists())
        {
            return Ok(package);
        }
        let answers = self.ask_cargo(&path, target)?;
        let package = graph::package(&answers).map_err(|problem| self.unusable(&problem))?;
        entry.inspect(|entry| entry.write(&answers, &package.inputs));
        Ok(package)
    }

    fn feature_flags(&self) -> Vec<String> {
        let mut flags = Vec::from_iter(self.features.iter().map(|it| format!("--features={it}")));
        flags.extend(self.all_features.then(|| "--all-features".to_owned()));
        flags.extend(self.no_default_features.then(|| "--no-default-features".to_owned()));
        flags
    }

    fn ask_cargo(&self, path: &Path, target: &Target) -> Result<Answers, CargoError> {
        let ask = |target: &Target| {
            let arguments = ["metadata", "--format-version=1", "--filter-platform", target.name()];
            let metadata = self.run(path, &arguments)?;
            // Without `--package`, the default members of a workspace would add their features.
            let root = graph::root_id(&metadata).map_err(|problem| self.unusable(&problem))?;
            let edges = if self.dev_dependencies { "--edges=normal,dev" } else { "--edges=normal" };
            let mut tree = vec!["tree", edges, "--package", &root, "--target", target.name()];
            tree.extend(tree::FORMAT);
            Ok(Answers { metadata, tree: self.run(path, &tree)? })
        };
        ask(target).or_else(|error: CargoError| {
            let is_unknown = error.0.contains("target specification");
            ask(&is_unknown.then(|| platform::nearest(target)).flatten().ok_or(error)?)
        })
    }

    fn unusable(&self, problem: &str) -> CargoError {
        CargoError(format!("cannot use `{}`: {problem}", self.path.display()))
    }

    fn run(&self, path: &Path, arguments: &[&str]) -> Result<String, CargoError> {
        let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        command.args(arguments).args(self.feature_flags()).args(["--quiet", "--color=never"]);
        let output = command.arg("--manifest-path").arg(path).stdin(Stdio::null()).output();
        let output = output.map_err(|error| CargoError(format!("cannot run Cargo: {error}")))?;
        if !output.status.success() {
            let (shown, said) = (self.path.display(), String::from_utf8_lossy(&output.stderr));
            let said = said.trim().trim_start_matches("error: ");
            return Err(CargoError(format!("Cargo cannot resolve `{shown}`: {said}")));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

impl Package {
    /// Lets the root file use the package's library and its dependencies by name. The file also gets
    /// the package's features, edition and `CARGO_PKG_*` variables.
    pub fn configure(&self, options: &mut lev::Options) {
        (options.crates, options.root_crate) = (self.crates.clone(), self.outsider.clone());
    }

    /// The library and the binaries whose unit tests `cargo test` runs. To compile one, set it as
    /// [`lev::Options::root_crate`] after [`configure`](Self::configure), and compile its root file.
    pub fn test_targets(&self) -> &[lev::Crate] {
        &self.targets
    }

    /// The files that decide what Cargo answers: the manifests outside the registry, and the lock
    /// file. A build should be run again when one changes.
    pub fn inputs(&self) -> &[PathBuf] {
        &self.inputs
    }
}
