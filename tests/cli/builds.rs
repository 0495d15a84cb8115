//! The command as a step of a build: depfiles, headers, custom targets, and `levare-build`.

use super::Folder;
use levare_build::{Build, Format};
use pretty_assertions::assert_eq;

const ODD: &str = "a b#$.txt";

fn with_includes() -> Folder {
    let folder = Folder::new();
    folder
        .write("t.lev", format!("mod m; pub const A: usize = m::B + include_str!({ODD:?}).len();"));
    folder.write("m/mod.lev", "pub const B: usize = 1;");
    folder.write(ODD, "ab");
    folder
}

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(name)).unwrap()
}

#[test]
fn a_depfile_names_every_file_that_was_read() {
    let folder = with_includes();
    let rest = " \\\n  a\\ b\\#$$.txt \\\n  m/mod.lev \\\n  t.lev\n\n\
                a\\ b\\#$$.txt:\n\nm/mod.lev:\n\nt.lev:\n";
    folder.succeeds("eval t.lev --format obj -o t.o --header t.h --depfile t.d");
    assert_eq!(text(&folder, "t.d"), format!("t.o t.h:{rest}"));
    assert_eq!(text(&folder, "t.h"), folder.succeeds("eval t.lev --format h"));
    assert_eq!(folder.succeeds("build t.lev -o t.lbc --depfile -"), format!("t.lbc:{rest}"));
}

#[test]
fn attributes_place_and_name_a_static() {
    use object::{Object, ObjectSection, ObjectSymbol};

    let folder = Folder::new();
    let source = r#"
        #[unsafe(link_section = ".ccmram")] pub static PLACED: u8 = 1;
        #[link_section = ".old"] pub static OLD_SPELLING: u8 = 1;
        #[repr(align(64))] pub static ALIGNED: u8 = 2;
        #[rustc_align_static(32)] pub static ALSO_ALIGNED: u8 = 2;
        #[unsafe(export_name = "renamed")] static NAMED: u8 = 3;
        mod inner { #[no_mangle] static PLAIN: u8 = 4; }"#;
    folder.write("t.lev", source);
    folder.succeeds("eval t.lev --target thumbv7em-none-eabi --format obj -o t.o");
    let bytes = folder.read("t.o");
    let file = object::File::parse(&*bytes).unwrap();
    let section = |name| {
        let index = file.symbol_by_name(name).unwrap().section_index();
        file.section_by_index(index.unwrap()).unwrap()
    };
    let names = ["PLACED", "OLD_SPELLING"].map(|it| section(it).name().unwrap().to_owned());
    assert_eq!(names, [".ccmram", ".old"]);
    assert_eq!(["ALIGNED", "ALSO_ALIGNED"].map(|it| section(it).align()), [64, 32]);
    assert_eq!(["renamed", "PLAIN"].map(|it| section(it).data().unwrap()[0]), [3, 4]);
    assert!(file.symbol_by_name("NAMED").is_none());
}

/// clang gives `__attribute__((used, retain))` the same flags.
#[test]
fn a_used_static_is_kept_from_the_linker_wherever_it_is_declared() {
    use object::{
        File, Object, ObjectSection, ObjectSymbol, SectionFlags, SymbolFlags, elf, macho,
    };

    let folder = Folder::new();
    let source = "#[used] static OUTER: u8 = 1; pub static PLAIN: u8 = 2;
        const _: () = { #[used] #[no_mangle] static INNER: u8 = 3; };
        fn f() { #[used] static OUTER: u8 = 4; }";
    folder.write("t.lev", source);
    let is_kept = |file: &File<'_>, name: &str| {
        let symbol = file.symbols().find(|it| it.name().unwrap().ends_with(name)).unwrap();
        let section = file.section_by_index(symbol.section_index().unwrap()).unwrap();
        match (section.flags(), symbol.flags()) {
            (SectionFlags::Elf { sh_flags }, _) => sh_flags as u32 & elf::SHF_GNU_RETAIN != 0,
            (SectionFlags::Coff { characteristics }, _) => {
                characteristics & object::pe::IMAGE_SCN_LNK_COMDAT == 0
            }
            (_, SymbolFlags::MachO { n_desc }) => n_desc & macho::N_NO_DEAD_STRIP != 0,
            other => panic!("{other:?}"),
        }
    };
    for target in ["arm-none-eabi", "arm64-macos", "x86_64-mingw32"] {
        folder.succeeds(&format!("build t.lev --target {target} -o t.lbc"));
        for input in ["t.lev", "t.lbc"] {
            folder.succeeds(&format!("eval {input} --target {target} --format obj -o t.o"));
            let bytes = folder.read("t.o");
            let file = File::parse(&*bytes).unwrap();
            let kept = ["OUTER", "PLAIN", "INNER", "OUTER_2"].map(|name| is_kept(&file, name));
            assert_eq!(kept, [true, false, true, true], "{input} for {target}");
        }
    }
}

#[test]
fn bad_input_leaves_every_old_output() {
    let folder = Folder::new();
    let outputs = ["a.o", "a.h", "a.d"];
    outputs.iter().for_each(|name| folder.write(name, "old"));
    let all = "-o a.o --header a.h --depfile a.d";
    for (line, status, phrase) in [
        (format!("{all} --target avr --cpu atmega32p8"), 2, "did you mean"),
        (format!("{all} --target arm64-macos --section .tables"), 2, "a segment and a section"),
        (format!("{all} --section .bss"), 1, "holds only zeros"),
        (format!("{all} --target i686-windwos-msvc"), 2, "`i686-windows-msvc`"),
        ("-o a.o --header a.h --depfile absent/a.d".into(), 1, "absent/a.d"),
        ("-o absent/a.o --header a.h --depfile a.d".into(), 1, "absent/a.o"),
        ("-o a.o --header ./a.o".into(), 2, "two outputs"),
        ("-o a.o --depfile a.lir".into(), 2, "is an input"),
        ("-o - --depfile a.d".into(), 2, "needs `-o`"),
    ] {
        folder.fails(&format!("eval a.lir --format obj {line}"), status, &[phrase]);
        assert_eq!(outputs.map(|name| text(&folder, name)), ["old"; 3], "{line}");
    }
    folder.fails("eval a.lir --format json --prefix a", 2, &["need `--format c`"]);
    folder.fails("eval a.lir --format rust --header a.h", 2, &["needs `--format c`"]);
}

const WIDE: &str = "lir 1\nconst @A: (u8, u64) = zero";

#[test]
fn a_custom_target_comes_from_its_file_or_from_cargo() {
    let folder = Folder::new();
    folder.write("w.lir", WIDE);
    let spec = |layout| {
        format!(
            r#"{{"arch": "x86", "os": "toy", "target-pointer-width": "32", "data-layout": "{layout}"}}"#
        )
    };
    folder.write("toy.json", spec("e-p:32:32-f64:32:64"));
    folder.succeeds("eval w.lir --target toy.json --format bin -o w.bin --depfile w.d");
    assert_eq!(folder.read("w.bin").len(), 12);
    assert!(text(&folder, "w.d").contains("toy.json"));
    folder.write("odd.json", spec("e-p:32:32-i64:64"));
    folder.fails("eval w.lir --target odd.json", 2, &["aligns `i64` to 64 bits"]);

    // The name is a triple too, but Cargo's values decide.
    let mut command = folder.command("eval w.lir --target cargo --format bin");
    command.env("TARGET", "i686-unknown-none");
    for (name, value) in
        [("ARCH", "x86"), ("ENDIAN", "little"), ("POINTER_WIDTH", "32"), ("OS", "uefi")]
    {
        command.env(format!("CARGO_CFG_TARGET_{name}"), value);
    }
    assert_eq!(command.output().unwrap().stdout.len(), 16);
}

#[test]
fn a_stored_target_may_be_spelled_another_way() {
    let folder = Folder::new();
    folder.write("w.lir", WIDE.replace('\n', "\ntarget \"thumbv7em-none-eabi\"\n"));
    folder.succeeds("build w.lir --short-enums -o w.lbc");
    for file in ["w.lir", "w.lbc"] {
        folder.succeeds(&format!("eval {file} --target thumbv7em-unknown-none-eabi"));
    }
    folder.fails("eval w.lbc --no-short-enums", 1, &["another size of enums"]);
}

#[test]
fn levare_build_tells_cargo_what_to_watch() {
    let folder = with_includes();
    let (path, command) = (folder.0.path(), env!("CARGO_BIN_EXE_levare"));
    let build = Build::new(path.join("t.lev")).target("avr").out_dir(path).command(command);
    let mut cargo = Vec::new();
    let output = build.clone().format(Format::C).prefix("t_").try_run(&mut cargo).unwrap();
    assert!(output == path.join("t.c") && text(&folder, "t.c").contains("t_A = 3;"));
    let watched = [command, ODD, "m/mod.lev", "t.lev"]
        .map(|file| format!("cargo::rerun-if-changed={}\n", path.join(file).display()));
    let expected = format!("cargo::rerun-if-env-changed=LEVARE\n{}", watched.concat());
    assert_eq!(String::from_utf8(cargo).unwrap(), expected);

    folder.write(
        "t.lev",
        "pub const A: u8 = { println!(\"noise\"); [255].iter().fold(1, |a, b| a + b) };",
    );
    let mut cargo = Vec::new();
    build.try_run(&mut cargo).unwrap();
    let told = String::from_utf8(cargo).unwrap();
    assert!(told.contains("cargo::warning=warning: arithmetic overflow"), "{told}");
    assert!(!told.contains("=noise"), "{told}");

    let failure = |build: Build| build.try_run(&mut Vec::new()).unwrap_err().to_string();
    assert!(failure(build.clone().arg("--strict")).contains("t.lev:1:"));
    assert!(failure(build.command("levare-is-absent")).contains("`cargo install levare`"));
}
