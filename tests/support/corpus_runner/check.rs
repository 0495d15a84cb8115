//! Running one program through `levare` on every engine and target.

use std::process::Command;

use super::program::{MarkKind, Program, Target};
use super::{Verdict, diagnostics, process};

#[derive(Clone, Copy)]
enum Engine {
    Walker,
    Unoptimised,
    Optimised,
    /// Optimised throughout, and collecting at every allocation, so that a missed root shows at once.
    Collecting,
}

impl Engine {
    fn all_for(program: &Program) -> impl Iterator<Item = Engine> {
        let collects = !program.has_large_heap && !program.expects(MarkKind::Error);
        [Engine::Walker, Engine::Unoptimised, Engine::Optimised]
            .into_iter()
            .chain(collects.then_some(Engine::Collecting))
    }

    fn flags(self) -> &'static [&'static str] {
        match self {
            Engine::Walker => &["--engine", "walk"],
            Engine::Unoptimised => &["--engine", "vm", "-O0"],
            Engine::Optimised => &["--engine", "vm"],
            Engine::Collecting => &["--engine", "vm", "-O2", "--collect-always"],
        }
    }
}

/// Checks every configuration, and reports those that fail alike together.
pub fn check_everywhere(program: &Program) -> Verdict {
    let mut failures: Vec<(String, Vec<String>)> = Vec::new();
    for &target in &program.targets {
        for engine in Engine::all_for(program) {
            let Err(report) = check(program, engine, target) else { continue };
            let label = format!("{} {}", target.architecture(), engine.flags()[1..].join(" "));
            match failures.iter_mut().find(|(earlier, _)| *earlier == report) {
                Some((_, labels)) => labels.push(label),
                None => failures.push((report, vec![label])),
            }
        }
    }
    if failures.is_empty() {
        return Ok(());
    }
    let reports =
        failures.iter().map(|(report, labels)| format!("\n[{}]\n{report}", labels.join(", ")));
    Err(format!("{}{}", program.path.display(), reports.collect::<String>()))
}

fn check(program: &Program, engine: Engine, target: Target) -> Verdict {
    let folder = program.path.parent().expect("a program is in a folder");
    let file_name = program.path.file_name().expect("a program is a file").to_string_lossy();
    // `check` runs nothing but constants, which tells an error from a trap.
    let is_refused = program.expects(MarkKind::Error);
    let finished = process::run(
        Command::new(env!("CARGO_BIN_EXE_levare"))
            .current_dir(folder)
            .args([if is_refused { "check" } else { "run" }, &file_name])
            .args(["--target", &target.triple()])
            .args(engine.flags())
            .args(&program.flags),
    )?;
    finished.expect_status(i32::from(is_refused || program.expects(MarkKind::Trap)))?;
    diagnostics::check(program, &file_name, &finished.stderr)
        .map_err(|complaint| finished.complain(&complaint))?;
    finished.expect_stdout(&program.expected_output(target))
}
