//! `levare check`

use super::input::Input;
use super::piece;
use super::session::{Request, Session};
use super::{Outcome, Stop};
use levare::ir::Init;
use std::path::Path;

pub(super) fn check(session: &mut Session, path: &Path) -> Outcome {
    match session.read(path)? {
        input @ (Input::Clip(_) | Input::Sbc(_) | Input::Midi(_)) => {
            piece::check(session, path, input)
        }
        // Lev evaluates its constants as it compiles, and did so for a bytecode file too.
        input @ (Input::Lev(_) | Input::Bytecode(_)) => {
            session.compile(path, input, Request::Everything).map(drop)
        }
        input @ Input::Ir(_) => {
            let mut evaluator = session.compile(path, input, Request::Everything)?.evaluator;
            let defined =
                evaluator.module().globals().iter().filter(|(_, it)| it.init != Init::Extern);
            let globals = Vec::from_iter(defined.map(|(global, _)| global));
            let errors = globals.into_iter().filter_map(|global| evaluator.global(global).err());
            let errors: Vec<_> = errors.map(|it| it.to_diagnostic(&session.sources)).collect();
            session.conclude(&mut evaluator, Ok(()))?;
            if errors.is_empty() { Ok(()) } else { Err(Stop::Failed(errors)) }
        }
    }
}
