"""The plots of one baseline, or of the chief's orbit."""

from collections.abc import Iterator

import numpy as np

from relnav.filters.solution import Column, Outcome
from relnav.products.report.axes import Scale, TimeAxis
from relnav.products.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Line,
    pass_chart,
    plane_chart,
    sky_chart,
    time_chart,
)
from relnav.products.report.contents import Contents
from relnav.products.report.markup import section, side_by_side, table, triple
from relnav.protocols.products.solution import Samples, in_rtn

AXES = ("radial", "along-track", "cross-track")
_COLOURS = {"real time": ORANGE, "final": BLUE}
_OTHERS = {  # from the noisiest, which is drawn first
    "kinematic": ("kinematic", GREY),
    "single_frequency": ("single frequency", PURPLE),
    "realtime": ("real time", ORANGE),
    "smoother": ("smoother", GREEN),
}
_SHARE_BINS = 150


class Plots:
    def __init__(self, contents: Contents, name: str, axis: TimeAxis) -> None:
        self._contents, self._name, self._axis = contents, name, axis
        self._tracks = {kind: solution.tracks[name] for kind, solution in contents.solutions.items()}
        self._best = list(self._tracks)[-1]
        chief = contents.formation.chief.name
        self._is_baseline = name != chief
        self._of = f"{name} − {chief}" if self._is_baseline else f"orbit of {name}"

    def sections(self) -> Iterator[str]:
        yield self._late_data()
        if self._is_baseline:
            yield self._motion()
            yield self._range()
        yield from (self._tracking(), self._phases(), self._formal_errors(), self._differences())

    def _late_data(self) -> str:
        published, revised = self._contents.realtime, self._contents.revised
        if revised is None:
            return ""
        before, after = published.tracks[self._name], revised.tracks[self._name]
        moved_m = after.position_itrf_m - before.position_itrf_m[np.searchsorted(published.times_ns, revised.times_ns)]
        moved_mm = 1e3 * np.linalg.norm(moved_m, axis=1)
        lines = [
            _line("protection level as published", ORANGE, before.protection_m),
            _line("as revised", GREEN, after.protection_m),
            Line("moved by the revision", GREY, revised.times_ns, np.where(moved_mm >= 1.0, moved_mm, np.nan), 2.0),
        ]
        note = (
            f"{self._contents.revised_epochs} epochs were solved again with data that came late: see revised.csv. "
            "Elsewhere on this page, real time is what was published at the time."
        )
        chart = time_chart(self._axis, "3D [mm]", lines, scale="log", height=150)
        return section("late", f"Late data, {self._of}", note, chart)

    def _motion(self) -> str:
        solution = self._contents.solutions[self._best]
        position_m = in_rtn(solution.chief.state_itrf, self._tracks[self._best].position_itrf_m)
        known = np.isfinite(position_m).all(axis=1)
        if not known.any():
            return ""
        times_ns, position_m = solution.times_ns[known], position_m[known]
        in_km = abs(position_m).max(axis=0) >= 2000.0
        values = (position_m / np.where(in_km, 1e3, 1.0)).T
        titles = [f"{axis} [{'km' if large else 'm'}]" for axis, large in zip(AXES, in_km, strict=True)]
        charts = [
            time_chart(self._axis, titles[i], [Line("", BLUE, times_ns, values[i])], height=70, last=i == 2)
            for i in range(3)
        ]
        planes = (plane_chart(titles[i], titles[0], values[i], values[0]) for i in (1, 2))
        note = f"The {self._best} solution, in the chief's radial, along-track and cross-track axes."
        return section("motion", f"Relative motion, {self._of}", note, *charts, side_by_side(*planes))

    def _range(self) -> str:
        lines = [_line(kind, _COLOURS[kind], track.range_residuals_m) for kind, track in self._tracks.items()]
        chart = time_chart(self._axis, "baseline length less range [mm]", lines, scale="residual", height=170)
        note = "The range enters no estimator. Real time: about a trailing mean. Final: one bias for each unbroken arc."
        return section("range", f"Range residuals, {self._of}", note, chart)

    def _tracking(self) -> str:
        share = ""
        if self._is_baseline:
            lines = [self._fixed_share(kind, track.phases) for kind, track in self._tracks.items()]
            share = time_chart(self._axis, "phases fixed [%]", lines, scale=Scale(-4, 104), height=100, last=False)
        phases = self._tracks[self._best].phases
        outcomes = phases.values[:, Column.OUTCOME]
        kinds = [("fixed", BLUE, outcomes == Outcome.FIXED)] * self._is_baseline
        kinds += [
            ("float", ORANGE if self._is_baseline else BLUE, outcomes == Outcome.FLOAT),
            ("not used", GREY, (outcomes > Outcome.FLOAT) & (outcomes != Outcome.OUTLIER)),
            ("outlier", RED, outcomes == Outcome.OUTLIER),
        ]
        bars = [Line(name, colour, phases.times_ns[of], phases.values[of, Column.PRN]) for name, colour, of in kinds]
        passes = pass_chart(self._axis, f"passes by GPS satellite, {self._best}", bars)
        title = "Fix share and passes" if self._is_baseline else "Passes"
        return section("passes", f"{title}, {self._of}", "", share, passes)

    def _fixed_share(self, kind: str, phases: Samples) -> Line:
        width_ns = (self._axis.end_ns - self._axis.start_ns) // _SHARE_BINS + 1
        _, members = np.unique((phases.times_ns - self._axis.start_ns) // width_ns, return_inverse=True)
        counts, fixed = np.bincount(members), np.bincount(members, phases.values[:, Column.OUTCOME] == Outcome.FIXED)
        middles_ns = (np.bincount(members, phases.times_ns) / counts).astype(np.int64)
        return Line(kind, _COLOURS[kind], middles_ns, 100.0 * fixed / counts)

    def _phases(self) -> str:
        charts, skies = [], []
        for kind, track in self._tracks.items():
            used = track.phases.take(track.phases.values[:, Column.OUTCOME] <= Outcome.FLOAT)
            residuals_mm = 1e3 * used.values[:, Column.POSTFIT_M]
            dots = [Line("", _COLOURS[kind], used.times_ns, residuals_mm, dot_size=1.3)]
            title = f"residuals, {kind} [mm]"
            charts.append(time_chart(self._axis, title, dots, scale="residual", height=110, last=kind == self._best))
            angles_rad = used.values[:, Column.AZIMUTH_RAD], used.values[:, Column.ELEVATION_RAD]
            skies.append(sky_chart(f"mean residual by direction, {kind} [mm]", *angles_rad, residuals_mm))
        note = (
            f"Accepted post-fit {'single differences' if self._is_baseline else 'phases'}, ionosphere-free where there "
            f"are two frequencies. The sky is that of the antenna of {self._name}, with rings of elevation."
        )
        return section("phases", f"Phase residuals, {self._of}", note, *charts, side_by_side(*skies))

    def _formal_errors(self) -> str:
        charts = []
        for kind, solution in self._contents.solutions.items():
            sigmas_mm = 1e3 * self._tracks[kind].sigma_rtn_m.T
            colours = (RED, BLUE, GREEN)
            lines = [Line(axis, colours[i], solution.times_ns, sigmas_mm[i]) for i, axis in enumerate(AXES)]
            lines.append(_line("protection level, 3D", PURPLE, self._tracks[kind].protection_m))
            title = f"1σ, {kind} [mm]"
            charts.append(time_chart(self._axis, title, lines, scale="log", height=110, last=kind == self._best))
        return section("formal", f"Formal errors, {self._of}", "", *charts)

    def _differences(self) -> str:
        differences = self._tracks[self._best].differences_rtn_m
        kinds = [kind for kind in _OTHERS if kind in differences]
        charts = []
        for i, axis in enumerate(AXES):
            lines = [_line(*_OTHERS[kind], differences[kind], i) for kind in kinds]
            charts.append(time_chart(self._axis, f"{axis} [mm]", lines, scale="residual", height=120, last=i == 2))
        rms_mm = self._contents.figures("final", self._name).get("difference_rms_rtn_mm", {})
        rows = [(_OTHERS[kind][0], triple(rms_mm[kind])) for kind in kinds if kind in rms_mm]
        figures = table(("less the batch fit", "RMS, R / T / N [mm]"), rows)
        note = "Real time counts from its first fix, where it has one." if self._is_baseline else ""
        return section("differences", f"Other solutions less the batch fit, {self._of}", note, *charts, figures)


def _line(name: str, colour: str, samples_m: Samples, column: int | None = None) -> Line:
    values_m = samples_m.values if column is None else samples_m.values[:, column]
    return Line(name, colour, samples_m.times_ns, 1e3 * values_m)
