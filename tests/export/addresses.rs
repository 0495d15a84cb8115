//! Addresses in results come from where each pointer was derived, not from where it points.

use super::{X86_64, engines, load};
use levare::export::{Export, Format, Symbol};
use levare::ir::{Global, Item};
use levare::{Base, Bytecode, CheckMemory, DebugData, Evaluator, NamedItem, Options, View};
use object::{File, Object, ObjectSection, ObjectSymbol, RelocationTarget, SectionKind};
use pretty_assertions::assert_eq;

const POWERPC: &str = "powerpc-unknown-linux-gnu";
const MSP430: &str = "msp430-none-elf";
const TARGETS: [&str; 3] = [X86_64, POWERPC, MSP430];

macro_rules! case {
    ($name:literal) => {
        include_str!(concat!("programs/addresses/", $name))
    };
}

/// The walker, which collects garbage at every allocation, and the VM at each level.
fn ways() -> Vec<(&'static str, Options)> {
    let mut ways = engines::all();
    let mut eager = Options::default();
    (eager.optimize_eagerly, eager.collect_always) = (true, true);
    ways.push(("the VM at -O2", eager));
    ways[0].1.collect_always = true;
    ways.iter_mut().for_each(|(_, options)| options.allow_undefined_functions = true);
    ways
}

fn export_of(evaluator: &mut Evaluator, constants: &[(String, Global)]) -> Result<Export, String> {
    let globals = Vec::from_iter(constants.iter().map(|(name, it)| (name.as_str(), *it)));
    evaluator.export(&globals).map_err(|error| error.to_string())
}

fn exported(triple: &str, text: &str) -> Export {
    let (mut evaluator, constants) = load(Options::default(), triple, text);
    export_of(&mut evaluator, &constants).unwrap()
}

/// The text of the last constant, and each relocation as `object>symbol+addend`.
fn describe(evaluator: &mut Evaluator, constants: &[(String, Global)]) -> [String; 2] {
    let export = export_of(evaluator, constants).unwrap();
    let name = |symbol| match symbol {
        Symbol::Object(id) => export[id].name.clone().unwrap_or(format!("#{}", id.index())),
        _ => export.undefined().find(|it| it.0 == symbol).unwrap().1.to_owned(),
    };
    let mut relocations = Vec::new();
    for (id, object) in export.objects() {
        let holder = name(Symbol::Object(id));
        for it in &object.relocations {
            relocations.push(format!("{holder}>{}{:+}", name(it.symbol), it.addend.cast_signed()));
        }
    }
    let last = evaluator.global(constants.last().unwrap().1).unwrap();
    serde_json::from_str::<serde_json::Value>(&last.json().unwrap().to_string()).unwrap();
    [last.text().unwrap().to_string(), relocations.join(" ")]
}

/// Checks [`describe`] in every way of running `text`, and after a trip through a bytecode file.
#[track_caller]
fn check_on(triples: &[&str], text: &str, expected: [&str; 2]) {
    for triple in triples {
        for (way, options) in ways() {
            let (mut evaluator, constants) = load(options, triple, text);
            assert_eq!(describe(&mut evaluator, &constants), expected, "{way}, {triple}");
            let item = |(name, global): &(String, _)| NamedItem::new(name, Item::Global(*global));
            let items = Vec::from_iter(constants.iter().map(item));
            let file =
                Bytecode::compile(&mut evaluator, &items).unwrap().to_bytes(DebugData::Spans);
            let mut loaded =
                Evaluator::load(&Bytecode::from_bytes(&file, None).unwrap(), Options::default());
            assert_eq!(describe(&mut loaded, &constants), expected, "stored by {way}, {triple}");
        }
    }
}

#[track_caller]
fn check(text: &str, expected: [&str; 2]) {
    check_on(&TARGETS, text, expected);
}

/// Checks that every format refuses the last constant, called `V`, with `message`.
#[track_caller]
fn check_refused(text: &str, message: &str) {
    for triple in TARGETS {
        for (way, options) in ways() {
            let (mut evaluator, constants) = load(options, triple, text);
            let exported = export_of(&mut evaluator, &constants).map(drop);
            assert_eq!(exported, Err(format!("`V{message}")), "{way}, {triple}");
            let value = evaluator.global(constants.last().unwrap().1).unwrap();
            for invalid in [value.validate().err(), value.text().err(), value.json().err()] {
                assert_eq!(invalid.unwrap().to_string(), format!("`value{message}"), "{way}");
            }
            assert!(value.bytes().is_err());
        }
    }
}

/// IR whose constant `V` is the `v` that `code` makes.
fn ir(ty: &str, code: &str) -> String {
    format!(
        r#"lir 1
        static @S: [u16; 4] = zero
        static @ext: [u16; 4]
        fn @handler()
        const @V: {ty} = @init()
        fn @init() -> {ty} {{
            array = global_addr @S
            s = element_addr array, 0usize
            {code}
            return v
        }}"#
    )
}

#[test]
fn a_plain_address_is_its_number() {
    check_on(&[X86_64, POWERPC], case!("mmio_pointer.lev"), ["0x40021000", ""]);
    check_on(&[X86_64, POWERPC], case!("int_pointer_becomes_reloc.lev"), ["0x10000", ""]);
    check(
        "pub static T: [u8; 4] = [9; 4];
         pub enum Port { Off, At(*mut u16) }
         pub const V: (Port, Option<*const u8>, *const (), Vec<*const u8>) = (
             Port::At(0x100 as *mut u16), Some(0x108 as *const u8), 1 as *const (), vec![2 as *const u8]
         );",
        ["(At(0x100), Some(0x108), 0x1, [0x2])", "V>#2+0"],
    );
    check(&ir("[u8]", "p = const *u8 256\nv = aggregate [u8] p, 9usize"), ["(0x100)[..9]", ""]);
    check(&ir("fn() -> ()", "v = bitcast fn() -> () 1usize"), ["0x1", ""]);
}

#[test]
fn a_plain_address_has_bytes() {
    let literal = r#"lir 1
        const @V: (*u8, fn() -> ()) = "\x00\x01\x00\x00\x00\x00\x00\x01""#;
    check_on(&[POWERPC], literal, ["(0x10000, 0x1)", ""]);
    let cases: [(_, &[u8]); 2] =
        [(literal, b"\0\x01\0\0\0\0\0\x01"), (case!("mmio_pointer.lev"), b"\x40\x02\x10\0")];
    for (text, bytes) in cases {
        let (mut evaluator, constants) = load(Options::default(), POWERPC, text);
        assert_eq!(evaluator.global(constants[0].1).unwrap().bytes().unwrap(), bytes);
        assert_eq!(exported(POWERPC, text).objects().next().unwrap().1.bytes, bytes);
    }
}

#[test]
fn a_pointer_that_strayed_keeps_its_object() {
    check(case!("wrapping_ptr_wrong_symbol.lev"), ["A + 32", "P>A+32"]);
    check(case!("stack_top.lev"), ["STACK + 1024", "TOP>STACK+1024"]);
    check(
        "pub static A: [u16; 2] = [1; 2];
         pub const V: [*const u16; 3] = [
             A.as_ptr().wrapping_sub(1),
             Box::leak(Box::new([7u16; 3])).as_ptr().wrapping_add(500),
             (A.as_ptr() as *const u8).wrapping_add(3) as *const u16,
         ];",
        ["[A - 2, <unnamed> + 1000, A + 3]", "V>A-2 V>#2+1000 V>A+3"],
    );
    let marker =
        "pub static END: [u8; 0] = [];\npub const V: *const u8 = END.as_ptr().wrapping_add(4);";
    check(marker, ["END + 4", "V>END+4"]);
    let slice = |start, len| {
        ir("[u16]", &format!("p = offset s, {start}usize\nv = aggregate [u16] p, {len}usize"))
    };
    check(&slice(9, 0), ["[]", "V>#1+18"]);
    check(&slice(9, 2), ["(S + 18)[..2]", "V>#1+18"]);
    check(&slice(4, 1), ["(S + 8)[..1]", "V>#1+8"]);
    check_refused(&slice(3, 2), "` is a dangling pointer");
}

/// One of these has the address zero in the evaluator.
#[test]
fn a_pointer_that_strayed_is_never_null() {
    let text = "pub static A: u8 = 1;
        pub const V: Vec<*const u8> = (1..2000).map(|n| (&raw const A).wrapping_sub(n)).collect();";
    let export = exported(MSP430, text);
    let addends = export.objects().last().unwrap().1.relocations.iter().map(|it| it.addend);
    assert!(addends.eq((1..2000u64).map(u64::wrapping_neg)));
}

#[test]
fn what_is_defined_elsewhere_is_an_undefined_symbol() {
    check(case!("extern_fn.lir"), ["fn handler", "V>handler+0"]);
    check(case!("extern_global.lir"), ["ext + 16", "P>ext+16"]);
    check(case!("extern_static.lev"), ["ext + 4", "P>ext+4"]);
    check(case!("untaken_call.lir"), ["1", ""]);
    check(
        r#"unsafe extern "C" { static ext: [u8; 4]; fn reset(code: u8); }
           pub const V: (fn(u8), *const u8, &[u8], *const ()) =
               unsafe { (reset, (&raw const ext as *const u8).wrapping_sub(2), &ext, transmute::<fn(u8), *const ()>(reset)) };"#,
        ["(fn reset, ext - 2, (ext)[..4], fn reset)", "V>reset+0 V>ext-2 V>ext+0 V>reset+0"],
    );
}

#[test]
fn an_address_in_a_number_is_a_relocation() {
    check(case!("ptr_to_int.lev"), ["S", "X>S+0"]);
    check(case!("union_pointer.lir"), ["[S]", "U>S+0"]);
    check(case!("union_pointer_heap.lir"), ["[<unnamed>]", "U>#1+0"]);
    check(
        "pub static S: u16 = 1;
         fn f() {}
         pub enum Word { Flag(bool), Address(usize) }
         pub const V: (Word, Vec<isize>, usize) = (
             Word::Address(&raw const S as usize + 6),
             vec![5, Box::into_raw(Box::new(\"text\")) as isize],
             unsafe { transmute::<fn(), usize>(f) } + 1,
         );",
        ["(Address(S + 6), [5, <unnamed>], fn f + 1)", "V>S+6 V>#2+0 V>f+1 #2>#3+0 #3>#4+0"],
    );
}

#[test]
fn an_address_among_bytes_is_one_in_object_files() {
    let text = "lir 1
        static @S: u16 = zero
        const @V: [u8; 9] = @init()
        fn @init() -> [u8; 9] {
            slot u: [u8; 9]
            whole = slot_addr u
            first = element_addr whole, 0usize
            fill first, 7u8, 9usize
            second = offset first, 1usize
            member = convert **u16 second
            s = global_addr @S
            store member, s
            v = load whole
            return v
        }";
    check_on(&[X86_64], text, ["[7, S]", "V>#1+0"]);
    check_on(&[POWERPC], text, ["[7, S, 7, 7, 7, 7]", "V>#1+0"]);
    let error = exported(X86_64, text).write(Format::C).unwrap_err();
    assert!(error.to_string().starts_with("cannot write C: `V[1]` holds an address"), "{error}");
    assert!(error.span().is_some());
}

#[test]
fn an_address_in_a_wider_number_is_in_its_low_bytes() {
    let text = "pub static S: u8 = 1;\npub const V: u64 = &raw const S as usize as u64;";
    for (triple, offset) in [(POWERPC, 4), (MSP430, 0)] {
        check_on(&[triple], text, ["S", "V>S+0"]);
        let export = exported(triple, text);
        assert_eq!(export.objects().last().unwrap().1.relocations[0].offset, offset);
        assert!(export.write(Format::Object).is_ok() && export.write(Format::CHeader).is_ok());
        assert!(export.write(Format::C).is_err() && export.write(Format::Rust).is_err());
    }
}

#[test]
fn part_of_an_address_is_refused() {
    let code = "cell = alloc *u16 1usize
        store cell, s
        bytes = bitcast *u8 cell
        byte = load bytes
        v = aggregate (u8, u8) 1u8, byte";
    check_refused(
        &ir("(u8, u8)", code),
        ".1` holds part of an address, which is not known until link time",
    );
}

#[test]
fn an_object_that_has_ended_stays_ended() {
    let reused = "old = allocate 8usize, 2usize\nfree old\nnew = allocate 8usize, 2usize\n";
    let cases = [
        ("(*u8, *u8)", "v = aggregate (*u8, *u8) new, old"),
        ("(*u8, usize)", "n = bitcast usize old\nv = aggregate (*u8, usize) new, n"),
        ("(*u8, [u8])", "p = aggregate [u8] old, 1usize\nv = aggregate (*u8, [u8]) new, p"),
    ];
    for (ty, code) in cases {
        check_refused(&ir(ty, &format!("{reused}{code}")), ".1` is a dangling pointer");
    }
}

/// IR whose `V` points to a copy of a `Pair` whose first field was written, after `code`.
fn half_written(ty: &str, code: &str) -> String {
    format!(
        "lir 1
        struct Pair {{ first: u8, second: u16 }}
        const @V: {ty} = @init()
        fn @init() -> {ty} {{
            slot local: Pair
            pair = slot_addr local
            first = field_addr 0 pair
            second = field_addr 1 pair
            store first, 1u8
            heap = alloc Pair 2usize
            {code}
            return v
        }}"
    )
}

#[test]
fn uninitialised_bytes_are_refused_behind_pointers() {
    let copy = "copy heap, pair, 1usize\n";
    let cases = [
        ("*Pair", "v = offset heap, 0usize", ".second"),
        ("[Pair]", "v = aggregate [Pair] heap, 2usize", "[0].second"),
        ("*u16", "words = bitcast *u16 heap\nv = offset words, 1usize", ""),
    ];
    for (ty, code, path) in cases {
        let text = half_written(ty, &format!("{copy}{code}"));
        check_refused(&text, &format!("{path}` is uninitialised"));
    }
}

#[test]
fn padding_and_spare_room_need_no_value() {
    let spare = "spare = offset heap, 1usize
        copy spare, pair, 1usize
        store second, 2u16
        copy heap, pair, 1usize
        v = aggregate [Pair] heap, 1usize";
    check(&half_written("[Pair]", spare), ["[Pair { first: 1, second: 2 }]", "V>#1+0"]);
    let untyped = "store second, 2u16
        v = alloc u8 4usize
        place = bitcast *Pair v
        copy place, pair, 1usize";
    check(&half_written("*u8", untyped), ["1", "V>#1+0"]);
    check(
        "pub static S: u8 = 1;
         pub enum Slot { Small(u8), Pointer(*const u8) }
         pub const V: Vec<Slot> = {
             let mut slots = vec![Slot::Pointer(&S), Slot::Pointer(&S)];
             slots[0] = Slot::Small(3);
             slots.pop();
             slots
         };",
        ["[Small(3)]", "V>#2+0"],
    );
}

#[test]
fn statics_may_point_at_each_other() {
    check(case!("self_global.lir"), ["List { next: HEAD }", "HEAD>HEAD+0"]);
    check(
        case!("mutual_static.lev"),
        ["Node { next: Node { next: B, v: 1 }, v: 2 }", "A>B+0 B>A+0"],
    );
    check(
        "pub struct Node(&'static [Node]);\npub static ALL: [Node; 2] = [Node(&ALL), Node(&[])];",
        ["[Node((ALL)[..2]), Node([])]", "ALL>ALL+0"],
    );
}

/// There are 20! paths through these.
#[test]
fn each_static_of_a_cycle_is_shown_once() {
    let all = Vec::from_iter((0..20).map(|id| format!("&S{id}"))).join(", ");
    let statics = (0..20).map(|id| format!("pub static S{id}: State = State([{all}]);\n"));
    let text = String::from_iter(statics) + "pub struct State([&'static State; 20]);";
    let (mut evaluator, constants) = load(Options::default(), X86_64, &text);
    let shown = evaluator.global(constants[0].1).unwrap().text().unwrap().to_string();
    assert_eq!(shown.matches("State").count(), 20);
}

#[test]
fn json_names_a_variable_that_closes_a_cycle() {
    let text =
        "pub struct List(*mut List);\npub static mut HEAD: List = List(unsafe { &raw mut HEAD });";
    let (mut evaluator, constants) = load(Options::default(), X86_64, text);
    let head = evaluator.global(constants[0].1).unwrap();
    assert_eq!(head.json().unwrap().to_string(), r#"[{"symbol":"HEAD","offset":0}]"#);
}

/// Memory that was allocated by hand cannot be stored, so its initialiser runs again, unchecked.
#[test]
fn addresses_survive_beside_a_value_that_cannot_be_stored() {
    let text = "lir 1
        const @S: u8 = zero
        const @RAW: *u8 = @raw()
        const @V: (*u8, usize) = @init()
        fn @raw() -> *u8 {
            p = allocate 1usize, 1usize
            return p
        }
        fn @init() -> (*u8, usize) {
            port = const *u8 256
            s = global_addr @S
            word = bitcast usize s
            v = aggregate (*u8, usize) port, word
            return v
        }";
    check(text, ["(0x100, S)", "RAW>#3+0 V>S+0"]);
}

#[test]
fn json_and_views_name_addresses() {
    let code = "e = global_addr @ext
        p = element_addr e, 1usize
        tail = aggregate [u16] p, 3usize
        before = offset s, -1isize
        port = const *u8 80
        v = aggregate ([u16], *u16, *u8) tail, before, port";
    let (mut evaluator, constants) =
        load(Options::default(), X86_64, &ir("([u16], *u16, *u8)", code));
    let value = evaluator.global(constants[0].1).unwrap();
    assert_eq!(
        value.json().unwrap().to_string(),
        r#"[{"symbol":"ext","offset":2,"len":3},{"symbol":"S","offset":-2},{"address":80}]"#
    );
    let View::Fields(fields) = value.read().unwrap() else { panic!("it is a tuple") };
    let port = fields.last().unwrap().1.read().unwrap();
    assert!(matches!(port, View::Address { base: Base::Absolute, offset: 80, len: None, .. }));
}

#[test]
fn unchecked_pointers_are_still_found_by_address() {
    let mut options = Options::default();
    options.check_memory = CheckMemory::Never;
    let (mut evaluator, constants) = load(options, X86_64, case!("stack_top.lev"));
    assert_eq!(describe(&mut evaluator, &constants), ["STACK + 1024", "TOP>STACK+1024"]);
}

#[test]
fn addresses_pass_between_threads() {
    let text = r#"unsafe extern "C" { static ext: [u8; 4]; }
        pub static A: [u8; 2] = [1, 2];
        fn work(heap: usize) -> (*const u8, *const u8, usize, *const u8) {
            let outside = unsafe { &raw const ext as *const u8 }.wrapping_add(3);
            (0x1_0000 as *const u8, A.as_ptr().wrapping_add(32), heap, outside)
        }
        pub const V: (*const u8, *const u8, usize, *const u8) =
            await spawn thread work(Box::into_raw(Box::new(7u8)) as usize);"#;
    check_on(&[X86_64], text, ["(0x10000, A + 32, <unnamed>, ext + 3)", "V>A+32 V>#2+0 V>ext+3"]);
}

#[test]
fn what_only_variables_lead_to_is_writable() {
    check(case!("static_mut_export.lev"), ["5", "P>COUNTER+0"]);
    let text = r#"static mut HIDDEN: u8 = 1;
        static SHARED: &u8 = Box::leak(Box::new(2));
        pub static mut OWNER: (Vec<u8>, &str, &u8) = (vec![3], "4", SHARED);
        pub static READER: (&u8, *mut u8) = (SHARED, unsafe { &raw mut HIDDEN });"#;
    let export = exported(X86_64, text);
    let leaves = export.objects().filter(|(_, it)| it.bytes.len() == 1);
    let leaves = Vec::from_iter(leaves.map(|(_, it)| (it.bytes[0], it.is_mutable)));
    assert_eq!(leaves, [(3, true), (b'4', false), (2, false), (1, true)]);
    assert!(export.objects().take(2).map(|(_, it)| it.is_mutable).eq([true, false]));
}

#[test]
fn object_files_have_the_sections_symbols_and_addends() {
    let text = r#"unsafe extern "C" { static ext: [u8; 4]; fn reset(); }
        pub static mut ZERO: [u8; 64] = [0; 64];
        pub static mut FIVE: u8 = 5;
        pub static mut BEFORE: *const u8 = unsafe { &raw const ext as *const u8 }.wrapping_sub(2);
        pub const ENTRY: fn() = reset;"#;
    let others = ["i686-pc-windows-msvc", "x86_64-pc-windows-msvc", "aarch64-apple-darwin"];
    for triple in TARGETS.into_iter().chain(others).chain(["thumbv7em-none-eabi", "avr-none"]) {
        let bytes = exported(triple, text).write(Format::Object).unwrap();
        let file = File::parse(&*bytes).unwrap();
        let symbol = |name| {
            file.symbols().find(|it| it.name().unwrap().trim_start_matches('_') == name).unwrap()
        };
        let section = |name| file.section_by_index(symbol(name).section_index().unwrap()).unwrap();
        assert!(symbol("ext").is_undefined() && symbol("reset").is_undefined(), "{triple}");
        let kinds = ["ZERO", "FIVE", "BEFORE"].map(|name| section(name).kind());
        assert_eq!(kinds, [SectionKind::UninitializedData, SectionKind::Data, SectionKind::Data]);

        let (offset, relocation) = section("BEFORE").relocations().next().unwrap();
        assert_eq!(relocation.target(), RelocationTarget::Symbol(symbol("ext").index()));
        let in_place = &section("BEFORE").data().unwrap()[offset as usize..];
        match relocation.has_implicit_addend() {
            true => assert_eq!(in_place[..4], (-2i32).to_le_bytes(), "{triple}"),
            false => assert_eq!(relocation.addend(), -2, "{triple}"),
        }
    }
}
