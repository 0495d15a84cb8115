//! Lev programs give the same output, errors and step counts with the native tier as without it.
//! `vm/tests/native` tests the tier on bytecode, and checks that the code really runs natively.

mod corpus;
#[path = "../support/width.rs"]
mod width;

use levare::ir::{Func, Module, Target, TrapKind};
use levare::{CheckMemory, Error, Evaluator, Jit, Options, Sources, lev};
use std::fmt::Debug;
use std::sync::mpsc;
use std::thread;

const X86_64: &str = "x86_64-unknown-linux-gnu";

/// Compiles a program that has a `main`, and needs no other file.
fn compile(triple: &str, text: &str, options: Options) -> Option<(Evaluator, Func)> {
    let (evaluator, program) = compile_program(triple, text, options)?;
    Some((evaluator, program.entry()?))
}

fn compile_program(
    triple: &str,
    text: &str,
    options: Options,
) -> Option<(Evaluator, lev::Program)> {
    let module = Module::new(Target::from_triple(triple).unwrap());
    let (mut evaluator, mut sources) = (Evaluator::with_options(module, options), Sources::new());
    evaluator.set_host(Vec::<u8>::new());
    let (root, mut options) = (sources.add("main.lev", text), lev::Options::default());
    options.entry = Some("main".into());
    let program = lev::compile(&mut evaluator, &mut sources, root, &options, &mut lev::NoFiles);
    Some((evaluator, program.ok()?))
}

/// All that an evaluation shows: its value or its error with the call stack, its output and its steps.
#[derive(Debug, PartialEq)]
struct Outcome {
    ending: Result<String, String>,
    printed: String,
    steps: u64,
}

fn outcome(
    evaluator: &mut Evaluator,
    evaluate: impl FnOnce(&mut Evaluator) -> Result<levare::Value<'_>, Error>,
) -> Outcome {
    let ending = evaluate(evaluator).map(|it| it.to_string()).map_err(|it| format!("{it:?}"));
    let printed = std::mem::take(evaluator.host_mut::<Vec<u8>>().unwrap());
    Outcome { ending, printed: String::from_utf8_lossy(&printed).into(), steps: evaluator.steps() }
}

/// Does the same with `jit` and with the interpreter, and returns what both give.
#[track_caller]
fn agree<T: Debug + PartialEq>(
    jit: Jit,
    text: &str,
    configure: impl Fn(&mut Options),
    work: impl Fn(&mut Evaluator, Func) -> T,
) -> T {
    let [native, interpreted] = [jit, Jit::Never].map(|jit| {
        let mut options = Options::default();
        options.jit = jit;
        configure(&mut options);
        let (mut evaluator, main) = compile(X86_64, text, options).expect("it compiles");
        work(&mut evaluator, main)
    });
    assert_eq!(native, interpreted);
    native
}

fn call(evaluator: &mut Evaluator, main: Func) -> Outcome {
    outcome(evaluator, |it| it.call(main, &[]))
}

/// Builds and drops lists, so that the collector runs while they are in the registers of many frames.
const LISTS: &str = "
    struct Node { next: Option<Box<Node>>, value: u64 }
    fn build(n: u64) -> Option<Box<Node>> {
        if n == 0 { None } else { Some(Box::new(Node { next: build(n - 1), value: n })) }
    }
    fn sum(list: &Option<Box<Node>>) -> u64 {
        match list { None => 0, Some(node) => node.value + sum(&node.next) }
    }
    fn main() -> u64 {
        let mut total = 0;
        for round in 0..ROUNDS { total += sum(&build(20 + round % 2)); }
        total
    }";

fn lists(rounds: u64) -> (String, String) {
    (LISTS.replace("ROUNDS", &format!("{rounds}u64")), (rounds / 2 * (210 + 231)).to_string())
}

#[test]
fn code_that_gets_hot_takes_the_same_steps_through_collections() {
    let (text, sum) = lists(30_000);
    assert_eq!(agree(Jit::Auto, &text, |_| {}, call).ending, Ok(sum));
}

#[test]
fn collecting_at_every_allocation_loses_nothing() {
    let (text, sum) = lists(20);
    assert_eq!(agree(Jit::Always, &text, |it| it.collect_always = true, call).ending, Ok(sum));
}

#[test]
fn an_evaluation_is_resumed_at_the_same_steps() {
    let (text, sum) = lists(40);
    let run_in_pieces = |evaluator: &mut Evaluator, main| {
        let mut outcomes = vec![call(evaluator, main)];
        while outcomes.last().unwrap().ending.as_ref().is_err_and(|it| it.contains("StepLimit")) {
            let steps = 37 * outcomes.len() as u64;
            outcomes.push(outcome(evaluator, |it| it.resume(steps)));
        }
        outcomes
    };
    let outcomes = agree(Jit::Always, &text, |it| it.limits.steps = Some(100), run_in_pieces);
    assert!(outcomes.len() > 10);
    assert_eq!(outcomes.last().unwrap().ending, Ok(sum));
}

#[test]
fn an_endless_native_loop_can_be_cancelled() {
    let text = r#"
        extern "host" { fn started(); }
        fn main() -> u64 { started(); let mut x = 1u64; loop { x = x ^ (x << 1); if x == 0 { return x; } } }"#;
    let mut options = Options::default();
    (options.jit, options.limits.steps) = (Jit::Always, None);
    let (mut evaluator, main) = compile(X86_64, text, options).unwrap();
    let ((sender, receiver), canceller) = (mpsc::channel(), evaluator.canceller());
    evaluator.register("started", move || sender.send(()).unwrap());
    let other = thread::spawn(move || receiver.recv().map(|()| canceller.cancel()));
    let error = evaluator.call(main, &[]).unwrap_err();
    assert_eq!(error.trap_kind(), Some(&TrapKind::Cancelled));
    other.join().unwrap().unwrap();
}

#[test]
fn a_host_function_is_called_once_even_if_it_panics() {
    let text = r#"
        extern "host" { fn next(n: u32) -> u32; }
        fn main() -> u32 { let mut n = 0; while n < 1000 { n = next(n); } n }"#;
    let (outcome, calls) = agree(
        Jit::Always,
        text,
        |_| {},
        |evaluator, main| {
            let (sender, receiver) = mpsc::channel();
            evaluator.register("next", move |n: u32| {
                sender.send(()).unwrap();
                if n == 500 { std::panic::resume_unwind(Box::new("enough")) } else { n + 1 }
            });
            (call(evaluator, main), receiver.try_iter().count())
        },
    );
    assert!(outcome.ending.is_err_and(|error| error.contains("enough")));
    assert_eq!(calls, 501);
}

#[test]
fn a_constant_warns_of_overflow_at_the_same_place() {
    let text = "
        const fn power(base: i32, times: u32) -> i32 {
            let mut product = 1;
            for _ in 0..times { product *= base; }
            product
        }
        static POWER: i32 = power(3, 100);
        fn main() -> i32 { POWER }";
    let [native, interpreted] = [Jit::Always, Jit::Never].map(|jit| {
        let mut options = Options::default();
        options.jit = jit;
        let (mut evaluator, program) = compile_program(X86_64, text, options).unwrap();
        (call(&mut evaluator, program.entry().unwrap()).ending, program.warnings().to_vec())
    });
    assert_eq!(native, interpreted);
    assert_eq!((native.0, native.1.len()), (Ok(3i32.wrapping_pow(100).to_string()), 1));
}

#[test]
fn checked_evaluation_finds_the_same_stray_access() {
    let text = "
        fn main() -> u32 {
            let (numbers, mut sum) = ([1u32; 50], 0);
            for index in 0..60 { sum += unsafe { *numbers.as_ptr().add(index) }; }
            sum
        }";
    let check = |options: &mut Options| options.check_memory = CheckMemory::Always;
    assert!(agree(Jit::Always, text, check, call).ending.is_err());
}
