"""realtime.csv and revised.csv: a row for each epoch, written once however often the daemon is restarted.

Columns are only ever added at the end. A table of an earlier release gets the longer header with its first new row, and
its own rows stay as they are: they end before the new columns.
"""

import math
import os
from bisect import bisect_right
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np

from relnav.filters.solution import Column, EpochSolution, Outcome
from relnav.models.errors import RelnavError
from relnav.models.time import from_iso, to_iso
from relnav.protocols.journal.folder import sync_directory, write_atomically
from relnav.protocols.products.rows import REALTIME, header_line, is_whole_row

_HEADER = header_line(REALTIME.columns)
_WHOLE_WIDTHS = [count for count in range(len(REALTIME.columns) + 1) if is_whole_row(REALTIME.columns, count)]
_KNOWN_HEADERS = [header_line(REALTIME.columns[:count]) for count in _WHOLE_WIDTHS]
_NO_BASELINE = [np.full(3, np.nan)] * 4
_OUTCOME, _FIXED, _FLOAT = int(Column.OUTCOME), float(Outcome.FIXED), float(Outcome.FLOAT)
_TAIL_BYTES = 1 << 16


@lru_cache(maxsize=8)  # both tables get the same row
def format_row(chief: EpochSolution, deputy: str | None) -> str:
    """Status and satellites are the baseline's, or the chief's in a table without one."""
    baseline = next((one for one in chief.baselines if one.deputy == deputy), None)
    own, vectors, protection_m = baseline or chief, _NO_BASELINE, math.nan
    if baseline:
        vectors = [baseline.position_itrf_m, baseline.sigma_rtn_m, baseline.velocity_itrf_m_s, baseline.position_rtn_m]
        protection_m = baseline.protection_m
    numbers = np.concatenate([chief.position_itrf_m, *vectors, chief.velocity_itrf_m_s, chief.sigma_rtn_m]).tolist()
    outcomes = own.satellites[:, _OUTCOME].tolist()
    counts = outcomes.count(_FIXED) + outcomes.count(_FLOAT), outcomes.count(_FIXED)
    last = chief.ephemeris, *counts, protection_m, chief.ephemeris_source
    return REALTIME.row(chief.time_ns, own.status, numbers, chief.status, *last)


class Table:
    """The file itself says where it ends, so no other record has to agree with it after a crash."""

    def __init__(self, path: Path, deputy: str | None, daily: Path, rotate: bool) -> None:
        """With `rotate`, each finished day is moved to the folder `daily`."""
        self._path, self._deputy, self._daily, self._rotate = path, deputy, daily, rotate
        self._rows: list[str] = []
        self._cut_ns: int | None = None  # the rows after it are still to be taken out of the files
        self.skips_absence = deputy is not None and "-" in path.name
        last_time = _mend(path)
        self._day = last_time and last_time[:10]
        if last_time is None and (days := sorted(daily.glob(f"????-??-??/{path.name}"))):
            last_time = _mend(days[-1])
        self.last_ns = from_iso(last_time) if last_time else None
        self._descriptor: int | None = None
        self._header_checked = False
        self._write(b"")

    def add(self, solution: EpochSolution) -> None:
        if self.last_ns is None or solution.time_ns > self.last_ns:
            self._rows += self.rows_of(solution)
            self.last_ns = solution.time_ns

    def rows_of(self, solution: EpochSolution) -> list[str]:
        """A table that bears a deputy's name has no row for a time at which that deputy is no member."""
        if self.skips_absence and all(baseline.deputy != self._deputy for baseline in solution.baselines):
            return []
        return [format_row(solution, self._deputy)]

    def replace_after(self, time_ns: int, rows: list[str]) -> None:
        """Takes effect with the next `flush`. A reader finds each file either as it was or as it will be."""
        self._rows = self._rows[: bisect_right(self._rows, time_ns, key=_time_ns)] + rows
        self._cut_ns = min(time_ns, self._cut_ns or time_ns)
        self.last_ns = _time_ns(rows[-1]) if rows else time_ns

    def flush(self) -> None:
        """If this fails, the file ends with a whole row, and the next call writes the rest."""
        if self._cut_ns is not None:
            self._rewrite(self._cut_ns)
        for day, rows in [(day, list(rows)) for day, rows in groupby(self._rows, lambda row: row[:10])]:
            if self._rotate and self._day not in (None, day):
                self._move_to_daily()
            if not self._header_checked:
                self._renew_header()
            self._write("".join(rows).encode())
            self._day = day
            del self._rows[: len(rows)]

    def sync(self) -> None:
        if self._descriptor is not None:
            os.fsync(self._descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _rewrite(self, cut_ns: int) -> None:
        """After a crash part-way, doing it again gives the same files."""
        first_day = to_iso(cut_ns)[:10]
        finished = [path for path in self._daily.glob(f"????-??-??/{self._path.name}") if path.parent.name >= first_day]
        days: dict[str, list[str]] = {}
        for path in filter(Path.exists, [*finished, self._path] if self._rotate else [self._path]):
            rows = path.read_text().splitlines(keepends=True)[1:]
            del rows[bisect_right(rows, cut_ns, key=_time_ns) :]
            days |= {day: list(own) for day, own in groupby(rows, lambda row: row[:10])}
        for day, own in groupby(self._rows, lambda row: row[:10]):
            days.setdefault(day, []).extend(own)
        self.close()
        self._day = max(days, default=None)
        moved = {self._daily / day / self._path.name: days.pop(day) for day in sorted(days)[:-1] if self._rotate}
        for path, rows in (*moved.items(), (self._path, [row for day in sorted(days) for row in days[day]])):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, _HEADER + "".join(rows).encode())
        for path in set(finished) - moved.keys() if self._rotate else ():
            path.unlink()
        self._rows, self._cut_ns = [], None

    def _renew_header(self) -> None:
        if self._path.exists():
            with open(self._path, "rb") as file:
                if file.readline() in _KNOWN_HEADERS[:-1]:
                    self.close()
                    write_atomically(self._path, _HEADER + file.read())
        self._header_checked = True

    def _write(self, content: bytes) -> None:
        if self._descriptor is None:
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
        size = os.lseek(self._descriptor, 0, os.SEEK_END)
        content = content if size else _HEADER + content
        try:
            while content:
                content = content[os.write(self._descriptor, content) :]
        except OSError:
            os.ftruncate(self._descriptor, size)
            raise

    def _move_to_daily(self) -> None:
        folder = self._daily / str(self._day)
        folder.mkdir(parents=True, exist_ok=True)
        self.sync()
        self.close()
        if self._path.exists():
            self._path.replace(folder / self._path.name)
            sync_directory(folder)
        self._day = None


def _time_ns(row: str) -> int:
    return from_iso(row.partition(",")[0])


def _mend(path: Path) -> str | None:
    """Cut off what a crash left of a last row, and return the time of the last whole one."""
    if not path.exists():
        return None
    with open(path, "r+b") as file:
        header = file.readline(len(_HEADER))
        if header not in _KNOWN_HEADERS and not _HEADER.startswith(header.rstrip(b"\0")):
            raise RelnavError(f"{path} is not a table of this version of relnav: move it away or choose another --out")
        end = file.seek(0, os.SEEK_END)
        while end > len(header):
            start = file.seek(max(len(header) - 1, end - _TAIL_BYTES))
            *lines, fragment = file.read(end - start).split(b"\n")
            end -= len(fragment)
            for line in reversed(lines[1:]):
                if line.count(b",") + 1 in _WHOLE_WIDTHS and b"\0" not in line:
                    file.truncate(end)
                    return line.partition(b",")[0].decode()
                end -= len(line) + 1
            end -= len(lines) == 1  # one line fills the whole tail, so it is no row
        file.truncate(0)
    return None
