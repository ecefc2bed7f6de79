"""The time update of an orbit's estimate."""

import math
from typing import NamedTuple

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.square_root import Estimate, disturbed
from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.formation import Spacecraft
from relnav.models.records import Vector

EMPIRICAL_TIME_S = 600.0
CHIEF_ERROR_TIME_S = 1000.0


class MotionNoise(NamedTuple):
    empirical_rtn_m_s2: Vector  # steady-state sigma of the Gauss-Markov accelerations, without drag
    drag_share_rtn: Vector  # of the modelled drag, which adds to that sigma
    white_m_s_per_sqrt_s: float
    drag_walk_per_sqrt_s: float
    chief_error_m: float = 0.0  # on each axis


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
