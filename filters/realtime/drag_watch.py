"""Tells when one spacecraft's drag has changed for good against the other's, by how much, and whose it was.

The filters spread such a change over their drag scales, their accelerations and their corrections, and take hours to
sort it out. All three together are the speed that the air has taken from a spacecraft, which is summed here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from relnav.filters.realtime.absolute import ChiefStep
from relnav.filters.realtime.kalman import layout
from relnav.filters.solution import Event
from relnav.models.arrays import FloatArray
from relnav.models.constants import EARTH_GM_M3_S2, NS_PER_S
from relnav.models.dynamics.areas import TIMING_DOUBT_NS, area_at
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.time import to_iso

SPAN_NS = 600 * NS_PER_S
LASTING_SPANS, USUAL_SPANS, FEWEST_USUAL_SPANS = 4, 10, 4
LEAST_FACTOR, MOST_FACTOR, LEAST_FORCE_M_S2 = 1.4, 20.0, 1.5e-8
LEAST_SHARE = 0.4  # of the mean departure, in each of the spans
SHARP_CHIEF_M = 0.25  # a poorer orbit's corrections are mostly noise
_STEPS_AT_A_TIME = 60  # summing them one by one would slow every epoch
_PARTS = np.cumsum([6, 5, 6, 5, 6, 6])  # of a step, in the order in which `add` joins them
_ALONG = layout.EMPIRICAL + 1 - layout.DRAG_SCALE


class Span(NamedTuple):
    start_ns: int
    end_ns: int
    air: float  # the modelled loss of speed in m/s, for 1 m2/kg
    chief_m_s: float  # the loss as measured
    deputy_m_s: float


class DragWatch:
    def __init__(self, environment: Environment, pair: tuple[Spacecraft, Spacecraft]) -> None:
        self._environment, self._pair = environment, pair
        self._steps: list[FloatArray] = []  # the first has been summed already
        self._times_ns: list[int] = []
        self._sums = np.zeros(4)  # the air; each spacecraft's loss; and what the chief's corrections add to both
        self._since_ns: int | None = None  # the start of the span under way, unless a burn has spoilt it
        self._spans: list[Span] = []

    def add(self, chief: ChiefStep, baseline_before: FloatArray, baseline_after: FloatArray) -> None:
        """Follow a time update. `baseline_before` is the whole state vector."""
        by_drag = chief.partials[layout.VELOCITY, layout.DRAG_SCALE]
        before = chief.before_gcrf, chief.parameters, baseline_before[: layout.MOTION_STATES]
        self._steps.append(np.concatenate((*before, chief.after_gcrf, baseline_after, by_drag)))
        self._times_ns.append(chief.end_ns)
        if len(self._steps) > _STEPS_AT_A_TIME:
            self._sum_steps()

    def interrupt(self) -> None:
        """For a burn or a new start."""
        self._since_ns = None

    def is_due(self, time_ns: int) -> bool:
        return self._since_ns is None or time_ns - self._since_ns >= SPAN_NS

    def review(self, time_ns: int, chief_sigma_m: float) -> list[Event]:
        """End a span and begin the next. The last step must have begun at a well-measured epoch."""
        self._sum_steps()
        air, chief_m_s, deputy_m_s, corrected_m_s = self._sums.tolist()
        since_ns, self._since_ns, self._sums = self._since_ns, time_ns, np.zeros(4)
        if since_ns is None or not air > 0.0:
            return []
        common_m_s = corrected_m_s * (chief_sigma_m < SHARP_CHIEF_M)
        span = Span(since_ns, time_ns, air, chief_m_s + common_m_s, deputy_m_s + common_m_s)
        self._spans = [*self._spans, span][-(USUAL_SPANS + LASTING_SPANS) :]
        if (change := _lasting_change(self._spans)) is None:
            return []
        self._spans = self._spans[1 - LASTING_SPANS :]
        start_ns, who, factor = change
        changes = (each for craft in self._pair for each in self._environment.area_changes(craft.name))
        if any(each.doubt_m2_kg and abs(each.time_ns - start_ns) < 2 * TIMING_DOUBT_NS for each in changes):
            return []
        name, other = self._pair[who].name, self._pair[1 - who].name
        message = (
            f"Since about {to_iso(start_ns)[:16]} the drag of {name} is {factor:.1f} times what it was, against that "
            f"of {other}. It is followed as a force, and is no burn."
        )
        return [Event(time_ns, "drag_changed", message, name, {"start_ns": start_ns, "factor": factor, "other": other})]

    def snapshot(self) -> list[Any]:
        return [
            np.array(self._steps),
            list(self._times_ns),
            self._sums.copy(),
            self._since_ns,
            [*map(list, self._spans)],
        ]

    def restore(self, snapshot: list[Any]) -> None:
        steps, times_ns, sums, self._since_ns, spans = snapshot
        self._steps, self._times_ns, self._sums = list(np.array(steps)), list(times_ns), np.array(sums)
        self._spans = [Span(*each) for each in spans]

    def _sum_steps(self) -> None:
        steps, times_ns = np.array(self._steps), self._times_ns
        self._steps, self._times_ns = self._steps[-1:], times_ns[-1:]
        if len(steps) < 2 or self._since_ns is None:
            return
        chief, chief_forces, baseline, own_forces, _, _, by_drag = np.split(steps[1:], _PARTS, axis=1)
        *_, chief_flown, baseline_flown, _ = np.split(steps[:-1], _PARTS, axis=1)
        chief_area, deputy_area = (self._areas_m2_kg(craft, times_ns[:-1]) for craft in self._pair)
        air, steps_s = np.linalg.norm(by_drag, axis=1) / chief_area, np.diff(times_ns) / NS_PER_S
        chief_m_s, deputy_m_s = (
            (air * area) @ forces[:, 0] - steps_s @ forces[:, _ALONG]
            for area, forces in ((chief_area, chief_forces), (deputy_area, chief_forces + own_forces))
        )
        common_m_s = _speed_lost_m_s(chief_flown, chief)
        deputy_m_s += _speed_lost_m_s(chief_flown + baseline_flown, chief + baseline) - common_m_s
        self._sums = self._sums + np.array([air.sum(), chief_m_s, deputy_m_s, common_m_s])

    def _areas_m2_kg(self, craft: Spacecraft, times_ns: list[int]) -> FloatArray | float:
        changes, unchanged_m2_kg = self._environment.area_changes(craft.name), craft.area_m2 / craft.mass_kg
        return np.array([area_at(changes, each, unchanged_m2_kg) for each in times_ns]) if changes else unchanged_m2_kg


def _speed_lost_m_s(flown_gcrf: FloatArray, corrected_gcrf: FloatArray) -> float:
    """The braking that takes as much energy from an orbit as these corrections did."""
    position_m, velocity_m_s, lost = flown_gcrf[:, :3], flown_gcrf[:, 3:], flown_gcrf - corrected_gcrf
    gravity_m_s2 = EARTH_GM_M3_S2 * position_m / np.linalg.norm(position_m, axis=1, keepdims=True) ** 3
    energy_m2_s2 = np.sum(gravity_m_s2 * lost[:, :3] + velocity_m_s * lost[:, 3:], axis=1)
    return float(np.sum(energy_m2_s2 / np.linalg.norm(velocity_m_s, axis=1)))


def _lasting_change(spans: list[Span]) -> tuple[int, int, float] | None:
    """Its start, 0 for the chief or 1 for the deputy, and its factor, if the last spans all depart from those before.

    Both fly through the same air. The one that changed is the one that departs further from the model of the air.
    """
    if len(spans) < LASTING_SPANS + FEWEST_USUAL_SPANS:
        return None
    values = np.array([span[2:] for span in spans])
    # The change begins in or just before the first of those, in which the filters also catch up with it.
    usual, new = values[: -LASTING_SPANS - 1].sum(axis=0), values[1 - LASTING_SPANS :].sum(axis=0)
    if not (usual > 0.0).all():
        return None
    recent, air = spans[-LASTING_SPANS - 1 :], values[-LASTING_SPANS - 1 :, 0]
    excess_m_s = values[-LASTING_SPANS - 1 :, 1:] @ [-usual[2] / usual[1], 1.0]
    excess_m_s2 = excess_m_s[1:] / [(span.end_ns - span.start_ns) / NS_PER_S for span in recent[1:]]
    if max(excess_m_s2.min(), -excess_m_s2.max()) < LEAST_FORCE_M_S2:
        return None
    departures = np.abs(excess_m_s[1:]) / air[1:]
    if departures.min() < LEAST_SHARE * departures[1:].mean():
        return None
    moved = np.maximum(new[1:] / new[0] / (usual[1:] / usual[0]), 1.0 / MOST_FACTOR)
    who = int(np.abs(np.log(moved)).argmax())
    factor = float(moved[who] / moved[1 - who])
    if abs(math.log(factor)) < math.log(LEAST_FACTOR):
        return None
    # It began where, at its present size, it would have given the whole excess.
    air_since = excess_m_s.sum() / excess_m_s[2:].sum() * air[2:].sum()
    for span, own in zip(reversed(recent), air[::-1].tolist(), strict=True):
        start_ns = span.end_ns - round(min(air_since / own, 1.0) * (span.end_ns - span.start_ns))
        if (air_since := air_since - own) <= 0.0:
            break
    return round(start_ns, -9), who, factor
