//! When memory is checked, and the options that say so.

use super::verdict::LITTLE_ENDIAN;
use crate::support::engines;
use levare::ir::{FileId, Module, Target, TrapKind, ViolationKind};
use levare::{CheckMemory, Error, Evaluator, Options, Sources, lev};

/// `X` and `stray` both read the byte after a slot of one byte.
const STRAY: &str = "lir 1
    const @X: u8 = @stray()
    fn @stray() -> u8 MARK {
        slot s: u8
        p = slot_addr s
        q = offset p, 1usize
        v = load q
        return 0u8
    }";

fn evaluator(text: &str, options: Options) -> Evaluator {
    let target = Target::from_triple(LITTLE_ENDIAN).ok();
    Evaluator::with_options(Module::parse(text, FileId::default(), target).unwrap(), options)
}

fn constant(evaluator: &mut Evaluator) -> Result<String, Error> {
    let global = evaluator.module().find_global("X").unwrap();
    evaluator.global(global).map(|value| value.to_string())
}

fn call(evaluator: &mut Evaluator, name: &str) -> Result<String, Error> {
    let func = evaluator.module().find_function(name).unwrap();
    evaluator.call(func, &[]).map(|value| value.to_string())
}

fn violation(outcome: Result<String, Error>) -> Option<ViolationKind> {
    match outcome.as_ref().err()?.trap_kind() {
        Some(TrapKind::Violation(violation)) => Some(violation.kind),
        _ => panic!("{outcome:?}"),
    }
}

#[test]
fn each_setting_checks_what_the_manual_says() {
    use CheckMemory::*;
    // The setting, the function's mark, and whether a constant and a call are checked.
    let rows = [
        (Auto, "", true, false),
        (Auto, "trusted", false, false),
        (Always, "trusted", true, true),
        (Never, "", false, false),
    ];
    for (name, mut options) in engines::all() {
        for (when, mark, checks_constant, checks_call) in rows {
            options.check_memory = when;
            let mut evaluator = evaluator(&STRAY.replace("MARK", mark), options);
            let found = [constant(&mut evaluator), call(&mut evaluator, "stray")].map(violation);
            let expected =
                [checks_constant, checks_call].map(|it| it.then_some(ViolationKind::OutOfBounds));
            assert_eq!(found, expected, "{name}, {when:?}, {mark}");
        }
    }
}

#[test]
fn lev_trusts_safe_code_and_its_library() {
    let source = "
        pub fn safe(list: &Vec<u8>) -> String { format!(\"{:?}\", list.iter().max()) }
        pub fn raw(list: &Vec<u8>) -> bool { list.as_ptr().is_null() }
        pub fn forged() -> bool { std::mem::transmute(1u8) }
        pub fn zeroed() -> char { std::mem::zeroed() }
        pub fn shown(n: &u8) -> String { format!(\"{n:p}\") }
        pub fn code(f: fn()) -> usize { f as usize }";
    let (mut evaluator, mut sources) = (evaluator("lir 1", Options::default()), Sources::new());
    let root = sources.add("trust.lev", source);
    lev::compile(&mut evaluator, &mut sources, root, &lev::Options::default(), &mut lev::NoFiles)
        .unwrap();
    let untrusted = evaluator.module().functions().values().filter(|it| !it.is_trusted);
    let mut names = Vec::from_iter(untrusted.map(|function| function.name.as_str()));
    names.sort_unstable();
    assert_eq!(names, ["code", "forged", "raw", "shown", "zeroed"]);
}

#[test]
fn overflow_warns_in_a_constant_and_not_in_a_call() {
    let text = "lir 1
        const @X: u8 = @wrap()
        fn @wrap() -> u8 {
            v = warn add 200u8, 100u8
            return v
        }";
    for (name, options) in engines::all() {
        let mut evaluator = evaluator(text, options);
        assert_eq!(call(&mut evaluator, "wrap").unwrap(), "44", "{name}");
        assert_eq!(evaluator.take_warnings(), [], "{name}");
        assert_eq!(constant(&mut evaluator).unwrap(), "44", "{name}");
        let [warning] = &evaluator.take_warnings()[..] else { panic!("{name}") };
        assert_eq!(warning.details().stack[0].name, "wrap", "{name}");
        assert_eq!(evaluator.take_warnings(), [], "{name}");
    }
}

#[test]
fn an_undefined_function_can_be_an_error_only_when_it_is_called() {
    let text = "lir 1
        fn @runtime_only() -> u32
        const @X: u32 = @untaken()
        fn @f(c: bool) -> u32 {
            branch c, yes, no
        yes:
            return 1u32
        no:
            v = call @runtime_only()
            return v
        }
        fn @untaken() -> u32 { tail_call @f(true) }
        fn @taken() -> u32 { tail_call @f(false) }";
    for (name, mut options) in engines::all() {
        assert!(
            matches!(constant(&mut evaluator(text, options)), Err(Error::Invalid(_))),
            "{name}"
        );
        options.allow_undefined_functions = true;
        let mut evaluator = evaluator(text, options);
        assert_eq!(constant(&mut evaluator).unwrap(), "1", "{name}");
        let undefined = TrapKind::UndefinedFunction("runtime_only".into());
        assert_eq!(
            call(&mut evaluator, "taken").unwrap_err().trap_kind(),
            Some(&undefined),
            "{name}"
        );
    }
}

#[test]
fn reading_a_global_that_is_not_ready_is_a_cycle() {
    let text = "lir 1
        const @X: u32 = @init()
        fn @init() -> u32 {
            p = global_addr @X
            v = load p
            return v
        }";
    for (name, options) in engines::all() {
        assert!(matches!(constant(&mut evaluator(text, options)), Err(Error::Cycle(_))), "{name}");
    }
}
