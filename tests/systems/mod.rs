//! Threads, foreign calls, the debugger and the profiler: through the IR, and from Lev.

mod command;
mod debugger;
#[cfg(all(feature = "ffi", unix))]
mod foreign;
mod profile;
mod threads;

use levare::ir::{Module, Target};
use levare::{Argument, Engine, Error, Evaluator, Options, Sources, Style};

/// A module of IR text, on each engine in turn.
struct Program {
    evaluator: Evaluator,
    sources: Sources,
}

fn programs(items: &str) -> impl Iterator<Item = Program> + use<> {
    programs_for(Target::host().unwrap(), items)
}

fn programs_for(target: Target, items: &str) -> impl Iterator<Item = Program> + use<> {
    let mut sources = Sources::new();
    let text = format!("lir 1\n{items}");
    let file = sources.add("a.lir", &text);
    let module = Module::parse(&text, file, Some(target))
        .unwrap_or_else(|error| panic!("{error}, at `{}`", &text[error.span.start as usize..]));
    [Engine::Walker, Engine::Vm].into_iter().map(move |engine| {
        let mut options = Options::default();
        options.engine = engine;
        let mut evaluator = Evaluator::with_options(module.clone(), options);
        evaluator.set_host(Vec::<u8>::new());
        Program { evaluator, sources: sources.clone() }
    })
}

impl Program {
    fn call(&mut self, name: &str, args: &[Argument]) -> Result<String, Error> {
        let func = self.evaluator.module().find_function(name).unwrap();
        self.evaluator.call(func, args).map(|value| value.to_string())
    }

    #[track_caller]
    fn show(&mut self, name: &str, args: &[Argument]) -> String {
        match self.call(name, args) {
            Ok(shown) => shown,
            Err(error) => panic!("{}", self.render(&error)),
        }
    }

    /// The whole diagnostic of a call that must fail.
    #[track_caller]
    fn failure(&mut self, name: &str, args: &[Argument]) -> String {
        let error = self.call(name, args).unwrap_err();
        self.render(&error)
    }

    fn render(&self, error: &Error) -> String {
        error.to_diagnostic(&self.sources).render(&self.sources, Style::Plain)
    }

    fn printed(&mut self) -> String {
        String::from_utf8(std::mem::take(self.evaluator.host_mut().unwrap())).unwrap()
    }
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is missing from:\n{text}");
    }
}
