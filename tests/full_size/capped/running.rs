//! The limits of evaluation, of results and of exports.

use super::*;

fn run(body: impl Fn(u64) -> String + 'static) -> Limit {
    text("run a.lev", move |size| format!("fn main() {{ {} }}", body(size)))
}

/// A list of `nodes` boxes, as the constant `L`.
fn list(nodes: u64) -> String {
    format!(
        "pub struct N(Option<Box<N>>);
         pub const L: Option<Box<N>> = (0..{nodes}).fold(None, |rest, _| Some(Box::new(N(rest))));"
    )
}

/// Keeps `count` boxes of one word.
fn boxes(count: u64) -> String {
    format!(
        "lir 1
         struct N {{ ?*N }}
         fn @main() -> bool {{
             none = variant ?*N 0
             jump again(none, {count}u64)
         again(list: ?*N, left: u64):
             node = aggregate N list
             place = alloc N 1usize
             store place, node
             longer = variant ?*N 1 place
             fewer = sub left, 1u64
             is_done = eq fewer, 0u64
             branch is_done, done, again(longer, fewer)
         done:
             is_some = tag longer
             return is_some
         }}"
    )
}

limits! {
    steps "4,000,000,000": run(|n| {
        // Filling takes a step for each 16 bytes.
        format!("let mut v = vec![0u8; 160_000]; for i in 0..{} {{ v.fill(i as u8); }} print!(\"{{}}\", v[9]);", n / 10_000)
    }).with_line("run a.lev --max-steps 4000000000").between(3_900_000_000, 4_000_010_000, "4000000000");
    depth "1,048,576": text("run a.lev -O0", |n| {
        format!("fn f(n: u32) -> u32 {{ if n == 0 {{ 0 }} else {{ f(n - 1) / 2 + n }} }} fn main() {{ f({n}); }}")
    }).between(1_048_560, 1_048_577, "1048576");
    depth_on_the_walker: text("run a.lev --engine walk", |n| {
        format!("fn f(n: u32) -> u32 {{ if n == 0 {{ 0 }} else {{ f(n - 1) / 2 + n }} }} fn main() {{ f({n}); }}")
    }).between(1_048_560, 1_048_577, "1048576");
    memory "1": run(|size| format!("let v = vec![1u8; {size}]; print!(\"{{}}\", v[v.len() / 2]);"))
        .between(GIB - MIB, GIB, "1073741824");
    tiny_objects: text("run a.lir", boxes).between(GIB / 17, GIB / 16, "1073741824");
    tiny_objects_on_the_walker: text("run a.lir --engine walk", boxes)
        .between(GIB / 33, GIB / 32, "1073741824");
    parts "100,000,000": text("eval a.lir", |n| format!("lir 1\nconst @X: [(); {}] = zero", n - 1))
        .at_most(100_000_000, "100000000");
    nesting_of_text "4,194,304": text("eval a.lev", list).at_most(4_194_304 / 3, "4194304");
    nesting_of_json: text("eval a.lev --format json", list)
        .at_most(4_194_304 / 3, "4194304");
    debugger_line "64": files("debug a.lev < commands", |folder, size| {
        folder.write("a.lev", "fn main() { println!(); }");
        folder.write("commands", "run".to_owned() + &times(size - 4, " ") + "\n");
    }).at_most(64 * KIB, "65536 bytes");

    source_size "512": text("eval a.lev --format c -o a.c", |size| {
        // Each element takes its digits, a comma, and a blank or a line's end with its indent.
        format!("pub const X: [u64; {0}] = [u64::MAX; {0}];", size / 26)
    }).between(400 * MIB, 700 * MIB, "536870912");
    object_file_size "2": text("eval a.lev --format obj -o /dev/null --max-memory 3GiB", |n| {
        format!("#[repr(align(16777216))] pub struct S(u8); {}", each(n, "pub const X$0: [S; 0] = []; pub const Y$0: u8 = 1;"))
    }).between(120, 130, "2147483648").within(8 * GIB);
    own_sections "30,000": text("eval a.lev --format obj -o a.o", |n| each(n, "pub const X$0: u32 = $1;"))
        .accepts(70_000);
    coff_alignment "8,192": text("eval a.lev --format obj --target x86_64-pc-windows-msvc -o a.o", |n| {
        format!("#[repr(align({n}))] pub struct S(u8); pub const X: S = S(1);")
    }).between(8192, 16_384, "8192");
    pointer_chain: text("eval a.lev --format c", list).accepts(1_000_000);

    threads "256": text("run a.lev", |n| {
        let start = format!("let all = for _ in 0..{n} yield spawn thread sleep(1);");
        format!("fn main() {{ {start} for it in all {{ await it; }} }}")
    }).at_most(256, "256").within(32 * GIB);
}
