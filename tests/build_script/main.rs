//! `examples/build_script`, built and run by Cargo.

#[path = "../support/cargo.rs"]
mod cargo;
#[allow(dead_code, reason = "this suite compiles no C")]
#[path = "../support/tools.rs"]
mod tools;

use cargo::cargo;
use pretty_assertions::assert_eq;
use std::fs;
use std::path::Path;
use tools::{ROOT, run};

#[test]
fn the_example_crate_is_built_again_when_an_included_file_changes() {
    let (example, copy) = (
        Path::new(ROOT).join("examples/build_script"),
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("build_script"),
    );
    fs::create_dir_all(copy.join("src")).unwrap();
    for file in ["build.rs", "src/main.rs", "src/colours.lev", "src/colours.txt"] {
        fs::write(copy.join(file), fs::read(example.join(file)).unwrap()).unwrap();
    }
    let manifest = fs::read_to_string(example.join("Cargo.toml")).unwrap();
    fs::write(copy.join("Cargo.toml"), manifest.replace("\"../..\"", &format!("{ROOT:?}")))
        .unwrap();
    fs::copy(Path::new(ROOT).join("Cargo.lock"), copy.join("Cargo.lock")).unwrap();

    assert_eq!(run(cargo(&copy).arg("run")), "navy #000080\nolive #808000\nteal #008080\n");
    fs::write(copy.join("src/colours.txt"), "red ff0000\n").unwrap();
    assert_eq!(run(cargo(&copy).arg("run")), "red #ff0000\n");
}
