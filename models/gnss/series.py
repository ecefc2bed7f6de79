"""The epochs of a precise product, in time order."""

from bisect import bisect_left
from functools import lru_cache
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.gnss.satellites import SATELLITE_OF, SATELLITE_ROWS
from relnav.models.records import ClockEpoch, OrbitEpoch

ORBIT_POINTS = 10  # of an interpolating polynomial
ROUGHNESS_SAMPLES = 20  # from which the random walk of a clock is told
# Once this many samples from a time onwards are known, no further one changes the result at that time.
ORBIT_LOOKAHEAD_SAMPLES = ORBIT_POINTS
CLOCK_LOOKAHEAD_SAMPLES = 2
_LONGEST_BRIDGED_STEP_S = 900.0  # up to this step, one epoch that is missing is no gap

Epoch = TypeVar("Epoch", OrbitEpoch, ClockEpoch)


def by_satellite(satellites: tuple[str, ...], values: FloatArray) -> FloatArray:
    """Values in rows by satellite number, NaN where there is none."""
    table = np.full((SATELLITE_ROWS, *values.shape[1:]), np.nan)
    table[_rows(satellites)] = values
    table[0] = np.nan
    return table


@lru_cache(maxsize=8)
def _rows(satellites: tuple[str, ...]) -> IntArray:
    return np.array([SATELLITE_OF.get(name, 0) for name in satellites], np.int64)


class ProductSeries(Generic[Epoch]):
    def __init__(self) -> None:
        self.times_ns: list[int] = []
        self._unbroken: list[bool] = []  # whether the next sample follows each without a gap
        self.epochs: dict[int, Epoch] = {}
        self.clocks_s: dict[int, FloatArray] = {}

    def add(self, epoch: Epoch) -> None:
        if epoch.time_ns not in self.epochs:
            place = bisect_left(self.times_ns, epoch.time_ns)
            self.times_ns.insert(place, epoch.time_ns)
            self._unbroken.insert(place, False)
        self.epochs[epoch.time_ns] = epoch
        self.clocks_s[epoch.time_ns] = by_satellite(epoch.satellites, epoch.clock_s)
        index = bisect_left(self.times_ns, epoch.time_ns)
        for start_ns, end_ns in pairwise(self.times_ns[max(index - 1, 0) : index + 2]):
            usual_s = max(self.epochs[start_ns].interval_s, self.epochs[end_ns].interval_s)
            steps = 2.5 if usual_s <= _LONGEST_BRIDGED_STEP_S else 1.5
            self._unbroken[index - (end_ns == epoch.time_ns)] = end_ns - start_ns < steps * NS_PER_S * usual_s

    def forget_before(self, time_ns: int, samples_kept: int) -> None:
        count = max(bisect_left(self.times_ns, time_ns) - samples_kept, 0)
        for old_ns in self.times_ns[:count]:
            del self.epochs[old_ns], self.clocks_s[old_ns]
        del self.times_ns[:count], self._unbroken[:count]

    def interval_at(self, time_ns: int) -> int | None:
        """The index of the sample that begins the unbroken interval around a time; None in a gap or beyond the ends.

        A signal received at a sample's time left before it, so that time belongs to the interval before, if any.
        """
        after = bisect_left(self.times_ns, time_ns)
        if self._is_unbroken(after - 1):
            return after - 1
        return after if self._is_unbroken(after) and self.times_ns[after] == time_ns else None

    def run_around(self, index: int, before: int, after: int) -> tuple[list[int], int]:
        """The times of up to so many samples around an interval, short of any gap, and the interval's place in them."""
        first, last = index, index + 1
        while first > index - before and first and self._unbroken[first - 1]:
            first -= 1
        while last < index + 1 + after and self._unbroken[last]:
            last += 1
        return self.times_ns[first : last + 1], index - first

    def _is_unbroken(self, index: int) -> bool:
        return 0 <= index < len(self._unbroken) and self._unbroken[index]
