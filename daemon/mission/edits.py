"""Turns what was edited in the mission file since the last start into entries of the journal.

The file is compared with itself, and not with the values in force, so that a restart undoes nothing that a feed has
sent.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import cast

from relnav.daemon.mission.burns import implied_entries
from relnav.models.changes import Change, change_between
from relnav.models.formation import Formation, formation_from
from relnav.models.records import EphemerisChange, Maneuver, Record, SpacecraftChange
from relnav.protocols.journal.writer import Entry, Journal, make_entry
from relnav.protocols.wire.decisions import Configuration, ManeuverList
from relnav.protocols.wire.messages import Message, decode, encode

_NOTE = "mission_file"
_OWN_LIST = "mission file"


def difference(earlier: Formation, later: Formation) -> str:
    """The first way in which two unequal formations differ, in words."""
    pairs = [("name", earlier.name, later.name), ("spacecraft", earlier.names, later.names)]
    pairs += [("ephemeris", earlier.ephemeris, later.ephemeris), ("constellations", earlier.systems, later.systems)]
    for one, other in zip(earlier.spacecraft, later.spacecraft, strict=False):
        pairs += [(f"{key} of {one.name}", value, getattr(other, key)) for key, value in asdict(one).items()]
    return next(f"{key} is {old!r} there and {new!r} here" for key, old, new in pairs if old != new)


def journal_mission(journal: Journal, configuration: Configuration, records: Sequence[Record], solved_ns: int) -> None:
    """`configuration` and `records` are as the mission file gives them now. Edits hold from after `solved_ns`."""
    formation = configuration.formation
    dated = [record for record in records if isinstance(record, SpacecraftChange)]
    is_founded = journal.span("observation") is not None
    founded = journal.founded() if is_founded else formation
    noted = json.loads(journal.note(_NOTE) or "{}")
    dated_before = [cast(SpacecraftChange, decode(fields)) for fields in noted.get("changes", ())]

    messages: list[Message] = [replace(configuration, formation=founded)]
    keys = {(change.spacecraft, change.time_ns) for change in dated}
    messages += [
        SpacecraftChange(old.spacecraft, old.time_ns)
        for old in dated_before
        if (old.spacecraft, old.time_ns) not in keys
    ]
    messages += [change for change in dated if change not in dated_before]
    if is_founded:
        changes = journal.changes()
        is_own = noted and formation_from(noted["founded"]) == founded  # or else a replayed journal has founded it
        before = formation_from(noted["formation"]) if is_own else changes.formation_at(founded, solved_ns)
        next_ns, taken_ns = solved_ns + 1, {change.time_ns for change in changes.records()}
        while next_ns in taken_ns:
            next_ns += 1
        messages += _edits(before, formation, next_ns, {change.spacecraft for change in dated if change.member})

    entries = list(map(_checked_entry, messages))
    # What the files held at an earlier start must not undo what a feed has sent since.
    models = (_checked_entry(record) for record in records if not isinstance(record, SpacecraftChange))
    later = [entry for entry in models if not journal.ever_held(entry)]
    burns = _checked_entry(ManeuverList(_OWN_LIST, tuple(one for one in records if isinstance(one, Maneuver))))
    if cast(ManeuverList, burns.message).maneuvers or journal.in_force(burns):
        later.append(burns)
    journal.append(entries + implied_entries(journal, later) + later)
    note = {"founded": asdict(founded), "formation": asdict(formation), "changes": list(map(encode, dated))}
    journal.set_note(_NOTE, json.dumps(note))


def _edits(before: Formation, now: Formation, time_ns: int, joining_by_date: set[str]) -> Iterator[Change]:
    earlier = {member.name: member for member in before.spacecraft}
    for member in now.spacecraft:
        if earlier.get(member.name) != member:
            yield change_between(earlier.get(member.name), member, time_ns)
    for name in earlier:
        if name not in now.names and name not in joining_by_date:
            yield SpacecraftChange(name, time_ns, member=False)
    ephemeris = now.ephemeris if before.ephemeris != now.ephemeris else None
    systems = now.systems if before.systems != now.systems else None
    if ephemeris or systems:
        yield EphemerisChange(time_ns, ephemeris, systems)


def _checked_entry(message: Message) -> Entry:
    return make_entry(decode(encode(message)))
