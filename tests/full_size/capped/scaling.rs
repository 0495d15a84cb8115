//! Inputs of such a size that a quadratic algorithm would not finish in time.

use super::*;

#[test]
fn named_format_arguments() {
    let program =
        |n| format!("fn main() {{ print!(\"{}\", {}); }}", each(n, "{a$0}"), each(n, "a$0 = 1u8,"));
    text("check a.lev", program).accepts(300_000).check();
}

#[test]
fn a_chain_of_pointer_types_in_c() {
    let program = |n| {
        let types = each(n, "type T$1 = *T$0\n");
        format!("lir 1\ntype T0 = u8\n{types}const @X: T{n} = zero\n")
    };
    text("eval a.lir --format c", program).accepts(2_000_000).check();
}

#[test]
fn impls_of_one_trait_for_one_type() {
    let program = |n| {
        let item = "struct S$0; impl From<S$0> for E { fn from(_: S$0) -> E { E } }";
        "struct E;".to_owned() + &each(n, &format!("{item} fn f$0() -> E {{ E::from(S$0) }}"))
    };
    text("check a.lev", program).accepts(10_000).check();
}
