//! Compiles a Lev file, with the files that it includes.

use crate::cli::session::{Constant, Program, Request, Session};
use crate::cli::{Outcome, Stop, input};
use levare::ir::{FileId, Module};
use levare::lev;
use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

pub(super) fn load(
    session: &mut Session,
    root: FileId,
    path: &Path,
    request: Request<'_>,
) -> Outcome<Program> {
    let mut options = lev::Options::default();
    options.overflow_checks = session.shared.overflow_checks;
    options.build_options = session.shared.build_options.iter().cloned().collect();
    options.debug = session.is_debugging;
    options.clip_seed = session.clip_seed;
    match request {
        Request::Everything => {}
        Request::Entry(name) => options.entry = Some(name.to_owned()),
        Request::Expression(text) => {
            options.expression = Some(session.sources.add("<expression>", text))
        }
    }
    let mut evaluator = session.evaluator(Module::new(session.target()?));
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut loader =
        Folder { path: folder, read: &mut session.inputs, asked_for: &mut session.included };
    let program = lev::compile(&mut evaluator, &mut session.sources, root, &options, &mut loader)
        .map_err(Stop::Failed)?;
    session.report(program.warnings());
    let constants = program.constants().iter().map(|constant| Constant {
        name: constant.name.clone(),
        global: constant.global,
        is_public: constant.is_public,
        span: constant.span,
    });
    let (entry, expression) = (program.entry(), program.expression());
    Ok(Program {
        evaluator,
        entry,
        expression,
        constants: constants.collect(),
        types: Some(program.types().to_vec()),
    })
}

/// Finds included files relative to the folder of the file that was named.
struct Folder<'a> {
    path: &'a Path,
    read: &'a mut HashSet<PathBuf>,
    asked_for: &'a mut Vec<PathBuf>,
}

impl lev::Loader for Folder<'_> {
    fn load(&mut self, _from: &str, path: &str) -> io::Result<Vec<u8>> {
        let path = self.path.join(path);
        self.asked_for.push(path.clone());
        input::read_included(&path).inspect(|_| _ = self.read.insert(path))
    }
}
