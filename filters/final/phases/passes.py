"""Cut each satellite's phases into passes with one ambiguity each, finding the slips that receivers do not flag."""

import numpy as np

from relnav.filters.final.phases.misfits import Misfits
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, changes, group_medians, row_medians, windows
from relnav.filters.final.phases.tracking import interval_s
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.constants import NS_PER_S

_LONGEST_GAP_S = 45.0
_JUMP_SIGMAS = 6.0
_STEP_SIGMAS = 5.0
_STEP_WINDOWS = (6, 40)
_TREND_NEIGHBOURS = np.array([-2, -1, 1, 2])
_DRIFT_NEIGHBOURS = np.arange(-3, 5)
_FASTEST_DRIFT_M_S = 0.01
_SCALE_NEIGHBOURS = np.arange(-10, 11)


class Tracks:
    """The rows rearranged by satellite, signals and time. A track ends at a gap or where the ephemeris changes."""

    def __init__(self, misfits: Misfits) -> None:
        self.epoch = misfits.epoch
        self.order: IntArray = np.lexsort((self.epoch, misfits.signals, misfits.satellite))
        order = self.order
        self._step_s = np.diff(misfits.time_ns[order], prepend=0) / NS_PER_S
        longest_s = max(_LONGEST_GAP_S, 1.5 * interval_s(np.unique(misfits.time_ns)))
        starts = changes(misfits.satellite[order], misfits.signals[order], misfits.ephemeris[order])
        starts |= self._step_s > longest_s
        self._run = np.cumsum(starts) - 1
        self.track = self.by_time(self._run)
        self.flagged: BoolArray = self.by_time(starts | changes(misfits.lock_losses[order]))

    def by_time(self, by_track: np.ndarray) -> np.ndarray:
        rows = np.empty_like(by_track)
        rows[self.order] = by_track
        return rows

    def passes(self, breaks: BoolArray) -> IntArray:
        """Each row's pass, given the rows at which a new ambiguity starts."""
        return self.by_time(np.cumsum(breaks[self.order]) - 1)

    def neighbours(self, values: FloatArray, offsets: IntArray) -> FloatArray:
        return self.by_time(windows(values[self.order], self._run, offsets))

    def differences(self, values: FloatArray, breaks: BoolArray) -> FloatArray:
        """Each row less the same satellite's at the epoch before; NaN if that is missing or in another pass."""
        adjacent = np.diff(self.epoch[self.order], prepend=-2) == 1
        steps = np.diff(values[self.order], prepend=0.0)
        return self.by_time(np.where(adjacent & ~breaks[self.order], steps, np.nan))

    def find_jumps(self, values_m: FloatArray, smallest_m: float) -> tuple[BoolArray, BoolArray]:
        """Rows at which the values jump, against their trend, their own scatter and the other satellites; and spikes.

        The threshold follows the scatter nearby, so that a disturbed ionosphere does not shred the passes.
        """
        epochs = int(self.epoch[-1]) + 1
        common_m = group_medians(self.differences(values_m, self.flagged), self.epoch, epochs)
        values_m = values_m - np.cumsum(np.nan_to_num(common_m))[self.epoch]
        steps_m = np.where(self.flagged[self.order], np.nan, np.diff(values_m[self.order], prepend=0.0))
        trend_m_s = row_medians(windows(steps_m / self._step_s, self._run, _TREND_NEIGHBOURS))
        excess_m = steps_m - trend_m_s * self._step_s
        scatter_m = MEDIAN_TO_SIGMA * row_medians(windows(np.abs(excess_m), self._run, _SCALE_NEIGHBOURS))
        # With few neighbours, or many slips among them, their scatter says nothing.
        usual_m = MEDIAN_TO_SIGMA * row_medians(np.abs(excess_m)[None])[0]
        limit_m = np.maximum(smallest_m, _JUMP_SIGMAS * np.minimum(scatter_m, 10.0 * usual_m))
        jumps = np.abs(excess_m) > limit_m
        spikes = jumps & np.roll(jumps, -1) & (np.abs(excess_m + np.roll(excess_m, -1)) < 0.5 * limit_m)
        return self.by_time(jumps & ~spikes & ~np.roll(spikes, 1)), self.by_time(spikes)

    def find_drifts(self, values_m: FloatArray, breaks: BoolArray) -> BoolArray:
        """Rows at which one satellite runs away from the others, as when a tracking loop locks on a side lobe."""
        epochs = int(self.epoch[-1]) + 1
        rate_m_s = self.differences(values_m, breaks) / self.by_time(self._step_s)
        rate_m_s -= group_medians(rate_m_s, self.epoch, epochs)[self.epoch]
        trend_m_s = np.abs(row_medians(self.neighbours(rate_m_s, _DRIFT_NEIGHBOURS)))
        others_m_s = group_medians(trend_m_s, self.epoch, epochs)[self.epoch]
        return trend_m_s > np.maximum(_FASTEST_DRIFT_M_S, 10.0 * others_m_s)

    def find_steps(
        self, residual_m: FloatArray, sigma_m: FloatArray, breaks: BoolArray, smallest_m: float
    ) -> BoolArray:
        """Rows at which the mean of post-fit residuals steps: slips too small to see between two epochs.

        The long window bridges a stretch of scintillation, within which nothing can be seen.
        """
        passes, row = np.cumsum(breaks[self.order]), np.arange(len(breaks))
        weight = sigma_m[self.order] ** -2.0
        weights, sums = (np.append(0.0, np.cumsum(part)) for part in (weight, weight * residual_m[self.order]))
        found = np.zeros(len(row), bool)
        for epochs in _STEP_WINDOWS:
            first = np.maximum(row - epochs, np.searchsorted(passes, passes))
            end = np.minimum(row + epochs, np.searchsorted(passes, passes, "right"))
            before, after = np.maximum([weights[row] - weights[first], weights[end] - weights[row]], 1e-3)
            step_m = np.abs((sums[end] - sums[row]) / after - (sums[row] - sums[first]) / before)
            score = np.where(first < row, step_m / np.sqrt(1.0 / before + 1.0 / after), 0.0)
            # Slow errors raise every score.
            score *= (step_m > smallest_m) / max(MEDIAN_TO_SIGMA * float(np.median(score)), 1.0)
            for candidate in np.flatnonzero(score > _STEP_SIGMAS):
                window = slice(first[candidate], end[candidate])
                found[candidate] |= score[candidate] == score[window].max() and not found[window].any()
        return self.by_time(found)
