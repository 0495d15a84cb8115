//! `levare build`, and the commands that take what it writes.

use std::fs;
use std::path::Path;
use std::process::Command;

const PROGRAM: &str = r#"
struct Planet(u32);
impl Planet { fn name(&self) -> String { format!("planet {}", self.0) } }

fn words() -> Vec<String> {
    println!("splitting");
    "one two".split(' ').map(|word| word.to_string()).collect()
}
fn adder(n: u32) -> Box<dyn Fn(u32) -> u32> { Box::new(move |x| x + n) }

pub const WORDS: Vec<String> = words();
const ADD: Box<dyn Fn(u32) -> u32> = adder(40);
const EARTH: &Planet = &Planet(3);

fn share(total: u32, ways: u32) -> u32 {
    total / ways
}

fn main() {
    let mut more = WORDS.clone();
    more.push(EARTH.name());
    println!("{:?} {}", more, ADD(2));
}
"#;

/// The status, the output and the errors of the command `line`.
fn levare(folder: &Path, line: &str) -> (i32, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_levare"));
    let output = command.current_dir(folder).args(line.split(' ')).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), out, err)
}

#[test]
fn a_built_program_needs_neither_its_source_nor_its_initialisers() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, success) = (folder.path(), |out: &str| (0, out.to_owned(), String::new()));
    fs::write(folder.join("a.lev"), PROGRAM).unwrap();
    assert_eq!(levare(folder, "build a.lev -o a.lbc"), success("splitting\n"));
    assert_eq!(levare(folder, "build a.lev -o b.lbc --strip --target msp430-none-elf").0, 0);
    fs::remove_file(folder.join("a.lev")).unwrap();

    for (file, is_located) in [("a.lbc", true), ("b.lbc", false)] {
        let run = |line: &str| levare(folder, &line.replace("FILE", file));
        assert_eq!(
            run("run FILE --collect-always"),
            success("[\"one\", \"two\", \"planet 3\"] 42\n")
        );
        assert_eq!(run("eval FILE"), success("WORDS = [\"one\", \"two\"]\n"));
        assert_eq!(run("check FILE"), success(""));
        assert_eq!(run("dump bytecode FILE").1.contains("total / ways"), is_located);
        let (status, _, error) = run("run FILE --entry share -- 1 0");
        assert!(status == 1 && error.starts_with("error: division by zero"), "{error}");
        assert_eq!(error.contains("a.lev:16:5"), is_located, "{error}");
    }

    fs::write(folder.join("c.lbc"), "text").unwrap();
    for (line, status, message) in [
        (
            "run b.lbc --target avr-none",
            1,
            "it is for the target `msp430-none-elf`, not `avr-none`",
        ),
        ("check c.lbc", 1, "cannot load `c.lbc`: it is not a Levare bytecode file"),
        ("run a.lbc --engine walk", 2, "cannot run a bytecode file"),
        ("dump ir a.lbc", 2, "holds no IR"),
    ] {
        let (found, _, error) = levare(folder, line);
        assert!(found == status && error.contains(message), "{line}: {error}");
    }
}
