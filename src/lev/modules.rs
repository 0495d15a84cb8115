//! Finds, loads and parses the files of a program, each once.

use std::io;
use std::path::Path;

use bumpalo::Bump;
use indexmap::{IndexMap, IndexSet};
use levare_ir::{FileId, Span};
use rustc_hash::FxHashMap;

use super::limits::{MAX_MODULE_DEPTH, with_stack};
use super::syntax::ast::{File, ModuleFile};
use super::syntax::{Origin, parse_file};
use super::{Loader, Reported};
use crate::{Diagnostic, Sources};

/// The files of a program.
#[derive(Default)]
pub(super) struct Files<'s> {
    pub parsed: IndexMap<FileId, File<'s>>,
    /// The file of each `mod name;`, by the span of its name.
    pub modules: FxHashMap<Span, FileId>,
    /// The way from the root's folder to each file's: empty, or ending with `/`.
    pub folders: FxHashMap<FileId, String>,
}

/// Parses `root` and every file that it leads to. Their texts are kept in `arena`.
pub(super) fn load<'s>(
    sources: &mut Sources,
    root: FileId,
    loader: &mut dyn Loader,
    arena: &'s Bump,
) -> Result<Files<'s>, Vec<Diagnostic>> {
    let root_name = sources.get(root).map_or("", |file| file.name()).to_owned();
    let own_name =
        Path::new(&root_name).file_name().unwrap_or_default().to_string_lossy().into_owned();
    let (files, known, open, errors) = Default::default();
    let mut search = Search { sources, loader, arena, root_name, files, known, open, errors };
    search.add(root, own_name, String::new());
    if search.errors.is_empty() { Ok(search.files) } else { Err(search.errors) }
}

pub(super) fn text_of(sources: &Sources, file: FileId) -> Result<&str, Vec<Diagnostic>> {
    match sources.get(file) {
        Some(file) if u32::try_from(file.text().len()).is_ok() => Ok(file.text()),
        Some(file) => Err(vec![Diagnostic::error(format!(
            "`{}` is too large: the limit is 4 GiB",
            file.name()
        ))]),
        None => Err(vec![Diagnostic::error(format!("there is no {file} among the sources"))]),
    }
}

struct Search<'l, 's> {
    sources: &'l mut Sources,
    loader: &'l mut dyn Loader,
    arena: &'s Bump,
    root_name: String,
    files: Files<'s>,
    /// The files that have been loaded, by path.
    known: FxHashMap<String, FileId>,
    /// The paths of the files whose modules are being loaded, outermost first.
    open: IndexSet<String>,
    errors: Vec<Diagnostic>,
}

impl<'s> Search<'_, 's> {
    /// Parses the file at `path`, whose own modules belong in the folder `children`.
    fn add(&mut self, id: FileId, path: String, children: String) {
        self.known.insert(path.clone(), id);
        let text = text_of(self.sources, id).map(|text| &*self.arena.alloc_str(text));
        let file = match text.and_then(|text| parse_file(text, id, Origin::Program)) {
            Ok(file) => file,
            Err(errors) => return self.errors.extend(errors),
        };
        let folder = folder_of(&path).to_owned();
        self.open.insert(path);
        for module in &file.tree.module_files {
            if let Ok(found) =
                with_stack(|| self.find(module, &candidates(module, &folder, &children)))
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
        let text = String::from_utf8(bytes)
            .map_err(|error| self.error(span, format!("`{path}` is not UTF-8 text: {error}")))?;
        let name = Path::new(&self.root_name).with_file_name(path).display().to_string();
        let mut id = self.sources.add(name, text);
        if path.ends_with(".clip") {
            id = self.clip(id, span)?;
        }
        let stem = path.strip_suffix("/mod.lev").or(path.strip_suffix(".lev")).unwrap_or(path);
        self.add(id, path.to_owned(), format!("{stem}/"));
        Ok(id)
    }

    /// A file of Lev that plays the clip in `file`.
    #[cfg(feature = "music-files")]
    fn clip(&mut self, file: FileId, span: Span) -> Result<FileId, Reported> {
        let source = self.sources.get(file).expect("the clip has been added");
        match super::clip::translate(source.text(), file) {
            Ok(text) => Ok(self.sources.add_generated(format!("<{}>", source.name()), text)),
            Err(error) => {
                self.errors.push(Diagnostic { span: error.span.or(Some(span)), ..*error });
                Err(Reported)
            }
        }
    }

    #[cfg(not(feature = "music-files"))]
    fn clip(&mut self, _: FileId, span: Span) -> Result<FileId, Reported> {
        Err(self.error(
            span,
            "a clip cannot be a module: Levare was built without `music-files`".to_owned(),
        ))
    }

    fn error(&mut self, span: Span, message: String) -> Reported {
        self.errors.push(Diagnostic::error(message).at(span));
        Reported
    }
}

/// Where a module may be: where Rust would look, and then beside the file that declares it.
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

/// `path`, as a file in `folder` writes it.
pub(super) fn join(folder: &str, path: &str) -> String {
    if Path::new(path).is_absolute() { path.to_owned() } else { format!("{folder}{path}") }
}

fn folder_of(path: &str) -> &str {
    &path[..path.rfind('/').map_or(0, |slash| slash + 1)]
}

/// One spelling for each path, without the `.` and `..` that cancel out.
fn normalize(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split('/').filter(|&part| part != ".") {
        if part != ".." || parts.pop_if(|last| !matches!(*last, ".." | "")).is_none() {
            parts.push(part);
        }
    }
    parts.join("/")
}
