//! Compiles a Lev file, with the files that it includes.

use super::session::{Constant, Goal, Program, Session};
use super::{Outcome, Stop, files};
use levare::ir::Module;
use levare::lev;
use std::io;
use std::path::{Path, PathBuf};

pub(super) fn load(session: &mut Session, path: Option<&Path>, goal: Goal<'_>) -> Outcome<Program> {
    let root = match path {
        Some(path) => session.sources.add(path.display().to_string(), files::read_text(path)?),
        None => session.sources.add("<no file>", ""),
    };
    let mut options = lev::Options::default();
    options.overflow_checks = session.shared.overflow_checks;
    options.build_options = session.shared.build_options.iter().cloned().collect();
    options.debug = session.is_debugging;
    match goal {
        Goal::Everything => {}
        Goal::Entry(name) => options.entry = Some(name.to_owned()),
        Goal::Expression(text) => {
            options.expression = Some(session.sources.add("<expression>", text))
        }
    }
    let mut evaluator = session.evaluator(Module::new(session.target()?));
    let folder = path.and_then(Path::parent).unwrap_or(Path::new(""));
    let mut loader = Folder { path: folder, asked_for: &mut session.included };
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
    asked_for: &'a mut Vec<PathBuf>,
}

impl lev::Loader for Folder<'_> {
    fn load(&mut self, _from: &str, path: &str) -> io::Result<Vec<u8>> {
        self.asked_for.push(self.path.join(path));
        files::read(&self.path.join(path))
    }
}
