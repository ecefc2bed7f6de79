"""An announced change of a spacecraft's area over its mass, and how far it is believed.

It is a rough figure at a rough time: the area that the air meets depends on the shape, and a turn takes minutes.
"""

from collections.abc import Sequence
from typing import NamedTuple

from relnav.models.constants import NS_PER_S

TIMING_DOUBT_NS = 900 * NS_PER_S  # to either side of the announced time
_OPENING_NS = 600 * NS_PER_S  # in this time the scales may walk by the whole doubt
_SLIGHT_SHARE = 0.01  # as for spent propellant, which is known well
_TIMES_THE_STEP = 5.0


class AreaChange(NamedTuple):
    time_ns: int
    before_m2_kg: float
    after_m2_kg: float

    @property
    def doubt_m2_kg(self) -> float:
        """The step may not have happened yet, and after a sizeable one the new value may be off by all of itself."""
        step_m2_kg = abs(self.after_m2_kg - self.before_m2_kg)
        if step_m2_kg < _SLIGHT_SHARE * self.before_m2_kg:
            return 0.0
        return max(step_m2_kg, min(_TIMES_THE_STEP * step_m2_kg, self.after_m2_kg))

    def doubtful_ns(self, start_ns: int, end_ns: int) -> int:
        """How much of a span lies where the change may really happen."""
        return max(min(end_ns, self.time_ns + TIMING_DOUBT_NS) - max(start_ns, self.time_ns - TIMING_DOUBT_NS), 0)


def area_at(changes: Sequence[AreaChange], time_ns: int, unchanged_m2_kg: float) -> float:
    """`changes` are all those of one spacecraft, in time order."""
    for change in changes:
        if time_ns < change.time_ns:
            return change.before_m2_kg
    return changes[-1].after_m2_kg if changes else unchanged_m2_kg


def scale_variance(changes: Sequence[AreaChange], start_ns: int, end_ns: int) -> float:
    """What the scales of drag and of radiation pressure each gain in a step, as a random walk."""
    variance = 0.0
    for change in changes:
        if doubtful_ns := change.doubtful_ns(start_ns, end_ns):
            variance += (change.doubt_m2_kg / area_at(changes, start_ns, 0.0)) ** 2 * doubtful_ns / _OPENING_NS
    return variance
