//! Which objects a result becomes. The expected bytes are worked out from the layout rules.

use super::{AVR, X86_64, engines, export, export_with, outline};
use levare::Options;
use levare::export::{Format, Symbol};
use pretty_assertions::assert_eq;

#[track_caller]
fn assert_objects(text: &str, expected: &[&str]) {
    assert_eq!(outline(&export(AVR, text).unwrap()), expected);
}

#[test]
fn sharing_is_kept_within_a_constant_and_between_constants() {
    assert_objects(
        "static SEVEN: u8 = 7;
         pub static ROW: [u8; 3] = [1, 2, 3];
         pub static A: (&u8, &u8) = (&SEVEN, &SEVEN);
         pub static B: (&u8, &u8, &[u8]) = (&SEVEN, &ROW[2], &ROW[1..]);",
        &[
            "ROW 010203",
            "A 00000000 0>#3+0 2>#3+0",
            "B 0000000000000200 0>#3+0 2>ROW+2 4>ROW+1",
            "#3 07",
        ],
    );
}

#[test]
fn cycles_are_kept() {
    assert_objects(
        "struct Node { id: u8, next: Option<&'static Node> }
         pub const RING: &Node = {
             let first = Box::leak(Box::new(Node { id: 1, next: None }));
             let second = Box::leak(Box::new(Node { id: 2, next: Some(first) }));
             first.next = Some(second);
             first
         };",
        &["RING 0000 0>#1+0", "#1 010000 1>#2+0", "#2 020000 1>#1+0"],
    );
}

#[test]
fn slices_keep_only_their_elements_and_overlap_where_they_did() {
    assert_objects(
        "static ROW: [u8; 10] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
         pub static S: [&[u8]; 5] = [&ROW[2..5], &ROW[8..9], &ROW[1..3], &ROW[5..5], &ROW[7..7]];",
        &[
            "S 0000030000000100000002000000000000000000 0>#1+1 4>#2+0 8>#1+0 12>#1+4",
            "#1 01020304",
            "#2 08",
        ],
    );
}

#[test]
fn a_pointer_keeps_its_whole_object_with_the_type_that_it_was_made_for() {
    assert_objects(
        r#"struct Pair { id: u8, name: &'static str }
           pub const ID: &u8 = &Box::leak(Box::new(Pair { id: 9, name: "ab" })).id;"#,
        &["ID 0000 0>#1+0", "#1 0900000200 1>#2+0", "#2 6162"],
    );
    for allocation in ["alloc u16 3usize", "allocate 6usize, 1usize"] {
        let text = format!(
            "lir 1
             const @ENDS: (*u16, *u16) = @ends()
             fn @ends() -> (*u16, *u16) {{
                 raw = {allocation}
                 first = bitcast *u16 raw
                 last = offset first, 2usize
                 store last, 0x0102u16
                 end = offset first, 3usize
                 both = aggregate (*u16, *u16) first, end
                 return both
             }}"
        );
        assert_objects(&text, &["ENDS 00000000 0>#1+0 2>#1+6", "#1 000000000201"]);
    }
}

#[test]
fn objects_of_every_size_and_alignment_are_exactly_as_large_as_was_asked() {
    let sizes = (1..140).chain([255, 256, 2043, 2044, 2045, 2048, 4092, 4093, 4096, 9000]);
    let mut text = "lir 1\nstruct Wide align(64) { u8 }\n".to_owned();
    let cases: Vec<_> =
        sizes.map(|size| ("u8", size, size)).chain([("Wide", 1, 64), ("Wide", 3, 192)]).collect();
    for (index, (ty, count, _)) in cases.iter().enumerate() {
        text += &format!(
            "const @P{index}: *{ty} = @p{index}()\nfn @p{index}() -> *{ty} {{\np = alloc {ty} {count}usize\nreturn p\n}}\n"
        );
    }
    let export = export(X86_64, &text).unwrap();
    let sizes: Vec<_> = export.objects().skip(cases.len()).map(|(_, it)| it.bytes.len()).collect();
    assert_eq!(sizes, cases.iter().map(|case| case.2).collect::<Vec<_>>());
}

#[test]
fn collections_become_slices() {
    assert_objects(
        r#"pub const LIST: Vec<u16> = { let mut list = Vec::with_capacity(9); list.push(1); list.push(2); list };
           pub const NESTED: (u8, Vec<String>, Box<u8>) = (5, vec![format!("{}", 7), String::new()], Box::new(3));
           pub const MAP: HashMap<u8, u16> = {
               let mut map = HashMap::new();
               for key in 1..4 { map.insert(key, key as u16 * 256); }
               map.remove(&2);
               map
           };"#,
        &[
            "LIST 00000200 0>#3+0",
            "NESTED 05000002000000 1>#4+0 5>#5+0",
            "MAP 00000200 0>#6+0",
            "#3 01000200",
            "#4 0000010000000000 0>#7+0",
            "#5 03",
            "#6 010001030003",
            "#7 37",
        ],
    );
}

#[test]
fn pointers_follow_fields_that_collections_have_moved() {
    assert_objects(
        "struct Row { cells: Vec<u8>, id: u8 }
         pub static ROWS: Vec<Row> = {
             let mut rows = Vec::with_capacity(4);
             rows.push(Row { cells: vec![], id: 1 });
             rows.push(Row { cells: vec![], id: 2 });
             rows
         };
         pub static ID: &u8 = &ROWS[1].id;",
        &["ROWS 00000200 0>#2+0", "ID 0000 0>#2+9", "#2 00000000010000000002"],
    );
}

#[test]
fn a_pointer_into_a_list_does_not_keep_its_spare_room() {
    assert_objects(
        "pub static LIST: Vec<u8> = { let mut list = Vec::with_capacity(9); list.push(4); list };
         pub static FIRST: &u8 = &LIST[0];",
        &["LIST 00000100 0>#2+0", "FIRST 0000 0>#2+0", "#2 04"],
    );
    assert_objects(
        "pub const FIRST: &Vec<u8> = { let mut lists = Vec::with_capacity(9); lists.push(vec![4]); &lists[0] };",
        &["FIRST 0000 0>#1+0", "#1 00000100 0>#2+0", "#2 04"],
    );
}

#[test]
fn padding_and_other_variants_are_zero_behind_pointers_too() {
    let text = "lir 1
        enum Shape: u8 { Dot = 0, Line { u16 } = 1 }
        const @P: *(u8, Shape) = @p()
        fn @p() -> *(u8, Shape) {
            p = alloc (u8, Shape) 1usize
            bytes = bitcast *u8 p
            fill bytes, 0xffu8, 6usize
            tag = offset bytes, 2usize
            store tag, 0u8
            return p
        }";
    assert_eq!(
        outline(&export("msp430-none-elf", text).unwrap()),
        ["P 0000 0>#1+0", "#1 ff0000000000"]
    );
}

#[test]
fn functions_are_symbols_and_null_stays_null() {
    assert_objects(
        "lir 1
         const @F: (fn() -> (), *u8, fn() -> ()) = @f()
         fn @f() -> (fn() -> (), *u8, fn() -> ()) {
             g = func_addr @g
             null = const *u8 0
             all = aggregate (fn() -> (), *u8, fn() -> ()) g, null, g
             return all
         }
         fn @g() {
             return
         }",
        &["F 000000000000 0>g+0 4>g+0"],
    );
}

#[test]
fn a_long_list_needs_no_host_stack() {
    const LENGTH: usize = 50_000;
    let text = format!(
        "struct Node {{ id: u32, next: Option<Box<Node>> }}
         pub const LIST: Option<Box<Node>> = {{
             let mut list = None;
             for id in 0..{LENGTH} {{ list = Some(Box::new(Node {{ id, next: list }})); }}
             list
         }};"
    );
    let export = export_with(Options::default(), X86_64, &text).unwrap();
    let (mut node, mut ids) = (export.objects().next().unwrap().1, Vec::new());
    while let Some(Symbol::Object(next)) = node.relocations.first().map(|it| it.symbol) {
        node = &export[next];
        ids.push(u32::from_le_bytes(node.bytes[..4].try_into().unwrap()) as usize);
    }
    assert!(ids.into_iter().eq((0..LENGTH).rev()));
    for format in [Format::C, Format::Rust, Format::Object] {
        assert!(export.write(format).unwrap().len() > 16 * LENGTH);
    }
}

/// Checking each of these suffixes separately would read 5 GB of text.
#[test]
fn overlapping_slices_are_looked_at_once() {
    let text = r#"pub const SUFFIXES: Vec<&str> = {
        let text: &str = "é".repeat(250_000).leak();
        (0..10_000).map(|start| &text[2 * start..]).collect()
    };"#;
    let export = export_with(engines::all()[2].1, X86_64, text).unwrap();
    let objects: Vec<_> = export.objects().map(|(_, object)| object).collect();
    assert_eq!(objects.iter().map(|it| it.bytes.len()).collect::<Vec<_>>(), [16, 160_000, 500_000]);
    assert!(objects[1].relocations.iter().map(|it| it.addend).eq((0..20_000).step_by(2)));
}

#[test]
fn sets_and_queues_are_slices_of_their_items() {
    let built = r#"
        pub const A: HashSet<&str> = {
            let mut set = HashSet::from(["gone", "b", "a"]);
            set.remove("gone");
            set
        };
        pub const B: BTreeSet<u16> = BTreeSet::from([3, 1, 3]);
        pub const C: VecDeque<String> = {
            let mut queue = VecDeque::from(["x".to_string(), "y".to_string()]);
            queue.push_front("w".to_string());
            queue.pop_back();
            queue
        };
        pub const D: (HashSet<u8>, VecDeque<u8>) = (HashSet::new(), VecDeque::new());"#;
    let listed = r#"
        pub const A: Vec<&str> = vec!["b", "a"];
        pub const B: Vec<u16> = vec![1, 3];
        pub const C: Vec<String> = vec!["w".to_string(), "x".to_string()];
        pub const D: (Vec<u8>, Vec<u8>) = (vec![], vec![]);"#;
    let [built, listed] = [built, listed].map(|text| export(AVR, text).unwrap());
    assert_eq!(outline(&built), outline(&listed));
    assert_eq!(built.write(Format::Rust), listed.write(Format::Rust));
}
