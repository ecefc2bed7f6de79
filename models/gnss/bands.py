"""The carriers of each system, and the groups of signals that are used together."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from relnav.models.constants import E5B_HZ, L1_HZ, L2_HZ, L5_HZ


class Band(NamedTuple):
    """A carrier, with the RINEX attributes of its codes and of its phases, the best first."""

    name: str
    frequency_hz: float
    codes: str
    phases: str
    alike: tuple[str, ...]  # ways to track one and the same signal, such as by its pilot, its data or both

    def choices(self, is_phase: bool) -> list[str]:
        """One attribute for all receivers, or failing that, one for the first and one like it for the second."""
        unequal = (first + second for ways in self.alike for first, second in permutations(ways, 2))
        return [*(self.phases if is_phase else self.codes), *unequal]


# By system and RINEX band: the band that every satellite uses, then the second bands, the best first. Precise clocks
# refer to the first two, and for GPS to the P codes. The C/A phase is the quietest; every satellite has P(Y) on L2.
BANDS = {
    "G": {
        "1": Band("L1", L1_HZ, "WPYCXLS", "CWPYXLS", ("WPY", "XLS")),
        "2": Band("L2", L2_HZ, "WPYDXLSC", "WPYDXLSC", ("WPY", "XLS")),
        "5": Band("L5", L5_HZ, "QXI", "QXI", ("QXI",)),
    },
    "E": {
        "1": Band("E1", L1_HZ, "CXB", "CXB", ("CXB",)),
        "5": Band("E5a", L5_HZ, "QXI", "QXI", ("QXI",)),
        "7": Band("E5b", E5B_HZ, "QXI", "QXI", ("QXI",)),
    },
}
MOST_BANDS = max(map(len, BANDS.values()))

# A group is one signal of one system, by its place here; 0 is none. Receivers have a code bias and a phase bias for
# each group, so integers exist only between satellites of the same groups. "G2W" is the same in all receivers, while
# "E5QX" is 5Q in the first and 5X in the second.
_CARRIERS = [(system + digit, band) for system, bands in BANDS.items() for digit, band in bands.items()]
GROUPS = ("", *(carrier + attributes for carrier, band in _CARRIERS for attributes in band.choices(True)))
GROUP_OF = {name: group for group, name in enumerate(GROUPS)}
GROUP_HZ = np.array([np.nan, *(BANDS[name[0]][name[1]].frequency_hz for name in GROUPS[1:])])
GROUP_BASE = 256  # a satellite's four groups are the digits of one number


class SignalGroup(NamedTuple):
    """A system's code and phase ("1C") on two bands. Receiver biases, and so integers, hold within one group only."""

    code_1: str | None = None
    phase_1: str | None = None
    code_2: str | None = None
    phase_2: str | None = None
    system: str = "G"

    @classmethod
    def from_number(cls, signals: int) -> "SignalGroup":
        """From the `signals` of an `OBSERVED` row."""
        names = [GROUPS[signals // GROUP_BASE**place % GROUP_BASE] for place in range(4)]
        return cls._make([*(name[1:] or None for name in names), max(names)[:1] or "G"])

    @property
    def frequencies_hz(self) -> list[float]:
        """NaN for a band with no signal."""
        signals = self.code_1 or self.phase_1, self.code_2 or self.phase_2
        return [BANDS[self.system][signal[0]].frequency_hz if signal else float("nan") for signal in signals]
