//! The tiering policy: code is optimised when that pays, and no result depends on the tier.

use crate::{Subject, target};
use levare::ir::{Delivery, Event, FileId, Host, Module, Stream, TrapKind};
use levare::{Evaluator, Options};
use std::ops::ControlFlow;

/// A constant whose loop gains much from optimising, in a form that is not recognised as long.
fn counting(iterations: u64, also: &str) -> Module {
    let text = format!(
        "lir 1
        static @RUNS: u64 = zero
        const @SUM: u64 = @sum()
        fn @sum() -> u64 {{
            runs = global_addr @RUNS
            before = load runs
            after = add before, 1u64
            store runs, after
            {also}
            jump top(0u64, after)
        top(i: u64, total: u64):
            more = gt {iterations}u64, i
            branch more, body, end
        body:
            same = mul i, 1u64
            again = mul same, 1u64
            next = add again, 1u64
            more_total = xor total, 2u64
            jump top(next, more_total)
        end:
            return total
        }}"
    );
    Module::parse(&text, FileId::default(), Some(target())).unwrap()
}

#[derive(Default)]
struct Printed(Vec<u8>);

impl Host for Printed {
    fn print(&mut self, _: Stream, text: &[u8]) -> ControlFlow<()> {
        self.0.extend(text);
        ControlFlow::Continue(())
    }

    fn play(&mut self, _: Event) -> Delivery {
        Delivery::Taken
    }
}

/// The steps that the constant takes, and what it prints. Its value is 1 for an even trip count.
fn evaluate(
    module: Module,
    optimize: bool,
    limit: Option<u64>,
) -> Result<(u64, Vec<u8>), TrapKind> {
    let (sum, mut options) = (module.find_global("SUM").unwrap(), Options::default());
    (options.optimize, options.limits.steps) = (optimize, limit);
    let mut evaluator = Evaluator::with_options(module, options);
    evaluator.set_host(Printed::default());
    let value = evaluator.global(sum).map_err(|error| error.trap_kind().unwrap().clone())?;
    assert_eq!(value.to_string(), "1");
    Ok((evaluator.steps(), std::mem::take(&mut evaluator.host_mut::<Printed>().unwrap().0)))
}

fn steps(iterations: u64, optimize: bool) -> u64 {
    evaluate(counting(iterations, ""), optimize, None).unwrap().0
}

#[test]
fn a_short_constant_is_not_optimised() {
    assert_eq!(steps(1000, true), steps(1000, false));
}

#[test]
fn a_short_constant_is_optimised_on_request() {
    let (module, mut options) = (counting(1000, ""), Options::default());
    options.optimize_eagerly = true;
    let (sum, mut evaluator) =
        (module.find_global("SUM").unwrap(), Evaluator::with_options(module, options));
    assert_eq!(evaluator.global(sum).unwrap().to_string(), "1");
    assert!(evaluator.steps() * 2 < steps(1000, false));
}

#[test]
fn a_long_constant_starts_again_optimised_and_with_its_writes_undone() {
    assert!(steps(100_000, true) * 2 < steps(100_000, false));
}

#[test]
fn a_constant_prints_once() {
    let module = counting(10, "print out \"tick\"");
    assert_eq!(evaluate(module, true, None).unwrap().1, b"tick");
}

#[test]
fn a_budget_that_suits_optimised_code_is_enough() {
    let (module, limit) = (counting(6000, ""), Some(20_000));
    assert_eq!(evaluate(module.clone(), false, limit), Err(TrapKind::StepLimit(20_000)));
    assert!(evaluate(module, true, limit).is_ok());
}

#[test]
fn a_loop_that_a_constant_left_unoptimised_is_optimised_for_a_call() {
    let mut subject = Subject::new(
        "fn sum(n: usize) -> usize { (0..n).map(|i| i * 3).sum() }
        const FEW: usize = sum(5);
        fn f(n: usize) -> usize { unsafe { SUM(n) + FEW } }
        static mut SUM: fn(usize) -> usize = sum;",
    );
    subject.costs(3);
}

#[test]
fn a_huge_function_without_a_loop_is_optimised_once_it_has_run_often() {
    let body = "x = x * 1 + 0;".repeat(6000);
    let mut subject = Subject::new(&format!("fn f(mut x: usize) -> usize {{ {body} x }}"));
    let func = subject.func("f");
    let mut steps = (0..5000usize).map(|n| {
        assert_eq!(subject.vm.call(func, &[n.into()]).unwrap().to_string(), n.to_string());
        subject.vm.steps()
    });
    assert!(steps.next().unwrap() > 12_000);
    assert!(steps.any(|steps| steps < 5));
}

#[test]
fn a_constant_that_is_too_deep_unoptimised_starts_again_with_its_calls_inlined() {
    let source = "fn c(n: u64) -> u64 { d(n) + 1 }
        fn b(n: u64) -> u64 { c(n) + 1 }
        fn d(n: u64) -> u64 { if n == 0 { 0 } else { b(n - 1) + 1 } }
        const DEEP: u64 = d(100);
        fn f(n: usize) -> u64 { DEEP }";
    let mut options = Options::default();
    options.limits.depth = 150;
    assert_eq!(Subject::with(source, target(), options).call(0).unwrap(), "300");
}
