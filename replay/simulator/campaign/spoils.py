"""Faults put into epochs in memory, so that flight data can have them too.

Each takes one receiver's epochs from the fault's time on, and gives them back spoilt. Times are seconds from the
flight's start, and `rank` picks among the GPS satellites then tracked, the one that stays longest first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from relnav.models.records import ObservationEpoch
from relnav.replay.simulator.world.chance import generator

Series = Sequence[ObservationEpoch]


@dataclass(frozen=True, slots=True)
class DroppedSatellite:
    """The receiver never tracks this satellite again."""

    spacecraft: str
    time_s: float
    rank: int = 0

    def __call__(self, epochs: Series) -> Iterator[ObservationEpoch]:
        satellite, _ = _chosen_pass(epochs, self.rank)
        for epoch in epochs:
            kept = [row for row, name in enumerate(epoch.satellites) if name != satellite]
            yield replace(
                epoch,
                satellites=tuple(epoch.satellites[row] for row in kept),
                **{part: getattr(epoch, part)[kept] for part in ("code_m", "phase_cycles", "cn0_db_hz", "lock_lost")},
                half_cycle=None if epoch.half_cycle is None else epoch.half_cycle[kept],
            )


@dataclass(frozen=True, slots=True)
class LostLock:
    """Every satellite is flagged at once, and its phases go on with other whole cycles."""

    spacecraft: str
    time_s: float

    def __call__(self, epochs: Series) -> Iterator[ObservationEpoch]:
        first = epochs[0]
        # By band, because a receiver's signals on one band share a count and their list may change between epochs.
        cycles = generator(0, "lost lock", first.time_ns).integers(-50, 51, (len(first.satellites), 10))
        steps = dict(zip(first.satellites, cycles, strict=True))
        for epoch in epochs:
            phase_cycles, bands = epoch.phase_cycles.copy(), [int(signal[0]) for signal in epoch.signals]
            for row, name in enumerate(epoch.satellites):
                if name in steps:
                    phase_cycles[row] += steps[name][bands]
            yield replace(epoch, phase_cycles=phase_cycles, lock_lost=epoch.lock_lost | (epoch is first))


@dataclass(frozen=True, slots=True)
class ShiftedPass:
    """The rest of a pass is off by the same cycles on every frequency, after a flagged loss of lock."""

    spacecraft: str
    time_s: float
    rank: int = 0
    cycles: float = 0.5

    def __call__(self, epochs: Series) -> Iterator[ObservationEpoch]:
        satellite, length = _chosen_pass(epochs, self.rank)
        for epoch in epochs[:length]:
            row = np.array([[name == satellite] for name in epoch.satellites])
            lock_lost = epoch.lock_lost | (row & (epoch is epochs[0]))
            yield replace(epoch, phase_cycles=epoch.phase_cycles + self.cycles * row, lock_lost=lock_lost)
        yield from epochs[length:]


@dataclass(frozen=True, slots=True)
class BiasedCode:
    """For the rest of a pass, the codes on L1 are off."""

    spacecraft: str
    time_s: float
    rank: int = 0
    bias_m: float = 35.0

    def __call__(self, epochs: Series) -> Iterator[ObservationEpoch]:
        satellite, length = _chosen_pass(epochs, self.rank)
        for epoch in epochs[:length]:
            cells = np.outer([name == satellite for name in epoch.satellites], [s[0] == "1" for s in epoch.signals])
            yield replace(epoch, code_m=epoch.code_m + self.bias_m * cells)
        yield from epochs[length:]


Spoil = DroppedSatellite | LostLock | ShiftedPass | BiasedCode


def _chosen_pass(epochs: Series, rank: int) -> tuple[str, int]:
    """The satellite, and for how many epochs it stays. Ranks wrap round."""

    def stay(satellite: str) -> int:
        return sum(1 for _ in takewhile(lambda epoch: satellite in epoch.satellites, epochs))

    passes = [(name, stay(name)) for name in epochs[0].satellites if name.startswith("G")]
    return sorted(passes, key=lambda each: -each[1])[rank % len(passes)] if passes else ("", 0)
