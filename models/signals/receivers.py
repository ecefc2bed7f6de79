"""Measured attitudes and phase patterns of the formation's spacecraft."""

import math
from bisect import bisect_left, bisect_right
from operator import attrgetter

import numpy as np

from relnav.models.constants import NS_PER_S
from relnav.models.records import AttitudeSample, LaterPattern, PhasePattern, ReceiverAntenna

LONGEST_ATTITUDE_GAP_NS = 60 * NS_PER_S
_NO_PATTERN = PhasePattern(90.0, np.zeros((2, 1, 2)))
Attitude = tuple[float, float, float, float, float]  # a quaternion, then its frame: 1 GCRF, 2 ITRF, 0 none measured
_UNMEASURED = (0.0, 0.0, 0.0, 0.0, 0.0)
_time_ns = attrgetter("time_ns")


class Receivers:
    def __init__(self) -> None:
        self._attitudes: dict[str, list[AttitudeSample]] = {}
        self._antennas: dict[str, ReceiverAntenna] = {}
        self._patterns_applied = 0
        self.pattern_changes_ns: list[int] = []

    def apply(self, record: AttitudeSample | ReceiverAntenna) -> None:
        if isinstance(record, ReceiverAntenna):
            later = tuple(LaterPattern(one.from_ns, _plain(one.pattern)) for one in record.later)
            self._antennas[record.spacecraft] = ReceiverAntenna(record.spacecraft, _plain(record.pattern), later)
            self.pattern_changes_ns = sorted(one.from_ns for each in self._antennas.values() for one in each.later)
            self._patterns_applied += 1
            return
        samples = self._attitudes.setdefault(record.spacecraft, [])
        place = bisect_left(samples, record.time_ns, key=_time_ns)
        replaced = place < len(samples) and samples[place].time_ns == record.time_ns
        samples[place : place + replaced] = [record]

    def forget_before(self, time_ns: int) -> None:
        for samples in self._attitudes.values():
            del samples[: bisect_left(samples, time_ns - LONGEST_ATTITUDE_GAP_NS, key=_time_ns)]

    def records(self) -> list[AttitudeSample | ReceiverAntenna]:
        return [*self._antennas.values(), *(sample for samples in self._attitudes.values() for sample in samples)]

    def pattern(self, spacecraft: str, time_ns: float = math.inf) -> PhasePattern:
        if (antenna := self._antennas.get(spacecraft)) is None:
            return _NO_PATTERN
        for one in reversed(antenna.later):
            if one.from_ns <= time_ns:
                return one.pattern
        return antenna.pattern

    def pattern_stage(self, time_ns: int) -> tuple[int, int]:
        """Quick to ask. While it stays the same, so does every pattern."""
        return self._patterns_applied, bisect_right(self.pattern_changes_ns, time_ns)

    def last_attitude_ns(self, spacecraft: str, before_ns: int) -> int | None:
        samples = self._attitudes.get(spacecraft, [])
        place = bisect_left(samples, before_ns, key=_time_ns)
        return samples[place - 1].time_ns if place else None

    def attitude(self, spacecraft: str, time_ns: int) -> Attitude:
        samples = self._attitudes.get(spacecraft)
        return _interpolated(samples, time_ns) if samples else _UNMEASURED


def _plain(pattern: PhasePattern) -> PhasePattern:
    """Of the types that the kernels are compiled for."""
    return PhasePattern(float(pattern.angle_step_deg), np.array(pattern.variation_m, np.float64, order="C"))


def _interpolated(samples: list[AttitudeSample], time_ns: int) -> Attitude:
    """Linear in the quaternion, which is within 10 µrad of a steady turn over a minute of a low orbit."""
    place = bisect_left(samples, time_ns, key=_time_ns)
    if place == len(samples) or (place == 0 and samples[0].time_ns > time_ns):
        return _UNMEASURED
    after = samples[place]
    before = after if after.time_ns == time_ns else samples[place - 1]
    if after.time_ns - before.time_ns > LONGEST_ATTITUDE_GAP_NS or after.frame != before.frame:
        return _UNMEASURED
    share = (time_ns - before.time_ns) / max(after.time_ns - before.time_ns, 1)
    pairs = list(zip(before.quaternion, after.quaternion, strict=True))
    sign = 1.0 if sum(early * late for early, late in pairs) >= 0.0 else -1.0
    w, x, y, z = (float((1.0 - share) * early + sign * share * late) for early, late in pairs)
    return w, x, y, z, 1.0 + (after.frame == "itrf")
