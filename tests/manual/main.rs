//! Runs every example of the manual and of `--help`, and follows every link.
//!
//! `README.md` beside this file says how to write an example.

mod blocks;
mod help;
mod page;
mod shell;

use libtest_mimic::{Arguments, Trial};
use page::Page;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// What is wrong, if anything.
type Verdict = Result<(), String>;

fn main() -> ExitCode {
    let docs = files_in(&Path::new(ROOT).join("docs"));
    let docs = docs.iter().filter(|path| path.extension().is_some_and(|it| it == "md"));
    let pages = ["README.md", "DESIGN.md"].map(|name| Path::new(ROOT).join(name));
    let pages = pages.into_iter().chain(docs.cloned()).map(|path| {
        let name = path.strip_prefix(ROOT).unwrap().display().to_string();
        Trial::test(name, move || Ok(check(&Page::read(&path))?))
    });
    let others = [
        Trial::test("help", || Ok(help::check()?)),
        Trial::test("faults_are_found", || Ok(faults_are_found()?)),
    ];
    libtest_mimic::run(&Arguments::from_args(), pages.chain(others).collect()).exit_code()
}

/// Gives every complaint about a page, each with its line.
fn check(page: &Page) -> Verdict {
    let folder = shell::Folder::new();
    let blocks = page.blocks.iter().map(|it| (it.line, blocks::check(it, page, &folder)));
    let links = page.links.iter().map(|(line, link)| (*line, page.follow(link)));
    let complaints: Vec<_> = (blocks.chain(links))
        .filter_map(|(line, verdict)| Some(format!("line {line}: {}", verdict.err()?)))
        .collect();
    require(complaints.is_empty(), || complaints.join("\n\n"))
}

/// A page that is wrong in any one way must not pass.
fn faults_are_found() -> Verdict {
    let pages = [
        "```\nunfenced\n```",
        "    indented",
        "```text\noutput\n```",
        "```rust\nlet unread = 1;\n```",
        "```lev\nfn main() { println!(\"1\"); } //> 2\n```",
        "```lev\nfn unused() -> u8 { true }\n```",
        "```lev,fails\nfn main() {}\n```",
        "```lir\nlir 1\nfn @f() -> u8 { return true }\n```",
        "```clip\nloop {\n```",
        "```c\n// unbuilt.c\n```",
        "```console\n$ echo 1\n2\n```",
        "```console\n$ echo 1\n...\n2\n```",
        "```console\n$ false\n```",
        "<!-- from LICENSE -->\n```toml\nabsent = 1\n```",
        "<!-- tested by tests/manual/page.rs -->\n```sh\ntrue\n```",
        "[gone](absent.md)",
        "[gone](README.md#absent)",
    ];
    pages.iter().try_for_each(|text| {
        let page = Page::parse(&Path::new(ROOT).join("faulty.md"), text);
        require(check(&page).is_err(), || format!("this page passes:\n{text}"))
    })
}

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(complaint()) }
}

/// The files in a folder and below it, but for what Cargo has built there.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let paths = paths.filter(|path| !path.ends_with("target"));
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}
