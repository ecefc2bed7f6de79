"""Sends a stream of messages to a daemon, at full speed or in step with their time tags."""

import hashlib
import logging
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.records import Maneuver, ObservationEpoch, Record
from relnav.models.time import SAME_EPOCH_NS
from relnav.protocols.formats.text import Source
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.wire.client import Feeder, packed
from relnav.protocols.wire.decisions import End, ManeuverList, Release
from relnav.protocols.wire.messages import Message

FULL_SPEED_MESSAGES = 500  # to a request: enough to make a commit cheap, few enough to keep both processes busy

_LONGEST_PAUSE_NS = 600 * NS_PER_S  # of data time, so that a gap or a wild time tag does not stall a paced replay
_REFUSALS_SHOWN = 5

log = logging.getLogger(__name__)


class Parcel(NamedTuple):
    bodies: list[bytes]
    time_ns: int | None  # of its last observation
    release_ns: int | None = None  # of the release that ends it


@dataclass(slots=True)
class Totals:
    accepted: int = 0
    duplicates: int = 0
    refused: int = 0

    def __str__(self) -> str:
        return f"{self.accepted} messages accepted, {self.duplicates} known already, {self.refused} refused"


def record_parcels(records: Iterable[Record], messages: int, ends: bool = True) -> Iterator[Parcel]:
    """Records in the order of sending, in parcels of at least so many messages that end with an epoch.

    A file's gap is known for certain, so each parcel ends with a release and the daemon never has to time out.
    The last says that the stream is over, if it `ends` the mission's data.
    """
    bodies: list[bytes] = []
    time_ns = None
    for record in records:
        if isinstance(record, ObservationEpoch):
            if time_ns is not None and record.time_ns > time_ns and len(bodies) >= messages:
                release_ns = record.time_ns - SAME_EPOCH_NS
                yield Parcel([*bodies, packed(Release(release_ns))], time_ns, release_ns)
                bodies = []
            time_ns = record.time_ns
        elif len(bodies) >= 2 * FULL_SPEED_MESSAGES:  # corrections may run on with no epoch among them
            yield Parcel(bodies, time_ns)
            bodies = []
        bodies.append(packed(record))
    yield Parcel([*bodies, packed(End())] if ends else bodies, time_ns)


def plain_parcels(messages: Iterable[Message]) -> Iterator[Parcel]:
    """For messages with no observations among them, which neither release an epoch nor end a stream."""
    bodies = map(packed, messages)
    while parcel := list(islice(bodies, FULL_SPEED_MESSAGES)):
        yield Parcel(parcel, None)


def burn_list(source: Source, burns: Iterable[Maneuver]) -> ManeuverList:
    """Named by the file's whole path, so that only a new version of that very file withdraws a burn."""
    path = os.path.abspath(str(source))
    return ManeuverList(hashlib.sha256(os.fsencode(path)).hexdigest(), tuple(burns))


def journal_parcels(path: Path, messages: int) -> Iterator[Parcel]:
    """The entries of a journal as they are, the first daemon's own releases among them."""
    bodies: list[bytes] = []
    time_ns = None
    with JournalReader(path) as journal:
        for sequence, type_name, entry_ns, body in journal.bodies():
            if type_name == "observation":
                if time_ns not in (None, entry_ns) and len(bodies) >= messages:
                    yield Parcel(bodies, time_ns)
                    bodies = []
                time_ns = entry_ns
            bodies.append(body)
            if sequence == 1 or type_name == "revision" or len(bodies) >= 2 * FULL_SPEED_MESSAGES:
                # The configuration goes alone, so that a daemon with another formation is sent nothing else. A step
                # of a revision ends its parcel, which then takes a bounded time and does no harm if it is sent twice.
                yield Parcel(bodies, time_ns)
                bodies = []
    yield Parcel(bodies, time_ns)


def paced(parcels: Iterable[Parcel], speed: float) -> Iterator[Parcel]:
    due_at, previous_ns = time.monotonic(), None
    for parcel in parcels:
        if parcel.time_ns is not None:
            if previous_ns is None:
                due_at = time.monotonic()
            elif parcel.time_ns > previous_ns:
                due_at += min(parcel.time_ns - previous_ns, _LONGEST_PAUSE_NS) / NS_PER_S / speed
            previous_ns = parcel.time_ns
            time.sleep(max(0.0, due_at - time.monotonic()))
        yield parcel


def send(feeder: Feeder, parcels: Iterable[Parcel], strict: bool = False) -> Totals:
    """A message that the daemon refuses is reported and left out, unless all of them must arrive (`strict`)."""
    totals = Totals()
    for parcel in parcels:
        receipt = feeder.send(parcel.bodies)
        totals.accepted += receipt.accepted
        totals.duplicates += receipt.duplicates
        for refusal in receipt.refused:
            totals.refused += 1
            if strict or refusal.reason == "unknown_spacecraft":
                raise RelnavError(f"the daemon refused a message: {refusal.error}")
            if totals.refused <= _REFUSALS_SHOWN:
                log.warning("The daemon refused a message: %s", refusal.error)
    if totals.refused > _REFUSALS_SHOWN:
        log.warning("The daemon refused %d messages in all.", totals.refused)
    return totals
