"""The measurement equations, and the time update of the states that only they involve.

    code_f  = -sight · δr + clock + error + μ_f (m V + I) + code bias
    phase_f = -sight · δr + clock + error - μ_f (m V + I) + ambiguity_f + phase bias

These are equations 1 of Montenbruck et al. (2007) with a slow range error for each satellite, a mapped vertical
ionosphere V, and a receiver bias for each signal.
"""

import math
from dataclasses import dataclass

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.square_root import residual_covariance
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.compiled import compiled

FREE_SIGMA_M = 100.0
ELEVATION_MASK_RAD = 0.0
IONOSPHERE_TIME_S = 600.0
DISTURBANCE_TIME_S = 120.0
USUAL_TURN_DEG_S, PATTERN_WIDTH_DEG = 0.15, 15.0
UNREST_TIME_S, GREATEST_UNREST = 60.0, 15.0
VERTICAL_IONOSPHERE_SIGMA_M = 3.0
VERTICAL_IONOSPHERE_TIME_S = 1800.0
CODE_BIAS_WALK_M_PER_SQRT_S = 1e-3
PHASE_BIAS_WALK_M_PER_SQRT_S = 1e-4
LONGEST_SILENCE_S = 120.0  # of the receiver: a longer one ends every pass
LONGEST_DROPOUT_S = 25.0  # of one satellite

UNUSABLE, RISEN = -1, -2  # the slots of sightings without a channel
GOES_ON, BROKEN, GONE = range(3)  # fates of a channel


@dataclass(slots=True)
class Measured:
    """An epoch's measurements, a row for each sighting and kind."""

    sightings: np.ndarray
    slots: IntArray  # the channel of each sighting
    prior_mean: FloatArray  # at which the innovations were formed
    design: FloatArray
    innovation: FloatArray
    offered_weight: FloatArray
    weight: FloatArray  # zero where rejected
    # What the update has shown.
    correction_m: float = 0.0  # by how much it moved the position
    codes_disagree: bool = False  # more were rejected than used


@compiled
def first_state(slot: int, kinds: int) -> int:
    return layout.FIRST_CHANNEL + slot * (layout.AMBIGUITY + kinds // 2)


@compiled
def unknown_bias(sightings: np.ndarray, slots: IntArray, kinds: int, biases: IntArray) -> int:
    """The name of a bias that the sightings need and `biases` lacks, or 0."""
    for index in range(len(sightings)):
        for kind in range(kinds if slots[index] >= 0 else 0):
            name = int(sightings[index].bias[kind])
            for known in biases:
                name *= known != name
            if name:
                return name
    return 0


@compiled
def match_channels(
    sightings: np.ndarray, channels: np.ndarray, slots: IntArray, interval_s: float, kinds: int, biases: IntArray
) -> bool:
    """Fill in the slot of each sighting and the fate of each channel. Returns whether any states come or go."""
    actions = 0
    for index in range(len(sightings)):
        usable = sightings[index].source > 0 and sightings[index].elevation_rad >= ELEVATION_MASK_RAD
        slots[index] = RISEN if usable else UNUSABLE
    for slot in range(len(channels)):
        channel = channels[slot]
        channel.fate = GONE if channel.unseen_s + interval_s > LONGEST_DROPOUT_S else GOES_ON
        for index in range(len(sightings)):
            if slots[index] == RISEN and sightings[index].prn == channel.prn:
                slots[index] = slot
                broken = sightings[index].lock_count != channel.lock_count or interval_s > LONGEST_SILENCE_S
                channel.fate = BROKEN if broken else GOES_ON
        actions += channel.fate != GOES_ON
    for index in range(len(sightings)):
        actions += slots[index] == RISEN
    return actions > 0 or unknown_bias(sightings, slots, kinds, biases) != 0


@compiled
def channel_process(
    states: int,
    sightings: np.ndarray,
    channels: np.ndarray,
    slots: IntArray,
    kinds: int,
    interval_s: float,
    biases: IntArray,
) -> tuple[FloatArray, FloatArray]:
    """Memory and noise of the receiver's and the channels' states since the last measurement."""
    memory, sigma = np.ones(states), np.zeros(states)
    memory[layout.CLOCK], sigma[layout.CLOCK] = 0.0, FREE_SIGMA_M
    memory[layout.PHASE_CLOCK], sigma[layout.PHASE_CLOCK] = 0.0, FREE_SIGMA_M * (kinds > 2)
    decay = math.exp(-interval_s / VERTICAL_IONOSPHERE_TIME_S)
    memory[layout.VERTICAL_IONOSPHERE] = decay
    sigma[layout.VERTICAL_IONOSPHERE] = VERTICAL_IONOSPHERE_SIGMA_M * math.sqrt(1.0 - decay * decay)
    for place in range(len(biases) - 2):
        walk = PHASE_BIAS_WALK_M_PER_SQRT_S if biases[place + 2] % 2 else CODE_BIAS_WALK_M_PER_SQRT_S
        sigma[first_state(len(channels), kinds) + place] = walk * math.sqrt(interval_s)
    for slot in range(len(channels)):
        channels[slot].unseen_s += interval_s
    for index in range(len(sightings)):
        if slots[index] < 0:
            continue
        sighting, channel = sightings[index], channels[slots[index]]
        error = first_state(slots[index], kinds) + layout.RANGE_ERROR
        ionosphere = first_state(slots[index], kinds) + layout.IONOSPHERE
        if channel.error_sigma_m == 0.0:
            sigma[error], sigma[ionosphere] = sighting.error_sigma_m, sighting.ionosphere_sigma_m
        else:
            # An interpolated clock's error shrinks as the next sample nears, like a Brownian bridge.
            shrinking = min(1.0, (sighting.error_sigma_m / channel.error_sigma_m) ** 2)
            turned_deg = 0.0  # a slew sweeps the satellite through the antenna's pattern
            for axis in range(4):
                turned_deg = math.hypot(turned_deg, sighting.sky_deg[axis] - channel.sky_deg[axis])
            slewed_deg = max(turned_deg - USUAL_TURN_DEG_S * channel.unseen_s, 0.0)
            memory[error] = (
                math.exp(-channel.unseen_s / sighting.error_time_s - slewed_deg / PATTERN_WIDTH_DEG) * shrinking
            )
            variance_m2 = sighting.error_sigma_m**2 - (memory[error] * channel.error_sigma_m) ** 2
            if sighting.source != channel.source:
                memory[error], variance_m2 = 0.0, sighting.error_sigma_m**2
            elif sighting.issue != channel.issue:
                variance_m2 += sighting.jump_m**2
            sigma[error] = math.sqrt(variance_m2)
            memory[ionosphere] = math.exp(-channel.unseen_s / IONOSPHERE_TIME_S)
            sigma[ionosphere] = sighting.ionosphere_sigma_m * math.sqrt(1.0 - memory[ionosphere] ** 2)
            sigma[ionosphere] = math.hypot(sigma[ionosphere], channel.ionosphere_rate_m_s * channel.unseen_s)
        channel.error_sigma_m, channel.unseen_s = sighting.error_sigma_m, 0.0
        channel.source, channel.issue, channel.lock_count = sighting.source, sighting.issue, sighting.lock_count
        for axis in range(4):
            channel.sky_deg[axis] = sighting.sky_deg[axis]
        channel.group, channel.half_cycle = sighting.group, sighting.half_cycle
        channel.wavelength_m[0], channel.wavelength_m[1] = sighting.wavelength_m[0], sighting.wavelength_m[1]
        channel.ionosphere_factor = sighting.ionosphere_factor
    return memory, sigma


@compiled
def follow_ionosphere(
    channels: np.ndarray, prior_mean: FloatArray, mean: FloatArray, sigma: FloatArray, kinds: int, interval_s: float
) -> None:
    """Disturbances come in bursts, so a channel whose ionosphere has just moved fast is expected to do so again."""
    for slot in range(len(channels)):
        state = first_state(slot, kinds) + layout.IONOSPHERE
        change_m, channel = abs(mean[state] - prior_mean[state]), channels[slot]
        channel.ionosphere_rate_m_s *= math.exp(-interval_s / DISTURBANCE_TIME_S)
        if channel.epochs > 1 and math.isfinite(channel.ionosphere_factor) and change_m > sigma[state]:
            channel.ionosphere_rate_m_s = max(channel.ionosphere_rate_m_s, change_m / interval_s)


@compiled
def learnt_unrest(
    unrest: float,
    design: FloatArray,
    weight: FloatArray,
    residual: FloatArray,
    projected_root: FloatArray,
    slots: IntArray,
    channels: np.ndarray,
    sigma: FloatArray,
    interval_s: float,
) -> float:
    """One step of Fisher scoring on the process noise of all channels' ionosphere, from those with two frequencies.

    The ionosphere between two spacecraft varies tenfold around an orbit. Taken for calmer than it is, it leaks into
    the ranges, and float ambiguities turn those centimetres into decimetres of position.
    """
    score, information = 0.0, 0.5
    for index in range(len(slots)):
        if (
            slots[index] < 0
            or channels[slots[index]].epochs < 2
            or math.isnan(channels[slots[index]].ionosphere_factor)
        ):
            continue
        state, pull, normal = first_state(slots[index], 4) + layout.IONOSPHERE, 0.0, 0.0
        for row in range(4 * index, 4 * index + 4):
            partial = design[row, state] * weight[row]
            pull += partial * residual[row]
            for other in range(4 * index, 4 * index + 4):
                normal += (
                    partial * design[other, state] * weight[other] * residual_covariance(projected_root, row, other)
                )
        share = normal * sigma[state] ** 2
        if share > 0.0:
            score += share * (min(pull * pull / normal, 16.0) - 1.0)
            information += share * share
    unrest *= math.sqrt(max(1.0 + min(interval_s / UNREST_TIME_S, 0.7) * score / information, 0.7))
    return min(max(unrest, 1.0), GREATEST_UNREST)


@compiled
def linearise(
    mean: FloatArray,
    orbit: FloatArray,
    sightings: np.ndarray,
    slots: IntArray,
    kinds: int,
    biases: IntArray,
    first_bias: int,
    lag_s: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Design matrix, innovations, and 1 for each usable row. The sightings were computed at `orbit`.

    `biases` names the code and the phase that define the clocks, and then those whose states begin at `first_bias`.
    """
    design = np.zeros((len(sightings) * kinds, len(mean)))
    innovation, usable = np.zeros(len(design)), np.zeros(len(design))
    for index in range(len(sightings)):
        if slots[index] < 0:
            continue
        sighting, first = sightings[index], first_state(slots[index], kinds)
        own_kinds, dispersion = kinds if math.isfinite(sighting.ionosphere_factor) else 2, sighting.dispersion
        has_phases = math.isfinite(sighting.residual_m[layout.PHASE_1] + sighting.residual_m[own_kinds - 1])
        for kind in range(own_kinds):
            if not (has_phases if kind % 2 else math.isfinite(sighting.residual_m[kind])):
                continue
            row = index * kinds + kind
            design[row, layout.CLOCK] = design[row, first + layout.RANGE_ERROR] = 1.0
            design[row, layout.VERTICAL_IONOSPHERE] = dispersion[kind] * sighting.vertical_ionosphere_partial
            design[row, first + layout.IONOSPHERE] = dispersion[kind]
            if kind % 2:
                design[row, first + layout.AMBIGUITY + kind // 2] = design[row, layout.PHASE_CLOCK] = 1.0
                design[row, layout.ANTENNA_HEIGHT] = -math.sin(sighting.elevation_rad)
            for place in range(len(biases) - 2):
                design[row, first_bias + place] = biases[place + 2] == sighting.bias[kind]
            for axis in range(3):
                design[row, layout.CHIEF_ERROR + axis] = -sighting.parallax[axis]
            innovation[row], usable[row] = sighting.residual_m[kind], 1.0
            for state in range(layout.MOTION_STATES, len(mean)):
                innovation[row] -= design[row, state] * mean[state]
            for axis in range(3):
                design[row, axis] = -sighting.sight[axis]
                design[row, 3 + axis] = -sighting.sight[axis] * lag_s
                innovation[row] += sighting.sight[axis] * (mean[axis] - orbit[axis])
    return design, innovation, usable
