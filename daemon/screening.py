"""What the intake does about damage that does not make a message worthless, and how it tells of it."""

import time
from collections import Counter
from typing import cast

import numpy as np

from relnav.daemon.core import Core
from relnav.filters.solution import Event
from relnav.models.records import ObservationEpoch
from relnav.models.time import to_iso
from relnav.protocols.journal.writer import Entry
from relnav.protocols.wire.limits import MAX_TIME_NS

ABRIDGED = (
    "it only repeats a part of the epoch that is in force, which stays; to withdraw a satellite, list it with nil cells"
)
_TOLD_EVERY_S = 60.0


class Screening:
    def __init__(self, core: Core) -> None:
        self.damaged = 0
        self._core = core
        self._latest_at_start_ns = (core.journal.span("observation") or (0, -MAX_TIME_NS))[1]
        self._latest_ns: dict[str, int] = {}  # only an epoch that is no later than this can be a repeat
        self._told_at: dict[tuple[str, str], float] = {}
        self._untold: Counter[tuple[str, str]] = Counter()

    def is_abridged(self, entry: Entry, pending: dict[tuple[str, int], Entry]) -> bool:
        """Whether an observation is a shorter copy of the one in force. `pending` collects those of one request."""
        key = name, time_ns = entry.subject, entry.time_ns
        if time_ns > self._latest_ns.get(name, self._latest_at_start_ns):
            self._latest_ns[name] = time_ns
        else:
            whole = pending[key].message if key in pending else self._core.journal.in_force(entry)
            if isinstance(whole, ObservationEpoch) and _is_part(cast(ObservationEpoch, entry.message), whole):
                return True
        pending[key] = entry
        return False

    def tell(self, entry: Entry, flaw: str) -> None:
        """A feed that spoils every message gives one event a minute."""
        self.damaged += 1
        spacecraft = entry.subject if entry.type == "observation" else ""
        key, now = (entry.type, spacecraft), time.monotonic()
        self._untold[key] += 1
        if key not in self._told_at or now - self._told_at[key] >= _TOLD_EVERY_S:
            self._told_at[key] = now
            details = {"data_ns": entry.time_ns, "messages": self._untold.pop(key)}
            sender = f" of {spacecraft}" if spacecraft else ""
            message = f"The {entry.type} message{sender} for {to_iso(entry.time_ns)} is damaged: {flaw}."
            event = Event(self._core.engine.pairing.time_ns or 0, "data_damaged", message, spacecraft or None, details)
            self._core.announcer.announce([event])


def _is_part(part: ObservationEpoch, whole: ObservationEpoch) -> bool:
    """It lacks satellites or signals, and has the same values for the rest. Anything else is a correction."""
    if part.code_m.size >= whole.code_m.size:
        return False
    if not (set(part.satellites) <= set(whole.satellites) and set(part.signals) <= set(whole.signals)):
        return False
    cells = np.ix_(list(map(whole.satellites.index, part.satellites)), list(map(whole.signals.index, part.signals)))
    return all(
        np.array_equal(getattr(part, name), getattr(whole, name)[cells], equal_nan=True)
        for name in ("code_m", "phase_cycles", "lock_lost")
    )
