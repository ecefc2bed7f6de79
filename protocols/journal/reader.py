"""Reading a journal: every message that a daemon accepted, numbered in the order in which it took effect."""

from collections.abc import Iterator
from pathlib import Path
from typing import cast

import msgpack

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
    version=1,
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
    "orbit": 4 * 3600 * NS_PER_S,
    "clock": 4 * 3600 * NS_PER_S,
    "broadcast": 86_400 * NS_PER_S,
    "attitude": 600 * NS_PER_S,
}
# Few and small, so every span gets all of them and none is ever removed.
LASTING_TYPES = (
    "leap_seconds",
    "earth_orientation",
    "space_weather",
    "gravity",
    "transmitter_antenna",
    "receiver_antenna",
    "maneuver",
)
KEPT_FROM_NOTE = "removed_before_ns"  # arcs that begin earlier can never be made again
_PAGE_ENTRIES = 500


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
        """Settings may change later in the journal, but the formation never does."""
        rows = self._rows("SELECT sequence, body FROM entries WHERE type = 'configuration' ORDER BY sequence LIMIT 1")
        return cast(Configuration, self._decode(*rows[0])) if rows else None

    def formation(self) -> Formation:
        configuration = self.first_configuration()
        if configuration is None:
            raise RelnavError(f"{self.path} is empty")
        return configuration.formation

    def records(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> Iterator[Record]:
        """The observations and ranges of a span and the environment that they need, in the order of the journal."""
        reaches = REACH_NS | dict.fromkeys(LASTING_TYPES)
        sequences = sorted(
            sequence
            for name, reach_ns in reaches.items()
            for (sequence,) in self._rows(
                "SELECT sequence FROM entries WHERE type = ? AND time_ns BETWEEN ? AND ?",
                name,
                *((-MAX_TIME_NS, MAX_TIME_NS) if reach_ns is None else (start_ns - reach_ns, end_ns + reach_ns)),
            )
        )
        for sequence in sequences:
            body = self._value("SELECT body FROM entries WHERE sequence = ?", sequence)
            yield cast(Record, self._decode(sequence, body))

    def last_sequence(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> int:
        """The number of the latest record whose own time lies in the span, or 0."""
        query = "SELECT max(sequence) FROM entries WHERE type = ? AND time_ns BETWEEN ? AND ?"
        return max(self._value(query, name, start_ns, end_ns) or 0 for name in (*REACH_NS, "maneuver"))

    def span(self, type_name: str) -> tuple[int, int] | None:
        """The earliest and the latest time among the entries of a type."""
        return self._span("entries WHERE type = ?", type_name)

    def lasting(self, type_name: str) -> list[Message]:
        query = "SELECT sequence, body FROM entries WHERE type = ? ORDER BY sequence"
        return [self._decode(*row) for row in self._rows(query, type_name)]

    def maneuvers(self) -> list[Maneuver]:
        return cast(list[Maneuver], self.lasting("maneuver"))

    def note(self, name: str) -> str | None:
        return self._value("SELECT value FROM notes WHERE name = ?", name)

    def noted_time_ns(self, name: str) -> int:
        """Before all times, if there is no such note."""
        return int(self.note(name) or -MAX_TIME_NS)

    def _decode(self, sequence: int, body: bytes) -> Message:
        try:
            return decode(msgpack.unpackb(body))
        except (ValueError, TypeError, RelnavError) as error:
            raise RelnavError(f"{self.path}: entry {sequence} is damaged ({error})") from None
