"""Propagation over an arc, for a batch fit or a simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.areas import AreaChange, area_at
from relnav.models.dynamics.forces.acceleration import BY_DRAG, BY_RADIATION, Vehicle
from relnav.models.dynamics.forces.model import ForceModel
from relnav.models.dynamics.multistep import integrate
from relnav.models.dynamics.stretches import fly
from relnav.models.earth.hours import HOUR_NS


@dataclass(frozen=True, slots=True, eq=False)
class Trajectory:
    states_gcrf: FloatArray  # (time, 6)
    partials: FloatArray  # (time, 6, column), with the columns of `step_orbit`; none if they were not asked for

    @property
    def transition(self) -> FloatArray:
        """(time, 6, 6), from the first time."""
        return self.partials[:, :, :6]

    @property
    def drag_partials(self) -> FloatArray:
        return self.partials[:, :, BY_DRAG]

    @property
    def radiation_partials(self) -> FloatArray:
        return self.partials[:, :, BY_RADIATION]


def propagate_arc(
    forces: ForceModel,
    times_ns: IntArray,
    state_gcrf: FloatArray,
    area_to_mass_m2_kg: float,
    drag_scale: float = 1.0,
    radiation_scale: float = 1.0,
    empirical: tuple[IntArray, FloatArray] | None = None,
    thrusts: FloatArray | None = None,
    partials: bool = True,
    area_changes: Sequence[AreaChange] = (),
) -> Trajectory:
    """Follow the state at the first of some increasing times through the others, however they are spaced.

    `empirical` holds times and RTN accelerations, which are linear between those times and constant beyond them. Each
    row of `thrusts` is a start and a stop in seconds from the first time, and an acceleration in R, T and N.
    If there are `area_changes`, they give the area over the mass at all times.
    """
    if np.any(np.diff(times_ns) < 0):
        raise ValueError("the times of an arc must increase")
    start_ns, end_ns = int(times_ns[0]), int(times_ns[-1])
    burns = np.zeros((0, 5)) if thrusts is None else np.reshape(thrusts, (-1, 5))

    def flown(piece_ns: IntArray, state: FloatArray) -> Trajectory:
        area_m2_kg = area_at(area_changes, int(piece_ns[0]), area_to_mass_m2_kg)
        own_burns = burns - np.array([1, 1, 0, 0, 0]) * (int(piece_ns[0]) - start_ns) / NS_PER_S
        return _fly(forces, piece_ns, state, (area_m2_kg, drag_scale, radiation_scale), empirical, own_burns, partials)

    edges_ns = [change.time_ns for change in area_changes if start_ns < change.time_ns < end_ns]
    if not edges_ns:
        return flown(times_ns, state_gcrf)
    grid_ns, pieces = np.union1d(times_ns, edges_ns), list[Trajectory]()
    for first_ns, last_ns in pairwise([start_ns, *edges_ns, end_ns]):
        piece_ns = grid_ns[(grid_ns >= first_ns) & (grid_ns <= last_ns)]
        piece = flown(piece_ns, pieces[-1].states_gcrf[-1] if pieces else state_gcrf)
        pieces.append(_continued(pieces[-1], piece) if pieces else piece)
    rows = np.searchsorted(grid_ns, times_ns)
    states_gcrf = np.concatenate([piece.states_gcrf for piece in pieces])
    return Trajectory(states_gcrf[rows], np.concatenate([piece.partials for piece in pieces])[rows])


def _continued(earlier: Trajectory, later: Trajectory) -> Trajectory:
    """The later one without the time that they share, and with its partials counted from the start of the earlier."""
    partials = later.partials[1:]
    if partials.size:
        partials = later.transition[1:] @ earlier.partials[-1]
        partials[:, :, 6:] += later.partials[1:, :, 6:]
    return Trajectory(later.states_gcrf[1:], partials)


def _fly(
    forces: ForceModel,
    times_ns: IntArray,
    state_gcrf: FloatArray,
    surface: tuple[float, float, float],
    empirical: tuple[IntArray, FloatArray] | None,
    burns: FloatArray,
    partials: bool,
) -> Trajectory:
    start_ns, (area_to_mass_m2_kg, drag_scale, radiation_scale) = int(times_ns[0]), surface
    tables = forces.tables(start_ns, int(times_ns[-1]))
    pushes = np.zeros((1, 4))
    if empirical is not None and len(empirical[0]):
        pushes = np.ascontiguousarray(np.column_stack([(empirical[0] - start_ns) / NS_PER_S, empirical[1]]))
    start_s = (start_ns - tables.first_hour * HOUR_NS) / NS_PER_S
    vehicle = Vehicle(start_s, float(area_to_mass_m2_kg), float(drag_scale), float(radiation_scale), pushes)
    times_s = (times_ns - start_ns) / NS_PER_S
    return Trajectory(*fly(integrate, tables, vehicle, times_s, np.array(state_gcrf, dtype=float), burns, partials))
