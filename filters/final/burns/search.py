"""Find the burns that nobody announced, and the true timing of those whose plan is far off."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.burns.location import locate_burn
from relnav.filters.final.burns.plans import FREE_M_S, SEARCH_SIGMA, SINGLE_ORBIT_INFLATION, is_estimated, is_own_find
from relnav.filters.final.drag import is_like_drag, loosen_for
from relnav.filters.final.orbit.grid import KNOT_SPACING_S
from relnav.filters.final.orbit.parameters import DELTA_V, DURATION, HELD, MIDDLE, Burn
from relnav.models.arrays import FloatArray

_FIRST_DURATION_S = 120.0
_LARGE_M_S, _LARGE_FIRST_DURATION_S = 0.04, 900.0
_SUSPECT_SCORE = 7.0
_PROVEN_SIGMAS = 7.0
_PEAK_KNOTS = 17
_MOST_ROUNDS = 5
_MOST_TIMING_STEPS = 12
_STILL_SHRINKING = 0.3
_SAME_THRUST = 0.3
_BLAME_VARIANCE_FACTOR = 2.0  # a single orbit's sigmas for a burn are somewhat too small


@dataclass(frozen=True, slots=True, eq=False)
class Detector:
    """Works on the fit that it is given: a single orbit, or a baseline, which cannot tell who burned."""

    smallest_m_s: float
    enabled: bool
    pair: tuple[Adjustment, Adjustment] | None = None  # the single orbits of a baseline's chief and deputy

    def search(self, fit: Adjustment) -> bool:
        """Model the kicks that the empirical accelerations cannot explain. Says whether a burn was added or moved.

        The statistic also has side lobes around a large burn. Burns put there come out as zero, and are dropped.
        """
        tried: list[int] = []
        for _ in range(_MOST_ROUNDS * self.enabled):
            scores = fit.acceleration_scores()
            size = np.linalg.norm(scores, axis=1)
            size[[0, -1]] = 0.0  # the data hardly bear on the outermost knots
            peaks = np.flatnonzero((size == maximum_filter1d(size, _PEAK_KNOTS)) & (size > _SUSPECT_SCORE))
            peaks = np.array([knot for knot in peaks.tolist() if tried.count(knot) < 2], np.int64)
            if not len(peaks):
                break
            burns = fit.parameters.burns
            before = sum(burn.adrift for burn in burns)
            for knot in peaks[size[peaks] > 0.2 * size[peaks].max()]:
                tried.append(knot)
                burns = _with_suspect(burns, _first_guess(fit, burns, knot), *self.blame(fit, knot, scores[knot]))
            fit.set_burns(burns)
            fit.step()
            lengthened = tuple(map(_lengthened_if_large, burns, fit.parameters.burns))
            if lengthened != fit.parameters.burns:
                fit.set_burns(lengthened)
                fit.step()
            self.settle_timing(fit)
            if sum(burn.adrift for burn in fit.parameters.burns) <= before:
                break
        if tried:
            self.review_blame(fit)
        return bool(tried)

    def blame(self, fit: Adjustment, knot: int, score: FloatArray) -> tuple[str, float]:
        """Who burned, and the sign with which this fit shows it. One of two single orbits leans the right way."""
        if self.pair:
            for_chief, for_deputy = (orbit.acceleration_scores()[knot] @ score for orbit in self.pair)
            if -for_chief > for_deputy:
                return self.pair[0].reference.spacecraft.name, -1.0
        return fit.reference.spacecraft.name, 1.0

    def review_blame(self, baseline: Adjustment) -> None:
        """Give each burn that only the baseline found to the spacecraft whose single orbit fits it better.

        A test statistic is a poor guide, but once the time is known each orbit can estimate the burn itself.
        """
        burns = baseline.parameters.burns
        found = list(filter(is_own_find, burns))
        if not (found and self.pair):
            return
        chief, deputy = self.pair
        sigma = np.array([FREE_M_S] * 3 + [HELD, HELD])
        zeros = [np.append(np.zeros(3), burn.values[MIDDLE:]) for burn in found]
        trials = tuple(Burn("", "dummy", None, values, values, sigma, sigma) for values in zeros)
        reviewed = {}
        for burn, *estimates in zip(found, chief.with_more_burns(trials), deputy.with_more_burns(trials), strict=True):
            relative_m_s = burn.sign * burn.values[DELTA_V]
            by_chief, by_deputy = (
                _gain_in_chi_square(estimate, sign * relative_m_s)
                for estimate, sign in zip(estimates, (-1.0, 1.0), strict=True)
            )
            orbit, sign = (chief, -1.0) if by_chief > by_deputy else (deputy, 1.0)
            flip = np.append(np.full(3, sign * burn.sign), [1.0, 1.0])
            name = orbit.reference.spacecraft.name
            doubt = float(expit(-0.5 * abs(by_chief - by_deputy) / _BLAME_VARIANCE_FACTOR))
            reviewed[burn] = replace(
                burn, spacecraft=name, sign=sign, values=flip * burn.values, prior=flip * burn.prior, doubt=doubt
            )
        baseline.set_burns(tuple(reviewed.get(burn, burn) for burn in burns))

    def drop_unproven(self, fit: Adjustment) -> bool:
        """Remove detected burns that are too small or too uncertain to be real. Says whether there were any."""

        def is_proven(burn: Burn) -> bool:
            if burn.origin != "detected" or not is_estimated(burn):
                return True
            delta_v_m_s = burn.values[DELTA_V]
            significance = np.linalg.norm(delta_v_m_s / burn.sigma[DELTA_V])
            if burn.at_end:
                significance = np.sqrt(abs(burn.chi_square(delta_v_m_s)))
            # Where a baseline has no data, a burn that a single orbit proved rests on its loosened prior.
            needed = _PROVEN_SIGMAS / (1.0 if is_own_find(burn) else SINGLE_ORBIT_INFLATION)
            return bool(np.linalg.norm(delta_v_m_s) > self.smallest_m_s and significance > needed)

        burns = fit.parameters.burns
        fit.set_burns(tuple(filter(is_proven, burns)))
        return len(fit.parameters.burns) < len(burns)

    def settle_timing(self, fit: Adjustment) -> None:
        """Slow errors that had grown to hide a burn shrink as its timing improves, which sharpens it in turn."""
        for _ in range(_MOST_TIMING_STEPS):
            before = fit.parameters.burns
            shrinking = fit.reweigh() > _STILL_SHRINKING
            fit.step()
            moving = any(map(_has_moved, before, fit.parameters.burns))
            if not (_leave_to_drag(fit) or _join_halves(fit) or self.drop_unproven(fit) or moving or shrinking):
                return
        fit.step()


def _gain_in_chi_square(estimate: Burn, delta_v_m_s: FloatArray) -> float:
    """How much better an estimate agrees with a delta-v than with none."""
    seen_m_s = estimate.values[DELTA_V]
    return estimate.chi_square(seen_m_s) - estimate.chi_square(seen_m_s - delta_v_m_s)


def _first_guess(adjustment: Adjustment, burns: tuple[Burn, ...], knot: int) -> FloatArray:
    """The values of a burn near a peak: as the rates of the phases show it, or else a burn of zero at the knot."""
    knots_s, reach = adjustment.reference.grid.knots_s, _PEAK_KNOTS // 2
    located = locate_burn(adjustment, knots_s[max(knot - reach, 0) : knot + reach + 1])
    if located is None or any(burn.adrift and burn.start_s <= located[MIDDLE] <= burn.stop_s for burn in burns):
        return np.array([0.0, 0.0, 0.0, knots_s[knot], _FIRST_DURATION_S])
    return located


def _with_suspect(burns: tuple[Burn, ...], guess: FloatArray, spacecraft: str, sign: float) -> tuple[Burn, ...]:
    """A kick beside a planned burn is first put down to the timing of that plan."""
    reach_s = 1.5 * KNOT_SPACING_S
    for near in burns:
        if is_estimated(near) and not near.adrift and near.start_s - reach_s < guess[MIDDLE] < near.stop_s + reach_s:
            freed = replace(near, prior_sigma=SEARCH_SIGMA, adrift=True)
            return tuple(freed if burn is near else burn for burn in burns)
    values = np.append(sign * guess[DELTA_V], guess[MIDDLE:])
    return (*burns, Burn(spacecraft, "detected", None, values, values, SEARCH_SIGMA, SEARCH_SIGMA, sign, adrift=True))


def _lengthened_if_large(suspect: Burn, estimate: Burn) -> Burn:
    """A duration converges from above, and can stick if it starts far too short. Only a large burn can be long."""
    is_new = suspect.origin == "detected" and not suspect.values[DELTA_V].any()
    if not (is_new and np.linalg.norm(estimate.values[DELTA_V]) > _LARGE_M_S):
        return estimate
    return replace(estimate, values=np.append(estimate.values[:DURATION], _LARGE_FIRST_DURATION_S))


def _leave_to_drag(fit: Adjustment) -> bool:
    """Remove the detected burns that the air explains. Says whether there were any."""
    burns = fit.parameters.burns
    weak = [burn for burn in burns if is_own_find(burn) and is_like_drag(burn, fit)]
    for burn in weak:
        loosen_for(fit, burn)
    fit.set_burns(burn for burn in burns if burn not in weak)
    return bool(weak)


def _join_halves(adjustment: Adjustment) -> bool:
    """Make one of two detected burns that follow each other with the same thrust. Says whether there were any."""
    burns = adjustment.parameters.burns
    detected = [burn for burn in burns if burn.origin == "detected" and burn.adrift]
    for first, second in permutations(detected, 2):
        thrusts = first.acceleration_rtn_m_s2, second.acceleration_rtn_m_s2
        alike = np.linalg.norm(thrusts[0] - thrusts[1]) < _SAME_THRUST * np.linalg.norm(thrusts[0])
        duration_s = second.stop_s - first.start_s
        if alike and first.sign == second.sign and abs(second.start_s - first.stop_s) < 0.05 * duration_s:
            values = np.append((first.values + second.values)[DELTA_V], [first.start_s + 0.5 * duration_s, duration_s])
            whole = replace(first, values=values, prior=values, prior_sigma=SEARCH_SIGMA)
            adjustment.set_burns((*(burn for burn in burns if burn not in (first, second)), whole))
            return True
    return False


def _has_moved(old: Burn, new: Burn) -> bool:
    duration_s = new.values[DURATION]
    tolerance_s = np.clip(new.sigma[MIDDLE:], 0.2 + 0.01 * duration_s, 10.0 + 0.1 * duration_s)
    return new.adrift and bool((np.abs(new.values - old.values)[MIDDLE:] > tolerance_s).any())
