//! Tasks, unwinding and manual memory, as a front end reaches them through the IR.

use super::{ByName, MSP430, POWERPC, X86_64, evaluators};
use levare::HostFunction;
use levare::ir::TrapKind;
use levare::{Error, Evaluator};

/// Every engine on three targets, and again unoptimised and collecting at every allocation.
fn everywhere(items: &str) -> impl Iterator<Item = Evaluator> {
    let stressed = |mut evaluator: Evaluator| {
        (evaluator.options_mut().optimize, evaluator.options_mut().collect_always) = (false, true);
        evaluator
    };
    let on = move |triple| evaluators(triple, items).chain(evaluators(triple, items).map(stressed));
    [X86_64, POWERPC, MSP430].into_iter().flat_map(on)
}

const VOICES: &str = r#"
    struct Voice { name: str, period: u64, count: u8 }
    fn @sing(voice: *Voice) {
        slot own: Voice
        copy_of = slot_addr own
        copy copy_of, voice, 1usize
        jump again(0u8)
    again(done: u8):
        it = load copy_of
        name = extract 0 it
        print out name
        period = extract 1 it
        tick = now
        until = add tick, period
        suspend until
        next = add done, 1u8
        count = extract 2 it
        more = lt next, count
        branch more, again(next), over
    over:
        return
    }
    fn @start(name: str, period: u64, count: u8) -> u32 {
        voice = alloc Voice 1usize
        it = aggregate Voice name, period, count
        store voice, it
        sing = func_addr @sing
        task = spawn sing, voice
        return task
    }
    fn @in_time_order() -> u64 {
        call @start("a", 2u64, 4u8)
        call @start("b", 3u64, 3u8)
        first = next_wake
        suspend 5u64
        print out "M"
        then = next_wake
        sum = add first, then
        return sum
    }
    fn @woken() -> (u64, u32, u32) {
        sleeper = call @start("z", 100u64, 2u8)
        suspend 7u64
        wake sleeper
        wake sleeper
        suspend 0u64
        due = next_wake
        call @start("never", 1u64, 1u8)
        end_tasks
        own = current_task
        all = aggregate (u64, u32, u32) due, own, sleeper
        return all
    }
    fn @wait(unused: *u8) {
        suspend 18446744073709551615u64
        return
    }
    fn @stuck() {
        wait = func_addr @wait
        null = const *u8 0
        spawn wait, null
        spawn wait, null
        call @wait(null)
        return
    }"#;

#[test]
fn tasks_run_by_tick_and_then_in_the_order_that_they_began_to_wait() {
    for mut evaluator in everywhere(VOICES) {
        assert_eq!(evaluator.show("in_time_order", &[]), "6");
        // a at 0, 2, 4 and 6; b at 0, 3 and 6, having waited for 6 since before a did.
        assert_eq!(evaluator.printed(), "ababaMba");
    }
}

#[test]
fn a_woken_task_runs_early_and_an_ended_one_not_at_all() {
    for mut evaluator in everywhere(VOICES) {
        assert_eq!(evaluator.show("woken", &[]), "(107, 0, 1)");
        assert_eq!(evaluator.printed(), "zz");
    }
}

#[test]
fn a_deadlock_shows_where_each_task_waits() {
    for mut evaluator in everywhere(VOICES) {
        let Err(Error::Trap(failure)) = evaluator.invoke("stuck", &[]) else { panic!("no trap") };
        assert_eq!(failure.kind, TrapKind::Deadlock);
        let stacks = [&failure.stack].into_iter().chain(&failure.waiting);
        let names: Vec<Vec<_>> =
            stacks.map(|calls| calls.iter().map(|call| &*call.name).collect()).collect();
        assert_eq!(names, [vec!["wait", "stuck"], vec!["wait"], vec!["wait"]]);
        let span = failure.waiting[0][0].span;
        assert!(format!("lir 1\n{VOICES}")[span.start as usize..].starts_with("suspend"));
        assert_eq!(evaluator.show("woken", &[]), "(107, 0, 1)");
    }
}

const UNWINDING: &str = r#"
    fn @descend(depth: u32, divisor: *u32) -> u32 {
        slot room: [u32; 20]
        all = slot_addr room
        index = convert usize depth
        place = element_addr all, index
        by = load divisor
        store place, by
        at_bottom = eq depth, 0u32
        branch at_bottom, bottom, deeper
    bottom:
        quotient = div 12u32, by
        return quotient
    deeper:
        less = sub depth, 1u32
        inner = call @descend(less, place)
        result = add inner, 1u32
        return result
    }
    fn @body(cell: *u32) {
        result = call @descend(10u32, cell)
        store cell, result
        return
    }
    fn @attempt(divisor: u32) -> (bool, u32) {
        slot own: u32
        cell = slot_addr own
        store cell, divisor
        body = func_addr @body
        completed = try body, cell
        result = load cell
        both = aggregate (bool, u32) completed, result
        return both
    }
    fn @often() -> str {
        jump again(0u32)
    again(count: u32):
        call @attempt(0u32)
        next = add count, 1u32
        more = lt next, 200u32
        branch more, again(next), over
    over:
        record = caught
        message = trap_message record
        return message
    }
    fn @again(replaces: bool) {
        call @attempt(0u32)
        record = caught
        message = select replaces, "other", ""
        raise record, message
        unreachable
    }
    fn @recurse(unused: *u8) {
        call @recurse(unused)
        print out "!"
        return
    }
    fn @runaway() -> bool {
        recurse = func_addr @recurse
        null = const *u8 0
        completed = try recurse, null
        return completed
    }
    fn @missing(x: i32, text: str) -> (u8, i64) host
    fn @ask(unused: *u8) {
        call @missing(1i32, "text")
        return
    }
    fn @refused() -> str {
        ask = func_addr @ask
        null = const *u8 0
        try ask, null
        record = caught
        message = trap_message record
        return message
    }"#;

#[test]
fn a_trap_unwinds_to_the_try_and_releases_the_frames_between() {
    for mut evaluator in everywhere(UNWINDING) {
        assert_eq!(evaluator.show("attempt", &[4.into()]), "(true, 13)");
        assert_eq!(evaluator.show("attempt", &[0.into()]), "(false, 0)");
        // Leaked, the frames of 200 attempts would not fit a 16-bit target.
        assert_eq!(evaluator.show("often", &[]), r#""division by zero""#);
        let refuse = HostFunction::generic(|call| Err(call.function().name.as_str().into()));
        evaluator.register("missing", refuse);
        assert!(evaluator.show("refused", &[]).contains("missing"));
    }
}

#[test]
fn a_trap_that_is_raised_again_keeps_its_stack() {
    for mut evaluator in everywhere(UNWINDING) {
        for (replaces, kind) in
            [(false, TrapKind::DivisionByZero), (true, TrapKind::Thrown("other".into()))]
        {
            let Err(Error::Trap(failure)) = evaluator.invoke("again", &[replaces.into()]) else {
                panic!("no trap")
            };
            assert_eq!(failure.kind, kind);
            let names: Vec<_> = failure.stack.iter().map(|call| &*call.name).collect();
            assert_eq!(names, [&["descend"; 11][..], &["body", "attempt", "again"]].concat());
        }
    }
}

#[test]
fn a_spent_budget_is_not_caught() {
    for mut evaluator in everywhere(UNWINDING) {
        evaluator.options_mut().limits.depth = 50;
        assert_eq!(evaluator.trap("runaway", &[]), TrapKind::DepthLimit(50));
        evaluator.options_mut().limits.steps = Some(20);
        assert_eq!(evaluator.trap("runaway", &[]), TrapKind::StepLimit(20));
    }
}

#[test]
fn memory_allocated_by_hand_lasts_until_it_is_freed_once() {
    let items = "
        static @HIDDEN: usize = zero
        fn @hide() -> usize {
            block = allocate 3usize, 32usize
            store block, 42u8
            address = convert usize block
            disguised = not address
            hidden = global_addr @HIDDEN
            store hidden, disguised
            misalignment = rem address, 32usize
            return misalignment
        }
        fn @release(offset: usize) -> u8 {
            alloc u64 1usize
            hidden = global_addr @HIDDEN
            disguised = load hidden
            address = not disguised
            start = convert *u8 address
            byte = load start
            block = offset start, offset
            free block
            return byte
        }";
    for mut evaluator in everywhere(items) {
        assert_eq!(evaluator.show("hide", &[]), "0");
        assert_eq!(evaluator.trap("release", &[1.into()]), TrapKind::InvalidFree);
        assert_eq!(evaluator.show("release", &[0.into()]), "42");
        evaluator.options_mut().collect_always = false;
        assert_eq!(evaluator.trap("release", &[0.into()]), TrapKind::InvalidFree);
    }
}
