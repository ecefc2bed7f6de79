"""The layout of an output folder, and the ways of writing to it that a crash cannot spoil."""

import fcntl
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from relnav.models.errors import RelnavError
from relnav.models.formation import Formation

_OUTPUT_NAMES = (
    *(f"{stem}{suffix}.csv" for stem in ("realtime", "revised", "final") for suffix in ("", "-*")),
    *("maneuvers.csv", "dummy*.csv", "summary.json", "report.html", "journal.sqlite*", "solutions.sqlite*"),
    *("products", "daily", "checkpoints", "predictions"),
)


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.journal = path / "journal.sqlite"
        self.solutions = path / "solutions.sqlite"
        self.checkpoints = path / "checkpoints"
        self.summary = path / "summary.json"
        self.report = path / "report.html"
        self.products = path / "products"
        self.predictions = path / "predictions"
        self.daily = path / "daily"

    def outputs(self) -> list[Path]:
        """Those that exist."""
        return [path for name in _OUTPUT_NAMES for path in sorted(self.path.glob(name))]

    def is_output(self, path: Path) -> bool:
        root = self.path.resolve()
        for location in (path.resolve(), path.parent.resolve() / path.name):
            parts = location.relative_to(root).parts if location.is_relative_to(root) else ()
            if parts and any(fnmatch(parts[0], name) for name in _OUTPUT_NAMES):
                return True
        return False

    def refuse_to_overwrite(self, inputs: Iterable[Path]) -> None:
        for path in filter(self.is_output, inputs):
            raise RelnavError(f"an output in {self.path} would overwrite the input {path}: choose another --out")

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Hold the folder for one daemon. The kernel lets go however the process ends, and children do not inherit."""
        self.path.mkdir(parents=True, exist_ok=True)
        with open(self.path / ".lock", "a+") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                file.seek(0)
                raise RelnavError(
                    f"{self.path} is in use by another relnav (process {file.read(20).strip() or 'unknown'}): "
                    "stop that one or choose another --out"
                ) from None
            file.truncate(0)
            print(os.getpid(), file=file, flush=True)
            yield

    def update_summary(self, key: str, value: Mapping[str, Any]) -> None:
        """Replace one object of summary.json, which the daemon and its worker both write."""
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            try:
                summary = dict(json.loads(self.summary.read_bytes()))
            except (FileNotFoundError, ValueError, TypeError):
                summary = {}
            for part in ("realtime", "final"):
                summary.setdefault(part, dict.fromkeys(("fixed_fraction", "phase_residual_mm", "kbr_rms_mm")))
            summary[key] = value
            write_atomically(self.summary, (json.dumps(summary, indent=2) + "\n").encode())
        finally:
            os.close(descriptor)


def table_names(stem: str, formation: Formation) -> dict[str, str | None]:
    """File names, with the deputy of each. The plain name holds the chief alone, unless it was founded as a pair."""
    plain = {f"{stem}.csv": formation.founders[1].name if len(formation.founders) == 2 else None}
    own = {f"{stem}-{quote(deputy.name, safe='')}.csv": deputy.name for deputy in formation.deputies}
    return plain if list(own.values()) == list(plain.values()) else plain | own


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """After a crash or a power cut, the file has either its old content or all that was written here."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_directory(path.parent)


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def sync_directory(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
