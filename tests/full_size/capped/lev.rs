//! The limits of Lev and of its macros.

use super::*;

fn check(input: impl Fn(u64) -> String + 'static) -> Limit {
    text("check a.lev", input)
}

/// A comment of `size` bytes.
fn comment(size: u64) -> String {
    "//".to_owned() + &times(size - 2, " ")
}

limits! {
    source_file "64": check(comment).at_most(64 * MIB, "64 MiB");
    source_files "64": files("check a.lev", |folder, size| {
        folder.write("a.lev", "mod b; mod c;");
        folder.write("b.lev", comment(32 * MIB));
        folder.write("c.lev", comment(size - 32 * MIB - 13));
    }).at_most(64 * MIB, "64 MiB");
    included_file "256": files("check a.lev", |folder, size| {
        folder.write("a.lev", r#"pub const N: usize = include_bytes!("b").len();"#);
        folder.pad("b", "", size);
    }).at_most(256 * MIB, "256 MiB");
    included_files "256": files("check a.lev", |folder, size| {
        let sum = r#"include_bytes!("b").len() + include_str!("c").len()"#;
        folder.write("a.lev", format!("pub const N: usize = {sum};"));
        folder.pad("b", "", 128 * MIB);
        folder.pad("c", "", size - 128 * MIB);
    }).at_most(256 * MIB, "256 MiB");
    tokens "16,000,000": check(|n| format!("#[cfg(any())] fn f() {{{}}}", times(n / 2, "1;")))
        .between(15_999_980, 16_000_000, "16000000 tokens");
    dense_text: check(|n| format!("fn main() {{{}}}", times(n / 2, "1;")))
        .refuses(60_000_000, "16000000 tokens");
    file_count "10,000": files("check a.lev", |folder, n| {
        folder.write("a.lev", each(n - 1, "mod m$0;"));
        (0..n).for_each(|index| folder.write(&format!("m{index}.lev"), ""));
    }).at_most(10_000, "10000");
    module_depth "256": files("check 0.lev", |folder, n| {
        for depth in 0..n {
            folder.write(&format!("{depth}.lev"), format!("#[path = \"{}.lev\"] mod m;", depth + 1));
        }
        folder.write(&format!("{n}.lev"), "");
    }).at_most(256, "256");
    clip_module "100,000": files("check a.lev", |folder, n| {
        folder.write("a.lev", "#[path = \"b.clip\"] mod tune;");
        folder.write("b.clip", format!("loop {n} {{ C4 }}"));
    }).at_most(100_000, "100000");
    nesting "1,024": check(|n| format!("const X: u8 = {};", nested(n, "(", "7", ")")))
        .between(1022, 1024, "1024");
    operator_chain "131,072": check(|n| format!("pub const X: u32 = 0{};", times(n, "+1")))
        .between(131_060, 131_073, "131072");
    method_chain: check(|n| format!("pub const X: i8 = 0i8{};", times(n, ".abs()")))
        .between(131_060, 131_073, "131072");
    else_chain: check(|n| {
        format!("pub const X: u32 = {{ let n = 7; {} {{ 0 }} }};", each(n, "if n == $0 { $1 } else "))
    }).between(131_060, 131_073, "131072");
    alias_chain: check(|n| each(n, "type T$0 = T$1;") + &format!("type T{n} = u8;"))
        .between(131_060, 131_073, "131072");
    defers "1,024": check(|n| format!("fn main() {{ {} }}", each(n, "defer print!(\"$0\");")))
        .at_most(1024, "1024");
    generics "256": check(|n| format!("fn f<{}>() {{}}", each(n, "T$0,"))).at_most(256, "256");
    import_path "64": check(|n| {
        format!("mod m {{ pub use super::m; }} use m{} as n;", times(n - 1, "::m"))
    }).at_most(64, "64");
    pattern_depth "64": check(|n| {
        let [pattern, ty] = ["1", "u8"].map(|core| nested(n - 1, "(", core, ",)"));
        format!("fn f(x: {ty}) {{ if let {pattern} = x {{}} }}")
    }).at_most(64, "64");
    type_depth "256": check(|n| each(n - 1, "struct S$0(S$1);") + &format!("struct S{};", n - 1))
        .between(255, 257, "256");
    type_names "65,536": check(|n| format!("fn f(_: &({})) {{}}", times(n - 2, "u8,")))
        .at_most(65_536, "65536");
    instances "100": check(|n| {
        let inner = "f::<{ if N > 1 { N - 1 } else { 1 } }>()";
        format!("fn f<const N: u8>() {{ if const {{ N > 1 }} {{ {inner} }} }} fn main() {{ f::<{n}>() }}")
    }).at_most(100, "100");
    bounds "256": check(|n| {
        let chain = each(n, "trait T$0 {} impl<X: T$1> T$0 for X {}");
        format!("{chain} trait T{n} {{}} impl T{n} for u8 {{}} fn f<X: T0>() {{}} fn main() {{ f::<u8>() }}")
    }).between(250, 257, "256");
    derefs "128": check(|n| {
        let link = "struct S$0; impl Deref for S$0 { type Target = S$1; fn deref(&self) -> &S$1 { todo!() } }";
        format!("use std::ops::Deref; {} struct S{n} {{ x: u8 }} fn f() -> u8 {{ S0.x }}", each(n, link))
    }).between(127, 129, "128");
    nodes "8,000,000": check(|n| {
        let body = times(99, "x = x * 3 + y;");
        each(n / 700, &format!("fn f$0(mut x: u32, y: u32) {{ {body} }}"))
    }).between(7_000_000, 8_100_000, "8000000 nodes");
    errors "100": check(|n| each(n, "fn f$0() { x }")).refuses(100_000, "only 100 are shown");
    errors_in_ir "100": text("check a.lir", |n| {
        "lir 1\n".to_owned() + &each(n, "fn @f$0() -> u8 {\n return true\n}\n")
    }).refuses(100_000, "only 100 errors");

    macro_depth "1,024": check(|n| {
        let rules = "macro_rules! m { () => { 7 }; (x $($rest:tt)*) => { m!($($rest)*) } }";
        format!("{rules} const X: u8 = m!({});", times(n - 1, "x "))
    }).at_most(1024, "1024 deep");
    macro_tokens "16,000,000": check(|n| {
        let rules = format!("macro_rules! m {{ () => {{ #[cfg(any())] fn f() {{{}}} }} }}", times(4977, "1;"));
        rules + &times(n / 10_000, "m!();")
    }).between(15_900_000, 16_100_000, "16000000");
    macro_that_doubles_its_tokens:
        check(|_| "macro_rules! m { ($($t:tt)*) => { m!($($t)* $($t)*); } } m!(x);".into())
            .refuses(0, "16000000");
    macro_that_doubles_its_calls "32": check(|n| {
        let rules = "macro_rules! m { () => { 1 }; (x $($t:tt)*) => { m!($($t)*) + m!($($t)*) } }";
        format!("{rules} const X: u64 = m!({});", times(n, "x "))
    }).refuses(40, "16000000");
    macro_that_doubles_its_code: check(|n| {
        let rules = format!("macro_rules! m {{ () => {{ {} }}; (x $($t:tt)*) => {{ m!($($t)*); m!($($t)*); }} }}", times(1000, "1;"));
        format!("{rules} fn main() {{ m!({}); }}", times(n, "x "))
    }).refuses(40, "16000000");
    repetitions "64": check(|n| format!("macro_rules! m {{ ({}) => {{}} }}", nested(n, "$(x ", "", ")*")))
        .at_most(64, "64");
    macros_used_early "8": check(|n| {
        let define = |core: String, level| format!("#[macro_export] macro_rules! m{level} {{ () => {{ {core} }} }}");
        let calls = String::from_iter((0..n).map(|level| format!("crate::m{level}!();")));
        calls + &(0..n).fold(String::new(), define)
    }).between(7, 9, "8");
}
