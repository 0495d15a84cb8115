//! The generators reach all of the IR, and all of the optimiser.

use crate::{Ending, LONG_SEEDS, Program, engines, kernels, program, run, target};
use levare::ir::{
    BinaryOp, Callee, CheckedOp, CompareOp, Exit, FloatStyle, Func, Global, Intrinsic, Op, UnaryOp,
};
use levare_bytecode::{Compiler, Environment, Pass};
use std::collections::{BTreeSet, HashSet};
use std::fmt::Debug;
use std::sync::LazyLock;

static PROGRAMS: LazyLock<Vec<Program>> =
    LazyLock::new(|| (0..150).map(|seed| program(seed, &HashSet::new())).collect());

/// Lists the variants of an enum. The `match` stops compiling when one is added.
macro_rules! variants {
    ($name:ident: $($variant:ident)*) => {{
        let _ = |value: $name| match value { $($name::$variant { .. })|* => () };
        [$(stringify!($variant).to_owned()),*]
    }};
}

/// The name of a variant.
fn kind(value: &impl Debug) -> String {
    format!("{value:?}").chars().take_while(char::is_ascii_alphabetic).collect()
}

#[test]
fn every_operation_and_exit_is_generated() {
    let ops = variants!(Op: Const Undef Str Unary Binary Checked Warn Overflows MulAdd Compare Convert
        Bitcast Select SlotAddr GlobalAddr FuncAddr Alloc Load Store Copy Fill Aggregate Extract
        Insert FieldAddr ElementAddr Subslice Offset StrEq Variant Tag LoadTag Payload PayloadAddr
        Call Print FormatFloat ParseFloat Intrinsic Signal CallHost WideConst Uninit LoadBits StoreBits);
    let exits = variants!(Exit: Jump Branch Switch Return TailCall Panic Unreachable);
    let mut kinds: BTreeSet<_> = ops.into_iter().chain(exits).collect();
    // No program holds this one: it is the body of a host function.
    kinds.remove("CallHost");
    let mut details: HashSet<_> = (UnaryOp::ALL.iter().map(|&op| Op::Unary(op)))
        .chain(BinaryOp::ALL.iter().map(|&op| Op::Binary(op)))
        .chain(CompareOp::ALL.iter().map(|&op| Op::Compare(op)))
        .chain(
            CheckedOp::ALL
                .iter()
                .flat_map(|&op| [Op::Checked(op), Op::Warn(op), Op::Overflows(op)]),
        )
        .chain(FloatStyle::ALL.iter().map(|&style| Op::FormatFloat(style)))
        .chain(Intrinsic::ALL.iter().map(|&op| Op::Intrinsic(op)))
        .chain([Op::Call(Callee::Indirect)])
        .collect();
    let (mut seen, mut most_arguments) = (HashSet::new(), 0);
    for Program { module, .. } in PROGRAMS.iter() {
        let bodies = module.functions().values().flat_map(|function| &function.body);
        for block in bodies.flat_map(|body| body.blocks.values()) {
            kinds.remove(&kind(&block.exit));
            seen.extend(block.insts.iter().map(|inst| inst.op));
            let calls = block.insts.iter().filter(|inst| matches!(inst.op, Op::Call(_)));
            most_arguments = calls.fold(most_arguments, |most, call| most.max(call.args.len()));
        }
    }
    for op in seen {
        kinds.remove(&kind(&op));
        details.remove(&op);
    }
    assert!(kinds.is_empty() && details.is_empty(), "never generated: {kinds:?} {details:?}");
    assert!(most_arguments > 255);
}

#[test]
fn most_programs_finish_and_the_rest_trap_in_every_way() {
    let endings = PROGRAMS
        .iter()
        .filter(|program| program.may_trap)
        .map(|program| run(&program.module, program.main, engines::all()[0].1).ending);
    let traps: Vec<_> = endings
        .filter_map(|ending| if let Ending::Trap(trap) = ending { Some(kind(&trap)) } else { None })
        .collect();
    assert!(traps.len() < PROGRAMS.len() / 2);
    let expected = [
        "DivisionByZero",
        "Overflow",
        "IndexOutOfBounds",
        "RangeOutOfBounds",
        "NullAccess",
        "Panic",
    ];
    assert!(expected.iter().all(|trap| traps.contains(&trap.to_string())), "only {traps:?}");
}

/// Nothing is known of globals, and any function may be inlined.
struct NoConstants;

impl Environment for NoConstants {
    fn constant(&self, _: Global) -> Option<&[u8]> {
        None
    }

    fn is_ready(&self, _: Func) -> bool {
        true
    }
}

#[test]
fn every_pass_of_the_optimiser_changes_some_program() {
    let mut unused = Pass::ALL.to_vec();
    let modules_of = |seed: usize| {
        [PROGRAMS[seed].module.clone(), kernels::generate(seed as u64, target(seed as u64)).1]
    };
    for module in (0..LONG_SEEDS as usize).flat_map(modules_of) {
        let mut compiler = Compiler::default();
        for (func, _) in module.functions().iter().filter(|(_, it)| it.is_defined()) {
            compiler.compile(&module, func, true, &NoConstants);
        }
        unused.retain(|&pass| !compiler.has_used(pass));
        if unused.is_empty() {
            return;
        }
    }
    panic!("nothing for {unused:?} to do");
}
