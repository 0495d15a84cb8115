"""The sections that run a folder of programs on every runtime."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from toolbox import BENCHES, progress

from .contestants import TIERS, Contestant, Race, Section
from .figures import Figure, Row, interleave, mean_of, print_figures, print_ratios

LEVARES = [
    Contestant.LEVARE,
    Contestant.INTERPRETER,
    Contestant.POWERPC,
    Contestant.EMBEDDED,
    Contestant.WALKER,
    Contestant.BASELINE,
]
EVERYONE = [*LEVARES, Contestant.WASMI, Contestant.WASMTIME, Contestant.LUA, Contestant.NATIVE]
CHARTED = [*TIERS, Contestant.WASMI, Contestant.WASMTIME, Contestant.NATIVE]


@dataclass(frozen=True)
class Suite:
    """A folder of `NAME.lev` and `NAME.out`, and those who can run them."""

    folder: str
    summary: str
    candidates: list[Contestant]
    is_charted: bool = False

    def sources(self) -> list[Path]:
        return sorted((BENCHES / self.folder).glob("*.lev"))

    def section(self) -> Section:
        return Section(self.summary, self.run, self.candidates)

    def run(self, race: Race) -> None:
        chosen = [source for source in self.sources() if source.stem in race.workloads]
        rows = {source.stem: self.times(race, source) for source in chosen}
        if rows:
            print_tables(race, self.folder, rows)
        if rows and self.is_charted:
            title = f"{len(rows)} programs that Levare is not tuned for: the mean time to run one"
            means = {who.label(): mean_of(who, rows).value for who in race.among(CHARTED)}
            race.panels[title] = means

    def times(self, race: Race, source: Path) -> Row:
        jobs = race.jobs(source, self.candidates)
        progress(f"racing {source.stem}")
        walker = jobs.pop(Contestant.WALKER, None)
        row = interleave(jobs, race.runs)
        if walker:
            seconds = walker.seconds_within(race.walker_limit)
            row[Contestant.WALKER] = Figure(seconds or race.walker_limit, is_bound=seconds is None)
        return row


SUITES = [
    Suite("workloads", "kernels, which Levare is tuned for", EVERYONE),
    Suite("applications", "application code, which Levare is tuned for", EVERYONE),
    Suite("held_out", "application code that nobody profiles or tunes for", EVERYONE, True),
    Suite("dynamic", "`any` values, against their twins in Lua", [*LEVARES, Contestant.LUA]),
]


def print_tables(race: Race, folder: str, rows: dict[str, Row]) -> None:
    columns = [who for who in race.contestants if any(who in row for row in rows.values())]
    caption = f"`{folder}/`: whole-process milliseconds, median of {race.runs} interleaved runs."
    if Contestant.WASMTIME in columns:
        caption += " Wasmtime has fuel on, and is timed from inside Python, compiling included."
    if Contestant.WALKER in columns:
        caption += f" The walker runs once, and is stopped after {race.walker_limit:g} s."
    print_figures(caption, columns, rows, Figure.as_time)

    caption = "Each time divided by Levare's: above 1, Levare is faster."
    print_ratios(caption, Contestant.LEVARE, columns, rows)
    caption = "Each time divided by that of `--jit never`: above 1, Levare's interpreter is faster."
    interpreters = [Contestant.INTERPRETER, Contestant.WALKER, Contestant.WASMI, Contestant.LUA]
    print_ratios(caption, Contestant.INTERPRETER, [c for c in columns if c in interpreters], rows)
