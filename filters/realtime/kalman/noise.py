"""Measurement weights that follow the residuals.

For each kind of measurement, constellation and band of elevation, the variance is the sum of squared residuals over
the sum of redundancies (Förstner's estimator) with a fading memory. A signal weaker than is usual in its band, and a
channel whose phase has lately been rough, as in scintillation, count for less.
"""

import math

import numpy as np

from relnav.filters.realtime.kalman.square_root import residual_covariance
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.gnss.satellites import SYSTEM_SPAN, SYSTEMS

ELEVATION_BANDS = 9
BANDS = len(SYSTEMS) * ELEVATION_BANDS
SQUARES, REDUNDANCY, CN0 = range(3)
PRIOR_REDUNDANCY = 5.0
MEMORY_REDUNDANCY = 300.0
REJECTED_SQUARE = 9.0  # what a rejected measurement counts as, so that too small a sigma can still grow
CODE_CORRELATION_S = 20.0  # multipath: closer samples tell nothing new
ROUGHNESS_GAIN = 0.25
ROUGHNESS_ALLOWED = 2.0
GREATEST_ROUGHNESS = 200.0  # tenfold noise; a phase that runs away, as on a side lobe, must not earn ever more room
LEAST_SIGMA_M = 3e-4


@compiled
def horizon_factor(elevation_rad: float) -> float:
    """How errors usually grow from 1 at the zenith to 3.5 at the horizon."""
    return 1.4 / (0.4 + math.sin(max(elevation_rad, 0.0)))


def initial_noise(zenith_sigmas_m: tuple[float, ...]) -> FloatArray:
    """The table (kind, band, sums) before anything has been learnt."""
    factors = [
        horizon_factor((band % ELEVATION_BANDS + 0.5) * 0.5 * math.pi / ELEVATION_BANDS) for band in range(BANDS)
    ]
    table = np.zeros((len(zenith_sigmas_m), BANDS, 3))
    table[:, :, SQUARES] = PRIOR_REDUNDANCY * np.outer(zenith_sigmas_m, factors) ** 2
    table[:, :, REDUNDANCY] = PRIOR_REDUNDANCY
    return table


@compiled
def _band(satellite: float, elevation_rad: float) -> int:
    place = min(max(int(elevation_rad / (0.5 * math.pi) * ELEVATION_BANDS), 0), ELEVATION_BANDS - 1)
    return int(satellite // SYSTEM_SPAN) * ELEVATION_BANDS + place


@compiled
def _weakness(table: FloatArray, band: int, cn0_db_hz: float) -> float:
    """Thermal noise variance goes as 1 / (C/N0)."""
    usual_db_hz = table[0, band, CN0]
    if usual_db_hz == 0.0 or not cn0_db_hz > 0.0:
        return 1.0
    return min(max(10.0 ** (0.1 * (usual_db_hz - cn0_db_hz)), 0.5), 30.0)


@compiled
def weigh(
    table: FloatArray,
    sightings: np.ndarray,
    channels: np.ndarray,
    slots: IntArray,
    usable: FloatArray,
    interval_s: float,
    fresh_code_samples: float,
) -> FloatArray:
    """1/sigma for each measurement, times `usable`. Part of a code's error lasts through a pass and does not average
    out, so the codes count for less and less after `fresh_code_samples`."""
    kinds = len(table)
    weight = np.zeros(len(usable))
    code_inflation = max(1.0, CODE_CORRELATION_S / interval_s)
    for index in range(len(sightings)):
        if slots[index] < 0:
            continue
        band = _band(sightings[index].prn, sightings[index].elevation_rad)
        weakness = _weakness(table, band, sightings[index].cn0_db_hz)
        phase_inflation = max(1.0, channels[slots[index]].roughness / ROUGHNESS_ALLOWED)
        staleness = 1.0 + channels[slots[index]].code_samples / fresh_code_samples
        channels[slots[index]].code_samples += usable[index * kinds] / code_inflation
        for kind in range(kinds):
            variance_m2 = max(table[kind, band, SQUARES] / table[kind, band, REDUNDANCY], LEAST_SIGMA_M**2)
            variance_m2 *= weakness * (phase_inflation if kind % 2 else code_inflation * staleness)
            weight[index * kinds + kind] = usable[index * kinds + kind] / math.sqrt(variance_m2)
    return weight


@compiled
def learn(
    table: FloatArray,
    sightings: np.ndarray,
    channels: np.ndarray,
    slots: IntArray,
    offered_weight: FloatArray,
    weight: FloatArray,
    residual: FloatArray,
    projected_root: FloatArray,
) -> None:
    """Take in an epoch's normalised post-fit residuals. Rejected rows have an offered weight but no weight."""
    kinds = len(table)
    for index in range(len(sightings)):
        if slots[index] < 0:
            continue
        sighting, channel = sightings[index], channels[slots[index]]
        band = _band(sighting.prn, sighting.elevation_rad)
        weakness = _weakness(table, band, sighting.cn0_db_hz)
        phase_inflation = max(1.0, channel.roughness / ROUGHNESS_ALLOWED)
        phase_squares = phase_redundancy = 0.0
        for kind in range(kinds):
            row = index * kinds + kind
            if offered_weight[row] == 0.0:
                continue
            sums = table[kind, band]
            variance_m2 = sums[SQUARES] / sums[REDUNDANCY]
            if weight[row] == 0.0:
                redundancy = 0.3
                square_m2 = redundancy * REJECTED_SQUARE * variance_m2
            else:
                redundancy = max(residual_covariance(projected_root, row, row), 0.0)
                square_m2 = (residual[row] / weight[row]) ** 2 / weakness
            if kind % 2:
                phase_squares += square_m2 / variance_m2 * (phase_inflation if weight[row] == 0.0 else 1.0)
                phase_redundancy += redundancy
                square_m2 /= phase_inflation
            fading = min(1.0, MEMORY_REDUNDANCY / (sums[REDUNDANCY] + redundancy))
            sums[SQUARES] = fading * (sums[SQUARES] + square_m2)
            sums[REDUNDANCY] = fading * (sums[REDUNDANCY] + redundancy)
        if phase_redundancy > 0.02:
            channel.roughness += ROUGHNESS_GAIN * (phase_squares / phase_redundancy - channel.roughness)
            channel.roughness = min(channel.roughness, GREATEST_ROUGHNESS)
        if sighting.cn0_db_hz > 0.0:
            usual_db_hz = table[0, band, CN0]
            table[0, band, CN0] += (sighting.cn0_db_hz - usual_db_hz) * (0.01 if usual_db_hz else 1.0)
