//! Loads what `levare build` wrote.

use crate::cli::session::{Constant, Program, Request, Session};
use crate::cli::{Outcome, Stop};
use levare::ir::{Item, Target};
use levare::{Bytecode, Diagnostic, Engine, Evaluator};

pub(super) fn load(
    session: &mut Session,
    name: &str,
    bytes: &[u8],
    request: Request<'_>,
) -> Outcome<Program> {
    let options = session.shared.options();
    if options.engine == Engine::Walker {
        return Err(Stop::Usage("`--engine walk` cannot run a bytecode file".into()));
    }
    let refuse = |why: String| Diagnostic::error(format!("cannot load `{name}`: {why}"));
    let bytecode = Bytecode::from_bytes(bytes, None).map_err(|error| refuse(error.to_string()))?;
    check_target(session, bytecode.module().target()).map_err(refuse)?;
    session.sources = bytecode.sources().clone();
    let evaluator = session.equip(Evaluator::load(&bytecode, options));
    let constants = bytecode.exports().iter().filter_map(|export| {
        let Item::Global(global) = export.item else { return None };
        let span = bytecode.module().globals()[global].span;
        Some(Constant { name: export.name.clone(), global, is_public: export.is_public, span })
    });
    let entry = if let Request::Entry(name) = request { bytecode.function(name) } else { None };
    Ok(Program { evaluator, entry, expression: None, constants: constants.collect(), types: None })
}

/// Checks that the options ask for nothing but the target that the file was built for.
fn check_target(session: &Session, built: &Target) -> Result<(), String> {
    let with_built_enums = |target: Target| match built.short_enums() {
        Some(are_short) => target.with_short_enums(are_short),
        None => target,
    };
    let wanted = session.shared.target().map_or_else(|| built.clone(), with_built_enums);
    let [ours, theirs] = [built, &wanted].map(|it| it.clone().with_short_enums(false));
    if !ours.is_equivalent(&theirs) {
        return Err(format!("it is for the target `{}`, not `{}`", built.name(), wanted.name()));
    }
    match session.shared.with_enum_size(wanted).is_equivalent(built) {
        true => Ok(()),
        false => Err("it has another size of enums: build it again with this option".to_owned()),
    }
}
