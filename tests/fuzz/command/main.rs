//! The command behind `.ci/fuzz`, which has its usage. It runs each fuzzer in a process of its own, so
//! that a crash is a finding like any other.

mod coverage;
mod supervisor;
mod watchdog;
mod worker;

use levare_fuzz::fuzzers::{GENERATING, Generating, MUTATING, Mutating};
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;
use std::{env, fs};

#[derive(Clone, Copy)]
enum Fuzzer {
    Generating(&'static Generating),
    Mutating(&'static Mutating),
}

impl Fuzzer {
    fn all() -> impl Iterator<Item = Self> {
        GENERATING.iter().map(Self::Generating).chain(MUTATING.iter().map(Self::Mutating))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Generating(fuzzer) => fuzzer.name,
            Self::Mutating(fuzzer) => fuzzer.name,
        }
    }

    fn named(name: &str) -> Result<Self, String> {
        let names = || Self::all().map(Self::name).collect::<Vec<_>>().join(" ");
        let found = Self::all().find(|fuzzer| fuzzer.name() == name);
        found.ok_or_else(|| format!("there is no fuzzer `{name}`, only: {}", names()))
    }
}

/// The work of one process. It ends with the seeds or with the time.
struct Job {
    fuzzer: Fuzzer,
    seeds: Range<u64>,
    time: Duration,
}

fn main() -> ExitCode {
    let args: Vec<_> = env::args().skip(1).collect();
    match run(&args.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(message) => {
            eprintln!("error: {message}");
            ExitCode::from(2)
        }
    }
}

/// Returns whether all passed.
fn run(args: &[&str]) -> Result<bool, String> {
    match *args {
        ["--repeat", name, path] => worker::repeat(Fuzzer::named(name)?, &read(path)?),
        ["--seeds", range, name] => match Fuzzer::named(name)? {
            fuzzer @ Fuzzer::Generating(_) => Ok(supervisor::run_seeds(fuzzer, seeds(range)?)),
            Fuzzer::Mutating(_) => Err(format!("`{name}` generates no programs")),
        },
        ["--worker", name, range, time, input] => {
            let job =
                Job { fuzzer: Fuzzer::named(name)?, seeds: seeds(range)?, time: seconds(time)? };
            worker::work(&job, input.as_ref());
            Ok(true)
        }
        [time, ref names @ ..] => {
            let named: Vec<_> =
                names.iter().map(|name| Fuzzer::named(name)).collect::<Result<_, _>>()?;
            let fuzzers = if named.is_empty() { Fuzzer::all().collect() } else { named };
            Ok(supervisor::run_side_by_side(&fuzzers, first_seed()?, seconds(time)?))
        }
        [] => Err("give the seconds to run for; the head of .ci/fuzz has the usage".into()),
    }
}

fn read(path: &str) -> Result<Vec<u8>, String> {
    fs::read(path).map_err(|error| format!("{path}: {error}"))
}

fn seconds(text: &str) -> Result<Duration, String> {
    text.parse().map(Duration::from_secs).map_err(|_| format!("`{text}` is no number of seconds"))
}

fn seeds(text: &str) -> Result<Range<u64>, String> {
    let range =
        text.split_once("..").and_then(|(start, end)| Some(start.parse().ok()?..end.parse().ok()?));
    range.filter(|range| !range.is_empty()).ok_or(format!("`{text}` is no range such as 0..1000"))
}

/// Each timed run explores anew, unless it is told where to start.
fn first_seed() -> Result<u64, String> {
    let Ok(text) = env::var("LEVARE_SEED") else { return Ok(fastrand::u64(1 << 32..1 << 48)) };
    text.parse().map_err(|_| format!("LEVARE_SEED is `{text}`, and not a number"))
}

/// Where failing inputs are kept: beside the executable.
fn failures_folder() -> PathBuf {
    let folder = env::current_exe().unwrap().with_file_name("failures");
    fs::create_dir_all(&folder).unwrap();
    folder
}
