"""RTCM streams that were saved to files."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice

from relnav.models.gnss.satellites import SYSTEMS, by_system
from relnav.models.records import BroadcastEphemeris, Correction, ObservationEpoch
from relnav.models.time import to_week_seconds
from relnav.protocols.formats.rtcm import weeks
from relnav.protocols.formats.rtcm.corrections import is_correction, message_name, time_of_week_ns
from relnav.protocols.formats.rtcm.decoder import Decoded, Decoder
from relnav.protocols.formats.rtcm.ephemeris import EPHEMERIS_MESSAGES
from relnav.protocols.formats.rtcm.framing import Framer, message_number
from relnav.protocols.formats.text import FormatError, Source, byte_blocks

SCOUTED_FRAMES = 2000  # a capture of corrections must show one among so many; an ephemeris among them tells the week

_NO_CORRECTIONS = "holds no orbit or clock corrections of GPS or Galileo"
_SEE_INSPECT = "`relnav inspect` says what it holds"


def read_captures(sources: Mapping[str, Source], decoder: Decoder) -> Iterator[Decoded]:
    """The records of each stream's capture, merged by time."""
    if decoder.near_ns is None:
        decoder.near_ns = _time_of_first_ephemeris(list(sources.values()))
    streams = (_records(name, source, decoder) for name, source in sources.items())
    return heapq.merge(*streams, key=lambda record: (record.time_ns, isinstance(record, ObservationEpoch)))


def first_correction_ns(source: Source, near_ns: int) -> int:
    """In the week of the capture's first ephemeris, or else within three days of `near_ns`."""
    scout, of_week_ns = Decoder(), None
    for payload in islice(_payloads(source, Framer()), SCOUTED_FRAMES):
        if of_week_ns is None:
            of_week_ns = time_of_week_ns(payload)
        if scout.near_ns is None and message_number(payload) in EPHEMERIS_MESSAGES:
            scout.take("", payload)
    if of_week_ns is None:
        raise FormatError(source, None, f"{_NO_CORRECTIONS} in its first {SCOUTED_FRAMES} frames; {_SEE_INSPECT}")
    return weeks.nearest_in_week(of_week_ns, scout.near_ns or near_ns)


def read_corrections(
    source: Source, first_ns: int, is_centre_of_mass: bool = False, from_ns: int = 0
) -> Iterator[Correction | BroadcastEphemeris]:
    """With the ephemerides among them. What comes before `from_ns` is not decoded."""
    decoder, time_ns = Decoder(first_ns, corrections={"": is_centre_of_mass}), first_ns
    for payload in _payloads(source, Framer()):
        if time_ns < from_ns and (of_week_ns := time_of_week_ns(payload)) is not None:
            time_ns = decoder.near_ns = weeks.nearest_in_week(of_week_ns, time_ns)
        if time_ns >= from_ns:
            yield from (record for record in decoder.take("", payload) if not isinstance(record, ObservationEpoch))


def holds_corrections(source: Source) -> bool:
    return any(time_of_week_ns(payload) is not None for payload in islice(_payloads(source, Framer()), SCOUTED_FRAMES))


def describe(source: Source) -> dict[str, str]:
    """Facts about a capture, by their labels."""
    framer, decoder, numbers = Framer(), Decoder(near_ns=1 << 60, corrections={"corrections": False}), Counter[str]()
    corrections, corrected, corrected_ns = Counter[str](), set[str](), []
    times_ns, satellites, signals = [], set[str](), set[str]()
    for payload in _payloads(source, framer):
        numbers[message_name(payload)] += 1
        for epoch in decoder.take("corrections" if is_correction(payload) else "", payload):
            if isinstance(epoch, ObservationEpoch):
                times_ns.append(epoch.time_ns)
                satellites.update(epoch.satellites)
                signals.update(epoch.signals)
            elif isinstance(epoch, Correction):
                corrections[f"{SYSTEMS[epoch.satellites[0][0]].name} {epoch.kind.replace('_', ' ')}"] += 1
                corrected.update(epoch.satellites)
                corrected_ns += [epoch.epoch_ns] if epoch.kind == "clock" else []
    unused = {
        cause: count for cause, count in decoder.passed_over.items() if "messages" in cause or "regional" in cause
    }
    return {
        "messages": ", ".join(f"{numbers[name]} of {name}" for name in sorted(numbers, key=float)),
        "GPS epochs": f"{len(times_ns)}, {_ends(times_ns)}" if times_ns else "none in MSM4 to MSM7",
        **{f"{SYSTEMS[letter].name} satellites": " ".join(names) for letter, names in by_system(satellites).items()},
        "signals": " ".join(sorted(signals)),
        "corrections": ", ".join(f"{count} {what}" for what, count in sorted(corrections.items())),
        "corrected": f"{len(corrected)} satellites, {_ends(corrected_ns)}" if corrected_ns else "",
        "not used": ", ".join(f"{count} {cause}" for cause, count in sorted(unused.items())),
        "outside frames": f"{framer.skipped_bytes} bytes" if framer.skipped_bytes else "",
    }


def _ends(times_ns: list[int]) -> str:
    return f"seconds {to_week_seconds(times_ns[0])[1]:.3f} to {to_week_seconds(times_ns[-1])[1]:.3f} of the week"


def _payloads(source: Source, framer: Framer) -> Iterator[bytes]:
    for block in byte_blocks(source):
        yield from framer.feed(block)
    yield from framer.feed(b"", is_last=True)


def _records(spacecraft: str, source: Source, decoder: Decoder) -> Iterator[Decoded]:
    framer, has_records = Framer(), False
    for payload in _payloads(source, framer):
        records = decoder.take(spacecraft, payload)
        has_records |= bool(records)
        yield from records
    records = decoder.finish(spacecraft)
    yield from records
    decoder.passed_over["bytes outside frames"] += framer.skipped_bytes
    if not has_records and not records:
        cause = "holds no GPS MSM4 to MSM7 (1074 to 1077), nor those of Galileo (1094 to 1097)"
        cause = _NO_CORRECTIONS if spacecraft in decoder.corrections else cause
        raise FormatError(source, None, f"{cause}; {_SEE_INSPECT}")


def _time_of_first_ephemeris(sources: list[Source]) -> int:
    scout = Decoder()
    for source in sources:
        payload = None
        for payload in _payloads(source, Framer()):
            if message_number(payload) in EPHEMERIS_MESSAGES:
                scout.take("", payload)
                if scout.near_ns is not None:
                    return scout.near_ns
        if payload is None:
            raise FormatError(source, None, f"holds no RTCM 3 frames; {_SEE_INSPECT}")
    raise FormatError(
        sources[0], None, "has no message 1019, 1045 or 1046 that tells the week; give the day with --date"
    )
