#!/usr/bin/env python3
"""Takes real MIDI files through import and export, and compares them as midicsv reads them."""

from __future__ import annotations

import argparse
import subprocess
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import toolbox
from toolbox import SCRATCH, Command, Tool, fail, print_table, spell

MIDICSV = Tool("midicsv", "midicsv")
OPENMSX = Tool("/usr/share/games/openttd/baseset/openmsx/openmsx.obm", "openttd-openmsx")
CHANGES = {"Tempo", "Control_c", "Program_c", "Pitch_bend_c"}

Record = tuple[str, ...]


@dataclass
class Song:
    """What must survive. Each record starts with its tick, and leaves out its track."""

    division: str = ""
    length: int = 0
    onsets: Counter[Record] = field(default_factory=Counter)
    changes: Counter[Record] = field(default_factory=Counter)


def output(command: Command) -> str:
    finished = subprocess.run(command, capture_output=True, encoding="latin-1")
    if finished.returncode != 0:
        fail(f"`{spell(command)}` ended with status {finished.returncode}\n{finished.stderr}")
    return finished.stdout


def read(path: Path) -> Song:
    song = Song()
    for line in output([MIDICSV.path, path]).rstrip("\n").split("\n"):
        _, tick, kind, *values = line.split(", ")
        if kind == "Header":
            song.division = values[2]
        elif kind == "End_track":
            song.length = max(song.length, int(tick))
        elif kind == "Note_on_c" and values[2] != "0":
            song.onsets[(tick, *values)] += 1
        elif kind in CHANGES:
            song.changes[(tick, kind, *values)] += 1
    return song


def check(levare: Path, path: Path) -> list[str]:
    copy = SCRATCH / "song.mid"
    output([levare, "render", path, "-o", copy])
    before, after = read(path), read(copy)
    if not before.onsets:
        fail(f"{path} has no notes to compare")
    for name, expected in vars(before).items():
        found = getattr(after, name)
        if isinstance(expected, Counter) and found != expected:
            lost, added = list(expected - found)[:3], list(found - expected)[:3]
            fail(f"{path}: the {name} differ: lost {lost}, added {added}")
        if found != expected:
            fail(f"{path}: the {name} was {expected}, and is now {found}")
    return [path.name, f"{before.onsets.total():,}", f"{before.changes.total():,}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", nargs="*", type=Path, help="MIDI files (OpenMSX's)")
    parser.add_argument("--levare", type=toolbox.executable, help="use this instead of building")
    args = parser.parse_args()
    toolbox.require([MIDICSV] if args.songs else [MIDICSV, OPENMSX])
    songs = args.songs or sorted(Path(OPENMSX.path).parent.glob("*.mid"))
    if not songs:
        fail("there are no songs")
    levare = args.levare or toolbox.build_levare()
    SCRATCH.mkdir(parents=True, exist_ok=True)
    rows = [check(levare, song) for song in songs]
    print_table(f"All {len(rows)} songs came through intact.", ["Song", "Onsets", "Changes"], rows)


if __name__ == "__main__":
    main()
