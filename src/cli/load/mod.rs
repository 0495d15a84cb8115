//! Turns each kind of program into something to evaluate.

mod bytecode;
mod ir;
mod lev;

use super::input::{self, Input};
use super::session::{Program, Request, Session};
use super::{Outcome, Stop};
use std::path::Path;

impl Session {
    /// Reads and compiles a file. Without a path, it compiles an empty Lev file.
    pub(super) fn load(&mut self, path: Option<&Path>, request: Request<'_>) -> Outcome<Program> {
        let input = match path {
            Some(path) => self.read(path)?,
            None => Input::Lev(self.sources.add("<no file>", "")),
        };
        self.compile(path.unwrap_or(Path::new("")), input, request)
    }

    /// Compiles what was read from `path`.
    pub(super) fn compile(
        &mut self,
        path: &Path,
        input: Input,
        request: Request<'_>,
    ) -> Outcome<Program> {
        let name = input::name(path);
        match (input, request) {
            (Input::Lev(file), _) => lev::load(self, file, path, request),
            (Input::Clip(_) | Input::Sbc(_) | Input::Midi(_), _) => Err(Stop::Usage(format!(
                "`{name}` is music and no program: give it to `render`, `play` or `check`"
            ))),
            (_, Request::Expression(_)) => Err(Stop::Usage(format!(
                "`-e` takes a Lev expression, which cannot use `{name}`: that is not Lev"
            ))),
            (Input::Ir(file), _) => ir::load(self, file, request),
            (Input::Bytecode(bytes), _) => bytecode::load(self, &name, &bytes, request),
        }
    }
}
