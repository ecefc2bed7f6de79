"""The kinds of plot. Each is cut down to what its pixels can show, so a report's size does not follow the data's."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.products.report.axes import LEFT, RIGHT, TOP, WIDTH, Scale, TimeAxis, framed, label, legend, svg

BLUE, ORANGE, GREEN, PURPLE, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#9aa5b1"
SKY_CELL_DEG = 10
_SKY_COLOURS = ("#2166ac", "#67a9cf", "#d1e5f0", "#f2f2f2", "#fddbc7", "#ef8a62", "#b2182b")
_MOST_PLANE_POINTS = 4000


class Line(NamedTuple):
    name: str  # empty for none in the legend
    colour: str
    times_ns: IntArray
    values: FloatArray
    dot_size: float = 0.0  # above zero, points are not joined


def time_chart(
    axis: TimeAxis,
    title: str,
    lines: Sequence[Line],
    *,
    scale: Scale | str = "full",
    height: int = 130,
    last: bool = True,
) -> str:
    """A `scale` may be "full", "log", or "residual": about zero, with wild values pinned to the edge and counted.

    Only the `last` of a stack of charts labels its time axis.
    """
    finite = ((line, np.isfinite(line.values)) for line in lines)
    lines = [line._replace(times_ns=line.times_ns[ok], values=line.values[ok]) for line, ok in finite if ok.any()]
    if not lines:
        return ""
    scale = scale if isinstance(scale, Scale) else _scale(scale, [line.values for line in lines])
    paths, beyond = [], 0
    for line in lines:
        shares = scale.share(line.values)
        beyond += int(((shares < 0.0) | (shares > 1.0)).sum())
        x, y = axis.x(line.times_ns), TOP + height * (1.0 - np.clip(shares, 0.0, 1.0))
        paths.append(_dots(x, y, line.colour, line.dot_size) if line.dot_size else _envelope(x, y, line.colour))
    if beyond:
        title += f" ({beyond} off the scale, drawn at its edge)"
    key = legend(((line.name, line.colour) for line in lines if line.name), WIDTH - RIGHT)
    ticks = (axis.ticks(), scale.ticks(max(4, height // 22)))
    return framed(WIDTH, height, (axis.label * last, title), ticks, "".join(paths) + axis.burn_marks(height) + key)


def _scale(kind: str, series: Sequence[FloatArray]) -> Scale:
    if kind == "full":
        return Scale.around(min(values.min() for values in series), max(values.max() for values in series))
    limit = max(min(1.05 * abs(values).max(), 2.0 * np.quantile(abs(values), 0.98)) for values in series) or 1.0
    if kind == "residual":
        return Scale(-limit, limit)
    low = max(min(values.min() for values in series), 1e-6 * limit)
    return Scale(low / 1.5, 3.0 * limit, logarithmic=True)


def _envelope(x: FloatArray, y: FloatArray, colour: str) -> str:
    """In each column of pixels, the lowest and the highest value in the order of the trend. Gaps stay open."""
    columns = np.floor(x)
    firsts = np.flatnonzero(np.diff(columns, prepend=-np.inf))
    lasts = np.append(firsts[1:], len(x)) - 1
    low, high, rising = np.minimum.reduceat(y, firsts), np.maximum.reduceat(y, firsts), y[lasts] >= y[firsts]
    widest = max(1.5, 3.0 * float(np.median(np.diff(x)))) if len(x) > 1 else 1.5
    lifted = np.append(True, x[firsts[1:]] - x[lasts[:-1]] > widest)
    corners = np.stack([x[firsts], np.where(rising, low, high), x[lasts], np.where(rising, high, low)], axis=1)
    steps = (
        ("M" if lift else "L") + "{:.1f} {:.1f} {:.1f} {:.1f}".format(*corner)
        for lift, corner in zip(lifted.tolist(), corners.tolist(), strict=True)
    )
    return f'<path class="line" stroke="{colour}" d="{"".join(steps)}"/>'


def _dots(x: FloatArray, y: FloatArray, colour: str, size: float) -> str:
    """Dots on neighbouring pixels of a column are drawn as one stroke."""
    cells = np.unique(np.rint(x).astype(np.int64) * 4096 + np.rint(y).astype(np.int64))
    firsts = np.flatnonzero(np.diff(cells, prepend=-4096) > 2)
    lengths = cells[np.append(firsts[1:], len(cells)) - 1] - cells[firsts]
    strokes = zip(cells[firsts].tolist(), lengths.tolist(), strict=True)
    steps = "".join(f"M{cell >> 12} {cell & 4095}v{length}" for cell, length in strokes)
    return f'<path class="dots" stroke="{colour}" stroke-width="{size}" d="{steps}"/>'


def plane_chart(x_title: str, y_title: str, x: FloatArray, y: FloatArray) -> str:
    width, height = WIDTH // 2, 190
    stride = len(x) // _MOST_PLANE_POINTS + 1
    across, up = Scale.around(x.min(), x.max()), Scale.around(y.min(), y.max())
    columns, rows = LEFT + (width - LEFT - RIGHT) * across.share(x), TOP + height * (1.0 - up.share(y))
    points = np.stack([columns, rows], axis=1)[::stride].tolist()
    steps = " ".join("{:.1f} {:.1f}".format(*point) for point in points)
    track = f'<path class="line" stroke="{BLUE}" stroke-opacity="0.8" d="M{steps}"/>'
    start = _dots(columns[:1], rows[:1], ORANGE, 8) + legend([("start", ORANGE)], width - RIGHT)
    return framed(width, height, (x_title, y_title), (across.ticks(6), up.ticks(6)), track + start)


def pass_chart(axis: TimeAxis, title: str, kinds: Sequence[Line]) -> str:
    """Each line's values are PRNs. Later kinds are drawn over earlier ones."""
    prns = np.unique(np.concatenate([kind.values for kind in kinds]))
    if not len(prns):
        return ""
    height, paths = 11 * len(prns), []
    epochs_x = axis.x(np.unique(np.concatenate([kind.times_ns for kind in kinds])))
    step = max(float(np.median(np.diff(epochs_x))), 0.7) if len(epochs_x) > 1 else 1.0
    for kind in (kind for kind in kinds if len(kind.values)):
        order = np.argsort(kind.values, kind="stable")
        x, y = axis.x(kind.times_ns[order]), TOP + 5.5 + 11 * np.searchsorted(prns, kind.values[order])
        firsts = np.flatnonzero(np.append(True, (np.diff(y) != 0) | (np.diff(x) > 1.5 * step)))
        ends = np.minimum(x[np.append(firsts[1:], len(x)) - 1] + step, WIDTH - RIGHT)
        bars = "".join("M{:.1f} {}H{:.1f}".format(*bar) for bar in np.stack([x[firsts], y[firsts], ends], 1).tolist())
        paths.append(f'<path stroke="{kind.colour}" stroke-width="7" d="{bars}"/>')
    rows = [(1.0 - (row + 0.5) / len(prns), f"G{prn:02.0f}") for row, prn in enumerate(prns.tolist())]
    content = "".join(paths) + axis.burn_marks(height) + legend((kind[:2] for kind in kinds), WIDTH - RIGHT)
    return framed(WIDTH, height, (axis.label, title), (axis.ticks(), rows), content)


def sky_chart(title: str, azimuths_rad: FloatArray, elevations_rad: FloatArray, values: FloatArray) -> str:
    """The mean value in cells of the antenna's sky, with the boresight at the centre and azimuth 0 at the top."""
    known = np.isfinite(azimuths_rad + elevations_rad + values)
    if not known.any():
        return ""
    sectors = 360 // SKY_CELL_DEG
    rings = np.clip((90.0 - np.degrees(elevations_rad[known])) // SKY_CELL_DEG, 0, 90 // SKY_CELL_DEG - 1)
    cells = rings * sectors + np.degrees(azimuths_rad[known]) // SKY_CELL_DEG % sectors
    cells, members = np.unique(cells.astype(np.int64), return_inverse=True)
    means = np.bincount(members, values[known]) / np.bincount(members)
    step = float(f"{np.quantile(abs(means), 0.98) / 2.5:.1g}") or 1.0
    shades = np.clip(np.rint(means / step), -3, 3).astype(np.int64) + 3
    middle_x, middle_y, per_degree = 215, 195, 150 / 90

    def place(from_boresight_deg: float, azimuth_deg: float) -> tuple[float, float]:
        radius, angle = per_degree * from_boresight_deg, math.radians(azimuth_deg)
        return middle_x + radius * math.sin(angle), middle_y - radius * math.cos(angle)

    parts = [label(LEFT, 15, title, "start", "label")]
    for cell, shade in zip(cells.tolist(), shades.tolist(), strict=True):
        ring, sector = divmod(cell, sectors)
        steps = ((0, 0), (1, 0), (1, 1), (0, 1))
        corners = (place(SKY_CELL_DEG * (ring + out), SKY_CELL_DEG * (sector + on)) for out, on in steps)
        points = " ".join("{:.1f},{:.1f}".format(*corner) for corner in corners)
        parts.append(f'<polygon points="{points}" fill="{_SKY_COLOURS[shade]}"/>')
    for angle_deg in (30, 60, 90):
        parts.append(f'<circle class="frame" cx="{middle_x}" cy="{middle_y}" r="{per_degree * angle_deg:.0f}"/>')
        parts.append(label(*place(angle_deg - 2, 180), f"{90 - angle_deg}°"))
    for azimuth_deg, name in ((0, "azimuth 0° (body +x)"), (90, "90°"), (180, "180°"), (270, "270°")):
        x, y = place(99, azimuth_deg)
        parts.append(label(x, y + 4, name))
    for shade, colour in enumerate(_SKY_COLOURS):
        parts.append(f'<rect x="408" y="{245 - 20 * shade}" width="14" height="20" fill="{colour}"/>')
        parts.append(label(427, 259 - 20 * shade, f"{(shade - 3) * step:.3g}", "start"))
    return svg(WIDTH // 2, 375, title, "".join(parts))
