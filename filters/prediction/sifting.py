"""The Kalman filter over the trail, compiled, since the search for its noise runs it some sixty times."""

import math
from typing import NamedTuple

import numpy as np

from relnav.models.arrays import BoolArray, FloatArray
from relnav.models.compiled import compiled

SURPRISE = 40.0  # chi-square of a position beyond which something has pushed the spacecraft
LARGEST_DRAG_CHANGE = 2.0  # of the modelled drag
BURN_IN_DRAGS = 30.0  # a push so many times the drag between two marks is a burn
_DRAG = 6  # its scale follows position and velocity


class Passage(NamedTuple):
    """What is the same for every level of noise. Arrays are (step or node, spacecraft, ...)."""

    transitions: FloatArray
    jumps: FloatArray  # the reference at the end of a step, less that with which the next begins
    offsets: FloatArray  # the published orbit or baseline, less the reference
    noise_m2: FloatArray
    measured: BoolArray  # (node,)
    pushed: BoolArray
    drag_m_s: FloatArray  # (spacecraft,): what it usually does between two marks


@compiled
def sift(passage: Passage, gained: FloatArray, mean: FloatArray, covariance: FloatArray) -> float:
    """Takes the mean and the covariance to the last node. Returns minus twice the logarithm of the likelihood.

    `gained` is the covariance that enters in each step.
    """
    count, size = passage.transitions.shape[1:3]
    states, cost = len(mean), 0.0
    half, moved = np.zeros((states, states)), np.zeros(states)
    across, weight, innovation = np.zeros((3, states)), np.zeros((3, 3)), np.zeros(6)
    for node in range(len(passage.measured)):
        if node:
            _carry(passage.transitions[node - 1], covariance, half)
            _carry(passage.transitions[node - 1], half, covariance)
            for row in range(states):
                craft, own = divmod(row, size)
                moved[row] = passage.jumps[node - 1, craft, own] if own < 6 else 0.0
                for other in range(size):
                    moved[row] += passage.transitions[node - 1, craft, own, other] * mean[craft * size + other]
                for column in range(row + 1):
                    both = 0.5 * (covariance[row, column] + covariance[column, row]) + gained[node - 1, row, column]
                    covariance[row, column] = covariance[column, row] = both
            for row in range(states):
                mean[row] = moved[row]
        for craft in range(count if passage.measured[node] else 0):
            first, noise_m2 = craft * size, passage.noise_m2[node, craft]
            for axis in range(6):
                predicted = mean[first + axis] - (mean[axis] if craft else 0.0)
                innovation[axis] = passage.offsets[node, craft, axis] - predicted
            cost += math.log(_weigh(covariance, first, noise_m2, across, weight))
            chi_square = 0.0
            for axis in range(3):
                for other in range(3):
                    chi_square += innovation[axis] * weight[axis, other] * innovation[other]
            cost += min(chi_square, SURPRISE)
            if chi_square > SURPRISE or passage.pushed[node, craft]:
                _loosen(covariance, first, size, innovation, passage.drag_m_s[craft])
                _weigh(covariance, first, noise_m2, across, weight)
            for row in range(states):
                for axis in range(3):
                    gain = 0.0
                    for other in range(3):
                        gain += across[other, row] * weight[other, axis]
                    mean[row] += gain * innovation[axis]
                    for column in range(states):
                        covariance[row, column] -= gain * across[axis, column]
    return cost


@compiled
def _carry(blocks: FloatArray, matrix: FloatArray, result: FloatArray) -> None:
    """The transpose of the block-diagonal transition times a matrix."""
    size, total = blocks.shape[1], np.zeros(len(matrix))
    for row in range(len(matrix)):
        craft, own = divmod(row, size)
        for other in range(size):
            factor = blocks[craft, own, other]
            for column in range(len(matrix) if factor else 0):
                total[column] += factor * matrix[craft * size + other, column]
        for column in range(len(matrix)):
            result[column, row], total[column] = total[column], 0.0


@compiled
def _weigh(covariance: FloatArray, first: int, noise_m2: FloatArray, across: FloatArray, weight: FloatArray) -> float:
    """Fills in H P, and the inverse of the innovation's covariance, whose determinant it returns."""
    expected_m2 = np.zeros((3, 3))
    for axis in range(3):
        for column in range(len(covariance)):
            across[axis, column] = covariance[first + axis, column] - (covariance[axis, column] if first else 0.0)
        for other in range(3):
            own_m2 = across[axis, first + other] - (across[axis, other] if first else 0.0)
            expected_m2[axis, other] = own_m2 + noise_m2[axis, other]
    determinant = 0.0
    for axis in range(3):
        for other in range(3):
            a, b, c, d = (axis + 1) % 3, (axis + 2) % 3, (other + 1) % 3, (other + 2) % 3
            weight[other, axis] = expected_m2[a, c] * expected_m2[b, d] - expected_m2[a, d] * expected_m2[b, c]
        determinant += expected_m2[axis, 0] * weight[0, axis]
    for axis in range(3):
        for other in range(3):
            weight[axis, other] /= determinant
    return determinant


@compiled
def _loosen(covariance: FloatArray, first: int, size: int, innovation: FloatArray, drag_m_s: float) -> None:
    """Allow for a push as large as the innovation and, if drag could have done that, for a lasting change of drag.

    What surprises in the chief's orbit is common to all: a push of the chief alone shows in the baselines too.
    """
    miss_m2 = innovation[0] ** 2 + innovation[1] ** 2 + innovation[2] ** 2
    speed_m2_s2 = innovation[3] ** 2 + innovation[4] ** 2 + innovation[5] ** 2
    change = math.sqrt(speed_m2_s2) / max(drag_m_s, 1e-30)
    change = min(change, LARGEST_DRAG_CHANGE) if change < BURN_IN_DRAGS else 0.0
    end = first + size if first else len(covariance)
    for row in range(first, end, size):
        for column in range(first, end, size):
            for axis in range(3):
                covariance[row + axis, column + axis] += miss_m2
                covariance[row + 3 + axis, column + 3 + axis] += speed_m2_s2
            covariance[row + _DRAG, column + _DRAG] += change**2
