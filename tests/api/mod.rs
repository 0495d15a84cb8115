//! The library as an embedder uses it. Each test runs on every engine.

mod bytecode;
#[cfg(feature = "cli")]
mod command;
mod evaluation;
mod hosting;
mod lifetime;
mod limits;
mod machine;
mod memory;
mod runtime;
mod soundness;
mod values;

use levare::ir::{FileId, Module, Target, TrapKind};
use levare::{Argument, Engine, Error, Evaluator, Options, Value};

const ENGINES: &[Engine] = &[Engine::Walker, Engine::Vm];

const X86_64: &str = "x86_64-unknown-linux-gnu";
const POWERPC: &str = "powerpc-unknown-linux-gnu";
const MSP430: &str = "msp430-none-elf";

/// The module of some items of IR text, whose spans count from the line `lir 1` before them.
fn parse(triple: &str, items: &str) -> Module {
    let text = format!("lir 1\n{items}");
    Module::parse(&text, FileId::default(), Target::from_triple(triple).ok())
        .unwrap_or_else(|error| panic!("{error}, at `{}`", &text[error.span.start as usize..]))
}

/// An evaluator of `items` for each engine, which keeps what the guest prints.
fn evaluators(triple: &str, items: &str) -> impl Iterator<Item = Evaluator> {
    let module = parse(triple, items);
    ENGINES.iter().map(move |&engine| {
        let mut options = Options::default();
        options.engine = engine;
        let mut evaluator = Evaluator::with_options(module.clone(), options);
        evaluator.set_host(Vec::<u8>::new());
        evaluator
    })
}

/// Shorthands that find a function or a global by its name.
trait ByName {
    fn invoke(&mut self, name: &str, args: &[Argument]) -> Result<Value<'_>, Error>;
    fn constant(&mut self, name: &str) -> Result<Value<'_>, Error>;
    fn printed(&mut self) -> String;

    #[track_caller]
    fn show(&mut self, name: &str, args: &[Argument]) -> String {
        self.invoke(name, args).unwrap().to_string()
    }

    #[track_caller]
    fn trap(&mut self, name: &str, args: &[Argument]) -> TrapKind {
        let error = self.invoke(name, args).unwrap_err();
        error.trap_kind().unwrap_or_else(|| panic!("{error}")).clone()
    }
}

impl ByName for Evaluator {
    fn invoke(&mut self, name: &str, args: &[Argument]) -> Result<Value<'_>, Error> {
        self.call(self.module().find_function(name).unwrap(), args)
    }

    fn constant(&mut self, name: &str) -> Result<Value<'_>, Error> {
        self.global(self.module().find_global(name).unwrap())
    }

    fn printed(&mut self) -> String {
        String::from_utf8(std::mem::take(self.host_mut().unwrap())).unwrap()
    }
}
