"""The one combination of each satellite's signals that a fit uses, with its passes, weights and known integers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from relnav.filters.final.phases.misfits import Misfits, combine
from relnav.filters.final.phases.noise import correlation_factors, white_noise_m
from relnav.filters.final.phases.passes import Tracks
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, group_means, group_medians, medians_by_row
from relnav.models.arrays import BoolArray, FloatArray, IntArray

# An equal slip of half a cycle moves the ionosphere-free phase by 53 mm. The slips that move it less, such as (7, 9)
# cycles, move L1 - L2 by 0.4 m or more.
_SMALLEST_SLIP_M = 0.03
_SMALLEST_GEOMETRY_FREE_SLIP_M = 0.3
_SMALLEST_GRAPHIC_SLIP_M = 0.25
_SHORTEST_PASS = 3
_OUTLIER_SIGMAS = 4.0
_REJECTED_SIGMA_M = 1e3
_SCALE_EPOCHS = 15


@dataclass(frozen=True, slots=True, eq=False)
class Observable:
    """All arrays have a row for each usable misfit.

    Passes whose ambiguities are known to differ by `cycles` share one bias. Each bias is first guessed from the
    orbit and the clock that the codes gave, and `bias_sigma_m` is the prior on what remains.
    """

    misfits: Misfits
    tracks: Tracks
    ionosphere_kept: float  # by the rows with two frequencies, as a share of the first band's
    graphic: bool  # the mean of L1 code and phase, which is free of the ionosphere too
    breaks: BoolArray
    spikes: BoolArray
    rejected: BoolArray
    sigma_m: FloatArray
    bias: IntArray
    cycles: FloatArray  # (row, band)
    values_m: FloatArray
    correlation_factor: FloatArray | float = 1.0  # on the sigma of the white noise
    pattern_m: FloatArray | float = 0.0  # of the antennas, as far as it is taken out of the values

    @property
    def passes(self) -> IntArray:
        return self.tracks.passes(self.breaks)

    @property
    def second_share(self) -> FloatArray:
        return self.misfits.second_share(self.ionosphere_kept)

    @property
    def bias_sigma_m(self) -> FloatArray:
        return np.where(self.misfits.dual & (self.ionosphere_kept == 0.0), 1.0, 5.0)

    @property
    def fit_sigma_m(self) -> FloatArray:
        return np.where(self.rejected, _REJECTED_SIGMA_M, self.sigma_m * self.correlation_factor)

    @property
    def fixed(self) -> BoolArray:
        """Rows whose pass is tied to another."""
        first_rows = np.flatnonzero(self.breaks)
        return np.bincount(self.bias[first_rows])[self.bias] > 1

    @property
    def resolved_phase_m(self) -> FloatArray:
        return self.misfits.phase_m - self.cycles * self.misfits.wavelength_m

    def without_clocks(self, values_m: FloatArray) -> FloatArray:
        epoch = self.tracks.epoch
        return values_m - group_means(values_m, self.fit_sigma_m**-2.0, epoch)[epoch]

    def combined_m(self, cycles: FloatArray | float = 0.0) -> FloatArray:
        """The misfits of the combination, less the given cycles and with their biases still in them."""
        phase_m = combine(self.misfits.phase_m - cycles * self.misfits.wavelength_m, self.second_share)
        return 0.5 * (phase_m + self.misfits.code_m[:, 0]) if self.graphic else phase_m

    def with_biases(self, bias: IntArray, cycles: FloatArray) -> "Observable":
        bias = np.unique(bias, return_inverse=True)[1]
        values_m = self.combined_m(cycles) - self.pattern_m
        values_m = values_m - medians_by_row(values_m, bias)
        return replace(self, bias=bias, cycles=cycles, values_m=values_m)

    def released(self, rows: BoolArray) -> "Observable":
        """With a bias of its own for every pass that has one of the rows."""
        passes = self.passes
        free = np.bincount(passes, rows)[passes] > 0
        bias = np.where(free, self.bias.max() + 1 + passes, self.bias)
        return self.with_biases(bias, np.where(free[:, None], 0.0, self.cycles))

    def with_correlation(self, residual_m: FloatArray) -> "Observable":
        normalised = np.where(self.rejected, np.nan, residual_m / self.sigma_m)
        return replace(self, correlation_factor=correlation_factors(self.misfits, self.tracks, normalised))

    def screened(self, residual_m: FloatArray, wander_m: FloatArray) -> "Observable":
        """With new weights, outliers and slips from post-fit residuals. An earlier outlier may come back."""
        sigma_m = white_noise_m(self.misfits, self.tracks, self.breaks, residual_m, self.sigma_m)
        # Where the model fails for all satellites at once, none of them is to blame.
        epoch = self.tracks.epoch
        level = MEDIAN_TO_SIGMA * group_medians(np.abs(residual_m) / sigma_m, epoch, int(epoch[-1]) + 1)
        result = replace(self, sigma_m=sigma_m).with_correlation(residual_m)
        level = median_filter(level, _SCALE_EPOCHS, mode="mirror")[epoch]
        spread_m = sigma_m * np.maximum(level, result.correlation_factor)
        smallest_m = _SMALLEST_GRAPHIC_SLIP_M if self.graphic else _SMALLEST_SLIP_M
        tamed_m = np.where(self.spikes | self._stand_out(residual_m, spread_m), _REJECTED_SIGMA_M, spread_m)
        steps = self.tracks.find_steps(self.without_clocks(residual_m + wander_m), tamed_m, self.breaks, smallest_m)

        passes = self.passes
        cut = np.bincount(passes, steps)[passes] > 0
        result = replace(result, breaks=self.breaks | steps)
        outliers = (np.abs(residual_m) > _OUTLIER_SIGMAS * spread_m) & ~cut
        result = replace(result, rejected=outliers | result._unusable())
        return result.released(cut) if steps.any() else result

    def _stand_out(self, residual_m: FloatArray, sigma_m: FloatArray) -> BoolArray:
        """Rows far from both of their neighbours, which a test for steps must not see."""
        neighbours_m = self.tracks.neighbours(residual_m, np.array([-1, 1]))
        return np.sum(np.abs(neighbours_m - residual_m[:, None]) < 6.0 * sigma_m[:, None], axis=1) == 0

    def _unusable(self) -> BoolArray:
        passes = self.passes
        return self.spikes | (np.bincount(passes, ~self.spikes)[passes] < _SHORTEST_PASS)


def edit_phases(misfits: Misfits, graphic: bool) -> Observable:
    """Find passes and noise before any fit, along an orbit whose error changes by centimetres between epochs."""
    tracks, phase_m = Tracks(misfits), combine(misfits.phase_m, misfits.second_share())
    jumps, spikes = tracks.find_jumps(phase_m, _SMALLEST_GRAPHIC_SLIP_M if graphic else _SMALLEST_SLIP_M)
    if misfits.dual.any():
        more = tracks.find_jumps(misfits.phase_m[:, 0] - misfits.phase_m[:, 1], _SMALLEST_GEOMETRY_FREE_SLIP_M)
        jumps, spikes = jumps | more[0], spikes | more[1]
        spikes |= tracks.find_drifts(phase_m, tracks.flagged | jumps)
    breaks, count = tracks.flagged | jumps, len(phase_m)
    sigma_m = np.full(count, 0.5 if graphic else 0.01)
    passes, cycles = tracks.passes(breaks), np.zeros((count, 2))
    observable = Observable(
        misfits, tracks, 0.0, graphic, breaks, spikes, spikes, sigma_m, passes, cycles, phase_m
    ).with_biases(passes, cycles)
    sigma_m = white_noise_m(misfits, tracks, breaks, observable.values_m, sigma_m)
    return replace(observable, sigma_m=sigma_m, rejected=observable._unusable())
