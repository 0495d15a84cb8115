//! The Lev front end through its public interface: what a program exports and what it allocates.

mod crates;
mod limits;

use std::io;

use levare::ir::{Module, Op, Target};
use levare::lev::{self, Loader, NoFiles, Program};
use levare::{Diagnostic, Engine, Evaluator, Sources};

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
fn an_expression_cannot_load_a_module() {
    let options = |sources: &mut Sources, options: &mut lev::Options| {
        options.expression = Some(sources.add("-e", "{ mod a; 1 }"));
    };
    let errors = compile_with("avr-none", "", options, &mut NoFiles).1.unwrap_err();
    assert_eq!(errors[0].message, "an expression cannot load a module from a file");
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
