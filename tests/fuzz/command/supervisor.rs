//! Starts the workers, keeps what they fail on, and prints their counts.

use crate::{Fuzzer, Job, failures_folder};
use std::ops::Range;
use std::process::Command;
use std::time::Duration;
use std::{env, fs, thread};

/// How many seeds one process takes of a range. Progress is reported after each round of them.
const SEEDS_PER_JOB: u64 = 10_000;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub runs: u64,
    pub accepted: u64,
    pub ran: u64,
    pub edges: u64,
    pub cpu: Duration,
}

impl Counts {
    pub fn to_line(self) -> String {
        format!(
            "{} {} {} {} {}",
            self.runs,
            self.accepted,
            self.ran,
            self.edges,
            self.cpu.as_millis()
        )
    }

    fn from_line(line: &str) -> Option<Self> {
        let numbers: Vec<u64> = line.split(' ').map(|it| it.parse().ok()).collect::<Option<_>>()?;
        let [runs, accepted, ran, edges, cpu] = numbers.try_into().ok()?;
        Some(Self { runs, accepted, ran, edges, cpu: Duration::from_millis(cpu) })
    }

    fn add(&mut self, other: Self) {
        self.runs += other.runs;
        self.accepted += other.accepted;
        self.ran += other.ran;
        self.edges = self.edges.max(other.edges);
        self.cpu += other.cpu;
    }
}

/// What a fuzzer has done.
#[derive(Default)]
struct Report {
    counts: Counts,
    has_failed: bool,
}

impl Report {
    /// A fuzzer that ran nothing to its end has shown nothing.
    fn verdict(&self) -> Result<&'static str, &'static str> {
        match (self.has_failed, self.counts.ran) {
            (true, _) => Err("FAILED"),
            (false, 0) => Err("NOTHING RAN"),
            (false, _) => Ok("ok"),
        }
    }
}

pub fn run_side_by_side(fuzzers: &[Fuzzer], first_seed: u64, time: Duration) -> bool {
    println!("LEVARE_SEED={first_seed}");
    let jobs = fuzzers.iter().map(|&fuzzer| Job { fuzzer, seeds: first_seed..u64::MAX, time });
    print_table(fuzzers, &run_together(jobs))
}

/// Shares the seeds among as many processes as there are cores.
pub fn run_seeds(fuzzer: Fuzzer, mut seeds: Range<u64>) -> bool {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let mut total = Report::default();
    while !seeds.is_empty() && !total.has_failed {
        let len = (seeds.end - seeds.start).div_ceil(cores as u64).min(SEEDS_PER_JOB);
        let ranges = seeds
            .clone()
            .step_by(len as usize)
            .take(cores)
            .map(|start| start..seeds.end.min(start + len));
        for report in run_together(ranges.map(|seeds| Job { fuzzer, seeds, time: Duration::MAX })) {
            total.counts.add(report.counts);
            total.has_failed |= report.has_failed;
        }
        seeds.start += len * cores as u64;
        if !seeds.is_empty() && !total.has_failed {
            println!("{} have agreed; the seeds {seeds:?} are left", total.counts.ran);
        }
    }
    print_table(&[fuzzer], &[total])
}

fn run_together(jobs: impl Iterator<Item = Job>) -> Vec<Report> {
    thread::scope(|scope| {
        let threads: Vec<_> = jobs.map(|job| scope.spawn(move || supervise(&job))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn supervise(job: &Job) -> Report {
    let name = job.fuzzer.name();
    let input = failures_folder().join(format!("{name}-{}", job.seeds.start));
    let mut worker = Command::new(env::current_exe().unwrap());
    worker.args(["--worker", name, &format!("{:?}", job.seeds), &job.time.as_secs().to_string()]);
    let output = worker.arg(&input).output().expect("a worker can be started");
    let counts = String::from_utf8_lossy(&output.stdout).lines().rev().find_map(Counts::from_line);
    if output.status.success() {
        fs::remove_file(&input).unwrap();
    } else {
        let message = String::from_utf8_lossy(&output.stderr);
        let log = input.with_extension("log");
        fs::write(log, &*message).unwrap();
        println!(
            "== {name} failed ({})\n{:.2000}\nTo repeat it: .ci/fuzz --repeat {name} {}\n",
            output.status,
            message.trim(),
            input.display()
        );
    }
    Report { counts: counts.unwrap_or_default(), has_failed: !output.status.success() }
}

/// Returns whether all passed.
fn print_table(fuzzers: &[Fuzzer], reports: &[Report]) -> bool {
    println!(
        "{:16}{:>10}{:>10}{:>10}{:>8}{:>8}",
        "fuzzer", "runs", "accepted", "ran", "edges", "CPU s"
    );
    for (fuzzer, report) in fuzzers.iter().zip(reports) {
        let (name, Counts { runs, accepted, ran, edges, cpu }) = (fuzzer.name(), report.counts);
        let (Ok(verdict) | Err(verdict)) = report.verdict();
        println!(
            "{name:16}{runs:10}{accepted:10}{ran:10}{edges:8}{:8.1}  {verdict}",
            cpu.as_secs_f64()
        );
    }
    reports.iter().all(|report| report.verdict().is_ok())
}
