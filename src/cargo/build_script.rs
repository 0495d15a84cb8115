//! Reads a build script, to tell which `cfg` names it sets, and which cannot be decided without
//! running it.
//!
//! This is a guess from the text. It errs towards calling a name undecided, because that can only
//! cause an error that asks for `--cfg`, while a name that is left unset can change a result.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;

/// What a script prints before a name that it sets.
const SET_CFG: &str = "rustc-cfg=";

/// Signs that a script asks rustc for its version, or tries out features of the language.
const COMPILER_PROBES: &[&str] =
    &["\"RUSTC\"", "autocfg", "version_check", "rustc_version", "rustversion"];

/// Signs that a line asks about the target.
const TARGET_PROBES: &[&str] = &["target", "TARGET", "CARGO_CFG_", "endian", "pointer_width"];

/// The names that rustc, Cargo and their tools set.
#[rustfmt::skip]
const WELL_KNOWN: &[&str] = &[
    "debug_assertions", "doc", "docsrs", "feature", "miri", "panic", "target_abi", "target_arch",
    "target_endian", "target_env", "target_family", "target_feature", "target_has_atomic", "target_os",
    "target_pointer_width", "target_vendor", "test", "unix", "windows",
];

/// Packages whose scripts only choose between faster and more portable code for the same results.
const PORTABLE_BY_DEFAULT: &[&str] = &["libm", "portable-atomic"];

/// What is known of the `cfg` names of a build script. Any others are left unset.
#[derive(Default)]
pub(super) struct ScriptCfg {
    pub set: Vec<String>,
    pub undecided: Vec<String>,
}

/// Reads the build `script` of `package`. `helpers` are the root files of its build dependencies.
///
/// A name that depends only on the compiler needs no decision. It chooses between code for older and
/// for newer compilers, and the crate means the same with either.
pub(super) fn read(package: &str, script: &Path, helpers: &[&Path]) -> ScriptCfg {
    if PORTABLE_BY_DEFAULT.contains(&package) {
        return ScriptCfg::default();
    }
    let helpers = helpers.iter().map(|root| code_of(root)).filter(|code| code.contains(SET_CFG));
    let own = code_of(script);
    let all = own.clone() + &String::from_iter(helpers);
    if !COMPILER_PROBES.iter().any(|sign| all.contains(sign)) {
        return ScriptCfg { set: Vec::new(), undecided: possible_names(&own, &all, |_, _| true) };
    }
    ScriptCfg { set: capabilities(&own), undecided: possible_names(&own, &all, names_target) }
}

/// The names that a script may set, if `is_wanted` accepts the name and the context of its line.
/// `all` is the script's `own` code and that of its helpers.
fn possible_names(own: &str, all: &str, is_wanted: fn(&str, &[&str]) -> bool) -> Vec<String> {
    let mut names = BTreeSet::new();
    each_line(all, |line, context| {
        let written = settings(line).filter(|it| !it.1).map(|it| it.0);
        names.extend(written.filter(|name| is_wanted(name, context)).map(str::to_owned));
    });
    // `rustc-cfg=has_{}` sets a name that starts with `has_`. Any word of the script may be the rest,
    // since a macro can turn it into a string.
    let prefixes = BTreeSet::from_iter(settings(all).filter(|it| it.1).map(|it| it.0));
    each_line(own, |line, context| {
        for word in words(line).filter(|word| is_wanted(word, context)) {
            names.extend(prefixes.iter().map(|prefix| format!("{prefix}{word}")));
        }
    });
    names.into_iter().filter(|name| !WELL_KNOWN.contains(&&**name)).collect()
}

/// The names such as `has_i128`, by which a script says that the compiler has something. A current
/// stable compiler would have it, and a crate may offer less without it.
fn capabilities(code: &str) -> Vec<String> {
    let (mut stable, mut unstable) = (BTreeSet::new(), BTreeSet::new());
    each_line(code, |line, context| {
        let mut lines = context.iter().map(|line| line.to_lowercase());
        let is_unstable = lines.any(|line| line.contains("nightly") || line.contains("#![feature"));
        let names = if is_unstable { &mut unstable } else { &mut stable };
        names.extend(words(line).filter(|word| word.starts_with("has_")).map(str::to_owned));
        // `autocfg` makes the name from the path that it is asked about.
        if line.contains("emit_has_") || line.contains("emit_sysroot_crate") {
            let path = line.split('"').nth(1);
            names.extend(path.map(|path| format!("has_{}", path.replace(is_outside_name, "_"))));
        }
    });
    stable.difference(&unstable).cloned().collect()
}

/// The name after each `rustc-cfg=` in `code`, and whether the script computes the rest of it.
fn settings(code: &str) -> impl Iterator<Item = (&str, bool)> {
    code.split(SET_CFG).skip(1).map(|rest| {
        let (name, rest) = rest.split_at(rest.find(is_outside_name).unwrap_or(rest.len()));
        (name, name.is_empty() || rest.starts_with('{'))
    })
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(is_outside_name).filter(|word| !word.is_empty())
}

fn is_outside_name(c: char) -> bool {
    !c.is_alphanumeric() && c != '_'
}

/// Whether one of `lines` asks about the target, not counting the `name` that is being set.
fn names_target(name: &str, lines: &[&str]) -> bool {
    let mut others = lines.iter().flat_map(|line| words(line)).filter(|&word| word != name);
    others.any(|word| TARGET_PROBES.iter().any(|sign| word.contains(sign)))
}

/// Calls `visit` with each line and its context: the lines that open the blocks around it, and itself.
/// The blocks are found by indentation, and the `if` counts as part of its `else`.
fn each_line<'c>(code: &'c str, mut visit: impl FnMut(&'c str, &[&'c str])) {
    let indent = |line: &str| line.len() - line.trim_start().len();
    let mut context: Vec<&str> = Vec::new();
    for line in code.lines().filter(|line| !line.trim().is_empty()) {
        let is_else = line.trim_start().starts_with("} else");
        context.retain(|outer| indent(outer) < indent(line) + usize::from(is_else));
        context.push(line);
        visit(line, &context);
    }
}

/// The text of the file `root` and of the files that it leads to, without lines of comments.
fn code_of(root: &Path) -> String {
    let (mut files, mut code) =
        (IndexSet::<PathBuf>::from_iter(root.canonicalize()), String::new());
    let mut done = 0;
    while let Some(file) = files.get_index(done).cloned() {
        let bytes = fs::read(&file).unwrap_or_default();
        for line in String::from_utf8_lossy(&bytes).lines() {
            if !line.trim_start().starts_with("//") {
                files.extend(named_files(&file, line).iter().flat_map(|it| it.canonicalize()));
                code.extend([line, "\n"]);
            }
        }
        done += 1;
    }
    code
}

/// The paths that a `mod`, a `#[path]` or an `include!` on this `line` of `file` may mean.
fn named_files(file: &Path, line: &str) -> Vec<PathBuf> {
    if line.contains("#[path") || line.contains("include!") {
        let path = line.split('"').nth(1);
        return Vec::from_iter(path.map(|path| file.with_file_name("").join(path)));
    }
    let declared = line.split_once("mod ").and_then(|(_, rest)| rest.split_once(';'));
    let Some((name, _)) = declared else { return Vec::new() };
    let folders = [file.with_file_name(name), file.with_extension("").join(name)];
    folders.iter().flat_map(|it| [it.with_extension("rs"), it.join("mod.rs")]).collect()
}
