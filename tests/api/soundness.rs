//! Hosts that panic, make guest memory move while they use it, or mix up their evaluators.

use super::{ByName, X86_64, evaluators};
use levare::ir::{FunctionBuilder, Host, Signature, Stream, TrapKind, Type};
use levare::{Argument, Error, Evaluator, HostFunction, Place, Problem};
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The message of the panic that `work` must end with.
#[track_caller]
fn unwinds<T>(work: impl FnOnce() -> T) -> String {
    let payload = catch_unwind(AssertUnwindSafe(|| drop(work()))).unwrap_err();
    let text = payload.downcast_ref::<String>().cloned();
    text.or(payload.downcast_ref::<&str>().map(|&text| text.to_owned())).unwrap()
}

#[test]
fn the_guest_cannot_catch_a_panic_however_it_is_reached() {
    let items = r#"
        fn @scalar(x: u8) host
        fn @text(x: str) host
        fn @raw() host
        fn @relay() host
        fn @fails() host
        fn @by_scalar(unused: *u8) {
            call @scalar(1u8)
            return
        }
        fn @by_text(unused: *u8) {
            call @text("")
            return
        }
        fn @by_raw(unused: *u8) {
            call @raw()
            return
        }
        fn @by_relay(unused: *u8) {
            call @relay()
            return
        }
        fn @by_fails(unused: *u8) {
            call @fails()
            return
        }
        fn @attempt(body: fn(*u8) -> ()) -> bool {
            null = const *u8 0
            completed = try body, null
            return completed
        }"#;
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.register("scalar", |x: u8| assert!(x == 0, "oops"));
        evaluator.register("text", |x: &str| assert!(!x.is_empty(), "oops"));
        evaluator.register("raw", HostFunction::generic(|_| panic!("oops")));
        let relay =
            HostFunction::generic(|call| Ok(call.evaluator().invoke("raw", &[]).map(drop)?));
        evaluator.register("relay", relay);
        evaluator.register("fails", || Err::<(), _>("an error"));
        for (way, culprit) in
            [("scalar", "scalar"), ("text", "text"), ("raw", "raw"), ("relay", "raw")]
        {
            let [body, fails] = [way, "fails"].map(|name| {
                Argument::Function(evaluator.module().find_function(&format!("by_{name}")).unwrap())
            });
            let message = format!("the host's `{culprit}` panicked: oops");
            assert_eq!(evaluator.trap("attempt", &[body]), TrapKind::HostPanic(message));
            assert_eq!(evaluator.show("attempt", &[fails]), "false");
        }
    }
}

struct Touchy;

impl Host for Touchy {
    fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
        panic!("no printing")
    }
}

#[test]
fn a_panic_in_the_output_ends_the_evaluation_before_it_unwinds() {
    let items = r#"
        fn @mint() host
        const @LOUD: u8 = @loud()
        fn @loud() -> u8 {
            call @mint()
            print out "computing"
            return 7u8
        }"#;
    for mut evaluator in evaluators(X86_64, items) {
        let mint = HostFunction::generic(|call| {
            call.evaluator().module_mut().types_mut().declare("Minted");
            Ok(())
        });
        evaluator.register("mint", mint);
        evaluator.set_host(Touchy);
        let types = evaluator.module().types().iter().len();
        assert_eq!(unwinds(|| evaluator.constant("LOUD").map(drop)), "no printing");
        assert_eq!(evaluator.module().types().iter().len(), types);
        assert_eq!(evaluator.resume(1).unwrap_err(), Error::NotSuspended);

        evaluator.set_host(Vec::<u8>::new());
        assert_eq!(evaluator.constant("LOUD").unwrap().to_string(), "7");
        assert_eq!(evaluator.printed(), "computing");
    }
}

#[test]
fn a_supplier_or_a_resolver_that_has_panicked_is_asked_again() {
    for mut evaluator in evaluators(X86_64, "fn @found() -> u8 host") {
        let mut is_first = true;
        evaluator.add_resolver(move |_, _| {
            assert!(!std::mem::take(&mut is_first), "not yet");
            Ok(Some(HostFunction::new(|| 5_u8)))
        });
        evaluator.set_context(true);
        evaluator.set_supplier(|evaluator, func| {
            let is_first = std::mem::take(evaluator.context_mut::<bool>().unwrap());
            let found = evaluator.module().find_function("found").unwrap();
            let mut builder = FunctionBuilder::new(evaluator.module_mut(), func);
            let result = builder.call(found, &[]);
            assert!(!is_first, "half-way");
            builder.ret(result);
            Ok(builder.finish()?)
        });
        evaluator.module_mut().declare_function("late", Signature::new(&[], Type::U8));
        for message in ["half-way", "not yet"] {
            assert_eq!(unwinds(|| evaluator.invoke("late", &[]).map(drop)), message);
        }
        let mark = evaluator.mark();
        assert_eq!(evaluator.show("late", &[]), "5");
        evaluator.reset(mark);
    }
}

#[test]
fn arguments_and_new_objects_outlast_growth_and_collection_inside_a_call() {
    let items = "
        fn @wrap(name: str) -> (str, str, *u32) host
        fn @litter(size: usize) -> *u8 {
            bytes = alloc u8 size
            fill bytes, 0xeeu8, size
            return bytes
        }";
    let wrap = HostFunction::generic(|call| {
        let mut number = call.allocate(Type::U32)?;
        number.set(77)?;
        let number = number.place();
        call.result()?.element(0)?.set("before")?;
        for size in [4, 6, 1 << 12, 1 << 21] {
            call.evaluator().invoke("litter", &[size.into()])?;
        }
        let name = call.arg(0)?.place().unwrap();
        call.result()?.element(1)?.set(Argument::CopyOf(name))?;
        call.result()?.element(2)?.set(Argument::PointerTo(number))
    });
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.options_mut().collect_always = true;
        evaluator.register("wrap", wrap.clone());
        assert_eq!(evaluator.show("wrap", &["name".into()]), r#"("before", "name", 77)"#);
    }
}

const MANUAL: &str = "
    fn @take() -> *u8 {
        byte = allocate 1usize, 1usize
        return byte
    }
    fn @give(byte: *u8) {
        free byte
        return
    }";

fn take(evaluator: &mut Evaluator) -> Place {
    let levare::View::Pointer(Some(byte)) = evaluator.invoke("take", &[]).unwrap().read().unwrap()
    else {
        panic!("it is a pointer")
    };
    byte.place().unwrap()
}

#[test]
fn a_place_whose_object_has_gone_is_refused() {
    for mut evaluator in evaluators(X86_64, MANUAL) {
        let place = take(&mut evaluator);
        evaluator.value_mut(place).unwrap().set(9).unwrap();
        assert_eq!(evaluator.value(place).unwrap().to_string(), "9");
        evaluator.show("give", &[Argument::PointerTo(place)]);
        assert_eq!(evaluator.value(place).unwrap_err(), Problem::Dangling);
        assert!(evaluator.value_mut(place).is_err());
    }
}

#[test]
fn ids_places_and_marks_of_another_evaluator_or_an_earlier_state_are_refused() {
    for (mut evaluator, mut other) in evaluators(X86_64, MANUAL).zip(evaluators(X86_64, "")) {
        let (byte, mark) = (take(&mut evaluator), evaluator.mark());
        let module = evaluator.module_mut();
        let func = module.declare_function("gone", Signature::new(&[], Type::UNIT));
        let global = module.literal(b"gone", Default::default());
        let place = evaluator.global(global).unwrap().place().unwrap();
        evaluator.reset(mark);

        assert_eq!(other.value(byte).unwrap_err(), Problem::Dangling);
        assert!(unwinds(|| other.reset(evaluator.mark())).contains("mark is of this evaluator"));
        for evaluator in [&mut evaluator, &mut other] {
            assert!(matches!(evaluator.call(func, &[]), Err(Error::Invalid(_))));
            assert!(matches!(evaluator.export(&[("A", global)]), Err(Error::Invalid(_))));
            assert_eq!(evaluator.value(place).unwrap_err(), Problem::Opaque);
        }
        evaluator.show("give", &[Argument::PointerTo(byte)]);
    }
}

#[test]
fn a_host_function_cannot_reset_the_evaluation_that_calls_it() {
    for mut evaluator in evaluators(X86_64, "fn @meddle() host") {
        let mark = std::cell::Cell::new(Some(evaluator.mark()));
        let meddle = HostFunction::generic(move |call| {
            mark.take().into_iter().for_each(|mark| call.evaluator().reset(mark));
            Ok(())
        });
        evaluator.register("meddle", meddle);
        assert!(evaluator.trap("meddle", &[]).to_string().ends_with("cannot mark or reset"));
        assert_eq!(evaluator.show("meddle", &[]), "()");
    }
}

/// Embedders rely on these auto traits, which adding a private field could silently remove.
#[test]
fn results_and_errors_can_go_to_other_threads() {
    fn share(value: impl Send + Sync + std::fmt::Debug + 'static) -> String {
        std::thread::spawn(move || format!("{value:?}")).join().unwrap()
    }
    let mut evaluator = evaluators(X86_64, "").next().unwrap();
    let all = (
        (evaluator.mark(), evaluator.canceller(), *evaluator.options(), evaluator.take_profile()),
        (evaluator.export(&[]), levare::Bytecode::compile(&mut evaluator, &[])),
        (levare::Bytecode::from_bytes(b"", None), levare::Threads::default()),
    );
    assert!(share(all).contains("NotBytecode"));
}
