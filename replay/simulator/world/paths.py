"""The paths of signals from the navigation satellites to an antenna. Each epoch has the axes of the ITRF at its tag."""

from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import EARTH_GM_M3_S2, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.replay.simulator.world.constellation import Constellation
from relnav.replay.simulator.world.geometry import dot, length, turned, unit

_LEAD_S = 0.07  # satellites are placed this long before a tag, and moved from there to the instant of sending


class Sky:
    """The Sun, and every navigation satellite, at each of some tags."""

    def __init__(self, constellation: Constellation, tags_ns: IntArray, sun_m: FloatArray) -> None:
        self.constellation, self.tags_ns, self.sun_m = constellation, tags_ns, sun_m
        self.position_m, self.velocity_m_s = constellation.states(tags_ns, _LEAD_S)
        self.clock_s = constellation.clocks_s(tags_ns - round(_LEAD_S * NS_PER_S))


@dataclass(frozen=True, slots=True, eq=False)
class Paths:
    range_m: FloatArray  # (path, antenna), with the satellite's clock and relativity
    transmitter_pattern_m: FloatArray
    wind_up_cycles: FloatArray  # within half a cycle of zero
    sight: FloatArray


def trace(
    sky: Sky,
    epochs: IntArray,
    satellites: IntArray,
    states: FloatArray,
    body_axes: FloatArray,
    antennas_body_m: FloatArray,
    clock_offsets_s: FloatArray,
) -> Paths:
    """One path for each pair of an epoch and a satellite. The last four arguments describe the receiver by epoch."""
    centre_m = _carried(states[:, :3], states[:, 3:], -clock_offsets_s)[epochs]
    early_m, velocity_m_s = sky.position_m[epochs, satellites], sky.velocity_m_s[epochs, satellites]
    satellite_m = early_m
    for _ in range(3):
        light_time_s = length(satellite_m - centre_m) / SPEED_OF_LIGHT_M_S
        satellite_m = _carried(early_m, velocity_m_s, _LEAD_S - clock_offsets_s[epochs] - light_time_s)
    sight, distance_m = unit(satellite_m - centre_m), length(satellite_m - centre_m)
    down = -unit(satellite_m)
    to_sun_m = sky.sun_m[epochs] - satellite_m
    sunward = unit(to_sun_m - dot(to_sun_m, down)[:, None] * down)
    transmitter_axes = np.stack([sunward, np.cross(down, sunward), down], axis=2)
    sender_m = satellite_m + turned(transmitter_axes, sky.constellation.antenna_body_m[satellites])
    receiver_axes = body_axes[epochs]
    ranges_m = np.transpose([length(sender_m - centre_m - receiver_axes @ offset_m) for offset_m in antennas_body_m])
    radii_m = length(satellite_m) + length(centre_m)
    shapiro_m = 2.0 * EARTH_GM_M3_S2 / SPEED_OF_LIGHT_M_S**2 * np.log((radii_m + distance_m) / (radii_m - distance_m))
    clock_m = (
        SPEED_OF_LIGHT_M_S * sky.clock_s[epochs, satellites] - 2.0 * dot(early_m, velocity_m_s) / SPEED_OF_LIGHT_M_S
    )
    nadir_deg = np.degrees(np.arccos(np.minimum(-dot(sight, down), 1.0)))
    return Paths(
        ranges_m + (shapiro_m - clock_m)[:, None],
        sky.constellation.pattern_m(satellites, nadir_deg),
        _wind_up_cycles(-sight, transmitter_axes, receiver_axes),
        sight,
    )


def _carried(position_m: FloatArray, velocity_m_s: FloatArray, step_s: FloatArray) -> FloatArray:
    fall = 0.5 * EARTH_GM_M3_S2 * step_s**2 / length(position_m) ** 3
    return (1.0 - fall[:, None]) * position_m + step_s[:, None] * velocity_m_s


def _wind_up_cycles(ray: FloatArray, transmitter_axes: FloatArray, receiver_axes: FloatArray) -> FloatArray:
    """The phase of a circularly polarised field, across the ray, in crossed dipoles that face along -z."""
    field = transmitter_axes[:, :, 0] + 1j * transmitter_axes[:, :, 1]
    field = field - dot(field, ray)[:, None] * ray
    right_handed = field + 1j * np.cross(ray, field)
    return np.angle(dot(right_handed, receiver_axes[:, :, 0] - 1j * receiver_axes[:, :, 1])) / (2.0 * np.pi)
