//! The generators reach all of the IR, all of the optimiser, and all of their own grammar.

use levare::ir::{
    BinaryOp, Callee, CheckedOp, CompareOp, Exit, FloatStyle, Func, Global, Intrinsic, Module, Op,
    UnaryOp,
};
use levare::{Engine, Evaluator, Options, Sources};
use levare_bytecode::{Compiler, Environment, Pass};
use levare_fuzz::fuzzers::target;
use levare_fuzz::generators::ir::{Program, Size, generate};
use levare_fuzz::generators::{Recipe, kernels, lev};
use std::collections::{BTreeSet, HashSet};
use std::fmt::Debug;
use std::sync::LazyLock;

static PROGRAMS: LazyLock<Vec<Program>> = LazyLock::new(|| {
    (0..150).map(|seed| generate(&Recipe::new(seed), target(seed), Size::Large)).collect()
});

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
    let mut options = Options::default();
    options.engine = Engine::Walker;
    let trap = |program: &Program| {
        let mut evaluator = Evaluator::with_options(program.module.clone(), options);
        evaluator.call(program.main, &[]).err()?.trap_kind().map(kind)
    };
    let traps: Vec<_> = PROGRAMS.iter().filter(|it| it.may_trap).filter_map(trap).collect();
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
    let modules_of = |seed: usize| [PROGRAMS[seed].module.clone(), kernel(seed as u64)];
    for module in (0..80).flat_map(modules_of) {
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

fn kernel(seed: u64) -> Module {
    let (mut evaluator, mut sources) = (Evaluator::new(Module::new(target(seed))), Sources::new());
    let (root, options) = (sources.add("kernel.lev", kernels::generate(seed)), Default::default());
    levare::lev::compile(&mut evaluator, &mut sources, root, &options, &mut levare::lev::NoFiles)
        .unwrap();
    evaluator.module().clone()
}

#[test]
fn the_rules_of_the_lev_generator_are_used() {
    let mut unused: HashSet<_> = lev::all_rules().collect();
    let (count, allowed) = crate::quick_or_long((60, unused.len() / 3), (5000, 0));
    for seed in 0..count {
        lev::generate(&Recipe::new(seed)).rules.iter().for_each(|rule| _ = unused.remove(rule));
        if unused.len() <= allowed {
            return;
        }
    }
    panic!("never used: {unused:#?}");
}
