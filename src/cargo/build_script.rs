//! Reads a build script, to tell which `cfg` names cannot be decided without running it.

/// Signs that a script asks rustc for its version, or tries out features of the language.
const COMPILER_PROBES: &[&str] =
    &["\"RUSTC\"", "autocfg", "version_check", "rustc_version", "rustversion"];

/// The names that the script with this `text` may set, unless it is safe to leave them unset.
///
/// That is safe for a script that probes the compiler. Its names choose between code for older and
/// for newer compilers, and the crate means the same with either.
pub(super) fn undecided_cfg(text: &str) -> Vec<String> {
    let code = Vec::from_iter(text.lines().filter(|line| !line.trim_start().starts_with("//")));
    let code = code.join("\n");
    if COMPILER_PROBES.iter().any(|sign| code.contains(sign)) {
        return Vec::new();
    }
    let names_after = |marker| code.split(marker).skip(1).map(name_at_start);
    let mut names = Vec::from_iter(names_after("rustc-cfg="));
    // A name that the script computes is one of those that it declares.
    if names.contains(&"") {
        names.extend(names_after("rustc-check-cfg=cfg("));
    }
    names.retain(|name| !name.is_empty());
    names.sort_unstable();
    names.dedup();
    names.into_iter().map(str::to_owned).collect()
}

fn name_at_start(text: &str) -> &str {
    &text[..text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len())]
}
