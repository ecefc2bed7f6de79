"""Differences between tracks at common times, resolved along an orbit's radial, along-track and cross-track axes."""

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S
from relnav.models.rtn import rtn_axes_many
from relnav.products.comparison.tracks import Track

_WINDOW = 10  # samples; interpolates a low orbit at 60 s to about a millimetre
_LONGEST_STEP_RAD = 0.15  # of the orbit: 15 min for GPS, 2 min for a low one
_GAP_STEPS = 1.5


def subtract(first: Track, second: Track) -> tuple[Track, bool]:
    """First less second, and whether that took interpolation.

    The common epochs are used alone if they are at least half of the sparser track's. Otherwise the denser track is
    interpolated to the sparser, but never across a gap or near its ends.
    """
    is_first_denser = _step_ns(first) < _step_ns(second)
    dense, sparse = (first, second) if is_first_denser else (second, first)
    times_ns, in_first, in_second = np.intersect1d(first.times_ns, second.times_ns, return_indices=True)
    overlap = (sparse.times_ns >= dense.times_ns[0]) & (sparse.times_ns <= dense.times_ns[-1])
    if 2 * len(times_ns) >= overlap.sum():
        return Track(times_ns, first.vectors_m[in_first] - second.vectors_m[in_second]), False
    times_ns = sparse.times_ns[overlap]
    excess_m = _interpolated(dense, times_ns) - sparse.vectors_m[overlap]
    known = np.isfinite(excess_m[:, 0])
    return Track(times_ns[known], excess_m[known] if is_first_denser else -excess_m[known]), True


def in_rtn(differences: Track, orbit: Track) -> Track:
    """The plane of the orbit is that of two neighbouring positions, so the files need hold no velocities."""
    times_ns = differences.times_ns
    indices, nodes_ns = _around(orbit.times_ns, times_ns, 4)
    nearest = np.argsort(np.abs(nodes_ns - times_ns[:, None]), axis=1, kind="stable")[:, :2]
    pair = np.sort(indices[:, :1] + nearest, axis=1)
    offsets_s = (orbit.times_ns[pair] - times_ns[:, None]) / NS_PER_S
    x, y, z = np.moveaxis(orbit.vectors_m[pair], 2, 0)
    cosine, sine = np.cos(EARTH_RATE_RAD_S * offsets_s), np.sin(EARTH_RATE_RAD_S * offsets_s)
    earlier, later = np.moveaxis(np.stack([cosine * x - sine * y, sine * x + cosine * y, z], axis=2), 1, 0)
    velocity = (later - earlier) / np.diff(offsets_s, axis=1)
    axes = rtn_axes_many(np.hstack([earlier - velocity * offsets_s[:, :1], velocity]))
    return Track(times_ns, np.einsum("nij,nj->ni", axes, differences.vectors_m))


def statistics_m(differences_rtn: Track) -> dict[str, FloatArray]:
    """Each as radial, along-track, cross-track and 3D."""
    values = differences_rtn.vectors_m
    by_axis = {"mean": values.mean(axis=0), "deviation": values.std(axis=0), "rms": np.sqrt((values**2).mean(axis=0))}
    largest = np.append(np.abs(values).max(axis=0), np.linalg.norm(values, axis=1).max())
    return {name: np.append(parts, np.linalg.norm(parts)) for name, parts in by_axis.items()} | {"largest": largest}


def _step_ns(track: Track) -> float:
    return float(np.median(np.diff(track.times_ns))) if len(track.times_ns) > 1 else np.inf


def _around(samples_ns: IntArray, times_ns: IntArray, count: int) -> tuple[IntArray, IntArray]:
    """For each time, the indices and the times of so many consecutive samples about it."""
    count = min(count, len(samples_ns))
    first = np.clip(np.searchsorted(samples_ns, times_ns) - count // 2, 0, len(samples_ns) - count)
    indices = first[:, None] + np.arange(count)
    return indices, samples_ns[indices]


def _interpolated(track: Track, times_ns: IntArray) -> FloatArray:
    """Lagrange interpolation; NaN where it cannot be trusted."""
    if len(track.times_ns) < _WINDOW:
        return np.full((len(times_ns), 3), np.nan)
    indices, nodes_ns = _around(track.times_ns, times_ns, _WINDOW)
    offsets_s, samples = (nodes_ns - times_ns[:, None]) / NS_PER_S, track.vectors_m[indices]
    weights = np.ones_like(offsets_s)
    for node in range(_WINDOW):
        others = np.delete(offsets_s, node, axis=1)
        weights[:, node] = np.prod(others / (others - offsets_s[:, [node]]), axis=1)
    middle = samples[:, _WINDOW // 2]
    is_trusted = (
        (np.diff(nodes_ns, axis=1).max(axis=1) <= _GAP_STEPS * _step_ns(track))
        & (
            np.linalg.norm(middle - samples[:, _WINDOW // 2 - 1], axis=1)
            <= _LONGEST_STEP_RAD * np.linalg.norm(middle, axis=1)
        )
        & (offsets_s[:, 2] <= 0)
        & (offsets_s[:, -3] >= 0)
    )
    return np.where(is_trusted[:, None], np.einsum("nk,nkj->nj", weights, samples), np.nan)
