//! Wide programs, with hundreds of `impl`s or of arguments.

use levare::ir::{Module, Target};
use levare::{Evaluator, Sources, lev};

/// The constant `X` of a program that may take `max_nodes` to check.
fn constant(text: &str, max_nodes: u64) -> String {
    let target = Target::from_triple("x86_64-unknown-linux-gnu").unwrap();
    let (mut evaluator, mut sources) = (Evaluator::new(Module::new(target)), Sources::new());
    let root = sources.add("a.lev", text);
    let mut options = lev::Options::default();
    options.max_nodes = max_nodes;
    let program = lev::compile(&mut evaluator, &mut sources, root, &options, &mut lev::NoFiles);
    evaluator.global(program.unwrap().constant("X").unwrap().global).unwrap().to_string()
}

/// `text` for each number below `count`, which takes the place of `#`.
fn each(count: u64, text: &str) -> String {
    (0..count).map(|index| text.replace('#', &index.to_string())).collect()
}

#[test]
fn each_of_many_impls_is_found_without_trying_the_others() {
    const COUNT: u64 = 400;
    let shared = "struct W<T, U>(T, U); struct E(u64); struct N<const I: u64>;
        trait Tr { fn f(&self) -> u64; }
        fn g<T: Tr>(it: T) -> u64 { it.f() }";
    for (item, call) in [
        ("impl<U> W<S#, U> { fn f(&self) -> u64 { # } }", "W(S#, 1).f()"),
        ("impl W<&S#, u8> { fn f() -> u64 { # } }", "W::<&S#, u8>::f()"),
        ("impl<U> Tr for W<U, S#> { fn f(&self) -> u64 { # } }", "g(W(1, S#))"),
        ("impl Tr for &S# { fn f(&self) -> u64 { # } }", "g(&S#)"),
        ("impl Tr for N<#> { fn f(&self) -> u64 { # } }", "N::<#>.f()"),
        ("impl From<S#> for E { fn from(_: S#) -> E { E(#) } }", "E::from(S#).0"),
    ] {
        let items = each(COUNT, &format!("struct S#; {item}\n"));
        let calls = each(COUNT, &format!("{call},"));
        let text = format!("{shared} {items} pub const X: [u64; {COUNT}] = [{calls}];");
        // Trying one `impl` takes several nodes.
        let found = constant(&text, COUNT * COUNT * 2);
        assert_eq!(found, format!("{:?}", Vec::from_iter(0..COUNT)), "{item}");
    }
}

#[test]
fn an_index_of_impls_leaves_inference_as_it_is() {
    let items = each(40, "struct S#; impl Tr<(S#, u8)> for E { fn f() -> u64 { # } }\n");
    let text = format!(
        "trait Tr<T> {{ fn f() -> u64; }} struct E; {items}
         impl<T> Tr<[T; 2]> for E {{ fn f() -> u64 {{ 100 }} }}
         impl Tr<<Vec<i16> as IntoIterator>::Item> for E {{ fn f() -> u64 {{ 200 }} }}
         fn g<T>(_: T) -> u64 where E: Tr<T> {{ <E as Tr<T>>::f() }}
         pub const X: (u64, u64, u64, u64) = (<E as Tr<(S7, _)>>::f(), g((S9, 1)), g([S1, S1]), g(1));"
    );
    assert_eq!(constant(&text, 1_000_000), "(7, 9, 100, 200)");
}

#[test]
fn a_dynamic_call_takes_any_number_of_arguments() {
    for count in [31, 32, 33, 300] {
        let (params, args, last) = (each(count, "a#: i64,"), each(count, "#,"), count - 1);
        let text = format!(
            "fn f({params}) -> i64 {{ a1 * 1000 + a{last} }}
             
             pub const X: String = {{
                 let (g, object): (any, any) = (f, #{{ k: 5000, f: f, m: |self, {params}| self.k + a{last} }});
                 format!(\"{{}} {{}} {{}}\", g({args}), object.f({args}), object.m({args}))
             }};"
        );
        let expected = format!("\"{0} {0} {1}\"", 1000 + last, 5000 + last);
        assert_eq!(constant(&text, 1_000_000), expected);
    }
}
