"""The captures of correction streams that a mission lists, as one series."""

import heapq
from collections.abc import Iterator
from operator import itemgetter

from relnav.models.constants import NS_PER_S
from relnav.models.records import BroadcastEphemeris, Correction, ObservationEpoch
from relnav.models.time import DAY_NS, WEEK_NS
from relnav.protocols.formats.series import NEVER_NS, starts
from relnav.protocols.formats.text import Source
from relnav.protocols.mission import Mission

Captured = Correction | BroadcastEphemeris

_LEAD_NS = 600 * NS_PER_S  # more than an orbit or clock correction lasts
_LASTING_LEAD_NS = 4 * 3600 * NS_PER_S  # of code biases and ephemerides


def captured(mission: Mission, start_ns: int, end_ns: int = NEVER_NS) -> Iterator[Captured]:
    """The corrections that bear on a span, and the ephemerides among them, in the order of hearing."""
    files = [
        _from_file(mission, source, first_ns, start_ns, end_ns)
        for first_ns, source in dated_captures(mission, start_ns)
        if start_ns - WEEK_NS <= first_ns <= end_ns
    ]
    return (record for _, record in heapq.merge(*files, key=itemgetter(0)) if record is not None)


def dated_captures(mission: Mission, near_ns: int) -> Iterator[tuple[int, Source]]:
    """Each with the time of its first correction.

    Corrections give only the time of the week. A capture with no ephemeris to tell the week is taken to begin within
    three days of the first observation (or else navigation message) or, if it is not listed first, in the six days
    after the one before.
    """
    if not mission.corrections:
        return
    from relnav.protocols.formats.rtcm import first_correction_ns  # slow to load

    found = (starts(files.observations, ObservationEpoch, name) for name, files in mission.files.items())
    firsts = [own[0] for own in found if own] or starts(mission.broadcast, BroadcastEphemeris)
    near_ns = min((first_ns for first_ns, _ in firsts), default=near_ns)
    for source in mission.corrections:
        first_ns = first_correction_ns(source, near_ns)
        near_ns = first_ns + 3 * DAY_NS
        yield first_ns, source


def _from_file(
    mission: Mission, source: Source, first_ns: int, start_ns: int, end_ns: int
) -> Iterator[tuple[int, Captured | None]]:
    from relnav.protocols.formats.rtcm import read_corrections

    yield first_ns, None  # so that the file is opened only when its turn comes
    for record in read_corrections(source, first_ns, mission.corrects_centre_of_mass, start_ns - _LASTING_LEAD_NS):
        if record.time_ns > end_ns:
            return
        is_lasting = isinstance(record, BroadcastEphemeris) or record.kind == "code_bias"
        if is_lasting or record.time_ns >= start_ns - _LEAD_NS:
            yield record.time_ns, record
