//! Evaluates one item, and records all that it shows.

use super::arguments::arguments;
use bumpalo::Bump;
use levare::export::Format;
use levare::ir::{Delivery, Event, Host, Item, Module, Stream, Target, TrapKind};
use levare::{Diagnostic, Engine, Error, Evaluator, Options, Sources, Style, Value};
use std::fmt::{self, Write};
use std::mem;
use std::ops::ControlFlow;

/// How many functions and globals of one input are evaluated.
pub const MAX_ITEMS: usize = 12;

/// One of five that differ in width, alignment and byte order.
pub fn target(choice: u64) -> Target {
    const TRIPLES: [&str; 5] = [
        "x86_64-unknown-linux-gnu",
        "powerpc-unknown-linux-gnu",
        "msp430-none-elf",
        "i686-unknown-linux-gnu",
        "s390x-unknown-linux-gnu",
    ];
    Target::from_triple(TRIPLES[(choice % TRIPLES.len() as u64) as usize]).unwrap()
}

pub fn small_budgets() -> Options {
    let mut options = Options::default();
    (options.limits.steps, options.limits.depth, options.limits.memory) =
        (Some(30_000), 200, 1 << 20);
    options
}

pub fn walker(module: Module) -> Evaluator {
    let mut options = small_budgets();
    options.engine = Engine::Walker;
    Evaluator::with_options(module, options)
}

/// `items`, and twice more each function that takes arguments, which will differ.
pub fn with_repeats(module: &Module, items: &[Item]) -> Vec<Item> {
    let takes_arguments = |&item: &Item| match item {
        Item::Func(func) => !module.functions()[func].signature.params.is_empty(),
        Item::Global(_) => false,
    };
    let again: Vec<_> = items.iter().copied().filter(takes_arguments).collect();
    [items, &again, &again].concat()
}

/// What to record of a value.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// Its bytes. It holds no pointer.
    Bytes,
    /// Its text, after reading it in every way that a host can.
    Text,
    /// The same, unless it holds a pointer, which may dangle.
    TextWithoutPointers,
}

pub struct Outcome {
    pub transcript: Transcript,
    /// The value, or the error with its place.
    ending: String,
    pub error: Option<Error>,
    pub steps: u64,
    pub native_steps: u64,
}

impl Outcome {
    /// What every engine must show alike.
    pub fn shown(&self) -> (&Transcript, &str) {
        (&self.transcript, &self.ending)
    }

    /// Whether even the counts of steps agree.
    pub fn is_identical(&self, other: &Self) -> bool {
        self.shown() == other.shown() && self.steps == other.steps
    }

    fn trap(&self) -> Option<&TrapKind> {
        self.error.as_ref()?.trap_kind()
    }

    pub fn is_out_of_budget(&self) -> bool {
        use TrapKind::{AddressSpaceFull, DepthLimit, MemoryLimit, StepLimit};
        matches!(
            self.trap(),
            Some(StepLimit(_) | DepthLimit(_) | MemoryLimit(_) | AddressSpaceFull)
        )
    }

    /// Whether a verifier refused the code.
    pub fn blames_the_code(&self) -> bool {
        matches!(self.error, Some(Error::Invalid(_)))
            || matches!(self.trap(), Some(TrapKind::InvalidCode(_)))
    }

    /// Whether a short program without undefined behaviour can end so. It may not fit in 16 bits.
    pub fn is_allowed_if_sound(&self, may_trap: bool) -> bool {
        match self.trap() {
            None => self.error.is_none(),
            Some(TrapKind::AddressSpaceFull) => true,
            Some(TrapKind::Violation(_)) => false,
            Some(_) => may_trap && !self.is_out_of_budget(),
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(
            out,
            "{:.1000} => {:.1000}, in {} steps",
            self.transcript.log, self.ending, self.steps
        )
    }
}

/// `seed` chooses the arguments.
pub fn evaluate(
    evaluator: &mut Evaluator,
    sources: &Sources,
    item: Item,
    seed: u64,
    detail: Detail,
) -> Outcome {
    evaluator.set_host(Transcript::default());
    let result = match item {
        Item::Global(global) => evaluator.global(global),
        Item::Func(func) => {
            let (module, arena) = (evaluator.module(), Bump::new());
            let params = &module.functions()[func].signature.params;
            evaluator.call(func, arguments(module.types(), params, seed, &arena))
        }
    };
    let (ending, error) = match result {
        Ok(value) => (read(value, detail), None),
        Err(error) => (describe(&error, sources, detail), Some(error)),
    };
    let transcript = mem::take(evaluator.host_mut().unwrap());
    Outcome {
        transcript,
        ending,
        error,
        steps: evaluator.steps(),
        native_steps: evaluator.native_steps(),
    }
}

fn describe(error: &Error, sources: &Sources, detail: Detail) -> String {
    if detail != Detail::Bytes {
        error.to_diagnostic(sources).render(sources, Style::Plain);
    }
    match error {
        Error::Trap(failure) => format!("{error} at {:?}", failure.stack.first().map(|it| it.span)),
        _ => error.to_string(),
    }
}

fn read(value: Value<'_>, detail: Detail) -> String {
    let bytes = value.bytes();
    if detail == Detail::Bytes {
        return format!("{:02x?}", bytes.expect("the result is plain data"));
    }
    _ = value.json().map(beginning);
    if let Ok(export) = value.export("RESULT") {
        _ = [Format::C, Format::Rust].map(|format| export.write(format));
    }
    // In a `dyn Fn` or an `any`, a byte that is shown may be padding or part of an address.
    let text = beginning(value);
    let is_erased = text.contains("fn {adapter}") || text.contains("any {");
    let may_dangle = detail == Detail::TextWithoutPointers
        && super::ir_text::holds_address(value.module().types(), value.ty());
    if is_erased || may_dangle { "a value".into() } else { text }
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

#[derive(Default, PartialEq)]
pub struct Transcript {
    /// Each piece of output and each event.
    log: String,
    pub printed: Vec<u8>,
}

impl Host for Transcript {
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()> {
        if !text.is_empty() {
            self.log += &format!("{stream:?}:{} ", text.escape_ascii());
            self.printed.extend(text);
        }
        ControlFlow::Continue(())
    }

    fn play(&mut self, event: Event) -> Delivery {
        self.log += &format!("{event:?} ");
        Delivery::Taken
    }
}
