"""The rotation from the GCRF to the ITRF (IAU 2006/2000A, CIO based), and the places of the Sun and the Moon.

Follows chapter 5 of the IERS Conventions (2010), with the ocean tides' daily and half-daily terms of chapter 8.
Libration, at most 2 mm in low orbit, is neglected.
"""

from typing import NamedTuple

import erfa
import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.earth.hours import HOUR_NS, HOUR_S, HourCache, fit_polynomial, nodes_ns
from relnav.models.earth.orientation import OrientationSeries
from relnav.models.earth.waves import doodson_arguments_rad, julian_date, sum_waves
from relnav.models.records import EarthOrientation, LeapSeconds
from relnav.models.time import TT_MINUS_GPS_S

# The columns of a sky: the rotation matrix by rows, then the geometric GCRF positions of the Sun and the Moon.
SUN, MOON, SKY_COLUMNS = 9, 12, 15
SKY_NODES = 10  # follows an hour of the Earth's turn to rounding error


class EarthHour(NamedTuple):
    sky: FloatArray  # (power, column)
    orientation: FloatArray  # (power, 5), as OrientationSeries gives it


class EarthFrame:
    def __init__(self, subdaily: bool = True) -> None:
        self._subdaily = subdaily
        self._series = OrientationSeries()
        self.hours = HourCache(self._compute_hour)
        self.revision = 0  # changes whenever results may
        self._latest_sky: tuple[tuple[int, int], FloatArray] | None = None

    def apply(self, record: EarthOrientation | LeapSeconds) -> None:
        self._series.apply(record)
        self.hours.clear()
        self.revision += 1

    def forget_before(self, time_ns: int) -> None:
        self._series.forget_before(time_ns)
        self.hours.forget_before(time_ns)

    def records(self) -> list[EarthOrientation | LeapSeconds]:
        return self._series.records()

    @property
    def valid_until_ns(self) -> int:
        """When Earth orientation runs out. Later times use its last values, and orbits slowly lose accuracy."""
        return self._series.valid_until_ns

    def gcrf_to_itrf(self, time_ns: int) -> FloatArray:
        return self.sky(time_ns)[0, :SUN].reshape(3, 3).copy()

    def gcrf_to_itrf_many(self, times_ns: IntArray) -> FloatArray:
        return np.ascontiguousarray(self.skies(times_ns)[:, 0, :SUN]).reshape(-1, 3, 3)

    def states_to_itrf(self, times_ns: IntArray, states_gcrf: FloatArray) -> FloatArray:
        return _turn(self.skies(times_ns)[:, :, :SUN].reshape(-1, 2, 3, 3), states_gcrf)

    def states_to_gcrf(self, times_ns: IntArray, states_itrf: FloatArray) -> FloatArray:
        return _turn(self.skies(times_ns)[:, :, :SUN].reshape(-1, 2, 3, 3).swapaxes(2, 3), states_itrf)

    def sun_gcrf_m(self, times_ns: IntArray) -> FloatArray:
        return np.ascontiguousarray(self.skies(times_ns)[:, 0, SUN:MOON])

    def sky(self, time_ns: int) -> FloatArray:
        """Values, then rates, of the rotation to the ITRF, the Sun and the Moon. Not to be changed: it is shared."""
        key = time_ns, self.revision
        if self._latest_sky is None or self._latest_sky[0] != key:
            hour, rest_ns = divmod(int(time_ns), HOUR_NS)
            self._latest_sky = key, _values_and_rates(self.hours[hour].sky, np.array([rest_ns]))[0]
        return self._latest_sky[1]

    def skies(self, times_ns: IntArray) -> FloatArray:
        if len(times_ns) == 1:
            return self.sky(times_ns[0])[None].copy()
        hours, rest_ns = np.divmod(np.asarray(times_ns, dtype=np.int64), HOUR_NS)
        skies = np.empty((len(hours), 2, SKY_COLUMNS))
        for hour in np.unique(hours).tolist():
            within = hours == hour
            skies[within] = _values_and_rates(self.hours[hour].sky, rest_ns[within])
        return skies

    def _compute_hour(self, hour: int) -> EarthHour:
        times_ns = nodes_ns(hour, SKY_NODES)
        daily = self._series.interpolate(times_ns)
        orientation = daily.copy()
        if self._subdaily:
            orientation[:, :3] += sum_waves("subdaily_orientation", doodson_arguments_rad(times_ns, daily[:, 2]))
        pole_x, pole_y, ut1_minus_gps_s, offset_x, offset_y = orientation.T
        terrestrial = julian_date(times_ns, TT_MINUS_GPS_S)
        x, y, s = erfa.xys06a(*terrestrial)
        rotation = erfa.c2tcio(
            erfa.c2ixys(x + offset_x, y + offset_y, s),
            erfa.era00(*julian_date(times_ns, ut1_minus_gps_s)),
            erfa.pom00(pole_x, pole_y, erfa.sp00(*terrestrial)),
        )
        sun_m = -erfa.DAU * erfa.ufunc.epv00(*terrestrial)[0]["p"]
        moon_m = erfa.DAU * erfa.moon98(*terrestrial)["p"]
        return EarthHour(fit_polynomial(np.hstack([rotation.reshape(-1, 9), sun_m, moon_m])), fit_polynomial(daily))


def _turn(rotations_and_rates: FloatArray, states: FloatArray) -> FloatArray:
    position, carried = np.einsum("tkij,tj->kti", rotations_and_rates, states[:, :3])
    return np.hstack([position, carried + np.einsum("tij,tj->ti", rotations_and_rates[:, 0], states[:, 3:])])


@compiled
def state_rotation_of(sky: FloatArray) -> FloatArray:
    """The matrix that turns a GCRF position and velocity into Earth-fixed ones."""
    matrix = np.zeros((6, 6))
    for row in range(3):
        for column in range(3):
            matrix[row, column] = matrix[3 + row, 3 + column] = sky[0, 3 * row + column]
            matrix[3 + row, column] = sky[1, 3 * row + column]
    return matrix


@compiled
def _values_and_rates(polynomial: FloatArray, into_hour_ns: IntArray) -> FloatArray:
    result = np.empty((len(into_hour_ns), 2, SKY_COLUMNS))
    for row in range(len(into_hour_ns)):
        variable = 2.0 * into_hour_ns[row] / HOUR_NS - 1.0
        for column in range(SKY_COLUMNS):
            value = slope = 0.0
            for power in range(SKY_NODES - 1, -1, -1):
                slope = slope * variable + value
                value = value * variable + polynomial[power, column]
            result[row, 0, column], result[row, 1, column] = value, slope * 2.0 / HOUR_S
    return result
