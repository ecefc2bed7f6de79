"""Sparse least squares in square-root form, for unknowns that each matter during a short part of an arc.

The arc is cut into blocks. One QR factorisation per block takes in the block's rows and eliminates the unknowns that
no later row needs, so cost and memory grow linearly with the arc. The way back gives every value, and the covariance
among the unknowns that are alive in each block.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from relnav.models.arrays import FloatArray, IntArray

UNUSED = -1  # pads a row of unknowns
_PANEL_WIDTH = 8


@dataclass(frozen=True, slots=True, eq=False)
class Partials:
    """Part of a design matrix. `unknowns` has the shape of `values`, or is a single row that all rows share."""

    unknowns: IntArray
    values: FloatArray

    def times(self, solution: FloatArray) -> FloatArray:
        if self.unknowns.ndim == 1:
            return self.values @ solution[self.unknowns]
        return np.einsum("ij,ij->i", self.values, solution[self.unknowns])


@dataclass(frozen=True, slots=True, eq=False)
class Measurements:
    """Rows in time order. Those of one epoch share a clock offset, which is eliminated."""

    block: IntArray
    epoch: IntArray
    partials: Sequence[Partials]
    misfit: FloatArray
    sigma: FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    values: FloatArray  # ends with a zero, for UNUSED
    constraint_residuals: FloatArray  # estimate less target, in sigmas
    redundancies: FloatArray  # of each constraint: 0 where the data say nothing, 1 where they decide
    _rank: IntArray
    _covariances: list[tuple[IntArray, FloatArray]]  # for each block, the ranks of its unknowns and their covariance

    def covariance(self, block: int, unknowns: IntArray) -> FloatArray:
        """The covariance of reported unknowns that are alive in `block`; zero for UNUSED."""
        used = unknowns != UNUSED
        ranks, covariance = self._covariances[block]
        slots = np.searchsorted(ranks, self._rank[unknowns]) * used
        return covariance[np.ix_(slots, slots)] * np.outer(used, used)


class Problem:
    """Unknowns and the constraints on them. They must be determined by the constraints and measurements together."""

    def __init__(self, blocks: int) -> None:
        self._blocks = blocks
        self._births = np.zeros(0, np.int64)
        self._constraints: list[tuple[IntArray, FloatArray, FloatArray]] = []

    def add_unknowns(self, first_blocks: ArrayLike) -> IntArray:
        """New unknowns, in the shape of `first_blocks`: the earliest block that needs each."""
        births = np.clip(np.asarray(first_blocks, np.int64), 0, self._blocks - 1)
        unknowns = len(self._births) + np.arange(births.size).reshape(births.shape)
        self._births = np.concatenate([self._births, births.ravel()])
        return unknowns

    def constrain(self, unknowns: IntArray, values: FloatArray, target: ArrayLike, sigma: ArrayLike) -> slice:
        """Add the rows sum(values * unknowns) = target +- sigma, and say where they are among the constraints."""
        first = sum(len(rows) for rows, _, _ in self._constraints)
        weight = np.broadcast_to(1.0 / np.asarray(sigma), len(unknowns))
        self._constraints.append((unknowns, values * weight[:, None], np.asarray(target) * weight))
        return slice(first, first + len(unknowns))

    def add_prior(self, unknowns: IntArray, mean: ArrayLike, sigma: ArrayLike) -> slice:
        means, sigmas = (np.broadcast_to(np.asarray(part), unknowns.shape).ravel() for part in (mean, sigma))
        return self.constrain(unknowns.reshape(-1, 1), np.ones((unknowns.size, 1)), means, sigmas)

    def solve(self, measurements: Measurements, reported: int | None = None) -> Solution:
        """Covariances are kept of the first `reported` unknowns, or of all; in the last block always of all."""
        constraints = _Constraints(self._constraints, self._births, self._blocks)
        last = self._last_blocks(measurements, constraints)
        # In order of elimination, the unknowns that a block finishes are the first of its front.
        order = np.argsort(last, kind="stable")
        rank = np.append(np.argsort(order), len(order))
        births, finished = self._births[order], np.searchsorted(last[order], np.arange(self._blocks + 1))
        bounds = np.searchsorted(measurements.block, np.arange(self._blocks + 1))

        slot = np.zeros(len(order) + 1, np.int64)
        fronts, eliminated, constraint_rows = [], [], []
        carried, carried_root = np.zeros(0, np.int64), np.zeros((0, 1))
        for block in range(self._blocks):
            front = finished[block] + np.flatnonzero(births[finished[block] :] <= block)
            size, done = len(front), finished[block + 1] - finished[block]
            slot[order[front]] = np.arange(size)
            slot[UNUSED] = size
            earlier, places = np.zeros((size + 1, size + 1), order="F"), slot[order[carried]]
            earlier[np.ix_(places, np.append(places, size))] = carried_root
            constraint_rows.append(constraints.dense(block, slot, size))
            measured = _dense_measurements(measurements, slice(bounds[block], bounds[block + 1]), slot, size)
            root = _triangle(earlier, [constraint_rows[-1], measured])
            fronts.append(front)
            eliminated.append(root[:done].copy())
            carried, carried_root = front[done:], root[done:size, done:]

        ranked, covariances = np.zeros(len(order) + 1), []
        residuals, redundancies = np.zeros(constraints.count), np.zeros(constraints.count)
        for block, covariance in _substitute_back(fronts, eliminated, ranked):
            rows, where = constraint_rows[block], constraints.rows_of(block)
            design = rows[:, :-1]
            residuals[where] = design @ ranked[fronts[block]] - rows[:, -1]
            redundancies[where] = 1.0 - np.einsum("ij,ij->i", design @ covariance, design)
            kept = (order[fronts[block]] < (reported or len(order))) | (block == self._blocks - 1)
            covariances.append((fronts[block][kept], covariance[kept][:, kept]))
        if not np.isfinite(ranked).all():
            raise np.linalg.LinAlgError("the least-squares problem is singular")
        return Solution(ranked[rank], residuals, redundancies, rank, covariances[::-1])

    def _last_blocks(self, measurements: Measurements, constraints: "_Constraints") -> IntArray:
        last = np.append(self._births, 0)
        np.maximum.at(last, constraints.unknown, constraints.entry_block)
        for part in measurements.partials:
            if part.unknowns.ndim == 1:
                last[part.unknowns] = self._blocks - 1
            else:
                np.maximum.at(last, part.unknowns.ravel(), np.repeat(measurements.block, part.unknowns.shape[1]))
        return last[:-1]


class _Constraints:
    """All constraints as entries sorted by block. A row belongs to the block in which its youngest unknown appears."""

    def __init__(self, groups: list[tuple[IntArray, FloatArray, FloatArray]], births: IntArray, blocks: int) -> None:
        row_block = np.concatenate([np.append(births, 0)[unknowns].max(axis=1) for unknowns, _, _ in groups])
        widths = np.concatenate([np.full(len(unknowns), unknowns.shape[1]) for unknowns, _, _ in groups])
        self.count = len(row_block)
        self._rows = np.argsort(row_block, kind="stable")
        self._row_bounds = np.searchsorted(row_block[self._rows], np.arange(blocks + 1))
        self._target = np.concatenate([target for _, _, target in groups])[self._rows]
        entry_row = np.repeat(np.argsort(self._rows), widths)
        entries = np.argsort(entry_row, kind="stable")
        self._entry_row = entry_row[entries]
        self._entry_bounds = np.searchsorted(self._entry_row, self._row_bounds)
        self._value = np.concatenate([values.ravel() for _, values, _ in groups])[entries]
        self.unknown = np.concatenate([unknowns.ravel() for unknowns, _, _ in groups])[entries]
        self.entry_block = row_block[self._rows][self._entry_row]

    def rows_of(self, block: int) -> IntArray:
        return self._rows[self._row_bounds[block] : self._row_bounds[block + 1]]

    def dense(self, block: int, slot: IntArray, size: int) -> FloatArray:
        first, end = self._row_bounds[block : block + 2]
        entries = slice(*self._entry_bounds[block : block + 2])
        rows = np.zeros((end - first, size + 1))
        rows[self._entry_row[entries] - first, slot[self.unknown[entries]]] = self._value[entries]
        rows[:, size] = self._target[first:end]
        return rows


def _dense_measurements(measurements: Measurements, span: slice, slot: IntArray, size: int) -> FloatArray:
    """Weighted rows with each epoch's weighted mean removed, which is the same as estimating its clock."""
    count = span.stop - span.start
    rows = np.zeros((count, size + 1))
    if not count:
        return rows
    each = np.arange(count)[:, None]
    for part in measurements.partials:
        if part.unknowns.ndim == 1:
            rows[:, slot[part.unknowns]] = part.values[span]
        else:
            rows[each, slot[part.unknowns[span]]] = part.values[span]
    rows[:, size] = measurements.misfit[span]
    weight = 1.0 / measurements.sigma[span]
    epoch = measurements.epoch[span] - measurements.epoch[span.start]
    averaging = np.zeros((epoch[-1] + 1, count))
    averaging[epoch, each[:, 0]] = weight**2 / np.bincount(epoch, weight**2)[epoch]
    rows -= (averaging @ rows)[epoch]
    rows *= weight[:, None]
    return rows


def _triangle(earlier: FloatArray, parts: list[FloatArray]) -> FloatArray:
    """The upper-triangular factor of such a factor and further rows. The first is overwritten."""
    width, height = len(earlier), sum(len(part) for part in parts)
    stack = np.zeros((max(height, 1), width), order="F")
    np.concatenate(parts, out=stack[:height])
    root: FloatArray = lapack.dtpqrt(0, min(_PANEL_WIDTH, width), earlier, stack, overwrite_a=True, overwrite_b=True)[0]
    return root


def _substitute_back(
    fronts: list[IntArray], eliminated: list[FloatArray], values: FloatArray
) -> Iterator[tuple[int, FloatArray]]:
    """From the last block to the first, fill in `values` and yield the block with the covariance of its front."""
    later_front, later = np.zeros(0, np.int64), np.zeros((0, 0))
    for block in reversed(range(len(fronts))):
        front, root = fronts[block], eliminated[block]
        done = len(root)
        inverse = lapack.dtrtri(root[:, :done])[0] if done else np.zeros((0, 0))
        gain = -inverse @ root[:, done:-1]
        values[front[:done]] = inverse @ root[:, -1] + gain @ values[front[done:]]
        kept = np.searchsorted(later_front, front[done:])
        covariance = np.empty((len(front), len(front)))
        covariance[done:, done:] = later[kept][:, kept]
        covariance[:done, done:] = gain @ covariance[done:, done:]
        covariance[done:, :done] = covariance[:done, done:].T
        covariance[:done, :done] = inverse @ inverse.T + covariance[:done, done:] @ gain.T
        # Rounding errors that are not symmetric would grow from block to block.
        covariance = 0.5 * (covariance + covariance.T)
        yield block, covariance
        later_front, later = front, covariance
