"""What is estimated of an orbit, and what is assumed about it beforehand."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.records import Maneuver

# A burn's five values: delta-v in RTN, then the middle of the burn and its duration.
DELTA_V, MIDDLE, DURATION = slice(0, 3), 3, 4
BURN_VALUES = 5
HELD = 1e-9  # the prior sigma of a value that is not estimated
SHORTEST_BURN_S = 1e-3
_SAG_SIGMA, _SHORTEST_SAGGING_S = 0.05, 300.0  # in a shorter burn, a sag cannot be told from an early start


@dataclass(frozen=True, slots=True, eq=False)
class Burn:
    """Thrust in RTN (Ju et al. 2015, equation 8). `sign` is -1 for a chief's burn seen from a deputy."""

    spacecraft: str
    origin: Literal["announced", "detected", "dummy"]
    plan: Maneuver | None
    values: FloatArray
    prior: FloatArray
    prior_sigma: FloatArray
    sigma: FloatArray
    sign: float = 1.0
    adrift: bool = False  # its timing is searched for, with no trust in a plan
    at_end: bool = False  # so near an end of the arc that its size and its timing trade against each other
    doubt: float = 0.0  # the chance that the other spacecraft of the baseline made the opposite burn instead
    sag: float = 0.0  # the share by which the thrust falls from the start to the end
    correlation: FloatArray = field(default_factory=lambda: np.eye(BURN_VALUES))

    @property
    def start_s(self) -> float:
        return float(self.values[MIDDLE] - 0.5 * self.values[DURATION])

    @property
    def stop_s(self) -> float:
        return float(self.values[MIDDLE] + 0.5 * self.values[DURATION])

    @property
    def acceleration_rtn_m_s2(self) -> FloatArray:
        return self.sign * self.values[DELTA_V] / self.values[DURATION]

    @property
    def sag_sigma(self) -> float:
        return _SAG_SIGMA if self.values[DURATION] > _SHORTEST_SAGGING_S and self.prior_sigma[0] > HELD else HELD

    def chi_square(self, delta_v_m_s: FloatArray) -> float:
        """Of a change of the delta-v, with the timing kept."""
        scaled = delta_v_m_s / self.sigma[DELTA_V]
        return float(scaled @ np.linalg.pinv(self.correlation, hermitian=True)[DELTA_V, DELTA_V] @ scaled)

    def corrected(self, step: FloatArray, covariance: FloatArray) -> "Burn":
        """After a Gauss-Newton step. Timing enters nonlinearly, so a search takes bounded steps."""
        sigma = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sigma, sigma)
        values = self.values + step
        if not self.adrift:
            return replace(self, values=values, sigma=sigma, correlation=correlation)
        duration_s = self.values[DURATION]
        # Against an impulse at its middle, a burn moves the orbit by an area that goes with the square of its duration.
        stretch = np.sqrt(np.clip(1.0 + 2.0 * step[DURATION] / duration_s, 0.1, 6.0))
        # While the middle is still far off, the data say nothing true about the duration.
        values[DURATION] = max(stretch * duration_s, 1.0) if abs(step[MIDDLE]) < 5.0 + 0.2 * duration_s else duration_s
        values[MIDDLE] = self.values[MIDDLE] + np.clip(step[MIDDLE], -200.0, 200.0)
        return replace(self, values=values, sigma=sigma, correlation=correlation)


@dataclass(frozen=True, slots=True, eq=False)
class OrbitParameters:
    states_gcrf: FloatArray  # (knot, 6)
    accelerations_rtn_m_s2: FloatArray  # (knot, 3), linear in between
    scales: FloatArray  # of drag and radiation pressure
    burns: tuple[Burn, ...]


@dataclass(frozen=True, slots=True, eq=False)
class OrbitPrior:
    accelerations_rtn_m_s2: FloatArray  # (knot, 3)
    acceleration_sigma_m_s2: FloatArray  # (3,)
    scales: FloatArray
    scale_sigma: FloatArray
    least_acceleration_sigma_m_s2: FloatArray | float = 0.0  # (knot, 3), where an unmodelled force is at work

    @property
    def knot_sigma_m_s2(self) -> FloatArray:
        return np.maximum(self.acceleration_sigma_m_s2, self.least_acceleration_sigma_m_s2)


def thrust_table(burns: tuple[Burn, ...], from_s: float, to_s: float) -> FloatArray:
    """The burns that touch a span, as the integrator takes them, with times counted from `from_s`."""
    earliest_s, latest_s = sorted((from_s, to_s))
    rows = [
        [burn.start_s - from_s, burn.stop_s - from_s, *burn.acceleration_rtn_m_s2]
        for burn in burns
        if burn.stop_s > earliest_s and burn.start_s < latest_s
    ]
    return np.array(rows).reshape(-1, 5)
