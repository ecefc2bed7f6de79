"""What is given of a spacecraft's antenna, and how much that has changed. All that is learnt is relative to it."""

import math
from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.constants import E5B_HZ, L1_HZ, L2_HZ, L5_HZ
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft


@dataclass(frozen=True, slots=True, eq=False)
class Antenna:
    attitude: str
    vectors_m: FloatArray  # (band, 3); NaN for a band that is not used
    pattern_step_deg: float
    pattern_m: FloatArray

    @staticmethod
    def of(spacecraft: Spacecraft, environment: Environment, time_ns: int) -> "Antenna":
        spacecraft = environment.changes.spacecraft_at(spacecraft, time_ns)
        vectors_m = [spacecraft.antenna_m(band_hz) or (math.nan,) * 3 for band_hz in (L1_HZ, L2_HZ, L5_HZ, E5B_HZ)]
        pattern = environment.receivers.pattern(spacecraft.name, time_ns)
        return Antenna(spacecraft.attitude, np.array(vectors_m, float), pattern.angle_step_deg, pattern.variation_m)

    def step_m(self, other: "Antenna") -> float:
        """The most by which a modelled phase can differ between the two. The antenna has changed unless it is zero."""
        if self.attitude != other.attitude or (np.isnan(self.vectors_m) != np.isnan(other.vectors_m)).any():
            return math.inf
        moved_m = np.nanmax(np.linalg.norm(self.vectors_m - other.vectors_m, axis=1))
        if (self.pattern_step_deg, self.pattern_m.shape) == (other.pattern_step_deg, other.pattern_m.shape):
            return float(moved_m + np.abs(self.pattern_m - other.pattern_m).max())
        return float(moved_m + np.abs(self.pattern_m).max() + np.abs(other.pattern_m).max())
