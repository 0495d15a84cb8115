//! Ends the process when one run takes too much time or memory. It reads Linux's `/proc`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, process, thread};

const MAX_CPU_TIME: Duration = Duration::from_secs(20);
/// For a run that waits, and uses no CPU time.
const MAX_WALL_TIME: Duration = Duration::from_secs(600);
const MAX_MEMORY_KIB: u64 = 2 << 20;

static RUNS: AtomicU64 = AtomicU64::new(0);

/// Says that another run is starting.
pub fn feed() {
    RUNS.fetch_add(1, Relaxed);
}

pub fn start() {
    let now = || (RUNS.load(Relaxed), cpu_time().own, Instant::now());
    let mut began = now();
    thread::spawn(move || {
        loop {
            thread::sleep(Duration::from_millis(200));
            let (run, cpu, wall) = now();
            if run != began.0 {
                began = (run, cpu, wall);
            } else if run > 0 && (cpu - began.1 > MAX_CPU_TIME || wall - began.2 > MAX_WALL_TIME) {
                give_up("one run takes too long");
            }
            if peak_memory_kib() > MAX_MEMORY_KIB {
                give_up("one run takes too much memory");
            }
        }
    });
}

fn give_up(reason: &str) -> ! {
    eprintln!("{reason}");
    process::exit(1)
}

pub struct CpuTime {
    pub own: Duration,
    /// That of the commands which the process has run.
    pub children: Duration,
}

pub fn cpu_time() -> CpuTime {
    const TICK: Duration = Duration::from_millis(10);
    let stat = fs::read_to_string("/proc/self/stat").expect("the host is Linux");
    // proc(5) has `utime`, `stime`, `cutime` and `cstime` as the 12th to 15th fields after the name.
    let fields = stat.rsplit(')').next().unwrap().split_whitespace().skip(11).take(4);
    let times: Vec<_> = fields.map(|ticks| TICK * ticks.parse().unwrap()).collect();
    CpuTime { own: times[0] + times[1], children: times[2] + times[3] }
}

fn peak_memory_kib() -> u64 {
    let status = fs::read_to_string("/proc/self/status").expect("the host is Linux");
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}
