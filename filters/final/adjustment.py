"""The reduced-dynamic fit of one orbit to carrier phases, undifferenced or against a known orbit."""

import copy
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from relnav.filters.final.least_squares import Measurements, Partials, Problem
from relnav.filters.final.orbit.equations import OrbitEquations
from relnav.filters.final.orbit.grid import KNOT_SPACING_S
from relnav.filters.final.orbit.parameters import DURATION, MIDDLE, Burn, OrbitParameters, OrbitPrior
from relnav.filters.final.orbit.reference import Reference
from relnav.filters.final.phases.observable import Observable
from relnav.filters.final.phases.slow_errors import SlowError
from relnav.filters.final.phases.statistics import variance_components
from relnav.models.arrays import FloatArray

_LINEAR_WITHIN_M = 3.0  # the partials lack the gravity gradient's higher terms: 1e-10 m/s2 for each metre
_TUNED_WITHIN = 0.1
_MOST_TUNING_STEPS = 6
_STRAINED_SCORE, _EASY_SCORE, _MOST_EASING_STEPS = 4.0, 2.0, 4
_BURNT_SCORE = 7.0


class Adjustment:
    """The state of an iterated fit. A method that returns an `Adjustment` leaves this one as it is.

    The others replace attributes and never alter them, so a shallow copy is a fork. The first slow error is the wander.
    """

    def __init__(
        self,
        reference: Reference,
        parameters: OrbitParameters,
        prior: OrbitPrior,
        observable: Observable,
        slow_errors: list[SlowError],
    ) -> None:
        self.reference, self.parameters, self.prior = reference, parameters, prior
        self.observable, self.slow_errors = observable, slow_errors
        self.states_gcrf = reference.states_for(parameters)
        self._usual_acceleration_sigma_m_s2 = prior.acceleration_sigma_m_s2
        self._points = reference.grid.points(observable.misfits.time_ns)
        self.block = reference.grid.block[self._points]

    def fork(self) -> "Adjustment":
        return copy.copy(self)

    def solved(self, **replaced: object) -> "Adjustment":
        """After one more step, with some of the constructor's arguments replaced."""
        fit = self.fork()
        vars(fit).update(replaced)
        fit.step()
        return fit

    def step(self) -> None:
        """One Gauss-Newton step."""
        if np.abs(self.states_gcrf - self.reference.states_gcrf)[:, :3].max() > _LINEAR_WITHIN_M:
            self.reference = self.reference.relinearised(self.parameters)
        observable = self.observable
        problem = Problem(self.reference.grid.blocks)
        self._orbit = OrbitEquations(problem, self.reference, self.parameters, self.prior)
        first_rows = np.unique(observable.bias, return_index=True)[1]
        self.bias_unknowns = problem.add_unknowns(self.block[first_rows])
        problem.add_prior(self.bias_unknowns, 0.0, observable.bias_sigma_m[first_rows])
        added = [error.add_to(problem) for error in self.slow_errors]
        self._slow_error_rows, self._last_nodes = [rows for _, rows in added], added[-1][0].unknowns
        partials = [
            self._orbit.range_partials(self._points, observable.misfits.sight_gcrf),
            Partials(self.bias_unknowns[observable.bias, None], np.ones((len(self.block), 1))),
            *(part for part, _ in added),
        ]
        misfit_m = observable.values_m + self.range_shift_m(self._orbit.states_gcrf)
        measurements = Measurements(self.block, observable.tracks.epoch, partials, misfit_m, observable.fit_sigma_m)
        self.solution = problem.solve(measurements, reported=int(self.bias_unknowns[-1]) + 1)
        self.parameters = self._orbit.corrected(self.solution)
        self.states_gcrf = self.reference.states_for(self.parameters)
        self.wander_m = added[0][0].times(self.solution.values)
        self.residual_m = observable.without_clocks(
            misfit_m - sum(part.times(self.solution.values) for part in partials)
        )

    def range_shift_m(self, states_gcrf: FloatArray) -> FloatArray:
        """What to add to the misfits to refer them to another orbit nearby."""
        misfits = self.observable.misfits
        return np.einsum("ij,ij->i", misfits.sight_gcrf, states_gcrf[self._points, :3] - misfits.modelled_at_gcrf_m)

    def tuned(self, most_steps: int = _MOST_TUNING_STEPS) -> "Adjustment":
        """With the phases screened and every variance estimated from the residuals, until they settle."""
        fit = self.fork()
        for _ in range(most_steps):
            before = fit.observable
            change = max(fit._resize_accelerations(), fit._resize_slow_errors(tolerant=True))
            fit = fit.solved(observable=before.screened(fit.residual_m, fit.wander_m))
            if change < _TUNED_WITHIN and fit.observable.breaks.sum() == before.breaks.sum():
                break
        return fit

    def tune_slow_errors(self) -> None:
        """Solve again if the errors are much larger than assumed, as with broadcast clocks or no GPS antenna model."""
        assumed = self.observable, self.slow_errors
        self.reweigh()
        growth = [np.percentile(self.observable.correlation_factor, 90.0)]
        growth += [np.max(new.sizes / old.sizes) for old, new in zip(assumed[1], self.slow_errors, strict=True)]
        if max(growth) > 2.0:
            self.step()
        else:
            self.observable, self.slow_errors = assumed

    def reweigh(self) -> float:
        """Size the correlated errors anew, excusing none, so that a burn stands out. Returns the wander's change."""
        self.observable = self.observable.with_correlation(self.residual_m)
        return self._resize_slow_errors(tolerant=False)

    def eased(self, most_steps: int = _MOST_EASING_STEPS) -> "Adjustment":
        """With the accelerations loosened around the knots where a force, or a kick too small to list, strains them.

        This would hide a burn from the search.
        """
        scores = np.abs(self.acceleration_scores())
        limits = np.full((len(scores), 1), _STRAINED_SCORE)
        for burn in self.parameters.burns:
            # A short burn takes up any kick beside it. What is left there is mostly multipath, and looser knots would
            # follow that at the cost of the burn's delta-v.
            if burn.values[DURATION] < KNOT_SPACING_S:
                limits[np.abs(self.reference.grid.knots_s - burn.values[MIDDLE]) < 2 * KNOT_SPACING_S] = _BURNT_SCORE
        near = maximum_filter1d(scores / limits, 5, axis=0) > 1.0
        if not (most_steps and near.any()):
            return self
        eased_m_s2 = self.prior.knot_sigma_m_s2 * scores / _EASY_SCORE * (near & (scores > _EASY_SCORE))
        least_m_s2 = np.maximum(self.prior.least_acceleration_sigma_m_s2, eased_m_s2)
        return self.solved(prior=replace(self.prior, least_acceleration_sigma_m_s2=least_m_s2)).eased(most_steps - 1)

    def set_burns(self, burns: Iterable[Burn]) -> None:
        self.parameters = replace(self.parameters, burns=tuple(burns))

    def with_burns(self, burns: Iterable[Burn]) -> "Adjustment":
        return self.solved(parameters=replace(self.parameters, burns=tuple(burns)))

    def with_more_burns(self, burns: tuple[Burn, ...]) -> tuple[Burn, ...]:
        """Estimates of further burns."""
        return self.with_burns(self.parameters.burns + burns).parameters.burns[len(self.parameters.burns) :]

    def acceleration_scores(self) -> FloatArray:
        """Baarda's test statistic (knot, 3) for a kick that the empirical accelerations cannot explain."""
        residuals, redundancies = self._orbit.acceleration_residuals(self.solution)
        return residuals / np.sqrt(np.maximum(redundancies, 1e-6))

    def covariances(self, size: int) -> FloatArray:
        return self._orbit.covariances(self.solution, size)

    def last_slow_error(self) -> tuple[FloatArray, FloatArray]:
        """The values and the covariance of its nodes, which must hold for the whole arc."""
        nodes = self._last_nodes
        return self.solution.values[nodes], self.solution.covariance(self.reference.grid.blocks - 1, nodes)

    def _resize_accelerations(self) -> float:
        """Returns the largest relative change."""
        residuals, redundancies = self._orbit.acceleration_residuals(self.solution)
        before, axis = self.prior.acceleration_sigma_m_s2, np.tile(np.arange(3), len(residuals))
        ordinary = self.prior.least_acceleration_sigma_m_s2 <= before
        residuals, redundancies = (np.ravel(ordinary * part) for part in (residuals, redundancies))
        after = variance_components(before, self._usual_acceleration_sigma_m_s2, axis, residuals, redundancies)
        self.prior = replace(self.prior, acceleration_sigma_m_s2=after)
        return float(np.abs(np.log(after / before)).max())

    def _resize_slow_errors(self, tolerant: bool) -> float:
        """Returns the relative change of the wander."""
        residuals, redundancies = self.solution.constraint_residuals, self.solution.redundancies
        before = self.slow_errors
        self.slow_errors = [
            error.resized(residuals[rows], redundancies[rows], tolerant)
            for error, rows in zip(before, self._slow_error_rows, strict=True)
        ]
        return float(np.abs(np.log(self.slow_errors[0].sizes / before[0].sizes)).max())
