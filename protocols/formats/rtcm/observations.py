"""Multiple Signal Messages of GPS and Galileo, gathered into the epochs of one receiver."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from pyrtcm import RTCMMessage

from relnav.models.constants import SPEED_OF_LIGHT_M_S
from relnav.models.gnss.bands import BANDS
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import ObservationEpoch

# MSM4 to MSM7: the system, and the data field of the time of week. Galileo's weeks and seconds are those of GPS.
OBSERVATION_MESSAGES = {
    **dict.fromkeys(range(1074, 1078), ("G", "DF004")),
    **dict.fromkeys(range(1094, 1098), ("E", "DF248")),
}

_NO_ROUGH_RANGE = 255
_NO_FINE_CODE_MS, _NO_FINE_PHASE_MS = -(2.0**-10), -(2.0**-8)
# The data fields for the fine code, the fine phase, the lock time and the signal strength.
_STANDARD_FIELDS = ("DF400", "DF401", "DF402", "DF403")
_EXTENDED_FIELDS = ("DF405", "DF406", "DF407", "DF408")


class _Cell(NamedTuple):
    code_m: float
    phase_cycles: float
    cn0_db_hz: float
    least_lock_ms: int
    half_cycle: bool


class EpochBuilder:
    def __init__(self, spacecraft: str, passed_over: Counter[str]) -> None:
        self.time_ns: int | None = None  # of the epoch being gathered, or else of the last one
        self._spacecraft, self._passed_over = spacecraft, passed_over
        self._cells: dict[tuple[str, str], _Cell] = {}
        self._locks: dict[tuple[str, str], tuple[int, _Cell]] = {}  # when each phase was last seen, and how
        self._finished_ns: int | None = None

    def add(self, time_ns: int, message: RTCMMessage) -> None:
        """Call `finish` first if the time differs."""
        self.time_ns = time_ns
        if time_ns == self._finished_ns:
            self._passed_over["repeated epochs"] += 1
            return
        fields = vars(message)
        system, is_extended = OBSERVATION_MESSAGES[int(message.identity)][0], message.identity[-1] in "67"
        rough_ms = {
            fields[f"PRN_{index:02d}"]: whole + fields[f"DF398_{index:02d}"]
            for index in range(1, fields["NSat"] + 1)
            if (whole := fields[f"DF397_{index:02d}"]) != _NO_ROUGH_RANGE
        }
        for index in range(1, fields["NCell"] + 1):
            prn, signal = fields[f"CELLPRN_{index:02d}"], fields[f"CELLSIG_{index:02d}"]
            satellite, band = system + prn[1:], BANDS[system].get(signal[0])
            if prn not in rough_ms or satellite not in SATELLITE_OF or band is None:
                self._passed_over["unknown or invalid signals"] += 1
                continue
            names = _EXTENDED_FIELDS if is_extended else _STANDARD_FIELDS
            code_ms, phase_ms, lock, cn0 = (fields[f"{name}_{index:02d}"] for name in names)
            has_phase = phase_ms != _NO_FINE_PHASE_MS
            self._cells[satellite, signal] = _Cell(
                (rough_ms[prn] + code_ms) * SPEED_OF_LIGHT_M_S / 1e3 if code_ms != _NO_FINE_CODE_MS else math.nan,
                (rough_ms[prn] + phase_ms) * band.frequency_hz / 1e3 if has_phase else math.nan,
                cn0 or math.nan,
                _least_lock_ms(lock, is_extended),
                has_phase and bool(fields[f"DF420_{index:02d}"]),
            )

    def finish(self) -> ObservationEpoch | None:
        """The epoch gathered so far, unless it has been handed over already."""
        if self.time_ns is None or self.time_ns == self._finished_ns:
            return None
        cells, self._cells, self._finished_ns = self._cells, {}, self.time_ns
        satellites, signals = (tuple(sorted({key[part] for key in cells})) for part in (0, 1))
        code_m, phase_cycles, cn0_db_hz = values = np.full((3, len(satellites), len(signals)), np.nan)
        lock_lost, half_cycle = np.zeros((2, *code_m.shape), bool)
        for key, cell in cells.items():
            row, column = satellites.index(key[0]), signals.index(key[1])
            values[:, row, column] = cell[:3]
            if not math.isnan(cell.phase_cycles):
                lock_lost[row, column] = not self._has_held(key, self.time_ns, cell)
                half_cycle[row, column], self._locks[key] = cell.half_cycle, (self.time_ns, cell)
        flags = lock_lost, half_cycle if half_cycle.any() else None
        return ObservationEpoch(
            self._spacecraft, self.time_ns, satellites, signals, code_m, phase_cycles, cn0_db_hz, *flags
        )

    def _has_held(self, key: tuple[str, str], time_ns: int, cell: _Cell) -> bool:
        """Lock is proven only by a lock time that covers the gap since the phase was last seen.

        A phase may also jump when its half cycle is resolved.
        """
        if key not in self._locks:
            return False
        seen_ns, earlier = self._locks[key]
        is_unbroken = cell.least_lock_ms >= earlier.least_lock_ms and cell.half_cycle == earlier.half_cycle
        return is_unbroken and 0 < time_ns - seen_ns <= cell.least_lock_ms * 1_000_000


def _least_lock_ms(indicator: int, is_extended: bool) -> int:
    """DF402 doubles at each step; DF407 doubles its step after every 32."""
    if not is_extended:
        return 1 << (indicator + 4) if indicator else 0
    doublings = max(0, indicator // 32 - 1)
    return (indicator - 32 * doublings) << doublings
