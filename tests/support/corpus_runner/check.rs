//! Running one program through `levare` on several engines and targets.

use std::process::Command;

use super::program::{MarkKind, Program, Target};
use super::{Verdict, diagnostics, process};
use crate::width::quick_or_long;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Engine {
    Walker,
    Unoptimised,
    Optimised,
    /// Optimised throughout, and collecting at every allocation, so that a missed root shows at once.
    Collecting,
    /// With memory checks, which must raise no false alarm.
    Checked,
    CheckedWalker,
    /// Every function as machine code.
    Native,
}

impl Engine {
    fn all_for(program: &Program) -> impl Iterator<Item = Engine> {
        let collects = !program.has_large_heap && !program.expects(MarkKind::Error);
        [
            Engine::Walker,
            Engine::Unoptimised,
            Engine::Optimised,
            Engine::Checked,
            Engine::CheckedWalker,
            Engine::Native,
        ]
        .into_iter()
        .chain(collects.then_some(Engine::Collecting))
    }

    fn flags(self) -> &'static [&'static str] {
        match self {
            Engine::Walker => &["--engine", "walk"],
            Engine::Unoptimised => &["--engine", "vm", "-O0"],
            Engine::Optimised => &["--engine", "vm"],
            Engine::Collecting => &["--engine", "vm", "-O2", "--collect-always"],
            Engine::Checked => &["--engine", "vm", "--check-memory", "always"],
            Engine::CheckedWalker => &["--engine", "walk", "--check-memory", "always"],
            Engine::Native => &["--engine", "vm", "--jit", "always"],
        }
    }
}

fn all_configurations(program: &Program) -> Vec<(Engine, Target)> {
    let on = |&target| Engine::all_for(program).map(move |engine| (engine, target));
    program.targets.iter().flat_map(on).collect()
}

/// The default engine on one target and, for one program in four, another engine on the other target.
/// A hash of the name picks them, so the corpus covers every configuration, and every run is the same.
fn sampled_configurations(program: &Program) -> Vec<(Engine, Target)> {
    let mut random = fastrand::Rng::with_seed(crc32fast::hash(program.name.as_bytes()).into());
    let mut targets = program.targets.clone();
    random.shuffle(&mut targets);
    let mut chosen = vec![(Engine::Optimised, targets[0])];
    if random.u8(..4) == 0 {
        let others: Vec<_> =
            Engine::all_for(program).filter(|&it| it != Engine::Optimised).collect();
        chosen.extend(random.choice(others).zip(targets.pop()));
    }
    chosen
}

/// Checks a program in each configuration, and groups the configurations that fail alike.
pub fn check_program(program: &Program) -> Verdict {
    let mut failures: Vec<(String, Vec<String>)> = Vec::new();
    for (engine, target) in
        quick_or_long(sampled_configurations(program), all_configurations(program))
    {
        let Err(report) = check(program, engine, target) else { continue };
        let label = format!("{} {}", target.architecture(), engine.flags()[1..].join(" "));
        match failures.iter_mut().find(|(earlier, _)| *earlier == report) {
            Some((_, labels)) => labels.push(label),
            None => failures.push((report, vec![label])),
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
