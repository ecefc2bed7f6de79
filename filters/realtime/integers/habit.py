"""What the finished passes say about two receivers: how often a pass is off by half a cycle, and on which band."""

import numpy as np

from relnav.filters.ambiguity.lattice import KINDS, kinds_of
from relnav.models.arrays import FloatArray

# Imagined passes of each kind, which keep every share above zero. Real GRACE-FO data have one pass in seven at half a
# cycle on both bands, and Swarm's receivers every other one (Allende-Alba 2017, publication 1, section 4.4.1).
UNKNOWN_RECEIVERS = np.array([8.2, 1.6, 0.1, 0.1])
HALF_CYCLE_RECEIVERS = np.array([4.5, 4.5, 0.5, 0.5])
MEMORY_PASSES = 100.0
TELLING_PASSES = 2.5


class Habit:
    def __init__(self, half_cycles: bool) -> None:
        self._imagined = HALF_CYCLE_RECEIVERS if half_cycles else UNKNOWN_RECEIVERS
        self.passes = np.zeros(KINDS)  # by kind, fading

    @property
    def shows_half_cycles(self) -> bool:
        whole, *halves = self.passes.tolist()
        return sum(halves) > TELLING_PASSES + 0.02 * whole

    @property
    def prior(self) -> FloatArray:
        passes = self._imagined + self.passes
        return passes / passes.sum()

    def count(self, own_cycles: FloatArray, set_cycles: FloatArray) -> None:
        """Only differences between passes are known, so the kind of one is judged against the set that holds it."""
        prior, kinds = self.prior, np.arange(KINDS)
        chance_of_datum = prior[kinds[:, None] ^ kinds_of(set_cycles)].prod(axis=1)
        self.passes *= 1.0 - 1.0 / MEMORY_PASSES
        self.passes[kinds ^ kinds_of(own_cycles[None])] += chance_of_datum / chance_of_datum.sum()
