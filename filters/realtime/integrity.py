"""Holds the baseline against the witness, drops what is tainted, and says how far off the baseline may be.

The witness is a second estimate from the same measurements. No integer ever enters it, and its dynamics are so loose
that it forgets the orbit within minutes. So the baseline is off by no more than its distance from the witness plus the
witness's own error, whatever is wrong with its integers or its forces (solution separation).
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from relnav.filters.realtime.integers.differences import ALL, conditioned
from relnav.filters.realtime.integers.fixer import Fixer
from relnav.filters.realtime.kalman.editing import chi_square
from relnav.filters.realtime.kalman.square_root import Estimate
from relnav.filters.solution import Column, Doubt, Outcome
from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.constants import NS_PER_S

PROTECTION_SIGMAS = 4.5  # a Gaussian error in any number of dimensions exceeds 4.42 total sigmas once in 100,000
SEPARATION_LIMIT = 30.0  # chi-square with three degrees of freedom
MISFIT_LIMIT, MISFIT_LIMIT_PER_INTEGER = 30.0, 4.0
RESIDUAL_TIME_S = 120.0
USUAL_RESIDUALS, DISOWNING_RESIDUALS = 0.6, 1.5  # times the most that is normal
DILUTION = 3.0
RECOVERY_TIME_S = 300.0
LOOSENESS_TIME_S = 600.0
# A sigma is at least this much of the distance from the witness and of its sigma, which counts for less with integers.
WITNESS_SHARE, VOUCHED_SHARE = 0.5, 0.3


class Taint(StrEnum):
    INTEGERS = "its integers do not fit the witness, an independent solution"
    ORBIT = "its orbit has left the witness, an independent solution"
    RESIDUALS = "its phase residuals have stayed high"


class Baseline(NamedTuple):
    estimate: Estimate  # the filter's, given the held integers
    witness: Estimate  # given them too, if it has vouched for them
    roughness_m: float  # what unusual residuals may do to each coordinate
    witness_share: float


@dataclass(slots=True)
class Monitor:
    residual_m2: float = 0.0  # recent mean square of the phases' residuals
    normal_m: float = math.inf  # the most that its root may be
    disowned_ns: int | None = None  # when, until the baseline has recovered
    looseness: float = 0.0  # how much of the witness's process noise the filter borrows after its forces were wrong

    def baseline(self, fixer: Fixer) -> tuple[Baseline, Taint | None]:
        """The baseline as it stands, and what is wrong with it."""
        (estimate, witness), channels = fixer.carrier.estimates, fixer.carrier.channels
        mean, root, own_misfit, integers = conditioned(estimate.mean, estimate.root, channels, ALL)
        tested_mean, tested_root, misfit, _ = conditioned(witness.mean, witness.root, channels, ALL)
        witness = Estimate(tested_mean, tested_root) if fixer.vouched else witness
        limit, taint = MISFIT_LIMIT + MISFIT_LIMIT_PER_INTEGER * integers, None
        if misfit > limit:
            taint = Taint.INTEGERS
        elif own_misfit > limit or _separation(mean, witness.mean, witness.root) > SEPARATION_LIMIT:
            taint = Taint.ORBIT
        elif self.disowned_ns is None and self.residual_m2 > (DISOWNING_RESIDUALS * self.normal_m) ** 2:
            taint = Taint.RESIDUALS
        excess_m = math.sqrt(max(self.residual_m2 - (USUAL_RESIDUALS * self.normal_m) ** 2, 0.0))
        share = VOUCHED_SHARE if fixer.vouched else WITNESS_SHARE
        return Baseline(Estimate(mean, root), witness, DILUTION * excess_m, share), taint

    def disown(self, time_ns: int, fixer: Fixer, taint: Taint) -> None:
        """Go on from the witness. Integers stay only if it has vouched for them and they are not to blame."""
        if taint is not Taint.ORBIT or not fixer.vouched:
            fixer.drop()
        fixer.carrier.estimate = fixer.given_integers(fixer.carrier.witness)
        self.disowned_ns, self.looseness = time_ns, 1.0

    def follow(self, table: FloatArray, normal_m: float, interval_s: float) -> None:
        """Take in an epoch's table of satellites. `normal_m` must not have been learnt from these residuals."""
        gain = min(interval_s / RESIDUAL_TIME_S, 0.3)
        self.residual_m2 += gain * (_mean_square_m2(table, normal_m) - self.residual_m2)
        self.normal_m = normal_m
        self.looseness *= math.exp(-interval_s / LOOSENESS_TIME_S)

    def newly_recovered(self, time_ns: int, vouched: bool) -> bool:
        if self.disowned_ns is None or self._rough or not vouched:
            return False
        if time_ns - self.disowned_ns < RECOVERY_TIME_S * NS_PER_S:
            return False
        self.disowned_ns = None
        return True

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        recovering = () if self.disowned_ns is None else (Doubt.RECOVERING,)
        return (*recovering, Doubt.HIGH_RESIDUALS) if self._rough else recovering

    @property
    def _rough(self) -> bool:
        return self.residual_m2 > self.normal_m**2


@compiled
def _mean_square_m2(table: FloatArray, normal_m: float) -> float:
    """Each residual counts for four times the normal at most, so that one rough satellite decides nothing."""
    total_m2 = count = 0.0
    for row in table:
        if row[Column.OUTCOME.value] <= Outcome.FLOAT.value:
            total_m2, count = total_m2 + min(abs(row[Column.POSTFIT_M.value]), 4.0 * normal_m) ** 2, count + 1.0
    return total_m2 / max(count, 1.0)


@compiled
def _separation(mean: FloatArray, witness_mean: FloatArray, witness_root: FloatArray) -> float:
    """The chi-square of the two positions' difference, by the witness's covariance."""
    normal = np.zeros((3, 4))
    for axis in range(3):
        normal[axis, 3] = mean[axis] - witness_mean[axis]
        for other in range(3):
            for column in range(witness_root.shape[1]):
                normal[axis, other] += witness_root[axis, column] * witness_root[other, column]
    return chi_square(normal)


@compiled
def _variance_along(root: FloatArray, direction: FloatArray) -> float:
    variance_m2 = 0.0
    for column in range(root.shape[1]):
        along_m = direction[0] * root[0, column] + direction[1] * root[1, column] + direction[2] * root[2, column]
        variance_m2 += along_m * along_m
    return variance_m2


@compiled
def error_bounds(
    mean: FloatArray,
    root: FloatArray,
    witness_mean: FloatArray,
    witness_root: FloatArray,
    roughness_m: float,
    share: float,
    rtn: FloatArray,
) -> tuple[FloatArray, float]:
    """Of the values of a `Baseline`: the sigmas in RTN to publish, and the protection level."""
    sigma_rtn_m, apart_m2, witness_m2 = np.zeros(3), 0.0, 0.0
    for axis in range(3):
        apart_m = 0.0
        for state in range(3):
            apart_m += rtn[axis, state] * (mean[state] - witness_mean[state])
        variance_m2 = _variance_along(witness_root, rtn[axis])
        least_m2 = WITNESS_SHARE**2 * (apart_m**2 + roughness_m**2) + share**2 * variance_m2
        sigma_rtn_m[axis] = math.sqrt(max(_variance_along(root, rtn[axis]), least_m2))
        apart_m2, witness_m2 = apart_m2 + apart_m**2, witness_m2 + variance_m2 + roughness_m**2
    return sigma_rtn_m, math.sqrt(apart_m2) + PROTECTION_SIGMAS * math.sqrt(witness_m2)
