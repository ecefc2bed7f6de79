"""The measurement side of the filter: channels come and go, faults are found and treated, weights are learnt."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.editing import Fault, Kind, tested_update
from relnav.filters.realtime.kalman.measurements import (
    BROKEN,
    FREE_SIGMA_M,
    GONE,
    RISEN,
    VERTICAL_IONOSPHERE_SIGMA_M,
    Measured,
    channel_process,
    first_state,
    follow_ionosphere,
    learnt_unrest,
    linearise,
    match_channels,
    unknown_bias,
)
from relnav.filters.realtime.kalman.noise import BANDS, initial_noise, learn, weigh
from relnav.filters.realtime.kalman.square_root import Estimate, Update, aged
from relnav.filters.realtime.kalman.thrust_watch import ThrustWatch
from relnav.models.arrays import FloatArray, IntArray, joined
from relnav.models.compiled import compiled
from relnav.models.constants import NS_PER_S
from relnav.models.rtn import rtn_axes

START_POSITION_SIGMA_M = 50.0
START_VELOCITY_SIGMA_M_S = 5.0
CODE_BIAS_SIGMA_M = 30.0
ANTENNA_HEIGHT_SIGMA_M = 0.004
WITNESS_ANTENNA_TIME_S = 3000.0
MOST_JUMPS_IN_AN_EPOCH = 2
MANY_SLIPS = 3
FRESH_CODE_SAMPLES = 25.0
UNSEEN_BURN_M_S = 0.01  # what the witness allows for whenever no pass bridges two epochs; the codes show a larger one
LARGEST_UNSEEN_SHIFT_M = 4.0


class CarrierFilter:
    """`on_pass_end` is told of a channel just before its ambiguities are given up.

    A `witnessed` filter keeps a second estimate of the same states, which its owner keeps free of integers and of long
    dynamic memory. Faults are found and weights are learnt on that one, so that a wrong estimate can neither reject
    good measurements nor pass its misfit off as noise.
    """

    def __init__(self, on_pass_end: Callable[[int], None] = lambda slot: None, witnessed: bool = False) -> None:
        self._on_pass_end, self._witnessed = on_pass_end, witnessed
        self.estimates = [Estimate(np.zeros(0), np.zeros((0, 0))) for _ in range(1 + witnessed)]
        self.channels = np.zeros(0, layout.CHANNEL)
        self.watch = ThrustWatch()
        self.measured_ns = 0
        self._biases = np.zeros(2, np.int64)  # see `linearise`; the name of a phase is odd
        self._noise = np.zeros((0, BANDS, 3))
        self._passes = 0
        self.unrest = 1.0  # how much livelier the ionosphere is at present than it is on the whole

    @property
    def estimate(self) -> Estimate:
        return self.estimates[0]

    @estimate.setter
    def estimate(self, estimate: Estimate) -> None:
        self.estimates[0] = estimate

    @property
    def witness(self) -> Estimate:
        """The estimate itself where there is no other."""
        return self.estimates[-1]

    @property
    def kinds(self) -> int:
        return len(self._noise)

    def start(self, time_ns: int, motion: FloatArray, force_sigmas: FloatArray) -> None:
        mean, sigma = np.zeros((2, layout.FIRST_CHANNEL))
        mean[: layout.MOTION_STATES] = motion
        sigma[layout.POSITION], sigma[layout.VELOCITY] = START_POSITION_SIGMA_M, START_VELOCITY_SIGMA_M_S
        sigma[layout.FORCE_PARAMETERS] = force_sigmas
        sigma[layout.VERTICAL_IONOSPHERE] = VERTICAL_IONOSPHERE_SIGMA_M
        sigma[layout.ANTENNA_HEIGHT] = ANTENNA_HEIGHT_SIGMA_M if self._witnessed else 0.0
        self.estimates = [Estimate(mean.copy(), np.diag(sigma)) for _ in self.estimates]
        self.channels = np.zeros(0, layout.CHANNEL)
        self.watch = ThrustWatch()
        self.measured_ns = time_ns - 10 * NS_PER_S
        self._biases, self._noise = np.zeros(2, np.int64), self._noise[:0].copy()

    def use_signals(self, zenith_sigmas_m: tuple[float, ...]) -> None:
        """Change over to other kinds of measurement (see `layout.CODE_1`), which ends every pass. The sigmas are where
        the learning starts."""
        self._retire(range(len(self.channels)))
        self._noise = initial_noise(zenith_sigmas_m)

    def first_state(self, slot: Any) -> Any:
        """Where the block of a channel, or of each of several, begins."""
        return layout.FIRST_CHANNEL + slot * (layout.AMBIGUITY + self.kinds // 2)

    def measure(self, time_ns: int, sightings: np.ndarray, lag_s: float, chief_gcrf: FloatArray) -> Measured:
        interval_s = (time_ns - self.measured_ns) / NS_PER_S
        self.measured_ns = time_ns
        estimate, slots = self.estimate, np.empty(len(sightings), np.int64)
        sighted_at = estimate.mean
        if match_channels(sightings, self.channels, slots, interval_s, self.kinds, self._biases):
            self._assign_channels(sightings, slots)
            self._add_biases(sightings, slots)
            estimate = self.estimate
        channels, noise = self.channels, self._noise
        estimate.mean, estimate.root, memory, sigma, design, innovation, weight, awaiting = _before_update(
            estimate.mean, estimate.root, sighted_at, sightings, channels, slots, self._biases, noise, interval_s, lag_s
        )
        if self._witnessed:
            self._age_witness(memory, sigma, interval_s)
        measured = Measured(sightings, slots, estimate.mean, design, innovation, weight.copy(), weight)
        if awaiting:
            self._begin_passes(measured, interval_s)

        own, fit = self._edit(measured, time_ns, interval_s)
        means = measured.prior_mean, own.estimate.mean, self.witness.mean, fit.estimate.mean
        rows = design, measured.offered_weight, weight, fit.residual, fit.projected_root
        self.estimates[0], self.estimates[-1] = own.estimate, fit.estimate
        self.unrest, rejected_codes, used_codes, measured.correction_m = _after_update(
            noise, sightings, channels, slots, rows, means, sigma, self.unrest, interval_s
        )
        measured.codes_disagree = rejected_codes > used_codes
        if rejected_codes > 1:
            self._doubt_code_biases(measured)
        if self.watch.opened_ns is not None:
            correction = self.estimate.mean[layout.ORBIT] - sighted_at[layout.ORBIT]
            self.watch.follow(correction, rtn_axes(chief_gcrf), interval_s)
        return measured

    def break_pass(self, slot: int) -> None:
        """Give up a channel's ambiguities. Its range error goes on, and speeds up the next fix."""
        self._on_pass_end(slot)
        for name in ("pass_id", "rejections", "epochs", "code_samples", "held"):
            self.channels[name][slot] = 0.0

    def snapshot(self) -> dict[str, Any]:
        return {
            "estimates": [[estimate.mean.copy(), estimate.root.copy()] for estimate in self.estimates],
            "channels": self.channels.copy(),
            "watch": asdict(self.watch),
            "measured_ns": self.measured_ns,
            "biases": self._biases.copy(),
            "noise": self._noise.copy(),
            "passes": self._passes,
            "unrest": self.unrest,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.estimates = [Estimate(np.array(mean), np.array(root)) for mean, root in snapshot["estimates"]]
        self.channels = np.array(snapshot["channels"], layout.CHANNEL)
        self.watch = ThrustWatch(**snapshot["watch"])
        self.measured_ns = snapshot["measured_ns"]
        self._biases = np.array(snapshot["biases"])
        self._noise = np.array(snapshot["noise"])
        self._passes, self.unrest = snapshot["passes"], snapshot["unrest"]

    def _add_biases(self, sightings: np.ndarray, slots: IntArray) -> None:
        while name := unknown_bias(sightings, slots, self.kinds, self._biases):
            if not self._biases[name % 2]:
                self._biases[name % 2] = name
                continue
            state = self.first_state(len(self.channels)) + len(self._biases) - 2
            self._biases = np.append(self._biases, name)
            for estimate in self.estimates:  # the ambiguities take up a phase's bias, so only its drift is estimated
                estimate.insert(state, 1)
                estimate.widen(slice(state, state + 1), 0.0 if name % 2 else CODE_BIAS_SIGMA_M)

    def _doubt_code_biases(self, measured: Measured) -> None:
        """A bias that has stepped, or was learnt from one bad code, would have its signal rejected for ever."""
        first = self.first_state(len(self.channels))
        for state in first + np.flatnonzero(self._biases[2:] % 2 == 0):
            offered = (measured.design[:, state] > 0.0) & (measured.offered_weight > 0.0)
            if np.count_nonzero(measured.weight[offered] == 0.0) > max(1, offered.sum() // 2):
                for estimate in self.estimates:
                    estimate.widen(slice(state, state + 1), CODE_BIAS_SIGMA_M)

    def _age_witness(self, memory: FloatArray, sigma: FloatArray, interval_s: float) -> None:
        # Loose dynamics cannot tell the antenna from the orbit, and would learn the phase pattern for its height.
        memory[layout.ANTENNA_HEIGHT] = decay = math.exp(-interval_s / WITNESS_ANTENNA_TIME_S)
        sigma[layout.ANTENNA_HEIGHT] = ANTENNA_HEIGHT_SIGMA_M * math.sqrt(1.0 - decay * decay)
        self.witness.age(memory, sigma)

    def _allow_for_unseen_burn(self, interval_s: float) -> None:
        shift_m = min(0.5 * UNSEEN_BURN_M_S * interval_s, LARGEST_UNSEEN_SHIFT_M)
        self.witness.widen(layout.ORBIT, np.repeat([shift_m, UNSEEN_BURN_M_S], 3))

    def _assign_channels(self, sightings: np.ndarray, slots: IntArray) -> None:
        fates = self.channels["fate"].tolist()
        for slot in (slot for slot, fate in enumerate(fates) if fate == BROKEN):
            self.break_pass(slot)
        gone = [slot for slot, fate in enumerate(fates) if fate == GONE]
        self._retire(gone)
        for slot in reversed(gone):
            slots[slots > slot] -= 1
        risen = (slots == RISEN).nonzero()[0]
        if len(risen):
            old_count, new_count = len(self.channels), len(self.channels) + len(risen)
            for estimate in self.estimates:
                estimate.insert(self.first_state(old_count), self.first_state(new_count) - self.first_state(old_count))
            self.channels = joined([self.channels, np.zeros(len(risen), layout.CHANNEL)], layout.CHANNEL)
            self.channels["prn"][old_count:], slots[risen] = sightings["prn"][risen], range(old_count, new_count)

    def _retire(self, slots: Sequence[int]) -> None:
        for slot in reversed(slots):
            self._on_pass_end(slot)
            for estimate in self.estimates:
                estimate.remove(slice(self.first_state(slot), self.first_state(slot + 1)))
            self.channels = joined([self.channels[:slot], self.channels[slot + 1 :]], layout.CHANNEL)

    def _begin_passes(self, measured: Measured, interval_s: float) -> None:
        passes, slots = self.channels["pass_id"].tolist(), measured.slots.tolist()
        if self._witnessed and not any(passes):
            self._allow_for_unseen_burn(interval_s)
        for index, weight in enumerate(measured.weight[layout.PHASE_1 :: self.kinds].tolist()):
            if weight and not passes[slots[index]]:
                self._begin_pass(measured, index)

    def _begin_pass(self, measured: Measured, index: int) -> None:
        slot = measured.slots[index]
        ambiguities = slice(self.first_state(slot) + layout.AMBIGUITY, self.first_state(slot + 1))
        phase_rows = slice(index * self.kinds + 1, (index + 1) * self.kinds, 2)
        ambiguities_m = self.estimate.mean[ambiguities] + measured.innovation[phase_rows]
        measured.innovation[phase_rows] = 0.0
        ionosphere = self.first_state(slot) + layout.IONOSPHERE
        for estimate in self.estimates:
            estimate.mean[ambiguities] = ambiguities_m
            estimate.forget(ambiguities, FREE_SIGMA_M)
            estimate.widen(slice(ionosphere, ionosphere + 1), measured.sightings["ionosphere_sigma_m"][index])
        self._passes += 1
        self.channels["pass_id"][slot] = self._passes

    def _edit(self, measured: Measured, time_ns: int, interval_s: float) -> tuple[Update, Update]:
        """Treat the worst fault and update again from the same priors, until none is left. Returns the updates of the
        estimate and of the witness.

        A weak burn, or a slip among few satellites, shows only against the estimate's memory. So that may name one
        such fault too: their treatments only loosen, and cost no honesty if it is the estimate that is wrong.
        """
        jumps, slips, may_name, kinds = 0, 0, self._witnessed, self.kinds
        for _ in range(max(2 * len(measured.weight), 1)):  # once even with no satellite
            jump_limit = self.watch.jump_limit if jumps < MOST_JUMPS_IN_AN_EPOCH else math.inf
            measured.prior_mean = self.estimate.mean
            fit, fault, jump = tested_update(self.witness, measured, kinds, jump_limit)
            own = fit
            if fault is None and self._witnessed:
                own, own_fault, own_jump = tested_update(
                    self.estimate, measured, kinds, jump_limit if may_name else math.inf
                )
                if may_name:
                    fault, jump, may_name = (
                        own_fault if own_fault and own_fault.is_slight_or_slip else None,
                        own_jump,
                        False,
                    )
            if fault is None:
                break
            many_slips = max(
                MANY_SLIPS, int(np.count_nonzero(measured.offered_weight[layout.PHASE_1 :: kinds])) // 2 - 1
            )
            if slips >= many_slips:
                self._break_all(measured, interval_s)
                slips = 0
                continue
            jumps, slips = jumps + (fault.kind is Kind.POSITION), slips + (fault.kind is Kind.PHASE)
            self._treat(measured, fault, time_ns, interval_s)
        else:
            measured.prior_mean = self.estimate.mean
            own = tested_update(self.estimate, measured, kinds, math.inf)[0]
        self.watch.note_small_jump(jump)
        return own, fit

    def _break_all(self, measured: Measured, interval_s: float) -> None:
        """After many slips at once, the few phases left would outvote the codes and pass theirs off as a jump."""
        measured.weight[:] = measured.offered_weight
        for sighting in np.flatnonzero(measured.weight[layout.PHASE_1 :: self.kinds]).tolist():
            self._slip(measured, sighting)
        if self._witnessed:
            self._allow_for_unseen_burn(interval_s)

    def _treat(self, measured: Measured, fault: Fault, time_ns: int, interval_s: float) -> None:
        if fault.kind is Kind.POSITION:
            self.watch.absorb_jump(self.estimates, time_ns, fault.size_m, interval_s)
            for suspect in fault.suspects:  # whichever it was, the filter must not be the worse for it
                self._slip(measured, suspect)
        elif fault.kind is Kind.IONOSPHERE:
            state = self.first_state(measured.slots[fault.sighting]) + layout.IONOSPHERE
            for estimate in self.estimates:
                estimate.widen(slice(state, state + 1), 2.0 * fault.size_m)
        else:
            self._reject(measured, fault)

    def _reject(self, measured: Measured, fault: Fault) -> None:
        """A phase that is off once is an outlier; off again at the next epoch, it has slipped."""
        first, end = fault.sighting * self.kinds, (fault.sighting + 1) * self.kinds
        slot = measured.slots[fault.sighting]
        if fault.kind is Kind.CODE:
            measured.weight[first:end:2] = 0.0
        elif self.channels["rejections"][slot] == 0:
            self.channels["rejections"][slot] = 1
            measured.weight[first + 1 : end : 2] = 0.0
        else:
            self._slip(measured, fault.sighting)

    def _slip(self, measured: Measured, sighting: int) -> None:
        before = self.estimate.mean.copy()
        self.break_pass(measured.slots[sighting])
        measured.innovation -= measured.design @ (self.estimate.mean - before)
        self._begin_pass(measured, sighting)


@compiled
def _before_update(
    mean: FloatArray,
    root: FloatArray,
    orbit: FloatArray,
    sightings: np.ndarray,
    channels: np.ndarray,
    slots: IntArray,
    biases: IntArray,
    noise_table: FloatArray,
    interval_s: float,
    lag_s: float,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray, FloatArray, FloatArray, bool]:
    """Age the channels and set up the measurements. The last value says whether a pass has yet to begin."""
    kinds = len(noise_table)
    memory, sigma = channel_process(len(mean), sightings, channels, slots, kinds, interval_s, biases)
    mean, root = aged(mean, root, memory, sigma)
    design, innovation, usable = linearise(
        mean, orbit, sightings, slots, kinds, biases, first_state(len(channels), kinds), lag_s
    )
    weight = weigh(
        noise_table, sightings, channels, slots, usable, interval_s, FRESH_CODE_SAMPLES if kinds > 2 else np.inf
    )
    awaiting = False
    for slot in range(len(channels)):
        awaiting |= channels[slot].pass_id == 0
    return mean, root, memory, sigma, design, innovation, weight, awaiting


@compiled
def _after_update(
    noise_table: FloatArray,
    sightings: np.ndarray,
    channels: np.ndarray,
    slots: IntArray,
    rows: tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray],
    means: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
    process_sigma: FloatArray,
    unrest: float,
    interval_s: float,
) -> tuple[float, int, int, float]:
    """Learn from the witness's fit. Returns the unrest, the codes rejected and used, and how far the estimate moved."""
    design, offered_weight, weight, residual, projected_root = rows
    prior_mean, mean, witness_prior_mean, witness_mean = means
    kinds = len(noise_table)
    learn(noise_table, sightings, channels, slots, offered_weight, weight, residual, projected_root)
    for index in range(len(slots)):
        if weight[index * kinds + layout.PHASE_1] > 0.0:
            channel = channels[slots[index]]
            channel.epochs, channel.rejections = channel.epochs + 1, 0
    if kinds > 2:
        follow_ionosphere(channels, witness_prior_mean, witness_mean, process_sigma, kinds, interval_s)
        unrest = learnt_unrest(
            unrest, design, weight, residual, projected_root, slots, channels, process_sigma, interval_s
        )
    rejected, used, square_m2 = 0, 0, 0.0
    for code in range(0, len(weight), 2):
        used += weight[code] != 0.0
        rejected += weight[code] != offered_weight[code]
    for axis in range(3):
        square_m2 += (mean[axis] - prior_mean[axis]) ** 2
    return unrest, rejected, used, math.sqrt(square_m2)
