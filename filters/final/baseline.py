"""A deputy's orbit against the chief's, from single differences: first float, then fixed."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.arc import ArcOptions
from relnav.filters.final.burns.ends import search_the_ends
from relnav.filters.final.burns.plans import for_baseline, hold_unproven_timing
from relnav.filters.final.burns.search import drop_unproven_burns, review_blame, search_for_burns, settle_timing
from relnav.filters.final.code_orbit import TooLittleDataError
from relnav.filters.final.integers.evidence import Evidence
from relnav.filters.final.integers.resolution import fix_ambiguities, revoke_wrong_fixes
from relnav.filters.final.integers.schemes import sliding_batch, wide_narrow_lane
from relnav.filters.final.orbit.parameters import OrbitPrior
from relnav.filters.final.phases import slow_errors
from relnav.filters.final.phases.misfits import Misfits, combine, single_differences
from relnav.filters.final.phases.observable import edit_phases
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, without_clocks_and_biases
from relnav.filters.final.single_orbit import GRAPHIC_WANDER_M, LEAST_PHASES, SingleOrbit
from relnav.filters.solution import Outcome
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import IONOSPHERE_FREE_L2, L2_IONOSPHERE_FACTOR

_ACCELERATION_SIGMA_M_S2 = np.array([2e-9, 5e-9, 5e-9])
_DRAG_DIFFERENCE = np.array([0.0, 0.05, 0.02])  # of the modelled drag
_UNLIKE_FORCE_M_S2, _UNLIKE_KNOTS, _UNLIKE_SIDE_SHARE = 3e-8, 13, 0.15
_UNLIKE_SCORE = 7.0
_SCALE_SIGMA = np.array([0.5, 0.3])
_WANDER_M = 0.002
_PRECISE_ORBIT_ANGLE_RAD, _BROADCAST_ORBIT_ANGLE_RAD = 2e-9, 1e-7  # 4 cm and 2 m at the height of GPS
_PATTERN_M, _PATTERN_ORDER = 0.002, 8
_SMALLEST_BURN_M_S = 5e-5
_VERTICAL_DELAY_M, _VERTICAL_DELAY_TIME_S = 2.0, 1500.0
_VERTICAL_GRADIENT, _VERTICAL_GRADIENT_TIME_S = 1e-6, 300.0
_WORTHWHILE_VARIANCE = 0.7
_LONGEST_L1_BASELINE_M = 15e3  # beyond it, with one frequency, the ionosphere leads to wrong integers
_MOST_SWEEPS = 3
_SCHEMES = {"sliding-batch": sliding_batch, "wide-narrow-lane": wide_narrow_lane}


@dataclass(frozen=True, slots=True, eq=False)
class Baseline:
    float_fit: Adjustment
    fit: Adjustment
    burn_fit: Adjustment  # the one to take the burns from
    misfits: Misfits  # the unusable rows too
    chief_tags_ns: IntArray  # of those rows


def fit_baseline(chief: SingleOrbit, deputy: SingleOrbit, options: ArcOptions) -> Baseline:
    """The relative accelerations are tightly constrained on the chief's grid (Allende-Alba 2017, publication 3)."""
    chief_fit, deputy_fit = chief.adjustment, deputy.adjustment
    scheme, detect = _SCHEMES[options.ambiguity_scheme], options.detect_maneuvers
    names = chief.tracking.spacecraft.name, deputy.tracking.spacecraft.name
    misfits, chief_tags_ns = single_differences(
        chief.misfits_along(chief_fit.states_gcrf, chief.partner_gcrf),
        deputy.misfits_along(deputy_fit.states_gcrf, chief_fit.states_gcrf),
    )
    usable = misfits.take(misfits.outcome == Outcome.FLOAT)
    if len(usable.prn) < LEAST_PHASES:
        raise TooLittleDataError(f"{names[0]} and {names[1]} have too few carrier phases in common for a baseline")
    grid = deputy_fit.reference.grid
    separation_m = (deputy_fit.states_gcrf - chief_fit.states_gcrf)[grid.points(usable.time_ns), :3]
    length_m = np.linalg.norm(separation_m, axis=1)
    fit = _float_start(chief_fit, deputy_fit, usable, float(length_m.mean()), options.estimate_pattern)

    def blame(knot: int, score: FloatArray) -> tuple[str, float]:
        """A baseline cannot tell who burned, but one of the two single orbits leans the right way."""
        for_chief = -chief_fit.acceleration_scores()[knot] @ score
        return (names[0], -1.0) if for_chief > deputy_fit.acceleration_scores()[knot] @ score else (names[1], 1.0)

    def search() -> bool:
        found = detect and search_for_burns(fit, blame, _SMALLEST_BURN_M_S)
        if found:
            review_blame(fit, chief_fit, deputy_fit)
        return found

    if detect and search_the_ends(fit, blame):
        review_blame(fit, chief_fit, deputy_fit)
    if any(burn.adrift for burn in fit.parameters.burns):
        settle_timing(fit, _SMALLEST_BURN_M_S)  # or what a single orbit's rough timing leaves would pass for a burn
    fit.tune_slow_errors()
    search()
    fit.tune(most_steps=2)
    if fit.observable.graphic:
        fit.tune()
        if drop_unproven_burns(fit, _SMALLEST_BURN_M_S):
            fit.step()
        hold_unproven_timing(fit)
        return Baseline(fit, fit, fit, misfits, chief_tags_ns)
    float_fit = copy.copy(fit)

    declared_halves = chief.tracking.spacecraft.half_cycles or deputy.tracking.spacecraft.half_cycles
    eased = copy.copy(fit)
    eased.ease_accelerations()  # a strained orbit gives floats that are sharp and wrong
    if fix_ambiguities(fit, Evidence(eased, length_m), scheme, declared_halves):
        fit.step()
    if revoke_wrong_fixes(fit):
        fit.step()
    _use_quietest_combination(fit, float(length_m.mean()))
    fit.tune(most_steps=3)
    if search():
        fit.tune()
    for _ in range(_MOST_SWEEPS):
        if not fix_ambiguities(fit, Evidence(fit, length_m), scheme, declared_halves):
            break
        fit.step()
    if revoke_wrong_fixes(fit) | drop_unproven_burns(fit, _SMALLEST_BURN_M_S):
        fit.step()
    fit.ease_accelerations()
    burn_fit = fit
    has_burns = bool(fit.parameters.burns) or options.dummy_maneuvers
    if has_burns and fit.observable.l2_share == IONOSPHERE_FREE_L2 and not options.estimate_pattern:
        burn_fit = _with_pattern(fit)
    hold_unproven_timing(fit)
    return Baseline(float_fit, fit, burn_fit, misfits, chief_tags_ns)


def _with_pattern(fit: Adjustment) -> Adjustment:
    """A fork for the burns. A start is seen as a step of under a millimetre, which an unknown pattern blurs."""
    fork = copy.copy(fit)
    pattern = slow_errors.antenna_pattern(fit.observable.misfits, 0.5 * fit.slow_errors[0].sizes[0], _PATTERN_ORDER)
    fork.slow_errors = [*fit.slow_errors, pattern]
    fork.step()
    fork.tune(most_steps=1)
    hold_unproven_timing(fork)
    return fork


def _float_start(
    chief: Adjustment, deputy: Adjustment, misfits: Misfits, length_m: float, estimate_pattern: bool
) -> Adjustment:
    graphic = not misfits.dual_frequency and length_m > _LONGEST_L1_BASELINE_M
    grid, observable = deputy.reference.grid, edit_phases(misfits, graphic)
    wander_m = GRAPHIC_WANDER_M if graphic else _WANDER_M
    precise_m, broadcast_m = _PRECISE_ORBIT_ANGLE_RAD * (length_m + 1.0), _BROADCAST_ORBIT_ANGLE_RAD * (length_m + 1.0)
    errors = [
        slow_errors.larger_when_low(slow_errors.wander(grid, misfits, observable.tracks, wander_m, wander_m), misfits),
        slow_errors.transmitter_error(grid, misfits, observable.tracks, precise_m, broadcast_m),
    ]
    if estimate_pattern:
        errors.append(slow_errors.antenna_pattern(misfits, _PATTERN_M, _PATTERN_ORDER))
    about = chief.parameters
    sigma_m_s2 = np.hypot(_ACCELERATION_SIGMA_M_S2, _DRAG_DIFFERENCE * deputy.reference.drag_m_s2)
    prior = OrbitPrior(about.accelerations_rtn_m_s2, sigma_m_s2, about.scales, _SCALE_SIGMA)
    parameters = replace(deputy.parameters, burns=for_baseline(about.burns, deputy.parameters.burns))
    fit = Adjustment(deputy.reference, parameters, prior, observable, errors)
    if not (misfits.dual_frequency or graphic):
        _model_ionosphere(fit, length_m)
    fit.step()
    # The single orbits also differ by their noise, so they are believed only if the baseline is strained for an hour.
    strain = median_filter(np.linalg.norm(fit.acceleration_scores(), axis=1), _UNLIKE_KNOTS, mode="mirror")
    if strain.max() > _UNLIKE_SCORE and (unlike_m_s2 := _unlike_forces_m_s2(chief, deputy)).any():
        fit.prior = replace(prior, least_acceleration_sigma_m_s2=unlike_m_s2)
        fit.step()
    return fit


def _unlike_forces_m_s2(chief: Adjustment, deputy: Adjustment) -> FloatArray:
    """(knot, 3): the lasting difference between the single orbits' accelerations, where it is beyond their noise.

    A spacecraft that turns changes its drag, and by a part of that its lift and radiation pressure. The baseline would
    otherwise take it for a train of burns.
    """
    apart_m_s2 = np.abs(deputy.parameters.accelerations_rtn_m_s2 - chief.parameters.accelerations_rtn_m_s2)
    lasting_m_s2 = MEDIAN_TO_SIGMA * median_filter(apart_m_s2, (_UNLIKE_KNOTS, 1), mode="mirror")
    lasting_m_s2 *= lasting_m_s2 > _UNLIKE_FORCE_M_S2
    return np.maximum(lasting_m_s2, _UNLIKE_SIDE_SHARE * lasting_m_s2.max(axis=1, keepdims=True))


def _use_quietest_combination(fit: Adjustment, length_m: float) -> None:
    """On a short baseline, L1 and L2 hold less ionosphere than removing it adds noise.

    The fixed residuals tell which combination has the least variance, so no limit on the length is needed.
    """
    observable = fit.observable
    used = observable.fixed & ~observable.rejected
    if not observable.misfits.dual_frequency or used.sum() < 0.5 * len(used):
        return
    weight, epoch, bias = observable.sigma_m[used] ** -2.0, observable.tracks.epoch[used], observable.bias[used]
    phase_m = observable.resolved_phase_m
    free_m = (combine(phase_m, IONOSPHERE_FREE_L2) + fit.range_shift_m(fit.states_gcrf))[used]
    free_m, apart_m = (
        without_clocks_and_biases(part, weight, epoch, bias) for part in (free_m, (phase_m[:, 1] - phase_m[:, 0])[used])
    )
    change = float(
        np.clip(-np.sum(weight * free_m * apart_m) / np.sum(weight * apart_m**2), 0.0, 0.5 - IONOSPHERE_FREE_L2)
    )
    variance_ratio = np.sum(weight * (free_m + change * apart_m) ** 2) / np.sum(weight * free_m**2)
    if variance_ratio < _WORTHWHILE_VARIANCE:
        quieter = replace(
            observable, l2_share=IONOSPHERE_FREE_L2 + change, sigma_m=observable.sigma_m * np.sqrt(variance_ratio)
        )
        fit.observable = quieter.with_biases(observable.bias, observable.cycles)
        _model_ionosphere(fit, length_m)
        fit.step()


def _model_ionosphere(fit: Adjustment, length_m: float) -> None:
    """A vertical delay seen at two elevations (Montenbruck et al. 2007), and its change over the baseline."""
    grid, misfits = fit.reference.grid, fit.observable.misfits
    advance = -(1.0 + fit.observable.l2_share * (L2_IONOSPHERE_FACTOR - 1.0))
    shared, changing = advance * misfits.slant_factor_difference, advance * misfits.slant_factor
    fit.slow_errors = [
        *fit.slow_errors,
        slow_errors.vertical_delay(grid, misfits, shared, _VERTICAL_DELAY_M, _VERTICAL_DELAY_TIME_S),
        slow_errors.vertical_delay(
            grid, misfits, changing, _VERTICAL_GRADIENT * (length_m + 1.0), _VERTICAL_GRADIENT_TIME_S
        ),
    ]
