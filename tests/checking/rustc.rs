//! Asks rustc which programs it refuses as constants.

use std::process::Command;
use std::{env, fs};

/// Compiles each of `programs` as a module of one crate, and gives the errors of each.
pub fn errors_of(programs: &[&str]) -> Vec<Vec<String>> {
    let folder = tempfile::tempdir().unwrap();
    let mut root = String::new();
    for (index, program) in programs.iter().enumerate() {
        fs::write(folder.path().join(format!("p{index}.rs")), program).unwrap();
        root += &format!("pub mod p{index};\n");
    }
    fs::write(folder.path().join("lib.rs"), root).unwrap();
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.args(["--edition=2024", "--crate-type=lib", "--emit=metadata", "--error-format=short"]);
    rustc.args(["--cap-lints=allow", "-Coverflow-checks=on", "lib.rs"]);
    let output = rustc.current_dir(folder.path()).output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    let mut errors = vec![Vec::new(); programs.len()];
    for line in stderr.lines().filter(|line| !line.starts_with("error: aborting")) {
        // Any other error would stop rustc before it evaluates anything.
        assert!(line.contains("error[E0080]") || !line.contains("error["), "{stderr}");
        let file = line.strip_prefix('p').and_then(|rest| rest.split_once(".rs:"));
        if let Some((index, _)) = file {
            errors[index.parse::<usize>().unwrap()].push(line.to_owned());
        }
    }
    assert_eq!(output.status.success(), errors.iter().all(Vec::is_empty), "{stderr}");
    errors
}
