"""Spells out what a burn or a list of burns implies, so that the journal holds each withdrawal as an entry."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from relnav.models.constants import NS_PER_S
from relnav.models.records import Maneuver
from relnav.protocols.journal.writer import Entry, Journal, make_entry
from relnav.protocols.wire.decisions import ManeuverList


def implied_entries(journal: Journal, entries: Sequence[Entry]) -> list[Entry]:
    """They go ahead of the entries of one request.

    A burn that has gone from its list is withdrawn, and one that is new in it is announced. A burn in force is also
    withdrawn if an announced one overlaps it, unless the request repeats it too.
    """
    given = [entry.message for entry in entries if isinstance(entry.message, Maneuver)]
    lists = [entry for entry in entries if isinstance(entry.message, ManeuverList)]
    if not given and not lists:
        return []
    kept, gone, added = set(map(_identity, given)), set[tuple[str, int]](), []
    for entry in lists:
        earlier = cast(ManeuverList | None, journal.in_force(entry))
        old, new = earlier.maneuvers if earlier else (), cast(ManeuverList, entry.message).maneuvers
        kept.update(map(_identity, new))
        gone.update(map(_identity, old))
        added += [burn for burn in new if burn not in old and (earlier or not journal.ever_held(make_entry(burn)))]
    announced = [burn for burn in given + added if any(burn.delta_v_rtn_m_s)]
    withdrawn = [
        replace(burn, delta_v_rtn_m_s=(0.0, 0.0, 0.0))
        for burn in journal.maneuvers()
        if _identity(burn) not in kept and (_identity(burn) in gone or any(_overlap(burn, new) for new in announced))
    ]
    return [make_entry(burn) for burn in withdrawn + added if burn not in given]


def end_ns(burn: Maneuver) -> int:
    return burn.start_ns + round(burn.duration_s * NS_PER_S)


def _identity(burn: Maneuver) -> tuple[str, int]:
    return burn.spacecraft, burn.start_ns


def _overlap(one: Maneuver, other: Maneuver) -> bool:
    return one.spacecraft == other.spacecraft and one.start_ns < end_ns(other) and other.start_ns < end_ns(one)
