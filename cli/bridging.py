"""`relnav bridge`: sorts out the sources, and runs receivers and the watched folder side by side."""

import logging
import signal
import threading
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from urllib.parse import urlsplit

from relnav.models.errors import RelnavError
from relnav.models.time import from_calendar
from relnav.protocols.formats.rtcm import Decoder, read_captures
from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.sockets import ClientKeys
from relnav.replay.bridge import Address, Commentary, bridge_receivers
from relnav.replay.feeding import FileFeeder
from relnav.replay.folder import WatchedFolder
from relnav.replay.sending import FULL_SPEED_MESSAGES, record_parcels, send

_LIVE_GIVE_UP_S = 5.0  # then the bridge says that it is waiting, and tries again
_CAPTURE_GIVE_UP_S = 120.0


def run_bridge(
    receivers: list[str], folder: Path | None, endpoint: str, day: str | None, keys: ClientKeys | None
) -> None:
    addresses, captures = _sources(receivers)
    if not receivers and folder is None:
        raise RelnavError("name a receiver, as in A=tcp://127.0.0.1:2101 or A=capture.rtcm3, or give --folder")
    if addresses and captures:
        raise RelnavError("the sources must be all TCP streams or all captures")
    logging.basicConfig(format="relnav: %(message)s", level=logging.INFO)
    decoder = Decoder(_noon_ns(day) if day else None, is_live=not captures)
    if captures:
        with FileFeeder(endpoint, keys, _CAPTURE_GIVE_UP_S) as feeder:
            _send_captures(captures, folder, feeder, decoder)
    else:
        _run_live(addresses, folder, endpoint, keys, decoder)
    if passed_over := +decoder.passed_over:
        print("passed over: " + ", ".join(f"{count} {what}" for what, count in sorted(passed_over.items())))


def _send_captures(captures: dict[str, Path], folder: Path | None, feeder: Feeder, decoder: Decoder) -> None:
    records = Commentary(decoder).on(read_captures(captures, decoder))
    if folder:
        WatchedFolder(folder, feeder.send, list(captures)).send_present_files()
    print(send(feeder, record_parcels(records, FULL_SPEED_MESSAGES)))


def _run_live(
    addresses: dict[str, Address], folder: Path | None, endpoint: str, keys: ClientKeys | None, decoder: Decoder
) -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with (
        Feeder(endpoint, keys, give_up_s=_LIVE_GIVE_UP_S) as feeder,
        Feeder(endpoint, keys, give_up_s=_LIVE_GIVE_UP_S) as folder_feeder,
        WatchedFolder(folder, folder_feeder.send, list(addresses)).watching() if folder else nullcontext(),
    ):
        bridge_receivers(addresses, feeder, decoder, stop)


def _sources(receivers: list[str]) -> tuple[dict[str, Address], dict[str, Path]]:
    addresses, captures = dict[str, Address](), dict[str, Path]()
    for receiver in receivers:
        name, _, source = receiver.partition("=")
        if not name or not source:
            raise RelnavError(f"{receiver!r} must be NAME=SOURCE, with a spacecraft's name from the mission file")
        if name in addresses or name in captures:
            raise RelnavError(f"{name!r} is given two sources")
        if "://" in source:
            addresses[name] = _address(source)
        elif Path(source).is_file():
            captures[name] = Path(source)
        else:
            raise RelnavError(f"{source!r} is not a file; write a stream as tcp://HOST:PORT")
    return addresses, captures


def _address(source: str) -> Address:
    try:
        parts = urlsplit(source)
        if parts.scheme == "tcp" and parts.hostname and parts.port and not parts.path.strip("/"):
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise RelnavError("a stream must be tcp://HOST:PORT; relay a serial line or an NTRIP caster to such a port")


def _noon_ns(day: str) -> int:
    try:
        parsed = date.fromisoformat(day)
    except ValueError:
        raise RelnavError(f"--date {day!r} is not a date like 2023-06-01") from None
    if parsed < date(1980, 1, 6):
        raise RelnavError(f"--date {day} is before the start of GPS time")
    return from_calendar(parsed.year, parsed.month, parsed.day, 12)
