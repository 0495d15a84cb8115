//! Compiles a Lev file, with the files that it includes.

use super::Outcome;
use super::session::{Goal, Program, Session};
use levare::Diagnostic;
use std::path::Path;

pub(super) fn load(_: &mut Session, _: Option<&Path>, _: Goal<'_>) -> Outcome<Program> {
    Err(Diagnostic::error("this build reads only IR text (`.lir`)").into())
}
