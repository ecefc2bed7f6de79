"""The white noise of each phase, measured from the arc itself."""

import numpy as np

from relnav.filters.final.phases.misfits import Misfits
from relnav.filters.final.phases.passes import Tracks
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA, group_means, labels, medians_by_row
from relnav.filters.final.phases.tracking import interval_s
from relnav.models.arrays import BoolArray, FloatArray

_QUIETEST_M = 2e-4
_AVERAGING_REACH_S = 30.0
_CLASSES = 12
_LEAST_PER_CLASS = 100
_NEIGHBOURS = np.arange(-5, 7)
_TRUST_IN_CLASS = 6.0  # how many neighbours the satellite's class counts for
_DISTURBED = 1.6  # variance over the class's, beyond what chance gives in a window


def white_noise_m(
    misfits: Misfits, tracks: Tracks, breaks: BoolArray, values_m: FloatArray, earlier_sigma_m: FloatArray
) -> FloatArray:
    """Sigmas from the epoch-to-epoch differences of residuals, which may still hold a clock and slow errors.

    Each group of signals has a curve over signal strength, or over elevation where there is none. Where a satellite's
    neighbouring epochs scatter more than that, as in scintillation, they decide.
    """
    steps_m = tracks.differences(values_m, breaks)
    epoch, known = tracks.epoch, np.isfinite(steps_m)
    steps_m = np.nan_to_num(steps_m - medians_by_row(steps_m, epoch))
    weight = known / np.maximum(earlier_sigma_m, np.abs(steps_m) / 5.0) ** 2
    redundancy = 1.0 - weight / np.maximum(np.bincount(epoch, weight), 1e-300)[epoch]
    known &= redundancy > 0.3
    if not known.any():
        return earlier_sigma_m
    steps_m -= group_means(steps_m, weight, epoch)[epoch]
    squares_m2 = np.where(known, 0.5 * steps_m**2 / np.maximum(redundancy, 0.3), np.nan)

    strength = misfits.cn0_db_hz
    informative = np.isfinite(strength).all() and np.std(strength) > 1.0
    variance_m2, group = np.empty(len(strength)), labels(misfits.signals)
    counts = np.bincount(group, known)
    for rows in (np.ones(len(group), bool), *(group == each for each in np.flatnonzero(counts >= _LEAST_PER_CLASS))):
        variance_m2[rows] = _curve(squares_m2[rows], (strength if informative else misfits.elevation_rad)[rows])
    variance_m2 *= _curve(squares_m2 / variance_m2, misfits.elevation_rad)
    if misfits.satellite_clock_sigma_m.any():
        per_satellite = medians_by_row(np.sqrt(squares_m2 / variance_m2), misfits.satellite)
        variance_m2 *= np.clip(MEDIAN_TO_SIGMA * np.nan_to_num(per_satellite, nan=1.0), 0.3, None) ** 2

    ratios = tracks.neighbours(np.minimum(squares_m2 / variance_m2, 100.0), _NEIGHBOURS)
    local = (np.nansum(ratios, axis=1) + _TRUST_IN_CLASS) / (np.isfinite(ratios).sum(axis=1) + _TRUST_IN_CLASS)
    return np.maximum(np.sqrt(variance_m2 * np.where(local > _DISTURBED, local, 1.0)), _QUIETEST_M)


def correlation_factors(misfits: Misfits, tracks: Tracks, normalised: FloatArray) -> FloatArray:
    """By how much each satellite's residuals, averaged over a minute, exceed what white noise of one would give.

    Errors that last under a minute fall between the nodes of the wander. At the weight of white noise they would be
    read as accelerations; the noise of predicted satellite clocks is the worst case.
    """
    reach = max(round(_AVERAGING_REACH_S / max(interval_s(np.unique(misfits.time_ns)), 1.0)), 1)
    nearby = tracks.neighbours(normalised, np.arange(-reach, reach + 1))
    means = np.abs(np.nansum(nearby, axis=1)) / np.sqrt(np.maximum(np.isfinite(nearby).sum(axis=1), 1))
    group = 2 * misfits.satellite + (misfits.ephemeris != 0)
    return np.fmax(MEDIAN_TO_SIGMA * medians_by_row(means, group), 1.0)


def _curve(squares: FloatArray, abscissa: FloatArray) -> FloatArray:
    """The robust mean square as a function of the abscissa, from classes of equal size."""
    known = np.flatnonzero(np.isfinite(squares))
    classes = np.array_split(known[np.argsort(abscissa[known])], np.clip(len(known) // _LEAST_PER_CLASS, 1, _CLASSES))
    centres = [abscissa[rows].mean() for rows in classes]
    levels = [MEDIAN_TO_SIGMA**2 * np.median(squares[rows]) + 1e-12 for rows in classes]
    return np.exp(np.interp(abscissa, centres, np.log(levels)))
