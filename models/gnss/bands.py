"""The carriers of each system, and the groups of signals that are used together."""

from typing import NamedTuple

from relnav.models.constants import L1_HZ, L2_HZ


class Band(NamedTuple):
    """A carrier, with the RINEX attributes of its codes and of its phases, the best first."""

    frequency_hz: float
    codes: str
    phases: str


# By system and RINEX band; a system's first is the first of all its groups.
# Precise clocks refer to the P codes; the C/A phase is the quietest; every satellite has the P(Y) signal on L2.
BANDS = {"G": {"1": Band(L1_HZ, "WPYCXLS", "CWPYXLS"), "2": Band(L2_HZ, "WPYDXLSC", "WPYDXLSC")}}


class SignalGroup(NamedTuple):
    """A system's code and phase ("1C") on two bands. Receiver biases, and so integers, hold within one group only."""

    code_1: str | None = None
    phase_1: str | None = None
    code_2: str | None = None
    phase_2: str | None = None
    system: str = "G"

    @property
    def frequencies_hz(self) -> list[float]:
        """NaN for a band with no signal."""
        signals = self.code_1 or self.phase_1, self.code_2 or self.phase_2
        return [BANDS[self.system][signal[0]].frequency_hz if signal else float("nan") for signal in signals]
