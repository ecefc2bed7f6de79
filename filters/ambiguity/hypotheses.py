"""How probable each satellite's ambiguities are, when any pass may be off by half a cycle or fit no lattice at all.

The thesis's mixed cycles (Allende-Alba 2017, publication 1, section 4.4.1) are decided here by Bayes' rule. The
satellites are taken one by one, the most precise first. Each hypothesis branches into the lattice points near its
conditional estimate, weighted by their density and by the prior of their kind of cycle, and into a branch that leaves
the satellite float. Weights are relative to ambiguities spread evenly, so a branch that is not followed keeps its
weight, and counts against whatever is found further down.
"""

import math
from typing import NamedTuple

import numpy as np

from relnav.filters.ambiguity.lattice import KINDS
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled

MISFIT_SHARE = 0.01  # the prior of a pass that fits no kind
SAME_RANGE_M = 0.008

_BEAM = 192
_NEGLIGIBLE = 1e-9  # of the best branch's weight
_REACH_SIGMAS = 5.5
_MOST_HALVES = 12  # on each side of an estimate
_USEFUL_SIGMA_CYCLES = 0.25  # geometric mean over a satellite's lanes, given the satellites before it


class Posterior(NamedTuple):
    """A row for each satellite."""

    cycles: FloatArray  # first band, then wide lane, of the best hypothesis; NaN where that leaves it float
    wrong: FloatArray  # the probability of other cycles than these
    astray: FloatArray  # the part of it where the range differs too: a wide lane and a half cycle can cancel
    misfit: FloatArray  # the probability that it fits no kind


def posterior(cycles: FloatArray, covariance: FloatArray, prior: FloatArray, range_m: FloatArray) -> Posterior:
    """`cycles` has a row for each satellite less one reference satellite: its first band, then its wide lane if it has
    one. `covariance` is that of the flattened rows, and `prior` the share of passes of each kind. `range_m` is
    what a cycle of either lane adds to each satellite's range."""
    return Posterior(*_posterior(cycles, covariance, prior, range_m))


@compiled
def _posterior(
    cycles: FloatArray, covariance: FloatArray, prior: FloatArray, range_m: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    count, lanes = cycles.shape
    best, wrong, astray, misfit = np.full((count, lanes), np.nan), np.ones(count), np.ones(count), np.zeros(count)
    order = _useful_order(covariance, lanes)
    levels = len(order)
    if levels == 0:
        return best, wrong, astray, misfit
    parents, halves, mass, widths = _grow(cycles, covariance, prior, order)
    node = 0
    for leaf in range(widths[levels]):
        node = leaf if mass[levels, leaf] > mass[levels, node] else node
    for level in range(levels, 0, -1):
        for other in range(widths[level]):
            mass[level - 1, parents[level, other]] += mass[level, other]
    for level in range(levels, 0, -1):
        satellite, agreeing, near, floating = order[level - 1], 0.0, 0.0, 0.0
        for other in range(widths[level]):
            first, wide = (
                halves[level, other, 0] - halves[level, node, 0],
                halves[level, other, 1] - halves[level, node, 1],
            )
            if math.isnan(halves[level, other, 0]):
                floating += mass[level, other]
            elif first == 0.0 and wide == 0.0:
                agreeing += mass[level, other]
            elif 0.5 * abs(first * range_m[satellite, 0] + wide * range_m[satellite, -1]) < SAME_RANGE_M:
                near += mass[level, other]
        for lane in range(lanes):
            best[satellite, lane] = 0.5 * halves[level, node, lane]
        wrong[satellite], misfit[satellite] = 1.0 - (agreeing + floating) / mass[0, 0], floating / mass[0, 0]
        astray[satellite] = wrong[satellite] - near / mass[0, 0]
        node = parents[level, node]
    return best, wrong, astray, misfit


@compiled
def _useful_order(covariance: FloatArray, lanes: int) -> IntArray:
    """Each satellite is the most precise given those before it. Left out are those too vague to add anything, and all
    if the rest together could not tell one hypothesis from another."""
    size = len(covariance)
    rest, order, taken = covariance.copy(), np.zeros(size // lanes, np.int64), np.zeros(size // lanes)
    useful, evidence, best_evidence = 0, 0.0, 0.0
    for place in range(len(order)):
        least = math.inf
        for satellite in range(len(order)):
            first, last = satellite * lanes, (satellite + 1) * lanes - 1
            volume = rest[first, first]
            if lanes > 1:
                volume = rest[first, first] * rest[last, last] - rest[first, last] ** 2
            if not taken[satellite] and volume < least:
                least, order[place] = volume, satellite
        if not 0.0 < least < math.inf:
            break
        taken[order[place]] = 1.0
        evidence += lanes * math.log(_USEFUL_SIGMA_CYCLES) - 0.5 * math.log(least)
        if evidence > best_evidence:
            useful, best_evidence = place + 1, evidence
        for pivot in range(order[place] * lanes, (order[place] + 1) * lanes):
            pivot_row = rest[pivot].copy()
            for row in range(size):
                for column in range(size):
                    rest[row, column] -= pivot_row[row] * pivot_row[column] / pivot_row[pivot]
    return order[:useful]


@compiled
def _grow(
    cycles: FloatArray, covariance: FloatArray, prior: FloatArray, order: IntArray
) -> tuple[IntArray, FloatArray, FloatArray, IntArray]:
    """The tree by level and node: the parent, the half cycles chosen, the weight that stays with the node because it
    was not followed further, and the number of nodes of each level."""
    lanes, levels = cycles.shape[1], len(order)
    size = levels * lanes
    parents, widths = np.zeros((levels + 1, _BEAM), np.int64), np.ones(levels + 1, np.int64)
    halves, mass = np.zeros((levels + 1, _BEAM, 2)), np.zeros((levels + 1, _BEAM))
    # A hypothesis is its weight for each kind that the reference may have, and the Gaussian of the lanes still open:
    # a lower triangle with the mean as a last row. The next satellite comes last in it, and its wide lane very last.
    weights, gaussians = np.empty((2, _BEAM, KINDS)), np.empty((2, _BEAM, size + 1, size))
    for row in range(size):
        satellite, lane = order[levels - 1 - row // lanes], row % lanes
        gaussians[0, 0, size, row] = cycles[satellite, lane]
        for column in range(row + 1):
            other = order[levels - 1 - column // lanes] * lanes + column % lanes
            gaussians[0, 0, row, column] = covariance[satellite * lanes + lane, other]
    for kind in range(KINDS):
        weights[0, 0, kind] = prior[kind]
    branches = np.empty((1024, 5))
    for level in range(levels):
        old, new, end = level % 2, (level + 1) % 2, size - level * lanes
        count = 0
        for node in range(widths[level]):
            if count + (2 * _MOST_HALVES + 2) ** lanes > len(branches):
                branches = np.concatenate((branches, branches))
            count = _branch(gaussians[old, node], weights[old, node], prior, end, lanes, node, branches, count)
        least, width = _least_kept(branches[:count]), 0
        for branch in branches[:count]:
            parent, weight, density = int(branch[0]), branch[1], branch[2]
            if weight < least or width == _BEAM:
                mass[level, parent] += weight
                continue
            parents[level + 1, width], mass[level + 1, width] = parent, weight if level + 1 == levels else 0.0
            halves[level + 1, width, 0], halves[level + 1, width, 1] = branch[3], branch[4]
            for kind in range(KINDS):
                share = MISFIT_SHARE if math.isnan(branch[3]) else prior[kind ^ _kind(branch[3], branch[4])]
                weights[new, width, kind] = weights[old, parent, kind] * share * density
            _condition(gaussians[old, parent], gaussians[new, width], end, lanes, branch[3:])
            width += 1
        widths[level + 1] = width
    return parents, halves, mass, widths


@compiled
def _kind(first_halves: float, wide_halves: float) -> int:
    return (int(first_halves) & 1) + 2 * (int(wide_halves) & 1)


@compiled
def _branch(
    gaussian: FloatArray,
    weights: FloatArray,
    prior: FloatArray,
    end: int,
    lanes: int,
    node: int,
    branches: FloatArray,
    count: int,
) -> int:
    """Append a hypothesis's branches: its node, the weight, the density, and the half cycles of the two lanes."""
    by_kind, total = np.zeros(KINDS), 0.0
    for own in range(KINDS):
        total += weights[own]
        for kind in range(KINDS):
            by_kind[kind] += weights[own] * prior[own ^ kind]
    _put(branches[count], node, MISFIT_SHARE * total, 1.0, math.nan, math.nan)
    count += 1
    first, mean = end - lanes, gaussian[-1]
    wide_mean, wide_variance, slope = 0.0, 0.5 / math.pi, 0.0  # one band: a single wide lane of density 1
    if lanes > 1:
        wide_mean, wide_variance = mean[end - 1], gaussian[end - 1, end - 1]
        slope = gaussian[end - 1, first] / wide_variance
    variance = gaussian[first, first] - slope * slope * wide_variance
    peak = 0.5 / (math.pi * math.sqrt(variance * wide_variance))
    wide_from, wide_to = _reach(wide_mean, wide_variance) if lanes > 1 else (0, 1)
    for wide in range(wide_from, wide_to):
        wide_square = (0.5 * wide - wide_mean) ** 2 / wide_variance
        estimate = mean[first] + slope * (0.5 * wide - wide_mean)
        first_from, first_to = _reach(estimate, variance)
        for halves in range(first_from, first_to):
            square = wide_square + (0.5 * halves - estimate) ** 2 / variance
            if square < _REACH_SIGMAS**2:
                density = peak * math.exp(-0.5 * square)
                _put(branches[count], node, density * by_kind[_kind(halves, wide)], density, float(halves), float(wide))
                count += 1
    return count


@compiled
def _put(branch: FloatArray, node: int, weight: float, density: float, first_halves: float, wide_halves: float) -> None:
    branch[0], branch[1], branch[2], branch[3], branch[4] = node, weight, density, first_halves, wide_halves


@compiled
def _reach(mean: float, variance: float) -> tuple[int, int]:
    halves = min(2.0 * _REACH_SIGMAS * math.sqrt(variance), _MOST_HALVES)
    return math.ceil(2.0 * mean - halves), math.floor(2.0 * mean + halves) + 1


@compiled
def _least_kept(branches: FloatArray) -> float:
    best = 0.0
    for branch in branches:
        best = max(best, branch[1])
    least, kept = 0.5 * _NEGLIGIBLE * best, _BEAM + 1
    while kept > _BEAM and 2.0 * least < best:
        least, kept = 2.0 * least, 0
        for branch in branches:
            kept += branch[1] >= least
    return least


@compiled
def _condition(before: FloatArray, after: FloatArray, end: int, lanes: int, halves: FloatArray) -> None:
    for row in range(end):
        after[-1, row] = before[-1, row]
        for column in range(row + 1):
            after[row, column] = before[row, column]
    for lane in range(-1 if math.isnan(halves[0]) else lanes - 1, -1, -1):
        pivot = end - lanes + lane
        surprise = 0.5 * halves[lane] - after[-1, pivot]
        for row in range(pivot):
            gain = after[pivot, row] / after[pivot, pivot]
            after[-1, row] += gain * surprise
            for column in range(row + 1):
                after[row, column] -= gain * after[pivot, column]
