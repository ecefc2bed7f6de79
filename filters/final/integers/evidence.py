"""What the data say about the ambiguities of each pass."""

from dataclasses import dataclass

import numpy as np

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.phases.misfits import Misfits, combine
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, medians_by_row, robust_means, without_group_biases
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.constants import SPEED_OF_LIGHT_M_S
from relnav.models.signals.combinations import melbourne_wubbena_cycles

# Errors that no averaging removes.
_BIAS_FLOOR_M = 0.002
_WIDE_LANE_FLOOR_CYCLES = 0.04
_GEOMETRY_FREE_FLOOR_M = 0.008
_IONOSPHERE_GRADIENT = 2e-5  # slant delay on L1 over baseline length
_GROSS_CODE_ERROR_M, _GROSS_CODE_SIGMAS = 5.0, 6.0


@dataclass(frozen=True, slots=True, eq=False)
class Combination:
    """A pass's value is its `coefficients` times its two ambiguities, plus an offset that a batch shares."""

    coefficients: FloatArray
    values: FloatArray
    variances: FloatArray


class Evidence:
    """Three combinations for each pass: the fit's own bias, Melbourne-Wübbena, and L1 - L2 under a bounded ionosphere.

    The last two are NaN with one frequency. L1 and L2 stand for any first and second band.
    """

    def __init__(self, adjustment: Adjustment, baseline_m: FloatArray) -> None:
        observable = adjustment.observable
        misfits, passes, share = observable.misfits, observable.passes, observable.second_share
        self._adjustment = adjustment
        first_rows = np.unique(passes, return_index=True)[1]
        self.sizes: IntArray = np.bincount(passes, ~observable.rejected).astype(np.int64)
        self.group: IntArray = observable.bias[first_rows]
        self.cycles: FloatArray = observable.cycles[first_rows]
        self.signals: IntArray = misfits.signals[first_rows]
        self.dual: BoolArray = misfits.dual[first_rows]
        self.flagged: BoolArray = np.bincount(passes, misfits.half_cycle) > 0
        self._unknowns = adjustment.bias_unknowns[self.group]
        self._passes = passes

        phase_m, weight = misfits.phase_m, observable.fit_sigma_m**-2.0
        guess_m = (combine(phase_m, share) - observable.values_m)[first_rows]
        floor_m2 = np.full(len(first_rows), _BIAS_FLOOR_M**2)
        bias_m = guess_m + adjustment.solution.values[self._unknowns]
        wavelength_m, less_second = misfits.wavelength_m[first_rows], np.tile([1.0, -1.0], (len(first_rows), 1))
        self.bias = Combination(wavelength_m * np.column_stack([1.0 - share, share])[first_rows], bias_m, floor_m2)
        if not self.dual.any():
            return
        code_m = _mended_codes_m(misfits, combine(phase_m, share) - bias_m[passes])
        wide_cycles = np.full(len(passes), np.nan)
        for signals in np.unique(self.signals[self.dual]):
            rows = misfits.signals == signals
            frequencies_hz = SPEED_OF_LIGHT_M_S / misfits.wavelength_m[rows.argmax()]
            wide_cycles[rows] = melbourne_wubbena_cycles(code_m[rows].T, phase_m[rows].T, *frequencies_hz)
        cycles, sigma_cycles = self._pass_means(wide_cycles, weight)
        self.wide_lane = Combination(less_second, cycles, sigma_cycles**2 + _WIDE_LANE_FLOOR_CYCLES**2)
        mean_m, sigma_m = self._pass_means(phase_m[:, 0] - phase_m[:, 1], weight)
        ionosphere_m = _IONOSPHERE_GRADIENT * ((misfits.ionosphere_factor - 1.0) * baseline_m)[first_rows]
        variance_m2 = sigma_m**2 + ionosphere_m**2 + _GEOMETRY_FREE_FLOOR_M**2
        self.geometry_free = Combination(wavelength_m * less_second, mean_m, variance_m2)

    def batches(self, signals: int) -> list[tuple[int, IntArray]]:
        """For the middle of each pass of a group of signals: its block, and its passes in use, the longest first."""
        observable = self._adjustment.observable
        used = np.flatnonzero(~observable.rejected & (observable.misfits.signals == signals))
        passes, epoch = self._passes[used], observable.tracks.epoch[used]
        by_pass, counts = np.argsort(passes, kind="stable"), np.unique(passes, return_counts=True)[1]
        middles = np.unique(epoch[by_pass[np.cumsum(counts) - counts // 2 - 1]])
        batches = []
        for first, end in zip(np.searchsorted(epoch, middles), np.searchsorted(epoch, middles, "right"), strict=True):
            members = passes[first:end]
            batches.append((int(self._adjustment.block[used[first]]), members[np.argsort(-self.sizes[members])]))
        return batches

    def bias_covariance(self, block: int, members: IntArray) -> FloatArray:
        covariance = self._adjustment.solution.covariance(block, self._unknowns[members])
        return covariance + np.diag(self.bias.variances[members])

    def _pass_means(self, values: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Multipath makes a mean worse than white noise would; the two halves of each pass show by how much."""
        passes = self._passes
        means, sigmas = robust_means(values, weight, passes)
        row = np.arange(len(passes))
        later = row > (np.bincount(passes, row) / np.bincount(passes))[passes]
        halves, half_sigmas = (
            np.resize(part, (len(means), 2)) for part in robust_means(values, weight, 2 * passes + later)
        )
        disagreement = (np.abs(np.diff(halves)[:, 0]) / np.linalg.norm(half_sigmas, axis=1))[
            self.dual & (self.sizes >= 10)
        ]
        inflation = MEDIAN_TO_SIGMA * float(np.nanmedian(disagreement)) if len(disagreement) else 2.0
        return means, sigmas * max(inflation, 1.0)


def _mended_codes_m(misfits: Misfits, range_m: FloatArray) -> FloatArray:
    """Where one code is tens of metres off, as after a lock on a side peak, put in what the other implies for it.

    Against the range that the phases give, each code holds only the ionosphere, so either can stand in for the other.
    """
    code_m, epoch = misfits.code_m, misfits.epoch
    parts_m = (without_group_biases(part - range_m, epoch, misfits.signals) for part in code_m.T)
    delays_m = np.column_stack([part - medians_by_row(part, epoch) for part in parts_m])
    errors_m = delays_m - delays_m[:, ::-1] * misfits.ionosphere_factor[:, None] ** [-1.0, 1.0]
    usual_m = MEDIAN_TO_SIGMA * np.nanmedian(np.abs(errors_m), axis=0)
    limit_m = np.maximum(_GROSS_CODE_SIGMAS * usual_m, _GROSS_CODE_ERROR_M)
    wrong = (np.abs(errors_m) > limit_m) & (np.abs(delays_m) > 3.0 * np.abs(delays_m[:, ::-1]))
    return code_m - np.where(wrong, errors_m, 0.0)
