"""The sections on start-up, memory, tasks and threads."""

from __future__ import annotations

from statistics import median

from toolbox import BENCHES, GNU_TIME, Job, milliseconds, print_table, progress

from .contestants import PROGRAMS, Contestant, Race, Section
from .figures import interleave

HAND_OVERS = 10_000_000  # in programs/hand_over.lev

# Wasmtime is left out, since its process is Python's.
RUNTIMES = [
    Contestant.LEVARE,
    Contestant.BASELINE,
    Contestant.WASMI,
    Contestant.LUA,
    Contestant.NATIVE,
]


def race_startup(race: Race) -> None:
    progress("racing the empty program")
    jobs = race.jobs(PROGRAMS / "empty.lev", RUNTIMES)
    runs = 10 * race.runs
    times = interleave(jobs, runs)
    print_table(
        f"An empty program, median of {runs} interleaved runs.",
        ["Runtime", "Milliseconds", "Peak MiB"],
        ([who.value, times[who].as_time(), f"{jobs[who].peak_mebibytes():.1f}"] for who in jobs),
    )


def run_within_limits(race: Race) -> None:
    if Contestant.LEVARE not in race.contestants:
        return
    progress("running within limits")
    small_heap = ["--max-memory", "16MiB"]
    rows = []
    for title, source, options in [
        ("`trees`, in 16 MiB", BENCHES / "workloads" / "trees.lev", small_heap),
        ("Ten million cyclic pairs, in 16 MiB", PROGRAMS / "cycles.lev", small_heap),
        ("Ten million mutual tail calls", PROGRAMS / "tail_calls.lev", []),
    ]:
        job = Job([race.levare, "run", source, *options], source.with_suffix(".out").read_bytes())
        rows.append([title, milliseconds(job.seconds()), f"{job.peak_mebibytes():.1f}"])
    print_table("Levare within limits, one run.", ["Program", "Milliseconds", "Peak MiB"], rows)


def run_tasks_and_threads(race: Race) -> None:
    if Contestant.LEVARE not in race.contestants:
        return
    progress("running tasks and threads")

    def job(name: str, *options: str) -> Job:
        source = PROGRAMS / f"{name}.lev"
        return Job([race.levare, "run", source, *options], source.with_suffix(".out").read_bytes())

    jobs = [
        job("tasks", "--max-memory", "256MiB"),
        job("hand_over"),
        job("collatz", "--entry", "in_sequence"),
        job("collatz", "--entry", "in_parallel"),
    ]
    rounds = [[each.seconds() for each in jobs] for _ in range(race.runs)]
    tasks, hand_overs, sequential, parallel = (median(times) for times in zip(*rounds))
    rows = [
        ("100,000 tasks, in 256 MiB", tasks, f"{jobs[0].peak_mebibytes():.1f} MiB at the peak"),
        ("Ten million hand-overs", hand_overs, f"{hand_overs * 1e9 / HAND_OVERS:.0f} ns each"),
        ("Collatz, on one thread", sequential, ""),
        ("Collatz, with `parallel`", parallel, f"{sequential / parallel:.2f}× as fast"),
    ]
    print_table(
        f"Tasks and threads, median of {race.runs} interleaved runs.",
        ["Program", "Milliseconds", "Which is"],
        ([title, milliseconds(seconds), remark] for title, seconds, remark in rows),
    )


STARTUP = Section("an empty program's time and peak memory", race_startup, RUNTIMES, [GNU_TIME])
LIMITS = Section(
    "long runs that must fit a small heap or the default call depth",
    run_within_limits,
    tools=[GNU_TIME],
)
TASKS = Section(
    "100,000 tasks in 256 MiB, a channel's hand-over, and `parallel` against one thread",
    run_tasks_and_threads,
    tools=[GNU_TIME],
)
