"""Quasi-nonsingular relative orbital elements (D'Amico and Montenbruck 2006), times the chief's semi-major axis.

Mean elements are averages over a revolution of the flown orbits. First-order theory removes J2 alone, and what the rest
of the field leaves in a long baseline's semi-major axis would swamp its drift.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from relnav.filters.prediction.flight import fly_one
from relnav.filters.prediction.predictor import Swarm
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.forces.model import ForceModel

NAMES = ("a", "lambda", "e_x", "e_y", "i_x", "i_y")
_SAMPLE_S = 30
_NUDGES = np.tile(np.repeat([0.1, 1e-4], 3), 2)  # m and m/s, for the partials


@dataclass(frozen=True, slots=True, eq=False)
class RelativeElements:
    time_ns: int
    mean_m: FloatArray  # see NAMES
    sigma_m: FloatArray
    drift_m_per_orbit: float  # along the track, with drag and J2
    drift_sigma_m_per_orbit: float
    e_i_angle_deg: float  # from 0 to 180; at either end, radial and cross-track separation never vanish together
    e_i_angle_sigma_deg: float


def osculating_m(chief_gcrf: FloatArray, deputy_gcrf: FloatArray, gm_m3_s2: float) -> FloatArray:
    """For each row of the two states."""
    chief, deputy = _nonsingular(chief_gcrf, gm_m3_s2), _nonsingular(deputy_gcrf, gm_m3_s2)
    axis, latitude, e_x, e_y, inclination, node = deputy - chief
    latitude, node = ((angle + math.pi) % math.tau - math.pi for angle in (latitude, node))
    longitude = (latitude + node * np.cos(chief[4]) + math.pi) % math.tau - math.pi
    angles = np.column_stack([longitude, e_x, e_y, inclination, node * np.sin(chief[4])])
    return np.column_stack([axis, chief[0, :, None] * angles])


def averaged_m(
    times_s: FloatArray, chief_gcrf: FloatArray, deputy_gcrf: FloatArray, gm_m3_s2: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The mean elements at the first time, their change in a revolution, and how much that change itself changes.

    The orbits must cover three revolutions without a burn.
    """
    latitude_rad = np.unwrap(_nonsingular(chief_gcrf, gm_m3_s2)[1])
    ends_s = np.interp(latitude_rad[0] + math.tau * np.arange(4), latitude_rad, times_s)
    sums = CubicSpline(times_s, osculating_m(chief_gcrf, deputy_gcrf, gm_m3_s2)).antiderivative()(ends_s)
    first, second, third = np.diff(sums, axis=0) / np.diff(ends_s)[:, None]
    return 1.5 * first - 0.5 * second, second - first, first - 2.0 * second + third


def mean_elements(forces: ForceModel, swarm: Swarm, row: int) -> dict[str, RelativeElements]:
    """By deputy, as they would go on from a row if nobody burnt."""
    gm_m3_s2, time_ns, states = forces.field.gm_m3_s2, int(swarm.times_ns[row]), swarm.states_gcrf[row]
    if len(states) == 1:
        return {}
    period_s = math.tau * math.sqrt(_nonsingular(states[:1], gm_m3_s2)[0, 0] ** 3 / gm_m3_s2)
    times_s = np.arange(0, round(3.05 * period_s), _SAMPLE_S)
    flights = [
        fly_one(forces, craft, time_ns + times_s * NS_PER_S, state, scales, partials=False).states_gcrf
        for craft, state, scales in zip(swarm.spacecraft, states, swarm.scales, strict=True)
    ]
    found = {}
    for index in range(1, len(states)):
        mean_m, change_m, unsteady_m = averaged_m(times_s.astype(float), flights[0], flights[index], gm_m3_s2)
        pair = states[[0, index]].ravel()
        nudged = (pair + sign * np.diag(_NUDGES) for sign in (1, -1))
        ahead, behind = (osculating_m(each[:, :6], each[:, 6:], gm_m3_s2) for each in nudged)
        partials = (ahead - behind).T / (2.0 * _NUDGES)
        covariance_m2 = partials @ swarm.pair_covariance(0, index, slice(row, row + 1))[0] @ partials.T
        drift = float(change_m[1]), 3.0 * math.pi * math.sqrt(abs(covariance_m2[0, 0]))
        covariance_m2 += np.diag(unsteady_m**2)  # the averaging is no better than the means are steady
        sigma_m = np.sqrt(np.abs(np.diag(covariance_m2)))
        angle_deg, angle_sigma_deg = _e_i_angle_deg(mean_m[2:4], mean_m[4:], covariance_m2[2:, 2:])
        found[swarm.spacecraft[index].name] = RelativeElements(
            time_ns, mean_m, sigma_m, *drift, angle_deg, angle_sigma_deg
        )
    return found


def _e_i_angle_deg(e_m: FloatArray, i_m: FloatArray, covariance_m2: FloatArray) -> tuple[float, float]:
    angle_rad = math.atan2(abs(e_m[0] * i_m[1] - e_m[1] * i_m[0]), e_m @ i_m)
    partials = np.array([e_m[1], -e_m[0], -i_m[1], i_m[0]]) / np.repeat([e_m @ e_m, i_m @ i_m], 2).clip(1e-18)
    return math.degrees(angle_rad), min(math.degrees(math.sqrt(abs(partials @ covariance_m2 @ partials))), 180.0)


def _nonsingular(states_gcrf: FloatArray, gm_m3_s2: float) -> FloatArray:
    """Rows: semi-major axis, mean argument of latitude, the eccentricity vector, inclination and ascending node."""
    position, velocity = states_gcrf[:, :3], states_gcrf[:, 3:]
    radius_m, momentum = np.linalg.norm(position, axis=1), np.cross(position, velocity)
    axis_m = 1.0 / (2.0 / radius_m - np.sum(velocity**2, axis=1) / gm_m3_s2)
    inclination = np.arctan2(np.hypot(momentum[:, 0], momentum[:, 1]), momentum[:, 2])
    node = np.arctan2(momentum[:, 0], -momentum[:, 1])
    to_node = np.column_stack([np.cos(node), np.sin(node), np.zeros_like(node)])
    plane = np.stack([to_node, np.cross(momentum / np.linalg.norm(momentum, axis=1, keepdims=True), to_node)])
    e_x, e_y = np.sum(plane * (np.cross(velocity, momentum) / gm_m3_s2 - position / radius_m[:, None]), axis=2)
    x, y = np.sum(plane * position, axis=2)
    size, perigee = np.hypot(e_x, e_y), np.arctan2(e_y, e_x)
    true = np.arctan2(y, x) - perigee
    eccentric = np.arctan2(np.sqrt(1.0 - size**2) * np.sin(true), size + np.cos(true))
    return np.array([axis_m, perigee + eccentric - size * np.sin(eccentric), e_x, e_y, inclination, node])
