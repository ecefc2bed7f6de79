"""One group of GPS signals on L1 and L2 for all satellites."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numba import from_dtype, types

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.constants import SPEED_OF_LIGHT_M_S
from relnav.models.gnss.bands import BANDS, SignalGroup
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import ObservationEpoch

# One satellite at one epoch. Pairs are the first and the second band of its group; what is missing is NaN.
OBSERVED = np.dtype(
    [
        ("satellite", "i8"),
        *((name, "f8", (2,)) for name in ("code_m", "phase_m", "wavelength_m")),
        ("ionosphere_factor", "f8"),  # the delay on the second band over that on the first
        ("cn0_db_hz", "f8"),  # of the first phase
        ("lock_lost", "?"),  # on either phase
    ],
    align=True,
)


def choose_signals(epochs: Sequence[ObservationEpoch], system: str = "G") -> SignalGroup:
    """The best signals of which every one of these epochs has a value, for some satellite."""
    return _choose(tuple((epoch.signals, *_present(epoch.code_m, epoch.phase_cycles)) for epoch in epochs), system)


def select(epoch: ObservationEpoch, group: SignalGroup) -> np.ndarray:
    """An `OBSERVED` row for each satellite of the group's system, by number."""
    blank, rows, columns = _plan(epoch.satellites, epoch.signals, group)
    observed = np.frombuffer(bytearray(blank), OBSERVED)
    _gather(epoch.code_m, epoch.phase_cycles, epoch.cn0_db_hz, epoch.lock_lost, rows, columns, observed)
    return observed


@lru_cache(maxsize=64)
def _choose(offers: tuple[tuple[tuple[str, ...], int, int], ...], system: str) -> SignalGroup:
    def is_common(signal: str, is_phase: int) -> bool:
        return all(signal in signals and masks[is_phase] >> signals.index(signal) & 1 for signals, *masks in offers)

    def best(bands: list[str], is_phase: int) -> str | None:
        known = BANDS[system]
        signals = (band + each for band in bands for each in (known[band].phases if is_phase else known[band].codes))
        return next((signal for signal in signals if is_common(signal, is_phase)), None)

    first, *second = list(BANDS[system])[:2]
    return SignalGroup(best([first], 0), best([first], 1), best(second, 0), best(second, 1), system)


@lru_cache(maxsize=64)
def _plan(names: tuple[str, ...], signals: tuple[str, ...], group: SignalGroup) -> tuple[bytes, IntArray, IntArray]:
    """The table before its values are in, as bytes, which copy fastest; and the epoch's rows and columns for it."""
    row_of = {SATELLITE_OF[name]: row for row, name in enumerate(names) if name in SATELLITE_OF}
    satellites = sorted(satellite for satellite, row in row_of.items() if names[row][0] == group.system)
    first_hz, second_hz = group.frequencies_hz
    blank = np.zeros(len(satellites), OBSERVED)
    blank["satellite"], blank["ionosphere_factor"] = satellites, (first_hz / second_hz) ** 2
    blank["wavelength_m"] = SPEED_OF_LIGHT_M_S / first_hz, SPEED_OF_LIGHT_M_S / second_hz
    columns = np.array([signals.index(signal) if signal in signals else -1 for signal in group[:4]])
    return blank.tobytes(), np.array([row_of[satellite] for satellite in satellites], np.int64), columns


# Readers and the wire hand over arrays of any layout, some of them read-only; one signature takes them all.
_MATRIX, _FLAGS = (types.Array(kind, 2, "A", readonly=True) for kind in (types.float64, types.boolean))


@compiled(signature=(_MATRIX, _MATRIX))
def _present(code_m: FloatArray, phase_cycles: FloatArray) -> tuple[int, int]:
    """A bit for each signal that has a code, and for each that has a phase."""
    codes = phases = 0
    for row in range(code_m.shape[0]):
        for column in range(min(code_m.shape[1], 63)):
            codes |= math.isfinite(code_m[row, column]) << column
            phases |= math.isfinite(phase_cycles[row, column]) << column
    return codes, phases


@compiled(signature=(_MATRIX, _MATRIX, _MATRIX, _FLAGS, types.int64[::1], types.int64[::1], from_dtype(OBSERVED)[::1]))
def _gather(code_m: Any, cycles: Any, cn0_db_hz: Any, lock_lost: Any, rows: Any, columns: Any, observed: Any) -> None:
    for index in range(len(rows)):
        row, out = rows[index], observed[index]
        for band in range(2):
            code, phase = columns[2 * band], columns[2 * band + 1]
            out.code_m[band] = code_m[row, code] if code >= 0 else math.nan
            out.phase_m[band] = cycles[row, phase] * out.wavelength_m[band] if phase >= 0 else math.nan
            out.lock_lost |= phase >= 0 and lock_lost[row, phase]
        out.cn0_db_hz = cn0_db_hz[row, columns[1]] if columns[1] >= 0 else math.nan
