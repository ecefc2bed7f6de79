"""A smooth map over an antenna's sky, from phase residuals. Its values are those at the nodes of `sky_grid`.

Allende-Alba (2017) takes the mean residual in each bin of the sky. Here the bins give way to least squares, with the
clocks and biases estimated beside the map, since they swallow part of it; and to a prior that fills the empty bins.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse
from scipy.special import eval_jacobi

from relnav.filters.sky_grid import NODES, PLACES_DEG, SPACING_DEG, corners, interpolated
from relnav.models.arrays import FloatArray, IntArray

_PRIOR_SIGMAS_M = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
_CARRIED_SIGMA_M = 1e-3  # how closely a carried map follows each sample of the original
_PRIOR_LENGTHS_DEG = (12.0, 35.0)
_IN_SKY = np.flatnonzero(np.abs(PLACES_DEG) < 90.0 + 1.5 * SPACING_DEG)  # the nodes that any direction touches


@dataclass(frozen=True, slots=True, eq=False)
class SkyResiduals:
    """Residuals of one epoch share an unknown clock, and those of one `bias` an unknown constant."""

    times_ns: IntArray
    bias: IntArray
    elevation_rad: FloatArray
    azimuth_rad: FloatArray
    residual_m: FloatArray
    sigma_m: FloatArray

    def normal_equations(self, rows: IntArray) -> FloatArray:
        """For the nodes, with the clocks and then the biases eliminated. The last column is the right-hand side."""
        weight = sparse.diags_array(self.sigma_m[rows] ** -2.0)
        clocks, biases = _membership(self.times_ns[rows]), _membership(self.bias[rows])
        nodes = _interpolation(self.elevation_rad[rows], self.azimuth_rad[rows])[:, _IN_SKY]
        design = sparse.hstack([biases, nodes, sparse.csr_array(self.residual_m[rows, None])], format="csr")
        by_clock = clocks.T @ weight @ design
        clock_variances = sparse.diags_array(1.0 / (clocks.T @ weight @ clocks).diagonal())
        normal = (design.T @ weight @ design - by_clock.T @ clock_variances @ by_clock).toarray()
        count = biases.shape[1]
        of_biases = normal[:count, :count] + np.eye(count)  # a prior of 1 m parts them from the clocks
        reduced = normal[count:, count:] - normal[count:, :count] @ np.linalg.solve(of_biases, normal[:count, count:])
        return reduced[:-1]


class SkyMap:
    """Stack the residuals that are left with the map applied, then `update` it, and repeat."""

    def __init__(self) -> None:
        self.nodes_m = np.zeros(NODES)
        self.weights = np.zeros(NODES)  # of all the data near each node
        self._halves = np.zeros((2, len(_IN_SKY), len(_IN_SKY) + 1))  # the normal equations of two parts of the data

    def at(self, elevation_rad: FloatArray, azimuth_rad: FloatArray) -> FloatArray:
        return interpolated(self.nodes_m, elevation_rad, azimuth_rad)

    def stack(self, residuals: SkyResiduals) -> None:
        if len(residuals.times_ns):
            is_late = residuals.times_ns > np.median(residuals.times_ns)
            for half in np.unique(is_late).astype(int):
                self.add(residuals.normal_equations(np.flatnonzero(is_late == half)), half)

    def add(self, equations: FloatArray, half: int) -> None:
        self.weights[_IN_SKY] += np.maximum(equations.diagonal(), 0.0)
        self._halves[half] += equations
        self._halves[half, :, -1] += equations[:, :-1] @ self.nodes_m[_IN_SKY]

    def update(self) -> None:
        """The prior is the one with which each half of the data best predicts the other."""

        def misprediction(prior: tuple[float, float]) -> float:
            pairs = (
                (_solve(half, *prior), other) for half, other in zip(self._halves, self._halves[::-1], strict=True)
            )
            return float(sum(map_m @ other @ np.append(map_m, -2.0) for map_m, other in pairs))

        prior = min(product(_PRIOR_SIGMAS_M, _PRIOR_LENGTHS_DEG), key=misprediction)
        self.nodes_m[_IN_SKY] = _solve(self._halves.sum(axis=0), *prior)
        self._halves[:] = 0.0

    def remove_forward_shift(self) -> None:
        """Take out what a shift of the phase centre along body x would explain."""
        self.nodes_m -= shift_shapes(PLACES_DEG)[:, 0] * (shift_fitting(self.weights)[0] @ self.nodes_m)


class Carriage:
    """Carries a map from one antenna's sky to another's, given where each saw the same satellites at the same times."""

    def __init__(self) -> None:
        self._normal, self._cross = np.zeros((len(_IN_SKY), len(_IN_SKY))), np.zeros((len(_IN_SKY), NODES))

    def stack(self, origin_rad: FloatArray, target_rad: FloatArray) -> None:
        """Rows of elevation and azimuth."""
        origin, target = (_interpolation(*angles_rad.T) / _CARRIED_SIGMA_M for angles_rad in (origin_rad, target_rad))
        target = target[:, _IN_SKY]
        self._normal += (target.T @ target).toarray()
        self._cross += (target.T @ origin).toarray()

    def carry(self, original: SkyMap) -> SkyMap:
        carried, equations = SkyMap(), np.column_stack([self._normal, self._cross @ original.nodes_m])
        carried.nodes_m[_IN_SKY] = _solve(equations, _PRIOR_SIGMAS_M[-1], _PRIOR_LENGTHS_DEG[-1])
        return carried


def shift_shapes(places_deg: np.ndarray) -> FloatArray:
    """The pattern (place, axis) of a shift of the phase centre by a metre along each axis of the body."""
    zenith_rad, azimuth_rad = np.radians(np.abs(places_deg)), np.angle(places_deg)
    level = np.sin(zenith_rad)
    return -np.column_stack([level * np.cos(azimuth_rad), level * np.sin(azimuth_rad), -np.cos(zenith_rad)])


def broad_shapes(places_deg: np.ndarray, highest_order: int) -> tuple[FloatArray, IntArray]:
    """The smoothest patterns (place, shape), which are Zernike polynomials over the hemisphere, and their orders.

    A fit takes them at its own directions. Interpolated from the grid, their ripple biases the orbit along its track.
    """
    radius, azimuth_rad = np.minimum(np.abs(places_deg) / 90.0, 1.0), np.angle(places_deg)
    shapes, orders = [], []
    for turns in range(highest_order + 1):
        waves = [np.cos(turns * azimuth_rad), np.sin(turns * azimuth_rad)] if turns else [0.5**0.5]
        for order in range(turns or 2, highest_order + 1, 2):
            radial = radius**turns * eval_jacobi((order - turns) // 2, 0, turns, 2.0 * radius**2 - 1.0)
            shapes += [np.sqrt(2.0 * order + 2.0) * radial * wave for wave in waves]
            orders += [order] * len(waves)
    return np.column_stack(shapes), np.array(orders)


def shift_fitting(weights: FloatArray) -> FloatArray:
    """What turns a map into the shift that fits it best beside a constant: (axis, node)."""
    root = np.sqrt(weights)
    return (np.linalg.pinv(root[:, None] * np.column_stack([shift_shapes(PLACES_DEG), np.ones(NODES)])) * root)[:-1]


def _interpolation(elevation_rad: FloatArray, azimuth_rad: FloatArray) -> sparse.csr_array:
    """The weights (direction, node)."""
    nodes, weights = corners(elevation_rad, azimuth_rad)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), 4 * np.arange(len(nodes) + 1)), (len(nodes), NODES))


def _solve(equations: FloatArray, sigma_m: float, length_deg: float) -> FloatArray:
    normal = equations[:, :-1] + _prior_weights(length_deg) / sigma_m**2
    return np.asarray(np.linalg.solve(normal, equations[:, -1]), np.float64)


@cache
def _prior_weights(length_deg: float) -> FloatArray:
    """Of a Matérn process of order 3/2 and unit size."""
    apart = np.sqrt(3.0) * np.abs(PLACES_DEG[_IN_SKY, None] - PLACES_DEG[_IN_SKY]) / length_deg
    return np.asarray(np.linalg.inv((1.0 + apart) * np.exp(-apart)), np.float64)


def _membership(labels: IntArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), np.unique(labels, return_inverse=True)[1])))
