"""How an offset from the fitted baseline moves, if the baseline obeys the force model.

The fit's own empirical accelerations are not taken over. What its chief does beyond the force model is held to be
common to both spacecraft; what its deputy does beyond that appears here as a drift away from the fit.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relnav.filters.final.arc import ArcData, ArcFit, BurnEstimate
from relnav.filters.final.orbit.parameters import SHORTEST_BURN_S
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.arc import propagate_arc
from relnav.models.dynamics.forces.acceleration import PARTIALS
from relnav.models.formation import Spacecraft
from relnav.models.rtn import rtn_axes_many

_PIECE_NS = 1800 * NS_PER_S  # short enough for the fit to stay within the linear reach of a modelled orbit
_BURN_MARGIN_S = 2.0
_BURN_SHARE, _BURN_FLOOR_M_S = 0.1, 2e-5


@dataclass(frozen=True, slots=True, eq=False)
class RelativeMotion:
    """Over each step between nodes: offset' = partials (offset, scales, RTN acceleration) + drift + kick."""

    nodes: IntArray  # rows of the fit
    partials: FloatArray  # (step, 6, 11)
    drift: FloatArray  # (step, 6)
    kick_sigma_m_s: FloatArray  # on each axis, from the burns of both spacecraft


def relative_motion(data: ArcData, fit: ArcFit, deputy: str, nodes: IntArray) -> RelativeMotion:
    spacecraft = {each.name: each for each in data.formation.spacecraft}
    chief = data.formation.chief
    _, common, chief_axes = _against_model(data, fit, chief, nodes)
    partials, own, deputy_axes = _against_model(data, fit, spacecraft[deputy], nodes)
    common = (common.reshape(-1, 2, 3) @ chief_axes.mT @ deputy_axes).reshape(-1, 6)

    times_s = (fit.times_ns[nodes] - fit.times_ns[0]) / NS_PER_S
    kick_sigma_m_s = np.zeros(len(nodes) - 1)
    for start_s, stop_s, *thrust in _thrusts([*_burns(fit, chief.name), *_burns(fit, deputy)], int(fit.times_ns[0])):
        steps = (times_s[1:] > start_s - _BURN_MARGIN_S) & (times_s[:-1] < stop_s + _BURN_MARGIN_S)
        delta_v_m_s = np.linalg.norm(thrust) * np.minimum(np.diff(times_s)[steps], stop_s - start_s)
        kick_sigma_m_s[steps] += _BURN_SHARE * delta_v_m_s + _BURN_FLOOR_M_S
    return RelativeMotion(nodes, partials, common - own, kick_sigma_m_s)


def _against_model(
    data: ArcData, fit: ArcFit, spacecraft: Spacecraft, nodes: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each step: the partials, what the fitted orbit does beyond the force model, and its RTN axes."""
    orbit = next(orbit for orbit in fit.orbits if orbit.spacecraft == spacecraft.name)
    times_ns, burns = fit.times_ns[nodes], _burns(fit, spacecraft.name)
    states_gcrf = data.environment.frame.states_to_gcrf(times_ns, orbit.state_itrf[nodes])
    partials, beyond = np.empty((len(nodes) - 1, 6, PARTIALS)), np.empty((len(nodes) - 1, 6))
    starts = np.unique((times_ns[:-1] - times_ns[0]) // _PIECE_NS, return_index=True)[1]
    for first, last in pairwise([*starts, len(nodes) - 1]):
        modelled = propagate_arc(
            data.environment.forces,
            times_ns[first : last + 1],
            states_gcrf[first],
            spacecraft.area_m2 / spacecraft.mass_kg,
            thrusts=_thrusts(burns, int(times_ns[first])),
            area_changes=data.environment.area_changes(spacecraft.name),
        )
        transition = modelled.transition[1:] @ np.linalg.inv(modelled.transition[:-1])
        growing = np.dstack([modelled.partials[:, :, 6:PARTIALS], states_gcrf[first : last + 1] - modelled.states_gcrf])
        gained = growing[1:] - transition @ growing[:-1]
        partials[first:last], beyond[first:last] = np.dstack([transition, gained[:, :, :-1]]), gained[:, :, -1]
    return partials, beyond, rtn_axes_many(states_gcrf[1:])


def _burns(fit: ArcFit, name: str) -> list[BurnEstimate]:
    return [burn.best for burn in fit.maneuvers if burn.spacecraft == name and burn.origin != "dummy"]


def _thrusts(burns: list[BurnEstimate], origin_ns: int) -> FloatArray:
    thrusts = np.empty((len(burns), 5))
    for thrust, burn in zip(thrusts, burns, strict=True):
        start_s, duration_s = (burn.start_ns - origin_ns) / NS_PER_S, max(burn.duration_s, SHORTEST_BURN_S)
        thrust[:] = start_s, start_s + duration_s, *burn.delta_v_rtn_m_s / duration_s
    return thrusts
