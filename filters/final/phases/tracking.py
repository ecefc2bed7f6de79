"""Each receiver's observations as flat arrays, thinned to a rate that the fit can use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relnav.models.arrays import BoolArray, FloatArray, IntArray, joined
from relnav.models.constants import NS_PER_S
from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.satellites import SATELLITE_ROWS
from relnav.models.records import ObservationEpoch
from relnav.models.signals.combinations import MILLISECOND_M, clock_step_ms
from relnav.models.signals.selection import OBSERVED, no_choices, select_common
from relnav.models.time import SAME_EPOCH_NS

_THINNED_INTERVAL_NS = 10 * NS_PER_S  # errors are correlated over longer than this, so denser data add nothing
_ENOUGH_SATELLITES = 5


@dataclass(frozen=True, eq=False)
class Tracking:
    """A row for each satellite at each epoch, by time and satellite."""

    formation: Formation
    spacecraft: Spacecraft
    records: Sequence[ObservationEpoch]  # one for each tag
    tags_ns: IntArray
    epoch: IntArray
    observed: np.ndarray  # see `OBSERVED`
    skipped_losses: IntArray  # of lock since the satellite's row before, in the epochs that thinning left out

    @cached_property
    def dual_frequency(self) -> bool:
        return is_dual_frequency(self.observed["code_m"] + self.observed["phase_m"], len(self.tags_ns))

    def lock_losses(self) -> IntArray:
        """Counted for each satellite, so that a flag survives editing. The flag of half cycles counts as it changes."""
        order = np.argsort(self.observed["satellite"], kind="stable")
        lost, halves = self.observed["lock_lost"] + self.skipped_losses, self.observed["half_cycle"][order]
        counts = np.empty(len(order), np.int64)
        counts[order] = np.cumsum(lost[order] + (halves != np.roll(halves, 1)))
        return counts

    def repaired_phase_m(self) -> FloatArray:
        """For a receiver that steps its clock by milliseconds in code or phase alone."""
        satellite, code_m, phase_m = (self.observed[name] for name in ("satellite", "code_m", "phase_m"))
        order = np.flatnonzero(np.isfinite(code_m + phase_m)[:, 0])
        order = order[np.argsort(satellite[order], kind="stable")]
        linked = (np.diff(satellite[order]) == 0) & (np.diff(self.epoch[order]) == 1)
        changes_m, at = np.diff((code_m - phase_m)[order, 0])[linked], self.epoch[order][1:][linked]
        steps_ms = np.zeros(len(self.tags_ns))
        for number in np.unique(at[np.abs(changes_m) > 0.5 * MILLISECOND_M]):
            steps_ms[number] = clock_step_ms(changes_m[at == number], 1)
        return phase_m + MILLISECOND_M * np.cumsum(steps_ms)[self.epoch, None]


def collect_tracking(formation: Formation, observations: Mapping[str, Sequence[ObservationEpoch]]) -> list[Tracking]:
    """The tracking of every spacecraft that has any: on its own best signals, and the same epochs where possible."""
    present = [spacecraft for spacecraft in formation.spacecraft if observations.get(spacecraft.name)]
    tags = [np.array([epoch.time_ns for epoch in observations[each.name]], np.int64) for each in present]
    trackings = (
        _flatten(formation, each, observations[each.name], _thin(tags_ns, int(max(tags, key=interval_s)[0])))
        for each, tags_ns in zip(present, tags, strict=True)
    )
    return [tracking for tracking in trackings if len(tracking.tags_ns)]


def on_common_signals(chief: Tracking, deputy: Tracking) -> tuple[Tracking, Tracking]:
    """Each satellite on the best signals that both track, at the epochs that they share."""
    ours, theirs = (np.split(each.observed, np.flatnonzero(np.diff(each.epoch)) + 1) for each in (chief, deputy))
    partners, held = nearest(chief.tags_ns, deputy.tags_ns), no_choices()
    for own in np.flatnonzero(np.abs(chief.tags_ns[partners] - deputy.tags_ns) <= SAME_EPOCH_NS).tolist():
        records = chief.records[partners[own]], deputy.records[own]
        ours[partners[own]], theirs[own] = select_common(records, chief.formation, held)
    return replace(chief, observed=joined(ours, OBSERVED)), replace(deputy, observed=joined(theirs, OBSERVED))


def is_dual_frequency(pairs: FloatArray, epochs: int) -> bool:
    """Whether most rows have a second band, or enough of them to do without the others."""
    first, second = np.isfinite(pairs).sum(axis=0)
    return bool(second > min(0.5 * first, _ENOUGH_SATELLITES * epochs))


def interval_s(tags_ns: IntArray) -> float:
    return float(np.median(np.diff(tags_ns))) / NS_PER_S if len(tags_ns) > 1 else 0.0


def nearest(sorted_ns: IntArray, times_ns: IntArray) -> IntArray:
    return np.searchsorted(sorted_ns[:-1] + np.diff(sorted_ns) // 2, times_ns)


def _thin(tags_ns: IntArray, anchor_ns: int) -> BoolArray:
    """Keep the epoch nearest to each whole interval from the anchor."""
    slot, offset_ns = np.divmod(tags_ns - anchor_ns + _THINNED_INTERVAL_NS // 2, _THINNED_INTERVAL_NS)
    order = np.lexsort((np.abs(offset_ns - _THINNED_INTERVAL_NS // 2), slot))
    kept = np.zeros(len(tags_ns), bool)
    kept[order[np.unique(slot[order], return_index=True)[1]]] = True
    return kept


def _flatten(
    formation: Formation, spacecraft: Spacecraft, epochs: Sequence[ObservationEpoch], kept: BoolArray
) -> Tracking:
    held, skipped = no_choices(), np.zeros(SATELLITE_ROWS, np.int64)
    records, tables, losses = [], [], [skipped[:0]]
    for epoch, is_kept in zip(epochs, kept, strict=True):
        (observed,) = select_common([epoch], formation, held)
        satellites = observed["satellite"]
        if is_kept and observed["signals"].any():
            records.append(epoch)
            tables.append(observed)
            losses.append(skipped[satellites])
            skipped[satellites] = 0
        else:
            skipped[satellites] += observed["lock_lost"]
    tags_ns = np.array([record.time_ns for record in records], np.int64)
    row_epoch = np.repeat(np.arange(len(tables)), np.array([len(table) for table in tables], np.int64))
    return Tracking(
        formation, spacecraft, records, tags_ns, row_epoch, joined(tables, OBSERVED), np.concatenate(losses)
    )
