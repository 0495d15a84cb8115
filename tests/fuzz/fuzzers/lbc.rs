//! A bytecode file is refused, or can be listed, written again and run without harm to the host.

use super::Depth;
use super::run::{self, Detail, Outcome};
use levare::ir::Item;
use levare::{Bytecode, DebugData, Evaluator, HostFunction, Jit};

pub fn check_file(input: &[u8]) -> Depth {
    let Ok(bytecode) = Bytecode::from_bytes(input, None) else { return Depth::Refused };
    let debug = [DebugData::Stripped, DebugData::Spans, DebugData::Lines(bytecode.sources())];
    let written = bytecode.to_bytes(debug[input.len() % debug.len()]);
    Bytecode::from_bytes(&written, None).expect("what was written can be read");

    let mut evaluator = Evaluator::load(&bytecode, run::small_budgets());
    for func in bytecode.functions().take(run::MAX_ITEMS) {
        evaluator.disassemble(func, bytecode.sources()).expect("verified code can be listed");
    }
    depth(&bytecode, &run_exports(&bytecode, input.len(), Jit::Never), |it| it.steps)
}

/// Only loads and runs the file, so that the fuzzer's time goes to the VM.
pub fn check_code(input: &[u8]) -> Depth {
    let Ok(bytecode) = Bytecode::from_bytes(input, None) else { return Depth::Refused };
    depth(&bytecode, &run_exports(&bytecode, input.len(), Jit::Never), |it| it.steps)
}

/// Whatever code passes the verifier does the same as machine code, in the same steps.
pub fn check_native_code(input: &[u8]) -> Depth {
    let Ok(bytecode) = Bytecode::from_bytes(input, None) else { return Depth::Refused };
    let [interpreted, native] =
        [Jit::Never, Jit::Always].map(|jit| run_exports(&bytecode, input.len(), jit));
    for (expected, found) in interpreted.iter().zip(&native) {
        assert!(found.is_identical(expected), "native code gave\n{found}\nand not\n{expected}");
    }
    depth(&bytecode, &native, |it| it.native_steps)
}

/// The file has `Ran` if a function took some steps, and stayed within its budgets.
fn depth(bytecode: &Bytecode, outcomes: &[Outcome], steps: fn(&Outcome) -> u64) -> Depth {
    let has_run = bytecode.exports().iter().zip(outcomes).any(|(export, outcome)| {
        matches!(export.item, Item::Func(_)) && !outcome.is_out_of_budget() && steps(outcome) > 0
    });
    if has_run { Depth::Ran } else { Depth::Accepted }
}

fn run_exports(bytecode: &Bytecode, choice: usize, jit: Jit) -> Vec<Outcome> {
    let mut options = run::small_budgets();
    (options.collect_always, options.jit) = (choice.is_multiple_of(4), jit);
    let mut evaluator = Evaluator::load(bytecode, options);
    evaluator.add_resolver(|_, _| {
        Ok(Some(HostFunction::generic(|call| {
            let params = 0..call.function().signature.params.len();
            params.for_each(|index| _ = call.arg(index).map(|value| value.validate()));
            call.result().map(drop)
        })))
    });
    let items = bytecode.exports().iter().take(run::MAX_ITEMS).map(|export| export.item);
    let evaluate =
        |item| run::evaluate(&mut evaluator, bytecode.sources(), item, choice as u64, Detail::Text);
    items.map(evaluate).collect()
}
