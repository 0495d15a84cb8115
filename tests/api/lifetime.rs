//! An evaluator that lives as long as a compilation: supplying, resetting, resuming and cancelling.

use super::{ByName, MSP430, X86_64, evaluators};
use levare::ir::{
    BinaryOp, Field, Func, FunctionBuilder, GlobalDef, Init, Module, Signature, Span, StructDef,
    TrapKind, Type, TypeKind,
};
use levare::{Error, Evaluator, HostError, HostFunction};
use std::sync::mpsc;

fn declare(module: &mut Module, name: &str) -> Func {
    module.declare_function(name, Signature::new(&[], Type::I64))
}

/// Defines `func` as `addend` plus the result of any `callee`.
fn define(module: &mut Module, func: Func, callee: Option<Func>, addend: i64) {
    let mut builder = FunctionBuilder::new(module, func);
    let mut sum = builder.int(Type::I64, addend);
    if let Some(callee) = callee {
        let result = builder.call(callee, &[]);
        sum = builder.binary(BinaryOp::Add, sum, result);
    }
    builder.ret(sum);
    builder.finish().unwrap();
}

/// `f0` is 0, and any other `fN` is `N` more than the one before. `eager` evaluates `f3` first.
fn supply(evaluator: &mut Evaluator, func: Func) -> Result<(), HostError> {
    let name = evaluator.module().functions()[func].name.clone();
    evaluator.context_mut::<Vec<String>>().unwrap().push(name.clone());
    let (callee, addend) = match name.as_str() {
        "eager" => {
            let callee = declare(evaluator.module_mut(), "f3");
            (None, evaluator.call(callee, &[])?.to_string().parse()?)
        }
        "circular" => (None, evaluator.call(func, &[])?.to_string().parse()?),
        _ => {
            let n: i64 = name[1..].parse()?;
            ((n > 0).then(|| declare(evaluator.module_mut(), &format!("f{}", n - 1))), n)
        }
    };
    define(evaluator.module_mut(), func, callee, addend);
    Ok(())
}

fn supplied() -> impl Iterator<Item = Evaluator> {
    evaluators(X86_64, "").map(|mut evaluator| {
        evaluator.set_context(Vec::<String>::new());
        evaluator.set_supplier(supply);
        evaluator
    })
}

fn requests(evaluator: &mut Evaluator) -> Vec<String> {
    std::mem::take(evaluator.context_mut().unwrap())
}

#[test]
fn missing_functions_and_constants_are_supplied_once() {
    for mut evaluator in supplied() {
        let module = evaluator.module_mut();
        let [eager, ..] = ["eager", "f2000", "bad", "circular"].map(|name| declare(module, name));
        let init = Init::Computed(eager);
        module.add_global(GlobalDef::constant("SIX", Type::I64, init, Span::default()));
        for _ in 0..2 {
            assert_eq!(evaluator.constant("SIX").unwrap().to_string(), "6");
        }
        assert_eq!(requests(&mut evaluator), ["eager", "f3", "f2", "f1", "f0"]);
        assert_eq!(evaluator.show("f2000", &[]), (2000 * 2001 / 2).to_string());

        let error = evaluator.invoke("bad", &[]).unwrap_err();
        assert_eq!(error.to_string(), "cannot link `bad`: invalid digit found in string");
        assert!(matches!(evaluator.invoke("circular", &[]), Err(Error::Cycle(_))));
    }
}

const LIBRARY: &str = r#"
    const @BASE: i64 = @base()
    fn @base() -> i64 {
        print out "computed "
        return 1000i64
    }
    fn @library() -> i64 {
        address = global_addr @BASE
        value = load address
        return value
    }"#;

#[test]
fn a_reset_takes_out_what_is_new_and_keeps_what_is_old() {
    // Were they kept, the globals would not fit the target's memory.
    for mut evaluator in evaluators(MSP430, LIBRARY) {
        let (library, before) =
            (evaluator.module().find_function("library"), evaluator.module().to_string());
        for round in 0..200 {
            let mark = evaluator.mark();
            let module = evaluator.module_mut();
            let (inner, outer) = (declare(module, "inner"), declare(module, "outer"));
            define(module, inner, library, round << 40);
            define(module, outer, Some(inner), round);
            let bytes = [round as u8 % 3; 1000];
            let literal = module.literal(&bytes, Span::default());
            let expected = (round << 40) + round + 1000;
            assert_eq!(evaluator.call(outer, &[]).unwrap().to_string(), expected.to_string());
            assert_eq!(evaluator.global(literal).unwrap().bytes().unwrap(), bytes);
            evaluator.reset(mark);
            assert_eq!(evaluator.module().to_string(), before);
        }
        assert_eq!(evaluator.printed(), "computed ");
    }
}

#[test]
fn a_reset_undoes_later_definitions_of_older_declarations() {
    for mut evaluator in evaluators(X86_64, "") {
        let module = evaluator.module_mut();
        let (late, user) = (declare(module, "late"), declare(module, "user"));
        define(module, user, Some(late), 1);
        let init = Init::Computed(user);
        module.add_global(GlobalDef::constant("VALUE", Type::I64, init, Span::default()));
        let record = module.types_mut().declare("Record");
        let holder = module.types_mut().optional(record);

        for (addend, field, size) in [(10, Type::U8, 2), (20, Type::U32, 8)] {
            let outer = evaluator.mark();
            let module = evaluator.module_mut();
            define(module, late, None, addend);
            let def = StructDef::new(vec![Field::positional(field)]);
            module.types_mut().define_struct(record, def).unwrap();
            assert_eq!(module.types().layout(holder).unwrap().size, size);

            let inner = evaluator.mark();
            assert_eq!(evaluator.constant("VALUE").unwrap().to_string(), (addend + 1).to_string());
            evaluator.reset(inner);
            assert_eq!(evaluator.show("user", &[]), (addend + 1).to_string());
            evaluator.reset(outer);

            assert!(matches!(evaluator.constant("VALUE"), Err(Error::Invalid(_))));
            assert_eq!(evaluator.module().types().kind(record), &TypeKind::Declared);
            assert!(evaluator.module().types().layout(holder).is_err());
        }
    }
}

#[test]
#[should_panic(expected = "has not been reset past it")]
fn a_mark_that_has_been_passed_is_refused() {
    let mut evaluator = evaluators(X86_64, "").next().unwrap();
    let (outer, inner) = (evaluator.mark(), evaluator.mark());
    evaluator.reset(outer);
    evaluator.reset(inner);
}

const COUNTING: &str = r#"
    fn @sum(n: u64, label: str) -> u64 {
        print out label
        jump again(0u64, 0u64)
    again(i: u64, total: u64):
        square = mul i, i
        mixed = xor total, square
        next = add i, 1u64
        is_done = ge next, n
        branch is_done, done, again(next, mixed)
    done:
        return mixed
    }
    const @SLOW: u64 = @slow()
    fn @slow() -> u64 {
        result = call @sum(3000u64, "constant ")
        return result
    }
    fn @main(label: str) -> (u64, u64) {
        address = global_addr @SLOW
        first = load address
        second = call @sum(5000u64, label)
        both = aggregate (u64, u64) first, second
        return both
    }"#;

#[test]
fn an_evaluation_that_ran_out_of_steps_goes_on_with_more() {
    let sum = |n: u64| (0..n).fold(0, |total, i| total ^ (i * i));
    for mut evaluator in evaluators(X86_64, COUNTING) {
        evaluator.options_mut().collect_always = true;
        evaluator.options_mut().limits.steps = Some(500);
        assert_eq!(evaluator.resume(1).unwrap_err(), Error::NotSuspended);
        let mut outcome = evaluator.invoke("main", &["call".into()]).map(|value| value.to_string());
        let mut rounds = 0;
        while let Err(error) = outcome {
            assert!(matches!(error.trap_kind(), Some(TrapKind::StepLimit(_))), "{error}");
            outcome = evaluator.resume(500).map(|value| value.to_string());
            rounds += 1;
        }
        assert_eq!(outcome, Ok(format!("{:?}", (sum(3000), sum(5000)))));
        assert_eq!(evaluator.printed(), "constant call");
        assert!(evaluator.steps().abs_diff(500 * rounds) <= 1100 && rounds > 10);

        assert_eq!(evaluator.trap("main", &["".into()]), TrapKind::StepLimit(500));
        assert_eq!(evaluator.show("sum", &[3.into(), "".into()]), sum(3).to_string());
        assert_eq!(evaluator.resume(1).unwrap_err(), Error::NotSuspended);
    }
}

#[test]
fn another_thread_cancels_an_evaluation() {
    let items = "
        fn @started() host
        fn @stubborn() host
        fn @spin() {
            call @started()
            jump again
        again:
            jump again
        }
        fn @main() -> u8 {
            call @stubborn()
            return 1u8
        }
        fn @quick() -> u8 {
            return 7u8
        }";
    for mut evaluator in evaluators(X86_64, items) {
        let (sender, receiver) = mpsc::channel();
        let canceller = evaluator.canceller();
        let watchdog =
            std::thread::spawn(move || receiver.iter().for_each(|()| canceller.cancel()));
        evaluator.options_mut().limits.steps = None;
        evaluator.register("started", move || sender.send(()));
        let ignore_error = HostFunction::generic(|call| {
            assert_eq!(call.evaluator().trap("spin", &[]), TrapKind::Cancelled);
            Ok(())
        });
        evaluator.register("stubborn", ignore_error);
        for name in ["spin", "main"] {
            assert_eq!(evaluator.trap(name, &[]), TrapKind::Cancelled);
            assert_eq!(evaluator.show("quick", &[]), "7");
        }
        evaluator.canceller().cancel();
        assert_eq!(evaluator.trap("quick", &[]), TrapKind::Cancelled);
        evaluator.canceller().cancel();
        evaluator.canceller().withdraw();
        assert_eq!(evaluator.show("quick", &[]), "7");
        drop(evaluator);
        watchdog.join().unwrap();
    }
}
