//! The library that every program can use, written in Lev, and the parts of it that the compiler
//! calls by name.
//!
//! Only the outline of each file is parsed at the start. A function is parsed, checked and lowered
//! when a program first uses it.

use super::defs::{Adt, Def, Definitions, Function, Namespace};
use super::syntax::ast::{Item, Parsed, Spelled, spelled};
use super::syntax::{Origin, parse_file};
use crate::Sources;

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[$((concat!("<prelude>/", $name, ".lev"), include_str!(concat!($name, ".lev")))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "intrinsics",
    "std",
    "compare",
    "value",
    "hash",
    "pointer",
    "option",
    "result",
    "integer",
    "float",
    "char",
    "range",
    "slice",
    "slice_iterators",
    "sort",
    "vec",
    "str",
    "str_iterators",
    "string",
    "iterator",
    "adaptors",
    "format",
    "format_numbers",
    "hash_map",
    "btree_map",
    "sets",
    "queues",
    "duration",
    "runtime",
];

/// Written by `unicode.rs`, the package's build script.
const UNICODE: (&str, &str) =
    ("<prelude>/unicode.lev", include_str!(concat!(env!("OUT_DIR"), "/unicode.lev")));

// The positions of the variants of `Option` and `Result`.
pub(super) const NONE: u32 = 0;
pub(super) const SOME: u32 = 1;
pub(super) const OK: u32 = 0;
pub(super) const ERR: u32 = 1;

spelled!(KnownType {
    Option "Option", Result "Result", Vec "Vec", String "String", HashMap "HashMap",
    BTreeMap "BTreeMap", BinaryHeap "BinaryHeap", Duration "Duration", DynError "DynError",
    Range "Range", RangeInclusive "RangeInclusive", RangeFrom "RangeFrom", RangeTo "RangeTo",
    RangeToInclusive "RangeToInclusive", RangeFull "RangeFull",
    Spec "Spec", Align "Align", Style "Style",
});

spelled!(KnownFunction {
    Equal "equal", NotEqual "not_equal", Less "less", LessOrEqual "less_or_equal",
    Greater "greater", GreaterOrEqual "greater_or_equal",
    Duplicate "duplicate", ArrayOfClones "array_of_clones", Convert "convert_error",
    OnePast "one_past", RangeStart "range_start", RangeEnd "range_end",
    Substring "substring", SubstringFrom "substring_from",
    ItemCount "item_count", ItemAt "item_at",
    VecNew "vec_new", VecPush "vec_push", VecRepeat "vec_repeat", VecFromSlice "vec_from_slice",
    Stdout "to_stdout", Stderr "to_stderr", NewText "to_new_text", AppendTo "to_text",
    TextOf "text_of", Written "written", PanicWith "panic_with", Panic "panic",
    WriteText "write_text", WritePlain "write_plain", WriteDisplay "write_display",
    WriteDebug "write_debug", WriteRadix "write_radix", WriteExponent "write_exponent",
    AssertionFailed "assertion_failed", RunMain "run_main",
    MemoGet "memo_get", MemoKey "memo_key", MemoPut "memo_put",
});

/// Adds the prelude's files to `sources` and parses their outlines.
pub(super) fn parse<'s>(sources: &mut Sources) -> Vec<Parsed<'s, Vec<Item<'s>>>> {
    let parse = |&(name, text): &(&str, &'static str)| {
        let parsed = parse_file(text, sources.add_library(name, text), Origin::Prelude);
        parsed.unwrap_or_else(|errors| panic!("{name} is malformed: {errors:?}"))
    };
    FILES.iter().chain([&UNICODE]).map(parse).collect()
}

impl KnownType {
    pub fn adt<'a>(self, defs: &Definitions<'a>) -> Adt<'a> {
        match defs.lookup_in(Definitions::PRELUDE, Origin::Prelude, Namespace::Type, self.name()) {
            Some(Def::Adt(adt)) => adt,
            _ => unreachable!("the prelude defines `{}`", self.name()),
        }
    }
}

impl KnownFunction {
    pub fn function<'a>(self, defs: &Definitions<'a>) -> Function<'a> {
        match defs.lookup_in(Definitions::PRELUDE, Origin::Prelude, Namespace::Value, self.name()) {
            Some(Def::Function(function)) => function,
            _ => unreachable!("the prelude defines `{}`", self.name()),
        }
    }
}

#[cfg(test)]
mod tests {
    use bumpalo::Bump;

    use super::*;
    use crate::lev::defs::Home;
    use crate::lev::intrinsic::Intrinsic;
    use crate::lev::syntax::ast::ItemKind;

    fn check_functions(items: &[Item<'_>]) -> usize {
        let count = |item: &Item<'_>| match &item.kind {
            ItemKind::Outline(outline) => {
                let is_defined = outline.function().root.body.is_some()
                    || Intrinsic::from_name(item.name.text).is_some();
                assert!(is_defined, "`{}` has no body and is no intrinsic", item.name.text);
                1
            }
            ItemKind::Impl(block) => check_functions(&block.items),
            ItemKind::Module(items) => check_functions(items),
            _ => 0,
        };
        items.iter().map(count).sum()
    }

    #[test]
    fn the_outline_finds_every_function_and_each_parses() {
        for (file, (name, text)) in parse(&mut Sources::new()).iter().zip(FILES) {
            let starts =
                |line: &&str| line.trim_start().trim_start_matches("pub ").starts_with("fn ");
            assert_eq!(check_functions(&file.root), text.lines().filter(starts).count(), "{name}");
        }
    }

    #[test]
    fn imports_resolve_and_the_compiler_finds_what_it_names() {
        let (arena, files) = (Bump::new(), parse(&mut Sources::new()));
        let mut defs = Definitions::new(&arena);
        let home = |tree| Home { tree, scope: Definitions::PRELUDE, origin: Origin::Prelude };
        defs.collect(files.iter().map(|file| (home(&file.tree), &file.root[..])));
        assert_eq!(defs.errors, []);
        for known in KnownType::ALL {
            assert_eq!(known.adt(&defs).known, Some(*known));
        }
        for known in KnownFunction::ALL {
            assert_eq!(known.function(&defs).name.text, known.name());
        }
    }
}
