//! The debugger's hooks, on code that reports as any front end's would.

use super::{Program, assert_says, programs};
use levare::debug::{self, Breakpoint, Reason, Resume};
use levare::ir::TrapKind;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

/// Line numbers start at 2 here, since `programs` puts the line `lir 1` first.
const ITEMS: &str = r#"fn @"levare.debug.enter"(u32) host
fn @"levare.debug.local"(u32, u32, str, *i32) host
fn @"levare.debug.statement"(u32, u32) host
fn @share(n: i32) -> i32 {
    slot by: i32
    call @"levare.debug.enter"(0u32)
    by = slot_addr by
    store by, n
    call @"levare.debug.local"(0u32, 0u32, "by", by)
    call @"levare.debug.statement"(0u32, 1u32)
    part = div 12i32, n
    return part
}
fn @main(n: i32) -> i32 {
    slot x: i32
    call @"levare.debug.enter"(0u32)
    call @"levare.debug.statement"(0u32, 0u32)
    first = call @share(3i32)
    x = slot_addr x
    store x, first
    call @"levare.debug.local"(0u32, 0u32, "x", x)
    call @"levare.debug.statement"(0u32, 1u32)
    second = call @share(n)
    call @"levare.debug.statement"(0u32, 0u32)
    return second
}"#;

/// Resumes as `script` says, and then to the end. Each pause is its calls' lines and variables.
fn watch(
    program: &mut Program,
    at: Vec<Breakpoint>,
    script: &[Resume],
) -> Rc<RefCell<Vec<String>>> {
    let log = Rc::new(RefCell::new(Vec::new()));
    let (pauses, sources, mut script) =
        (log.clone(), program.sources.clone(), Vec::from(script).into_iter());
    program.evaluator.set_debugger(at, move |pause| {
        let calls = pause.stack().iter().enumerate().map(|(index, call)| {
            let locals = pause.locals(index).unwrap();
            let locals = locals.iter().map(|local| format!(" {}={}", local.name, local.value));
            format!("{}{}", sources.location(call.span).unwrap().line, String::from_iter(locals))
        });
        let reason = match pause.reason() {
            Reason::Breakpoint(_) => "break ".to_owned(),
            Reason::Trap(kind) => format!("{kind} "),
            _ => String::new(),
        };
        pauses.borrow_mut().push(reason + &Vec::from_iter(calls).join(" < "));
        script.next().unwrap_or(Resume::Continue)
    });
    log
}

#[test]
fn step_enters_calls_and_next_passes_over_them() {
    for mut program in programs(ITEMS) {
        let script = [Resume::Step, Resume::Finish(0), Resume::Next];
        let log = watch(&mut program, Vec::new(), &script);
        assert_eq!(program.show("main", &[2.into()]), "6");
        assert_eq!(*log.borrow(), ["18", "11 by=3 < 19", "23 x=4", "25"]);
    }
}

#[test]
fn breakpoints_pause_in_a_function_and_at_a_statement() {
    for mut program in programs(ITEMS) {
        let statements = Vec::from_iter(debug::statements(program.evaluator.module()));
        let [(share, _), .., (_, last)] = statements[..] else { panic!("{statements:?}") };
        let at = vec![Breakpoint::Function(share), Breakpoint::Source(last)];
        let log = watch(&mut program, at, &[Resume::Next]);
        program.show("main", &[2.into()]);
        assert_eq!(
            *log.borrow(),
            ["18", "break 11 by=3 < 19", "break 11 by=2 < 24 x=4", "break 25"]
        );
    }
}

#[test]
fn a_function_that_reports_no_entry_is_part_of_its_caller() {
    let items = ITEMS.replacen("call @\"levare.debug.enter\"(0u32)", "", 1);
    let items =
        items.replace("0u32, \"by\"", "1u32, \"by\"").replacen("(0u32, 1u32)", "(0u32, 2u32)", 1);
    for mut program in programs(&items) {
        let log = watch(&mut program, Vec::new(), &[Resume::Next; 3]);
        program.show("main", &[2.into()]);
        assert_eq!(*log.borrow(), ["18", "11 by=3 < 19", "23 x=4", "11 x=4 by=2 < 24 x=4"]);
    }
}

#[test]
fn a_trap_pauses_with_its_variables() {
    for mut program in programs(ITEMS) {
        let log = watch(&mut program, Vec::new(), &[]);
        let error = program.call("main", &[0.into()]).unwrap_err();
        assert_eq!(error.trap_kind(), Some(&TrapKind::DivisionByZero));
        assert_eq!(*log.borrow(), ["18", "division by zero 12 by=0 < 24 x=4"]);
        assert_eq!(program.show("main", &[4.into()]), "3");
    }
}

#[test]
fn debug_code_can_be_cancelled_and_runs_without_a_debugger() {
    for mut program in programs(ITEMS) {
        watch(&mut program, Vec::new(), &[Resume::Cancel]);
        let error = program.call("main", &[1.into()]).unwrap_err();
        assert_eq!(error.trap_kind(), Some(&TrapKind::Cancelled));
        program.evaluator.remove_debugger();
        assert_eq!(program.show("main", &[1.into()]), "12");
    }
}

#[test]
fn a_debugger_that_panics_is_removed_and_leaves_no_frames_behind() {
    let items = format!(
        "{ITEMS}
        fn @local() -> *i32 {{
            slot own: i32
            own = slot_addr own
            return own
        }}"
    );
    for mut program in programs(&items) {
        program.evaluator.set_debugger(Vec::new(), |_| panic!("at a step"));
        let error = program.call("main", &[1.into()]).unwrap_err();
        assert!(matches!(error.trap_kind(), Some(TrapKind::HostPanic(_))), "{error}");

        program.evaluator.set_debugger(Vec::new(), |pause| {
            assert_eq!(pause.reason(), &Reason::Step);
            Resume::Continue
        });
        assert!(catch_unwind(AssertUnwindSafe(|| program.call("main", &[0.into()]))).is_err());
        assert_eq!(program.show("local", &[]), "<this is a dangling pointer>");
        assert_says(&program.failure("main", &[0.into()]), &["division by zero"]);
    }
}
