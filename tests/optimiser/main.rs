//! Each pass of the optimiser does its job, and the checks that are needed stay.
//!
//! Every call here also runs on the walker, which must give the same result or the same trap.

mod calls;
mod tiering;

use levare::ir::{FileId, Func, Module, Target, TrapKind};
use levare::{Engine, Error, Evaluator, Options, Sources, lev};
use std::fmt::Write;

/// A Lev function `f(n: usize)`, and what it needs.
struct Subject {
    vm: Evaluator,
    walker: Evaluator,
    sources: Sources,
    program: lev::Program,
}

fn target() -> Target {
    Target::from_triple("x86_64-unknown-linux-gnu").unwrap()
}

impl Subject {
    fn new(source: &str) -> Self {
        Self::with(source, target(), Options::default())
    }

    fn with(source: &str, target: Target, options: Options) -> Self {
        let mut vm = Evaluator::with_options(Module::new(target), options);
        let mut sources = Sources::default();
        let root = sources.add("test.lev", source);
        let program =
            lev::compile(&mut vm, &mut sources, root, &lev::Options::default(), &mut lev::NoFiles)
                .unwrap_or_else(|errors| panic!("{errors:#?}"));
        let mut options = Options::default();
        options.engine = Engine::Walker;
        let walker = Evaluator::with_options(vm.module().clone(), options);
        Self { vm, walker, sources, program }
    }

    fn func(&self, name: &str) -> Func {
        self.program.function(name).unwrap()
    }

    #[track_caller]
    fn call(&mut self, n: usize) -> Result<String, Error> {
        let func = self.func("f");
        let [found, expected] = [&mut self.vm, &mut self.walker]
            .map(|engine| engine.call(func, &[n.into()]).map(|value| value.to_string()));
        assert_eq!(found, expected);
        found
    }

    #[track_caller]
    fn trap(&mut self, n: usize) -> TrapKind {
        self.call(n).unwrap_err().trap_kind().unwrap().clone()
    }

    fn listing(&mut self, name: &str) -> String {
        self.vm.disassemble(self.func(name), &self.sources).unwrap()
    }

    /// How many instructions of a function have a mnemonic that starts with `prefix`.
    fn count(&mut self, name: &str, prefix: &str) -> usize {
        let is_match = |line: &&str| {
            let mut words = line.split_whitespace();
            words.next().is_some_and(|offset| offset.parse::<u32>().is_ok())
                && words.next().is_some_and(|mnemonic| mnemonic.starts_with(prefix))
        };
        self.listing(name).lines().filter(is_match).count()
    }

    /// Asserts that `f` has none of these instructions, and runs it.
    #[track_caller]
    fn lacks(&mut self, prefixes: &[&str]) {
        for prefix in prefixes {
            assert_eq!(self.count("f", prefix), 0, "{prefix} in {}", self.listing("f"));
        }
        (0..4).for_each(|n| _ = self.call(n * n));
    }

    /// Asserts that each increase of `n` costs no more than `most` steps.
    #[track_caller]
    fn costs(&mut self, most: u64) {
        // The first call pays for its stack.
        let [_, fewer, more] = [300, 300, 900].map(|n| {
            self.call(n).unwrap();
            self.vm.steps()
        });
        let each = (more - fewer).div_ceil(600);
        assert!((1..=most).contains(&each), "{each} steps an iteration in {}", self.listing("f"));
    }
}

#[test]
fn constants_fold_through_calls_globals_and_short_loops() {
    let mut subject = Subject::new(
        "const TABLE: [usize; 3] = [2, 3, 5];
        fn twice(x: usize) -> usize { x * 2 }
        fn apply(g: fn(usize) -> usize, x: usize) -> usize { g(x) }
        fn f(n: usize) -> usize {
            let mut sum = n - n;
            for i in 0..3 { sum += apply(twice, TABLE[i]); }
            sum
        }",
    );
    assert_eq!(subject.call(9).unwrap(), "20");
    assert_eq!(subject.count("f", ""), 2);
}

#[test]
fn what_would_trap_is_not_folded_or_dropped() {
    let mut subject = Subject::new("fn f(n: usize) -> usize { let _ = 7 / (n - n); 1 }");
    assert_eq!(subject.trap(3), TrapKind::DivisionByZero);
}

#[test]
fn an_operation_hoisted_above_its_test_does_not_bound_its_operands() {
    let mut subject = Subject::new(
        "fn f(n: usize) -> usize {
            let (mut sum, mut i, low) = (0, 0, (n >> 3) as u8);
            let signed = (n as isize).wrapping_neg();
            loop {
                if n < 256 { sum += (n as u8).max(low) as usize; }
                if signed >= -128 && signed < 0 { sum += (signed as i8).min(low as i8) as u8 as usize; }
                i += 1;
                if i > n % 7 { break; }
            }
            if n > 300 { sum += 1000; }
            if signed < -200 { sum += 20000; }
            sum
        }",
    );
    assert_eq!(subject.call(1000).unwrap(), "21000");
    assert_eq!(subject.call(7).unwrap(), "256");
}

#[test]
fn a_pointer_stays_whole_where_another_variant_is_read_byte_by_byte() {
    let source = "
        enum E { Boxed(Box<usize>), Bytes(u8, u8, u8, u8, u8, u8, u8, u8), Long([u8; 20]) }
        fn fill(to: &mut E, n: usize) { *to = E::Boxed(Box::new(n)); }
        fn churn(n: usize) -> usize { let mut v = Vec::new(); for i in 0..n { v.push(i); } v.len() }
        fn shift(from: &mut E, to: &mut E) -> usize {
            let old = *from;
            *from = E::Long([0; 20]);
            let mut sum = 0;
            if let E::Bytes(a, b, c, d, e, f, g, h) = old { sum = a ^ b ^ c ^ d ^ e ^ f ^ g ^ h; }
            let count = unsafe { CHURN(10) };
            *to = old;
            sum as usize + count
        }
        static mut FILL: fn(&mut E, usize) = fill;
        static mut CHURN: fn(usize) -> usize = churn;
        static mut SHIFT: fn(&mut E, &mut E) -> usize = shift;
        fn f(n: usize) -> usize {
            let (mut from, mut to) = (E::Long([0; 20]), E::Long([0; 20]));
            unsafe { FILL(&mut from, n) };
            unsafe { CHURN(3) };
            let count = unsafe { SHIFT(&mut from, &mut to) };
            if let E::Boxed(boxed) = to { *boxed + count } else { 0 }
        }";
    for &triple in Target::TESTED {
        let mut options = Options::default();
        options.collect_always = true;
        let mut subject = Subject::with(source, Target::from_triple(triple).unwrap(), options);
        assert_eq!(subject.call(77).unwrap(), "87", "{triple}");
    }
}

#[test]
fn an_endless_loop_stays() {
    let mut subject = Subject::new("fn f(n: usize) -> usize { while n != 0 {} 1 }");
    subject.vm.options_mut().limits.steps = Some(10_000);
    let error = subject.vm.call(subject.func("f"), &[1usize.into()]).unwrap_err();
    assert_eq!(error.trap_kind(), Some(&TrapKind::StepLimit(10_000)));
}

#[test]
fn structs_arrays_and_boxes_live_in_registers() {
    Subject::new(
        "struct Pair { a: usize, b: [u8; 12] }
        fn bump(pair: &mut Pair) { pair.a += pair.b[3] as usize; pair.b[3] += 1; }
        fn f(n: usize) -> usize {
            let (mut pair, mut total) = (Pair { a: n, b: [1; 12] }, Box::new(0));
            for _ in 0..n { bump(&mut pair); *total += pair.a; }
            *total
        }",
    )
    .lacks(&["enter", "alloc", "load", "store", "call"]);
}

#[test]
fn repeated_work_is_done_once() {
    let mut subject = Subject::new(
        "fn g(a: &[usize], i: usize, k: usize) -> usize { a[i] * k + (k * a[i] ^ a[i]) }
        fn h(state: &mut u64) { *state ^= *state << 13; *state ^= *state >> 7; }",
    );
    assert_eq!(["check", "load", "mul"].map(|prefix| subject.count("g", prefix)), [1, 1, 1]);
    assert_eq!(["load", "store"].map(|prefix| subject.count("h", prefix)), [1, 1]);
}

#[test]
fn a_store_that_may_alias_forces_a_reload() {
    let mut subject = Subject::new(
        "fn f(n: usize) -> usize {
            let mut a = [1usize; 100];
            let before = a[5];
            a[n] = 40;
            before + a[5]
        }",
    );
    assert_eq!([4, 5].map(|n| subject.call(n).unwrap()), ["2", "41"]);
}

#[test]
fn short_circuits_and_optionals_become_branches() {
    Subject::new(
        "fn half(n: usize) -> Option<usize> { if n > 2 && n % 2 == 0 { Some(n / 2) } else { None } }
        fn f(n: usize) -> usize { match half(n) { Some(x) => 100 / x, None => 7 } }",
    )
    .lacks(&["call", "eq", "lt", "le.", "select", "check"]);
}

#[test]
fn a_test_is_not_repeated_after_a_join() {
    for ty in ["i8", "u8", "i32", "u64", "i64"] {
        for (first, second) in [
            ("< 9", "< 9"),
            ("<= 9", "< 9"),
            ("> 0", "!= 0"),
            ("!= 0", "> 0"),
            (">= T::MAX", "== T::MAX"),
            ("== T::MIN", "< 1"),
        ] {
            let mut subject = Subject::new(&format!(
                "type T = {ty};
                fn f(n: usize) -> usize {{
                    let x = n as T;
                    let y = if x {first} {{ x }} else {{ x.wrapping_mul(x) ^ 8 }};
                    if y {second} {{ 100 / (n | 1) }} else {{ n % (n >> 3 | 1) + 7 }}
                }}"
            ));
            let edges = [0usize, 9, 1 << 7, 1 << 8, 1 << 31, 1 << 63];
            for n in edges.into_iter().flat_map(|it| [it.wrapping_sub(1), it, it + 1]) {
                subject.call(n).unwrap();
            }
        }
    }
    Subject::new(
        "fn f(n: usize) -> usize {
            let mut sum = 0;
            for i in 0..n {
                let x = if i < 1000 { i } else { i % n };
                if x >= 1000 { sum += 100 / n; }
            }
            sum
        }",
    )
    .costs(2);
}

#[test]
fn a_matched_variant_is_not_checked_again() {
    let mut subject = Subject::new(
        "fn g(result: &Result<u32, u8>) -> u32 { match *result { Ok(x) => x, Err(_) => 0 } }",
    );
    assert_eq!(subject.count("g", "check"), 0, "{}", subject.listing("g"));
}

#[test]
fn a_search_is_not_unrolled() {
    let mut subject = Subject::new(
        "fn g(a: &[u32], x: u32) -> usize { for i in 0..a.len() { if a[i] == x { return i; } } 0 }",
    );
    assert_eq!(subject.count("g", "load"), 1);
}

#[test]
fn a_counted_loop_ends_in_one_instruction() {
    for header in ["for i in 0..n", "for i in 1..=n"] {
        Subject::new(&format!(
            "fn f(n: usize) -> usize {{ let mut x = 0; {header} {{ x ^= i; }} x }}"
        ))
        .costs(2);
    }
}

#[test]
fn a_small_loop_is_unrolled_by_four() {
    let mut subject = Subject::new(
        "fn f(n: usize) -> u32 {
            let (mut a, mut x) = ([3u32; 1000], 0);
            a[n / 2] = 5;
            for i in 0..n { x += a[i]; }
            x
        }",
    );
    (0..20).for_each(|n| _ = subject.call(n).unwrap());
    let [fewer, more] = [400, 800].map(|n| subject.call(n).map(|_| subject.vm.steps()).unwrap());
    // A load and an addition for each iteration, and one loop instruction for every four.
    assert_eq!(more - fewer, 400 * 2 + 100);
}

#[test]
fn an_unrolled_loop_stops_at_either_end_of_its_type() {
    for ty in ["i8", "u8", "i32", "u32", "i64", "u64"] {
        for (range, step) in [
            ("MIN, T::MIN + n as T", 1),
            ("MAX - n as T - 3, T::MAX - 3", 3),
            ("MAX - n as T, T::MAX", 1),
        ] {
            let mut subject = Subject::new(&format!(
                "type T = {ty};
                fn f(n: usize) -> T {{
                    let ((mut i, end), mut x) = ((T::{range}), 0 as T);
                    while i < end {{ x = x.wrapping_mul(3) ^ i; i += {step}; }}
                    x ^ i
                }}"
            ));
            (0..14).for_each(|n| _ = subject.call(n).unwrap());
        }
    }
}

#[test]
fn a_signed_index_is_checked_as_the_usize_that_it_becomes() {
    let source = "fn f(n: usize) -> u8 {
        let i = (n as i64 - 3) << (n / 8 * 32);
        vec![7u8; n % 8][i as usize]
    }";
    let target = Target::from_triple("powerpc-unknown-linux-gnu").unwrap();
    let mut subject = Subject::with(source, target, Options::default());
    assert_eq!(subject.trap(2), TrapKind::IndexOutOfBounds { index: u32::MAX.into(), len: 2 });
    // The second is 6 << 32, which wraps to 0.
    assert_eq!([4, 9].map(|n| subject.call(n).unwrap()), ["7", "7"]);
}

#[test]
fn an_address_wraps_to_the_width_of_a_pointer() {
    let source = "fn f(n: usize) -> u32 {
        let a = vec![10u32, 20, 30];
        unsafe { *a.as_ptr().wrapping_add(2).wrapping_add(usize::MAX - n) }
    }";
    for triple in ["msp430-none-elf", "powerpc-unknown-linux-gnu", "x86_64-unknown-linux-gnu"] {
        let mut subject =
            Subject::with(source, Target::from_triple(triple).unwrap(), Options::default());
        assert_eq!([0, 1].map(|n| subject.call(n).unwrap()), ["20", "10"], "{triple}");
    }
}

#[test]
fn invariants_leave_the_loop() {
    Subject::new(
        "fn f(n: usize) -> usize {
            let mut x = 0;
            for i in 0..n { x ^= i + (n * n + 1000 / n); }
            x
        }",
    )
    .costs(3);
}

#[test]
fn hoisting_keeps_the_order_of_traps() {
    let mut subject = Subject::new(
        "fn f(n: usize) -> usize {
            let (a, mut x) = ([1usize; 40], 0);
            for i in n..n * 2 { x += a[i]; x += 100 / (n % 50); }
            x
        }",
    );
    assert_eq!(subject.call(0).unwrap(), "0");
    assert_eq!(subject.trap(50), TrapKind::IndexOutOfBounds { index: 50, len: 40 });
}

#[test]
fn proven_checks_are_removed() {
    let loops = [
        "for i in 0..a.len() { x += a[i]; }",
        "for i in 1..a.len() { x += a[i - 1] ^ a[i]; }",
        "let mut i = a.len(); while i > 0 { i -= 1; x += a[i]; }",
        "for i in 0..a.len().min(n) { x += a[i]; }",
        "if n < a.len() { x = a[n / 2]; }",
        "x = a[n % a.len()];",
        "x = table[n & 0xFF] + table[a.len() as u8 as usize];",
        "for i in 0..200i32 { x += table[i as usize]; }",
    ];
    for body in loops {
        let mut subject = Subject::new(&format!(
            "fn g(a: &[u32], table: &[u32; 256], n: usize) -> u32 {{ let mut x = 0; {body} x }}"
        ));
        assert_eq!(subject.count("g", "check"), 0, "{body}");
    }
}

#[test]
fn needed_checks_stay() {
    let loops = [
        ("for i in 0..=a.len() { x += a[i]; }", 30),
        ("for i in 0..a.len() { x += a[i + 1]; }", 30),
        ("for i in 0..a.len() { x += a[i - 1]; }", u64::MAX),
        ("for i in 0..a.len() { x += a[n - 2 - i]; }", u64::MAX),
        ("for i in 0..n + 9 { x += a[i]; }", 30),
        ("for i in -1..n as i32 { x += a[i as usize]; }", u64::MAX),
        ("for i in (0..n + 1).rev() { x += a[i]; }", 30),
        (
            "let mut i = 1i8; while (i as isize) < 200 { x += a[(i >> 3) as usize]; i += 1; }",
            -16i64 as u64,
        ),
    ];
    for (body, index) in loops {
        let mut subject = Subject::new(&format!(
            "fn f(n: usize) -> u32 {{ let (a, mut x) = (&[1u32; 99][..n], 0); {body} x }}"
        ));
        assert_eq!(subject.trap(30), TrapKind::IndexOutOfBounds { index, len: 30 }, "{body}");
    }
}

#[test]
fn unproven_checks_are_made_once_for_the_loop() {
    for (index, most) in [("i", 3), ("i + n", 4), ("n - i", 4)] {
        Subject::new(&format!(
            "fn f(n: usize) -> u32 {{
                let (a, mut x) = ([3u32; 2000], 0);
                for i in 0..n {{ x += a[{index}]; }}
                x
            }}"
        ))
        .costs(most);
    }
}

#[test]
fn a_filling_loop_becomes_a_fill() {
    let mut subject = Subject::new("fn g(a: &mut [u16]) { for i in 0..a.len() { a[i] = 7; } }");
    assert_eq!(["fill", "store"].map(|prefix| subject.count("g", prefix)), [1, 0]);
}

#[test]
fn iterator_chains_become_plain_loops() {
    let chains = [
        ("a.iter().map(|x| x * 3).sum()", 3),
        ("a.iter().filter(|x| **x & 1 == 1).sum()", 5),
        ("a.iter().zip(a.iter()).map(|(x, y)| x ^ y).sum()", 5),
    ];
    for (chain, most) in chains {
        let mut subject = Subject::new(&format!(
            "fn f(n: usize) -> u64 {{ let a = &vec![3u64; 1000][..n]; {chain} }}"
        ));
        subject.lacks(&["call"]);
        subject.costs(most);
    }
}

#[test]
fn a_list_is_built_in_registers_before_it_escapes() {
    Subject::new(
        "fn f(n: usize) -> Vec<usize> {
            let mut list = Vec::with_capacity(1000);
            for i in 0..n { list.push(i); }
            list
        }",
    )
    .costs(3);
}

#[test]
fn stores_to_elements_do_not_reload_the_handle() {
    Subject::new(
        "fn f(n: usize) -> usize {
            let mut rows = vec![vec![1usize; 1000]; 30];
            for i in 1..n { rows[n % 7][i] = rows[n % 7 + 1][i - 1] + i; }
            rows[n % 7][n - 1]
        }",
    )
    .costs(4);
}

#[test]
fn stores_that_do_reach_the_loads_are_noticed() {
    let mut subject = Subject::new(
        "fn f(n: usize) -> usize {
            let mut a = [1usize; 64];
            let (watched, written) = (&a[n], &mut a[n % 2..20]);
            for i in 0..n + 5 { written[i] = *watched + i; }
            a[n + 4]
        }",
    );
    (0..14).for_each(|n| _ = subject.call(n).unwrap());
}

#[test]
fn choices_become_selects() {
    let mut subject =
        Subject::new("fn g(a: i64, b: i64) -> i64 { (if a < b { a } else { b }) ^ 9 }");
    assert_eq!(["min", "b"].map(|prefix| subject.count("g", prefix)), [1, 0]);
}

#[test]
fn inlined_calls_stay_in_the_call_stack() {
    let mut subject = Subject::new(
        "fn inner(n: usize) -> usize { 10 / n + 1 }
        fn passing(n: usize) -> usize { inner(n) }
        fn outer(n: usize) -> usize { passing(n) + 1 }
        fn f(n: usize) -> usize { outer(n) + 1 }",
    );
    subject.lacks(&["call", "tailcall"]);
    let Err(Error::Trap(trap)) = subject.call(0) else { panic!("no trap") };
    let names: Vec<_> = trap.stack.iter().map(|call| &call.name[..]).collect();
    assert_eq!(names, ["inner", "outer", "f"]);
}

#[test]
fn tail_recursion_becomes_a_loop_unless_there_is_other_recursion() {
    let mut subject = Subject::new(
        "fn ack(0: usize, n: usize) -> usize { n + 1 }
        fn ack(m: usize, 0: usize) -> usize { ack(m - 1, 1) }
        fn ack(m: usize, n: usize) -> usize { ack(m - 1, ack(m, n - 1)) }
        fn even(n: usize) -> bool { if n == 0 { true } else { odd(n - 1) } }
        fn odd(n: usize) -> bool { if n == 0 { false } else { even(n - 1) } }
        fn f(n: usize) -> usize { even(n) as usize }",
    );
    assert_eq!(["tailcall", "call"].map(|prefix| subject.count("ack", prefix)), [2, 1]);
    assert_eq!(subject.count("even", "tailcall"), 0);
    subject.vm.options_mut().limits.depth = 4;
    assert_eq!(subject.call(1001).unwrap(), "0");
}

#[test]
fn a_tree_recursion_is_inlined_into_itself() {
    let source = "fn f(n: usize) -> usize { if n < 2 { n } else { f(n - 1) + f(n - 2) } }";
    let [plain, optimised] = [false, true].map(|optimize| {
        let mut subject = Subject::new(source);
        subject.vm.options_mut().optimize = optimize;
        assert_eq!(subject.call(20).unwrap(), "6765");
        subject.vm.steps()
    });
    assert!(optimised * 4 < plain * 3, "{optimised} steps against {plain}");
}

#[test]
fn huge_functions_and_deep_calls_need_little_stack() {
    const SIZE: i64 = 5000;
    let mut text = String::from("lir 1\nfn @f(x0: i64) -> i64 {\n");
    for i in 0..SIZE {
        let next = i + 1;
        writeln!(
            text,
            "c{i} = lt x{i}, 0i64\ny{i} = add x{i}, 1i64\nbranch c{i}, b{i}(0i64), b{i}(y{i})
            b{i}(x{next}: i64):"
        )
        .unwrap();
    }
    writeln!(text, "r = call @g0(x{SIZE})\nreturn r\n}}").unwrap();
    for i in 0..SIZE {
        let body = format!("r = call @g{}(x)\ns = add r, 1i64\nreturn s", i + 1);
        writeln!(text, "fn @g{i}(x: i64) -> i64 {{\n{body}\n}}").unwrap();
    }
    writeln!(text, "fn @g{SIZE}(x: i64) -> i64 {{\nr = div x, x\nreturn r\n}}").unwrap();
    let run = move || {
        let module = Module::parse(&text, FileId::default(), Some(target())).unwrap();
        let (func, mut vm) = (module.find_function("f").unwrap(), Evaluator::new(module));
        vm.options_mut().optimize_eagerly = true;
        vm.call(func, &[1i64.into()]).unwrap().to_string()
    };
    let thread = std::thread::Builder::new().stack_size(256 << 10).spawn(run).unwrap();
    assert_eq!(thread.join().unwrap(), (SIZE + 1).to_string());
}
