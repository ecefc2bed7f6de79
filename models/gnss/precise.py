"""Interpolation of precise orbits and clocks, prepared for one interval between samples at a time."""

import math
from typing import Any

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.satellites import SATELLITE_ROWS, SYSTEM_SPAN
from relnav.models.gnss.series import ORBIT_POINTS, ROUGHNESS_SAMPLES, ProductSeries, by_satellite
from relnav.models.gnss.sources import LEAST_SATELLITES, Latest, Source, add_error
from relnav.models.medians import median
from relnav.models.records import ClockEpoch, OrbitEpoch
from relnav.models.vectors import dot, vector

LEAST_ORBIT_POINTS = 8
USUAL_CLOCK_WALK_M2_S = 1e-6  # an Allan deviation of 3e-12 at 1 s; it counts as one sample of a clock's own

ORBIT_SIGMA_M, RANGE_SIGMA_M, RANGE_TIME_S = 0.03, 0.02, 1500.0
# A prediction's errors grow with the time since its last observation. A clock's is a random walk, which nothing pins.
PREDICTED_ORBIT_SIGMA_M, PREDICTED_ORBIT_GROWTH_M_S = 0.05, 2e-6
PREDICTED_CLOCK_SIGMA_M, PREDICTED_CLOCK_GROWTH_M_S, PREDICTED_WALK_M2_S = 0.3, 2e-5, 4e-6
SIGHTED_SHARE, PREDICTED_ORBIT_TIME_S = 0.3, 5000.0  # its errors lie mostly along the track, across the line of sight
USUAL_LEAD_S = 21_600.0  # where a product does not say when its predictions begin

# Newton's form of x, y and z, with its nodes in seconds from the start of the interval.
_POLYNOMIAL = np.dtype([("terms", "f8", (3, ORBIT_POINTS)), ("nodes_s", "f8", (ORBIT_POINTS,))])
# A clock at both ends of the interval, and its random walk so far.
_LINE = np.dtype([(name, "f8") for name in ("start_s", "end_s", "interval_s", "walk_m2_s")])
# What the product says of a satellite at both ends of the interval. Sigmas are 0 where it states none.
_CLAIM = np.dtype([(name, "f8") for name in ("predicted", "orbit_sigma_m", "clock_sigma_m", "lead_s", "issue")])


class PreciseSource:
    """Centres of mass from an orbit product, with the clocks of a clock product or else its own.

    Where the product is a prediction, `locate_predicted` serves instead of `locate`, always with the product's clocks.
    """

    def __init__(self) -> None:
        self._orbits: ProductSeries[OrbitEpoch] = ProductSeries()
        self._clocks: ProductSeries[ClockEpoch] = ProductSeries()
        self._polynomials, self._claims = Latest(), Latest()
        self._lines = {self._orbits: Latest(), self._clocks: Latest()}

    @property
    def valid_until_ns(self) -> int | None:
        return self._orbits.times_ns[-1] if self._orbits.times_ns else None

    def add(self, epoch: OrbitEpoch | ClockEpoch) -> None:
        if isinstance(epoch, OrbitEpoch):
            known = self._orbits.epochs.get(epoch.time_ns)
            if known is None or epoch.merit >= known.merit:
                self._orbits.add(epoch)
            self._polynomials.key = self._claims.key = self._lines[self._orbits].key = None
        else:
            self._clocks.add(epoch)
            self._lines[self._clocks].key = None

    def forget_before(self, time_ns: int) -> None:
        for series in (self._orbits, self._clocks):
            series.forget_before(time_ns, ROUGHNESS_SAMPLES + 1)
            self._lines[series].key = None
        self._polynomials.key = self._claims.key = None

    def records(self) -> list[OrbitEpoch | ClockEpoch]:
        return [*self._orbits.epochs.values(), *self._clocks.epochs.values()]

    def locate(self, satellites: IntArray, time_ns: int, offset_s: float, transmitters: np.ndarray) -> bool:
        return self._locate(False, satellites, time_ns, offset_s, transmitters)

    def locate_predicted(self, satellites: IntArray, time_ns: int, offset_s: float, transmitters: np.ndarray) -> bool:
        return self._locate(True, satellites, time_ns, offset_s, transmitters)

    def _locate(self, predicted: bool, satellites: IntArray, time_ns: int, offset_s: float, out: np.ndarray) -> bool:
        if (orbit_index := self._orbits.interval_at(time_ns)) is None:
            return False
        claims = self._claims.get(orbit_index, _claims, self._orbits, orbit_index)
        orbits = self._polynomials.get(orbit_index, _orbit_polynomials, self._orbits, orbit_index)
        orbit_age_s = (time_ns - self._orbits.times_ns[orbit_index]) * 1e-9
        for series in (self._orbits,) if predicted else (self._clocks, self._orbits):
            if (index := series.interval_at(time_ns)) is not None:
                clocks = self._lines[series].get(index, _clock_lines, series, index)
                ages_s = orbit_age_s, (time_ns - series.times_ns[index]) * 1e-9
                if _locate(orbits, clocks, claims, predicted, satellites, ages_s, offset_s, out):
                    return True
        return False


def _orbit_polynomials(series: ProductSeries, index: int) -> np.ndarray:
    """In the ITRF as it stood at the interval's start: there an orbit is smoother, and its derivative is inertial."""
    times_ns, place = series.run_around(index, ORBIT_POINTS - 2, ORBIT_POINTS - 2)
    epochs = [series.epochs[time_ns] for time_ns in times_ns]
    positions_m = np.array([by_satellite(epoch.satellites, epoch.position_itrf_m) for epoch in epochs])
    table = np.full(SATELLITE_ROWS, np.nan, _POLYNOMIAL)
    _polynomials((np.array(times_ns) - times_ns[place]) / NS_PER_S, positions_m, place, table)
    return table


def _claims(series: ProductSeries, index: int) -> np.ndarray:
    table = np.zeros(SATELLITE_ROWS, _CLAIM)
    for time_ns in series.times_ns[index : index + 2]:
        epoch = series.epochs[time_ns]
        if epoch.predicted is not None:
            table["predicted"] = np.fmax(table["predicted"], by_satellite(epoch.satellites, epoch.predicted))
        if epoch.accuracy_m is not None:
            for name, stated_m in zip(
                ("orbit_sigma_m", "clock_sigma_m"), by_satellite(epoch.satellites, epoch.accuracy_m).T, strict=True
            ):
                table[name] = np.fmax(table[name], stated_m)
    from_ns = epoch.predicted_from_ns
    table["lead_s"] = USUAL_LEAD_S if from_ns is None else max(epoch.time_ns - from_ns, 0) / NS_PER_S
    table["issue"] = (from_ns or 0) // NS_PER_S
    return table


def _clock_lines(series: ProductSeries, index: int) -> np.ndarray:
    times_ns, _ = series.run_around(index, ROUGHNESS_SAMPLES, 0)
    clocks_s, table = np.array([*map(series.clocks_s.get, times_ns)]), np.zeros(SATELLITE_ROWS, _LINE)
    _lines(np.array(times_ns), clocks_s, table)
    return table


@compiled
def _locate(
    orbits: np.ndarray,
    clocks: np.ndarray,
    claims: np.ndarray,
    predicted: bool,
    satellites: IntArray,
    ages_s: tuple[float, float],
    offset_s: float,
    transmitters: np.ndarray,
) -> bool:
    """A clock's sigma is that of a random walk that is pinned at both ends."""
    orbit_age_s, clock_age_s = ages_s
    usable, first = 0, max(satellites[0], 0) // SYSTEM_SPAN * SYSTEM_SPAN if len(satellites) else 0
    for satellite in range(first, min(first + SYSTEM_SPAN, len(orbits))):
        if claims[satellite].predicted == predicted:
            usable += math.isfinite(orbits[satellite].terms[0, 0] + clocks[satellite].start_s + clocks[satellite].end_s)
    covers = usable >= (1 if predicted else LEAST_SATELLITES)  # an observed product may predict a single satellite
    for row in range(len(satellites) if covers else 0):
        out, satellite = transmitters[row], satellites[row] if 0 < satellites[row] < len(orbits) else 0
        claim = claims[satellite]
        orbit, line = orbits[satellite if claim.predicted == predicted else 0], clocks[satellite]
        for axis in range(3):
            position_m = velocity_m_s = 0.0
            for term in range(ORBIT_POINTS - 1, -1, -1):
                since_s = orbit_age_s + offset_s - orbit.nodes_s[term]
                velocity_m_s = velocity_m_s * since_s + position_m
                position_m = position_m * since_s + orbit.terms[axis, term]
            out.state[axis], out.state[3 + axis] = position_m, velocity_m_s
        share = (clock_age_s + offset_s) / line.interval_s
        relativity_s = 2.0 * dot(vector(out.state, 0), vector(out.state, 3)) / SPEED_OF_LIGHT_M_S**2
        out.clock_s = line.start_s + share * (line.end_s - line.start_s) - relativity_s
        out.clock_sigma_m = math.sqrt(line.walk_m2_s * line.interval_s * abs(share * (1.0 - share)))
        out.frame_age_s, out.clock_interval_s, out.is_centre_of_mass = orbit_age_s, line.interval_s, True
        if predicted:
            _expect_predicted(out, claim)
        else:
            out.source, out.orbit_sigma_m = Source.OBSERVED.value, max(ORBIT_SIGMA_M, claim.orbit_sigma_m)
            out.range_sigma_m, out.range_time_s = RANGE_SIGMA_M * out.orbit_sigma_m / ORBIT_SIGMA_M, RANGE_TIME_S
        add_error(out, out.clock_sigma_m, 0.4 * line.interval_s)
    return covers


@compiled
def _expect_predicted(out: Any, claim: Any) -> None:
    out.source, out.issue = Source.PREDICTED.value, claim.issue
    out.orbit_sigma_m = max(PREDICTED_ORBIT_SIGMA_M + PREDICTED_ORBIT_GROWTH_M_S * claim.lead_s, claim.orbit_sigma_m)
    usual_m = PREDICTED_CLOCK_SIGMA_M + PREDICTED_CLOCK_GROWTH_M_S * claim.lead_s
    out.range_sigma_m, out.range_time_s = max(usual_m, claim.clock_sigma_m), 2.0 * usual_m**2 / PREDICTED_WALK_M2_S
    add_error(out, SIGHTED_SHARE * out.orbit_sigma_m, PREDICTED_ORBIT_TIME_S)
    out.jump_m = 2.0 * out.range_sigma_m


@compiled
def _polynomials(times_s: FloatArray, positions_m: FloatArray, place: int, table: np.ndarray) -> None:
    for satellite in range(len(table)):
        if math.isnan(positions_m[place, satellite, 0] + positions_m[place + 1, satellite, 0]):
            continue
        # Grow the window on alternate sides, stopping where the satellite is missing: it may have maneuvered there.
        first, last = place, place + 1
        while last - first + 1 < ORBIT_POINTS:
            left = first > 0 and not math.isnan(positions_m[first - 1, satellite, 0])
            right = last + 1 < len(times_s) and not math.isnan(positions_m[last + 1, satellite, 0])
            if left and (place - first < last - place or not right):
                first -= 1
            elif right:
                last += 1
            else:
                break
        points = last - first + 1
        if points < LEAST_ORBIT_POINTS:
            continue
        terms, nodes_s = table[satellite].terms, table[satellite].nodes_s
        for term in range(ORBIT_POINTS):
            sample = min(first + term, last)
            angle_rad = EARTH_RATE_RAD_S * times_s[sample]
            x_m, y_m = positions_m[sample, satellite, 0], positions_m[sample, satellite, 1]
            terms[0, term] = math.cos(angle_rad) * x_m - math.sin(angle_rad) * y_m
            terms[1, term] = math.sin(angle_rad) * x_m + math.cos(angle_rad) * y_m
            terms[2, term], nodes_s[term] = positions_m[sample, satellite, 2], times_s[sample]
        for axis in range(3):
            for order in range(1, ORBIT_POINTS):
                for term in range(ORBIT_POINTS - 1, order - 1, -1):
                    step = terms[axis, term] - terms[axis, term - 1]
                    span_s = nodes_s[term] - nodes_s[term - order]
                    terms[axis, term] = step / span_s if term < points else 0.0


@compiled
def _lines(times_ns: IntArray, clocks_s: FloatArray, table: np.ndarray) -> None:
    """A change of rate that all clocks of a system share is that of the datum, which the receiver's clock absorbs."""
    counts, bends, work = np.zeros(len(table)), np.zeros(len(table)), np.zeros(SYSTEM_SPAN)
    for sample in range(1, len(times_ns) - 1):
        earlier, now, later = clocks_s[sample - 1], clocks_s[sample], clocks_s[sample + 1]
        before_hz = NS_PER_S / (times_ns[sample] - times_ns[sample - 1])
        after_hz = NS_PER_S / (times_ns[sample + 1] - times_ns[sample])
        for satellite in range(len(table)):
            rate_before = (now[satellite] - earlier[satellite]) * before_hz
            bends[satellite] = (later[satellite] - now[satellite]) * after_hz - rate_before
        for first in range(0, len(table), SYSTEM_SPAN):
            shared, count = median(bends[first : first + SYSTEM_SPAN], work)
            for satellite in range(first, min(first + SYSTEM_SPAN, len(table)) if count else 0):
                if math.isfinite(bends[satellite]):
                    bend_m_s = SPEED_OF_LIGHT_M_S * (bends[satellite] - shared)
                    table[satellite].walk_m2_s += bend_m_s**2 / (before_hz + after_hz)
                    counts[satellite] += 1.0
    for satellite in range(len(table)):
        line = table[satellite]
        line.start_s, line.end_s = clocks_s[-2, satellite], clocks_s[-1, satellite]
        line.interval_s = (times_ns[-1] - times_ns[-2]) / NS_PER_S
        line.walk_m2_s = (USUAL_CLOCK_WALK_M2_S + line.walk_m2_s) / (1.0 + counts[satellite])
