"""Says in words that the formation has changed, that a burn is off, or that broadcast records disagree."""

from collections.abc import Iterator

from relnav.filters.solution import Event
from relnav.models.changes import new_values
from relnav.models.gnss.contradictions import Conflict
from relnav.models.records import EnvironmentRecord, EphemerisChange, Maneuver, SpacecraftChange
from relnav.models.time import to_iso


def change_events(record: EnvironmentRecord, solved_ns: int) -> Iterator[Event]:
    now_ns = max(solved_ns, 0)
    if isinstance(record, Maneuver) and not any(record.delta_v_rtn_m_s):
        message = f"The burn of {record.spacecraft} at {to_iso(record.start_ns)} is withdrawn."
        yield Event(now_ns, "burn_withdrawn", message, record.spacecraft, {"start_ns": record.start_ns})
    elif isinstance(record, SpacecraftChange | EphemerisChange):
        is_next = 0 < record.time_ns - solved_ns < 1000
        since = "the next epoch" if is_next else to_iso(record.time_ns) if record.time_ns > 0 else "the start"
        name = getattr(record, "spacecraft", None)
        yield Event(now_ns, "mission_changed", f"From {since}, {_in_words(record)}.", name, {"from_ns": record.time_ns})


def conflict_events(conflicts: list[Conflict], solved_ns: int) -> Iterator[Event]:
    for conflict in conflicts:
        yield Event(max(solved_ns, 0), "ephemeris_conflict", str(conflict), details=conflict._asdict())


def _in_words(change: SpacecraftChange | EphemerisChange) -> str:
    if isinstance(change, EphemerisChange):
        parts = [f"the ephemeris is {change.ephemeris}"] if change.ephemeris else []
        parts += [f"the constellations are {', '.join(change.systems)}"] if change.systems else []
        return " and ".join(parts) or "the ephemeris has no change after all"
    values = ", ".join(f"{key} = {value}" for key, value in new_values(change).items())
    if change.member is not None:
        return f"{change.spacecraft} is {'a' if change.member else 'no'} member" + f", with {values}" * bool(values)
    return f"{change.spacecraft} has {values or 'no change after all'}"
