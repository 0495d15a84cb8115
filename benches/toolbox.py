"""What the benchmark scripts share: finding tools, building Levare, timing and tables."""

from __future__ import annotations

import argparse
import os
import platform
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

BENCHES = Path(__file__).resolve().parent
ROOT = BENCHES.parent
SCRATCH = ROOT / "target" / "race"

Command = Sequence[str | Path]


@dataclass(frozen=True)
class Tool:
    """A program or data file, and the Debian package that has it."""

    path: str
    package: str

    def is_present(self) -> bool:
        return Path(self.path).is_file() if "/" in self.path else bool(shutil.which(self.path))


GNU_TIME = Tool("/usr/bin/time", "time")


@dataclass(frozen=True)
class Job:
    """A whole process, and what it must print."""

    command: Command
    expected: bytes

    def seconds(self) -> float:
        start = time.perf_counter()
        finished = subprocess.run(self.command, capture_output=True)
        elapsed = time.perf_counter() - start
        self.verify(finished)
        return elapsed

    def seconds_within(self, limit: float) -> float | None:
        """The time it takes, or None if it had to be stopped."""
        start = time.perf_counter()
        try:
            finished = subprocess.run(self.command, capture_output=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return None
        elapsed = time.perf_counter() - start
        self.verify(finished)
        return elapsed

    def peak_mebibytes(self) -> float:
        # A child of this script would start out with Python's own peak.
        command = [GNU_TIME.path, "--format=%M", *self.command]
        finished = subprocess.run(command, capture_output=True)
        self.verify(finished)
        return int(finished.stderr.splitlines()[-1]) / 1024

    def verify(self, finished: subprocess.CompletedProcess[bytes]) -> None:
        if finished.returncode != 0:
            complaint = finished.stderr.decode(errors="replace")
            fail(f"`{spell(self.command)}` ended with status {finished.returncode}\n{complaint}")
        if finished.stdout != self.expected:
            at = len(os.path.commonprefix([finished.stdout, self.expected]))
            printed, expected = finished.stdout[at : at + 40], self.expected[at : at + 40]
            fail(f"`{spell(self.command)}` printed {printed!r}, not {expected!r}, at byte {at}")


class SelfTimedJob(Job):
    """A process that times the part of itself that counts, and ends standard error with that."""

    def seconds(self) -> float:
        finished = subprocess.run(self.command, capture_output=True)
        self.verify(finished)
        return float(finished.stderr.splitlines()[-1])


def fail(message: str) -> NoReturn:
    sys.exit(f"error: {message}")


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def spell(command: Command) -> str:
    return shlex.join(map(str, command))


def require(tools: Iterable[Tool]) -> None:
    """Stops unless every tool is there, naming the packages to install."""
    missing = sorted({tool.package for tool in tools if not tool.is_present()})
    if missing:
        fail(f"Debian packages are missing: apt-get install {' '.join(missing)}")


def build(command: Command) -> None:
    if subprocess.run(command, stdout=sys.stderr).returncode != 0:
        fail(f"`{spell(command)}` failed")


def cargo_release(package: Path, target_dir: Path, binary: str, settings: Sequence[str] = ()) -> Path:
    progress(f"building {binary}")
    location: Command = ["--manifest-path", package / "Cargo.toml", "--target-dir", target_dir]
    options = ["--quiet", "--release", "--locked", *(f"--config={it}" for it in settings)]
    build(["cargo", "build", *options, "--bin", binary, *location])
    return target_dir / "release" / binary


def build_levare() -> Path:
    return cargo_release(ROOT, ROOT / "target", "levare")


def add_common_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--runs", type=positive, default=5, help="runs to take the median of (5)")
    parser.add_argument("--levare", type=executable, help="time this binary instead of building")


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def executable(text: str) -> Path:
    found = shutil.which(text)
    if not found:
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return Path(found).resolve()


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(models, platform.machine())}, {os.cpu_count()} cores"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:,.{1 if seconds < 0.1 else 0}f}"


def print_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints Markdown, with every column but the first aligned right."""
    print(f"\n{caption}\n")
    print(f"| {' | '.join(header)} |")
    print(f"|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
