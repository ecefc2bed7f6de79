"""Where a burn lies, read from the step that it leaves in the rates of the phases.

The fit alone can miss it: the wander takes up a kink at any of its nodes, which makes each a false minimum.
"""

import numpy as np
from scipy.interpolate import BSpline

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.orbit.parameters import MIDDLE
from relnav.filters.final.phases.misfits import combine
from relnav.filters.final.phases.statistics import group_means
from relnav.models.arrays import FloatArray

_DURATIONS_S = np.geomspace(20.0, 1280.0, 13)
_NODE_SPACING_S = 600.0
_CLEAR_CHI_SQUARE = 50.0
_AS_GOOD_CHI_SQUARE = 4.0
_LEAST_EPOCHS = 15


def locate_burn(adjustment: Adjustment, knots_s: FloatArray) -> FloatArray | None:
    """The five values of the burn that best explains the rates between some knots; None if none stands out.

    The velocity less the fit's is a ramp for the burn on a smooth background. Every middle and duration is tried.
    """
    times_s, normals, rights, squares, redundancy = _velocity_equations(adjustment, knots_s[0], knots_s[-1])
    if len(times_s) < _LEAST_EPOCHS:
        return None
    background = _background(adjustment, knots_s, times_s)
    size = 3 * background.shape[1]
    coupling = np.einsum("eab,ek->eakb", normals, background).reshape(-1, 3, size)
    cofactor = np.linalg.pinv(np.tensordot(background, coupling, (0, 0)).reshape(size, size), 1e-10, hermitian=True)
    background_right = (background.T @ rights).ravel()
    background_m_s = cofactor @ background_right

    middles_s = np.arange(times_s[0], times_s[-1], 10.0)
    timings_s = np.stack(np.meshgrid(middles_s, _DURATIONS_S), axis=-1).reshape(-1, 2)
    ramps = _ramps(timings_s, times_s)
    shared = np.tensordot(ramps, coupling, 1)
    normal = np.tensordot(ramps**2, normals, 1) - shared @ cofactor @ shared.transpose(0, 2, 1)
    right = ramps @ rights - shared @ background_m_s
    # A prior of 1 m/s, for the ramps that the background mimics.
    delta_v_m_s = np.linalg.solve(normal + np.eye(3), right[:, :, None])[:, :, 0]
    explained = np.einsum("ca,ca->c", delta_v_m_s, right)
    unexplained = squares - background_m_s @ background_right - explained.max()
    chi_square = explained / max(unexplained / max(redundancy - size, 1), 1.0)
    if chi_square.max() < _CLEAR_CHI_SQUARE:
        return None
    # The longest that will do, since a duration converges from above.
    as_good = np.flatnonzero(chi_square > chi_square.max() - _AS_GOOD_CHI_SQUARE)
    best = as_good[np.lexsort((chi_square[as_good], timings_s[as_good, 1]))[-1]]
    return np.append(delta_v_m_s[best], timings_s[best])


def _ramps(timings_s: FloatArray, times_s: FloatArray) -> FloatArray:
    """The share of each burn (middle, duration) that is done at each time."""
    return np.clip(0.5 + (times_s - timings_s[:, :1]) / timings_s[:, 1:], 0.0, 1.0)


def _background(adjustment: Adjustment, knots_s: FloatArray, times_s: FloatArray) -> FloatArray:
    """Shapes (time, shape) of what the fit made of a missing burn: a smooth error, and wrong sizes of other burns."""
    nodes_s = np.linspace(knots_s[0], knots_s[-1], 1 + max(round((knots_s[-1] - knots_s[0]) / _NODE_SPACING_S), 1))
    spline = BSpline.design_matrix(times_s, np.pad(nodes_s, 3, mode="edge"), 3).toarray()
    timings_s = [
        burn.values[MIDDLE:]
        for burn in adjustment.parameters.burns
        if burn.stop_s > times_s[0] and burn.start_s < times_s[-1]
    ]
    return np.hstack([spline, _ramps(np.reshape(timings_s, (-1, 2)), times_s).T])


def _velocity_equations(
    adjustment: Adjustment, from_s: float, to_s: float
) -> tuple[FloatArray, FloatArray, FloatArray, float, int]:
    """Times, and normal equations at each for the velocity less the fit's in RTN; then all squares and their number."""
    observable, grid = adjustment.observable, adjustment.reference.grid
    misfits, tracks = observable.misfits, observable.tracks
    tags_s, points = grid.seconds(misfits.time_ns), grid.points(misfits.time_ns)
    step_s = tracks.differences(tags_s, observable.breaks)
    phase_m = np.where(observable.spikes, np.nan, combine(misfits.phase_m, observable.second_share))
    # Only the velocity is referred to the fit. A burn can drag its positions tens of metres off, and as the lines of
    # sight turn, that would pass for a rate.
    offset_m = adjustment.states_gcrf[points, :3] - misfits.modelled_at_gcrf_m
    moved_m = np.column_stack([tracks.differences(part, observable.breaks) for part in offset_m.T])
    rate_m_s = (tracks.differences(phase_m, observable.breaks) + np.sum(misfits.sight_gcrf * moved_m, axis=1)) / step_s
    times_s = tags_s - 0.5 * step_s
    rows = np.flatnonzero(np.isfinite(rate_m_s) & (times_s > from_s) & (times_s < to_s))
    _, first_rows, epoch = np.unique(tracks.epoch[rows], return_index=True, return_inverse=True)

    axes = adjustment.reference.axes[points[rows]]
    equations = np.column_stack([-np.einsum("nai,ni->na", axes, misfits.sight_gcrf[rows]), rate_m_s[rows]])
    weight = 0.5 * (step_s[rows] / observable.sigma_m[rows]) ** 2
    for column in equations.T:
        column -= group_means(column, weight, epoch)[epoch]
    sums = np.zeros((len(first_rows), 4, 4))
    np.add.at(sums, epoch, weight[:, None, None] * equations[:, :, None] * equations[:, None, :])
    return times_s[rows[first_rows]], sums[:, :3, :3], sums[:, :3, 3], sums[:, 3, 3].sum(), len(rows) - len(sums)
