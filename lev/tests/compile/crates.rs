//! Crates, editions and the Rust dialect, from files in memory.

use std::io;

use levare::ir::{Module, Target};
use levare::lev::{self, Crate, Edition, Loader};
use levare::{Diagnostic, Engine, Evaluator, Sources, Style};
use pretty_assertions::assert_eq;

/// A root file, crates, and their files.
#[derive(Default)]
struct World {
    files: Vec<(String, &'static str)>,
    loaded: Vec<String>,
    options: lev::Options,
}

impl Loader for World {
    fn load(&mut self, _: &str, path: &str) -> io::Result<Vec<u8>> {
        let (_, text) =
            self.files.iter().find(|(own, _)| own == path).ok_or(io::ErrorKind::NotFound)?;
        self.loaded.push(path.to_owned());
        Ok(text.as_bytes().to_vec())
    }
}

impl World {
    /// Adds a crate that the root and all later crates depend on.
    fn add(&mut self, name: &str, edition: Edition, text: &'static str) -> &mut Crate {
        let mut new = Crate::new(name, format!("{name}/lib.rs"));
        (new.edition, new.dependencies) = (edition, self.options.root_crate.dependencies.clone());
        self.file(&new.root, text);
        self.options.root_crate.dependencies.insert(name.to_owned(), self.options.crates.len());
        self.options.crates.push(new);
        self.options.crates.last_mut().unwrap()
    }

    fn file(&mut self, path: &str, text: &'static str) {
        self.files.push((path.to_owned(), text));
    }

    /// The warnings of the root file `name` and then its public constants, or else its errors.
    fn compile(&mut self, name: &str, text: &str) -> String {
        let mut evaluator =
            Evaluator::new(Module::new(Target::from_triple("i686-unknown-linux-gnu").unwrap()));
        evaluator.options_mut().engine = Engine::Walker;
        let (mut sources, options) = (Sources::new(), self.options.clone());
        let root = sources.add(name, text);
        let outcome = lev::compile(&mut evaluator, &mut sources, root, &options, self);
        let render = |all: &[Diagnostic]| {
            String::from_iter(all.iter().map(|it| it.render(&sources, Style::Plain) + "\n"))
        };
        outcome.map_or_else(
            |errors| render(&errors),
            |program| {
                let public = program.constants().iter().filter(|constant| constant.is_public);
                let values = Vec::from_iter(
                    public.map(|it| evaluator.global(it.global).unwrap().to_string()),
                );
                render(program.warnings()) + &values.join(", ")
            },
        )
    }

    #[track_caller]
    fn gives(&mut self, ty: &str, expression: &str, value: &str) {
        assert_eq!(self.compile("root.lev", &format!("pub const X: {ty} = {expression};")), value);
    }

    #[track_caller]
    fn refuses(&mut self, statements: &str, phrases: &[&str]) {
        let report = self.compile("root.lev", &format!("fn f() {{ {statements}; }}"));
        assert!(
            report.starts_with("error") && phrases.iter().all(|it| report.contains(it)),
            "{report}"
        );
    }
}

#[test]
fn a_crate_is_loaded_when_a_path_names_it() {
    let mut world = World::default();
    world.add("base", Edition::E2021, "pub const ONE: u8 = 1;");
    world.add("unused", Edition::E2021, "not Rust at all");
    world.add(
        "top",
        Edition::E2021,
        "pub fn two() -> u8 { let unused = base::ONE; unused + ::base::ONE }",
    );
    world.gives("u8", "top::two()", "2");
    assert_eq!(world.loaded, ["top/lib.rs", "base/lib.rs"]);
}

#[test]
fn module_files_are_where_rust_looks() {
    let mut world = World::default();
    let root = r#"mod a; mod inline { pub mod b; #[path = "c2.rs"] pub mod c; } #[path = "x/y.rs"] mod y;
        mod first { const N: u8 = 6; #[path = "../twice.rs"] pub mod t; }
        mod second { const N: u8 = 7; #[path = "../twice.rs"] pub mod t; }
        pub const ALL: [u8; 7] = [a::N, a::inner::N, inline::b::N, inline::c::N, y::z::N, first::t::N, second::t::N];"#;
    world.add("dep", Edition::E2018, root);
    world.file("dep/a.rs", r#"pub mod inner; include!("numbers/one.rs");"#);
    world.file("dep/numbers/one.rs", r#"pub const N: u8 = include!("value.rs");"#);
    world.file("dep/numbers/value.rs", "1");
    world.file("dep/a/inner/mod.rs", "pub const N: u8 = 2;");
    world.file("dep/inline/b.rs", "pub const N: u8 = 3;");
    world.file("dep/inline/c2.rs", "pub const N: u8 = 4;");
    world.file("dep/x/y.rs", "pub mod z;");
    world.file("dep/x/z.rs", "pub const N: u8 = 5;");
    world.file("dep/twice.rs", "pub const N: u8 = super::N;");
    world.gives("[u8; 7]", "dep::ALL", "[1, 2, 3, 4, 5, 6, 7]");
}

#[test]
fn exported_macros_work_across_crates() {
    let mut world = World::default();
    let macros = "#[macro_export(local_inner_macros)] macro_rules! scaled { ($e:expr) => { times!($e, $crate::SCALE) } }
        #[macro_export] macro_rules! times { ($a:expr, $b:expr) => { $a * $b } }
        #[macro_export] macro_rules! featured { () => { cfg!(feature = \"on\") } }
        pub const SCALE: u8 = 10;";
    world.add("macros", Edition::E2018, macros).features.push("on".to_owned());
    let user = "#[macro_use] extern crate macros as renamed; pub use renamed::times as product;
        pub mod inner { pub const N: u8 = scaled!(1 + 1); }";
    world.add("user", Edition::E2018, user);
    world.gives(
        "[u8; 3]",
        "[user::inner::N, macros::scaled!(3), user::product!(2, 2)]",
        "[20, 30, 4]",
    );
    world.gives("bool", "{ use macros::featured; featured!() }", "false");
}

#[test]
fn the_2015_edition_has_its_own_paths_and_syntax() {
    let mut world = World::default();
    world.add("base", Edition::E2021, "pub const ONE: u8 = 1;");
    let text = r#"#![no_std] extern crate base; #[macro_use] extern crate alloc; extern crate self as me;
        pub trait Digit { fn digit(&self, u8, &[u8]) -> Result<u8, ()>; }
        mod inner {
            use base::ONE; use core::cmp; use {Digit, TWO};
            impl Digit for () {
                fn digit(&self, byte: u8, _: &[u8]) -> Result<u8, ()> {
                    match byte { b'0'...b'9' => Ok(cmp::max(byte - b'0', ONE + TWO + ::TWO + ::me::TWO)), _ => Err(()) }
                }
            }
        }
        const TWO: u8 = 2;
        pub type Boxed<'a> = (Box<::Digit + Send>, Box<'a + Digit>);
        fn apply(f: &Fn(u8) -> u8, async: u8) -> u8 { f(async) }
        pub fn read(byte: u8) -> Result<u8, ()> { Ok(apply(&|n| n + 1, try!(().digit(byte, &vec![])))) }
        pub fn fail() -> u8 { panic!("{braces}") }"#;
    world.add("old", Edition::E2015, text);
    world.gives("[Result<u8, ()>; 2]", "[old::read(b'3'), old::read(b'x')]", "[Ok(8), Err(())]");
    world.refuses("const _: u8 = old::fail()", &["panicked: {braces}"]);
}

#[test]
fn globs_give_only_what_is_visible_and_not_shadowed() {
    let mut world = World::default();
    let text = "pub(crate) type Option = u8; pub use self::{a::*, b::*, Kind::*}; pub enum Kind { First = 4 }
        mod a { pub mod deep { pub(super) const N: u8 = 1; } pub use self::deep::*; pub use crate::c::*; }
        mod b { pub const N: u8 = 2; }
        mod c { pub use self::hidden::*; pub use crate::d::M; mod hidden { pub const M: u8 = 0; } }
        mod d { pub use self::e::M; mod e { pub const M: u8 = 3; } }";
    world.add("dep", Edition::E2021, text);
    let root = "use dep::*; pub const X: Option<[u8; 3]> = Some([N, M, First as u8]);";
    assert_eq!(world.compile("root.lev", root), "Some([2, 3, 4])");
    world.refuses("let _: dep::Option = 1", &["`Option` is private"]);
}

#[test]
fn an_error_in_a_dependency_counts_only_if_it_is_reached() {
    let mut world = World::default();
    world.add("derive", Edition::E2021, "").is_procedural_macro = true;
    let text = r#"use std::net::{TcpStream, LIMIT}; use derive::{Nice, wrap}; mod absent;
        pub async fn waits() {}
        pub fn syntax() { let = 1; }
        pub fn assembly() { unsafe { core::arch::asm!("nop") } }
        pub fn connects(_: TcpStream) {}
        pub fn matches(n: u8) -> bool { match n { LIMIT => true, _ => false } }
        pub const TRAPS: u8 = 1 / 0;
        pub const WRAPS: u8 = { let n = 255u8; match n { _ => n + 2, 0 => 0 } };
        #[wrap] pub fn wrapped() {}
        #[derive(Nice)] #[nice(all)] pub struct Pair<T>(#[nice(skip)] pub T);
        impl Pair<TcpStream> { pub fn get(&self) -> u8 { 0 } }
        impl Pair<u8> { pub fn get(&self) -> u8 { self.0 } pub async fn later(&self) {} }
        pub trait Size { fn size(&self) -> u8 { 0 } }
        impl Size for u8 { fn size(&self, ) -> 1 { 1 } }
        impl Size for u16 { unknown!(); }
        derive::generate! { pub const MADE: u8 = 1; }
        pub use absent::Gone;"#;
    world.add("dep", Edition::E2021, text);
    world.gives("u8", "dep::Pair(6u8).get() + dep::WRAPS", "7");
    world.refuses("dep::waits()", &["`async` functions", "dep/lib.rs:2", "root.lev:1"]);
    world.refuses("dep::syntax()", &["expected a pattern", "dep/lib.rs:3", "root.lev:1"]);
    world.refuses("dep::assembly()", &["inline assembly"]);
    world.refuses("dep::connects(todo!())", &["dep/lib.rs:1"]);
    world.refuses("dep::matches(1)", &["dep/lib.rs:1"]);
    world.refuses("dep::TRAPS", &["division by zero"]);
    world.refuses("dep::wrapped()", &["`#[wrap]` of the crate `derive`"]);
    world.refuses("dep::Pair(1u8).later()", &["`async` functions"]);
    world.refuses("use dep::Size; 1u8.size()", &["expected a type"]);
    world.refuses("use dep::Size; 1u16.size()", &["size"]);
    world.refuses("dep::MADE", &["cannot find"]);
    world.refuses("use dep::Gone", &["cannot find the file of the module `absent`"]);
    world.refuses("derive::generate!()", &["`generate!` of the crate `derive`"]);
}

#[test]
fn what_only_a_build_script_knows_is_an_error_that_names_it() {
    let mut world = World::default();
    let text = r#"#[cfg(wide)] pub const BITS: u8 = 64; #[cfg(not(wide))] pub const BITS: u8 = 32;
        #[cfg(any(wide, unix))] #[cfg_attr(wide, inline)] pub const NAME: &str = env!("CARGO_PKG_NAME");
        include!(concat!(env!("OUT_DIR"), "/table.rs"));"#;
    let dep = world.add("dep", Edition::E2021, text);
    (dep.build_script, dep.undecided_cfg) = (Some("dep/build.rs".into()), vec!["wide".into()]);
    dep.env.insert("CARGO_PKG_NAME".into(), "dep".into());
    world.gives("&str", "dep::NAME", r#""dep""#);
    world.refuses(
        "dep::BITS",
        &["`cfg(wide)` comes from the build script of `dep`", "dep/build.rs"],
    );
    world.refuses("dep::TABLE", &["`OUT_DIR` comes from the build script of `dep`"]);
    for (setting, bits) in [("wide", "64"), ("not(wide)", "32")] {
        world.options.cfg = vec![setting.to_owned()];
        world.gives("u8", "dep::BITS", bits);
    }
}

#[test]
fn valid_rust_in_a_rust_file_means_what_it_does_in_rust() {
    let text = "fn spawn(n: i32) -> i32 { n } fn twice(a: Option<Option<i32>>) -> Option<i32> { Some(a ?? - 1) }
        pub const X: i32 = { let throw = 5; match [3, 4] { [A0, A1] => A0 + A1 + (throw -1) + spawn (2) } };
        pub const Y: Option<i32> = twice(Some(Some(3)));";
    assert_eq!(World::default().compile("root.rs", text), "13, Some(2)");
}

#[test]
fn a_rust_file_that_is_not_rust_may_be_lev() {
    let text =
        "pub const X: (i32, usize) = (None ?? C4, (for n in 0..2kb if n < 3 yield n).len());";
    assert_eq!(World::default().compile("root.rs", text), "(60, 3)");
}

#[test]
fn lev_warns_where_it_captures_valid_rust() {
    let compile = |text| World::default().compile("root.lev", text);
    let report = compile("pub const X: bool = match 60 { C4 => true, _ => false };");
    assert!(
        report.starts_with("warning: `C4` matches the pitch 60") && report.ends_with("true"),
        "{report}"
    );
    assert_eq!(
        compile("pub const X: bool = match 60 { C4 | D4 | E4..=E4 => true, _ => false };"),
        "true"
    );
    let report = compile("fn f(throw: i32) -> i32 { throw -1 }");
    assert!(report.starts_with("warning: `throw` is Lev's keyword here"), "{report}");
    assert_eq!(compile("fn f(throw: i32) -> i32 { r#throw -1 } fn g() -> i32 { throw 1 }"), "");
}

#[test]
fn wrong_options_are_errors() {
    let mut world = World::default();
    world.options.cfg.push("a b".to_owned());
    world.refuses("", &["`a b` is not a `cfg` setting"]);
    world.options.cfg.clear();
    world.options.root_crate.dependencies.insert("dep".to_owned(), 0);
    world.refuses("", &["no such crate"]);
    world.options.crates.push(Crate::new("dep", "nowhere.rs"));
    world.refuses("dep::f()", &["cannot find `nowhere.rs`, the root of `dep`"]);
}

#[test]
fn a_dependency_takes_its_portable_path() {
    let mut world = World::default();
    let text = r#"
        #[cfg(miri)] pub fn halve(n: u8) -> u8 { n / 2 }
        #[cfg(not(miri))] pub fn halve(n: u8) -> u8 { unsafe { core::arch::asm!("shr") } }
        #[target_feature(enable = "avx2")]
        pub unsafe fn wide_sum(a: u8) -> u8 { core::arch::x86::_mm256_add_epi8(a, a) }
        pub fn sum(a: u8) -> u8 {
            if is_x86_feature_detected!("avx2") { unsafe { wide_sum(a) } } else { a + a }
        }"#;
    world.add("fast", Edition::E2021, text);
    world.gives("(u8, u8, bool)", "(fast::halve(8), fast::sum(3), cfg!(miri))", "(4, 6, false)");
    world.refuses("const { unsafe { fast::wide_sum(1) } }", &["needs a processor feature"]);
    world.options.cfg.push("not(miri)".to_owned());
    world.refuses("fast::halve(8)", &["inline assembly"]);
}
