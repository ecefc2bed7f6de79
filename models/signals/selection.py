"""Which of a receiver's signals to use. Receivers that are differenced must use the same ones."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M
from relnav.models.gnss.series import PRN_OF
from relnav.models.records import ObservationEpoch

SignalChoice = tuple[str | None, ...]  # code on L1, phase on L1, code on L2, phase on L2

# Precise clocks refer to the P codes; the C/A phase is the quietest; every satellite has the P(Y) signal on L2.
_PREFERENCES = tuple(
    tuple(band + attribute for attribute in attributes)
    for band, attributes in (("1", "WPYCXLS"), ("1", "CWPYXLS"), ("2", "WPYDXLSC"), ("2", "WPYDXLSC"))
)


def choose_signals(epochs: Sequence[ObservationEpoch]) -> SignalChoice:
    """The best signals of which every one of these epochs has a value, for some satellite."""
    return _choose(tuple((epoch.signals, *_present(epoch.code_m, epoch.phase_cycles)) for epoch in epochs))


def select(epoch: ObservationEpoch, choice: SignalChoice) -> tuple[IntArray, FloatArray]:
    """The GPS satellites by PRN, and for each: codes on L1 and L2, phases on L1 and L2 (all in metres, NaN where
    missing), C/N0 on L1, and 1 if either phase lost lock."""
    rows, prns = _gps_rows(epoch.satellites)
    columns = _columns(epoch.signals, choice)
    return prns.copy(), _gather(epoch.code_m, epoch.phase_cycles, epoch.cn0_db_hz, epoch.lock_lost, rows, columns)


@lru_cache(maxsize=64)
def _choose(offers: tuple[tuple[tuple[str, ...], int, int], ...]) -> SignalChoice:
    def is_common(signal: str, is_phase: int) -> bool:
        return all(signal in signals and masks[is_phase] >> signals.index(signal) & 1 for signals, *masks in offers)

    return tuple(
        next((signal for signal in preference if is_common(signal, kind % 2)), None)
        for kind, preference in enumerate(_PREFERENCES)
    )


@lru_cache(maxsize=64)
def _gps_rows(satellites: tuple[str, ...]) -> tuple[IntArray, IntArray]:
    row_of = {PRN_OF[name]: row for row, name in enumerate(satellites) if name in PRN_OF}
    prns = sorted(row_of)
    return np.array([row_of[prn] for prn in prns], np.int64), np.array(prns, np.int64)


@lru_cache(maxsize=64)
def _columns(signals: tuple[str, ...], choice: SignalChoice) -> IntArray:
    return np.array([signals.index(signal) if signal in signals else -1 for signal in choice])


# Readers and the wire hand over arrays of any layout, some of them read-only; one signature takes them all.
_MATRIX = "Array(float64, 2, 'A', readonly=True)"


@compiled(signature=f"({_MATRIX}, {_MATRIX})")
def _present(code_m: FloatArray, phase_cycles: FloatArray) -> tuple[int, int]:
    """A bit for each signal that has a code, and for each that has a phase."""
    codes = phases = 0
    for row in range(code_m.shape[0]):
        for column in range(min(code_m.shape[1], 63)):
            codes |= math.isfinite(code_m[row, column]) << column
            phases |= math.isfinite(phase_cycles[row, column]) << column
    return codes, phases


_FLAGS = "Array(boolean, 2, 'A', readonly=True)"


@compiled(signature=f"({_MATRIX}, {_MATRIX}, {_MATRIX}, {_FLAGS}, i8[::1], i8[::1])")
def _gather(
    code_m: FloatArray,
    phase_cycles: FloatArray,
    cn0_db_hz: FloatArray,
    lock_lost: BoolArray,
    rows: IntArray,
    columns: IntArray,
) -> FloatArray:
    values = np.full((len(rows), 6), math.nan)
    for index in range(len(rows)):
        row = rows[index]
        values[index, 5] = 0.0
        for band in range(2):
            code, phase = columns[2 * band], columns[2 * band + 1]
            if code >= 0:
                values[index, band] = code_m[row, code]
            if phase >= 0:
                values[index, 2 + band] = phase_cycles[row, phase] * (L2_WAVELENGTH_M if band else L1_WAVELENGTH_M)
                if lock_lost[row, phase]:
                    values[index, 5] = 1.0
        if columns[1] >= 0:
            values[index, 4] = cn0_db_hz[row, columns[1]]
    return values
