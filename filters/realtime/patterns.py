"""Phase patterns that a baseline learns from its own past residuals (Allende-Alba 2017, publication 1, section 3.2).

As there, a map is the mean residual about each direction, found by iteration; here each epoch is one small step of it.
Only the difference of the two antennas is seen, so each takes half. They part where the attitudes differ.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.measurements import Measured, first_state
from relnav.filters.sky_grid import NODES, corner
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.formation import Spacecraft

CROSSING_TIME_S = 112.0  # of phases about a node that count as one independent sample
PRIOR_CROSSINGS, MEMORY_CROSSINGS = 1.5, 60.0
LEARNING_GAIN = 2.0  # the orbit and the clock swallow about half of a pattern before it shows in a residual
LARGEST_RESIDUAL_M = 0.02
_METRES, _CROSSINGS = range(2)


class Patterns:
    def __init__(self, pair: tuple[Spacecraft, Spacecraft]) -> None:
        self._learns = all(member.learn_antenna for member in pair)
        # By antenna (the deputy's, then the chief's), band, node, and value or weight.
        self._maps = np.zeros((2, 2, NODES, 2))
        self._height_m = 0.0  # the filter's own state when it last taught the maps, for the report

    def correct(self, sightings: np.ndarray) -> None:
        _correct(self._maps, sightings)

    def learn(self, measured: Measured, channels: np.ndarray, mean: FloatArray, interval_s: float) -> None:
        """`mean` is the estimate given the integers."""
        if self._learns:
            self._height_m = mean[layout.ANTENNA_HEIGHT]
            rows = measured.prior_mean, measured.design, measured.innovation, measured.weight
            _learn(self._maps, measured.sightings, measured.slots, channels, rows, mean, interval_s)

    def forget(self) -> None:
        self._maps, self._height_m = np.zeros_like(self._maps), 0.0

    def snapshot(self) -> dict[str, Any]:
        return {"maps": self._maps.copy(), "height_m": float(self._height_m)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        if self._learns:
            self._maps, self._height_m = np.array(snapshot["maps"]), snapshot["height_m"]


def learnt_pattern_m(snapshot: Mapping[str, Any], second_share: float) -> FloatArray:
    """Of both antennas as the deputy's sees them, in a combination of the bands. NaN where nothing has passed."""
    first, second = snapshot["maps"][0]
    share = second_share if second[:, _CROSSINGS].any() else 0.0
    half_m = first[:, _METRES] + share * (second[:, _METRES] - first[:, _METRES])
    return np.where(first[:, _CROSSINGS] > 0.0, 2.0 * half_m, np.nan)


@compiled
def _correct(patterns: FloatArray, sightings: np.ndarray) -> None:
    for sighting in sightings:
        for antenna in range(2 if sighting.source else 0):
            for which in range(4):
                node, share = corner(sighting.sky_deg[2 * antenna], sighting.sky_deg[2 * antenna + 1], which)
                for band in range(2):
                    pattern_m = share * patterns[antenna, band, node, _METRES]
                    sighting.residual_m[2 * band + 1] -= (1 - 2 * antenna) * pattern_m


@compiled
def _learn(
    patterns: FloatArray,
    sightings: np.ndarray,
    slots: IntArray,
    channels: np.ndarray,
    rows: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
    mean: FloatArray,
    interval_s: float,
) -> None:
    """Take in the fixed phases' post-fit residuals, with the slow errors that the filter took out put back."""
    prior_mean, design, innovation_m, weight = rows
    for band in range(2):
        errors_m, total_m, count = np.full(len(slots), math.nan), 0.0, 0
        for index in range(len(slots)):
            row = 4 * index + 2 * band + 1
            if weight[row] > 0.0 and channels[slots[index]].held:
                error_m = innovation_m[row] + mean[first_state(slots[index], 4) + layout.RANGE_ERROR]
                for state in range(len(mean)):
                    error_m -= design[row, state] * (mean[state] - prior_mean[state])
                errors_m[index], total_m, count = error_m, total_m + error_m, count + 1
        for index in range(len(slots)):
            error_m = errors_m[index] - total_m / max(count, 1)
            for antenna in range(2 if abs(error_m) < LARGEST_RESIDUAL_M else 0):
                sky_deg = sightings[index].sky_deg
                for which in range(4):
                    place, share = corner(sky_deg[2 * antenna], sky_deg[2 * antenna + 1], which)
                    node, crossings = patterns[antenna, band, place], share * min(interval_s, 60.0) / CROSSING_TIME_S
                    node[_CROSSINGS] = min(node[_CROSSINGS] + crossings, MEMORY_CROSSINGS)
                    node[_METRES] += (
                        (0.5 - antenna) * error_m * LEARNING_GAIN * crossings / (node[_CROSSINGS] + PRIOR_CROSSINGS)
                    )
