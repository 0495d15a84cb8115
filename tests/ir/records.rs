//! Unions, uninitialised values and bit-fields: how they are checked, shown, stored and set.

use crate::support::engines;
use levare::ir::decision::{Arm, Binder, Binding, Pattern, Scrutinee, Tree};
use levare::ir::{FileId, FunctionBuilder, Item, Module, Signature, Target, Type};
use levare::{Argument, Bytecode, CheckMemory, DebugData, Evaluator, NamedItem, Options, Problem};

const LITTLE: &str = "i686-unknown-linux-gnu";
const BIG: &str = "powerpc-unknown-linux-gnu";

const TYPES: &str = "
    union Word { i: u32, f: f32, b: u8, p: *u32 }
    union Nest { word: Word, pair: [Word; 2] }
    union Maybe { none: (), value: (u8, u32) }
    union MaybeBytes { none: (), value: [u8; 3] }
    enum Mode: u8 { Off, Slow, Fast }
    struct Flags { on: bool bits(1), mode: Mode bits(2), u8 bits(2), level: i16 bits(9), tail: u8 }
    union Register { flags: Flags, all: u32, low: u32 bits(4) }
    fn @poke(p: *f32) {
        store p, 2f32
        return
    }";

fn parse(triple: &str, items: &str) -> Module {
    let text = format!("lir 1\n{TYPES}\n{items}");
    let module = Module::parse(&text, FileId::default(), Target::from_triple(triple).ok())
        .unwrap_or_else(|error| panic!("{error}, at `{}`", &text[error.span.start as usize..]));
    let reparsed = Module::parse(&module.to_string(), FileId::default(), None).unwrap();
    assert_eq!(reparsed.to_string(), module.to_string());
    reparsed
}

/// A constant `C` of type `ty`, whose code, with statements parted by `;;`, computes `r`.
fn constant(triple: &str, ty: &str, code: &str) -> Module {
    let code = code.replace(";;", "\n");
    parse(triple, &format!("const @C: {ty} = @init()\nfn @init() -> {ty} {{\n{code}\nreturn r\n}}"))
}

/// Every engine must show that constant as `expected`, or fail with an error that contains it.
#[track_caller]
fn check(triple: &str, ty: &str, code: &str, expected: &str) {
    let module = constant(triple, ty, code);
    for (engine, mut options) in engines::all() {
        (options.optimize_eagerly, options.collect_always) = (true, true);
        match Evaluator::with_options(module.clone(), options)
            .global(module.find_global("C").unwrap())
        {
            Ok(value) => assert_eq!(value.to_string(), expected, "{engine}"),
            Err(error) => assert!(error.to_string().contains(expected), "{engine}: {error}"),
        }
    }
}

#[test]
fn a_union_shows_the_member_that_was_written_last() {
    let zeros = "u = uninit Word;; i = insert 0 u, 0u32;; f = insert 1 i, 0f32";
    check(
        BIG,
        "[Word; 2]",
        &format!("{zeros};; r = aggregate [Word; 2] i, f"),
        "[Word { i: 0 }, Word { f: 0.0 }]",
    );
    let nested = "n = uninit Nest;; a = aggregate [Word; 2] f, i;; m = insert 1 n, a;; r = variant ?Nest 1 m";
    check(
        BIG,
        "?Nest",
        &format!("{zeros};; {nested}"),
        "Some(Nest { pair: [Word { f: 0.0 }, Word { i: 0 }] })",
    );
    let filled = format!(
        "{zeros};; r0 = alloc Word 3usize;; fill r0, f, 3usize;; second = offset r0, 1usize
        byte = field_addr 2 second;; store byte, 7u8;; r1 = alloc Word 3usize;; copy r1, r0, 3usize
        r = aggregate [Word] r1, 3usize"
    );
    check(BIG, "[Word]", &filled, "[Word { f: 0.0 }, Word { b: 7 }, Word { f: 0.0 }]");
    let in_slot = "slot s: Nest;; p = slot_addr s;; w = field_addr 0 p;; f = field_addr 1 w;; store f, 1.5f32;; r = load p";
    check(LITTLE, "Nest", in_slot, "Nest { word: Word { f: 1.5 } }");
}

#[test]
fn it_shows_its_bytes_where_that_is_not_known() {
    check(BIG, "Word", "r = uninit Word", "Word [_, _, _, _]");
    check(BIG, "Word", "r = undef Word", "Word [0, 0, 0, 0]");
    let escaped = "slot s: Word;; p = slot_addr s;; i = field_addr 0 p;; store i, 1u32
        f = field_addr 1 p;; call @poke(f);; r = load p";
    check(BIG, "Word", escaped, &format!("Word {:?}", 2f32.to_be_bytes()));
    let partial = "slot s: MaybeBytes;; p = slot_addr s;; a = field_addr 1 p;; e = field_addr 1 a;; store e, 9u8;; r = load p";
    check(BIG, "MaybeBytes", partial, "MaybeBytes [_, 9, _]");
    let mut evaluator = Evaluator::new(constant(BIG, "MaybeBytes", partial));
    let value = evaluator.global(evaluator.module().find_global("C").unwrap()).unwrap();
    assert_eq!(value.json().unwrap().to_string(), "[null,9,null]");
    assert_eq!(value.bytes().unwrap(), [0, 9, 0]);
    check(BIG, "Maybe", "r = uninit Maybe", "Maybe { none: () }");
}

#[test]
fn a_member_keeps_the_other_bytes_and_reads_them_in_the_targets_order() {
    let code = "u = uninit Word;; i = insert 0 u, 0x11223344u32;; b = insert 2 i, 0xffu8;; r = extract 0 b";
    for (triple, expected) in [(LITTLE, 0x1122_33ff_u32), (BIG, 0xff22_3344)] {
        check(triple, "u32", code, &expected.to_string());
        for (_, options) in engines::all() {
            let module = constant(triple, "u32", code);
            let init = module.find_function("init").unwrap();
            assert_eq!(
                Evaluator::with_options(module, options).call(init, &[]).unwrap().to_string(),
                expected.to_string()
            );
        }
    }
}

#[test]
fn uninitialised_bytes_may_be_copied_but_not_used() {
    let small =
        "u = uninit Word;; b = insert 2 u, 1u8;; p = alloc Word 1usize;; store p, b;; c = load p";
    check(LITTLE, "u8", &format!("{small};; r = extract 2 c"), "1");
    check(LITTLE, "u32", &format!("{small};; i = extract 0 c;; r = add i, 1u32"), "uninitialised");
    check(LITTLE, "u32", "u = uninit Maybe;; v = extract 1 u;; r = extract 1 v", "uninitialised");
    check(LITTLE, "u128", "u = uninit u128;; r = not u", "uninitialised");
    check(LITTLE, "i128", "u = uninit u128;; r = convert i128 u", "uninitialised");
}

#[test]
fn a_pointer_in_a_union_keeps_its_object_and_its_provenance() {
    let code = "p = alloc u32 1usize;; store p, 77u32;; u = uninit Word;; w = insert 3 u, p
        h = alloc Word 1usize;; store h, w;; junk = alloc u32 1usize;; store junk, 1u32";
    check(BIG, "u32", &format!("{code};; c = load h;; q = extract 3 c;; r = load q"), "77");
    let code = &format!("{code};; r = load h");
    check(BIG, "Word", code, "Word { p: 77 }");
    let module = constant(BIG, "Word", code);
    let global = module.find_global("C").unwrap();
    let exports = [NamedItem::new("C", Item::Global(global))];
    let file = Bytecode::compile(&mut Evaluator::new(module.clone()), &exports)
        .unwrap()
        .to_bytes(DebugData::Spans);
    let mut loaded =
        Evaluator::load(&Bytecode::from_bytes(&file, None).unwrap(), Options::default());
    assert_eq!(loaded.global(global).unwrap().to_string(), "Word { p: 77 }");
    assert_eq!(
        loaded.export(&[("C", global)]).unwrap().objects().last().unwrap().1.bytes,
        [0, 0, 0, 77]
    );

    let mut options = Options::default();
    options.check_memory = CheckMemory::Never;
    let mut unchecked = Evaluator::with_options(module, options);
    assert_eq!(
        unchecked.global(global).unwrap().export("C").unwrap_err().problem,
        Problem::UnknownMember
    );
}

#[test]
fn bit_fields_wrap_extend_their_signs_and_leave_their_neighbours() {
    let flags = "m = variant Mode 2;; f = aggregate Flags true, m, 300i16, 5u8";
    for triple in [LITTLE, BIG, "x86_64-pc-windows-msvc"] {
        check(
            triple,
            "Flags",
            &format!("{flags};; r = insert 0 f, false"),
            "Flags { on: false, mode: Fast, level: -212, tail: 5 }",
        );
        check(triple, "i16", &format!("{flags};; r = extract 3 f"), "-212");
        let stored = "slot s: Flags;; p = slot_addr s;; store_bits 3 p, -3i16;; m = variant Mode 1;; store_bits 1 p, m
            a = load_bits 3 p;; b = load_bits 1 p;; r = aggregate (i16, Mode) a, b";
        check(triple, "(i16, Mode)", stored, "(-3, Slow)");
        check(
            triple,
            "i16",
            "slot s: Flags;; p = slot_addr s;; r = load_bits 3 p",
            "uninitialised",
        );
    }
    let low = "u = uninit Register;; a = insert 1 u, 0u32;; b = insert 2 a, 0xfdu32";
    check(BIG, "Register", &low.replace("b =", "r ="), "Register { low: 13 }");
    check(BIG, "u32", &format!("{low};; r = extract 1 b"), &(13u32 << 28).to_string());
    check(LITTLE, "u32", &format!("{low};; r = extract 1 b"), "13");
}

#[test]
fn the_host_sets_members_and_bit_fields() {
    use Argument::{Aggregate, Bool, Int, Variant};
    let module = parse(BIG, "fn @flags(r: Register) -> Flags {\nf = extract 0 r\nreturn f\n}");
    let func = module.find_function("flags").unwrap();
    for (_, options) in engines::all() {
        let mut evaluator = Evaluator::with_options(module.clone(), options);
        let mut call = |level| {
            let fields = [Bool(true), Variant("Slow", &[]), Int(level), Int(9)];
            let value = evaluator.call(func, &[Variant("flags", &[Aggregate(&fields)])]);
            value.map_or_else(|error| error.to_string(), |value| value.json().unwrap().to_string())
        };
        assert_eq!(call(-256), r#"{"on":true,"mode":"Slow","level":-256,"tail":9}"#);
        assert!(call(256).contains("256 does not fit in 9 bits"));
    }
}

#[test]
fn patterns_read_bit_fields_but_take_no_address() {
    let mut module = parse(BIG, "");
    let flags = module.types().iter().find(|&it| module.types().name(it) == Some("Flags")).unwrap();
    let arm = |pattern| [Arm::new(vec![Pattern::Fields(vec![(3, pattern)])])];
    let by_address = Pattern::Bind(Binder::address(Binding::from_u32(0)), Pattern::Any.into());
    assert!(Tree::compile(module.types_mut(), &[flags], &arm(by_address)).is_err());
    let tree = Tree::compile(module.types_mut(), &[flags], &arm(Pattern::Int(-9..=-1))).unwrap();
    let pointer = module.types_mut().pointer(flags);
    let func = module.declare_function("matches", Signature::new(&[pointer], Type::BOOL));
    let mut builder = FunctionBuilder::new(&mut module, func);
    let scrutinee = Scrutinee::Address(builder.params()[0]);
    let dispatch = tree.emit(&mut builder, &[scrutinee]);
    for (block, answer) in [(dispatch.arms[0].block, true), (dispatch.fail, false)] {
        builder.switch_to(block);
        let answer = builder.bool(answer);
        builder.ret(answer);
    }
    builder.finish().unwrap();
    let mut evaluator = Evaluator::new(module);
    for (level, expected) in [(-9, "true"), (9, "false")] {
        let fields = [true.into(), Argument::Variant("Off", &[]), level.into(), 0.into()];
        let found = evaluator.call(func, &[Argument::Boxed(&Argument::Aggregate(&fields))]);
        assert_eq!(found.unwrap().to_string(), expected);
    }
}

#[test]
fn bad_definitions_and_uses_are_refused() {
    for (items, message) in [
        ("struct S { a: u8 bits(9) }", "the bit-field `a` is wider than its type"),
        ("struct S { a: bool bits(2) }", "is wider than its type"),
        ("struct S { a: u8 bits(0) }", "cannot have a name"),
        ("union S { a: f32 bits(3) }", "is not an integer"),
        ("enum E: u8 { A { a: u8 bits(3) } }", "is not in a struct or a union"),
        ("enum E: u128 { A }", "at most 64 bits"),
        ("fn @f(p: *Flags) {\nfield_addr 0 p\nreturn\n}", "has no address"),
        ("fn @f(p: *Flags) {\nload_bits 4 p\nreturn\n}", "whose field 4 is a bit-field"),
        ("fn @f(v: Flags) {\nextract 2 v\nreturn\n}", "with a field 2"),
        ("fn @f() {\naggregate Word 1u32\nreturn\n}", "expected a struct"),
        ("const @A: u8 align(3) = zero", "not a power of two"),
        ("const @A: u8 symbol(\"\") = zero", "cannot be the name of a symbol"),
    ] {
        let error =
            match Module::parse(&format!("lir 1\n{TYPES}\n{items}"), FileId::default(), None) {
                Ok(module) => module.verify().unwrap_err()[0].message.clone(),
                Err(error) => error.message,
            };
        assert!(error.contains(message), "{items}: {error}");
    }
}
