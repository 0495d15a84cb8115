//! What an embedder pays for each small evaluation, and for each call of the host.
#![allow(missing_docs, reason = "Criterion's macros make public functions")]

use std::env;
use std::hint::black_box;
use std::time::Instant;

use criterion::{Criterion, criterion_group, criterion_main};
use levare::ir::{BinaryOp, FileId, Func, FunctionBuilder, Module, Signature, Target, Type};
use levare::{Evaluator, HostFunction, View};

/// Calls the host `count` times.
const CALLER: &str = "lir 1
    fn @mix(a: u64, b: u64) -> u64 host
    fn @repeat(count: u64) -> u64 {
        jump again(0u64, 0u64)
    again(i: u64, total: u64):
        mixed = call @mix(total, i)
        next = add i, 1u64
        is_done = ge next, count
        branch is_done, done, again(next, mixed)
    done:
        return mixed
    }";

/// A function of a parameter, with ten instructions before its return.
fn build(module: &mut Module, seed: i64) -> Func {
    let func = module.declare_function("small", Signature::new(&[Type::I64], Type::I64));
    let mut builder = FunctionBuilder::new(module, func);
    let x = builder.params()[0];
    let mut value = x;
    for (op, operand) in [(BinaryOp::Mul, seed), (BinaryOp::Add, 17), (BinaryOp::Rem, 1009)] {
        let operand = builder.int(Type::I64, operand);
        value = builder.binary(op, value, operand);
        value = builder.binary(BinaryOp::Xor, value, x);
    }
    let square = builder.binary(BinaryOp::Mul, value, value);
    builder.ret(square);
    builder.finish().unwrap();
    func
}

fn call(evaluator: &mut Evaluator, func: Func, arg: u64) -> i128 {
    match evaluator.call(func, &[black_box(arg).into()]).unwrap().read() {
        Ok(View::Int(int)) => int,
        other => panic!("{other:?} is no integer"),
    }
}

fn evaluate_afresh(evaluator: &mut Evaluator, seed: i64) -> i128 {
    let mark = evaluator.mark();
    let func = build(evaluator.module_mut(), seed);
    let result = call(evaluator, func, 5);
    evaluator.reset(mark);
    result
}

fn evaluations(criterion: &mut Criterion) {
    let mut evaluator = Evaluator::new(Module::new(Target::host().unwrap()));
    let cached = build(evaluator.module_mut(), 31);
    criterion.bench_function("evaluate/cached", |b| b.iter(|| call(&mut evaluator, cached, 5)));
    criterion.bench_function("evaluate/fresh", |b| {
        let mut seed = 0;
        b.iter(|| {
            seed += 1;
            evaluate_afresh(&mut evaluator, seed)
        });
    });
}

fn host_calls(criterion: &mut Criterion) {
    let closure = HostFunction::new(|a: u64, b: u64| a ^ b);
    let raw =
        HostFunction::generic(|call| call.set_result(call.get::<u64>(0)? ^ call.get::<u64>(1)?));
    for (name, function) in [("host_call/closure", closure), ("host_call/raw", raw)] {
        let module = Module::parse(CALLER, FileId::default(), None).unwrap();
        let repeat = module.find_function("repeat").unwrap();
        let mut evaluator = Evaluator::new(module);
        evaluator.options_mut().limits.steps = None;
        evaluator.register("mix", function);
        criterion.bench_function(name, |b| {
            b.iter_custom(|count| {
                let start = Instant::now();
                black_box(call(&mut evaluator, repeat, count));
                start.elapsed()
            });
        });
    }
}

/// Fails unless memory stays flat over a million fresh evaluations. Nothing is timed, so this reads
/// the filter itself. It is too long for `cargo test`, which passes no `--bench`.
fn memory(_: &mut Criterion) {
    const NAME: &str = "memory/fresh";
    let filter = env::args().nth(1).filter(|arg| !arg.starts_with('-'));
    if !env::args().any(|arg| arg == "--bench") || filter.is_some_and(|it| !NAME.contains(&it)) {
        return;
    }
    let mut evaluator = Evaluator::new(Module::new(Target::host().unwrap()));
    let mut run = |count| {
        let evaluate = |seed| _ = black_box(evaluate_afresh(&mut evaluator, seed));
        allocation_counter::measure(|| (0..count).for_each(evaluate)).bytes_current
    };
    // Results pile up in the guest's heap until its first collection.
    run(200_000);
    let growth = run(1_000_000);
    println!("{NAME}: {growth} bytes more are in use after a million evaluations");
    assert!(growth < 32 << 10, "memory does not stay flat");
}

criterion_group!(benches, evaluations, host_calls, memory);
criterion_main!(benches);
