//! Input past a limit is refused within a cap on the process's memory and processor time.

use super::Folder;
use std::fs::File;
use std::process::Command;

/// Expects `levare LINE` to name `limit` and exit, with 1.5 GiB of address space and a minute.
#[track_caller]
fn refuses(folder: &Folder, line: &str, limit: &str) {
    let script = format!("ulimit -v 1572864 && ulimit -t 60 && exec \"$0\" {line}");
    let mut shell = Command::new("sh");
    shell.current_dir(folder.0.path()).args(["-c", &script, env!("CARGO_BIN_EXE_levare")]);
    let output = shell.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    let start: String = stderr.chars().take(400).collect();
    assert!(output.status.code() == Some(1) && start.contains(limit), "{line}: {start}");
}

#[test]
fn a_file_that_is_too_large_is_not_read() {
    let folder = Folder::new();
    for (name, limit) in
        [("a.lbc", "1024 MiB"), ("a.sbc", "1024 MiB"), ("a.mid", "1024 MiB"), ("a.lev", "64 MiB")]
    {
        File::create(folder.0.path().join(name)).unwrap().set_len((1 << 30) + 1).unwrap();
        refuses(&folder, &format!("check {name}"), limit);
    }
    folder.write("b.lev", r#"pub const B: &[u8] = include_bytes!("a.lbc");"#);
    refuses(&folder, "check b.lev", "256 MiB");
}

#[test]
fn dense_text_is_refused_before_it_is_parsed() {
    let folder = Folder::new();
    folder.write("a.lev", format!("fn main() {{{}}}", "1;1;1;1;1;1;1;1;1;1;\n".repeat(3_000_000)));
    refuses(&folder, "check a.lev", "16000000 tokens");
}

#[test]
fn a_short_text_that_asks_for_much_is_refused() {
    let folder = Folder::new();
    for (text, limit) in [
        (format!("pub const N: u8 = {}1{};", "(".repeat(100_000), ")".repeat(100_000)), "nest"),
        ("fn f<T>(x: T) { f((x,)) } pub const N: () = f(0);".to_owned(), "limit"),
        ("pub const V: Vec<u64> = vec![1; 1 << 40];".to_owned(), "memory"),
    ] {
        folder.write("a.lev", text);
        refuses(&folder, "eval a.lev", limit);
    }
}
