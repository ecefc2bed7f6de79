"""Broadcast ephemerides: which record serves at a time, and the orbit and clock that it gives (IS-GPS-200)."""

import math
from bisect import bisect_right, insort
from operator import attrgetter

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.series import PRN_OF, PRN_ROWS
from relnav.models.records import BroadcastEphemeris

GPS_GM_M3_S2 = 3.986005e14
WEEK_NS = 604_800 * NS_PER_S
SHORTEST_FIT_INTERVAL_S = 14_400.0
VALIDITY_MARGIN_S = 60.0  # a record is first sent exactly half its fit interval early, give or take a frame

# A row of the table. Times are in seconds from the table's origin.
ISSUE, GROUP_DELAY_M, _CLOCK_TIME_S, _REFERENCE_TIME_S, _WEEK_SECONDS, _ELEMENTS = range(6)
_ELEMENT_NAMES = (
    "clock_bias_s",
    "clock_drift_s_s",
    "clock_drift_rate_s_s2",
    "sqrt_semi_major_axis_sqrt_m",
    "eccentricity",
    "mean_anomaly_rad",
    "mean_motion_difference_rad_s",
    "perigee_argument_rad",
    "inclination_rad",
    "inclination_rate_rad_s",
    "node_longitude_rad",
    "node_rate_rad_s",
    "latitude_cosine_rad",
    "latitude_sine_rad",
    "radius_cosine_m",
    "radius_sine_m",
    "inclination_cosine_rad",
    "inclination_sine_rad",
)
_elements = attrgetter(*_ELEMENT_NAMES)


class BroadcastStore:
    def __init__(self) -> None:
        self._records: dict[int, list[BroadcastEphemeris]] = {}  # by PRN, in the order of sending
        self.changes_ns: list[int] = []  # the times at which the choice of records can change
        self.valid_until_ns: int | None = None

    def add(self, record: BroadcastEphemeris) -> None:
        if record.satellite not in PRN_OF:
            return
        records = self._records.setdefault(PRN_OF[record.satellite], [])
        place = bisect_right(records, _order(record), key=_order)
        if place and _order(records[place - 1]) == _order(record):
            records[place - 1] = record
        else:
            records.insert(place, record)
        for time_ns in (record.time_ns, *_validity_ns(record)):
            place = bisect_right(self.changes_ns, time_ns)
            if not place or self.changes_ns[place - 1] != time_ns:
                insort(self.changes_ns, time_ns)
        self.valid_until_ns = max(self.valid_until_ns or 0, _validity_ns(record)[1])

    def forget_before(self, time_ns: int) -> None:
        """The newest record of a satellite always stays, for its group delay."""
        for records in self._records.values():
            sent = bisect_right(records, time_ns, key=_sent_ns)
            while sent > 1 and _validity_ns(records[0])[1] <= time_ns:
                del records[0]
                sent -= 1
        del self.changes_ns[: bisect_right(self.changes_ns, time_ns)]

    def records(self) -> list[BroadcastEphemeris]:
        return [record for records in self._records.values() for record in records]

    def table(self, time_ns: int, origin_ns: int) -> FloatArray:
        """For each PRN, the valid record sent last before a time; none if the last one sent says "unhealthy"."""
        table = np.full((PRN_ROWS, _ELEMENTS + len(_ELEMENT_NAMES)), np.nan)
        for prn, records in self._records.items():
            sent = bisect_right(records, time_ns, key=_sent_ns)
            if sent:
                table[prn, GROUP_DELAY_M] = SPEED_OF_LIGHT_M_S * records[sent - 1].group_delay_s
            for record in reversed(records[max(sent - 4, 0) : sent]):
                start_ns, end_ns = _validity_ns(record)
                if record.health:
                    break
                if start_ns <= time_ns < end_ns:
                    table[prn] = _row(record, origin_ns)
                    break
        return table


def _sent_ns(record: BroadcastEphemeris) -> int:
    return record.time_ns


def _order(record: BroadcastEphemeris) -> tuple[int, int, int]:
    return record.time_ns, record.reference_time_ns, record.issue_of_data


def _validity_ns(record: BroadcastEphemeris) -> tuple[int, int]:
    reach_ns = round((max(record.fit_interval_s, SHORTEST_FIT_INTERVAL_S) / 2.0 + VALIDITY_MARGIN_S) * NS_PER_S)
    return record.reference_time_ns - reach_ns, record.reference_time_ns + reach_ns


def _row(record: BroadcastEphemeris, origin_ns: int) -> list[float]:
    return [
        record.reference_time_ns // NS_PER_S * 1024.0 + record.issue_of_data,
        SPEED_OF_LIGHT_M_S * record.group_delay_s,
        (record.clock_time_ns - origin_ns) / NS_PER_S,
        (record.reference_time_ns - origin_ns) / NS_PER_S,
        record.reference_time_ns % WEEK_NS / NS_PER_S,
        *_elements(record),
    ]


@compiled
def broadcast_state(row: FloatArray, whole_s: float, offset_s: float, state: FloatArray) -> float:
    """The antenna's position and inertial velocity at `whole_s + offset_s`, in the ITRF as it stands at `whole_s`.

    Returns the clock in seconds, with its relativistic term and without the group delay.
    """
    bias_s, drift, drift_rate, root_axis, eccentricity, anomaly_rad, motion_difference = row[_ELEMENTS : _ELEMENTS + 7]
    perigee_rad, inclination_rad, inclination_rate, node_rad, node_rate = row[_ELEMENTS + 7 : _ELEMENTS + 12]
    latitude_cos, latitude_sin, radius_cos, radius_sin, inclination_cos, inclination_sin = row[_ELEMENTS + 12 :]
    since_s = whole_s - row[_REFERENCE_TIME_S]
    eccentric_rad = 0.0
    for step_s in (1.0, -1.0, 0.0):  # the velocity is a central difference
        age_s = since_s + offset_s + step_s
        mean_rad = anomaly_rad + (math.sqrt(GPS_GM_M3_S2) / root_axis**3 + motion_difference) * age_s
        eccentric_rad = mean_rad
        for _ in range(5):
            error_rad = eccentric_rad - eccentricity * math.sin(eccentric_rad) - mean_rad
            eccentric_rad -= error_rad / (1.0 - eccentricity * math.cos(eccentric_rad))
        sine, cosine = math.sin(eccentric_rad), math.cos(eccentric_rad)
        latitude_rad = perigee_rad + math.atan2(math.sqrt(1.0 - eccentricity**2) * sine, cosine - eccentricity)
        sine_2, cosine_2 = math.sin(2.0 * latitude_rad), math.cos(2.0 * latitude_rad)
        latitude_rad += latitude_sin * sine_2 + latitude_cos * cosine_2
        radius_m = root_axis**2 * (1.0 - eccentricity * cosine) + radius_sin * sine_2 + radius_cos * cosine_2
        tilt_rad = inclination_rad + inclination_rate * age_s + inclination_sin * sine_2 + inclination_cos * cosine_2
        longitude_rad = node_rad + node_rate * age_s - EARTH_RATE_RAD_S * (since_s + row[_WEEK_SECONDS])
        along_m, across_m = radius_m * math.cos(latitude_rad), radius_m * math.sin(latitude_rad)
        state[0] = along_m * math.cos(longitude_rad) - across_m * math.cos(tilt_rad) * math.sin(longitude_rad)
        state[1] = along_m * math.sin(longitude_rad) + across_m * math.cos(tilt_rad) * math.cos(longitude_rad)
        state[2] = across_m * math.sin(tilt_rad)
        for axis in range(3):
            state[3 + axis] = 0.5 * step_s * state[axis] + (0.0 if step_s == 1.0 else state[3 + axis])
    relativity_s = -2.0 * math.sqrt(GPS_GM_M3_S2) / SPEED_OF_LIGHT_M_S**2 * eccentricity * root_axis
    clock_age_s = whole_s - row[_CLOCK_TIME_S] + offset_s
    return bias_s + clock_age_s * (drift + clock_age_s * drift_rate) + relativity_s * math.sin(eccentric_rad)
