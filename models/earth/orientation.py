"""Daily Earth orientation, from records where there are any and from the packaged tables elsewhere."""

from functools import cache

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.earth.midnights import FIRST_MJD, at_midnights
from relnav.models.earth.tables import Day, last_packaged_mjd, packaged_days
from relnav.models.records import EarthOrientation, LeapSeconds
from relnav.models.time import DAY_NS, GPS_EPOCH_MJD, utc_to_gps_ns

_DAYS_BEFORE, _DAYS_AFTER = 1, 2  # of the cubic through four days
_UT1 = 2

_last_packaged_mjd = cache(last_packaged_mjd)


class OrientationSeries:
    """Past the last known day its values are held, so that navigation degrades instead of stopping."""

    def __init__(self) -> None:
        self._days: dict[int, Day] = {}
        self._leap_seconds: LeapSeconds | None = None

    def apply(self, record: EarthOrientation | LeapSeconds) -> None:
        if isinstance(record, LeapSeconds):
            self._leap_seconds = record
            return
        record = at_midnights(record)
        for mjd, x, y, ut1_s, offset_x, offset_y in zip(
            record.mjd_utc.tolist(),
            record.pole_x_rad.tolist(),
            record.pole_y_rad.tolist(),
            record.ut1_minus_utc_s.tolist(),
            record.pole_offset_x_rad.tolist(),
            record.pole_offset_y_rad.tolist(),
            strict=True,
        ):
            self._days[round(mjd)] = x, y, ut1_s, offset_x, offset_y

    def forget_before(self, time_ns: int) -> None:
        needed_mjd = GPS_EPOCH_MJD + time_ns // DAY_NS - _DAYS_BEFORE - 1
        for mjd in sorted(mjd for mjd in self._days if mjd <= needed_mjd)[:-1]:
            del self._days[mjd]

    def records(self) -> list[EarthOrientation | LeapSeconds]:
        records: list[EarthOrientation | LeapSeconds] = [self._leap_seconds] if self._leap_seconds else []
        if self._days:
            records.append(
                EarthOrientation(*np.array([(mjd, *day) for mjd, day in sorted(self._days.items())]).T.copy())
            )
        return records

    @property
    def valid_until_ns(self) -> int:
        """The start of the last day that is known or predicted."""
        return (max([_last_packaged_mjd(), *self._days]) - GPS_EPOCH_MJD) * DAY_NS

    def interpolate(self, times_ns: IntArray) -> FloatArray:
        """(time, 5): the pole's x and y, UT1 - GPS, dX and dY, for increasing times that lie within one GPS day.

        UT1 is interpolated against GPS time, where a leap second leaves no step. The cubic changes at GPS midnight.
        """
        today = GPS_EPOCH_MJD + int(times_ns[0]) // DAY_NS
        mjds = range(today - _DAYS_BEFORE, today + _DAYS_AFTER + 1)
        nodes = np.array([(self._midnight_ns(mjd) - int(times_ns[0])) / DAY_NS for mjd in mjds])
        days = (times_ns - times_ns[0]) / DAY_NS
        values = np.zeros((len(times_ns), 5))
        for mjd, node in zip(mjds, nodes, strict=True):
            others = nodes[nodes != node]
            values += np.outer(np.prod((days[:, None] - others) / (node - others), axis=1), self._day(mjd))
        return values

    def _day(self, mjd: int) -> FloatArray:
        if mjd not in self._days:
            packaged_mjd = min(max(mjd, FIRST_MJD), _last_packaged_mjd())
            mjd = max([packaged_mjd, *(known for known in self._days if known < mjd)])
        values = np.array(self._days.get(mjd) or packaged_days(mjd, mjd)[mjd])
        values[_UT1] -= (self._midnight_ns(mjd) - (mjd - GPS_EPOCH_MJD) * DAY_NS) / NS_PER_S
        return values

    def _midnight_ns(self, mjd_utc: int) -> int:
        return utc_to_gps_ns((mjd_utc - GPS_EPOCH_MJD) * DAY_NS, self._leap_seconds)
