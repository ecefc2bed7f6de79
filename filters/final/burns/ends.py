"""Burns in the first and last minutes of an arc, read from the phases themselves.

Too little orbit lies beyond such a burn to strain the empirical accelerations. Its phases would pass for slips and
outliers instead. Here they are tested for a kink that all satellites show, against an orbit that is merely smooth.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.burns.plans import FREE_M_S, is_estimated
from relnav.filters.final.burns.search import Detector
from relnav.filters.final.burns.timing import travel_s
from relnav.filters.final.orbit.parameters import DURATION, MIDDLE, Burn
from relnav.filters.final.phases.observable import edit_phases
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, group_medians
from relnav.models.arrays import BoolArray, FloatArray, IntArray

# Depths are seconds from the outermost epoch into the arc. A burn that fits best deeper down is left to the search.
_WINDOW_S, _DEEPEST_TRIED_S, _DEEPEST_S = 450.0, 300.0, 200.0
_DURATIONS_S = np.array([2.0, 10.0, 20.0, 30.0, 45.0, 60.0, 90.0, 120.0, 180.0])
_ORBIT_ERROR = np.array([10.0, 1e-2, 3e-6, 3e-9])  # of the orbit that the signals were modelled along, in m / s ** n
_CLEAR_CHI_SQUARE, _AS_GOOD_CHI_SQUARE = 50.0, 4.0
_UNEXPLAINED_SHARE = 0.05
_CLEARANCE_S = 30.0
_LEAST_EPOCHS = 8


@dataclass(frozen=True, slots=True, eq=False)
class _Kink:
    timing_s: FloatArray  # the depth of the middle, and the duration
    timing_sigma_s: FloatArray
    outward_gcrf_m_s: FloatArray  # the change of velocity, for time that runs towards the end
    chi_square: float
    excess: float  # what it leaves of the phases that it moves, beyond their noise


def search_the_ends(adjustment: Adjustment, detector: Detector) -> None:
    """Model a burn at either end, and find the passes anew. It undoes any integers."""
    grid, found = adjustment.reference.grid, False
    for outward in (-1, 1) * detector.enabled:
        misfits = adjustment.observable.misfits
        times_s = grid.seconds(misfits.time_ns)
        end_s = times_s[-1] if outward > 0 else times_s[0]
        depth_s = outward * (end_s - times_s)
        known = [burn for burn in adjustment.parameters.burns if is_estimated(burn)]
        known_s = np.reshape([(outward * (end_s - b.values[MIDDLE]), b.values[DURATION]) for b in known], (-1, 2))
        kink = _clear_kink(adjustment, depth_s, known_s)
        if kink is None:
            continue
        middle_s = end_s - outward * kink.timing_s[0]
        axes = adjustment.reference.axes[np.abs(grid.times_s - middle_s).argmin()]
        delta_v_m_s = outward * axes @ kink.outward_gcrf_m_s
        spacecraft, sign = detector.blame(adjustment, int(np.abs(grid.knots_s - middle_s).argmin()), delta_v_m_s)
        values = np.append(sign * delta_v_m_s, [middle_s, kink.timing_s[1]])
        sigma = np.append(np.full(3, FREE_M_S), kink.timing_sigma_s)
        burn = Burn(spacecraft, "detected", None, values, values, sigma, sigma, sign, adrift=True, at_end=True)
        adjustment.set_burns((*adjustment.parameters.burns, burn))
        offsets_m = np.outer(_travel_s(kink.timing_s[None], depth_s), kink.outward_gcrf_m_s)
        adjustment.observable = edit_phases(misfits.moved(offsets_m), adjustment.observable.graphic)
        found = True
    if found:
        adjustment.step()
        detector.review_blame(adjustment)
    # What a single orbit's rough timing leaves would pass for a burn in the baseline.
    if found or (detector.pair and any(burn.adrift for burn in adjustment.parameters.burns)):
        detector.settle_timing(adjustment)


def _clear_kink(adjustment: Adjustment, depth_s: FloatArray, known_s: FloatArray) -> _Kink | None:
    """A kink that no single satellite accounts for, with the slips that were found and then in place of them."""
    observable = adjustment.observable
    tracks, outer = observable.tracks, depth_s <= _DEEPEST_S + _CLEARANCE_S
    editions = [(observable.breaks, observable.spikes)]
    if (outer & (observable.spikes | (observable.breaks & ~tracks.flagged))).any():
        editions.insert(0, (np.where(outer, tracks.flagged, observable.breaks), observable.spikes & ~outer))
    for breaks, spikes in editions:
        used, passes = (depth_s <= _WINDOW_S) & ~spikes, tracks.passes(breaks)
        kink = _best_kink(adjustment, used, passes, depth_s, known_s)
        if kink is None or kink.chi_square < _CLEAR_CHI_SQUARE or kink.excess > _UNEXPLAINED_SHARE * kink.chi_square:
            continue
        apart_s = np.abs(known_s[:, 0] - kink.timing_s[0]) - 0.5 * (known_s[:, 1] + kink.timing_s[1])
        if kink.timing_s @ [1.0, 0.5] > _DEEPEST_S or (apart_s < _CLEARANCE_S).any():
            continue
        seen = observable.misfits.satellite
        others = (
            _best_kink(adjustment, used & (seen != one), passes, depth_s, known_s) for one in np.unique(seen[used])
        )
        if all(other and other.chi_square > 0.5 * _CLEAR_CHI_SQUARE for other in others):
            return kink
    return None


def _best_kink(
    adjustment: Adjustment, used: BoolArray, passes: IntArray, depth_s: FloatArray, known_s: FloatArray
) -> _Kink | None:
    """Every middle and duration is tried, by least squares under the fit's own model of the errors."""
    rows = np.flatnonzero(used)
    rows = rows[np.argsort(-depth_s[rows], kind="stable")]
    depths_s, epoch = np.unique(depth_s[rows], return_inverse=True)
    if len(depths_s) < _LEAST_EPOCHS:
        return None
    by_position = -adjustment.observable.misfits.sight_gcrf[rows]
    by_positions = (np.eye(len(depths_s))[epoch][:, :, None] * by_position[:, None]).reshape(len(rows), -1)
    columns = _whitened(adjustment, rows, passes[rows], depth_s[rows], known_s, by_positions)
    values, design = columns[:, 0], columns[:, 1:].reshape(len(rows), -1, 3)

    onsets_s, durations_s = (grid.ravel() for grid in np.meshgrid(np.arange(3.0, _DEEPEST_TRIED_S, 2.0), _DURATIONS_S))
    timings_s = np.column_stack([onsets_s - 0.5 * durations_s, durations_s])[durations_s <= onsets_s]
    carried_s = _travel_s(timings_s, depths_s)
    normal = np.einsum("caeb,ce->cab", np.tensordot(carried_s, np.tensordot(design, design, (0, 0)), 1), carried_s)
    right = carried_s @ np.tensordot(values, design, 1)
    velocities_m_s = np.linalg.solve(normal + np.eye(3) / FREE_M_S**2, right[:, :, None])[:, :, 0]
    explained = np.sum(velocities_m_s * right, axis=1)

    best = int(explained.argmax())
    left = values - design @ velocities_m_s[best] @ carried_s[best]
    level = max(MEDIAN_TO_SIGMA * float(np.median(np.abs(left))), 1.0) ** 2
    moved = carried_s[best, epoch] > 0.0
    as_good = np.flatnonzero(explained > explained[best] - _AS_GOOD_CHI_SQUARE * level)
    central = as_good[np.abs(timings_s[as_good] - np.median(timings_s[as_good], axis=0)).sum(axis=1).argmin()]
    return _Kink(
        timings_s[central],
        0.5 * np.ptp(timings_s[as_good], axis=0) + [2.0, 15.0],
        velocities_m_s[central],
        explained[best] / level,
        float(np.sum(left[moved] ** 2 / level - 2.0)),
    )


def _whitened(
    adjustment: Adjustment,
    rows: IntArray,
    passes: IntArray,
    depth_s: FloatArray,
    known_s: FloatArray,
    design: FloatArray,
) -> FloatArray:
    """The phases and then `design`, with white unit noise, and rid of clocks, biases and the errors of known burns."""
    observable = adjustment.observable
    sight = observable.misfits.sight_gcrf[rows]
    smooth_m = _ORBIT_ERROR * depth_s[:, None] ** np.arange(4) / [1.0, 1.0, 2.0, 6.0]
    covariance = (smooth_m @ smooth_m.T) * (sight @ sight.T)
    covariance += np.diag((observable.sigma_m * observable.correlation_factor)[rows] ** 2)
    covariance += sum(error.covariance(rows) for error in adjustment.slow_errors)
    known_s = known_s[known_s[:, 0] - 0.5 * known_s[:, 1] < _WINDOW_S]
    shapes = _travel_s(np.vstack([known_s, known_s + np.array([1.0, 0.0])]), depth_s)
    free = [labels[:, None] == np.unique(labels) for labels in (passes, depth_s)]
    free += [shape[:, None] * sight for shape in shapes]
    root = linalg.cholesky(covariance, lower=True)
    basis = linalg.orth(linalg.solve_triangular(root, np.hstack(free).astype(float), lower=True), 1e-10)
    values_m, pass_index = observable.combined_m()[rows], np.unique(passes, return_inverse=True)[1]
    values_m -= group_medians(values_m, pass_index, len(passes))[pass_index]
    columns = linalg.solve_triangular(root, np.column_stack([values_m, design]), lower=True)
    return columns - basis @ (basis.T @ columns)


def _travel_s(timings_s: FloatArray, depths_s: FloatArray) -> FloatArray:
    """For burns (depth of the middle, duration), with time that runs towards the end."""
    return travel_s(timings_s * [-1.0, 1.0], -depths_s)
