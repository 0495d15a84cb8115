"""Draws the README's chart: panels of horizontal bars, each a time."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape

from toolbox import milliseconds

# Each panel's title, and the seconds of each bar by its label.
Panels = dict[str, dict[str, float]]

WIDTH, MARGIN, LABELS, VALUES = 720, 16, 180, 90
ROW, BAR, GAP = 24, 16, 18
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.title { font-weight: 600 }
.own { fill: #c2410c }
.other { fill: #9aa4b0 }
"""


def chart(panels: Panels) -> str:
    parts, top = [], MARGIN
    for title, times in panels.items():
        parts += panel(title, times, top)
        top += ROW * (len(times) + 1) + GAP
    size = f'width="{WIDTH}" height="{top}" viewBox="0 0 {WIDTH} {top}"'
    head = [f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', f"<style>{STYLE}</style>"]
    background = '<rect width="100%" height="100%" rx="6" fill="#fff"/>'
    return "\n".join([*head, background, *parts, "</svg>\n"])


def panel(title: str, times: dict[str, float], top: int) -> Iterator[str]:
    """The bars are to scale within the panel, shortest first."""
    yield f'<text class="title" x="{MARGIN}" y="{top + 13}">{escape(title)}</text>'
    scale = (WIDTH - LABELS - VALUES) / max(times.values())
    for row, (label, seconds) in enumerate(sorted(times.items(), key=lambda it: it[1]), 1):
        y, length = top + ROW * row, max(seconds * scale, 1)
        kind = "own" if label.startswith("Levare") else "other"
        yield f'<text x="{LABELS - 8}" y="{y + 13}" text-anchor="end">{escape(label)}</text>'
        yield f'<rect class="{kind}" x="{LABELS}" y="{y}" width="{length:.1f}" height="{BAR}"/>'
        yield f'<text x="{LABELS + length + 6:.1f}" y="{y + 13}">{milliseconds(seconds)} ms</text>'
