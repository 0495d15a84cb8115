//! Finds, loads and parses the files of a program, each once.

use std::io;
use std::path::Path;

use bumpalo::Bump;
use indexmap::{IndexMap, IndexSet};
use levare_ir::{FileId, Span};
use rustc_hash::FxHashMap;

#[cfg(feature = "clips")]
use super::clip::translate;
use super::limits::{MAX_ERRORS, MAX_FILES, MAX_MODULE_DEPTH, MAX_SOURCE_SIZE, ensure_stack};
use super::syntax::ast::{File, ModuleFile};
use super::syntax::{Origin, parse_file};
use super::{Loader, Options, Reported};
use levare_eval::{Diagnostic, Sources};

/// The files of a program.
#[derive(Default)]
pub(super) struct Files<'s> {
    pub parsed: IndexMap<FileId, File<'s>>,
    /// The file of each `mod name;`, by the span of its name.
    pub modules: FxHashMap<Span, FileId>,
    /// Each file's folder, relative to that of the root file. It is empty or ends with `/`.
    pub folders: FxHashMap<FileId, String>,
}

/// Parses `root` and every file that it leads to. Their texts are kept in `arena`.
pub(super) fn load<'s>(
    sources: &mut Sources,
    root: FileId,
    options: &Options,
    loader: &mut dyn Loader,
    arena: &'s Bump,
) -> Result<Files<'s>, Vec<Diagnostic>> {
    let root_name = sources.get(root).map_or("", |file| file.name()).to_owned();
    let own_name =
        Path::new(&root_name).file_name().unwrap_or_default().to_string_lossy().into_owned();
    let (files, known, open, errors) = Default::default();
    let mut search = Search {
        sources,
        clip_seed: options.clip_seed,
        loader,
        arena,
        root_name,
        files,
        known,
        open,
        errors,
        size: 0,
    };
    search.add(root, own_name, String::new());
    if search.errors.is_empty() { Ok(search.files) } else { Err(search.errors) }
}

/// The text of `file`. Fails if it exceeds the size limit together with the `earlier` bytes of the
/// program.
pub(super) fn text_of(
    sources: &Sources,
    file: FileId,
    earlier: usize,
) -> Result<&str, Vec<Diagnostic>> {
    let error = match sources.get(file).map(|file| file.text()) {
        Some(text) if earlier + text.len() <= MAX_SOURCE_SIZE => return Ok(text),
        Some(_) => {
            let limit = MAX_SOURCE_SIZE >> 20;
            let message =
                format!("the program is too large: its files may have {limit} MiB together");
            Diagnostic::error(message).at(Span::new(file, 0, 0))
        }
        None => Diagnostic::error(format!("there is no {file} among the sources")),
    };
    Err(vec![error])
}

struct Search<'l, 's> {
    sources: &'l mut Sources,
    clip_seed: u32,
    loader: &'l mut dyn Loader,
    arena: &'s Bump,
    root_name: String,
    files: Files<'s>,
    /// The files that have been loaded, by path.
    known: FxHashMap<String, FileId>,
    /// The paths of the files whose modules are being loaded, outermost first.
    open: IndexSet<String>,
    errors: Vec<Diagnostic>,
    /// How many bytes of text have been loaded.
    size: usize,
}

impl<'s> Search<'_, 's> {
    /// Parses the file at `path` and loads its submodules, which belong in the folder `children`.
    fn add(&mut self, id: FileId, path: String, children: String) {
        self.known.insert(path.clone(), id);
        let text = text_of(self.sources, id, self.size).map(|text| &*self.arena.alloc_str(text));
        self.size += self.sources.get(id).map_or(0, |file| file.text().len());
        let file = match text.and_then(|text| parse_file(text, id, Origin::Program)) {
            Ok(file) => file,
            Err(errors) => return self.errors.extend(errors),
        };
        let folder = folder_of(&path).to_owned();
        self.open.insert(path);
        for module in &file.tree.module_files {
            if self.errors.len() > MAX_ERRORS || self.size > MAX_SOURCE_SIZE {
                break;
            }
            if let Ok(found) =
                ensure_stack(|| self.find(module, &candidates(module, &folder, &children)))
            {
                self.files.modules.insert(module.name.span, found);
            }
        }
        self.open.pop();
        self.files.folders.insert(id, folder);
        self.files.parsed.insert(id, file);
    }

    fn find(&mut self, module: &ModuleFile<'s>, paths: &[String]) -> Result<FileId, Reported> {
        let (name, span) = (module.name.text, module.name.span);
        if self.open.len() > MAX_MODULE_DEPTH {
            return Err(self.error(
                span,
                format!("module files are nested too deeply: the limit is {MAX_MODULE_DEPTH}"),
            ));
        }
        for path in paths {
            if let Some(start) = self.open.get_index_of(path) {
                let cycle: Vec<_> = self.open[start..]
                    .iter()
                    .chain([path])
                    .map(|path| format!("`{path}`"))
                    .collect();
                return Err(self.error(span, format!("cycle of modules: {}", cycle.join(" -> "))));
            } else if let Some(&id) = self.known.get(path) {
                return Ok(id);
            }
            match self.loader.load(&self.root_name, path) {
                Ok(_) if self.known.len() == MAX_FILES => {
                    let message =
                        format!("the program has too many files: the limit is {MAX_FILES}");
                    return Err(self.error(span, message));
                }
                Ok(bytes) => return self.read(path, bytes, span),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => {
                    return Err(self.error(span, format!("cannot read `{path}`: {error}")));
                }
            }
        }
        let tried: Vec<_> = paths.iter().map(|path| format!("`{path}`")).collect();
        let error =
            Diagnostic::error(format!("cannot find the file of the module `{name}`")).at(span);
        self.errors.push(error.with_note(format!("it is none of {}", tried.join(", "))));
        Err(Reported)
    }

    fn read(&mut self, path: &str, bytes: Vec<u8>, span: Span) -> Result<FileId, Reported> {
        let name = Path::new(&self.root_name).with_file_name(path).display().to_string();
        let mut id = self.sources.decode(name, bytes).map_err(|error| self.report(error, span))?;
        if without_ending(path, ".clip").is_some() {
            id = translate(self.sources, id, self.clip_seed)
                .map_err(|error| self.report(*error, span))?;
        }
        let stem =
            without_ending(path, "/mod.lev").or(without_ending(path, ".lev")).unwrap_or(path);
        self.add(id, path.to_owned(), format!("{stem}/"));
        Ok(id)
    }

    /// Records an error, at `span` unless it has a place of its own.
    fn report(&mut self, error: Diagnostic, span: Span) -> Reported {
        self.errors.push(if error.span.is_some() { error } else { error.at(span) });
        Reported
    }

    fn error(&mut self, span: Span, message: String) -> Reported {
        self.report(Diagnostic::error(message), span)
    }
}

#[cfg(not(feature = "clips"))]
fn translate(_: &mut Sources, _: FileId, _: u32) -> Result<FileId, Box<Diagnostic>> {
    Err(Diagnostic::error("a clip cannot be a module: Levare was built without `music-files`")
        .into())
}

/// `path` without `ending`, ignoring ASCII case, or `None` if it ends differently.
fn without_ending<'p>(path: &'p str, ending: &str) -> Option<&'p str> {
    let (stem, own) = path.split_at_checked(path.len().checked_sub(ending.len())?)?;
    own.eq_ignore_ascii_case(ending).then_some(stem)
}

/// The paths to try for a module: where Rust would look, and then beside the file that declares it.
fn candidates(module: &ModuleFile<'_>, folder: &str, children: &str) -> Vec<String> {
    if let Some(path) = &module.path {
        return vec![normalize(&join(folder, path))];
    }
    let own = module.within.iter().fold(children.to_owned(), |path, name| path + name + "/");
    let folders = [&*own].into_iter().chain((own != folder).then_some(folder));
    let files = |folder| {
        [".lev", "/mod.lev", ".clip"].map(|end| format!("{folder}{}{end}", module.name.text))
    };
    folders.flat_map(files).collect()
}

/// Resolves `path` relative to `folder`.
pub(super) fn join(folder: &str, path: &str) -> String {
    if Path::new(path).is_absolute() { path.to_owned() } else { format!("{folder}{path}") }
}

fn folder_of(path: &str) -> &str {
    &path[..path.rfind('/').map_or(0, |slash| slash + 1)]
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
