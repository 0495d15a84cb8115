//! Calls into the system's C libraries, and into one that the test compiles.

use super::{Program, assert_says, programs, programs_for};
use levare::Argument::{Aggregate, Boxed, Variant};
use levare::ir::Target;
use std::process::Command;

fn allowed(items: &str) -> impl Iterator<Item = Program> + use<> {
    programs(items).map(|mut program| {
        // SAFETY: Each test declares its functions as C does, and calls them as C allows.
        unsafe { program.evaluator.allow_foreign_calls() };
        program.evaluator.options_mut().collect_always = true;
        program
    })
}

const SYSTEM: &str = r#"
struct Div { quot: i32, rem: i32 }
struct LongDiv { quot: isize, rem: isize }
fn @"levare.c:m:cos"(f64) -> f64 host
fn @"levare.c:m:fabsf"(f32) -> f32 host
fn @"levare.c::strlen"(str) -> usize host
fn @"levare.c:c:div"(i32, i32) -> Div host
fn @"levare.c::ldiv"(isize, isize) -> LongDiv host
fn @"levare.c::strstr"(str, str) -> ?str host
fn @"levare.c::strtol"(*u8, **u8, i32) -> isize host
fn @"levare.c::snprintf:3"([u8], usize, str, i8, f32, str) -> i32 host
fn @"levare.c::strdup"(str) -> *u8 host
fn @"levare.c::memcpy"(*u8, *u8, usize) -> *u8 host
fn @"levare.c::free"(*u8) host
fn @"levare.c::qsort"(*u8, usize, usize, fn() -> ()) host
const @digits: [u8; 6] = "123xy\0"

fn @parse() -> (isize, u8) {
    slot end: *u8
    text = global_addr @digits
    first = element_addr text, 0usize
    end = slot_addr end
    number = call @"levare.c::strtol"(first, end, 10i32)
    rest = load end
    next = load rest
    both = aggregate (isize, u8) number, next
    return both
}

fn @format() -> str {
    bytes = alloc u8 32usize
    buffer = aggregate [u8] bytes, 32usize
    len = call @"levare.c::snprintf:3"(buffer, 32usize, "%d %.2f %s", -5i8, 1.5f32, "end")
    size = convert usize len
    text = aggregate str bytes, size
    return text
}

fn @through_the_c_heap() -> str {
    theirs = call @"levare.c::strdup"("there")
    ours = alloc u8 5usize
    same = call @"levare.c::memcpy"(ours, theirs, 5usize)
    call @"levare.c::free"(theirs)
    text = aggregate str same, 5usize
    return text
}

fn @peek() -> u8 {
    theirs = call @"levare.c::strdup"("there")
    byte = load theirs
    return byte
}

fn @pass_function() {
    function = func_addr @pass_function
    bytes = alloc u8 1usize
    call @"levare.c::qsort"(bytes, 0usize, 1usize, function)
    return
}
"#;

#[test]
fn scalars_strings_and_structs_cross() {
    for mut program in allowed(SYSTEM) {
        assert_eq!(program.show("levare.c:m:cos", &[std::f64::consts::PI.into()]), "-1.0");
        assert_eq!(program.show("levare.c:m:fabsf", &[(-2.5f32).into()]), "2.5");
        assert_eq!(program.show("levare.c::strlen", &["héllo".into()]), "6");
        let args = [(-17).into(), 5.into()];
        assert_eq!(program.show("levare.c:c:div", &args), "Div { quot: -3, rem: -2 }");
        assert_eq!(program.show("levare.c::ldiv", &args), "LongDiv { quot: -3, rem: -2 }");
        let mut find = |part: &str| program.show("levare.c::strstr", &["hay".into(), part.into()]);
        assert_eq!((find("a"), find("z")), ("Some(\"ay\")".into(), "None".into()));
        assert_eq!(program.show("format", &[]), "\"-5 1.50 end\"");
    }
}

#[test]
fn pointers_come_back_as_the_guests_and_those_of_c_are_handles() {
    for mut program in allowed(SYSTEM) {
        assert_eq!(program.show("parse", &[]), format!("(123, {})", b'x'));
        assert_eq!(program.show("through_the_c_heap", &[]), "\"there\"");
        assert_says(&program.failure("peek", &[]), &["memory access out of range"]);
    }
}

#[test]
fn what_c_cannot_take_is_an_error() {
    for mut program in allowed(SYSTEM) {
        assert_says(&program.failure("levare.c::strlen", &["a\0b".into()]), &["holds a zero byte"]);
        assert_says(&program.failure("pass_function", &[]), &["a function cannot be passed to C"]);
    }
}

#[test]
fn linking_says_what_is_wrong_and_where() {
    let items = r#"fn @"levare.c:levare-has-none:f"() host
        fn @"levare.c::levare_has_none"() host
        fn @"levare.c::abs"(?i32) host
        fn @"levare.c::printf:2"(str) host"#;
    for mut program in allowed(items) {
        for (name, parts) in [
            ("levare.c:levare-has-none:f", ["`levare-has-none` cannot be loaded", "a.lir:2:"]),
            (
                "levare.c::levare_has_none",
                ["`levare_has_none`: the C library has no such", "a.lir:3:"],
            ),
            ("levare.c::abs", ["pass a pointer to it", "a.lir:4:"]),
            ("levare.c::printf:2", ["no C function has such a signature", "a.lir:5:"]),
        ] {
            assert_says(&program.failure(name, &[]), &parts);
        }
    }
}

#[test]
fn what_libffi_cannot_describe_is_not_passed_by_value() {
    for (ty, why) in
        [("u128", "too wide"), ("(u8, Word)", "holds a union"), ("Flags", "has bit-fields")]
    {
        let items = format!(
            r#"union Word {{ int: u32, float: f32 }}
            struct Flags {{ low: u8 bits(3) }}
            fn @"levare.c::abs"({ty}) host"#
        );
        let mut evaluator = allowed(&items).next().unwrap().evaluator;
        let linked = evaluator.prepare(evaluator.module().find_function("levare.c::abs").unwrap());
        assert_says(&linked.unwrap_err().to_string(), &[why]);
    }
}

#[test]
fn what_is_passed_by_value_is_limited_in_size() {
    for (len, fits) in [(65_536, true), (65_537, false)] {
        let items = format!(r#"fn @"levare.c::abs"([u8; {len}]) host"#);
        // It is linked, and never called.
        let mut evaluator = allowed(&items).next().unwrap().evaluator;
        let linked = evaluator.prepare(evaluator.module().find_function("levare.c::abs").unwrap());
        let is_too_large = |error: levare::Error| error.to_string().contains("too large to pass");
        assert_eq!(linked.map_err(is_too_large), if fits { Ok(()) } else { Err(true) });
    }
}

#[test]
fn calls_need_leave_and_the_host_as_the_target() {
    for mut program in programs(SYSTEM) {
        let failure = program.failure("levare.c:m:cos", &[0.0.into()]);
        assert_says(&failure, &["cannot link `cos`: foreign calls are not allowed"]);
    }
    for mut program in programs_for(Target::from_triple("avr-none").unwrap(), SYSTEM) {
        // SAFETY: `cos` is declared as C has it.
        unsafe { program.evaluator.allow_foreign_calls() };
        let failure = program.failure("levare.c:m:cos", &[0.0.into()]);
        assert_says(&failure, &["need the host as the target, and not `avr-none`"]);
    }
}

const C_SOURCE: &str = "
struct Node { int value; struct Node *next; };
struct Mixed { float scale; unsigned char bytes[3]; struct Node *node; double wide; };

struct Node *reverse(struct Node *node) {
    struct Node *done = 0;
    while (node) {
        struct Node *next = node->next;
        node->next = done, done = node, node = next;
    }
    return done;
}

struct Mixed advance(struct Mixed mixed, signed char by) {
    mixed.scale *= by, mixed.bytes[2] += by, mixed.wide += mixed.node->value;
    mixed.node = mixed.node->next;
    return mixed;
}

short negate(short n) { return -n; }
";

#[test]
fn pointers_inside_structs_are_translated_both_ways() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("own.c"), C_SOURCE).unwrap();
    let mut cc = Command::new(std::env::var_os("CC").unwrap_or("cc".into()));
    let built =
        cc.current_dir(&folder).args(["-shared", "-fPIC", "own.c", "-o", "own.so"]).status();
    assert!(built.unwrap().success());
    let name = |symbol| format!("levare.c:{}/own.so:{symbol}", folder.path().display());
    let [reverse, advance, negate] = ["reverse", "advance", "negate"].map(name);
    let items = format!(
        r#"struct Node {{ value: i32, next: ?*Node }}
        struct Mixed {{ scale: f32, bytes: [u8; 3], node: *Node, wide: f64 }}
        fn @"{reverse}"(*Node) -> ?*Node host
        fn @"{advance}"(Mixed, i8) -> Mixed host
        fn @"{negate}"(i16) -> i16 host"#
    );
    let second = Aggregate(&[2.into(), Variant("None", &[])]);
    let next = [Boxed(&second)];
    let first = Aggregate(&[1.into(), Variant("Some", &next)]);
    let bytes = [7.into(), 8.into(), 9.into()];
    let mixed = [1.5f32.into(), Aggregate(&bytes), Boxed(&first), 0.25.into()];
    for mut program in allowed(&items) {
        assert_eq!(
            program.show(&reverse, &[Boxed(&first)]),
            "Some(Node { value: 2, next: Some(Node { value: 1, next: None }) })"
        );
        assert_eq!(
            program.show(&advance, &[Aggregate(&mixed), (-2).into()]),
            "Mixed { scale: -3.0, bytes: [7, 8, 7], node: Node { value: 2, next: None }, wide: 1.25 }"
        );
        assert_eq!(program.show(&negate, &[300.into()]), "-300");
    }
}
