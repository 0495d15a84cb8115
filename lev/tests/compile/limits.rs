//! Each limit of the front end from both sides, on a small stack.

use std::fmt::Write;
use std::io;

use levare::ir::decision::Pattern;
use levare::lev::{self, Loader, NoFiles};
use levare::{Diagnostic, Sources};

use crate::{compile, compile_with};

/// Small enough that any recursion in proportion to the input overflows it.
const STACK: usize = 256 << 10;

/// The constant `X` of a program, or its first error, which must have a place.
fn outcome_with(
    text: String,
    max_nodes: Option<u64>,
    mut loader: impl Loader + Send + 'static,
) -> Result<String, String> {
    let work = move || {
        let options = |_: &mut Sources, options: &mut lev::Options| {
            options.max_nodes = max_nodes.unwrap_or(options.max_nodes);
        };
        let (mut evaluator, program) =
            compile_with("x86_64-unknown-linux-gnu", &text, options, &mut loader);
        let program = program.map_err(|errors| {
            assert!(errors.iter().all(|error| error.span.is_some()), "{errors:?}");
            errors.into_iter().find(Diagnostic::is_error).unwrap().message
        })?;
        let value =
            program.constant("X").map(|it| evaluator.global(it.global).unwrap().to_string());
        Ok(value.unwrap_or_default())
    };
    std::thread::Builder::new().stack_size(STACK).spawn(work).unwrap().join().unwrap()
}

fn outcome(text: String) -> Result<String, String> {
    outcome_with(text, None, NoFiles)
}

/// Checks that a program of size `most` is accepted, and that the next size is refused.
#[track_caller]
fn limit(most: usize, message: &str, outcome: impl Fn(usize) -> Result<String, String>) {
    assert_eq!(outcome(most).err(), None);
    let error = outcome(most + 1).unwrap_err();
    assert!(error.contains(message), "{error}");
}

fn each(count: usize, part: impl Fn(usize) -> String) -> String {
    (0..count).fold(String::new(), |mut all, index| {
        write!(all, "{}", part(index)).unwrap();
        all
    })
}

/// Makes up each file from its path.
struct Generated<F>(F);

impl<F: FnMut(&str) -> Vec<u8>> Loader for Generated<F> {
    fn load(&mut self, _: &str, path: &str) -> io::Result<Vec<u8>> {
        Ok(self.0(path))
    }
}

#[test]
fn long_chains_compile() {
    const N: usize = 5000;
    let branches = each(N, |i| format!("if n == {i} {{ {i} }} else "));
    let constants = each(N, |i| format!("const C{i}: usize = C{} + 1;", i + 1));
    let lengths = each(500, |i| format!("const C{i}: usize = [0u8; C{}].len() + 1;", i + 1));
    let calls = each(N, |i| format!("fn f{i}() -> usize {{ f{}() + 1 }}", i + 1));
    let types = each(N, |i| format!("struct S{i}(Option<Box<S{}>>);", i + 1));
    let imports = each(N, |i| format!("use I{} as I{i};", i + 1));
    let programs = [
        format!("const X: usize = I0; {imports} const I{N}: usize = {N};"),
        format!("const X: usize = 0{};", " + 1".repeat(N)),
        format!("const X: usize = 0usize{};", ".wrapping_add(1)".repeat(N)),
        format!("const X: usize = if true{} {{ {N} }} else {{ 0 }};", " && true".repeat(N)),
        format!("const X: usize = {{ let n = {N}; {branches} {{ n }} }};"),
        format!("const X: usize = C0; {constants} const C{N}: usize = 0;"),
        format!("const X: usize = C0; {lengths} const C500: usize = {N} - 500;"),
        format!("const X: usize = f0(); {calls} fn f{N}() -> usize {{ 0 }}"),
        format!("const X: usize = size_of::<S0>() * {N} / 8; {types} struct S{N};"),
        format!("const X: usize = [{}].iter().sum();", "1, ".repeat(N)),
    ];
    for program in programs {
        assert_eq!(outcome(program.clone()), Ok(N.to_string()), "{}", &program[..60]);
    }
}

#[test]
fn types_and_instances_that_grow_without_end_are_refused() {
    let wrapped = each(3000, |i| format!("let v{} = (v{i},);", i + 1));
    let doubled = each(200, |i| format!("let v{} = (v{i}, v{i});", i + 1));
    let cases = [
        (format!("fn f() {{ let v0 = 0; {wrapped} }}"), "levels deep"),
        (format!("fn f() {{ let v0 = 0; {doubled} }}"), "instantiating"),
        ("fn f<T>(x: T) { f((x,)); f([x]); } fn main() { f(0) }".into(), "instantiating"),
        ("fn f<F: Fn()>(g: F) { f(|| g()) } fn main() { f(|| ()) }".into(), "instantiating"),
        ("struct S<T>(Box<S<(T,)>>, Box<S<[T; 1]>>); fn f(_: S<u8>) {}".into(), "instantiating"),
        ("struct S<T = S>(T); fn f(_: S) {}".into(), "cycle"),
        ("struct S<const N: S<1>>; fn f(_: S<1>) {}".into(), "cycle"),
        ("type A = Vec<B>; type B = (A,);".into(), "cycle"),
        ("struct S([u8; size_of::<S>()]);".into(), "cycle"),
        ("enum E { A = E::B as isize, B }".into(), "cycle"),
        ("fn f(n: u8 = f()) -> u8 { n }".into(), "cycle"),
        ("fn f() -> impl Fn() { let g = f(); move || g() }".into(), "recursive"),
    ];
    for (program, message) in cases {
        let error = outcome(program.clone()).unwrap_err();
        assert!(error.contains(message), "{error}: {:.60}", program);
    }
}

#[test]
fn all_syntax_nests_a_thousand_levels() {
    // What comes before, what opens a level, the core, what closes a level, and what comes after.
    let forms = [
        ["const X: i32 = ", "(", "7", ")", ";"],
        ["const X: i32 = ", "{", "7", "}", ";"],
        ["const X: i32 = ", "!", "7", "", ";"],
        ["const X: i32 = ", "if true {", "7", "} else { 0 }", ";"],
        ["const X: i32 = ", "match 1 { _ => ", "7", "}", ";"],
        ["const X: &str = ", "concat!(", "7", ")", ";"],
        ["fn f() {", "let 1 = 1 else {", "", "return };", "}"],
        ["fn f() { let ", "(", "_", ")", " = 1; }"],
        ["fn f<T>() { let _ = ", "for _ in 0..1 ", "yield 1", "", "; }"],
        ["fn f(_: ", "&", "u8", "", ") {}"],
        ["fn f<T: ", "for<A: ", "Copy", "> Copy", ">() {}"],
        ["fn f<T: ", "use<A: ", "Copy", ">", ">() {}"],
        ["", "mod m {", "", "}", ""],
        ["", "fn f() {", "", "}", ""],
        ["use ", "{", "std::mem", "}", ";"],
    ];
    for [before, open, core, close, after] in forms {
        let nested =
            |depth| [before, &open.repeat(depth), core, &close.repeat(depth), after].concat();
        assert_eq!(outcome(nested(1020)).err(), None, "{open}");
        assert!(outcome(nested(1030)).unwrap_err().contains("nested too deeply"), "{open}");
    }
    let declarations = "extern \"host\" { fn f() {".repeat(2000) + &"}}".repeat(2000);
    assert!(outcome(declarations).unwrap_err().contains("nested too deeply"));
    limit(1023, "nested too deeply", |n| {
        outcome(format!("const X: i32 = {}7{};", "(".repeat(n - 1), ")".repeat(n - 1)))
    });
}

#[test]
fn comments_take_no_stack() {
    let comments = "// é\n/**/".repeat(20_000) + "//" + &"é".repeat(100_000);
    assert_eq!(outcome(format!("{comments}\nconst X: u8 = 1;")), Ok("1".to_owned()));
}

#[test]
fn a_chain_has_a_limit() {
    // The operands of `true && true && ..` need no inference, so this is the quickest chain.
    let chain =
        |links: usize| format!("fn f() {{ let _: u8 = true{}; }}", " && true".repeat(links - 2));
    assert!(outcome(chain(1 << 17)).unwrap_err().contains("mismatched types"));
    assert!(outcome(chain((1 << 17) + 1)).unwrap_err().contains("chain is too long"));
}

#[test]
fn patterns_and_types_have_limits() {
    let depth = Pattern::MAX_DEPTH as usize;
    let references = |n| each(n, |i| format!("let v{} = &v{i};", i + 1));
    let matched = |n| outcome(format!("fn f(v0: u8) {{ {} if let 1 = v{n} {{}} }}", references(n)));
    assert_eq!(matched(depth - 1).err(), None);
    for n in [depth + 1, 5000] {
        assert!(matched(n).unwrap_err().contains("levels deep"));
    }
    limit(65_535, "limit while instantiating", |n| {
        outcome(format!("fn f(_: &({})) {{}}", "u8,".repeat(n - 1)))
    });
    let computed =
        |n| format!("type T = const {{ (0..{n}).fold(type_of::<u8>(), |ty, _| ty.reference()) }};");
    limit(255, "nested too deeply", |n| outcome(computed(n)));
}

#[test]
fn declarations_have_limits() {
    limit(256, "too many generic", |n| {
        outcome(format!("fn f<{}>() {{}}", each(n, |i| format!("T{i},"))))
    });
    limit(64, "path is too long", |n| {
        outcome(format!("mod m {{ pub use super::m; }} use m{} as n;", "::m".repeat(n - 1)))
    });
    limit(1024, "too many `defer`s", |n| {
        outcome(format!("fn f() {{ {} }}", "defer {};".repeat(n)))
    });
}

#[test]
fn a_generic_function_may_lead_to_itself_a_hundred_times() {
    limit(100, "limit while instantiating `f<", |n| {
        let step = "fn f<const N: usize>() { if const { N > 1 } { f::<{ if N > 1 { N - 1 } else { 1 } }>() } }";
        outcome(format!("{step} fn main() {{ f::<{n}>() }}"))
    });
}

#[test]
fn files_have_limits() {
    let with_files =
        |text: String, make: fn(&str) -> Vec<u8>| outcome_with(text, None, Generated(make));
    limit(10_000, "too many files", |n| {
        with_files(each(n - 1, |i| format!("mod m{i};")), |_| Vec::new())
    });
    // The file `7` declares the file `6`.
    let count_down = |path: &str| match path.parse::<u32>().unwrap() {
        1 => Vec::new(),
        n => format!("#[path = \"{}\"] mod m;", n - 1).into(),
    };
    limit(256, "nested too deeply", |n| {
        with_files(format!("#[path = \"{n}\"] mod m;"), count_down)
    });

    // Each file is as long as its name says.
    let comment =
        |path: &str| [&b"//"[..], &vec![b'x'; path.parse::<usize>().unwrap() - 2]].concat();
    let root = |size: usize| format!("#[path = \"{size:09}\"] mod m;");
    limit(64 << 20, "too large", |n| with_files(root(n - root(0).len()), comment));

    let zeros = |path: &str| vec![0; path.parse().unwrap()];
    let included = |n: usize| {
        let text =
            format!("fn f() -> u8 {{ include_bytes!(\"1\"); include_bytes!(\"{}\") }}", n - 1);
        with_files(text, zeros).unwrap_err()
    };
    assert!(included(256 << 20).contains("mismatched types"));
    assert!(included((256 << 20) + 1).contains("256 MiB together"));
}

#[test]
fn a_hundred_errors_are_shown() {
    let faults = [
        ("a character", "fn f{}() { \\ }"),
        ("syntax", "fn f{}() { 1 + }"),
        ("an import", "use absent{};"),
        ("a type", "fn f{}() -> u8 { true }"),
        ("a warning", "fn f{}() { match 1 { _ => {} 1 => {} } }"),
    ];
    for (kind, fault) in faults {
        for count in [100, 101, 300] {
            let text = each(count, |i| fault.replacen("{}", &i.to_string(), 1));
            let all = compile(&text).1.map_or_else(|errors| errors, |it| it.warnings().to_vec());
            assert_eq!(all.len(), count.min(101), "{kind}");
            assert_eq!(all.last().unwrap().message.starts_with("too many"), count > 100, "{kind}");
        }
    }
}

#[test]
fn short_texts_that_multiply_run_out_of_nodes() {
    let doubled = |name| move |i| format!("let {name}{} = ({name}{i}, {name}{i});", i + 1);
    let programs: [&dyn Fn(usize) -> String; 7] = [
        &|n| {
            each(n, |i| format!("fn f{i}<T>() {{ f{0}::<(T,)>(); f{0}::<[T; 1]>() }}", i + 1))
                + &format!("fn f{n}<T>() {{}} fn main() {{ f0::<u8>() }}")
        },
        &|n| {
            each(n, |i| format!("type A{i}<T> = (A{0}<T>, A{0}<T>);", i + 1))
                + &format!("type A{n}<T> = T; type B = A0<u8>;")
        },
        &|n| {
            each(n, |i| format!("fn f{i}(a: u8 = f{0}() + f{0}()) -> u8 {{ a }}", i + 1))
                + &format!("fn f{n}() -> u8 {{ 1 }}")
        },
        &|n| {
            format!(
                "fn f() {{ let (a0, b0) = (0, 0); {} {} [a{n}, b{n}]; }}",
                each(n, doubled('a')),
                each(n, doubled('b'))
            )
        },
        &|n| {
            each(n, |i| format!("struct S{i}<T>(Box<S{0}<(T,)>>, Box<S{0}<[T; 1]>>);", i + 1))
                + &format!("struct S{n}<T>(T); struct B(S0<u8>);")
        },
        &|n| {
            format!(
                "type A = [(); 1 << {n}]; const A: A = [(); 1 << {n}]; fn f(a: A) {{ let A = a; }}"
            )
        },
        &|n| {
            each(n * 5, |i| {
                format!("mod m{i} {{ pub use super::m{}::*; pub fn f{i}() {{}} }}", i + 1)
            }) + &format!("mod m{} {{}}", n * 5)
        },
    ];
    for program in programs {
        assert_eq!(outcome_with(program(4), Some(20_000), NoFiles).err(), None, "{}", program(4));
        let error = outcome_with(program(40), Some(20_000), NoFiles).unwrap_err();
        assert!(error.contains("the limit is 20000 nodes"), "{error}: {}", program(4));
    }
    assert_eq!(lev::Options::default().max_nodes, 8_000_000);
}

/// The work may end at any point of the program or of the prelude.
#[test]
fn a_program_is_compiled_whole_or_refused_whatever_its_budget() {
    let text = "const X: String = {
        let mut map = HashMap::new();
        let squares = for i in 0..4 if i > 1 yield i * i;
        for (key, value) in squares.iter().enumerate() { map.insert(key, value); }
        let total: any = try { throw map[&1] + 1 } catch e { e };
        format!(\"{:?} {:>3}\", map, total as i64)
    };";
    let mut budgets = std::iter::successors(Some(0), |nodes| Some(nodes + 1 + nodes / 3));
    let whole = budgets.find_map(|nodes| match outcome_with(text.into(), Some(nodes), NoFiles) {
        Ok(value) => Some(value),
        Err(error) if error.contains("too large to check") => None,
        Err(error) => panic!("with {nodes} nodes: {error}"),
    });
    assert_eq!(whole.unwrap(), r#""{0: 4, 1: 9}  10""#);
}

#[test]
fn padding_is_not_allocated_by_the_compiler() {
    let text = format!(
        "#[repr(align(536870912))] struct S(u8); const X: [S; 2000] = [{}];",
        "S { 0: 1 },".repeat(2000)
    );
    assert!(outcome(text).is_err());
}

#[test]
fn macro_calls_nest_to_a_limit() {
    limit(1023, "macro calls may nest 1024 deep", |depth| {
        let rules = "macro_rules! m { () => { 7 }; (x $($rest:tt)*) => { m!($($rest)*) } }";
        outcome(format!("{rules} const X: u8 = m!({});", "x ".repeat(depth)))
    });
    limit(64, "repetitions are nested too deeply", |depth| {
        outcome(format!(
            "macro_rules! m {{ ({}{}) => {{}} }}",
            "$(x ".repeat(depth),
            ")*".repeat(depth)
        ))
    });
}

#[test]
fn runaway_expansion_meets_a_limit() {
    let refusal = |text: &str| outcome(text.to_owned()).unwrap_err();
    assert!(refusal("macro_rules! m { () => { m!(); m!(); } } m!();").contains("1024 deep"));
    assert!(
        refusal("macro_rules! m { () => { m!(); m!(); } } fn f() { m!(); }").contains("1024 deep")
    );
    assert!(
        refusal("macro_rules! m { () => { [m!()] } } type T = m!();").contains("the limit is 1024")
    );
    let eightfold = "macro_rules! m { ($t:tt) => { m!([$t $t $t $t $t $t $t $t]); } } m!(x);";
    assert!(refusal(eightfold).contains("macro expansion is too large"));
}

#[test]
fn a_proof_that_never_ends_meets_its_limit() {
    let endless = [
        "trait A { fn f() {} } impl<T> A for T where (T,): A {} fn f() { <u8 as A>::f() }",
        "trait A { type B; } impl<T> A for T { type B = <(T,) as A>::B; } fn f(_: <u8 as A>::B) {}",
        "struct S; impl Deref for S { type Target = S; fn deref(&self) -> &S { self } } fn f() { S.g() }",
    ];
    for program in endless {
        let error = outcome_with(program.into(), None, NoFiles).unwrap_err();
        assert!(error.contains("reached the limit while"), "{error}");
    }
}
