//! Runs one fuzzer until its job ends or an input fails. Each input is written to a file before it is
//! run, and the counts go to the standard output, so the supervisor has both whatever happens.

use crate::coverage::Coverage;
use crate::supervisor::Counts;
use crate::{Fuzzer, Job, watchdog};
use fastrand::Rng;
use levare_fuzz::fuzzers::{Depth, Generating, Mutating, Native, failure_of};
use levare_fuzz::generators::Recipe;
use std::fs::File;
use std::io::{Seek, Write};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{panic, process};

/// How many of the project's Lev programs are compiled to make seeds of another format.
const COMPILED_SEEDS: usize = 80;

/// A larger mutant is not mutated further.
const MAX_LEN: usize = 20_000;

struct Worker {
    input: File,
    counts: Counts,
    coverage: Coverage,
    last_report: Instant,
}

pub fn work(job: &Job, input: &Path) {
    watchdog::start();
    let (input, counts) = (File::create(input).unwrap(), Counts::default());
    let mut worker =
        Worker { input, counts, coverage: Coverage::new(), last_report: Instant::now() };
    match job.fuzzer {
        Fuzzer::Generating(fuzzer) => worker.generate(fuzzer, job),
        Fuzzer::Mutating(fuzzer) => worker.mutate(fuzzer, job),
    }
    worker.report();
}

/// The job's seeds, for as long as its time lasts.
fn seeds(job: &Job) -> impl Iterator<Item = u64> {
    let start = Instant::now();
    job.seeds.clone().take_while(move |_| start.elapsed() < job.time)
}

impl Worker {
    fn generate(&mut self, fuzzer: &Generating, job: &Job) {
        for recipe in seeds(job).map(Recipe::new) {
            self.run(recipe.to_string().as_bytes(), || (fuzzer.check)(&recipe, Native::With));
        }
    }

    /// Keeps each mutant that reaches something new.
    fn mutate(&mut self, fuzzer: &Mutating, job: &Job) {
        let mut pool = (fuzzer.seeds)(COMPILED_SEEDS);
        // What was reached to make the seeds does not count.
        self.coverage.update();
        self.coverage = Coverage::new();
        for mut random in seeds(job).map(Rng::with_seed) {
            // Short inputs run sooner.
            let parents = [(); 2].map(|()| random.choice(&pool).unwrap());
            let parent = parents.into_iter().min_by_key(|it| it.len()).unwrap();
            let mutant = fuzzer.mutant(parent, &mut random);
            let depth = self.run(&mutant, || (fuzzer.check)(&mutant));
            // Most mutants of a refused input are refused in the same way.
            let is_promising =
                depth >= fuzzer.keeps && (depth > Depth::Refused || random.u8(..4) == 0);
            if self.coverage.update() && is_promising && mutant.len() <= MAX_LEN {
                pool.push(mutant);
            }
        }
    }

    fn run(&mut self, input: &[u8], check: impl FnOnce() -> Depth) -> Depth {
        if self.last_report.elapsed() > Duration::from_secs(2) {
            self.report();
        }
        self.input.rewind().and_then(|()| self.input.write_all(input)).unwrap();
        self.input.set_len(input.len() as u64).unwrap();
        watchdog::feed();
        self.counts.runs += 1;
        let Ok(depth) = failure_of(check) else {
            self.report();
            process::exit(1)
        };
        self.counts.accepted += u64::from(depth > Depth::Refused);
        self.counts.ran += u64::from(depth == Depth::Ran);
        depth
    }

    fn report(&mut self) {
        let cpu = watchdog::cpu_time();
        self.coverage.update();
        (self.counts.edges, self.counts.cpu) = (self.coverage.edges(), cpu.own + cpu.children);
        println!("{}", self.counts.to_line());
        self.last_report = Instant::now();
    }
}

/// Runs one input again, and shrinks it if it is a generated program. Returns whether it passed.
pub fn repeat(fuzzer: Fuzzer, input: &[u8]) -> Result<bool, String> {
    match fuzzer {
        Fuzzer::Mutating(fuzzer) => Ok(failure_of(|| (fuzzer.check)(input)).is_ok()),
        Fuzzer::Generating(fuzzer) => {
            let recipe = String::from_utf8_lossy(input).parse();
            let recipe: Recipe = recipe.map_err(|_| "the file does not hold a seed")?;
            let is_passed = failure_of(|| (fuzzer.check)(&recipe, Native::With)).is_ok();
            if !is_passed {
                panic::set_hook(Box::new(|_| {}));
                let (smallest, message) = fuzzer.shrink(recipe).ok_or("it fails only sometimes")?;
                println!("{}", (fuzzer.describe)(&smallest).0);
                eprintln!("after shrinking, {message}");
            }
            Ok(is_passed)
        }
    }
}
