"""Robust statistics over epochs, passes and sliding windows."""

import numpy as np
from scipy import linalg, sparse

from relnav.models.arrays import BoolArray, FloatArray, IntArray

MEDIAN_TO_SIGMA = 1.4826  # of absolute values, for a normal distribution
_USUAL_SIZE_REDUNDANCY = 1.0  # how much a usual size counts against the data


def changes(*columns: np.ndarray) -> BoolArray:
    """Where a new run of equal values starts."""
    return np.append(True, np.any([each[1:] != each[:-1] for each in columns], axis=0))[: len(columns[0])]


def group_medians(values: FloatArray, group: IntArray, groups: int) -> FloatArray:
    """NaN values are passed over; an empty group gives NaN."""
    known = np.isfinite(values)
    values, group = values[known], group[known]
    order = np.argsort(values)
    # The narrowest integers let numpy use its radix sort.
    order = order[np.argsort(group.astype(np.min_scalar_type(groups))[order], kind="stable")]
    ordered = np.append(values[order], np.nan)
    counts = np.bincount(group, minlength=groups)
    starts = np.cumsum(counts) - counts
    return np.where(counts > 0, 0.5 * (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]), np.nan)


def labels(*columns: IntArray) -> IntArray:
    """Numbers from zero for the different rows of some columns, in their lexical order."""
    label = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, place = np.unique(column, return_inverse=True)
        label = np.unique(label * len(values) + place, return_inverse=True)[1]
    return label


def medians_by_row(values: FloatArray, group: IntArray) -> FloatArray:
    """The median of each row's group."""
    return group_medians(values, group, int(group.max(initial=0)) + 1)[group]


def without_group_biases(values: FloatArray, epoch: IntArray, signals: IntArray) -> FloatArray:
    """Less a receiver's constant bias for each group of signals against the commonest. The clock stays in."""
    group = labels(signals)
    usual = group == np.bincount(group, np.isfinite(values), 1).argmax()
    apart = values - medians_by_row(np.where(usual, values, np.nan), epoch)
    return values - np.nan_to_num(medians_by_row(apart, group)) * ~usual


def group_means(values: FloatArray, weight: FloatArray, group: IntArray) -> FloatArray:
    return np.bincount(group, weight * values) / np.maximum(np.bincount(group, weight), 1e-300)


def robust_means(values: FloatArray, weight: FloatArray, group: IntArray) -> tuple[FloatArray, FloatArray]:
    """Weighted means without outliers, and their sigmas for white noise at the level that all groups show."""
    median = group_medians(values, group, int(group.max()) + 1)
    departure = values - median[group]
    normalised = np.abs(departure) * np.sqrt(weight)
    unit = max(MEDIAN_TO_SIGMA * float(np.nanmedian(normalised)), 1e-9)
    weight = np.where(normalised < 4.0 * unit, weight, 0.0)
    total = np.maximum(np.bincount(group, weight), 1e-300)
    return median + group_means(np.nan_to_num(departure), weight, group), unit / np.sqrt(total)


def windows(values: FloatArray, run: IntArray, offsets: IntArray) -> FloatArray:
    """Each value's neighbours (row, offset), NaN beyond its own run."""
    index = np.arange(len(values))[:, None] + offsets
    inside = (index >= np.searchsorted(run, run)[:, None]) & (index < np.searchsorted(run, run, "right")[:, None])
    return np.append(values, np.nan)[np.where(inside, index, -1)]


def row_medians(table: FloatArray) -> FloatArray:
    """NaN values are passed over; an empty row gives zero."""
    ordered, counts, row = np.sort(table, axis=1), np.isfinite(table).sum(axis=1), np.arange(len(table))
    return np.nan_to_num(0.5 * (ordered[row, (counts - 1) // 2] + ordered[row, counts // 2]))


def without_clocks_and_biases(values: FloatArray, weight: FloatArray, epoch: IntArray, bias: IntArray) -> FloatArray:
    """What a weighted fit of one offset for each epoch and one for each bias leaves."""
    values = values - group_means(values, weight, bias)[bias]
    values = values - group_means(values, weight, epoch)[epoch]
    shared = sparse.csr_array((weight, (bias, epoch)))
    per_epoch = np.maximum(np.bincount(epoch, weight), 1e-300)
    # The small excess on the diagonal settles the datum that clocks and biases share.
    normal = np.diag(np.bincount(bias, weight) * (1.0 + 1e-9) + 1e-30) - ((shared / per_epoch) @ shared.T).toarray()
    values = values - linalg.cho_solve(linalg.cho_factor(normal), np.bincount(bias, weight * values))[bias]
    return values - group_means(values, weight, epoch)[epoch]


def variance_components(
    sizes: FloatArray, usual: FloatArray, family: IntArray, residuals: FloatArray, redundancies: FloatArray
) -> FloatArray:
    """Each family's sigma from its squared residuals over its redundancy, near the usual where the data say little."""
    squares = np.bincount(family, residuals**2, len(sizes))
    redundancy = np.maximum(np.bincount(family, redundancies, len(sizes)), 0.0)
    measured = sizes * np.sqrt((squares + 1e-9) / (redundancy + 1e-9))
    # The pull acts on the logarithm, so that a usual size many times too large does not dominate.
    trust = redundancy / (redundancy + _USUAL_SIZE_REDUNDANCY)
    return np.maximum(measured, 0.01 * usual) ** trust * usual ** (1.0 - trust)
