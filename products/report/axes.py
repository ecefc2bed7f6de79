"""The frame of a plot: scales, ticks, labels, legend and the marks of burns. Coordinates are SVG's, in pixels."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.time import DAY_S, to_iso

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 960, 58, 20, 22, 36
_TIME_STEPS_S = (1, 10, 60, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_CHARACTER_WIDTH = 6.6


@dataclass(frozen=True, slots=True)
class Scale:
    low: float
    high: float
    logarithmic: bool = False

    @classmethod
    def around(cls, low: float, high: float) -> "Scale":
        margin = 0.05 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1.0
        return cls(low - margin, high + margin)

    def share(self, values: FloatArray) -> FloatArray:
        """From 0 at the low end to 1 at the high."""
        if self.logarithmic:
            return np.log(np.maximum(values, 1e-30) / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        if self.logarithmic:
            decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            multiples = (1, 2, 5) if len(decades) < 4 else (1,)
            values = [multiple * 10.0**decade for decade in decades for multiple in multiples]
        else:
            rough = (self.high - self.low) / most
            step = next(s for m in (1, 2, 5, 10) if (s := m * 10.0 ** math.floor(math.log10(rough))) >= rough)
            values = [step * count for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        inside = [value for value in values if self.low <= value <= self.high]
        return [(float(self.share(np.array(value))), f"{value:.9g}") for value in inside]


@dataclass(frozen=True, slots=True)
class TimeAxis:
    start_ns: int
    end_ns: int
    burns: Sequence[tuple[int, str]] = ()  # with the words to show when one is pointed at

    def x(self, times_ns: IntArray) -> FloatArray:
        return LEFT + (WIDTH - LEFT - RIGHT) * ((times_ns - self.start_ns) / max(self.end_ns - self.start_ns, 1))

    def ticks(self) -> list[tuple[float, str]]:
        span_ns = max(self.end_ns - self.start_ns, 1)
        rough_s = span_ns / NS_PER_S / 12
        step_s = next((s for s in _TIME_STEPS_S if s >= rough_s), math.ceil(1.3 * rough_s / DAY_S) * DAY_S)
        step_ns, ticks = step_s * NS_PER_S, []
        for time_ns in range(-(-self.start_ns // step_ns) * step_ns, self.end_ns + 1, step_ns):
            iso = to_iso(time_ns)
            label = iso[5:10] if time_ns % (DAY_S * NS_PER_S) == 0 else iso[11 : 19 if step_s < 60 else 16]
            ticks.append(((time_ns - self.start_ns) / span_ns, label))
        return ticks

    @property
    def label(self) -> str:
        return f"GPS time, from {to_iso(self.start_ns)[:10]}"

    def burn_marks(self, height: int) -> str:
        return "".join(
            f'<path class="burn" d="M{self.x(np.array(time_ns)):.1f} {TOP}v{height}">'
            f"<title>{escape(words)}</title></path>"
            for time_ns, words in self.burns
            if self.start_ns <= time_ns <= self.end_ns
        )


def label(x: float, y: float, words: str, anchor: str = "middle", style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" class="{style}">{escape(words)}</text>'


def legend(entries: Iterable[tuple[str, str]], right: float) -> str:
    """Names and colours along the top, ending at `right`."""
    parts = []
    for name, colour in reversed(list(entries)):
        right -= _CHARACTER_WIDTH * len(name)
        parts.append(f'<rect x="{right - 15:.0f}" y="6" width="11" height="9" fill="{colour}"/>')
        parts.append(label(right, 15, name, "start"))
        right -= 26
    return "".join(parts)


def svg(width: int, height: int, title: str, content: str) -> str:
    return f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(title)}">{content}</svg>\n'


def framed(
    width: int,
    height: int,
    labels: tuple[str, str],
    ticks: tuple[Sequence[tuple[float, str]], Sequence[tuple[float, str]]],
    content: str,
) -> str:
    """`height` is that of the plotting area. Labels and ticks are for x and y; no x label means no x ticks."""
    inner, foot = width - LEFT - RIGHT, TOP + height
    grid, words = [], [label(LEFT, 15, labels[1], "start", "label")]
    for share, name in ticks[0]:
        grid.append(f"M{LEFT + share * inner:.1f} {TOP}v{height}")
        words.append(label(LEFT + share * inner, foot + 14, name) if labels[0] else "")
    for share, name in ticks[1]:
        grid.append(f"M{LEFT} {foot - share * height:.1f}h{inner}")
        words.append(label(LEFT - 6, foot - share * height + 4, name, "end"))
    words.append(labels[0] and label(LEFT + inner / 2, foot + 29, labels[0]))
    frame = f'<rect class="frame" x="{LEFT}" y="{TOP}" width="{inner}" height="{height}"/>'
    body = f'<path class="grid" d="{"".join(grid)}"/>{content}{frame}{"".join(words)}'
    return svg(width, foot + (BOTTOM if labels[0] else 6), labels[1], body)
