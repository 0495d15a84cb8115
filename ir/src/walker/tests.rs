//! No program outruns its budgets. What programs compute is tested against the VM, in `levare`.

use super::Walker;
use crate::runtime::Status;
use crate::{FileId, Limits, Module, Target, TrapKind, Type};

const MEMORY: u64 = 1 << 20;

/// The steps that `@main` takes, with [`MEMORY`] bytes.
fn steps(items: &str) -> Result<u64, TrapKind> {
    let target = Target::from_triple("x86_64-unknown-linux-gnu").ok();
    let module = Module::parse(&format!("lir 1\n{items}"), FileId::default(), target).unwrap();
    assert_eq!(module.verify(), Ok(()));
    let mut walker = Walker::new(&module);
    walker.set_limits(Limits { memory: MEMORY, ..Limits::default() });
    for global in module.globals().keys() {
        walker.place_global(&module, global)?;
    }
    let result = walker.reserve(&module, Type::UNIT)?;
    walker.start(module.find_function("main").unwrap(), &[], result, 0);
    let status = walker.run(&module, &mut Vec::new(), 10_000_000).map_err(|trap| trap.kind)?;
    assert_eq!(status, Status::Finished);
    Ok(walker.steps())
}

/// A `@main` that does `how`, with `f` pointing to a function whose body is `other`.
fn two_functions(how: &str, other: &str) -> String {
    format!(
        "static @G: [u8; 64000] = zero
        fn @other(p: *u8) {{\n{other}\n}}
        fn @main() {{\nf = func_addr @other\np = const *u8 0\n{how}\nreturn\n}}"
    )
}

#[test]
fn bulk_operations_pay_by_their_size() {
    let prologue = "s = str @G\nq = extract 0 s\ng = global_addr @G";
    for code in [
        "fill q, 1u8, 64000usize\nreturn",
        "copy q, q, 64000usize\nreturn",
        "load g\nreturn",
        "undef [u8; 64000]\nreturn",
        "alloc u8 64000usize\nreturn",
        "allocate 1usize, 65536usize\nreturn",
        "str_eq s, s\nreturn",
        "print out s\nreturn",
        "parse_float f64 s\nreturn",
        "panic s",
        "raise p, s\nreturn",
    ] {
        let steps = steps(&two_functions("try f, p", &format!("{prologue}\n{code}"))).unwrap();
        assert!((4000..4200).contains(&steps), "{steps} steps for {code}");
    }
    for how in ["call f(p)", "spawn f, p"] {
        let steps = steps(&two_functions(how, "slot s: [u8; 64000]\nreturn")).unwrap();
        assert!((4000..4200).contains(&steps), "{steps} steps for {how}");
    }
}

#[test]
fn wide_instructions_and_frames_pay_by_their_width() {
    let cases: String = (0..6400).map(|case| format!("{case} => done, ")).collect();
    for code in [
        format!("switch 6400u16 {{ {cases}_ => done }}"),
        format!("u = undef ()\naggregate [(); 6400] {}u\njump done", "u, ".repeat(6399)),
        format!("jump done\nskipped:\n{}unreachable", "now\n".repeat(6400)),
    ] {
        let steps = steps(&format!("fn @main() {{\n{code}\ndone:\nreturn\n}}")).unwrap();
        assert!((100..110).contains(&steps), "{steps} steps for {code:.20}");
    }
}

#[test]
fn a_collection_pays_for_the_frames_that_it_scans() {
    // The frames take half of the memory, so each allocation after the first needs a collection.
    let with_allocations = |count| {
        steps(&format!(
            "fn @main() {{ tail_call @descend(5000u16) }}
            fn @descend(n: u16) {{
                switch n {{ 0 => bottom, _ => deeper }}
            deeper:
                m = sub n, 1u16
                r = call @descend(m)
                return r
            bottom:
                tail_call @churn()
            }}
            fn @churn() {{\n{}return\n}}",
            "alloc [u8; 300000] 1usize\n".repeat(count)
        ))
    };
    let each = (with_allocations(11).unwrap() - with_allocations(1).unwrap()) / 10;
    let frames = 5000 * 4 * 24;
    assert!(each >= (300_000 + frames) / Limits::BYTES_PER_STEP, "{each}");
}

#[test]
fn whatever_the_host_must_hold_counts_as_memory() {
    let for_ever = |code| format!("jump again\nagain:\n{code}\njump again\nend:");
    let empty_slots: String = (0..1000).map(|n| format!("slot s{n}: ()\n")).collect();
    for program in [
        two_functions(&for_ever("spawn f, p"), "return"),
        two_functions(&for_ever("allocate 1usize, 262144usize"), "return"),
        two_functions("call f(p)", &format!("{empty_slots}r = call @other(p)\nreturn r")),
        two_functions("undef [u8; 9223372036854775807]", "return"),
        two_functions("alloc u64 18446744073709551615usize", "return"),
    ] {
        assert_eq!(steps(&program), Err(TrapKind::MemoryLimit(MEMORY)), "{program:.200}");
    }
    // Tasks that have ended cost nothing.
    let in_turn = "spawn f, p\nsuspend 0u64\n".repeat(5000);
    assert!(steps(&two_functions(&in_turn, "return")).is_ok());
}
