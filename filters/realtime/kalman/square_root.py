"""A Gaussian estimate whose covariance is kept as P = S Sᵀ, so that rounding cannot make it indefinite.

S need not be square or triangular: noise adds columns, dropping a state deletes a row, and a Householder
triangularisation squeezes S back to square. Measurements enter one by one by Potter's update.
"""

import math
from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled

# Only for the innermost loops. A loop that both sums and stores would sum in an order that depends on addresses, and a
# division before a loop would be moved into it.
_VECTORISED = {"reassoc", "contract"}
_NEGLIGIBLE = 1e-100  # the square of less could underflow


@dataclass(slots=True)
class Estimate:
    mean: FloatArray
    root: FloatArray

    def shared(self) -> "Estimate":
        """With the same arrays, which keep their values when this estimate is given new ones."""
        return Estimate(self.mean, self.root)

    def disturb(self, memory: FloatArray, sigma: FloatArray) -> None:
        """x ← memory · x + noise, state by state. A memory of zero starts a state afresh."""
        self.mean, self.root = disturbed(self.mean, self.root, memory, sigma)

    def age(self, memory: FloatArray, sigma: FloatArray) -> None:
        """`disturb` and `compress` in one call."""
        self.mean, self.root = aged(self.mean, self.root, memory, sigma)

    def widen(self, states: slice, sigma: float | FloatArray) -> None:
        """Add independent noise to some states."""
        noise = np.zeros(len(self.mean))
        noise[states] = sigma
        self.disturb(np.ones(len(self.mean)), noise)

    def forget(self, states: slice, sigma: float) -> None:
        """Cut some states loose from all that was known of them. Their means stay."""
        self.root[states] = 0.0
        self.widen(states, sigma)

    def compress(self) -> None:
        self.root = triangularised(self.root.copy())

    def insert(self, index: int, count: int) -> None:
        """Make room for new states, with zero mean and no variance yet."""
        self.mean = np.concatenate((self.mean[:index], np.zeros(count), self.mean[index:]))
        self.root = np.concatenate((self.root[:index], np.zeros((count, self.root.shape[1])), self.root[index:]))

    def remove(self, states: slice) -> None:
        """Marginalise some states."""
        self.mean = np.concatenate((self.mean[: states.start], self.mean[states.stop :]))
        self.root = np.concatenate((self.root[: states.start], self.root[states.stop :]))

    def sigma(self, states: slice) -> float:
        """The root of the summed variances of some states."""
        return _root_sum_square(self.root, states.start, states.stop)


@dataclass(slots=True)
class Update:
    """An estimate after some measurements, with what is needed to test them, in units of their sigmas."""

    estimate: Estimate
    residual: FloatArray  # post-fit
    projected_root: FloatArray  # H S, from which `residual_covariance` follows
    misfit: float  # chi-square of the innovations


def update(prior: Estimate, design: FloatArray, innovation: FloatArray, weight: FloatArray) -> Update:
    """Apply independent measurements. `weight` is 1/sigma, and zero leaves a measurement out."""
    mean, root, residual, projected_root, misfit = potter(
        prior.mean, prior.root, prior.mean, design, innovation, weight
    )
    return Update(Estimate(mean, root), residual, projected_root, misfit)


@compiled(fastmath=_VECTORISED)
def _dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@compiled(fastmath=_VECTORISED)
def _add_multiple(target: FloatArray, factor: float, source: FloatArray) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@compiled(fastmath=_VECTORISED)
def _reflect(
    matrix: FloatArray, vector: FloatArray, scale: float, along: FloatArray, first_row: int, first: int, end: int
) -> None:
    """M -= scale · (M v) vᵀ on the rows from `first_row` and the columns from `first` to `end`; M v goes to `along`."""
    for row in range(np.uint64(first_row), np.uint64(len(matrix))):  # unsigned, or each index is checked for a sign
        total = 0.0
        for column in range(np.uint64(first), np.uint64(end)):
            total += matrix[row, column] * vector[column]
        along[row] = total
        for column in range(np.uint64(first), np.uint64(end)):
            matrix[row, column] -= scale * total * vector[column]


@compiled
def residual_covariance(projected_root: FloatArray, first: int, second: int) -> float:
    """An element of I - H P Hᵀ. The diagonal holds the redundancies."""
    return (first == second) - _dot(projected_root[first], projected_root[second])


@compiled
def variance(root: FloatArray, state: int) -> float:
    return _dot(root[state], root[state])


@compiled
def _root_sum_square(root: FloatArray, first: int, end: int) -> float:
    total = 0.0
    for state in range(first, end):
        total += variance(root, state)
    return math.sqrt(total)


@compiled
def potter(
    prior_mean: FloatArray,
    prior_root: FloatArray,
    about: FloatArray,
    design: FloatArray,
    innovation: FloatArray,
    weight: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float]:
    """The values of an `Update`, for innovations that were formed at the state `about`.

    With f = Sᵀh and a = fᵀf + 1: x += S f v / a and S -= S f fᵀ / (a + √a).
    """
    rows, states = design.shape
    root, projected_root = prior_root.copy(), np.zeros((rows, prior_root.shape[1]))
    offset, gains, residual = np.zeros(states), np.zeros(states), np.zeros(rows)
    for state in range(states):
        offset[state] = prior_mean[state] - about[state]
    involved, ends, order = _involved(design, weight)
    misfit = 0.0
    for is_post_fit in range(2):
        for row in order:
            projection, surprise = projected_root[row], innovation[row] * weight[row]
            for place in range(ends[row], ends[row + 1]):
                state = involved[place]
                partial = design[row, state] * weight[row]
                _add_multiple(projection, partial, root[state])
                surprise -= partial * offset[state]
            if is_post_fit:
                residual[row] = surprise
                continue
            width = len(projection)
            while width and projection[width - 1] == 0.0:
                width -= 1
            spread = _dot(projection, projection) + 1.0
            misfit += surprise * surprise / spread
            _reflect(root, projection, 1.0 / (spread + math.sqrt(spread)), gains, 0, 0, width)
            _add_multiple(offset, surprise / spread, gains)
            for column in range(width):
                projection[column] = 0.0
    _add_multiple(offset, 1.0, about)
    return offset, root, residual, projected_root, misfit


@compiled
def _involved(design: FloatArray, weight: FloatArray) -> tuple[IntArray, IntArray, IntArray]:
    """The few states that each row involves, in one list; where each row's part ends; and the rows that count.

    These are ordered by their last state, so that the later columns of a triangular root are left alone for longest.
    """
    rows, states = design.shape
    involved, ends, order = np.empty(design.size + 1, np.int64), np.zeros(rows + 1, np.int64), np.zeros(rows, np.int64)
    involved[-1] = count = counted = 0
    for row in range(rows):
        for state in range(states if weight[row] else 0):
            involved[np.uint64(count)] = state
            count += design[row, state] != 0.0
        ends[row + 1] = count
        if weight[row]:
            place, counted = counted, counted + 1
            while place and involved[ends[order[place - 1] + 1] - 1] > involved[count - 1]:
                order[place], place = order[place - 1], place - 1
            order[place] = row
    return involved, ends, order[:counted]


@compiled
def disturbed(
    mean: FloatArray, root: FloatArray, memory: FloatArray, sigma: FloatArray
) -> tuple[FloatArray, FloatArray]:
    states, columns = root.shape
    noisy = 0
    for state in range(states):
        noisy += sigma[state] > 0.0
    faded, wider = np.zeros(states), np.zeros((states, columns + noisy))
    free_column = columns
    for state in range(states):
        faded[state] = memory[state] * mean[state]
        for column in range(columns):
            wider[state, column] = memory[state] * root[state, column]
        if sigma[state] > 0.0:
            wider[state, free_column] = sigma[state]
            free_column += 1
    return faded, wider


@compiled
def triangularised(work: FloatArray) -> FloatArray:
    """The lower triangular L with L Lᵀ = S Sᵀ, by Householder reflections from the right, which use S up."""
    states, columns = work.shape
    rank = min(states, columns)
    lower, along, mirror = np.zeros((states, rank)), np.zeros(states), np.zeros(columns)
    for pivot in range(rank):
        end = columns  # the columns before the pivot are done, and the last ones hold the noise of later states alone
        while end > pivot + 1 and work[pivot, end - 1] == 0.0:
            end -= 1
        for column in range(pivot, end):
            mirror[column] = work[pivot, column]
        length = math.copysign(math.sqrt(_dot(mirror[pivot:end], mirror[pivot:end])), mirror[pivot])
        mirror[pivot] += length
        if abs(length) > _NEGLIGIBLE:
            _reflect(work, mirror, 1.0 / (length * mirror[pivot]), along, pivot, pivot, end)
        for state in range(pivot, states):
            lower[state, pivot] = work[state, pivot]
    return lower


@compiled
def aged(mean: FloatArray, root: FloatArray, memory: FloatArray, sigma: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean, wider = disturbed(mean, root, memory, sigma)
    return mean, triangularised(wider)
