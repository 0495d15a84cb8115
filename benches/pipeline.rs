//! Each stage from source to result: the front end, the compiler, and dispatch.
#![allow(missing_docs, reason = "Criterion's macros make public functions")]

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use levare::ir::{Func, Module, Target};
use levare::{Evaluator, Options, Sources, lev};

/// Each workload, with an argument for its `run` that takes about a millisecond.
const WORKLOADS: [(&str, &str, i64); 5] = [
    ("fib", include_str!("workloads/fib.lev"), 24),
    ("crc", include_str!("workloads/crc.lev"), 2),
    ("orbits", include_str!("workloads/orbits.lev"), 500),
    ("matching", include_str!("workloads/matching.lev"), 5_000),
    ("trees", include_str!("workloads/trees.lev"), 2),
];

/// A workload as IR, and its `run`.
fn front_end(text: &str) -> (Evaluator, Func) {
    let mut sources = Sources::new();
    let root = sources.add("workload.lev", text);
    let mut evaluator = Evaluator::new(Module::new(Target::host().unwrap()));
    let program = lev::compile(
        &mut evaluator,
        &mut sources,
        root,
        &lev::Options::default(),
        &mut lev::NoFiles,
    );
    (evaluator, program.unwrap().function("run").unwrap())
}

fn compiling(criterion: &mut Criterion) {
    for (name, text, _) in WORKLOADS {
        criterion.bench_function(&format!("front_end/{name}"), |bencher| {
            bencher.iter(|| front_end(text))
        });
        let (evaluator, run) = front_end(text);
        for (group, optimize) in [("compile_O0", false), ("compile", true)] {
            let mut options = Options::default();
            options.optimize = optimize;
            // With nothing to do, a first call is verifying, compiling and loading.
            let fresh = || Evaluator::with_options(evaluator.module().clone(), options);
            let first_call = |fresh: &mut Evaluator| assert!(fresh.call(run, &[0.into()]).is_ok());
            criterion.bench_function(&format!("{group}/{name}"), |bencher| {
                bencher.iter_batched_ref(fresh, first_call, BatchSize::SmallInput);
            });
        }
    }
}

/// The throughput is in steps.
fn dispatch(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("dispatch");
    for (name, text, argument) in WORKLOADS {
        let (mut evaluator, run) = front_end(text);
        let mut call = || {
            assert!(evaluator.call(run, &[argument.into()]).is_ok());
            evaluator.steps()
        };
        group.throughput(Throughput::Elements(call()));
        group.bench_function(name, |bencher| bencher.iter(&mut call));
    }
    group.finish();
}

criterion_group!(benches, compiling, dispatch);
criterion_main!(benches);
