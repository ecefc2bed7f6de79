"""The last hours of a formation's solutions, thinned: all that a prediction starts from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relnav.filters.solution import Doubt, EpochSolution, Status
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S

SPACING_NS = 300 * NS_PER_S
LENGTH_NS = 6 * 3600 * NS_PER_S


class Waypoint(NamedTuple):
    """The chief's orbit, or a deputy's baseline, as it was published."""

    state_itrf: FloatArray
    sigma_rtn_m: FloatArray
    status: str
    doubts: tuple[str, ...] = ()

    @property
    def pushed(self) -> bool:
        return Doubt.UNMODELLED_FORCE in self.doubts


class Mark(NamedTuple):
    time_ns: int
    waypoints: dict[str, Waypoint]  # of the spacecraft that had started


def is_measured(solution: EpochSolution) -> bool:
    return solution.status is Status.FLOAT


def mark_of(chief: str, solution: EpochSolution) -> Mark:
    parts: list[tuple[str, Any, tuple[Doubt, ...]]] = [(chief, solution, ())]
    parts += [(each.deputy, each, each.doubts) for each in solution.baselines if each.status is not Status.STARTING]
    waypoints = {
        name: Waypoint(np.append(part.position_itrf_m, part.velocity_itrf_m_s), part.sigma_rtn_m, part.status, doubts)
        for name, part, doubts in parts
    }
    return Mark(solution.time_ns, waypoints)


class Trail:
    """Keeps the last measured solution of every five minutes. Coasted epochs say nothing new, and are passed over."""

    def __init__(self, chief: str) -> None:
        self._chief = chief
        self._marks: list[Mark] = []
        self._latest: EpochSolution | None = None

    def add(self, solution: EpochSolution) -> None:
        if not is_measured(solution):
            return
        if self._latest is None or self._latest.time_ns // SPACING_NS != solution.time_ns // SPACING_NS:
            first, last = (solution.time_ns - LENGTH_NS) // SPACING_NS, solution.time_ns // SPACING_NS
            self._marks = [mark for mark in self.marks if first <= mark.time_ns // SPACING_NS < last]
        self._latest = solution

    @property
    def marks(self) -> Sequence[Mark]:
        return self._marks if self._latest is None else [*self._marks, mark_of(self._chief, self._latest)]

    def snapshot(self) -> list[Any]:
        return [[time_ns, {name: _plain(*each) for name, each in row.items()}] for time_ns, row in self.marks]

    def restore(self, snapshot: list[Any]) -> None:
        self._latest = None
        self._marks = [
            Mark(time_ns, {name: _waypoint(*each) for name, each in row.items()}) for time_ns, row in snapshot
        ]


def _plain(state_itrf: FloatArray, sigma_rtn_m: FloatArray, status: str, doubts: Sequence[str]) -> list[Any]:
    """Hundreds of small arrays would be slow to pack."""
    return [state_itrf.tolist(), sigma_rtn_m.tolist(), str(status), list(map(str, doubts))]


def _waypoint(state_itrf: list[float], sigma_rtn_m: list[float], status: str, doubts: Sequence[str]) -> Waypoint:
    return Waypoint(np.array(state_itrf), np.array(sigma_rtn_m), status, tuple(doubts))
