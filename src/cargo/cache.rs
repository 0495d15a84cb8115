//! Keeps Cargo's answers, which take it a tenth of a second or more, for as long as the files that
//! decide them stay the same. A cache that cannot be read or written only costs that time.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs, process};

use super::Answers;

/// The file that holds the answers to one question. Its parts are separated by zero bytes: a
/// fingerprint of the inputs, the two answers, and the path of each input.
pub(super) struct Entry(PathBuf);

pub(super) fn default_folder() -> Option<PathBuf> {
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let home = || Some(variable("HOME")?.join(".cache"));
    Some(
        variable("XDG_CACHE_HOME")
            .or_else(|| variable("LOCALAPPDATA"))
            .or_else(home)?
            .join("levare"),
    )
}

fn hash(value: impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

/// The files beside a manifest that Cargo takes for targets without being told.
fn implicit_targets(manifest: &Path) -> BTreeSet<PathBuf> {
    let fixed = ["build.rs", "src/lib.rs", "src/main.rs"].map(|name| manifest.with_file_name(name));
    let binaries = fs::read_dir(manifest.with_file_name("src/bin")).into_iter().flatten().flatten();
    fixed.into_iter().filter(|path| path.exists()).chain(binaries.map(|it| it.path())).collect()
}

/// The paths and contents of Cargo's configuration files, which can replace or patch a source.
fn configuration_files() -> Vec<(PathBuf, Vec<u8>)> {
    let folder = env::current_dir().unwrap_or_default();
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".cargo")));
    let folders = folder.ancestors().map(|folder| folder.join(".cargo")).chain(home);
    let paths = folders.flat_map(|folder| ["config", "config.toml"].map(|name| folder.join(name)));
    paths.filter_map(|path| fs::read(&path).ok().map(|contents| (path, contents))).collect()
}

/// The environment variables that can change which packages and features Cargo picks.
fn configuration_variables() -> BTreeMap<OsString, OsString> {
    let is_relevant = |name: &str| {
        name == "CARGO_HOME"
            || name.ends_with("RUSTFLAGS")
            || name.starts_with("CARGO_RESOLVER_")
            || name.starts_with("CARGO_UNSTABLE_")
    };
    env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_relevant)).collect()
}

/// A hash of the contents of `inputs`, and of Cargo's configuration files.
fn fingerprint<'p>(inputs: impl Iterator<Item = &'p Path>) -> String {
    let inputs = Vec::from_iter(inputs.map(|path| (fs::read(path).ok(), implicit_targets(path))));
    hash((inputs, configuration_files()))
}

impl Entry {
    pub(super) fn new(folder: &Path, question: &impl Hash) -> Self {
        let key = hash((env!("CARGO_PKG_VERSION"), question, configuration_variables()));
        Self(folder.join(format!("cargo-{key}")))
    }

    pub(super) fn read(&self) -> Option<Answers> {
        let text = fs::read_to_string(&self.0).ok()?;
        let mut parts = text.split('\0');
        let (stored, metadata, tree) = (parts.next()?, parts.next()?, parts.next()?);
        (fingerprint(parts.map(Path::new)) == stored)
            .then(|| Answers { metadata: metadata.to_owned(), tree: tree.to_owned() })
    }

    pub(super) fn write(&self, answers: &Answers, inputs: &[PathBuf]) {
        let stored = fingerprint(inputs.iter().map(PathBuf::as_path));
        let mut parts = vec![&*stored, &answers.metadata, &answers.tree];
        parts.extend(inputs.iter().filter_map(|path| path.to_str()));
        // Another process may be reading the entry, so it is replaced in one step.
        let draft = self.0.with_extension(process::id().to_string());
        let written = fs::create_dir_all(self.0.with_file_name(""))
            .and_then(|()| fs::write(&draft, parts.join("\0")))
            .and_then(|()| fs::rename(&draft, &self.0));
        if written.is_err() {
            fs::remove_file(draft).ok();
        }
    }
}
