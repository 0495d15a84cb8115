//! Parses and verifies IR text.

use crate::cli::session::{Constant, Program, Request, Session};
use crate::cli::{Outcome, Stop};
use levare::Diagnostic;
use levare::ir::{FileId, Init, Module, VerifyError};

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
    module.verify_definitions().map_err(|errors| refusal(&errors))?;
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

fn refusal(errors: &[VerifyError]) -> Stop {
    let mut all = Vec::from_iter(errors.iter().map(Diagnostic::from));
    if all.len() == VerifyError::MAX_REPORTED {
        let note = format!("there may be more: only {} errors are shown", all.len());
        let last = all.pop().map(|last| last.with_note(note));
        all.extend(last);
    }
    Stop::Failed(all)
}
