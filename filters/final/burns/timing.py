"""What the unknown timing of a burn leaves open, between the epochs on either side of it."""

import numpy as np

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.orbit.parameters import DELTA_V, DURATION, MIDDLE, SHORTEST_BURN_S
from relnav.filters.final.phases.tracking import interval_s
from relnav.models.arrays import FloatArray

_LEAST_SATELLITES = 4
_REACH_SIGMAS = 2.0
_DURATIONS = 7


def travel_s(timings_s: FloatArray, times_s: FloatArray) -> FloatArray:
    """How far each burn (middle, duration) has carried the orbit at each time, for each m/s. Holds for minutes."""
    duration_s = timings_s[:, 1:]
    since_s = times_s - timings_s[:, :1] + 0.5 * duration_s
    return 0.5 * np.clip(since_s, 0.0, duration_s) ** 2 / duration_s + np.maximum(since_s - duration_s, 0.0)


def timing_variances_rtn_m2(fit: Adjustment, times_s: FloatArray) -> FloatArray:
    """A short burn and a long one leave the same orbit behind them, so in a gap any that fits into it may be true.

    The fit's covariance cannot show that, since it is linear in the duration.
    """
    observable, grid = fit.observable, fit.reference.grid
    tags_ns = np.unique(observable.misfits.time_ns)
    continued = ~observable.rejected & ~observable.breaks
    seen = np.bincount(observable.tracks.epoch, continued | (observable.fixed & ~observable.rejected))
    seen_s = np.concatenate([[-np.inf], grid.seconds(tags_ns[seen >= _LEAST_SATELLITES]), [np.inf]])
    variances_m2 = np.zeros((len(times_s), 3))
    for burn in (burn for burn in fit.parameters.burns if burn.adrift):
        middle_s, duration_s = burn.values[MIDDLE:]
        before_s, after_s = seen_s[np.searchsorted(seen_s, middle_s) + np.array([-1, 0])]
        room_s = 2.0 * min(middle_s - before_s, after_s - middle_s) + interval_s(tags_ns)
        doubt_s = _REACH_SIGMAS * burn.sigma[DURATION] if duration_s > room_s else np.inf
        bounds_s = max(duration_s - doubt_s, SHORTEST_BURN_S), min(duration_s + doubt_s, max(room_s, duration_s))
        timings_s = np.column_stack([np.full(_DURATIONS, middle_s), np.linspace(*bounds_s, _DURATIONS)])
        unseen = (times_s > before_s) & (times_s < after_s)
        others_s = travel_s(timings_s, times_s[unseen]) - travel_s(burn.values[None, MIDDLE:], times_s[unseen])
        variances_m2[unseen] += np.outer(np.mean(others_s**2, axis=0), burn.values[DELTA_V] ** 2)
    return variances_m2
