"""What the models of two antennas leave in a baseline: an offset between them, and a differential pattern.

The offset and the broad features are estimated beside the orbit, which they resemble, and the detail from the
residuals. With one frequency they trade against the ionosphere, so such rows take no part.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relnav.filters.antenna import Antenna
from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.arc import AntennaFit
from relnav.filters.final.lessons import Lesson, as_rows, taken_up
from relnav.filters.final.phases.slow_errors import antenna_pattern
from relnav.filters.sky_grid import PLACES_DEG, places_deg
from relnav.filters.sky_map import SkyMap, SkyResiduals, broad_shapes, shift_fitting, shift_shapes
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.formation import Spacecraft

_OFFSET_M, _PATTERN_ORDER = 0.003, 8
_SHORTEST_SPAN_NS = 10_000 * NS_PER_S  # in less, the antennas trade against the forces
_LEAST_TAUGHT_PHASES, _LEAST_FIXED_SHARE, _LARGEST_RESIDUAL_M = 200, 0.75, 0.01
_LONGEST_ON_BROADCAST_M = 20e3  # at which the turn of their frame is 0.5 mm
_OFFSET_WITHIN_DEG = 80.0  # of the boresight, where the reported offset is fitted to the whole map


@dataclass(frozen=True, slots=True, eq=False)
class Study:
    """The antennas as an arc shows them by itself."""

    plain: Adjustment
    fit: Adjustment  # with the offset and the broad shapes
    whole: Lesson | None  # None if an antenna changes within the arc
    lesson: Lesson | None  # for later arcs
    doubt: str  # why there is none, if the arc is to blame


def study_antennas(plain: Adjustment, pair: Sequence[Spacecraft], length_m: float, taught_until_ns: int) -> Study:
    """The lesson is of the phases before `taught_until_ns`, where the next arc begins."""
    misfits = plain.observable.misfits
    sizes_m = np.append(_OFFSET_M, 0.5 * plain.slow_errors[0].sizes[0] / np.arange(1, _PATTERN_ORDER + 1))
    shapes = _shapes(places_deg(misfits.elevation_rad, misfits.azimuth_rad))
    pattern = antenna_pattern(*shapes, sizes_m).scaled(misfits.dual)
    fit = plain.solved(slow_errors=[*plain.slow_errors, pattern])
    antennas = [_steady_antenna(fit, spacecraft) for spacecraft in pair]
    if antennas[0] is None or antennas[1] is None:
        return Study(plain, fit, None, None, "an antenna changes within it")
    first_ns, last_ns = misfits.time_ns[[0, -1]].tolist()
    kept = fit.observable.ionosphere_kept
    whole = Lesson(antennas[0], antennas[1], first_ns, last_ns, kept, _broad_equations(fit), np.zeros((0, 0)))
    residuals = _residuals(fit)
    rows = np.flatnonzero(residuals.times_ns < taught_until_ns)
    if (doubt := _doubt(fit, length_m)) or len(rows) < _LEAST_TAUGHT_PHASES:
        return Study(plain, fit, whole, None, doubt)
    lesson = replace(whole, detail=residuals.normal_equations(rows).astype(np.float32))
    if (later := misfits.time_ns >= taught_until_ns).any():
        earlier = fit.solved(observable=replace(fit.observable, rejected=fit.observable.rejected | later))
        lesson = replace(lesson, last_ns=int(misfits.time_ns[~later][-1]), broad=_broad_equations(earlier))
    return Study(plain, fit, whole, lesson, "")


def with_antennas(study: Study, offered: Sequence[Lesson]) -> tuple[Adjustment, AntennaFit | None]:
    """With the lessons of earlier arcs as its prior. If all of them together are short, the fit is left as it was."""
    observable, (*others, pattern) = study.fit.observable, study.fit.slow_errors
    misfits = observable.misfits
    taken = taken_up(study.whole, offered, pattern.sizes[pattern.family]) if study.whole else []
    carried_ns = sum(lesson.last_ns - lesson.first_ns for lesson in taken)
    if np.ptp(misfits.time_ns) + carried_ns < _SHORTEST_SPAN_NS:
        return study.plain, None
    detail = SkyMap()
    detail.stack(_residuals(study.fit))
    for place, lesson in enumerate(taken):
        detail.add(lesson.detail, place % 2)
    detail.update()
    if taken:
        pattern = replace(pattern, known=as_rows(np.sum([lesson.broad for lesson in taken], axis=0)))
    mapped = replace(observable, pattern_m=detail.at(misfits.elevation_rad, misfits.azimuth_rad) * misfits.dual)
    mapped = mapped.with_biases(observable.bias, observable.cycles)
    fit = study.fit.solved(observable=mapped, slow_errors=[*others, pattern]).tuned(most_steps=2)
    amounts_m, covariance_m2 = fit.last_slow_error()
    shapes, to_offset = _shapes(PLACES_DEG)[0], shift_fitting(1.0 * (np.abs(PLACES_DEG) < _OFFSET_WITHIN_DEG))
    whole_m = shapes @ amounts_m + detail.nodes_m
    offset_m, by_shape = to_offset @ whole_m, to_offset @ shapes
    pattern_m = np.where(detail.weights > 0.0, whole_m - shift_shapes(PLACES_DEG) @ offset_m, np.nan)
    sigma_m = np.sqrt(np.diag(by_shape @ covariance_m2 @ by_shape.T))
    return fit, AntennaFit(offset_m, sigma_m, pattern_m - np.nanmean(pattern_m), carried_ns / NS_PER_S)


def _shapes(places_deg: np.ndarray) -> tuple[FloatArray, IntArray]:
    """The offset's and the broad ones, with their families."""
    shapes, orders = broad_shapes(places_deg, _PATTERN_ORDER)
    return np.column_stack([shift_shapes(places_deg), shapes]), np.append([0, 0, 0], orders)


def _steady_antenna(fit: Adjustment, spacecraft: Spacecraft) -> Antenna | None:
    environment, (first_ns, last_ns) = fit.reference.environment, fit.observable.misfits.time_ns[[0, -1]].tolist()
    changes_ns = [*(each.time_ns for each in environment.changes.records()), *environment.receivers.pattern_changes_ns]
    first = Antenna.of(spacecraft, environment, first_ns)
    later = (Antenna.of(spacecraft, environment, time_ns) for time_ns in changes_ns if first_ns < time_ns <= last_ns)
    return None if any(map(first.step_m, later)) else first


def _doubt(fit: Adjustment, length_m: float) -> str:
    observable, dual = fit.observable, fit.observable.misfits.dual
    if np.mean((observable.fixed & ~observable.rejected)[dual]) < _LEAST_FIXED_SHARE:
        return "too few of its phases are fixed"
    if np.sqrt(np.mean(_residuals(fit).residual_m ** 2)) > _LARGEST_RESIDUAL_M:
        return "its phase residuals are large"
    if np.mean(observable.misfits.ephemeris > 0) * length_m > _LONGEST_ON_BROADCAST_M:
        return "it rests on broadcast orbits"
    return ""


def _broad_equations(fit: Adjustment) -> FloatArray:
    """What the phases alone say: the estimate's, less its prior."""
    (amounts_m, covariance_m2), pattern = fit.last_slow_error(), fit.slow_errors[-1]
    weights = np.linalg.inv(covariance_m2)
    return np.column_stack([weights - np.diag(pattern.sizes[pattern.family] ** -2.0), weights @ amounts_m])


def _residuals(fit: Adjustment) -> SkyResiduals:
    observable, misfits = fit.observable, fit.observable.misfits
    used, sigma_m = misfits.dual & ~observable.rejected, np.hypot(observable.fit_sigma_m, fit.slow_errors[0].sizes[0])
    columns = misfits.elevation_rad, misfits.azimuth_rad, fit.residual_m + fit.wander_m, sigma_m
    return SkyResiduals(misfits.time_ns[used], observable.bias[used], *(column[used] for column in columns))
