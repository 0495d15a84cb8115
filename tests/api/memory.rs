//! What a long-lived evaluator takes from the host's allocator.

use super::{ByName, X86_64, evaluators};
use allocation_counter::measure;
use levare::ir::{BinaryOp, Func, FunctionBuilder, GlobalDef, Init, Signature, Span, Type};
use levare::{Engine, Evaluator};

/// Enough for several collections. `benches/embedding.rs` makes a million.
const EVALUATIONS: u64 = 1500;

/// Adds a type, a literal, a function and a constant, evaluates the constant, and takes them out.
fn evaluate_afresh(evaluator: &mut Evaluator, library: Func, round: u64) {
    let mark = evaluator.mark();
    let module = evaluator.module_mut();
    let garbage = module.types_mut().array(Type::U8, 5000 + round % 100);
    let func = module.declare_function("fresh", Signature::new(&[], Type::U64));
    let mut builder = FunctionBuilder::new(module, func);
    let (one, big) = (builder.int(Type::USIZE, 1), builder.int(Type::U64, round << 32));
    let (memory, text) = (builder.alloc(garbage, one), builder.str(&round.to_string()));
    let bytes = builder.unsize(memory);
    let length = builder.call(library, &[text, bytes]);
    let sum = builder.binary(BinaryOp::Add, big, length);
    builder.ret(sum);
    builder.finish().unwrap();
    let init = Init::Computed(func);
    let global = module.add_global(GlobalDef::constant("FRESH", Type::U64, init, Span::default()));
    let expected = (round << 32) + round.to_string().len() as u64;
    assert_eq!(evaluator.global(global).unwrap().bytes().unwrap(), expected.to_le_bytes());
    evaluator.reset(mark);
}

#[test]
fn memory_stays_flat_over_fresh_evaluations() {
    for mut evaluator in evaluators(X86_64, "fn @length(text: str, bytes: [u8]) -> u64 host") {
        let length =
            levare::HostFunction::generic(|call| call.set_result(call.get::<&str>(0)?.len()));
        evaluator.register("length", length);
        let library = evaluator.module().find_function("length").unwrap();
        let mut run = |rounds: std::ops::Range<u64>| {
            measure(|| rounds.for_each(|round| evaluate_afresh(&mut evaluator, library, round)))
        };
        // The guest's heap grows until its first collection, and the sanitizer's table until its second.
        run(0..3000);
        let growth = run(3000..3000 + EVALUATIONS).bytes_current;
        // The engines' tables of objects swell and shrink between collections.
        assert!(growth < 32 << 10, "{growth} bytes on {evaluator:?}");
    }
}

#[test]
fn cached_evaluations_and_host_calls_allocate_nothing() {
    let items = "
        fn @closure(x: u64, text: str) -> u64 host
        fn @raw(x: u64) -> u64 host
        fn @main(x: u64) -> u64 {
            y = call @closure(x, \"four\")
            z = call @raw(y)
            return z
        }";
    let mut evaluator =
        evaluators(X86_64, items).find(|it| it.options().engine == Engine::Vm).unwrap();
    evaluator.register("closure", |x: u64, text: &str| x + text.len() as u64);
    let raw = levare::HostFunction::generic(|call| call.set_result(call.get::<u64>(0)? * 2));
    evaluator.register("raw", raw);
    assert_eq!(evaluator.show("main", &[1.into()]), "10");
    let allocations =
        measure(|| (0..100).for_each(|x| _ = evaluator.invoke("main", &[x.into()]).unwrap()));
    assert_eq!(allocations.count_total, 0);
}

#[test]
fn the_budget_covers_what_an_engine_keeps_for_tiny_objects() {
    let items = "
        struct Node { next: ?*Node }
        fn @hoard() {
            none = variant ?*Node 0
            jump again(none)
        again(list: ?*Node):
            node = aggregate Node list
            place = alloc Node 1usize
            store place, node
            longer = variant ?*Node 1 place
            jump again(longer)
        }";
    const BUDGET: u64 = 1 << 20;
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.options_mut().limits.memory = BUDGET;
        let hoard = evaluator.module().find_function("hoard").unwrap();
        let peak = measure(|| {
            let error = evaluator.call(hoard, &[]).unwrap_err();
            assert!(error.to_string().contains("memory limit"), "{error}");
        });
        // A vector may have room for twice its length, and be copied as it grows.
        assert!(peak.bytes_max < 3 * BUDGET, "{} bytes on {evaluator:?}", peak.bytes_max);
    }
}
