"""The integers of the live filter and of the final fit, laid against the same phases."""

from dataclasses import dataclass, replace

import numpy as np

from relnav.filters.checks.phases import Phases
from relnav.filters.final.arc import Residuals
from relnav.filters.final.phases.statistics import changes
from relnav.filters.final.phases.tracking import nearest
from relnav.filters.solution import Column, Outcome
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.gnss.satellites import SATELLITE_ROWS
from relnav.models.time import SAME_EPOCH_NS

NO_DATUM = -1


@dataclass(frozen=True, slots=True, eq=False)
class Integers:
    """What one estimator made of each item of `Phases`."""

    used: BoolArray
    sigma_m: FloatArray
    passes: IntArray  # numbered from zero; a pass has one ambiguity
    datum: IntArray  # NO_DATUM unless the ambiguity is fixed
    cycles: FloatArray  # (item, band); zero unless it is fixed

    @property
    def fixed(self) -> BoolArray:
        return self.used & (self.datum != NO_DATUM)

    def resolved_m(self, phases: Phases) -> FloatArray:
        return phases.misfits.phase_m - self.cycles * phases.misfits.wavelength_m

    def only(self, kept: BoolArray) -> "Integers":
        """With all other ambiguities left float."""
        return replace(self, datum=np.where(kept, self.datum, NO_DATUM), cycles=self.cycles * kept[:, None])

    def with_one_datum(self, phases: Phases) -> "Integers":
        """Each group of signals keeps its largest fixed set at each epoch, whose datum then goes with its clock."""
        fixed = np.flatnonzero(self.fixed)
        kept = np.zeros(len(self.used), bool)
        kept[fixed] = self.datum[fixed] == _commonest(self.datum[fixed], phases.clock[fixed])
        return self.only(kept)


@dataclass(frozen=True, slots=True)
class Disagreement:
    """A stretch of a pass in which both estimators had fixed the ambiguity, differently. Cycles are live less final."""

    prn: int  # plus its system's offset
    start_ns: int
    end_ns: int
    l1_cycles: float
    l2_cycles: float  # NaN with one frequency


def read_integers(residuals: Residuals, phases: Phases, times_ns: IntArray) -> Integers:
    row, misfits = nearest(times_ns, residuals.times_ns), phases.misfits
    on_row = np.flatnonzero(np.abs(times_ns[row] - residuals.times_ns) <= SAME_EPOCH_NS)
    their_keys = row * SATELLITE_ROWS + residuals.table[:, Column.PRN].astype(np.int64)
    our_keys = phases.row * SATELLITE_ROWS + misfits.satellite
    _, ours, theirs = np.intersect1d(our_keys, their_keys[on_row], return_indices=True)
    table = np.full((len(our_keys), len(Column)), np.nan)
    table[ours] = residuals.table[on_row[theirs]]

    fixed = (table[:, Column.OUTCOME] == Outcome.FIXED) & (np.isfinite(table[:, Column.L2_CYCLES]) == misfits.dual)
    # Wind-up is known only up to whole turns, which each estimator has put into its ambiguities in its own way.
    turns = np.round(table[:, Column.WIND_UP_CYCLES] - misfits.wind_up_cycles)
    cycles = np.nan_to_num(table[:, [Column.L1_CYCLES, Column.L2_CYCLES]] + turns[:, None]) * fixed[:, None]
    order = phases.by_satellite
    passes = np.empty_like(order)
    passes[order] = (
        np.cumsum(changes(misfits.satellite[order], misfits.signals[order], table[order, Column.PASS_ID])) - 1
    )
    return Integers(
        used=np.isin(table[:, Column.OUTCOME], (Outcome.FIXED, Outcome.FLOAT)),
        sigma_m=table[:, Column.SIGMA_M],
        passes=passes,
        datum=np.where(fixed, table[:, Column.DATUM_ID], NO_DATUM).astype(np.int64),
        cycles=cycles,
    )


def carried_back(phases: Phases, live: Integers) -> Integers:
    """Give each pass, from its start, the last integers that the filter held for it on the next datum it joined."""
    order = phases.by_satellite
    fixed = order[live.fixed[order]]
    last = fixed[np.roll(changes(live.passes[fixed], live.datum[fixed]), -1)]
    if not len(last):
        return live
    place = np.argsort(order)
    source = last[np.minimum(np.searchsorted(place[last], place), len(last) - 1)]
    reached = (live.passes[source] == live.passes) & (place[source] >= place)
    return replace(live, datum=live.datum[source], cycles=live.cycles[source]).only(reached)


def compare_integers(
    phases: Phases, live: Integers, final: Integers, times_ns: IntArray
) -> tuple[tuple[Disagreement, ...], dict[str, float]]:
    """The two datums differ by what most satellites of a group say at an epoch; the others disagree."""
    live, final = live.with_one_datum(phases), final.with_one_datum(phases)
    both = live.fixed & final.fixed
    order, clock = phases.by_satellite, phases.clock
    items = order[(both & (np.bincount(clock, both)[clock] > 1))[order]]
    if not len(items):
        return (), {}
    # Both frequencies in one number, which can be sorted.
    values, kind = np.unique((live.cycles - final.cycles)[items] @ [1.0, 1.0j], return_inverse=True)
    excess = values[kind] - values[_commonest(kind, clock[items])]
    starts = np.flatnonzero(changes(live.passes[items], final.passes[items], excess))
    disagreements = [
        Disagreement(
            prn=int(phases.misfits.satellite[items[first]]),
            start_ns=int(times_ns[phases.row[items[first]]]),
            end_ns=int(times_ns[phases.row[items[end - 1]]]),
            l1_cycles=float(excess[first].real),
            l2_cycles=float(excess[first].imag) if phases.misfits.dual[items[first]] else np.nan,
        )
        for first, end in zip(starts, [*starts[1:], len(items)], strict=True)
        if excess[first]
    ]
    figures = {"integers_compared": float(len(items)), "integer_agreement": float(np.mean(excess == 0))}
    return tuple(sorted(disagreements, key=lambda found: (found.start_ns, found.prn))), figures


def _commonest(labels: IntArray, group: IntArray) -> IntArray:
    """For each item, the commonest label in its group. A tie goes to the label that is commoner overall."""
    if not len(labels):
        return labels
    _, label, overall = np.unique(labels, return_inverse=True, return_counts=True)
    _, pair, within = np.unique(group * len(overall) + label, return_inverse=True, return_counts=True)
    best_first = np.lexsort((-overall[label], -within[pair], group))
    return labels[best_first[np.searchsorted(group[best_first], group)]]
