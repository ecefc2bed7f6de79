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
from relnav.protocols.wire.messages import TYPE_NAMES, encode


@dataclass(frozen=True, slots=True, eq=False)
class ArcInputs:
    arc: Arc
    formation: Formation
    environment: Environment
    observations: Mapping[str, list[ObservationEpoch]]
    ranges: Mapping[str, list[RangeSample]]  # by deputy
    account: dict[str, Any]


def gather(formation: Formation, arc: Arc, records: Iterable[Record], source: Mapping[str, Any]) -> ArcInputs:
    """Of two observations of one spacecraft at one time, the later record counts."""
    environment = Environment(formation)
    epochs: dict[str, dict[int, ObservationEpoch]] = {spacecraft.name: {} for spacecraft in formation.spacecraft}
    ranges: dict[str, list[RangeSample]] = {deputy.name: [] for deputy in formation.deputies}
    counts: Counter[str] = Counter()
    digest = hashlib.sha256()
    clock_intervals_s: set[float] = set()
    for record in records:
        counts[TYPE_NAMES[type(record)]] += 1
        digest.update(msgpack.packb(encode(record)))
        if isinstance(record, ObservationEpoch):
            epochs[record.spacecraft][record.time_ns] = record
        elif isinstance(record, RangeSample):
            ranges[record.deputy].append(record)
        else:
            environment.apply(record)
            if isinstance(record, ClockEpoch | OrbitEpoch):
                clock_intervals_s.add(record.interval_s)
    observations = {name: [by_time[time_ns] for time_ns in sorted(by_time)] for name, by_time in epochs.items()}
    account = {"start_ns": arc.start_ns, "end_ns": arc.end_ns, **source}
    account |= {"records": dict(sorted(counts.items())), "records_sha256": digest.hexdigest()}
    account["gps_clock_interval_s"] = min(clock_intervals_s, default=None)
    return ArcInputs(arc, formation, environment, observations, ranges, account)
