"""What has arrived from each source that an epoch may have to wait for."""

from bisect import bisect_left, insort
from dataclasses import dataclass, field
from operator import sub
from typing import Any, cast

from relnav.models.records import ObservationEpoch
from relnav.models.time import SAME_EPOCH_NS
from relnav.protocols.wire.limits import MAX_TIME_NS
from relnav.protocols.wire.messages import decode, encode

NEVER_NS = -MAX_TIME_NS
_FEWEST_TAGS, _TAGS_REMEMBERED = 4, 16  # from which a receiver's rate is told


@dataclass(slots=True)
class Feed:
    """`horizon_ns` is the latest epoch for which the feed has delivered all that it is going to."""

    horizon_ns: int = NEVER_NS
    given_up: bool = False
    heard_at: float = 0.0  # by the caller's clock; it only advises on waiting, and is no part of the state

    def advance(self, horizon_ns: int, now: float) -> None:
        if horizon_ns > self.horizon_ns:
            self.horizon_ns, self.given_up, self.heard_at = horizon_ns, False, now


@dataclass(slots=True)
class ReceiverFeed(Feed):
    """The observations of one receiver that wait for their epoch, in time order."""

    tags_ns: list[int] = field(default_factory=list)
    passed_ns: int = NEVER_NS  # the latest tag that has left the queue
    _waiting: dict[int, tuple[ObservationEpoch, float]] = field(default_factory=dict)
    _recent_ns: list[int] = field(default_factory=list)

    def hear(self, tag_ns: int, now: float) -> None:
        # Not a maximum, which one wild tag would spoil for good.
        self.horizon_ns, self.heard_at = tag_ns, now
        if tag_ns not in self._recent_ns:
            self._recent_ns.append(tag_ns)
            del self._recent_ns[:-_TAGS_REMEMBERED]

    def put(self, epoch: ObservationEpoch, now: float) -> None:
        if epoch.time_ns not in self._waiting:
            insort(self.tags_ns, epoch.time_ns)
        self._waiting[epoch.time_ns] = epoch, now

    def arrived_at(self, tag_ns: int) -> float:
        return self._waiting[tag_ns][1]

    def first_from(self, time_ns: int) -> int | None:
        index = bisect_left(self.tags_ns, time_ns)
        return self.tags_ns[index] if index < len(self.tags_ns) else None

    def nearest(self, time_ns: int) -> int | None:
        """The tag that belongs to an epoch, if there is one."""
        if time_ns in self._waiting:
            return time_ns
        if not self.tags_ns:
            return None
        index = bisect_left(self.tags_ns, time_ns)
        near = [tag for tag in self.tags_ns[max(index - 1, 0) : index + 1] if abs(tag - time_ns) < SAME_EPOCH_NS]
        return min(near, key=lambda tag: abs(tag - time_ns), default=None)

    def is_due(self, time_ns: int) -> bool:
        """Whether an observation for this epoch, or a nearer one, is still to come, going by the receiver's rate."""
        if time_ns in self._waiting:
            return False
        tag_ns, interval_ns = self.nearest(time_ns), self._interval_ns()
        if tag_ns is not None:
            return interval_ns is not None and 2 * abs(tag_ns - time_ns) > interval_ns
        index = bisect_left(self.tags_ns, time_ns)
        previous_ns = self.tags_ns[index - 1] if index else self.passed_ns
        return interval_ns is None or time_ns - previous_ns > interval_ns - SAME_EPOCH_NS

    def take(self, tag_ns: int) -> ObservationEpoch:
        self.tags_ns.remove(tag_ns)
        self.passed_ns = max(self.passed_ns, tag_ns)
        return self._waiting.pop(tag_ns)[0]

    def drop_before(self, time_ns: int) -> int:
        count = bisect_left(self.tags_ns, time_ns)
        if count:
            self.passed_ns = max(self.passed_ns, self.tags_ns[count - 1])
            for tag_ns in self.tags_ns[:count]:
                del self._waiting[tag_ns]
            del self.tags_ns[:count]
        return count

    def drop_at(self, index: int) -> None:
        del self._waiting[self.tags_ns.pop(index)]

    def take_over(self, other: "ReceiverFeed") -> None:
        self.horizon_ns, self.given_up, self.heard_at = other.horizon_ns, other.given_up, other.heard_at
        self._recent_ns = other._recent_ns
        for tag_ns, (epoch, _) in self._waiting.items():
            self._waiting[tag_ns] = epoch, other._waiting.get(tag_ns, (epoch, other.heard_at))[1]

    def _interval_ns(self) -> int | None:
        if len(self._recent_ns) < _FEWEST_TAGS:
            return None
        tags_ns = sorted(self._recent_ns)
        return min(map(sub, tags_ns[1:], tags_ns))

    def snapshot(self, with_queue: bool) -> dict[str, Any]:
        return {
            "horizon_ns": self.horizon_ns,
            "given_up": self.given_up,
            "passed_ns": self.passed_ns,
            "recent_ns": list(self._recent_ns),
            "waiting": [encode(self._waiting[tag_ns][0]) for tag_ns in self.tags_ns] if with_queue else [],
        }

    @classmethod
    def restored(cls, snapshot: dict[str, Any]) -> "ReceiverFeed":
        feed = cls(snapshot["horizon_ns"], snapshot["given_up"], passed_ns=snapshot["passed_ns"])
        feed._recent_ns = snapshot["recent_ns"]
        for fields in snapshot["waiting"]:
            feed.put(cast(ObservationEpoch, decode(fields)), 0.0)
        return feed
