"""One cold start of the navigator, held against the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from relnav.filters.realtime.navigator import Navigator
from relnav.filters.solution import Column, Event, Outcome, Status
from relnav.models.arrays import BoolArray, FloatArray
from relnav.models.records import ObservationEpoch
from relnav.replay.simulator.campaign.flights import Epochs, Flight
from relnav.replay.simulator.campaign.spoils import Spoil

MISLEADING_M, MISLEADING_SIGMAS = 0.03, 5.0
SETTLING_S = 1200.0  # left out of the RMS, and of nothing else
_SAME_CYCLES = 0.1  # the least wrong fix is a quarter of a cycle off; the two wind-ups agree far better


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """Arrays cover the rows that have a baseline and a truth, and are not coasted. Errors and sigmas are 3D."""

    start_s: float
    spoils: Sequence[Spoil]
    times_s: FloatArray  # from the flight's start
    errors_m: FloatArray
    sigmas_m: FloatArray
    protections_m: FloatArray
    fixed: BoolArray
    first_fix_s: float  # from the run's start; infinite if there is none
    fixed_passes: int  # zero where the true integers are unknown
    wrong_passes: int
    events: list[Event]

    @property
    def misleading(self) -> BoolArray:
        return (self.errors_m > MISLEADING_M) & ~(self.errors_m <= MISLEADING_SIGMAS * self.sigmas_m)

    @property
    def protected(self) -> BoolArray:
        """A row without a protection level is not protected."""
        return self.errors_m <= self.protections_m

    @property
    def rms_m(self) -> float:
        settled_m = self.errors_m[self.times_s >= self.start_s + SETTLING_S]
        return math.sqrt(np.mean(settled_m**2)) if len(settled_m) else math.nan


def run(
    flight: Flight,
    start_s: float = 0.0,
    span_s: float = math.inf,
    stride: int = 1,
    spoils: Sequence[Spoil] = (),
    meddle: Callable[[Navigator, float], None] | None = None,
) -> Run:
    """A stride drops epochs with their flags. `meddle` gets the navigator and the time before each step."""
    times_s = flight.times_s
    rows = np.flatnonzero((times_s >= start_s) & (times_s - start_s <= span_s))[::stride]
    spoilt = _spoilt([flight.epochs[row] for row in rows], times_s[rows], spoils)
    navigator, scored, first_fix_s = flight.navigator(), [], math.inf
    events: list[Event] = []
    wrong: dict[tuple[float, float], bool] = {}
    for row, epochs in zip(rows.tolist(), spoilt, strict=True):
        if meddle:
            meddle(navigator, times_s[row])
        solution = navigator.step(int(flight.times_ns[row]), epochs)
        baseline = solution.baselines[0]
        events += solution.events
        fixed = baseline.status == Status.FIXED
        if fixed:
            first_fix_s = min(first_fix_s, times_s[row] - times_s[rows[0]])
        error_m = math.dist(baseline.position_itrf_m, flight.baselines_itrf_m[row])
        if baseline.status != Status.COASTING and not math.isnan(error_m):
            scored.append((times_s[row], error_m, math.hypot(*baseline.sigma_rtn_m), baseline.protection_m, fixed))
        if flight.phase_offsets_cycles is not None:
            true_cycles = flight.phase_offsets_cycles[row].copy()
            for sign, name in zip((-1.0, 1.0), flight.pair, strict=True):
                if name in epochs:
                    _add_spoilt_cycles(true_cycles, sign, flight.epochs[row][name], epochs[name])
            for key, is_wrong in judge_integers(baseline.satellites, true_cycles).items():
                wrong[key] = wrong.get(key, False) or is_wrong
    at_s, errors_m, sigmas_m, protections_m, fixes = np.reshape(scored, (-1, 5)).T
    counts = len(wrong), sum(wrong.values())
    return Run(start_s, spoils, at_s, errors_m, sigmas_m, protections_m, fixes > 0, first_fix_s, *counts, events)


def judge_integers(satellites: FloatArray, true_cycles: FloatArray) -> dict[tuple[float, float], bool]:
    """For each fixed PRN and pass, whether it is wrong: outside the largest group whose double differences are right.

    The filter and the simulator each unwrap the wind-up from their own start, so it is compared along with the integer.
    """
    fixed = satellites[satellites[:, Column.OUTCOME] == Outcome.FIXED]
    verdicts: dict[tuple[float, float], bool] = {}
    for datum in set(fixed[:, Column.DATUM_ID].tolist()):
        group = fixed[fixed[:, Column.DATUM_ID] == datum]
        if len(group) < 2:
            continue
        off_cycles = group[:, [Column.L1_CYCLES, Column.L2_CYCLES]] + group[:, [Column.WIND_UP_CYCLES]]
        off_cycles -= true_cycles[group[:, Column.PRN].astype(int) - 1]
        differs = (np.abs(off_cycles[:, None] - off_cycles) > _SAME_CYCLES).any(axis=2)
        keys = zip(group[:, Column.PRN].tolist(), group[:, Column.PASS_ID].tolist(), strict=True)
        verdicts.update(zip(keys, differs[differs.sum(axis=1).argmin()].tolist(), strict=True))
    return verdicts


def _spoilt(epochs: list[Epochs], times_s: FloatArray, spoils: Sequence[Spoil]) -> list[Epochs]:
    epochs = [dict(by_name) for by_name in epochs]
    for spoil in spoils:
        later = [each for each in epochs[np.searchsorted(times_s, spoil.time_s) :] if spoil.spacecraft in each]
        if later:
            for by_name, epoch in zip(later, spoil([each[spoil.spacecraft] for each in later]), strict=True):
                by_name[spoil.spacecraft] = epoch
    return epochs


def _add_spoilt_cycles(cycles: FloatArray, sign: float, clean: ObservationEpoch, spoilt: ObservationEpoch) -> None:
    if spoilt.phase_cycles is not clean.phase_cycles:
        rows = [clean.satellites.index(name) for name in spoilt.satellites]
        satellites = [int(name[1:]) - 1 for name in spoilt.satellites]
        cycles[satellites, : len(clean.signals)] += sign * (spoilt.phase_cycles - clean.phase_cycles[rows])
