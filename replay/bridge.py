"""Carries RTCM 3 from receivers and correction streams to a daemon, and goes on through the outages of either."""

import logging
import queue
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from relnav.models.errors import RelnavError
from relnav.models.records import Correction, ObservationEpoch
from relnav.models.time import to_iso
from relnav.protocols.formats.rtcm import Decoder
from relnav.protocols.formats.rtcm.decoder import MISPLACED, OUT_OF_DATE, UNDATED, UNDATED_CORRECTIONS, Decoded
from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.limits import WireError
from relnav.replay.ntrip import LoginRefused
from relnav.replay.streams import WAKE_S, Stream, payloads

_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _REFUSED_PAUSE_S = 0.25, 10.0, 60.0
_QUEUED_FRAMES = 100_000  # hours of data while the daemon is away; beyond them TCP holds the receiver back
_FRAMES_AT_ONCE = 500
_HINTS = {
    UNDATED: "the GPS week is not known yet: waiting for a message 1019, or give --date",
    UNDATED_CORRECTIONS: "the corrections do not keep the time of this clock: waiting for an ephemeris, or give --date",
    MISPLACED: "a receiver's stream holds corrections, which are used only from a source given as --corrections",
    OUT_OF_DATE: "an ephemeris is over a day from the observations and is left out; if all are, check --date",
}

_Frames = queue.Queue[tuple[str, bytes]]

log = logging.getLogger("relnav.bridge")


class Commentary:
    """Says once when each spacecraft starts, since a wrong week is otherwise hard to see."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._started: set[str] = set()
        self._hints = dict(_HINTS)

    def on(self, records: Iterable[Decoded]) -> Iterator[Decoded]:
        for record in records:
            if isinstance(record, ObservationEpoch) and record.spacecraft not in self._started:
                self._started.add(record.spacecraft)
                log.info("%s: the first epoch is at %s GPS", record.spacecraft, to_iso(record.time_ns))
            elif isinstance(record, Correction) and record.kind == "orbit" and "" not in self._started:
                self._started.add("")
                point = "centre of mass" if record.is_centre_of_mass else "antenna"
                log.info("the first corrections are at %s GPS, taken for the %s", to_iso(record.epoch_ns), point)
            yield record
        for cause in [cause for cause in self._hints if self._decoder.passed_over[cause]]:
            log.warning(self._hints.pop(cause))


def bridge_receivers(streams: Mapping[str, Stream], feeder: Feeder, decoder: Decoder, stop: threading.Event) -> None:
    """Runs until `stop` is set. `feeder` must give up after a while, so that `stop` is looked at."""
    frames: _Frames = queue.Queue(_QUEUED_FRAMES)
    commentary, failures = Commentary(decoder), list[RelnavError]()
    listeners = [
        threading.Thread(target=_listen, args=(name, stream, frames, stop, failures), daemon=True)
        for name, stream in streams.items()
    ]
    for listener in listeners:
        listener.start()
    try:
        while not stop.is_set():
            decoded = (record for name, payload in _arrived(frames) for record in decoder.take(name, payload))
            if records := list(commentary.on(decoded)):
                _deliver(feeder, records, stop)
    finally:
        stop.set()
    if failures:
        raise failures[0]


def _arrived(frames: _Frames) -> list[tuple[str, bytes]]:
    arrived = []
    with suppress(queue.Empty):
        arrived.append(frames.get(timeout=WAKE_S))
        while len(arrived) < _FRAMES_AT_ONCE:
            arrived.append(frames.get_nowait())
    return arrived


def _deliver(feeder: Feeder, records: list[Decoded], stop: threading.Event) -> None:
    has_waited = False
    while not stop.is_set():
        try:
            refused = feeder.send(records).refused
        except WireError:
            raise
        except RelnavError as error:
            if not has_waited:
                log.warning("%s Holding the data and trying again.", error)
            has_waited = True
            continue
        if has_waited:
            log.info("the daemon answers again")
        for refusal in refused:
            if refusal.reason == "unknown_spacecraft":
                raise RelnavError(f"the daemon refused a message: {refusal.error}")
        if refused:
            log.warning("the daemon refused %d messages: %s", len(refused), refused[0].error)
        return


def _listen(name: str, stream: Stream, frames: _Frames, stop: threading.Event, failures: list[RelnavError]) -> None:
    """A login that has never worked ends the bridge, since casters shut out those who keep trying."""
    pause_s, last_trouble, has_worked = _FIRST_PAUSE_S, "", False
    while not stop.is_set():
        try:
            for count, payload in enumerate(payloads(stream, stop)):
                if count == 0:
                    log.info("%s: receiving from %s", name, stream)
                    pause_s, last_trouble, has_worked = _FIRST_PAUSE_S, "", True
                frames.put((name, payload))
        except (OSError, UnicodeError) as error:  # the latter from a host name that cannot be one
            trouble = getattr(error, "strerror", None) or str(error)
            if isinstance(error, LoginRefused):
                pause_s = _REFUSED_PAUSE_S
                if not has_worked:
                    failures.append(RelnavError(f"{name}: {stream}: {trouble}"))
                    stop.set()
            if trouble != last_trouble and not stop.is_set():
                log.warning("%s: %s: %s; trying again", name, stream, trouble)
            last_trouble = trouble
        stop.wait(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
