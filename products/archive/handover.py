"""How the workers of a campaign pass the antennas' lessons from arc to arc, and still run side by side.

A lesson depends on its own arc alone, and is ready well before the product. Whoever needs one takes it from the shared
folder, waits while another worker holds that arc's lock, or else makes it. The result is the same in every case.
"""

import fcntl
import hashlib
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from relnav.models.errors import RelnavError
from relnav.products.arc.antennas import pack_lessons
from relnav.products.arc.inputs import ArcInputs, gather
from relnav.products.arc.making import draft_product, navigated_times_ns
from relnav.products.archive.executors import HANDOVER_FOLDER
from relnav.products.archive.sources import Archive
from relnav.products.plan import Arc, deciding_settings
from relnav.protocols.journal.folder import write_atomically
from relnav.protocols.products.antennas import digest
from relnav.protocols.settings import ProductSettings

_PATIENCE = 0.5  # of a worker's time, after which it goes on without the lesson of an arc that hangs


class Handover:
    """A file has a line each for digests of the archive's stamp, the arc's inputs and the lessons; then these."""

    def __init__(self, products: Path, archive: Archive, stamp: str, settings: ProductSettings) -> None:
        self._folder, self._archive, self._stamp, self._settings = products / HANDOVER_FOLDER, archive, stamp, settings
        self._folder.mkdir(parents=True, exist_ok=True)
        self._deadline = time.monotonic() + _PATIENCE * settings.timeout_s

    @contextmanager
    def claim(self, arc: Arc) -> Iterator[bool]:
        """Never waits, and says whether it got the lock. That of a worker that dies is free at once."""
        with open(self._folder / f"{arc.name}.lock", "w") as lock:
            is_ours = True
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                is_ours = False
            except OSError:  # on a file system without locks, a lesson may be made twice
                pass
            yield is_ours

    def keep(self, inputs: ArcInputs, lessons: bytes) -> None:
        lines = self._key(inputs.arc, self._stamp), self._inputs_key(inputs), digest(lessons).encode(), lessons
        self._write(inputs.arc, *lines)

    def renew(self, inputs: ArcInputs) -> bytes | None:
        """The lessons that are kept, if they are of these inputs. They then hold for the present stamp too."""
        if (lessons := self._kept(inputs.arc, 1, self._inputs_key(inputs))) is not None:
            self.keep(inputs, lessons)
        return lessons

    def collect(self, arcs: Iterable[Arc], wait: bool) -> dict[str, bytes]:
        """By arc, of those that have any. A worker must not wait while it holds a lock."""
        found = {}
        for arc in arcs:
            while (lessons := self._fetch(arc)) is None and wait and time.monotonic() < self._deadline:
                time.sleep(0.1)
            if lessons:
                found[arc.name] = lessons
        return found

    def _fetch(self, arc: Arc) -> bytes | None:
        with self.claim(arc) as is_ours:
            if not is_ours:
                return None
            lessons = self._kept(arc, 0, self._key(arc, self._stamp))
            return self._make(arc) if lessons is None else lessons

    def _make(self, arc: Arc) -> bytes:
        try:
            inputs = gather(self._archive.founded, arc, *self._archive.read(arc))
            if (lessons := self.renew(inputs)) is None:
                times_ns = navigated_times_ns(inputs, self._archive.max_coast_s)
                self.keep(inputs, lessons := pack_lessons(draft_product(inputs, times_ns, self._settings).lessons))
        except OSError:
            raise
        except Exception as error:  # that arc's own worker reports it; this one does without
            if not isinstance(error, RelnavError):
                traceback.print_exc()
            self._write(arc, self._key(arc, self._stamp), b"", b"", b"")
            return b""
        return lessons

    def _write(self, arc: Arc, *lines: bytes) -> None:
        with suppress(FileNotFoundError):  # another worker has just written the same
            write_atomically(self._folder / arc.name, b"\n".join(lines))

    def _kept(self, arc: Arc, line: int, key: bytes) -> bytes | None:
        try:
            *keys, sha256, lessons = (self._folder / arc.name).read_bytes().split(b"\n", 3)
        except (FileNotFoundError, ValueError):
            return None
        return lessons if keys[line : line + 1] == [key] and sha256 == digest(lessons).encode() else None

    def _inputs_key(self, inputs: ArcInputs) -> bytes:
        return self._key(inputs.arc, inputs.account["records_sha256"], inputs.formation)

    def _key(self, *values: object) -> bytes:
        deciding = values, deciding_settings(self._settings), self._archive.max_coast_s
        return hashlib.sha256(repr(deciding).encode()).hexdigest().encode()
