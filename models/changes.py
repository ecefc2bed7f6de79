"""A formation as it changes: the values of its spacecraft, who belongs to it, and the choice of ephemeris."""

import math
from bisect import bisect_right
from dataclasses import asdict, fields, replace
from itertools import pairwise
from typing import Any

from relnav.models.dynamics.areas import TIMING_DOUBT_NS, AreaChange
from relnav.models.formation import Formation, Spacecraft
from relnav.models.records import EphemerisChange, SpacecraftChange

Change = SpacecraftChange | EphemerisChange

NEEDED_TO_JOIN = ("mass_kg", "area_m2", "antenna_l1_m")
_SETTABLE = {field.name for field in fields(SpacecraftChange)} & {field.name for field in fields(Spacecraft)}
_OTHER_ANTENNAS = sorted(key for key in _SETTABLE if key.startswith("antenna_") and key not in NEEDED_TO_JOIN)


class Changes:
    """Results do not depend on the order in which changes of different times or spacecraft are applied."""

    def __init__(self) -> None:
        self._changes: dict[tuple[int, str], Change] = {}
        self._times_ns: list[int] = []
        self._formations: dict[tuple[Formation, int], Formation] = {}
        self._areas: dict[tuple[Formation, str], tuple[AreaChange, ...]] = {}

    def apply(self, change: Change) -> None:
        self._changes[change.time_ns, getattr(change, "spacecraft", "")] = change
        self._changes = dict(sorted(self._changes.items()))
        self._times_ns = [time_ns for time_ns, _ in self._changes]
        self._formations.clear()
        self._areas.clear()

    def records(self) -> list[Change]:
        return list(self._changes.values())

    def formation_at(self, founded: Formation, time_ns: int) -> Formation:
        """The members of that time, with their values of that time."""
        count = bisect_right(self._times_ns, time_ns)
        if not count and not founded.joiners:
            return founded
        if (founded, count) not in self._formations:
            self._formations[founded, count] = _changed(founded, self.records()[:count])
        return self._formations[founded, count]

    def spacecraft_at(self, spacecraft: Spacecraft, time_ns: int) -> Spacecraft:
        if not self._times_ns:
            return spacecraft
        return self.formation_at(Formation("", (spacecraft,)), time_ns).chief

    def area_changes(self, founded: Formation, name: str) -> tuple[AreaChange, ...]:
        """Of one spacecraft's area over its mass, in time order."""
        if not self._times_ns:
            return ()
        if (founded, name) not in self._areas:
            stages = [(0, founded), *((time_ns, self.formation_at(founded, time_ns)) for time_ns in self._times_ns)]
            own = [(time_ns, each) for time_ns, stage in stages for each in stage.spacecraft if each.name == name]
            steps = (
                AreaChange(time_ns, old.area_m2 / old.mass_kg, new.area_m2 / new.mass_kg)
                for (_, old), (time_ns, new) in pairwise(own)
            )
            self._areas[founded, name] = tuple(step for step in steps if step.before_m2_kg != step.after_m2_kg)
        return self._areas[founded, name]

    def bears_from_ns(self, founded: Formation, change: SpacecraftChange) -> int:
        """The first time that a change would affect: the filters allow for a new area before it is due."""
        changed = Changes()
        for each in (*self.records(), change):
            changed.apply(each)
        old, new = (set(each.area_changes(founded, change.spacecraft)) for each in (self, changed))
        return min([change.time_ns, *(each.time_ns - TIMING_DOUBT_NS for each in old ^ new if each.doubt_m2_kg)])

    def roster(self, founded: Formation) -> Formation:
        """Every spacecraft that is ever a member, with its first values, and the last choice of ephemeris."""
        stages = [founded, *(self.formation_at(founded, time_ns) for time_ns in self._times_ns)]
        return replace(_union(stages), ephemeris=stages[-1].ephemeris)

    def membership_ns(self, founded: Formation, name: str) -> tuple[float, float]:
        """A span outside which a spacecraft is no member."""
        ends_ns = [-math.inf, *self._times_ns, math.inf]
        stages = [_changed(founded, []), *(self.formation_at(founded, time_ns) for time_ns in self._times_ns)]
        places = [place for place, stage in enumerate(stages) if name in stage.names]
        return (ends_ns[places[0]], ends_ns[places[-1] + 1]) if places else (0, 0)

    def formation_over(self, founded: Formation, start_ns: int, end_ns: int) -> Formation:
        """For the fit of an arc, which has one kind of cycle for each spacecraft.

        Mass and area are those of the middle, and `area_changes` gives the others. Antennas and attitude laws are the
        first of the span, from which `spacecraft_at` goes on epoch by epoch.
        """
        times_ns = [start_ns, *(time_ns for time_ns in self._times_ns if start_ns < time_ns <= end_ns)]
        stages = [self.formation_at(founded, time_ns) for time_ns in times_ns]
        halves = {member.name for stage in stages for member in stage.spacecraft if member.half_cycles}

        def for_the_arc(first: Spacecraft) -> Spacecraft:
            middle = self.spacecraft_at(first, (start_ns + end_ns) // 2)
            return replace(first, mass_kg=middle.mass_kg, area_m2=middle.area_m2, half_cycles=first.name in halves)

        members = _union(stages)
        spacecraft = tuple(map(for_the_arc, members.spacecraft))
        return replace(stages[-1], spacecraft=spacecraft, joiners=members.joiners)


def change_between(earlier: Spacecraft | None, later: Spacecraft, time_ns: int) -> SpacecraftChange:
    """With only the values that differ. Without an earlier state, the spacecraft joins."""
    old, new = asdict(earlier) if earlier else {}, asdict(later)
    if loses_vector := any(old.get(key) and not new[key] for key in _OTHER_ANTENNAS):
        old |= dict.fromkeys(_OTHER_ANTENNAS)
    values = {key: value for key, value in new.items() if key in _SETTABLE and old.get(key) != value}
    return SpacecraftChange(
        later.name, time_ns, **values, single_frequency=loses_vector, member=None if earlier else True
    )


def new_values(change: SpacecraftChange) -> dict[str, Any]:
    """By the names that they have in `Spacecraft`."""
    values = {key: value for key, value in asdict(change).items() if key in _SETTABLE and value is not None}
    return dict.fromkeys(_OTHER_ANTENNAS) | values if change.single_frequency else values


def _changed(founded: Formation, changes: list[Change]) -> Formation:
    values = {member.name: asdict(member) for member in founded.spacecraft}
    founders = {member.name for member in founded.founders}
    members, ephemeris, systems = set(founders), founded.ephemeris, founded.systems
    for change in changes:
        if isinstance(change, EphemerisChange):
            ephemeris, systems = change.ephemeris or ephemeris, change.systems or systems
            continue
        values.setdefault(change.spacecraft, {"name": change.spacecraft}).update(new_values(change))
        if change.member is not None and change.spacecraft != founded.chief.name:
            (members.add if change.member else members.discard)(change.spacecraft)
    names = [name for name, own in values.items() if name in members and own.keys() >= set(NEEDED_TO_JOIN)]
    spacecraft = tuple(Spacecraft(**values[name]) for name in names)
    return Formation(founded.name, spacecraft, ephemeris, systems, joiners=len(set(names) - founders))


def _union(stages: list[Formation]) -> Formation:
    founders: dict[str, Spacecraft] = {}
    joiners: dict[str, Spacecraft] = {}
    for stage in stages:
        for member in stage.spacecraft:
            (founders if member in stage.founders else joiners).setdefault(member.name, member)
    return replace(stages[0], spacecraft=(*founders.values(), *joiners.values()), joiners=len(joiners))
