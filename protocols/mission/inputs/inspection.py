"""What a file is and holds. The whole file is read, so a description also shows that the file is sound."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from relnav.models import records
from relnav.models.gnss.satellites import SYSTEMS, by_system
from relnav.models.time import to_iso
from relnav.protocols.formats import level1b
from relnav.protocols.formats.detect import RECORD_TYPES, read_records
from relnav.protocols.formats.gnss import read_sp3, read_sp3_tracks
from relnav.protocols.formats.kinds import Kind, detect_kind
from relnav.protocols.formats.text import FormatError, Notes, Source, archive_members, numbered_lines
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.inputs.coverage import Coverage, Tracking, span_text

Facts = Iterator[tuple[str, str]]

_LISTED = 40
_DESCRIBED_LEVEL_1B = (Kind.GNV1B, Kind.THR1B, Kind.VECTORS, Kind.OTHER_LEVEL_1B)


def describe(source: Source) -> dict[str, str]:
    """Facts by their labels, beginning with "holds"."""
    kind, notes = detect_kind(source), Notes()
    content = dict(_content(source, kind, notes))
    passed_over = ", ".join(f"{count} {what}" for what, count in sorted(notes.passed_over.items()))
    facts = {"holds": kind.value, **notes.facts, **content, "passed over": passed_over}
    return {label: value for label, value in facts.items() if value}


def _content(source: Source, kind: Kind, notes: Notes) -> Facts:
    if kind in _DESCRIBED_LEVEL_1B:
        yield from level1b.describe(source).items()
    elif kind in (Kind.OEM, Kind.OPM):
        from relnav.protocols.formats import ccsds

        yield from ccsds.describe(source).items()
    elif kind is Kind.RTCM:
        from relnav.protocols.formats import rtcm

        yield from rtcm.describe(source).items()
    elif kind is Kind.SP3:
        yield from _orbits(source, notes)
    elif kind is Kind.SOLUTION:
        yield from _solution(source)
    elif kind in RECORD_TYPES:
        yield from _SUMMARIES[RECORD_TYPES[kind]](read_records(source, notes=notes))
    elif not isinstance(source, Path):
        raise FormatError(source, None, f"holds {kind.value}, which must be unpacked first")
    elif kind is Kind.ARCHIVE:
        names = [PurePosixPath(member.name).name for member in archive_members(source)]
        yield "files", f"{len(names)}: {_listed(names, limit=200)}"
    else:
        mission = load_mission(source)
        yield "name", mission.name
        yield "spacecraft", ", ".join(mission.files)
        yield "files", f"{len(mission.inputs) - 1}; `relnav check` reads them"


def _listed(names: Iterable[str], limit: int = _LISTED) -> str:
    ordered = sorted(names)
    return " ".join(ordered[:limit]) + (" ..." if len(ordered) > limit else "")


def _times(times_ns: list[int]) -> Facts:
    yield "GPS time", str(Coverage(times_ns)) if times_ns else "no epochs"


def _satellites(names: set[str]) -> Facts:
    for letter, own in (by_system(names) or {"G": []}).items():
        yield f"{SYSTEMS[letter].name} satellites", f"{len(own)}: {_listed(own)}" if own else "none"


def _observations(epochs: Iterator[records.ObservationEpoch]) -> Facts:
    tracking = Tracking()
    for epoch in epochs:
        tracking.add(epoch)
    yield from _times(tracking.times_ns)
    yield from _satellites(tracking.satellites)
    if tracking.satellites:
        yield "per epoch", f"{tracking.satellite_epochs / len(tracking.times_ns):.1f}"
        yield "signals", tracking.signals()
        yield "half cycles", f"flagged on {tracking.half_cycles} phases" if tracking.half_cycles else ""


def _orbits(source: Source, notes: Notes) -> Facts:
    tracks = read_sp3_tracks(source, notes)
    yield from _times(list({time_ns for track in tracks.values() for time_ns in track.times_ns.tolist()}))
    yield from _satellites(set(tracks))
    predicted_ns = [epoch.time_ns for epoch in read_sp3(source) if not epoch.merit[0]]
    yield "predicted", span_text(predicted_ns[0], predicted_ns[-1]) if predicted_ns else ""
    if others := [name for name in tracks if name[0] not in SYSTEMS]:
        yield "other satellites", f"{len(others)}: {_listed(others)}"


def _clocks(epochs: Iterator[records.ClockEpoch]) -> Facts:
    times_ns, names = [], set[str]()
    for epoch in epochs:
        times_ns.append(epoch.time_ns)
        names.update(epoch.satellites)
    yield from _times(times_ns)
    yield from _satellites(names)


def _ephemerides(found: Iterator[records.BroadcastEphemeris]) -> Facts:
    messages = list(found)
    yield from _satellites({message.satellite for message in messages})
    if times_ns := [message.reference_time_ns for message in messages]:
        yield "ephemerides", f"{len(messages)}, of which {sum(bool(one.health) for one in messages)} unhealthy"
        kinds = Counter(message.message for message in messages)
        yield "messages", ", ".join(f"{count} {kind}" for kind, count in sorted(kinds.items()))
        yield "reference times", span_text(min(times_ns), max(times_ns))


def _antennas(found: Iterator[records.TransmitterAntenna]) -> Facts:
    antennas = list(found)
    yield from _satellites({antenna.satellite for antenna in antennas})
    for letter, system in SYSTEMS.items():
        if starts_ns := [antenna.valid_from_ns for antenna in antennas if antenna.satellite[0] == letter]:
            yield f"{system.name} antennas", f"{len(starts_ns)}, the newest from {to_iso(max(starts_ns))[:10]}"


def _gravity(found: Iterator[records.GravityField]) -> Facts:
    field = next(found)
    yield "model", f"{field.name}, to degree {len(field.cosine) - 1}, {field.tide_system}"


def _orientation(found: Iterator[records.EarthOrientation]) -> Facts:
    days = next(found).mjd_utc
    yield "days", f"{len(days)}, MJD {days[0]:.1f} to {days[-1]:.1f}"


def _leap_seconds(found: Iterator[records.LeapSeconds]) -> Facts:
    table = next(found)
    yield "TAI - UTC", f"{table.tai_minus_utc_s[-1]} s since MJD {table.mjd_utc[-1]}"


def _samples(found: Iterator[records.SpaceWeather | records.AttitudeSample]) -> Facts:
    return _times([sample.time_ns for sample in found])


def _ranges(found: Iterator[records.RangeSample]) -> Facts:
    breaks = {sample.time_ns: sample.phase_break for sample in found}
    yield from _times(list(breaks))
    yield "phase breaks", str(sum(breaks.values()))


def _burns(found: Iterator[records.Maneuver]) -> Facts:
    burns = list(found)
    counts = Counter(burn.spacecraft for burn in burns)
    yield "burns", ", ".join(f"{count} of {name}" for name, count in counts.items()) or "none"
    if starts_ns := [burn.start_ns for burn in burns]:
        yield "GPS time", span_text(min(starts_ns), max(starts_ns))


def _solution(source: Source) -> Facts:
    lines = (line for _, line in numbered_lines(source) if line)
    yield "columns", next(lines).replace(",", " ")
    times = [line.partition(",")[0] for line in lines]
    yield "rows", f"{len(times)}, {times[0]} to {times[-1]}" if times else "none"


_SUMMARIES: dict[type, Any] = {
    records.ObservationEpoch: _observations,
    records.ClockEpoch: _clocks,
    records.BroadcastEphemeris: _ephemerides,
    records.TransmitterAntenna: _antennas,
    records.GravityField: _gravity,
    records.EarthOrientation: _orientation,
    records.LeapSeconds: _leap_seconds,
    records.SpaceWeather: _samples,
    records.AttitudeSample: _samples,
    records.RangeSample: _ranges,
    records.Maneuver: _burns,
}
