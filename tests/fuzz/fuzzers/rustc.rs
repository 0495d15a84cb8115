//! Generated Lev does what rustc makes of it. The engines share the front end, so only this finds a
//! fault in that. Many programs go into one crate, since starting rustc costs more than a program does.

use super::engines::{Native, Subject, Way};
use super::run::{self, Detail};
use super::{Depth, lev};
use crate::generators::lev::{Program, generate};
use crate::generators::{Recipe, StepId};
use levare::ir::{Item, Target};
use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

/// How many programs each seed of the fuzzer stands for.
const BATCH: u64 = 24;

/// Ends the output of each program.
const SEPARATOR: char = '\u{1e}';

fn seeds(recipe: &Recipe) -> Range<u64> {
    recipe.seed * BATCH..(recipe.seed + 1) * BATCH
}

/// The programs that are left. Each is a step whose id is its seed.
fn recipes(batch: &Recipe) -> Vec<Recipe> {
    let seeds = seeds(batch).filter(|seed| !batch.omitted.contains(seed));
    seeds.map(|seed| Recipe { seed, omitted: batch.omitted.clone() }).collect()
}

pub fn describe(batch: &Recipe) -> (String, Vec<StepId>) {
    let recipes = recipes(batch);
    let (texts, steps): (Vec<_>, Vec<_>) = recipes.iter().map(lev::describe).unzip();
    (texts.join("\n\n"), recipes.iter().map(|recipe| recipe.seed).chain(steps.concat()).collect())
}

pub fn check(batch: &Recipe, _: Native) -> Depth {
    compare(&recipes(batch));
    Depth::Ran
}

/// Panics unless each program prints, computes and panics as it does under rustc.
pub fn compare(recipes: &[Recipe]) {
    let mut programs: Vec<_> =
        recipes.iter().map(|recipe| (recipe.seed, generate(recipe))).collect();
    programs.sort_by_key(|(_, program)| program.properties.checks_overflow);
    let is_alike = |a: &(u64, Program), b: &(u64, Program)| {
        a.1.properties.checks_overflow == b.1.properties.checks_overflow
    };
    for group in programs.chunk_by(is_alike) {
        let output = run_in_rust(group);
        let outputs: Vec<_> = output.split_terminator(SEPARATOR).collect();
        assert_eq!(outputs.len(), group.len());
        for ((seed, program), expected) in group.iter().zip(outputs) {
            let target = if program.properties.depends_on_target {
                Target::host().unwrap()
            } else {
                run::target(*seed)
            };
            let name = target.name().to_owned();
            if let Some(found) = run_in_lev(program, target) {
                assert!(
                    found == expected,
                    "Lev differs from rustc\nfor seed {seed} on {name}, it gave\n{found}\nand not\n{expected}"
                );
            }
        }
    }
}

/// The output, whether `main` returned, and the hash. `None` if the target's memory is too small.
fn run_in_lev(program: &Program, target: Target) -> Option<String> {
    let (mut evaluator, sources, compiled) =
        lev::compile(&program.to_string(), target, program.properties.checks_overflow);
    let [main, Item::Global(hash)] = lev::items(&compiled) else { unreachable!() };
    let mut subject = Subject {
        evaluator: &mut evaluator,
        sources: &sources,
        items: &[main],
        detail: Detail::Bytes,
    };
    let outcome = subject.run(Way::UNOPTIMISED).outcomes.remove(0);
    let (printed, returned) =
        (String::from_utf8_lossy(&outcome.transcript.printed), outcome.error.is_none());
    (!outcome.is_out_of_budget())
        .then(|| format!("{printed}{returned} {}", evaluator.global(hash).unwrap()))
}

/// The same for each program, which all check overflow or all do not.
fn run_in_rust(programs: &[(u64, Program)]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let write = |path: String, text: &str| {
        let path = folder.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
    };
    let (mut modules, mut calls) = (String::new(), String::new());
    for (seed, program) in programs {
        write(format!("p{seed}/mod.rs"), &program.root);
        program.files.iter().for_each(|(path, text)| write(format!("p{seed}/{path}.rs"), text));
        modules += &format!("mod p{seed};\n");
        calls += &format!(
            "let returned = std::panic::catch_unwind(p{seed}::main).is_ok();
            print!(\"{{returned}} {{}}{SEPARATOR}\", unsafe {{ p{seed}::HASH }});\n"
        );
    }
    write("main.rs".into(), &format!("{modules}fn main() {{\n{calls}}}"));
    let executable = folder.path().join("main").with_extension(env::consts::EXE_EXTENSION);
    // With debug assertions off, this means what `rustc -O` does, and compiles much sooner.
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.args([
        "--edition=2024",
        "--cap-lints=allow",
        "-Cdebug-assertions=off",
        "-Ccodegen-units=1",
        "-Cstrip=symbols",
    ]);
    rustc.arg(format!("-Coverflow-checks={}", programs[0].1.properties.checks_overflow));
    output_of(rustc.arg(folder.path().join("main.rs")).arg("-o").arg(&executable));
    output_of(&mut Command::new(executable))
}

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let (name, errors) = (
        Path::new(command.get_program()).file_name().unwrap(),
        String::from_utf8_lossy(&output.stderr),
    );
    assert!(output.status.success(), "the generator wrote what {name:?} fails on\n{errors:.6000}");
    String::from_utf8(output.stdout).unwrap()
}
