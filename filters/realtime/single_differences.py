"""Deputy less chief, and how large the errors that do not cancel are expected to be at this baseline length."""

import math

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.measurements import first_state
from relnav.filters.realtime.kalman.noise import horizon_factor
from relnav.filters.realtime.kalman.square_root import variance
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled

PATTERN_ERROR_M, PATTERN_ERROR_TIME_S = 0.0025, 300.0  # at the zenith
ROUGHEST_PHASE_M = 0.015
ERROR_SCALE_LIMITS = (0.4, 2.0)  # of all slow errors; bounded, so that learning cannot swallow a fault
ORBIT_ERROR_TIME_S = 3000.0

# The single-difference ionosphere grows with the baseline. Montenbruck et al. (2007, section 3) saw up to 10 cm over
# 10 to 20 km; the start is on that safe side, and two frequencies then measure it.
START_GRADIENT = 3e-6
GRADIENT_LIMITS = (3e-7, 3e-5)
LEARNING_TIME_S = 3000.0
IONOSPHERE_FLOOR_M = 0.002  # the phase patterns of L1 and L2 differ by this much


@compiled
def difference(
    deputy: np.ndarray, chief: np.ndarray, length_m: float, gradient: float, error_scale: float
) -> tuple[int, int, float]:
    """Turn the deputy's first sightings into the single differences of the satellites that both have.

    Returns how many they are, how many of them have an orbit, and the most that the RMS of fixed phases' residuals may
    be, whatever noise has been learnt.
    """
    count, located, unscaled_m2 = 0, 0, 0.0
    for own_index in range(len(deputy)):
        for other_index in range(len(chief)):
            other = chief[other_index]
            if deputy[own_index].prn != other.prn:
                continue
            deputy[count] = deputy[own_index]
            own = deputy[count]
            count += 1
            own.lock_count += other.lock_count
            own.source = own.source if own.source == other.source and own.issue == other.issue else 0.0
            own.half_cycle = max(own.half_cycle, other.half_cycle)
            for axis in range(3):
                own.parallax[axis] = own.sight[axis] - other.sight[axis]
            for kind in range(4):
                own.residual_m[kind] -= other.residual_m[kind]
            for antenna, seen in enumerate((own, other)):
                zenith_deg = min(90.0 - math.degrees(seen.elevation_rad), 90.0)
                own.sky_deg[2 * antenna] = zenith_deg * math.cos(seen.azimuth_rad)
                own.sky_deg[2 * antenna + 1] = zenith_deg * math.sin(seen.azimuth_rad)
            own.cn0_db_hz = min(own.cn0_db_hz, other.cn0_db_hz)
            own.wind_up_cycles -= other.wind_up_cycles
            own.vertical_ionosphere_partial = own.slant_factor - other.slant_factor
            own.ionosphere_sigma_m = math.hypot(IONOSPHERE_FLOOR_M, gradient * length_m * own.slant_factor)
            parallax_rad = math.sqrt(own.parallax[0] ** 2 + own.parallax[1] ** 2 + own.parallax[2] ** 2)
            orbit_m = error_scale * parallax_rad * own.orbit_sigma_m
            pattern_m = error_scale * PATTERN_ERROR_M * math.sqrt(horizon_factor(own.elevation_rad))
            own.error_sigma_m, own.jump_m = math.hypot(pattern_m, orbit_m), orbit_m
            walk_m2_s = pattern_m**2 / PATTERN_ERROR_TIME_S + orbit_m**2 / ORBIT_ERROR_TIME_S
            own.error_time_s = own.error_sigma_m**2 / walk_m2_s
            if own.source > 0:
                located, unscaled_m2 = located + 1, unscaled_m2 + (own.error_sigma_m / error_scale) ** 2
    return count, located, math.sqrt(ERROR_SCALE_LIMITS[1] ** 2 * unscaled_m2 / max(located, 1) + ROUGHEST_PHASE_M**2)


@compiled
def learnt_scales(
    scales: tuple[float, float],
    mean: FloatArray,
    root: FloatArray,
    sightings: np.ndarray,
    slots: IntArray,
    channels: np.ndarray,
    interval_s: float,
) -> tuple[float, float]:
    """The ionosphere's gradient and the scale of the slow errors, after one step of expectation maximisation on the
    fixed channels that have two frequencies. One cannot tell the two apart."""
    ionosphere = error = count = 0.0
    for index in range(len(slots)):
        if slots[index] >= 0 and channels[slots[index]].held and math.isfinite(sightings[index].ionosphere_factor):
            first, sighting = first_state(slots[index], 4), sightings[index]
            ionosphere += _mean_square(mean, root, first + layout.IONOSPHERE) / sighting.ionosphere_sigma_m**2 - 1.0
            error += _mean_square(mean, root, first + layout.RANGE_ERROR) / sighting.error_sigma_m**2 - 1.0
            count += 1.0
    gain = min(interval_s / LEARNING_TIME_S, 0.1) / max(count, 1.0)
    gradient, error_scale = scales[0] * math.sqrt(1.0 + gain * ionosphere), scales[1] * math.sqrt(1.0 + gain * error)
    return (
        min(max(gradient, GRADIENT_LIMITS[0]), GRADIENT_LIMITS[1]),
        min(max(error_scale, ERROR_SCALE_LIMITS[0]), ERROR_SCALE_LIMITS[1]),
    )


@compiled
def _mean_square(mean: FloatArray, root: FloatArray, state: int) -> float:
    return mean[state] ** 2 + variance(root, state)
