"""A smooth map over an antenna's sky, from phase residuals.

Allende-Alba (2017) takes the mean residual in each bin of the sky. Here the bins give way to least squares, with the
clocks and biases estimated beside the map, since they swallow part of it; and to a prior that fills the empty bins.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from relnav.models.arrays import FloatArray, IntArray

_SPACING_DEG = 6.0
_NODES_ACROSS = 33  # of a square grid on the sky plot, which has no pole at the boresight
_PRIOR_SIGMAS_M = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
_CARRIED_SIGMA_M = 1e-3  # how closely a carried map follows each sample of the original
_PRIOR_LENGTHS_DEG = (12.0, 35.0)


@dataclass(frozen=True, slots=True, eq=False)
class SkyResiduals:
    """Residuals of one epoch share an unknown clock, and those of one `bias` an unknown constant."""

    times_ns: IntArray
    bias: IntArray
    elevation_rad: FloatArray
    azimuth_rad: FloatArray
    residual_m: FloatArray
    sigma_m: FloatArray


class SkyMap:
    """Stack the residuals that are left with the map applied, then `update` it, and repeat."""

    def __init__(self) -> None:
        self.nodes_m = np.zeros(len(_nodes_deg()))
        # Normal equations of the first and of the second halves of the arcs.
        self._normals = np.zeros((2, len(self.nodes_m), len(self.nodes_m)))
        self._rights = np.zeros((2, len(self.nodes_m)))
        self._weights = np.zeros(len(self.nodes_m))  # of all the data near each node

    def at(self, elevation_rad: FloatArray, azimuth_rad: FloatArray) -> FloatArray:
        return _interpolation(elevation_rad, azimuth_rad) @ self.nodes_m

    def stack(self, residuals: SkyResiduals) -> None:
        if len(residuals.times_ns):
            self._weights += residuals.sigma_m**-2.0 @ _interpolation(residuals.elevation_rad, residuals.azimuth_rad)
            is_late = residuals.times_ns > np.median(residuals.times_ns)
            for half in np.unique(is_late).astype(int):
                normal, right = _normal_equations(residuals, np.flatnonzero(is_late == half))
                self._normals[half] += normal
                self._rights[half] += right + normal @ self.nodes_m

    def update(self) -> None:
        """The prior is the one with which each half of the data best predicts the other."""

        def misprediction(prior: tuple[float, float]) -> float:
            maps_m = [_solve(*half, *prior) for half in zip(self._normals, self._rights, strict=True)]
            others = zip(maps_m[::-1], self._normals, self._rights, strict=True)
            return float(sum(map_m @ (normal @ map_m - 2.0 * right) for map_m, normal, right in others))

        prior = min(product(_PRIOR_SIGMAS_M, _PRIOR_LENGTHS_DEG), key=misprediction)
        self.nodes_m = _solve(self._normals.sum(axis=0), self._rights.sum(axis=0), *prior)
        self._normals[:], self._rights[:] = 0.0, 0.0

    def remove_forward_shift(self) -> None:
        """Take out what a shift of the phase centre along body x would explain."""
        angle_rad = np.radians(np.abs(_nodes_deg()))
        level = np.sin(angle_rad) * np.exp(1j * np.angle(_nodes_deg()))
        shifts = np.column_stack([level.real, level.imag, np.cos(angle_rad), np.ones(len(level))])
        root = np.sqrt(self._weights)
        self.nodes_m -= shifts[:, 0] * np.linalg.lstsq(root[:, None] * shifts, root * self.nodes_m)[0][0]


class Carriage:
    """Carries a map from one antenna's sky to another's, given where each saw the same satellites at the same times."""

    def __init__(self) -> None:
        self._normal, self._cross = np.zeros((2, len(_nodes_deg()), len(_nodes_deg())))

    def stack(self, origin_rad: FloatArray, target_rad: FloatArray) -> None:
        """Rows of elevation and azimuth."""
        origin, target = (_interpolation(*angles_rad.T) / _CARRIED_SIGMA_M for angles_rad in (origin_rad, target_rad))
        self._normal += (target.T @ target).toarray()
        self._cross += (target.T @ origin).toarray()

    def carry(self, original: SkyMap) -> SkyMap:
        carried = SkyMap()
        carried.nodes_m = _solve(
            self._normal, self._cross @ original.nodes_m, _PRIOR_SIGMAS_M[-1], _PRIOR_LENGTHS_DEG[-1]
        )
        return carried


def _solve(normal: FloatArray, right: FloatArray, sigma_m: float, length_deg: float) -> FloatArray:
    """With a Matérn prior of order 3/2."""
    apart = np.sqrt(3.0) * np.abs(_nodes_deg()[:, None] - _nodes_deg()) / length_deg
    prior_m2 = sigma_m**2 * (1.0 + apart) * np.exp(-apart)
    return np.linalg.solve(np.eye(len(right)) + prior_m2 @ normal, prior_m2 @ right)


def _normal_equations(residuals: SkyResiduals, rows: IntArray) -> tuple[FloatArray, FloatArray]:
    """For the nodes, with the clocks and then the biases eliminated."""
    weight = sparse.diags_array(residuals.sigma_m[rows] ** -2.0)
    clocks, biases = _membership(residuals.times_ns[rows]), _membership(residuals.bias[rows])
    nodes = _interpolation(residuals.elevation_rad[rows], residuals.azimuth_rad[rows])
    design = sparse.hstack([biases, nodes, sparse.csr_array(residuals.residual_m[rows, None])], format="csr")
    by_clock = clocks.T @ weight @ design
    clock_variances = sparse.diags_array(1.0 / (clocks.T @ weight @ clocks).diagonal())
    normal = (design.T @ weight @ design - by_clock.T @ clock_variances @ by_clock).toarray()
    count = biases.shape[1]
    of_biases = normal[:count, :count] + np.eye(count)  # a prior of 1 m parts them from the clocks
    reduced = normal[count:, count:] - normal[count:, :count] @ np.linalg.solve(of_biases, normal[:count, count:])
    return reduced[:-1, :-1], reduced[:-1, -1]


def _membership(labels: IntArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), np.unique(labels, return_inverse=True)[1])))


@cache
def _square_deg() -> np.ndarray:
    """Places on the sky plot as complex numbers, with the boresight at zero and the antenna's north real."""
    steps_deg = _SPACING_DEG * (np.arange(_NODES_ACROSS) - _NODES_ACROSS // 2)
    return (steps_deg[:, None] + 1j * steps_deg).ravel()


@cache
def _near_sky() -> IntArray:
    return np.flatnonzero(np.abs(_square_deg()) < 90.0 + 1.5 * _SPACING_DEG)


def _nodes_deg() -> np.ndarray:
    return _square_deg()[_near_sky()]


def _interpolation(elevation_rad: FloatArray, azimuth_rad: FloatArray) -> sparse.csr_array:
    """The bilinear weights of the nodes. Directions below the horizon count as on it."""
    place = np.minimum(90.0 - np.degrees(elevation_rad), 90.0) * np.exp(1j * azimuth_rad) / _SPACING_DEG
    (north, northward), (east, eastward) = (
        np.divmod(part + _NODES_ACROSS // 2, 1.0) for part in (place.real, place.imag)
    )
    corners = (north * _NODES_ACROSS + east).astype(int)[:, None] + (0, 1, _NODES_ACROSS, _NODES_ACROSS + 1)
    weights = np.column_stack([a * b for a in (1.0 - northward, northward) for b in (1.0 - eastward, eastward)])
    shape = len(place), _NODES_ACROSS**2
    return sparse.csr_array((weights.ravel(), corners.ravel(), 4 * np.arange(len(place) + 1)), shape)[:, _near_sky()]
