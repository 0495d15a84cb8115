#!/usr/bin/env python3
"""Plays a clip with tempo changes into a FIFO, and measures when each message arrives."""

from __future__ import annotations

import argparse
import itertools
import os
import subprocess
import tempfile
import time
from fractions import Fraction
from pathlib import Path
from statistics import median

import toolbox
from toolbox import fail, print_table

TEMPOS = [97, 180, 61, 233, 133, 77, 151]
MAX_DRIFT_SECONDS = 0.001

Timed = list[tuple[float, bytes]]


def compose(seconds: int) -> tuple[str, Timed]:
    """A clip, and when each message is due. The tempo changes in the middle of every fifth note."""
    phrases, due = [f"tempo {TEMPOS[0]}"], []
    tempos = itertools.cycle(TEMPOS)
    now, tempo = Fraction(0), next(tempos)
    for index in itertools.count():
        if now >= seconds:
            break
        octave = 3 + index % 3
        pitch = 12 * (octave + 1)
        due.append((float(now), bytes([0x90, pitch, 100])))
        phrases.append(f"C{octave} 8 (sounding 16)")
        now += Fraction(8 * 60, 96 * tempo)
        if index % 5 == 4:
            tempo = next(tempos)
            phrases.append(f"tempo {tempo}")
        due.append((float(now + Fraction(8 * 60, 96 * tempo)), bytes([0x80, pitch, 64])))
        phrases.append("rest 16")
        now += Fraction(16 * 60, 96 * tempo)
    return "\n".join(phrases), due


def listen(levare: Path, clip: str) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        source, fifo = Path(folder, "drift.clip"), Path(folder, "midi")
        source.write_text(clip)
        os.mkfifo(fifo)
        # Opening the FIFO would wait for ever on a command that has failed.
        toolbox.build([levare, "render", source, "-o", os.devnull])
        arrivals = []
        with subprocess.Popen([levare, "play", source, "--out", fifo]) as player:
            with fifo.open("rb") as stream:
                while message := stream.read(3):
                    arrivals.append((time.monotonic(), message))
        if player.returncode != 0:
            fail(f"`levare play` ended with status {player.returncode}")
        return arrivals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=toolbox.positive, default=60, help="time to play (60)")
    parser.add_argument("--levare", type=toolbox.executable, help="use this instead of building")
    args = parser.parse_args()
    clip, due = compose(args.seconds)
    arrivals = listen(args.levare or toolbox.build_levare(), clip)
    if [message for _, message in arrivals] != [message for _, message in due]:
        fail(f"the {len(arrivals)} messages that arrived are not the {len(due)} that were due")

    # The player's start is not seen from here, so times are counted from the promptest message.
    offsets = [arrived - wanted for (arrived, _), (wanted, _) in zip(arrivals, due)]
    promptest, sixth = min(offsets), len(offsets) // 6
    late = sorted(offset - promptest for offset in offsets)
    drift = median(offsets[-sixth:]) - median(offsets[:sixth])
    figures = {
        "Drift: median of the last sixth less that of the first": drift,
        "Lateness, median": median(late),
        "Lateness, 99th percentile": late[len(late) * 99 // 100],
        "Lateness, worst": late[-1],
    }
    caption = f"{len(due)} messages, {clip.count('tempo')} tempos, {due[-1][0]:.0f} s"
    rows = [[name, f"{seconds * 1000:.3f}"] for name, seconds in figures.items()]
    print_table(f"{caption} ({toolbox.machine()})", ["Measure", "ms"], rows)
    if abs(drift) > MAX_DRIFT_SECONDS:
        fail("the player drifts")


if __name__ == "__main__":
    main()
