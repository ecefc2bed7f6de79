"""The files of an output folder, as arrays."""

import csv
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from relnav.models.errors import RelnavError
from relnav.protocols.products.rows import is_whole_row

Table = dict[str, np.ndarray]

_TIME_COLUMNS = frozenset({"time", "start", "planned_start"})
_TEXT_COLUMNS = frozenset({"status", "chief_status", "ephemeris", "ephemeris_source", "spacecraft", "origin"})


@dataclass(frozen=True, slots=True)
class Products:
    """Each table maps the file's column names to arrays, and is empty if the file is not there.

    Times are numpy datetime64 in GPS time, and empty cells are NaN or NaT.
    """

    realtime: Table
    final: Table
    maneuvers: Table
    summary: dict[str, Any]
    revised: Table = field(default_factory=dict)


def load_products(folder: str | Path, *, deputy: str | None = None) -> Products:
    """Read an output folder, one of its days or one of its arcs. Where there are several deputies, name one."""
    folder = Path(folder)
    several = [path.stem.partition("-")[2] for stem in ("realtime", "final") for path in folder.glob(f"{stem}-*.csv")]
    if several and deputy is not None and deputy not in several:
        raise RelnavError(f"{folder} has no baseline to {deputy!r}, only to {', '.join(sorted(set(several)))}")
    ending = f"-{deputy}.csv" if several and deputy else ".csv"
    realtime, final = (_read_table(folder / f"{stem}{ending}") for stem in ("realtime", "final"))
    if not realtime and not final:
        raise RelnavError(f"{folder} holds neither realtime.csv nor final.csv: give the folder named by --out")
    summary = folder / "summary.json"
    return Products(
        realtime,
        final,
        _read_table(folder / "maneuvers.csv"),
        json.loads(summary.read_text(encoding="utf-8")) if summary.exists() else {},
        _read_table(folder / f"revised{ending}"),
    )


def _read_table(path: Path) -> Table:
    if not path.exists():
        return {}
    # A running daemon may be part-way through the last row.
    lines = path.read_text(encoding="utf-8").split("\n")[:-1]
    header, *rows = csv.reader(lines or [""])
    for row in rows:
        row += [""] * (len(header) - len(row)) if is_whole_row(header, len(row)) else []
    try:
        return {name: _as_array(name, [row[index] for row in rows]) for index, name in enumerate(header)}
    except (ValueError, IndexError) as error:
        raise RelnavError(f"{path} is not as relnav wrote it: {error}") from None


def _as_array(name: str, cells: list[str]) -> np.ndarray:
    if name in _TIME_COLUMNS:
        return np.array(cells, "datetime64[ns]")
    if name in _TEXT_COLUMNS:
        return np.array(cells, np.str_)
    return np.array([cell or "nan" for cell in cells], np.float64)
