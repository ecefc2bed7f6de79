"""Which fault best explains an epoch's residuals (Teunissen's detection, identification and adaptation).

A fault with signature C has the statistic T = eᵀC (CᵀWC)⁻¹ Cᵀe, for normalised post-fit residuals e with covariance W.
T is the drop in chi-square that freeing the fault would bring, so different faults can be compared by it.
"""

from dataclasses import dataclass
from enum import Enum, auto
from itertools import combinations

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.measurements import Measured, first_state
from relnav.filters.realtime.kalman.square_root import Estimate, Update, potter, residual_covariance
from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled

CODE_LIMIT = 16.0
PHASE_LIMIT = 25.0
JUMP_LIMIT = 36.0
FREEDOM_PENALTY = 4.0  # what a fault must gain for each further degree of freedom
LARGEST_IONOSPHERE_JUMP_M = 1.0  # below the 1.3 m that a slip of 7 and 9 cycles mimics
SLIP_M = 0.05  # no slip mimics a smaller jump of position
RIVAL_MARGIN = 40.0  # of chi-square
_UNTESTABLE = 1e-10

_Statistics = tuple[float, int, float, int, float]


class Kind(Enum):
    CODE = auto()
    PHASE = auto()
    IONOSPHERE = auto()
    POSITION = auto()


@dataclass(frozen=True, slots=True)
class Fault:
    kind: Kind
    sighting: int
    size_m: float = 0.0
    suspects: tuple[int, ...] = ()  # of a jump: sightings whose slips would explain it nearly as well

    @property
    def is_slight_or_slip(self) -> bool:
        return self.kind is Kind.PHASE or (self.kind is Kind.POSITION and self.size_m < 2.0 * SLIP_M)


def tested_update(
    prior: Estimate, measured: Measured, kinds: int, jump_limit: float
) -> tuple[Update, Fault | None, float]:
    """The update by an epoch's measurements, the fault to act on if there is one, and T of a jump of position."""
    mean, root, residual, projected_root, misfit, statistics = _tested(
        prior.mean, prior.root, measured.prior_mean, measured.design, measured.innovation, measured.weight, kinds
    )
    fit = Update(Estimate(mean, root), residual, projected_root, misfit)
    return fit, _identify(fit, measured, kinds, jump_limit, statistics), statistics[-1]


def _identify(fit: Update, measured: Measured, kinds: int, jump_limit: float, statistics: _Statistics) -> Fault | None:
    code, code_sighting, phase, phase_sighting, jump = statistics
    if jump > jump_limit and jump - 1.5 * FREEDOM_PENALTY > max(code, phase):
        # Several slips at once also resemble a jump, but they leave a misfit that the jump cannot explain.
        measurements = np.count_nonzero(fit.residual)
        if fit.misfit - jump < 1.5 * measurements + 0.002 * jump:
            size_m = float(
                np.linalg.norm(_test(fit, measured.weight[:, None] * measured.design[:, layout.POSITION])[1])
            )
            return Fault(Kind.POSITION, -1, size_m, _slips_like_a_jump(fit, kinds, jump) if size_m > SLIP_M else ())
    if code > CODE_LIMIT and code > phase - FREEDOM_PENALTY:
        return Fault(Kind.CODE, code_sighting)
    if phase <= PHASE_LIMIT:
        return None
    if kinds > 2 and fit.residual[phase_sighting * kinds + layout.PHASE_2]:
        ionosphere = first_state(measured.slots[phase_sighting], kinds) + layout.IONOSPHERE
        statistic, (step_m,) = _test(fit, (measured.weight * measured.design[:, ionosphere])[:, None])
        if phase - statistic < 2.0 * FREEDOM_PENALTY and abs(step_m) < LARGEST_IONOSPHERE_JUMP_M:
            return Fault(Kind.IONOSPHERE, phase_sighting, abs(step_m))
    return Fault(Kind.PHASE, phase_sighting)


def _slips_like_a_jump(fit: Update, kinds: int, jump: float) -> tuple[int, ...]:
    """One sighting, or else two, whose slips the residuals cannot tell from the jump."""
    rows = np.eye(len(fit.residual)).reshape(-1, kinds, len(fit.residual))[:, layout.PHASE_1 :: 2]
    tracked = np.flatnonzero(fit.residual[layout.PHASE_1 :: kinds]).tolist()
    for count in (1, 2):
        rivals = [(_test(fit, np.concatenate(rows[[*some]]).T)[0], some) for some in combinations(tracked, count)]
        statistic, suspects = max(rivals, default=(0.0, ()))
        if statistic > jump - min(RIVAL_MARGIN, 0.25 * jump):
            return suspects
    return ()


def _test(fit: Update, signature: FloatArray) -> tuple[float, FloatArray]:
    explained = signature.T @ fit.projected_root
    normal = signature.T @ signature - explained @ explained.T + _UNTESTABLE * np.eye(signature.shape[1])
    pull = signature.T @ fit.residual
    size = np.linalg.solve(normal, pull)
    return float(pull @ size), np.asarray(size, np.float64)


@compiled
def bias_of_rows(
    residual: FloatArray, projected_root: FloatArray, first: int, second: int
) -> tuple[float, float, float]:
    """T for a free bias on each of two rows, and the two biases in sigmas. Equal indices mean one row."""
    a = residual_covariance(projected_root, first, first) + _UNTESTABLE
    if first == second:
        return residual[first] ** 2 / a, residual[first] / a, 0.0
    b = residual_covariance(projected_root, first, second)
    c = residual_covariance(projected_root, second, second) + _UNTESTABLE
    determinant = max(a * c - b * b, _UNTESTABLE**2)
    first_bias = (c * residual[first] - b * residual[second]) / determinant
    second_bias = (a * residual[second] - b * residual[first]) / determinant
    return first_bias * residual[first] + second_bias * residual[second], first_bias, second_bias


@compiled
def _tested(
    mean: FloatArray,
    root: FloatArray,
    about: FloatArray,
    design: FloatArray,
    innovation: FloatArray,
    weight: FloatArray,
    kinds: int,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float, _Statistics]:
    mean, root, residual, projected_root, misfit = potter(mean, root, about, design, innovation, weight)
    statistics = _largest_statistics(residual, projected_root, design, weight, kinds)
    return mean, root, residual, projected_root, misfit, statistics


@compiled
def _largest_statistics(
    residual: FloatArray, projected_root: FloatArray, design: FloatArray, weight: FloatArray, kinds: int
) -> _Statistics:
    """T of the worst code and of the worst satellite's phases, each with its sighting; and T of a position jump."""
    code = phase = 0.0
    code_sighting = phase_sighting = -1
    rows = len(residual)
    for index in range(rows // kinds):
        first = index * kinds
        for row in range(first, first + kinds, 2):
            statistic = bias_of_rows(residual, projected_root, row, row)[0]
            if statistic > code:
                code, code_sighting = statistic, index
        statistic = bias_of_rows(residual, projected_root, first + 1, first + kinds - 1)[0]
        if statistic > phase:
            phase, phase_sighting = statistic, index

    normal = np.zeros((3, 4))  # CᵀWC, with Cᵀe as the last column
    explained = np.zeros((3, projected_root.shape[1]))
    for axis in range(3):
        for row in range(rows):
            partial = design[row, axis] * weight[row]
            normal[axis, 3] += partial * residual[row]
            for other_axis in range(3):
                normal[axis, other_axis] += partial * design[row, other_axis] * weight[row]
            for column in range(explained.shape[1]):
                explained[axis, column] += partial * projected_root[row, column]
    for axis in range(3):
        for other_axis in range(3):
            for column in range(explained.shape[1]):
                normal[axis, other_axis] -= explained[axis, column] * explained[other_axis, column]
        normal[axis, axis] += 1e-6
    return code, code_sighting, phase, phase_sighting, chi_square(normal)


@compiled
def chi_square(normal: FloatArray) -> float:
    """vᵀ N⁻¹ v for a 3 × 3 matrix N with v as its fourth column, which is used up."""
    total = 0.0
    for axis in range(3):
        pivot = normal[axis, axis]
        total += normal[axis, 3] ** 2 / pivot
        for later in range(axis + 1, 3):
            factor = normal[later, axis] / pivot
            for column in range(axis, 4):
                normal[later, column] -= factor * normal[axis, column]
    return total
