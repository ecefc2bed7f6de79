"""Fixes double differences on the fly, so that every fix can be taken back.

Montenbruck et al. (2007) put accepted integers into the filter at once, where a wrong one stays (Allende-Alba 2017,
section 2.3.2). Here the filter stays float, all its ambiguities are weighed afresh at every epoch, and those that are
probable enough condition a copy of it. An integer enters the filter itself only when its pass ends. The witness
vouches for a set once it finds the same integers without the help of the filter's memory, and overrules it otherwise.
"""

from typing import Any

import numpy as np

from relnav.filters.ambiguity.hypotheses import Posterior, posterior
from relnav.filters.realtime.integers.habit import Habit
from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.carrier_filter import CarrierFilter, Measured
from relnav.filters.realtime.kalman.measurements import first_state
from relnav.filters.realtime.kalman.square_root import Estimate, Update, update
from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.compiled import compiled
from relnav.models.constants import IONOSPHERE_FREE_L1, IONOSPHERE_FREE_L2, NS_PER_S

LEAST_SET = 4  # satellites
ACCEPTED_WRONG, ACCEPTED_ASTRAY, ACCEPTED_MISFIT = 1e-2, 1e-3, 0.2  # probabilities: see `Posterior`
KEPT_WRONG, KEPT_ASTRAY, KEPT_MISFIT = 0.3, 0.05, 0.9
ENTERED_ASTRAY, SURE_ASTRAY = 1e-4, 1e-5
LEAST_VOUCHED = 5
CONFIRMING_TIME_S = 60.0
VOUCHED_CONFIRMING_TIME_S = 30.0

# However long a pass lasts, its float ambiguities stay this far from the lattice: in range, and on each band.
RANGE_FLOOR_M = 0.0015
BAND_FLOOR_M = 0.001
HOLD_SIGMA_M = 1e-4
_ALL = -1
_L1_M, _L2_M = IONOSPHERE_FREE_L1 * layout.WAVELENGTHS_M[0], IONOSPHERE_FREE_L2 * layout.WAVELENGTHS_M[1]
_LANES_M = {1: [layout.WAVELENGTHS_M[0]], 2: [_L1_M + _L2_M, -_L2_M]}


class Fixer:
    def __init__(self, half_cycles: bool) -> None:
        self.carrier = CarrierFilter(on_pass_end=self._end_pass, witnessed=True)
        self.habit = Habit(half_cycles)
        self.datum_id = 0
        self.confirmed = False  # the set has stood the test of later data
        self.vouched = False
        self._held_since_ns = 0
        self._attempts = 0

    @property
    def _bands(self) -> int:
        return self.carrier.kinds // 2

    @property
    def standing(self) -> tuple[bool, bytes, bytes]:
        """Changes whenever the integers, or the trust in them, do."""
        return self.vouched, self.carrier.channels["held"].tobytes(), self.carrier.channels["cycles"].tobytes()

    def given_integers(self, estimate: Estimate, slot: int = _ALL) -> Update:
        """The filter's or the witness's estimate, given the held integers."""
        return update(estimate, *_constraints(estimate.mean, self.carrier.channels, slot, self.carrier.kinds))

    def resolve(self, time_ns: int, measured: Measured) -> list[int]:
        """After an update: hold the integers that are probable now. Returns the PRNs whose integers were taken back."""
        channels = self.carrier.channels
        slots, held = _candidates(channels, measured.slots, measured.weight, self.carrier.kinds)
        if not held:
            self.drop()
            if len(slots) < LEAST_SET:
                return []
            self._attempts += 1  # the reference is taken to fit, so one that does not must not be tried for ever
            slots[[0, self._attempts % 2]] = slots[[self._attempts % 2, 0]]
        found = self._weigh(self.carrier.estimate, slots)
        self.vouched = self.vouched and _replaced(channels, slots, found.cycles) < 2
        if not self.vouched and len(slots) >= LEAST_VOUCHED:
            unaided = self._weigh(self.carrier.witness, slots)
            agreed = _accepted(unaided) & (unaided.cycles == found.cycles).all(axis=1) & (found.astray < SURE_ASTRAY)
            self.vouched = bool((agreed | _accepted(unaided, SURE_ASTRAY)).sum() + 1 >= LEAST_VOUCHED)
            if self.vouched or (not held and _accepted(unaided).sum() > _accepted(found).sum()):
                found = _joined(unaided, found)
        revoked, now_held = _hold(channels, slots, found.cycles, _accepted(found), _kept(found))
        channels["astray"][slots] = [0.0, *found.astray]
        told = revoked.tolist() if self.confirmed else []
        if now_held and (not held or 2 * len(revoked) >= held > 2):
            self.datum_id, self._held_since_ns, self.confirmed = self.datum_id + 1, time_ns, False
        self.vouched &= now_held >= LEAST_VOUCHED
        needed_s = VOUCHED_CONFIRMING_TIME_S if self.vouched else CONFIRMING_TIME_S
        self.confirmed = now_held > 0 and (self.confirmed or time_ns - self._held_since_ns >= needed_s * NS_PER_S)
        return told

    def drop(self) -> None:
        self.carrier.channels["held"] = 0.0
        self.confirmed = self.vouched = False

    def snapshot(self) -> dict[str, Any]:
        return {
            "passes": self.habit.passes.copy(),
            "datum_id": self.datum_id,
            "confirmed": self.confirmed,
            "vouched": self.vouched,
            "held_since_ns": self._held_since_ns,
            "attempts": self._attempts,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.habit.passes, self.datum_id = np.array(snapshot["passes"]), snapshot["datum_id"]
        self.confirmed, self.vouched = snapshot["confirmed"], snapshot["vouched"]
        self._held_since_ns, self._attempts = snapshot["held_since_ns"], snapshot["attempts"]

    def _weigh(self, estimate: Estimate, slots: IntArray) -> Posterior:
        cycles, root = _double_differences(estimate.mean, estimate.root, slots, self.carrier.kinds)
        return posterior(
            cycles, root @ root.T, self.habit.prior(self._bands), np.full(cycles.shape, _LANES_M[self._bands])
        )

    def _end_pass(self, slot: int) -> None:
        channels = self.carrier.channels
        if self.confirmed and channels["held"][slot] and channels["astray"][slot] < ENTERED_ASTRAY:
            cycles = channels["cycles"][channels["held"] > 0.0, : self._bands]
            if self.vouched and len(cycles) >= LEAST_SET:
                self.habit.count(channels["cycles"][slot, : self._bands], cycles)
            self.carrier.estimate = self.given_integers(self.carrier.estimate, slot).estimate


def _accepted(found: Posterior, most_astray: float = ACCEPTED_ASTRAY) -> BoolArray:
    return (found.wrong < ACCEPTED_WRONG) & (found.astray < most_astray) & (found.misfit < ACCEPTED_MISFIT)


def _kept(found: Posterior) -> BoolArray:
    return (found.wrong < KEPT_WRONG) & (found.astray < KEPT_ASTRAY) & (found.misfit < KEPT_MISFIT)


def _joined(unaided: Posterior, found: Posterior) -> Posterior:
    """The witness's integers; and the filter's for the other satellites, if it agrees on those."""
    sure = _accepted(unaided)
    if (unaided.cycles[sure] == found.cycles[sure]).all():
        return Posterior(
            *(
                np.where(sure & (unaided.astray < found.astray), first.T, second.T).T
                for first, second in zip(unaided, found, strict=True)
            )
        )
    return unaided._replace(misfit=np.where(sure, unaided.misfit, 1.0))


@compiled
def _candidates(channels: np.ndarray, slots: IntArray, weight: FloatArray, kinds: int) -> tuple[IntArray, int]:
    """The channels that are held or whose phase was used at this epoch, the best attested first; and how many are
    held."""
    merits = np.zeros(len(channels))
    for index in range(len(slots)):
        if weight[index * kinds + layout.PHASE_1] > 0.0 and channels[slots[index]].pass_id > 0:
            merits[slots[index]] = weight[index * kinds + layout.PHASE_1] * channels[slots[index]].epochs
    held = 0
    for slot in range(len(channels)):
        held += channels[slot].held > 0.0
        merits[slot] += 1e15 * channels[slot].held
    candidates, count = np.zeros(len(channels), np.int64), 0
    while count < len(channels) and merits.max() > 0.0:
        candidates[count] = merits.argmax()
        merits[candidates[count]] = 0.0
        count += 1
    return candidates[:count], held


@compiled
def _double_differences(
    mean: FloatArray, root: FloatArray, slots: IntArray, kinds: int
) -> tuple[FloatArray, FloatArray]:
    """The first band and the wide lane of each channel less the first, in cycles, and a root of their covariance."""
    bands, columns = kinds // 2, root.shape[1]
    cycles = np.zeros((len(slots) - 1, bands))
    cycles_root = np.zeros((cycles.size, columns + len(slots) * (bands + 1)))
    for index in range(1, len(slots)):
        for lane in range(bands):
            row = cycles_root[(index - 1) * bands + lane]
            for band in range(lane + 1):
                for member, sign in ((index, 1.0), (0, -1.0)):
                    scale = sign * (1 - 2 * band) / layout.WAVELENGTHS_M[band]
                    state = first_state(slots[member], kinds) + layout.AMBIGUITY + band
                    cycles[index - 1, lane] += scale * mean[state]
                    for column in range(columns):
                        row[column] += scale * root[state, column]
                    row[columns + member * (bands + 1) + band] += scale * BAND_FLOOR_M
                    row[columns + member * (bands + 1) + bands] += scale * RANGE_FLOOR_M
    return cycles, cycles_root


@compiled
def _replaced(channels: np.ndarray, slots: IntArray, lanes: FloatArray) -> int:
    """How many held channels the best hypothesis gives other integers, or none."""
    count = 0
    for index in range(len(lanes)):
        channel = channels[slots[index + 1]]
        count += channel.held > 0.0 and channel.cycles[0] != channels[slots[0]].cycles[0] + lanes[index, 0]
    return count


@compiled
def _hold(
    channels: np.ndarray, slots: IntArray, lanes: FloatArray, accepted: BoolArray, kept: BoolArray
) -> tuple[IntArray, int]:
    """Mark the channels to hold. Returns the PRNs whose integers no longer stand, and the number held."""
    reference = channels[slots[0]]
    is_new_set = not reference.held
    if is_new_set:
        reference.cycles[0] = reference.cycles[1] = 0.0
    revoked, count, held = np.zeros(len(slots), np.int64), 0, 1
    for index in range(len(lanes)):
        channel = channels[slots[index + 1]]
        first = reference.cycles[0] + lanes[index, 0]
        second = reference.cycles[1] + lanes[index, 0] - lanes[index, -1]
        if not (channel.held and kept[index] and channel.cycles[0] == first and channel.cycles[1] == second):
            if channel.held:
                revoked[count] = channel.prn
                count += 1
            channel.held = accepted[index]
            if channel.held:
                channel.cycles[0], channel.cycles[1] = first, second
        held += channel.held > 0.0
    reference.held = 1.0
    if held < (LEAST_SET if is_new_set else 2):
        held = 0
        for slot in slots:
            channels[slot].held = 0.0
    return revoked[:count], held


@compiled
def _constraints(
    mean: FloatArray, channels: np.ndarray, chosen_slot: int, kinds: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Held ambiguities less those of the oldest other held pass, as pseudo-measurements."""
    bands, reference = kinds // 2, -1
    for slot in range(len(channels)):
        if channels[slot].held and slot != chosen_slot:
            reference = slot if reference < 0 or channels[slot].epochs > channels[reference].epochs else reference
    design = np.zeros((len(channels) * bands, len(mean)))
    innovation, weight = np.zeros(len(design)), np.zeros(len(design))
    for slot in range(len(channels) if reference >= 0 else 0):
        for band in range(bands if channels[slot].held and slot != reference and chosen_slot in (slot, _ALL) else 0):
            row = slot * bands + band
            own, other = first_state(slot, kinds) + layout.AMBIGUITY, first_state(reference, kinds) + layout.AMBIGUITY
            design[row, own + band], design[row, other + band] = 1.0, -1.0
            held_m = layout.WAVELENGTHS_M[band] * (channels[slot].cycles[band] - channels[reference].cycles[band])
            innovation[row], weight[row] = held_m - (mean[own + band] - mean[other + band]), 1.0 / HOLD_SIGMA_M
    return design, innovation, weight
