"""Process noise that follows the air: it loosens in a storm and tightens after, within bounds.

This is covariance matching on the filter's own corrections, after Stacey and D'Amico (arXiv 1909.07921): if the noise
is right, the corrections to the empirical accelerations are white, with the variance that the updates take away. It
departs from the paper in squaring sums of corrections, not single ones. At 10 s one correction is nearly all phase
noise, and too tight a model shows only in that they keep their sign.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.square_root import Estimate, variance
from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.records import Vector

SUMMING_TIME_S = 600.0
LEARNING_TIME_S = 2000.0
LARGEST_RATIO = 10.0  # so that one fault cannot loosen the model at a stroke
LONGEST_STEP_S = 60.0

_SCALE, _SUM_M_S2, _VARIANCE_M2_S4 = range(3)


@dataclass(slots=True)
class AdaptiveNoise:
    """Multiply the sigmas of the empirical accelerations by `scales_rtn`, and show it every measurement update."""

    least: float
    greatest: float
    usual: float = 1.0  # the mean square to aim at; less where the measurements' errors are overstated for safety
    sums: FloatArray = field(default_factory=lambda: np.outer([1.0, 0.0, 0.0], np.ones(3)))

    @property
    def scales_rtn(self) -> Vector:
        radial, along, across = self.sums.tolist()[_SCALE]
        return radial, along, across

    def learn(self, before: Estimate, after: Estimate, interval_s: float) -> None:
        limits = self.least, self.greatest, self.usual
        _learn(self.sums, before.mean, before.root, after.mean, after.root, interval_s, limits)


@compiled
def _learn(
    sums: FloatArray,
    prior_mean: FloatArray,
    prior_root: FloatArray,
    mean: FloatArray,
    root: FloatArray,
    step_s: float,
    limits: Vector,
) -> None:
    fading = math.exp(-step_s / SUMMING_TIME_S)
    least, most, usual = limits
    gain, ratios = min(step_s, LONGEST_STEP_S) / LEARNING_TIME_S, np.zeros(3)
    for axis in range(3):
        state = layout.EMPIRICAL + axis
        explained_m2_s4 = variance(prior_root, state) - variance(root, state)
        sums[_SUM_M_S2, axis] = fading * sums[_SUM_M_S2, axis] + mean[state] - prior_mean[state]
        sums[_VARIANCE_M2_S4, axis] = fading**2 * sums[_VARIANCE_M2_S4, axis] + max(explained_m2_s4, 0.0)
        ratios[axis] = sums[_SUM_M_S2, axis] ** 2 / sums[_VARIANCE_M2_S4, axis] / usual
    # The orbit couples radial and along-track, so an error of drag shows in either.
    ratios[0] = ratios[1] = 0.5 * (ratios[0] + ratios[1])
    for axis in range(3):
        if ratios[axis] > 0.0:
            scale = sums[_SCALE, axis] * math.exp(0.5 * gain * (min(ratios[axis], LARGEST_RATIO) - 1.0))
            sums[_SCALE, axis] = min(max(scale, least), most)
