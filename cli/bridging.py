"""`relnav bridge`: sorts out the sources, and runs receivers and the watched folder side by side."""

import logging
import os
import re
import signal
import threading
from contextlib import nullcontext
from datetime import date
from pathlib import Path

from relnav.models.errors import RelnavError
from relnav.models.time import from_calendar
from relnav.protocols.formats.rtcm import Decoder, read_captures
from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.sockets import ClientKeys
from relnav.replay.bridge import Commentary, bridge_receivers
from relnav.replay.feeding import FileFeeder
from relnav.replay.folder import WatchedFolder
from relnav.replay.sending import FULL_SPEED_MESSAGES, record_parcels, send
from relnav.replay.streams import Stream, parse_stream, refuse_password, with_passwords

MOST_SOURCES = 64

_LIVE_GIVE_UP_S = 5.0  # then the bridge says that it is waiting, and tries again
_CAPTURE_GIVE_UP_S = 120.0


def run_bridge(
    receivers: list[str],
    folder: Path | None,
    endpoint: str,
    day: str | None,
    keys: ClientKeys | None,
    corrections: list[str] | None = None,
    centre_of_mass: bool = False,
    password_file: Path | None = None,
) -> None:
    streams, captures, correcting = _sources(receivers, corrections or [])
    if not streams and not captures and folder is None:
        remedy = "or give --corrections or --folder"
        raise RelnavError(f"name a receiver, as in A=tcp://127.0.0.1:2101 or A=capture.rtcm3, {remedy}")
    if streams and captures:
        raise RelnavError("the sources must be all TCP streams or all captures; run a second bridge for the others")
    streams = with_passwords(streams, password_file)
    points = {name: centre_of_mass or _is_named_for_centre_of_mass(streams.get(name)) for name in correcting}
    logging.basicConfig(format="relnav: %(message)s", level=logging.INFO)
    decoder = Decoder(_noon_ns(day) if day else None, is_live=not captures, corrections=points)
    if captures:
        with FileFeeder(endpoint, keys, _CAPTURE_GIVE_UP_S) as feeder:
            _send_captures(captures, folder, feeder, decoder)
    else:
        _run_live(streams, folder, endpoint, keys, decoder)
    if passed_over := +decoder.passed_over:
        print("passed over: " + ", ".join(f"{count} {what}" for what, count in sorted(passed_over.items())))


def _send_captures(captures: dict[str, Path], folder: Path | None, feeder: Feeder, decoder: Decoder) -> None:
    records = Commentary(decoder).on(read_captures(captures, decoder))
    if folder:
        WatchedFolder(folder, feeder.send, list(captures)).send_present_files()
    has_receivers = captures.keys() > decoder.corrections.keys()
    print(send(feeder, record_parcels(records, FULL_SPEED_MESSAGES, ends=has_receivers)))


def _run_live(
    streams: dict[str, Stream], folder: Path | None, endpoint: str, keys: ClientKeys | None, decoder: Decoder
) -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with (
        Feeder(endpoint, keys, give_up_s=_LIVE_GIVE_UP_S) as feeder,
        Feeder(endpoint, keys, give_up_s=_LIVE_GIVE_UP_S) as folder_feeder,
        WatchedFolder(folder, folder_feeder.send, list(streams)).watching() if folder else nullcontext(),
    ):
        bridge_receivers(streams, feeder, decoder, stop)


def _sources(receivers: list[str], corrections: list[str]) -> tuple[dict[str, Stream], dict[str, Path], list[str]]:
    """Streams and captures by name, and the names given to those of corrections, which no spacecraft can have."""
    if len(receivers) + len(corrections) > MOST_SOURCES:
        raise RelnavError(f"one bridge takes at most {MOST_SOURCES} sources")
    for argument in (*receivers, *corrections):
        refuse_password(argument)
    sources = {f"corrections #{number}": source for number, source in enumerate(corrections, start=1)}
    correcting = list(sources)
    for receiver in receivers:
        name, _, source = receiver.partition("=")
        if not name or not source or "://" in name:
            raise RelnavError(f"{receiver!r} must be NAME=SOURCE, with a spacecraft's name from the mission file")
        if name in sources:
            raise RelnavError(f"{name!r} is given two sources")
        sources[name] = source
    captures = {name: Path(source) for name, source in sources.items() if "://" not in source}
    for name, path in captures.items():
        if not os.path.isfile(path):
            raise RelnavError(
                f"{sources[name]!r} is not a file; write a stream as tcp://HOST:PORT or ntrip://HOST/MOUNT"
            )
    return {name: parse_stream(sources[name]) for name in sources if name not in captures}, captures, correcting


def _is_named_for_centre_of_mass(stream: Stream | None) -> bool:
    """The IGS names such mountpoints SSRC.., and those for the antenna SSRA.."""
    return bool(stream and stream.mount and re.fullmatch(r"SSRC\d\d\w{4}", stream.mount.name))


def _noon_ns(day: str) -> int:
    try:
        parsed = date.fromisoformat(day)
    except ValueError:
        raise RelnavError(f"--date {day!r} is not a date like 2023-06-01") from None
    if parsed < date(1980, 1, 6):
        raise RelnavError(f"--date {day} is before the start of GPS time")
    return from_calendar(parsed.year, parsed.month, parsed.day, 12)
