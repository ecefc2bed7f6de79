"""GPS time as integer nanoseconds since 1980-01-06, and its calendar, week and UTC forms."""

import re
from datetime import date
from functools import cache, lru_cache
from pathlib import Path
from typing import overload

import astropy_iers_data
import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.records import LeapSeconds

DAY_S = 86_400
DAY_NS = DAY_S * NS_PER_S
WEEK_NS = 7 * DAY_NS
SAME_EPOCH_NS = NS_PER_S // 2  # time tags closer than this belong to one epoch
GPS_EPOCH_MJD = 44_244
TAI_MINUS_GPS_S = 19
TT_MINUS_GPS_S = 51.184

_EPOCH_ORDINAL = date(1980, 1, 6).toordinal()
_LIMIT_NS = 2**63
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?", re.ASCII)


class TimeError(RelnavError, ValueError):
    """A date or a time of day that does not exist."""


def from_calendar(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0) -> int:
    """Second 60 is allowed, since receivers round up to it, and runs on into the next minute."""
    try:
        days = date(year, month, day).toordinal() - _EPOCH_ORDINAL
    except (ValueError, OverflowError):
        raise TimeError(f"{year}-{month}-{day} is not a date") from None
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 61):
        raise TimeError(f"{hour}:{minute}:{second} is not a time of day")
    time_ns = (days * DAY_S + hour * 3600 + minute * 60) * NS_PER_S + round(second * NS_PER_S)
    if abs(time_ns) >= _LIMIT_NS:
        raise TimeError(f"the year {year} is too far from 1980 for a time in nanoseconds")
    return time_ns


def to_calendar(time_ns: int) -> tuple[int, int, int, int, int, float]:
    """Year, month, day, hour, minute and second."""
    days, rest_ns = divmod(int(time_ns), DAY_NS)
    minutes, rest_ns = divmod(rest_ns, 60 * NS_PER_S)
    day = date.fromordinal(_EPOCH_ORDINAL + days)
    return day.year, day.month, day.day, minutes // 60, minutes % 60, rest_ns / NS_PER_S


def from_iso(text: str) -> int:
    """Read an ISO 8601 time without a zone, as GPS time. The time of day, or its seconds, may be left out."""
    match = _ISO.fullmatch(text.strip())
    if match is None:
        raise TimeError(f"{text[:40]!r} is not a time; write GPS time with no zone, as in 2007-03-21T01:00:00")
    *fields, fraction = match.groups("0")
    year, month, day, hour, minute, second = map(int, fields)
    return from_calendar(year, month, day, hour, minute, second) + (int(fraction[:10].ljust(10, "0")) + 5) // 10


def to_iso(time_ns: int) -> str:
    """Milliseconds, or micro- or nanoseconds where they are needed to be exact."""
    seconds, fraction_ns = divmod(int(time_ns), NS_PER_S)
    days, seconds = divmod(seconds, DAY_S)
    fraction = f"{fraction_ns:09d}".removesuffix("000").removesuffix("000")
    return f"{_iso_date(days)}T{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}.{fraction}"


@lru_cache(maxsize=4)
def _iso_date(days: int) -> str:
    return date.fromordinal(_EPOCH_ORDINAL + days).isoformat()


def to_week_seconds(time_ns: int) -> tuple[int, float]:
    week, rest_ns = divmod(int(time_ns), WEEK_NS)
    return week, rest_ns / NS_PER_S


@overload
def to_mjd(time_ns: int) -> float: ...
@overload
def to_mjd(time_ns: IntArray) -> FloatArray: ...
def to_mjd(time_ns: int | IntArray) -> float | FloatArray:
    """The modified Julian date on the same time scale, good to a microsecond."""
    return GPS_EPOCH_MJD + time_ns / DAY_NS


@cache
def packaged_leap_seconds() -> LeapSeconds:
    """The IERS table that came with astropy-iers-data."""
    lines = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text(encoding="latin-1").splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    return LeapSeconds(np.array([round(float(row[0])) for row in rows]), np.array([int(row[4]) for row in rows]))


def utc_to_gps_ns(utc_calendar_ns: int, leap_seconds: LeapSeconds | None = None) -> int:
    """`utc_calendar_ns` is `from_calendar` of a UTC date, which cannot name an inserted second."""
    starts_ns, offsets_ns = _steps_ns(leap_seconds)
    return utc_calendar_ns + _offset_ns(starts_ns, offsets_ns, utc_calendar_ns)


def gps_to_utc_ns(time_ns: int, leap_seconds: LeapSeconds | None = None) -> int:
    """The inverse of `utc_to_gps_ns`. An inserted second reads as the first second of the next day."""
    starts_ns, offsets_ns = _steps_ns(leap_seconds)
    return time_ns - _offset_ns(starts_ns + offsets_ns, offsets_ns, time_ns)


def _steps_ns(leap_seconds: LeapSeconds | None) -> tuple[IntArray, IntArray]:
    table = leap_seconds or packaged_leap_seconds()
    return (table.mjd_utc - GPS_EPOCH_MJD) * DAY_NS, (table.tai_minus_utc_s - TAI_MINUS_GPS_S) * NS_PER_S


def _offset_ns(starts_ns: IntArray, offsets_ns: IntArray, time_ns: int) -> int:
    return int(offsets_ns[max(int(np.searchsorted(starts_ns, time_ns, side="right")) - 1, 0)])
