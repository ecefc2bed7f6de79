"""The running totals behind the `realtime` object of summary.json."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from relnav.daemon.state.ranging import Ranging
from relnav.filters.solution import BaselineSolution, EpochSolution, Event
from relnav.filters.statistics import PhaseTally
from relnav.filters.verdict import Judge
from relnav.models.formation import Formation
from relnav.models.time import to_iso
from relnav.products.figures import main_figures, source_figures

_DRAG_CHANGES_LISTED = 31


def parts(chief: str, solution: EpochSolution) -> dict[str, EpochSolution | BaselineSolution]:
    """By spacecraft: the chief's orbit, and then the baselines."""
    return {chief: solution} | {baseline.deputy: baseline for baseline in solution.baselines}


class Figures:
    def __init__(self, formation: Formation) -> None:
        self.epochs = 0
        self.tallies: dict[str, PhaseTally] = defaultdict(PhaseTally)
        self._chief = formation.chief.name
        self._statuses: dict[str, Counter[str]] = defaultdict(Counter)
        self._ephemerides: Counter[str] = Counter()
        self._sources: Counter[str] = Counter()
        self._events: Counter[str] = Counter()
        self._drag_changes: list[dict[str, Any]] = []

    def add(self, solution: EpochSolution) -> None:
        self.epochs += 1
        self._ephemerides[solution.ephemeris] += 1
        self._sources[solution.ephemeris_source or "unknown"] += 1
        for event in solution.events:
            self.add_event(event)
        for name, part in parts(self._chief, solution).items():
            self.tallies[name].add(part.satellites)
            self._statuses[name][part.status] += 1

    def add_event(self, event: Event) -> None:
        self._events[event.kind] += 1
        if event.kind == "drag_changed":
            start, factor = to_iso(int(event.details["start_ns"])), event.details["factor"]
            change = {"spacecraft": event.spacecraft, "start": start, "factor": factor}
            self._drag_changes = [*self._drag_changes, change][-_DRAG_CHANGES_LISTED:]

    def summary(self, ranging: Mapping[str, Ranging], judge: Judge) -> dict[str, Any]:
        """The main figures are those of all baselines together, or of the orbit where there is no baseline."""
        chief = self._chief
        return {
            **self._main(ranging.keys() or [chief], ranging),
            "epochs": self.epochs,
            "ephemeris": judge.formation.ephemeris,
            "epochs_by_ephemeris": dict(self._ephemerides),
            **source_figures(self._sources),
            "events": dict(self._events),
            "drag_changes": self._drag_changes,
            "chief": {
                "phase_residual_mm": self.tallies[chief].phase_residual_mm,
                "epochs_by_status": dict(self._statuses[chief]),
            },
            "baselines": {
                deputy: self._main([deputy], ranging)
                | {"epochs_by_status": dict(self._statuses[deputy])}
                | judge.figures(deputy)
                for deputy in ranging
            },
        }

    def _main(self, names: Collection[str], ranging: Mapping[str, Ranging]) -> dict[str, Any]:
        validators = [ranging[name].validator for name in names if name in ranging and ranging[name].validator.samples]
        ranges = [{"ranges": v.samples, "range_squares_m2": v.samples * (v.rms_m or 0.0) ** 2} for v in validators]
        started = to_iso(min(one.started_ns or 0 for one in validators)) if validators else None
        figures = main_figures([*(self.tallies[name].snapshot() for name in names), *ranges])
        return figures | {"validation_started": started}

    def snapshot(self) -> dict[str, Any]:
        return {
            "epochs": self.epochs,
            "tallies": {name: tally.snapshot() for name, tally in self.tallies.items()},
            "statuses": {name: self._statuses[name] for name in self.tallies},
            "ephemerides": self._ephemerides,
            "sources": self._sources,
            "events": self._events,
            "drag_changes": self._drag_changes,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.epochs = snapshot["epochs"]
        for name, tally in snapshot["tallies"].items():
            self.tallies[name].restore(tally)
            self._statuses[name] = Counter(snapshot["statuses"][name])
        self._ephemerides, self._events = Counter(snapshot["ephemerides"]), Counter(snapshot["events"])
        self._drag_changes = list(snapshot.get("drag_changes", ()))
        self._sources = Counter(snapshot.get("sources", {"unknown": self.epochs}))
