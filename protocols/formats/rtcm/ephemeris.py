"""Navigation messages: 1019 of GPS, and 1045 (F/NAV) and 1046 (I/NAV) of Galileo."""

import math
from typing import Any, NamedTuple

from pyrtcm import RTCMMessage

from relnav.models.constants import NS_PER_S
from relnav.models.records import NO_ACCURACY_HEALTH, BroadcastEphemeris
from relnav.protocols.formats.rtcm.weeks import nearest_in_week

EPHEMERIS_MESSAGES = (1019, 1045, 1046)

# The numbers of the data fields in GPS and in Galileo.
_PLAIN = {
    "issue_of_data": (71, 290),
    "clock_bias_s": (84, 296),
    "clock_drift_s_s": (83, 295),
    "clock_drift_rate_s_s2": (82, 294),
    "group_delay_s": (101, 312),
    "sqrt_semi_major_axis_sqrt_m": (92, 303),
    "eccentricity": (90, 301),
    "latitude_cosine_rad": (89, 300),
    "latitude_sine_rad": (91, 302),
    "radius_cosine_m": (98, 309),
    "radius_sine_m": (86, 297),
    "inclination_cosine_rad": (94, 305),
    "inclination_sine_rad": (96, 307),
}
_IN_SEMICIRCLES = {
    "mean_anomaly_rad": (88, 299),
    "mean_motion_difference_rad_s": (87, 298),
    "perigee_argument_rad": (99, 310),
    "inclination_rad": (97, 308),
    "inclination_rate_rad_s": (79, 292),
    "node_longitude_rad": (95, 306),
    "node_rate_rad_s": (100, 311),
}
_GALILEO_HEALTH_BITS = {"DF288": 0, "DF287": 1, "DF315": 3, "DF314": 4, "DF317": 6, "DF316": 7}  # as in RINEX


class Heading(NamedTuple):
    satellite: str
    week: int  # Galileo counts from GPS week 1024, so both are GPS weeks modulo 1024
    reference_s: int


def heading(message: RTCMMessage) -> Heading:
    if message.identity == "1019":
        return Heading(f"G{message.DF009:02d}", message.DF076, message.DF093)
    return Heading(f"E{message.DF252:02d}", message.DF289, message.DF304)


def broadcast_ephemeris(message: RTCMMessage, reference_ns: int, heard_ns: int) -> BroadcastEphemeris:
    field, is_galileo = vars(message), message.identity != "1019"
    values = {name: field[f"DF{numbers[is_galileo]:03d}"] for name, numbers in _PLAIN.items()}
    values |= {name: math.pi * field[f"DF{numbers[is_galileo]:03d}"] for name, numbers in _IN_SEMICIRCLES.items()}
    return BroadcastEphemeris(
        satellite=heading(message).satellite,
        time_ns=heard_ns,
        clock_time_ns=nearest_in_week(field["DF293" if is_galileo else "DF081"] * NS_PER_S, reference_ns),
        reference_time_ns=reference_ns,
        **values,
        **(_of_galileo(field) if is_galileo else _of_gps(field)),
    )


def _of_gps(field: dict[str, Any]) -> dict[str, Any]:
    accuracy_index = field["DF077"]
    return {
        "health": field["DF102"],
        "accuracy_m": 2.0 ** (1 + accuracy_index / 2 if accuracy_index <= 6 else accuracy_index - 2),  # IS-GPS-200
        "fit_interval_s": 3600.0 * (6 if field["DF137"] else 4),  # the flag says only "over four hours"
    }


def _of_galileo(field: dict[str, Any]) -> dict[str, Any]:
    """The accuracy index counts in steps of 1, 2, 4 and 16 cm up to 6 m (OS SIS ICD, 5.1.12)."""
    is_inav = field["DF002"] == 1046
    index = field["DF286" if is_inav else "DF291"]
    accuracy_cm = max(index, 50 + 2 * (index - 50), 100 + 4 * (index - 75), 200 + 16 * (index - 100))
    health = sum(field.get(name, 0) << bit for name, bit in _GALILEO_HEALTH_BITS.items())
    return {
        "message": "INAV" if is_inav else "FNAV",
        "health": health if index <= 125 else health | NO_ACCURACY_HEALTH,
        "accuracy_m": accuracy_cm / 100 if index <= 125 else 0.0,
        "fit_interval_s": 14_400.0,
        "group_delay_e5b_s": field.get("DF313", 0.0),
    }
