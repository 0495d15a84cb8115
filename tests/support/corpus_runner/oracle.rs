//! Uses rustc as the oracle for programs that are also valid Rust.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;
use std::{env, fs};

use super::Verdict;
use super::process::{self, Finished};
use super::program::{MarkKind, Program, Target};

const PANIC_STATUS: i32 = 101;

/// Runs programs natively. They are compiled in a few large batches, each when it is first
/// needed, since starting rustc and linking cost far more than a small program does.
pub struct Oracle {
    batches: HashMap<BatchName, Batch>,
}

#[derive(PartialEq, Eq, Hash)]
struct BatchName {
    /// The top folder, or the name of a program that is compiled alone.
    stem: String,
    checks_overflow: bool,
}

/// One crate, with a module for each program and a `main` that picks one by name.
#[derive(Default)]
struct Batch {
    programs: Vec<Program>,
    executable: OnceLock<Result<PathBuf, String>>,
}

impl Oracle {
    pub fn new<'a>(programs: impl IntoIterator<Item = &'a Program>) -> Oracle {
        let mut batches = HashMap::<BatchName, Batch>::new();
        for program in programs {
            if program.is_rust && !program.expects(MarkKind::Error) {
                batches.entry(BatchName::of(program)).or_default().programs.push(program.clone());
            }
        }
        Oracle { batches }
    }

    /// Checks that Rust does what the program's comments say.
    pub fn confirm(&self, program: &Program) -> Verdict {
        if program.expects(MarkKind::Error) {
            return confirm_refusal(program);
        }
        self.run(program)?.expect_stdout(&program.expected_output(Target::X86_64))
    }

    /// Runs the program, which must panic if and only if it is marked with a trap.
    pub fn run(&self, program: &Program) -> Result<Finished, String> {
        let name = BatchName::of(program);
        let batch = &self.batches[&name];
        let executable = batch.executable.get_or_init(|| batch.compile(&name)).clone()?;
        let finished = process::run(Command::new(executable).arg(&program.name))?;
        finished.expect_status(if program.expects(MarkKind::Trap) { PANIC_STATUS } else { 0 })?;
        Ok(finished)
    }
}

impl BatchName {
    fn of(program: &Program) -> BatchName {
        let stem = match program.is_crate_root {
            true => program.name.replace('/', "_"),
            false => program.name.split('/').next().unwrap_or_default().to_owned(),
        };
        BatchName { stem, checks_overflow: program.checks_overflow() }
    }
}

impl Batch {
    fn compile(&self, name: &BatchName) -> Result<PathBuf, String> {
        let suffix = if name.checks_overflow { "_checked" } else { "" };
        let source = super::scratch_folder().join(format!("{}{suffix}.rs", name.stem));
        let executable = source.with_extension(env::consts::EXE_EXTENSION);
        fs::write(&source, self.source()).map_err(|error| error.to_string())?;
        // With debug assertions off, this means what `rustc -O` does, and compiles much sooner.
        let mut command = rustc();
        command.args(["--cap-lints=allow", "-Cdebug-assertions=off"]);
        command.arg(format!("-Coverflow-checks={}", name.checks_overflow));
        let alone = self.programs.iter().find(|program| program.is_crate_root);
        process::run(
            command.arg(alone.map_or(&source, |program| &program.path)).arg("-o").arg(&executable),
        )?
        .expect_status(0)?;
        Ok(executable)
    }

    fn source(&self) -> String {
        let (mut modules, mut arms) = (String::new(), String::new());
        for (index, Program { name, path, .. }) in self.programs.iter().enumerate() {
            modules +=
                &format!("mod p{index} {{ include!({path:?}); pub fn start() {{ main(); }} }}\n");
            arms += &format!("{name:?} => p{index}::start,\n");
        }
        // Rust does not reuse frames for tail calls, so it gets a large stack.
        format!(
            "{modules}
            fn main() {{
                let name = std::env::args().nth(1).unwrap();
                let start = match &*name {{ {arms} _ => unreachable!() }};
                let thread = std::thread::Builder::new().stack_size(64 << 20).spawn(start);
                if thread.unwrap().join().is_err() {{ std::process::exit({PANIC_STATUS}) }}
            }}"
        )
    }
}

/// Checks that rustc refuses the program too, and points at each marked line.
fn confirm_refusal(program: &Program) -> Verdict {
    // Some errors come only when generics are instantiated, which checking alone does not do.
    let output = super::scratch_folder().join(program.name.replace('/', "_") + ".ll");
    let finished =
        process::run(rustc().arg("--emit=llvm-ir").arg(&program.path).arg("-o").arg(output))?;
    finished.expect_status(1)?;
    let is_shown = |line: usize| {
        finished.stderr.lines().any(|text| text.trim_start().starts_with(&format!("{line} |")))
    };
    match program.marks(MarkKind::Error).find(|mark| !is_shown(mark.line)) {
        Some(mark) => Err(finished.complain(&format!("rustc accepts line {}", mark.line))),
        None => Ok(()),
    }
}

fn rustc() -> Command {
    let mut command = Command::new(env::var_os("RUSTC").unwrap_or_else(|| OsString::from("rustc")));
    command.args(["--edition=2024", "--crate-name=program", "-Aunused"]);
    command
}
