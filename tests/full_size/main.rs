//! Limits that take millions of items to reach, and have no smaller form. `.ci/long` runs these.

#[cfg(target_os = "linux")]
#[path = "../support/ulimit.rs"]
mod ulimit;
mod writers;

#[cfg(target_os = "linux")]
#[test]
fn dense_text_is_refused_before_it_is_parsed() {
    let folder = tempfile::tempdir().unwrap();
    let text = format!("fn main() {{{}}}", "1;1;1;1;1;1;1;1;1;1;\n".repeat(3_000_000));
    std::fs::write(folder.path().join("a.lev"), text).unwrap();
    ulimit::refuses(folder.path(), "check a.lev", "16000000 tokens");
}
