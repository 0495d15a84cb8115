#!/usr/bin/env python3
"""Races Levare against its peers, checks every result, and prints Markdown tables."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import toolbox
from racing import checking, constants, resources
from racing.chart import chart
from racing.contestants import Contestant, Race, Section
from racing.rivals import Rivals, version_of
from racing.workloads import SUITES
from toolbox import SCRATCH, Tool

SECTIONS: dict[str, Section] = {
    "constant": constants.CONSTANT,
    **{suite.folder: suite.section() for suite in SUITES},
    "long_constant": constants.LONG_CONSTANT,
    "crate": constants.CRATE,
    "raw_constants": checking.CONSTANTS,
    "checked": checking.WORKLOADS,
    "startup": resources.STARTUP,
    "limits": resources.LIMITS,
    "tasks": resources.TASKS,
}

EXAMPLES = """examples:
  benches/race.py
  benches/race.py --sections applications --without walker embedded powerpc
  benches/race.py --sections workloads --workloads fib crc --contestants levare wasmi --runs 9
"""


def tools_needed(race: Race, sections: list[Section]) -> Iterator[Tool]:
    for section in sections:
        yield from section.tools
        for contestant in race.among(section.candidates):
            yield from contestant.tools()


def parse_arguments() -> tuple[Race, list[Section], Path | None]:
    summaries = "".join(f"  {name:14}{section.summary}\n" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(
        description=f"{__doc__}\n\nsections:\n{summaries}",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    names = [contestant.name.lower() for contestant in Contestant]
    for option, choices in [
        ("--sections", list(SECTIONS)),
        ("--workloads", sorted({source.stem for suite in SUITES for source in suite.sources()})),
        ("--contestants", names),
    ]:
        listed = f"some of: {' '.join(choices)}"
        parser.add_argument(
            option, nargs="+", choices=choices, default=choices, metavar="NAME", help=listed
        )
    parser.add_argument(
        "--without", nargs="+", choices=names, default=[], metavar="NAME", help="leave these out"
    )
    parser.add_argument("--skip-walker", action="store_true", help="leave out the slow walker")
    parser.add_argument(
        "--walker-limit",
        type=toolbox.positive,
        default=12,
        metavar="SECONDS",
        help="stop the walker after this long on a workload, and report a lower bound (12)",
    )
    parser.add_argument(
        "--cache",
        type=Path,
        default=SCRATCH,
        metavar="FOLDER",
        help="keep the rivals' builds here (target/race)",
    )
    parser.add_argument(
        "--baseline", type=Path, metavar="PATH", help="an earlier `levare`, to race as well"
    )
    parser.add_argument(
        "--chart", type=Path, metavar="PATH", help="draw `constant` and `held_out` in an SVG file"
    )
    toolbox.add_common_options(parser)
    given = parser.parse_args()

    left_out = {*given.without, *(["walker"] if given.skip_walker else [])}
    chosen = set(given.contestants) - left_out - (set() if given.baseline else {"baseline"})
    if given.chart and not {"constant", "held_out"} <= set(given.sections):
        parser.error("--chart needs the sections `constant` and `held_out`")
    contestants = [who for who, name in zip(Contestant, names) if name in chosen]
    rivals = Rivals(given.cache.resolve())
    limit = given.walker_limit
    race = Race(given.workloads, contestants, given.runs, limit, given.levare, rivals, given.baseline)
    return race, [SECTIONS[name] for name in given.sections], given.chart


def main() -> None:
    race, sections, chart_path = parse_arguments()
    toolbox.require(tools_needed(race, sections))
    SCRATCH.mkdir(parents=True, exist_ok=True)
    print(f"{toolbox.machine()}; {version_of('rustc')}.", flush=True)
    for section in sections:
        section.run(race)
    if chart_path:
        chart_path.write_text(chart(race.panels))


if __name__ == "__main__":
    main()
