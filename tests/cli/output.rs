//! Results reach their file or their reader whole, or the command says that they did not.

use super::Folder;
use pretty_assertions::assert_eq;
use std::fs;
use std::io::{self, BufRead, BufReader};
use std::process::Stdio;

#[test]
fn output_is_replaced_whole_or_not_at_all() {
    let folder = Folder::new();
    folder.write("out", "old");
    folder.fails("eval a.lir NAME --format bin -o out", 1, &[]);
    assert_eq!(folder.read("out"), b"old");
    assert_eq!(folder.succeeds("eval a.lir COUNT -o out"), "");
    assert_eq!(folder.read("out"), b"COUNT = 0\n");
    folder.succeeds("eval a.lir COUNT -o new");
    let permissions = |name| fs::metadata(folder.0.path().join(name)).unwrap().permissions();
    assert_eq!(permissions("new"), permissions("a.lir"));
    folder.fails("eval a.lir COUNT -o absent/out", 1, &["cannot write `absent/out`"]);
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 3, "no temporary file is left");
}

#[cfg(unix)]
#[test]
fn links_and_streams_are_written_through() {
    let folder = Folder::new();
    folder.write("real", "old");
    std::os::unix::fs::symlink("real", folder.0.path().join("link")).unwrap();
    folder.succeeds("eval a.lir COUNT -o link");
    assert_eq!(folder.read("real"), b"COUNT = 0\n");
    let log = fs::File::options().append(true).open(folder.0.path().join("real")).unwrap();
    folder.command("eval a.lir COUNT -o /dev/stdout").stdout(log).status().unwrap();
    assert_eq!(folder.read("real"), b"COUNT = 0\nCOUNT = 0\n");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    let mut command = folder.command("run a.lir --entry chatter --max-steps 100000000");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next();
    let output = child.wait_with_output().unwrap();
    assert_eq!(first.unwrap().unwrap(), "line");
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}

#[test]
fn a_closed_pipe_hides_no_failure_and_loses_no_file() {
    let folder = Folder::new();
    let unread = |line| {
        let (_, pipe) = io::pipe().unwrap();
        let mut command = folder.command(line);
        command.stdout(pipe.try_clone().unwrap()).stderr(pipe).status().unwrap().code()
    };
    assert_eq!(unread("eval a.lir NAME --format json -o out"), Some(0));
    assert_eq!(folder.read("out"), b"{\n  \"NAME\": \"pair\"\n}\n");
    assert_eq!(unread("run a.lir --entry fail"), Some(1));
    for line in ["eval a.lir", "dump ir a.lir", "--help", "completions zsh"] {
        assert_eq!(unread(line), Some(0), "{line}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error() {
    let folder = Folder::new();
    folder.write("a.clip", "C4");
    let lines = [
        "run a.lir",
        "eval a.lir COUNT",
        "dump ir a.lir",
        "render a.clip",
        "--help",
        "completions zsh",
    ];
    for line in lines {
        let full = fs::File::options().write(true).open("/dev/full").unwrap();
        let output = folder.command(line).stdout(full).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{line}");
        assert!(stderr.contains("error: cannot write to standard output"), "{line}: {stderr}");
    }
    folder.fails("build a.lir -o /dev/full", 1, &["cannot write `/dev/full`"]);
}

#[test]
fn no_input_is_overwritten() {
    let folder = Folder::new();
    let files = [
        ("a.lev", "mod part; pub const N: usize = include_str!(\"data\").len();"),
        ("part.lev", "// A module."),
        ("data", "four"),
        ("a.clip", "C4"),
    ];
    files.iter().for_each(|(name, text)| folder.write(name, text));
    for line in [
        "eval a.lev -o ./a.lev",
        "build a.lev -o part.lev",
        "eval a.lev -o data",
        "render a.clip -o a.clip --format sbc",
    ] {
        folder.fails(line, 2, &["is an input"]);
    }
    if cfg!(target_os = "linux") {
        folder.fails("eval - -o a.lev < a.lev", 2, &["is an input"]);
    }
    files.iter().for_each(|(name, text)| assert_eq!(folder.read(name), text.as_bytes()));
}

#[cfg(unix)]
#[test]
fn a_link_may_lead_to_a_new_file_but_not_to_itself() {
    let folder = Folder::new();
    for (link, to) in [("link", "new"), ("loop", "loop")] {
        std::os::unix::fs::symlink(to, folder.0.path().join(link)).unwrap();
    }
    folder.succeeds("eval a.lir COUNT -o link");
    assert_eq!(folder.read("new"), b"COUNT = 0\n");
    folder.fails("eval a.lir COUNT -o loop", 1, &["loop of symbolic links"]);
}

#[test]
fn a_c_string_is_shown_whole() {
    let folder = Folder::new();
    folder.write("a.lev", r#"pub const C: [&CStr; 3] = [c"hé", c"", c"a\xff"];"#);
    assert_eq!(folder.succeeds("eval a.lev"), "C = [\"hé\", \"\", [97, 255]]\n");
    let json = folder.succeeds("eval a.lev --format json");
    assert_eq!(json.split_whitespace().collect::<String>(), r#"{"C":["hé","",[97,255]]}"#);
    folder.write("b.lev", "pub const C: &CStr = CStr::from_ptr(Box::into_raw(Box::new(7)));");
    folder.fails("eval b.lev", 1, &["dangling"]);
}

#[test]
fn a_value_of_a_hidden_type_is_refused_in_every_format() {
    let folder = Folder::new();
    folder.write(
        "a.lev",
        "pub const A: (u8, any) = (1, 1000);
        pub const F: Vec<Box<dyn Fn() -> u32>> = { let n = 1000; vec![Box::new(move || n)] };
        pub const NONE: Vec<any> = Vec::new();",
    );
    for format in ["text", "json", "c", "h", "rust", "obj"] {
        for (name, path) in [("A", ".1`"), ("F", "[0]`")] {
            let line = format!("eval a.lev {name} --format {format} -o out");
            folder.fails(&line, 1, &[path, "hides the type of what it holds"]);
        }
        folder.succeeds(&format!("eval a.lev NONE --format {format} -o out"));
    }
}

#[test]
fn the_names_of_generic_types_do_not_depend_on_their_order() {
    let folder = Folder::new();
    let (plain, boxed) = ("pub const A: W<u8> = W(1);", "pub const B: W<&u8> = W(&1);");
    for constants in [[plain, boxed], [boxed, plain]] {
        folder.write("a.lev", format!("struct W<T>(T); {}", constants.concat()));
        assert!(folder.succeeds("eval a.lev --format h").contains("extern const W_u8 A;"));
        assert!(folder.succeeds("eval a.lev --format rust").contains(" A: W_u8 ="));
    }
}

#[test]
fn a_long_piece_pays_for_each_step_once() {
    let folder = Folder::new();
    folder.write("a.lev", "fn main() { for _ in 0..40_000 { note(60, 100, 1); } }");
    // A note takes fewer than 60 steps.
    assert!(folder.succeeds("render a.lev --max-steps 2400000").ends_with("40000 end\n"));
    folder.fails("render a.lev --max-steps 100000", 1, &["100,000 steps"]);
}
