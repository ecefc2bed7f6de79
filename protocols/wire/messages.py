"""Every type of message that a feed may send, and its conversion to and from a record.

A message is a map with a `type` and the fields of its record, under the same names. `decode` is the only way in: what
it returns is within physical bounds and of consistent shape, and has NaN only for a missing cell.
"""

import math
import string
from itertools import pairwise
from typing import Any, get_args

import numpy as np

from relnav.models import records
from relnav.models.constants import MAX_GPS_PRN
from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.satellites import SYSTEMS
from relnav.protocols.wire import fields as f
from relnav.protocols.wire import limits
from relnav.protocols.wire.decisions import Configuration, End, ManeuverList, Release, Revision
from relnav.protocols.wire.envelope import Map
from relnav.protocols.wire.fields import FLAG, TEXT, TIME, FieldError
from relnav.protocols.wire.limits import WireError, quoted
from relnav.protocols.wire.mending import mend

Message = records.Record | Release | End | Revision | ManeuverList | Configuration

_SATELLITE_NAMES = frozenset(
    f"{system}{number:02}" for system in "GRECJIS" for number in range(1, MAX_GPS_PRN + 1 if system == "G" else 100)
)
_SIGNAL_NAMES = frozenset(band + attribute for band in "123456789" for attribute in string.ascii_uppercase)
_SATELLITE = f.word(_SATELLITE_NAMES, "a satellite name such as 'G07'")
_PRODUCT_SATELLITES = f.distinct_words(_SATELLITE_NAMES, limits.MAX_PRODUCT_SATELLITES, "names such as 'G07'")
_INTERVAL = f.number(0.01, 86_400)
_CLOCKS = f.array(1, limits.MAX_CLOCK_S, gaps=True)
_ANGLE = f.signed(4 * math.pi)
_ANTENNA_VECTOR = f.sequence(f.signed(1000), 3, 3)


def _require_shape(values: Map, shape: tuple[int, ...], *names: str) -> None:
    size = math.prod(shape)
    for name in names:
        table = values[name]
        if table.shape != shape:
            # Neither a packed table nor an empty list says how wide it is.
            if table.size != size or (size and table.ndim > 1):
                raise FieldError(f"{name} must have the shape {list(shape)}, not {list(table.shape)}")
            values[name] = table.reshape(shape)


def _require_days(values: Map) -> None:
    days = values["mjd_utc"]
    if not len(days) or (np.diff(days) <= 0).any():
        raise FieldError("mjd_utc must hold at least one day, in increasing order")
    _require_shape(values, days.shape, *values)


def _complete_observation(values: Map) -> None:
    shape = (len(values["satellites"]), len(values["signals"]))
    if values.get("cn0_db_hz") is None:
        values["cn0_db_hz"] = np.full(shape, np.nan)
    if values.get("lock_lost") is None:
        values["lock_lost"] = np.zeros(shape, bool)
    _require_shape(values, shape, "code_m", "phase_cycles", "cn0_db_hz", "lock_lost")
    if values.get("half_cycle") is not None:
        _require_shape(values, shape, "half_cycle")
    if np.count_nonzero(values["cn0_db_hz"] < 0):
        raise FieldError("cn0_db_hz cannot be negative")


def _complete_orbit(values: Map) -> None:
    count = len(values["satellites"])
    values.setdefault("clock_s", np.full(count, np.nan))
    _require_shape(values, (count, 3), "position_itrf_m")
    _require_shape(values, (count,), "clock_s")
    for name, shape in (("predicted", (count,)), ("accuracy_m", (count, 2))):
        if values.get(name) is not None:
            _require_shape(values, shape, name)
    if (np.linalg.norm(values["position_itrf_m"], axis=1) < limits.LEAST_RADIUS_M).any():
        raise FieldError("position_itrf_m must be in metres and at least 1e7 from the geocentre")


def _check_correction(values: Map) -> None:
    kind, count = values["kind"], len(values["satellites"])
    width = len(values.get("signals", ())) if kind == "code_bias" else {"orbit": 6, "clock": 3}.get(kind, 1)
    _require_shape(values, (count, width), "values")
    if len({name[0] for name in values["satellites"]}) != 1:
        raise FieldError("satellites must be of one constellation, and at least one")
    if kind not in ("code_bias", "accuracy") and np.isnan(values["values"]).any():
        raise FieldError(f"values of kind {kind} may not be nil")
    if (values.get("issues_of_data") is None) == (kind == "orbit"):
        raise FieldError("issues_of_data belongs to kind orbit, which needs it")
    if kind == "orbit":
        _require_shape(values, (count,), "issues_of_data")
    if values["time_ns"] < values["epoch_ns"]:
        raise FieldError("time_ns, when it was heard, cannot be before epoch_ns")


def _check_quaternion(values: Map) -> None:
    if abs(math.hypot(*values["quaternion"]) - 1) > 1e-3:
        raise FieldError("quaternion must have unit length")


def _check_pattern(values: Map) -> None:
    if not values["variation_m"].size:
        raise FieldError("variation_m must hold a table for each band")


def _check_receiver(values: Map) -> None:
    later = values.get("later", ())
    if any(one.from_ns >= other.from_ns for one, other in pairwise(later)):
        raise FieldError("later must be in order of time")
    if any(len(pattern.variation_m) != 2 for pattern in (values["pattern"], *(one.pattern for one in later))):
        raise FieldError("pattern variation_m must hold one table for L1 and one for L2")


def _check_transmitter(values: Map) -> None:
    count = len(values.get("bands", "12"))
    _require_shape(values, (count, 3), "offset_body_m")
    if len(values["pattern"].variation_m) != count:
        raise FieldError(f"pattern variation_m must hold one table for each of the {count} bands")


def _check_broadcast(values: Map) -> None:
    if values.get("message", "LNAV") != "LNAV" and values["satellite"][0] != "E":
        raise FieldError(f"message {values['message']} is Galileo's, and not one of {values['satellite']}")


def _check_gravity(values: Map) -> None:
    size = len(values["cosine"])
    if not 3 <= size <= limits.MAX_GRAVITY_DEGREE + 1:
        raise FieldError(f"cosine must have a degree from 2 to {limits.MAX_GRAVITY_DEGREE}")
    _require_shape(values, (size, size), "cosine", "sine")


_OBSERVATION = {
    "spacecraft": TEXT,
    "time_ns": TIME,
    "satellites": f.distinct_words(_SATELLITE_NAMES, limits.MAX_OBSERVED_SATELLITES, "names such as 'G07'"),
    "signals": f.distinct_words(_SIGNAL_NAMES, limits.MAX_SIGNALS, "names such as '1C'"),
    "code_m": f.packed_numbers(limits.MAX_CODE_M),
    "phase_cycles": f.packed_numbers(limits.MAX_PHASE_CYCLES),
    "cn0_db_hz": f.optional(f.packed_numbers(records.MOST_CN0_DB_HZ)),
    "lock_lost": f.optional(f.packed_flags()),
    "half_cycle": f.added(f.optional(f.packed_flags())),
}
_ORBIT = {
    "time_ns": TIME,
    "interval_s": _INTERVAL,
    "satellites": _PRODUCT_SATELLITES,
    "position_itrf_m": f.array(2, limits.MAX_POSITION_M),
    "clock_s": _CLOCKS,
    "predicted": f.added(f.optional(f.exact_array(1, bool))),
    "predicted_from_ns": f.added(f.optional(TIME)),
    "accuracy_m": f.added(f.optional(f.array(2, limits.MAX_ACCURACY_M, gaps=True))),
}
_CORRECTION = {
    "kind": f.choice(*get_args(records.CorrectionKind)),
    "time_ns": TIME,
    "epoch_ns": TIME,
    "interval_s": f.number(1, 10_800),
    "provider": f.integer(0, (1 << 20) - 1),
    "issue": f.integer(0, 15),
    "satellites": f.distinct_words(_SATELLITE_NAMES, limits.MAX_CORRECTED_SATELLITES, "names such as 'G07'"),
    "values": f.packed_numbers(limits.MAX_CORRECTION_M),
    "issues_of_data": f.optional(f.exact_array(1, int, 1023)),
    "is_centre_of_mass": FLAG,
    "signals": f.distinct_words(_SIGNAL_NAMES, limits.MAX_SIGNALS, "names such as '1C'"),
}
_CLOCK = {"time_ns": TIME, "interval_s": _INTERVAL, "satellites": _PRODUCT_SATELLITES, "clock_s": _CLOCKS}
_BROADCAST = {
    "satellite": _SATELLITE,
    **dict.fromkeys(("time_ns", "clock_time_ns", "reference_time_ns"), TIME),
    **dict.fromkeys(("issue_of_data", "health"), f.integer(0, 1023)),
    "accuracy_m": f.number(0, 1e5),
    "fit_interval_s": f.number(0, 604_800),
    "clock_bias_s": f.signed(0.1),
    **dict.fromkeys(("clock_drift_s_s", "clock_drift_rate_s_s2", "group_delay_s"), f.signed(1e-5)),
    "sqrt_semi_major_axis_sqrt_m": f.number(3000, 8192),
    "eccentricity": f.number(0, 0.5),
    **dict.fromkeys(("mean_anomaly_rad", "perigee_argument_rad", "inclination_rad", "node_longitude_rad"), _ANGLE),
    **dict.fromkeys(("mean_motion_difference_rad_s", "inclination_rate_rad_s", "node_rate_rad_s"), f.signed(1e-4)),
    **dict.fromkeys(("latitude_cosine_rad", "latitude_sine_rad"), f.signed(0.01)),
    **dict.fromkeys(("radius_cosine_m", "radius_sine_m"), f.signed(1e5)),
    **dict.fromkeys(("inclination_cosine_rad", "inclination_sine_rad"), f.signed(0.01)),
    "message": f.added(f.choice("LNAV", "INAV", "FNAV")),
    "group_delay_e5b_s": f.added(f.signed(1e-5)),
}
_ATTITUDE = {
    "spacecraft": TEXT,
    "time_ns": TIME,
    "quaternion": f.sequence(f.signed(1.001), 4, 4),
    "frame": f.choice("gcrf", "itrf"),
}
_MANEUVER = {
    "spacecraft": TEXT,
    "start_ns": TIME,
    "duration_s": f.number(1e-6, 86_400),
    "delta_v_rtn_m_s": f.sequence(f.signed(1000), 3, 3),
}
_RANGE = {
    "deputy": TEXT,
    "time_ns": TIME,
    "biased_range_m": f.signed(1e10),
    "light_time_correction_m": f.signed(1000),
    "antenna_correction_m": f.signed(1000),
    "phase_break": FLAG,
}
_PATTERN = f.structure(
    records.PhasePattern, {"angle_step_deg": f.number(0.01, 180), "variation_m": f.array(3, 10)}, _check_pattern
)
_LATER_PATTERN = f.structure(records.LaterPattern, {"from_ns": TIME, "pattern": _PATTERN})
_RECEIVER = {
    "spacecraft": TEXT,
    "pattern": _PATTERN,
    "later": f.added(f.sequence(_LATER_PATTERN, 0, limits.MAX_LATER_PATTERNS)),
}
_TRANSMITTER = {
    "satellite": _SATELLITE,
    "block": TEXT,
    "valid_from_ns": TIME,
    "valid_until_ns": f.optional(TIME),
    "offset_body_m": f.array(2, 100),
    "pattern": _PATTERN,
    "bands": f.added(f.sequence(f.word(frozenset("123456789"), "RINEX bands such as '1'"), 1, 9)),
}
_EARTH_ORIENTATION = {
    "mjd_utc": f.array(1, 1e5),
    **dict.fromkeys(("pole_x_rad", "pole_y_rad"), f.array(1, 1e-4)),
    "ut1_minus_utc_s": f.array(1, 100),
    **dict.fromkeys(("pole_offset_x_rad", "pole_offset_y_rad"), f.array(1, 1e-5)),
}
_LEAP_SECONDS = {"mjd_utc": f.exact_array(1, int, 100_000), "tai_minus_utc_s": f.exact_array(1, int, 1000)}
_SPACE_WEATHER = {
    "time_ns": TIME,
    "f107_sfu": f.number(1, 2000),
    "f107_mean_sfu": f.number(1, 2000),
    "ap": f.number(0, 400),
}
_GRAVITY = {
    "name": TEXT,
    "gm_m3_s2": f.number(3.9e14, 4.1e14),
    "radius_m": f.number(6.3e6, 6.4e6),
    "tide_system": f.choice("zero_tide", "tide_free"),
    "cosine": f.array(2, 1.001),
    "sine": f.array(2, 1.001),
}
_SPACECRAFT = {
    "name": TEXT,
    "mass_kg": f.number(0, 1e12),
    "area_m2": f.number(0, 1e12),
    "antenna_l1_m": _ANTENNA_VECTOR,
    "antenna_l2_m": f.optional(_ANTENNA_VECTOR),
    "attitude": f.choice("nadir", "point-at-partner"),
    "half_cycles": FLAG,
    "learn_antenna": f.added(FLAG),
    **dict.fromkeys(("antenna_l5_m", "antenna_e5b_m"), f.added(f.optional(_ANTENNA_VECTOR))),
}
_FORMATION = {
    "name": TEXT,
    "spacecraft": f.sequence(f.structure(Spacecraft, _SPACECRAFT), 1, 1000),
    "ephemeris": f.choice("precise", "broadcast"),
    "systems": f.added(f.sequence(f.choice(*SYSTEMS), 1, len(SYSTEMS))),
}
FORMATION = f.structure(Formation, _FORMATION)
_CONFIGURATION = {
    "formation": FORMATION,
    "expects_clocks": FLAG,
    "expects_attitude": f.sequence(TEXT, 0, 1000),
    "max_coast_s": f.number(60, 172_800),
    "validation_window_s": f.number(0, 86_400),
    "revision_reach_s": f.added(f.number(0, 2_592_000)),
}
_SPACECRAFT_CHANGE = {
    "spacecraft": TEXT,
    "time_ns": TIME,
    "mass_kg": f.optional(f.number(0.1, 1e6)),
    "area_m2": f.optional(f.number(1e-9, 1e4)),
    **{key: f.optional(f.sequence(f.signed(100), 3, 3)) for key in _SPACECRAFT if key.startswith("antenna_")},
    "attitude": f.optional(_SPACECRAFT["attitude"]),
    **dict.fromkeys(("half_cycles", "learn_antenna", "member"), f.optional(FLAG)),
    "single_frequency": FLAG,
}
_EPHEMERIS_CHANGE = {"time_ns": TIME, **{key: f.optional(_FORMATION[key]) for key in ("ephemeris", "systems")}}
_MANEUVER_LIST = {
    "list": TEXT,
    "maneuvers": f.sequence(f.structure(records.Maneuver, _MANEUVER), 0, limits.MAX_LIST_LENGTH),
}

SCHEMAS: dict[str, tuple[Any, ...]] = {
    "observation": (records.ObservationEpoch, _OBSERVATION, _complete_observation, ("cn0_db_hz", "lock_lost")),
    "orbit": (records.OrbitEpoch, _ORBIT, _complete_orbit, ("clock_s",)),
    "clock": (
        records.ClockEpoch,
        _CLOCK,
        lambda values: _require_shape(values, (len(values["satellites"]),), "clock_s"),
    ),
    "broadcast": (records.BroadcastEphemeris, _BROADCAST, _check_broadcast),
    "correction": (records.Correction, _CORRECTION, _check_correction),
    "attitude": (records.AttitudeSample, _ATTITUDE, _check_quaternion),
    "maneuver": (records.Maneuver, _MANEUVER),
    "range": (records.RangeSample, _RANGE),
    "transmitter_antenna": (records.TransmitterAntenna, _TRANSMITTER, _check_transmitter),
    "receiver_antenna": (records.ReceiverAntenna, _RECEIVER, _check_receiver),
    "earth_orientation": (records.EarthOrientation, _EARTH_ORIENTATION, _require_days),
    "leap_seconds": (records.LeapSeconds, _LEAP_SECONDS, _require_days),
    "space_weather": (records.SpaceWeather, _SPACE_WEATHER),
    "gravity": (records.GravityField, _GRAVITY, _check_gravity),
    "spacecraft": (records.SpacecraftChange, _SPACECRAFT_CHANGE),
    "ephemeris": (records.EphemerisChange, _EPHEMERIS_CHANGE),
    "maneuver_list": (ManeuverList, _MANEUVER_LIST),
    "revision": (Revision, {"step": f.choice("begin", "adopt")}),
    "release": (Release, {"time_ns": TIME, "give_up": FLAG}),
    "end": (End, {}),
    "configuration": (Configuration, _CONFIGURATION),
}
TYPE_NAMES: dict[type, str] = {schema[0]: name for name, schema in SCHEMAS.items()}
_STRUCTURES = {name: f.structure(*schema) for name, schema in SCHEMAS.items()}


def encode(message: Message) -> Map:
    name = TYPE_NAMES[type(message)]
    return {"type": name, **_STRUCTURES[name].encode(message)}


def decode(fields: Any, flaws: list[str] | None = None) -> Message:
    """What had to be left out of the message is added to `flaws`, in words."""
    if type(fields) is not dict:
        raise WireError("malformed", "a message must be a map")
    name = fields.get("type")
    if type(name) is not str or name not in _STRUCTURES:
        raise WireError("invalid", f"type must be one of {', '.join(_STRUCTURES)}, not {quoted(name)}")
    try:
        return _STRUCTURES[name].decode(fields)
    except FieldError as error:
        refusal = WireError("invalid", f"{name} {error}")
    try:
        mended, left_out = mend(fields, _SATELLITE_NAMES)
        message = _STRUCTURES[name].decode(mended)
    except FieldError:
        raise refusal from None
    if flaws is not None:
        flaws += left_out
    return message
