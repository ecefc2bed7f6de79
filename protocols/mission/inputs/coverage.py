"""The stretches of time that a series of records covers."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from relnav.models.constants import NS_PER_S
from relnav.models.gnss.satellites import SYSTEMS, by_system
from relnav.models.records import ObservationEpoch
from relnav.models.time import SAME_EPOCH_NS, to_iso

Span = tuple[int, int]

_GAP_STEPS = 1.5
_VOTE_EVERY, _LEAST_VOTES, _LEAST_MOVE_M = 20, 4, 100.0
_SAMPLE_NS = 300 * NS_PER_S


def duration(length_ns: float) -> str:
    seconds = length_ns / NS_PER_S
    for unit, size_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{round(seconds / size_s, 1):g} {unit}"
    return f"{round(seconds, 3):g} s"


def span_text(first_ns: int, last_ns: int) -> str:
    return f"{to_iso(first_ns)} to {to_iso(last_ns)}"


class Coverage:
    """Of a series that has at least one time."""

    def __init__(self, times_ns: list[int]) -> None:
        self.times_ns = np.unique(np.array(times_ns, dtype=np.int64))
        self.first_ns, self.last_ns = int(self.times_ns[0]), int(self.times_ns[-1])
        self.step_ns = int(np.median(np.diff(self.times_ns))) if len(self.times_ns) > 1 else 0

    def gaps(self) -> list[Span]:
        before = np.flatnonzero(np.diff(self.times_ns) > _GAP_STEPS * self.step_ns)
        return list(zip(self.times_ns[before].tolist(), self.times_ns[before + 1].tolist(), strict=True))

    def uncovered(self, first_ns: int, last_ns: int) -> list[Span]:
        holes = [(first_ns, self.first_ns), *self.gaps(), (self.last_ns, last_ns)]
        clipped = [(max(start, first_ns), min(stop, last_ns)) for start, stop in holes]
        return [(start, stop) for start, stop in clipped if stop - start > NS_PER_S]

    def __str__(self) -> str:
        text = span_text(self.first_ns, self.last_ns)
        if self.step_ns:
            text += f", {len(self.times_ns)} epochs, every {duration(self.step_ns)}"
        if lengths_ns := [stop - start for start, stop in self.gaps()]:
            text += f", gaps: {len(lengths_ns)} (longest {duration(max(lengths_ns))})"
        return text


@dataclass(slots=True)
class Tracking:
    """What a receiver tracked, summed over its epochs."""

    times_ns: list[int] = field(default_factory=list)
    satellites: set[str] = field(default_factory=set)
    satellite_epochs: int = 0
    half_cycles: int = 0
    codes: set[str] = field(default_factory=set)  # by system and signal: "G1C"
    phases: set[str] = field(default_factory=set)
    samples: dict[int, ObservationEpoch] = field(default_factory=dict)  # the first epoch of every five minutes
    phase_signs: Counter[str] = field(default_factory=Counter)  # how often a phase moved with its code, less against
    _latest: ObservationEpoch | None = None

    def reversed_phases(self) -> list[str]:
        return sorted(name for name, votes in self.phase_signs.items() if votes <= -_LEAST_VOTES)

    def _vote_on_signs(self, before: ObservationEpoch, epoch: ObservationEpoch) -> None:
        for satellite in set(before.satellites) & set(epoch.satellites) if before.signals == epoch.signals else ():
            early, late = before.satellites.index(satellite), epoch.satellites.index(satellite)
            moves_m = epoch.code_m[late] - before.code_m[early]
            if len(moves_m := moves_m[np.abs(moves_m) > _LEAST_MOVE_M]):
                signs = np.nan_to_num(np.sign((epoch.phase_cycles[late] - before.phase_cycles[early]) * moves_m[0]))
                for signal, sign in zip(epoch.signals, signs.tolist(), strict=True):
                    self.phase_signs[satellite[0] + signal] += int(sign)

    def add(self, epoch: ObservationEpoch) -> None:
        if self._latest and len(self.times_ns) % _VOTE_EVERY == 1:
            self._vote_on_signs(self._latest, epoch)
        self._latest = epoch
        self.times_ns.append(epoch.time_ns)
        self.satellites.update(epoch.satellites)
        self.satellite_epochs += len(epoch.satellites)
        self.half_cycles += 0 if epoch.half_cycle is None else int(epoch.half_cycle.sum())
        self.samples.setdefault((epoch.time_ns + SAME_EPOCH_NS) // _SAMPLE_NS, epoch)
        for found, values in ((self.codes, epoch.code_m), (self.phases, epoch.phase_cycles)):
            rows, columns = (index.tolist() for index in np.nonzero(np.isfinite(values)))
            found.update([epoch.satellites[row][0] + epoch.signals[at] for row, at in zip(rows, columns, strict=True)])

    def signals(self) -> str:
        """The systems are named unless GPS is alone."""
        systems = by_system(self.codes | self.phases) or {"G": []}

        def listed(letter: str, signals: set[str]) -> str:
            return " ".join(sorted(name[1:] for name in signals if name[0] == letter)) or "none"

        texts = {
            letter: f"code {listed(letter, self.codes)}, phase {listed(letter, self.phases)}" for letter in systems
        }
        return texts["G"] if list(texts) == ["G"] else "; ".join(f"{SYSTEMS[key].name} {texts[key]}" for key in texts)
