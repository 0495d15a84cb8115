//! Runs every program of `tests/corpus`, and some generated ones, on the engines and targets.
//!
//! `tests/corpus/README.md` says how to write a program and how to run a few.

#[path = "../support/corpus_runner/mod.rs"]
mod runner;
#[path = "../support/width.rs"]
mod width;

use std::process::ExitCode;
use std::sync::Arc;

use libtest_mimic::{Arguments, Trial};

use runner::{Oracle, Program, Twins, check_program};
use width::quick_or_long;

fn main() -> ExitCode {
    let arguments = Arguments::from_args();
    let written = runner::written_programs();
    let generated = runner::generated_programs();
    let oracle =
        Arc::new(Oracle::new(written.iter().chain(generated.iter().map(|twins| &twins.rust))));

    // Written expectations change only with their program, so only a long run asks rustc again.
    let asks_rustc = quick_or_long(false, true);
    let mut trials = Vec::new();
    for program in written {
        if asks_rustc && program.is_rust {
            trials.push(against_rustc(program.clone(), oracle.clone()));
        }
        trials.push(Trial::test(program.name.clone(), move || Ok(check_program(&program)?)));
    }
    trials.extend(generated.into_iter().map(|twins| against_twin(twins, oracle.clone())));
    libtest_mimic::run(&arguments, trials).exit_code()
}

/// Checks the expectations themselves, so that they cannot drift towards what Levare does.
fn against_rustc(program: Program, oracle: Arc<Oracle>) -> Trial {
    Trial::test(format!("rustc/{}", program.name), move || Ok(oracle.confirm(&program)?))
}

fn against_twin(Twins { lev, rust }: Twins, oracle: Arc<Oracle>) -> Trial {
    Trial::test(lev.name.clone(), move || {
        let expected = oracle.run(&rust)?.stdout;
        assert!(!expected.is_empty(), "a generated program prints something");
        Ok(check_program(&lev.printing(&expected))?)
    })
}
