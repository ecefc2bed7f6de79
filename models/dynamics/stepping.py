"""Propagation from one epoch to the next, for a sequential filter."""

import math

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.forces.acceleration import PARTIALS, Tables, Vehicle
from relnav.models.dynamics.forces.model import ForceModel
from relnav.models.dynamics.runge_kutta import NYSTROM_5, runge_kutta
from relnav.models.dynamics.stretches import fly
from relnav.models.earth.hours import HOUR_NS

LONGEST_STEP_S = 10.1  # so that jitter in time tags does not split a step of 10 s


def step_orbit(
    forces: ForceModel,
    start_ns: int,
    end_ns: int,
    state_gcrf: FloatArray,
    area_to_mass_m2_kg: float,
    parameters: FloatArray,
    thrusts: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The state at `end_ns`, which may lie before `start_ns`, and its partials.

    `parameters` are the scales of drag and radiation pressure and a constant acceleration in R, T and N. Each row of
    `thrusts` is a start and a stop in seconds from `start_ns`, and an acceleration in R, T and N. The partials are by
    the first state, the parameters and, for each thrust, its acceleration and a delay of both its ends.
    """
    start_ns, end_ns = int(start_ns), int(end_ns)
    tables = forces.tables(min(start_ns, end_ns), max(start_ns, end_ns))
    start_s, duration_s = (start_ns - tables.first_hour * HOUR_NS) / NS_PER_S, (end_ns - start_ns) / NS_PER_S
    if not len(thrusts):
        plain = tuple(tables)  # which numba recognises far sooner than a named tuple
        return _coast(plain, start_s, float(area_to_mass_m2_kg), parameters, duration_s, state_gcrf, NYSTROM_5)
    drag_scale, radiation_scale, *push = parameters.tolist()
    vehicle = Vehicle(start_s, float(area_to_mass_m2_kg), drag_scale, radiation_scale, np.array([[0.0, *push]]))
    states, partials = fly(_integrate, tables, vehicle, np.array([duration_s]), state_gcrf, thrusts)
    return states[0], partials[0]


@compiled
def _coast(
    tables: tuple,
    start_s: float,
    area_to_mass: float,
    parameters: FloatArray,
    duration_s: float,
    state_gcrf: FloatArray,
    scheme: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """What `fly` does where nothing fires, in one call."""
    pushes, first = np.zeros((1, 4)), np.zeros((2, 3 * (1 + PARTIALS)))
    for row in range(6):
        first[row // 3, row % 3], first[row // 3, 3 * (1 + row) + row % 3] = state_gcrf[row], 1.0
        pushes[0, 1 + row % 3] = parameters[2 + row % 3]
    vehicle, steps = (
        Vehicle(start_s, area_to_mass, parameters[0], parameters[1], pushes),
        math.ceil(abs(duration_s) / LONGEST_STEP_S),
    )
    motion = runge_kutta(Tables(*tables), vehicle, scheme, 0.0, duration_s / max(steps, 1), steps, first)[0]
    state, partials = np.empty(6), np.empty((6, PARTIALS))
    for row in range(6):
        state[row] = motion[row // 3, row % 3]
        for column in range(PARTIALS):
            partials[row, column] = motion[row // 3, 3 * (1 + column) + row % 3]
    return state, partials


def _integrate(tables: Tables, vehicle: Vehicle, times_s: FloatArray, first: FloatArray) -> FloatArray:
    """For a single wanted time, every time that `fly` asks for is the end of the stretch."""
    duration_s = float(times_s[-1])
    steps = math.ceil(abs(duration_s) / LONGEST_STEP_S)
    motion = runge_kutta(tables, vehicle, NYSTROM_5, 0.0, duration_s / max(steps, 1), steps, first)[0]
    return np.repeat(motion[None], len(times_s), axis=0)
