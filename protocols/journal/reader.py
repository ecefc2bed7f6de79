"""Reading a journal: every message that a daemon accepted, numbered in the order in which it took effect."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import cast

import msgpack

from relnav.models.changes import Change, Changes
from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation
from relnav.models.records import Maneuver, Record
from relnav.models.time import SAME_EPOCH_NS
from relnav.protocols.journal.database import Database, Layout
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.wire.decisions import Configuration
from relnav.protocols.wire.limits import MAX_TIME_NS
from relnav.protocols.wire.messages import Message, decode

# A body is the message as on the wire. Type, time and subject say which earlier entry it replaces.
JOURNAL = Layout(
    "journal",
    application_id=0x524E4A4C,
    version=2,
    schema="""
        CREATE TABLE entries (
            sequence INTEGER PRIMARY KEY AUTOINCREMENT,
            type TEXT NOT NULL, time_ns INTEGER NOT NULL, subject TEXT NOT NULL, body BLOB NOT NULL);
        CREATE INDEX entries_by_time ON entries (type, time_ns, subject);
        CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL)
    """,
)

# How far outside a span an entry can still matter to it.
REACH_NS = {
    "observation": SAME_EPOCH_NS,
    "range": 0,
    "orbit": 6 * 3600 * NS_PER_S,
    "clock": 6 * 3600 * NS_PER_S,
    "broadcast": 86_400 * NS_PER_S,
    "correction": 600 * NS_PER_S,
    "attitude": 600 * NS_PER_S,
}
_CHANGE_TYPES = ("spacecraft", "ephemeris")
# Few and small, so every span gets all of them and none is ever removed.
LASTING_TYPES = (
    "leap_seconds",
    "earth_orientation",
    "space_weather",
    "gravity",
    "transmitter_antenna",
    "receiver_antenna",
    "maneuver",
    *_CHANGE_TYPES,
)
KEPT_FROM_NOTE = "removed_before_ns"  # arcs that begin earlier can never be made again
_PAGE_ENTRIES = 500
_ALL = 2**62
_ORBIT_NEAR_NS = 4 * 3600 * NS_PER_S
_OBSERVED = "entries WHERE type = 'observation' AND subject = ? AND time_ns BETWEEN ? AND ?"


class JournalReader(Database):
    def __init__(self, path: Path, synchronous: str | None = None) -> None:
        """`path` is an output folder or the journal in it. A daemon may be writing to it."""
        super().__init__(OutputFolder(path).journal if path.is_dir() else path, JOURNAL, synchronous)

    def bodies(self, after: int = 0) -> Iterator[tuple[int, str, int, bytes]]:
        """Sequence number, type, time and packed message of each entry."""
        query = "SELECT sequence, type, time_ns, body FROM entries WHERE sequence > ? ORDER BY sequence LIMIT ?"
        while page := self._rows(query, after, _PAGE_ENTRIES):
            yield from page
            after = page[-1][0]

    def messages(self, after: int = 0) -> Iterator[tuple[int, Message]]:
        for sequence, _, _, body in self.bodies(after):
            yield sequence, self._decode(sequence, body)

    def first_configuration(self) -> Configuration | None:
        return self._configuration("ASC")

    def last_configuration(self) -> Configuration | None:
        return self._configuration("DESC")

    def founded(self) -> Formation:
        """The formation before all changes. Every configuration since the first observation repeats it."""
        configuration = self.last_configuration()
        if configuration is None:
            raise RelnavError(f"{self.path} is empty")
        return configuration.formation

    def changes(self) -> Changes:
        changes = Changes()
        for name in _CHANGE_TYPES:
            for change in self.lasting(name):
                changes.apply(cast(Change, change))
        return changes

    def formation(self) -> Formation:
        """With every spacecraft that is ever a member."""
        return self.changes().roster(self.founded())

    def records(
        self,
        start_ns: int = -MAX_TIME_NS,
        end_ns: int = MAX_TIME_NS,
        last_sequence: int = _ALL,
        without: Collection[str] = (),
    ) -> Iterator[Record]:
        """The observations and ranges of a span and the environment that they need, in the order of the journal."""
        reaches = REACH_NS | dict.fromkeys(LASTING_TYPES)
        sequences = sorted(
            sequence
            for name, reach_ns in reaches.items()
            if name not in without
            for (sequence,) in self._rows(
                "SELECT sequence FROM entries WHERE type = ? AND time_ns BETWEEN ? AND ? AND +sequence <= ?",
                name,
                *((-MAX_TIME_NS, MAX_TIME_NS) if reach_ns is None else (start_ns - reach_ns, end_ns + reach_ns)),
                last_sequence,
            )
        )
        for sequence in sequences:
            body = self._value("SELECT body FROM entries WHERE sequence = ?", sequence)
            yield cast(Record, self._decode(sequence, body))

    def in_time_order(self, type_name: str, start_ns: int, last_sequence: int) -> Iterator[Record]:
        """Those records of a type, from a time on, that were in force after an entry."""
        query = (
            "SELECT max(sequence), body, time_ns, subject FROM entries INDEXED BY entries_by_time"
            " WHERE type = ? AND time_ns >= ? AND (time_ns > ? OR subject > ?) AND sequence <= ?"
            " GROUP BY time_ns, subject ORDER BY time_ns, subject LIMIT ?"
        )
        subject = ""
        while page := self._rows(query, type_name, start_ns, start_ns, subject, last_sequence, _PAGE_ENTRIES):
            yield from (cast(Record, self._decode(sequence, body)) for sequence, body, _, _ in page)
            _, _, start_ns, subject = page[-1]

    def tags_ns(self, spacecraft: str, start_ns: int, end_ns: int, last_sequence: int = _ALL) -> list[int]:
        """Of one receiver's observations, in order."""
        query = f"SELECT DISTINCT time_ns FROM {_OBSERVED} AND +sequence <= ? ORDER BY time_ns"
        return [tag_ns for (tag_ns,) in self._rows(query, spacecraft, start_ns, end_ns, last_sequence)]

    def navigable_span(self, spacecraft: str, start_ns: int, end_ns: int) -> tuple[int, int] | None:
        """The first and the last of a receiver's time tags between two times, from the first with GPS orbits near."""
        query = "SELECT min(time_ns) FROM entries WHERE type = ? AND time_ns >= ?"
        while span := self._span(_OBSERVED, spacecraft, start_ns, end_ns):
            orbits_ns = (self._value(query, name, span[0] - _ORBIT_NEAR_NS) for name in ("orbit", "broadcast"))
            start_ns = min((time_ns for time_ns in orbits_ns if time_ns is not None), default=MAX_TIME_NS)
            if start_ns <= span[0]:
                break
        return span

    def last_sequence(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> int:
        """The number of the latest record whose own time lies in the span, or that changes the formation before it."""
        query = "SELECT max(sequence) FROM entries WHERE type = ? AND time_ns BETWEEN ? AND ?"
        starts_ns = dict.fromkeys((*REACH_NS, "maneuver"), start_ns) | dict.fromkeys(_CHANGE_TYPES, -MAX_TIME_NS)
        return max(self._value(query, name, from_ns, end_ns) or 0 for name, from_ns in starts_ns.items())

    def length(self) -> int:
        """The number of the last entry that was ever written."""
        return self._value("SELECT coalesce(max(seq), 0) FROM sqlite_sequence")

    def span(self, type_name: str) -> tuple[int, int] | None:
        """The earliest and the latest time among the entries of a type."""
        return self._span("entries WHERE type = ?", type_name)

    def lasting(self, type_name: str) -> list[Message]:
        query = "SELECT sequence, body FROM entries WHERE type = ? ORDER BY sequence"
        return [self._decode(*row) for row in self._rows(query, type_name)]

    def maneuvers(self) -> list[Maneuver]:
        """Those in force, by start."""
        burns = {(burn.start_ns, burn.spacecraft): burn for burn in cast(list[Maneuver], self.lasting("maneuver"))}
        return [burns[key] for key in sorted(burns) if any(burns[key].delta_v_rtn_m_s)]

    def note(self, name: str) -> str | None:
        return self._value("SELECT value FROM notes WHERE name = ?", name)

    def noted_time_ns(self, name: str) -> int:
        """Before all times, if there is no such note."""
        return int(self.note(name) or -MAX_TIME_NS)

    def _configuration(self, order: str) -> Configuration | None:
        query = f"SELECT sequence, body FROM entries WHERE type = 'configuration' ORDER BY sequence {order} LIMIT 1"
        rows = self._rows(query)
        return cast(Configuration, self._decode(*rows[0])) if rows else None

    def _decode(self, sequence: int, body: bytes) -> Message:
        try:
            return decode(msgpack.unpackb(body))
        except (ValueError, TypeError, RelnavError) as error:
            raise RelnavError(f"{self.path}: entry {sequence} is damaged ({error})") from None
