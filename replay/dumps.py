"""A mission's records as ground stations deliver them, to rehearse late and disordered data.

Each spacecraft records its observations, attitude and ranges in files, and is heard once an orbit, each deputy some
time after the spacecraft before it. Every second pass sends its files newest first. A pass of three files or more
loses the middle one, which the next pass brings. GNSS products and burns come from the ground, and so on time.

`interrupted_parcels` is the milder case: a live link that drops now and then, and brings its backlog when it returns.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from relnav.models.constants import NS_PER_S
from relnav.models.records import AttitudeSample, ObservationEpoch, RangeSample, Record
from relnav.protocols.wire.client import packed
from relnav.protocols.wire.decisions import End, Release, Revision
from relnav.replay.sending import Parcel, record_parcels

ORBIT_NS = 5700 * NS_PER_S
FIRST_PASS_NS = 2400 * NS_PER_S  # after the first observation
STAGGER_NS = 1800 * NS_PER_S
FILE_NS = 600 * NS_PER_S

_Telemetry = ObservationEpoch | AttitudeSample | RangeSample


class LinkGap(NamedTuple):
    spacecraft: str
    start_ns: int
    end_ns: int


@dataclass(slots=True)
class _Recorder:
    pass_ns: int  # of the next pass, from the first observation
    passes: int = 0
    files: dict[int, list[_Telemetry]] = field(default_factory=dict)
    lost: list[_Telemetry] = field(default_factory=list)

    def dump(self, time_ns: int | None, is_last: bool = False) -> Iterator[Parcel]:
        files = [self.files[number] for number in sorted(self.files, reverse=self.passes % 2 == 1)]
        lost = files.pop(len(files) // 2) if len(files) >= 3 and not is_last else []
        records = [record for file in (*files, self.lost) for record in file]
        self.files, self.lost, self.passes, self.pass_ns = {}, lost, self.passes + 1, self.pass_ns + ORBIT_NS
        # The release stands for the time-out of a daemon that has waited in vain for the other spacecraft.
        tags_ns = [record.time_ns for record in records if isinstance(record, ObservationEpoch)]
        releases = [Release(max(tags_ns), give_up=True)] if tags_ns else []
        yield Parcel([*map(packed, records), *map(packed, releases)], time_ns)


def dump_parcels(records: Iterable[Record], spacecraft: Sequence[str]) -> Iterator[Parcel]:
    """`records` are in the order of live feeds. A parcel's time is that at which it reaches the ground."""
    recorders = {
        name: _Recorder(FIRST_PASS_NS + place * STAGGER_NS % ORBIT_NS) for place, name in enumerate(spacecraft)
    }
    ground: list[bytes] = []
    first_ns = time_ns = None
    for record in records:
        if isinstance(record, ObservationEpoch) and record.time_ns != time_ns:
            time_ns, first_ns = record.time_ns, first_ns or record.time_ns
            yield Parcel(ground, time_ns)
            ground = []
            for recorder in recorders.values():
                while recorder.pass_ns <= time_ns - first_ns:
                    yield from recorder.dump(time_ns)
        if isinstance(record, _Telemetry):
            recorder = recorders[_recorded_by(record)]
            recorder.files.setdefault(record.time_ns // FILE_NS, []).append(record)
        else:
            ground.append(packed(record))
    yield Parcel(ground, time_ns)
    for recorder in sorted(recorders.values(), key=lambda recorder: recorder.pass_ns):
        yield from recorder.dump(first_ns and first_ns + recorder.pass_ns, is_last=True)
    yield Parcel([packed(End())], None)


def interrupted_parcels(records: Iterable[Record], gaps: Iterable[LinkGap], revises: bool = False) -> Iterator[Parcel]:
    """An epoch to a parcel, except that what a spacecraft records in a gap comes as one dump after it.

    A sender that `revises` decides on each revision too, so that no result depends on the wall clock.
    """
    held: dict[LinkGap, list[bytes]] = {gap: [] for gap in gaps}
    decisions = [packed(Revision("begin")), packed(Revision("adopt"))] if revises else []

    def on_time(record: Record) -> bool:
        if isinstance(record, _Telemetry):
            for gap, bodies in held.items():
                if gap.start_ns <= record.time_ns < gap.end_ns and gap.spacecraft == _recorded_by(record):
                    bodies.append(packed(record))
                    return False
        return True

    for parcel in record_parcels(filter(on_time, records), 1, ends=False):
        yield parcel
        for gap in [gap for gap in held if gap.end_ns <= (parcel.release_ns or 0)]:
            if bodies := held.pop(gap):
                yield Parcel([*bodies, *decisions], parcel.time_ns)
    rest = [body for bodies in held.values() for body in bodies]
    yield Parcel([*rest, *(decisions if rest else ()), packed(End())], None)


def _recorded_by(record: _Telemetry) -> str:
    return record.deputy if isinstance(record, RangeSample) else record.spacecraft
