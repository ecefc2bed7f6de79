"""Which signals to use for each satellite. Receivers that are differenced must use the same ones."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numba import from_dtype, types

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.constants import SPEED_OF_LIGHT_M_S
from relnav.models.formation import Formation
from relnav.models.gnss.bands import BANDS, GROUP_BASE, GROUP_HZ, GROUP_OF, GROUPS, MOST_BANDS
from relnav.models.gnss.satellites import SATELLITE_OF, SATELLITE_ROWS, SYSTEM_SPAN, SYSTEMS
from relnav.models.records import ObservationEpoch

PATIENCE_EPOCHS = 3  # other signals replace a satellite's own once they have been the best for so long

# One satellite at one epoch. Pairs are its first band, L1 or E1, and its second. A missing value is NaN.
OBSERVED = np.dtype(
    [
        ("satellite", "i8"),
        ("signals", "i8"),  # all four groups in one number, which `SignalGroup.from_number` spells out; 0: none
        ("group", "i8", (2,)),  # of each phase, as a place in `GROUPS`; 0: none is chosen
        ("code_group", "i8", (2,)),
        *((name, "f8", (2,)) for name in ("code_m", "phase_m", "wavelength_m")),
        ("ionosphere_factor", "f8"),  # the delay on the second band over that on the first
        ("cn0_db_hz", "f8"),  # of the first phase
        ("lock_lost", "?"),  # on either phase
        ("half_cycle", "?"),  # either phase is flagged as possibly half a cycle off
    ],
    align=True,
)
_DOUBTS = 4  # a choice is the groups of code 1, phase 1, code 2 and phase 2, then the epochs since it was the best


def no_choices() -> IntArray:
    """The `held` of `select_common` before the first epoch. It is part of its owner's state."""
    return np.zeros((SATELLITE_ROWS, _DOUBTS + 1), np.int64)


def select_common(
    epochs: Sequence[ObservationEpoch], formation: Formation, held: IntArray | None = None
) -> list[np.ndarray]:
    """For each epoch, an `OBSERVED` row for each of its own satellites of the formation's systems, by number.

    A satellite gets the best signals common to those receivers that track it. A second band needs both code and phase,
    and an antenna vector on each of these spacecraft.

    `held`, which is updated, keeps the choice steady while all the receivers track the satellite. A signal that drops
    out is NaN under the same choice; one that fills an empty place is taken at once; one that would replace another
    must wait for `PATIENCE_EPOCHS`.
    """
    plans = [
        (*_rows(epoch.satellites, formation.systems), _columns(epoch.signals, place > 0))
        for place, epoch in enumerate(epochs)
    ]
    offers = np.zeros((SATELLITE_ROWS, 2, len(GROUPS)), np.int8)
    for epoch, (satellites, rows, columns) in zip(epochs, plans, strict=True):
        _count_offers(epoch.code_m, epoch.phase_cycles, satellites, rows, columns, offers)
    preferences = _preferences(formation, tuple([epoch.spacecraft for epoch in epochs]))
    choices = _choose(offers, len(epochs), preferences, no_choices() if held is None else held)
    tables = []
    for epoch, plan in zip(epochs, plans, strict=True):
        observed = np.frombuffer(bytearray(OBSERVED.itemsize * len(plan[0])), OBSERVED)
        flags = epoch.lock_lost, _NO_FLAGS if epoch.half_cycle is None else epoch.half_cycle
        _gather(epoch.code_m, epoch.phase_cycles, epoch.cn0_db_hz, *flags, *plan, choices, GROUP_HZ, observed)
        tables.append(observed)
    return tables


@lru_cache(maxsize=64)
def _rows(names: tuple[str, ...], systems: tuple[str, ...]) -> tuple[IntArray, IntArray]:
    """The satellites in order, and their rows in the epoch."""
    row_of = {SATELLITE_OF[name]: row for row, name in enumerate(names) if name in SATELLITE_OF and name[0] in systems}
    return np.array(sorted(row_of), np.int64), np.array([row_of[number] for number in sorted(row_of)], np.int64)


@lru_cache(maxsize=64)
def _columns(signals: tuple[str, ...], is_second: bool) -> IntArray:
    """Each group's column in the epoch, or -1."""
    names = (name[1:2] + name[-1:] if is_second else name[1:3] for name in GROUPS)
    return np.array([signals.index(name) if name in signals else -1 for name in names], np.int64)


@lru_cache(maxsize=64)
def _preferences(formation: Formation, receivers: tuple[str, ...]) -> IntArray:
    """Groups by system, band and code or phase: the best first, then zeros."""
    table = np.zeros((SATELLITE_ROWS // SYSTEM_SPAN + 1, MOST_BANDS, 2, len(GROUPS)), np.int64)
    members = [spacecraft for spacecraft in formation.spacecraft if spacecraft.name in receivers]
    for letter, bands in BANDS.items():
        for place, (digit, band) in enumerate(bands.items()):
            if all(spacecraft.antenna_m(band.frequency_hz) for spacecraft in members):
                for is_phase in range(2):
                    groups = [GROUP_OF[letter + digit + attributes] for attributes in band.choices(bool(is_phase))]
                    table[SYSTEMS[letter].offset // SYSTEM_SPAN, place, is_phase, : len(groups)] = groups
    return table


# Readers and the wire hand over arrays of any layout, some of them read-only; one signature takes them all.
_MATRIX, _FLAGS = (types.Array(kind, 2, "A", readonly=True) for kind in (types.float64, types.boolean))
_PLAN = (types.int64[::1],) * 3
_CHOSEN = types.int64[:, ::1], types.float64[::1], from_dtype(OBSERVED)[::1]
_NO_FLAGS = np.zeros((0, 0), bool)


@compiled(signature=(_MATRIX, _MATRIX, *_PLAN, types.int8[:, :, ::1]))
def _count_offers(code_m: Any, cycles: Any, satellites: Any, rows: Any, columns: Any, offers: Any) -> None:
    """Count the receivers that have each code and phase of each satellite and, as group 0, those that have any."""
    for index in range(len(rows)):
        offer, is_tracked = offers[satellites[index]], False
        for group in range(len(columns)):
            if columns[group] >= 0:
                has_code = math.isfinite(code_m[rows[index], columns[group]])
                has_phase = math.isfinite(cycles[rows[index], columns[group]])
                offer[0, group] += has_code
                offer[1, group] += has_phase
                is_tracked |= has_code or has_phase
        offer[0, 0] += is_tracked


@compiled
def _best(preferred: IntArray, counts: np.ndarray, receivers: int) -> int:
    for group in preferred:
        if group == 0 or counts[group] == receivers:
            return group
    return 0


@compiled
def _choose(offers: np.ndarray, receivers: int, preferences: IntArray, held: IntArray) -> IntArray:
    choices = np.zeros((len(offers), _DOUBTS), np.int64)
    for satellite in range(len(offers)):
        trackers = offers[satellite, 0, 0]
        if trackers:
            offer, bands, best = offers[satellite], preferences[satellite // SYSTEM_SPAN], choices[satellite]
            for band in range(len(bands)):
                code, phase = _best(bands[band, 0], offer[0], trackers), _best(bands[band, 1], offer[1], trackers)
                if band == 0:
                    best[0], best[1] = code, phase
                elif code and phase and not best[3]:
                    best[2], best[3] = code, phase
        if trackers == receivers:
            _steady(choices[satellite], held[satellite])
        else:
            for place in range(_DOUBTS + 1):
                held[satellite, place] = 0
    return choices


@compiled
def _steady(best: IntArray, held: IntArray) -> None:
    """Make both the choice that is to be used."""
    is_gain = is_rival = False
    for place in range(_DOUBTS):
        is_gain |= best[place] != 0 and held[place] == 0
        is_rival |= best[place] != 0 and best[place] != held[place]
    held[_DOUBTS] = held[_DOUBTS] + 1 if is_rival else 0
    if is_gain or held[_DOUBTS] >= PATIENCE_EPOCHS:
        held[_DOUBTS] = 0
        for place in range(_DOUBTS):
            held[place] = best[place] if best[place] else held[place]
    for place in range(_DOUBTS):
        best[place] = held[place]


@compiled(signature=(_MATRIX, _MATRIX, _MATRIX, _FLAGS, _FLAGS, *_PLAN, *_CHOSEN))
def _gather(
    code_m: FloatArray,
    cycles: FloatArray,
    cn0_db_hz: FloatArray,
    lock_lost: np.ndarray,
    half_cycle: np.ndarray,
    satellites: IntArray,
    rows: IntArray,
    columns: IntArray,
    choices: IntArray,
    group_hz: FloatArray,
    observed: np.ndarray,
) -> None:
    for index in range(len(rows)):
        row, out, choice = rows[index], observed[index], choices[satellites[index]]
        out.satellite = satellites[index]
        out.signals = choice[0] + GROUP_BASE * (choice[1] + GROUP_BASE * (choice[2] + GROUP_BASE * choice[3]))
        for band in range(2):
            out.code_group[band], out.group[band] = choice[2 * band], choice[2 * band + 1]
            code, phase = columns[out.code_group[band]], columns[out.group[band]]
            out.wavelength_m[band] = SPEED_OF_LIGHT_M_S / group_hz[max(out.code_group[band], out.group[band])]
            out.code_m[band] = code_m[row, code] if code >= 0 else math.nan
            out.phase_m[band] = cycles[row, phase] * out.wavelength_m[band] if phase >= 0 else math.nan
            out.lock_lost |= phase >= 0 and lock_lost[row, phase]
            out.half_cycle |= phase >= 0 and len(half_cycle) > 0 and half_cycle[row, phase]
        out.ionosphere_factor = (group_hz[max(choice[0], choice[1])] / group_hz[choice[3]]) ** 2
        out.cn0_db_hz = cn0_db_hz[row, columns[choice[1]]] if columns[choice[1]] >= 0 else math.nan
