"""What flown receivers do without saying so. Drawn apart from the noise, which stays the same with or without."""

import numpy as np

from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.replay.simulator.scenario import Scenario
from relnav.replay.simulator.world.chance import Waves, generator
from relnav.replay.simulator.world.constellation import satellite_names

CODE_BIAS_RANGE_M = 30.0, 47.0
_DRIFT_PERIODS_S = 120.0, 1200.0


class Troubles:
    """Of one receiver. Tables are by epoch and satellite, and each call goes on from the one before."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self._kind = scenario.receiver
        count = len(satellite_names(scenario.has_galileo))
        self._for_locks, self._for_fractions, self._for_codes, for_drifts = (
            generator(scenario.seed, f"{purpose} of {name}") for purpose in ("locks", "fractions", "codes", "drifts")
        )
        self._drifts = [Waves(for_drifts, 1, *_DRIFT_PERIODS_S) for _ in range(count)]
        self._fractions_cycles, self._code_biases_m = np.zeros(count), np.zeros(count)

    def new_integers(self) -> IntArray:
        return self._for_locks.integers(-5000, 5001, (len(self._drifts), 2))

    def fraction_steps_cycles(self, locked: BoolArray) -> FloatArray:
        """Each new lock draws its fraction of a cycle afresh. This is the change, the same on both frequencies."""
        half, quarter = self._kind.half_cycle_share, self._kind.quarter_cycle_share
        lots = self._for_fractions.uniform(size=locked.sum())
        table = _held(self._fractions_cycles, locked, np.select([lots < half, lots < half + quarter], [0.5, 0.25]))
        self._fractions_cycles = table[-1]
        return np.diff(table, axis=0)

    def code_biases_m(self, acquired: BoolArray) -> FloatArray:
        random, count = self._for_codes, acquired.sum()
        sizes_m = random.choice((-1.0, 1.0), count) * random.uniform(*CODE_BIAS_RANGE_M, count)
        table = _held(self._code_biases_m, acquired, sizes_m * (random.random(count) < self._kind.biased_code_share))
        self._code_biases_m = table[-1]
        return table[1:]

    def phase_drifts_m(self, times_s: FloatArray, heights: FloatArray) -> FloatArray:
        """`heights` are sines of the elevation. The drift is the same length on both frequencies."""
        if not self._kind.phase_drift_m:
            return np.zeros_like(heights)
        waves = np.transpose([drift(times_s) for drift in self._drifts])
        return self._kind.phase_drift_m * np.exp(-4.0 * heights.clip(0.0)) * waves


def _held(before: FloatArray, starts: BoolArray, values: FloatArray) -> FloatArray:
    """Each value kept from its start to the satellite's next, under a first row with those from before."""
    table = np.tile(before, (len(starts) + 1, 1))
    for (epoch, satellite), value in zip(np.argwhere(starts), values, strict=True):
        table[epoch + 1 :, satellite] = value
    return table
