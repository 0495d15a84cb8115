//! `levare dump`

mod layout;

use super::args::Listing;
use super::session::{Program, Request, Session};
use super::{Outcome, Stop};
use levare::Evaluator;
use std::path::Path;

pub(super) fn dump(session: &mut Session, listing: Listing, file: &Path) -> Outcome {
    let Program { mut evaluator, types, .. } = session.load(Some(file), Request::Everything)?;
    match listing {
        Listing::Ir if evaluator.bytecode().is_some() => {
            Err(Stop::Usage("a bytecode file holds no IR".into()))
        }
        Listing::Ir => session.console.write(|out| write!(out, "{}", evaluator.module())),
        Listing::Layout => {
            session.console.write(|out| layout::write(out, evaluator.module().types(), types))
        }
        Listing::Bytecode => dump_bytecode(session, &mut evaluator),
    }
}

/// Lists the file's own functions. Prelude code appears only where it was inlined into them.
fn dump_bytecode(session: &mut Session, evaluator: &mut Evaluator) -> Outcome {
    let functions = evaluator.module().functions().iter();
    let own: Vec<_> = match evaluator.bytecode() {
        Some(bytecode) => bytecode.functions().collect(),
        None => functions.filter(|(_, it)| session.is_own(it)).map(|(func, _)| func).collect(),
    };
    own.into_iter().try_for_each(|func| {
        let listing =
            evaluator.disassemble(func, &session.sources).map_err(|error| session.fail(&error))?;
        session.console.write(|out| writeln!(out, "{listing}"))
    })
}
