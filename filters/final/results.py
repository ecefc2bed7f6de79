"""Turn finished fits into the rows and tables of an `ArcFit`."""

import numpy as np

from relnav.filters.covariance import published_covariances, state_rotations
from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.arc import BaselineFit, OrbitFit, Residuals
from relnav.filters.final.baseline import Baseline
from relnav.filters.final.burns.timing import timing_variances_rtn_m2
from relnav.filters.final.integers.half_cycles import half_cycle_share
from relnav.filters.final.phases.misfits import Misfits, combine
from relnav.filters.final.phases.statistics import group_means, without_clocks_and_biases
from relnav.filters.final.phases.tracking import interval_s, nearest
from relnav.filters.final.single_orbit import SingleOrbit
from relnav.filters.solution import Column, Outcome, Status
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.time import SAME_EPOCH_NS

_LEAST_FIXED = 4
_UNSEEN_OFFSET_RTN = np.array([0.1, 0.4, 0.3])  # the dynamics pin the radial offset, and in part the cross-track one
# Broadcast orbits err by 2 m along the track for hours, and in the Earth's predicted rotation. What the satellites in
# view share of that turns the whole frame, which no fit can see: about 1e-7 rad over the root of their number.
_BROADCAST_ROTATION_RAD = 2.5e-8
_ROTATION_REACH_NS = 2700 * NS_PER_S
_NO_RESIDUALS = Residuals(np.zeros(0, np.int64), np.zeros((0, len(Column))))


def orbit_result(orbit: SingleOrbit, states_gcrf: FloatArray, times_ns: IntArray) -> OrbitFit:
    """`states_gcrf`, at the points of the grid, may come from a baseline and not from the single orbit."""
    fit, tags_ns = orbit.adjustment, orbit.tracking.tags_ns
    points = fit.reference.grid.points(times_ns)
    epoch = nearest(tags_ns, times_ns)
    formal, axes = fit.covariances(6)[points], fit.reference.axes[points]
    covariances = formal[:, :3, :3] + _frame_covariances(fit, times_ns, states_gcrf[points, :3])
    sigma_rtn_m = _sigma_rtn_m(fit, times_ns, covariances, axes)
    return OrbitFit(
        orbit.tracking.spacecraft.name,
        fit.reference.environment.frame.states_to_itrf(times_ns, states_gcrf[points]),
        sigma_rtn_m,
        np.where(_observed(tags_ns, times_ns), orbit.clocks_s[epoch], np.nan),
        _statuses(fit, times_ns),
        Residuals(orbit.misfits.time_ns, _table(fit, orbit.misfits)),
        covariance_itrf=_in_full(fit, times_ns, formal, sigma_rtn_m, axes),
    )


def baseline_result(name: str, chief: SingleOrbit, baseline: Baseline, times_ns: IntArray) -> BaselineFit:
    fit, chief_fit = baseline.fit, chief.adjustment
    points = fit.reference.grid.points(times_ns)
    chief_gcrf = chief_fit.states_gcrf[points]
    relative_gcrf = fit.states_gcrf[points] - chief_gcrf
    # An error in the chief's orbit turns and stretches the baseline, by its share of the orbit's radius.
    share = np.linalg.norm(relative_gcrf[:, :3], axis=1) / np.linalg.norm(chief_gcrf[:, :3], axis=1)
    inherited_m2 = share**2 * np.einsum("nii->n", chief_fit.covariances(3)[points]) / 3.0
    formal, axes = fit.covariances(6)[points], chief_fit.reference.axes[points]
    covariances = formal[:, :3, :3] + inherited_m2[:, None, None] * np.eye(3)
    covariances += _frame_covariances(fit, times_ns, relative_gcrf[:, :3])
    # An offset between the antennas that is not estimated goes into the baseline unseen. The wander gives its scale.
    unseen_m = _UNSEEN_OFFSET_RTN * fit.slow_errors[0].sizes[0] * (baseline.antennas is None)
    sigma_rtn_m = np.hypot(_sigma_rtn_m(fit, times_ns, covariances, axes), unseen_m)
    observable, starts = fit.observable, fit.observable.breaks
    halves = half_cycle_share(observable.bias[starts], observable.cycles[starts], observable.misfits.dual[starts])
    l2_share = observable.misfits.usual_share(observable.ionosphere_kept)
    figures = {"l2_share": l2_share, "passes": float(starts.sum()), "half_cycle_share": halves}
    for axis, sigma_m_s2 in zip("rtn", fit.prior.acceleration_sigma_m_s2, strict=True):
        figures[f"acceleration_sigma_{axis}_nm_s2"] = 1e9 * float(sigma_m_s2)
    return BaselineFit(
        name,
        fit.reference.environment.frame.states_to_itrf(times_ns, relative_gcrf),
        sigma_rtn_m,
        _statuses(fit, times_ns),
        Residuals(baseline.chief_tags_ns, _table(fit, baseline.misfits)),
        figures,
        antennas=baseline.antennas,
        modelled=baseline.modelled,
        covariance_itrf=_in_full(fit, times_ns, formal, sigma_rtn_m, axes),
    )


def missing_orbit(name: str, rows: int) -> OrbitFit:
    nothing = np.full((rows, 6), np.nan)
    return OrbitFit(
        name,
        nothing,
        nothing[:, :3],
        nothing[:, 0],
        (Status.STARTING,) * rows,
        _NO_RESIDUALS,
        covariance_itrf=np.full((rows, 6, 6), np.nan),
    )


def missing_baseline(name: str, rows: int) -> BaselineFit:
    nothing = np.full((rows, 6), np.nan)
    return BaselineFit(
        name,
        nothing,
        nothing[:, :3],
        (Status.STARTING,) * rows,
        _NO_RESIDUALS,
        covariance_itrf=np.full((rows, 6, 6), np.nan),
    )


def _in_full(
    fit: Adjustment, times_ns: IntArray, formal: FloatArray, sigma_m: FloatArray, axes: FloatArray
) -> FloatArray:
    return published_covariances(formal, sigma_m, axes, state_rotations(fit.reference.environment.frame, times_ns))


def _frame_covariances(fit: Adjustment, times_ns: IntArray, vectors_m: FloatArray) -> FloatArray:
    """Of vectors that are measured in the frame of broadcast orbits, by the share of these among the phases nearby."""
    misfits = fit.observable.misfits
    reach_ns = _ROTATION_REACH_NS + np.abs(misfits.time_ns[nearest(misfits.time_ns, times_ns)] - times_ns)
    first, end = (np.searchsorted(misfits.time_ns, times_ns + sign * reach_ns) for sign in (-1, 1))
    broadcast = np.append(0, np.cumsum(misfits.ephemeris > 0))
    rotation_rad = _BROADCAST_ROTATION_RAD * (broadcast[end] - broadcast[first]) / (end - first)
    turned_m = np.cross(np.eye(3), (rotation_rad[:, None] * vectors_m)[:, None])
    return turned_m.mT @ turned_m


def _sigma_rtn_m(fit: Adjustment, times_ns: IntArray, covariances_gcrf: FloatArray, axes: FloatArray) -> FloatArray:
    variances_m2 = np.abs(np.einsum("nai,nai->na", axes @ covariances_gcrf, axes))
    return np.sqrt(variances_m2 + timing_variances_rtn_m2(fit, fit.reference.grid.seconds(times_ns)))


def _observed(tags_ns: IntArray, times_ns: IntArray) -> BoolArray:
    """Rows at or between neighbouring epochs; the fit may use fewer epochs than there are rows."""
    reach_ns = 0.5 * interval_s(tags_ns) * NS_PER_S + SAME_EPOCH_NS
    return np.abs(tags_ns[nearest(tags_ns, times_ns)] - times_ns) <= reach_ns


def _statuses(fit: Adjustment, times_ns: IntArray) -> tuple[Status, ...]:
    observable = fit.observable
    tags_ns, epoch = np.unique(observable.misfits.time_ns), observable.tracks.epoch
    used, fixed = (np.bincount(epoch, ~observable.rejected & rows) for rows in (True, observable.fixed))
    rank = ((used >= 2).astype(int) + (fixed >= _LEAST_FIXED))[nearest(tags_ns, times_ns)] * _observed(
        tags_ns, times_ns
    )
    return tuple((Status.COASTING, Status.FLOAT, Status.FIXED)[each] for each in rank.tolist())


def _table(fit: Adjustment, misfits: Misfits) -> FloatArray:
    """Residuals are against orbit, clocks and biases alone: the slow errors that the fit estimated stay in them."""
    observable = fit.observable
    usable, epoch = observable.misfits, observable.tracks.epoch
    wander_m = fit.slow_errors[0].sizes[np.sign(usable.ephemeris)]
    weight = 1.0 / (observable.fit_sigma_m**2 + wander_m**2)
    values_m = (
        observable.values_m if observable.graphic else combine(observable.resolved_phase_m, usable.second_share())
    )
    shift_m = fit.range_shift_m(fit.states_gcrf)
    postfit_m = without_clocks_and_biases(values_m + shift_m, weight, epoch, observable.bias)
    fixed = observable.fixed & ~observable.rejected

    rows = np.full((len(epoch), len(Column)), np.nan)
    rows[:, Column.OUTCOME] = np.select([observable.rejected, fixed], [Outcome.OUTLIER, Outcome.FIXED], Outcome.FLOAT)
    rows[:, Column.PREFIT_M] = postfit_m - shift_m + group_means(shift_m, weight, epoch)[epoch]
    rows[:, Column.POSTFIT_M] = postfit_m
    rows[:, Column.SIGMA_M] = np.hypot(observable.sigma_m, wander_m)
    rows[:, Column.PASS_ID] = observable.passes
    rows[fixed, Column.DATUM_ID] = observable.bias[fixed]
    rows[fixed, Column.L1_CYCLES] = observable.cycles[fixed, 0]
    rows[fixed & usable.dual, Column.L2_CYCLES] = observable.cycles[fixed & usable.dual, 1]

    table = np.full((len(misfits.satellite), len(Column)), np.nan)
    table[:, Column.OUTCOME] = misfits.outcome
    table[misfits.outcome == Outcome.FLOAT] = rows
    table[:, Column.PRN] = misfits.satellite
    table[:, Column.ELEVATION_RAD] = misfits.elevation_rad
    table[:, Column.AZIMUTH_RAD] = misfits.azimuth_rad
    table[:, Column.WIND_UP_CYCLES] = misfits.wind_up_cycles
    return table
