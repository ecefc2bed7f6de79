"""Tie passes together by integer double differences, batch by batch along the arc."""

from dataclasses import dataclass

import numpy as np

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.integers.evidence import Combination, Evidence
from relnav.filters.final.integers.half_cycles import Census
from relnav.filters.final.integers.schemes import SCHEMES, FloatBatch, Scheme
from relnav.filters.final.phases.misfits import combine
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, group_means
from relnav.models.arrays import FloatArray, IntArray

_WRONG_FIX_CYCLES = 0.15
_WRONG_FIX_SIGMAS = 4.0
_MOST_SWEEPS = 3
# From L1 and the wide lane, or from L1 alone, to cycles on L1 and L2.
_DUAL_BASIS, _SINGLE_BASIS = np.array([[1.0, 0.0], [1.0, -1.0]]), np.array([[1.0], [0.0]])


@dataclass(frozen=True, slots=True, eq=False)
class Fixer:
    scheme: str
    length_m: FloatArray  # of the baseline, at each row
    declared_halves: bool

    def first_sweep(self, floated: Adjustment) -> Adjustment:
        fit = floated.fork()
        if self._sweep(fit, floated.eased()):  # a strained orbit gives floats that are sharp and wrong
            fit.step()
        return fit.solved() if revoke_wrong_fixes(fit) else fit

    def further_sweeps(self, fixed: Adjustment) -> Adjustment:
        fit = fixed.fork()
        for _ in range(_MOST_SWEEPS):
            if not self._sweep(fit, fit):
                break
            fit.step()
        return fit

    def _sweep(self, fit: Adjustment, witness: Adjustment) -> bool:
        """Says whether anything new was fixed."""
        evidence, passes = Evidence(witness, self.length_m), fit.observable.passes
        group, cycles = evidence.group.copy(), evidence.cycles.copy()
        alone = np.bincount(group)[group] == 1
        cycles[alone] = _nearby_cycles(evidence)[alone]
        for signals in np.unique(evidence.signals):
            _tie_passes(evidence, signals, group, cycles, SCHEMES[self.scheme], self.declared_halves)
        if progress := bool((group != evidence.group).any()):
            fit.observable = fit.observable.with_biases(group[passes], cycles[passes])
        return progress


def _tie_passes(
    evidence: Evidence, signals: int, group: IntArray, cycles: FloatArray, scheme: Scheme, declared_halves: bool
) -> None:
    """One sweep over a group of signals, which updates `group` and `cycles`. Tied passes count as one candidate.

    A candidate's half cycles are decided first, and the scheme then fixes what is whole.
    Only passes seen at one epoch are ever tied, so each stretch between outages keeps a datum of its own.
    """
    own = evidence.signals == signals
    dual = bool(evidence.dual[own].all())
    basis, census = _DUAL_BASIS if dual else _SINGLE_BASIS, Census(own & ~evidence.flagged, dual, declared_halves)
    for block, members in 2 * evidence.batches(signals):  # the second time with what the census has learnt
        groups = group[members]
        # The datum is the group with the most data; it is not a candidate.
        weight = np.bincount(group, evidence.sizes)
        datum = groups[np.argmax(weight[groups])]
        candidates = np.unique(groups[groups != datum])
        if not len(candidates):
            continue
        membership = (groups[:, None] == candidates).astype(float)
        batch = _float_batch(evidence, block, members, membership, cycles[members], basis)
        decided, halves = census.decide(batch, int(datum), candidates, group, cycles)
        kept, integers = scheme(batch.less(decided, halves)) if len(decided) else (decided, halves)
        for candidate, steps in zip(candidates[decided[kept]], integers + halves[kept], strict=True):
            cycles[group == candidate] += basis @ steps
            group[group == candidate] = datum


def revoke_wrong_fixes(adjustment: Adjustment) -> bool:
    """Free the passes that the fixed solution leaves off by much of half a cycle. Says whether there were any."""
    observable = adjustment.observable
    passes, weight, share = observable.passes, observable.fit_sigma_m**-2.0, observable.second_share
    # The wander would hide a wrong integer, so it counts as residual here.
    means_m = group_means(observable.without_clocks(adjustment.residual_m + adjustment.wander_m), weight, passes)
    sigma_m = np.sqrt(
        1.0 / np.bincount(passes, weight) + (MEDIAN_TO_SIGMA * np.median(np.abs(adjustment.wander_m))) ** 2
    )
    cycle_m = combine(observable.misfits.wavelength_m, share)
    wrong = np.abs(means_m)[passes] > np.maximum(_WRONG_FIX_CYCLES * cycle_m, _WRONG_FIX_SIGMAS * sigma_m[passes])
    wrong &= observable.fixed & ~observable.rejected
    if wrong.any():
        adjustment.observable = observable.released(wrong)
    return bool(wrong.any())


def _nearby_cycles(evidence: Evidence) -> FloatArray:
    """Whole cycles near each pass's float ambiguities, which keep the numbers in a batch small."""
    wide_lane = np.nan_to_num(np.round(evidence.wide_lane.values)) if evidence.dual.any() else 0.0
    coefficients = evidence.bias.coefficients
    l1_cycles = np.round((evidence.bias.values + coefficients[:, 1] * wide_lane) / coefficients.sum(axis=1))
    return np.nan_to_num(np.column_stack([l1_cycles, l1_cycles - wide_lane]))


def _float_batch(
    evidence: Evidence, block: int, members: IntArray, membership: FloatArray, cycles: FloatArray, basis: FloatArray
) -> FloatBatch:
    """Least squares for what each candidate lacks to agree with the datum."""

    def normal_equations(combination: Combination, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
        differencing = np.eye(len(members))[1:] - np.eye(len(members))[0]
        design = differencing @ membership
        weighted = np.linalg.solve(differencing @ covariance @ differencing.T, design).T
        return weighted @ design, weighted @ differencing @ (
            combination.values[members] - cycles @ combination.coefficients[members[0]]
        )

    parts = [(evidence.bias, normal_equations(evidence.bias, evidence.bias_covariance(block, members)))]
    code_wide_lanes: FloatArray = np.zeros(0)
    code_covariance: FloatArray = np.zeros((0, 0))
    if evidence.dual[members[0]]:
        for combination in (evidence.wide_lane, evidence.geometry_free):
            parts.append((combination, normal_equations(combination, np.diag(combination.variances[members]))))
        normal, right = parts[1][1]
        code_covariance = np.linalg.inv(normal).astype(np.float64)
        code_wide_lanes = code_covariance @ right
    size = membership.shape[1] * basis.shape[1]
    total, total_right = np.zeros((size, size)), np.zeros(size)
    for combination, (normal, right) in parts:
        per_step = combination.coefficients[members[0]] @ basis
        total += np.kron(normal, np.outer(per_step, per_step))
        total_right += np.outer(right, per_step).ravel()
    covariance = np.linalg.inv(total)
    steps = (covariance @ total_right).reshape(-1, basis.shape[1])
    return FloatBatch(steps, 0.5 * (covariance + covariance.T), code_wide_lanes, code_covariance)
