"""Orbits under the forces as modelled, before anything has been estimated."""

from collections.abc import Callable

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.dynamics.forces.model import ForceModel
from relnav.models.dynamics.stepping import step_orbit
from relnav.models.formation import Spacecraft

NOMINAL_FORCES = np.array([1.0, 1.0, 0.0, 0.0, 0.0])
_NO_THRUST = np.zeros((0, 5))


def step_nominally(
    forces: ForceModel, craft: Spacecraft, from_ns: int, to_ns: int, state: FloatArray, thrusts: FloatArray = _NO_THRUST
) -> tuple[FloatArray, FloatArray]:
    return step_orbit(forces, from_ns, to_ns, state, craft.area_m2 / craft.mass_kg, NOMINAL_FORCES, thrusts)


def aimed_at(target_m: FloatArray, guess_gcrf: FloatArray, step: Callable[[FloatArray], tuple]) -> FloatArray:
    """The first orbit from two fixes: the state at one, with the velocity that makes `step` end at the other."""
    state = guess_gcrf.copy()
    for _ in range(4):
        reached, partials = step(state)
        state[3:] += np.linalg.solve(partials[:3, 3:6], target_m - reached[:3])
    return state
