"""GPS1B: the GPS measurements. Their time tags are already GPS time, so CLK1B must not be applied again."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from operator import itemgetter

import numpy as np

from relnav.models.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M, MAX_GPS_PRN
from relnav.models.records import ObservationEpoch
from relnav.protocols.formats.damage import in_time_order
from relnav.protocols.formats.level1b.rows import Row, read_rows, time_ns
from relnav.protocols.formats.text import Source, warn

SIGNALS = ("1C", "1W", "2W")  # JPL's CA, L1 and L2
WAVELENGTHS_M = np.array([L1_WAVELENGTH_M, L1_WAVELENGTH_M, L2_WAVELENGTH_M])

_NAVIGATION_ANTENNA = 0
_LOCK_LOST_FLAGS = np.array([0b0101, 0b0101, 0b1010])  # a phase break or a cycle slip, on each signal
_PRN, _ANTENNA, _PRESENT, _QUALITY, _FIRST_VALUE = range(3, 8)
_USED_VALUES = 9  # code, phase and signal-to-noise ratio of each signal


def read_observations(source: Source, spacecraft: str) -> Iterator[ObservationEpoch]:
    """The epochs of the main navigation antenna."""
    passed_over = 0
    groups = groupby(read_rows(source, "GPS1B"), key=itemgetter(0, 1))
    for rows in in_time_order(source, ((time_ns(*tag), None, list(group)) for tag, group in groups), list.__add__):
        copies: dict[int, set[Row]] = {}
        for row in rows:
            if row[_ANTENNA] == _NAVIGATION_ANTENNA and 0 < row[_PRN] <= MAX_GPS_PRN:
                copies.setdefault(row[_PRN], set()).add(row)
        # Of two different records one is another satellite's, and nothing tells which.
        wanted = [row for same in copies.values() if len(same) == 1 for row in same]
        passed_over += len(rows) - len(wanted)
        if wanted:
            yield _epoch(spacecraft, time_ns(*rows[0][:2]), wanted)
    if passed_over:
        warn(source, None, f"{passed_over} records are repeats, or not of the main GPS antenna, and are left out")


def _epoch(spacecraft: str, tag_ns: int, rows: list[Row]) -> ObservationEpoch:
    values = np.array([_values(row) for row in rows], dtype=float)
    values[values == 0.0] = np.nan
    quality = np.array([row[_QUALITY] & 0xFF for row in rows])
    return ObservationEpoch(
        spacecraft,
        tag_ns,
        tuple(f"G{row[_PRN]:02d}" for row in rows),
        SIGNALS,
        code_m=values[:, 0:3].copy(),
        phase_cycles=values[:, 3:6] / WAVELENGTHS_M,
        cn0_db_hz=10.0 * np.log10(values[:, 6:9] ** 2 / 2.0),  # from a ratio of voltages over 1 s
        lock_lost=(quality[:, None] & _LOCK_LOST_FLAGS) != 0,
    )


def _values(row: Row) -> list[float]:
    return [row[column] if column else 0.0 for column in _columns(row[_PRESENT])]


@lru_cache(maxsize=64)
def _columns(present: int) -> tuple[int | None, ...]:
    """Where each value lies in a row that has only those whose flags are set."""
    return tuple(
        _FIRST_VALUE + (present & ((1 << bit) - 1)).bit_count() if present >> bit & 1 else None
        for bit in range(_USED_VALUES)
    )
