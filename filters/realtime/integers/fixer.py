"""Fixes double differences on the fly, so that every fix can be taken back.

Montenbruck et al. (2007) put accepted integers into the filter at once, where a wrong one stays (Allende-Alba 2017,
section 2.3.2). Here the filter stays float, all its ambiguities are weighed afresh again and again, and those that are
probable enough condition a copy of it. An integer enters the filter itself only when its pass ends. The witness
vouches for a set once it finds the same integers without the help of the filter's memory, and overrules it otherwise.
"""

import math
from typing import Any

import numpy as np

from relnav.filters.ambiguity.hypotheses import Posterior, posterior
from relnav.filters.realtime.integers.differences import (
    ALL,
    Pairs,
    all_sure,
    conditioned,
    floats_of,
    hold,
    paired,
    still_held,
)
from relnav.filters.realtime.integers.habit import Habit
from relnav.filters.realtime.kalman.carrier_filter import CarrierFilter
from relnav.filters.realtime.kalman.measurements import Measured
from relnav.filters.realtime.kalman.square_root import Estimate
from relnav.models.arrays import BoolArray
from relnav.models.constants import NS_PER_S
from relnav.models.time import SAME_EPOCH_NS

LEAST_SET, LEAST_VOUCHED = 3, 4  # double differences
ACCEPTED_WRONG, ACCEPTED_ASTRAY, ACCEPTED_MISFIT = 1e-2, 1e-3, 0.2  # probabilities: see `Posterior`
KEPT_WRONG, KEPT_ASTRAY, KEPT_MISFIT = 0.3, 0.05, 0.9
ENTERED_ASTRAY, SURE_ASTRAY = 1e-4, 1e-5
CONFIRMING_TIME_S = 60.0
VOUCHED_CONFIRMING_TIME_S = 30.0
REWEIGHING_TIME_S = 60.0  # while all is fixed for certain; the monitor still tests the set at every epoch


class Fixer:
    def __init__(self, half_cycles: bool) -> None:
        self.carrier = CarrierFilter(on_pass_end=self._end_pass, witnessed=True)
        self.habit = Habit(half_cycles)
        self.confirmed = False  # the set has stood the test of later data
        self.vouched = False
        self._held_since_ns = self._weighed_ns = 0
        self._attempts = 0
        self._datums = 0

    @property
    def standing(self) -> tuple[bool, bytes, bytes]:
        """Changes whenever the integers, or the trust in them, do."""
        return self.vouched, self.carrier.channels["held"].tobytes(), self.carrier.channels["cycles"].tobytes()

    def given_integers(self, estimate: Estimate, slot: int = ALL) -> Estimate:
        """The filter's or the witness's estimate, given the held integers."""
        return Estimate(*conditioned(estimate.mean, estimate.root, self.carrier.channels, slot)[:2])

    def is_due(self, time_ns: int) -> bool:
        """Whether to `resolve` at this epoch."""
        is_calm = self.vouched and self.confirmed and self.carrier.watch.opened_ns is None
        is_fresh = time_ns - self._weighed_ns < REWEIGHING_TIME_S * NS_PER_S - SAME_EPOCH_NS
        return not (is_calm and is_fresh and all_sure(self.carrier.channels, ENTERED_ASTRAY))

    def resolve(self, time_ns: int, measured: Measured) -> list[int]:
        """After an update: hold the integers that are probable now. Returns the satellites that lost theirs."""
        channels, self._attempts, self._weighed_ns = self.carrier.channels, self._attempts + 1, time_ns
        pairs = paired(channels, measured.slots, measured.weight, self._attempts)
        found = self._weigh(self.carrier.estimate, pairs)
        held, same = still_held(channels, pairs, found.cycles)
        before = int(np.count_nonzero(held))
        self.vouched = self.vouched and before > 0 and before - int(np.count_nonzero(same)) < 2
        if not self.vouched and len(pairs.slots) >= LEAST_VOUCHED:
            found = self._with_witness(found, pairs, before)
            held, same = still_held(channels, pairs, found.cycles)
        kept = same & _kept(found)
        chosen, standing = kept | _accepted(found), np.count_nonzero(kept)
        revoked = channels["prn"][pairs.slots[held & ~kept]].astype(int).tolist() if self.confirmed else []
        if not standing or 2 * standing < before:  # what is left, if anything, is a new set
            channels["held"], self._held_since_ns, self.confirmed = 0.0, time_ns, False
            chosen &= np.count_nonzero(chosen) >= LEAST_SET
        self._datums = hold(channels, pairs, found.cycles, chosen, found.astray, self._datums)
        self.vouched = bool(self.vouched and np.count_nonzero(chosen) >= LEAST_VOUCHED)
        needed_s = VOUCHED_CONFIRMING_TIME_S if self.vouched else CONFIRMING_TIME_S
        self.confirmed = self.confirmed or time_ns - self._held_since_ns >= needed_s * NS_PER_S
        return revoked

    def drop(self) -> None:
        self.carrier.channels["held"] = 0.0
        self.confirmed = self.vouched = False

    def snapshot(self) -> dict[str, Any]:
        return {
            "passes": self.habit.passes.copy(),
            "datums": self._datums,
            "confirmed": self.confirmed,
            "vouched": self.vouched,
            "held_since_ns": self._held_since_ns,
            "weighed_ns": self._weighed_ns,
            "attempts": self._attempts,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.habit.passes, self._datums = np.array(snapshot["passes"]), snapshot["datums"]
        self.confirmed, self.vouched = snapshot["confirmed"], snapshot["vouched"]
        self._held_since_ns, self._attempts = snapshot["held_since_ns"], snapshot["attempts"]
        self._weighed_ns = snapshot["weighed_ns"]

    def _weigh(self, estimate: Estimate, pairs: Pairs) -> Posterior:
        return posterior(floats_of(estimate, self.carrier.channels, pairs, self.habit.prior))

    def _with_witness(self, found: Posterior, pairs: Pairs, held: int) -> Posterior:
        """Let the witness seek integers of its own. They prevail if it is sure of them, or if it alone has any."""
        unaided = self._weigh(self.carrier.witness, pairs)
        likely, agreeing = _accepted(unaided), (unaided.cycles == found.cycles).all(axis=1)
        sure = (likely & agreeing & (found.astray < SURE_ASTRAY)) | _accepted(unaided, SURE_ASTRAY)
        self.vouched = bool(sure.sum() >= LEAST_VOUCHED)
        if not self.vouched and (held or likely.sum() <= _accepted(found).sum()):
            return found
        if not agreeing[likely].all():
            return unaided._replace(misfit=np.where(likely, unaided.misfit, 1.0))
        surer = likely & (unaided.astray < found.astray)
        return Posterior(*(np.where(surer, own.T, other.T).T for own, other in zip(unaided, found, strict=True)))

    def _end_pass(self, slot: int) -> None:
        channels = self.carrier.channels
        channel = channels[slot]
        if not (self.confirmed and channel["held"] and channel["astray"] < ENTERED_ASTRAY):
            return
        bands = 2 if math.isfinite(channel["ionosphere_factor"]) else 1
        company = (channels["held"] > 0.0) & (channels["group"] == channel["group"]) & (channels["half_cycle"] == 0.0)
        if self.vouched and company[slot] and company.sum() > LEAST_SET:
            self.habit.count(channel["cycles"][:bands], channels["cycles"][company, :bands])
        self.carrier.estimate = self.given_integers(self.carrier.estimate, slot)


def _accepted(found: Posterior, most_astray: float = ACCEPTED_ASTRAY) -> BoolArray:
    return (found.wrong < ACCEPTED_WRONG) & (found.astray < most_astray) & (found.misfit < ACCEPTED_MISFIT)


def _kept(found: Posterior) -> BoolArray:
    return (found.wrong < KEPT_WRONG) & (found.astray < KEPT_ASTRAY) & (found.misfit < KEPT_MISFIT)
