//! Input past a limit is refused within a cap on the process's memory and processor time.

use super::Folder;
use crate::support::ulimit::refuses;
use std::fs::File;

#[test]
fn a_file_that_is_too_large_is_not_read() {
    let folder = Folder::new();
    for (name, limit) in
        [("a.lbc", "1024 MiB"), ("a.sbc", "1024 MiB"), ("a.mid", "1024 MiB"), ("a.lev", "64 MiB")]
    {
        File::create(folder.0.path().join(name)).unwrap().set_len((1 << 30) + 1).unwrap();
        refuses(folder.0.path(), &format!("check {name}"), limit);
    }
    folder.write("b.lev", r#"pub const B: &[u8] = include_bytes!("a.lbc");"#);
    refuses(folder.0.path(), "check b.lev", "256 MiB");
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
        refuses(folder.0.path(), "eval a.lev", limit);
    }
}
