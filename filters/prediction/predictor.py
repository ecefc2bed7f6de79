"""Carries the formation forward from its trail, with the forces that fit it and the burns that are announced."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from relnav.filters.covariance import state_rotations
from relnav.filters.prediction import errors
from relnav.filters.prediction.errors import STATES, block_diagonal
from relnav.filters.prediction.flight import burn_span_ns, fly_leg, with_burn_edges
from relnav.filters.prediction.hindsight import Start, look_back
from relnav.filters.prediction.trail import SPACING_NS, Mark
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.forces.acceleration import BY_PUSH
from relnav.models.environment import Environment
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation, Spacecraft
from relnav.models.records import Maneuver
from relnav.models.rtn import rtn_axes_many
from relnav.models.time import to_iso

LONGEST_HORIZON_S = 7 * 86_400
LARGEST_BURN_M_S = 100.0
MOST_BURNS = 1000  # that are tried in one prediction
_LOWEST_RADIUS_M = 6.48e6


class NotReadyError(RelnavError):
    """There is too little yet to predict from."""


@dataclass(frozen=True, slots=True, eq=False)
class PredictedOrbit:
    """A spacecraft's centre of mass. NaN for a deputy whose baseline has not started."""

    spacecraft: str
    state_itrf: FloatArray  # (row, 6), m and m/s
    sigma_rtn_m: FloatArray
    covariance_itrf: FloatArray  # (row, 6, 6)


@dataclass(frozen=True, slots=True, eq=False)
class PredictedBaseline:
    """Deputy less chief. RTN is the chief's."""

    deputy: str
    state_itrf: FloatArray
    sigma_rtn_m: FloatArray
    covariance_itrf: FloatArray
    position_rtn_m: FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class Swarm:
    """The spacecraft that have started, taken together, since their errors are largely the same."""

    spacecraft: tuple[Spacecraft, ...]
    times_ns: IntArray
    states_gcrf: FloatArray  # (row, spacecraft, 6)
    covariance_gcrf: FloatArray  # (row, spacecraft, 6, spacecraft, 6)
    scales: FloatArray  # (spacecraft, 2), of drag and radiation pressure

    def at(self, times_ns: IntArray) -> "Swarm":
        """At some of its times, in any order."""
        rows = np.searchsorted(self.times_ns, times_ns)
        return Swarm(self.spacecraft, times_ns, self.states_gcrf[rows], self.covariance_gcrf[rows], self.scales)

    def pair_covariance(self, first: int, second: int, rows: slice = slice(None)) -> FloatArray:
        """(row, 12, 12)"""
        return self.covariance_gcrf[rows, [first, second]][:, :, :, [first, second]].reshape(-1, 12, 12)


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    times_ns: IntArray
    orbits: tuple[PredictedOrbit, ...]  # the chief first
    baselines: tuple[PredictedBaseline, ...]
    from_ns: int  # the last measured epoch
    burns: tuple[Maneuver, ...]  # those that are flown


class Predictor:
    def __init__(
        self, formation: Formation, environment: Environment, marks: Sequence[Mark], burns: Sequence[Maneuver] = ()
    ) -> None:
        """`burns` are added to those announced, and replace any with the same spacecraft and start.

        One with no delta-v thus takes an announced burn away.
        """
        self._formation, self._environment, self.forces = formation, environment, environment.forces
        self._spacecraft = tuple(each for each in formation.spacecraft if marks and _has(marks[-2:], each.name))
        if len(marks) < 2 or not self._spacecraft:
            raise NotReadyError(
                "there is nothing to predict from yet: the chief's orbit must have run for some minutes"
            )
        names = {craft.name for craft in self._spacecraft}
        first = max((row + 1 for row, mark in enumerate(marks) if not names <= mark.waypoints.keys()), default=0)
        self._last, self.from_ns = marks[-1], marks[-1].time_ns
        if len(burns) > MOST_BURNS:
            raise RelnavError(f"a prediction tries at most {MOST_BURNS} burns, and these are {len(burns)}")
        for burn in burns:
            _check(burn, formation, self.from_ns)
        in_force = {(each.spacecraft, each.start_ns): each for each in (*environment.maneuvers, *burns)}
        self._burns = [each for each in in_force.values() if any(each.delta_v_rtn_m_s)]
        self._start = look_back(environment, self._spacecraft, marks[first:], environment.maneuvers)

    def swarm(self, times_ns: IntArray) -> Swarm:
        """At times that increase, from the last measured epoch on."""
        start, count = self._start, len(self._spacecraft)
        grid_ns = np.arange(self.from_ns, max(times_ns[-1], self.from_ns + 1) + SPACING_NS, SPACING_NS)
        nodes_ns = with_burn_edges(grid_ns, self._burns)
        flown_ns, scales = np.union1d(nodes_ns, times_ns), start.states[:, errors.SCALES]
        leg = fly_leg(self._environment, self._spacecraft, self._burns, nodes_ns, flown_ns, start.states[:, :6], scales)
        if not np.all(np.linalg.norm(leg.states_gcrf[..., :3], axis=-1) > _LOWEST_RADIUS_M):
            raise RelnavError(f"a spacecraft would fall into the atmosphere before {to_iso(int(times_ns[-1]))}")
        at_nodes, rows = np.searchsorted(flown_ns, nodes_ns), np.searchsorted(flown_ns, times_ns)
        names = [craft.name for craft in self._spacecraft]
        steps = errors.make_steps(self._environment, names, nodes_ns, leg.states_gcrf[at_nodes], self._burns)
        means, covariances = _carry(start, steps, leg.partials[at_nodes[1:]])

        step, partials = leg.steps[rows], leg.partials[rows]
        by_states = block_diagonal(errors.by_states(steps.forcing[step], partials))
        by_push = block_diagonal(partials[..., BY_PUSH:])
        covariance = (
            by_states @ covariances[step] @ by_states.mT + by_push @ start.model.pushes(steps)[0, step] @ by_push.mT
        )
        states_gcrf = leg.states_gcrf[rows] + (by_states @ means[step, :, None]).reshape(-1, count, 6)
        covariance = (0.5 * (covariance + covariance.mT)).reshape(-1, count, 6, count, 6)
        self._floor(states_gcrf, covariance)
        return Swarm(self._spacecraft, times_ns, states_gcrf, covariance, scales)

    def predict(self, times_ns: ArrayLike) -> Prediction:
        """At any times from the last measured epoch on."""
        wanted_ns = self._checked(times_ns)
        return self.in_itrf(self.swarm(np.unique(wanted_ns)).at(wanted_ns))

    def in_itrf(self, swarm: Swarm) -> Prediction:
        times_ns, states, covariance = swarm.times_ns, swarm.states_gcrf, swarm.covariance_gcrf
        to_itrf = state_rotations(self._environment.frame, times_ns)
        chief_axes = rtn_axes_many(states[:, 0])

        def turned(
            state: FloatArray, spread: FloatArray, axes: FloatArray
        ) -> tuple[FloatArray, FloatArray, FloatArray]:
            sigma_rtn_m = np.sqrt(_along(axes, spread[:, :3, :3]))
            return (to_itrf @ state[..., None])[..., 0], sigma_rtn_m, to_itrf @ spread @ to_itrf.mT

        orbits, baselines = [], []
        for craft in self._formation.spacecraft:
            index = swarm.spacecraft.index(craft) if craft in swarm.spacecraft else 0
            known = 1.0 if craft in swarm.spacecraft else np.nan
            state, own = known * states[:, index], known * covariance[:, index, :, index]
            orbits.append(PredictedOrbit(craft.name, *turned(state, own, rtn_axes_many(state))))
            if craft is not self._formation.chief:
                apart, spread = state - states[:, 0], known * _of_baseline(covariance, index)
                position_rtn_m = (chief_axes @ apart[:, :3, None])[..., 0]
                baselines.append(PredictedBaseline(craft.name, *turned(apart, spread, chief_axes), position_rtn_m))
        flown = (
            each for each in self._burns if burn_span_ns(each)[1] > self.from_ns and each.start_ns < times_ns.max()
        )
        burns = tuple(sorted(flown, key=lambda burn: burn.start_ns))
        return Prediction(times_ns, tuple(orbits), tuple(baselines), self.from_ns, burns)

    def _floor(self, states_gcrf: FloatArray, covariance: FloatArray) -> None:
        """No position is said to be better known than the published one that it starts from."""
        axes = rtn_axes_many(states_gcrf[:, 0])
        for index, craft in enumerate(self._spacecraft):
            spread = _of_baseline(covariance, index) if index else covariance[:, 0, :, 0]
            lacking_m2 = self._last.waypoints[craft.name].sigma_rtn_m ** 2 - _along(axes, spread[:, :3, :3])
            added_m2 = axes.mT @ (np.maximum(lacking_m2, 0.0)[..., None] * axes)
            if index:
                covariance[:, index, :3, index, :3] += added_m2
            else:
                covariance[:, :, :3, :, :3] += added_m2[:, None, :, None]

    def _checked(self, times_ns: ArrayLike) -> IntArray:
        wanted_ns = np.atleast_1d(times_ns)
        if wanted_ns.ndim != 1 or not len(wanted_ns) or wanted_ns.dtype.kind not in "iu":
            raise RelnavError("times_ns must be one or more whole nanoseconds of GPS time")
        if wanted_ns.min() < self.from_ns or wanted_ns.max() > self.from_ns + LONGEST_HORIZON_S * NS_PER_S:
            raise RelnavError(f"times must lie within a week after the last measured epoch, {to_iso(self.from_ns)}")
        return wanted_ns.astype(np.int64)


def _carry(start: Start, steps: errors.Steps, partials: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At the start of each step: the states less the reference, which flies the two scales, and their covariance."""
    count = len(start.states)
    carried, by_push = block_diagonal(errors.transitions(steps, partials)), block_diagonal(partials[..., BY_PUSH:])
    entering, timing_m2 = by_push @ start.model.pushes(steps)[0] @ by_push.mT, block_diagonal(steps.timing_m2)
    orbit, position = ((STATES * np.arange(count)[:, None] + np.arange(size)).ravel() for size in (6, 3))
    mean, covariance = (start.states * (np.arange(STATES) >= errors.GUST)).ravel(), start.covariance.copy()
    means, covariances, (walk, gusts) = [], [], start.model.wander()
    for step, gained in enumerate(errors.gained(walk[0], gusts[0], steps, start.model.surface_m_s2)):
        covariance[position[:, None], position] += timing_m2[step]
        means.append(mean)
        covariances.append(covariance)
        mean, covariance = carried[step] @ mean, carried[step] @ covariance @ carried[step].T
        covariance += gained
        covariance[orbit[:, None], orbit] += entering[step]
    return np.array(means), np.array(covariances)


def _of_baseline(covariance: FloatArray, index: int) -> FloatArray:
    across = covariance[:, index, :, 0]
    return covariance[:, index, :, index] + covariance[:, 0, :, 0] - across - across.mT


def _along(axes: FloatArray, covariance_m2: FloatArray) -> FloatArray:
    return np.sum((axes @ covariance_m2) * axes, axis=-1)


def _has(marks: Sequence[Mark], name: str) -> bool:
    return all(name in mark.waypoints for mark in marks)


def _check(burn: Maneuver, formation: Formation, from_ns: int) -> None:
    if not isinstance(burn, Maneuver):
        raise RelnavError(f"a burn must be a Maneuver, not {burn!r}")
    names = [craft.name for craft in formation.spacecraft]
    if burn.spacecraft not in names:
        raise RelnavError(f"there is a burn of {burn.spacecraft!r}, but the spacecraft are {', '.join(names)}")
    which = f"the burn of {burn.spacecraft} at {to_iso(burn.start_ns)}"
    if np.shape(burn.delta_v_rtn_m_s) != (3,) or not np.linalg.norm(burn.delta_v_rtn_m_s) <= LARGEST_BURN_M_S:
        raise RelnavError(f"{which} needs a delta-v in R, T and N of at most {LARGEST_BURN_M_S:g} m/s")
    if not 0.0 <= burn.duration_s <= LONGEST_HORIZON_S:
        raise RelnavError(f"{which} cannot last {burn.duration_s} s")
    if burn.start_ns < from_ns:
        raise RelnavError(f"{which} starts before the last measured epoch, {to_iso(from_ns)}: it is no 'what if'")
