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
_NEGLIGIBLE = 1e-7  # of the best branch's weight
_REACH_SIGMAS = 5.5
_MOST_HALVES = 12  # on each side of an estimate
_USEFUL_SIGMA_CYCLES = 0.25  # geometric mean over a satellite's lanes, given the satellites before it


class Posterior(NamedTuple):
    """A row for each satellite."""

    cycles: FloatArray  # first band, then wide lane, of the best hypothesis; NaN if it is float, 0 for no lane
    wrong: FloatArray  # the probability of other cycles than these
    astray: FloatArray  # the part of it where the range differs too: a wide lane and a half cycle can cancel
    misfit: FloatArray  # the probability that it fits no kind


class Floats(NamedTuple):
    """Double differences: a row for each satellite less the reference of its signal group."""

    cycles: FloatArray  # first band, then wide lane, which is NaN for a satellite with one band
    covariance: FloatArray  # of the flattened rows; zero for a lane that is missing
    range_m: FloatArray  # what a cycle of either lane adds to the satellite's range
    prior: FloatArray  # of each kind of cycle
    reference: IntArray  # a row of `reference_prior`
    reference_prior: FloatArray


def posterior(floats: Floats) -> Posterior:
    return Posterior(*_posterior(floats))


@compiled
def _posterior(floats: Floats) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    count = len(floats.cycles)
    best, wrong, astray, misfit = np.full((count, 2), np.nan), np.ones(count), np.ones(count), np.zeros(count)
    covariance = floats.covariance.copy()
    for satellite in range(count):
        if math.isnan(floats.cycles[satellite, 1]):
            covariance[2 * satellite + 1, 2 * satellite + 1] = _USEFUL_SIGMA_CYCLES**2  # neither helps nor hinders
    order = _useful_order(covariance)
    levels = len(order)
    if levels == 0:
        return best, wrong, astray, misfit
    parents, halves, mass, widths = _grow(floats, covariance, order)
    node = 0
    for leaf in range(widths[levels]):
        node = leaf if mass[levels, leaf] > mass[levels, node] else node
    for level in range(levels, 0, -1):
        for other in range(widths[level]):
            mass[level - 1, parents[level, other]] += mass[level, other]
    for level in range(levels, 0, -1):
        satellite, chosen, agreeing, near, floating = order[level - 1], halves[level, node], 0.0, 0.0, 0.0
        for other in range(widths[level]):
            first, wide = halves[level, other, 0] - chosen[0], halves[level, other, 1] - chosen[1]
            if math.isnan(halves[level, other, 0]):
                floating += mass[level, other]
            elif first == 0.0 and wide == 0.0:
                agreeing += mass[level, other]
            elif 0.5 * abs(first * floats.range_m[satellite, 0] + wide * floats.range_m[satellite, 1]) < SAME_RANGE_M:
                near += mass[level, other]
        best[satellite, 0], best[satellite, 1] = 0.5 * chosen[0], 0.5 * chosen[1]
        wrong[satellite], misfit[satellite] = 1.0 - (agreeing + floating) / mass[0, 0], floating / mass[0, 0]
        astray[satellite] = wrong[satellite] - near / mass[0, 0]
        node = parents[level, node]
    return best, wrong, astray, misfit


@compiled
def _useful_order(covariance: FloatArray) -> IntArray:
    """Each satellite is the most precise given those before it. Left out are those too vague to add anything, and all
    if the rest together could not tell one hypothesis from another."""
    size = len(covariance)
    rest, order, taken = covariance.copy(), np.zeros(size // 2, np.int64), np.zeros(size // 2)
    useful, evidence, best_evidence = 0, 0.0, 0.0
    for place in range(len(order)):
        least = math.inf
        for satellite in range(len(order)):
            first, wide = 2 * satellite, 2 * satellite + 1
            volume = rest[first, first] * rest[wide, wide] - rest[first, wide] ** 2
            if not taken[satellite] and volume < least:
                least, order[place] = volume, satellite
        if not 0.0 < least < math.inf:
            break
        taken[order[place]] = 1.0
        evidence += 2.0 * math.log(_USEFUL_SIGMA_CYCLES) - 0.5 * math.log(least)
        if evidence > best_evidence:
            useful, best_evidence = place + 1, evidence
        for pivot in range(2 * order[place], 2 * order[place] + 2):
            pivot_row = rest[pivot].copy()
            for row in range(size):
                gain = pivot_row[row] / pivot_row[pivot]
                for column in range(size):
                    rest[row, column] -= gain * pivot_row[column]
    return order[:useful]


@compiled
def _grow(floats: Floats, covariance: FloatArray, order: IntArray) -> tuple[IntArray, FloatArray, FloatArray, IntArray]:
    """The tree by level and node: the parent, the half cycles chosen, the weight that stays with the node because it
    was not followed further, and the number of nodes of each level."""
    levels, size, references = len(order), 2 * len(order), len(floats.reference_prior)
    parents, widths = np.zeros((levels + 1, _BEAM), np.int64), np.ones(levels + 1, np.int64)
    halves, mass = np.zeros((levels + 1, _BEAM, 2)), np.zeros((levels + 1, _BEAM))
    # A hypothesis is its weight, the chance of each kind for each reference, and the Gaussian of the lanes still open:
    # a lower triangle with the mean as a last row. The next satellite comes last in it.
    weights, chances = np.ones((2, _BEAM)), np.empty((2, _BEAM, references, KINDS))
    gaussians = np.empty((2, _BEAM, size + 1, size))
    for row in range(size):
        satellite, lane = order[levels - 1 - row // 2], row % 2
        gaussians[0, 0, size, row] = (
            0.0 if math.isnan(floats.cycles[satellite, lane]) else floats.cycles[satellite, lane]
        )
        for column in range(row + 1):
            gaussians[0, 0, row, column] = covariance[
                2 * satellite + lane, 2 * order[levels - 1 - column // 2] + column % 2
            ]
    for reference in range(references):
        for kind in range(KINDS):
            chances[0, 0, reference, kind] = floats.reference_prior[reference, kind]
    branches = np.empty((_BEAM * ((2 * _MOST_HALVES + 1) ** 2 + 1), 4))  # only the part in use is ever touched
    for level in range(levels):
        old, new, end, satellite = level % 2, (level + 1) % 2, size - 2 * level, order[level]
        own, prior, is_dual = (
            floats.reference[satellite],
            floats.prior[satellite],
            not math.isnan(floats.cycles[satellite, 1]),
        )
        count = 0
        for node in range(widths[level]):
            _put(branches[count], node, MISFIT_SHARE * weights[old, node], math.nan, math.nan)
            by_kind = _chance_of_kinds(chances[old, node, own], prior, weights[old, node])
            count = _branch(gaussians[old, node], by_kind, end, is_dual, node, branches, count + 1)
        least, width = _least_kept(branches[:count]), 0
        for branch in branches[:count]:
            parent, weight = int(branch[0]), branch[1]
            if weight < least or width == _BEAM:
                mass[level, parent] += weight
                continue
            parents[level + 1, width], mass[level + 1, width] = parent, weight if level + 1 == levels else 0.0
            halves[level + 1, width, 0], halves[level + 1, width, 1], weights[new, width] = branch[2], branch[3], weight
            _learn_kinds(chances[old, parent], chances[new, width], own, prior, branch[2:])
            _condition(gaussians[old, parent], gaussians[new, width], end, branch[2:])
            width += 1
        widths[level + 1] = width
    return parents, halves, mass, widths


@compiled
def _kind(first_halves: float, wide_halves: float) -> int:
    return (int(first_halves) & 1) + 2 * (int(wide_halves) & 1)


@compiled
def _chance_of_kinds(of_reference: FloatArray, prior: FloatArray, weight: float) -> FloatArray:
    """Of a satellite less its reference, times a weight."""
    by_kind = np.zeros(KINDS)
    for other in range(KINDS):
        for kind in range(KINDS):
            by_kind[kind] += weight * of_reference[other] * prior[other ^ kind]
    return by_kind


@compiled
def _learn_kinds(before: FloatArray, after: FloatArray, own: int, prior: FloatArray, halves: FloatArray) -> None:
    for reference in range(len(before)):
        total, tells = 0.0, reference == own and not math.isnan(halves[0])
        for kind in range(KINDS):
            after[reference, kind] = before[reference, kind] * (
                prior[kind ^ _kind(halves[0], halves[1])] if tells else 1.0
            )
            total += after[reference, kind]
        for kind in range(KINDS):
            after[reference, kind] /= total


@compiled
def _branch(
    gaussian: FloatArray, by_kind: FloatArray, end: int, is_dual: bool, node: int, branches: FloatArray, count: int
) -> int:
    """Append a hypothesis's branches to the lattice points near its estimate of the next satellite."""
    first, mean = end - 2, gaussian[-1]
    wide_mean, wide_variance = mean[end - 1], gaussian[end - 1, end - 1]
    slope = gaussian[end - 1, first] / wide_variance
    variance = gaussian[first, first] - slope * slope * wide_variance
    peak = 1.0 / math.sqrt(2.0 * math.pi * variance * (2.0 * math.pi * wide_variance if is_dual else 1.0))
    wide_from, wide_to = _reach(wide_mean, wide_variance) if is_dual else (0, 1)
    for wide in range(wide_from, wide_to):
        wide_square = (0.5 * wide - wide_mean) ** 2 / wide_variance
        estimate = mean[first] + slope * (0.5 * wide - wide_mean)
        first_from, first_to = _reach(estimate, variance)
        for halves in range(first_from, first_to):
            square = wide_square + (0.5 * halves - estimate) ** 2 / variance
            if square < _REACH_SIGMAS**2:
                weight = peak * math.exp(-0.5 * square) * by_kind[_kind(float(halves), float(wide))]
                _put(branches[count], node, weight, float(halves), float(wide))
                count += 1
    return count


@compiled
def _put(branch: FloatArray, node: int, weight: float, first_halves: float, wide_halves: float) -> None:
    branch[0], branch[1], branch[2], branch[3] = node, weight, first_halves, wide_halves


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
def _condition(before: FloatArray, after: FloatArray, end: int, halves: FloatArray) -> None:
    for row in range(end):
        after[-1, row] = before[-1, row]
        for column in range(row + 1):
            after[row, column] = before[row, column]
    for lane in range(-1 if math.isnan(halves[0]) else 1, -1, -1):
        pivot = end - 2 + lane
        surprise = 0.5 * halves[lane] - after[-1, pivot]
        for row in range(pivot):
            gain = after[pivot, row] / after[pivot, pivot]
            after[-1, row] += gain * surprise
            for column in range(row + 1):
                after[row, column] -= gain * after[pivot, column]
