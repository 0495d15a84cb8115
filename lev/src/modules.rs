//! Finds and loads the files of a program, each once.

use std::io;
use std::path::Path;

use bumpalo::Bump;
use levare_ir::{FileId, Span};
use rustc_hash::FxHashMap;

#[cfg(feature = "clips")]
use super::clip::translate;
use super::crates::CrateId;
use super::limits::{MAX_FILES, MAX_SOURCE_SIZE};
use super::syntax::ast::{Dialect, Provenance};
use levare_eval::{Diagnostic, Sources};

/// Reads a path through the host's [`Loader`](crate::Loader).
pub(super) type Load<'a> = &'a dyn Fn(&str) -> io::Result<Vec<u8>>;

/// The source files of a program.
pub(super) struct Files<'s> {
    pub sources: Sources,
    pub load: Load<'s>,
    /// It holds the texts, which syntax trees borrow while `sources` grows.
    arena: &'s Bump,
    root_name: String,
    clip_seed: u32,
    /// The outcome of each path that a crate has tried.
    known: FxHashMap<(CrateId, String), Result<Option<Text<'s>>, Box<Diagnostic>>>,
    /// The path of each file, for the loader.
    paths: FxHashMap<FileId, String>,
    /// How many bytes of text have been loaded.
    size: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Text<'s> {
    pub file: FileId,
    pub text: &'s str,
}

/// Where the files of a module's submodules are. Each folder is empty or ends with `/`.
#[derive(Clone, Default)]
pub(super) struct Folders {
    /// The folder of the file that holds the module.
    pub own: String,
    /// The folder in which Rust looks.
    pub children: String,
    /// Whether the module is written inside another's file.
    pub is_inline: bool,
}

impl<'s> Files<'s> {
    pub fn new(
        sources: Sources,
        root: FileId,
        load: Load<'s>,
        arena: &'s Bump,
        clip_seed: u32,
    ) -> Self {
        let root_name = sources.get(root).map_or("", |file| file.name()).to_owned();
        let own_name = Path::new(&root_name).file_name().unwrap_or_default().to_string_lossy();
        let paths = FxHashMap::from_iter([(root, own_name.into_owned())]);
        Self {
            sources,
            load,
            arena,
            root_name,
            clip_seed,
            known: FxHashMap::default(),
            paths,
            size: 0,
        }
    }

    /// The name that rustc would give the root file's crate.
    pub fn root_stem(&self) -> String {
        Path::new(&self.root_name)
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .replace('-', "_")
    }

    /// The path of the file in which `span` is written.
    pub fn path_of(&self, span: Span) -> &str {
        self.paths.get(&self.sources.as_written(span).file).map_or("", String::as_str)
    }

    /// Takes in a file that is among the sources. Fails if the program becomes too large.
    pub fn admit(&mut self, file: FileId) -> Result<Text<'s>, Box<Diagnostic>> {
        let error = match self.sources.get(file).map(|file| file.text()) {
            Some(text) if self.size + text.len() <= MAX_SOURCE_SIZE => {
                self.size += text.len();
                return Ok(Text { file, text: self.arena.alloc_str(text) });
            }
            Some(_) => {
                self.size = MAX_SOURCE_SIZE + 1;
                let limit = MAX_SOURCE_SIZE >> 20;
                let message =
                    format!("the program is too large: its files may have {limit} MiB together");
                Diagnostic::error(message).at(Span::new(file, 0, 0))
            }
            None => Diagnostic::error(format!("there is no {file} among the sources")),
        };
        Err(error.into())
    }

    /// Whether the limit on the size of the program has been reported.
    pub fn is_full(&self) -> bool {
        self.size > MAX_SOURCE_SIZE
    }

    /// The file at `path`, or `None` if there is none. An error may have no place yet.
    pub fn open(
        &mut self,
        krate: CrateId,
        path: &str,
    ) -> Result<Option<Text<'s>>, Box<Diagnostic>> {
        let key = (krate, path.to_owned());
        if let Some(known) = self.known.get(&key) {
            return known.clone();
        }
        let outcome = match (self.load)(path) {
            Ok(_) if self.paths.len() == MAX_FILES => {
                let message = format!("the program has too many files: the limit is {MAX_FILES}");
                Err(Diagnostic::error(message).into())
            }
            Ok(bytes) => self.read(path, bytes).map(Some),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Diagnostic::error(format!("cannot read `{path}`: {error}")).into()),
        };
        self.known.entry(key).or_insert(outcome).clone()
    }

    fn read(&mut self, path: &str, bytes: Vec<u8>) -> Result<Text<'s>, Box<Diagnostic>> {
        let name = Path::new(&self.root_name).with_file_name(path).display().to_string();
        let mut id = self.sources.decode(name, bytes)?;
        if without_ending(path, ".clip").is_some() {
            id = translate(&mut self.sources, id, self.clip_seed)?;
        }
        self.paths.insert(id, path.to_owned());
        self.admit(id)
    }
}

#[cfg(not(feature = "clips"))]
fn translate(_: &mut Sources, _: FileId, _: u32) -> Result<FileId, Box<Diagnostic>> {
    Err(Diagnostic::error("a clip cannot be a module: Levare was built without `music-files`")
        .into())
}

impl Folders {
    /// The folders of a crate's root file, or of a Rust file that `#[path]` names.
    pub fn beside(path: &str) -> Self {
        let own = folder_of(path).to_owned();
        Self { children: own.clone(), own, is_inline: false }
    }

    /// The folders of the module whose file is at `path`.
    pub fn of_file(path: &str) -> Self {
        let mut endings = ["/mod.lev", "/mod.rs", ".lev", ".rs"].into_iter();
        let stem = endings.find_map(|ending| without_ending(path, ending)).unwrap_or(path);
        Self { children: format!("{stem}/"), ..Self::beside(path) }
    }

    /// The folders of `mod name { .. }`, which may have a `#[path]`.
    pub fn inline(&self, name: &str, path: Option<&str>) -> Self {
        let base = if path.is_some() && !self.is_inline { &self.own } else { &self.children };
        let children = normalize(&join(base, path.unwrap_or(name).trim_end_matches('/')));
        let children = if children.is_empty() { children } else { children + "/" };
        Self { own: self.own.clone(), children, is_inline: true }
    }

    /// The paths to try for `mod name;`: where Rust would look and, except in a dependency, beside the
    /// file that declares it. Files of the declaring file's dialect come first.
    pub fn candidates(&self, name: &str, path: Option<&str>, from: Provenance) -> Vec<String> {
        let (own, children, is_rust) = (&*self.own, &*self.children, from.dialect == Dialect::Rust);
        if let Some(path) = path {
            let folders = (is_rust && self.is_inline).then_some(children).into_iter().chain([own]);
            return folders.map(|folder| normalize(&join(folder, path))).collect();
        }
        let files = |folder: &str, endings: &[&str]| {
            Vec::from_iter(endings.iter().map(|ending| format!("{folder}{name}{ending}")))
        };
        let rust = files(children, &[".rs", "/mod.rs"]);
        let folders = [children].into_iter().chain((children != own).then_some(own));
        let lev = folders.flat_map(|folder| files(folder, &[".lev", "/mod.lev", ".clip"]));
        match is_rust {
            _ if from.is_dependency() => rust,
            true => rust.into_iter().chain(lev).collect(),
            false => lev.chain(rust).collect(),
        }
    }
}

pub(super) fn is_rust_file(path: &str) -> bool {
    without_ending(path, ".rs").is_some()
}

/// `path` without `ending`, ignoring ASCII case, or `None` if it ends differently.
fn without_ending<'p>(path: &'p str, ending: &str) -> Option<&'p str> {
    let (stem, own) = path.split_at_checked(path.len().checked_sub(ending.len())?)?;
    own.eq_ignore_ascii_case(ending).then_some(stem)
}

/// Resolves `path` relative to `folder`.
pub(super) fn join(folder: &str, path: &str) -> String {
    if Path::new(path).is_absolute() { path.to_owned() } else { format!("{folder}{path}") }
}

pub(super) fn folder_of(path: &str) -> &str {
    &path[..path.rfind(std::path::is_separator).map_or(0, |slash| slash + 1)]
}

/// Removes `.` and resolves `..` where possible, so that each file has one path.
fn normalize(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split('/').filter(|&part| part != ".") {
        if part != ".." || parts.pop_if(|last| !matches!(*last, ".." | "")).is_none() {
            parts.push(part);
        }
    }
    parts.join("/")
}
