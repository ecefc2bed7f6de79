"""Brings each range together with the baseline of its time, whichever of them comes first, and validates it."""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import fields
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from relnav.filters.solution import BaselineSolution, Event
from relnav.filters.validation.live import LiveRangeValidator, RangeResidual
from relnav.models.constants import NS_PER_S
from relnav.models.records import RangeSample

# Over this much time the distance is carried by its rate alone, to a few micrometres.
_MATCH_NS = NS_PER_S // 20
_REMEMBERED_EPOCHS = 2000
_MAX_WAITING = 20_000
_time_ns = attrgetter("time_ns")
_values = attrgetter(*(field.name for field in fields(RangeSample)))


class Validation(NamedTuple):
    time_ns: int
    deputy: str
    residual: RangeResidual


class Ranging:
    """For one deputy. Ranges are validated in time order: one that comes after a later one has been is passed over."""

    def __init__(self, deputy: str, window_s: float) -> None:
        self.rms_m: float | None = None  # over the window
        self.in_excursion = False
        self._deputy = deputy
        self.validator = LiveRangeValidator(window_s)
        self._waiting: list[RangeSample] = []
        self._last_ns: int | None = None
        self._times_ns: list[int] = []
        self._distances: list[tuple[float, float]] = []  # m and m/s; NaN while the filter has not converged

    def add_range(self, sample: RangeSample) -> Iterator[Validation | Event]:
        insort(self._waiting, sample, key=_time_ns)
        del self._waiting[_MAX_WAITING:]
        return self._validate()

    def add_baseline(self, time_ns: int, baseline: BaselineSolution) -> Iterator[Validation | Event]:
        distance_m = rate_m_s = math.nan
        if baseline.converged:
            (x, y, z), (vx, vy, vz) = baseline.position_itrf_m.tolist(), baseline.velocity_itrf_m_s.tolist()
            distance_m = math.hypot(x, y, z)
            rate_m_s = (x * vx + y * vy + z * vz) / distance_m if distance_m else 0.0
        self._times_ns.append(time_ns)
        self._distances.append((distance_m, rate_m_s))
        del self._times_ns[:-_REMEMBERED_EPOCHS], self._distances[:-_REMEMBERED_EPOCHS]
        return self._validate()

    def _validate(self) -> Iterator[Validation | Event]:
        while self._waiting and self._times_ns and self._waiting[0].time_ns <= self._times_ns[-1] + _MATCH_NS:
            sample = self._waiting.pop(0)
            if self._last_ns is not None and sample.time_ns <= self._last_ns:
                continue
            self._last_ns = sample.time_ns
            index = bisect_left(self._times_ns, sample.time_ns - _MATCH_NS)
            offset_ns, (distance_m, rate_m_s) = sample.time_ns - self._times_ns[index], self._distances[index]
            # A range between two epochs has no distance, but its phase break still counts.
            distance_m += rate_m_s * offset_ns / NS_PER_S if abs(offset_ns) <= _MATCH_NS else math.nan
            if residual := self.validator.update(sample.time_ns, distance_m, sample):
                yield from self._report(residual)

    def _report(self, residual: RangeResidual) -> Iterator[Validation | Event]:
        self.rms_m = residual.rms_m
        yield Validation(residual.time_ns, self._deputy, residual)
        if residual.excursion and not self.in_excursion:
            message = f"The baseline departs from the measured range by {1e3 * residual.residual_m:.1f} mm."
            yield Event(residual.time_ns, "range_excursion", message, self._deputy, {"residual_m": residual.residual_m})
        self.in_excursion = residual.excursion

    def snapshot(self, with_queue: bool = True) -> dict[str, Any]:
        return {
            "rms_m": self.rms_m,
            "in_excursion": self.in_excursion,
            "validator": self.validator.snapshot(),
            "waiting": list(map(_values, self._waiting)) if with_queue else [],
            "last_ns": self._last_ns,
            "times_ns": self._times_ns,
            "distances": np.fromiter(chain.from_iterable(self._distances), np.float64).reshape(-1, 2),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.rms_m, self.in_excursion = snapshot["rms_m"], snapshot["in_excursion"]
        self.validator.restore(snapshot["validator"])
        self._waiting = [RangeSample(*values) for values in snapshot["waiting"]]
        self._last_ns, self._times_ns = snapshot["last_ns"], snapshot["times_ns"]
        self._distances = list(map(tuple, snapshot["distances"].tolist()))
