//! What each kind of code block must do.

use crate::page::{Block, Page};
use crate::shell::Folder;
use crate::{ROOT, Verdict, files_in, require};
use std::fs;
use std::path::Path;

/// In the output of a command, this line stands for any lines.
const ANY_LINES: &str = "...";

pub fn check(block: &Block, page: &Page, folder: &Folder) -> Verdict {
    let comment = block.comment.as_deref().unwrap_or_default();
    if let Some(path) = comment.strip_prefix("from ") {
        return is_excerpt(block, &read(path)?);
    } else if let Some(path) = comment.strip_prefix("tested by ") {
        let is_read = read(path)?.contains(&file_name(page));
        return require(is_read, || format!("`{path}` does not read this page"));
    }
    match block.language.split_once(',').unwrap_or((&block.language, "")) {
        (extension @ ("lev" | "lir"), "") => run_program(block, extension, folder),
        ("clip", "") => {
            let name = save(block, "clip", folder);
            folder.succeed(&format!("levare render {name} --until 9600")).map(drop)
        }
        (extension @ ("lev" | "lir" | "clip"), "fails") => {
            let finished = folder.run(&format!("levare check {}", save(block, extension, folder)));
            require(finished.status == Some(1), || format!("it must be refused: {finished:?}"))
        }
        ("c", "") => {
            let name = save(block, "c", folder);
            let builds = |it: &Block| it.language == "console" && it.text.contains(&name);
            let is_built = page.blocks.iter().any(|it| it.line > block.line && builds(it));
            require(is_built, || format!("no later command uses `{name}`"))
        }
        ("console", "") => run_session(block, folder),
        ("rust", "" | "should_panic" | "compile_fail") => is_doctest(page),
        ("text", "figure") => Ok(()),
        _ => Err(format!(
            "nothing checks a block of `{}`: see tests/manual/README.md",
            block.language
        )),
    }
}

fn read(path: &str) -> Result<String, String> {
    fs::read_to_string(Path::new(ROOT).join(path)).map_err(|error| format!("{path}: {error}"))
}

fn file_name(page: &Page) -> String {
    page.path.file_name().unwrap().display().to_string()
}

fn is_excerpt(block: &Block, whole: &str) -> Verdict {
    let mut rest = whole.lines();
    let lines = block.text.lines().map(|line| line.trim_start_matches("$ ").trim());
    lines.filter(|line| !line.is_empty()).try_for_each(|line| {
        require(rest.any(|it| it.contains(line)), || format!("that file does not have `{line}`"))
    })
}

fn is_doctest(page: &Page) -> Verdict {
    let end = format!("/{}\")]", file_name(page));
    let includes = |line: &str| line.contains("doc = include_str!") && line.ends_with(&end);
    let sources = files_in(&Path::new(ROOT).join("src"));
    let mut texts = sources.iter().filter_map(|path| fs::read_to_string(path).ok());
    require(texts.any(|text| text.lines().any(includes)), || {
        "no `#[doc = include_str!(..)]` makes a doctest of this page".to_owned()
    })
}

/// Writes a block to the file that its first line names, or else to one of its own.
fn save(block: &Block, extension: &str, folder: &Folder) -> String {
    let first = block.text.lines().next().and_then(|line| line.strip_prefix("// "));
    let name = first.filter(|it| !it.contains(' ') && it.ends_with(&format!(".{extension}")));
    let name = name.map_or_else(|| format!("line{}.{extension}", block.line), str::to_owned);
    folder.write(&name, &block.text);
    name
}

fn run_program(block: &Block, extension: &str, folder: &Folder) -> Verdict {
    let name = save(block, extension, folder);
    let shown = block.text.lines().filter_map(|line| line.split_once("//> "));
    let shown: String = shown.map(|(_, output)| format!("{output}\n")).collect();
    let has_main = ["fn main(", "fn @main("].iter().any(|main| block.text.contains(main));
    for command in ["check"].into_iter().chain(has_main.then_some("run")) {
        folder.succeed(&format!("levare {command} --allow-ffi {name} > printed"))?;
    }
    let printed = folder.succeed("cat printed")?;
    // A program that has a name may show what it prints in a later session.
    let is_shown_later = shown.is_empty() && block.text.starts_with(&format!("// {name}\n"));
    require(printed == shown || is_shown_later, || {
        format!("it shows\n{shown}but prints\n{printed}")
    })
}

fn run_session(block: &Block, folder: &Folder) -> Verdict {
    let session = block.text.strip_prefix("$ ").ok_or("a session starts with `$ `")?;
    session.split("\n$ ").try_for_each(|exchange| {
        let (command, shown) = exchange.split_once('\n').unwrap_or((exchange, ""));
        let finished = folder.run(&without_cargo(command));
        let lines = |text| str::lines(text).map(str::trim_end).collect::<Vec<_>>();
        let is_expected = finished.status == Some(0) || shown.contains("error");
        require(is_expected && matches(&lines(shown), &lines(&finished.output)), || {
            format!(
                "`{command}` shows\n{shown}\nbut ends with {:?} after\n{}",
                finished.status, finished.output
            )
        })
    })
}

/// `cargo run` would build the command that is under test. `.ci/install` runs it from a fresh clone.
fn without_cargo(command: &str) -> String {
    command.strip_prefix("cargo run -- ").map_or(command.to_owned(), |it| format!("levare {it}"))
}

fn matches(shown: &[&str], printed: &[&str]) -> bool {
    match (shown, printed) {
        ([ANY_LINES, rest @ ..], _) => (0..=printed.len()).any(|at| matches(rest, &printed[at..])),
        ([first, shown @ ..], [line, printed @ ..]) => first == line && matches(shown, printed),
        _ => shown.is_empty() && printed.is_empty(),
    }
}
