"""The parts of `race.py`. A module with a `Section` in `race.SECTIONS` is one part of the race."""
