"""Charts as inline SVG.

Places are percentages and only the curves are stretched, so text keeps its size on any screen.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.outputs.pages.markup import Content, Html, tag

_GRID = 1000  # steps across a curve's own coordinates
_MOST_POINTS = 1600
_MOST_DOTS = 80


@dataclass(frozen=True)
class Axis:
    """A range of values laid along a chart's width or height."""

    low: float
    high: float

    @classmethod
    def around(cls, values: Iterable[float], margin: float, least: float) -> "Axis":
        """Room for the values and, on each side, a fraction of their range but at least `least`."""
        low, *_, high = sorted([*values] * 2)
        spare = max((high - low) * margin, least)
        return cls(low - spare, high + spare)

    def fraction(self, value: float) -> float:
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)

    def across(self, value: float) -> str:
        return f"{100 * self.fraction(value):.2f}%"

    def up(self, value: float) -> str:
        return f"{100 - 100 * self.fraction(value):.2f}%"

    def between(self, low: float, high: float) -> str:
        """The size of a stretch, kept large enough to see."""
        return f"{max(100 * (self.fraction(high) - self.fraction(low)), 0.3):.2f}%"

    def ticks(self, most: int = 6) -> list[tuple[float, str]]:
        """Round values with their labels."""
        rough = (self.high - self.low) / most
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
        decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
        steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(n * step, f"{n * step:.{decimals}f}".replace("-", "−")) for n in steps]


def chart(title: str, x: Axis, y: Axis, *marks: Content) -> Html:
    """A titled plot with both scales."""
    grid = []
    for value, label in y.ticks(5):
        level = y.up(value)
        grid.append(tag("line", x1=0, x2="100%", y1=level, y2=level, class_="grid"))
        grid.append(tag("text", label, x=-6, y=level, dy=4, text_anchor="end"))
    ticks = x.ticks()
    scale = [tag("text", label, x=x.across(v), y="100%", dy=16, text_anchor="middle") for v, label in ticks]
    picture = tag("svg", grid, scale, marks, role="img", aria_label=title)
    return tag("figure", tag("figcaption", title), tag("div", picture, class_="plot"))


def curve(x: Axis, y: Axis, xs: Floats, ys: Floats, kind: str, gap: float = math.inf) -> Html:
    """A line through the points, broken where they are over `gap` apart. Few points are shown as dots too."""
    usable = np.isfinite(xs) & np.isfinite(ys)
    xs, ys = xs[usable], ys[usable]
    run = np.cumsum(np.diff(xs, prepend=xs[:1]) > gap)
    kept = _extremes(ys)
    across = _GRID * (xs[kept] - x.low) / (x.high - x.low)
    down = np.clip(_GRID * (y.high - ys[kept]) / (y.high - y.low), -10 * _GRID, 10 * _GRID)
    points = [f"{a:.1f} {d:.0f}" for a, d in zip(across, down, strict=True)]
    starts = np.diff(run[kept], prepend=-1) > 0
    path = "".join(("M" if start else "L") + point for start, point in zip(starts, points, strict=True))
    dots = None
    if len(points) <= _MOST_DOTS:
        dots = tag("path", d="".join(f"M{p}h0" for p in points), class_="dots")
    box = f"0 0 {_GRID} {_GRID}"
    stroke = tag("path", d=path)
    return tag("svg", stroke, dots, viewBox=box, preserveAspectRatio="none", class_=f"curve {kind}")


def _extremes(values: Floats) -> list[int]:
    """Which points to draw: all, or the lowest and highest of each short run, so that peaks survive."""
    if len(values) <= _MOST_POINTS:
        return list(range(len(values)))
    runs = np.array_split(np.arange(len(values)), _MOST_POINTS // 2)
    return sorted({int(run[pick(values[run])]) for run in runs for pick in (np.argmin, np.argmax)})
