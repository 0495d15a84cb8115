//! The library that every program can use, written in Lev, and the parts of it that the compiler
//! calls by name.
//!
//! Each file is only outlined at the start, as `syntax::outline` describes. An item is parsed when a
//! name first leads to it, and a function is checked and lowered when a program first uses it.

use super::defs::{Adt, Def, Definitions, Function, Home, Namespace, ScopeId};
use super::syntax::ast::{File, Spelled, spelled};
use super::syntax::{Origin, parse_file};
use levare_eval::Sources;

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
    "memory",
];

/// The files that are read only for a program that uses their syntax or one of their names.
const RUNTIME_FILES: &[(&str, &str)] =
    files!["unwind", "any", "tasks", "channels", "threads", "music", "reflection"];

/// Whether the runtime files give programs this name.
pub(super) fn is_runtime_name(name: &str) -> bool {
    matches!(
        name,
        "Array"
            | "Channel"
            | "FieldInfo"
            | "Object"
            | "PointerStyle"
            | "Task"
            | "Type"
            | "TypeInfo"
            | "TypeKind"
            | "VariantInfo"
            | "any"
            | "bend"
            | "build_option"
            | "catch_panic"
            | "cc"
            | "channel"
            | "chord"
            | "clip"
            | "declare"
            | "define"
            | "find_type"
            | "intern"
            | "note"
            | "now"
            | "parallel"
            | "program"
            | "rest"
            | "set_build_option"
            | "sleep"
            | "tempo"
            | "text_of"
            | "timeout"
            | "type_info"
            | "type_name"
            | "type_of"
    )
}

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
    Set "Set", VecDeque "VecDeque",
    BTreeMap "BTreeMap", BinaryHeap "BinaryHeap", Duration "Duration", DynError "DynError",
    Range "Range", RangeInclusive "RangeInclusive", RangeFrom "RangeFrom", RangeTo "RangeTo",
    RangeToInclusive "RangeToInclusive", RangeFull "RangeFull",
    Cell "Cell", RefCell "RefCell", Spec "Spec", Align "Align", Style "Style",
    Any "any", Operator "Operator", Type "Type", TypeInfo "TypeInfo", TypeKind "TypeKind",
    FieldInfo "FieldInfo", VariantInfo "VariantInfo", PointerStyle "PointerStyle", CStr "CStr",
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
    CString "c_string_at", TypeOf "type_of",
    Attempt "attempt", Resume "resume_any", ThrownValue "thrown_value", Throw "throw_value",
    Bindings "current_bindings", SwapBindings "swap_bindings", BindCapability "bind_capability",
    ReadCapability "read_capability",
    ToAny "to_any", AnyIs "any_is", AnyAs "any_as", AnyTryAs "any_try_as", AnyArray "any_array",
    AnyObject "any_object", AnyBinary "any_binary", AnyUpdate "any_update", AnyNegate "any_negate",
    AnyNot "any_not", AnyProperty "any_property", AnyElement "any_element", AnyLookUp "any_look_up",
    AnyCall "any_call", AnyInvoke "any_invoke", AnyTryInvoke "any_try_invoke", AnyArgument "any_argument",
    SpawnTask "spawn_task", SpawnThread "spawn_thread", Await "await_task", Detach "detach_task",
    EndTasks "end_tasks",
    Transpose "transpose_by", Untranspose "restore_transposition", OpenStack "open_stack",
    Branch "start_branch", CloseStack "close_stack",
});

/// Adds the prelude's files to `sources` and parses their outlines. Each comes with its scope.
pub(super) fn parse<'s>(sources: &mut Sources, with_runtime: bool) -> Vec<(ScopeId, File<'s>)> {
    let parse = |(scope, &(name, text)): (_, &(&str, &'static str))| {
        let parsed = parse_file(text, sources.add_library(name, text), Origin::Prelude);
        (scope, parsed.unwrap_or_else(|errors| panic!("{name} is malformed: {errors:?}")))
    };
    let core = FILES.iter().chain([&UNICODE]).map(|file| (Definitions::PRELUDE, file));
    let runtime = RUNTIME_FILES.iter().filter(|_| with_runtime);
    core.chain(runtime.map(|file| (Definitions::RUNTIME, file))).map(parse).collect()
}

pub(super) fn home<'a>((scope, file): &'a (ScopeId, File<'a>)) -> Home<'a> {
    Home { tree: &file.tree, scope: *scope, origin: Origin::Prelude, module: "" }
}

fn find<'a>(defs: &Definitions<'a>, namespace: Namespace, name: &'a str) -> Option<Def<'a>> {
    let find = |scope| defs.lookup_in(scope, Origin::Prelude, namespace, name);
    find(Definitions::PRELUDE).or_else(|| find(Definitions::RUNTIME))
}

impl KnownType {
    pub fn adt<'a>(self, defs: &Definitions<'a>) -> Adt<'a> {
        match find(defs, Namespace::Type, self.name()) {
            Some(Def::Adt(adt)) => adt,
            _ => unreachable!("the prelude defines `{}`", self.name()),
        }
    }
}

impl KnownFunction {
    pub fn function<'a>(self, defs: &Definitions<'a>) -> Function<'a> {
        match find(defs, Namespace::Value, self.name()) {
            Some(Def::Function(function)) => function,
            _ => unreachable!("the prelude defines `{}`", self.name()),
        }
    }
}

#[cfg(test)]
mod tests {
    use bumpalo::Bump;

    use super::*;

    use crate::limits::{Budget, MAX_NODES};
    use crate::ty::Interner;

    #[test]
    fn imports_resolve_and_the_compiler_finds_what_it_names() {
        let (arena, files) = (Bump::new(), parse(&mut Sources::new(), true));
        let types = Interner::new(&arena, Budget::new(MAX_NODES));
        let mut defs = Definitions::new(&types);
        defs.add_c_types(&levare_ir::Target::from_triple("avr-none").unwrap());
        defs.collect(files.iter().map(|file| (home(file), &file.1.root[..])));
        let runtime = files.iter().filter(|(scope, _)| *scope == Definitions::RUNTIME);
        for item in runtime.flat_map(|(_, file)| &file.root).filter(|item| item.is_public) {
            assert!(is_runtime_name(item.name.text), "{}", item.name.text);
        }
        assert_eq!(defs.errors, []);
        for known in KnownType::ALL {
            assert_eq!(known.adt(&defs).known, Some(*known));
        }
        for known in KnownFunction::ALL {
            assert_eq!(known.function(&defs).name.text, known.name());
        }
    }
}
