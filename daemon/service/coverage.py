"""Which observations of each spacecraft have arrived, as far back as a revision reaches."""

from array import array
from bisect import bisect_left
from collections import defaultdict

import numpy as np

from relnav.daemon.core import Core
from relnav.models.constants import NS_PER_S
from relnav.models.time import DAY_NS, to_iso
from relnav.products.coverage import holes_ns
from relnav.protocols.wire.envelope import Map
from relnav.protocols.wire.limits import MAX_TIME_NS

_HOLES_LISTED = 20


class Coverage:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._tags_ns: dict[str, array] = defaultdict(lambda: array("q"))
        for name in core.journal.formation().names:
            self._tags_ns[name].extend(core.journal.tags_ns(name, self._window_ns()[0], MAX_TIME_NS))

    def add(self, spacecraft: str, tag_ns: int) -> None:
        tags_ns = self._tags_ns[spacecraft]
        place = bisect_left(tags_ns, tag_ns)
        if place == len(tags_ns) or tags_ns[place] != tag_ns:
            tags_ns.insert(place, tag_ns)

    def forget_old(self) -> None:
        for tags_ns in self._tags_ns.values():
            del tags_ns[: bisect_left(tags_ns, self._window_ns()[0])]

    def fields(self) -> dict[str, Map]:
        """By member of the formation."""
        return {name: self._fields_of(name) for name in self._core.engine.members.names}

    def _fields_of(self, name: str) -> Map:
        tags_ns, (start_ns, end_ns) = np.frombuffer(self._tags_ns[name].tobytes(), np.int64), self._window_ns()
        tags_ns = tags_ns[(tags_ns >= start_ns) & (tags_ns <= end_ns)]
        holes, solved_ns = holes_ns(tags_ns).tolist(), self._core.engine.pairing.time_ns
        first_ns, last_ns = tags_ns[[0, -1]].tolist() if len(tags_ns) else (None, None)
        return {
            "epochs": len(tags_ns),
            **_time("first", first_ns),
            **_time("last", last_ns),
            "behind_s": None if last_ns is None or solved_ns is None else max(0, solved_ns - last_ns) / NS_PER_S,
            "hole_count": len(holes),
            "hole_s": sum(after_ns - before_ns for before_ns, after_ns in holes) / NS_PER_S,
            "holes": [_time("from", before) | _time("to", after) for before, after in holes[-_HOLES_LISTED:]],
        }

    def _window_ns(self) -> tuple[int, int]:
        """To both sides, so that a time tag that is years off makes no hole."""
        solved_ns = self._core.files.stored_until_ns
        reach_ns = max(round(self._core.engine.configuration.revision_reach_s * NS_PER_S), DAY_NS)
        return (-MAX_TIME_NS, MAX_TIME_NS) if solved_ns is None else (solved_ns - reach_ns, solved_ns + reach_ns)


def _time(key: str, time_ns: int | None) -> Map:
    return {f"{key}_ns": time_ns, key: None if time_ns is None else to_iso(time_ns)}
