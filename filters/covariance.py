"""The full covariance that goes with the published sigmas."""

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.earth.frame import SUN, EarthFrame

_MEAN_MOTION_RAD_S = 1.1e-3  # of any low orbit, near enough for an error bar


def state_rotations(frame: EarthFrame, times_ns: IntArray) -> FloatArray:
    """`state_rotation_of` at each time."""
    turning, rate = frame.skies(times_ns)[:, :, :SUN].reshape(-1, 2, 3, 3).swapaxes(0, 1)
    return np.block([[turning, np.zeros_like(rate)], [rate, turning]])


@compiled
def published_covariance(root: FloatArray, sigma_rtn_m: FloatArray, rtn: FloatArray, to_itrf: FloatArray) -> FloatArray:
    """From the square root of a filter's covariance, in the GCRF."""
    gcrf = np.zeros((6, 6))
    for row in range(6):
        for other in range(row + 1):
            total = 0.0
            for column in range(root.shape[1]):
                total += root[row, column] * root[other, column]
            gcrf[row, other] = gcrf[other, row] = total
    return _completed(gcrf, sigma_rtn_m, rtn, to_itrf)


@compiled
def published_covariances(
    gcrf: FloatArray, sigma_rtn_m: FloatArray, rtn: FloatArray, to_itrf: FloatArray
) -> FloatArray:
    """From a covariance for each row, which is overwritten."""
    for row in range(len(gcrf)):
        itrf = _completed(gcrf[row], sigma_rtn_m[row], rtn[row], to_itrf[row])
        for first in range(6):
            for second in range(6):
                gcrf[row, first, second] = itrf[first, second]
    return gcrf


@compiled
def _completed(gcrf: FloatArray, sigma_rtn_m: FloatArray, rtn: FloatArray, to_itrf: FloatArray) -> FloatArray:
    """Of position and velocity in the ITRF. What the sigmas have beyond the estimator's own is added to both.

    In orbit, an error of position becomes one of velocity at the rate of the mean motion.
    """
    itrf = np.zeros((6, 6))
    for axis in range(3):
        lacking_m2 = sigma_rtn_m[axis] ** 2
        for row in range(3):
            for other in range(3):
                lacking_m2 -= rtn[axis, row] * gcrf[row, other] * rtn[axis, other]
        for row in range(3):
            for other in range(3):
                added_m2 = max(lacking_m2, 0.0) * rtn[axis, row] * rtn[axis, other]
                gcrf[row, other] += added_m2
                gcrf[3 + row, 3 + other] += added_m2 * _MEAN_MOTION_RAD_S**2
    for row in range(6):
        for other in range(row + 1):
            for first in range(6):
                for second in range(6):
                    itrf[row, other] += to_itrf[row, first] * gcrf[first, second] * to_itrf[other, second]
            itrf[other, row] = itrf[row, other]
    return itrf
