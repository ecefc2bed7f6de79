"""Modelled code and phase: light time, Earth rotation, clocks, relativity, antennas and wind-up.

Left to the estimators are the receiver clock's share of the range, the ionosphere and the ambiguities. Neglected are
the higher orders of the ionosphere and the true yaw of a GPS satellite in its turns.
"""

import math
from enum import IntEnum
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.constants import EARTH_GM_M3_S2, EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from relnav.models.earth.frame import SUN
from relnav.models.formation import Spacecraft
from relnav.models.gnss.broadcast import GROUP_DELAY_M, ISSUE, broadcast_state
from relnav.models.gnss.constellation import NADIR_POINTS, NADIR_STEP_DEG
from relnav.models.gnss.precise import CLOCK_INTERVAL_S, precise_clock, precise_state
from relnav.models.records import Vector
from relnav.models.signals.attitude import (
    nadir_axes,
    pointing_axes,
    quaternion_axes,
    wind_up_cycles,
    yaw_steering_axes,
)
from relnav.models.signals.receivers import Attitude
from relnav.models.signals.vectors import Axes, along_axes, dot, moved, norm, unit, vector

if TYPE_CHECKING:
    from relnav.models.environment import Environment

USUAL_LIGHT_TIME_S = 0.075
FARTHEST_M = 1e9  # only a state that has diverged is farther from a satellite


class Signal(IntEnum):
    """Columns of the model. Where SOURCE is 0 the others are NaN."""

    SOURCE = 0  # 0: no usable ephemeris; 1: precise; 2: broadcast
    CODE_L1_M = 1
    CODE_L2_M = 2
    PHASE_L1_M = 3
    PHASE_L2_M = 4
    WIND_UP_CYCLES = 5  # within half a cycle of zero: unwrap it and add it to the phases
    SIGHT_X = 6  # GCRF unit vector from the receiver to the satellite
    SIGHT_Y = 7
    SIGHT_Z = 8
    RANGE_RATE_M_S = 9
    ELEVATION_RAD = 10  # in the antenna's frame
    AZIMUTH_RAD = 11
    ZENITH_COSINE = 12  # against the local vertical
    CLOCK_SIGMA_M = 13  # of the interpolated precise clock
    CLOCK_INTERVAL_S = 14  # between its samples; 0 for broadcast
    ISSUE = 15  # changes with the broadcast record; 0 for precise
    GROUP_DELAY_M = 16  # on L1, not included in the codes; NaN without a broadcast record
    ANTENNA_UNKNOWN = 17  # 1 where a precise orbit lacks its antenna offset, which is about a metre


_COLUMNS = len(Signal)


def model_signals(
    environment: "Environment",
    spacecraft: Spacecraft,
    tags_ns: IntArray,
    states_gcrf: FloatArray,
    clock_offsets_s: FloatArray,
    partner_states_gcrf: FloatArray,
    epoch_index: IntArray,
    prns: IntArray,
) -> FloatArray:
    """A row (see `Signal`) for each PRN, at the epoch that `epoch_index` gives it.

    States are of the centre of mass at the time tag read as GPS time, and are moved to the true time of reception,
    tag - clock offset. A partner of NaN means nadir pointing.
    """
    states_gcrf, partner_states_gcrf = np.array(states_gcrf, order="C"), np.array(partner_states_gcrf, order="C")
    order = np.argsort(epoch_index, kind="stable")
    ordered_prns, ordered = prns[order].astype(np.int64), np.empty((len(prns), _COLUMNS))
    ends = np.bincount(epoch_index, minlength=len(tags_ns)).cumsum().tolist()
    skies = environment.frame.skies(tags_ns)
    epochs = zip(tags_ns.tolist(), states_gcrf, clock_offsets_s.tolist(), partner_states_gcrf, skies, strict=True)
    for (tag_ns, state, clock_s, partner, sky), start, end in zip(epochs, [0, *ends], ends, strict=False):
        if end > start:
            ordered[start:end] = model_epoch(
                environment, spacecraft, tag_ns, state, clock_s, partner, ordered_prns[start:end], sky
            )
    model = np.empty_like(ordered)
    model[order] = ordered
    return model


def model_epoch(
    environment: "Environment",
    spacecraft: Spacecraft,
    tag_ns: int,
    state_gcrf: FloatArray,
    clock_offset_s: float,
    partner_gcrf: FloatArray,
    prns: IntArray,
    sky: FloatArray | None = None,
) -> FloatArray:
    """`model_signals` for a single epoch. `sky` is the frame's at that tag, where the caller has it already."""
    sky = environment.frame.sky(tag_ns) if sky is None else sky
    gps, pattern = environment.gps.tables_at(tag_ns), environment.receivers.pattern(spacecraft.name)
    attitude = environment.receivers.attitude(spacecraft.name, tag_ns)
    return _model_epoch(
        prns,
        sky,
        (state_gcrf, partner_gcrf, spacecraft.attitude == "point-at-partner", attitude, float(clock_offset_s)),
        (
            _antenna_vectors_m(spacecraft.antenna_l1_m, spacecraft.antenna_l2_m),
            pattern.variation_m,
            pattern.angle_step_deg,
        ),
        (gps.is_precise, gps.orbits, gps.clocks, gps.broadcast, gps.antennas),
        (
            (tag_ns - gps.orbit_origin_ns) * 1e-9,
            (tag_ns - gps.clock_origin_ns) * 1e-9,
            (tag_ns - gps.broadcast_origin_ns) * 1e-9,
        ),
    )


@lru_cache(maxsize=64)
def _antenna_vectors_m(l1_m: Vector, l2_m: Vector | None) -> FloatArray:
    return np.array((l1_m, l2_m or l1_m), np.float64)


@compiled
def _axes(values: FloatArray, first: int) -> Axes:
    return vector(values, first), vector(values, first + 3), vector(values, first + 6)


@compiled
def _coasted(position_m: Vector, velocity_m_s: Vector, step_s: float) -> Vector:
    fall = -0.5 * step_s**2 * EARTH_GM_M3_S2 / max(norm(position_m), 6e6) ** 3
    return moved(moved(position_m, velocity_m_s, step_s), position_m, fall)


@compiled
def _body_axes(state: FloatArray, partner: FloatArray, points_at_partner: bool, attitude: Attitude, itrf: Axes) -> Axes:
    w, x, y, z, frame = attitude
    if frame:
        body = quaternion_axes(w, x, y, z)
        return (
            body if frame == 1.0 else (along_axes(itrf, body[0]), along_axes(itrf, body[1]), along_axes(itrf, body[2]))
        )
    if points_at_partner and math.isfinite(partner[0]):
        return pointing_axes(vector(state, 0), vector(partner, 0))
    return nadir_axes(vector(state, 0), vector(state, 3))


@compiled
def _between(values: FloatArray, first: int, count: int, place: float) -> float:
    """Linear interpolation in `count` values, which hold their last beyond the end."""
    below = int(min(place, count - 1.0)) if place > 0.0 else 0  # in bounds for NaN too
    above = min(below + 1, count - 1)
    return values[first + below] + (place - below) * (values[first + above] - values[first + below])


@compiled
def _receiver_pattern_m(grid_m: FloatArray, step_deg: float, zenith_rad: float, azimuth_rad: float) -> float:
    azimuths, angles = grid_m.shape
    place = azimuth_rad / (2.0 * math.pi) * (azimuths - 1)
    below = int(min(place, azimuths - 1.0)) if place > 0.0 else 0
    low_m = _between(grid_m[below], 0, angles, math.degrees(zenith_rad) / step_deg)
    high_m = _between(grid_m[min(below + 1, azimuths - 1)], 0, angles, math.degrees(zenith_rad) / step_deg)
    return low_m + (place - below) * (high_m - low_m)


@compiled
def _model_epoch(
    prns: IntArray,
    sky: FloatArray,
    motion: tuple[FloatArray, FloatArray, bool, Attitude, float],
    receiver: tuple[FloatArray, FloatArray, float],
    gps: tuple[bool, FloatArray, FloatArray, FloatArray, FloatArray],
    since_s: tuple[float, float, float],
) -> FloatArray:
    own_state, partner, points_at_partner, attitude, clock_offset_s = motion
    antenna_m, pattern_m, pattern_step_deg = receiver
    is_precise, orbits, clocks, broadcast, antennas = gps
    centre_m, sun_m = _coasted(vector(own_state, 0), vector(own_state, 3), -clock_offset_s), vector(sky[0], SUN)
    # The axes, in the GCRF, of the frozen ITRF in which the satellites' states come.
    frame = _axes(sky[0], 0)
    body = _body_axes(own_state, partner, points_at_partner, attitude, frame)
    if is_precise:
        cosine, sine = math.cos(EARTH_RATE_RAD_S * since_s[0]), math.sin(EARTH_RATE_RAD_S * since_s[0])
        frame = along_axes(frame, (cosine, -sine, 0.0)), along_axes(frame, (sine, cosine, 0.0)), frame[2]
    sent_s = -clock_offset_s - USUAL_LIGHT_TIME_S
    state = np.zeros(6)
    model = np.empty((len(prns), _COLUMNS))
    for row in range(len(prns)):
        out, prn = model[row], prns[row]
        for column in range(_COLUMNS):
            out[column] = math.nan if column else 0.0
        if not 0 < prn < len(orbits):
            continue
        if is_precise:
            precise_state(orbits[prn], since_s[0] + sent_s, state)
            clock_s, clock_sigma_m = precise_clock(clocks[prn], since_s[1] + sent_s)
            clock_s -= 2.0 * dot(vector(state, 0), vector(state, 3)) / SPEED_OF_LIGHT_M_S**2
        else:
            clock_s, clock_sigma_m = broadcast_state(broadcast[prn], since_s[2], sent_s, state), 0.0
        usual_m, velocity_m_s = along_axes(frame, vector(state, 0)), along_axes(frame, vector(state, 3))
        satellite_m = usual_m
        for _ in range(3):
            light_time_s = norm(moved(satellite_m, centre_m, -1.0)) / SPEED_OF_LIGHT_M_S
            satellite_m = _coasted(usual_m, velocity_m_s, USUAL_LIGHT_TIME_S - light_time_s)
        line_m = moved(satellite_m, centre_m, -1.0)
        sight, distance_m, radii_m = unit(line_m), norm(line_m), norm(satellite_m) + max(norm(centre_m), 6e6)
        if not (math.isfinite(clock_s + norm(body[0])) and distance_m < FARTHEST_M):
            continue
        shapiro_m = (
            2.0
            * EARTH_GM_M3_S2
            / SPEED_OF_LIGHT_M_S**2
            * math.log((radii_m + distance_m) / max(radii_m - distance_m, 1e6))
        )
        transmitter = yaw_steering_axes(satellite_m, sun_m)
        nadir_deg = math.degrees(math.acos(min(-dot(sight, transmitter[2]), 1.0)))
        zenith_rad = math.acos(max(min(-dot(sight, body[2]), 1.0), -1.0))
        azimuth_rad = math.atan2(dot(sight, body[1]), dot(sight, body[0])) % (2.0 * math.pi)
        for band in range(2):
            path_m = moved(line_m, along_axes(body, vector(antenna_m[band], 0)), -1.0)
            variation_m = _receiver_pattern_m(pattern_m[band], pattern_step_deg, zenith_rad, azimuth_rad)
            if is_precise:  # broadcast orbits refer to the antenna already
                path_m = moved(path_m, along_axes(transmitter, vector(antennas[prn, band], 0)), 1.0)
                variation_m += _between(antennas[prn, band], 3, NADIR_POINTS, nadir_deg / NADIR_STEP_DEG)
            code_m = norm(path_m) + shapiro_m - SPEED_OF_LIGHT_M_S * clock_s
            out[Signal.CODE_L1_M.value + band], out[Signal.PHASE_L1_M.value + band] = code_m, code_m + variation_m
        out[Signal.SOURCE.value] = 1.0 if is_precise else 2.0
        out[Signal.WIND_UP_CYCLES.value] = wind_up_cycles(sight, transmitter, body)
        for axis in range(3):
            out[Signal.SIGHT_X.value + axis] = sight[axis]
        closing_m_s = dot(sight, moved(velocity_m_s, vector(own_state, 3), -1.0))
        out[Signal.RANGE_RATE_M_S.value] = closing_m_s / (1.0 + dot(sight, velocity_m_s) / SPEED_OF_LIGHT_M_S)
        out[Signal.ELEVATION_RAD.value], out[Signal.AZIMUTH_RAD.value] = 0.5 * math.pi - zenith_rad, azimuth_rad
        out[Signal.ZENITH_COSINE.value] = dot(sight, unit(centre_m))
        out[Signal.CLOCK_SIGMA_M.value] = clock_sigma_m
        out[Signal.CLOCK_INTERVAL_S.value] = clocks[prn, CLOCK_INTERVAL_S] if is_precise else 0.0
        out[Signal.ISSUE.value] = 0.0 if is_precise else broadcast[prn, ISSUE]
        out[Signal.GROUP_DELAY_M.value] = broadcast[prn, GROUP_DELAY_M]
        out[Signal.ANTENNA_UNKNOWN.value] = is_precise and antennas[prn, 0, 2] == 0.0
    return model
