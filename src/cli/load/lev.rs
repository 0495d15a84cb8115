//! Compiles a Lev file, with the files that it includes and the crates that it uses.

use crate::cli::session::{Constant, Program, Request, Session};
use crate::cli::{Outcome, Stop, input};
use levare::cargo::{Manifest, Package};
use levare::ir::{FileId, Module};
use levare::{Diagnostic, Evaluator, lev};
use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

pub(super) fn load(
    session: &mut Session,
    root: FileId,
    path: &Path,
    request: Request<'_>,
) -> Outcome<Program> {
    let package = session.package(false)?;
    let mut options = session.lev_options(package.as_ref());
    match request {
        Request::Everything => {}
        Request::Entry(name) => options.entry = Some(name.to_owned()),
        Request::Expression(text) => {
            options.expression = Some(session.sources.add("<expression>", text))
        }
    }
    let (evaluator, program) = session.compile_lev(root, path, &options)?;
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

impl Session {
    /// The package of `--manifest-path`, if that is given.
    pub(in crate::cli) fn package(&mut self, is_for_tests: bool) -> Outcome<Option<Package>> {
        let args = &self.shared.crates;
        let Some(path) = &args.manifest_path else {
            if args.features.is_empty() && !args.all_features && !args.no_default_features {
                return Ok(None);
            }
            let message = "features belong to a package: give `--manifest-path`, or for a lone file \
                           `--cfg feature=NAME`";
            return Err(Stop::Usage(message.to_owned()));
        };
        let mut manifest = Manifest::new(path);
        (manifest.features, manifest.dev_dependencies) = (args.features.clone(), is_for_tests);
        manifest.all_features = args.all_features;
        manifest.no_default_features = args.no_default_features;
        let package = manifest.resolve(&self.target()?);
        let package = package.map_err(|error| Diagnostic::error(error.to_string()))?;
        self.inputs.extend(package.inputs().iter().cloned());
        self.included.extend(package.inputs().iter().cloned());
        Ok(Some(package))
    }

    pub(in crate::cli) fn lev_options(&self, package: Option<&Package>) -> lev::Options {
        let mut options = lev::Options::default();
        options.overflow_checks = self.shared.overflow_checks;
        options.build_options = self.shared.build_options.iter().cloned().collect();
        options.debug = self.is_debugging;
        options.clip_seed = self.clip_seed;
        options.cfg.clone_from(&self.shared.crates.cfg);
        package.inspect(|package| package.configure(&mut options));
        options
    }

    /// Compiles the file `root`, which was read from `path`, and shows its warnings.
    pub(in crate::cli) fn compile_lev(
        &mut self,
        root: FileId,
        path: &Path,
        options: &lev::Options,
    ) -> Outcome<(Evaluator, lev::Program)> {
        let mut evaluator = self.evaluator(Module::new(self.target()?));
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut loader =
            Folder { path: folder, read: &mut self.inputs, asked_for: &mut self.included };
        let program = lev::compile(&mut evaluator, &mut self.sources, root, options, &mut loader)
            .map_err(Stop::Failed)?;
        self.report(program.warnings());
        Ok((evaluator, program))
    }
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
