//! Calls, initialisers, errors and their diagnostics.

use super::{ByName, MSP430, X86_64, evaluators};
use levare::ir::{FunctionBuilder, Host, Stream, TrapKind, Type};
use levare::{Error, Sources, Style};
use pretty_assertions::assert_eq;
use std::ops::ControlFlow;

fn render(error: &Error, items: &str) -> String {
    let mut sources = Sources::new();
    sources.add("a.lir", format!("lir 1\n{items}"));
    error.to_diagnostic(&sources).render(&sources, Style::Plain)
}

#[test]
fn arguments_are_checked_against_the_signature() {
    let items =
        "fn @all(a: isize, b: f32, c: f64, d: bool, e: char) -> (isize, f32, f64, bool, char) {
            all = aggregate (isize, f32, f64, bool, char) a, b, c, d, e
            return all
        }
        fn @size(n: usize) { return }
        fn @text(s: str) { return }";
    for mut evaluator in evaluators(MSP430, items) {
        let args = [(-32768).into(), 1.5f32.into(), 0.1.into(), true.into(), 'é'.into()];
        assert_eq!(evaluator.show("all", &args), "(-32768, 1.5, 0.1, true, 'é')");
        assert_eq!(evaluator.show("size", &[65535.into()]), "()");
        let mut refusal = |name, args: &[_]| evaluator.invoke(name, args).unwrap_err().to_string();
        assert_eq!(refusal("size", &[]), "cannot call `size`: it takes 1 argument, not 0");
        assert!(refusal("size", &[65536.into()]).ends_with("expected `usize`, not 65536"));
        assert!(refusal("size", &[true.into()]).ends_with("expected `usize`, not true"));
        assert!(refusal("text", &[0.into()]).ends_with("expected `str`, not 0"));
    }
}

#[test]
fn initialisers_run_once_in_dependency_order_and_only_if_reached() {
    let items = r#"const @SUM: u8 = @sum()
        const @BASE: u8 = @base()
        const @UNUSED: u8 = @unused()
        fn @main() -> u8 {
            print out "main "
            p = global_addr @SUM
            n = load p
            return n
        }
        fn @sum() -> u8 {
            print out "sum "
            f = func_addr @twice
            tail_call f()
        }
        fn @twice() -> u8 {
            p = global_addr @BASE
            n = load p
            m = add n, n
            return m
        }
        fn @base() -> u8 {
            print out "base "
            return 21u8
        }
        fn @unused() -> u8 { panic "unused" }"#;
    for mut evaluator in evaluators(X86_64, items) {
        assert_eq!([evaluator.show("main", &[]), evaluator.show("main", &[])], ["42", "42"]);
        assert_eq!(evaluator.constant("BASE").unwrap().to_string(), "21");
        assert_eq!(evaluator.steps(), 0);
        assert_eq!(evaluator.printed(), "base sum main main ");
    }
}

#[test]
fn a_static_keeps_its_value_between_calls() {
    let items = r#"static @COUNT: u8 = "\x05"
        fn @bump() {
            p = global_addr @COUNT
            n = load p
            m = add n, 1u8
            store p, m
            return
        }"#;
    for mut evaluator in evaluators(X86_64, items) {
        (0..3).for_each(|_| assert_eq!(evaluator.show("bump", &[]), "()"));
        assert_eq!(evaluator.constant("COUNT").unwrap().to_string(), "8");
    }
}

/// A constant `C{index}` that is one more than the constant `next`.
fn link(index: usize, next: usize) -> String {
    format!(
        "const @C{index}: u32 = @C{index}()\nfn @C{index}() -> u32 {{\n p = global_addr @C{next}\n \
         n = load p\n m = add n, 1u32\n return m\n}}\n"
    )
}

#[test]
fn a_long_chain_of_constants_needs_no_host_stack_and_each_has_its_own_budget() {
    let chain: String = (0..5000).map(|index| link(index, index + 1)).collect();
    let items = chain + "const @C5000: u32 = zero";
    let thread = std::thread::Builder::new().stack_size(256 << 10).spawn(move || {
        for mut evaluator in evaluators(X86_64, &items) {
            evaluator.options_mut().limits.steps = Some(50);
            assert_eq!(evaluator.constant("C0").unwrap().to_string(), "5000");
            assert!(evaluator.steps() >= 5000);
        }
    });
    thread.unwrap().join().unwrap();
}

#[test]
fn a_cycle_is_shown_link_by_link() {
    let items = [link(0, 1), link(1, 2), link(2, 1), link(3, 4)].concat() + "const @C4: u32 = zero";
    for mut evaluator in evaluators(X86_64, &items) {
        let error = evaluator.constant("C0").unwrap_err();
        let text = render(&error, &items);
        assert!(text.starts_with("error: the value of `C1` depends on itself"), "{text}");
        assert!(text.contains("`C1` needs `C2` at a.lir:11:2\n"), "{text}");
        assert!(text.ends_with("`C2` needs `C1` at a.lir:18:2"), "{text}");
        assert_eq!(evaluator.constant("C2").unwrap_err(), error);
        assert_eq!(evaluator.constant("C3").unwrap().to_string(), "1");
    }
}

#[test]
fn a_failed_initialiser_is_not_run_again() {
    let failing =
        "const @C1: u32 = @fail()\nfn @fail() -> u32 {\n print err \"once\"\n panic \"no\"\n}";
    let items = link(0, 1) + failing;
    for mut evaluator in evaluators(X86_64, &items) {
        let error = evaluator.constant("C0").unwrap_err();
        assert_eq!(error.trap_kind(), Some(&TrapKind::Panic("no".into())));
        assert!(render(&error, &items).contains("while evaluating `C1`"));
        assert_eq!(evaluator.constant("C1").unwrap_err(), error);
        assert_eq!(evaluator.invoke("C0", &[]).unwrap_err(), error);
        assert_eq!(evaluator.printed(), "once");
    }
}

#[test]
fn a_function_may_be_defined_after_a_call_found_it_missing() {
    let items = "fn @later() -> u8\nfn @main() -> u8 {\n tail_call @later()\n}";
    for mut evaluator in evaluators(X86_64, items) {
        let text = render(&evaluator.invoke("main", &[]).unwrap_err(), items);
        assert!(
            text.contains("`later`: the function is declared but not defined\n --> a.lir:4:2"),
            "{text}"
        );
        let later = evaluator.module().find_function("later").unwrap();
        let mut builder = FunctionBuilder::new(evaluator.module_mut(), later);
        let seven = builder.int(Type::U8, 7);
        builder.ret(seven);
        builder.finish().unwrap();
        assert_eq!(evaluator.show("main", &[]), "7");
    }
}

#[test]
fn nothing_runs_if_anything_in_reach_is_invalid() {
    let items = r#"const @C: u8 = @noisy()
        fn @noisy() -> u8 {
            print out "ran"
            return 1u8
        }
        fn @bad() -> u8 { return true }
        fn @main() -> u8 {
            p = global_addr @C
            tail_call @bad()
        }"#;
    for mut evaluator in evaluators(X86_64, items) {
        assert!(matches!(evaluator.invoke("main", &[]), Err(Error::Invalid(_))));
        assert_eq!(evaluator.printed(), "");
    }
}

#[test]
fn repeated_frames_are_collapsed() {
    let recurse = |name, next| {
        format!("fn @{name}() -> u8 {{\n n = call @{next}()\n print out \"\"\n return n\n}}\n")
    };
    let items = [recurse("own", "own"), recurse("ping", "pong"), recurse("pong", "ping")].concat();
    for mut evaluator in evaluators(X86_64, &items) {
        evaluator.options_mut().optimize = false;
        evaluator.options_mut().limits.depth = 100;
        let text = render(&evaluator.invoke("own", &[]).unwrap_err(), &items);
        let lines: Vec<_> = text.lines().rev().take(3).map(str::trim).collect();
        let expected =
            ["... and 36 more, further out", "... the same call 63 more times", "own at a.lir:3:2"];
        assert_eq!(lines, expected);
        let text = render(&evaluator.invoke("ping", &[]).unwrap_err(), &items);
        assert!(text.contains("... the same 2 calls 31 more times"), "{text}");
    }
}

#[test]
fn a_trap_in_a_library_is_placed_at_the_call() {
    let mut sources = Sources::new();
    sources.add_library("prelude", "lir 1\nfn @fail() { unreachable }\nfn @main()");
    let call = levare::ir::Span::new(sources.add("user", "fail()"), 0, 6);
    for mut evaluator in evaluators(X86_64, "fn @fail() { unreachable }\nfn @main()") {
        let [fail, main] =
            ["fail", "main"].map(|name| evaluator.module().find_function(name).unwrap());
        let mut builder = FunctionBuilder::new(evaluator.module_mut(), main);
        builder.set_span(call);
        let unit = builder.call(fail, &[]);
        builder.ret(unit);
        builder.finish().unwrap();
        let diagnostic = evaluator.call(main, &[]).unwrap_err().to_diagnostic(&sources);
        assert_eq!(diagnostic.span, Some(call));
        assert!(diagnostic.notes[0].ends_with("fail at prelude:2:14\n  main at user:1:1"));
    }
}

#[test]
fn the_host_can_cancel_and_a_cancelled_initialiser_runs_again() {
    struct Impatient;
    impl Host for Impatient {
        fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
            ControlFlow::Break(())
        }
        fn progress(&mut self, _: u64) -> ControlFlow<()> {
            ControlFlow::Break(())
        }
    }
    let items = r#"const @C: u8 = @noisy()
        fn @noisy() -> u8 {
            print out "hello"
            return 1u8
        }
        fn @spin() {
            jump again
        again:
            jump again
        }"#;
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.set_host(Impatient);
        assert_eq!(evaluator.trap("spin", &[]), TrapKind::Cancelled);
        assert_eq!(evaluator.constant("C").unwrap_err().trap_kind(), Some(&TrapKind::Cancelled));
        evaluator.set_host(Vec::new());
        assert_eq!(evaluator.constant("C").unwrap().to_string(), "1");
    }
}
