"""realtime.csv: a row for each epoch, written once however often the daemon is restarted.

Columns are only ever added at the end. A table of an earlier release gets the longer header with its first new row, and
its own rows stay as they are: they end before the new columns.
"""

import math
import os
from itertools import groupby
from pathlib import Path

from relnav.filters.solution import Column, EpochSolution, Outcome
from relnav.models.errors import RelnavError
from relnav.models.time import from_iso, to_iso
from relnav.protocols.journal.folder import sync_directory, write_atomically

_BASELINE_COLUMNS = (
    *(f"baseline_{axis}_m" for axis in "xyz"),
    *(f"sigma_{axis}_m" for axis in "rtn"),
    *(f"baseline_v{axis}_m_s" for axis in "xyz"),
    *(f"baseline_{axis}_m" for axis in "rtn"),
)
COLUMNS = (
    *("time", "status", "chief_x_m", "chief_y_m", "chief_z_m"),
    *_BASELINE_COLUMNS,
    *(f"chief_v{axis}_m_s" for axis in "xyz"),
    *(f"chief_sigma_{axis}_m" for axis in "rtn"),
    *("chief_status", "ephemeris", "satellites", "fixed_satellites"),
    "protection_m",
)
_FEWEST_COLUMNS = COLUMNS.index("fixed_satellites") + 1  # those of the first release
_HEADER = (",".join(COLUMNS) + "\n").encode()
_KNOWN_HEADERS = [(",".join(COLUMNS[:count]) + "\n").encode() for count in range(_FEWEST_COLUMNS, len(COLUMNS) + 1)]
_BASELINE_FORMAT = ",".join(["%.5f"] * 3 + ["%.6f"] * 3 + ["%.8f"] * 3 + ["%.5f"] * 3)
_NO_BASELINE = "," * (len(_BASELINE_COLUMNS) - 1)
_ROW_FORMAT = "%s,%s,%.5f,%.5f,%.5f,%s,%.7f,%.7f,%.7f,%.4f,%.4f,%.4f,%s,%s,%d,%d,%.5f\n"
_OUTCOME, _FIXED, _FLOAT = int(Column.OUTCOME), float(Outcome.FIXED), float(Outcome.FLOAT)
_TAIL_BYTES = 1 << 16


def format_row(solution: EpochSolution, baseline_index: int | None) -> str:
    """Status and satellites are the baseline's, or the chief's in a table without one."""
    if baseline_index is None:
        status, table, cells, protection_m = solution.status, solution.satellites, _NO_BASELINE, math.nan
    else:
        baseline = solution.baselines[baseline_index]
        status, table, protection_m = baseline.status, baseline.satellites, baseline.protection_m
        cells = _BASELINE_FORMAT % (
            *baseline.position_itrf_m.tolist(),
            *baseline.sigma_rtn_m.tolist(),
            *baseline.velocity_itrf_m_s.tolist(),
            *baseline.position_rtn_m.tolist(),
        )
    outcomes = table[:, _OUTCOME].tolist()
    fixed = outcomes.count(_FIXED)
    row = _ROW_FORMAT % (
        to_iso(solution.time_ns),
        status,
        *solution.position_itrf_m.tolist(),
        cells,
        *solution.velocity_itrf_m_s.tolist(),
        *solution.sigma_rtn_m.tolist(),
        solution.status,
        solution.ephemeris,
        fixed + outcomes.count(_FLOAT),
        fixed,
        protection_m,
    )
    return row.replace("nan", "")


class Table:
    """The file itself says where it ends, so no other record has to agree with it after a crash."""

    def __init__(self, path: Path, baseline_index: int | None, daily: Path, rotate: bool) -> None:
        """With `rotate`, each finished day is moved to the folder `daily`."""
        self._path, self._baseline_index, self._daily, self._rotate = path, baseline_index, daily, rotate
        self._rows: list[str] = []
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
            self._rows.append(format_row(solution, self._baseline_index))
            self.last_ns = solution.time_ns

    def flush(self) -> None:
        """If this fails, the file ends with a whole row, and the next call writes the rest."""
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
                if _FEWEST_COLUMNS <= line.count(b",") + 1 <= len(COLUMNS) and b"\0" not in line:
                    file.truncate(end)
                    return line.partition(b",")[0].decode()
                end -= len(line) + 1
            end -= len(lines) == 1  # one line fills the whole tail, so it is no row
        file.truncate(0)
    return None
