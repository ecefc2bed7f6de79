"""Phase patterns that a baseline learns from its own past residuals (Allende-Alba 2017, publication 1, section 3.2).

As there, a map is the mean residual about each direction, found by iteration; here each epoch is one small step of it.
Only the difference of the two antennas is seen, so each takes half. They part where the attitudes differ.
"""

import math
from typing import Any

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.measurements import Measured, first_state
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.formation import Spacecraft

SPACING_DEG = 12.0  # of a square grid on the sky plot
CROSSING_TIME_S = 200.0  # in which a satellite passes a node, and gives one independent sample
PRIOR_CROSSINGS, MEMORY_CROSSINGS = 1.5, 60.0
LEARNING_GAIN = 2.0  # the orbit and the clock swallow about half of a pattern before it shows in a residual
LARGEST_RESIDUAL_M = 0.02
_NODES = 2 * math.ceil(90.0 / SPACING_DEG) + 1
_METRES, _CROSSINGS = range(2)


class Patterns:
    def __init__(self, pair: tuple[Spacecraft, Spacecraft]) -> None:
        self._learns = all(member.learn_antenna for member in pair)
        antennas = [(each.antenna_l1_m, each.antenna_l2_m, each.antenna_l5_m, each.attitude) for each in pair]
        self._learnt_for = repr((self._learns, antennas))
        # By antenna (the deputy's, then the chief's), band, the two axes of the sky plot, and value or weight.
        self._maps = np.zeros((2, 2, _NODES, _NODES, 2))

    def correct(self, sightings: np.ndarray) -> None:
        _correct(self._maps, sightings)

    def learn(self, measured: Measured, channels: np.ndarray, mean: FloatArray, interval_s: float) -> None:
        """`mean` is the estimate given the integers."""
        if self._learns:
            residual_m = measured.innovation - measured.design @ (mean - measured.prior_mean)
            _learn(
                self._maps, measured.sightings, measured.slots, channels, residual_m, measured.weight, mean, interval_s
            )

    def snapshot(self) -> dict[str, Any]:
        return {"maps": self._maps.copy(), "learnt_for": self._learnt_for}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """What was learnt of other antennas is dropped."""
        same = snapshot["learnt_for"] == self._learnt_for
        self._maps = np.array(snapshot["maps"]) if same else np.zeros_like(self._maps)


@compiled
def _corner(sky_deg: FloatArray, antenna: int, corner: int) -> tuple[int, int, float]:
    """One of the four nodes about a direction, and its bilinear weight."""
    north, east = sky_deg[2 * antenna] / SPACING_DEG + _NODES // 2, sky_deg[2 * antenna + 1] / SPACING_DEG + _NODES // 2
    row, column = int(north) + corner // 2, int(east) + corner % 2
    return row, column, (1.0 - abs(north - row)) * (1.0 - abs(east - column))


@compiled
def _correct(patterns: FloatArray, sightings: np.ndarray) -> None:
    for sighting in sightings:
        for antenna in range(2 if sighting.source else 0):
            for corner in range(4):
                row, column, share = _corner(sighting.sky_deg, antenna, corner)
                for band in range(2):
                    pattern_m = share * patterns[antenna, band, row, column, _METRES]
                    sighting.residual_m[2 * band + 1] -= (1 - 2 * antenna) * pattern_m


@compiled
def _learn(
    patterns: FloatArray,
    sightings: np.ndarray,
    slots: IntArray,
    channels: np.ndarray,
    residual_m: FloatArray,
    weight: FloatArray,
    mean: FloatArray,
    interval_s: float,
) -> None:
    """Take in the fixed phases' post-fit residuals, with the slow errors that the filter took out put back."""
    for band in range(2):
        errors_m, total_m, count = np.full(len(slots), math.nan), 0.0, 0
        for index in range(len(slots)):
            row = 4 * index + 2 * band + 1
            if weight[row] > 0.0 and channels[slots[index]].held:
                errors_m[index] = residual_m[row] + mean[first_state(slots[index], 4) + layout.RANGE_ERROR]
                total_m, count = total_m + errors_m[index], count + 1
        for index in range(len(slots)):
            error_m = errors_m[index] - total_m / max(count, 1)
            for antenna in range(2 if abs(error_m) < LARGEST_RESIDUAL_M else 0):
                for corner in range(4):
                    row, column, share = _corner(sightings[index].sky_deg, antenna, corner)
                    node, crossings = (
                        patterns[antenna, band, row, column],
                        share * min(interval_s, 60.0) / CROSSING_TIME_S,
                    )
                    node[_CROSSINGS] = min(node[_CROSSINGS] + crossings, MEMORY_CROSSINGS)
                    node[_METRES] += (
                        (0.5 - antenna) * error_m * LEARNING_GAIN * crossings / (node[_CROSSINGS] + PRIOR_CROSSINGS)
                    )
