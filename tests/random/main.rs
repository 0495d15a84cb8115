//! Random programs give the same result, output and trap on every engine, and through IR text.
//!
//! `LEVARE_SEEDS=1000..9000 cargo test --profile quick --test random` makes a long run. Each program
//! that fails is shrunk, and written to a file that `levare run` takes.

#[path = "../engines/mod.rs"]
mod engines;
#[path = "../support/random_ir/mod.rs"]
mod generator;
mod kernels;
mod reach;
#[path = "../support/width.rs"]
mod width;

use generator::{Program, StepId};
use levare::ir::{Delivery, Event, FileId, Func, Host, Module, Span, Stream, Target, TrapKind};
use levare::{CheckMemory, Error, Evaluator, Jit, Options};
use std::collections::HashSet;
use std::ops::{ControlFlow, Range};
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::{env, fs};
use width::quick_or_long;

/// How many programs an ordinary run and a long run compare.
const QUICK_SEEDS: u64 = 16;
const LONG_SEEDS: u64 = 80;

/// The seed chooses one of these targets.
const TARGETS: [&str; 5] = [
    "x86_64-unknown-linux-gnu",
    "powerpc-unknown-linux-gnu",
    "msp430-none-elf",
    "i686-unknown-linux-gnu",
    "s390x-unknown-linux-gnu",
];

/// Far more than any program takes.
const MAX_STEPS: u64 = 20_000_000;

const MAX_REPORTS: usize = 3;

fn program(seed: u64, omitted: &HashSet<StepId>) -> Program {
    generator::generate(seed, target(seed), omitted)
}

fn target(seed: u64) -> Target {
    Target::from_triple(TARGETS[(seed % TARGETS.len() as u64) as usize]).unwrap()
}

#[derive(Debug, PartialEq)]
struct Outcome {
    ending: Ending,
    printed: Printed,
    /// The instruction that trapped.
    span: Option<Span>,
}

#[derive(Debug, PartialEq)]
enum Ending {
    Bytes(Vec<u8>),
    Trap(TrapKind),
    Broken(String),
}

#[derive(Debug, Default, PartialEq)]
struct Printed(String);

impl Host for Printed {
    fn print(&mut self, stream: Stream, text: &[u8]) -> ControlFlow<()> {
        if !text.is_empty() {
            self.0 += &format!("{}:{} ", stream.name(), text.escape_ascii());
        }
        ControlFlow::Continue(())
    }

    fn play(&mut self, event: Event) -> Delivery {
        self.0 += &format!("{event:?} ");
        Delivery::Taken
    }
}

fn run(module: &Module, main: Func, options: Options) -> Outcome {
    run_and_count_steps(module, main, options).0
}

fn run_and_count_steps(module: &Module, main: Func, mut options: Options) -> (Outcome, u64) {
    (options.limits.steps, options.optimize_eagerly) = (Some(MAX_STEPS), true);
    let mut evaluator = Evaluator::with_options(module.clone(), options);
    evaluator.set_host(Printed::default());
    let call = AssertUnwindSafe(|| Ok::<_, Error>(evaluator.call(main, &[])?.bytes()?));
    let (ending, span) = match panic::catch_unwind(call) {
        Ok(Ok(bytes)) => (Ending::Bytes(bytes), None),
        Ok(Err(Error::Trap(trap))) => {
            (Ending::Trap(trap.kind.clone()), trap.stack.first().map(|call| call.span))
        }
        Ok(Err(error)) => (Ending::Broken(error.to_string()), None),
        Err(_) => (Ending::Broken("the host panicked".into()), None),
    };
    let printed = std::mem::take(evaluator.host_mut().unwrap());
    (Outcome { ending, span, printed }, evaluator.steps())
}

enum Verdict {
    Agreed,
    /// An engine ran out of 16-bit addresses. Engines may do so at different points.
    Inconclusive,
    Failed {
        culprit: &'static str,
        details: String,
    },
}

/// The engines run the parsed text, in which every instruction has a span of its own.
fn judge(seed: u64, program: &Program) -> Verdict {
    let failed = |culprit, details| Verdict::Failed { culprit, details };
    let text = program.module.to_string();
    let parsed = match Module::parse(&text, FileId::default(), None) {
        Ok(parsed) if parsed.to_string() == text => parsed,
        other => return failed("the text", format!("no round trip: {:?}", other.err())),
    };
    let mut expected = run(&program.module, program.main, engines::all()[0].1);
    for (index, (engine, mut options)) in engines::all().into_iter().enumerate() {
        options.collect_always = seed.is_multiple_of(4);
        let found = run(&parsed, program.main, options);
        if [&expected, &found]
            .iter()
            .any(|outcome| outcome.ending == Ending::Trap(TrapKind::AddressSpaceFull))
        {
            return Verdict::Inconclusive;
        }
        if index == 0 {
            expected.span = found.span;
        }
        let is_allowed = match &found.ending {
            Ending::Bytes(_) => true,
            Ending::Trap(TrapKind::StepLimit(_)) | Ending::Broken(_) => false,
            Ending::Trap(_) => program.may_trap,
        };
        if found != expected || !is_allowed {
            let describe = |outcome: &Outcome| {
                let line = outcome.span.map(|span| text[..span.end as usize].lines().count());
                format!("{:?} at line {line:?} after {:.300?}", outcome.ending, outcome.printed.0)
            };
            return failed(
                engine,
                format!("expected {}\n   found {}", describe(&expected), describe(&found)),
            );
        }
    }
    Verdict::Agreed
}

/// Omits steps for as long as the same engine still fails, and reports what is left.
fn shrink(seed: u64, culprit: &str, mut details: String) -> String {
    let mut omitted = HashSet::new();
    let mut smallest = program(seed, &omitted);
    loop {
        let before = omitted.len();
        for step in smallest.steps.clone() {
            if !smallest.steps.contains(&step) {
                continue;
            }
            omitted.insert(step);
            let candidate = program(seed, &omitted);
            match judge(seed, &candidate) {
                Verdict::Failed { culprit: same, details: new } if same == culprit => {
                    (smallest, details) = (candidate, new)
                }
                _ => _ = omitted.remove(&step),
            }
        }
        if omitted.len() == before {
            break;
        }
    }
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("random-{seed}.lir"));
    fs::write(&path, smallest.module.to_string()).unwrap();
    format!(
        "{}\nseed {seed} fails on {culprit}, shrunk in {}\n{details}\n",
        smallest.module,
        path.display()
    )
}

fn seeds() -> Range<u64> {
    let Ok(text) = env::var("LEVARE_SEEDS") else {
        return 0..quick_or_long(QUICK_SEEDS, LONG_SEEDS);
    };
    let range =
        text.split_once("..").and_then(|(start, end)| Some(start.parse().ok()?..end.parse().ok()?));
    range.expect("LEVARE_SEEDS is a range, such as 0..1000")
}

#[test]
fn the_engines_agree() {
    let (mut reports, mut inconclusive) = (Vec::new(), 0);
    for seed in seeds() {
        match judge(seed, &program(seed, &HashSet::new())) {
            Verdict::Agreed => {}
            Verdict::Inconclusive => inconclusive += 1,
            Verdict::Failed { culprit, details } => reports.push(shrink(seed, culprit, details)),
        }
        if reports.len() == MAX_REPORTS {
            break;
        }
    }
    assert!(reports.is_empty(), "{}", reports.join("\n"));
    assert!(inconclusive * 20 <= seeds().count(), "{inconclusive} programs ran out of addresses");
}

/// The programs are sound, so checks may change nothing.
#[test]
fn memory_checks_raise_no_false_alarm() {
    for seed in seeds() {
        let Program { module, main, .. } = program(seed, &HashSet::new());
        let expected = run(&module, main, engines::all()[0].1);
        for (engine, mut options) in engines::all() {
            (options.check_memory, options.collect_always) =
                (CheckMemory::Always, seed.is_multiple_of(4));
            let found = run(&module, main, options);
            if [&expected, &found]
                .iter()
                .all(|it| it.ending != Ending::Trap(TrapKind::AddressSpaceFull))
            {
                assert_eq!(found, expected, "seed {seed}, on {engine}");
            }
        }
    }
}

#[test]
fn the_engines_agree_on_kernels() {
    let mut finished = 0;
    for seed in seeds() {
        let (source, module, main) = kernels::generate(seed, target(seed));
        let [(_, walker), .., (_, optimised)] = engines::all()[..] else { unreachable!() };
        let expected = run(&module, main, walker);
        assert!(!matches!(expected.ending, Ending::Broken(_)), "seed {seed}: {expected:?}");
        assert_eq!(run(&module, main, optimised), expected, "seed {seed}:\n{source}");
        let mut checked = optimised;
        checked.check_memory = CheckMemory::Always;
        assert_eq!(run(&module, main, checked), expected, "seed {seed}, checked:\n{source}");
        finished += usize::from(matches!(expected.ending, Ending::Bytes(_)));
    }
    assert!(finished * 2 >= seeds().count(), "only {finished} ran to their end");
}

#[test]
fn native_code_agrees_with_the_interpreter_in_steps_too() {
    for seed in seeds().step_by(quick_or_long(9, 1)) {
        let (random, (_, kernel, main)) =
            (program(seed, &HashSet::new()), kernels::generate(seed, target(seed)));
        for (module, main) in [(&random.module, random.main), (&kernel, main)] {
            let [native, interpreted] = [Jit::Always, Jit::Never].map(|jit| {
                let mut options = Options::default();
                (options.jit, options.optimize) = (jit, seed % 3 != 2);
                options.collect_always = seed.is_multiple_of(7);
                run_and_count_steps(module, main, options)
            });
            assert_eq!(native, interpreted, "seed {seed}");
        }
    }
}
