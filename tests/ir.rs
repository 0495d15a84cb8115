//! The manual of the IR is complete, and its text is valid. Its Rust runs as doctests.

use levare::ir::{BinaryOp, CompareOp, FileId, Intrinsic, Module, Signal, UnaryOp};

const MANUAL: &str = include_str!("../docs/ir.md");

#[test]
fn the_tour_of_the_text_form_runs() {
    let text = MANUAL.split("```").find_map(|block| block.strip_prefix("text")).unwrap();
    let module = Module::parse(text, FileId::default(), None).unwrap();
    assert_eq!(module.verify(), Ok(()));
    let origin = module.find_global("origin").unwrap();
    assert_eq!(levare::Evaluator::new(module).global(origin).unwrap().to_string(), "(-1, 0)");
}

#[test]
fn every_named_operation_is_described() {
    let names = (UnaryOp::ALL.iter().map(|op| op.name()))
        .chain(BinaryOp::ALL.iter().map(|op| op.name()))
        .chain(CompareOp::ALL.iter().map(|op| op.name()))
        .chain(Intrinsic::ALL.iter().map(|op| op.name()))
        .chain(Signal::ALL.iter().map(|signal| signal.name()));
    let lacking: Vec<_> = names.filter(|name| !MANUAL.contains(&format!("`{name}`"))).collect();
    assert!(lacking.is_empty(), "{lacking:?}");
}
