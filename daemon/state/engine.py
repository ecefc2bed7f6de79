"""Applies the entries of a journal, one after another. The same entries give the same outputs, bit for bit."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from relnav.daemon.state.figures import Figures
from relnav.daemon.state.pairing import PairedEpoch, Pairing
from relnav.daemon.state.ranging import Ranging, Validation
from relnav.filters.realtime.navigator import Navigator
from relnav.filters.solution import BaselineSolution, Column, EpochSolution, Event, Status
from relnav.filters.verdict import Judge, Verdict
from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.records import EnvironmentRecord, ObservationEpoch, RangeSample
from relnav.protocols.wire.decisions import Configuration, End, Release
from relnav.protocols.wire.messages import Message, decode, encode


class Verdicts(NamedTuple):
    """Comes just before the solution that it judges."""

    time_ns: int
    by_deputy: Mapping[str, Verdict]


Output = EpochSolution | Verdicts | Validation | Event

_SILENT_AFTER_NS = 120 * NS_PER_S
_FORGET_EVERY_EPOCHS = 200
_REMEMBERED_NS = 600 * NS_PER_S

log = logging.getLogger(__name__)


class Engine:
    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self.formation = formation = configuration.formation
        self.environment = Environment(formation)
        self.pairing = Pairing(configuration)
        self.ranging = self._new_ranging()
        self.figures = Figures(formation)
        self.judge = Judge(formation)
        self.silent: list[str] = []
        # The solution that an earlier release stored for an epoch, which stands in place of this navigator's.
        self.inherited: Callable[[int], EpochSolution | None] = lambda time_ns: None
        self._navigator: Navigator | None = Navigator(formation, self.environment)  # None after an earlier release's
        self._heard_ns: dict[str, int] = {}
        self._failing = False

    def apply(self, message: Message, now: float = 0.0) -> Iterator[Output]:
        """Must be run to its end. `now` marks the arrival, for `Pairing.wait` alone: no output depends on it."""
        release, ended = None, False
        if isinstance(message, ObservationEpoch):
            self.pairing.add(message, now)
        elif isinstance(message, RangeSample):
            yield from self._noted(self.ranging[message.deputy].add_range(message))
            return
        elif isinstance(message, Release):
            release = message
        elif isinstance(message, End):
            ended = True
        elif isinstance(message, Configuration):
            self._configure(message)
        else:
            self._apply_to_environment(message, now)
        for epoch in self.pairing.epochs(release, ended):
            solution = self._solve(epoch)
            self.figures.add(solution)
            yield Verdicts(epoch.time_ns, self.judge.add(solution))
            yield solution
            for baseline in solution.baselines:
                yield from self._noted(self.ranging[baseline.deputy].add_baseline(epoch.time_ns, baseline))
            if self.figures.epochs % _FORGET_EVERY_EPOCHS == 0:
                self.environment.forget_before(epoch.time_ns - _REMEMBERED_NS)

    def _noted(self, outputs: Iterator[Validation | Event]) -> Iterator[Output]:
        for output in outputs:
            if isinstance(output, Validation):
                self.judge.add_range(output.deputy, output.residual)
            else:
                self.figures.add_event(output)
            yield output

    def _configure(self, configuration: Configuration) -> None:
        earlier, self.configuration = self.configuration, configuration
        self.pairing.configure(configuration)
        if configuration.validation_window_s != earlier.validation_window_s:
            self.ranging = self._new_ranging()

    def _new_ranging(self) -> dict[str, Ranging]:
        window_s = self.configuration.validation_window_s
        return {deputy.name: Ranging(deputy.name, window_s) for deputy in self.formation.deputies}

    def _apply_to_environment(self, record: EnvironmentRecord, now: float) -> None:
        try:
            self.environment.apply(record)
        except Exception:  # see `_solve`
            log.exception("A record of type %s could not be used.", type(record).__name__)
        else:
            self.pairing.note(record, now)

    def _solve(self, epoch: PairedEpoch) -> EpochSolution:
        events = self._feed_events(epoch)
        if inherited := self.inherited(epoch.time_ns):
            self._navigator = None
            return inherited
        if self._navigator is None:
            self._navigator = Navigator(self.formation, self.environment)
            message = "The filters start again: the epochs so far were solved by an earlier release of relnav."
            events.append(Event(epoch.time_ns, "restart", message, details={"cause": "upgrade"}))
        if epoch.cold_start:
            self._navigator = Navigator(self.formation, self.environment)
            events.append(Event(epoch.time_ns, "time_jump", "The gap was too long to coast through: starting again."))
        try:
            solution = self._navigator.step(epoch.time_ns, epoch.observations)
            self._failing = False
        except Exception as error:
            # The cause is in the journal, so a daemon that died of it would die again at every restart.
            self._navigator = Navigator(self.formation, self.environment)
            solution = self._no_solution(epoch.time_ns)
            if not self._failing:
                log.exception("The navigator failed.")
                events.append(Event(epoch.time_ns, "navigator_failed", f"Starting again after: {error}"))
            self._failing = True
        return replace(solution, events=(*events, *solution.events)) if events else solution

    def _feed_events(self, epoch: PairedEpoch) -> list[Event]:
        events = []
        for name in self.pairing.receivers:
            if name in epoch.observations:
                self._heard_ns[name] = epoch.time_ns
                if name in self.silent:
                    self.silent.remove(name)
                    events.append(Event(epoch.time_ns, "feed_resumed", "Observations are arriving again.", name))
            elif name not in self.silent:
                quiet_ns = epoch.time_ns - self._heard_ns.setdefault(name, epoch.time_ns)
                if quiet_ns >= _SILENT_AFTER_NS:
                    self.silent.append(name)
                    message = f"No observation has come in time for {quiet_ns // NS_PER_S} s."
                    events.append(Event(epoch.time_ns, "feed_silent", message, name))
        return events

    def _no_solution(self, time_ns: int) -> EpochSolution:
        unknown, table = np.full(3, np.nan), np.empty((0, len(Column)))
        baselines = tuple(
            BaselineSolution(deputy.name, Status.STARTING, False, unknown, unknown, unknown, unknown, table)
            for deputy in self.formation.deputies
        )
        return EpochSolution(
            time_ns, Status.STARTING, "none", unknown, unknown, unknown, math.nan, table, baselines, ()
        )

    def snapshot(self) -> dict[str, Any]:
        return {
            "configuration": encode(self.configuration),
            "environment": [encode(record) for record in self.environment.records()],
            "navigator": self._navigator and self._navigator.snapshot(),
            "judge": self.judge.snapshot(),
            "pairing": self.pairing.snapshot(),
            "ranging": {deputy: ranging.snapshot() for deputy, ranging in self.ranging.items()},
            "figures": self.figures.snapshot(),
            "silent": self.silent,
            "heard_ns": self._heard_ns,
            "failing": self._failing,
        }

    @classmethod
    def restored(cls, snapshot: dict[str, Any], of_this_release: bool = True) -> "Engine":
        """Of an earlier release's snapshot, the navigator and the judge are left out and start afresh."""
        engine = cls(cast(Configuration, decode(snapshot["configuration"])))
        for fields in snapshot["environment"]:
            engine.environment.apply(cast(EnvironmentRecord, decode(fields)))
        engine._navigator = None
        if of_this_release:
            engine.judge.restore(snapshot["judge"])
            if snapshot["navigator"] is not None:
                engine._navigator = Navigator(engine.formation, engine.environment)
                engine._navigator.restore(snapshot["navigator"])
        engine.pairing.restore(snapshot["pairing"])
        for deputy, ranging in engine.ranging.items():
            ranging.restore(snapshot["ranging"][deputy])
        engine.figures.restore(snapshot["figures"])
        engine.silent, engine._heard_ns, engine._failing = snapshot["silent"], snapshot["heard_ns"], snapshot["failing"]
        return engine
