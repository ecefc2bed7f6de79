"""How close two spacecraft come: in space, and in the plane across the flight, where drag can do little harm.

There is no probability of collision: its usual formula takes the encounter for a straight line, and these are not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from relnav.filters.prediction.predictor import Swarm
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.rtn import rtn_axes_many

SIGMAS = 3.0
_MOST_DIPS = 256  # a week has two in each of its revolutions
_ZOOMS, _ZOOM = 5, np.linspace(-1.0, 1.0, 11)  # from samples 30 s apart to 0.01 s


@dataclass(frozen=True, slots=True)
class Least:
    """The least of a separation, and the least of it after three sigmas, which may come at another time."""

    time_ns: int
    distance_m: float
    margin_time_ns: int
    margin_m: float


@dataclass(frozen=True, slots=True)
class Approach:
    first: str
    second: str
    closest: Least
    radial_cross_track: Least


def approaches(swarm: Swarm) -> list[Approach]:
    """Of every pair. The swarm's times should be a minute apart at most."""
    names, states = [craft.name for craft in swarm.spacecraft], swarm.states_gcrf
    return [
        Approach(
            names[a], names[b], *separations(swarm.times_ns, states[:, a], states[:, b], swarm.pair_covariance(a, b))
        )
        for a, b in combinations(range(len(names)), 2)
    ]


def curvilinear_m(first: FloatArray, second: FloatArray, axes: FloatArray) -> FloatArray:
    """The second position in the first's RTN `axes`, bent along the orbit: radial is the difference in height.

    In straight axes, a spacecraft that follows 200 km behind on the very same path would seem to be 3 km below.
    """
    radial, along, cross = (axes @ second[:, :3, None])[..., 0].T
    radius_m = np.linalg.norm(first[:, :3], axis=1)
    return np.column_stack(
        [np.linalg.norm(second[:, :3], axis=1) - radius_m, radius_m * np.arctan2(along, radial), cross]
    )


def separations(
    times_ns: IntArray, first_gcrf: FloatArray, second_gcrf: FloatArray, covariance: FloatArray
) -> tuple[Least, Least]:
    """In space and across the flight, from two orbits and their joint covariance (row, 12, 12)."""
    axes, times_s = rtn_axes_many(first_gcrf), (times_ns - times_ns[0]) / NS_PER_S
    straight = np.zeros((len(axes), 3, 12))
    straight[..., :3], straight[..., 6:9] = -axes, axes
    across, second_m = straight[:, ::2].copy(), second_gcrf[:, :3]
    across[:, 0, 6:9] = second_m / np.linalg.norm(second_m, axis=1, keepdims=True)
    momentum = np.linalg.norm(np.cross(first_gcrf[:, :3], first_gcrf[:, 3:]), axis=1, keepdims=True)
    across[:, 1, :3] = np.cross(first_gcrf[:, 3:], second_m) / momentum  # the first's errors tilt its plane
    across[:, 1, 3:6] = np.cross(second_m, first_gcrf[:, :3]) / momentum

    def least(vectors_m: FloatArray, partials: FloatArray) -> Least:
        vector_m = CubicSpline(times_s, vectors_m)
        spread_m2 = make_interp_spline(times_s, partials @ covariance @ partials.mT, k=1)
        time_s, distance_m = _lowest(times_s, lambda at_s: np.linalg.norm(vector_m(at_s), axis=1))
        margin_s, margin_m = _lowest(times_s, lambda at_s: clearance_m(vector_m(at_s), spread_m2(at_s)))
        time_ns, margin_ns = (int(times_ns[0]) + round(1e3 * each) * 1_000_000 for each in (time_s, margin_s))
        return Least(time_ns, distance_m, margin_ns, min(margin_m, distance_m))

    apart_m = (axes @ (second_m - first_gcrf[:, :3])[..., None])[..., 0]
    return least(apart_m, straight), least(curvilinear_m(first_gcrf, second_gcrf, axes)[:, ::2], across)


def clearance_m(vectors_m: FloatArray, covariances_m2: FloatArray) -> FloatArray:
    """How far the origin is from the three-sigma ellipsoid around each vector, and zero if it lies within.

    The nearest point is r λ / (λ + s) on each axis, where λ solves Σ r² s / (λ + s)² = 1.
    """
    variances_m2, axes = np.linalg.eigh(covariances_m2)
    squares_m2, reach_m2 = (vectors_m[:, None] @ axes)[:, 0] ** 2, SIGMAS**2 * np.maximum(variances_m2, 1e-18)
    multiplier = np.zeros((len(vectors_m), 1))
    for _ in range(20):  # Newton's method on the inverse root, which comes from below: stopping early errs safely
        terms = squares_m2 * reach_m2 / (multiplier + reach_m2) ** 2
        total, slope = terms.sum(axis=1), np.sum(terms / (multiplier + reach_m2), axis=1)
        multiplier[:, 0] += np.maximum(np.sqrt(total) - 1.0, 0.0) * total / np.maximum(slope, 1e-300)
    return np.sqrt(np.sum(squares_m2 * (multiplier / (multiplier + reach_m2)) ** 2, axis=1))


def _lowest(times_s: FloatArray, function: Callable[[FloatArray], FloatArray]) -> tuple[float, float]:
    """Closes in on every dip, since a fast pass may hide between samples. Of equal values, the first."""
    values = np.pad(function(times_s), 1, constant_values=np.inf)
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    centres_s = times_s[np.sort(dips[np.argsort(values[dips + 1], kind="stable")[:_MOST_DIPS]])]
    reach_s = float(np.diff(times_s).max())
    for _ in range(_ZOOMS):
        tried_s = np.clip(centres_s[:, None] + reach_s * _ZOOM, times_s[0], times_s[-1])
        found = function(tried_s.ravel()).reshape(tried_s.shape)
        centres_s, reach_s = tried_s[np.arange(len(found)), found.argmin(axis=1)], reach_s * (_ZOOM[1] - _ZOOM[0])
    best = found.min(axis=1).argmin()
    return float(centres_s[best]), float(found[best].min())
