"""The navigator as the daemon runs it: started again after a long gap, an upgrade or an error of its own."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from relnav.daemon.state.pairing import PairedEpoch
from relnav.filters.realtime.navigator import Navigator
from relnav.filters.solution import BaselineSolution, Column, EpochSolution, Event, Status
from relnav.models.environment import Environment

log = logging.getLogger(__name__)


class Solver:
    def __init__(self, environment: Environment) -> None:
        self._environment = environment
        self.navigator: Navigator | None = self._cold_navigator()  # None after an earlier release's
        self._failing = False

    @property
    def has_snapshot(self) -> bool:
        return True

    def solve(self, epoch: PairedEpoch) -> EpochSolution:
        events = []
        if self.navigator is None:
            self.navigator = self._cold_navigator()
            message = "The filters start again: the epochs so far were solved by an earlier release of relnav."
            events.append(Event(epoch.time_ns, "restart", message, details={"cause": "upgrade"}))
        if epoch.cold_start:
            self.navigator = self._cold_navigator()
            events.append(Event(epoch.time_ns, "time_jump", "The gap was too long to coast through: starting again."))
        try:
            solution = self.navigator.step(epoch.time_ns, epoch.observations)
            self._failing = False
        except Exception as error:
            # The cause is in the journal, so a daemon that died of it would die again at every restart.
            self.navigator = self._cold_navigator()
            solution = self._no_solution(epoch.time_ns)
            if not self._failing:
                log.exception("The navigator failed.")
                events.append(Event(epoch.time_ns, "navigator_failed", f"Starting again after: {error}"))
            self._failing = True
        return after_events(events, solution)

    def snapshot(self) -> dict[str, Any]:
        return {"navigator": self.navigator and self.navigator.snapshot(), "failing": self._failing}

    def restore(self, snapshot: dict[str, Any], of_this_release: bool = True) -> None:
        self.navigator, self._failing = None, snapshot["failing"]
        if of_this_release and snapshot["navigator"] is not None:
            self.navigator = self._cold_navigator()
            self.navigator.restore(snapshot["navigator"])

    def _cold_navigator(self) -> Navigator:
        return Navigator(self._environment.founded, self._environment)

    def _no_solution(self, time_ns: int) -> EpochSolution:
        unknown, table = np.full(3, np.nan), np.empty((0, len(Column)))
        baselines = tuple(
            BaselineSolution(deputy.name, Status.STARTING, False, unknown, unknown, unknown, unknown, table)
            for deputy in self._environment.formation_at(time_ns).deputies
        )
        return EpochSolution(
            time_ns, Status.STARTING, "none", unknown, unknown, unknown, math.nan, table, baselines, ()
        )


def after_events(events: list[Event], solution: EpochSolution) -> EpochSolution:
    return replace(solution, events=(*events, *solution.events)) if events else solution
