"""Many seeded starts with one kind of trouble, and their figures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.replay.simulator.campaign.flights import Flight
from relnav.replay.simulator.campaign.runs import Run, run
from relnav.replay.simulator.campaign.spoils import BiasedCode, DroppedSatellite, LostLock, ShiftedPass, Spoil
from relnav.replay.simulator.world.chance import generator

SHORTEST_RUN_S = 2400.0

# From a spacecraft, the run's start, a time within the run, and a rank.
TROUBLES: dict[str, Callable[[str, float, float, int], tuple[Spoil, ...]]] = {
    "start": lambda name, start_s, later_s, rank: (),
    "dropped-satellite": lambda name, start_s, later_s, rank: (DroppedSatellite(name, start_s, rank),),
    "lock-loss": lambda name, start_s, later_s, rank: (LostLock(name, later_s),),
    "half-cycle": lambda name, start_s, later_s, rank: (
        ShiftedPass(name, start_s, rank),
        ShiftedPass(name, later_s, rank),
    ),
    "biased-code": lambda name, start_s, later_s, rank: (BiasedCode(name, start_s, rank),),
}


def cold_starts(
    flight: Flight, trouble: str, starts: int, *, stride: int = 1, span_s: float = 5400.0, seed: int = 1
) -> list[Run]:
    """One start at a random time in each of as many equal parts of the flight."""
    random, length_s, runs = generator(seed, trouble, stride), flight.times_s[-1], []
    for part in range(starts):
        start_s = float(round((part + random.random()) / starts * max(length_s - SHORTEST_RUN_S, 0.0)))
        later_s = float(round(start_s + random.uniform(0.2, 0.7) * min(span_s, length_s - start_s)))
        spoils = TROUBLES[trouble](flight.pair[random.integers(2)], start_s, later_s, int(random.integers(5)))
        runs.append(run(flight, start_s, span_s, stride, spoils))
    return runs


@dataclass(frozen=True, slots=True)
class Score:
    """Of some runs together. Pairs are the median and the worst over the runs."""

    runs: int
    rows: int
    misleading_rows: int
    worst_misleading_m: float
    worst_fixed_m: float
    first_fix_s: tuple[float, float]
    protected_share: float
    fixed_protection_m: float  # the median
    rms_m: tuple[float, float]
    fixed_passes: int
    wrong_passes: int

    @classmethod
    def of(cls, runs: Sequence[Run]) -> "Score":
        errors_m, protections_m, fixed, misleading, protected = (
            np.concatenate([getattr(each, part) for each in runs])
            for part in ("errors_m", "protections_m", "fixed", "misleading", "protected")
        )
        return cls(
            len(runs),
            len(errors_m),
            int(misleading.sum()),
            _median_and_worst(errors_m[misleading])[1],
            _median_and_worst(errors_m[fixed])[1],
            _median_and_worst(np.array([each.first_fix_s for each in runs])),
            float(protected.mean()) if len(protected) else 0.0,
            _median_and_worst(protections_m[fixed])[0],
            _median_and_worst(np.array([each.rms_m for each in runs])),
            sum(each.fixed_passes for each in runs),
            sum(each.wrong_passes for each in runs),
        )

    def failures(self, real: bool = False) -> list[str]:
        """The limit is lower for flight data, whose reference has errors of its own."""
        least_share, found = 0.999 if real else 0.9999, []
        if self.misleading_rows:
            found.append(f"{self.misleading_rows} rows mislead, by up to {self.worst_misleading_m:.3f} m")
        if self.protected_share < least_share:
            found.append(f"{self.protected_share:.3%} of {self.rows} rows are protected, not {least_share:.2%}")
        return found


def _median_and_worst(values: FloatArray) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    return (float(np.median(values)), float(values.max())) if len(values) else (math.nan, math.nan)
