//! Loads what `levare build` wrote.

use crate::cli::session::{Constant, Program, Request, Session};
use crate::cli::{Outcome, Stop};
use levare::ir::Item;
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
    let bytecode = Bytecode::from_bytes(bytes, session.shared.target.as_ref())
        .map_err(|error| Diagnostic::error(format!("cannot load `{name}`: {error}")))?;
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
