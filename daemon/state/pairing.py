"""Turns the observations of several receivers, in whatever order they arrive, into a series of epochs.

An epoch is at the chief's time tag, or where `Cadence` puts it in a gap of the chief. It is handed over once
every feed has delivered what belongs to it, or once a `Release` says to wait no longer. So as long as nothing is
released too early, the series does not depend on the order of arrival.

A tag far ahead of the last epoch is a jump. It may be the end of an outage or a fault, and following a fault would
make all real data late. So a jump is taken only on a release, and only to a tag that two more from the same receiver
follow. A jump too long to coast through, like the very first epoch, also needs GPS orbits for its time. And
a far jump of one receiver alone is not advised until the wall clock has gone as far, unless it is a dump of the chief.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from relnav.daemon.state.feeds import NEVER_NS, Feed, ReceiverFeed
from relnav.models.cadence import Cadence, follows_on
from relnav.models.constants import NS_PER_S
from relnav.models.formation import Formation
from relnav.models.gnss.corrected import LONGEST_AGE_S
from relnav.models.gnss.series import CLOCK_LOOKAHEAD_SAMPLES, ORBIT_LOOKAHEAD_SAMPLES
from relnav.models.records import (
    AttitudeSample,
    BroadcastEphemeris,
    ClockEpoch,
    Correction,
    ObservationEpoch,
    OrbitEpoch,
)
from relnav.models.time import SAME_EPOCH_NS
from relnav.protocols.wire.decisions import Configuration, Release
from relnav.protocols.wire.limits import MAX_QUEUED_EPOCHS, MAX_TIME_NS

UNUSED_REASONS = ("late", "between_epochs", "overflow")

_MIN_STEP_NS = 950_000_000  # a faster chief is thinned to 1 Hz
_USUAL_STEP_NS = 30 * NS_PER_S  # tells a jump until the chief's own step is known
_LONGEST_FIRST_STEP_NS = 60 * NS_PER_S
_JUMP_STEPS = 3.5
_CONFIRMING_TAGS = 2
_BROADCAST_REACH_NS = 7200 * NS_PER_S
_CADENCE_STATE = ("chief_ns", "steps_ns", "step_ns")
_CATCH_UP_WAITS = 12  # a feed that is behind but delivering is given this many times the usual wait
_DOUBTFUL_STEPS = 3  # for so long must the other receivers be silent before one alone may make the time jump
_FAR_NS = 600 * NS_PER_S
_DUMP_TAGS = 30
_PRECISE_FEEDS = ("orbit", "clock")


class PairedEpoch(NamedTuple):
    time_ns: int
    observations: dict[str, ObservationEpoch]
    cold_start: bool  # after a jump too long to coast through


@dataclass(frozen=True, slots=True)
class Wait:
    """Why the next epoch is held up, for whoever decides when to release it. Moments are by the caller's clock."""

    release_ns: int
    since: float
    catching_up_at: float  # when a feed that is close behind last delivered
    doubtful_step_s: float  # for a jump that some receiver has not made: the time between epochs; otherwise 0
    lone_jump_s: float = 0.0  # the length of a far jump for which there is too little evidence

    def ends_at(self, wait_s: float, started_at: float, solved_at: float) -> float:
        """`started_at` is when the daemon began to listen, and `solved_at` when it solved its last epoch."""
        since = max(self.since, started_at)
        moment = min(max(since, self.catching_up_at) + wait_s, since + _CATCH_UP_WAITS * wait_s)
        silence_s = max(_DOUBTFUL_STEPS * self.doubtful_step_s, self.lone_jump_s)
        return max(moment, solved_at + silence_s) if silence_s else moment


class _Next(NamedTuple):
    """The next epoch. Its witness is the tag which shows that its time has come: the chief's own, unless in a gap."""

    time_ns: int
    witness_ns: int
    witness: ReceiverFeed
    jump: bool = False


class Pairing:
    def __init__(self, configuration: Configuration, formation_at: Callable[[int], Formation] | None = None) -> None:
        formation = configuration.formation
        self._formation_at = formation_at or (lambda time_ns: formation)
        self.receivers = {spacecraft.name: ReceiverFeed() for spacecraft in formation.spacecraft}
        self.time_ns: int | None = None
        self.unused: Counter[str] = Counter()
        self._chief_name = formation.chief.name
        self._chief = self.receivers[self._chief_name]
        self._products = {"orbit": Feed(), "broadcast": Feed()}
        self._orbits_from_ns, self._orbits_until_ns = MAX_TIME_NS, NEVER_NS
        self._cadence = Cadence(0)
        self._awaited: tuple[Formation, list[str], list[str]] | None = None  # the products and receivers of a formation
        self.configure(configuration)

    def configure(self, configuration: Configuration) -> None:
        self._cadence.longest_gap_ns = round(configuration.max_coast_s * NS_PER_S)
        if configuration.expects_clocks:
            self._products.setdefault("clock", Feed())
        for name in configuration.expects_attitude:
            self._products.setdefault(f"attitude {name}", Feed())

    def add(self, epoch: ObservationEpoch, now: float = 0.0) -> bool:
        """Returns whether it has come too late to have its part in the epochs."""
        receiver = self.receiver(epoch.spacecraft)
        receiver.hear(epoch.time_ns, now)
        if not self._is_jump(epoch.time_ns):
            receiver.given_up = False
        if self.time_ns is not None and epoch.time_ns < self._first_usable_ns(receiver, self.time_ns):
            # Of a receiver faster than the epochs, a tag just after an epoch is on time but has no epoch of its own.
            on_time = epoch.time_ns > receiver.passed_ns >= self.time_ns
            self.unused["between_epochs" if on_time else "late"] += 1
            receiver.passed_ns = max(receiver.passed_ns, epoch.time_ns)
            return not on_time
        receiver.put(epoch, now)
        if len(receiver.tags_ns) > 2 * MAX_QUEUED_EPOCHS:
            # Back-pressure keeps a queue that moves at half of this, so what is here is stuck behind a jump.
            stuck = self.time_ns is None or self._is_jump(receiver.tags_ns[0])
            receiver.drop_at(0 if stuck else -1)
            self.unused["overflow"] += 1
        # A tag of the chief so soon after a filled row would have been that row.
        filled_ns = self.time_ns if receiver is self._chief and self.time_ns != self._cadence.chief_ns else None
        return filled_ns is not None and 2 * (epoch.time_ns - filled_ns) < (self._cadence.step_ns or 0)

    def receiver(self, spacecraft: str) -> ReceiverFeed:
        if spacecraft not in self.receivers:
            self.receivers[spacecraft] = ReceiverFeed()
        return self.receivers[spacecraft]

    def note(self, record: object, now: float = 0.0) -> None:
        """Take account of how far a record brings GPS products or attitude."""
        if isinstance(record, AttitudeSample):
            self._advance(f"attitude {record.spacecraft}", record.time_ns, now)
        elif isinstance(record, ClockEpoch):
            self._advance("clock", _horizon_ns(record, CLOCK_LOOKAHEAD_SAMPLES), now)
        elif isinstance(record, OrbitEpoch):
            self._advance("orbit", _horizon_ns(record, ORBIT_LOOKAHEAD_SAMPLES), now)
            if self._formation_at(record.time_ns).ephemeris == "precise":
                self._widen_orbits(record.time_ns, round(record.interval_s * NS_PER_S))
        elif isinstance(record, Correction) and record.kind == "clock":
            self._advance("orbit", record.epoch_ns + round(LONGEST_AGE_S * NS_PER_S), now)
        elif isinstance(record, BroadcastEphemeris):
            self._widen_orbits(record.reference_time_ns, _BROADCAST_REACH_NS)
            self._advance("broadcast", record.reference_time_ns + _BROADCAST_REACH_NS, now)

    def epochs(self, release: Release | None = None, ended: bool = False) -> Iterator[PairedEpoch]:
        """Hand over every epoch that need wait no longer."""
        release_ns = MAX_TIME_NS if ended else release.time_ns if release else NEVER_NS
        while upcoming := self._next(ended):
            if upcoming.jump and upcoming.witness_ns > release_ns:
                break
            if missing := self._missing(upcoming.time_ns):
                if upcoming.time_ns > release_ns:
                    break
                if release and release.give_up:
                    for feed in missing:
                        feed.given_up = True
            yield self._take(upcoming.time_ns)

    def epochs_until(self, time_ns: int) -> Iterator[PairedEpoch]:
        """For a revision, which has all that there is for these times, and so waits for nothing."""
        while (upcoming := self._next(ended=True)) and upcoming.time_ns <= time_ns:
            yield self._take(upcoming.time_ns)

    def take_over(self, other: "Pairing") -> None:
        """Go on waiting as the other has done."""
        self.unused, self._products = other.unused, other._products
        for name, receiver in other.receivers.items():
            self.receiver(name).take_over(receiver)

    def wait(self) -> Wait | None:
        """None unless a release would hand over an epoch."""
        upcoming = self._next()
        if upcoming is None:
            return None
        behind_from_ns = NEVER_NS + 1 if self.time_ns is None else self.time_ns - SAME_EPOCH_NS
        catching_up = [
            feed.heard_at
            for feed in self._missing(upcoming.time_ns)
            if behind_from_ns <= feed.horizon_ns < upcoming.time_ns
        ]
        members = self._members(upcoming.witness_ns).values()
        doubtful = upcoming.jump and any(feed.is_due(upcoming.witness_ns) for feed in members)
        return Wait(
            release_ns=max(upcoming.time_ns, upcoming.witness_ns),
            since=upcoming.witness.arrived_at(upcoming.witness_ns),
            catching_up_at=max(catching_up, default=0.0),
            doubtful_step_s=self.step_ns / NS_PER_S if doubtful else 0.0,
            lone_jump_s=self._lone_jump_s(upcoming),
        )

    def waiting_for(self) -> list[str]:
        """In words, what holds up the observations that have arrived."""
        if upcoming := self._next():
            missing = list(map(id, self._missing(upcoming.time_ns)))
            feeds = self._products | {f"observation {name}": feed for name, feed in self.receivers.items()}
            return [name for name, feed in feeds.items() if id(feed) in missing]
        if self.time_ns is None and any(receiver.tags_ns for receiver in self.receivers.values()):
            if not self._chief.tags_ns:
                return [f"observation {self._chief_name}"]
            return ["orbit" if self._formation_at(self._chief.tags_ns[0]).ephemeris == "precise" else "broadcast"]
        return []

    @property
    def step_ns(self) -> int:
        return self._cadence.step_ns or _USUAL_STEP_NS

    def is_full(self, spacecraft: str) -> bool:
        """Whether a receiver has run so far ahead of the others that its sender should pause."""
        tags_ns = self.receivers[spacecraft].tags_ns if spacecraft in self.receivers else []
        return len(tags_ns) >= MAX_QUEUED_EPOCHS and not self._is_jump(tags_ns[0]) and self._next() is not None

    def _next(self, ended: bool = False) -> _Next | None:
        if self.time_ns is None:
            tag_ns = self._chief.first_from(self._orbits_from_ns)
            return None if tag_ns is None or tag_ns > self._orbits_until_ns else _Next(tag_ns, tag_ns, self._chief)
        tags_ns = self._chief.tags_ns
        if tags_ns and follows_on(self.time_ns, tags_ns[0], self._cadence.step_ns or _LONGEST_FIRST_STEP_NS):
            return _Next(tags_ns[0], tags_ns[0], self._chief)
        for receiver in self.receivers.values():
            if receiver.tags_ns:
                return self._next_in_gap(self.time_ns, ended)
        return None

    def _next_in_gap(self, last_ns: int, ended: bool) -> _Next | None:
        """A filled row one step on. Or, where the gap gets no rows, the epoch at which data resume."""
        witnessed = self._earliest_witness(last_ns, ended)
        if witnessed is None:
            return None
        filler_ns = self._cadence.filler_ns(last_ns, witnessed.witness_ns)
        return witnessed._replace(time_ns=filler_ns or self._chief.nearest(witnessed.witness_ns) or witnessed.time_ns)

    def _earliest_witness(self, last_ns: int, ended: bool) -> _Next | None:
        """The first tag of any receiver from the next step on. If all of them jump, the first that is confirmed."""
        step_ns = self._cadence.step_ns
        # Until the chief's step is known, there is no telling where an epoch without the chief would lie.
        receivers = self._members(last_ns + step_ns).values() if step_ns else [self._chief]
        from_ns = last_ns + (step_ns or 0) - SAME_EPOCH_NS + 1
        tags = [(feed.first_from(from_ns), feed) for feed in receivers]
        if jump := all(tag_ns is None or self._is_jump(tag_ns) for tag_ns, _ in tags):
            tags = [(self._landing(feed, last_ns, from_ns, ended), feed) for feed in receivers]
        witnesses = (_Next(tag_ns, tag_ns, feed, jump) for tag_ns, feed in tags if tag_ns is not None)
        return min(witnesses, key=lambda one: one.witness_ns, default=None)

    def _landing(self, receiver: ReceiverFeed, last_ns: int, from_ns: int, ended: bool) -> int | None:
        """The first of a receiver's tags that a jump may go to."""
        tags_ns, coast_until_ns = receiver.tags_ns, last_ns + self._cadence.longest_gap_ns
        for index, tag_ns in enumerate(tags_ns):
            if tag_ns > max(coast_until_ns, self._orbits_until_ns):
                break
            later = index + _CONFIRMING_TAGS
            confirmed = later < len(tags_ns) and tags_ns[later] - tag_ns <= self._cadence.longest_gap_ns
            if tag_ns >= from_ns and (confirmed or (ended and tag_ns <= coast_until_ns)):
                return tag_ns
        return None

    def _is_jump(self, tag_ns: int) -> bool:
        return self.time_ns is not None and tag_ns - self.time_ns > _JUMP_STEPS * self.step_ns

    def _lone_jump_s(self, upcoming: _Next) -> float:
        last_ns = self.time_ns
        if last_ns is None or upcoming.witness_ns - last_ns <= _FAR_NS:
            return 0.0
        landed = sum(self._landing(feed, last_ns, last_ns, False) is not None for feed in self.receivers.values())
        is_dump = upcoming.witness is self._chief and len(self._chief.tags_ns) >= _DUMP_TAGS
        return 0.0 if landed > 1 or is_dump else (upcoming.witness_ns - last_ns) / NS_PER_S

    def _members(self, time_ns: int) -> dict[str, ReceiverFeed]:
        return {member.name: self.receiver(member.name) for member in self._formation_at(time_ns).spacecraft}

    def _missing(self, time_ns: int) -> list[Feed]:
        formation = self._formation_at(time_ns)
        if self._awaited is None or self._awaited[0] is not formation:
            names = [*(_PRECISE_FEEDS if formation.ephemeris == "precise" else ["broadcast"])]
            names += [f"attitude {name}" for name in formation.names]
            self._awaited = formation, names, formation.names
        _, names, members = self._awaited
        missing: list[Feed] = []
        for name in names:
            if (feed := self._products.get(name)) and feed.horizon_ns < time_ns and not feed.given_up:
                missing.append(feed)
        for name in members:
            if not (receiver := self.receiver(name)).given_up and receiver.is_due(time_ns):
                missing.append(receiver)
        return missing

    def _take(self, time_ns: int) -> PairedEpoch:
        cold_start = self.time_ns is not None and time_ns - self.time_ns > self._cadence.longest_gap_ns
        observations, members = {}, self._members(time_ns)
        for name, receiver in self.receivers.items():
            if name in members and (tag_ns := receiver.nearest(time_ns)) is not None:
                observations[name] = receiver.take(tag_ns)
                receiver.given_up = False
            if dropped := receiver.drop_before(self._first_usable_ns(receiver, time_ns)):
                self.unused["between_epochs"] += dropped
        if self._chief_name in observations:
            self._cadence.note(time_ns, after_unfilled_gap=cold_start)
        self.time_ns = time_ns
        return PairedEpoch(time_ns, observations, cold_start)

    def _first_usable_ns(self, receiver: ReceiverFeed, last_epoch_ns: int) -> int:
        return last_epoch_ns + (_MIN_STEP_NS if receiver is self._chief else SAME_EPOCH_NS)

    def _advance(self, name: str, horizon_ns: int, now: float) -> None:
        if name not in self._products:
            self._products[name] = Feed()
        self._products[name].advance(horizon_ns, now)

    def _widen_orbits(self, time_ns: int, reach_ns: int) -> None:
        self._orbits_from_ns = min(self._orbits_from_ns, time_ns - reach_ns)
        self._orbits_until_ns = max(self._orbits_until_ns, time_ns + reach_ns)

    def snapshot(self, with_queues: bool = True) -> dict[str, Any]:
        return {
            "receivers": {name: receiver.snapshot(with_queues) for name, receiver in self.receivers.items()},
            "products": {name: (feed.horizon_ns, feed.given_up) for name, feed in self._products.items()},
            "orbits_ns": (self._orbits_from_ns, self._orbits_until_ns),
            "time_ns": self.time_ns,
            **{name: getattr(self._cadence, name) for name in _CADENCE_STATE},
            "unused": dict(self.unused),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.receivers = {name: ReceiverFeed.restored(state) for name, state in snapshot["receivers"].items()}
        self._products |= {name: Feed(*state) for name, state in snapshot["products"].items()}
        self._orbits_from_ns, self._orbits_until_ns = snapshot["orbits_ns"]
        self.time_ns, self._chief = snapshot["time_ns"], self.receivers[self._chief_name]
        self._cadence = replace(self._cadence, **{name: snapshot[name] for name in _CADENCE_STATE})
        self.unused = Counter(snapshot["unused"])


def _horizon_ns(record: OrbitEpoch | ClockEpoch, lookahead_samples: int) -> int:
    """The latest epoch that has this many samples from its time onwards."""
    return record.time_ns - round((lookahead_samples - 1) * record.interval_s * NS_PER_S)
