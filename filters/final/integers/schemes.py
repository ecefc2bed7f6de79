"""Two ways to decide the integers of one batch.

Both take float ambiguities (candidate, component) in cycles, less any halves, the components being L1 and, with two
frequencies, the wide lane. They return the candidates that they could fix, and those integers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from relnav.filters.ambiguity.integer_search import IntegerSolution, search_integers
from relnav.filters.ambiguity.ratio_test import critical_ratio
from relnav.models.arrays import FloatArray, IntArray

_WIDE_LANE_LIMIT_CYCLES = 0.35
_WIDE_LANE_SIGMAS = 3.5
_CONSTANT_RATIO = 3.0  # Ju et al. (2015)
_LEAST_SUCCESS_RATE = 0.99


@dataclass(frozen=True, slots=True, eq=False)
class FloatBatch:
    steps: FloatArray
    covariance: FloatArray  # of the flattened steps
    code_wide_lanes: FloatArray  # from Melbourne-Wübbena alone; empty with one frequency
    code_covariance: FloatArray

    def less(self, kept: IntArray, halves: FloatArray) -> "FloatBatch":
        """Some of the candidates, with their half cycles taken off."""
        index = _flat_index(kept, halves.shape[1])
        steps, covariance = self.steps[kept] - halves, self.covariance[np.ix_(index, index)]
        if not len(self.code_wide_lanes):
            return FloatBatch(steps, covariance, self.code_wide_lanes, self.code_covariance)
        wide_lanes = self.code_wide_lanes[kept] - halves[:, 1]
        return FloatBatch(steps, covariance, wide_lanes, self.code_covariance[np.ix_(kept, kept)])


Scheme = Callable[[FloatBatch], tuple[IntArray, IntArray]]


def sliding_batch(batch: FloatBatch) -> tuple[IntArray, IntArray]:
    """Integer least squares on both frequencies at once (Allende-Alba 2017, publication 1, sections 2.4 to 2.6)."""

    def is_valid(solution: IntegerSolution, kept: IntArray) -> bool:
        if solution.second_norm <= critical_ratio(len(solution.best), solution.success_rate) * solution.best_norm:
            return False
        if not len(batch.code_wide_lanes):
            return True
        limit = np.maximum(_WIDE_LANE_SIGMAS * np.sqrt(np.diag(batch.code_covariance)[kept]), _WIDE_LANE_LIMIT_CYCLES)
        return bool((np.abs(batch.code_wide_lanes[kept] - solution.best[1::2]) < limit).all())

    return _fix_in_part(batch.steps, batch.covariance, is_valid)


def wide_narrow_lane(batch: FloatBatch) -> tuple[IntArray, IntArray]:
    """Wide lanes from the codes, then narrow lanes from the orbit fit, each with a ratio test of 3 (Ju et al. 2015)."""

    def is_valid(solution: IntegerSolution, kept: IntArray) -> bool:
        clear = solution.second_norm > _CONSTANT_RATIO * solution.best_norm
        return clear and solution.success_rate > _LEAST_SUCCESS_RATE

    if not len(batch.code_wide_lanes):
        return _fix_in_part(batch.steps, batch.covariance, is_valid)
    kept, wide = _fix_in_part(batch.code_wide_lanes[:, None], batch.code_covariance, is_valid)
    covariance, l1, lane = batch.covariance, 2 * kept, 2 * kept + 1
    gain = np.linalg.solve(covariance[np.ix_(lane, lane)], covariance[np.ix_(lane, l1)]).T
    steps = batch.steps[kept, 0] + gain @ (wide[:, 0] - batch.steps[kept, 1])
    conditional = covariance[np.ix_(l1, l1)] - gain @ covariance[np.ix_(lane, l1)]
    still, narrow = _fix_in_part(steps[:, None], conditional, is_valid)
    return kept[still], np.hstack([narrow, wide[still]])


SCHEMES = {"sliding-batch": sliding_batch, "wide-narrow-lane": wide_narrow_lane}


def _flat_index(candidates: IntArray, components: int) -> IntArray:
    return (components * candidates[:, None] + np.arange(components)).ravel()


def _fix_in_part(
    steps: FloatArray, covariance: FloatArray, is_valid: Callable[[IntegerSolution, IntArray], bool]
) -> tuple[IntArray, IntArray]:
    """Leave out one candidate after another: the worst fitting if the integers do not fit, else the least precise."""
    components = steps.shape[1]
    kept = np.arange(len(steps))
    while len(kept):
        index = _flat_index(kept, components)
        part = covariance[np.ix_(index, index)]
        solution = search_integers(steps[kept].ravel(), part)
        # A strong model passes any ratio test, even on a pass that holds a slip; the misfit gives it away.
        fits = solution.best_norm < 12.0 + 3.0 * len(index)
        if solution.complete and fits and is_valid(solution, kept):
            return kept, solution.best.reshape(-1, components)
        weight = np.linalg.pinv(part, hermitian=True).reshape(len(kept), components, len(kept), components)
        own_weight = np.einsum("iaib->iab", weight)
        if solution.complete and not fits:
            pull = np.einsum("iajb,jb->ia", weight, steps[kept] - solution.best.reshape(-1, components))
            badness = np.einsum("ia,iab,ib->i", pull, np.linalg.pinv(own_weight), pull)
        else:
            badness = -np.linalg.det(own_weight)
        kept = np.delete(kept, np.argmax(badness))
    return kept, np.zeros((0, components), np.int64)
