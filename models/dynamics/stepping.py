"""Propagation from one epoch to the next, for a sequential filter."""

import math

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.forces.acceleration import PARTIALS, Tables, Vehicle
from relnav.models.dynamics.forces.model import ForceModel
from relnav.models.dynamics.runge_kutta import NYSTROM_5, runge_kutta
from relnav.models.dynamics.stretches import as_columns, first_motion, fly
from relnav.models.earth.hours import HOUR_NS

LONGEST_STEP_S = 10.1  # so that jitter in time tags does not split a step of 10 s
# Where in a motion the state and its partials lie.
_PLACES = as_columns(np.arange(6.0 * (1 + PARTIALS)).reshape(1, 2, -1))[0].astype(np.intp)
_STATE_PLACES, _PARTIAL_PLACES = _PLACES[:, 0].copy(), _PLACES[:, 1:].copy()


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
    drag_scale, radiation_scale, *push = parameters.tolist()
    vehicle = Vehicle(start_s, float(area_to_mass_m2_kg), drag_scale, radiation_scale, np.array([[0.0, *push]]))
    if len(thrusts):
        states, partials = fly(_integrate, tables, vehicle, np.array([duration_s]), state_gcrf, thrusts)
        return states[0], partials[0]
    motion = _advance(tables, vehicle, duration_s, first_motion(state_gcrf))
    return motion.take(_STATE_PLACES), motion.take(_PARTIAL_PLACES)


def _advance(tables: Tables, vehicle: Vehicle, duration_s: float, first: FloatArray) -> FloatArray:
    steps = math.ceil(abs(duration_s) / LONGEST_STEP_S)
    return runge_kutta(tables, vehicle, NYSTROM_5, 0.0, duration_s / max(steps, 1), steps, first)[0]


def _integrate(tables: Tables, vehicle: Vehicle, times_s: FloatArray, first: FloatArray) -> FloatArray:
    """For a single wanted time, every time that `fly` asks for is the end of the stretch."""
    return np.repeat(_advance(tables, vehicle, float(times_s[-1]), first)[None], len(times_s), axis=0)
