"""Measuring jobs side by side, and tables of the results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from statistics import geometric_mean, median
from typing import TypeVar

from toolbox import Job, milliseconds, print_table

from .contestants import Contestant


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


def interleave(jobs: dict[Key, Job], runs: int) -> dict[Key, Figure]:
    """Median times. The jobs take turns, so that a busy spell of the machine slows them all."""
    rounds = [{who: job.seconds() for who, job in jobs.items()} for _ in range(runs)]
    return {who: Figure(median(times[who] for times in rounds)) for who in jobs}


def print_ratios(
    caption: str, base: Contestant, columns: list[Contestant], rows: dict[str, Row]
) -> None:
    """Prints each time divided by that of `base`, and the geometric means."""
    peers = [who for who in columns if who != base]
    if not peers or base not in columns:
        return
    ratios = {name: {who: row[who].over(row[base]) for who in row} for name, row in rows.items()}
    ratios["**Geometric mean**"] = {who: mean_of(who, ratios) for who in peers}
    print_figures(caption, peers, ratios, Figure.as_ratio)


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
