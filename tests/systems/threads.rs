//! Threads, used through the IR as any front end would.

use super::{Program, assert_says, programs, programs_for};
use crate::support::small_stack::on_a_small_stack;
use levare::ir::{Host, Stream, Target, TrapKind};
use levare::{Argument, Threads};
use std::ops::ControlFlow;

const ITEMS: &str = include_str!("threads.lir");

fn allowed() -> impl Iterator<Item = Program> {
    programs(ITEMS).map(|mut program| {
        program.evaluator.set_threads(Some(Threads::default()));
        program
    })
}

fn work(program: &Program, name: &str) -> Argument<'static> {
    Argument::Function(program.evaluator.module().find_function(name).unwrap())
}

fn ring(second: i32) -> String {
    format!("Node {{ value: 1, next: Some(Node {{ value: {second}, next: Some(<cycle>) }}) }}")
}

#[test]
fn a_graph_crosses_both_ways_and_the_original_stays() {
    for triple in ["x86_64-unknown-linux-gnu", "powerpc-unknown-linux-gnu", "msp430-none-elf"] {
        let items = ITEMS.replace("1048576usize", "1usize");
        for mut program in programs_for(Target::from_triple(triple).unwrap(), &items) {
            program.evaluator.set_threads(Some(Threads::default()));
            program.evaluator.options_mut().collect_always = true;
            let shown = program.show("round_trip", &[work(&program, "change")]);
            assert_eq!(shown, format!("({}, {}, true, \"text\", 100)", ring(2), ring(1114)));
            assert_eq!(program.printed(), "table\nchanged\n", "a constant is computed once");
        }
    }
}

#[test]
fn threads_are_off_until_the_host_allows_them() {
    for mut program in programs(ITEMS) {
        let failure = program.failure("round_trip", &[work(&program, "change")]);
        assert_says(&failure, &["the host does not allow threads here", "start at a.lir:"]);
    }
}

#[test]
fn a_thread_has_the_host_functions_of_its_setup() {
    for mut program in allowed() {
        program.evaluator.register("embedders", |n: i32| n);
        let args = [work(&program, "hosted")];
        assert_says(
            &program.failure("round_trip", &args),
            &["in a thread: cannot link `embedders`"],
        );
        let threads =
            Threads::default().setup(|worker| worker.register("embedders", |n: i32| n + 1));
        program.evaluator.set_threads(Some(threads));
        assert_says(&program.show("round_trip", &args), &[&ring(21)]);
    }
}

#[test]
fn a_trap_that_a_thread_does_not_catch_ends_the_evaluation() {
    for mut program in allowed() {
        let failure = program.failure("round_trip", &[work(&program, "crash")]);
        assert_says(&failure, &["panicked: in the worker", "crash at a.lir:"]);
        assert_says(&program.show("round_trip", &[work(&program, "change")]), &[&ring(1114)]);
    }
}

#[test]
fn a_deadlock_shows_every_thread() {
    for mut program in allowed() {
        let failure = program.failure("wait_for_many", &[work(&program, "listen"), 3.into()]);
        assert_says(&failure, &["deadlock", "wait_for_many at"]);
        assert_eq!(failure.matches("listen at").count(), 3, "{failure}");
    }
}

#[test]
fn threads_end_with_the_evaluation() {
    for mut program in allowed() {
        program.evaluator.options_mut().limits.steps = None;
        for name in ["spin", "listen"] {
            program.call("start_many", &[work(&program, name), 2.into()]).unwrap();
        }
    }
}

#[test]
fn the_step_budget_covers_all_threads() {
    for mut program in allowed() {
        program.evaluator.options_mut().limits.steps = Some(300_000);
        let failure = program.failure("wait_for_many", &[work(&program, "spin"), 4.into()]);
        assert_says(&failure, &["the step limit of 300000 was reached", "hottest loop", "`spin`"]);
    }
}

#[test]
fn the_memory_budget_covers_all_threads() {
    for mut program in allowed() {
        program.evaluator.options_mut().limits.memory = 4 << 20;
        let mut trap = |count: u32| {
            let error = program.call("wait_for_many", &[work(&program, "hoard"), count.into()]);
            error.unwrap_err().trap_kind().cloned()
        };
        assert_eq!(trap(2), Some(TrapKind::Deadlock));
        assert_eq!(trap(5), Some(TrapKind::MemoryLimit(4 << 20)));
    }
}

#[test]
fn the_number_of_threads_is_limited() {
    for mut program in allowed() {
        program.evaluator.set_threads(Some(Threads::default().limit(3)));
        program.call("start_many", &[work(&program, "listen"), 3.into()]).unwrap();
        let failure = program.failure("start_many", &[work(&program, "listen"), 4.into()]);
        assert_says(&failure, &["the limit of 3 threads was reached"]);
    }
}

#[test]
fn the_host_can_cancel_while_it_waits_for_a_thread() {
    struct Impatient;

    impl Host for Impatient {
        fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
            ControlFlow::Continue(())
        }

        fn progress(&mut self, _: u64) -> ControlFlow<()> {
            ControlFlow::Break(())
        }
    }

    for mut program in allowed() {
        program.evaluator.options_mut().limits.steps = None;
        program.evaluator.set_host(Impatient);
        let error = program.call("round_trip", &[work(&program, "spin")]).unwrap_err();
        assert_eq!(error.trap_kind(), Some(&TrapKind::Cancelled));
    }
}

#[test]
fn what_belongs_to_a_thread_cannot_be_sent() {
    for mut program in allowed() {
        let failure = program.failure("send_pinned", &[]);
        assert_says(&failure, &["a `Pinned` cannot be sent to another thread"]);
    }
}

#[test]
fn a_panic_on_a_thread_ends_the_evaluation_and_no_more() {
    let in_call = Threads::default()
        .setup(|it| it.register("embedders", |n: i32| -> i32 { panic!("at {n}") }));
    let in_setup = Threads::default().setup(|_| panic!("at once"));
    for mut program in allowed() {
        for (threads, message) in [
            (&in_call, "the host's `embedders` panicked: at 20"),
            (&in_setup, "a thread's host panicked: at once"),
        ] {
            program.evaluator.register("embedders", |n: i32| n);
            program.evaluator.set_threads(Some(threads.clone()));
            let error = program.call("round_trip", &[work(&program, "hosted")]).unwrap_err();
            assert_eq!(error.trap_kind(), Some(&TrapKind::HostPanic(message.into())));
        }
        program.evaluator.set_threads(Some(Threads::default().limit(usize::MAX)));
        assert_says(&program.show("round_trip", &[work(&program, "change")]), &[&ring(1114)]);
    }
}

/// Programs whose `copy(count)` fills a table with `count` of the `item` that `code` makes, from its
/// `index`, the `previous` one and a `buffer` of `size` elements. It gives a copy of the last.
fn copiers(item: &str, (element, size): (&str, u64), code: &str) -> Vec<Program> {
    let items = format!(
        r#"struct Link {{ levare_channel: u64 }}
        struct Node {{ next: *Node }}
        fn @"levare.thread.pack"(*[{item}]) -> (u64, [*Link]) host
        fn @"levare.thread.unpack"(u64, *[{item}]) host
        fn @copy(count: usize) -> {item} {{
            buffer = alloc {element} {size}usize
            table = alloc {item} count
            blank = undef {item}
            jump again(0usize, blank)
        again(index: usize, previous: {item}):
            {code}
            place = offset table, index
            store place, item
            next = add index, 1usize
            is_done = eq next, count
            branch is_done, done, again(next, item)
        done:
            all = aggregate [{item}] table, count
            cell = alloc [{item}] 1usize
            store cell, all
            packed = call @"levare.thread.pack"(cell)
            parcel = extract 0 packed
            call @"levare.thread.unpack"(parcel, cell)
            copy = load cell
            last_place = element_addr copy, index
            last = load last_place
            return last
        }}"#
    );
    let mut all = Vec::from_iter(programs(&items));
    all.iter_mut().for_each(|it| it.evaluator.set_threads(Some(Threads::default())));
    all
}

#[test]
fn a_long_list_is_copied_on_a_small_stack() {
    let code = "item = alloc Node 1usize\nnode = aggregate Node previous\nstore item, node";
    on_a_small_stack(|| {
        for mut program in copiers("*Node", ("u8", 1), code) {
            assert_eq!(program.show("copy", &[5000.into()]).matches("Node").count(), 5000);
        }
    });
}

/// Copying each of these suffixes separately would visit eight million pointers.
#[test]
fn overlapping_slices_are_copied_once() {
    let code = "whole = aggregate [*u8] buffer, 4001usize\nitem = subslice whole, index, 4001usize";
    for mut program in copiers("[*u8]", ("*u8", 4001), code) {
        assert_eq!(program.show("copy", &[4000.into()]), "[null, null]");
        assert!(program.evaluator.steps() < 1_000_000);
    }
}

#[test]
fn reading_one_buffer_at_ever_more_offsets_is_limited() {
    const WIDE: &str = "*(*u8, [u64; 8191])";
    let code = format!("start = offset buffer, index\nitem = bitcast {WIDE} start");
    for mut program in copiers(WIDE, ("u64", 10_000), &code) {
        assert!(program.show("copy", &[250.into()]).starts_with("(null, [0, "));
        let failure = program.failure("copy", &[1000.into()]);
        assert_says(&failure, &["the value to send reads the same memory in too many"]);
    }
}
