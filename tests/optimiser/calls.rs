//! Which calls are inlined, and the moves around those that are not.

use crate::Subject;

/// A function of about 300 instructions.
fn large(name: &str) -> String {
    let steps: String = (0..100).map(|i| format!("x = (x ^ x >> 3).wrapping_add({i});")).collect();
    format!("fn {name}(mut x: usize) -> usize {{ {steps} x }}")
}

#[test]
fn a_large_function_is_inlined_at_its_only_call_in_a_loop() {
    let mut subject = Subject::new(&format!(
        "{} {} {}
        fn relay(x: usize) -> usize {{ relayed(x) ^ 1 }}
        fn f(n: usize) -> usize {{
            let mut x = shared(n) ^ relay(n);
            for _ in 0..n {{ x = relay(shared(only(x))); }}
            x
        }}",
        large("only"),
        large("shared"),
        large("relayed"),
    ));
    let listing = subject.listing("f");
    let calls =
        |name| listing.lines().filter(|it| it.contains(" call ") && it.ends_with(name)).count();
    assert_eq!(["only", "shared", "relayed"].map(calls), [0, 2, 2], "{listing}");
    (0..3).for_each(|n| _ = subject.call(n).unwrap());
}

#[test]
fn printing_is_not_inlined() {
    let mut subject =
        Subject::new("fn g(n: usize) { for _ in 0..n { print!(\"a\"); eprint!(\"b\"); } }");
    assert_eq!(["call", "service"].map(|prefix| subject.count("g", prefix)), [2, 0]);
}

#[test]
fn results_need_no_moves() {
    let mut subject = Subject::new(
        "fn f(n: usize) -> (usize, usize) {
            if n == 0 { return (1, 2); }
            let (a, b) = f(n - 1);
            (a ^ b, a + b)
        }",
    );
    subject.lacks(&["move"]);
}

/// Results cross other calls, become arguments, and are returned in every order.
#[test]
fn results_left_in_the_window_are_not_overwritten() {
    let words = ["a", "b", "c", "n"];
    for choice in 0..words.len().pow(3) {
        let [x, y, z] = [1, 4, 16].map(|place| words[choice / place % words.len()]);
        let mut subject = Subject::new(&format!(
            "fn g(n: usize, p: usize, q: usize) -> (usize, usize, usize) {{
                if n == 0 {{ return (p + 1, q * 3, p ^ q); }}
                let (a, b, c) = g(n - 1, q, p);
                match n % 4 {{
                    0 => ({x}, {y}, {z}),
                    1 => g(n - 1, {y}, {x}),
                    2 => {{ let (d, e, _) = g(n / 2, p + 5, {x} + 1); (e, {y}, d + {z}) }}
                    _ => ({z} + 1, {x}, {y}),
                }}
            }}
            fn f(n: usize) -> (usize, usize, usize) {{ g(n, 10, 200) }}"
        ));
        (0..9).for_each(|n| _ = subject.call(n).unwrap());
    }
}
