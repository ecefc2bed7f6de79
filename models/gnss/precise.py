"""Interpolation of precise orbits and clocks, prepared for one interval between samples at a time."""

import math

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.series import ORBIT_POINTS, PRN_ROWS, ROUGHNESS_SAMPLES, ProductSeries, by_prn
from relnav.models.medians import median

LEAST_ORBIT_POINTS = 8
USUAL_CLOCK_WALK_M2_S = 1e-6  # an Allan deviation of 3e-12 at 1 s; it counts as one sample of a clock's own

NO_ORBITS = np.full((PRN_ROWS, 4, ORBIT_POINTS), np.nan)
NO_CLOCKS = np.full((PRN_ROWS, 4), np.nan)
CLOCK_START_S, CLOCK_END_S, CLOCK_INTERVAL_S, CLOCK_WALK_M2_S = range(4)


def orbit_polynomials(series: ProductSeries, index: int) -> FloatArray:
    """For each PRN, Newton's form of x, y and z, then its nodes in seconds from the start of the interval.

    The samples are first turned into the ITRF as it stood at that start. There the orbit is smoother than in the
    rotating frame, and the derivative is the inertial velocity.
    """
    times_ns, place = series.run_around(index, ORBIT_POINTS - 2, ORBIT_POINTS - 2)
    epochs = [series.epochs[time_ns] for time_ns in times_ns]
    positions_m = np.array([by_prn(epoch.satellites, epoch.position_itrf_m) for epoch in epochs])
    return _polynomials((np.array(times_ns) - times_ns[place]) / NS_PER_S, positions_m, place)


def clock_lines(series: ProductSeries, index: int) -> FloatArray:
    """For each PRN, the clock at both ends of the interval, its length, and the clock's random walk so far."""
    times_ns, _ = series.run_around(index, ROUGHNESS_SAMPLES, 0)
    clocks_s = np.array([series.clocks_s[time_ns] for time_ns in times_ns])
    return _lines((np.array(times_ns) - times_ns[0]) / NS_PER_S, clocks_s)


@compiled
def precise_state(polynomial: FloatArray, time_s: float, state: FloatArray) -> None:
    for axis in range(3):
        position_m = velocity_m_s = 0.0
        for term in range(ORBIT_POINTS - 1, -1, -1):
            velocity_m_s = velocity_m_s * (time_s - polynomial[3, term]) + position_m
            position_m = position_m * (time_s - polynomial[3, term]) + polynomial[axis, term]
        state[axis], state[3 + axis] = position_m, velocity_m_s


@compiled
def precise_clock(line: FloatArray, time_s: float) -> tuple[float, float]:
    """The clock in seconds, and the sigma in metres of a random walk that is pinned at both ends."""
    share = time_s / line[CLOCK_INTERVAL_S]
    variance_m2 = line[CLOCK_WALK_M2_S] * line[CLOCK_INTERVAL_S] * abs(share * (1.0 - share))
    return line[CLOCK_START_S] + share * (line[CLOCK_END_S] - line[CLOCK_START_S]), math.sqrt(variance_m2)


@compiled
def _polynomials(times_s: FloatArray, positions_m: FloatArray, place: int) -> FloatArray:
    table = np.full((PRN_ROWS, 4, ORBIT_POINTS), np.nan)
    for prn in range(PRN_ROWS):
        if math.isnan(positions_m[place, prn, 0] + positions_m[place + 1, prn, 0]):
            continue
        # Grow the window on alternate sides, stopping where the satellite is missing: it may have maneuvered there.
        first, last = place, place + 1
        while last - first + 1 < ORBIT_POINTS:
            left = first > 0 and not math.isnan(positions_m[first - 1, prn, 0])
            right = last + 1 < len(times_s) and not math.isnan(positions_m[last + 1, prn, 0])
            if left and (place - first < last - place or not right):
                first -= 1
            elif right:
                last += 1
            else:
                break
        points = last - first + 1
        if points < LEAST_ORBIT_POINTS:
            continue
        polynomial = table[prn]
        for term in range(ORBIT_POINTS):
            sample = min(first + term, last)
            angle_rad = EARTH_RATE_RAD_S * times_s[sample]
            x_m, y_m = positions_m[sample, prn, 0], positions_m[sample, prn, 1]
            polynomial[0, term] = math.cos(angle_rad) * x_m - math.sin(angle_rad) * y_m
            polynomial[1, term] = math.sin(angle_rad) * x_m + math.cos(angle_rad) * y_m
            polynomial[2, term], polynomial[3, term] = positions_m[sample, prn, 2], times_s[sample]
        for axis in range(3):
            for order in range(1, ORBIT_POINTS):
                for term in range(ORBIT_POINTS - 1, order - 1, -1):
                    step = polynomial[axis, term] - polynomial[axis, term - 1]
                    span_s = polynomial[3, term] - polynomial[3, term - order]
                    polynomial[axis, term] = step / span_s if term < points else 0.0
    return table


@compiled
def usable_satellites(polynomials: FloatArray, lines: FloatArray) -> int:
    count = 0
    for prn in range(PRN_ROWS):
        count += math.isfinite(polynomials[prn, 0, 0] + lines[prn, CLOCK_START_S] + lines[prn, CLOCK_END_S])
    return count


@compiled
def _lines(times_s: FloatArray, clocks_s: FloatArray) -> FloatArray:
    """A change of rate that all clocks share is that of the product's datum, which the receiver's clock absorbs."""
    table, counts, bends = np.zeros((PRN_ROWS, 4)), np.zeros(PRN_ROWS), np.zeros(PRN_ROWS)
    work = np.zeros(PRN_ROWS)
    for sample in range(1, len(times_s) - 1):
        before_s, after_s = times_s[sample] - times_s[sample - 1], times_s[sample + 1] - times_s[sample]
        for prn in range(PRN_ROWS):
            rate_before = (clocks_s[sample, prn] - clocks_s[sample - 1, prn]) / before_s
            bends[prn] = (clocks_s[sample + 1, prn] - clocks_s[sample, prn]) / after_s - rate_before
        shared = median(bends, work)[0]
        for prn in range(PRN_ROWS):
            if math.isfinite(bends[prn]):
                bend_m_s = SPEED_OF_LIGHT_M_S * (bends[prn] - shared)
                table[prn, CLOCK_WALK_M2_S] += bend_m_s**2 / (1.0 / before_s + 1.0 / after_s)
                counts[prn] += 1.0
    for prn in range(PRN_ROWS):
        table[prn, CLOCK_START_S], table[prn, CLOCK_END_S] = clocks_s[-2, prn], clocks_s[-1, prn]
        table[prn, CLOCK_INTERVAL_S] = times_s[-1] - times_s[-2]
        table[prn, CLOCK_WALK_M2_S] = (USUAL_CLOCK_WALK_M2_S + table[prn, CLOCK_WALK_M2_S]) / (1.0 + counts[prn])
    return table
