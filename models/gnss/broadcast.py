"""Broadcast ephemerides: which record serves at a time, and its orbit and clock (IS-GPS-200, Galileo OS SIS ICD)."""

import math
from bisect import bisect_right, insort
from collections import defaultdict
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.contradictions import Conflict, settle
from relnav.models.gnss.satellites import SATELLITE_OF, SATELLITE_ROWS, SYSTEM_SPAN, Satellite
from relnav.models.gnss.sources import Latest, Source
from relnav.models.records import BroadcastEphemeris
from relnav.models.time import DAY_NS

GPS_GM_M3_S2 = 3.986005e14
GALILEO_GM_M3_S2 = 3.986004418e14
WEEK_NS = 7 * DAY_NS
SHORTEST_FIT_INTERVAL_S = 14_400.0
VALIDITY_MARGIN_S = 60.0  # a record is first sent exactly half its fit interval early, give or take a frame
ORBIT_SIGMA_M, RANGE_SIGMA_M, RANGE_TIME_S, ISSUE_JUMP_M = 1.5, 1.2, 10_000.0, 1.0


class _Message(NamedTuple):
    system: str
    gm_m3_s2: float
    clock_delay: str  # the group delay of the pair of bands that its clock refers to
    other_delay: str  # that of the system's third band; a message without one gives the nearest that it has
    span_s: tuple[float, float] | None = None  # around the reference time, where no fit interval is centred on it


# Galileo's orbits are fitted to the three hours after their reference time, and are metres off outside them.
# Of a satellite's messages, the last in this table that has a valid record serves.
_MESSAGES = {
    "LNAV": _Message("G", GPS_GM_M3_S2, "group_delay_s", "group_delay_s"),
    "FNAV": _Message("E", GALILEO_GM_M3_S2, "group_delay_s", "group_delay_s", (0.0, 10_800.0)),
    "INAV": _Message("E", GALILEO_GM_M3_S2, "group_delay_e5b_s", "group_delay_e5b_s", (0.0, 10_800.0)),
}
_CORRECTED_MESSAGES = "LNAV", "INAV"  # by the place of the system
_RANKS = {message: rank for rank, message in enumerate(_MESSAGES)}

# A record's numbers under their own names, and its times in seconds from the start of the day.
_NUMBERS = [field.name for field in fields(BroadcastEphemeris) if field.type is float]
_DERIVED = "issue", "gm_m3_s2", "clock_delay_s", "other_delay_s", "clock_time_s", "reference_time_s", "week_s"
_ELEMENTS = np.dtype([(name, "f8") for name in (*_DERIVED, *_NUMBERS, "unhealthy")])  # the last is 1 or NaN


class BroadcastSource:
    def __init__(self) -> None:
        self._records: dict[tuple[Satellite, str], list[BroadcastEphemeris]] = {}  # by message, in the order of sending
        self._changes_ns: list[int] = []  # the times at which the choice of records can change
        self.valid_until_ns: int | None = None
        self.conflicts: list[Conflict] = []  # as they are found, for the caller to tell of and to clear
        self._latest = Latest()
        self._latest_issues: dict[int, Latest] = defaultdict(Latest)

    def add(self, record: BroadcastEphemeris) -> None:
        if record.satellite not in SATELLITE_OF or _MESSAGES[record.message].system != record.satellite[0]:
            return
        self._changed()
        records = self._records.setdefault((SATELLITE_OF[record.satellite], record.message), [])
        record = settle(records, record, self.conflicts)
        place = bisect_right(records, _order(record), key=_order)
        if place and _order(records[place - 1]) == _order(record):
            records[place - 1] = record
        else:
            records.insert(place, record)
        for time_ns in (record.time_ns, *_validity_ns(record)):
            place = bisect_right(self._changes_ns, time_ns)
            if not place or self._changes_ns[place - 1] != time_ns:
                insort(self._changes_ns, time_ns)
        self.valid_until_ns = max(self.valid_until_ns or 0, _validity_ns(record)[1])

    def forget_before(self, time_ns: int) -> None:
        """The newest record of a satellite always stays, for its group delay."""
        for records in self._records.values():
            sent = bisect_right(records, time_ns, key=_sent_ns)
            while sent > 1 and _validity_ns(records[0])[1] <= time_ns:
                del records[0]
                sent -= 1
        del self._changes_ns[: bisect_right(self._changes_ns, time_ns)]
        self._changed()

    def records(self) -> list[BroadcastEphemeris]:
        return [record for records in self._records.values() for record in records]

    def locate(self, satellites: IntArray, time_ns: int, offset_s: float, transmitters: np.ndarray) -> bool:
        locate_broadcast(self.elements(time_ns), satellites, time_ns % DAY_NS * 1e-9, offset_s, transmitters)
        return True

    def elements(self, time_ns: int) -> np.ndarray:
        """For each satellite, the valid record sent last before a time; NaN if the last one sent says "unhealthy"."""
        return self._latest.get((time_ns // DAY_NS, bisect_right(self._changes_ns, time_ns)), self._table, time_ns)

    def issues(self, place: int, issues_of_data: FloatArray, time_ns: int) -> np.ndarray:
        """As `elements` for one system, but from the record whose issue ends in the same 8 bits as a satellite's.

        A correction that names a record proves that it has been sent, while a file tells only when a station heard it.
        """
        key = time_ns // DAY_NS, bisect_right(self._changes_ns, time_ns), issues_of_data.tobytes()
        return self._latest_issues[place].get(key, self._issue_table, issues_of_data, time_ns)

    def _changed(self) -> None:
        self._latest.key = None
        self._latest_issues.clear()

    def _issue_table(self, issues_of_data: FloatArray, time_ns: int) -> np.ndarray:
        table = np.full(SATELLITE_ROWS, np.nan, _ELEMENTS)
        wanted = np.isfinite(issues_of_data) & np.isnan(self.elements(time_ns)["unhealthy"])
        for satellite in map(Satellite, np.flatnonzero(wanted).tolist()):
            records = self._records.get((satellite, _CORRECTED_MESSAGES[satellite // SYSTEM_SPAN]), [])
            for record in reversed(records):
                start_ns, end_ns = _validity_ns(record)
                if (record.issue_of_data - issues_of_data[satellite]) % 256 == 0 and start_ns <= time_ns < end_ns:
                    if not record.health:
                        table[satellite] = _row(record, time_ns - time_ns % DAY_NS)
                    break
        return table

    def _table(self, time_ns: int) -> np.ndarray:
        table = np.full(SATELLITE_ROWS, np.nan, _ELEMENTS)
        serving: dict[Satellite, BroadcastEphemeris] = {}
        unhealthy = set()
        for (satellite, message), records in sorted(self._records.items(), key=lambda item: _RANKS[item[0][1]]):
            if sent := bisect_right(records, time_ns, key=_sent_ns):
                table["group_delay_s"][satellite] = records[sent - 1].group_delay_s
                table["other_delay_s"][satellite] = getattr(records[sent - 1], _MESSAGES[message].other_delay)
            for record in reversed(records[max(sent - 4, 0) : sent]):
                start_ns, end_ns = _validity_ns(record)
                if record.health:
                    if time_ns < end_ns:  # a message tells of its own bands only, so it speaks for the others too
                        unhealthy.add(satellite)
                    break
                if start_ns <= time_ns < end_ns:
                    serving[satellite] = record
                    break
        for satellite in serving.keys() - unhealthy:
            table[satellite] = _row(serving[satellite], time_ns - time_ns % DAY_NS)
        table["unhealthy"][list(unhealthy)] = 1.0
        return table


def _sent_ns(record: BroadcastEphemeris) -> int:
    return record.time_ns


def _order(record: BroadcastEphemeris) -> tuple[int, int, int]:
    return record.time_ns, record.reference_time_ns, record.issue_of_data


def _validity_ns(record: BroadcastEphemeris) -> tuple[int, int]:
    if span_s := _MESSAGES[record.message].span_s:
        return record.reference_time_ns + round(span_s[0] * NS_PER_S), record.reference_time_ns + round(
            span_s[1] * NS_PER_S
        )
    reach_ns = round((max(record.fit_interval_s, SHORTEST_FIT_INTERVAL_S) / 2.0 + VALIDITY_MARGIN_S) * NS_PER_S)
    return record.reference_time_ns - reach_ns, record.reference_time_ns + reach_ns


def _row(record: BroadcastEphemeris, day_ns: int) -> tuple[float, ...]:
    issue = record.reference_time_ns // NS_PER_S * 1024.0 + record.issue_of_data
    issue += 1024.0 * (record.message == "FNAV")  # as if a second later: its clock is not that of I/NAV's same issue
    message = _MESSAGES[record.message]
    derived = issue, message.gm_m3_s2, getattr(record, message.clock_delay), getattr(record, message.other_delay)
    times_ns = record.clock_time_ns - day_ns, record.reference_time_ns - day_ns, record.reference_time_ns % WEEK_NS
    numbers = (getattr(record, name) for name in _NUMBERS)
    return *derived, *(time_ns / NS_PER_S for time_ns in times_ns), *numbers, math.nan


@compiled
def locate_broadcast(
    table: np.ndarray, satellites: IntArray, whole_s: float, offset_s: float, transmitters: np.ndarray
) -> None:
    for row in range(len(satellites)):
        out, orbit = transmitters[row], table[satellites[row] if 0 < satellites[row] < len(table) else 0]
        for step_s in (1.0, -1.0, 0.0):  # the velocity is a central difference
            eccentric_rad = _position(orbit, whole_s - orbit.reference_time_s, offset_s, step_s, out.state)
            for axis in range(3):
                out.state[3 + axis] += 0.5 * step_s * out.state[axis]
        relativity_s_sqrt_m = -2.0 * math.sqrt(orbit.gm_m3_s2) / SPEED_OF_LIGHT_M_S**2
        relativity_s = relativity_s_sqrt_m * orbit.eccentricity * orbit.sqrt_semi_major_axis_sqrt_m
        age_s = whole_s - orbit.clock_time_s + offset_s
        drifted_s = age_s * (orbit.clock_drift_s_s + age_s * orbit.clock_drift_rate_s_s2)
        out.clock_s = orbit.clock_bias_s + drifted_s + relativity_s * math.sin(eccentric_rad)
        out.source, out.issue = Source.BROADCAST.value, orbit.issue
        out.orbit_sigma_m, out.jump_m = ORBIT_SIGMA_M, ISSUE_JUMP_M
        out.range_sigma_m, out.range_time_s = RANGE_SIGMA_M, RANGE_TIME_S


@compiled
def _position(orbit: Any, since_s: float, offset_s: float, step_s: float, position_m: FloatArray) -> float:
    """The antenna at the sum of these times, in the ITRF as it stands at `since_s`. Returns the eccentric anomaly."""
    age_s, root_axis, eccentricity = since_s + offset_s + step_s, orbit.sqrt_semi_major_axis_sqrt_m, orbit.eccentricity
    motion_rad_s = math.sqrt(orbit.gm_m3_s2) / root_axis**3 + orbit.mean_motion_difference_rad_s
    eccentric_rad = mean_rad = orbit.mean_anomaly_rad + motion_rad_s * age_s
    for _ in range(5):
        error_rad = eccentric_rad - eccentricity * math.sin(eccentric_rad) - mean_rad
        eccentric_rad -= error_rad / (1.0 - eccentricity * math.cos(eccentric_rad))
    sine, cosine = math.sin(eccentric_rad), math.cos(eccentric_rad)
    latitude_rad = orbit.perigee_argument_rad + math.atan2(math.sqrt(1 - eccentricity**2) * sine, cosine - eccentricity)
    sine_2, cosine_2 = math.sin(2.0 * latitude_rad), math.cos(2.0 * latitude_rad)
    latitude_rad += orbit.latitude_sine_rad * sine_2 + orbit.latitude_cosine_rad * cosine_2
    radius_m = root_axis**2 * (1.0 - eccentricity * cosine)
    radius_m = radius_m + orbit.radius_sine_m * sine_2 + orbit.radius_cosine_m * cosine_2
    tilt_rad = orbit.inclination_rad + orbit.inclination_rate_rad_s * age_s
    tilt_rad = tilt_rad + orbit.inclination_sine_rad * sine_2 + orbit.inclination_cosine_rad * cosine_2
    node_rad = orbit.node_longitude_rad + orbit.node_rate_rad_s * age_s - EARTH_RATE_RAD_S * (since_s + orbit.week_s)
    along_m, across_m = radius_m * math.cos(latitude_rad), radius_m * math.sin(latitude_rad)
    position_m[0] = along_m * math.cos(node_rad) - across_m * math.cos(tilt_rad) * math.sin(node_rad)
    position_m[1] = along_m * math.sin(node_rad) + across_m * math.cos(tilt_rad) * math.cos(node_rad)
    position_m[2] = across_m * math.sin(tilt_rad)
    return eccentric_rad
