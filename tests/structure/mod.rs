//! The crates depend on each other only as `DESIGN.md` allows, and keep their stored forms apart.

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

/// The files that define what bytecode files and snapshots hold.
const STORED_FORMS: &[&str] = &[
    "eval/src/lbc/format.rs",
    "eval/src/lbc/types.rs",
    "eval/src/player/snapshot.rs",
    "ir/src/stored.rs",
    "ir/src/target/stored.rs",
    "vm/src/dispatch/saved.rs",
    "vm/src/machine/snapshot.rs",
    "vm/src/memory/saved.rs",
];

/// A type that derived its serialisation elsewhere could change a format unnoticed.
#[test]
fn only_stored_forms_derive_serialisation() {
    let mut pending = Vec::from_iter(ALLOWED.iter().map(|(folder, _)| format!("{folder}/src")));
    let mut found = Vec::new();
    while let Some(name) = pending.pop() {
        let path = Path::new(ROOT).join(&name);
        if let Ok(entries) = fs::read_dir(&path) {
            pending
                .extend(entries.map(|it| format!("{name}/{}", it.unwrap().file_name().display())));
        } else if name.ends_with(".rs") {
            let text = fs::read_to_string(path).unwrap();
            let mut lists = text.split("derive(").skip(1).filter_map(|rest| rest.split(')').next());
            found.extend(lists.any(|list| list.contains("Serialize")).then_some(name));
        }
    }
    found.sort();
    assert_eq!(found, STORED_FORMS);
}
