"""What the models of two antennas leave in a baseline: an offset between them, and a differential pattern."""

from dataclasses import replace

import numpy as np

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.phases.slow_errors import antenna_offset, antenna_pattern
from relnav.filters.sky_map import SkyMap, SkyResiduals
from relnav.models.constants import NS_PER_S

_OFFSET_M, _PATTERN_ORDER = 0.003, 8
_SHORTEST_ARC_NS = 10_000 * NS_PER_S


def with_antennas(fit: Adjustment) -> Adjustment:
    """The broad features are estimated beside the orbit, which they resemble, and the detail from the residuals.

    A short arc is left as it is: there they trade against the forces. With one frequency they trade against the
    ionosphere, so such rows take no part.
    """
    misfits = fit.observable.misfits
    if not misfits.dual.any() or np.ptp(misfits.time_ns) < _SHORTEST_ARC_NS:
        return fit
    offset = antenna_offset(misfits, _OFFSET_M).scaled(misfits.dual)
    pattern = antenna_pattern(misfits, 0.5 * fit.slow_errors[0].sizes[0], _PATTERN_ORDER).scaled(misfits.dual)
    return _with_detail(fit.solved(slow_errors=[*fit.slow_errors, offset, pattern])).tuned(most_steps=2)


def _with_detail(fit: Adjustment) -> Adjustment:
    observable, misfits, sky_map = fit.observable, fit.observable.misfits, SkyMap()
    used, sigma_m = misfits.dual & ~observable.rejected, np.hypot(observable.fit_sigma_m, fit.slow_errors[0].sizes[0])
    columns = misfits.elevation_rad, misfits.azimuth_rad, fit.residual_m + fit.wander_m, sigma_m
    sky_map.stack(SkyResiduals(misfits.time_ns[used], observable.bias[used], *(column[used] for column in columns)))
    sky_map.update()
    mapped = replace(observable, pattern_m=sky_map.at(misfits.elevation_rad, misfits.azimuth_rad) * misfits.dual)
    return fit.solved(observable=mapped.with_biases(observable.bias, observable.cycles))
