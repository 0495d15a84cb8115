//! Values that are huge, deep or oddly named, and both sides of the evaluator's limits.

use super::{ByName, X86_64, evaluators};
use crate::support::small_stack::on_a_small_stack;
use levare::ir::{TrapKind, Types};
use levare::{Argument, Error, Problem, Value};

/// Why `value` cannot be shown as text, if it cannot. JSON and `Display` must give the same reason.
#[track_caller]
fn refusal(value: Value<'_>) -> Option<Problem> {
    let problem = value.text().err().map(|invalid| invalid.problem);
    assert_eq!(value.json().err().map(|invalid| invalid.problem), problem);
    problem.inspect(|problem| assert_eq!(value.to_string(), format!("<this {problem}>")))
}

#[test]
fn the_parts_of_text_are_limited() {
    let most = Value::MAX_PARTS;
    let doubled = (0..80).map(|n| format!("struct T{} {{ T{n}, T{n} }}\n", n + 1));
    let items = format!(
        "struct T0 {{}}
         {}
         const @DOUBLED: (bool, T80) = zero
         const @MOST: [(); {}] = zero
         const @MORE: [(); {most}] = zero
         const @ENDLESS: [[(); 0xffffffffffffffff]; 0xffffffffffffffff] = zero
         struct Set collection(set) {{ [((), ())] }}
         fn @set() -> Set {{
             first = alloc ((), ()) 1usize
             slots = aggregate [((), ())] first, 0xffffffffffffffffusize
             set = aggregate Set slots
             return set
         }}",
        String::from_iter(doubled),
        most - 1,
    );
    for mut evaluator in evaluators(X86_64, &items) {
        assert_eq!(refusal(evaluator.constant("MOST").unwrap()), None);
        for name in ["MORE", "ENDLESS", "DOUBLED"] {
            let value = evaluator.constant(name).unwrap();
            assert_eq!((refusal(value), value.validate()), (Some(Problem::TooLong), Ok(())));
            assert!(value.bytes().unwrap().len() <= 1);
        }
        assert_eq!(refusal(evaluator.invoke("set", &[]).unwrap()), Some(Problem::TooLong));
    }
}

#[test]
fn what_is_shared_counts_each_time_but_is_measured_once() {
    let items = "
        struct Twice { left: [Twice], right: [Twice], text: str }
        fn @double(times: u32, len: usize) -> Twice {
            bytes = alloc u8 len
            text = aggregate str bytes, len
            blank = undef Twice
            leaf = insert 2 blank, text
            jump again(times, leaf)
        again(left: u32, node: Twice):
            is_done = eq left, 0u32
            branch is_done, done, more
        more:
            place = alloc Twice 1usize
            store place, node
            one = aggregate [Twice] place, 1usize
            both = aggregate Twice one, one, \"\"
            fewer = sub left, 1u32
            jump again(fewer, both)
        done:
            return node
        }";
    // There are 2^times leaves and as many other nodes, each of 4 parts.
    let cases =
        [(23, 0, true), (24, 0, false), (200, 0, false), (14, 1 << 16, true), (15, 1 << 16, false)];
    for mut evaluator in evaluators(X86_64, items) {
        for (times, len, is_shown) in cases {
            let value = evaluator.invoke("double", &[times.into(), len.into()]).unwrap();
            assert_eq!(refusal(value), (!is_shown).then_some(Problem::TooLong), "{times}");
            assert_eq!(
                value.export("A").unwrap().objects().len(),
                1 + times + usize::from(len > 0)
            );
        }
    }
}

#[test]
fn a_shapeless_collection_is_found_inside_plain_data() {
    let items = "struct Shapeless collection(list) { u8 }\nconst @A: [(Shapeless,); 1] = zero";
    for mut evaluator in evaluators(X86_64, items) {
        let invalid = evaluator.constant("A").unwrap().json().err().unwrap();
        assert_eq!((&*invalid.path, invalid.problem), ("[0].0", Problem::Collection));
    }
}

#[test]
fn names_and_strings_cannot_steer_a_terminal_or_an_editor() {
    let items = r#"
        struct "S\x1b[2J" { "a\nb": str }
        fn @same(s: "S\x1b[2J") -> "S\x1b[2J" {
            return s
        }"#;
    let text = "\u{202e}é\u{2028}\u{7f}\u{85}\"\\";
    for mut evaluator in evaluators(X86_64, items) {
        let value = evaluator.invoke("same", &[Argument::Aggregate(&[text.into()])]).unwrap();
        assert_eq!(value.to_string(), format!("S\\u{{1b}}[2J {{ a\\nb: {text:?} }}"));
        let json = value.json().unwrap().to_string();
        assert!(json.chars().all(|char| char.is_ascii_graphic() || char == 'é'), "{json}");
        assert_eq!(serde_json::from_str(&json).ok(), Some(serde_json::json!({ "a\nb": text })));
    }
}

#[test]
fn a_long_list_goes_in_and_comes_out_on_a_small_stack() {
    const LENGTH: usize = 5000;
    let items = "
        struct Node { next: *Node }
        fn @same(node: Node) -> Node {
            return node
        }";
    on_a_small_stack(move || {
        let link =
            |next| Argument::Aggregate(vec![Argument::Boxed(Box::leak(Box::new(next)))].leak());
        let list = (0..LENGTH).fold(Argument::Bytes(&[0; 8]), |next, _| link(next));
        for mut evaluator in evaluators(X86_64, items) {
            let json = evaluator.invoke("same", &[list]).unwrap().json().unwrap().to_string();
            assert!(json == r#"{"next":"#.repeat(LENGTH + 1) + "null" + &"}".repeat(LENGTH + 1));
        }
    });
}

#[test]
fn an_argument_that_holds_itself_runs_into_the_memory_limit() {
    static ENDLESS: [Argument; 1] = [Argument::Boxed(&NODE)];
    static NODE: Argument = Argument::Aggregate(&ENDLESS);
    let items = "struct Node { next: *Node }\nfn @drop(node: Node) {\nreturn\n}";
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.options_mut().limits.memory = 1 << 16;
        assert_eq!(evaluator.trap("drop", &[NODE]), TrapKind::MemoryLimit(1 << 16));
    }
}

#[test]
fn the_deepest_type_is_read_on_a_small_stack() {
    let depth = Types::MAX_DEPTH as usize;
    let levels = (1..depth).map(|n| format!("enum E{n}: u8 {{ A {{ E{} }} = 0 }}\n", n - 1));
    let items = format!(
        "struct E0 {{ bool }}\n{}const @A: E{} = zero",
        String::from_iter(levels),
        depth - 1
    );
    on_a_small_stack(move || {
        for mut evaluator in evaluators(X86_64, &items) {
            let value = evaluator.constant("A").unwrap();
            assert_eq!(value.bytes().unwrap(), vec![0; depth]);
            assert_eq!(value.to_string(), "A(".repeat(depth - 1) + "E0(false" + &")".repeat(depth));
        }
    });
}

#[test]
fn the_strings_of_a_closure_count_against_the_budget() {
    let items = "
        fn @echo(text: str) -> str host
        fn @main(text: str) {
            jump again
        again:
            call @echo(text)
            jump again
        }";
    for mut evaluator in evaluators(X86_64, items) {
        evaluator.set_context(0_u32);
        evaluator.register("echo", |calls: &mut u32, text: &str| {
            *calls += 1;
            text.to_owned()
        });
        // Each call takes 1,000 steps to read and 1,000 to write.
        evaluator.options_mut().limits.steps = Some(9000);
        let text = "x".repeat(16_000);
        assert_eq!(evaluator.trap("main", &[text.as_str().into()]), TrapKind::StepLimit(9000));
        assert_eq!(evaluator.context_mut(), Some(&mut 5_u32));
    }
}

#[test]
fn a_call_with_no_room_for_its_result_is_placed_in_its_function() {
    for mut evaluator in evaluators(X86_64, "fn @main() -> u64 {\nreturn 1u64\n}") {
        evaluator.options_mut().limits.memory = 1;
        let Err(Error::Trap(failure)) = evaluator.invoke("main", &[]) else { panic!() };
        assert_eq!((&failure.kind, &*failure.stack[0].name), (&TrapKind::MemoryLimit(1), "main"));
    }
}
