"""Reads, encodes and sends a mission's files in a process of its own, beside the daemon that receives them."""

import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING

from relnav.models.errors import RelnavError
from relnav.models.formation import EphemerisChoice
from relnav.protocols.formats.text import each_flaw_once
from relnav.protocols.mission import Mission

if TYPE_CHECKING:
    from relnav.models.records import Record
    from relnav.replay.sending import Parcel

# Puts a mission's records into requests. Without one they go in time order, at full speed.
Delivery = Callable[[Iterable["Record"]], Iterator["Parcel"]]

_PARCELS_AHEAD = 100  # read while the daemon starts; some tens of megabytes


class Sender:
    """The parent's handle. The child says what span it has found, hears where to begin, and says how it ended."""

    def __init__(self, pipe: Connection, sockets: Path) -> None:
        self.pipe = pipe
        self._sockets = sockets
        self._first_news: list[tuple[int, int] | None] = []

    def endpoint(self, name: str) -> str:
        """In a folder that only this user can enter."""
        return f"ipc://{self._sockets / name}"

    def span_ns(self) -> tuple[int, int] | None:
        """Waits until the files have been opened, so that a mistake in the mission shows before anything is written."""
        if not self._first_news:
            self._first_news.append(self._hear())
        return self._first_news[0]

    def begin_after(self, release_ns: int | None) -> None:
        """Leave out everything up to the release that the daemon's journal already ends with."""
        self.pipe.send(release_ns)

    def finish(self) -> None:
        """Call when `pipe` is readable. Raises what stopped the child, if anything did."""
        self._hear()

    def _hear(self) -> tuple[int, int] | None:
        try:
            news = self.pipe.recv()
        except (EOFError, ConnectionError):
            raise RelnavError("the process that reads the files has died: run the same command again") from None
        if isinstance(news, str):
            raise RelnavError(news)
        return news


@contextmanager
def sender_process(
    mission: Mission, ephemeris: EphemerisChoice | None, with_span: bool, delivery: Delivery | None = None
) -> Iterator[Sender]:
    """Forks, so call it before any thread, socket or database is opened. The span costs a pass over the files."""
    context = multiprocessing.get_context("fork")
    sockets = Path(tempfile.mkdtemp(prefix="relnav-", dir=_short_temporary_folder()))
    ours, theirs = context.Pipe()
    work = partial(_send, mission, ephemeris, with_span, delivery, sockets, theirs)
    child = context.Process(target=_run, args=(work, sockets, theirs, ours), name="relnav-sender")
    child.start()
    theirs.close()
    try:
        yield Sender(ours, sockets)
    finally:
        child.kill()
        child.join()
        ours.close()
        shutil.rmtree(sockets, ignore_errors=True)


def _short_temporary_folder() -> str:
    # The path of a Unix socket may have about a hundred bytes.
    return folder if len(os.fsencode(folder := tempfile.gettempdir())) < 70 else "/tmp"


def _run(work: Callable[[], None], sockets: Path, pipe: Connection, other: Connection) -> None:
    other.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        try:
            with each_flaw_once():
                work()
            pipe.send(None)
        except (RelnavError, OSError) as error:
            pipe.send(str(error))
    except (EOFError, ConnectionError):
        shutil.rmtree(sockets, ignore_errors=True)


def _send(
    mission: Mission,
    ephemeris: EphemerisChoice | None,
    with_span: bool,
    delivery: Delivery | None,
    sockets: Path,
    pipe: Connection,
) -> None:
    from relnav.protocols.mission.inputs.signs import refuse_reversed_phases
    from relnav.protocols.mission.records import mission_records, mission_span
    from relnav.protocols.wire.client import Feeder
    from relnav.replay.sending import FULL_SPEED_MESSAGES, record_parcels, send

    records = mission_records(mission, ephemeris)
    parcels = delivery(records) if delivery else record_parcels(records, FULL_SPEED_MESSAGES)
    ahead = [next(parcels)]
    refuse_reversed_phases(mission)
    pipe.send(mission_span(mission) if with_span else None)
    while len(ahead) < _PARCELS_AHEAD and not pipe.poll() and (parcel := next(parcels, None)):
        ahead.append(parcel)
    release_ns = pipe.recv()
    threading.Thread(target=_end_with_parent, args=(pipe, sockets), daemon=True).start()
    remaining = chain(ahead, parcels)
    if release_ns is not None and not any(parcel.release_ns == release_ns for parcel in remaining):
        raise RelnavError("the journal in the output folder does not follow these files: choose another --out")
    with Feeder(Sender(pipe, sockets).endpoint("ingest"), patient=True, resend_after_s=600) as feeder:
        send(feeder, remaining)


def _end_with_parent(pipe: Connection, sockets: Path) -> None:
    with suppress(EOFError, ConnectionError):
        pipe.recv()
    shutil.rmtree(sockets, ignore_errors=True)
    os._exit(1)
