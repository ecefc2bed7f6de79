"""May a baseline be trusted now? The rules and their limits, for the live service and the report alike.

Limits are fixed lengths and not multiples of a learnt noise, which a fault would raise until it looked normal.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from statistics import median
from typing import Any

from relnav.filters.solution import BaselineSolution, Column, EpochSolution, Status, rests_on_broadcast
from relnav.filters.statistics import PhaseTally
from relnav.filters.validation.live import RangeResidual
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.formation import Formation

WIDEST_PROTECTION_M = 0.25
LARGEST_PHASE_RESIDUAL_M = 0.02  # RMS
LARGEST_CODE_RESIDUAL_M = 1.0  # RMS
LARGEST_RANGE_RESIDUAL_M = 0.02  # RMS
RECENT_NS = 300 * NS_PER_S
_LARGEST_PHASE_SIGMA_M = 0.05
_SIGMA_M = int(Column.SIGMA_M)
_SHORTEST_VALIDITY_S, _VALID_STEPS = 60.0, 3


class Trust(StrEnum):
    TRUSTED = "trusted"
    CAUTION = "caution"  # right within its protection level, but not at its best
    UNTRUSTED = "untrusted"  # absent, old, or perhaps wrong by more than its protection level


class Reason(StrEnum):
    """The gravest first. Each `Doubt` of the navigator is a reason of the same name."""

    trust: Trust
    words: str

    def __new__(cls, value: str, trust: Trust, words: str) -> "Reason":
        reason = str.__new__(cls, value)
        reason._value_, reason.trust, reason.words = value, trust, words
        return reason

    STALE = "stale", Trust.UNTRUSTED, "no new solution has come in time"
    STARTING = "starting", Trust.UNTRUSTED, "the filter is starting"
    RECOVERING = "recovering", Trust.UNTRUSTED, "the filter found itself wrong and is recovering"
    UNMODELLED_FORCE = "unmodelled_force", Trust.UNTRUSTED, "a burn or a force that nobody announced is acting"
    HIGH_RESIDUALS = "high_residuals", Trust.UNTRUSTED, "the phases of the baseline fit badly"
    CHIEF_RESIDUALS = "chief_residuals", Trust.UNTRUSTED, "the phases of the chief's orbit fit badly"
    RANGE_DISAGREES = "range_disagrees", Trust.UNTRUSTED, "the baseline departs from the measured range"
    COASTING = "coasting", Trust.CAUTION, "there is no measurement at this epoch"
    FLOAT = "float", Trust.CAUTION, "the ambiguities are not fixed"
    CONVERGING = "converging", Trust.CAUTION, "the filter has not converged yet"
    WIDE_PROTECTION = "wide_protection", Trust.CAUTION, f"the protection level is over {WIDEST_PROTECTION_M} m"
    EPHEMERIS_FALLBACK = "ephemeris_fallback", Trust.CAUTION, "broadcast GPS ephemerides stand in for precise ones"


REASONS = {reason.value: reason for reason in Reason}
_rank = list(Reason).index


@dataclass(frozen=True, slots=True)
class Verdict:
    reasons: tuple[Reason, ...]  # the gravest first
    valid_for_s: float

    @property
    def trust(self) -> Trust:
        return self.reasons[0].trust if self.reasons else Trust.TRUSTED

    def aged(self, age_s: float) -> "Verdict":
        """As it stands this long after its solution was made."""
        return replace(self, reasons=(Reason.STALE, *self.reasons)) if age_s > self.valid_for_s else self


def largest_chief_residual_m(satellites: FloatArray) -> float:
    """For a table of the live orbit. On one frequency it fits the mean of phase and code, as its sigmas show."""
    sigmas_m = [sigma_m for sigma_m in satellites[:, _SIGMA_M].tolist() if sigma_m > 0.0]
    holds_code = bool(sigmas_m) and median(sigmas_m) > _LARGEST_PHASE_SIGMA_M
    return LARGEST_CODE_RESIDUAL_M if holds_code else LARGEST_PHASE_RESIDUAL_M


class _Recent:
    """Whether the residuals of the last `RECENT_NS` are over their limit, by their mean square."""

    def __init__(self) -> None:
        self.times_ns: deque[int] = deque()
        self.excesses: deque[float] = deque()

    def add(self, time_ns: int, count: int, rms_m: float, limit_m: float) -> None:
        self.times_ns.append(time_ns)
        self.excesses.append(count * ((rms_m / limit_m) ** 2 - 1.0))
        self.forget(time_ns)

    def forget(self, now_ns: int) -> None:
        while self.times_ns and self.times_ns[0] <= now_ns - RECENT_NS:
            self.times_ns.popleft()
            self.excesses.popleft()

    @property
    def too_large(self) -> bool:
        return sum(self.excesses) > 0.0


class Judge:
    """Follows the solutions and the range validation of a formation, in time order."""

    def __init__(self, formation: Formation) -> None:
        self.formation = formation  # whoever knows of a change puts the new one here
        self._phases: dict[str, _Recent] = defaultdict(_Recent)
        self._ranges: dict[str, _Recent] = defaultdict(_Recent)
        self._excursion_ns: dict[str, int] = {}
        self._time_ns: int | None = None
        self._step_s = 0.0
        self._by_verdict: dict[str, Counter[str]] = defaultdict(Counter)
        self._by_reason: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, solution: EpochSolution) -> Mapping[str, Verdict]:
        time_ns = solution.time_ns
        self._step_s = 0.0 if self._time_ns is None else min(time_ns - self._time_ns, RECENT_NS) / NS_PER_S
        self._time_ns = time_ns
        self._add_phases(self.formation.chief.name, solution, largest_chief_residual_m(solution.satellites))
        for baseline in solution.baselines:
            self._add_phases(baseline.deputy, baseline, LARGEST_PHASE_RESIDUAL_M)
        for recent in self._ranges.values():
            recent.forget(time_ns)
        verdicts = self.verdicts(solution)
        for deputy, verdict in verdicts.items():
            self._by_verdict[deputy][verdict.trust.value] += 1
            for reason in verdict.reasons:
                self._by_reason[deputy][reason.value] += 1
        return verdicts

    def add_range(self, deputy: str, residual: RangeResidual) -> None:
        self._ranges[deputy].add(residual.time_ns, 1, residual.residual_m, LARGEST_RANGE_RESIDUAL_M)
        if residual.excursion:
            self._excursion_ns[deputy] = residual.time_ns

    def verdicts(self, latest: EpochSolution) -> Mapping[str, Verdict]:
        """By deputy, with the ranges that have been validated since the latest solution was added."""
        valid_for_s = max(_SHORTEST_VALIDITY_S, _VALID_STEPS * self._step_s)
        return {
            baseline.deputy: Verdict(tuple(sorted(set(self._reasons(latest, baseline)), key=_rank)), valid_for_s)
            for baseline in latest.baselines
        }

    def take_counts_from(self, other: "Judge") -> None:
        self._by_verdict, self._by_reason = other._by_verdict, other._by_reason

    def figures(self, deputy: str) -> dict[str, dict[str, int]]:
        return {"epochs_by_verdict": dict(self._by_verdict[deputy]), "epochs_by_reason": dict(self._by_reason[deputy])}

    def _add_phases(self, name: str, part: EpochSolution | BaselineSolution, limit_m: float) -> None:
        tally = PhaseTally()
        if part.status != Status.STARTING:
            tally.add(part.satellites)
        self._phases[name].add(self._time_ns or 0, tally.accepted, (tally.phase_residual_mm or 0.0) / 1e3, limit_m)

    def _reasons(self, solution: EpochSolution, baseline: BaselineSolution) -> Iterator[Reason]:
        if baseline.status != Status.FIXED:
            yield REASONS[baseline.status]
        if baseline.status != Status.STARTING and not baseline.converged:
            yield Reason.CONVERGING
        if baseline.protection_m > WIDEST_PROTECTION_M:
            yield Reason.WIDE_PROTECTION
        yield from (REASONS[doubt] for doubt in baseline.doubts)
        if self._phases[baseline.deputy].too_large:
            yield Reason.HIGH_RESIDUALS
        if self._phases[self.formation.chief.name].too_large:
            yield Reason.CHIEF_RESIDUALS
        since_excursion_ns = solution.time_ns - self._excursion_ns.get(baseline.deputy, -math.inf)
        if since_excursion_ns < RECENT_NS or self._ranges[baseline.deputy].too_large:
            yield Reason.RANGE_DISAGREES
        if self.formation.ephemeris == "precise" and rests_on_broadcast(solution):
            yield Reason.EPHEMERIS_FALLBACK

    def snapshot(self) -> dict[str, Any]:
        return {
            "recent": [
                {name: (list(recent.times_ns), list(recent.excesses)) for name, recent in windows.items()}
                for windows in (self._phases, self._ranges)
            ],
            "excursion_ns": self._excursion_ns,
            "time_ns": self._time_ns,
            "step_s": self._step_s,
            "by_verdict": self._by_verdict,
            "by_reason": self._by_reason,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for windows, by_name in zip((self._phases, self._ranges), snapshot["recent"], strict=True):
            for name, saved in by_name.items():
                windows[name].times_ns, windows[name].excesses = map(deque, saved)
        self._excursion_ns = snapshot["excursion_ns"]
        self._time_ns, self._step_s = snapshot["time_ns"], snapshot["step_s"]
        self._by_verdict |= {deputy: Counter(counts) for deputy, counts in snapshot["by_verdict"].items()}
        self._by_reason |= {deputy: Counter(counts) for deputy, counts in snapshot["by_reason"].items()}
