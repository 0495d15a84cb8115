//! Values that cannot be exported, and their error messages.

use super::{AVR, X86_64, export, export_with};
use levare::export::Format;
use levare::{CheckMemory, Options};
use pretty_assertions::assert_eq;

/// The error for a table whose second row's `item` is the `p` that `code` makes.
#[track_caller]
fn refusal(ty: &str, code: &str) -> String {
    let text = format!(
        "lir 1
         struct Row {{ id: u8, item: {ty} }}
         struct Pair {{ first: u8, flag: bool }}
         const @TABLE: [Row] = @table()
         fn @local() -> *u16 {{
             slot s: u16
             p = slot_addr s
             store p, 1u16
             return p
         }}
         fn @table() -> [Row] {{
             {code}
             rows = alloc Row 2usize
             second = offset rows, 1usize
             item = field_addr 1 second
             store item, p
             table = aggregate [Row] rows, 2usize
             return table
         }}"
    );
    let [narrow, wide] = [AVR, X86_64].map(|triple| export(triple, &text).unwrap_err().to_string());
    assert_eq!(narrow, wide);
    wide
}

#[test]
fn dangling_pointers_are_named() {
    let cases = [
        ("*u16", "p = call @local()"),
        ("*u8", "p = allocate 8usize, 8usize\nfree p"),
        ("*u8", "p = allocate 5000usize, 64usize\nfree p"),
        ("[u8]", "q = alloc u8 3usize\np = aggregate [u8] q, 4usize"),
        ("[u8]", "q = const *u8 0\np = aggregate [u8] q, 1usize"),
    ];
    for (ty, code) in cases {
        assert_eq!(refusal(ty, code), "`TABLE[1].item` is a dangling pointer", "{code}");
    }
}

#[test]
fn invalid_values_are_named_behind_pointers() {
    let spoil = "q = alloc Pair 2usize\nbytes = bitcast *u8 q\nlast = offset bytes, 3usize\nstore last, 7u8";
    let cases = [
        (
            "*Pair",
            format!("{spoil}\np = offset q, 1usize"),
            ".flag` is not a valid `bool`: it holds 7",
        ),
        (
            "[Pair]",
            format!("{spoil}\np = aggregate [Pair] q, 2usize"),
            "[1].flag` is not a valid `bool`: it holds 7",
        ),
        (
            "*Pair",
            format!("{spoil}\np = offset q, 0usize"),
            ".(whole object)[1].flag` is not a valid `bool`: it holds 7",
        ),
        (
            "str",
            "q = alloc u8 1usize\nstore q, 0xc3u8\np = aggregate str q, 1usize".into(),
            "` is not valid UTF-8",
        ),
        (
            "*bool",
            "q = alloc u16 1usize\nstore q, 0x0202u16\np = bitcast *bool q".into(),
            "` is not a valid `bool`: it holds 2",
        ),
        (
            "fn() -> ()",
            "q = func_addr @local\np = bitcast fn() -> () q".into(),
            "` does not point to a function of its signature",
        ),
    ];
    for (ty, code, rest) in cases {
        assert_eq!(refusal(ty, &code), format!("`TABLE[1].item{rest}"));
    }
}

#[test]
fn without_checks_a_pointer_must_suit_the_object_at_its_address() {
    let cases = [
        ("*u8", "p = const *u8 1", "is a dangling pointer"),
        ("*u8", "q = alloc u8 2usize\np = offset q, 3usize", "is a dangling pointer"),
        (
            "**u8",
            "q = alloc u64 1usize\np = bitcast **u8 q",
            "points to memory that was allocated for another type",
        ),
    ];
    for (ty, code, problem) in cases {
        let text =
            format!("lir 1\nconst @P: {ty} = @p()\nfn @p() -> {ty} {{\n{code}\nreturn p\n}}");
        let mut options = Options::default();
        options.check_memory = CheckMemory::Never;
        let error = export_with(options, X86_64, &text).unwrap_err();
        assert_eq!(error.to_string(), format!("`P` {problem}"));
    }
}

#[test]
fn a_string_may_not_split_a_character_of_one_that_was_checked() {
    for (start, len) in [(1, 1), (0, 1)] {
        let text = format!(
            r#"lir 1
            const @BOTH: (str, str) = @both()
            fn @both() -> (str, str) {{
                whole = str "é"
                first = extract 0 whole
                start = offset first, {start}usize
                half = aggregate str start, {len}usize
                both = aggregate (str, str) whole, half
                return both
            }}"#
        );
        assert_eq!(export(AVR, &text).unwrap_err().to_string(), "`BOTH.1` is not valid UTF-8");
    }
}

#[test]
fn a_type_may_outgrow_the_target() {
    let text = "lir 1\nstruct List collection(list) { *[u8] }\nconst @BIG: [List; 9000] = zero";
    let error = export_with(Options::default(), AVR, text).unwrap_err().to_string();
    assert_eq!(error, "`BIG` is too large for the target once its collections are slices");
}

#[test]
fn rust_cannot_read_the_bytes_of_a_tuple() {
    let text = "lir 1
        const @P: *u8 = @p()
        fn @p() -> *u8 {
            tuple = alloc (u8, u32) 1usize
            bytes = bitcast *u8 tuple
            padding = offset bytes, 2usize
            return padding
        }";
    let error = export(X86_64, text).unwrap().write(Format::Rust).unwrap_err();
    assert!(error.to_string().contains("`(u8, u32)`"), "{error}");
}
