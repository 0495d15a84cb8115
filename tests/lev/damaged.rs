//! Real programs with one word removed or replaced.

use crate::support::width::quick_or_long;
use levare::ir::{Module, Target};
use levare::{Diagnostic, Engine, Evaluator, Sources, lev};

fn errors(text: &str) -> Vec<Diagnostic> {
    let target = Target::from_triple("x86_64-unknown-linux-gnu").unwrap();
    let (mut evaluator, mut sources) = (Evaluator::new(Module::new(target)), Sources::new());
    evaluator.options_mut().engine = Engine::Walker;
    let (root, options) = (sources.add("test.lev", text), lev::Options::default());
    let program = lev::compile(&mut evaluator, &mut sources, root, &options, &mut lev::NoFiles);
    program.err().unwrap_or_default()
}

/// Whatever is cut out of a real program, the compiler answers with a program or located errors.
#[test]
fn damaged_programs_get_located_errors() {
    let programs = [
        include_str!("../../benches/workloads/matching.lev"),
        include_str!("../../benches/workloads/closures.lev"),
        include_str!("../corpus/data/programs/calculator.lev"),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..quick_or_long(45, 300) {
        let mut words: Vec<_> = programs[round % programs.len()].split_inclusive(' ').collect();
        let (at, other) = (random.usize(..words.len()), random.usize(..words.len()));
        words[at] = if random.bool() { "" } else { words[other] };
        let text = words.concat();
        for error in errors(&text) {
            assert!(
                error.span.is_some() && !error.message.contains("cannot build"),
                "{error:?}\n{text}"
            );
        }
    }
}
