"""RTCM streams that were saved to files."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping

from relnav.models.gnss.satellites import SYSTEMS, by_system
from relnav.models.records import ObservationEpoch
from relnav.models.time import to_week_seconds
from relnav.protocols.formats.rtcm.decoder import Decoded, Decoder
from relnav.protocols.formats.rtcm.ephemeris import EPHEMERIS_MESSAGES
from relnav.protocols.formats.rtcm.framing import Framer, message_number
from relnav.protocols.formats.text import FormatError, Source, byte_blocks


def read_captures(sources: Mapping[str, Source], decoder: Decoder) -> Iterator[Decoded]:
    """The records of each spacecraft's capture, merged by time."""
    if decoder.near_ns is None:
        decoder.near_ns = _time_of_first_ephemeris(list(sources.values()))
    streams = (_records(name, source, decoder) for name, source in sources.items())
    return heapq.merge(*streams, key=lambda record: (record.time_ns, isinstance(record, ObservationEpoch)))


def describe(source: Source) -> dict[str, str]:
    """Facts about a capture, by their labels."""
    framer, decoder, numbers = Framer(), Decoder(near_ns=1 << 60), Counter[int]()
    times_ns, satellites, signals = [], set[str](), set[str]()
    for payload in _payloads(source, framer):
        numbers[message_number(payload)] += 1
        for epoch in decoder.take("", payload):
            if isinstance(epoch, ObservationEpoch):
                times_ns.append(epoch.time_ns)
                satellites.update(epoch.satellites)
                signals.update(epoch.signals)
    ends = " to ".join(f"{to_week_seconds(time_ns)[1]:.3f}" for time_ns in times_ns[:1] + times_ns[-1:])
    return {
        "messages": ", ".join(f"{count} of {number}" for number, count in sorted(numbers.items())),
        "GPS epochs": f"{len(times_ns)}, seconds {ends} of the week" if times_ns else "none in MSM4 to MSM7",
        **{f"{SYSTEMS[letter].name} satellites": " ".join(names) for letter, names in by_system(satellites).items()},
        "signals": " ".join(sorted(signals)),
        "outside frames": f"{framer.skipped_bytes} bytes" if framer.skipped_bytes else "",
    }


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
        raise FormatError(source, None, f"{cause}; `relnav inspect` says what it holds")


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
            raise FormatError(source, None, "holds no RTCM 3 frames; `relnav inspect` says what it holds")
    raise FormatError(
        sources[0], None, "has no message 1019, 1045 or 1046 that tells the week; give the day with --date"
    )
