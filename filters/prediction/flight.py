"""Reference orbits of the whole formation, cut into steps within which every force error is constant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.arc import Trajectory, propagate_arc
from relnav.models.dynamics.areas import AreaChange
from relnav.models.dynamics.forces.acceleration import PARTIALS
from relnav.models.dynamics.forces.model import ForceModel
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.records import Maneuver

_SHORTEST_BURN_NS = 1_000_000


class Leg(NamedTuple):
    """Arrays are (time, spacecraft, ...)."""

    states_gcrf: FloatArray
    partials: FloatArray  # by the state at the start of the step, and by the forces of `step_orbit` within the step
    steps: IntArray  # the step in which each time lies; a node belongs to the step that it ends


def burn_span_ns(burn: Maneuver) -> tuple[int, int]:
    return burn.start_ns, burn.start_ns + max(round(burn.duration_s * NS_PER_S), _SHORTEST_BURN_NS)


def with_burn_edges(nodes_ns: IntArray, burns: Sequence[Maneuver]) -> IntArray:
    edges_ns = [edge for burn in burns for edge in burn_span_ns(burn) if nodes_ns[0] < edge < nodes_ns[-1]]
    return np.union1d(nodes_ns, np.array(edges_ns, np.int64))


def fly_one(
    forces: ForceModel,
    craft: Spacecraft,
    times_ns: IntArray,
    state_gcrf: FloatArray,
    scales: FloatArray,
    burns: Sequence[Maneuver] = (),
    partials: bool = True,
    area_changes: Sequence[AreaChange] = (),
) -> Trajectory:
    """`scales` are those of drag and radiation pressure."""
    thrusts = []
    for burn in burns:
        start_s, stop_s = ((edge_ns - int(times_ns[0])) / NS_PER_S for edge_ns in burn_span_ns(burn))
        if burn.spacecraft == craft.name and stop_s > 0.0 and burn.start_ns < times_ns[-1]:
            thrusts.append([start_s, stop_s, *(np.array(burn.delta_v_rtn_m_s) / (stop_s - start_s))])
    area_to_mass = craft.area_m2 / craft.mass_kg
    return propagate_arc(
        forces,
        times_ns,
        state_gcrf,
        area_to_mass,
        scales[0],
        scales[1],
        None,
        np.array(thrusts),
        partials,
        area_changes,
    )


def fly_leg(
    environment: Environment,
    spacecraft: Sequence[Spacecraft],
    burns: Sequence[Maneuver],
    nodes_ns: IntArray,
    times_ns: IntArray,
    states_gcrf: FloatArray,
    scales: FloatArray,
) -> Leg:
    """From the states at the first node to `times_ns`, which increase and hold every node."""
    flights = [
        fly_one(
            environment.forces, craft, times_ns, state, own, burns, area_changes=environment.area_changes(craft.name)
        )
        for craft, state, own in zip(spacecraft, states_gcrf, scales, strict=True)
    ]
    whole = np.stack([flight.partials[:, :, :PARTIALS] for flight in flights], axis=1)
    steps = np.maximum(np.searchsorted(nodes_ns, times_ns) - 1, 0)
    at_nodes = whole[np.searchsorted(times_ns, nodes_ns)]
    transition = whole[..., :6] @ np.linalg.inv(at_nodes[..., :6])[steps]
    partials = np.concatenate([transition, whole[..., 6:] - transition @ at_nodes[steps][..., 6:]], axis=-1)
    return Leg(np.stack([flight.states_gcrf for flight in flights], axis=1), partials, steps)
