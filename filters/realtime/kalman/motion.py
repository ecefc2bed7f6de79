"""The time update of an orbit, announced burns included."""

import math
from typing import NamedTuple

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.square_root import Estimate, disturbed, update
from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.stepping import step_orbit
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.records import Maneuver, Vector

BURN_SIZE_SIGMA = 0.5  # of the planned delta-v: a burn may be cut short, or not happen at all
BURN_POINTING_SIGMA_RAD = 0.1
BURN_FLOOR_M_S = 1e-4
BURN_TIMING_SIGMA_S = 1.5
SHORTEST_BURN_S = 1e-3
EMPIRICAL_TIME_S = 600.0
CHIEF_ERROR_TIME_S = 1000.0

NO_THRUST = np.zeros((0, 5))


class MotionNoise(NamedTuple):
    empirical_rtn_m_s2: Vector  # steady-state sigma of the Gauss-Markov accelerations, without drag
    drag_share_rtn: Vector  # of the modelled drag, which adds to that sigma
    white_m_s_per_sqrt_s: float
    drag_walk_per_sqrt_s: float
    chief_error_m: float = 0.0  # on each axis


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
        """Add states for the burns that fire between these times."""
        for burn in self._environment.maneuvers:
            if burn.start_ns >= end_ns:
                break
            if _end_ns(burn) <= start_ns or burn.spacecraft not in self._names:
                continue
            if any((known.spacecraft, known.start_ns) == (burn.spacecraft, burn.start_ns) for known in self.active):
                continue
            self.active.append(burn)
            planned_m_s = np.array(burn.delta_v_rtn_m_s)
            sigma_m_s = math.hypot(BURN_POINTING_SIGMA_RAD * math.hypot(*planned_m_s), BURN_FLOOR_M_S)
            root = np.zeros((len(estimates[0].mean) + layout.BURN_STATES, layout.BURN_STATES + 1))
            root[-layout.BURN_STATES :, :-1] = np.diag([*[sigma_m_s / _length_s(burn)] * 3, BURN_TIMING_SIGMA_S])
            root[-layout.BURN_STATES : -1, -1] = BURN_SIZE_SIGMA * planned_m_s / _length_s(burn)
            for estimate in estimates:
                estimate.insert(len(estimate.mean), layout.BURN_STATES)
                estimate.root = np.hstack((estimate.root, root))

    def informed(self, estimate: Estimate, other: EstimatedBurn) -> Estimate:
        """Take in another filter's estimate of a burn. A baseline alone cannot part two burns at the same time."""
        if other.burn not in self.active:
            return estimate
        states = self._states(estimate, self.active.index(other.burn))
        design = np.zeros((3, len(estimate.mean)))
        design[:, states] = _length_s(other.burn) * np.eye(3, layout.BURN_STATES)
        innovation_m_s = other.value[:3] - other.burn.delta_v_rtn_m_s - design @ estimate.mean
        return update(estimate, design, innovation_m_s, 0.5 / other.sigma[:3]).estimate  # halved: they share data

    def end(self, estimates: list[Estimate], before_ns: int) -> list[EstimatedBurn]:
        """Drop the burns that ended before a time. Returns them as the first estimate has them."""
        ended, estimate = [], estimates[0]
        for index in reversed(range(len(self.active))):
            burn = self.active[index]
            if _end_ns(burn) < before_ns:
                states = self._states(estimate, index)
                scale = np.array([*[_length_s(burn)] * 3, 1.0])
                value = estimate.mean[states] * scale + [*burn.delta_v_rtn_m_s, 0.0]
                ended.append(EstimatedBurn(burn, value, np.linalg.norm(estimate.root[states], axis=1) * scale))
                for each in estimates:
                    each.remove(states)
                del self.active[index]
        return ended

    def involves(self, spacecraft: Spacecraft) -> bool:
        return any(burn.spacecraft == spacecraft.name for burn in self.active)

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
        forces, area_to_mass = self._environment.forces, spacecraft.area_m2 / spacecraft.mass_kg
        if not self.active:
            return step_orbit(forces, start_ns, end_ns, state_gcrf, area_to_mass, parameters, NO_THRUST)
        own = [index for index, burn in enumerate(self.active) if burn.spacecraft == spacecraft.name]
        thrusts, delays_s = np.zeros((len(own), 5)), np.zeros(len(own))
        for row, index in enumerate(own):
            burn, correction = self.active[index], estimate.mean[self._states(estimate, index)]
            start_s = (burn.start_ns - start_ns) / NS_PER_S
            thrusts[row, :2] = start_s, start_s + _length_s(burn)
            thrusts[row, 2:] = np.array(burn.delta_v_rtn_m_s) / _length_s(burn) + correction[:3]
            delays_s[row] = correction[3]
        state, own_partials = step_orbit(forces, start_ns, end_ns, state_gcrf, area_to_mass, parameters, thrusts)
        by_own_burn = own_partials[:, layout.MOTION_STATES :].reshape(6, len(own), layout.BURN_STATES)
        by_burn = np.zeros((6, len(self.active), layout.BURN_STATES))
        by_burn[:, own] = by_own_burn
        partials = np.hstack((own_partials[:, : layout.MOTION_STATES], by_burn.reshape(6, -1)))
        return state + by_own_burn[:, :, 3] @ delays_s, partials

    def _states(self, estimate: Estimate, index: int) -> slice:
        first = len(estimate.mean) - layout.BURN_STATES * (len(self.active) - index)
        return slice(first, first + layout.BURN_STATES)


def advance(
    estimate: Estimate,
    flown: FloatArray,
    orbit: FloatArray,
    partials: FloatArray,
    chief_partials: FloatArray,
    step_s: float,
    noise: MotionNoise,
) -> None:
    """Carry an estimate along with the state vector `flown`, whose orbit has become `orbit`, and add process noise.

    A baseline moves with the chief's error as far as the deputy's partials differ from the chief's.
    """
    mean, root = estimate.mean, estimate.root
    estimate.mean, estimate.root = _carry(mean, root, flown, orbit, partials, chief_partials, step_s, *noise)
    if estimate.root.shape[1] > 2 * len(estimate.mean):
        estimate.compress()


def times(values: Vector, scales: Vector) -> Vector:
    return values[0] * scales[0], values[1] * scales[1], values[2] * scales[2]


def radiation_m_s2(spacecraft: Spacecraft) -> float:
    """The rough size of the radiation pressure in sunlight."""
    return 6e-6 * spacecraft.area_m2 / spacecraft.mass_kg


@compiled
def _carry(
    mean: FloatArray,
    root: FloatArray,
    flown: FloatArray,
    orbit: FloatArray,
    partials: FloatArray,
    chief_partials: FloatArray,
    step_s: float,
    empirical_m_s2: Vector,
    drag_share: Vector,
    white_m_s_per_sqrt_s: float,
    drag_walk_per_sqrt_s: float,
    chief_error_m: float,
) -> tuple[FloatArray, FloatArray]:
    states, columns = root.shape
    orbit_root, shift = np.zeros((6, columns)), np.zeros(6)
    for source in range(partials.shape[1]):
        state = source if source < layout.MOTION_STATES else states - partials.shape[1] + source
        for row in range(6):
            partial = partials[row, source]
            shift[row] += partial * (mean[state] - flown[state])
            for column in range(columns):
                orbit_root[row, column] += partial * root[state, column]
    for row in range(6):
        mean[row] = orbit[row] + shift[row]
        for axis in range(3):
            by_chief_error = partials[row, axis] - chief_partials[row, axis]
            mean[row] += by_chief_error * mean[layout.CHIEF_ERROR + axis]
            for column in range(columns):
                orbit_root[row, column] += by_chief_error * root[layout.CHIEF_ERROR + axis, column]
        for column in range(columns):
            root[row, column] = orbit_root[row, column]
    memory, sigma = np.ones(states), np.zeros(states)
    decay = math.exp(-step_s / EMPIRICAL_TIME_S)
    by_drag_m_s = partials[3, layout.DRAG_SCALE], partials[4, layout.DRAG_SCALE], partials[5, layout.DRAG_SCALE]
    drag_m_s2 = math.hypot(by_drag_m_s[0], math.hypot(by_drag_m_s[1], by_drag_m_s[2])) / step_s
    chief_decay = math.exp(-step_s / CHIEF_ERROR_TIME_S)
    for axis in range(3):
        memory[layout.CHIEF_ERROR + axis] = chief_decay
        sigma[layout.CHIEF_ERROR + axis] = chief_error_m * math.sqrt(1.0 - chief_decay * chief_decay)
        sigma[axis] = white_m_s_per_sqrt_s * math.sqrt(step_s**3 / 3.0)
        sigma[3 + axis] = white_m_s_per_sqrt_s * math.sqrt(step_s)
        memory[layout.EMPIRICAL + axis] = decay
        steady_m_s2 = math.hypot(empirical_m_s2[axis], drag_share[axis] * drag_m_s2)
        sigma[layout.EMPIRICAL + axis] = steady_m_s2 * math.sqrt(1.0 - decay * decay)
    sigma[layout.DRAG_SCALE] = drag_walk_per_sqrt_s * math.sqrt(step_s)
    return disturbed(mean, root, memory, sigma)


def _length_s(burn: Maneuver) -> float:
    return max(burn.duration_s, SHORTEST_BURN_S)


def _end_ns(burn: Maneuver) -> int:
    return burn.start_ns + round(_length_s(burn) * NS_PER_S)
