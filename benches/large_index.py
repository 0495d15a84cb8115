#!/usr/bin/env python3
"""Times examples/index.lev on large files, and checks its bytes against a computation here."""

from __future__ import annotations

import argparse
import re
import shutil
import struct
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import toolbox
from toolbox import GNU_TIME, ROOT, SCRATCH, Job, Tool, milliseconds, print_table

DEBIAN_FILES = [
    Tool("/usr/share/dict/american-english", "wamerican"),
    Tool("/usr/share/unicode/UnicodeData.txt", "unicode-data"),
]
WORD = re.compile(rb"[0-9A-Za-z'\x80-\xff]+")
NONE = 2**32 - 1


@dataclass(frozen=True)
class Target:
    triple: str
    byte_order: str
    """As `struct` spells it."""
    word_format: str
    word_alignment: int


TARGETS = [
    Target("x86_64-unknown-linux-gnu", "<", "QIIIH2x", 8),
    Target("powerpc-unknown-linux-gnu", ">", "IIIIH2x", 4),
]


@dataclass
class Word:
    offset: int
    line: int
    count: int
    next: int
    length: int


class Index:
    """The example's `INDEX`."""

    def __init__(self, text: bytes) -> None:
        self.size = len(text)
        self.total = len(WORD.findall(text))
        self.buckets = [NONE] * (self.total // 2 + 1)
        self.words: dict[bytes, Word] = {}
        self.line_starts: list[int] = []
        for number, line in enumerate(re.finditer(rb"[^\n]*\n|[^\n]+", text), start=1):
            self.line_starts.append(line.start())
            for word in WORD.finditer(text, line.start(), line.end()):
                self.enter(word[0], word.start(), number)

    def enter(self, spelling: bytes, offset: int, line: int) -> None:
        if spelling not in self.words:
            bucket = fnv1a(spelling) % len(self.buckets)
            earlier, self.buckets[bucket] = self.buckets[bucket], len(self.words)
            self.words[spelling] = Word(offset, line, 0, earlier, len(spelling))
        self.words[spelling].count += 1

    def image(self, target: Target) -> bytes:
        def pack(layout: str, *values: int) -> bytes:
            return struct.pack(target.byte_order + layout, *values)

        lines, longest = len(self.line_starts), max(map(len, self.words), default=0)
        image = bytearray(pack("QIIIH2x", self.size, lines, self.total, len(self.words), longest))
        image += pack(f"{len(self.buckets)}I", *self.buckets)
        image += bytes(-len(image) % target.word_alignment)
        for w in self.words.values():
            image += pack(target.word_format, w.offset, w.line, w.count, w.next, w.length)
        image += pack(f"{lines}I", *self.line_starts)
        return bytes(image + bytes(-len(image) % 8))


def fnv1a(spelling: bytes) -> int:
    value = 0x811C9DC5
    for byte in spelling:
        value = (value ^ byte) * 0x01000193 % 2**32
    return value


def example_reading(text: bytes) -> Path:
    """A copy of the example, unchanged, whose data file holds `text`."""
    folder = SCRATCH / "index"
    (folder / "data").mkdir(parents=True, exist_ok=True)
    (folder / "data" / "harbour.txt").write_bytes(text)
    return Path(shutil.copy(ROOT / "examples" / "index.lev", folder))


def measure(levare: Path, file: Path, runs: int) -> list[list[str]]:
    text = file.read_bytes()
    index, source = Index(text), example_reading(text)
    rows = []
    for target in TARGETS:
        options = ["--format", "bin", "--target", target.triple]
        job = Job([levare, "eval", source, "INDEX", *options], index.image(target))
        seconds = median(job.seconds() for _ in range(runs))
        counts = [f"{count:,}" for count in (len(text), len(index.words), len(job.expected))]
        cost = [milliseconds(seconds), f"{job.peak_mebibytes():.1f}"]
        rows.append([f"`{file.name}`, {target.triple.partition('-')[0]}", *counts, *cost])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="default: two files from Debian")
    toolbox.add_common_options(parser)
    given = parser.parse_args()
    toolbox.require([GNU_TIME, *([] if given.files else DEBIAN_FILES)])
    files = given.files or [Path(file.path) for file in DEBIAN_FILES]
    for file in files:
        if not file.is_file():
            parser.error(f"{file} is not a file")

    levare = given.levare or toolbox.build_levare()
    rows = [row for file in files for row in measure(levare, file, given.runs)]
    print(f"{toolbox.machine()}.")
    print_table(
        f"Building the index, median of {given.runs} runs. Every byte was as expected.",
        ["Input and target", "Bytes in", "Distinct words", "Bytes out", "Milliseconds", "Peak MiB"],
        rows,
    )


if __name__ == "__main__":
    main()
