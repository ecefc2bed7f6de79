"""Whole times from RTCM's: observations give only the time of the week, and ephemerides the week modulo 1024."""

import time

from relnav.models.constants import NS_PER_S
from relnav.models.time import DAY_NS, WEEK_NS, utc_to_gps_ns

_ERA_NS = 1024 * WEEK_NS
_GPS_ORIGIN_UNIX_NS = 315_964_800 * NS_PER_S
# An ephemeris for the first two hours of a week is sent from the week before, and may carry either week's number.
LONGEST_LAG_NS = 4 * 3600 * NS_PER_S  # Galileo sends an ephemeris after its reference time, perhaps in the next week
_EITHER_WEEK_S = 7000


def wall_clock_ns() -> int:
    return utc_to_gps_ns(time.time_ns() - _GPS_ORIGIN_UNIX_NS)


def nearest_in_week(of_week_ns: int, near_ns: int) -> int:
    return _nearest(of_week_ns, near_ns, WEEK_NS)


def reference_time_ns(week: int, of_week_s: int, near_ns: int) -> int:
    """Of an ephemeris that is heard at about `near_ns`."""
    time_ns = _nearest(week * WEEK_NS + of_week_s * NS_PER_S, near_ns, _ERA_NS)
    if of_week_s * NS_PER_S >= WEEK_NS - LONGEST_LAG_NS and 0 <= near_ns - (time_ns - WEEK_NS) < LONGEST_LAG_NS:
        return time_ns - WEEK_NS
    is_of_next_week = of_week_s < _EITHER_WEEK_S and abs(time_ns + WEEK_NS - near_ns) < DAY_NS
    return time_ns + WEEK_NS if is_of_next_week else time_ns


def latest_reference_time_ns(week: int, of_week_s: int, now_ns: int) -> int | None:
    """With nothing else to go by: the last such time that is not in the future. None if the week is in doubt."""
    if of_week_s < _EITHER_WEEK_S:
        return None
    return _nearest(week * WEEK_NS + of_week_s * NS_PER_S, now_ns + WEEK_NS - _ERA_NS // 2, _ERA_NS)


def _nearest(remainder_ns: int, near_ns: int, period_ns: int) -> int:
    return near_ns + (remainder_ns - near_ns + period_ns // 2) % period_ns - period_ns // 2
