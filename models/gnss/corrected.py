"""Broadcast ephemerides with state-space corrections (RTCM 10403.3, 3.5.13; IGS SSR 1.00, section 4).

An antenna stream is taken to give the phase centre of every band. Phase biases are not used: they cancel between two
receivers, and the chief's ambiguities are floats.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.bands import BANDS, GROUPS
from relnav.models.gnss.broadcast import BroadcastSource, locate_broadcast
from relnav.models.gnss.satellites import SATELLITE_OF, SATELLITE_ROWS, SYSTEM_SPAN, SYSTEMS
from relnav.models.gnss.sources import LEAST_SATELLITES, Latest, Source, add_error
from relnav.models.records import Correction
from relnav.models.time import DAY_NS
from relnav.models.vectors import cross, dot, moved, norm, unit, vector

LONGEST_AGE_S = 90.0  # of a clock correction, as in RTKLIB
LONGEST_ORBIT_AGE_S = 330.0  # an orbit's is its update interval and `LONGEST_AGE_S`, up to this
LONGEST_HIGH_RATE_AGE_S = 10.0
LONGEST_BIAS_AGE_S = 14_400.0  # since it was heard; streams repeat biases under a time tag that is many hours old
LARGEST_CORRECTION_M = 200.0  # the ends of a field's range mean "do not use"

ORBIT_SIGMA_M = 0.05
RANGE_SIGMA_M, RANGE_TIME_S = 0.1, 15_000.0
AGEING_M_PER_SQRT_S, AGEING_TIME_S = 0.003, 100.0  # the true clock walks away from an overdue correction
PROVIDER_JUMP_M = 0.5

_BIAS_MESSAGES = 4  # a set of biases may take several
_KINDS = "orbit", "clock", "high_rate_clock", "accuracy"
_ORBIT, _CLOCK, _HIGH_RATE, _ACCURACY = range(4)
# A row for each satellite of a message. Times are in seconds from the start of GPS time, which a double holds to 1 µs.
_KIND, _SATELLITE, _EPOCH_S, _INTERVAL_S, _PROVIDER, _ISSUE, _ISSUE_OF_DATA, _IS_CENTRE, _VALUES = range(9)
_WIDTH = _VALUES + 6
_NO_BIASES = np.full((SATELLITE_ROWS, len(GROUPS)), np.nan)


class _Heard(NamedTuple):
    order: tuple[int, int, str, int, int, tuple[str, ...]]  # begins with the time of hearing
    record: Correction
    rows: FloatArray


class CorrectedSource:
    def __init__(self, broadcast: BroadcastSource) -> None:
        self._broadcast = broadcast
        # By the place of the system, in the order of hearing.
        self._messages: dict[int, list[_Heard]] = {}
        self._biases: dict[int, list[_Heard]] = {}
        self._chosen: dict[int, Latest] = defaultdict(Latest)
        self._latest_biases = Latest()
        self.valid_until_ns: int | None = None

    def add(self, record: Correction) -> None:
        numbers = [SATELLITE_OF.get(name, 0) for name in record.satellites]
        if not any(numbers):
            return
        place, is_bias = max(numbers) // SYSTEM_SPAN, record.kind == "code_bias"
        order = record.time_ns, record.epoch_ns, record.kind, record.provider, record.issue, record.satellites
        heard = _Heard(order, record, _bias_rows(record, numbers) if is_bias else _rows(record, numbers))
        messages = (self._biases if is_bias else self._messages).setdefault(place, [])
        messages[bisect_left(messages, order, key=_order) : bisect_right(messages, order, key=_order)] = [heard]
        self._chosen[place].key = self._latest_biases.key = None
        if record.kind == "clock":
            self.valid_until_ns = max(self.valid_until_ns or 0, record.epoch_ns + round(LONGEST_AGE_S * NS_PER_S))

    def forget_before(self, time_ns: int) -> None:
        for messages in self._messages.values():
            del messages[: _heard_by(messages, time_ns - round(LONGEST_ORBIT_AGE_S * NS_PER_S))]
        for messages in self._biases.values():
            del messages[: max(_heard_by(messages, time_ns) - _BIAS_MESSAGES, 0)]
        self._latest_biases.key = None

    def records(self) -> list[Correction]:
        return [heard.record for messages in (*self._messages.values(), *self._biases.values()) for heard in messages]

    def locate(self, satellites: IntArray, time_ns: int, offset_s: float, transmitters: np.ndarray) -> bool:
        place = int(satellites[0]) // SYSTEM_SPAN if len(satellites) else 0
        if place not in self._messages:
            return False
        chosen = self._chosen[place].get(time_ns, self._choose, place, time_ns)
        elements = self._broadcast.issues(place, chosen[:, _ORBIT, _ISSUE_OF_DATA], time_ns)
        if np.count_nonzero(np.isfinite(elements["issue"])) < LEAST_SATELLITES:
            return False
        locate_broadcast(elements, satellites, time_ns % DAY_NS * 1e-9, offset_s, transmitters)
        _correct(chosen, elements, satellites, time_ns * 1e-9, time_ns % DAY_NS * 1e-9, offset_s, transmitters)
        return True

    def code_biases_m(self, time_ns: int) -> FloatArray:
        """By satellite and signal group: what is to be added to the code, or NaN."""
        if not self._biases:
            return _NO_BIASES
        oldest_ns, wanted = time_ns - round(LONGEST_BIAS_AGE_S * NS_PER_S), []
        for messages in self._biases.values():
            end = _heard_by(messages, time_ns)
            wanted += [one for one in messages[max(end - _BIAS_MESSAGES, 0) : end] if one.order[0] > oldest_ns]
        return self._latest_biases.get([one.order for one in wanted], _bias_table, wanted)

    def _choose(self, place: int, time_ns: int) -> FloatArray:
        messages = self._messages[place]
        first = _heard_by(messages, time_ns - round(LONGEST_ORBIT_AGE_S * NS_PER_S))
        recent = [heard.rows for heard in messages[first : _heard_by(messages, time_ns)]]
        return _choose(np.concatenate(recent) if recent else np.zeros((0, _WIDTH)), time_ns * 1e-9)


def _order(heard: _Heard) -> tuple:
    return heard.order


def _heard_by(messages: list[_Heard], time_ns: int) -> int:
    return bisect_left(messages, (time_ns + 1,), key=_order)


def _rows(record: Correction, numbers: list[int]) -> FloatArray:
    rows = np.zeros((len(numbers), _WIDTH))
    times_s = record.epoch_ns * 1e-9, record.interval_s
    rows[:, :_VALUES] = (
        _KINDS.index(record.kind),
        0,
        *times_s,
        record.provider,
        record.issue,
        0,
        record.is_centre_of_mass,
    )
    rows[:, _SATELLITE], rows[:, _VALUES : _VALUES + record.values.shape[1]] = numbers, record.values
    if record.issues_of_data is not None:
        rows[:, _ISSUE_OF_DATA] = record.issues_of_data
    return rows


def _bias_rows(record: Correction, numbers: list[int]) -> FloatArray:
    """The satellite, then a bias for each group. One that is not given takes that of a like way of tracking."""
    letter = list(SYSTEMS)[max(numbers) // SYSTEM_SPAN]
    rows = np.full((len(numbers), 1 + len(GROUPS)), np.nan)
    rows[:, 0] = numbers
    for is_exact in (False, True):
        for signal, biases_m in zip(record.signals, record.values.T, strict=True):
            given = np.isfinite(biases_m)
            rows[np.ix_(given, 1 + _groups_served(letter, signal, is_exact))] = biases_m[given, None]
    return rows


@cache
def _groups_served(letter: str, signal: str, is_exact: bool) -> IntArray:
    band = BANDS[letter].get(signal[0])
    alike = "".join(ways for ways in band.alike if signal[1] in ways) if band and not is_exact else signal[1]
    carrier = letter + signal[0]
    return np.array([group for group, name in enumerate(GROUPS) if name[:2] == carrier and name[2] in alike], np.int64)


def _bias_table(messages: list[_Heard]) -> FloatArray:
    table = _NO_BIASES.copy()
    for heard in messages:
        table[heard.rows[:, 0].astype(np.int64)] = heard.rows[:, 1:]
    return table


@compiled
def _choose(rows: FloatArray, time_s: float) -> FloatArray:
    """By satellite and kind, the rows that serve together; all NaN for a satellite without both orbit and clock.

    A clock corrects the broadcast record that the orbit correction named at the clock's own epoch, so a clock goes with
    the last orbit before it, and never with a newer one. Of several providers the lowest number serves.
    """
    chosen = np.full((SATELLITE_ROWS, len(_KINDS), _WIDTH), np.nan)
    provider = math.inf
    for row in rows:
        if row[_KIND] == _CLOCK and 0.0 <= time_s - row[_EPOCH_S] <= LONGEST_AGE_S:
            provider = min(provider, row[_PROVIDER])
    for kind in (_CLOCK, _ORBIT, _HIGH_RATE, _ACCURACY):
        for row in rows:
            if row[_KIND] != kind or row[_PROVIDER] != provider:
                continue
            own, age_s = chosen[int(row[_SATELLITE])], time_s - row[_EPOCH_S]
            fits = row[_ISSUE] == own[_CLOCK, _ISSUE]
            if kind == _CLOCK:
                fits = age_s <= LONGEST_AGE_S
            elif kind == _ORBIT:
                longest_s = min(LONGEST_AGE_S + row[_INTERVAL_S], LONGEST_ORBIT_AGE_S)
                fits &= row[_EPOCH_S] <= own[_CLOCK, _EPOCH_S] and age_s <= longest_s
            elif kind == _HIGH_RATE:
                fits &= row[_EPOCH_S] >= own[_CLOCK, _EPOCH_S] and age_s < LONGEST_HIGH_RATE_AGE_S
            else:
                fits = True
            if fits and age_s >= 0.0 and not row[_EPOCH_S] < own[kind, _EPOCH_S]:
                for column in range(_WIDTH):
                    own[kind, column] = row[column]
    for satellite in range(SATELLITE_ROWS):
        own = chosen[satellite]
        size_m = max(norm(vector(own[_ORBIT], _VALUES)), abs(own[_CLOCK, _VALUES]))
        if not (satellite and size_m < LARGEST_CORRECTION_M):
            own[_ORBIT, _ISSUE_OF_DATA] = math.nan
    return chosen


@compiled
def _since_s(row: FloatArray, time_s: float, offset_s: float) -> float:
    return time_s - row[_EPOCH_S] + offset_s - (0.5 * row[_INTERVAL_S] if row[_INTERVAL_S] > 1.0 else 0.0)


@compiled
def _correct(
    chosen: FloatArray,
    elements: np.ndarray,
    satellites: IntArray,
    time_s: float,
    of_day_s: float,
    offset_s: float,
    transmitters: np.ndarray,
) -> None:
    """The orbit's correction is subtracted, in axes built on the Earth-fixed velocity; the clock's is added."""
    for index in range(len(satellites)):
        satellite = satellites[index] if 0 < satellites[index] < SATELLITE_ROWS else 0
        out, record, own = transmitters[index], elements[satellite], chosen[satellite]
        orbit, clock = own[_ORBIT], own[_CLOCK]
        position_m, velocity_m_s = vector(out.state, 0), vector(out.state, 3)
        along = unit(moved(velocity_m_s, (position_m[1], -position_m[0], 0.0), EARTH_RATE_RAD_S))
        across = unit(cross(position_m, along))
        radial = cross(along, across)
        shift_m = moved(vector(orbit, _VALUES), vector(orbit, _VALUES + 3), _since_s(orbit, time_s, offset_s))
        for axis in range(3):
            out.state[axis] -= shift_m[0] * radial[axis] + shift_m[1] * along[axis] + shift_m[2] * across[axis]

        since_s, age_s = _since_s(clock, time_s, offset_s), of_day_s - record.clock_time_s + offset_s
        clock_m = clock[_VALUES] + since_s * (clock[_VALUES + 1] + since_s * clock[_VALUES + 2])
        stale_s = time_s - clock[_EPOCH_S]
        if abs(own[_HIGH_RATE, _VALUES]) < LARGEST_CORRECTION_M:
            clock_m, stale_s = clock_m + own[_HIGH_RATE, _VALUES], time_s - own[_HIGH_RATE, _EPOCH_S]
        # Providers take relativity from the position and velocity, as precise products do, not from the eccentricity.
        clock_m -= 2.0 * dot(position_m, velocity_m_s) / SPEED_OF_LIGHT_M_S
        out.clock_s = record.clock_bias_s + age_s * (record.clock_drift_s_s + age_s * record.clock_drift_rate_s_s2)
        out.clock_s += clock_m / SPEED_OF_LIGHT_M_S

        out.source, out.issue, out.is_centre_of_mass = (
            Source.CORRECTED.value,
            clock[_PROVIDER],
            orbit[_IS_CENTRE] == 1.0,
        )
        stated_m = own[_ACCURACY, _VALUES] if own[_ACCURACY, _VALUES] > 0.0 else 0.0
        out.orbit_sigma_m, out.jump_m = max(ORBIT_SIGMA_M, stated_m), PROVIDER_JUMP_M
        out.range_sigma_m, out.range_time_s = max(RANGE_SIGMA_M, stated_m), RANGE_TIME_S
        add_error(out, AGEING_M_PER_SQRT_S * math.sqrt(max(stale_s - clock[_INTERVAL_S], 0.0)), AGEING_TIME_S)
