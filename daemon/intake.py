"""From a sender's bytes to entries of the journal. Whatever is refused here has changed nothing but a counter."""

import time
from collections import Counter, defaultdict
from dataclasses import fields as dataclass_fields

import numpy as np

from relnav.daemon.core import Core
from relnav.daemon.mission.burns import implied_entries
from relnav.daemon.mission.edits import difference
from relnav.daemon.screening import ABRIDGED, Screening
from relnav.models.changes import NEEDED_TO_JOIN
from relnav.models.earth.tables import packaged_earth_orientation
from relnav.models.errors import RelnavError
from relnav.models.formation import other_mission
from relnav.models.records import EarthOrientation, SpacecraftChange
from relnav.models.time import DAY_NS, GPS_EPOCH_MJD
from relnav.protocols.journal.database import StorageError
from relnav.protocols.journal.writer import Entry, make_entry
from relnav.protocols.mission.schema import spacecraft_name
from relnav.protocols.wire import envelope, limits
from relnav.protocols.wire.decisions import Configuration, ManeuverList
from relnav.protocols.wire.envelope import Map
from relnav.protocols.wire.limits import WireError, quoted
from relnav.protocols.wire.messages import TYPE_NAMES, decode

Journalled = list[tuple[int, Entry]]
_Flawed = list[tuple[int, Entry, str]]  # the index in the request, and what is wrong

_BATCH_KEYS = {"type", "messages", "patient", "verbatim", "spacecraft"}
_FLAWS_TOLD = 5  # of one message


class Intake:
    def __init__(self, core: Core, max_messages_per_s: int) -> None:
        self.accepted = Counter(dict.fromkeys(TYPE_NAMES.values(), 0))
        self.rejected = Counter(dict.fromkeys(limits.REASONS, 0))
        self.duplicates = 0
        self.missed = 0
        self.patient = False  # the latest sender of observations releases its epochs itself
        self.verbatim = False  # the latest sender replays a journal, and with it another daemon's decisions
        self.burns = core.journal.maneuvers()
        self.screening = Screening(core)
        started_at = time.monotonic()
        self.heard_at: dict[str, float] = defaultdict(lambda: started_at)
        self._core = core
        self._rate = max_messages_per_s
        self._burst = max(max_messages_per_s, limits.MAX_BATCH_MESSAGES)
        self._allowance, self._allowance_at = float(self._burst), time.monotonic()
        self._counts: dict[str, int] = {}
        self._days_seen: set[int] = set()
        self._oriented_mjd: set[float] = set()
        for table in core.journal.lasting("earth_orientation"):
            self._note_orientation(table)

    def request(self, frame: bytes, source: str | None = None) -> tuple[bytes, Journalled]:
        """The reply, and the new entries, which are on disk. `source` names a PUB feed, whose losses are counted."""
        number = None
        try:
            request = envelope.unpack(frame)
            number = envelope.take_id(request)
            envelope.check_version(request)
            self._count_missed(request.pop("sequence", None), source)
            messages, patient, verbatim = _messages(request)
            for name in request.get("spacecraft", ()) if request.get("type") == "batch" else ():
                _check_name("spacecraft", name, self._core.engine.formation.names)
            self._spend(len(messages))
            entries, refused, flawed = self._judge(messages, verbatim)
            journalled, duplicates = self._journal(entries, patient, verbatim)
        except WireError as error:
            self.rejected[error.reason] += 1
            return envelope.refusal(number, error), []
        self.rejected.update(item["reason"] for item in refused)
        reply: Map = {"id": number, "ok": not refused, "accepted": len(entries) - duplicates, "refused": refused}
        abridged = len(messages) - len(entries) - len(refused)
        reply["duplicates"] = duplicates + abridged
        self.duplicates += abridged
        if flawed:
            reply["warnings"] = [{"index": index, "warning": flaw} for index, _, flaw in flawed]
            for _, entry, flaw in flawed:
                self.screening.tell(entry, flaw)
        if refused:
            reply |= {"reason": refused[0]["reason"], "error": refused[0]["error"]}
        return envelope.pack(reply), journalled

    def _judge(self, messages: list[Map], verbatim: bool) -> tuple[list[Entry], list[Map], _Flawed]:
        """A mended message is journalled as it came, and is mended alike whenever it is read."""
        entries: list[Entry] = []
        flawed: _Flawed = []
        observations: dict[tuple[str, int], Entry] = {}
        refused, names = [], self._core.engine.formation.names
        for index, fields in enumerate(messages):
            flaws: list[str] = []
            try:
                entry = make_entry(decode(fields, flaws), fields)
                self._check_mission(entry, fields, names, entries)
            except WireError as error:
                refused.append({"index": index, "reason": error.reason, "error": str(error)})
                continue
            if entry.type == "observation" and self.screening.is_abridged(entry, observations) and not verbatim:
                flaws.append(ABRIDGED)
            else:
                entries.append(entry)
            if flaws:
                flawed.append((index, entry, "; ".join(flaws[:_FLAWS_TOLD])))
        return entries, refused, flawed

    def _check_mission(self, entry: Entry, fields: Map, names: list[str], earlier: list[Entry]) -> None:
        """`names`, the chief's first, follows those that join in this request. `earlier` are its other entries."""
        message = entry.message
        if isinstance(message, Configuration):
            self._check_configuration(message, names, earlier)
        elif isinstance(message, ManeuverList):
            for burn in message.maneuvers:
                _check_name("spacecraft", burn.spacecraft, names)
        elif isinstance(message, SpacecraftChange) and message.member is not None:
            if message.spacecraft == names[0]:
                raise WireError("invalid", "the chief can neither join nor leave")
            if message.member and message.spacecraft not in names:
                _check_joiner(message, names)
                names.append(message.spacecraft)
        if "spacecraft" in fields:
            _check_name("spacecraft", fields["spacecraft"], names)
        if "deputy" in fields:
            _check_name("deputy", fields["deputy"], names[1:])

    def _check_configuration(self, configuration: Configuration, names: list[str], earlier: list[Entry]) -> None:
        founded, formation = self._core.engine.founded, configuration.formation
        if cause := other_mission(founded, formation):
            raise WireError("invalid", f"the daemon runs another formation: {cause}")
        if formation != founded:
            if self._core.journal.span("observation") or any(entry.type == "observation" for entry in earlier):
                cause = difference(founded, formation)
                raise WireError("invalid", f"the daemon has data of another formation ({cause}): use an empty folder")
            if len({name.lower() for name in formation.names}) < len(formation.names):
                raise WireError("invalid", "two spacecraft of the formation have one name")
            for member in formation.spacecraft:
                _check_spelling(member.name)
            names[:] = formation.names

    def _journal(self, entries: list[Entry], patient: bool, verbatim: bool) -> tuple[Journalled, int]:
        observations = [entry for entry in entries if entry.type == "observation"]
        observers = {entry.subject for entry in observations}
        for name in observers:
            if not patient and self._core.engine.pairing.is_full(name):
                raise WireError("busy", f"{limits.MAX_QUEUED_EPOCHS} epochs of {name} wait for the other feeds")
        days = {entry.time_ns // DAY_NS for entry in observations} - self._days_seen
        implied = self._packaged_orientation(days, entries) if days else []
        implied += [] if verbatim else implied_entries(self._core.journal, entries)
        try:
            journalled = self._core.append(implied + entries)
        except StorageError as error:
            raise WireError("storage", str(error)) from None

        self._days_seen |= days
        for _, entry in journalled:
            self.accepted[entry.type] += 1
            self._note_orientation(entry.message)
        if any(entry.type == "maneuver" for _, entry in journalled):
            self.burns = self._core.journal.maneuvers()
        own = set(map(id, entries))
        duplicates = len(entries) - sum(id(entry) in own for _, entry in journalled)
        self.verbatim = verbatim
        self.duplicates += duplicates
        if observers:
            self.patient = patient
            self.heard_at.update(dict.fromkeys(observers, time.monotonic()))
        return journalled, duplicates

    def _packaged_orientation(self, days: set[int], entries: list[Entry]) -> list[Entry]:
        """Earth orientation for those days that no feed has supplied.

        It goes into the journal, which then replays to the same bits when the packaged tables have been updated.
        """
        known = set(self._oriented_mjd)
        for entry in entries:
            if isinstance(entry.message, EarthOrientation):
                known.update(entry.message.mjd_utc.tolist())
        additions = []
        for day in sorted(days):
            if known.issuperset(GPS_EPOCH_MJD + day + offset for offset in range(-2, 4)):
                continue
            try:
                table = packaged_earth_orientation(day * DAY_NS, (day + 1) * DAY_NS)
            except RelnavError:  # a time beyond the tables, of which the navigator will speak if it ever gets there
                continue
            if (wanted := ~np.isin(table.mjd_utc, list(known))).any():
                columns = (getattr(table, column.name)[wanted] for column in dataclass_fields(table))
                additions.append(make_entry(EarthOrientation(*columns)))
                known.update(table.mjd_utc.tolist())
        return additions

    def _note_orientation(self, message: object) -> None:
        if isinstance(message, EarthOrientation):
            self._oriented_mjd.update(np.round(message.mjd_utc).tolist())

    def _spend(self, count: int) -> None:
        now = time.monotonic()
        self._allowance = min(self._burst, self._allowance + (now - self._allowance_at) * self._rate)
        self._allowance_at = now
        if count > self._allowance:
            raise WireError("busy", f"more than {self._rate} messages a second")
        self._allowance -= count

    def _count_missed(self, count: object, source: str | None) -> None:
        if count is not None and type(count) is not int:
            raise WireError("invalid", "sequence must be an integer")
        if source is not None and isinstance(count, int):
            # A count that falls belongs to a publisher that has been restarted.
            self.missed += max(0, count - self._counts.get(source, count) - 1)
            self._counts[source] = count


def _check_name(key: str, name: object, known: list[str]) -> None:
    if name not in known:
        message = f"{key} {quoted(name)} is not one of this daemon's: {', '.join(sorted(known)) or 'none'}"
        raise WireError("unknown_spacecraft", message)


def _check_joiner(change: SpacecraftChange, names: list[str]) -> None:
    _check_spelling(change.spacecraft)
    if lacking := [key for key in NEEDED_TO_JOIN if getattr(change, key) is None]:
        raise WireError("invalid", f"a new spacecraft needs {', '.join(lacking)}")
    if change.spacecraft.lower() in map(str.lower, names) or len(names) >= limits.MAX_SPACECRAFT:
        raise WireError("invalid", f"a daemon takes {limits.MAX_SPACECRAFT} spacecraft, whose names differ beyond case")


def _check_spelling(name: str) -> None:
    try:
        spacecraft_name(name)
    except ValueError as error:
        raise WireError("invalid", f"the name {quoted(name)} {error}") from None


def _messages(request: Map) -> tuple[list[Map], bool, bool]:
    """With whether the sender is patient, and whether it replays a journal."""
    if request.get("type") != "batch":
        return [request], False, False
    messages, patient, verbatim = request.get("messages"), request.get("patient", False), request.get("verbatim", False)
    types = tuple(map(type, (messages, request.get("spacecraft", []), patient, verbatim)))
    if types != (list, list, bool, bool) or request.keys() - _BATCH_KEYS:
        rule = "a batch has a list `messages`, may have booleans `patient` and `verbatim` and a list `spacecraft`"
        raise WireError("invalid", f"{rule}, and has nothing else")
    assert messages is not None
    if len(messages) > limits.MAX_BATCH_MESSAGES:
        raise WireError("too_large", f"a batch may have {limits.MAX_BATCH_MESSAGES} messages, not {len(messages)}")
    return messages, patient, verbatim
