//! `--manifest-path` and `levare test`. The packages depend on each other by path, so Cargo needs no
//! registry.

use super::Folder;
use pretty_assertions::assert_eq;

fn package(folder: &Folder, name: &str, edition: u32, rest: &str, library: &str) {
    let head =
        format!("[package]\nname = \"{name}\"\nversion = \"1.2.3\"\nedition = \"{edition}\"\n");
    folder.write(&format!("{name}/Cargo.toml"), head + rest);
    folder.write(&format!("{name}/src/lib.rs"), library);
}

/// The package `app`, which uses `bit-width` in three roles, each with other features.
fn packages() -> Folder {
    let folder = Folder::new();
    let width = r#"pub const FEATURES: [bool; 3] =
        [cfg!(feature = "normal"), cfg!(feature = "dev"), cfg!(feature = "build")];
        pub const VERSION: &str = env!("CARGO_PKG_VERSION_MINOR");
        #[cfg(probed)] pub const PROBED: bool = true;
        #[cfg(not(probed))] pub const PROBED: bool = false;
        #[test] fn not_ours() {}"#;
    package(&folder, "bit-width", 2015, "[features]\nnormal = []\ndev = []\nbuild = []\n", width);
    folder.write(
        "bit-width/build.rs",
        r#"fn main() { env!("RUSTC"); println!("cargo:rustc-cfg=probed"); }"#,
    );
    package(&folder, "big", 2021, "", "#[cfg(native)] pub const N: u8 = 1;");
    folder.write("big/build.rs", r#"fn main() { println!("cargo::rustc-cfg=native"); }"#);
    package(&folder, "derive", 2021, "[lib]\nproc-macro = true\n", "");
    let manifest = r#"[workspace]
        [features]
        extra = []
        [dependencies]
        width = { package = "bit-width", path = "../bit-width", features = ["normal"] }
        derive = { path = "../derive" }
        [dev-dependencies]
        width = { package = "bit-width", path = "../bit-width", features = ["dev"] }
        [build-dependencies]
        width = { package = "bit-width", path = "../bit-width", features = ["build"] }
        [target.'cfg(target_endian = "big")'.dependencies]
        big = { path = "../big" }"#;
    let library = r#"pub const EXTRA: bool = cfg!(feature = "extra");
        #[cfg(test)] mod tests {
            #[test] fn sees_dev_features() { assert_eq!(width::FEATURES, [true, true, false]); }
            #[test] #[cfg(feature = "extra")] fn extra() {}
        }"#;
    package(&folder, "app", 2021, manifest, library);
    folder
}

impl Folder {
    /// The status and both streams of a command on the package `app`, with a cache of its own.
    fn on_app(&self, line: &str, cargo: &str) -> (Option<i32>, String) {
        let mut command = self.command(&format!("{line} --manifest-path app/Cargo.toml"));
        let output =
            command.env("XDG_CACHE_HOME", self.0.path()).env("CARGO", cargo).output().unwrap();
        (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }
}

#[test]
fn dependencies_are_as_cargo_would_build_them() {
    let folder = packages();
    let run = |line: &str| folder.on_app(line, env!("CARGO")).1;
    let all = "eval -e (width::FEATURES,width::VERSION,width::PROBED,app::EXTRA)";
    assert_eq!(run(all), "([true, false, false], \"2\", false, false)\n");
    assert_eq!(run("eval -e app::EXTRA --features extra"), "true\n");
    assert!(run("eval -e derive::make!()").contains("`make!` of the crate `derive`"));
    assert!(run("eval -e big::N --target i686-unknown-linux-gnu").contains("cannot find"));
    let report = run("eval -e big::N --target powerpc-unknown-linux-gnu");
    assert!(report.contains("`cfg(native)` comes from the build script of `big`"), "{report}");
    assert_eq!(run("eval -e big::N --target powerpc-unknown-linux-gnu --cfg native"), "1\n");
    assert!(run("eval -e 1 --features absent").starts_with("error: Cargo cannot resolve"));
}

/// The expected features are those with which `cargo build --package app` compiles each crate.
#[test]
fn features_do_not_leak_from_macros_other_platforms_or_other_members() {
    let folder = Folder::new();
    let leaf = r#"pub const ON: [bool; 3] =
        [cfg!(feature = "host"), cfg!(feature = "windows"), cfg!(feature = "member")];"#;
    let with = |feature| format!("leaf = {{ path = \"../leaf\", features = [\"{feature}\"] }}\n");
    package(&folder, "leaf", 2021, "[features]\nhost = []\nwindows = []\nmember = []\n", leaf);
    package(&folder, "mid", 2021, "[dependencies]\nleaf.path = \"../leaf\"", "pub use leaf::ON;");
    let on_mid = "[dependencies]\nmid.path = \"../mid\"\n";
    let derive = format!("[lib]\nproc-macro = true\n{on_mid}{}", with("host"));
    package(&folder, "derive", 2021, &derive, "");
    let member = format!("[dependencies]\n{}", with("member").replace("..", "../.."));
    folder.write("app/other/Cargo.toml", format!("[package]\nname = \"other\"\n{member}"));
    folder.write("app/other/src/lib.rs", "");
    let manifest = format!(
        "[workspace]\nmembers = [\"other\"]\ndefault-members = [\"other\"]\n\
         {on_mid}derive.path = \"../derive\"\n[target.'cfg(windows)'.dependencies]\n{}",
        with("windows")
    );
    package(&folder, "app", 2021, &manifest, "");
    let on = |target| folder.on_app(&format!("eval -e mid::ON --target {target}"), env!("CARGO")).1;
    // rustc knows neither spelling.
    assert_eq!(on("x86_64-linux-gnu"), "[false, false, false]\n");
    assert_eq!(on("x86_64-w64-mingw32"), "[false, true, false]\n");
}

#[test]
fn what_a_build_script_would_supply_is_an_error_that_names_it() {
    let folder = Folder::new();
    let helper = r#"pub fn set(name: &str) { println!("cargo:rustc-cfg={name}"); }"#;
    package(&folder, "helper", 2021, "", helper);
    let script = r#"mod more;
fn main() {
    if std::env::var("RUSTC").is_ok() {
        helper::set("probed");
        helper::set("has_std");
    }
    if std::env::var("CARGO_CFG_TARGET_OS").unwrap() == "none" {
        more::bare();
    } else {
        helper::set("by_helper");
    }
}"#;
    let more = r#"pub fn bare() {
    if std::env::var("TARGET").is_ok() {
        println!("cargo:rustc-cfg=in_module");
    }
}"#;
    let library = r#"pub const A: bool = cfg!(by_helper);
        pub const B: bool = cfg!(in_module);
        pub const C: bool = cfg!(probed) || cfg!(unrelated);
        pub const D: bool = cfg!(has_std);
        include!(concat!(env!("OUT_DIR"), "/macros.rs"));"#;
    package(&folder, "app", 2021, "[build-dependencies]\nhelper.path = \"../helper\"", library);
    folder.write("app/build.rs", script);
    folder.write("app/more.rs", more);
    let run = |text| folder.on_app(&format!("eval -e {text}"), env!("CARGO")).1;
    for text in ["app::A", "app::B", "app::generated!()"] {
        let report = run(text);
        assert!(report.contains("comes from the build script of `app`"), "{report}");
    }
    assert_eq!(run("(app::C,app::D)"), "(false, true)\n");
    assert_eq!(run("app::D --cfg not(has_std)"), "false\n");
}

#[test]
fn a_macro_may_have_the_name_of_its_crate() {
    let folder = Folder::new();
    package(&folder, "seven", 2015, "", "#[macro_export] macro_rules! seven { () => { 7 } }");
    let library = "#[macro_use] extern crate seven; pub const N: u8 = seven!();";
    package(&folder, "app", 2015, "[dependencies]\nseven.path = \"../seven\"", library);
    assert_eq!(folder.on_app("eval -e app::N", env!("CARGO")).1, "7\n");
}

#[test]
fn a_failing_exit_code_fails_the_run() {
    let folder = Folder::new();
    folder.write("a.rs", "use std::process::*; fn main() -> ExitCode { 3.into() }");
    folder.write("b.rs", "use std::process::*; fn main() -> Result<ExitCode, ()> { Ok(3.into()) }");
    for line in ["run a.rs", "run b.rs"] {
        assert!(folder.transcript(line).contains("`main` returned the exit status 3"));
    }
}

#[test]
fn cargo_is_asked_again_only_when_a_manifest_changes() {
    let (folder, line) = (packages(), "eval -e width::VERSION");
    assert_eq!(folder.on_app(line, env!("CARGO")).1, "\"2\"\n");
    assert_eq!(folder.on_app(line, "no-such-cargo").1, "\"2\"\n");
    let manifest = String::from_utf8(folder.read("bit-width/Cargo.toml")).unwrap();
    folder.write("bit-width/Cargo.toml", manifest.replace("1.2.3", "1.7.0"));
    assert!(folder.on_app(line, "no-such-cargo").1.starts_with("error: cannot run Cargo"));
    assert_eq!(folder.on_app(line, env!("CARGO")).1, "\"7\"\n");
}

#[test]
fn a_package_runs_its_unit_tests() {
    let folder = packages();
    let (status, report) = folder.on_app("test", env!("CARGO"));
    assert!(report.contains("running 1 test\ntest tests::sees_dev_features ... ok\n"), "{report}");
    assert_eq!(status, Some(0));
    let (_, report) = folder.on_app("test extra --all-features", env!("CARGO"));
    assert!(
        report.contains("1 passed; 0 failed; 0 ignored; 0 measured; 1 filtered out"),
        "{report}"
    );
}

const TESTS: &str = r#"
fn add(a: u8, b: u8) -> u8 { a + b }
#[test] fn passes() { println!("quiet"); assert_eq!(add(1, 2), 3); }
#[test] fn fails() { println!("loud"); debug_assert!(add(1, 1) == 3); }
#[test] #[ignore = "slow"] fn waits() {}
#[cfg(test)] mod panics {
    #[test] #[should_panic(expected = "attempt to add with overflow")] fn overflow() { super::add(200, 100); }
    #[test] #[should_panic = "this"] fn otherwise() { panic!("that") }
    #[test] #[should_panic] fn never() {}
}
#[test] fn result() -> Result<(), String> { Err("no".into()) }
"#;

/// A report without the details of failures and the time, which differ from rustc's.
fn verdicts(report: &[u8]) -> Vec<String> {
    let text = String::from_utf8_lossy(report);
    let is_kept = |line: &&str| {
        ["running", "test ", "----", "failures"].iter().any(|it| line.starts_with(it))
    };
    let lines = text
        .lines()
        .filter(|line| is_kept(line) || line.ends_with(": test") || line.ends_with("benchmarks"));
    lines.map(|line| line.split("; finished").next().unwrap().to_owned()).collect()
}

#[test]
fn tests_are_reported_as_rusts_harness_reports_them() {
    let folder = Folder::new();
    folder.write("a.rs", TESTS);
    let mut rustc = std::process::Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
    let binary = folder.0.path().join("a.exe");
    assert!(
        rustc
            .arg("--test")
            .arg(folder.0.path().join("a.rs"))
            .arg("-o")
            .arg(&binary)
            .status()
            .unwrap()
            .success()
    );
    for options in
        ["", "pa", "passes panics --exact", "--ignored", "--include-ignored --skip a", "--list"]
    {
        let mut native = std::process::Command::new(&binary);
        let native =
            native.arg("--test-threads=1").args(options.split_whitespace()).output().unwrap();
        let own = folder.run(&format!("test a.rs {options}"));
        assert_eq!(verdicts(&own.stdout), verdicts(&native.stdout), "{options}");
        assert_eq!(own.status, native.status.code(), "{options}");
    }
    let report = folder.transcript("test a.rs");
    assert!(report.contains("loud\nerror: panicked: assertion failed: add(1, 1) == 3"), "{report}");
    assert!(!report.contains("quiet\n"), "{report}");
    assert!(folder.succeeds("test a.rs passes --nocapture").contains("... quiet\nok\n"));
}

#[test]
fn a_test_that_does_not_compile_fails_alone() {
    let folder = Folder::new();
    let text = r#"fn helper() { missing(); }
        #[test] fn a() { helper() }
        #[test] fn b() { assert_eq!(1u16.to_ne_bytes(), [0, 1]); }
        #[test] fn c() { helper() }
        #[test] async fn d() {}
        unknown! { #[test] fn e() {} }"#;
    folder.write("a.rs", text);
    let report = folder.transcript("test a.rs --target powerpc-unknown-linux-gnu");
    assert!(
        report.contains("test b ... ok\n") && report.contains("1 passed; 4 failed"),
        "{report}"
    );
    assert_eq!(report.matches("cannot find value `missing`").count(), 2, "{report}");
    assert!(report.contains("`async` functions") && report.contains("`unknown!`"), "{report}");
    folder.fails("test", 2, &["needs a file"]);
    folder.fails("test a.rs --features x", 2, &["--manifest-path"]);
}

#[test]
fn a_build_watches_the_manifests_and_the_files_of_the_crates_that_it_reads() {
    let folder = packages();
    let (root, watched) =
        (folder.0.path(), ["bit-width/src/lib.rs", "bit-width/Cargo.toml", "app/Cargo.lock"]);
    folder.write("t.lev", "#[cfg(chosen)] pub const N: usize = width::VERSION.len();");
    let build = levare::build_script::Build::new(root.join("t.lev"))
        .target("i686-unknown-linux-gnu")
        .out_dir(root);
    let mut directives = Vec::new();
    build
        .cfg("chosen")
        .manifest_path(root.join("app/Cargo.toml"))
        .try_run(&mut directives)
        .unwrap();
    let (_, report) =
        folder.on_app("eval t.lev --cfg chosen -o t.txt --depfile t.d", env!("CARGO"));
    assert_eq!((&*report, folder.read("t.txt")), ("", b"N = 1\n".to_vec()));
    for list in [directives, folder.read("t.d")].map(|bytes| String::from_utf8(bytes).unwrap()) {
        assert!(
            watched.iter().all(|path| list.contains(path)) && !list.contains("app/src"),
            "{list}"
        );
    }
}
