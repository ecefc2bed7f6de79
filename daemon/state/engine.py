"""Applies the entries of a journal, one after another. The same entries give the same outputs, bit for bit."""

import logging
from collections.abc import Callable, Iterator
from typing import Any, Self, cast

from relnav.daemon.state.change_events import change_events, conflict_events
from relnav.daemon.state.feeds import NEVER_NS
from relnav.daemon.state.figures import Figures
from relnav.daemon.state.lateness import changed_span, observation_span
from relnav.daemon.state.outputs import Anchor, Output, Revised, Verdicts
from relnav.daemon.state.pairing import PairedEpoch, Pairing
from relnav.daemon.state.ranging import Ranging, Validation
from relnav.daemon.state.solver import Solver, after_events
from relnav.filters.solution import EpochSolution, Event
from relnav.filters.verdict import Judge
from relnav.models.changes import Change
from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.formation import Formation
from relnav.models.records import EnvironmentRecord, Maneuver, ObservationEpoch, RangeSample, Record
from relnav.models.time import to_iso
from relnav.protocols.journal.checkpoints import pack_state
from relnav.protocols.wire.decisions import Configuration, End, Release
from relnav.protocols.wire.limits import MAX_TIME_NS
from relnav.protocols.wire.messages import Message, decode, encode

_SILENT_AFTER_NS = 120 * NS_PER_S
_ANCHOR_EVERY_NS = 1200 * NS_PER_S
_TOO_LATE_TOLD_EVERY_NS = 600 * NS_PER_S
_REMEMBERED_NS = 600 * NS_PER_S

log = logging.getLogger(__name__)


class Engine:
    def __init__(self, configuration: Configuration) -> None:
        self.published_ns = NEVER_NS  # solutions up to this time have gone out, so any further one is a revision
        self.late_from_ns: int | None = None  # something has come that would have changed the epochs from here on
        self.late_at = 0.0  # when the last of that came, by the caller's clock; no part of the state
        self.fixed_until_ns = NEVER_NS  # no revision may touch the epochs up to here
        # The solution that an earlier release stored for an epoch, which stands in place of this navigator's.
        self.inherited: Callable[[int], EpochSolution | None] = lambda time_ns: None
        self._too_late_at_ns = NEVER_NS
        self._found(configuration)

    def _found(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self.founded = self.formation = founded = configuration.formation  # `formation` has whoever is ever a member
        self.environment = Environment(founded)
        self.pairing = Pairing(configuration, self.environment.formation_at)
        self.ranging = self._new_ranging()
        self.figures = Figures(founded)
        self.judge = Judge(founded)
        self.silent: list[str] = []
        self.solved_ns = NEVER_NS
        self.solver = Solver(self.environment)
        self._heard_ns: dict[str, int] = {}

    @property
    def members(self) -> Formation:
        """As it stands at the last epoch."""
        return self.environment.formation_at(self.solved_ns)

    @property
    def revisable_after_ns(self) -> int:
        return max(self.published_ns - round(self.configuration.revision_reach_s * NS_PER_S), self.fixed_until_ns)

    @property
    def anchored_from_ns(self) -> int:
        """No revision that is due, or yet to come, needs to start before this."""
        return min(self.revisable_after_ns, (self.late_from_ns or MAX_TIME_NS) - 1)

    def apply(self, message: Message, now: float = 0.0) -> Iterator[Output]:
        """Must be run to its end. `now` marks the arrival, for `Pairing.wait` alone: no output depends on it."""
        yield from self.take(message, now)
        if not isinstance(message, RangeSample):
            release = message if isinstance(message, Release) else None
            yield from self._outputs(self.pairing.epochs(release, isinstance(message, End)))

    def take(self, message: Message, now: float = 0.0) -> Iterator[Output]:
        """Like `apply`, but solves no epoch."""
        span = None
        if isinstance(message, ObservationEpoch):
            span = observation_span(message) if self.pairing.add(message, now) else None
        elif isinstance(message, RangeSample):
            if message.deputy in self.ranging:
                yield from self._noted(self.ranging[message.deputy].add_range(message))
        elif isinstance(message, Configuration):
            if message.formation != self.founded:
                words = "The spacecraft and the ephemeris are now those of a new configuration."
                yield Event(0, "mission_changed", words, details={"from_ns": 0})
            self._configure(message)
        elif isinstance(message, EnvironmentRecord):
            if self.pairing.time_ns is not None:
                span = changed_span(message, self.environment, self.pairing.time_ns)
            yield from self._noted(change_events(message, self.solved_ns))
            conflicts = self.environment.gnss.broadcast.conflicts
            conflicts.clear()
            self._apply_to_environment(message, now)
            if conflicts:
                yield from self._noted(conflict_events(conflicts, self.solved_ns))
        if span:
            yield from self._note_late(*span, now, isinstance(message, ObservationEpoch | Maneuver))

    def load(self, record: Record) -> Iterator[Output]:
        """For a revision: take a record that was there before it began, and so is not late."""
        if isinstance(record, ObservationEpoch):
            self.pairing.add(record)
        elif isinstance(record, RangeSample):
            yield from self.take(record)
        else:
            self._apply_to_environment(record, 0.0)

    def solve_until(self, time_ns: int) -> Iterator[Output]:
        return self._outputs(self.pairing.epochs_until(time_ns))

    def branch(self, anchor: dict[str, Any] | None) -> "Engine":
        """An engine for a revision, in the state of an anchor or else cold. It has yet to load its records."""
        engine = Engine(self.configuration)
        engine.solved_ns = self.anchored_from_ns
        if anchor is not None:
            for change in self.environment.changes.records():
                engine._apply_to_environment(change, 0.0)
            engine._restore(anchor, of_this_release=True)
        engine.published_ns, engine.fixed_until_ns = self.published_ns, self.fixed_until_ns
        return engine

    def succeed(self, live: "Engine") -> None:
        """Become the live engine. The figures go on counting what was published."""
        self.figures, self.inherited, self.fixed_until_ns = live.figures, live.inherited, live.fixed_until_ns
        self.late_at, self._too_late_at_ns = live.late_at, live._too_late_at_ns
        self.judge.take_counts_from(live.judge)
        self.pairing.take_over(live.pairing)

    def _outputs(self, epochs: Iterator[PairedEpoch]) -> Iterator[Output]:
        for epoch in epochs:
            time_ns, previous_ns = epoch.time_ns, self.solved_ns
            self.solved_ns = time_ns
            self.judge.formation = self.members
            solution = self._solve(epoch)
            verdicts = self.judge.add(solution)
            if time_ns > self.published_ns:
                self.published_ns = time_ns
                self.figures.add(solution)
                yield Verdicts(time_ns, verdicts)
                yield solution
            else:
                yield Revised(time_ns, previous_ns, solution, verdicts)
            for baseline in solution.baselines:
                if baseline.deputy in self.ranging:
                    yield from self._noted(self.ranging[baseline.deputy].add_baseline(time_ns, baseline))
            if self._passes_anchor(previous_ns) and self.late_from_ns is None and self.solver.navigator is not None:
                yield Anchor(time_ns, pack_state(self._navigation(with_queues=False)))

    def _passes_anchor(self, previous_ns: int) -> bool:
        """At each anchor's epoch, the environment forgets what is past."""
        if passes := self.solved_ns // _ANCHOR_EVERY_NS != previous_ns // _ANCHOR_EVERY_NS:
            self.environment.forget_before(self.solved_ns - _REMEMBERED_NS)
        return passes

    def _note_late(self, first_ns: int, last_ns: int, now: float, is_telemetry: bool) -> Iterator[Event]:
        if last_ns > self.revisable_after_ns and self.configuration.revision_reach_s:
            first_ns = max(first_ns, self.revisable_after_ns + 1)
            self.late_from_ns, self.late_at = min(first_ns, self.late_from_ns or self.solved_ns), now
        elif is_telemetry and self.solved_ns - self._too_late_at_ns >= _TOO_LATE_TOLD_EVERY_NS:
            self._too_late_at_ns = self.solved_ns
            message = f"Data of {to_iso(last_ns)} are too old for a revision: only the final products will have them."
            yield Event(self.solved_ns, "too_late_to_revise", message, details={"data_ns": last_ns})

    def _noted(self, outputs: Iterator[Validation | Event]) -> Iterator[Output]:
        for output in outputs:
            if isinstance(output, Validation):
                self.judge.add_range(output.deputy, output.residual)
            else:
                self.figures.add_event(output)
            yield output

    def _configure(self, configuration: Configuration) -> None:
        if configuration.formation != self.founded:  # only before the first observation
            records = self.environment.records()
            self._found(configuration)
            for record in records:
                self._apply_to_environment(record, 0.0)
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
        except Exception:  # see `Solver.solve`
            log.exception("A record of type %s could not be used.", type(record).__name__)
            return
        self.pairing.note(record, now)
        if isinstance(record, Change):
            self.formation = self.environment.changes.roster(self.founded)
            self.ranging = self._new_ranging() | self.ranging

    def _solve(self, epoch: PairedEpoch) -> EpochSolution:
        events = self._feed_events(epoch)
        if inherited := self.inherited(epoch.time_ns):
            self.solver.navigator = None
            return inherited
        return after_events(events, self.solver.solve(epoch))

    def _feed_events(self, epoch: PairedEpoch) -> list[Event]:
        events = []
        for name in self.members.names:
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

    def snapshot(self) -> dict[str, Any]:
        return self._navigation(with_queues=True) | {
            "configuration": encode(self.configuration),
            "environment": [encode(record) for record in self.environment.records()],
            "figures": self.figures.snapshot(),
            "revising": (self.published_ns, self.late_from_ns, self._too_late_at_ns),
        }

    @classmethod
    def restored(cls, snapshot: dict[str, Any], of_this_release: bool = True) -> Self:
        """Of an earlier release's snapshot, the navigator and the judge are left out and start afresh."""
        engine = cls(cast(Configuration, decode(snapshot["configuration"])))
        for fields in snapshot["environment"]:
            engine._apply_to_environment(cast(EnvironmentRecord, decode(fields)), 0.0)
        engine._restore(snapshot, of_this_release)
        engine.figures.restore(snapshot["figures"])
        revising = snapshot["revising"] if of_this_release else (engine.solved_ns, None, NEVER_NS)
        engine.published_ns, engine.late_from_ns, engine._too_late_at_ns = revising
        return engine

    def _navigation(self, with_queues: bool) -> dict[str, Any]:
        return {
            **self.solver.snapshot(),
            "judge": self.judge.snapshot(),
            "pairing": self.pairing.snapshot(with_queues),
            "ranging": {deputy: ranging.snapshot(with_queues) for deputy, ranging in self.ranging.items()},
            "silent": self.silent,
            "heard_ns": self._heard_ns,
        }

    def _restore(self, state: dict[str, Any], of_this_release: bool) -> None:
        self.solver.restore(state, of_this_release)
        if of_this_release:
            self.judge.restore(state["judge"])
        self.pairing.restore(state["pairing"])
        self.solved_ns = NEVER_NS if self.pairing.time_ns is None else self.pairing.time_ns
        self.judge.formation = self.members
        for deputy, saved in state["ranging"].items():
            self.ranging.setdefault(deputy, Ranging(deputy, self.configuration.validation_window_s)).restore(saved)
        self.silent, self._heard_ns = state["silent"], state["heard_ns"]
