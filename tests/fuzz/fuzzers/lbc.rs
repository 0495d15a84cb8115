//! A bytecode file is refused, or can be listed, written again and run without harm to the host.

use super::{Depth, run};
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
    run_exports(&bytecode, input.len(), Jit::Never)
}

/// Only loads and runs the file, so that the fuzzer's time goes to the VM.
pub fn check_code(input: &[u8]) -> Depth {
    let bytecode = Bytecode::from_bytes(input, None);
    bytecode.map_or(Depth::Refused, |bytecode| run_exports(&bytecode, input.len(), Jit::Never))
}

/// As [`check_code`], with every function as machine code.
pub fn check_native_code(input: &[u8]) -> Depth {
    let bytecode = Bytecode::from_bytes(input, None);
    bytecode.map_or(Depth::Refused, |bytecode| run_exports(&bytecode, input.len(), Jit::Always))
}

fn run_exports(bytecode: &Bytecode, choice: usize, jit: Jit) -> Depth {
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
    let mut depth = Depth::Accepted;
    for export in bytecode.exports().iter().take(run::MAX_ITEMS) {
        let outcome = run::evaluate(&mut evaluator, bytecode.sources(), export.item, choice as u64);
        if outcome.is_some() && matches!(export.item, Item::Func(_)) && evaluator.steps() > 0 {
            depth = Depth::Ran;
        }
    }
    depth
}
