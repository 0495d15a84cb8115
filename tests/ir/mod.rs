//! The manual of the IR is complete, and every engine copes with the extremes that the verifier passes.

mod records;
mod wide;

use crate::support::engines;
use levare::Evaluator;
use levare::ir::{BinaryOp, CompareOp, FileId, Intrinsic, Module, Signal, Target, Types, UnaryOp};

const MANUAL: &str = include_str!("../../docs/ir.md");

#[test]
fn every_named_operation_is_described() {
    let names = (UnaryOp::ALL.iter().map(|op| op.name()))
        .chain(BinaryOp::ALL.iter().map(|op| op.name()))
        .chain(CompareOp::ALL.iter().map(|op| op.name()))
        .chain(Intrinsic::ALL.iter().map(|op| op.name()))
        .chain(Signal::ALL.iter().map(|signal| signal.name()));
    let lacking: Vec<_> = names.filter(|name| !MANUAL.contains(&format!("`{name}`"))).collect();
    assert!(lacking.is_empty(), "{lacking:?}");
}

/// Each engine's `@main` must give the text `expected`, or an error that starts so, on a small stack.
fn check(items: &str, expected: &str) {
    let target = Target::from_triple("x86_64-unknown-linux-gnu").ok();
    let run = || {
        let module = Module::parse(&format!("lir 1\n{items}"), FileId::default(), target).unwrap();
        assert_eq!(module.verify(), Ok(()));
        let main = module.find_function("main").unwrap();
        for (engine, options) in engines::all() {
            let mut evaluator = Evaluator::with_options(module.clone(), options);
            match evaluator.call(main, &[]) {
                Ok(value) => assert_eq!(value.to_string(), expected, "{engine}"),
                Err(error) => assert!(error.to_string().starts_with(expected), "{engine}: {error}"),
            }
        }
    };
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(256 << 10).spawn_scoped(scope, run).unwrap();
    });
}

#[test]
fn the_largest_values_run_out_of_memory() {
    let huge = format!("type Huge = [u8; {}]\n", i64::MAX);
    let slots = "fn @main() {
        slot a: Huge
        slot b: Huge
        slot c: Huge
        p = slot_addr a
        q = slot_addr b
        r = slot_addr c
        f = func_addr @spread
        call f(p, q, r)
        return
    }
    fn @spread(p: *Huge, q: *Huge, r: *Huge) {
        x = load p
        store q, x
        store r, x
        return
    }";
    let value = "fn @main() -> Huge {\nx = undef Huge\ny = insert 4294967295 x, 1u8\nreturn y\n}";
    let global = "static @G: Huge = zero\nfn @main() -> *Huge {\np = global_addr @G\nreturn p\n}";
    for items in [slots, value, global] {
        check(&format!("{huge}{items}"), "the memory limit");
    }
}

#[test]
fn countless_empty_values_take_no_time() {
    let items = "type Many = [(); 18446744073709551615]
    enum Never: u8 {}
    fn @main() -> u8 {
        count = const usize 18446744073709551615
        p = alloc Many count
        all = load p
        fill p, all, count
        copy p, p, count
        one = extract 4294967295 all
        insert 7 all, one
        never = undef Never
        zero = tag never
        return zero
    }";
    check(items, "0");
}

#[test]
fn unreachable_code_may_use_what_it_likes() {
    let items = "fn @main() -> u8 {
        jump end(1u8)
    a:
        x: u8 = add y, y
        jump end(x)
    b:
        y: u8 = add x, x
        jump a
    end(result: u8):
        return result
    }";
    check(items, "1");
}

#[test]
fn the_deepest_types_fit_a_small_stack() {
    let depth = Types::MAX_DEPTH;
    for innermost in ["u8", "u8, u64, u64, u64, u64, u64, u64, u64, u64"] {
        let types: String =
            (2..=depth).map(|n| format!("struct T{n} {{ T{} }}\n", n - 1)).collect();
        let main = format!(
            "fn @main() -> u8 {{
                p = alloc T{depth} 1usize
                byte = bitcast *u8 p
                store byte, 7u8
                whole = load p
                store p, whole
                result = load byte
                return result
            }}"
        );
        check(&format!("struct T1 {{ {innermost} }}\n{types}{main}"), "7");
    }
}
