"""An orbit's part in one Gauss-Newton step: its unknowns, their priors and the equations of motion."""

from dataclasses import replace

import numpy as np

from relnav.filters.final.least_squares import UNUSED, Partials, Problem, Solution
from relnav.filters.final.orbit.grid import KNOT_SPACING_S
from relnav.filters.final.orbit.parameters import BURN_VALUES, OrbitParameters, OrbitPrior
from relnav.filters.final.orbit.reference import Reference
from relnav.models.arrays import FloatArray, IntArray

# Neighbouring blocks are tied by rows so heavy that the slack amounts to this acceleration: under a micrometre.
_SLACK_M_S2 = 1e-12
_BURN_UNKNOWNS = BURN_VALUES + 1  # the last is the sag


class OrbitEquations:
    """The unknowns are corrections to `parameters`. A state at every knot keeps each row local in time."""

    def __init__(self, problem: Problem, reference: Reference, parameters: OrbitParameters, prior: OrbitPrior) -> None:
        self._reference, self._parameters = reference, parameters
        grid = reference.grid
        self.states_gcrf = reference.states_for(parameters)
        first_blocks = np.arange(-1, grid.blocks)[:, None]
        self._states = problem.add_unknowns(np.tile(first_blocks, 6))
        self._accelerations = problem.add_unknowns(np.tile(first_blocks, 3))
        self._scales = problem.add_unknowns([0, 0])
        self._burns = [
            problem.add_unknowns(np.full(_BURN_UNKNOWNS, reference.blocks_of(burn).start)) for burn in parameters.burns
        ]
        self._unknowns, self._partials = self._local_partials()

        self._acceleration_rows = problem.add_prior(
            self._accelerations,
            prior.accelerations_rtn_m_s2 - parameters.accelerations_rtn_m_s2,
            prior.knot_sigma_m_s2,
        )
        problem.add_prior(self._scales, prior.scales - parameters.scales, prior.scale_sigma)
        for unknowns, burn in zip(self._burns, parameters.burns, strict=True):
            problem.add_prior(unknowns[:-1], burn.prior - burn.values, burn.prior_sigma)
            problem.add_prior(unknowns[-1:], -burn.sag, burn.sag_sigma)
        slack = _SLACK_M_S2 * np.repeat([KNOT_SPACING_S**2, KNOT_SPACING_S], 3)
        problem.constrain(
            np.column_stack([np.repeat(self._unknowns, 6, axis=0), self._states[1:].ravel()]),
            np.column_stack([self._partials[grid.ends].reshape(6 * grid.blocks, -1), -np.ones(6 * grid.blocks)]),
            (parameters.states_gcrf[1:] - self.states_gcrf[grid.ends]).ravel(),
            np.tile(slack, grid.blocks),
        )

    def range_partials(self, points: IntArray, sight_gcrf: FloatArray) -> Partials:
        """Derivatives of the ranges to satellites in the directions `sight_gcrf`."""
        values = np.einsum("ni,nij->nj", -sight_gcrf, self._partials[points, :3])
        return Partials(self._unknowns[self._reference.grid.block[points]], values)

    def corrected(self, solution: Solution) -> OrbitParameters:
        parameters, step = self._parameters, solution.values
        burns = []
        for unknowns, burn in zip(self._burns, parameters.burns, strict=True):
            covariance = solution.covariance(self._reference.blocks_of(burn).start, unknowns[:-1])
            burns.append(replace(burn.corrected(step[unknowns[:-1]], covariance), sag=burn.sag + step[unknowns[-1]]))
        corrected = replace(
            parameters,
            states_gcrf=parameters.states_gcrf + step[self._states],
            accelerations_rtn_m_s2=parameters.accelerations_rtn_m_s2 + step[self._accelerations],
            scales=parameters.scales + step[self._scales],
            burns=tuple(burns),
        )
        return self._rejoined(corrected)

    def acceleration_residuals(self, solution: Solution) -> tuple[FloatArray, FloatArray]:
        """How far each empirical acceleration (knot, 3) is from its prior, in sigmas, and its redundancy."""
        rows = self._acceleration_rows
        return solution.constraint_residuals[rows].reshape(-1, 3), solution.redundancies[rows].reshape(-1, 3)

    def covariances(self, solution: Solution, size: int) -> FloatArray:
        """(point, size, size) in GCRF: of the position, or with the velocity too."""
        grid = self._reference.grid
        covariances = np.empty((len(grid.times_ns), size, size))
        for block in range(grid.blocks):
            partials = self._partials[grid.span(block), :size]
            covariance = solution.covariance(block, self._unknowns[block])
            covariances[grid.span(block)] = partials @ covariance @ partials.transpose(0, 2, 1)
        return covariances

    def _rejoined(self, corrected: OrbitParameters) -> OrbitParameters:
        """Carry the orbit over the knots that a burn has moved past: the step left its thrust on the old side."""
        reference, knots = self._reference, set[int]()
        for burns in zip(self._parameters.burns, corrected.burns, strict=True):
            old, new = map(reference.blocks_of, burns)
            if old != new:
                knots.update(range(min(old.start, new.start) + 1, max(old.stop, new.stop)))
        for knot in sorted(knots):
            states_gcrf = corrected.states_gcrf.copy()
            states_gcrf[knot] = reference.states_for(corrected)[reference.grid.ends[knot - 1]]
            corrected = replace(corrected, states_gcrf=states_gcrf)
        return corrected

    def _local_partials(self) -> tuple[IntArray, FloatArray]:
        """The unknowns of each block, and the derivatives by them at each point, with room for the busiest block."""
        reference, grid = self._reference, self._reference.grid
        burning: dict[int, list[int]] = {}
        for number, burn in enumerate(self._parameters.burns):
            for block in reference.blocks_of(burn):
                burning.setdefault(block, []).append(number)
        room = _BURN_UNKNOWNS * max(map(len, burning.values()), default=0)
        unknowns = np.hstack(
            [
                self._states[:-1],
                self._accelerations[:-1],
                self._accelerations[1:],
                np.tile(self._scales, (grid.blocks, 1)),
                np.full((grid.blocks, room), UNUSED),
            ]
        )
        partials = np.concatenate([reference.partials, np.zeros((len(grid.times_ns), 6, room))], axis=2)
        for block, numbers in burning.items():
            for place, number in enumerate(numbers):
                first = reference.partials.shape[2] + _BURN_UNKNOWNS * place
                columns = slice(first, first + _BURN_UNKNOWNS)
                unknowns[block, columns] = self._burns[number]
                partials[grid.span(block), :, columns] = reference.burn_partials(self._parameters.burns[number], block)
        return unknowns, partials
