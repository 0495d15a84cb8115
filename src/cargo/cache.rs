//! Keeps Cargo's answers, which take it a tenth of a second or more, for as long as the files that
//! decide them stay the same. A cache that cannot be read or written only costs that time.

use std::collections::BTreeSet;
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

/// A hash of the contents of `inputs`, and of Cargo's configuration, which can replace a source.
fn fingerprint<'p>(inputs: impl Iterator<Item = &'p Path>) -> String {
    let folder = env::current_dir().unwrap_or_default();
    let homes = folder.ancestors().map(|folder| folder.join(".cargo"));
    let homes = homes.chain(env::var_os("CARGO_HOME").map(PathBuf::from));
    let settings = homes.filter_map(|home| fs::read(home.join("config.toml")).ok());
    hash((
        Vec::from_iter(inputs.map(|path| (fs::read(path).ok(), implicit_targets(path)))),
        Vec::from_iter(settings),
    ))
}

impl Entry {
    pub(super) fn new(folder: &Path, question: &impl Hash) -> Self {
        let surroundings = ["CARGO_HOME", "RUSTFLAGS", "CARGO_ENCODED_RUSTFLAGS"].map(env::var_os);
        let key = hash((env!("CARGO_PKG_VERSION"), question, surroundings));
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
