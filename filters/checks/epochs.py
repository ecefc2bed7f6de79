"""Observation equations stacked by epoch, weighted, and rid of their clocks."""

import numpy as np

from relnav.filters.final.phases.statistics import group_means
from relnav.models.arrays import FloatArray, IntArray


def places_in_epoch(epoch: IntArray) -> IntArray:
    """For items in the order of their epochs."""
    return np.arange(len(epoch)) - np.searchsorted(epoch, epoch)


def clock_free_equations(
    epoch: IntArray, epochs: int, clock: IntArray, design: FloatArray, values_m: FloatArray, sigma_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The design (epoch, place, unknown) and values (epoch, place), for noise of unit variance; zero where empty.

    Taking out the weighted mean of each `clock` is the same as forming double differences with their full covariance.
    """
    place, equations = places_in_epoch(epoch), np.column_stack([design, values_m])
    weight = sigma_m**-2.0
    for column in equations.T:
        column -= group_means(column, weight, clock)[clock]
    stacked = np.zeros((epochs, int(place.max(initial=0)) + 1, equations.shape[1]))
    stacked[epoch, place] = equations / sigma_m[:, None]
    return stacked[:, :, :-1], stacked[:, :, -1]
