"""A first orbit, good to about a metre, from nothing but the codes."""

from dataclasses import replace
from functools import partial

import numpy as np

from relnav.filters.final.least_squares import Measurements, Problem
from relnav.filters.final.orbit.equations import OrbitEquations
from relnav.filters.final.orbit.grid import Grid
from relnav.filters.final.orbit.parameters import DELTA_V, HELD, Burn, OrbitParameters, OrbitPrior, thrust_table
from relnav.filters.final.orbit.reference import BLOCKS_PER_SHOT, Reference
from relnav.filters.final.phases.misfits import code_misfits_m, split_codes_m
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, group_medians, without_group_biases
from relnav.filters.final.phases.tracking import Tracking
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.dynamics.nominal import aimed_at, step_nominally
from relnav.models.environment import Environment
from relnav.models.errors import RelnavError
from relnav.models.signals.model import model_signals

SCALE_SIGMA = np.array([1.0, 0.5])
_EPOCH_SPACING_NS = 60 * NS_PER_S
_LEAST_FIXES = 5
_FIX_STEPS, _STEPS_WITHOUT_BIASES = 7, 4
_WORST_FIX_M = 60.0
_CHORD_S = (55.0, 620.0)  # shortest and best time between the two fixes that give a velocity
_SEARCHED_EPOCHS = (12, 60, 300)
_REWEIGHTINGS = 4
_ACCELERATION_SIGMA_M_S2 = 3e-7
_LAST_STEP_M = 500.0  # what a linear step leaves is of second order: centimetres
_MOST_SHOTS = 8


class TooLittleDataError(RelnavError):
    """The observations of a spacecraft do not determine its orbit."""


def fit_code_orbit(
    environment: Environment, tracking: Tracking, grid: Grid, burns: tuple[Burn, ...]
) -> tuple[Reference, OrbitParameters]:
    """A loosely constrained fit to one epoch a minute. Accelerations grow where they must, to follow unknown burns."""
    minutely = np.unique(tracking.tags_ns // _EPOCH_SPACING_NS, return_index=True)[1]
    codes, knots = _Codes(environment, tracking, minutely), grid.blocks + 1
    parameters = OrbitParameters(_first_states(codes, grid, burns), np.zeros((knots, 3)), np.ones(2), burns)
    prior = OrbitPrior(np.zeros((knots, 3)), np.full(3, _ACCELERATION_SIGMA_M_S2), np.ones(2), 0.3 * SCALE_SIGMA)
    points = grid.points(codes.tags_ns)
    reference = Reference(environment, tracking.spacecraft, grid, parameters)
    parameters = replace(parameters, states_gcrf=reference.states_gcrf[np.append(grid.starts, grid.ends[-1])])
    for _ in range(_MOST_SHOTS):
        parameters, prior = _fit_codes(codes, reference, parameters, prior)
        departure_m = np.abs(reference.states_for(parameters) - reference.states_gcrf)[points, :3].max()
        if not departure_m < EARTH_RADIUS_M:
            break
        reference = reference.relinearised(parameters)
        if departure_m < _LAST_STEP_M:
            return reference, parameters
    raise TooLittleDataError(
        f"the codes of {tracking.spacecraft.name} do not fit an orbit; check the time tags and the GPS products"
    )


def code_clocks_s(environment: Environment, tracking: Tracking, states_gcrf: FloatArray) -> FloatArray:
    """The receiver's clock at each of its tags; NaN where no code can be modelled."""
    count, groups = len(tracking.tags_ns), tracking.observed["signals"]
    signals = model_signals(
        environment,
        tracking.spacecraft,
        tracking.tags_ns,
        states_gcrf,
        np.zeros(count),
        np.full((count, 6), np.nan),
        tracking.epoch,
        tracking.observed["satellite"],
        groups,
    )
    clocks_m, _ = split_codes_m(code_misfits_m(tracking, signals), signals, groups, tracking.epoch, count)
    return clocks_m / SPEED_OF_LIGHT_M_S


class _Codes:
    """The codes of some epochs."""

    def __init__(self, environment: Environment, tracking: Tracking, chosen: IntArray) -> None:
        self.environment, self.tracking, self._chosen = environment, tracking, chosen
        self.tags_ns = tracking.tags_ns[chosen]
        self._rows = np.flatnonzero(np.isin(tracking.epoch, chosen))
        self.epoch = np.searchsorted(chosen, tracking.epoch[self._rows])
        self.groups = tracking.observed["signals"][self._rows]

    def part(self, epochs: IntArray) -> "_Codes":
        return _Codes(self.environment, self.tracking, self._chosen[np.sort(epochs)])

    def model(self, states_gcrf: FloatArray, clocks_s: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """Misfits, which still hold the clock, and the modelled signals."""
        tracking, nadir = self.tracking, np.full_like(states_gcrf, np.nan)
        seen = self.epoch, tracking.observed["satellite"][self._rows], self.groups
        signals = model_signals(
            self.environment, tracking.spacecraft, self.tags_ns, states_gcrf, clocks_s, nadir, *seen
        )
        return code_misfits_m(tracking, signals, self._rows), signals

    def fixes(self) -> tuple[IntArray, FloatArray]:
        """GPS times and positions of the epochs whose codes agree with each other."""
        count = len(self.tags_ns)
        unknowns = np.zeros((count, 4))
        states_gcrf = np.zeros((count, 6))
        for step in range(_FIX_STEPS):
            misfit_m, signals = self.model(states_gcrf, unknowns[:, 3] / SPEED_OF_LIGHT_M_S)
            if step >= _STEPS_WITHOUT_BIASES:
                misfit_m = without_group_biases(misfit_m, self.epoch, self.groups)
            used = np.isfinite(misfit_m)
            epoch = self.epoch[used]
            design = np.column_stack([-signals["sight_gcrf"][used], np.ones(len(epoch))])
            misfit_m = misfit_m[used] - unknowns[epoch, 3]
            normal, right = np.tile(1e-9 * np.eye(4), (count, 1, 1)), np.zeros((count, 4))
            np.add.at(normal, epoch, design[:, :, None] * design[:, None, :])
            np.add.at(right, epoch, design * misfit_m[:, None])
            cofactor = np.linalg.inv(normal)
            unknowns = np.clip(unknowns + np.einsum("nij,nj->ni", cofactor, right), -1e8, 1e8)
            states_gcrf[:, :3] = unknowns[:, :3]
        spare = np.bincount(epoch, minlength=count) - 4
        scatter_m = np.sqrt(np.bincount(epoch, misfit_m**2, count) / np.maximum(spare, 1))
        error_m = np.maximum(scatter_m, 1.0) * np.sqrt(np.abs(np.einsum("nii->n", cofactor)))
        good = (error_m < _WORST_FIX_M) & (np.linalg.norm(unknowns[:, :3], axis=1) > EARTH_RADIUS_M)
        if (good & (spare > 0)).sum() >= _LEAST_FIXES:
            good &= spare > 0
        # With no velocity the model leaves the receiver where it was at reception: at the tag less the clock offset.
        clocks_ns = np.round(unknowns[:, 3] / SPEED_OF_LIGHT_M_S * NS_PER_S).astype(np.int64)
        return (self.tags_ns - clocks_ns)[good], unknowns[good, :3]


def _first_states(codes: _Codes, grid: Grid, burns: tuple[Burn, ...]) -> FloatArray:
    """A state at the start of each shot, from the orbit through a pair of code fixes nearby."""
    spacecraft, forces = codes.tracking.spacecraft, codes.environment.forces

    def advance(from_ns: int, to_ns: int, state: FloatArray) -> tuple[FloatArray, FloatArray]:
        thrusts = thrust_table(burns, *grid.seconds(np.array([from_ns, to_ns])))
        return step_nominally(forces, spacecraft, from_ns, to_ns, state, thrusts)

    states = np.zeros((grid.blocks + 1, 6))
    for knot in range(0, grid.blocks, BLOCKS_PER_SHOT):
        (first_ns, second_ns), (start_m, target_m) = _nearest_chord(codes, int(grid.knots_ns[knot]))
        chord_s = (second_ns - first_ns) / NS_PER_S
        # The chord, less the fall towards the Earth during half its time.
        fall_m_s = 0.5 * chord_s * EARTH_GM_M3_S2 * start_m / np.linalg.norm(start_m) ** 3
        state = np.concatenate([start_m, (target_m - start_m) / chord_s + fall_m_s])
        state = aimed_at(target_m, state, partial(advance, first_ns, second_ns))
        states[knot] = advance(first_ns, grid.knots_ns[knot], state)[0]
    return states


def _nearest_chord(codes: _Codes, time_ns: int) -> tuple[IntArray, FloatArray]:
    """The times and positions of two fixes a few minutes apart, searching ever further from the given time."""
    shortest_s, best_s = _CHORD_S
    by_distance = np.argsort(np.abs(codes.tags_ns - time_ns))
    for count in (*_SEARCHED_EPOCHS, len(by_distance)):
        times_ns, positions_m = codes.part(by_distance[:count]).fixes()
        times_s = (times_ns - time_ns) / NS_PER_S
        second = np.searchsorted(times_s, times_s + best_s, side="right") - 1
        chord_s = times_s[second] - times_s
        if len(times_ns) >= _LEAST_FIXES and (chord_s > shortest_s).any():
            first = np.argmin(np.where(chord_s > shortest_s, np.abs(times_s) - 10.0 * chord_s, np.inf))
            return times_ns[[first, second[first]]], positions_m[[first, second[first]]]
    raise TooLittleDataError(
        f"{codes.tracking.spacecraft.name} has too little data for an orbit: it needs at least {_LEAST_FIXES} minutes "
        "in which four satellites have codes and ephemerides"
    )


def _fit_codes(
    codes: _Codes, reference: Reference, parameters: OrbitParameters, prior: OrbitPrior
) -> tuple[OrbitParameters, OrbitPrior]:
    """Iteratively reweighted steps about one reference trajectory. The timing of the burns is held."""
    points = reference.grid.points(codes.tags_ns)
    misfit_m, signals = codes.model(reference.states_gcrf[points], np.zeros(len(points)))
    _, misfit_m = split_codes_m(misfit_m, signals, codes.groups, codes.epoch, len(points))
    used = np.isfinite(misfit_m)
    epoch, misfit_m, sight = codes.epoch[used], misfit_m[used], np.asfortranarray(signals["sight_gcrf"][used])
    block = reference.grid.block[points[epoch]]

    burns = parameters.burns
    held = tuple(replace(burn, prior_sigma=np.append(burn.prior_sigma[DELTA_V], [HELD, HELD])) for burn in burns)
    parameters = replace(parameters, burns=held)
    for iteration in range(_REWEIGHTINGS):
        problem = Problem(reference.grid.blocks)
        orbit = OrbitEquations(problem, reference, parameters, prior)
        moved_m = (orbit.states_gcrf - reference.states_gcrf)[points[epoch], :3]
        residual_m = misfit_m + np.einsum("ij,ij->i", sight, moved_m)
        residual_m -= group_medians(residual_m, epoch, len(points))[epoch]
        scatter_m = max(MEDIAN_TO_SIGMA * float(np.median(np.abs(residual_m))), 0.5)
        sigma_m = np.maximum(1.0, np.abs(residual_m) / (3.0 * scatter_m)) * (scatter_m if iteration else 2.0)
        partials = [orbit.range_partials(points[epoch], sight)]
        parameters = orbit.corrected(problem.solve(Measurements(block, epoch, partials, residual_m, sigma_m)))
        sigma_m_s2 = np.maximum(_ACCELERATION_SIGMA_M_S2, np.abs(parameters.accelerations_rtn_m_s2))
        prior = replace(prior, acceleration_sigma_m_s2=sigma_m_s2)
    freed = (replace(new, prior_sigma=old.prior_sigma) for new, old in zip(parameters.burns, burns, strict=True))
    return replace(parameters, burns=tuple(freed)), prior
