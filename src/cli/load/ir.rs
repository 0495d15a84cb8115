//! Parses and verifies IR text.

use crate::cli::session::{Constant, Program, Request, Session};
use crate::cli::{Outcome, Stop};
use levare::Diagnostic;
use levare::ir::{FileId, Init, Module};

pub(super) fn load(session: &Session, file: FileId, request: Request<'_>) -> Outcome<Program> {
    let parse = |target| {
        Module::parse(session.text(file), file, target)
            .map_err(|error| Diagnostic::error(error.message).at(error.span))
    };
    let mut module = parse(session.shared.target())?;
    // Without `--target`, only the text tells which target the size of enums is set for.
    let target = session.shared.with_enum_size(module.target().clone());
    if target != *module.target() {
        module = parse(Some(target))?;
    }
    module
        .verify_definitions()
        .map_err(|errors| Stop::Failed(errors.iter().map(Diagnostic::from).collect()))?;
    let named =
        module.globals().iter().filter(|(_, def)| !def.name.is_empty() && def.init != Init::Extern);
    let constants = named.map(|(global, def)| Constant {
        name: def.name.clone(),
        global,
        is_public: !def.mutable,
        span: def.span,
    });
    let entry = if let Request::Entry(name) = request { module.find_function(name) } else { None };
    let constants = constants.collect();
    let mut evaluator = session.evaluator(module);
    evaluator.options_mut().allow_undefined_functions = true;
    Ok(Program { evaluator, entry, expression: None, constants, types: None })
}
