"""Double differences of the channels' ambiguities. Integers exist only among satellites of one signal group, so each
group has a reference of its own."""

import math
from typing import NamedTuple

import numpy as np

from relnav.filters.ambiguity.hypotheses import Floats
from relnav.filters.ambiguity.lattice import KINDS
from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.measurements import first_state
from relnav.filters.realtime.kalman.square_root import Estimate, potter
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.compiled import compiled

# However long a pass lasts, its float ambiguities stay this far from the lattice: in range, and on each band.
RANGE_FLOOR_M = 0.0015
BAND_FLOOR_M = 0.001
HOLD_SIGMA_M = 1e-4
ALL = -1
_KINDS = 4  # of measurement


class Pairs(NamedTuple):
    """Channels, each with the reference of its group."""

    slots: IntArray
    reference: IntArray  # a place in `references`
    references: IntArray


def floats_of(estimate: Estimate, channels: np.ndarray, pairs: Pairs, prior: FloatArray) -> Floats:
    cycles, root, range_m, priors = _lanes(estimate.mean, estimate.root, channels, pairs, prior)
    count = len(pairs.slots)
    return Floats(cycles, root @ root.T, range_m, priors[:count], pairs.reference, priors[count:])


@compiled
def paired(channels: np.ndarray, slots: IntArray, weight: FloatArray, attempt: int) -> Pairs:
    """The channels that are held or whose phase was used at this epoch. A reference is the best attested of its group.
    It is taken to fit, so while none is held the second best has its turn at every other attempt."""
    merits = np.zeros(len(channels))
    for index in range(len(slots)):
        if weight[index * _KINDS + layout.PHASE_1] > 0.0 and channels[slots[index]].pass_id > 0:
            merits[slots[index]] = weight[index * _KINDS + layout.PHASE_1] * channels[slots[index]].epochs
    for slot in range(len(channels)):
        merits[slot] += 1e15 * channels[slot].held
    others, places, references = np.zeros((3, len(channels)), np.int64)
    count = groups = 0
    for _ in range(len(channels)):
        best, runner_up, first = _most_merited(merits), -1, count
        if best < 0:
            break
        merits[best] = 0.0
        for slot in range(len(channels)):
            if merits[slot] > 0.0 and channels[slot].group == channels[best].group:
                runner_up = count if runner_up < 0 or merits[slot] > merits[others[runner_up]] else runner_up
                others[count], places[count] = slot, groups
                count += 1
        for place in range(first, count):
            merits[others[place]] = 0.0
        if count > first:
            if attempt % 2 and not channels[best].held:
                best, others[runner_up] = others[runner_up], best
            references[groups] = best
            groups += 1
    return Pairs(others[:count], places[:count], references[:groups])


@compiled
def _most_merited(merits: FloatArray) -> int:
    """The first place of the greatest merit, or -1 if none has any. numpy's argmax takes a second to compile."""
    best, greatest = -1, 0.0
    for slot in range(len(merits)):
        if merits[slot] > greatest:
            best, greatest = slot, merits[slot]
    return best


@compiled
def _lanes(
    mean: FloatArray, root: FloatArray, channels: np.ndarray, pairs: Pairs, prior: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Cycles, a root of their covariance, metres of range for a cycle, and the priors of the pairs and references."""
    count, columns = len(pairs.slots), root.shape[1]
    cycles, range_m = np.zeros((count, 2)), np.zeros((count, 2))
    cycles_root = np.zeros((2 * count, columns + 3 * len(channels)))
    for index in range(count):
        own, reference = pairs.slots[index], pairs.references[pairs.reference[index]]
        wavelength_m, factor = channels[own].wavelength_m, channels[own].ionosphere_factor
        if math.isfinite(factor):
            range_m[index, 1] = wavelength_m[1] / (factor - 1.0)
            range_m[index, 0] = wavelength_m[0] * factor / (factor - 1.0) - range_m[index, 1]
        else:
            range_m[index, 0], cycles[index, 1] = wavelength_m[0], math.nan
        for lane in range(2 if math.isfinite(factor) else 1):
            row = cycles_root[2 * index + lane]
            for band in range(lane + 1):
                for slot, sign in ((own, 1.0), (reference, -1.0)):
                    scale, state = sign * (1 - 2 * band) / wavelength_m[band], _ambiguity(slot) + band
                    cycles[index, lane] += scale * mean[state]
                    for column in range(columns):
                        row[column] += scale * root[state, column]
                    row[columns + 3 * slot + band] += scale * BAND_FLOOR_M
                    row[columns + 3 * slot + 2] += scale * RANGE_FLOOR_M
    priors = np.zeros((count + len(pairs.references), KINDS))
    for index in range(len(priors)):
        channel = channels[pairs.slots[index] if index < count else pairs.references[index - count]]
        for kind in range(KINDS):  # one band has no wide lane, and the flag of a half cycle makes no kind likelier
            share = 1.0 / KINDS if channel.half_cycle else prior[kind]
            priors[index, kind if math.isfinite(channel.ionosphere_factor) else kind % 2] += share
    return cycles, cycles_root, range_m, priors


@compiled
def _ambiguity(slot: int) -> int:
    return first_state(slot, _KINDS) + layout.AMBIGUITY


@compiled
def still_held(channels: np.ndarray, pairs: Pairs, lanes: FloatArray) -> tuple[BoolArray, BoolArray]:
    """For each pair, whether it is held, and whether with these lanes."""
    held, same = np.zeros(len(lanes), np.bool_), np.zeros(len(lanes), np.bool_)
    for index in range(len(lanes)):
        own, reference = channels[pairs.slots[index]], channels[pairs.references[pairs.reference[index]]]
        first, second = own.cycles[0] - reference.cycles[0], own.cycles[1] - reference.cycles[1]
        held[index] = own.held > 0.0
        same[index] = held[index] and first == lanes[index, 0] and first - second == lanes[index, 1]
    return held, same


@compiled
def all_sure(channels: np.ndarray, most_astray: float) -> bool:
    """Whether each channel in view is held beyond doubt, and none has just had its phase rejected."""
    doubtful = 0
    for channel in channels:
        doubtful += not channel.unseen_s and not (
            channel.held and channel.astray < most_astray and not channel.rejections
        )
    return doubtful == 0


@compiled
def hold(
    channels: np.ndarray, pairs: Pairs, lanes: FloatArray, chosen: BoolArray, astray: FloatArray, datum: int
) -> int:
    """Hold the chosen pairs and no others. A group that held none gets the next datum. Returns the last one given."""
    for index in range(len(lanes)):
        own, reference = channels[pairs.slots[index]], channels[pairs.references[pairs.reference[index]]]
        own.held = chosen[index]
        if chosen[index]:
            if not reference.held:
                datum += 1
                reference.held, reference.datum, reference.cycles[0], reference.cycles[1] = 1.0, datum, 0.0, 0.0
            own.cycles[0] = reference.cycles[0] + lanes[index, 0]
            own.cycles[1] = reference.cycles[1] + lanes[index, 0] - lanes[index, 1]
            own.datum, own.astray, reference.astray = reference.datum, astray[index], 0.0
    for own in channels:
        company = 0
        for other in channels:
            company += other.held > 0.0 and other.group == own.group
        own.held *= company > 1
    return datum


@compiled
def _constraints(mean: FloatArray, channels: np.ndarray, chosen_slot: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Held ambiguities less those of the oldest other held pass of their group, as pseudo-measurements."""
    design = np.zeros((2 * len(channels), len(mean)))
    innovation, weight, row = np.zeros(len(design)), np.zeros(len(design)), 0
    for slot in range(len(channels)):
        own, reference = channels[slot], -1
        for other in range(len(channels) if own.held and chosen_slot in (slot, ALL) else 0):
            if channels[other].held and channels[other].group == own.group and other != chosen_slot:
                reference = other if reference < 0 or channels[other].epochs > channels[reference].epochs else reference
        for band in range(0 if reference in (slot, -1) else 2 if math.isfinite(own.ionosphere_factor) else 1):
            state, other_state = _ambiguity(slot) + band, _ambiguity(reference) + band
            design[row, state], design[row, other_state] = 1.0, -1.0
            held_m = own.wavelength_m[band] * (own.cycles[band] - channels[reference].cycles[band])
            innovation[row], weight[row] = held_m - (mean[state] - mean[other_state]), 1.0 / HOLD_SIGMA_M
            row += 1
    return design[:row], innovation[:row], weight[:row]


@compiled
def conditioned(
    mean: FloatArray, root: FloatArray, channels: np.ndarray, chosen_slot: int
) -> tuple[FloatArray, FloatArray, float, int]:
    """An estimate given the held integers of one channel or of `ALL`; their chi-square, and their number."""
    design, innovation, weight = _constraints(mean, channels, chosen_slot)
    mean, root, _, _, misfit = potter(mean, root, mean, design, innovation, weight)
    return mean, root, misfit, len(weight)
