"""The sections that measure what checked evaluation costs."""

from __future__ import annotations

from statistics import geometric_mean

from toolbox import BENCHES, GNU_TIME, Command, Job, print_table, progress

from .constants import levare_jobs, print_times, rustc_command
from .contestants import PROGRAMS, TIERS, Contestant, Race, Section
from .figures import interleave


def race_constants(race: Race) -> None:
    for name, result in [("pointer_sieve_constant", 41538), ("pointer_tree_constant", 20000)]:
        progress(f"racing {name}")
        source = PROGRAMS / f"{name}.lev"
        jobs = levare_jobs(race, source, f"RESULT = {result}\n".encode())
        if Contestant.RUSTC in race.contestants:
            jobs[Contestant.RUSTC.value] = Job(rustc_command(source), b"")
        runs = min(race.runs, 3)
        print_times(f"`{source.name}`, checked, median of {runs} runs.", interleave(jobs, runs))


def race_workloads(race: Race) -> None:
    tiers, rows = race.among(TIERS), {}
    for source in sorted((BENCHES / "workloads").glob("*.lev")):
        if source.stem in race.workloads:
            progress(f"checking {source.stem}")
            expected = source.with_suffix(".out").read_bytes()
            commands = ([race.levare, "run", source, *TIERS[tier]] for tier in tiers)
            rows[source.stem] = [it for each in commands for it in costs(race, each, expected)]
    rows["**Geometric mean**"] = [geometric_mean(column) for column in zip(*rows.values())]
    print_table(
        f"Under `--check-memory always`, divided by unchecked. Median of {race.runs} runs.",
        ["Workload", *(f"{tier.value}: {what}" for tier in tiers for what in ["time", "memory"])],
        ([name, *(f"{ratio:.2f}×" for ratio in ratios)] for name, ratios in rows.items()),
    )


def costs(race: Race, command: Command, expected: bytes) -> tuple[float, float]:
    """The ratios of time and of peak memory."""
    plain, checked = Job(command, expected), Job([*command, "--check-memory", "always"], expected)
    times = interleave({"plain": plain, "checked": checked}, race.runs)
    time = times["checked"].over(times["plain"]).value
    return time, checked.peak_mebibytes() / plain.peak_mebibytes()


CONSTANTS = Section("constants that work through raw pointers, against rustc", race_constants)
WORKLOADS = Section("the time and memory of `workloads/` with checks", race_workloads, (), [GNU_TIME])
