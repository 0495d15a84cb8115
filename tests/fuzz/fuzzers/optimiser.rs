//! The engines agree on the programs of `tests/random`, with any of their steps left out.
//!
//! An input is a seed of eight bytes, and then a byte for each step, repeated as need be. An odd one
//! omits its step. So a small change to those bytes is a small change to the program.

use super::{Depth, generator, run};
use levare::Sources;
use levare::ir::{Item, Module};
use std::collections::HashSet;

/// Far more than any program takes.
const MAX_STEPS: u64 = 20_000_000;

pub fn seeds(count: usize) -> Vec<Vec<u8>> {
    let seed = |number: u64| [&number.to_le_bytes()[..], &[0, 1, 0, 0, 1, 0, 1]].concat();
    (0..count as u64).map(seed).collect()
}

pub fn check(input: &[u8]) -> Depth {
    let Some((&seed, choices)) = input.split_first_chunk() else { return Depth::Refused };
    let seed = u64::from_le_bytes(seed);
    let program = program(seed, choices);

    // In parsed text, every instruction has a span of its own.
    let mut sources = Sources::new();
    let text = program.module.to_string();
    let module = Module::parse(&text, sources.add("random.lir", text.clone()), None).unwrap();
    let mut evaluator = run::walker(module);
    let options = evaluator.options_mut();
    (options.limits, options.collect_always) = (Default::default(), seed.is_multiple_of(4));
    (options.limits.steps, options.optimize_eagerly) = (Some(MAX_STEPS), true);
    let depth = run::compare(&mut evaluator, &sources, &[Item::Func(program.main)], true);
    if depth == Depth::Ran && !program.may_trap {
        evaluator.call(program.main, &[]).expect("the program takes no risks");
    }
    depth
}

pub fn program(seed: u64, choices: &[u8]) -> generator::Program {
    let generate = |omitted| generator::generate(seed, run::target(seed as usize), &omitted);
    let steps = generate(HashSet::new()).steps.into_iter().zip(choices.iter().cycle());
    generate(steps.filter(|(_, it)| *it % 2 == 1).map(|(step, _)| step).collect())
}
