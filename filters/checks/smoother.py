"""The forward-backward Kalman smoother of the relative motion (Montenbruck et al. 2007, section 2).

It uses the live filter's passes, weights and integers, none of which the batch fit sees. Its states are the offset
from the fitted baseline, the differences of the drag and radiation scales, a Gauss-Markov acceleration in RTN, and one
error for each satellite: the slow errors of a fixed phase, or the whole ambiguity of a float one. Unlike the paper's,
it works on the ionosphere-free phase and needs no states for the ionosphere and the clock.
"""

import numpy as np

from relnav.filters.checks.epochs import clock_free_equations, places_in_epoch
from relnav.filters.checks.integers import NO_DATUM, Integers
from relnav.filters.checks.kalman import LinearProcess, smooth
from relnav.filters.checks.motion import RelativeMotion
from relnav.filters.checks.phases import Phases, between_rows
from relnav.filters.final.phases.misfits import combine
from relnav.filters.final.phases.statistics import labels, medians_by_row
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S

_ORBIT, _SCALES, _ACCELERATION, _MOTION = slice(0, 6), slice(6, 8), slice(8, 11), 11

# The start is so loose that the fit, about which all is linearised, has no pull on the result.
_START_SIGMA = np.array([1.0, 1.0, 1.0, 1e-3, 1e-3, 1e-3, 1.0, 1.0])
_SCALE_WALK_PER_SQRT_S = np.array([1e-3, 1e-3])
_ACCELERATION_SIGMA_M_S2, _ACCELERATION_TIME_S = np.array([3e-9, 5e-9, 5e-9]), 600.0
_AMBIGUITY_SIGMA_M = 10.0
_SLOW_ERROR_M, _SLOW_ERROR_TIME_S = 0.003, 600.0
_BROADCAST_ORBIT_ANGLE_RAD = 1e-7  # two metres at the height of GPS
_IONOSPHERE_GRADIENT = 3e-6  # delay on L1 by baseline length, where one frequency cannot remove it
_OUTLIER_SIGMAS = 5.0
_LONGEST_STEP_NS = 60 * NS_PER_S


def smoother_nodes(times_ns: IntArray, phases: Phases) -> IntArray:
    """The rows at which the smoother stops: those with phases, both ends, and one a minute through gaps."""
    every_minute = np.unique((times_ns - times_ns[0]) // _LONGEST_STEP_NS, return_index=True)[1]
    return np.unique(np.concatenate([phases.row, every_minute, [len(times_ns) - 1]]))


def smoother_offsets_m(times_ns: IntArray, phases: Phases, integers: Integers, motion: RelativeMotion) -> FloatArray:
    """(row, 3) in the GCRF, from the fit's baseline. `integers` must have one datum for each clock."""
    node_times_ns, epoch = times_ns[motion.nodes], np.searchsorted(motion.nodes, phases.row)
    slot, clock = _MOTION + places_in_epoch(epoch), phases.clock
    size, items = int(slot.max()) + 1, np.arange(len(epoch))
    before, segment = _continuations(phases, integers, epoch)
    process = _orbit_process(motion, np.diff(node_times_ns) / NS_PER_S, size)

    step_s = np.diff(node_times_ns, prepend=node_times_ns[0])[epoch] / NS_PER_S
    slow_m2, decay = _slow_error_m(phases) ** 2, np.exp(-step_s / _SLOW_ERROR_TIME_S)
    floating, continued = integers.datum == NO_DATUM, before >= 0
    first_m2 = np.where(floating, _AMBIGUITY_SIGMA_M**2, slow_m2)
    process.noise_variance[epoch, slot] = np.where(continued, slow_m2 * (1.0 - decay**2), first_m2)
    process.transition[epoch, slot, slot[before]] = continued * np.where(floating, 1.0, decay)

    design = np.zeros((len(epoch), size))
    design[:, :3], design[items, slot] = -phases.misfits.sight_gcrf, 1.0
    values_m = combine(integers.resolved_m(phases), phases.misfits.second_share())
    group = np.where(floating, integers.datum.max() + 1 + segment, integers.datum)
    values_m = values_m - medians_by_row(values_m, group)
    sigma_m = np.where(integers.used, integers.sigma_m, np.inf)
    states = smooth(process, *clock_free_equations(epoch, len(node_times_ns), clock, design, values_m, sigma_m))

    # The filter may have taken a few phases before it noticed a slip, and carrying back spreads an unnoticed one.
    residual_m = np.where(integers.used, values_m - np.sum(design * states[epoch], axis=1), np.nan)
    residual_m += np.where(floating, 0.0, states[epoch, slot])
    residual_m -= medians_by_row(residual_m, clock)
    outliers = np.abs(residual_m) > _OUTLIER_SIGMAS * np.sqrt(sigma_m**2 + slow_m2)
    if outliers.any():
        sigma_m[outliers] = np.inf
        states = smooth(process, *clock_free_equations(epoch, len(node_times_ns), clock, design, values_m, sigma_m))
    return between_rows(node_times_ns, states[:, _ORBIT], times_ns)[:, :3]


def _orbit_process(motion: RelativeMotion, steps_s: FloatArray, size: int) -> LinearProcess:
    epochs = len(steps_s) + 1
    transition, drift, variance = np.zeros((epochs, size, size)), np.zeros((epochs, size)), np.zeros((epochs, size))
    step_s, kick_m_s = steps_s[:, None], motion.kick_sigma_m_s[:, None]
    decay = np.exp(-step_s / _ACCELERATION_TIME_S)
    transition[1:, _ORBIT, :_MOTION], drift[1:, _ORBIT] = motion.partials, motion.drift
    transition[1:, _SCALES, _SCALES] = np.eye(2)
    transition[1:, _ACCELERATION, _ACCELERATION] = decay[:, :, None] * np.eye(3)
    variance[0, :_MOTION] = np.concatenate([_START_SIGMA, _ACCELERATION_SIGMA_M_S2]) ** 2
    variance[1:, :3], variance[1:, 3:6] = (kick_m_s * step_s) ** 2 / 3.0, kick_m_s**2
    variance[1:, _SCALES] = _SCALE_WALK_PER_SQRT_S**2 * step_s
    variance[1:, _ACCELERATION] = _ACCELERATION_SIGMA_M_S2**2 * (1.0 - decay**2)
    return LinearProcess(transition, drift, variance)


def _continuations(phases: Phases, integers: Integers, epoch: IntArray) -> tuple[IntArray, IntArray]:
    """For each item, the one at the epoch before whose error it continues, or -1; and the number of that chain.

    A float ambiguity counts from its group's datum, so it starts afresh when that changes.
    """
    clock = labels(phases.misfits.signals, epoch)
    datums = np.full(int(clock.max()) + 1, NO_DATUM)
    np.maximum.at(datums, clock, integers.datum)
    datums = datums[np.maximum.accumulate(np.where(datums == NO_DATUM, 0, np.arange(len(datums))))]
    order = phases.by_satellite
    marks = np.column_stack([integers.passes, integers.datum, datums[clock], phases.misfits.ephemeris])[order]
    continued = np.append(False, (np.diff(epoch[order]) == 1) & (marks[1:] == marks[:-1]).all(axis=1))
    before, segment = np.empty_like(order), np.empty_like(order)
    before[order], segment[order] = np.where(continued, np.roll(order, 1), -1), np.cumsum(~continued)
    return before, segment


def _slow_error_m(phases: Phases) -> FloatArray:
    misfits = phases.misfits
    per_length = _BROADCAST_ORBIT_ANGLE_RAD * (misfits.ephemeris > 0)
    per_length = np.hypot(per_length, _IONOSPHERE_GRADIENT * misfits.slant_factor * ~misfits.dual)
    return np.hypot(_SLOW_ERROR_M, per_length * phases.length_m)
