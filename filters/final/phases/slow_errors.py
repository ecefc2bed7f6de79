"""Errors of the phases that last longer than an epoch. They are estimated beside the orbit, with sizes from the data.

Treating them as white would give the empirical accelerations something to chase, and sigmas that are far too small.
"""

from dataclasses import dataclass, replace

import numpy as np

from relnav.filters.final.least_squares import UNUSED, Partials, Problem
from relnav.filters.final.orbit.grid import Grid
from relnav.filters.final.phases.misfits import Misfits
from relnav.filters.final.phases.passes import Tracks
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, group_medians, labels, variance_components
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.constants import NS_PER_S

_WANDER_SPACING_S = 150
_WANDER_TIME_S = 300.0
_LOW_ELEVATIONS_RAD, _LOW_FACTORS = np.radians([3.0, 8.0]), (3.0, 1.0)  # flight data drift by 10 mm at the horizon
_TRANSMITTER_SPACING_S = 600
_TRANSMITTER_TIME_S = 3600.0
_CLOCK_SPACING_S = 60
_COARSE_CLOCK_S = 90.0
_IONOSPHERE_SPACING_S = 150
_GROUP_SPACING_S, _GROUP_TIME_S = 1200, 7200.0
_ORDINARY_SIGMAS = 4.0


@dataclass(frozen=True, slots=True, eq=False)
class SlowError:
    """Nodes x with x[j] = decay[j] x[j - 1] + noise, where the noise has the sigma shape[j] * sizes[family[j]]."""

    partials: Partials  # by nodes, counted from zero
    first_block: IntArray
    decay: FloatArray
    shape: FloatArray
    family: IntArray
    sizes: FloatArray
    usual_sizes: FloatArray
    excess: FloatArray | float = 1.0  # widens the noise of the odd node that needs it, such as one in a yaw maneuver
    known: FloatArray | None = None  # earlier observations of all nodes, of unit weight; the last column is the value

    def add_to(self, problem: Problem) -> tuple[Partials, slice]:
        nodes = problem.add_unknowns(self.first_block)
        pairs = np.column_stack([nodes, np.where(self.decay > 0.0, nodes - 1, UNUSED)])
        values = np.column_stack([np.ones(len(nodes)), -self.decay])
        rows = problem.constrain(pairs, values, 0.0, self.shape * self.sizes[self.family] * self.excess)
        if self.known is not None:
            problem.constrain(np.tile(nodes, (len(self.known), 1)), self.known[:, :-1], self.known[:, -1], 1.0)
        return replace(self.partials, unknowns=np.append(nodes, UNUSED)[self.partials.unknowns]), rows

    def scaled(self, factor: FloatArray | BoolArray) -> "SlowError":
        """By a factor for each row."""
        return replace(self, partials=replace(self.partials, values=self.partials.values * factor[:, None]))

    def covariance(self, rows: IntArray) -> FloatArray:
        """Of the error at some rows, before any data. A stationary chain that is cut starts at its whole size."""
        values = self.partials.values[rows]
        unknowns = np.broadcast_to(self.partials.unknowns, self.partials.values.shape)[rows]
        nodes, column = np.unique(unknowns, return_inverse=True)
        design = np.zeros((len(rows), len(nodes)))
        np.put_along_axis(design, column.reshape(values.shape), values, axis=1)
        linked = np.diff(nodes, prepend=-2) == 1
        chain = np.eye(len(nodes)) - np.diag((self.decay[nodes] * linked)[1:], -1)
        stationary = np.isclose(self.shape[nodes] ** 2 + self.decay[nodes] ** 2, 1.0)
        noise = np.where(stationary & ~linked, 1.0, self.shape[nodes]) * self.sizes[self.family[nodes]]
        root = design @ np.linalg.solve(chain, np.diag(noise))
        return root @ root.T

    def resized(self, residuals: FloatArray, redundancies: FloatArray, tolerant: bool) -> "SlowError":
        """With the sizes that the residuals of its constraints show. If `tolerant`, the odd large one is let be."""
        scores = np.abs(residuals) * self.excess / np.sqrt(np.maximum(redundancies, 0.01))
        level = np.fmax(MEDIAN_TO_SIGMA * group_medians(scores, self.family, len(self.sizes)), 1.0)
        excess = np.maximum(scores / (_ORDINARY_SIGMAS * level[self.family]), 1.0) if tolerant else 1.0
        tamed = residuals * np.minimum(self.excess / excess, 1.0)
        sizes = variance_components(self.sizes, self.usual_sizes, self.family, tamed, redundancies)
        return replace(self, sizes=sizes, excess=excess)


def wander(grid: Grid, misfits: Misfits, tracks: Tracks, precise_m: float, broadcast_m: float) -> SlowError:
    """Multipath, and the noise of clocks that are only predicted: a Gauss-Markov process over minutes."""
    return _gauss_markov(grid, misfits, tracks.track, _WANDER_SPACING_S, _WANDER_TIME_S, precise_m, broadcast_m)


def larger_when_low(error: SlowError, misfits: Misfits) -> SlowError:
    """Multipath grows towards the horizon."""
    return error.scaled(np.interp(misfits.elevation_rad, _LOW_ELEVATIONS_RAD, _LOW_FACTORS))


def group_drifts(grid: Grid, misfits: Misfits, size_m: float) -> list[SlowError]:
    """A receiver's delay for each group of signals follows its temperature. The clock takes up what they share."""
    group = labels(misfits.signals)
    return [_gauss_markov(grid, misfits, group, _GROUP_SPACING_S, _GROUP_TIME_S, size_m)] if group.any() else []


def larger_when_doubtful(error: SlowError, misfits: Misfits) -> SlowError:
    """For a precise orbit that is worse than the others, as in a yaw turn. Broadcast ones have a size of their own."""
    precise = misfits.ephemeris == 0
    usual_m = np.median(misfits.orbit_sigma_m[precise]) if precise.any() else np.inf
    return error.scaled(np.fmax(precise * misfits.orbit_sigma_m / usual_m, 1.0))


def transmitter_error(grid: Grid, misfits: Misfits, tracks: Tracks, precise_m: float, broadcast_m: float) -> SlowError:
    """Errors of a satellite's orbit and antenna offset, which change only as fast as the line of sight."""
    spacing_s, time_s = _TRANSMITTER_SPACING_S, _TRANSMITTER_TIME_S
    return _gauss_markov(grid, misfits, tracks.track, spacing_s, time_s, precise_m, broadcast_m)


def satellite_clocks(grid: Grid, misfits: Misfits, tracks: Tracks) -> list[SlowError]:
    """What interpolation misses of clocks given minutes apart: a random walk that returns to zero at each sample."""
    interval_s, variance_m2, track = (
        misfits.satellite_clock_interval_s,
        misfits.satellite_clock_sigma_m**2,
        tracks.track,
    )
    if np.mean(interval_s > _COARSE_CLOCK_S) < 0.05:
        return []
    # A bridge of length T and diffusion q has the variance q t (T - t) / T, whose peak is q T / 4.
    diffusion_m2_s = np.full(int(misfits.satellite.max()) + 1, 1e-12)
    np.fmax.at(diffusion_m2_s, misfits.satellite, 4.0 * variance_m2 / np.maximum(interval_s, 1.0))
    partials, node_ns, first_row, starts = _nodes(misfits.time_ns, track, _CLOCK_SPACING_S)
    along = 2.0 * grid.knots_s[-1] + 1e4  # lays the tracks end to end
    node_m2 = np.interp(
        track[first_row] * along + np.maximum(grid.seconds(node_ns), grid.seconds(misfits.time_ns[first_row])),
        (track * along + grid.seconds(misfits.time_ns))[tracks.order],
        variance_m2[tracks.order],
    )
    walk_m2 = diffusion_m2_s[misfits.satellite[first_row]] * _CLOCK_SPACING_S
    node_m2 += 0.02 * walk_m2
    # A step of the bridge has the variance decay * walk, and with that the variances of the nodes fix the decay.
    before_m2 = np.roll(node_m2, 1)
    decay = np.minimum(2.0 * node_m2 / (walk_m2 + np.sqrt(walk_m2**2 + 4.0 * before_m2 * node_m2)), 1.0) * ~starts
    shape = np.sqrt(node_m2 - decay**2 * before_m2)
    first_block = _first_blocks(grid, node_ns, _CLOCK_SPACING_S)
    family, sizes = np.zeros(len(node_ns), np.int64), np.ones(1)
    return [SlowError(partials, first_block, decay, shape, family, sizes, sizes)]


def vertical_delay(grid: Grid, misfits: Misfits, mapping: FloatArray, size_m: float, time_s: float) -> SlowError:
    """An ionospheric delay that all satellites share, each by its own factor."""
    tags_ns = np.unique(misfits.time_ns)
    gaps = np.diff(tags_ns, prepend=tags_ns[0]) > _IONOSPHERE_SPACING_S * NS_PER_S
    stretch = np.cumsum(gaps.astype(np.int64))[misfits.epoch]
    return _gauss_markov(grid, misfits, stretch, _IONOSPHERE_SPACING_S, time_s, size_m).scaled(mapping)


def slant_delay(grid: Grid, misfits: Misfits, tracks: Tracks, size_m: float) -> SlowError:
    """What a vertical delay leaves of the ionosphere towards each satellite that has one frequency."""
    single = ~misfits.dual
    own = _gauss_markov(
        grid, misfits.take(single), labels(tracks.track[single]), _WANDER_SPACING_S, _WANDER_TIME_S, size_m
    )
    unknowns, values = np.full((len(single), 2), UNUSED), np.zeros((len(single), 2))
    unknowns[single], values[single] = own.partials.unknowns, own.partials.values
    return replace(own, partials=Partials(unknowns, values)).scaled(misfits.slant_factor)


def antenna_pattern(shapes: FloatArray, family: IntArray, sizes_m: FloatArray) -> SlowError:
    """What the given antenna models leave, as a sum of some patterns (row, shape), with one size for each family."""
    partials = Partials(np.arange(len(family)), shapes)
    zeros = np.zeros(len(family))
    return SlowError(partials, zeros.astype(np.int64), zeros, zeros + 1.0, family, sizes_m, sizes_m)


def _gauss_markov(
    grid: Grid, misfits: Misfits, track: IntArray, spacing_s: int, time_s: float, *sizes_m: float
) -> SlowError:
    """A process along each track. A second size is for broadcast ephemerides."""
    partials, node_ns, first_row, starts = _nodes(misfits.time_ns, track, spacing_s)
    family, sizes = (misfits.ephemeris[first_row] != 0) * (len(sizes_m) - 1), np.array(sizes_m)
    decay = np.exp(-spacing_s / time_s) * ~starts
    first_block = _first_blocks(grid, node_ns, spacing_s)
    return SlowError(partials, first_block, decay, np.sqrt(1.0 - decay**2), family, sizes, sizes)


def _nodes(times_ns: IntArray, track: IntArray, spacing_s: int) -> tuple[Partials, IntArray, IntArray, BoolArray]:
    """Linear interpolation between nodes along each track.

    Also returns each node's time, the first row of its track and whether it is the first node of that track.
    """
    spacing_ns = spacing_s * NS_PER_S
    cell, remainder_ns = np.divmod(times_ns, spacing_ns)
    first_rows = np.unique(track, return_index=True)[1]
    last_rows = len(track) - 1 - np.unique(track[::-1], return_index=True)[1]
    counts = cell[last_rows] - cell[first_rows] + 2
    first_nodes = np.cumsum(counts) - counts
    node = first_nodes[track] + cell - cell[first_rows][track]
    share = remainder_ns / spacing_ns
    place = np.arange(counts.sum()) - np.repeat(first_nodes, counts)
    partials = Partials(np.column_stack([node, node + 1]), np.column_stack([1.0 - share, share]))
    first_row = np.repeat(first_rows, counts)
    return partials, (cell[first_row] + place) * spacing_ns, first_row, place == 0


def _first_blocks(grid: Grid, node_ns: IntArray, spacing_s: int) -> IntArray:
    return grid.block_at(grid.seconds(node_ns) - spacing_s)
