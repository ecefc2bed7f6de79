"""The report's look ahead: the motion past and predicted, the e and i vectors, and how predictions turned out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from relnav.filters.prediction.safety import curvilinear_m
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.rtn import rtn_axes_itrf_many
from relnav.products.report.axes import LEFT, RIGHT, TOP, WIDTH, Scale, TimeAxis, framed, legend
from relnav.products.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Line, time_chart
from relnav.products.report.contents import Contents
from relnav.products.report.markup import section, side_by_side, table
from relnav.protocols.products.predictions import StoredPrediction
from relnav.protocols.products.solution import Solution

_WIDTH, _HEIGHT = WIDTH // 2, 260
_INNER = _WIDTH - LEFT - RIGHT
_MOST_POINTS, _MOST_EARLIER = 1500, 8
_SYMBOLS = ("aδa", "aδλ", "aδe x", "aδe y", "aδi x", "aδi y")

Curve = tuple[str, str, FloatArray]  # name, colour and points (row, 2)


def safety_concerns(predictions: Sequence[StoredPrediction]) -> list[str]:
    return [
        f"{pair['first']} and {pair['second']} may come within the keep-out distance: as close as "
        f"{pair['closest']['margin_m']:.1f} m at {pair['closest']['margin_time'][:19]}."
        for latest in predictions[-1:]
        for pair in latest.summary["pairs"]
        if not pair["safe"]
    ]


def outlook_sections(contents: Contents, axis: TimeAxis) -> Iterator[str]:
    if not contents.predictions:
        return
    latest, past = contents.predictions[-1], contents.final or contents.realtime
    yield _safety(latest.summary)
    for deputy, ends in latest.summary["elements"].items():
        yield _motion(latest, past, deputy, ends)
    for name in contents.subjects:
        yield _outcomes(contents.predictions, past, name, axis)


def _safety(summary: Mapping[str, Any]) -> str:
    rows = [
        (
            f"{pair['second']} − {pair['first']}",
            "safe" if pair["safe"] else "BROKEN",
            pair["closest"]["time"][:19],
            *(
                f"{pair[kind][key]:.1f}"
                for kind in ("closest", "radial_cross_track")
                for key in ("distance_m", "margin_m")
            ),
        )
        for pair in summary["pairs"]
    ]
    heading = (
        "pair",
        "keep-out",
        "closest at",
        "distance [m]",
        "less 3σ [m]",
        "least R/N separation [m]",
        "less 3σ [m]",
    )
    note = (
        f"Predicted from the {summary['origin']} solution of {summary['time'][:19]} until {summary['until'][:19]}. "
        f"Announced burns in it: {len(summary['burns'])}. The keep-out distance is {summary['keep_out_m']:g} m."
    )
    return section("safety", "Look ahead: closest approach", note, table(heading, rows))


def _motion(latest: StoredPrediction, past: Solution, deputy: str, ends: Mapping[str, Any]) -> str:
    chief, keep_out_m = next(iter(latest.states_itrf)), latest.summary["keep_out_m"]
    paths = [("predicted", ORANGE, _bent_m(latest.states_itrf[chief], latest.states_itrf[deputy]))]
    if deputy in past.tracks:
        paths.append(("past", BLUE, _bent_m(past.chief.state_itrf, past.tracks[deputy].state_itrf)))
    planes = [
        _plane(title, "radial", [(name, colour, path[:, [column, 0]]) for name, colour, path in paths], keep_out_m)
        for title, column in (("cross-track", 2), ("along-track", 1))
    ]
    tips = {key: np.array([[end["mean_m"][f"{key}_{x}"] for x in "xy"] for end in ends.values()]) for key in "ei"}
    arrows = [
        (f"aδ{key}", colour, np.array([[0.0, 0.0], tips[key][0]])) for key, colour in (("e", GREEN), ("i", PURPLE))
    ]
    arrows += [(name, GREY, np.array([[0.0, 0.0], tips[key][1]])) for key, name in (("e", "at the end"), ("i", ""))]
    rows = [
        (symbol, *(f"{end['mean_m'][key]:.3f} ± {end['sigma_m'][key]:.3f}" for end in ends.values()))
        for symbol, key in zip((f"{each} [m]" for each in _SYMBOLS), ends["start"]["mean_m"], strict=True)
    ]
    for words, key, sigma in (
        ("drift [m/orbit]", "drift_m_per_orbit", "drift_sigma_m_per_orbit"),
        ("e/i angle [°]", "e_i_angle_deg", "e_i_angle_sigma_deg"),
    ):
        rows.append((words, *(f"{end[key]:.3f} ± {end[sigma]:.3f}" for end in ends.values())))
    elements = table(("mean element", "at the start", "at the end"), rows)
    note = (
        "The axes bend with the orbit, so radial is the difference in height. The keep-out zone is a sphere about the "
        "chief: a path is inside it only if it is so in both planes at once. "
        "Parallel or opposite e and i vectors keep a pair apart."
    )
    vectors = side_by_side(_plane("x, towards the ascending node", "y", arrows[::-1], 0.0, may_stretch=False), elements)
    return section("outlook", f"Look ahead, {deputy} − {chief}", note, side_by_side(*planes), vectors)


def _bent_m(chief_itrf: FloatArray, baseline_itrf: FloatArray) -> FloatArray:
    known = np.flatnonzero(np.isfinite(chief_itrf + baseline_itrf).all(axis=1))
    rows = known[:: len(known) // _MOST_POINTS + 1]
    return curvilinear_m(chief_itrf[rows], chief_itrf[rows] + baseline_itrf[rows], rtn_axes_itrf_many(chief_itrf[rows]))


def _plane(x_title: str, y_title: str, curves: Sequence[Curve], keep_out_m: float, may_stretch: bool = True) -> str:
    """With the chief in view, and with equal scales unless it may stretch a shape that would be lost."""
    points = np.vstack([[[-keep_out_m] * 2, [keep_out_m] * 2], *(curve[2] for curve in curves)])
    middle, per_pixel = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / [_INNER, _HEIGHT]
    is_stretched = may_stretch and per_pixel.max() > 4 * per_pixel.min()
    per_pixel = 1.1 * np.maximum(per_pixel if is_stretched else per_pixel.max(), [1e-6] * 2)
    halves = per_pixel * [_INNER / 2, _HEIGHT / 2]
    units = np.where(np.abs(middle) + halves > 5000.0, 1e3, 1.0)
    across, up = (Scale(*ends) for ends in np.column_stack([middle - halves, middle + halves]) / units[:, None])

    def pixels(points_m: FloatArray) -> FloatArray:
        return (points_m - middle) / per_pixel * [1, -1] + [LEFT + _INNER / 2, TOP + _HEIGHT / 2]

    (x, y), (radius_x, radius_y) = pixels(np.zeros(2)), np.maximum(keep_out_m / per_pixel, 1.5)
    zone = (
        f'<ellipse cx="{x:.1f}" cy="{y:.1f}" rx="{radius_x:.1f}" ry="{radius_y:.1f}" fill="{RED}" fill-opacity="0.4"/>'
    )
    drawn, style = [zone * bool(keep_out_m)], 'stroke-opacity="0.8"' if may_stretch else 'style="stroke-width:2.5"'
    for _, colour, path_m in (curve for curve in curves if len(curve[2])):
        steps = " ".join("{:.1f} {:.1f}".format(*point) for point in pixels(path_m).tolist())
        drawn.append(f'<path class="line" stroke="{colour}" {style} d="M{steps}"/>')
    names = [(name, colour) for name, colour, _ in curves[::-1] if name] + [("keep-out", RED)] * bool(keep_out_m)
    x_label, y_label = (
        f"{title} [{'km' if unit > 1 else 'm'}]" for title, unit in zip((x_title, y_title), units, strict=True)
    )
    ticks = across.ticks(7), up.ticks(7)
    return framed(_WIDTH, _HEIGHT, (x_label, y_label), ticks, "".join(drawn) + legend(names, _WIDTH - RIGHT))


def _outcomes(predictions: Sequence[StoredPrediction], past: Solution, name: str, axis: TimeAxis) -> str:
    found = [
        (each, *_errors_m(each, past, name)) for each in predictions if name in each.states_itrf and name in past.tracks
    ]
    found = [each for each in found if len(each[1]) > 1]
    lines: list[Line] = []
    rows: list[tuple[str, ...]] = []
    for prediction, times_ns, error_m, sigma_m in found[:: -(-len(found) // _MOST_EARLIER) or 1]:
        lines.append(Line("3σ" * (not rows), GREY, times_ns, 3.0 * sigma_m))
        lines.append(Line("error" * (not rows), BLUE, times_ns, np.maximum(error_m, 1e-4)))
        summary = prediction.summary
        hours = (int(times_ns[-1]) - summary["time_ns"]) / NS_PER_S / 3600.0
        figures = (f"{error_m[-1]:.3f}", f"{sigma_m[-1]:.3f}", f"{(error_m / sigma_m).max():.1f}")
        rows.append((summary["time"][:19], f"{hours:.1f}", *figures))
    chart = time_chart(axis, "3D error of the prediction [m]", lines, scale="log", height=170)
    heading = ("predicted from", "checked for [h]", "error then [m]", "σ then [m]", "greatest error over σ")
    note = "Each against the solution that came later. No prediction covers a burn that was not announced."
    return section("outcomes", f"How earlier predictions turned out, {name}", note, chart, table(heading, rows))


def _errors_m(prediction: StoredPrediction, past: Solution, name: str) -> tuple[IntArray, FloatArray, FloatArray]:
    """At the solution's measured rows, and with its sigma added to the prediction's."""
    track, rows_ns = past.tracks[name], prediction.times_ns
    rows = np.flatnonzero(
        (past.times_ns > rows_ns[0]) & (past.times_ns <= rows_ns[-1]) & np.isin(track.status, ("fixed", "float"))
    )
    rows = rows[:: -(len(rows) // _MOST_POINTS + 1)][::-1]
    if not len(rows) or not np.isfinite(prediction.states_itrf[name]).all():
        return rows_ns[:0], np.zeros(0), np.zeros(0)
    states, sigmas_m = prediction.at(name, past.times_ns[rows])
    error_m = np.linalg.norm(states[:, :3] - track.position_itrf_m[rows], axis=1)
    return past.times_ns[rows], error_m, np.linalg.norm(np.hstack([sigmas_m, track.sigma_rtn_m[rows]]), axis=1)
