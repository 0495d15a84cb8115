//! Exports that are huge, deep or oddly shared.

use super::{X86_64, export_with};
use crate::support::small_stack::on_a_small_stack;
use levare::export::{Export, Format};
use levare::ir::Types;
use levare::{Error, Options};

const FORMATS: [Format; 4] = [Format::C, Format::CHeader, Format::Rust, Format::Object];

fn export(items: &str) -> Result<Export, Error> {
    export_with(Options::default(), X86_64, &format!("lir 1\n{items}"))
}

fn source(export: &Export, format: Format) -> String {
    String::from_utf8(export.write(format).unwrap()).unwrap()
}

#[test]
fn a_type_of_countless_empty_parts_takes_no_time() {
    let doubled = (0..80).map(|n| format!("struct T{} {{ T{n}, T{n} }}\n", n + 1));
    let export = export(&format!(
        "struct T0 {{}}
         {}
         const @A: (T80, bool) = zero
         const @P: *() = @p()
         fn @p() -> *() {{
             a = global_addr @A
             p = bitcast *() a
             return p
         }}",
        String::from_iter(doubled)
    ));
    for format in FORMATS {
        assert!(export.as_ref().unwrap().write(format).unwrap().len() < 40_000);
    }
}

#[test]
fn the_deepest_type_is_written_on_a_small_stack_but_has_no_array() {
    let deepest = Types::MAX_DEPTH - 1;
    let level = |n| format!("enum E{n}: u8 {{ A {{ E{} }} = 0 }}\n", n - 1);
    let types = format!("struct E0 {{ *u8 }}\n{}", String::from_iter((1..=deepest).map(level)));
    let slice_of = |n| {
        format!(
            "{types}const @A: [E{n}] = @a()
             fn @a() -> [E{n}] {{
                 first = alloc E{n} 2usize
                 both = aggregate [E{n}] first, 2usize
                 return both
             }}"
        )
    };
    let [fits, too_deep] = [deepest - 1, deepest].map(slice_of);
    on_a_small_stack(move || {
        let export_of_deepest = export(&fits).unwrap();
        FORMATS.into_iter().for_each(|format| drop(export_of_deepest.write(format).unwrap()));
        let c = source(&export_of_deepest, Format::C);
        assert_eq!(c.matches(".tag = ").count(), 2 * (deepest as usize - 1));
        assert_eq!(
            export(&too_deep).unwrap_err().to_string(),
            "`A` leads to elements whose type nests too deeply to be exported"
        );
    });
}

/// `count` maps over one table of 800 KiB, each starting `stride` slots after the last.
fn maps(count: u64, stride: u64) -> Result<Export, Error> {
    export(&format!(
        "struct Slot {{ u8, [u8; 4095] }}
         struct Map collection(map) {{ [Slot] }}
         const @MAPS: [Map] = @maps()
         fn @maps() -> [Map] {{
             first = alloc Slot 200usize
             table = aggregate [Slot] first, 200usize
             maps = alloc Map {count}usize
             jump again(0usize)
         again(index: usize):
             start = mul index, {stride}usize
             slots = subslice table, start, 200usize
             map = aggregate Map slots
             place = offset maps, index
             store place, map
             next = add index, 1usize
             is_done = eq next, {count}usize
             branch is_done, done, again(next)
         done:
             all = aggregate [Map] maps, {count}usize
             return all
         }}"
    ))
}

#[test]
fn a_map_is_read_once_however_many_handles_it_has_but_overlapping_maps_are_limited() {
    assert_eq!(maps(1000, 0).unwrap().objects().len(), 3);
    assert_eq!(maps(20, 1).unwrap().objects().len(), 22);
    let error = maps(100, 1).unwrap_err().to_string();
    assert!(error.ends_with("]` reads the same memory in too many overlapping ways"), "{error}");
}

#[test]
fn padding_counts_towards_the_size_of_an_object_file() {
    let one = |n| {
        format!(
            "struct T{n} align(536870912) {{}}
             const @P{n}: *T{n} = @p{n}()
             fn @p{n}() -> *T{n} trusted {{
                 p = const *T{n} 1
                 return p
             }}\n"
        )
    };
    let export = export(&String::from_iter((0..5).map(one))).unwrap();
    let limit = Export::MAX_OBJECT_FILE_SIZE;
    assert_eq!(
        export.write(Format::Object).unwrap_err().to_string(),
        format!("the file would be larger than the limit of {limit} bytes")
    );
}

#[test]
fn a_name_is_kept_up_to_its_limit() {
    let (kept, cut) = ("K".repeat(1024), "C".repeat(1024));
    let export = export(&format!("const @{kept}: u8 = zero\nconst @{cut}X: u8 = zero")).unwrap();
    let c = source(&export, Format::C);
    assert!([kept, cut].iter().all(|name| c.contains(&format!("const uint8_t {name} = 0;"))));
}
