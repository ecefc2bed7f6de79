"""Adding to a journal. When `append` returns, the entries are on disk."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgpack

from relnav.models.records import Correction, Maneuver, TransmitterAntenna
from relnav.protocols.journal.reader import REACH_NS, JournalReader
from relnav.protocols.wire.envelope import Map
from relnav.protocols.wire.limits import MAX_TIME_NS
from relnav.protocols.wire.messages import TYPE_NAMES, Message, decode, encode

_ALWAYS_NEW = ("release", "end", "revision")
_TIME_FIELDS: dict[type, str] = {Maneuver: "start_ns", TransmitterAntenna: "valid_from_ns"}
_pack = msgpack.Packer().pack


class Entry(NamedTuple):
    type: str
    time_ns: int
    subject: str
    body: bytes
    message: Message

    @property
    def columns(self) -> tuple[str, int, str, bytes]:
        return self.type, self.time_ns, self.subject, self.body


def make_entry(message: Message, fields: Map | None = None) -> Entry:
    """`fields` is the map that the message was decoded from, which saves encoding it again."""
    fields = fields or encode(message)
    time_field = _TIME_FIELDS.get(type(message), "time_ns")
    subject = fields.get("spacecraft") or fields.get("deputy") or fields.get("satellite") or fields.get("list") or ""
    if isinstance(message, Correction):  # a set of satellites may take several messages
        subject = f"{message.kind} {message.provider} {message.satellites[0]}"
    return Entry(TYPE_NAMES[type(message)], fields.get(time_field, 0), subject, _pack(fields), message)


class Journal(JournalReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path, synchronous="FULL")
        self.sequence = self.length()
        # Only an entry that is no later than these can be a duplicate, so a feed in time order needs no look-up.
        self._latest_at_start_ns = {name: (self.span(name) or (0, -MAX_TIME_NS))[1] for name in TYPE_NAMES.values()}
        self._latest_ns: dict[tuple[str, str], int] = {}

    def append(self, entries: Sequence[Entry]) -> list[tuple[int, Entry]]:
        """Write all or none, in one commit. Returns those that are not duplicates, with their sequence numbers."""
        in_force: dict[tuple[str, int, str], bytes] = {}
        new: list[tuple[int, Entry]] = []
        for entry in entries:
            key = name, time_ns, subject = entry.type, entry.time_ns, entry.subject
            if time_ns > self._latest_ns.get((name, subject), self._latest_at_start_ns[name]):
                self._latest_ns[name, subject] = time_ns
            elif name not in _ALWAYS_NEW and _same(in_force.get(key) or self._body_in_force(*key), entry):
                continue
            in_force[key] = entry.body
            new.append((self.sequence + len(new) + 1, entry))
        if new:
            with self._transaction():
                self._connection.executemany(
                    "INSERT INTO entries VALUES (?, ?, ?, ?, ?)",
                    [(sequence, *entry.columns) for sequence, entry in new],
                )
            self.sequence += len(new)
        return new

    def ever_held(self, entry: Entry) -> bool:
        query = "SELECT 1 FROM entries WHERE type = ? AND time_ns = ? AND subject = ? AND body = ?"
        return bool(self._rows(query, *entry.columns))

    def in_force(self, entry: Entry) -> Message | None:
        """The message that this entry would replace."""
        body = self._body_in_force(entry.type, entry.time_ns, entry.subject)
        return None if body is None else decode(msgpack.unpackb(body))

    def last_release_ns(self) -> int | None:
        return self._value("SELECT time_ns FROM entries WHERE type = 'release' ORDER BY sequence DESC LIMIT 1")

    def set_note(self, name: str, value: str) -> None:
        with self._transaction():
            self._connection.execute("INSERT OR REPLACE INTO notes VALUES (?, ?)", (name, value))

    def remove_before(self, time_ns: int, last_sequence: int, most: int) -> int:
        """Remove up to `most` entries of each type that no epoch from `time_ns` on needs. Returns how many."""
        with self._transaction():
            return sum(
                self._connection.execute(
                    "DELETE FROM entries WHERE sequence IN"
                    " (SELECT sequence FROM entries WHERE type = ? AND time_ns < ? AND sequence <= ? LIMIT ?)",
                    (name, time_ns - reach_ns, last_sequence, most),
                ).rowcount
                for name, reach_ns in (REACH_NS | {"release": 0}).items()
            )

    def _body_in_force(self, *key: str | int) -> bytes | None:
        query = "SELECT body FROM entries WHERE type = ? AND time_ns = ? AND subject = ? ORDER BY sequence DESC LIMIT 1"
        return self._value(query, *key)


def _same(earlier: bytes | None, entry: Entry) -> bool:
    """Two senders may spell one message differently."""
    if earlier is None:
        return False
    return earlier == entry.body or encode(decode(msgpack.unpackb(earlier))) == encode(entry.message)
