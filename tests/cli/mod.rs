//! The `levare` command: its output, its exit status and its handling of files.

mod builds;
#[cfg(target_os = "linux")]
mod capped;
mod crates;
mod input;
mod notation;
mod output;

use pretty_assertions::assert_eq;
use std::fs;
use std::io::Read;
use std::process::Command;
use tempfile::TempDir;

const PROGRAM: &str = r#"lir 1
struct Pair { small: u8, wide: usize }
enum Shape: u8 { Dot = 0, Line { length: u32, u8 } = 5 }
const @PAIR: Pair = @pair()
const @NAME: str = @name()
static @COUNT: u8 = zero
fn @pair() -> Pair {
    pair = aggregate Pair 1u8, 258usize
    return pair
}
fn @name() -> str {
    print out "naming\n"
    return "pair"
}
fn @main() {
    print out "out\n"
    print err "err\n"
    return
}
fn @echo(a: i8, b: f64, c: bool, d: char) -> (i8, f64, bool, char) {
    all = aggregate (i8, f64, bool, char) a, b, c, d
    return all
}
fn @fail() {
    print out "before\n"
    panic "no"
}
fn @chatter() {
    jump again
again:
    print out "line\n"
    jump again
}
fn @hoard() -> *[u8; 30000] {
    p = alloc [u8; 30000] 1000usize
    return p
}
fn @recurse() {
    call @recurse()
    print out ""
    return
}
"#;

/// A folder to run the command in, with `PROGRAM` as `a.lir`.
struct Folder(TempDir);

struct Finished {
    status: Option<i32>,
    stdout: Vec<u8>,
    stderr: String,
}

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("a.lir", PROGRAM);
        folder
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    /// The command with the space-separated arguments `line`.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_levare"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    /// Runs the command. A final ` < NAME` gives it that file as standard input.
    fn run(&self, line: &str) -> Finished {
        let (line, input) = line.split_once(" < ").map_or((line, None), |(a, b)| (a, Some(b)));
        let mut command = self.command(line);
        if let Some(name) = input {
            command.stdin(fs::File::open(self.0.path().join(name)).unwrap());
        }
        let output = command.output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        Finished { status: output.status.code(), stdout: output.stdout, stderr }
    }

    /// Both streams, in the order in which they were written.
    fn transcript(&self, line: &str) -> String {
        let (mut reader, writer) = std::io::pipe().unwrap();
        let mut child =
            self.command(line).stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        let mut text = String::new();
        reader.read_to_string(&mut text).unwrap();
        child.wait().unwrap();
        text
    }

    #[track_caller]
    fn succeeds(&self, line: &str) -> String {
        let finished = self.run(line);
        assert_eq!(finished.status, Some(0), "{line}: {}", finished.stderr);
        String::from_utf8(finished.stdout).unwrap()
    }

    #[track_caller]
    fn fails(&self, line: &str, status: i32, phrases: &[&str]) {
        let Finished { status: found, stderr, .. } = self.run(line);
        assert_eq!(found, Some(status), "{line}: {stderr}");
        assert!(stderr.contains("error: ") && !stderr.contains('\x1b'), "{line}: {stderr}");
        assert!(phrases.iter().all(|phrase| stderr.contains(phrase)), "{line}: {stderr}");
    }
}

#[test]
fn run_keeps_the_streams_apart_and_in_order() {
    let folder = Folder::new();
    let finished = folder.run("run a.lir");
    assert_eq!(
        (finished.status, &finished.stdout[..], &*finished.stderr),
        (Some(0), &b"out\n"[..], "err\n")
    );
    assert_eq!(folder.transcript("run a.lir"), "out\nerr\n");
    assert!(
        folder.transcript("run a.lir --entry fail").starts_with("before\nerror: panicked: no\n")
    );
    folder.fails(
        "run a.lir --entry fail",
        1,
        &["a.lir:26:5", "panic \"no\"", "fail at a.lir:26:5"],
    );
}

#[test]
fn run_parses_arguments_and_prints_the_result() {
    let folder = Folder::new();
    assert_eq!(
        folder.succeeds("run a.lir --entry echo -- -0x80 1e3 true é"),
        "(-128, 1000.0, true, 'é')\n"
    );
    folder.fails("run a.lir --entry echo -- 128 1 true x", 2, &["argument 1", "`i8`", "128"]);
    folder.fails("run a.lir --entry echo -- 1 1 yes x", 2, &["argument 3", "`bool`", "yes"]);
    folder.fails("run a.lir --entry echo -- 1", 2, &["fn(i8, f64, bool, char)"]);
    folder.fails("run a.lir --entry absent", 1, &["no function `absent`"]);
}

#[test]
fn each_limit_names_its_option() {
    let folder = Folder::new();
    folder.fails("run a.lir --entry chatter --max-steps 1_000", 1, &["of 1000 was", "--max-steps"]);
    folder.fails("run a.lir --entry recurse --max-depth 9", 1, &["of 9 was", "--max-depth"]);
    for (size, bytes) in [("16MiB", "16777216"), ("2MB", "2000000"), ("512k", "524288")] {
        folder.fails(
            &format!("run a.lir --entry hoard --max-memory {size}"),
            1,
            &[bytes, "--max-memory"],
        );
    }
}

#[test]
fn eval_writes_each_format() {
    let folder = Folder::new();
    assert_eq!(
        folder.succeeds("eval a.lir"),
        "naming\nPAIR = Pair { small: 1, wide: 258 }\nNAME = \"pair\"\n"
    );
    assert_eq!(folder.succeeds("eval a.lir COUNT COUNT"), "COUNT = 0\n");
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&folder.succeeds("eval a.lir --format json"))
            .unwrap(),
        serde_json::json!({"PAIR": {"small": 1, "wide": 258}, "NAME": "pair"})
    );
    let bytes =
        |triple| folder.run(&format!("eval a.lir PAIR --format bin --target {triple}")).stdout;
    assert_eq!(bytes("powerpc-unknown-linux-gnu"), [1, 0, 0, 0, 0, 0, 1, 2]);
    assert_eq!(bytes("avr-none"), [1, 2, 1]);
    folder.fails(
        "eval a.lir NAME --format bin",
        1,
        &["`NAME` is a pointer", "a.lir:5:", "`rust` or `obj`"],
    );
    folder.fails("eval a.lir --format bin", 2, &["one constant"]);
    folder.fails("eval a.lir PEAR", 1, &["no constant `PEAR`", "`PAIR`"]);
}

#[test]
fn check_reports_every_error_and_runs_only_constants() {
    let folder = Folder::new();
    assert_eq!(folder.succeeds("check a.lir"), "naming\n");
    folder.write("types.lir", "lir 1\nfn @a() -> u8 { return true }\nfn @b() { return 1u8 }");
    folder.fails("check types.lir", 1, &["types.lir:2:17", "types.lir:3:11"]);
    folder.write(
        "traps.lir",
        "lir 1\nconst @A: () = @f()\nconst @B: () = @f()\nfn @f() { unreachable }",
    );
    folder.fails("check traps.lir", 1, &["evaluating `A`", "evaluating `B`"]);
    folder.write("syntax.lir", "lir 1\nfn @f(?)");
    folder.fails("check syntax.lir", 1, &["syntax.lir:2:8"]);
}

#[test]
fn dumped_ir_runs() {
    let folder = Folder::new();
    folder.write("b.lir", folder.succeeds("dump ir a.lir"));
    assert_eq!(folder.transcript("run b.lir"), "out\nerr\n");
}

#[test]
fn bytecode_is_listed_under_its_source_lines() {
    let listing = Folder::new().succeeds("dump bytecode a.lir");
    assert!(listing.contains("chatter") && listing.contains(r#"print out "line\n""#), "{listing}");
}

#[test]
fn a_layout_accounts_for_every_byte() {
    let expected = "\
struct Pair: size 8, align 4
    0..1  small: u8
    1..4  padding
    4..8  wide: usize

enum Shape: size 12, align 4
     0..1   tag: u8
  Dot = 0
     1..12  padding
  Line = 5
     1..4   padding
     4..8   length: u32
     8..9   1: u8
     9..12  padding
";
    assert_eq!(
        Folder::new().succeeds("dump layout a.lir --target wasm32-unknown-unknown"),
        expected
    );
}

#[test]
fn an_argument_may_have_128_bits() {
    let folder = Folder::new();
    folder.write("w.lir", "lir 1\nfn @main(a: u128, b: i128) -> (u128, i128) {\nc = aggregate (u128, i128) a, b\nreturn c\n}");
    let (max, min) = (u128::MAX, i128::MIN);
    assert_eq!(folder.succeeds(&format!("run w.lir -- {max} {min}")), format!("({max}, {min})\n"));
    folder.fails(&format!("run w.lir -- 0 {max}"), 2, &["i128"]);
}

#[test]
fn wrong_usage_has_status_2() {
    let folder = Folder::new();
    folder.fails(
        "run a.lir --target z80-none",
        2,
        &["unknown target `z80-none`", "msp430-none-elf"],
    );
    for line in [
        "fly a.lir",
        "run",
        "eval",
        "eval a.lir -e 1",
        "eval a.lir --format xml",
        "run a.lir --max-memory 16MeB",
        "run a.lir --max-memory 99999999999GiB",
        "run a.lir --max-steps many",
        "run a.lir --max-depth 4_294_967_296",
        "debug -",
        "completions cmd",
    ] {
        folder.fails(line, 2, &[]);
    }
}

#[test]
fn expressions_may_use_a_file_and_its_includes() {
    let folder = Folder::new();
    folder.write("src/a.lev", "const TEXT: &str = include_str!(\"data/text\");");
    folder.write("src/data/text", "four");
    assert_eq!(
        folder.succeeds("eval src/a.lev -e (TEXT.len(),TEXT) --format json"),
        "[4,\"four\"]\n"
    );
    assert_eq!(folder.succeeds("eval src/a.lev TEXT"), "TEXT = \"four\"\n");
    assert_eq!(folder.succeeds("eval -e -7/2"), "-3\n");
    folder.fails("eval src/a.lev", 1, &["no `pub const`", "`TEXT`"]);
    folder.fails("eval -e 1+nothing", 1, &["<expression>:1:3"]);
}

#[test]
fn overflow_checks_reach_the_front_end() {
    let folder = Folder::new();
    folder.write("a.lev", "fn next(n: u8) -> u8 { n + 1 }");
    assert_eq!(folder.succeeds("run a.lev --entry next -- 255"), "0\n");
    folder.fails("run a.lev --entry next --overflow-checks -- 255", 1, &["overflow", "a.lev:1:24"]);
}

#[test]
fn the_options_say_what_is_checked() {
    let folder = Folder::new();
    folder.write("a.lev", "fn main() { let p = alloc::<u8>(1); *p.add(1) = 2; }");
    assert_eq!(folder.succeeds("run a.lev"), "");
    folder.fails("run a.lev --check-memory always", 1, &["out of range", "made here"]);
    assert!(folder.succeeds("dump bytecode a.lev --check-memory always").contains("shadow."));
    folder.write("b.lev", "pub const X: u8 = { let p = alloc::<u8>(1); *p.add(1) = 2; 3 };");
    folder.fails("eval b.lev", 1, &["out of range"]);
    assert_eq!(folder.succeeds("eval b.lev --check-memory never"), "X = 3\n");

    folder.write(
        "c.lir",
        "lir 1\nconst @X: u8 = @x()\nfn @x() -> u8 {\n v = warn add 255u8, 2u8\n return v\n}",
    );
    let transcript = folder.transcript("eval c.lir");
    assert!(
        transcript.starts_with("warning: arithmetic overflow") && transcript.ends_with("X = 1\n")
    );
    folder.fails("eval c.lir --strict", 1, &["error: arithmetic overflow", "c.lir:4:2"]);
}

#[test]
fn ir_dumped_from_lev_runs() {
    let folder = Folder::new();
    let source =
        "const N: u32 = 6 * 7;\nfn main() -> Result<(), u8> { println!(\"{}\", N); Ok(()) }";
    folder.write("a.lev", source);
    folder.write("b.lir", folder.succeeds("dump ir a.lev"));
    assert_eq!([folder.succeeds("run a.lev"), folder.succeeds("run b.lir")], ["42\n"; 2]);
}

#[test]
fn ackermann_has_two_tail_calls_and_one_other() {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/corpus/beyond/clauses/ackermann.lev");
    for level in ["-O0", "-O1"] {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_levare"));
        let listing = String::from_utf8(
            command.args(["dump", "bytecode", level, file]).output().unwrap().stdout,
        )
        .unwrap();
        let ack = listing.split("\n\n").find(|function| function.starts_with("ack:")).unwrap();
        let count = |mnemonic| {
            ack.lines().filter(|line| line.split_whitespace().nth(1) == Some(mnemonic)).count()
        };
        assert_eq!((count("tailcall"), count("call")), (2, 1), "{ack}");
    }
}

#[test]
fn json_holds_any_text() {
    let text = String::from_iter(('\0'..='\u{a0}').chain(['\u{2028}', '\u{feff}', '𝄞']));
    let folder = Folder::new();
    folder.write("text", &text);
    folder.write(
        "a.lev",
        r#"pub const TEXT: &str = include_str!("text");
        pub const CLÉS: HashMap<char, &str> = TEXT.chars().map(|c| (c, TEXT)).collect();"#,
    );
    let json = |line| serde_json::from_str::<serde_json::Value>(&folder.succeeds(line)).unwrap();
    let keys: serde_json::Map<_, _> = text.chars().map(|it| (it.into(), text[..].into())).collect();
    assert_eq!(json("eval a.lev --format json"), serde_json::json!({"TEXT": text, "CLÉS": keys}));

    folder.write(
        "b.lir",
        r#"lir 1
        struct S { "\"\\\n": u8 }
        const @"\"\x01": S = zero"#,
    );
    assert_eq!(json("eval b.lir --format json"), serde_json::json!({"\"\x01": {"\"\\\n": 0}}));
}

#[test]
fn completions_know_the_options_of_every_command() {
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let script = Folder::new().succeeds(&format!("completions {shell}"));
        for word in ["render", "max-steps", "entry", "strip", "watch"] {
            assert!(script.contains(word), "{shell} lacks `{word}`");
        }
    }
    assert!(Folder::new().succeeds("completions bash").contains("msp430-none-elf"));
}

#[test]
fn a_debuggers_script_has_lines_of_limited_length() {
    let folder = Folder::new();
    folder.write("a.lev", "fn main() { println!(); }");
    let script = |length: usize| format!("\u{feff}breakpoints\r\n{}\n", "#".repeat(length - 1));
    folder.write("script", script(1 << 16));
    assert_eq!(
        folder.succeeds("debug a.lev < script"),
        "(levare) breakpoints\nthere are no breakpoints\n"
    );
    folder.write("script", script((1 << 16) + 1));
    folder.fails("debug a.lev < script", 1, &["more than 65536 bytes"]);
}

#[test]
fn a_value_too_long_to_spell_out_is_refused() {
    let folder = Folder::new();
    let source = "pub const A: [(); 1 << 40] = [(); 1 << 40]; fn main() -> &'static [()] { &A }";
    folder.write("a.lev", source);
    for line in ["eval a.lev", "eval a.lev --format json", "run a.lev"] {
        folder.fails(line, 1, &["too long"]);
    }
}
