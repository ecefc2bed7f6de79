"""Tells the outside what has happened: the PUB socket, the log, and what status and metrics are made from."""

import logging
import math
import time
from bisect import bisect_left
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping

import zmq

from relnav.daemon.outputs.publications import baseline_fields, event_fields, orbit_fields, validation_fields
from relnav.daemon.state.figures import parts
from relnav.daemon.state.outputs import Output, Revised, Verdicts
from relnav.daemon.state.ranging import Validation
from relnav.filters.solution import Column, EpochSolution, Event
from relnav.filters.verdict import Verdict
from relnav.models.compiling import waited_s
from relnav.models.formation import Formation
from relnav.protocols.wire.envelope import Map, pack
from relnav.protocols.wire.events import GOOD_NEWS, OVERVIEW_TOPIC
from relnav.protocols.wire.sockets import is_readable

LATENCY_BUCKETS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1.0, 5.0)
_BURN_NEWS = ("unannounced_burn", "burn_estimated")  # worth telling even if only a revision finds them
_OUTCOME = int(Column.OUTCOME)

log = logging.getLogger("relnav.events")


class Announcer:
    def __init__(self, formation: Formation, socket: zmq.Socket) -> None:
        """`socket` is an XPUB, which says whether anyone listens, so that nothing is encoded for nobody."""
        self.solution: EpochSolution | None = None
        self.solved_at = time.monotonic()
        self.latency_s: float | None = None
        self.latency_counts = [0] * (len(LATENCY_BUCKETS_S) + 1)
        self.latency_sum_s = 0.0
        self.statuses: dict[str, Counter[str]] = defaultdict(Counter, {name: Counter() for name in formation.names})
        self.outcomes: dict[str, Counter[float]] = defaultdict(Counter, {name: Counter() for name in formation.names})
        self.event_counts: Counter[str] = Counter()
        self.recent_events: deque[Map] = deque(maxlen=20)
        self._chief = formation.chief.name
        self._socket = socket
        self._subscriptions: set[bytes] = set()
        self._sequences: Counter[str] = Counter()  # by topic
        self._burn_news: deque[tuple[str, str | None, int]] = deque(maxlen=1000)
        self._verdicts: Mapping[str, Verdict] = {}

    @property
    def age_s(self) -> float:
        """Of the last solution. One from before the daemon started may be of any age."""
        return time.monotonic() - self.solved_at if self.statuses[self._chief] else math.inf

    def announce(self, outputs: list[Output], arrived_at: float | None = None) -> None:
        """`arrived_at` is when the request came that led to these outputs."""
        self._count_subscriptions()
        for output in outputs:
            if isinstance(output, EpochSolution):
                self._announce_solution(output, arrived_at)
            elif isinstance(output, Verdicts):
                self._verdicts = output.by_deputy
            elif isinstance(output, Event):
                self._announce_event(output)
            elif isinstance(output, Revised):
                self._announce_revised(output)
            elif isinstance(output, Validation):
                self._publish("validation", output.deputy, validation_fields, output)

    def recall(self, events: list[Event]) -> None:
        """From before a restart, for the status alone."""
        self.recent_events.extend(map(event_fields, events))

    def announce_overview(self, name: str, fields: Callable[[], Map]) -> None:
        """Only while some subscriber has asked for this very topic."""
        if any(topic.startswith(OVERVIEW_TOPIC) for topic in self._subscriptions):
            self._publish("overview", name, fields)

    def announce_fields(self, type_name: str, subject: str, fields: Map) -> None:
        self._count_subscriptions()
        self._publish(type_name, subject, lambda: fields)

    def _announce_revised(self, revised: Revised) -> None:
        solution, chief = revised.solution, self._chief
        for baseline in solution.baselines:
            verdict = revised.verdicts[baseline.deputy]
            self._publish("revised", baseline.deputy, baseline_fields, chief, solution, baseline, verdict)
        if not solution.baselines:
            self._publish("revised", chief, orbit_fields, chief, solution, None)
        for event in solution.events:
            if event.kind in _BURN_NEWS and (event.kind, event.spacecraft, event.time_ns) not in self._burn_news:
                self._announce_event(event)

    def _announce_solution(self, solution: EpochSolution, arrived_at: float | None) -> None:
        self.solution, self.solved_at = solution, time.monotonic()
        self.latency_s = None if arrived_at is None else self.solved_at - arrived_at - waited_s(arrived_at)
        chief = self._chief
        self._publish("orbit", chief, orbit_fields, chief, solution, self.latency_s)
        for baseline in solution.baselines:
            verdict = self._verdicts[baseline.deputy]
            self._publish("baseline", baseline.deputy, baseline_fields, chief, solution, baseline, verdict)
        if self.latency_s is not None:
            self.latency_counts[bisect_left(LATENCY_BUCKETS_S, self.latency_s)] += 1
            self.latency_sum_s += self.latency_s
        for name, part in parts(chief, solution).items():
            self.statuses[name][part.status] += 1
            self.outcomes[name].update(part.satellites[:, _OUTCOME].tolist())
        for event in solution.events:
            self._announce_event(event)

    def _announce_event(self, event: Event) -> None:
        fields = event_fields(event)
        self.event_counts[event.kind] += 1
        self.recent_events.append(fields)
        self._publish("event", event.kind, lambda: fields)
        if event.kind in _BURN_NEWS:
            self._burn_news.append((event.kind, event.spacecraft, event.time_ns))
        context = {"kind": event.kind, "epoch": fields["time"], "spacecraft": event.spacecraft, **fields["details"]}
        log.log(logging.INFO if event.kind in GOOD_NEWS else logging.WARNING, event.message, extra={"context": context})

    def _publish(self, type_name: str, subject: str, fields: Callable[..., Map], *arguments: object) -> None:
        """What nobody hears is counted all the same, so that a subscriber who was away can tell."""
        topic = f"{type_name}/{subject}/"
        self._sequences[topic] += 1
        if self._subscriptions:
            self._socket.send(topic.encode(), zmq.SNDMORE)
            self._socket.send(pack(fields(*arguments) | {"type": type_name, "sequence": self._sequences[topic]}))

    def _count_subscriptions(self) -> None:
        # ZeroMQ reports the first subscription to a topic and the last withdrawal from it.
        while is_readable(self._socket):
            frame = bytes(self._socket.recv())
            if frame[:1] == b"\x01":
                self._subscriptions.add(frame[1:])
            elif frame[:1] == b"\x00":
                self._subscriptions.discard(frame[1:])
