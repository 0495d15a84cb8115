//! Reading results: as bytes, part by part, as text and as JSON.

use super::{ByName, MSP430, POWERPC, X86_64, evaluators};
use levare::{InvalidValue, Problem, View};
use pretty_assertions::assert_eq;
use serde_json::json;

fn summary(invalid: InvalidValue) -> (String, Problem) {
    (invalid.path, invalid.problem)
}

#[test]
fn bytes_have_the_targets_layout() {
    let items = "struct Entry { tag: u8, size: usize, weight: i16 }
        fn @entry() -> Entry {
            entry = aggregate Entry 1u8, 0x0203usize, -2i16
            return entry
        }";
    let expected: [(_, &[u8]); 4] = [
        (X86_64, b"\x01\0\0\0\0\0\0\0\x03\x02\0\0\0\0\0\0\xFE\xFF\0\0\0\0\0\0"),
        (POWERPC, b"\x01\0\0\0\0\0\x02\x03\xFF\xFE\0\0"),
        (MSP430, b"\x01\0\x03\x02\xFE\xFF"),
        ("avr-none", b"\x01\x03\x02\xFE\xFF"),
    ];
    for (triple, bytes) in expected {
        for mut evaluator in evaluators(triple, items) {
            assert_eq!(evaluator.invoke("entry", &[]).unwrap().bytes().unwrap(), bytes);
        }
    }
}

#[test]
fn padding_and_other_variants_are_zeroed() {
    let items = r#"enum Shape: u8 { Dot = 0, Short { u8 } = 1, Long { u16 } = 2 }
        const @SHAPES: [Shape; 3] = "\x00xxx\x01xAx\x02xAB"
        const @MAYBE: [?u16; 2] = "xx\x00xAB\x01x"
        const @NULL: (?*u8, *u8) = zero"#;
    for mut evaluator in evaluators(POWERPC, items) {
        let mut bytes = |name| evaluator.constant(name).unwrap().bytes().unwrap();
        assert_eq!(bytes("SHAPES"), b"\0\0\0\0\x01\0A\0\x02\0AB");
        assert_eq!(bytes("MAYBE"), b"\0\0\0\0AB\x01\0");
        assert_eq!(bytes("NULL"), [0; 8]);
    }
}

#[test]
fn an_invalid_part_is_named_by_its_path() {
    let items = r#"enum Sign: i8 { Minus = -1, Plus = 1 }
        struct Row { flags: [bool; 2], sign: Sign }
        const @FLAG: [Row; 2] = "\x00\x01\xff\x01\x02\x01"
        const @SIGN: (u8, Row) = "\x00\x00\x00\xfe"
        const @MAYBE: ?u8 = "\x00\x02"
        const @LETTER: char = "\x00\x00\xd8\x00"
        static @WILD: (u32, [u8]) = "....\x7f\x00\x00\x00\x00\x00\x00\x01"
        static @CODE: fn() -> u8 = "\x00\x00\x01\x00"
        fn @text() -> ?str {
            text = variant ?str 1 "\xff"
            return text
        }"#;
    for mut evaluator in evaluators(POWERPC, items) {
        let cases = [
            ("FLAG", "[1].flags[1]", Problem::Bool(2), None),
            ("SIGN", ".1.sign", Problem::Tag(-2), None),
            ("MAYBE", "", Problem::Tag(2), None),
            ("LETTER", "", Problem::Char(0xD800), None),
            ("WILD", ".1", Problem::Dangling, Some(Problem::Pointer)),
            ("CODE", "", Problem::Function, Some(Problem::Pointer)),
        ];
        for (name, path, problem, as_bytes) in cases {
            let value = evaluator.constant(name).unwrap();
            assert_eq!(summary(value.validate().unwrap_err()), (path.into(), problem));
            assert_eq!(
                summary(value.bytes().unwrap_err()),
                (path.into(), as_bytes.unwrap_or(problem))
            );
        }
        let text = evaluator.invoke("text", &[]).unwrap();
        assert_eq!(text.validate().unwrap_err().to_string(), "`value` is not valid UTF-8");
        assert_eq!(text.to_string(), "Some(<this is not valid UTF-8>)");
    }
}

const RECORD: &str = r#"struct Unit {}
    struct "geometry::Pair<u8>" { u8, f32 }
    enum Shape: u8 { Dot = 0, Line { u64 } = 1, Cross { i8, i8 } = 2, Box { side: f64 } = 7 }
    struct Record { name: str, unit: Unit, pair: "geometry::Pair<u8>", shapes: [Shape; 4], rest: (?char, ?bool, (u8,), ()) }
    fn @record() -> Record {
        unit = aggregate Unit
        pair = aggregate "geometry::Pair<u8>" 1u8, 0.1f32
        dot = variant Shape 0
        line = variant Shape 1 18446744073709551615u64
        cross = variant Shape 2 -1i8, 2i8
        side = div -1.0f64, 0.0f64
        box = variant Shape 3 side
        shapes = aggregate [Shape; 4] dot, line, cross, box
        some = variant ?char 1 '\n'
        none = variant ?bool 0
        single = aggregate (u8,) 9u8
        empty = aggregate ()
        rest = aggregate (?char, ?bool, (u8,), ()) some, none, single, empty
        record = aggregate Record "é\"\x01", unit, pair, shapes, rest
        return record
    }"#;

#[test]
fn text_is_rusts_and_json_reads_back() {
    for mut evaluator in evaluators(POWERPC, RECORD) {
        let record = evaluator.invoke("record", &[]).unwrap();
        let expected = format!(
            "Record {{ name: {:?}, unit: Unit, pair: Pair(1, 0.1), \
             shapes: [Dot, Line({}), Cross(-1, 2), Box {{ side: -inf }}], rest: {:?} }}",
            "é\"\x01",
            u64::MAX,
            (Some('\n'), None::<bool>, (9,), ())
        );
        assert_eq!(record.to_string(), expected);
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&record.json().unwrap().to_string()).unwrap(),
            json!({
                "name": "é\"\x01",
                "unit": {},
                "pair": [1, 0.1],
                "shapes": ["Dot", {"Line": u64::MAX}, {"Cross": [-1, 2]}, {"Box": {"side": "-inf"}}],
                "rest": ["\n", null, [9], []],
            })
        );
    }
}

#[test]
fn a_value_can_be_read_part_by_part() {
    for mut evaluator in evaluators(X86_64, RECORD) {
        let Ok(View::Fields(record)) = evaluator.invoke("record", &[]).unwrap().read() else {
            panic!()
        };
        assert!(matches!(record.get("name").unwrap().read(), Ok(View::Str("é\"\x01"))));
        let Ok(View::Elements(mut shapes)) = record.get("shapes").unwrap().read() else { panic!() };
        assert_eq!(shapes.len(), 4);
        let Ok(View::Variant { index: 2, name: "Cross", mut fields, .. }) =
            shapes.nth(2).unwrap().read()
        else {
            panic!()
        };
        assert!(matches!(fields.next().unwrap().1.read(), Ok(View::Int(-1))));
    }
}

#[test]
fn collections_show_their_contents() {
    let items = r#"struct Buffer { items: [u8], capacity: usize }
        struct Vec collection(list) { *Buffer }
        struct String collection(text) { Vec }
        struct ByText collection(map) { [?(String, u8, u64)] }
        struct ByNumber collection(map) { [(u8, u8)] }
        struct ByFlag collection(map) { [(bool, u8)] }
        struct Shapeless collection(list) { u8 }
        const @SHAPELESS: Shapeless = zero
        const @NUMBERS: [(u8, u8); 2] = "\x01\x02\x03\x04"
        const @FLAGS: [(bool, u8); 2] = "\x00\x02\x01\x04"
        fn @main() -> (Vec, ByText, ByNumber, ByFlag) {
            letters = global_addr "hi!"
            items = subslice letters, 0usize, 2usize
            buffer = aggregate Buffer items, 3usize
            handle = alloc Buffer 1usize
            store handle, buffer
            vec = aggregate Vec handle
            string = aggregate String vec
            entry = aggregate (String, u8, u64) string, 7u8, 99u64
            present = variant ?(String, u8, u64) 1 entry
            table = alloc ?(String, u8, u64) 3usize
            middle = offset table, 1usize
            store middle, present
            slots = aggregate [?(String, u8, u64)] table, 3usize
            by_text = aggregate ByText slots
            numbers = global_addr @NUMBERS
            all_numbers = subslice numbers, 0usize, 2usize
            by_number = aggregate ByNumber all_numbers
            flags = global_addr @FLAGS
            all_flags = subslice flags, 0usize, 2usize
            by_flag = aggregate ByFlag all_flags
            all = aggregate (Vec, ByText, ByNumber, ByFlag) vec, by_text, by_number, by_flag
            return all
        }"#;
    for mut evaluator in evaluators(POWERPC, items) {
        let value = evaluator.invoke("main", &[]).unwrap();
        assert_eq!(
            value.to_string(),
            r#"([104, 105], {"hi": 7}, {1: 2, 3: 4}, {false: 2, true: 4})"#
        );
        let expected = json!([[104, 105], {"hi": 7}, {"1": 2, "3": 4}, [[false, 2], [true, 4]]]);
        assert_eq!(value.json().unwrap().to_string(), expected.to_string());
        assert_eq!(summary(value.bytes().unwrap_err()), (".0".into(), Problem::Pointer));
        let shapeless = evaluator.constant("SHAPELESS").unwrap();
        assert_eq!(shapeless.read().unwrap_err().problem, Problem::Collection);
    }
}

#[test]
fn sets_and_queues_show_their_items_alone() {
    let items = r#"struct Set collection(set) { [(u8, u8)] }
        struct Queue collection(queue) { [u8], usize }
        const @PAIRS: [(u8, u8); 2] = "\x01\x02\x03\x04"
        fn @main(start: usize) -> (Set, Queue) {
            pairs = global_addr @PAIRS
            slots = subslice pairs, 0usize, 2usize
            set = aggregate Set slots
            letters = global_addr "abc"
            items = subslice letters, 0usize, 3usize
            queue = aggregate Queue items, start
            both = aggregate (Set, Queue) set, queue
            return both
        }"#;
    for mut evaluator in evaluators(POWERPC, items) {
        let value = evaluator.invoke("main", &[1.into()]).unwrap();
        assert_eq!(value.to_string(), "({1, 3}, [98, 99])");
        assert_eq!(value.json().unwrap().to_string(), "[[1,3],[98,99]]");
        assert_eq!(evaluator.show("main", &[3.into()]), "({1, 3}, [])");
        let beyond = evaluator.invoke("main", &[4.into()]).unwrap().validate();
        assert_eq!(summary(beyond.unwrap_err()), (".1".into(), Problem::Collection));
    }
}

/// `grow(n, both)` makes `n` nodes, each pointing to the one before: once, or twice if `both`.
const NODES: &str = "struct Node { left: ?*Node, right: ?*Node }
    fn @grow(n: u32, both: bool) -> ?*Node {
        none = variant ?*Node 0
        jump head(n, none)
    head(count: u32, list: ?*Node):
        done = eq count, 0u32
        branch done, stop, more
    more:
        right = select both, list, none
        node = aggregate Node list, right
        place = alloc Node 1usize
        store place, node
        longer = variant ?*Node 1 place
        fewer = sub count, 1u32
        jump head(fewer, longer)
    stop:
        return list
    }
    fn @ring() -> *Node {
        place = alloc Node 1usize
        some = variant ?*Node 1 place
        right = field_addr 1 place
        store right, some
        return place
    }";

#[test]
fn cycles_sharing_and_depth_are_safe() {
    for mut evaluator in evaluators(X86_64, NODES) {
        let ring = evaluator.invoke("ring", &[]).unwrap();
        assert_eq!(ring.to_string(), "Node { left: None, right: Some(<cycle>) }");
        assert_eq!(ring.validate(), Ok(()));
        assert_eq!(ring.json().err().map(summary), Some((".right".into(), Problem::Cycle)));

        let leaf = "Some(Node { left: None, right: None })";
        let shared = evaluator.show("grow", &[2.into(), true.into()]);
        assert_eq!(shared, format!("Some(Node {{ left: {leaf}, right: {leaf} }})"));
        assert_eq!(
            evaluator.invoke("grow", &[200.into(), true.into()]).unwrap().validate(),
            Ok(())
        );

        let deep = evaluator.show("grow", &[50_000.into(), false.into()]);
        assert!(
            deep == "Some(Node { left: ".repeat(50_000)
                + "None"
                + &", right: None })".repeat(50_000)
        );
    }
}

#[test]
fn big_arrays_are_checked_and_exported_in_bulk() {
    let items =
        "const @WORDS: [(u32, f32); 4000000] = zero\nconst @UNITS: [(); 1000000000000000] = zero";
    for mut evaluator in evaluators(X86_64, items) {
        for (name, size) in [("WORDS", 32_000_000), ("UNITS", 0)] {
            let value = evaluator.constant(name).unwrap();
            assert_eq!((value.validate(), value.bytes().unwrap().len()), (Ok(()), size));
        }
    }
}
