"""The burns that a fit starts with, their priors, and how far their planned timing is believed."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.orbit.grid import KNOT_SPACING_S, Grid
from relnav.filters.final.orbit.parameters import BURN_VALUES, DELTA_V, DURATION, HELD, MIDDLE, SHORTEST_BURN_S, Burn
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.records import Maneuver

_PLAN_ERROR_SHARE, _PLAN_ERROR_M_S = 0.3, 1e-3
_START_SIGMA_S = 2.0  # telemetry is good to 1 or 2 s (Ju et al. 2015)
_SHARP_START_S = 0.3
_LINEAR_WITHIN_S = 1.0
_SHARP_SHIFT_SIGMAS, _SHIFT_SIGMAS = 2.0, 5.0
FREE_M_S = 1.0  # the prior sigma of a delta-v of which nothing is known
SEARCH_SIGMA = np.array([FREE_M_S] * 3 + [300.0, 300.0])
SINGLE_ORBIT_INFLATION = 3.0
_DUMMY_EVERY_S, _DUMMY_DURATION_S, _DUMMY_CLEARANCE_S = 3600.0, 60.0, 1500.0


def announced_burns(plans: Iterable[Maneuver], spacecraft: str, grid: Grid) -> tuple[Burn, ...]:
    """The planned burns that touch the arc. One that crosses an end keeps its whole duration."""
    burns = []
    for plan in plans:
        values = _planned_values(plan, grid)
        reach_s = 0.5 * values[DURATION]
        if plan.spacecraft == spacecraft and -reach_s < values[MIDDLE] < grid.knots_s[-1] + reach_s:
            error_m_s = _PLAN_ERROR_SHARE * float(np.linalg.norm(plan.delta_v_rtn_m_s)) + _PLAN_ERROR_M_S
            sigma = np.array([error_m_s] * 3 + [_START_SIGMA_S, HELD])
            burns.append(Burn(spacecraft, "announced", plan, values, values, sigma, sigma))
    return tuple(burns)


def dummy_burns(spacecraft: str, grid: Grid, real: Iterable[Burn]) -> tuple[Burn, ...]:
    """Hourly burns of zero, clear of the real ones and the arc's ends (Allende-Alba 2017, publication 3, 4.2.2)."""
    busy = [(0.0, 0.0), (grid.knots_s[-1], grid.knots_s[-1]), *((burn.start_s, burn.stop_s) for burn in real)]
    sigma = np.array([FREE_M_S] * 3 + [HELD, HELD])
    first_s = -int(grid.knots_ns[0]) / NS_PER_S % _DUMMY_EVERY_S
    burns = []
    for start_s in np.arange(first_s, grid.knots_s[-1], _DUMMY_EVERY_S):
        if all(not begin_s - _DUMMY_CLEARANCE_S < start_s < end_s + _DUMMY_CLEARANCE_S for begin_s, end_s in busy):
            values = np.array([0.0, 0.0, 0.0, start_s + 0.5 * _DUMMY_DURATION_S, _DUMMY_DURATION_S])
            burns.append(Burn(spacecraft, "dummy", None, values, values, sigma, sigma))
    return tuple(burns)


def for_baseline(chief: tuple[Burn, ...], deputy: tuple[Burn, ...]) -> tuple[Burn, ...]:
    """The burns of a deputy's orbit when it is fitted against the chief's.

    The chief's orbit is then fixed, and with it any error in its burns. The deputy therefore flies each of them as
    estimated, and again in reverse with free values: it shares the chief's error, and the baseline is rid of it.
    """

    def reopened(burn: Burn, sign: float) -> Burn:
        # The single orbit's result, loosely: it alone knows the common part when both spacecraft burn together.
        prior, prior_sigma = burn.values.copy(), SINGLE_ORBIT_INFLATION * burn.sigma
        if not burn.adrift:
            start_sigma_s = max(_START_SIGMA_S, abs(burn.values[MIDDLE] - burn.prior[MIDDLE]))
            prior[MIDDLE:], prior_sigma[MIDDLE:] = burn.prior[MIDDLE:], [start_sigma_s, HELD]
        return replace(burn, prior=prior, prior_sigma=prior_sigma, sign=sign)

    flown = [replace(burn, prior=burn.values, prior_sigma=np.full(BURN_VALUES, HELD), adrift=False) for burn in chief]
    return (*(reopened(burn, 1.0) for burn in deputy), *flown, *(reopened(burn, -1.0) for burn in chief))


def for_chief(found: Iterable[Burn]) -> tuple[Burn, ...]:
    """The burns that only baselines found, as the chief's own: each by the chance that it was, and with that doubt."""
    burns: list[Burn] = []
    for burn in sorted(filter(is_own_find, found), key=lambda burn: burn.doubt):
        chance = 1.0 - burn.doubt if burn.sign < 0.0 else burn.doubt
        if chance > 1e-3 and all(abs(burn.values[MIDDLE] - other.values[MIDDLE]) > KNOT_SPACING_S for other in burns):
            delta_v_m_s = -burn.sign * burn.values[DELTA_V]
            values = np.append(chance * delta_v_m_s, burn.values[MIDDLE:])
            sigma_m_s = np.hypot(np.sqrt(chance * (1.0 - chance)) * delta_v_m_s, burn.sigma[DELTA_V])
            sigma = np.append(sigma_m_s, [HELD, HELD])
            burns.append(Burn(burn.spacecraft, "detected", None, values, values, sigma, sigma))
    return tuple(burns)


def is_own_find(burn: Burn) -> bool:
    """Detected in this very fit, and not taken over from a single orbit."""
    return burn.origin == "detected" and bool(burn.prior_sigma[0] == FREE_M_S)


def is_estimated(burn: Burn) -> bool:
    return bool(burn.prior_sigma[0] > HELD)


def with_proven_timing(adjustment: Adjustment) -> Adjustment:
    """Put each planned burn's duration, and then its start, back to the plan unless the data show otherwise."""
    grid = adjustment.reference.grid

    def with_planned_duration(burn: Burn) -> Burn:
        if not (burn.adrift and burn.plan):
            return burn
        planned = _planned_values(burn.plan, grid)
        if abs(burn.values[DURATION] - planned[DURATION]) > _SHIFT_SIGMAS * burn.sigma[DURATION]:
            return burn
        prior = np.append(burn.prior[DELTA_V], planned[MIDDLE:])
        prior_sigma = np.append(burn.prior_sigma[DELTA_V], [SEARCH_SIGMA[MIDDLE], HELD])
        values = np.append(burn.values[:DURATION], planned[DURATION])
        return replace(burn, values=values, prior=prior, prior_sigma=prior_sigma, adrift=False)

    def with_planned_start(burn: Burn) -> Burn:
        shift_s, sigma_s = abs(burn.values[MIDDLE] - burn.prior[MIDDLE]), burn.sigma[MIDDLE]
        sigmas = _SHARP_SHIFT_SIGMAS if sigma_s < _SHARP_START_S else _SHIFT_SIGMAS
        if burn.adrift or burn.prior_sigma[MIDDLE] <= HELD or shift_s > sigmas * sigma_s:
            return burn
        return replace(burn, prior_sigma=np.append(burn.prior_sigma[DELTA_V], [HELD, HELD]))

    for held in (with_planned_duration, with_planned_start):
        burns = tuple(map(held, adjustment.parameters.burns))
        if burns != adjustment.parameters.burns:
            adjustment = adjustment.with_burns(burns)
    return _closed(adjustment) if any(burn.adrift for burn in burns) else adjustment


def _closed(fit: Adjustment) -> Adjustment:
    """A last step with the durations kept. The bounded steps of a search leave the orbit broken within a burn."""
    closed = _solved_holding(fit, [DURATION])
    # So does a long step of a middle, which can swing for ever where it lies in a gap.
    before_s, after_s = (np.array([burn.values[MIDDLE] for burn in each.parameters.burns]) for each in (fit, closed))
    return _solved_holding(closed, [MIDDLE, DURATION]) if max(abs(after_s - before_s)) > _LINEAR_WITHIN_S else closed


def _solved_holding(fit: Adjustment, held: list[int]) -> Adjustment:
    """The burns keep the priors and sigmas that they had."""
    burns, hold = fit.parameters.burns, np.isin(np.arange(BURN_VALUES), held)
    fit = fit.with_burns(
        replace(burn, prior=np.where(hold, burn.values, burn.prior), prior_sigma=np.where(hold, HELD, burn.prior_sigma))
        for burn in burns
    )
    fit.set_burns(replace(old, values=new.values) for old, new in zip(burns, fit.parameters.burns, strict=True))
    return fit


def _planned_values(plan: Maneuver, grid: Grid) -> FloatArray:
    start_s, duration_s = (plan.start_ns - int(grid.knots_ns[0])) / NS_PER_S, max(plan.duration_s, SHORTEST_BURN_S)
    return np.array([*plan.delta_v_rtn_m_s, start_s + 0.5 * duration_s, duration_s])
