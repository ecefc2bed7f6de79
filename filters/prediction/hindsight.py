"""Goes over the trail again, to find the orbits, the forces and the noise that predict best.

The live filter must follow whatever happens, so its dynamics are loose. Here a small Kalman filter takes the published
positions as its measurements, with levels of noise that their likelihood chooses.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relnav.filters.prediction import errors
from relnav.filters.prediction.errors import STATES, ErrorModel, Steps, block_diagonal
from relnav.filters.prediction.flight import fly_leg, with_burn_edges
from relnav.filters.prediction.sifting import Passage, sift
from relnav.filters.prediction.trail import SPACING_NS, Mark
from relnav.filters.solution import Status
from relnav.models.arrays import BoolArray, FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.forces.acceleration import BY_DRAG, BY_PUSH, BY_RADIATION
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.records import Maneuver
from relnav.models.rtn import rtn_axes_many

LEG_NS = 3600 * NS_PER_S  # then the reference starts afresh from a published state, so that errors stay linear
LINEAR_M = 1.0  # and sooner, if a baseline strays so far from it
LEVEL_SPREAD = 1.9  # the prior sigma of a level's logarithm
SEARCH_REACHES = (1.5, 1.0, 0.7)  # the furthest that each round moves it
_PROBE = 0.7


class Start(NamedTuple):
    """The formation at the trail's end."""

    states: FloatArray  # (spacecraft, state) in the layout of `errors`, with whole orbits and scales
    covariance: FloatArray
    model: ErrorModel


class _Course(NamedTuple):
    """The trail against the reference orbits. Arrays are (step or node, spacecraft, ...)."""

    steps: Steps
    partials: FloatArray
    jumps: FloatArray  # from here on as in `Passage`
    offsets: FloatArray
    noise_m2: FloatArray
    measured: BoolArray  # (node,)
    pushed: BoolArray

    def of(self, members: list[int]) -> "_Course":
        lengths_s, forcing, thrust, timing, opening = self.steps
        steps = Steps(lengths_s, forcing, thrust[:, members], timing[:, members], opening[:, members])
        partials, jumps, offsets, noise_m2 = (each[:, members] for each in self[1:5])
        return _Course(steps, partials, jumps, offsets, noise_m2, self.measured, self.pushed[:, members])


def look_back(
    environment: Environment, spacecraft: Sequence[Spacecraft], marks: Sequence[Mark], burns: Sequence[Maneuver]
) -> Start:
    """Every mark must have every one of these spacecraft, and there must be two marks or more."""
    course, last_gcrf = _course(environment, spacecraft, marks, burns)
    by_scales = np.linalg.norm(course.partials[:, :, 3:, [BY_DRAG, BY_RADIATION]], axis=2)
    surface_m_s2 = by_scales.sum(axis=0) / course.steps.lengths_s.sum()
    levels = errors.usual_levels(np.linalg.norm(last_gcrf[:, :3] - last_gcrf[0, :3], axis=1))
    for index in range(len(spacecraft)):
        members = sorted({0, index})
        levels[index] = _learn(course.of(members), levels[members], surface_m_s2[members])
    model = ErrorModel(levels[None], surface_m_s2)
    mean, covariance, _ = _filter(course, model)
    states = mean[0].reshape(-1, STATES)
    states[:, :6] += last_gcrf
    states[:, errors.SCALES] += 1.0
    constant = (STATES * np.arange(len(spacecraft))[:, None] + np.r_[errors.CONSTANT]).ravel()
    covariance[0, constant, constant] += _unannounced_thrust_m_s2(course) ** 2
    return Start(states, covariance[0], model)


def _unannounced_thrust_m_s2(course: _Course) -> float:
    """That of a burn which the navigator is following, if it has lasted through two steps. Nobody knows its end."""
    if not course.pushed[-1].any():
        return 0.0
    offsets = course.offsets + course.offsets[:, :1] * (np.arange(course.offsets.shape[1]) > 0)[:, None]
    misses = offsets[1:] - (course.partials[..., :6] @ offsets[:-1, ..., None])[..., 0] - course.jumps
    seen_m_s2 = np.linalg.norm(_as_published(misses)[:, 1:, 3:], axis=2).max(axis=1) / course.steps.lengths_s
    return float(min(seen_m_s2[course.measured[:-1] & course.measured[1:]][-2:], default=0.0))


def _course(
    environment: Environment, spacecraft: Sequence[Spacecraft], marks: Sequence[Mark], burns: Sequence[Maneuver]
) -> tuple[_Course, FloatArray]:
    names, count = [craft.name for craft in spacecraft], len(spacecraft)
    marks_ns = np.array([mark.time_ns for mark in marks], np.int64)
    waypoints = [[mark.waypoints[name] for name in names] for mark in marks]
    itrf = np.array([[each.state_itrf for each in row] for row in waypoints])
    published = np.stack([environment.frame.states_to_gcrf(marks_ns, own) for own in itrf.swapaxes(0, 1)], axis=1)
    orbits = published + published[:, :1] * (np.arange(count) > 0)[:, None]

    gaps = [np.arange(early, late - SPACING_NS // 2, SPACING_NS) for early, late in itertools.pairwise(marks_ns)]
    nodes_ns = with_burn_edges(np.unique(np.concatenate([marks_ns, *gaps])), burns)
    at_marks = np.searchsorted(nodes_ns, marks_ns)
    reference, jumps = np.zeros((2, len(nodes_ns), count, 6))
    partials, first = [], 0
    while first < len(marks) - 1:
        last = max(int(np.searchsorted(marks_ns, marks_ns[first] + LEG_NS, "right")) - 1, first + 1)
        leg_ns, rows = nodes_ns[at_marks[first] : at_marks[last] + 1], at_marks[first : last + 1] - at_marks[first]
        leg = fly_leg(environment, spacecraft, burns, leg_ns, leg_ns, orbits[first], np.ones((count, 2)))
        astray_m = np.linalg.norm(_as_published(orbits[first : last + 1] - leg.states_gcrf[rows])[:, 1:, :3], axis=2)
        kept = min([*np.flatnonzero((astray_m > LINEAR_M).any(axis=1)).tolist(), last - first])
        last, end = first + kept, rows[kept]
        reference[at_marks[first] : at_marks[last]], reference[at_marks[last]] = leg.states_gcrf[:end], orbits[last]
        jumps[at_marks[last]] = leg.states_gcrf[end] - orbits[last]
        partials.append(leg.partials[1 : end + 1])
        first = last

    offsets, noise_m2 = np.zeros((len(nodes_ns), count, 6)), np.zeros((len(nodes_ns), count, 3, 3))
    offsets[at_marks] = _as_published(orbits - reference[at_marks])
    variances_m2 = np.array([[each.sigma_rtn_m for each in row] for row in waypoints]) ** 2
    # Until integers hold a baseline, its errors last for hours: all such marks together count as one, beside the last.
    loose = np.array(
        [[each.status != Status.FIXED or bool(each.doubts) for each in row[1:]] for row in waypoints], bool
    )
    variances_m2[:-1, 1:] *= np.where(loose, loose.sum(axis=0), 1.0)[:-1, :, None]
    axes = rtn_axes_many(orbits[:, 0])[:, None]
    noise_m2[at_marks] = axes.mT @ (variances_m2[..., None] * axes)
    measured, pushed = np.zeros(len(nodes_ns), bool), np.zeros((len(nodes_ns), count), bool)
    measured[at_marks], pushed[at_marks] = True, [[each.pushed for each in row] for row in waypoints]
    steps = errors.make_steps(environment, names, nodes_ns, reference, burns)
    return _Course(steps, np.concatenate(partials), jumps[1:], offsets, noise_m2, measured, pushed), orbits[-1]


def _learn(course: _Course, usual: FloatArray, surface_m_s2: FloatArray) -> FloatArray:
    """The most probable levels of the last spacecraft, by Newton's method on each logarithm."""
    centre, each = np.zeros(usual.shape[1]), np.eye(usual.shape[1])
    for reach in SEARCH_REACHES:
        logarithms = centre + _PROBE * np.vstack([0.0 * centre, each, -each])
        levels = np.tile(usual, (len(logarithms), 1, 1))
        levels[:, -1] *= np.exp(logarithms)
        cost = _filter(course, ErrorModel(levels, surface_m_s2))[2] + np.sum((logarithms / LEVEL_SPREAD) ** 2, axis=1)
        above, below = np.split(cost[1:], 2)
        slope = (above - below) / (2.0 * _PROBE)
        curvature = np.maximum((above + below - 2.0 * cost[0]) / _PROBE**2, 2.0 / LEVEL_SPREAD**2)
        centre = centre - np.clip(slope / curvature, -reach, reach)
    return usual[-1] * np.exp(centre)


def _filter(course: _Course, model: ErrorModel) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each candidate: the last mean and covariance, and minus twice the logarithm of the likelihood."""
    steps, partials = course.steps, course.partials
    drag_m_s = model.surface_m_s2[:, 0] * SPACING_NS / NS_PER_S
    arrays: tuple[Any, ...] = (errors.transitions(steps, partials), *course[2:], drag_m_s)
    passage = Passage(*(np.ascontiguousarray(each) for each in arrays))
    by_push, pushes = block_diagonal(partials[..., BY_PUSH:]), model.pushes(steps)
    late_m2 = block_diagonal(partials[..., :3] @ steps.timing_m2 @ partials[..., :3].mT)
    orbit = (STATES * np.arange(partials.shape[1])[:, None] + np.arange(6)).ravel()
    covariance = model.first_covariance()
    mean, cost = np.zeros(covariance.shape[:2]), np.zeros(len(covariance))
    for candidate, (walk, gusts) in enumerate(zip(*model.wander(), strict=True)):
        gained = errors.gained(walk, gusts, steps, model.surface_m_s2)
        gained[:, orbit[:, None], orbit] += by_push @ pushes[candidate] @ by_push.mT + late_m2
        cost[candidate] = sift(passage, gained, mean[candidate], covariance[candidate])
    return mean, covariance, cost


def _as_published(states: FloatArray) -> FloatArray:
    """From (row, spacecraft, 6): the chief's own, and each deputy's less that."""
    return np.concatenate([states[:, :1], states[:, 1:] - states[:, :1]], axis=1)
