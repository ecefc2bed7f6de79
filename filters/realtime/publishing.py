"""An estimate in the frames in which it is published."""

from typing import NamedTuple

import numpy as np

from relnav.filters.covariance import published_covariance
from relnav.filters.realtime.integrity import Baseline, error_bounds
from relnav.filters.realtime.kalman.square_root import Estimate
from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.earth.frame import state_rotation_of
from relnav.models.rtn import rtn_axes


class Published(NamedTuple):
    position_itrf_m: FloatArray
    velocity_itrf_m_s: FloatArray
    position_rtn_m: FloatArray
    sigma_rtn_m: FloatArray
    covariance_itrf: FloatArray
    protection_m: float


def published_baseline(baseline: Baseline, chief: Estimate, sky: FloatArray) -> Published:
    """`sky` is the frame's at this epoch."""
    estimate, witness, roughness_m, share = baseline
    vectors, covariance, protection_m = _published(
        estimate.mean, estimate.root, witness.mean, witness.root, roughness_m, share, chief.mean, sky
    )
    return Published(vectors[0], vectors[1], vectors[2], vectors[3], covariance, protection_m)


def published_orbit(chief: Estimate, sky: FloatArray) -> Published:
    """The chief has no witness, so its sigmas are the filter's own."""
    return published_baseline(Baseline(chief, chief, 0.0, 0.0), chief, sky)


@compiled
def _published(
    mean: FloatArray,
    root: FloatArray,
    witness_mean: FloatArray,
    witness_root: FloatArray,
    roughness_m: float,
    share: float,
    chief_gcrf: FloatArray,
    sky: FloatArray,
) -> tuple[FloatArray, FloatArray, float]:
    rtn, to_itrf, vectors = rtn_axes(chief_gcrf), state_rotation_of(sky), np.zeros((4, 3))
    sigma_rtn_m, protection_m = error_bounds(mean, root, witness_mean, witness_root, roughness_m, share, rtn)
    for axis in range(3):
        for state in range(6):
            vectors[0, axis] += to_itrf[axis, state] * mean[state]
            vectors[1, axis] += to_itrf[3 + axis, state] * mean[state]
        vectors[2, axis] = rtn[axis, 0] * mean[0] + rtn[axis, 1] * mean[1] + rtn[axis, 2] * mean[2]
        vectors[3, axis] = sigma_rtn_m[axis]
    return vectors, published_covariance(root, sigma_rtn_m, rtn, to_itrf), protection_m
