"""Modelled code and phase: light time, Earth rotation, clocks, relativity, antennas and wind-up.

Left to the estimators are the receiver clock's share of the range, the ionosphere and the ambiguities. Neglected are
the higher orders of the ionosphere. A transmitter's true yaw in its turns is not modelled, but counts among its errors.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from relnav.models.arrays import FloatArray, IntArray, joined
from relnav.models.compiled import compiled
from relnav.models.constants import EARTH_GM_M3_S2, EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from relnav.models.earth.frame import SUN
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.gnss.bands import BANDS, GROUP_BASE, GROUP_HZ, GROUPS
from relnav.models.gnss.constellation import NADIR_STEP_DEG
from relnav.models.gnss.satellites import SYSTEM_SPAN
from relnav.models.gnss.sources import ERRORS, Source, add_error
from relnav.models.gnss.yaw import yaw_doubt_rad
from relnav.models.records import Vector
from relnav.models.signals.attitude import nadir_axes, pointing_axes, quaternion_axes, wind_up_cycles, yaw_steering_axes
from relnav.models.signals.receivers import Attitude
from relnav.models.vectors import Axes, along_axes, dot, moved, norm, unit, vector

USUAL_LIGHT_TIME_S = 0.075
FARTHEST_M = 1e9  # only a state that has diverged is farther from a satellite
UNKNOWN_ANTENNA_M, UNKNOWN_ANTENNA_TIME_S = 0.5, 1e6  # an offset towards the Earth changes the range little in a pass
UNKNOWN_ANTENNA_ACROSS_M = 0.25
NARROW_LANE_M, TURN_TIME_S = 0.107, 600.0  # what a whole turn of wind-up does to the ionosphere-free phase
_SHAPIRO_M = 2.0 * EARTH_GM_M3_S2 / SPEED_OF_LIGHT_M_S**2
_GROUP_BANDS = np.array([1, *(list(BANDS[name[0]]).index(name[1]) for name in GROUPS[1:])])  # places in `BANDS`
_USUAL_SECOND_HZ = [list(bands.values())[1].frequency_hz for bands in BANDS.values()]
_USUAL_SIGNALS = np.zeros(0, np.int64)

# One satellite at one epoch. Pairs are its first and its second band.
MODELLED = np.dtype(
    [
        ("source", "i8"),  # a `Source`; with NONE the numbers below are NaN
        ("code_m", "f8", (2,)),
        ("phase_m", "f8", (2,)),
        ("wind_up_cycles", "f8"),  # within half a cycle of zero: unwrap it and add it to the phases
        ("sight_gcrf", "f8", (3,)),  # unit vector from the receiver to the satellite
        ("range_rate_m_s", "f8"),
        ("elevation_rad", "f8"),  # in the antenna's frame
        ("azimuth_rad", "f8"),
        ("zenith_cosine", "f8"),  # against the local vertical
        *((name, "f8") for name in ("clock_sigma_m", "clock_interval_s", "issue", *ERRORS)),  # as in `TRANSMITTER`
        # On the first band, and times the ionosphere factor on the second. Not in the codes; NaN with no broadcast.
        ("group_delay_m", "f8"),
    ],
    align=True,
)
UNMODELLED = np.array([(0, *[np.nan] * (len(MODELLED.names or ()) - 1))], MODELLED)
_UNMODELLED_BYTES = bytearray(UNMODELLED.tobytes())


def model_signals(
    environment: Environment,
    spacecraft: Spacecraft,
    tags_ns: IntArray,
    states_gcrf: FloatArray,
    clock_offsets_s: FloatArray,
    partner_states_gcrf: FloatArray,
    epoch_index: IntArray,
    satellites: IntArray,
    signals: IntArray | None = None,
) -> np.ndarray:
    """A `MODELLED` row for each satellite, at the epoch that `epoch_index` gives it.

    States are of the centre of mass at the time tag read as GPS time, and are moved to the true time of reception,
    tag - clock offset. A partner of NaN means nadir pointing. `signals` are those of `OBSERVED`; where they name no
    second band, it is the system's usual one, L2 or E5a.
    """
    states_gcrf, partner_states_gcrf = np.array(states_gcrf, order="C"), np.array(partner_states_gcrf, order="C")
    order = np.argsort(epoch_index, kind="stable")
    ordered, tables = satellites[order].astype(np.int64), []
    chosen = np.zeros(len(order), np.int64) if signals is None else signals[order]
    ends = np.bincount(epoch_index, minlength=len(tags_ns)).cumsum().tolist()
    skies = environment.frame.skies(tags_ns)
    epochs = zip(tags_ns.tolist(), states_gcrf, clock_offsets_s.tolist(), partner_states_gcrf, skies, strict=True)
    for (tag_ns, state, clock_s, partner, sky), start, end in zip(epochs, [0, *ends], ends, strict=False):
        if end > start:
            seen = ordered[start:end], sky, chosen[start:end]
            tables.append(model_epoch(environment, spacecraft, tag_ns, state, clock_s, partner, *seen))
    return joined(tables, MODELLED).take(np.argsort(order))


def model_epoch(
    environment: Environment,
    spacecraft: Spacecraft,
    tag_ns: int,
    state_gcrf: FloatArray,
    clock_offset_s: float,
    partner_gcrf: FloatArray,
    satellites: IntArray,
    sky: FloatArray | None = None,
    signals: IntArray | None = None,
) -> np.ndarray:
    """`model_signals` for a single epoch. `sky` is the frame's at that tag, where the caller has it already."""
    sky = environment.frame.sky(tag_ns) if sky is None else sky
    gnss, receivers, clock_offset_s = environment.gnss, environment.receivers, float(clock_offset_s)
    spacecraft = environment.changes.spacecraft_at(spacecraft, tag_ns)
    attitude, pattern = receivers.attitude(spacecraft.name, tag_ns), receivers.pattern(spacecraft.name, tag_ns)
    signals = _USUAL_SIGNALS if signals is None else np.array(signals, np.int64)
    transmitters = gnss.transmitters(satellites, tag_ns, -clock_offset_s - USUAL_LIGHT_TIME_S)
    model = np.frombuffer(_UNMODELLED_BYTES * len(satellites), MODELLED)
    _model_epoch(
        model,
        sky,
        (state_gcrf, partner_gcrf, spacecraft.attitude == "point-at-partner", attitude, clock_offset_s),
        (_antenna_vectors_m(spacecraft), pattern.variation_m, pattern.angle_step_deg),
        (satellites, transmitters, gnss.antennas(tag_ns), gnss.broadcast.elements(tag_ns)),
        (signals, gnss.corrected.code_biases_m(tag_ns)),
    )
    return model


@lru_cache(maxsize=64)
def _antenna_vectors_m(spacecraft: Spacecraft) -> FloatArray:
    """L1 as group 0, the other groups, and then each system's usual second band."""
    vectors = (spacecraft.antenna_m(hertz) or spacecraft.antenna_l1_m for hertz in (*GROUP_HZ[1:], *_USUAL_SECOND_HZ))
    return np.array([spacecraft.antenna_l1_m, *vectors], np.float64)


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
def _between(values: FloatArray, place: float) -> float:
    """Linear interpolation in values, which hold their last beyond the end."""
    below = int(min(place, len(values) - 1.0)) if place > 0.0 else 0  # in bounds for NaN too
    above = min(below + 1, len(values) - 1)
    return values[below] + (place - below) * (values[above] - values[below])


@compiled
def _receiver_pattern_m(grid_m: FloatArray, step_deg: float, zenith_rad: float, azimuth_rad: float) -> float:
    azimuths = len(grid_m)
    place = azimuth_rad / (2.0 * math.pi) * (azimuths - 1)
    below = int(min(place, azimuths - 1.0)) if place > 0.0 else 0
    low_m = _between(grid_m[below], math.degrees(zenith_rad) / step_deg)
    high_m = _between(grid_m[min(below + 1, azimuths - 1)], math.degrees(zenith_rad) / step_deg)
    return low_m + (place - below) * (high_m - low_m)


@compiled
def _group_delays_s(record: Any, second_band: int, source: int) -> tuple[float, float]:
    """That of the pair of bands in use, and what its codes gain because the clock refers to another pair.

    A clock less its own pair's group delay is the clock of the first band, whichever the pair (Galileo OS SIS ICD,
    5.1.5). Precise clocks refer to a system's usual pair. The phases keep the clock as it is: their ambiguities absorb
    the difference, and so they do not jump with a new broadcast record.
    """
    used_s = record.group_delay_s if second_band == 1 else record.other_delay_s
    is_product = source in (Source.OBSERVED.value, Source.PREDICTED.value)
    shift_s = (record.group_delay_s if is_product else record.clock_delay_s) - used_s
    return used_s, shift_s if math.isfinite(shift_s) else 0.0


@compiled
def _code_biases_m(by_group_m: FloatArray, signals: int) -> tuple[float, float]:
    second = signals // GROUP_BASE**2 % GROUP_BASE
    return by_group_m[signals % GROUP_BASE], by_group_m[second] if second else 0.0


@compiled
def _expect_errors(out: Any, sent: Any, antenna: Any, turn_rad: float, nadir_rad: float) -> None:
    """The source's own, and those of the antenna: a wrong yaw swings it about the centre of mass, and winds it up."""
    out.orbit_sigma_m, out.jump_m = sent.orbit_sigma_m, sent.jump_m
    out.range_sigma_m, out.range_time_s = sent.range_sigma_m, sent.range_time_s
    if sent.is_centre_of_mass and antenna.offset_body_m[0, 2] == 0.0:
        out.orbit_sigma_m = max(out.orbit_sigma_m, UNKNOWN_ANTENNA_ACROSS_M)
        add_error(out, UNKNOWN_ANTENNA_M, UNKNOWN_ANTENNA_TIME_S)
    if turn_rad > 0.0:
        arm_m = math.hypot(antenna.offset_body_m[0, 0], antenna.offset_body_m[0, 1])
        swing_m = math.sqrt(2.0) * arm_m * math.sin(0.5 * turn_rad)  # on each of two axes
        out.orbit_sigma_m = math.hypot(out.orbit_sigma_m, swing_m)
        wind_up_m = NARROW_LANE_M * turn_rad / (2.0 * math.pi)
        add_error(out, math.hypot(swing_m * math.sin(nadir_rad), wind_up_m), TURN_TIME_S)


@compiled
def _model_epoch(
    model: np.ndarray,
    sky: FloatArray,
    motion: tuple[FloatArray, FloatArray, bool, Attitude, float],
    receiver: tuple[FloatArray, FloatArray, float],
    gnss: tuple[IntArray, np.ndarray, np.ndarray, np.ndarray],
    chosen: tuple[IntArray, FloatArray],
) -> None:
    own_state, partner, points_at_partner, attitude, clock_offset_s = motion
    antenna_m, pattern_m, pattern_step_deg = receiver
    satellites, transmitters, antennas, broadcast = gnss
    signals, code_biases_m = chosen
    centre_m, sun_m = _coasted(vector(own_state, 0), vector(own_state, 3), -clock_offset_s), vector(sky[0], SUN)
    itrf = vector(sky[0], 0), vector(sky[0], 3), vector(sky[0], 6)
    body = _body_axes(own_state, partner, points_at_partner, attitude, itrf)
    for row in range(len(satellites)):
        out, sent = model[row], transmitters[row]
        cosine, sine = math.cos(EARTH_RATE_RAD_S * sent.frame_age_s), math.sin(EARTH_RATE_RAD_S * sent.frame_age_s)
        frame = along_axes(itrf, (cosine, -sine, 0.0)), along_axes(itrf, (sine, cosine, 0.0)), itrf[2]
        usual_m, velocity_m_s = along_axes(frame, vector(sent.state, 0)), along_axes(frame, vector(sent.state, 3))
        satellite_m = usual_m
        for _ in range(3):
            light_time_s = norm(moved(satellite_m, centre_m, -1.0)) / SPEED_OF_LIGHT_M_S
            satellite_m = _coasted(usual_m, velocity_m_s, USUAL_LIGHT_TIME_S - light_time_s)
        line_m = moved(satellite_m, centre_m, -1.0)
        sight, distance_m, radii_m = unit(line_m), norm(line_m), norm(satellite_m) + max(norm(centre_m), 6e6)
        if not (sent.source and math.isfinite(sent.clock_s + norm(body[0])) and distance_m < FARTHEST_M):
            continue
        shapiro_m = _SHAPIRO_M * math.log((radii_m + distance_m) / max(radii_m - distance_m, 1e6))
        transmitter, antenna = yaw_steering_axes(satellite_m, sun_m), antennas[satellites[row]]
        nadir_deg = math.degrees(math.acos(min(-dot(sight, transmitter[2]), 1.0)))
        zenith_rad = math.acos(max(min(-dot(sight, body[2]), 1.0), -1.0))
        azimuth_rad = math.atan2(dot(sight, body[1]), dot(sight, body[0])) % (2.0 * math.pi)
        group = signals[row] // GROUP_BASE**3 if len(signals) else 0
        second_antenna = group if group else len(_GROUP_BANDS) + satellites[row] // SYSTEM_SPAN
        delay_s, clock_shift_s = _group_delays_s(broadcast[satellites[row]], _GROUP_BANDS[group], sent.source)
        biases_m = _code_biases_m(code_biases_m[satellites[row]], signals[row] if len(signals) else 0)
        if sent.source == Source.CORRECTED.value and math.isfinite(biases_m[0] + biases_m[1]):
            delay_s = clock_shift_s = 0.0  # the stream's biases hold both
        else:
            biases_m = 0.0, 0.0
        for band in range(2):
            place = band * _GROUP_BANDS[group]
            path_m = moved(line_m, along_axes(body, vector(antenna_m[band * second_antenna], 0)), -1.0)
            variation_m = _receiver_pattern_m(pattern_m[band], pattern_step_deg, zenith_rad, azimuth_rad)
            if sent.is_centre_of_mass:
                path_m = moved(path_m, along_axes(transmitter, vector(antenna.offset_body_m[place], 0)), 1.0)
            if sent.source != Source.BROADCAST.value:
                variation_m += _between(antenna.pattern_m[place], nadir_deg / NADIR_STEP_DEG)
            out.code_m[band] = norm(path_m) + shapiro_m - SPEED_OF_LIGHT_M_S * sent.clock_s
            out.phase_m[band] = out.code_m[band] + variation_m
            out.code_m[band] += SPEED_OF_LIGHT_M_S * clock_shift_s - biases_m[band]
        out.wind_up_cycles = wind_up_cycles(sight, transmitter, body)
        out.sight_gcrf[0], out.sight_gcrf[1], out.sight_gcrf[2] = sight
        closing_m_s = dot(sight, moved(velocity_m_s, vector(own_state, 3), -1.0))
        out.range_rate_m_s = closing_m_s / (1.0 + dot(sight, velocity_m_s) / SPEED_OF_LIGHT_M_S)
        out.elevation_rad, out.azimuth_rad = 0.5 * math.pi - zenith_rad, azimuth_rad
        out.zenith_cosine = dot(sight, unit(centre_m))
        out.source, out.issue = sent.source, sent.issue
        out.clock_sigma_m, out.clock_interval_s = sent.clock_sigma_m, sent.clock_interval_s
        out.group_delay_m = SPEED_OF_LIGHT_M_S * delay_s
        turn_rad = yaw_doubt_rad(satellite_m, velocity_m_s, sun_m, vector(antenna.yaw_law, 0))
        _expect_errors(out, sent, antenna, turn_rad, math.radians(nadir_deg))
