//! Runs programs under small budgets, and compares the engines.

use super::Depth;
use super::arguments::arguments;
use bumpalo::Bump;
use levare::export::Format;
use levare::ir::{Delivery, Event, Host, Item, Module, Stream, Target, TrapKind};
use levare::{Diagnostic, Engine, Error, Evaluator, Options, Sources, Style, Value};
use std::fmt::{self, Write};
use std::ops::ControlFlow;

/// How many functions and globals of one input are evaluated.
pub const MAX_ITEMS: usize = 12;

/// One of three that differ in width, alignment and byte order.
pub fn target(choice: usize) -> Target {
    let triples = ["x86_64-unknown-linux-gnu", "powerpc-unknown-linux-gnu", "msp430-none-elf"];
    Target::from_triple(triples[choice % triples.len()]).unwrap()
}

pub fn small_budgets() -> Options {
    let mut options = Options::default();
    (options.limits.steps, options.limits.depth, options.limits.memory) =
        (Some(30_000), 200, 1 << 20);
    options
}

/// An evaluator for [`compare`], whose first run is on the VM and so starts afresh.
pub fn walker(module: Module) -> Evaluator {
    let mut options = small_budgets();
    options.engine = Engine::Walker;
    Evaluator::with_options(module, options)
}

/// Evaluates `items` in turn on every engine. If `is_specified`, the results must agree.
pub fn compare(
    evaluator: &mut Evaluator,
    sources: &Sources,
    items: &[Item],
    is_specified: bool,
) -> Depth {
    let is_stateless = evaluator.module().globals().values().all(|global| !global.mutable);
    let takes_arguments = |&item: &Item| match item {
        Item::Func(func) => !evaluator.module().functions()[func].signature.params.is_empty(),
        Item::Global(_) => false,
    };
    let again: Vec<_> = items.iter().copied().filter(takes_arguments).collect();
    let items = [items, &again, &again].concat();
    // Each change of engine forgets all globals and code.
    let ways = [(Engine::Vm, false), (Engine::Walker, false), (Engine::Vm, true)];
    let [unoptimised, walked, optimised] = ways.map(|(engine, optimize)| {
        let options = evaluator.options_mut();
        (options.engine, options.optimize) = (engine, optimize);
        let outcomes = items.iter().zip(0..).map(|(&item, seed)| {
            evaluate(evaluator, sources, item, seed).inspect(|outcome| {
                assert!(!outcome.blames_the_code, "a checked program is invalid: {}", outcome.text)
            })
        });
        // A spent budget leaves statics in a state that depends on the engine.
        outcomes.take_while(|outcome| is_stateless || outcome.is_some()).collect::<Vec<_>>()
    });
    if !is_specified {
        return Depth::Accepted;
    }
    let mut depth = Depth::Accepted;
    for (engine, outcomes) in [("the VM at -O0", unoptimised), ("the optimised VM", optimised)] {
        for ((expected, found), &item) in walked.iter().zip(&outcomes).zip(&items) {
            let (Some(expected), Some(found)) = (expected, found) else { continue };
            let (expected, found, module) = (&expected.text, &found.text, evaluator.module());
            assert!(
                found == expected,
                "for `{}` on {}, {engine} gave\n{found}\nand not\n{expected}",
                module.name_of(item),
                module.target().name(),
            );
            depth = Depth::Ran;
        }
    }
    depth
}

pub struct Outcome {
    /// What was printed and played, and then the value or the error.
    text: String,
    /// Whether a verifier refused it.
    blames_the_code: bool,
}

/// `seed` chooses the arguments. Gives nothing if a budget ran out,
/// which each engine counts in its own way.
pub fn evaluate(
    evaluator: &mut Evaluator,
    sources: &Sources,
    item: Item,
    seed: u64,
) -> Option<Outcome> {
    evaluator.set_host(Transcript::default());
    let result = match item {
        Item::Global(global) => evaluator.global(global),
        Item::Func(func) => {
            let (module, arena) = (evaluator.module(), Bump::new());
            let params = &module.functions()[func].signature.params;
            evaluator.call(func, arguments(module.types(), params, seed, &arena))
        }
    };
    let (ending, blames_the_code) = match result {
        Ok(value) => (read(value), false),
        Err(error) => {
            error.to_diagnostic(sources).render(sources, Style::Plain);
            match &error {
                Error::Trap(failure) => match failure.kind {
                    TrapKind::StepLimit(_)
                    | TrapKind::DepthLimit(_)
                    | TrapKind::MemoryLimit(_)
                    | TrapKind::AddressSpaceFull => return None,
                    TrapKind::InvalidCode(_) => (error.to_string(), true),
                    _ => {
                        (format!("{error} at {:?}", failure.stack.first().map(|it| it.span)), false)
                    }
                },
                _ => (error.to_string(), matches!(error, Error::Invalid(_))),
            }
        }
    };
    let Transcript(heard) = evaluator.host_mut().unwrap();
    Some(Outcome { text: format!("{heard}=> {ending}"), blames_the_code })
}

/// Reads a value in every way that a host can, and gives its text.
fn read(value: Value<'_>) -> String {
    _ = value.bytes();
    _ = value.json().map(beginning);
    if let Ok(export) = value.export("RESULT") {
        _ = [Format::C, Format::Rust].map(|format| export.write(format));
    }
    // In a `dyn Fn` or an `any`, a byte that is shown may be padding or part of an address.
    let text = beginning(value);
    if text.contains("fn {adapter}") || text.contains("any {") { "erased".into() } else { text }
}

/// The first few thousand bytes of what may be very long: shared parts are shown each time.
fn beginning(shown: impl fmt::Display) -> String {
    struct Bounded(String);
    impl Write for Bounded {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0 += text;
            if self.0.len() < 4096 { Ok(()) } else { Err(fmt::Error) }
        }
    }
    let mut text = Bounded(String::new());
    _ = write!(text, "{shown}");
    text.0
}

/// Checks that a message about a text points into it, and can be shown.
pub fn report(diagnostic: &Diagnostic, sources: &Sources) {
    let shown = diagnostic.render(sources, Style::Plain);
    let is_located = diagnostic.span.is_some_and(|span| sources.location(span).is_some());
    assert!(is_located, "a message has no place:\n{shown}");
}

#[derive(Default)]
struct Transcript(String);

impl Host for Transcript {
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()> {
        if !text.is_empty() {
            self.0 += &format!("{stream:?}:{} ", text.escape_ascii());
        }
        ControlFlow::Continue(())
    }

    fn play(&mut self, event: Event) -> Delivery {
        self.0 += &format!("{event:?} ");
        Delivery::Taken
    }
}
