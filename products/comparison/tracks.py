"""Positions over time in the ITRF, from a solution table, SP3, OEM or GNV1B."""

import csv
import math
from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.time import from_iso
from relnav.protocols.formats.gnss import read_sp3_tracks
from relnav.protocols.formats.kinds import Kind, detect_kind
from relnav.protocols.formats.level1b import read_orbit
from relnav.protocols.formats.orbit_table import OrbitTable
from relnav.protocols.formats.text import FormatError, Source, numbered_lines
from relnav.protocols.products.rows import is_whole_row


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    times_ns: IntArray  # increasing
    vectors_m: FloatArray


def read_tracks(
    source: Source, satellite: str | None = None, option: str = "--satellite"
) -> tuple[Track, Track | None]:
    """The orbit, and the baseline if the file has one. `satellite` chooses among several in an SP3, as `option`."""
    kind = detect_kind(source)
    if kind is Kind.SOLUTION:
        orbit, baseline = _solution(source)
    elif kind is Kind.SP3:
        orbit, baseline = _sp3(source, satellite, option), None
    elif kind is Kind.GNV1B:
        orbit, baseline = _earth_fixed(read_orbit(source)), None
    elif kind is Kind.OEM:
        from relnav.protocols.formats.ccsds import read_oem

        orbit, baseline = _earth_fixed(read_oem(source)), None
    else:
        raise FormatError(source, None, f"holds {kind.value}; a solution CSV, SP3, OEM or GNV1B can be compared")
    if len(orbit.times_ns) < 2:
        raise FormatError(source, None, "holds fewer than two positions")
    return orbit, baseline


def _ordered(times_ns: IntArray, vectors_m: FloatArray) -> Track:
    known = np.isfinite(vectors_m).all(axis=1)
    distinct_ns, first = np.unique(times_ns[known], return_index=True)
    return Track(distinct_ns, vectors_m[known][first])


def _earth_fixed(table: OrbitTable) -> Track:
    if table.frame == "itrf":
        return _ordered(table.times_ns, table.position_m)
    from relnav.models.earth.frame import EarthFrame

    rotations = EarthFrame().gcrf_to_itrf_many(table.times_ns)
    return _ordered(table.times_ns, np.einsum("nij,nj->ni", rotations, table.position_m))


def _sp3(source: Source, satellite: str | None, option: str) -> Track:
    tracks = read_sp3_tracks(source)
    name = next(iter(tracks)) if len(tracks) == 1 else (satellite or "").upper()
    if name not in tracks:
        listed = " ".join(sorted(tracks)[:12]) + (" ..." if len(tracks) > 12 else "")
        raise FormatError(source, None, f"choose one of its satellites with {option}: {listed or 'it has none'}")
    return _ordered(tracks[name].times_ns, tracks[name].position_itrf_m)


def _solution(source: Source) -> tuple[Track, Track | None]:
    lines = ((number, line) for number, line in numbered_lines(source) if line.strip())
    header = next(csv.reader([next(lines)[1]]))
    names = [f"{part}_{axis}_m" for part in ("chief", "baseline") for axis in "xyz"]
    columns = [header.index(name) if name in header else None for name in names]
    times_ns, rows = [], []
    for number, line in lines:
        cells = line.split(",")
        if not is_whole_row(header, len(cells)):
            if next(lines, None) is None:
                break  # a daemon is still writing the last row
            raise FormatError(source, number, f"has {len(cells)} cells under {len(header)} headings")
        try:
            rows.append([math.nan if at is None or not cells[at] else float(cells[at]) for at in columns])
            times_ns.append(from_iso(cells[0]))
        except ValueError as error:
            raise FormatError(source, number, str(error)) from None
    orbit, baseline = (_ordered(np.array(times_ns, np.int64), part) for part in np.hsplit(np.reshape(rows, (-1, 6)), 2))
    return orbit, baseline if len(baseline.times_ns) else None
