//! The crates depend on each other only as `DESIGN.md` allows.

use crate::support::tools::ROOT;
use std::fs;
use std::path::Path;

/// The folder of each crate below the facade, and the crates that it may depend on.
const ALLOWED: &[(&str, &[&str])] = &[
    ("ir", &[]),
    ("bytecode", &["ir"]),
    ("vm", &["ir", "bytecode"]),
    ("eval", &["ir", "bytecode", "vm"]),
    ("music", &["ir", "eval"]),
    ("lev", &["ir", "eval", "music"]),
];

/// The Levare crates that a manifest depends on outside its tests, without the prefix `levare-`.
fn dependencies(manifest: &str) -> Vec<&str> {
    let (mut table, mut found) = ("", Vec::new());
    for line in manifest.lines() {
        if line.starts_with('[') {
            table = line;
        } else if table.ends_with("dependencies]") && !table.ends_with("dev-dependencies]") {
            let name = line.split([' ', '.', '=']).next().filter(|it| it.starts_with("levare"));
            found.extend(name.map(|name| name.trim_start_matches("levare-")));
        }
    }
    found
}

fn manifest(folder: &str) -> String {
    fs::read_to_string(Path::new(ROOT).join(folder).join("Cargo.toml")).unwrap()
}

#[test]
fn each_crate_depends_only_on_those_below_it() {
    for (folder, allowed) in ALLOWED {
        for used in dependencies(&manifest(folder)) {
            assert!(allowed.contains(&used), "`{folder}` may not depend on `{used}`");
        }
    }
}

#[test]
fn the_table_lists_every_crate() {
    let workspace = manifest(".");
    let mut crates = dependencies(&workspace);
    crates.sort();
    crates.dedup();
    let mut listed: Vec<_> = ALLOWED.iter().map(|&(folder, _)| folder).collect();
    listed.sort();
    assert_eq!(crates, listed);
}
