"""A numerically integrated trajectory, and the linear model of the orbits near it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid

from relnav.filters.final.orbit.grid import Grid
from relnav.filters.final.orbit.parameters import (
    BURN_VALUES,
    DELTA_V,
    DURATION,
    MIDDLE,
    Burn,
    OrbitParameters,
    thrust_table,
)
from relnav.models.arrays import FloatArray
from relnav.models.dynamics.arc import propagate_arc
from relnav.models.dynamics.areas import area_at
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.rtn import rtn_axes_many

BLOCKS_PER_SHOT = 18


class Reference:
    """The orbit for given parameters, integrated afresh from a knot about once a revolution (multiple shooting).

    A poor first guess or an unknown burn thus spoils one shot and not the rest of the day. The fit closes the joints.
    `partials` holds, for each point of the grid, the derivatives of the state by the state at the start of its block
    (6), the empirical accelerations at the block's two knots (3 each) and the two scales.
    """

    def __init__(self, environment: Environment, spacecraft: Spacecraft, grid: Grid, about: OrbitParameters) -> None:
        self.environment, self.spacecraft, self.grid, self._about = environment, spacecraft, grid, about
        self.area_changes = environment.area_changes(spacecraft.name)
        count = len(grid.times_ns)
        self.states_gcrf = np.empty((count, 6))
        self.partials = np.empty((count, 6, 14))
        for first, end in pairwise([*range(0, grid.blocks, BLOCKS_PER_SHOT), grid.blocks]):
            self._shoot(first, end)
        self.axes = rtn_axes_many(self.states_gcrf)
        # What a velocity kick in RTN at a point is worth as a change of the state at the start of the block.
        self._kicks = np.linalg.inv(self.partials[:, :, :6])[:, :, 3:] @ self.axes.transpose(0, 2, 1)
        self._add_acceleration_partials()
        self._own_burns = self._burn_effects(tuple(replace(burn, sag=0.0) for burn in about.burns))  # as integrated

    @property
    def drag_m_s2(self) -> float:
        """The RMS of the modelled drag, at a scale of one."""
        return float(np.sqrt(np.mean(self.knot_drag_m_s2**2)))

    @property
    def knot_drag_m_s2(self) -> FloatArray:
        knots_s, gain_m_s = self.grid.knots_s, np.linalg.norm(self.partials[self.grid.ends, 3:, 12], axis=1)
        return np.interp(knots_s, 0.5 * (knots_s[:-1] + knots_s[1:]), gain_m_s / np.diff(knots_s))

    @property
    def knot_area_m2_kg(self) -> FloatArray:
        unchanged_m2_kg = self.spacecraft.area_m2 / self.spacecraft.mass_kg
        return np.array([area_at(self.area_changes, each, unchanged_m2_kg) for each in self.grid.knots_ns.tolist()])

    def relinearised(self, about: OrbitParameters) -> "Reference":
        return Reference(self.environment, self.spacecraft, self.grid, about)

    def states_for(self, parameters: OrbitParameters) -> FloatArray:
        """States at every point, to first order in the departure from this trajectory."""
        grid = self.grid
        accelerations = parameters.accelerations_rtn_m_s2 - self._about.accelerations_rtn_m_s2
        departure = np.hstack(
            [
                parameters.states_gcrf[:-1] - self.states_gcrf[grid.starts],
                accelerations[:-1],
                accelerations[1:],
                np.tile(parameters.scales - self._about.scales, (grid.blocks, 1)),
            ]
        )
        change = np.einsum("nij,nj->ni", self.partials, departure[grid.block])
        return self.states_gcrf + (change + self._burn_effects(parameters.burns) - self._own_burns)

    def blocks_of(self, burn: Burn) -> range:
        return range(int(self.grid.block_at(burn.start_s)), int(self.grid.block_at(burn.stop_s)) + 1)

    def burn_partials(self, burn: Burn, block: int) -> FloatArray:
        """Derivatives (point, 6, 6) of the states by a burn's values and its sag, for the thrust within one block.

        They are integrals of the transition matrix over the exact burn, in place of equation 9 of Ju et al. (2015).
        """
        span = self.grid.span(block)
        times_s, kicks = self.grid.times_s[span], self._kicks[span]
        start_s, stop_s = np.clip([burn.start_s, burn.stop_s], times_s[0], times_s[-1])
        thrusting_s = np.clip(times_s, start_s, stop_s)
        before = np.clip(np.searchsorted(times_s, thrusting_s) - 1, 0, len(times_s) - 2)
        share = ((thrusting_s - times_s[before]) / np.diff(times_s)[before])[:, None, None]
        kicks = (1.0 - share) * kicks[before] + share * kicks[before + 1]
        earliness = ((burn.values[MIDDLE] - thrusting_s) / burn.values[DURATION])[:, None, None]
        integral, sagging = (
            cumulative_trapezoid(part, thrusting_s, axis=0, initial=0) for part in (kicks, earliness * kicks)
        )

        acceleration, duration_s = burn.acceleration_rtn_m_s2, burn.values[DURATION]
        by_start = np.outer((times_s > burn.start_s) & (burn.start_s >= times_s[0]), -kicks[0] @ acceleration)
        by_stop = np.outer((times_s > burn.stop_s) & (burn.stop_s >= times_s[0]), kicks[-1] @ acceleration)
        by_duration = 0.5 * (by_stop - by_start) - integral @ acceleration / duration_s
        at_start = np.dstack(
            [burn.sign * integral / duration_s, by_start + by_stop, by_duration, sagging @ acceleration]
        )
        return self.partials[span, :, :6] @ at_start.reshape(-1, 6, BURN_VALUES + 1)

    def _burn_effects(self, burns: tuple[Burn, ...]) -> FloatArray:
        effects = np.zeros_like(self.states_gcrf)
        for burn in burns:
            for block in self.blocks_of(burn):
                partials = self.burn_partials(burn, block)
                effects[self.grid.span(block)] += (
                    partials[:, :, DELTA_V] @ burn.values[DELTA_V] + partials[:, :, -1] * burn.sag
                )
        return effects

    def _shoot(self, first_block: int, end_block: int) -> None:
        grid, about = self.grid, self._about
        span = slice(grid.starts[first_block], grid.ends[end_block - 1] + 1)
        knots = slice(first_block, end_block + 1)
        times_ns, point = np.unique(grid.times_ns[span], return_inverse=True)
        trajectory = propagate_arc(
            self.environment.forces,
            times_ns,
            about.states_gcrf[first_block],
            self.spacecraft.area_m2 / self.spacecraft.mass_kg,
            drag_scale=float(about.scales[0]),
            radiation_scale=float(about.scales[1]),
            empirical=(grid.knots_ns[knots], about.accelerations_rtn_m_s2[knots]),
            thrusts=thrust_table(about.burns, grid.knots_s[first_block], grid.knots_s[end_block]),
            area_changes=self.area_changes,
        )
        block_starts = point[grid.starts[first_block:end_block] - span.start]
        block = grid.block[span] - first_block
        transition = trajectory.transition[point] @ np.linalg.inv(trajectory.transition[block_starts])[block]
        by_scales = np.dstack([trajectory.drag_partials, trajectory.radiation_partials])
        self.states_gcrf[span] = trajectory.states_gcrf[point]
        self.partials[span, :, :6] = transition
        self.partials[span, :, 12:] = by_scales[point] - transition @ by_scales[block_starts][block]

    def _add_acceleration_partials(self) -> None:
        """Integrate kick times hat function, taking both as linear between neighbouring points."""
        grid = self.grid
        rising = (grid.times_s - grid.knots_s[grid.block]) / np.diff(grid.knots_s)[grid.block]
        step_s = np.diff(grid.times_s)
        for columns, hat in ((slice(6, 9), 1.0 - rising), (slice(9, 12), rising)):
            early, late = step_s * (2.0 * hat[:-1] + hat[1:]) / 6.0, step_s * (hat[:-1] + 2.0 * hat[1:]) / 6.0
            steps = early[:, None, None] * self._kicks[:-1] + late[:, None, None] * self._kicks[1:]
            integral = np.concatenate([np.zeros((1, 6, 3)), np.cumsum(steps, axis=0)])
            self.partials[:, :, columns] = self.partials[:, :, :6] @ (integral - integral[grid.starts][grid.block])
