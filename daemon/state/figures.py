"""The running totals behind the `realtime` object of summary.json."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from relnav.daemon.state.ranging import Ranging
from relnav.filters.solution import BaselineSolution, EpochSolution, Event
from relnav.filters.statistics import PhaseTally
from relnav.filters.verdict import Judge
from relnav.models.formation import Formation
from relnav.models.time import to_iso


def parts(solution: EpochSolution) -> tuple[EpochSolution | BaselineSolution, ...]:
    """One for each spacecraft, in the formation's order: the chief's orbit, and then the baselines."""
    return (solution, *solution.baselines)


class Figures:
    def __init__(self, formation: Formation) -> None:
        self.epochs = 0
        self.tallies = {spacecraft.name: PhaseTally() for spacecraft in formation.spacecraft}
        self._formation = formation
        self._statuses: dict[str, Counter[str]] = {name: Counter() for name in self.tallies}
        self._ephemerides: Counter[str] = Counter()
        self._events: Counter[str] = Counter()

    def add(self, solution: EpochSolution) -> None:
        self.epochs += 1
        self._ephemerides[solution.ephemeris] += 1
        for event in solution.events:
            self.add_event(event)
        for name, part in zip(self.tallies, parts(solution), strict=True):
            self.tallies[name].add(part.satellites)
            self._statuses[name][part.status] += 1

    def add_event(self, event: Event) -> None:
        self._events[event.kind] += 1

    def summary(self, ranging: Mapping[str, Ranging], judge: Judge) -> dict[str, Any]:
        """The main figures are those of all baselines together, or of the orbit where there is no baseline."""
        chief = self._formation.chief.name
        return {
            **self._phase_figures(ranging.keys() or [chief]),
            **_range_figures(ranging.values()),
            "epochs": self.epochs,
            "ephemeris": self._formation.ephemeris,
            "epochs_by_ephemeris": dict(self._ephemerides),
            "events": dict(self._events),
            "chief": {
                "phase_residual_mm": self.tallies[chief].phase_residual_mm,
                "epochs_by_status": dict(self._statuses[chief]),
            },
            "baselines": {
                deputy: {
                    **self._phase_figures([deputy]),
                    **_range_figures([ranging[deputy]]),
                    "epochs_by_status": dict(self._statuses[deputy]),
                    **judge.figures(deputy),
                }
                for deputy in ranging
            },
        }

    def _phase_figures(self, names: Collection[str]) -> dict[str, float | None]:
        totals = [self.tallies[name].snapshot() for name in names]
        pooled = PhaseTally()
        pooled.restore({key: sum(part[key] for part in totals) for key in totals[0]})
        return {"fixed_fraction": pooled.fixed_fraction, "phase_residual_mm": pooled.phase_residual_mm}

    def snapshot(self) -> dict[str, Any]:
        return {
            "epochs": self.epochs,
            "tallies": {name: tally.snapshot() for name, tally in self.tallies.items()},
            "statuses": self._statuses,
            "ephemerides": self._ephemerides,
            "events": self._events,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.epochs = snapshot["epochs"]
        for name, tally in self.tallies.items():
            tally.restore(snapshot["tallies"][name])
            self._statuses[name] = Counter(snapshot["statuses"][name])
        self._ephemerides, self._events = Counter(snapshot["ephemerides"]), Counter(snapshot["events"])


def _range_figures(rangings: Collection[Ranging]) -> dict[str, Any]:
    validators = [one.validator for one in rangings if one.validator.samples]
    count = sum(one.samples for one in validators)
    sum_of_squares_m2 = sum(one.samples * (one.rms_m or 0.0) ** 2 for one in validators)
    return {
        "kbr_rms_mm": 1e3 * math.sqrt(sum_of_squares_m2 / count) if count else None,
        "kbr_samples": count,
        "validation_started": to_iso(min(one.started_ns or 0 for one in validators)) if count else None,
    }
