#!/usr/bin/env python3
"""Races Levare against its peers, checks every result, and prints Markdown tables.

sections:
  workloads  benches/workloads on Levare (also for PowerPC, and built with Cargo's default
             release profile, as an embedder has it), its walker, Wasmi, Lua and native code
  constant   a sieve of 500,000 as a constant, against rustc, clang and g++; a short constant
  startup    an empty program's time and peak memory
  limits     long runs that must fit a small heap or the default call depth
  tasks      100,000 tasks in 256 MiB, a channel's hand-over, and `parallel` against one thread

examples:
  benches/race.py
  benches/race.py --sections workloads --workloads fib crc --contestants levare wasmi --runs 9
"""

from __future__ import annotations

import argparse
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from pathlib import Path
from statistics import geometric_mean, median
from typing import TypeVar

import toolbox
from toolbox import BENCHES, GNU_TIME, ROOT, SCRATCH, Command, Job, Tool
from toolbox import build, milliseconds, print_table, progress

WORKLOADS = BENCHES / "workloads"
PROGRAMS = BENCHES / "programs"
HAND_OVERS = 10_000_000  # in programs/hand_over.lev

WASM_TARGET = "wasm32-unknown-unknown"
WASM_RUSTC = Tool("/usr/bin/rustc", "rustc")
WASM_LINKER = Tool("lld-14", "lld-14")
LUA = Tool("lua5.4", "lua5.4")
CLANG = Tool("clang-19", "clang-19")
GCC = Tool("g++", "g++")

# Makes a workload a module for benches/wasmi: `main` is exported, and prints through the host.
WASM_PRELUDE = """
#[link(wasm_import_module = "host")]
extern "C" { fn print(value: i64); }
macro_rules! println { ("{}", $value:expr) => { unsafe { print($value) } }; }
#[no_mangle]
pub extern "C" fn start() { main() }
"""


class Contestant(Enum):
    LEVARE = "Levare"
    POWERPC = "For PowerPC"
    EMBEDDED = "Default profile"
    WALKER = "Walker"
    WASMI = "Wasmi"
    LUA = "Lua 5.4"
    NATIVE = "Native"
    RUSTC = "rustc"
    CLANG = "clang 19"
    GCC = "g++"


RUNTIMES = [Contestant.LEVARE, Contestant.WASMI, Contestant.LUA, Contestant.NATIVE]


@dataclass(frozen=True)
class Figure:
    """A time or a ratio. It is only a lower bound when a run was stopped."""

    value: float
    is_bound: bool = False

    def over(self, base: Figure) -> Figure:
        return Figure(self.value / base.value, self.is_bound)

    def as_time(self) -> str:
        return ">" * self.is_bound + milliseconds(self.value)

    def as_ratio(self) -> str:
        return ">" * self.is_bound + f"{self.value:,.{2 if self.value < 10 else 0}f}×"


Row = dict[Contestant, Figure]
Key = TypeVar("Key")


@dataclass
class Race:
    """What was asked for, and how to run a program on each contestant."""

    workloads: list[str]
    contestants: list[Contestant]
    runs: int
    walker_limit: float
    prebuilt_levare: Path | None

    @cached_property
    def levare(self) -> Path:
        return self.prebuilt_levare or toolbox.build_levare()

    @cached_property
    def embedded(self) -> Path:
        defaults = ["profile.release.lto=false", "profile.release.codegen-units=16"]
        return toolbox.cargo_release(ROOT, SCRATCH / "embedded", "levare", defaults)

    @cached_property
    def wasmi(self) -> Path:
        return toolbox.cargo_release(BENCHES / "wasmi", SCRATCH / "wasmi", "wasmi-runner")

    def among(self, candidates: list[Contestant]) -> list[Contestant]:
        return [contestant for contestant in candidates if contestant in self.contestants]

    def jobs(self, source: Path, candidates: list[Contestant]) -> dict[Contestant, Job]:
        """Builds `source` for each candidate in the race. Lua takes part if there is a twin."""
        expected = source.with_suffix(".out").read_bytes()
        return {
            contestant: Job(self.command(source, contestant), expected)
            for contestant in self.among(candidates)
            if contestant != Contestant.LUA or source.with_suffix(".lua").exists()
        }

    def command(self, source: Path, contestant: Contestant) -> Command:
        match contestant:
            case Contestant.LEVARE:
                return [self.levare, "run", source]
            case Contestant.POWERPC:
                return [self.levare, "run", source, "--target", "powerpc-unknown-linux-gnu"]
            case Contestant.EMBEDDED:
                return [self.embedded, "run", source]
            case Contestant.WALKER:
                return [self.levare, "run", source, "--engine", "walk"]
            case Contestant.WASMI:
                return [self.wasmi, build_wasm(source)]
            case Contestant.LUA:
                return [LUA.path, source.with_suffix(".lua")]
            case Contestant.NATIVE:
                return [build_native(source)]
        raise ValueError(f"{contestant.value} only evaluates constants")


def build_native(source: Path) -> Path:
    binary = SCRATCH / source.stem
    build(["rustc", "--edition=2021", "-O", source, "-o", binary])
    return binary


def build_wasm(source: Path) -> Path:
    wrapped, module = SCRATCH / f"{source.stem}.rs", SCRATCH / f"{source.stem}.wasm"
    wrapped.write_text(WASM_PRELUDE + source.read_text())
    options = ["--edition=2021", "--crate-type=cdylib", f"--target={WASM_TARGET}", "-Aunused"]
    codegen = ["-Copt-level=3", "-Cstrip=symbols", f"-Clinker={WASM_LINKER.path}"]
    build([WASM_RUSTC.path, *options, *codegen, wrapped, "-o", module])
    return module


def interleave(jobs: dict[Key, Job], runs: int) -> dict[Key, Figure]:
    """Median times. The jobs take turns, so that a busy spell of the machine slows them all."""
    rounds = [{who: job.seconds() for who, job in jobs.items()} for _ in range(runs)]
    return {who: Figure(median(times[who] for times in rounds)) for who in jobs}


def race_workloads(race: Race) -> None:
    rows: dict[str, Row] = {}
    for name in race.workloads:
        progress(f"racing {name}")
        source = WORKLOADS / f"{name}.lev"
        candidates = [*RUNTIMES, Contestant.POWERPC, Contestant.EMBEDDED]
        rows[name] = interleave(race.jobs(source, candidates), race.runs)
        for walker, job in race.jobs(source, [Contestant.WALKER]).items():
            seconds = job.seconds_within(race.walker_limit)
            rows[name][walker] = Figure(seconds or race.walker_limit, is_bound=seconds is None)

    columns = [who for who in race.contestants if any(who in row for row in rows.values())]
    caption = f"Whole-process milliseconds, median of {race.runs} interleaved runs."
    if Contestant.WALKER in columns:
        caption += f" The walker runs once, and is stopped after {race.walker_limit:g} s."
    print_figures(caption, columns, rows, Figure.as_time)

    peers = [who for who in columns if who != Contestant.LEVARE]
    if peers and Contestant.LEVARE in columns:
        ratios = {name: relative_to_levare(row) for name, row in rows.items()}
        ratios["**Geometric mean**"] = {who: mean_of(who, ratios) for who in peers}
        caption = "Each time divided by Levare's: above 1, Levare is faster."
        print_figures(caption, peers, ratios, Figure.as_ratio)


def relative_to_levare(row: Row) -> Row:
    return {who: figure.over(row[Contestant.LEVARE]) for who, figure in row.items()}


def mean_of(who: Contestant, rows: dict[str, Row]) -> Figure:
    figures = [row[who] for row in rows.values() if who in row]
    return Figure(geometric_mean(f.value for f in figures), any(f.is_bound for f in figures))


def print_figures(
    caption: str, columns: list[Contestant], rows: dict[str, Row], show: Callable[[Figure], str]
) -> None:
    cells = (
        [name, *(show(row[who]) if who in row else "" for who in columns)]
        for name, row in rows.items()
    )
    print_table(caption, ["Workload", *(who.value for who in columns)], cells)


def race_constant(race: Race) -> None:
    """Each source asserts the number of primes, so a wrong answer fails to compile."""
    progress("racing the constant")
    source = PROGRAMS / "sieve_constant.lev"
    jobs = {name: Job(command, b"") for name, command in compilers(race, source)}
    caption = f"A sieve of 500,000 as a constant, median of {race.runs} interleaved runs."
    if Contestant.LEVARE in race.contestants:
        jobs = {"Levare": Job([race.levare, "eval", source], b"PRIMES = 41538\n"), **jobs}
        caption += f" Levare's peak is {jobs['Levare'].peak_mebibytes():.1f} MiB."
    times = interleave(jobs, race.runs)

    base = times.get("Levare")
    print_table(
        caption,
        ["Evaluator", "Milliseconds", "Divided by Levare's"],
        ([name, t.as_time(), t.over(base).as_ratio() if base else ""] for name, t in times.items()),
    )
    if Contestant.LEVARE in race.contestants:
        race_short_constant(race)


def race_short_constant(race: Race) -> None:
    """What the optimiser adds to a constant that has much code and takes few steps."""
    command: Command = [race.levare, "eval", ROOT / "examples" / "json_config.lev"]
    expected = subprocess.run([*command, "--engine", "walk"], capture_output=True).stdout
    jobs = {f"`-O{level}`": Job([*command, f"-O{level}"], expected) for level in [1, 0]}
    print_table(
        f"`examples/json_config.lev`, median of {race.runs} interleaved runs.",
        ["Level", "Milliseconds"],
        ([level, time.as_time()] for level, time in interleave(jobs, race.runs).items()),
    )


def compilers(race: Race, source: Path) -> Iterator[tuple[str, Command]]:
    """Commands that evaluate the constant and generate no code."""
    if Contestant.RUSTC in race.contestants:
        options = ["--crate-type=lib", "--emit=metadata", "-Along_running_const_eval"]
        yield "rustc", ["rustc", "--edition=2021", *options, source, "--out-dir", SCRATCH]
    if Contestant.CLANG in race.contestants:
        options = ["-std=c++20", "-fsyntax-only", f"-fconstexpr-steps={2**31 - 1}"]
        clang: Command = [CLANG.path, *options, source.with_suffix(".cpp")]
        yield "clang 19", clang
        yield "clang 19, bytecode", [*clang, "-fexperimental-new-constant-interpreter"]
    if Contestant.GCC in race.contestants:
        limits = [f"-fconstexpr-{limit}-limit={2**31 - 1}" for limit in ["loop", "ops"]]
        yield "g++", [GCC.path, "-std=c++20", "-fsyntax-only", *limits, source.with_suffix(".cpp")]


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
        ("`trees`, in 16 MiB", WORKLOADS / "trees.lev", small_heap),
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


SECTIONS: dict[str, Callable[[Race], None]] = {
    "workloads": race_workloads,
    "constant": race_constant,
    "startup": race_startup,
    "limits": run_within_limits,
    "tasks": run_tasks_and_threads,
}


def tools_needed(race: Race, sections: list[str]) -> Iterator[Tool]:
    if {"constant", "startup", "limits", "tasks"} & set(sections):
        yield GNU_TIME
    if "constant" in sections and Contestant.CLANG in race.contestants:
        yield CLANG
    if "constant" in sections and Contestant.GCC in race.contestants:
        yield GCC
    if "workloads" in sections or "startup" in sections:
        if Contestant.LUA in race.contestants:
            yield LUA
        if Contestant.WASMI in race.contestants:
            yield from [WASM_RUSTC, WASM_LINKER, wasm_standard_library()]


def wasm_standard_library() -> Tool:
    found = Path("/usr/lib/rustlib", WASM_TARGET, "lib").glob("libstd-*.rlib")
    return Tool(str(next(found, "/usr/lib/rustlib/libstd.rlib")), "libstd-rust-dev-wasm32")


def parse_arguments() -> tuple[Race, list[str]]:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    names = [contestant.name.lower() for contestant in Contestant]
    for option, choices in [
        ("--sections", list(SECTIONS)),
        ("--workloads", sorted(path.stem for path in WORKLOADS.glob("*.lev"))),
        ("--contestants", names),
    ]:
        listed = f"some of: {' '.join(choices)}"
        parser.add_argument(
            option, nargs="+", choices=choices, default=choices, metavar="NAME", help=listed
        )
    parser.add_argument("--skip-walker", action="store_true", help="leave out the slow walker")
    parser.add_argument(
        "--walker-limit",
        type=toolbox.positive,
        default=12,
        metavar="SECONDS",
        help="stop the walker after this long on a workload, and report a lower bound (12)",
    )
    toolbox.add_common_options(parser)
    given = parser.parse_args()

    chosen = set(given.contestants) - ({"walker"} if given.skip_walker else set())
    contestants = [who for who, name in zip(Contestant, names) if name in chosen]
    race = Race(given.workloads, contestants, given.runs, given.walker_limit, given.levare)
    return race, given.sections


def main() -> None:
    race, sections = parse_arguments()
    toolbox.require(tools_needed(race, sections))
    SCRATCH.mkdir(parents=True, exist_ok=True)
    rustc = subprocess.run(["rustc", "--version"], capture_output=True, text=True, check=True)
    print(f"{toolbox.machine()}; {rustc.stdout.strip()}.", flush=True)
    for section in sections:
        SECTIONS[section](race)


if __name__ == "__main__":
    main()
