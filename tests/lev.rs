//! The Lev front end through its public interface: what a program exports, what it allocates, and
//! inputs too deep or too large to keep in the corpus.

use std::fmt::Write;
use std::io;

use levare::ir::{Module, Op, Target};
use levare::lev::{self, Loader, NoFiles, Program};
use levare::{Diagnostic, Engine, Evaluator, Sources};

/// Small enough that any recursion in proportion to the input overflows it.
const STACK: usize = 256 << 10;

fn compile_with(
    triple: &str,
    text: &str,
    options: impl FnOnce(&mut Sources, &mut lev::Options),
    loader: &mut dyn Loader,
) -> (Evaluator, Result<Program, Vec<Diagnostic>>) {
    let mut evaluator = Evaluator::new(Module::new(Target::from_triple(triple).unwrap()));
    evaluator.options_mut().engine = Engine::Walker;
    let (mut sources, mut chosen) = (Sources::new(), lev::Options::default());
    let root = sources.add("test.lev", text);
    options(&mut sources, &mut chosen);
    let program = lev::compile(&mut evaluator, &mut sources, root, &chosen, loader);
    (evaluator, program)
}

fn compile(text: &str) -> (Evaluator, Result<Program, Vec<Diagnostic>>) {
    compile_with("x86_64-unknown-linux-gnu", text, |_, _| {}, &mut NoFiles)
}

/// The constant `X` of a program, or its first error, found on a small stack.
fn outcome(text: String) -> Result<String, String> {
    let work = move || {
        let (mut evaluator, program) = compile(&text);
        let program = program.map_err(|errors| errors[0].message.clone())?;
        Ok(evaluator.global(program.constant("X").unwrap().global).unwrap().to_string())
    };
    std::thread::Builder::new().stack_size(STACK).spawn(work).unwrap().join().unwrap()
}

fn each(count: usize, part: impl Fn(usize) -> String) -> String {
    (0..count).fold(String::new(), |mut all, index| {
        write!(all, "{}", part(index)).unwrap();
        all
    })
}

#[test]
fn a_program_lists_its_constants_and_functions() {
    let text = "pub const B: u8 = A + 1; static A: u8 = 1; const _: () = ();
        struct S; impl S { pub const C: u8 = 3; fn get() -> u8 { const INNER: u8 = 4; INNER } }
        fn generic<T>() {}";
    let (mut evaluator, program) = compile(text);
    let program = program.unwrap();
    let listed: Vec<_> = program.constants().iter().map(|c| (&*c.name, c.is_public)).collect();
    assert_eq!(listed, [("B", true), ("A", false), ("S::C", false)]);
    assert_eq!(evaluator.call(program.function("S::get").unwrap(), &[]).unwrap().to_string(), "4");
    assert_eq!(program.function("generic"), None);
}

#[test]
fn an_expression_sees_the_file_and_its_includes() {
    struct Echo;
    impl Loader for Echo {
        fn load(&mut self, from: &str, path: &str) -> io::Result<Vec<u8>> {
            Ok(format!("{from}/{path}").into())
        }
    }
    let text = r#"const NAME: &str = include_str!("a.txt");"#;
    let expression = "HashMap::from([(NAME.to_owned(), vec![size_of::<usize>()])])";
    let options = |sources: &mut Sources, options: &mut lev::Options| {
        options.expression = Some(sources.add("-e", expression));
    };
    let (mut evaluator, program) = compile_with("avr-none", text, options, &mut Echo);
    let value = evaluator.global(program.unwrap().expression().unwrap()).unwrap();
    assert_eq!(value.to_string(), r#"{"test.lev/a.txt": [2]}"#);
}

#[test]
fn a_missing_or_generic_entry_is_an_error() {
    for (name, message) in [("absent", "no function `absent`"), ("f", "it is generic")] {
        let entry = |_: &mut Sources, options: &mut lev::Options| options.entry = Some(name.into());
        let errors = compile_with("avr-none", "fn f<T>() {}", entry, &mut NoFiles).1.unwrap_err();
        assert!(errors[0].message.contains(message), "{errors:?}");
    }
}

#[test]
fn only_a_borrow_that_outlives_its_variable_allocates() {
    let helpers = "fn bump(n: &mut i32) { *n += 1; }
        fn first(items: &[i32]) -> &i32 { &items[0] }
        fn apply(f: &dyn Fn(i32) -> i32) -> i32 { f(1) + 1 }
        fn each(mut f: impl FnMut(i32)) { f(1); f(2); }";
    let cases = [
        ("bump(&mut n); n", false),
        ("*first(&a)", false),
        ("a.iter().zip(&a).map(|(x, y)| x * y + n).filter(|&x| x > a[0]).sum()", false),
        ("apply(&|x| x + a[1])", false),
        ("each(|x| n += x); n", false),
        ("let mut best = &a[0]; for x in &a { if x > best { best = x; } } *best", false),
        ("a.sort(); println!(\"{a:?} {n:5}\"); n", false),
        ("let mut v = Vec::new(); v.push(n); v[0]", false),
        ("let mut v = Vec::new(); v.push(&n); *v[0]", true),
        ("let mut r = &n; for i in 0..2 { let x = i; r = &x; } *r", true),
        ("let f: Box<dyn FnMut()> = Box::new(|| n += 1); 0", true),
    ];
    for (body, allocates) in cases {
        let (evaluator, program) =
            compile(&format!("{helpers} fn f(mut n: i32) -> i32 {{ let mut a = [n; 4]; {body} }}"));
        let function = &evaluator.module().functions()[program.unwrap().function("f").unwrap()];
        let blocks = function.body.as_ref().unwrap().blocks.values();
        let found = blocks.flat_map(|block| &block.insts).any(|it| matches!(it.op, Op::Alloc(_)));
        assert_eq!(found, allocates, "{body}");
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
    let programs = [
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
fn nesting_has_a_limit_of_about_a_thousand() {
    for (open, close) in [("(", ")"), ("{", "}"), ("!!", ""), ("if true {", "} else { 0 }")] {
        let nested =
            |depth| format!("const X: i32 = {}7{};", open.repeat(depth), close.repeat(depth));
        assert_eq!(outcome(nested(500)), Ok("7".to_owned()), "{open}");
        assert!(outcome(nested(50_000)).unwrap_err().contains("nested too deeply"), "{open}");
    }
}

#[test]
fn types_and_instances_that_grow_without_end_are_refused() {
    let wrapped = each(3000, |i| format!("let v{} = (v{i},);", i + 1));
    let doubled = each(200, |i| format!("let v{} = (v{i}, v{i});", i + 1));
    let cases = [
        (format!("fn f() {{ let v0 = 0; {wrapped} }}"), "levels deep"),
        (format!("fn f() {{ let v0 = 0; {doubled} }}"), "too large"),
        ("fn f<T>(x: T) { f((x,)); f([x]); } fn main() { f(0) }".into(), "instantiating"),
        ("fn f<F: Fn()>(g: F) { f(|| g()) } fn main() { f(|| ()) }".into(), "instantiating"),
        ("struct S<T>(Box<S<(T,)>>, Box<S<[T; 1]>>); fn f(_: S<u8>) {}".into(), "instantiating"),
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

/// Whatever is cut out of a real program, the compiler answers with a program or located errors.
#[test]
fn damaged_programs_get_located_errors() {
    let programs = [
        include_str!("../benches/workloads/matching.lev"),
        include_str!("../benches/workloads/closures.lev"),
        include_str!("corpus/data/programs/calculator.lev"),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..300 {
        let mut words: Vec<_> = programs[round % programs.len()].split_inclusive(' ').collect();
        let (at, other) = (random.usize(..words.len()), random.usize(..words.len()));
        words[at] = if random.bool() { "" } else { words[other] };
        let text = words.concat();
        for error in compile(&text).1.err().unwrap_or_default() {
            assert!(
                error.span.is_some() && !error.message.contains("cannot build"),
                "{error:?}\n{text}"
            );
        }
    }
}

#[test]
fn the_manual_shows_what_its_examples_print() {
    let examples: Vec<_> = include_str!("../docs/lev.md").split("```lev\n").skip(1).collect();
    assert!(!examples.is_empty());
    for text in examples.iter().map(|rest| rest.split_once("```").unwrap().0) {
        let (mut evaluator, program) = compile(text);
        evaluator.set_host(Vec::<u8>::new());
        evaluator.call(program.unwrap().function("main").unwrap(), &[]).unwrap();
        let shown = text.lines().filter_map(|line| line.split_once("//> "));
        let shown: String = shown.map(|(_, output)| format!("{output}\n")).collect();
        assert_eq!(String::from_utf8_lossy(evaluator.host_mut::<Vec<u8>>().unwrap()), shown);
    }
}
