"""A watched folder: GPS orbit, clock and maneuver files that are dropped into it go to a running daemon."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from relnav.models.errors import RelnavError
from relnav.models.records import Maneuver
from relnav.protocols.formats.detect import read_records
from relnav.protocols.formats.kinds import Kind, detect_kind
from relnav.protocols.formats.text import FormatError, printable
from relnav.protocols.wire.client import Receipt
from relnav.protocols.wire.limits import WireError
from relnav.protocols.wire.messages import Message
from relnav.replay.sending import burn_list

POLL_S = 1.0
SETTLE_S = 2.0  # for which a file must stay unchanged
UNENDED_SETTLE_S = 30.0  # the same for text that stops within a line, where a number may lack digits

_KINDS = (
    *(Kind.SP3, Kind.RINEX_CLOCKS, Kind.RINEX_NAVIGATION, Kind.ANTEX, Kind.MANEUVER_CSV, Kind.OPM),
    *(Kind.IERS_FINALS, Kind.IGS_ERP, Kind.LEAP_SECONDS, Kind.SPACE_WEATHER),
)
_UNFINISHED_STARTS = (".", "~", "#")
_UNFINISHED_ENDS = (".part", ".partial", ".filepart", ".tmp", ".crdownload", "~")
_COMPRESSED_STARTS = (b"\x1f\x8b", b"\x1f\x9d", b"BZ")

Send = Callable[[list[Message]], Receipt]
_Stamp = tuple[int, int, int, int]  # the time of the last write, the size, the inode and the time of its last change

log = logging.getLogger("relnav.folder")


@dataclass(slots=True)
class _Sighting:
    stamp: _Stamp
    since: float
    is_handled: bool = False


class WatchedFolder:
    """Polls, which also works on network drives. A file is sent whole or not at all, and again whenever it changes."""

    def __init__(self, folder: Path, send: Send, spacecraft: Sequence[str] = ()) -> None:
        """Burns may spell the names in `spacecraft` in any letter case."""
        if not folder.is_dir():
            raise RelnavError(f"{folder} is not a folder, so it cannot be watched")
        self._folder, self._send = folder, send
        self._names = {name.lower(): name for name in spacecraft}
        self._files: dict[Path, _Sighting] = {}

    @contextmanager
    def watching(self) -> Iterator[None]:
        stop = threading.Event()
        watcher = threading.Thread(target=self.run, args=(stop,))
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()

    def run(self, stop: threading.Event) -> None:
        """Watch until `stop` is set, through outages of the folder and of the daemon."""
        last_trouble = ""
        while not stop.is_set():
            try:
                self.poll(time.monotonic())
                last_trouble = ""
            except (OSError, RelnavError) as error:
                if str(error) != last_trouble:
                    log.warning("Not forwarding %s for now: %s", printable(str(self._folder)), printable(str(error)))
                last_trouble = str(error)
            stop.wait(POLL_S)

    def send_present_files(self) -> None:
        self.poll(time.monotonic())
        while not all(sighting.is_handled for sighting in self._files.values()):
            time.sleep(POLL_S)
            self.poll(time.monotonic())

    def poll(self, now: float) -> None:
        """Send the files that have settled, the oldest first. `now` is in seconds, by any steady clock."""
        self._look(now)
        for path, sighting in sorted(self._files.items(), key=lambda item: (item[1].stamp[0], item[0])):
            if not sighting.is_handled and now - sighting.since >= _settling_s(path):
                sighting.is_handled = self._forward(path, sighting.stamp)

    def _look(self, now: float) -> None:
        files = {}
        for path in self._folder.iterdir():
            name = path.name.lower()
            if (
                not name.startswith(_UNFINISHED_STARTS)
                and not name.endswith(_UNFINISHED_ENDS)
                and (stamp := _stamp(path))
            ):
                earlier = self._files.get(path)
                files[path] = earlier if earlier and earlier.stamp == stamp else _Sighting(stamp, now)
        self._files = files

    def _forward(self, path: Path, stamp: _Stamp) -> bool:
        """False if the file changed while it was read."""
        name = printable(str(path))
        try:
            records = self._read(path)
        except Exception as error:  # whatever one file holds, the next must still get through
            cause = str(error) if isinstance(error, FormatError) else f"{name}: {printable(repr(error))}"
            log.warning("%s; nothing of it is sent", cause)
            return True
        if _stamp(path) != stamp:
            return False
        try:
            receipt = self._send(records)
        except WireError as error:
            log.warning("%s: %s", name, error)
            return True
        log.info("%s: %d messages accepted, %d known already", name, receipt.accepted, receipt.duplicates)
        if receipt.refused:
            log.warning("%s: %d messages refused: %s", name, len(receipt.refused), printable(receipt.refused[0].error))
        return True

    def _read(self, path: Path) -> list[Message]:
        if (kind := detect_kind(path)) not in _KINDS:
            raise FormatError(path, None, f"holds {kind.value}, which a watched folder does not take")
        records: list[Message] = [
            replace(record, spacecraft=self._names.get(record.spacecraft.lower(), record.spacecraft))
            if isinstance(record, Maneuver)
            else record
            for record in read_records(path)
        ]
        if kind in (Kind.MANEUVER_CSV, Kind.OPM):
            records.append(burn_list(path, (record for record in records if isinstance(record, Maneuver))))
        return records


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_mtime_ns, status.st_size, status.st_ino, status.st_ctime_ns) if path.is_file() else None


def _settling_s(path: Path) -> float:
    """A compressed file that is cut short fails its own check; of plain text, the last line must tell."""
    try:
        with open(path, "rb") as file:
            is_compressed = file.read(2) in _COMPRESSED_STARTS
            file.seek(max(0, file.seek(0, os.SEEK_END) - 4))
            is_ended = file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r", b"EOF", b">"))
    except OSError:
        return SETTLE_S  # the reader will say what is wrong
    return SETTLE_S if is_compressed or is_ended else UNENDED_SETTLE_S
