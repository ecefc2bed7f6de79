"""How the true orbits leave the reference: a linear model with a block of states for each spacecraft.

What the chief meets, its deputies meet too: the same air, sunlight and gravity. So each noise is common to all, and a
deputy has a second, smaller one of its own. The four `levels` of each are learnt from the trail.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relnav.filters.prediction.flight import burn_span_ns
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.areas import scale_variance
from relnav.models.environment import Environment
from relnav.models.records import Maneuver
from relnav.models.rtn import rtn_axes_many

# After position and velocity: the scales of drag and radiation pressure, a gust and a trend in the former, constant
# accelerations in R, T and N, and the cosine and sine of accelerations in T and in N that come once in each revolution.
DRAG, RADIATION, GUST, TREND, CONSTANT, PERIODIC, STATES = 6, 7, 8, 9, slice(10, 13), slice(13, 17), 17
SCALES = slice(6, 8)
WHITE, GUSTS, WALK, TRENDS = range(4)  # levels: m/s per root second; shares of the drag, per root second, per second

GUST_TIME_S, TREND_TIME_S = 1200.0, 7200.0
USUAL_LEVELS = np.array([2e-7, 0.05, 7e-4, 2e-5])
CLOSE_SHARE, APART_M = 0.01, 2e6  # of those, what differs between two spacecraft: a little, and more with distance
SCALE_SIGMAS, OWN_SCALE_SIGMAS = (1.0, 0.5), (0.1, 0.1)
SURFACE_SHARE = 0.2  # of drag and radiation pressure, what a sphere in a model atmosphere gets wrong
OWN_SURFACE_SHARE = 0.1  # and of that, what differs between two spacecraft
PERIODIC_WALK = 1.0
WIND_SHARE = 0.1  # of the drag

BURN_SIZE_SIGMA = 0.1
BURN_POINTING_SIGMA_RAD = 0.05
BURN_FLOOR_M_S = 2e-5
BURN_TIMING_SIGMA_S = 1.5


class Steps(NamedTuple):
    """Arrays are (step, spacecraft, ...), and their covariances are of what enters during a step."""

    lengths_s: FloatArray  # (step,)
    forcing: FloatArray  # (step, 5, states less 6): the forces of `step_orbit` from the states
    thrust_m2_s4: FloatArray  # of a constant acceleration in RTN
    timing_m2: FloatArray  # of a shift of the position, in the GCRF
    opening: FloatArray  # the variance of each of the two scales, around an announced change of area


def make_steps(
    environment: Environment,
    names: Sequence[str],
    nodes_ns: IntArray,
    states_gcrf: FloatArray,
    burns: Sequence[Maneuver],
) -> Steps:
    """`states_gcrf` are those at the nodes, among which must be the edges of the burns."""
    lengths_s = np.diff(nodes_ns) / NS_PER_S
    axes = rtn_axes_many(states_gcrf[:, 0])
    midway = axes[:-1, 0] + axes[1:, 0]
    # From the equator, or for an orbit that lies in it, from the x axis.
    node = np.cross([0.0, 0.0, 1.0], axes[:-1, 2]) + np.array([1e-3, 0.0, 0.0])
    angle_rad = np.arctan2(np.sum(np.cross(node, midway) * axes[:-1, 2], axis=1), np.sum(node * midway, axis=1))
    forcing = np.zeros((len(lengths_s), 5, STATES))
    forcing[:, 0, [DRAG, GUST]] = forcing[:, 1, RADIATION] = 1.0
    forcing[:, 0, TREND] = 0.5 * lengths_s
    forcing[:, 2:, CONSTANT] = np.eye(3)
    wave = np.column_stack([np.cos(angle_rad), np.sin(angle_rad)])
    forcing[:, 3, PERIODIC.start : PERIODIC.start + 2] = forcing[:, 4, PERIODIC.start + 2 : PERIODIC.stop] = wave

    thrust_m2_s4, timing_m2 = np.zeros((2, len(lengths_s), len(names), 3, 3))
    for burn in (burn for burn in burns if burn.spacecraft in names):
        (start_ns, stop_ns), craft = burn_span_ns(burn), names.index(burn.spacecraft)
        planned_m_s, duration_s = np.array(burn.delta_v_rtn_m_s), (stop_ns - start_ns) / NS_PER_S
        aside_m_s = math.hypot(BURN_POINTING_SIGMA_RAD * math.hypot(*planned_m_s), BURN_FLOOR_M_S)
        execution_m2_s2 = BURN_SIZE_SIGMA**2 * np.outer(planned_m_s, planned_m_s) + aside_m_s**2 * np.eye(3)
        # The steps of a long burn count as independent, each with so much error that they add up to the whole.
        for step in np.flatnonzero((nodes_ns[:-1] >= start_ns) & (nodes_ns[1:] <= stop_ns)):
            thrust_m2_s4[step, craft] += execution_m2_s2 / (duration_s * lengths_s[step])
            late_m = BURN_TIMING_SIGMA_S * planned_m_s @ axes[step]
            timing_m2[step, craft] += np.outer(late_m, late_m) * lengths_s[step] / duration_s
    changes = [environment.area_changes(name) for name in names]
    opening = np.array([[scale_variance(own, *span_ns) for own in changes] for span_ns in pairwise(nodes_ns.tolist())])
    return Steps(lengths_s, forcing[:, :, 6:], thrust_m2_s4, timing_m2, opening)


class ErrorModel(NamedTuple):
    """`levels` is (candidate, spacecraft, 4): for the chief those of the common noise, for a deputy of its own."""

    levels: FloatArray
    surface_m_s2: FloatArray  # (spacecraft, 2): the usual size of its drag and of its radiation pressure

    def first_covariance(self) -> FloatArray:
        """The orbits are as good as unknown."""
        sigma = np.zeros((*self.levels.shape[:2], STATES))
        sigma[..., :3], sigma[..., 3:6] = 10.0, 0.1
        sigma[:, :, SCALES], sigma[:, 0, SCALES] = OWN_SCALE_SIGMAS, SCALE_SIGMAS
        sigma[..., [GUST, TREND]] = self.levels[..., [GUSTS, TRENDS]]
        sigma[..., CONSTANT.start :] = SURFACE_SHARE * self.surface_m_s2.sum(axis=1)[:, None]
        sigma[:, 1:, CONSTANT.start :] *= OWN_SURFACE_SHARE
        sigma[..., CONSTANT.start + 1] *= 0.1  # along the track, the scale of the drag does most of this
        return shared(sigma**2)

    def wander(self) -> tuple[FloatArray, FloatArray]:
        """The covariance that the slow forces gain in a second, and the steady one of the gusts."""
        walk, gusts = np.zeros((2, *self.levels.shape[:2], STATES))
        walk[..., DRAG], gusts[..., GUST] = self.levels[..., WALK], self.levels[..., GUSTS]
        walk[..., PERIODIC] = (PERIODIC_WALK * walk[..., DRAG] * self.surface_m_s2.sum(axis=1))[..., None]
        walk[..., TREND] = self.levels[..., TRENDS] * math.sqrt(2.0 / TREND_TIME_S)
        return shared(walk**2), shared(gusts**2)

    def pushes(self, steps: Steps) -> FloatArray:
        """The covariance (candidate, step, 3 per spacecraft, the same) of the accelerations that last one step."""
        white = shared(np.repeat(self.levels[..., WHITE, None] ** 2, 3, axis=-1))
        return white[:, None] / steps.lengths_s[:, None, None] + block_diagonal(steps.thrust_m2_s4)


def gained(walk: FloatArray, gusts: FloatArray, steps: Steps, surface_m_s2: FloatArray) -> FloatArray:
    """In each step, from one candidate's `wander`."""
    shares = np.column_stack([steps.lengths_s, -np.expm1(-2.0 * steps.lengths_s / GUST_TIME_S)])
    covariance = np.tensordot(shares, np.stack([walk, gusts]), 1)
    wind_m_s2 = WIND_SHARE * surface_m_s2[:, 0]  # a new area also meets another push across the track
    across = dict.fromkeys((CONSTANT.stop - 1, PERIODIC.stop - 2, PERIODIC.stop - 1), wind_m_s2)
    for state, size in ({DRAG: np.ones(1), RADIATION: np.ones(1)} | across).items():
        own = STATES * np.arange(len(surface_m_s2)) + state
        covariance[:, own, own] += steps.opening * size**2
    return covariance


def usual_levels(distances_m: FloatArray) -> FloatArray:
    """Where the learning starts, for spacecraft so far from the chief."""
    shares = np.minimum(CLOSE_SHARE + distances_m / APART_M, 1.0)
    shares[0] = 1.0
    return np.outer(shares, USUAL_LEVELS)


def transitions(steps: Steps, partials: FloatArray) -> FloatArray:
    """(step, spacecraft, states, states), from the partials at the end of each step."""
    blocks = np.tile(np.eye(STATES), (*partials.shape[:2], 1, 1))
    blocks[..., :6, :] = by_states(steps.forcing, partials)
    blocks[..., GUST, GUST] = np.exp(-steps.lengths_s / GUST_TIME_S)[:, None]
    blocks[..., TREND, TREND] = np.exp(-steps.lengths_s / TREND_TIME_S)[:, None]
    blocks[..., DRAG, TREND] = steps.lengths_s[:, None]
    return blocks


def by_states(forcing: FloatArray, partials: FloatArray) -> FloatArray:
    return np.concatenate([partials[..., :6], partials[..., 6:] @ forcing[:, None]], axis=-1)


def block_diagonal(blocks: FloatArray) -> FloatArray:
    """Joins the matrices (..., spacecraft, row, column)."""
    *outer, count, rows, columns = blocks.shape
    joined = np.zeros((*outer, count, rows, count, columns))
    for index in range(count):
        joined[..., index, :, index, :] = blocks[..., index, :, :]
    return joined.reshape(*outer, count * rows, count * columns)


def shared(variances: FloatArray) -> FloatArray:
    """From variances (candidate, spacecraft, state), of which the chief's are common to all."""
    candidates, count, size = variances.shape
    joined = np.zeros((candidates, count, size, count, size))
    state = np.arange(size)
    joined[:, :, state, :, state] = variances[:, 0].T[:, :, None, None]
    for index in range(1, count):
        joined[:, index, state, index, state] += variances[:, index]
    return joined.reshape(candidates, count * size, -1)
