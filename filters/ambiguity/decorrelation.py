"""The integer transformation of the LAMBDA method (Teunissen 1995; de Jonge and Tiberius 1996).

Z is an integer matrix with an integer inverse, and Z Q Zᵀ = L D Lᵀ. D holds the variance of each transformed
ambiguity given all before it, so the search runs from first to last. The paper swaps neighbours only. Here an ambiguity
may jump several places, to where the product of all leading determinants is least, which gives a flatter D and so a
smaller search in many dimensions.
"""

import math

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled

_WORTHWHILE_GAIN = 0.999  # short of 1, so that rounding cannot move two ambiguities back and forth for ever
_LARGEST_ENTRY = 1e9  # of Z and its inverse; beyond it the transformed fractions lose their digits


@compiled
def reduce_covariance(covariance: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float]:
    """Returns Z, the transpose of its inverse, L, D and the bootstrapped success rate.

    The rate is NaN, and the rest meaningless, unless the covariance is positive definite to working precision.
    """
    size = len(covariance)
    transform, inverse, lower = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    variances = np.zeros(size)
    if not _factor(covariance, transform, inverse, lower, variances):
        return transform, inverse, lower, variances, math.nan
    row = 1
    while row < size:
        if not _shorten(row, transform, inverse, lower):
            return transform, inverse, lower, variances, math.nan
        place = _best_place(row, lower, variances)
        for upper in range(row - 1, place - 1, -1):
            _swap_with_next(upper, transform, inverse, lower, variances)
        row = row + 1 if place == row else max(place, 1)
    success_rate = 1.0
    for row in range(size):
        success_rate *= math.erf(1.0 / math.sqrt(8.0 * variances[row]))
    return transform, inverse, lower, variances, success_rate


@compiled
def _factor(
    covariance: FloatArray, transform: FloatArray, inverse: FloatArray, lower: FloatArray, variances: FloatArray
) -> bool:
    size = len(covariance)
    for row in range(size):
        transform[row, row] = inverse[row, row] = lower[row, row] = 1.0
        for column in range(row + 1):
            rest = covariance[row, column]
            for earlier in range(column):
                rest -= lower[row, earlier] * lower[column, earlier] * variances[earlier]
            if column < row:
                lower[row, column] = rest / variances[column]
            elif 0.0 < rest < math.inf:
                variances[row] = rest
            else:
                return False
    return True


@compiled
def _shorten(row: int, transform: FloatArray, inverse: FloatArray, lower: FloatArray) -> bool:
    """Integer Gauss transformations that bring the whole row of L within ±1/2. False if Z grows too large."""
    largest = 0.0
    for column in range(row - 1, -1, -1):
        multiple = np.rint(lower[row, column])
        if multiple != 0.0:
            for index in range(len(lower)):
                lower[row, index] -= multiple * lower[column, index]
                transform[row, index] -= multiple * transform[column, index]
                inverse[column, index] += multiple * inverse[row, index]
                largest = max(largest, abs(transform[row, index]) + abs(inverse[column, index]))
    return largest < _LARGEST_ENTRY


@compiled
def _best_place(row: int, lower: FloatArray, variances: FloatArray) -> int:
    place, least, product, variance_there = row, _WORTHWHILE_GAIN, 1.0, variances[row]
    for column in range(row - 1, -1, -1):
        variance_there += lower[row, column] * lower[row, column] * variances[column]
        product *= variance_there / variances[column]
        if product < least:
            place, least = column, product
    return place


@compiled
def _swap_with_next(
    first: int, transform: FloatArray, inverse: FloatArray, lower: FloatArray, variances: FloatArray
) -> None:
    second = first + 1
    coupling = lower[second, first]
    leading = variances[second] + coupling * coupling * variances[first]
    new_coupling, share = coupling * variances[first] / leading, variances[second] / leading
    variances[first], variances[second] = leading, share * variances[first]
    lower[second, first] = new_coupling
    for index in range(len(lower)):
        transform[first, index], transform[second, index] = transform[second, index], transform[first, index]
        inverse[first, index], inverse[second, index] = inverse[second, index], inverse[first, index]
        if index < first:
            lower[first, index], lower[second, index] = lower[second, index], lower[first, index]
        elif index > second:
            on_first, on_second = lower[index, first], lower[index, second]
            lower[index, first] = new_coupling * on_first + share * on_second
            lower[index, second] = on_first - coupling * on_second
