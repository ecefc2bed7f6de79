"""Which signals to use for each satellite. Receivers that are differenced must use the same ones."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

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
_GROUP_COUNT = len(GROUPS)
_NO_FLAGS = np.zeros((0, 0), bool)

# Code, phase, strength, lost locks and half cycles; then the `_plan`, and the table to be filled in.
_Epoch = tuple[FloatArray, FloatArray, FloatArray, np.ndarray, np.ndarray, IntArray, np.ndarray]
# Readers and the wire hand over arrays of any layout, some of them read-only; one signature takes them all.
_MATRIX, _FLAGS = (types.Array(kind, 2, "A", readonly=True) for kind in (types.float64, types.boolean))
_EPOCH = types.Tuple((_MATRIX, _MATRIX, _MATRIX, _FLAGS, _FLAGS, types.int64[::1], from_dtype(OBSERVED)[::1]))


def no_choices() -> IntArray:
    """The `held` of `select_common` before the first epoch. It is part of its owner's state."""
    return np.zeros((SATELLITE_ROWS, _DOUBTS + 1), np.int64)


def select_common(
    epochs: Sequence[ObservationEpoch], formation: Formation, held: IntArray | None = None
) -> list[np.ndarray]:
    """For each of one or two epochs, an `OBSERVED` row for each satellite of the formation's systems, by number.

    A satellite gets the best signals common to those receivers that track it. A second band needs both code and phase,
    and an antenna vector on each of these spacecraft.

    `held`, which is updated, keeps the choice steady while all the receivers track the satellite. A signal that drops
    out is NaN under the same choice; one that fills an empty place is taken at once; one that would replace another
    must wait for `PATIENCE_EPOCHS`.
    """
    preferences = _preferences(formation, tuple([epoch.spacecraft for epoch in epochs]))
    first = _prepared(epochs[0], formation.systems, False)
    last = _prepared(epochs[1], formation.systems, True) if len(epochs) > 1 else first
    _select(first, last, len(epochs), preferences, no_choices() if held is None else held)
    return [first[-1], last[-1]][: len(epochs)]


def _prepared(epoch: ObservationEpoch, systems: tuple[str, ...], is_second: bool) -> _Epoch:
    plan = _plan(epoch.satellites, epoch.signals, systems, is_second)
    observed = np.frombuffer(bytearray(OBSERVED.itemsize * (len(plan) - _GROUP_COUNT) // 2), OBSERVED)
    half_cycle = _NO_FLAGS if epoch.half_cycle is None else epoch.half_cycle
    return epoch.code_m, epoch.phase_cycles, epoch.cn0_db_hz, epoch.lock_lost, half_cycle, plan, observed


@lru_cache(maxsize=64)
def _plan(names: tuple[str, ...], signals: tuple[str, ...], systems: tuple[str, ...], is_second: bool) -> IntArray:
    """Each group's column in the epoch, or -1; then, in the order of the satellites, each one's number and row."""
    wanted = (name[1:2] + name[-1:] if is_second else name[1:3] for name in GROUPS)
    columns = [signals.index(name) if name in signals else -1 for name in wanted]
    row_of = {SATELLITE_OF[name]: row for row, name in enumerate(names) if name in SATELLITE_OF and name[0] in systems}
    return np.array([*columns, *chain.from_iterable(sorted(row_of.items()))], np.int64)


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


@compiled
def _count_offers(epoch: _Epoch, offers: np.ndarray) -> None:
    """Count the receivers that have each code and phase of each satellite and, as group 0, those that have any."""
    code_m, cycles, _, _, _, plan, _ = epoch
    for place in range(_GROUP_COUNT, len(plan), 2):
        offer, row, is_tracked = offers[plan[place]], plan[place + 1], False
        for group in range(_GROUP_COUNT):
            column = plan[group]
            if column >= 0:
                has_code, has_phase = math.isfinite(code_m[row, column]), math.isfinite(cycles[row, column])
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
def _choose(offers: np.ndarray, receivers: int, preferences: IntArray, held: IntArray, choices: IntArray) -> None:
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


@compiled
def _gather(epoch: _Epoch, choices: IntArray) -> None:
    code_m, cycles, cn0_db_hz, lock_lost, half_cycle, plan, observed = epoch
    for index in range(len(observed)):
        satellite, row = plan[_GROUP_COUNT + 2 * index], plan[_GROUP_COUNT + 2 * index + 1]
        out, choice = observed[index], choices[satellite]
        out.satellite = satellite
        out.signals = choice[0] + GROUP_BASE * (choice[1] + GROUP_BASE * (choice[2] + GROUP_BASE * choice[3]))
        for band in range(2):
            out.code_group[band], out.group[band] = choice[2 * band], choice[2 * band + 1]
            code, phase = plan[out.code_group[band]], plan[out.group[band]]
            out.wavelength_m[band] = SPEED_OF_LIGHT_M_S / GROUP_HZ[max(out.code_group[band], out.group[band])]
            out.code_m[band] = code_m[row, code] if code >= 0 else math.nan
            out.phase_m[band] = cycles[row, phase] * out.wavelength_m[band] if phase >= 0 else math.nan
            out.lock_lost |= phase >= 0 and lock_lost[row, phase]
            out.half_cycle |= phase >= 0 and len(half_cycle) > 0 and half_cycle[row, phase]
        out.ionosphere_factor = (GROUP_HZ[max(choice[0], choice[1])] / GROUP_HZ[choice[3]]) ** 2
        out.cn0_db_hz = cn0_db_hz[row, plan[choice[1]]] if plan[choice[1]] >= 0 else math.nan


@compiled(signature=(_EPOCH, _EPOCH, types.int64, types.int64[:, :, :, ::1], types.int64[:, ::1]))
def _select(first: _Epoch, last: _Epoch, receivers: int, preferences: IntArray, held: IntArray) -> None:
    offers, choices = (
        np.zeros((SATELLITE_ROWS, 2, _GROUP_COUNT), np.int8),
        np.zeros((SATELLITE_ROWS, _DOUBTS), np.int64),
    )
    for place in range(receivers):
        _count_offers(last if place else first, offers)
    _choose(offers, receivers, preferences, held, choices)
    for place in range(receivers):
        _gather(last if place else first, choices)
