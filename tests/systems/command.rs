//! The command, on Lev.

use super::assert_says;
use pretty_assertions::assert_eq;
use std::fs::{self, File};
use std::process::Command;

/// Runs the command on `source`, as `a.lev`, and gives its status, its output and its errors.
fn levare(line: &str, source: &str, input: &str) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.lev"), source).unwrap();
    fs::write(folder.path().join("input"), input).unwrap();
    let outputs = line.split(" && ").map(|line| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_levare"));
        command.stdin(File::open(folder.path().join("input")).unwrap());
        command.current_dir(&folder).args(line.split(' ')).output().unwrap()
    });
    let output = Vec::from_iter(outputs).pop().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), out, err)
}

#[track_caller]
fn fails(line: &str, source: &str, parts: &[&str]) {
    let (status, _, errors) = levare(line, source, "");
    assert_eq!(status, 1, "{errors}");
    assert_says(&errors, parts);
}

/// The program at `index` in the manual's page.
fn example(index: usize) -> &'static str {
    let block = include_str!("../../docs/systems.md").split("```lev").nth(index + 1).unwrap();
    block.split("```").next().unwrap()
}

#[test]
fn threads_run_from_bytecode() {
    let line = "build a.lev -o a.lbc && run a.lbc";
    assert_eq!(levare(line, example(0), ""), (0, "14\n".into(), String::new()));
}

#[test]
fn a_constant_may_not_start_threads() {
    let source = "pub const ALL: Vec<i32> = parallel(&[1], |n| n + 1);";
    fails("eval a.lev", source, &["the host does not allow threads", "a.lev:1:"]);
}

#[test]
fn a_deadlock_shows_where_each_thread_waits() {
    let source = "fn listen(never: Channel<i32>) {
        never.recv();
        println!(\"unheard\");
    }
    fn main() {
        await spawn thread listen(Channel::<i32>::new(0));
        println!(\"unheard\");
    }";
    fails("run a.lev", source, &["deadlock", "a.lev:6:9", "listen at a.lev:2:"]);
}

#[test]
fn the_lines_of_threads_do_not_mix() {
    let source = "fn chat(id: i32) { for n in 0..3000 { println!(\"{} {} {}\", id, n, id); } }
    fn main() {
        let others = [spawn thread chat(1), spawn thread chat(2)];
        chat(0);
        for other in others { await other; }
    }";
    let (_, output, errors) = levare("run a.lev", source, "");
    for id in 0..3 {
        let own = output.lines().filter(|line| line.starts_with(&id.to_string()));
        assert!(own.eq((0..3000).map(|n| format!("{id} {n} {id}"))), "{errors}");
    }
}

#[cfg(all(feature = "ffi", unix))]
#[test]
fn foreign_calls_need_the_option() {
    fails("run a.lev", example(1), &["not allowed", "--allow-ffi", "a.lev:"]);
    fails("run a.lev --allow-ffi --target avr-none", example(1), &["not `avr-none`"]);
}

const SHARES: &str = "struct Pot { name: String, coins: Vec<i32> }

fn share(total: i32, ways: i32) -> i32 {
    let each = total / ways;
    each + 1
}

fn main() {
    let pot = Pot { name: \"tea\".to_string(), coins: vec![6, 12] };
    for ways in [2, 0] {
        let each = share(pot.coins[1], ways);
        println!(\"{each} each\");
    }
}
";

#[test]
fn a_script_debugs_a_run() {
    let session = "\
(levare) break 11
breakpoint 1 at a.lev:11
(levare) run
breakpoint 1, main at a.lev:11
   11 |         let each = share(pot.coins[1], ways);
(levare) locals
pot = Pot { name: \"tea\", coins: [6, 12] }
ways = 2
(levare) step
share at a.lev:4
    4 |     let each = total / ways;
(levare) next
share at a.lev:5
    5 |     each + 1
(levare) print each
each = 6
(levare) backtrace
> #0 share at a.lev:5
  #1 main at a.lev:11
(levare) finish
main at a.lev:12
   12 |         println!(\"{each} each\");
(levare) delete 1
deleted breakpoint 1
(levare) break share
breakpoint 2 in share
(levare) continue
7 each
breakpoint 2, share at a.lev:4
    4 |     let each = total / ways;
(levare) continue
trapped: division by zero
share at a.lev:4
    4 |     let each = total / ways;
(levare) locals
total = 12
ways = 0
(levare) up
#1 main at a.lev:11
   11 |         let each = share(pot.coins[1], ways);
(levare) print pot.coins[0]
pot.coins[0] = 6
(levare) print each
error: there is no variable `each` here
(levare) continue
";
    let script = Vec::from_iter(session.lines().filter_map(|line| line.strip_prefix("(levare) ")));
    for engine in ["vm", "walk"] {
        let line = format!("debug a.lev --engine {engine}");
        let (status, output, errors) = levare(&line, SHARES, &script.join("\n"));
        assert_eq!((status, &*output), (1, session), "{errors}");
        assert_says(&errors, &["error: division by zero"]);
    }
}

const SPIN: &str = "fn main() {
    let mut seen = Vec::new();
    let mut n: u64 = 1;
    for _ in 0..10 { n += 2; }
    while n != 0 {
        seen.push(n);
        seen.sort();
        seen.truncate(8);
        n = n.wrapping_mul(77);
    }
}";

#[test]
fn steps_in_the_prelude_go_to_the_programs_line_and_loop() {
    let (_, _, errors) = levare("run a.lev --profile --max-steps 100000", SPIN, "");
    let hottest = errors.lines().skip_while(|line| !line.ends_with("total  line")).nth(1);
    assert_says(hottest.unwrap(), &["a.lev:7  seen.sort();"]);
    assert_says(&errors, &["the hottest loop is in `main` at a.lev:5:"]);
}

#[test]
fn build_options_come_from_the_command_line() {
    let line = "eval -e (build_option(\"a\"),build_option(\"b\")) --option a=0 --option a=1=2";
    assert_eq!(levare(line, "", ""), (0, "(Some(\"1=2\"), None)\n".into(), String::new()));
    assert_eq!(levare("eval -e 1 --option a", "", "").0, 2);
}

#[cfg(feature = "ffi")]
#[test]
fn a_variadic_enum_is_promoted_and_the_host_has_other_names() {
    let source = r#"#[repr(i8)] enum Level { Low = -3, High = 1 }
        extern "C" { fn printf(format: &str, ...) -> c_int; }
        fn main() { printf("%d %d %d\n", Level::Low, Level::High, 200u8); }"#;
    let host = levare::ir::Target::host().unwrap().name().replace("-unknown-", "-");
    let line = format!("run a.lev --allow-ffi --target {host}");
    assert_eq!(levare(&line, source, ""), (0, "-3 1 200\n".into(), String::new()));
}

#[test]
fn a_variadic_argument_that_c_would_misread_is_refused() {
    let source = r#"extern "C" { fn printf(format: &str, ...) -> c_int; }
        fn main() { printf("%s", &format!("n={}", 4)); }"#;
    fails("check a.lev", source, &["`&String` cannot be a variadic argument", ".as_str()"]);
}

#[cfg(all(feature = "ffi", target_os = "linux"))]
#[test]
fn the_newest_version_of_a_library_stands_in_for_its_plain_name() {
    use crate::support::tools::{cc, run};
    let folder = tempfile::tempdir().unwrap();
    for (file, number) in [("libtoy.so.9", 9), ("libtoy.so.23.1", 23), ("libtoy.so.99.old", 99)] {
        fs::write(folder.path().join("toy.c"), format!("int toy(void) {{ return {number}; }}"))
            .unwrap();
        run(cc(folder.path()).args(["-shared", "-fPIC", "toy.c", "-o", file]));
    }
    let source =
        r#"#[link(name = "toy")] extern "C" { fn toy() -> c_int; } pub const N: c_int = toy();"#;
    fs::write(folder.path().join("a.lev"), source).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_levare"));
    command.current_dir(&folder).env("LD_LIBRARY_PATH", folder.path());
    assert_eq!(run(command.args(["eval", "a.lev", "--allow-ffi"])), "N = 23\n");
}

#[test]
fn the_debugger_shows_the_start_of_a_deep_stack_and_of_a_long_value() {
    let source = r#"fn f(n: u32, text: &str) -> u32 { 1 + if n == 0 { g(text) } else { f(n - 1, text) } }
        fn g(text: &str) -> u32 { 0 }
        fn main() { f(100, &"z".repeat(5000)); }"#;
    let (_, out, _) = levare("debug a.lev", source, "break g\nrun\nbt\nlocals\nprint text\n");
    // The debugger's own hook is the innermost of the 64 frames, and is not shown.
    assert_says(&out, &["#62 f", &format!("and {} more", 103 - 63)]);
    let values = out.lines().filter_map(|line| line.strip_prefix("text = ")?.strip_suffix("..."));
    assert_eq!(Vec::from_iter(values.map(str::len)), [200, 4000]);
}
