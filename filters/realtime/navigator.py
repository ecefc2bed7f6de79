"""The navigator: observations of an epoch in, the formation's state out."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relnav.filters.antenna import Antenna
from relnav.filters.prediction.predictor import Prediction, Predictor
from relnav.filters.prediction.trail import Trail
from relnav.filters.realtime.absolute import AbsoluteFilter
from relnav.filters.realtime.burn_reports import burn_events
from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.square_root import Estimate
from relnav.filters.realtime.publishing import published_baseline, published_orbit
from relnav.filters.realtime.receiver import NO_PARTNER
from relnav.filters.realtime.rehearsal import (
    REHEARSAL_FORMATION,
    rehearsal_environment,
    rehearsal_epochs,
    rehearse_rare_steps,
)
from relnav.filters.realtime.relative import RelativeFilter
from relnav.filters.realtime.satellite_table import NO_SATELLITES
from relnav.filters.solution import BaselineSolution, EpochSolution, Event, Status
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation, formation_from
from relnav.models.gnss.sources import Source, commonest_source
from relnav.models.records import Maneuver, ObservationEpoch
from relnav.models.state import OrbitState
from relnav.models.time import SAME_EPOCH_NS, to_iso

LONGEST_STEP_NS = 30 * NS_PER_S  # the process noise is added step by step
LARGEST_ANTENNA_STEP_M = 0.003  # the filters go on through a change that is within the noise of a phase
_UNKNOWN = np.full(3, np.nan)
_UNKNOWN.flags.writeable = False
_EPHEMERIS_NAMES = {(True, False): "precise", (False, True): "broadcast", (True, True): "mixed", (False, False): "none"}


class Navigator:
    """Starts cold and needs no tending: it coasts through outages and starts again if it diverges."""

    def __init__(self, formation: Formation, environment: Environment) -> None:
        self._founded = formation
        self._environment = environment
        self._events: list[Event] = []
        self._build(formation)
        self._time_ns: int | None = None
        self._trail = Trail(formation.chief.name)
        self._on_fallback = False
        self._left_out: list[str] = []
        self._antennas: dict[str, Antenna] = {}  # as they were at the last epoch

    def step(self, time_ns: int, epochs: Mapping[str, ObservationEpoch]) -> EpochSolution:
        """Go on to a later time. `epochs` has the receivers, by name, whose time tag is within 0.5 s of it."""
        self._check(time_ns, epochs)
        if (formation := self._environment.changes.formation_at(self._founded, time_ns)) != self._formation:
            self._follow(time_ns, formation)
        if self._environment.receivers.pattern_stage(time_ns) != self._pattern_stage:
            self._follow_antennas(time_ns)
        self._predict(time_ns, epochs)
        chief, chief_epoch = self._chief, epochs.get(self._formation.chief.name)
        self._start(time_ns, epochs)
        table = NO_SATELLITES
        sources: list[float] = []
        if chief_epoch is not None:
            table, sources = chief.measure(time_ns, chief_epoch, self._chief_partner())
        ephemeris, source = self._note_ephemeris(time_ns, sources)
        if chief.left_out:
            self._note_left_out(time_ns)
        if not chief.running:
            for baseline in self._baselines:
                baseline.stop(time_ns, "the chief's orbit was lost")
            baselines = tuple(self._unstarted(baseline, epochs) for baseline in self._baselines)
            return EpochSolution(
                time_ns,
                Status.STARTING,
                ephemeris,
                _UNKNOWN,
                _UNKNOWN,
                _UNKNOWN,
                np.nan,
                table,
                baselines,
                self._drain(),
                source,
            )

        sky = self._environment.frame.sky(time_ns)
        baselines = tuple([self._measure_baseline(time_ns, baseline, epochs, sky) for baseline in self._baselines])
        self._events += burn_events(time_ns, chief, [baseline for baseline in self._baselines if baseline.running])
        status = Status.STARTING if not chief.settled else Status.COASTING if ephemeris == "none" else Status.FLOAT
        orbit = published_orbit(chief.carrier.estimate, sky)
        solution = EpochSolution(
            time_ns,
            status,
            ephemeris,
            orbit.position_itrf_m,
            orbit.velocity_itrf_m_s,
            orbit.sigma_rtn_m,
            chief.receiver.clock_offset_s,
            table,
            baselines,
            self._drain(),
            source,
            covariance_itrf=orbit.covariance_itrf,
        )
        self._trail.add(solution)
        return solution

    def predict(self, times_ns: ArrayLike, burns: Sequence[Maneuver] = ()) -> Prediction:
        """The formation from the last measured epoch on, with the announced burns and these. Changes nothing."""
        return Predictor(self._formation, self._environment, self._trail.marks, burns).predict(times_ns)

    def states(self) -> dict[str, OrbitState]:
        """By name, the chief's orbit and each deputy's baseline at the latest epoch, as far as they have started."""
        if self._time_ns is None or not self._chief.running:
            return {}
        chief = _orbit_state(self._time_ns, self._chief.carrier.estimate, None)
        running = [baseline for baseline in self._baselines if baseline.running]
        deputies = {
            each.spacecraft.name: _orbit_state(self._time_ns, each.baseline.estimate, chief) for each in running
        }
        return {self._chief.spacecraft.name: chief, **deputies}

    def snapshot(self) -> dict[str, Any]:
        """The state as plain values and arrays. Restored beside an equal environment, it goes on bit for bit."""
        return {
            "formation": asdict(self._formation),
            "antennas": {name: asdict(antenna) for name, antenna in self._antennas.items()},
            "time_ns": self._time_ns,
            "on_fallback": self._on_fallback,
            "left_out": list(self._left_out),
            "chief": self._chief.snapshot(),
            "trail": self._trail.snapshot(),
            "baselines": [baseline.snapshot() for baseline in self._baselines],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._build(formation_from(snapshot["formation"]))
        self._antennas = {name: Antenna(**values) for name, values in snapshot["antennas"].items()}
        self._time_ns, self._on_fallback = snapshot["time_ns"], snapshot["on_fallback"]
        self._left_out = list(snapshot["left_out"])
        self._chief.restore(snapshot["chief"])
        self._trail.restore(snapshot["trail"])
        for baseline, part in zip(self._baselines, snapshot["baselines"], strict=True):
            baseline.restore(part)

    @staticmethod
    def warm_up() -> None:
        """Compile or load every kernel, so that no epoch waits for the compiler."""
        environment = rehearsal_environment()
        navigator = Navigator(REHEARSAL_FORMATION, environment)
        for time_ns, epochs in rehearsal_epochs(environment):
            navigator.step(time_ns, epochs)
        rehearse_rare_steps()

    def _build(self, formation: Formation) -> None:
        self._formation = formation
        self._pattern_stage: tuple[int, int] | None = None  # so the antennas are looked at in the next epoch
        self._chief = AbsoluteFilter(self._environment, formation, self._events)
        self._baselines = [
            RelativeFilter(self._environment, formation, self._chief, deputy, self._events)
            for deputy in formation.deputies
        ]

    def _follow(self, time_ns: int, formation: Formation) -> None:
        """The filters react to a change here and in `_follow_antennas`. A deputy that joins starts cold."""
        earlier = {orbit.spacecraft.name: orbit for orbit in (self._chief, *self._baselines)}
        self._build(formation)
        for orbit in (self._chief, *self._baselines):
            if (old := earlier.get(orbit.spacecraft.name)) is not None:
                orbit.restore(old.snapshot())
                if old.spacecraft.half_cycles != orbit.spacecraft.half_cycles:
                    orbit.stop(time_ns, "its kind of cycle has changed")

    def _follow_antennas(self, time_ns: int) -> None:
        self._pattern_stage, earlier = self._environment.receivers.pattern_stage(time_ns), self._antennas
        self._antennas = {
            each.name: Antenna.of(each, self._environment, time_ns) for each in self._formation.spacecraft
        }
        steps_m = [earlier.get(name, antenna).step_m(antenna) for name, antenna in self._antennas.items()]
        for orbit, step_m in zip((self._chief, *self._baselines), steps_m, strict=True):
            if step_m > LARGEST_ANTENNA_STEP_M:
                orbit.stop(time_ns, "its antenna or attitude law has changed")
        for baseline, step_m in zip(self._baselines, steps_m[1:], strict=True):
            if steps_m[0] or step_m:
                baseline.forget_antennas(min(steps_m[0] + step_m, 2.0 * LARGEST_ANTENNA_STEP_M))

    def _check(self, time_ns: int, epochs: Mapping[str, ObservationEpoch]) -> None:
        if self._time_ns is not None and time_ns <= self._time_ns:
            raise RelnavError(f"epochs must come in time order: {to_iso(time_ns)} follows {to_iso(self._time_ns)}")
        for name, epoch in epochs.items():
            if abs(epoch.time_ns - time_ns) > SAME_EPOCH_NS:
                raise RelnavError(
                    f"the time tag {to_iso(epoch.time_ns)} of {name} is over 0.5 s from {to_iso(time_ns)}"
                )

    def _predict(self, time_ns: int, epochs: Mapping[str, ObservationEpoch]) -> None:
        start_ns, self._time_ns = self._time_ns or time_ns, time_ns
        filters = (self._chief, *self._baselines)
        for orbit in filters:
            orbit.check_silence(time_ns)
        while self._chief.running and start_ns < time_ns:
            step = self._chief.predict(start_ns, min(time_ns, start_ns + LONGEST_STEP_NS))
            for baseline in self._baselines:
                if baseline.running:
                    baseline.predict(step)
            start_ns = step.end_ns
        for orbit in filters:
            if orbit.spacecraft.name in epochs:
                orbit.check_linearity(time_ns)
        if not self._chief.running:
            for baseline in self._baselines:
                baseline.stop(time_ns, "the chief's orbit was lost")

    def _start(self, time_ns: int, epochs: Mapping[str, ObservationEpoch]) -> None:
        for orbit in (self._chief, *self._baselines):
            if not orbit.running and orbit.spacecraft.name in epochs:
                state_gcrf = orbit.cold_state(time_ns, epochs[orbit.spacecraft.name])
                if state_gcrf is not None and (orbit is self._chief or self._chief.running):
                    orbit.start(time_ns, state_gcrf)

    def _chief_partner(self) -> FloatArray:
        return self._baselines[0].state_gcrf if self._baselines and self._baselines[0].running else NO_PARTNER

    def _measure_baseline(
        self, time_ns: int, baseline: RelativeFilter, epochs: Mapping[str, ObservationEpoch], sky: FloatArray
    ) -> BaselineSolution:
        if baseline.running:
            pair = epochs.get(self._formation.chief.name), epochs.get(baseline.spacecraft.name)
            status, vetted, table = baseline.measure(time_ns, *pair, self._chief_partner)
        if not baseline.running:
            return self._unstarted(baseline, epochs)
        published = published_baseline(vetted, self._chief.carrier.estimate, sky)
        return BaselineSolution(
            baseline.spacecraft.name,
            status if baseline.settled else Status.STARTING,
            baseline.converged,
            published.position_itrf_m,
            published.velocity_itrf_m_s,
            published.position_rtn_m,
            published.sigma_rtn_m,
            table,
            published.protection_m,
            baseline.doubts,
            covariance_itrf=published.covariance_itrf,
        )

    def _unstarted(self, baseline: RelativeFilter, epochs: Mapping[str, ObservationEpoch]) -> BaselineSolution:
        name = baseline.spacecraft.name
        table = baseline.unstarted_table([epochs.get(self._formation.chief.name), epochs.get(name)])
        return BaselineSolution(name, Status.STARTING, False, _UNKNOWN, _UNKNOWN, _UNKNOWN, _UNKNOWN, table)

    def _note_ephemeris(self, time_ns: int, sources: list[float]) -> tuple[str, str]:
        """The epoch's `ephemeris` and `ephemeris_source`. The odd broadcast satellite is no fall-back."""
        ephemeris, source = _ephemeris_names(tuple(sources))
        if (
            self._formation.ephemeris == "precise"
            and ephemeris != "none"
            and self._on_fallback != (source == "broadcast")
        ):
            self._on_fallback = not self._on_fallback
            if self._on_fallback:
                message = "No precise GPS orbits and clocks cover this epoch: using the broadcast ephemerides."
                self._events.append(Event(time_ns, "ephemeris_fallback", message))
            else:
                message = f"Precise GPS orbits and clocks are in use again: {source} ones."
                self._events.append(Event(time_ns, "ephemeris_restored", message))
        return ephemeris, source

    def _note_left_out(self, time_ns: int) -> None:
        for name in sorted(self._chief.left_out.difference(self._left_out)):
            self._left_out.append(name)
            message = f"There are no orbits for {name}, so its observations are left out until there are."
            self._events.append(Event(time_ns, "constellation_left_out", message, details={"constellation": name}))

    def _drain(self) -> tuple[Event, ...]:
        events = tuple(self._events)
        self._events.clear()
        return events


@lru_cache(maxsize=64)
def _ephemeris_names(sources: tuple[float, ...]) -> tuple[str, str]:
    present = set(sources) - {Source.NONE}
    return _EPHEMERIS_NAMES[bool(present - {Source.BROADCAST}), Source.BROADCAST in present], commonest_source(sources)


def navigate(
    formation: Formation,
    environment: Environment,
    observations: Mapping[str, Sequence[ObservationEpoch]],
    times_ns: IntArray,
) -> list[EpochSolution]:
    """Run a navigator over recorded observations, in time order for each spacecraft, with a solution at each time."""
    navigator = Navigator(formation, environment)
    return list(map(navigator.step, times_ns.tolist(), epochs_by_row(observations, times_ns)))


def epochs_by_row(
    observations: Mapping[str, Sequence[ObservationEpoch]], times_ns: IntArray
) -> list[dict[str, ObservationEpoch]]:
    """For each time, the nearest epoch of each receiver that has one within 0.5 s."""
    epochs: list[dict[str, ObservationEpoch]] = [{} for _ in times_ns]
    midpoints_ns = times_ns[:-1] + np.diff(times_ns) // 2
    for name, series in observations.items():
        rows = np.searchsorted(midpoints_ns, np.array([epoch.time_ns for epoch in series], np.int64))
        for row, epoch in zip(rows.tolist(), series, strict=True):
            rival = epochs[row].get(name)
            allowed_ns = SAME_EPOCH_NS if rival is None else abs(rival.time_ns - times_ns[row])
            if abs(epoch.time_ns - times_ns[row]) <= allowed_ns:
                epochs[row][name] = epoch
    return epochs


def _orbit_state(time_ns: int, estimate: Estimate, chief: OrbitState | None) -> OrbitState:
    root = estimate.root[: layout.MOTION_STATES]
    return OrbitState(time_ns, estimate.mean[: layout.MOTION_STATES], root @ root.T, chief)
