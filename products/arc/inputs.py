"""The records of an arc, sorted into what the fit takes, with an account of them for the product."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import msgpack

from relnav.models.changes import Change
from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.formation import Formation
from relnav.models.records import ClockEpoch, Maneuver, ObservationEpoch, OrbitEpoch, RangeSample, Record
from relnav.models.time import DAY_NS
from relnav.products.plan import Arc
from relnav.protocols.mission.in_memory import sort_records
from relnav.protocols.wire.messages import TYPE_NAMES, encode

_LONGEST_HOLE_NS = 300 * NS_PER_S  # that a fit bridges with little loss
_BROADCAST_REACH_NS = 3 * 3600 * NS_PER_S


@dataclass(frozen=True, slots=True, eq=False)
class ArcInputs:
    arc: Arc
    formation: Formation  # those who are members in the arc, with the values of its time
    environment: Environment
    observations: Mapping[str, list[ObservationEpoch]]
    ranges: list[RangeSample]
    account: dict[str, Any]


def gather(founded: Formation, arc: Arc, records: Iterable[Record], source: Mapping[str, Any]) -> ArcInputs:
    records, digest = [record for record in records if _bears_on(arc, record)], hashlib.sha256()
    for record in records:
        digest.update(msgpack.packb(encode(record)))
    intervals_s = (record.interval_s for record in records if isinstance(record, ClockEpoch | OrbitEpoch))
    account = {"start_ns": arc.start_ns, "end_ns": arc.end_ns, **source}
    account["records"] = dict(sorted(Counter(TYPE_NAMES[type(record)] for record in records).items()))
    account |= {"records_sha256": digest.hexdigest(), "gps_clock_interval_s": min(intervals_s, default=None)}
    environment, observations, ranges = sort_records(founded, records)
    formation = environment.changes.formation_over(founded, arc.start_ns, arc.end_ns)
    observations = {name: observations[name] for name in formation.names}
    inputs = ArcInputs(arc, formation, environment, observations, ranges, account)
    account["awaits"] = list(_awaited(inputs, records))
    return inputs


def conflict_warnings(inputs: ArcInputs) -> Iterator[str]:
    """Of the broadcast records that would have served in the arc."""
    first_ns, last_ns = inputs.arc.start_ns - _BROADCAST_REACH_NS, inputs.arc.end_ns + _BROADCAST_REACH_NS
    found = [one for one in inputs.environment.gnss.broadcast.conflicts if first_ns <= one.reference_time_ns <= last_ns]
    if found:
        satellites = " ".join(sorted({conflict.satellite for conflict in found}))
        yield str(found[0]) + f" There are {len(found)} such pairs, of {satellites}." * (len(found) > 1)


def _bears_on(arc: Arc, record: Record) -> bool:
    """A journal gives every span all burns and changes, and those of other times must not count as its inputs."""
    if isinstance(record, Maneuver):
        return arc.start_ns - 2 * DAY_NS <= record.start_ns <= arc.end_ns + DAY_NS
    return not isinstance(record, Change) or record.time_ns <= arc.end_ns


def _awaited(inputs: ArcInputs, records: list[Record]) -> Iterator[str]:
    """In words, the inputs that would make the product better if they came. `relnav status` shows them."""
    arc, environment = inputs.arc, inputs.environment
    for name, epochs in inputs.observations.items():
        joins_ns, leaves_ns = environment.changes.membership_ns(environment.founded, name)
        ends_ns = int(max(arc.start_ns, joins_ns)), int(min(arc.end_ns, leaves_ns))
        if _has_hole([epoch.time_ns for epoch in epochs], *ends_ns, _LONGEST_HOLE_NS):
            yield f"observations of {name}"
    if inputs.formation.ephemeris == "precise":
        orbits = [record for record in records if isinstance(record, OrbitEpoch) and record.merit[0]]
        interval_ns = round(max((orbit.interval_s for orbit in orbits), default=0.0) * NS_PER_S)
        if _has_hole([orbit.time_ns for orbit in orbits], arc.start_ns, arc.end_ns, interval_ns):
            yield "observed orbits"


def _has_hole(times_ns: list[int], start_ns: int, end_ns: int, longest_ns: int) -> bool:
    inside_ns = sorted({start_ns, end_ns, *(time_ns for time_ns in times_ns if start_ns < time_ns < end_ns)})
    return any(later_ns - earlier_ns > longest_ns for earlier_ns, later_ns in pairwise(inside_ns))
