"""A mission's files as one stream of records, in the order in which live feeds would send them."""

import heapq
from collections.abc import Iterator
from itertools import chain
from operator import itemgetter

from relnav.models.constants import NS_PER_S
from relnav.models.formation import EphemerisChoice
from relnav.models.gnss.series import CLOCK_LOOKAHEAD_SAMPLES, ORBIT_LOOKAHEAD_SAMPLES, ROUGHNESS_SAMPLES
from relnav.models.records import (
    AttitudeSample,
    BroadcastEphemeris,
    ClockEpoch,
    Correction,
    ObservationEpoch,
    OrbitEpoch,
    RangeSample,
    Record,
)
from relnav.models.signals.receivers import LONGEST_ATTITUDE_GAP_NS
from relnav.models.time import WEEK_NS, to_iso
from relnav.protocols.formats.detect import read_as
from relnav.protocols.formats.series import NEVER_NS, joined, joined_products, span, starts
from relnav.protocols.formats.text import FormatError, warn
from relnav.protocols.mission import Mission
from relnav.protocols.mission.corrections import captured
from relnav.protocols.mission.mission import Sources
from relnav.protocols.mission.static import static_records

_HOUR_NS = 3600 * NS_PER_S
_PRODUCT_REACH_NS = 12 * _HOUR_NS  # no interpolation, and no broadcast message, reaches farther than this
_ATTITUDE_LEAD_NS = LONGEST_ATTITUDE_GAP_NS + NS_PER_S
_RANGE_LEAD_NS = NS_PER_S  # more than a receiver's clock is off, so a range is there when its epoch is solved

_Sampled = ObservationEpoch | AttitudeSample | RangeSample
_Due = Iterator[tuple[int, Record]]  # each record with the time at which it is to be sent


def mission_span(mission: Mission) -> tuple[int, int]:
    """The first and the last time tag of the observations."""
    found = (span(files.observations, ObservationEpoch, name) for name, files in mission.files.items())
    spans = list(filter(None, found))
    if not spans:
        raise _no_observations(mission)
    return min(first for first, _ in spans), max(last for _, last in spans)


def mission_records(
    mission: Mission, ephemeris: EphemerisChoice | None = None, start_ns: int | None = None, end_ns: int | None = None
) -> Iterator[Record]:
    """The observations and ranges from `start_ns` to `end_ns` inclusive, each after every record that it needs.

    Broadcast messages go with either ephemeris, for their group delays and to fall back on.
    """
    is_precise = mission.formation(ephemeris).ephemeris == "precise"
    if not (mission.orbits or mission.corrections if is_precise else mission.broadcast):
        needed = (
            "orbits (SP3) or broadcast" if ephemeris is None else "orbits or corrections" if is_precise else "broadcast"
        )
        raise FormatError(mission.path, None, f"this run needs GPS files under [gps] {needed}, and none is listed")
    if start_ns is None:
        by_spacecraft = (starts(files.observations, ObservationEpoch, name) for name, files in mission.files.items())
        firsts = [found[0][0] for found in by_spacecraft if found]
        if not firsts:
            raise _no_observations(mission)
        start_ns = min(firsts)
    end_ns = NEVER_NS if end_ns is None else end_ns
    near_start = (start_ns - _HOUR_NS, start_ns + _HOUR_NS)
    if (
        is_precise
        and not mission.corrections
        and next(joined(mission.orbits, OrbitEpoch, "", *near_start), None) is None
    ):
        warn(mission.path, None, f"its orbit files do not cover {to_iso(start_ns)}; see `relnav check`")

    streams = [_static(mission, start_ns, end_ns), navigation_messages(mission, start_ns, end_ns)]
    if is_precise:
        streams.append(_product(mission.orbits, OrbitEpoch, ORBIT_LOOKAHEAD_SAMPLES, start_ns, end_ns))
        streams.append(_product(mission.clocks, ClockEpoch, CLOCK_LOOKAHEAD_SAMPLES, start_ns, end_ns))
    streams.append(_corrections(mission, is_precise, start_ns, end_ns))
    observations = []
    for name, files in mission.files.items():
        reach = (start_ns - _ATTITUDE_LEAD_NS, end_ns + _ATTITUDE_LEAD_NS)
        streams.append(_series(files.attitude, AttitudeSample, name, _ATTITUDE_LEAD_NS, *reach))
        streams.append(_series(files.kbr, RangeSample, name, _RANGE_LEAD_NS, start_ns, end_ns))
        observations.append(_series(files.observations, ObservationEpoch, name, 0, start_ns, end_ns))
    return _interleave(
        heapq.merge(*streams, key=itemgetter(0)), heapq.merge(*observations, key=itemgetter(0)), start_ns
    )


def records_without_observations(mission: Mission, ephemeris: EphemerisChoice | None = None) -> Iterator[Record]:
    """All that the files hold, of a mission that lists no observations: GNSS products, above all."""
    if len(mission.inputs) == 1 and not mission.changes:
        raise FormatError(mission.path, None, "lists no files to send; without files it serves only `relnav run`")
    yield from static_records(mission)
    streams = [navigation_messages(mission, 0, NEVER_NS), _corrections(mission, ephemeris != "broadcast", 0, NEVER_NS)]
    if ephemeris != "broadcast":
        streams.append(_product(mission.orbits, OrbitEpoch, ORBIT_LOOKAHEAD_SAMPLES, 0, NEVER_NS))
        streams.append(_product(mission.clocks, ClockEpoch, CLOCK_LOOKAHEAD_SAMPLES, 0, NEVER_NS))
    for name, files in mission.files.items():
        streams.append(_series(files.attitude, AttitudeSample, name, 0, 0, NEVER_NS))
        streams.append(_series(files.kbr, RangeSample, name, 0, 0, NEVER_NS))
    yield from map(itemgetter(1), heapq.merge(*streams, key=itemgetter(0)))


def _interleave(others: _Due, observations: _Due, start_ns: int) -> Iterator[Record]:
    """Before each observation, whatever else has fallen due. The stream ends with the last observation."""
    waiting = next(others, None)
    for due_ns, observation in chain([(start_ns, None)], observations):
        while waiting is not None and waiting[0] <= due_ns:
            yield waiting[1]
            waiting = next(others, None)
        if observation is not None:
            yield observation


def _static(mission: Mission, start_ns: int, end_ns: int) -> _Due:
    """A week at a time, so that the end of the data need not be known, and has no bearing on what is sent."""
    for week_ns in range(start_ns, end_ns + 1, WEEK_NS):
        due_ns = -NEVER_NS if week_ns == start_ns else week_ns - _HOUR_NS
        yield from ((due_ns, record) for record in static_records(mission, week_ns, week_ns + WEEK_NS))


def _no_observations(mission: Mission) -> FormatError:
    if any(files.observations for files in mission.files.values()):
        return FormatError(mission.path, None, "its observation files hold no epochs")
    return FormatError(mission.path, None, "lists no observations; without files it serves only `relnav run`")


def _series(sources: Sources, record_type: type[_Sampled], name: str, lead_ns: int, start_ns: int, end_ns: int) -> _Due:
    return ((record.time_ns - lead_ns, record) for record in joined(sources, record_type, name, start_ns, end_ns))


def _product(
    sources: Sources, record_type: type[OrbitEpoch | ClockEpoch], lookahead: int, start_ns: int, end_ns: int
) -> _Due:
    """Orbits or clocks, from far enough back that a window of the mission gets the same values as the whole."""
    for record in joined_products(sources, record_type, start_ns - _PRODUCT_REACH_NS, end_ns + _PRODUCT_REACH_NS):
        step_ns = round(record.interval_s * NS_PER_S)
        lead_ns = (lookahead + 1) * step_ns
        if record.time_ns - lead_ns > end_ns:
            return
        if record.time_ns + (ROUGHNESS_SAMPLES + 2) * step_ns >= start_ns:
            yield record.time_ns - lead_ns, record


def _corrections(mission: Mission, is_precise: bool, start_ns: int, end_ns: int) -> _Due:
    """With the ephemerides in their captures, which alone serve a run on the broadcast."""
    heard = captured(mission, start_ns, end_ns)
    return ((record.time_ns, record) for record in heard if is_precise or not isinstance(record, Correction))


def navigation_messages(mission: Mission, start_ns: int, end_ns: int) -> _Due:
    """Corrections may name a record hours before the time at which a file says that it was heard."""
    lead_ns = 4 * _HOUR_NS if mission.corrections else 0
    return ((record.time_ns - lead_ns, record) for record in _broadcast(mission.broadcast, start_ns, end_ns + lead_ns))


def _broadcast(sources: Sources, start_ns: int, end_ns: int) -> Iterator[BroadcastEphemeris]:
    """By the time of sending. Files are ordered by satellite as often as by time, and several may share a day."""
    waiting: list[BroadcastEphemeris] = []
    for first_ns, source in starts(sources, BroadcastEphemeris):
        # A file's first record is at most a day from its earliest, and a file covers a week at most.
        if not start_ns - WEEK_NS <= first_ns <= end_ns + 36 * _HOUR_NS:
            continue
        ready = sum(record.time_ns < first_ns - 36 * _HOUR_NS for record in waiting)
        yield from waiting[:ready]
        wanted = (
            record
            for record in read_as(source, BroadcastEphemeris)
            if record.time_ns <= end_ns and record.reference_time_ns + _PRODUCT_REACH_NS >= start_ns
        )
        waiting = sorted(dict.fromkeys([*waiting[ready:], *wanted]), key=lambda record: record.time_ns)
    yield from waiting
