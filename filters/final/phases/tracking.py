"""Each receiver's observations as flat arrays, thinned to a rate that the fit can use."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import BoolArray, FloatArray, IntArray, joined
from relnav.models.constants import NS_PER_S
from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.bands import SignalGroup
from relnav.models.gnss.satellites import SATELLITE_ROWS
from relnav.models.records import ObservationEpoch
from relnav.models.signals.combinations import MILLISECOND_M, clock_step_ms
from relnav.models.signals.one_group import OBSERVED, choose_signals, select

_THINNED_INTERVAL_NS = 10 * NS_PER_S  # errors are correlated over longer than this, so denser data add nothing
_SIGNAL_SAMPLES = 25


@dataclass(frozen=True, slots=True, eq=False)
class Tracking:
    """A row for each satellite at each epoch, by time and PRN. Pairs of columns are L1 and L2; NaN is missing."""

    spacecraft: Spacecraft
    dual_frequency: bool
    tags_ns: IntArray
    epoch: IntArray
    prn: IntArray
    code_m: FloatArray
    phase_m: FloatArray
    cn0_db_hz: FloatArray
    lock_losses: IntArray  # counted for each satellite, so that a flag survives thinning and editing


def collect_tracking(formation: Formation, observations: Mapping[str, Sequence[ObservationEpoch]]) -> list[Tracking]:
    """The tracking of every spacecraft that has any, on the same signals and epochs wherever possible."""
    present = [spacecraft for spacecraft in formation.spacecraft if observations.get(spacecraft.name)]
    series = [observations[spacecraft.name] for spacecraft in present]
    if not series:
        return []
    tags = [np.array([epoch.time_ns for epoch in epochs], np.int64) for epochs in series]
    slowest = max(tags, key=interval_s)
    common = _usual_choice(series)
    trackings = []
    for spacecraft, epochs, tags_ns in zip(present, series, tags, strict=True):
        choice = SignalGroup._make(both or own for both, own in zip(common, _usual_choice([epochs]), strict=True))
        trackings.append(_flatten(spacecraft, epochs, choice, tags_ns, _thin(tags_ns, int(slowest[0]))))
    return [tracking for tracking in trackings if len(tracking.tags_ns)]


def interval_s(tags_ns: IntArray) -> float:
    return float(np.median(np.diff(tags_ns))) / NS_PER_S if len(tags_ns) > 1 else 0.0


def nearest(sorted_ns: IntArray, times_ns: IntArray) -> IntArray:
    return np.searchsorted(sorted_ns[:-1] + np.diff(sorted_ns) // 2, times_ns)


def _usual_choice(series: Sequence[Sequence[ObservationEpoch]]) -> SignalGroup:
    samples = ([epochs[i * len(epochs) // _SIGNAL_SAMPLES] for epochs in series] for i in range(_SIGNAL_SAMPLES))
    votes = Counter(choose_signals(sample) for sample in samples)
    return max(votes, key=lambda choice: (choice != SignalGroup(), votes[choice]))


def _thin(tags_ns: IntArray, anchor_ns: int) -> BoolArray:
    """Keep the epoch nearest to each whole interval from the anchor."""
    slot, offset_ns = np.divmod(tags_ns - anchor_ns + _THINNED_INTERVAL_NS // 2, _THINNED_INTERVAL_NS)
    order = np.lexsort((np.abs(offset_ns - _THINNED_INTERVAL_NS // 2), slot))
    kept = np.zeros(len(tags_ns), bool)
    kept[order[np.unique(slot[order], return_index=True)[1]]] = True
    return kept


def _flatten(
    spacecraft: Spacecraft, epochs: Sequence[ObservationEpoch], choice: SignalGroup, tags_ns: IntArray, kept: BoolArray
) -> Tracking:
    losses = np.zeros(SATELLITE_ROWS, np.int64)
    tables, counts = [], []
    for epoch, is_kept in zip(epochs, kept, strict=True):
        observed = select(epoch, choice)
        losses[observed["satellite"]] += observed["lock_lost"]
        if is_kept:
            tables.append(observed)
            counts.append(losses[observed["satellite"]])
    observed = joined(tables, OBSERVED)
    rows = (np.isfinite(observed["code_m"]) | np.isfinite(observed["phase_m"])).any(axis=1)
    prn, code_m, phase_m, cn0_db_hz = (observed[name][rows] for name in ("satellite", "code_m", "phase_m", "cn0_db_hz"))
    tags_ns, row_epoch = np.unique(np.repeat(tags_ns[kept], list(map(len, tables)))[rows], return_inverse=True)
    on_l1, on_l2 = np.isfinite(phase_m).sum(axis=0)
    dual = bool(spacecraft.antenna_l2_m is not None and 2 * min(on_l2, np.isfinite(code_m[:, 1]).sum()) > on_l1)
    phase_m += _clock_jump_repair_m(row_epoch, prn, code_m[:, 0] - phase_m[:, 0], len(tags_ns))[row_epoch, None]
    return Tracking(spacecraft, dual, tags_ns, row_epoch, prn, code_m, phase_m, cn0_db_hz, np.concatenate(counts)[rows])


def _clock_jump_repair_m(epoch: IntArray, prn: IntArray, code_less_phase_m: FloatArray, epochs: int) -> FloatArray:
    """What to add to each epoch's phases where a receiver steps its clock by milliseconds in code or phase alone."""
    order = np.lexsort((epoch, prn))
    linked = (np.diff(prn[order]) == 0) & (np.diff(epoch[order]) == 1)
    changes_m, at = np.diff(code_less_phase_m[order])[linked], epoch[order][1:][linked]
    steps_ms = np.zeros(epochs)
    for number in np.unique(at[np.abs(changes_m) > 0.5 * MILLISECOND_M]):
        steps_ms[number] = clock_step_ms(changes_m[at == number], 1)
    return np.cumsum(steps_ms) * MILLISECOND_M
