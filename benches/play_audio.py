#!/usr/bin/env python3
"""Captures `levare play --audio --watch` while edits are swapped in, and checks what is heard.

ALSA's file plug-in writes to a FIFO, which this script empties at the rate of a sound card. A read
that finds too little there is an underrun.
"""

from __future__ import annotations

import argparse
import fcntl
import os
import re
import select
import signal
import subprocess
import tempfile
import threading
import time
from array import array
from pathlib import Path

import toolbox
from toolbox import fail

RATE = 44_100
PERIOD = 512
FRAME_BYTES = 4
# The plug-in passes sound on only once its own buffer is full, so the FIFO is the card's: 93 ms.
BUFFER_BYTES = 16_384
FRAMES_PER_TICK = RATE / 192
BAR, NOTE = 288, 96
CONFIGURATION = "pcm.default { type file; slave.pcm { type null }; file card; format raw }"


def pitches(edit: int) -> list[int]:
    return [57 + (5 * edit + 4 * beat) % 24 for beat in range(3)]


def save(folder: Path, edit: int) -> None:
    """Each edit bends its last note, which a swap must undo."""
    names = "C C# D D# E F F# G G# A A# B".split()
    first, second, third = (f"{names[it % 12]}{it // 12 - 1} (sounding 16)" for it in pitches(edit))
    (folder / "new").write_text(f"meter 3/4 {first} {second} bend 0 {third} loop 9 {{ rest 2n. }}")
    (folder / "new").rename(folder / "piece.clip")


def listen(card: int, seconds: float) -> tuple[array, int]:
    """Plays the part of the sound card. Returns the left channel and the count of underruns."""
    select.select([card], [], [], 60)
    time.sleep(0.1)
    sound, underruns, start, size = bytearray(), 0, time.monotonic(), PERIOD * FRAME_BYTES
    for period in range(int(seconds * RATE / PERIOD)):
        time.sleep(max(0, start + period * PERIOD / RATE - time.monotonic()))
        if time.monotonic() - start - period * PERIOD / RATE > 0.02:
            # This script was held up. A card would not then take several periods at once.
            start = time.monotonic() - period * PERIOD / RATE
        read = os.read(card, size) if select.select([card], [], [], 0)[0] else b""
        underruns += len(read) < size
        sound += read
    return array("h", sound)[::2], underruns


def notes(sound: array) -> list[tuple[int, float]]:
    """The first frame and the frequency of each note that follows silence."""
    found, last_loud = [], -RATE
    for frame, sample in enumerate(sound[: -RATE // 10]):
        if abs(sample) > 30:
            if frame - last_loud > RATE // 20:
                window = range(frame + 200, frame + 3200)
                rises = [it for it in window if sound[it] < 0 <= sound[it + 1]]
                found.append((frame, RATE * (len(rises) - 1) / (rises[-1] - rises[0])))
            last_loud = frame
    return found


def perform(levare: Path, folder: Path, seconds: float) -> tuple[array, int, str]:
    (folder / "alsa.conf").write_text(CONFIGURATION)
    os.mkfifo(folder / "card")
    card = os.open(folder / "card", os.O_RDWR)
    fcntl.fcntl(card, fcntl.F_SETPIPE_SZ, BUFFER_BYTES)
    save(folder, 0)
    command = [levare, "play", "piece.clip", "--audio", "--watch"]
    environment = {**os.environ, "ALSA_CONFIG_PATH": str(folder / "alsa.conf")}
    player = subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True)
    log: list[str] = []

    def edit() -> None:
        select.select([card], [], [], 60)
        save(folder, 1)
        for line in player.stderr:
            log.append(line)
            # The next edit comes once this one has taken over.
            time.sleep(1.5)
            save(folder, len(log) + 1)

    editor = threading.Thread(target=edit)
    editor.start()
    sound, underruns = listen(card, seconds)
    player.send_signal(signal.SIGINT)
    fcntl.fcntl(card, fcntl.F_SETPIPE_SZ, 1 << 20)
    if player.wait() != 0:
        fail(f"`levare play` ended with status {player.returncode}\n{''.join(log)}")
    editor.join()
    return sound, underruns, "".join(log)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=toolbox.positive, default=60, help="how long to play (60)")
    parser.add_argument("--levare", type=toolbox.executable, help="use this instead of building")
    args = parser.parse_args()
    levare = args.levare or toolbox.build_levare()
    with tempfile.TemporaryDirectory() as folder:
        sound, underruns, log = perform(levare, Path(folder), args.seconds)
    seams = [0, *map(int, re.findall(r"takes over at tick (\d+)", log))]
    if underruns or "warning" in log or len(seams) < args.seconds / 4 or any(it % BAR for it in seams):
        fail(f"there were {underruns} underruns, and these swaps:\n{log}")
    # Of edits that were given the same bar line, the last one plays.
    expected = [
        ((seam + beat * NOTE) * FRAMES_PER_TICK, 440 * 2 ** ((pitch - 69 - 2 * (beat == 2)) / 12))
        for seam, edit in {seam: edit for edit, seam in enumerate(seams)}.items()
        for beat, pitch in enumerate(pitches(edit))
    ]
    expected = [note for note in expected if note[0] + 10 < len(sound) - RATE // 10]
    heard = notes(sound)
    if len(heard) != len(expected):
        fail(f"{len(heard)} notes were heard, not {len(expected)}")
    late = max(abs(it[0] - due[0]) for it, due in zip(heard, expected)) * 1000 / RATE
    off = max(abs(it[1] / due[1] - 1) for it, due in zip(heard, expected))
    print(f"{len(seams) - 1} swaps and {len(heard)} notes, without an underrun.")
    print(f"Onsets are within {late:.2f} ms, and frequencies within {off:.2%}.")
    if late > 1 or off > 0.005:
        fail("that is too far")


if __name__ == "__main__":
    main()
