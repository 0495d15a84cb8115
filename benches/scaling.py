#!/usr/bin/env python3
"""Checks that compiling is linear: runs generated programs of one size and of ten times that.

Each program runs all of its code once, so the time is that of compiling it from source. This script
works out what each must print.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from statistics import median

import toolbox
from toolbox import GNU_TIME, SCRATCH, Job, milliseconds, print_table, progress

MASK = 0xFFFF

Generated = tuple[list[str], int]


def many_functions(lines: int) -> Generated:
    """Functions of ten lines, each with a loop and a branch, called in groups of a hundred."""
    source, total = [], 1
    count = lines // 10
    for index in range(count):
        source += [
            f"fn step{index}(seed: u64) -> u64 {{",
            "    let mut value = seed;",
            "    for round in 0..seed % 3 + 1 {",
            f"        if (value + round) % 2 == 0 {{ value = value * 3 + {index}; }}",
            f"        else {{ value ^= {index * 7}; }}",
            "    }",
            f"    value & {MASK}",
            "}",
            "",
        ]
        for round_ in range(total % 3 + 1):
            total = total * 3 + index if (total + round_) % 2 == 0 else total ^ index * 7
        total &= MASK
    groups = range(0, count, 100)
    for first in groups:
        calls = (f"    x = step{index}(x);" for index in range(first, min(first + 100, count)))
        source += [f"fn group{first}(mut x: u64) -> u64 {{", *calls, "    x", "}"]
    calls = (f"    x = group{first}(x);" for first in groups)
    return [*source, "fn run(mut x: u64) -> u64 {", *calls, "    x", "}"], total


def one_function(lines: int) -> Generated:
    """Arithmetic, branches and array accesses, all in one body."""
    source = ["fn run(mut x: u64) -> u64 {", "    let mut seen = [0u64; 16];"]
    total, seen = 1, [0] * 16
    for index in range(lines // 4):
        source += [
            f"    let y{index} = (x * 5 + {index}) & {MASK};",
            f"    if y{index} % 3 == 0 {{ x = y{index} ^ seen[(x % 16) as usize]; }}",
            f"    else {{ x = y{index} + 1; }}",
            f"    seen[{index % 16}] = x;",
        ]
        y = (total * 5 + index) & MASK
        total = seen[index % 16] = y ^ seen[total % 16] if y % 3 == 0 else y + 1
    return [*source, "    x", "}"], total


def one_match(lines: int) -> Generated:
    """Sparse pairs of literals, a few of which are looked up."""
    arms = (f"        ({index * 3}, {index % 5}) => x + {index}," for index in range(lines))
    source = ["fn pick(x: u64) -> u64 {", "    match (x, x / 3 % 5) {", *arms]
    source += ["        _ => 0,", "    }", "}"]
    source += ["fn run(x: u64) -> u64 { (0..100).map(|i| pick(i * x)).sum() }"]
    return source, sum(i + i // 3 for i in range(0, 100, 3))


SHAPES: dict[str, Callable[[int], Generated]] = {
    "many functions": many_functions,
    "one function": one_function,
    "one match": one_match,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--lines", type=toolbox.positive, default=100_000, help="the larger size (100000)"
    )
    toolbox.add_common_options(parser)
    given = parser.parse_args()
    toolbox.require([GNU_TIME])
    levare = given.levare or toolbox.build_levare()
    SCRATCH.mkdir(parents=True, exist_ok=True)

    sizes, rows = [given.lines // 10, given.lines], []
    for name, generate in SHAPES.items():
        progress(f"compiling {name}")
        jobs = []
        for lines in sizes:
            source, result = generate(lines)
            path = SCRATCH / f"{generate.__name__}_{lines}.lev"
            path.write_text("\n".join(source) + "\n")
            # The argument comes from outside, so that nothing can be folded away.
            command = [levare, "run", path, "--entry", "run", "--", "1"]
            jobs.append(Job(command, f"{result}\n".encode()))
        rounds = [[job.seconds() for job in jobs] for _ in range(given.runs)]
        small, large = (median(times) for times in zip(*rounds))
        least, most = (job.peak_mebibytes() for job in jobs)
        times = [milliseconds(small), milliseconds(large), f"{large / small:.1f}×"]
        rows.append([name, *times, f"{least:.0f}", f"{most:.0f}", f"{most / least:.1f}×"])

    header = [f"{unit}, {lines:,} lines" for unit in ["ms", "MiB"] for lines in sizes]
    print_table(
        f"{toolbox.machine()}; whole processes, median of {given.runs} interleaved runs.",
        ["Program", *header[:2], "Ratio", *header[2:], "Ratio"],
        rows,
    )


if __name__ == "__main__":
    main()
