"""The records of an arc, sorted into what the fit takes, with an account of them for the product."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import msgpack

from relnav.models.environment import Environment
from relnav.models.formation import Formation
from relnav.models.records import ClockEpoch, ObservationEpoch, OrbitEpoch, RangeSample, Record
from relnav.products.plan import Arc
from relnav.protocols.mission.in_memory import sort_records
from relnav.protocols.wire.messages import TYPE_NAMES, encode


@dataclass(frozen=True, slots=True, eq=False)
class ArcInputs:
    arc: Arc
    formation: Formation
    environment: Environment
    observations: Mapping[str, list[ObservationEpoch]]
    ranges: list[RangeSample]
    account: dict[str, Any]


def gather(formation: Formation, arc: Arc, records: Iterable[Record], source: Mapping[str, Any]) -> ArcInputs:
    records, digest = list(records), hashlib.sha256()
    for record in records:
        digest.update(msgpack.packb(encode(record)))
    intervals_s = (record.interval_s for record in records if isinstance(record, ClockEpoch | OrbitEpoch))
    account = {"start_ns": arc.start_ns, "end_ns": arc.end_ns, **source}
    account["records"] = dict(sorted(Counter(TYPE_NAMES[type(record)] for record in records).items()))
    account |= {"records_sha256": digest.hexdigest(), "gps_clock_interval_s": min(intervals_s, default=None)}
    return ArcInputs(arc, formation, *sort_records(formation, records), account)
