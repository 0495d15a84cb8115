#!/usr/bin/env python3
"""Takes real MIDI files through `levare render`, and compares them as midicsv reads them.

Each must come back with every message in its track at its tick. Under transforms, it must keep
every note, each note's program, and the pedal that catches it.
"""

from __future__ import annotations

import argparse
import re
import subprocess
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import toolbox
from toolbox import SCRATCH, Command, Tool, fail, print_table, spell

MIDICSV = Tool("midicsv", "midicsv")
PACKAGES = ["openttd-openmsx", "simutrans-data", "planetblupi-music-midi"]
TRANSFORMS = [
    ["--quantize", "16n"],
    ["--quantize", "8t,60", "--groove", "0,12,per,8n"],
    ["--humanize", "0.04,0.1"],
]
# These may move with the notes: a program change, a bank select, and what stops or resets.
MOVABLE = re.compile(r"Program_c|System_exclusive|Control_c, \d+, (0|32|120|12[3-7]),|End_track")


class Message(NamedTuple):
    tick: int
    track: int
    text: str

    def note(self) -> tuple[bool, int, int] | None:
        """Whether it is a note-on, its channel and its pitch, if it is part of a note."""
        if not self.text.startswith("Note_"):
            return None
        kind, channel, pitch, velocity = self.text.split(", ")
        return kind == "Note_on_c" and velocity != "0", int(channel), int(pitch)


def run(command: Command) -> subprocess.CompletedProcess[str]:
    finished = subprocess.run(command, capture_output=True, encoding="latin-1")
    if finished.returncode != 0:
        fail(f"`{spell(command)}` ended with status {finished.returncode}\n{finished.stderr}")
    return finished


def read(path: Path) -> list[Message]:
    """The messages in the order that they are played."""
    rows = (line.split(", ", 2) for line in run([MIDICSV.path, path]).stdout.split("\n")[:-1])
    messages = [Message(int(tick), int(track), text) for track, tick, text in rows]
    return sorted(messages, key=lambda message: message.tick)


def spans(messages: list[Message]) -> set[tuple[int, ...]]:
    """The channel, pitch, start and end of each stretch in which a pitch sounds."""
    held: Counter[tuple[int, ...]] = Counter()
    found: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
    for message in messages:
        if note := message.note():
            key, tick = note[1:], message.tick
            if note[0] and not held[key] and not (found[key] and found[key][-1][1] == tick):
                found[key].append([tick, tick])
            if note[0] or held[key]:
                held[key] += 1 if note[0] else -1
                found[key][-1][1] = tick
    return {(*key, *span) for key, of_key in found.items() for span in of_key}


def compare(path: Path, what: str, before: Counter, after: Counter) -> None:
    if before != after:
        lost, added = list(before - after)[:3], list(after - before)[:3]
        fail(f"{path}: the {what} differ: lost {lost}, added {added}")


@dataclass
class Note:
    start: int
    program: int
    end: int | None = None
    # The number of times that its channel's pedal had gone down, and whether it was, at its end.
    presses: int = 0
    is_caught: bool = False


def notes(messages: list[Message]) -> dict[tuple[int, ...], list[Note]]:
    """The notes of each track, channel and pitch. The first to start is the first to end."""
    found, sounding = defaultdict(list), defaultdict(deque)
    program, presses, is_down = defaultdict(int), defaultdict(int), defaultdict(bool)
    for message in messages:
        if stroke := message.note():
            key, channel = (message.track, *stroke[1:]), stroke[1]
            if stroke[0]:
                found[key].append(Note(message.tick, program[channel]))
                sounding[key].append(found[key][-1])
            elif sounding[key]:
                note = sounding[key].popleft()
                note.end, note.presses, note.is_caught = message.tick, presses[channel], is_down[channel]
        elif change := re.match(r"Program_c, (\d+), (\d+)", message.text):
            program[int(change[1])] = int(change[2])
        elif change := re.match(r"Control_c, (\d+), (64|121), (\d+)", message.text):
            channel, goes_down = int(change[1]), change[2] == "64" and int(change[3]) >= 64
            presses[channel] += goes_down and not is_down[channel]
            is_down[channel] = goes_down
    return found


def check_transform(levare: Path, path: Path, before: list[Message], options: list[str]) -> Counter:
    copy = SCRATCH / "song.mid"
    run([levare, "render", path, *options, "-o", copy])
    after = read(copy)
    others = (
        Counter(it._replace(tick=0) if MOVABLE.match(it.text) else it for it in song if not it.note())
        for song in (before, after)
    )
    compare(path, "messages", *others)
    was, now, tally = notes(before), notes(after), Counter()
    programs = (Counter((*key, it.program) for key in song for it in song[key]) for song in (was, now))
    compare(path, f"notes and programs under {spell(options)}", *programs)
    for key, moved in now.items():
        starts = {note.start for note in moved}
        tally["silenced"] += max(0, sum(b.start == b.end for b in moved) - sum(a.start == a.end for a in was[key]))
        for old, new in zip(was[key], moved):
            tally.update(notes=1, caught=old.is_caught)
            tally["dropped"] += old.is_caught and new.presses < old.presses and new.end not in starts
    return tally


def check(levare: Path, path: Path, totals: list[Counter]) -> int:
    copy = SCRATCH / "song.mid"
    run([levare, "render", path, "-o", copy])
    before, after = read(path), read(copy)
    if not spans(before):
        fail(f"{path} has no notes to compare")
    compare(path, "messages", Counter(before), Counter(after))
    compare(path, "spans", Counter(spans(before)), Counter(spans(after)))
    for options, total in zip(TRANSFORMS, totals):
        total.update(check_transform(levare, path, before, options))
    return len(before)


def installed_songs() -> list[Path]:
    files = run(["dpkg", "--listfiles", *PACKAGES]).stdout.splitlines()
    return sorted(Path(file) for file in files if file.endswith(".mid"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", nargs="*", type=Path, help=f"MIDI files ({', '.join(PACKAGES)})")
    parser.add_argument("--levare", type=toolbox.executable, help="use this instead of building")
    args = parser.parse_args()
    toolbox.require([MIDICSV])
    songs = args.songs or installed_songs()
    if not songs:
        fail("there are no songs")
    levare = args.levare or toolbox.build_levare()
    SCRATCH.mkdir(parents=True, exist_ok=True)
    totals = [Counter() for _ in TRANSFORMS]
    messages = sum(check(levare, song, totals) for song in songs)
    columns = ["notes", "silenced", "caught", "dropped"]
    print_table(
        f"All {len(songs)} songs came back intact, with {messages:,} messages. Under transforms:",
        ["Transform", "Notes", "Left without length", "Caught by a pedal", "Now ending before it"],
        ([spell(it), *(f"{total[name]:,}" for name in columns)] for it, total in zip(TRANSFORMS, totals)),
    )
    if any(total["silenced"] or total["dropped"] for total in totals):
        fail("some notes are no longer heard as they were")


if __name__ == "__main__":
    main()
