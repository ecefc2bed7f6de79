"""The record of what became of each satellite at an epoch."""

import math

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.carrier_filter import CarrierFilter
from relnav.filters.realtime.kalman.measurements import Measured, first_state
from relnav.filters.solution import Column, Outcome
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled

COLUMNS = len(Column)
NO_SATELLITES = np.zeros((0, COLUMNS))


def unstarted_table(prns: IntArray) -> FloatArray:
    table = np.full((len(prns), COLUMNS), np.nan)
    table[:, Column.PRN], table[:, Column.OUTCOME] = prns, Outcome.NOT_STARTED
    return table


def satellite_table(carrier: CarrierFilter, measured: Measured, mean: FloatArray, confirmed: bool) -> FloatArray:
    """Residuals against `mean`. For a baseline they include the range error: it is a state only to weigh the phases
    rightly, and taking it out would flatter the fit. Held integers count as fixed once they are `confirmed`."""
    return _table(
        measured.sightings,
        measured.slots,
        carrier.channels,
        carrier.kinds,
        measured.innovation,
        measured.design,
        measured.prior_mean,
        measured.offered_weight,
        measured.weight,
        mean,
        confirmed,
    )


@compiled
def _phase_rows(index: int, kinds: int, ionosphere_factor: float) -> tuple[int, int, float, float]:
    """A sighting's two rows of phase, which may be the same one, and their shares of the ionosphere-free phase."""
    first = index * kinds + layout.PHASE_1
    if kinds == 2 or math.isnan(ionosphere_factor):
        return first, first, 1.0, 0.0
    return first, first + 2, ionosphere_factor / (ionosphere_factor - 1.0), -1.0 / (ionosphere_factor - 1.0)


@compiled
def _table(
    sightings: np.ndarray,
    slots: IntArray,
    channels: np.ndarray,
    kinds: int,
    prefit_m: FloatArray,
    design: FloatArray,
    prior_mean: FloatArray,
    offered_weight: FloatArray,
    weight: FloatArray,
    mean: FloatArray,
    confirmed: bool,
) -> FloatArray:
    table = np.full((len(sightings), COLUMNS), np.nan)
    # A receiver's clock is free at every epoch, so the innovations mean something only about their common part.
    clock_m = used = 0.0
    for index in range(len(sightings)):
        first, second, first_share, second_share = _phase_rows(index, kinds, sightings[index].ionosphere_factor)
        if weight[first] > 0.0 and channels[slots[index]].epochs > 1:
            clock_m += first_share * prefit_m[first] + second_share * prefit_m[second]
            used += 1.0
    count = 0
    for index in range(len(sightings)):
        sighting = sightings[index]
        if math.isnan(sighting.residual_m[layout.PHASE_1]):
            continue
        row = table[count]
        count += 1
        first, second, first_share, second_share = _phase_rows(index, kinds, sighting.ionosphere_factor)
        row[Column.PRN.value] = sighting.prn
        row[Column.ELEVATION_RAD.value], row[Column.AZIMUTH_RAD.value] = sighting.elevation_rad, sighting.azimuth_rad
        if slots[index] < 0:
            row[Column.OUTCOME.value] = Outcome.LOW_ELEVATION.value if sighting.source else Outcome.NO_EPHEMERIS.value
            continue
        if offered_weight[first] == 0.0:
            row[Column.OUTCOME.value] = Outcome.INCOMPLETE.value
            continue
        channel = channels[slots[index]]
        row[Column.OUTCOME.value] = Outcome.FLOAT.value if weight[first] else Outcome.OUTLIER.value
        if channel.epochs > 1 or weight[first] == 0.0:
            row[Column.PREFIT_M.value] = first_share * prefit_m[first] + second_share * prefit_m[second]
            row[Column.PREFIT_M.value] -= clock_m / max(used, 1.0)
        postfit_m = first_share * prefit_m[first] + second_share * prefit_m[second]
        for state in range(len(mean)):
            partial = first_share * design[first, state] + second_share * design[second, state]
            postfit_m -= partial * (mean[state] - prior_mean[state])
        row[Column.POSTFIT_M.value] = postfit_m
        row[Column.SIGMA_M.value] = math.hypot(
            first_share / offered_weight[first], second_share / offered_weight[second]
        )
        row[Column.PASS_ID.value], row[Column.WIND_UP_CYCLES.value] = channel.pass_id, sighting.wind_up_cycles
        if kinds > 2:
            row[Column.POSTFIT_M.value] += mean[first_state(slots[index], kinds) + layout.RANGE_ERROR]
        if confirmed and channel.held and weight[first]:
            row[Column.OUTCOME.value], row[Column.DATUM_ID.value] = Outcome.FIXED.value, channel.datum
            for band in range(1 + (second > first)):
                row[Column.L1_CYCLES.value + band] = channel.cycles[band]
    return table[:count]
