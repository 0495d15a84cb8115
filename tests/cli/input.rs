//! Files as people save them, name them and pipe them.

use super::Folder;
use pretty_assertions::assert_eq;

const LEV: &str = "// é\nfn main() {\n    print!(\"♯\n\");\n}\n";
const IR: &str = "// é\nlir 1\nfn @main() {\n    print out \"♯\\n\"\n    return\n}\n";
const CLIP: &str = "// é\nC♯4 4n (vel 90)\n";
const EVENTS: &str = "0 note 61 90 96\n96 end\n";

/// `text`, as various editors save it.
fn saved(text: &str) -> [Vec<u8>; 5] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        text.replace("    ", "\t").trim_end().into(),
        text.replace('\n', "\r").into(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into(),
    ]
}

#[test]
fn any_saved_text_gives_the_clean_result() {
    let folder = Folder::new();
    for (command, name, text, expected) in [
        ("run", "Ü.LEV", LEV, "♯\n"),
        ("run", "Ü.Lir", IR, "♯\n"),
        ("render", "Ü.CLIP", CLIP, EVENTS),
    ] {
        for bytes in saved(text) {
            folder.write(name, &bytes);
            for file in [name, &format!("- < {name}")] {
                let printed = folder.succeeds(&format!("{command} {file}"));
                assert!(printed.ends_with(expected), "{file}: {bytes:?} gives {printed}");
            }
        }
    }
}

#[test]
fn modules_are_read_as_their_root_is() {
    let folder = Folder::new();
    folder.write("a.lev", "mod part; fn main() { part::main() }");
    for bytes in saved(&LEV.replace("fn", "pub fn")) {
        folder.write("part.lev", bytes);
        assert_eq!(folder.succeeds("run a.lev"), "♯\n");
    }
    folder.write("part.lev", b"\r\n// caf\xe9");
    folder.fails("run a.lev", 1, &["part.lev:2:7", "code page"]);
}

#[test]
fn a_file_without_a_known_extension_goes_by_its_contents() {
    let folder = Folder::new();
    folder.write("song.clip.txt", CLIP);
    for (format, file) in [("midi", "midi"), ("sbc", "image")] {
        folder.succeeds(&format!("render song.clip.txt --format {format} -o {file}"));
        assert!(folder.succeeds(&format!("render - < {file}")).ends_with(EVENTS));
        assert_eq!(folder.succeeds(&format!("check - < {file}")), "");
        folder.fails(&format!("run {file}"), 2, &["is music"]);
    }
    folder.write("code", folder.run("build a.lir -o -").stdout);
    assert_eq!(folder.succeeds("run - < code"), "out\n");
    folder.write("program", "fn main() { oops }");
    folder.fails("render - < program", 1, &["`oops`", "<stdin>:1:13"]);
}

#[test]
fn check_tells_a_clip_from_lev() {
    let folder = Folder::new();
    let valid =
        [CLIP, "loop 2 { [C4 E4] }", "[C4 E4] 2n", "pub const C4: u8 = 60;", "struct A {}", ""];
    for text in valid {
        folder.write("text", text);
        assert_eq!(folder.succeeds("check - < text"), "");
    }
    for (text, error) in [
        ("C4 H4", "expected a note"),
        ("tempo fast", "`fast`"),
        ("channel 99 C4", "channel"),
        ("fun main() {}", "expected an item"),
    ] {
        folder.write("text", text);
        folder.fails("check - < text", 1, &[error, "<stdin>:1"]);
    }
    folder.write("text", CLIP);
    folder.fails("run - < text", 2, &["is music"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_path_need_not_be_utf8() {
    use std::os::unix::ffi::OsStrExt;
    let folder = Folder::new();
    folder.write("in/a.lev", "mod part; pub const N: u8 = part::N;");
    folder.write("in/part.lev", "pub const N: u8 = 7;");
    let latin = folder.0.path().join(std::ffi::OsStr::from_bytes(b"caf\xe9"));
    std::fs::rename(folder.0.path().join("in"), &latin).unwrap();
    let mut command = folder.command("eval -o");
    assert!(
        command
            .arg(latin.join("out"))
            .arg(latin.join("a.lev"))
            .arg("N")
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(std::fs::read(latin.join("out")).unwrap(), b"N = 7\n");
}

#[test]
fn unreadable_files_are_explained() {
    let folder = Folder::new();
    folder.write("latin.lir", b"lir 1\n// caf\xe9\n");
    folder.write("folder.lir/file", "");
    folder.fails("run absent.lir", 1, &["cannot read `absent.lir`"]);
    folder.fails("run folder.lir", 1, &["cannot read `folder.lir`"]);
    folder.fails("run latin.lir", 1, &["not UTF-8", "0xe9", "latin.lir:2:7", "code page"]);
}

#[cfg(unix)]
#[test]
fn endless_files_are_refused() {
    let folder = Folder::new();
    folder.fails("check /dev/zero", 1, &["`/dev/zero` is too large", "64 MiB"]);
    folder.fails("check - < /dev/zero", 1, &["`<stdin>` is too large"]);
    folder.fails("eval -e include_bytes!(\"/dev/zero\")", 1, &["too large", "256 MiB"]);
}
