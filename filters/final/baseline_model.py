"""What the fit of a baseline assumes about the relative forces and the errors of single differences."""

from dataclasses import replace

import numpy as np

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.burns.plans import for_baseline
from relnav.filters.final.drag import with_unlike_drag
from relnav.filters.final.orbit.grid import Grid
from relnav.filters.final.orbit.parameters import OrbitPrior
from relnav.filters.final.phases import slow_errors
from relnav.filters.final.phases.misfits import Misfits, combine
from relnav.filters.final.phases.observable import Observable, edit_phases
from relnav.filters.final.phases.statistics import without_clocks_and_biases
from relnav.filters.final.phases.tracking import is_dual_frequency
from relnav.filters.final.single_orbit import GRAPHIC_WANDER_M, LEAST_PHASES
from relnav.models.arrays import FloatArray

_ACCELERATION_SIGMA_M_S2 = np.array([2e-9, 5e-9, 5e-9])
_DRAG_DIFFERENCE = np.array([0.0, 0.05, 0.02])  # of the modelled drag
_SCALE_SIGMA = np.array([0.5, 0.3])
_WANDER_M, _GROUP_DRIFT_M = 0.002, 0.001
_PRECISE_ORBIT_ANGLE_RAD, _BROADCAST_ORBIT_ANGLE_RAD = 2e-9, 1e-7  # 4 cm and 2 m at the height of GPS
_VERTICAL_DELAY_M, _VERTICAL_DELAY_TIME_S = 2.0, 1500.0
_VERTICAL_GRADIENT, _VERTICAL_GRADIENT_TIME_S = 1e-6, 300.0
_SLANT_GRADIENT = 1e-6
_WORTHWHILE_VARIANCE = 0.7
_LONGEST_L1_BASELINE_M = 15e3  # beyond it, with one frequency, the ionosphere leads to wrong integers


def on_useful_bands(misfits: Misfits, length_m: FloatArray) -> Misfits:
    """Satellites with one frequency serve beside those with two only where the ionosphere nearly cancels."""
    usable = misfits.usable()
    is_short = len(length_m) and length_m.mean() <= _LONGEST_L1_BASELINE_M
    if is_short and np.sum(~usable.dual) >= LEAST_PHASES:
        return misfits
    is_dual = is_dual_frequency(usable.phase_m, len(np.unique(usable.time_ns)))
    return misfits.needing_two_bands() if is_dual else misfits.on_first_band()


def first_fit(chief: Adjustment, deputy: Adjustment, misfits: Misfits, length_m: float) -> Adjustment:
    """The relative accelerations are tightly constrained about the chief's (Allende-Alba 2017, publication 3)."""
    graphic = not misfits.dual.any() and length_m > _LONGEST_L1_BASELINE_M
    grid, observable = deputy.reference.grid, edit_phases(misfits, graphic)
    wander_m = GRAPHIC_WANDER_M if graphic else _WANDER_M
    precise_m, broadcast_m = _PRECISE_ORBIT_ANGLE_RAD * (length_m + 1.0), _BROADCAST_ORBIT_ANGLE_RAD * (length_m + 1.0)
    errors = [
        slow_errors.larger_when_low(slow_errors.wander(grid, misfits, observable.tracks, wander_m, wander_m), misfits),
        slow_errors.larger_when_doubtful(
            slow_errors.transmitter_error(grid, misfits, observable.tracks, precise_m, broadcast_m), misfits
        ),
        *slow_errors.group_drifts(grid, misfits, _GROUP_DRIFT_M),
    ]
    about = chief.parameters
    sigma_m_s2 = np.hypot(_ACCELERATION_SIGMA_M_S2, _DRAG_DIFFERENCE * deputy.reference.drag_m_s2)
    prior = OrbitPrior(about.accelerations_rtn_m_s2, sigma_m_s2, about.scales, _SCALE_SIGMA)
    parameters = replace(deputy.parameters, burns=for_baseline(about.burns, deputy.parameters.burns))
    if misfits.dual.any() and not misfits.dual.all():
        errors.append(slow_errors.slant_delay(grid, misfits, observable.tracks, _SLANT_GRADIENT * (length_m + 1.0)))
    if not (misfits.dual.all() or graphic):
        errors += _ionosphere(grid, observable, length_m)
    return with_unlike_drag(Adjustment(deputy.reference, parameters, prior, observable, errors).solved(), chief, deputy)


def with_quietest_combination(fit: Adjustment, length_m: float) -> Adjustment:
    """On a short baseline, the two bands hold less ionosphere than removing it adds noise.

    The fixed residuals tell which combination has the least variance, so no limit on the length is needed.
    """
    observable, misfits = fit.observable, fit.observable.misfits
    used = observable.fixed & ~observable.rejected & misfits.dual
    if used.sum() <= 0.5 * misfits.dual.sum():
        return fit
    weight, epoch, bias = observable.sigma_m[used] ** -2.0, observable.tracks.epoch[used], observable.bias[used]
    free_m, first_m = combine(observable.resolved_phase_m, misfits.second_share()), observable.resolved_phase_m[:, 0]
    free_m, apart_m = (
        without_clocks_and_biases(part[used], weight, epoch, bias)
        for part in (free_m + fit.range_shift_m(fit.states_gcrf), first_m - free_m)
    )
    at_mean = 0.5 * (1.0 + misfits.ionosphere_factor[used].min())  # beyond the mean of the bands, nothing is gained
    kept = float(np.clip(-np.sum(weight * free_m * apart_m) / np.sum(weight * apart_m**2), 0.0, at_mean))
    variance_ratio = np.sum(weight * (free_m + kept * apart_m) ** 2) / np.sum(weight * free_m**2)
    if not variance_ratio < _WORTHWHILE_VARIANCE:
        return fit
    sigma_m = observable.sigma_m * np.where(misfits.dual, np.sqrt(variance_ratio), 1.0)
    quieter = replace(observable, ionosphere_kept=kept, sigma_m=sigma_m).with_biases(observable.bias, observable.cycles)
    ionosphere = _ionosphere(fit.reference.grid, quieter, length_m)
    others = fit.slow_errors if misfits.dual.all() else fit.slow_errors[: -len(ionosphere)]
    return fit.solved(observable=quieter, slow_errors=[*others, *ionosphere])


def _ionosphere(grid: Grid, observable: Observable, length_m: float) -> list[slow_errors.SlowError]:
    """A vertical delay seen at two elevations (Montenbruck et al. 2007), and its change over the baseline."""
    misfits, gradient_m = observable.misfits, _VERTICAL_GRADIENT * (length_m + 1.0)
    advance = -np.where(misfits.dual, observable.ionosphere_kept, 1.0)
    shared, changing = advance * misfits.slant_factor_difference, advance * misfits.slant_factor
    return [
        slow_errors.vertical_delay(grid, misfits, shared, _VERTICAL_DELAY_M, _VERTICAL_DELAY_TIME_S),
        slow_errors.vertical_delay(grid, misfits, changing, gradient_m, _VERTICAL_GRADIENT_TIME_S),
    ]
