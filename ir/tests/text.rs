//! IR text: what it accepts, what it refuses, and that printing loses nothing.

use levare_ir::runtime::Status;
use levare_ir::{
    Block, Exit, FileId, FunctionBuilder, GlobalDef, Init, Module, Op, ParseError, Signature, Span,
    Target, Type, Walker,
};
use pretty_assertions::assert_eq;

/// Version 1 as the printer writes it. Each release must read this file.
const VERSION_1: &str = include_str!("fixtures/version1.lir");

/// The rest of version 1: what people write and the printer does not.
const VERSION_1_FREE: &str = include_str!("fixtures/version1_free.lir");

/// 128-bit integers, unions, bit-fields and linkage, as the printer writes them.
const VERSION_1_RECORDS: &str = include_str!("fixtures/version1_records.lir");

/// The signal that sets a metre.
const VERSION_1_METER: &str = include_str!("fixtures/version1_meter.lir");

fn avr() -> Target {
    Target::from_triple("avr-none").unwrap()
}

fn parse(text: &str) -> Result<Module, ParseError> {
    Module::parse(text, FileId::default(), None)
}

fn quote(text: &str, span: Span) -> &str {
    &text[span.start as usize..span.end as usize]
}

fn round_trip(module: &Module) -> Module {
    let text = module.to_string();
    let parsed = parse(&text).unwrap_or_else(|error| panic!("{error} in\n{text}"));
    assert_eq!(parsed.to_string(), text);
    parsed
}

#[test]
fn the_first_version_prints_as_it_is_written() {
    for text in [VERSION_1, VERSION_1_RECORDS] {
        assert_eq!(parse(text).unwrap().to_string(), text);
        assert_eq!(parse(text).unwrap().verify(), Ok(()));
    }
}

#[test]
fn the_first_version_keeps_its_meaning() {
    let written = parse(VERSION_1_FREE).unwrap();
    for module in [round_trip(&written), written] {
        assert_eq!(module.verify(), Ok(()));
        let (main, mut walker) = (module.find_function("main").unwrap(), Walker::new(&module));
        module
            .globals()
            .keys()
            .for_each(|global| _ = walker.place_global(&module, global).unwrap());
        let result = walker.reserve(&module, module.functions()[main].signature.result).unwrap();
        walker.start(main, &[], result, 0);
        assert_eq!(walker.run(&module, &mut Vec::new(), 1000), Ok(Status::Finished));
        let escapes = "\n\r\t\0\\\"\'\x7f\u{e9}♯".len() as u32;
        let words = [0xff00 + 0b101, 0x0102_0304, escapes, '♯'.into(), 5 << 24 | 750];
        assert_eq!(walker.read(result, 20).unwrap(), words.map(u32::to_be_bytes).concat());
    }
}

/// A new name needs a new fixture beside these, which do not change.
#[test]
fn the_fixtures_have_every_name() {
    use levare_ir::{
        BinaryOp, CheckedOp, Collection, CompareOp, FloatStyle, FloatType, IntType, Intrinsic,
        Signal, Stream, UnaryOp,
    };
    let [free, meter] = [VERSION_1_FREE, VERSION_1_METER].map(|it| parse(it).unwrap().to_string());
    let printed = [VERSION_1, VERSION_1_RECORDS, &free, &meter].concat();
    macro_rules! check {
        ($($names:ident $form:literal,)*) => {$(
            for name in $names::ALL.iter().map(|it| format!($form, it.name())) {
                assert!(printed.contains(&name), "no fixture has {name:?}");
            }
        )*};
    }
    check! {
        UnaryOp "= {} v", BinaryOp "= {} v", CompareOp "= {} v", Intrinsic " {}",
        CheckedOp "checked {} ", CheckedOp "overflows {} ", Signal "signal {} ", Stream "print {} ",
        FloatStyle "format_float {} ", FloatType "parse_float {} ", IntType ": {}",
        Collection "collection({})",
    }
}

#[test]
fn the_size_of_the_text_is_limited() {
    let mut text = "\0".repeat(Module::MAX_TEXT_SIZE);
    assert_eq!(parse(&text).unwrap_err().message, r"unexpected character '\0'");
    text.push('\0');
    assert_eq!(parse(&text).unwrap_err().message, "IR text may be at most 64 MiB long");
}

#[test]
fn types_nest_to_their_limit_on_a_small_stack() {
    let check = || {
        for (open, close) in [("*", ""), ("?", ""), ("(", ",)"), ("[", "; 1]"), ("fn(", ") -> u8")]
        {
            let nested = |depth: usize| {
                let ty = format!("{}u8{}", open.repeat(depth - 1), close.repeat(depth - 1));
                parse(&format!("lir 1\nfn @f() {{\nx = undef {ty}\nreturn x\n}}"))
            };
            let errors = round_trip(&nested(64).unwrap()).verify().unwrap_err();
            assert!(errors[0].message.starts_with(&format!("expected `()`, found `{open}")));
            assert!(nested(65).unwrap_err().message.contains("nests more than 64"));
        }
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(check).unwrap().join().unwrap();
}

#[test]
fn line_endings_tabs_and_a_byte_order_mark_change_nothing() {
    for ending in ["\r\n", "\r", " // a comment\n"] {
        let text = format!("\u{feff}{}", VERSION_1.replace('\n', ending).replace("    ", "\t"));
        assert_eq!(parse(text.trim_end()).unwrap().to_string(), VERSION_1);
    }
}

#[test]
fn names_are_free_and_may_be_used_before_they_are_defined() {
    let text = r#"lir 1
        target "avr-none"
        fn @first(type: Pair) -> Byte {
            jump second
        last:
            slot = add low, 0x10u8
            return slot
        second:
            low = extract 0 type
            call @later('x', "hi", true,
                1.5e3f32)
            jump last
        }
        fn @later(a: char, b: str, c: bool, d: f32) { return }
        type Byte = u8
        struct Pair { Byte, Flag, }
        enum Flag: u8 { Off = 3, On }"#;
    let expected = r#"lir 1
target "avr-none"

struct Pair { u8, Flag }
enum Flag: u8 {
    Off = 3,
    On = 4,
}

fn @first(v0: Pair) -> u8 {
    jump block2
block1:
    v1 = const u8 16
    v2: u8 = add v3, v1
    return v2
block2:
    v3: u8 = extract 0 v0
    v4 = const char 'x'
    v5 = str "hi"
    v6 = const bool true
    v7 = const f32 1500.0
    call @later(v4, v5, v6, v7)
    jump block1
}

fn @later(v0: char, v1: str, v2: bool, v3: f32) {
    v4 = aggregate ()
    return v4
}
"#;
    assert_eq!(parse(text).unwrap().to_string(), expected);
}

#[test]
fn an_instruction_has_the_span_of_its_line() {
    let text = "lir 1\nfn @f(x: i8) -> i8 {\n  y = div x, x // why\n  switch y { -1 => a, _ => a }\na:\n  return y\n}";
    let module = parse(text).unwrap();
    let body = module.functions().values().next().unwrap().body.as_ref().unwrap();
    let entry = &body.blocks[Block::ENTRY];
    assert_eq!(quote(text, entry.insts[0].span), "y = div x, x");
    assert_eq!(quote(text, entry.exit_span), "switch y { -1 => a, _ => a }");
    assert!(matches!(&entry.exit, Exit::Switch { cases, .. } if cases == &[u64::MAX.into()]));
}

#[test]
fn the_named_target_must_be_the_requested_one() {
    let parse_for = |text, target| Module::parse(text, FileId::default(), Some(target));
    assert_eq!(parse_for("lir 1", avr()).unwrap().target(), &avr());
    assert_eq!(parse("lir 1").unwrap().target(), &Target::host().unwrap());
    let text = "lir 1\ntarget \"avr-none\"";
    assert!(parse_for(text, avr()).is_ok());
    let error = parse_for(text, Target::from_triple("msp430-none-elf").unwrap()).unwrap_err();
    assert_eq!(error.message, "this IR is for the target `avr-none`, not for `msp430-none-elf`");
}

#[test]
fn floats_keep_every_bit() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut module = Module::new(avr());
    let func = module.declare_function("floats", Signature::new(&[], Type::UNIT));
    let mut builder = FunctionBuilder::new(&mut module, func);
    for _ in 0..2000 {
        // An exponent of all ones gives the infinities and NaNs, and one of zeros the subnormals.
        let bits = random.u64(..) & [!0, !0, 1 << 63, !(0x7ff << 52)][random.usize(..4)];
        let bits = bits | [0, 0x7ff << 52][random.usize(..2)];
        builder.inst(Op::Const(Type::F64, bits), &[]);
        builder.inst(Op::Const(Type::F32, bits >> 32), &[]);
    }
    builder.unreachable();
    builder.finish().unwrap();
    let ops = |module: &Module| -> Vec<Op> {
        let body = module.functions()[func].body.as_ref().unwrap();
        body.blocks[Block::ENTRY].insts.iter().map(|inst| inst.op).collect()
    };
    assert_eq!(ops(&round_trip(&module)), ops(&module));
}

#[test]
fn any_name_survives() {
    let names =
        ["", "", "a", "a", "a#2", "fn", "u8", "T0", "1x", "a::b", "::", "\"\n\\", "é\u{202e}"];
    let mut module = Module::new(avr());
    for name in names {
        let opaque = module.types_mut().declare(name);
        let wide = module.types_mut().tuple(&[opaque; 40]);
        let ty = module.types_mut().pointer(wide);
        module.declare_function(name, Signature::new(&[ty], ty));
        module.add_global(GlobalDef::variable(name, ty, Init::Zero, Span::default()));
    }
    let parsed = round_trip(&module);
    let types = parsed.types();
    assert!(types.iter().filter_map(|ty| types.name(ty)).eq(names));
    assert!(parsed.functions().values().map(|function| &function.name).eq(names));
    assert!(parsed.globals().values().map(|global| &global.name).eq(names));
}

#[test]
fn deep_and_shared_types_print_in_linear_space() {
    let mut module = Module::new(avr());
    let types = module.types_mut();
    let doubled = (0..200).fold(Type::UNIT, |ty, _| types.tuple(&[ty, ty]));
    let deep = (0..100_000).fold(doubled, |ty, _| types.pointer(ty));
    module.declare_function("f", Signature::new(&[deep], doubled));
    assert!(module.to_string().len() < 3 * 100_000);
    assert_eq!(round_trip(&module).types().iter().count(), module.types().iter().count());
}

#[test]
fn a_long_literal_is_written_once() {
    let literal = "long ".repeat(100);
    let text = format!("lir 1\nfn @f() {{\nprint out \"{literal}\"\npanic \"{literal}\"\n}}");
    let module = round_trip(&parse(&text).unwrap());
    assert_eq!(module.to_string().matches(&literal).count(), 1);
}

#[test]
fn ill_typed_instructions_are_left_to_the_verifier() {
    let text = "lir 1\nfn @f(a: i8) {\nb = add a, true\nc: f32 = load a, a\nd = neg d\nreturn a\n}";
    assert!(round_trip(&parse(text).unwrap()).to_string().contains("v3: f32 = load v0, v0"));
}

#[test]
fn errors_point_at_their_cause() {
    let deep = format!("type T = {}u8", "*".repeat(100_000));
    let items = [
        ("target \"z80\"", "\"z80\"", "unknown target"),
        ("target x endian(big) pointer(24)", "24", "expected `16` or `32` or `64`"),
        ("bogus", "bogus", "expected `struct`"),
        ("opaque A opaque B", "opaque", "on a new line"),
        ("opaque A\nstruct A {}", "A", "the type `A` is defined twice"),
        ("struct u8 {}", "u8", "built in"),
        ("struct A { B }", "B", "there is no type `B`"),
        ("type A = *A", "A", "there is no type `A`"),
        ("struct A align(3) {}", "align(3) {}", "not a power of two"),
        ("enum E: u8 { A = 255, B }", ": u8 { A = 255, B }", "`B` does not fit"),
        ("type A = [u8; -1]", "-1", "out of range"),
        ("const @a: u8 = 1", "1", "expected `zero`"),
        ("const @a: u8 = @f()", "@f", "there is no function `@f`"),
        ("const @a: u8 = \"a\\q\"", "\\", "an escape is"),
        ("const @a: u8 = \"a\n\"", "\"", "not closed"),
        ("fn @f(i8) { return }", "i8", "needs a name"),
        ("fn @f() { return\n", "", "found the end of the text"),
        ("fn @f() § ", "§", "unexpected character"),
        ("opaque Größe", "ö", "needs quotes"),
        ("type A = [u8; 18446744073709551616]", "18446744073709551616", "out of range"),
        (&deep, "*", "nests more than 64"),
    ];
    let statements = [
        ("x = frob a", "frob", "there is no instruction"),
        ("x = neg y", "y", "there is no value `y`"),
        ("a = neg a", "a", "defined twice"),
        ("x = neg a a", "a", "expected a new line"),
        ("x = add a, 1", "1", "needs its type"),
        ("x = const u8 256", "256", "out of range"),
        ("x = const f32 1e39", "1e39", "out of range"),
        ("x = const f32 nan(1)", "1", "not the bits of a NaN"),
        ("x = const char 'ab'", "'ab'", "one character"),
        ("x = const str 0", "str", "a constant is"),
        ("x = slot_addr s", "s", "there is no slot"),
        ("x = jump b", "x", "has no result"),
        ("x = neg a\nb:", "b", "expected an exit"),
        ("jump c\nb:", "c", "there is no block `c`"),
        ("unreachable", "return", "the block has ended"),
        ("switch a { -1 => b, _ => b }\nb:", "-1", "out of range"),
        ("switch a { 1 => b }\nb:", "{ 1 => b }", "must be `_`"),
    ];
    let files = [("", "", "expected `lir 1`"), ("lir 2", "lir 2", "version 2")];
    let cases = (files.map(|(text, at, why)| (text.to_owned(), at, why)).into_iter())
        .chain(items.map(|(item, at, why)| (format!("lir 1\n{item}"), at, why)))
        .chain(statements.map(|(code, at, why)| {
            (format!("lir 1\nfn @f(a: u64) {{\n{code}\nreturn\n}}"), at, why)
        }));
    for (text, at, why) in cases {
        let error = parse(&text).unwrap_err();
        assert!(error.message.contains(why), "`{error}` lacks `{why}`");
        assert_eq!(quote(&text, error.span), at, "{error}");
    }
}

#[test]
fn damaged_text_is_refused_or_round_trips() {
    let pieces: Vec<&str> = VERSION_1.split_inclusive(|c: char| !c.is_alphanumeric()).collect();
    let mut accepted = 0;
    for seed in 0..1500 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut damaged = pieces.clone();
        let (here, there) = (random.usize(..pieces.len()), random.usize(..pieces.len()));
        match random.u8(..4) {
            0 => damaged.truncate(here),
            1 => damaged[here] = "",
            2 => damaged.insert(here, pieces[there]),
            _ => damaged[here] = pieces[there],
        }
        let text = damaged.concat();
        match parse(&text) {
            Ok(module) => accepted += round_trip(&module).functions().len().min(1),
            Err(error) => assert!(quote(&text, error.span).len() < 200, "{error}"),
        }
    }
    assert!(accepted > 100, "only {accepted} damaged texts were accepted");
}

#[test]
fn the_verifier_uses_the_names_of_the_text() {
    let text = "lir 1
        opaque Hidden
        fn @f(flag: bool) -> u8 {
            slot cell: u8
            place: *i8 = slot_addr cell
            store flag, -1i8
            branch flag, yes, join(flag)
        yes:
            one = add 1u8, 0u8
            jump join(one)
        join(sum: u8):
            return one
        }
        fn @g() {
            slot secret: Hidden
            return
        }";
    let errors = Module::parse(text, FileId::default(), None).unwrap().verify().unwrap_err();
    let starts = [
        "`f`, the entry block, at `place: *i8 = slot_addr cell`: result: ",
        "`f`, the entry block, at `store flag, -1i8`: ",
        "`f`, the entry block, at `branch flag, yes, join(flag)`: edge to join: ",
        "`f`, join, at `return one`: the definition of `one` in yes does not dominate this use",
        "`g`, the entry block: secret: ",
    ];
    assert_eq!(errors.len(), starts.len(), "{errors:#?}");
    for (error, start) in errors.iter().zip(starts) {
        assert!(error.to_string().starts_with(&format!("invalid IR in {start}")), "{error}");
    }
}
