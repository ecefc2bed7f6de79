"""Flies a spacecraft with what is announced of it: burns, and changes of its area."""

import math
from typing import NamedTuple

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.square_root import Estimate, update
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.areas import area_at, scale_variance
from relnav.models.dynamics.stepping import step_orbit
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.records import Maneuver

BURN_SIZE_SIGMA = 0.5  # of the planned delta-v: a burn may be cut short, or not happen at all
BURN_POINTING_SIGMA_RAD = 0.1
BURN_FLOOR_M_S = 1e-4
BURN_TIMING_SIGMA_S = 1.5
SHORTEST_BURN_S = 1e-3
SHORTEST_VARYING_S = 300.0  # in a shorter burn, a sag cannot be told from an early start
THRUST_WALK_PER_SQRT_S, POINTING_WALK_RAD_PER_SQRT_S = 3e-3, 1e-3  # 2 % of the thrust and 0.4 degrees in a minute

NO_THRUST = np.zeros((0, 5))

# A burn's states, as corrections to the plan: the RTN acceleration at present and the delay of the start, which move
# the orbit; then the mean acceleration over the whole burn, which gives the delta-v.
_PRESENT, _DELAY, _MEAN, _STATES = slice(0, 3), 3, slice(4, 7), 7
_SCALES = slice(layout.DRAG_SCALE, layout.EMPIRICAL)


class EstimatedBurn(NamedTuple):
    burn: Maneuver
    value: FloatArray  # delta-v in R, T and N, m/s; then the delay of the start, s
    sigma: FloatArray


class Burns:
    """The announced burns in progress. Each has states for its size and timing, at the end of the state vector."""

    def __init__(self, environment: Environment, spacecraft_names: tuple[str, ...]) -> None:
        self._environment = environment
        self._names = spacecraft_names
        self.active: list[Maneuver] = []

    def begin(self, estimates: list[Estimate], start_ns: int, end_ns: int) -> None:
        """Before a step: add states for the burns that start to fire, and allow for what may vary in it."""
        for burn in self._environment.maneuvers:
            if burn.start_ns >= end_ns:
                break
            if _end_ns(burn) <= start_ns or burn.spacecraft not in self._names:
                continue
            if all((known.spacecraft, known.start_ns) != (burn.spacecraft, burn.start_ns) for known in self.active):
                self.active.append(burn)
                for estimate in estimates:
                    estimate.insert(len(estimate.mean), _STATES)
                self._disturb(estimates, len(self.active) - 1, _error_of_plan(burn))
        for index, burn in enumerate(self.active):
            if burn.duration_s > SHORTEST_VARYING_S and start_ns < _end_ns(burn):
                self._disturb(estimates, index, _variation(burn, start_ns, end_ns))
        for name in self._names:
            changes = self._environment.area_changes(name)
            if changes and (variance := scale_variance(changes, start_ns, end_ns)):
                for estimate in estimates:
                    estimate.widen(_SCALES, math.sqrt(variance))

    def informed(self, estimate: Estimate, other: EstimatedBurn) -> Estimate:
        """Take in another filter's estimate of a burn. A baseline alone cannot part two burns at the same time."""
        if other.burn not in self.active:
            return estimate
        design = np.zeros((3, len(estimate.mean)))
        design[:, self._states(estimate, self.active.index(other.burn))][:, _MEAN] = _length_s(other.burn) * np.eye(3)
        innovation_m_s = other.value[:3] - other.burn.delta_v_rtn_m_s - design @ estimate.mean
        return update(estimate, design, innovation_m_s, 0.5 / other.sigma[:3]).estimate  # halved: they share data

    def end(self, estimates: list[Estimate], before_ns: int) -> list[EstimatedBurn]:
        """Drop the burns that ended before a time. Returns them as the first estimate has them."""
        ended, estimate = [], estimates[0]
        for index in reversed(range(len(self.active))):
            burn = self.active[index]
            if _end_ns(burn) < before_ns:
                states = self._states(estimate, index)
                told, scale = states.start + np.r_[_MEAN, _DELAY], np.array([*[_length_s(burn)] * 3, 1.0])
                value = estimate.mean[told] * scale + [*burn.delta_v_rtn_m_s, 0.0]
                ended.append(EstimatedBurn(burn, value, np.linalg.norm(estimate.root[told], axis=1) * scale))
                for each in estimates:
                    each.remove(states)
                del self.active[index]
        return ended

    def involves(self, spacecraft: Spacecraft) -> bool:
        return bool(self.active) and any(burn.spacecraft == spacecraft.name for burn in self.active)

    def fly(
        self,
        estimate: Estimate,
        spacecraft: Spacecraft,
        start_ns: int,
        end_ns: int,
        state_gcrf: FloatArray,
        parameters: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Propagate one spacecraft. Returns its state, and the partials by the motion states and by every burn's.

        The thrust keeps its planned times and the estimated delay acts linearly, so that a revised delay can neither
        repeat nor skip a part of the burn that has been flown already.
        """
        forces, changes = self._environment.forces, self._environment.area_changes(spacecraft.name)
        area_to_mass = area_at(changes, start_ns, spacecraft.area_m2 / spacecraft.mass_kg)
        if not self.active:
            return step_orbit(forces, start_ns, end_ns, state_gcrf, area_to_mass, parameters, NO_THRUST)
        own = [index for index, burn in enumerate(self.active) if burn.spacecraft == spacecraft.name]
        thrusts, delays_s = np.zeros((len(own), 5)), np.zeros(len(own))
        for row, index in enumerate(own):
            burn, correction = self.active[index], estimate.mean[self._states(estimate, index)]
            start_s = (burn.start_ns - start_ns) / NS_PER_S
            thrusts[row, :2] = start_s, start_s + _length_s(burn)
            thrusts[row, 2:] = np.array(burn.delta_v_rtn_m_s) / _length_s(burn) + correction[_PRESENT]
            delays_s[row] = correction[_DELAY]
        state, own_partials = step_orbit(forces, start_ns, end_ns, state_gcrf, area_to_mass, parameters, thrusts)
        by_own_burn = own_partials[:, layout.MOTION_STATES :].reshape(6, len(own), layout.BURN_STATES)
        by_burn = np.zeros((6, len(self.active), _STATES))
        by_burn[:, own, : layout.BURN_STATES] = by_own_burn
        partials = np.hstack((own_partials[:, : layout.MOTION_STATES], by_burn.reshape(6, -1)))
        return state + by_own_burn[:, :, _DELAY] @ delays_s, partials

    def _states(self, estimate: Estimate, index: int) -> slice:
        first = len(estimate.mean) - _STATES * (len(self.active) - index)
        return slice(first, first + _STATES)

    def _disturb(self, estimates: list[Estimate], index: int, root: FloatArray) -> None:
        """Add noise to a burn's states, given as the root of its covariance."""
        for estimate in estimates:
            columns = np.zeros((len(estimate.mean), root.shape[1]))
            columns[self._states(estimate, index)] = root
            estimate.root = np.hstack((estimate.root, columns))


def _error_of_plan(burn: Maneuver) -> FloatArray:
    planned_m_s, root = np.array(burn.delta_v_rtn_m_s), np.zeros((_STATES, 5))
    aside_m_s = math.hypot(BURN_POINTING_SIGMA_RAD * math.hypot(*planned_m_s), BURN_FLOOR_M_S)
    error_m_s = np.column_stack([aside_m_s * np.eye(3), BURN_SIZE_SIGMA * planned_m_s])
    root[_PRESENT, :4] = root[_MEAN, :4] = error_m_s / _length_s(burn)
    root[_DELAY, 4] = BURN_TIMING_SIGMA_S
    return root


def _variation(burn: Maneuver, start_ns: int, end_ns: int) -> FloatArray:
    """The thrust walks at random. A step of it lasts for the rest of the burn, and moves the mean by that share."""
    start_ns, end_ns = max(start_ns, burn.start_ns), min(end_ns, _end_ns(burn))
    planned_m_s2, root = np.array(burn.delta_v_rtn_m_s) / burn.duration_s, np.zeros((_STATES, 4))
    aside = POINTING_WALK_RAD_PER_SQRT_S * math.hypot(*planned_m_s2) * np.eye(3)
    walk = np.column_stack([aside, THRUST_WALK_PER_SQRT_S * planned_m_s2])
    root[_PRESENT] = walk * math.sqrt((end_ns - start_ns) / NS_PER_S)
    root[_MEAN] = root[_PRESENT] * (_end_ns(burn) - start_ns) / (_end_ns(burn) - burn.start_ns)
    return root


def _length_s(burn: Maneuver) -> float:
    return max(burn.duration_s, SHORTEST_BURN_S)


def _end_ns(burn: Maneuver) -> int:
    return burn.start_ns + round(_length_s(burn) * NS_PER_S)
