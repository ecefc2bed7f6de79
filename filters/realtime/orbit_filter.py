"""What the absolute and the relative filter have in common: starting, choosing signals and giving up."""

import math
from abc import ABC, abstractmethod
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np

from relnav.filters.realtime.cold_start import ColdStart
from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.burns import Burns
from relnav.filters.realtime.kalman.carrier_filter import CarrierFilter
from relnav.filters.realtime.kalman.measurements import LONGEST_SILENCE_S, Measured
from relnav.filters.realtime.receiver import CLOCK_JUMP_S, Receiver
from relnav.filters.realtime.satellite_table import NO_SATELLITES, unstarted_table
from relnav.filters.solution import Event
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.satellites import SYSTEM_SPAN
from relnav.models.records import Maneuver, ObservationEpoch
from relnav.models.signals.selection import no_choices, select_common

LINEAR_POSITION_SIGMA_M = 500.0  # beyond this a cold start is better than the linearised update
SETTLED_POSITION_SIGMA_M = 1.0
LONGEST_COAST_S = 86400.0
DISOWNING_EPOCHS = 3
LARGEST_CORRECTION_M = 2000.0


class OrbitFilter(ABC):
    """The filter of one spacecraft's orbit or baseline. Its events gather in `events`."""

    def __init__(
        self,
        environment: Environment,
        formation: Formation,
        spacecraft: tuple[Spacecraft, ...],
        carrier: CarrierFilter,
        events: list[Event],
    ) -> None:
        """The last of `spacecraft` is the filter's own; a chief comes before it."""
        self._environment, self._formation = environment, formation
        self.spacecraft = spacecraft[-1]
        self.carrier = carrier
        self.burns = Burns(environment, tuple(member.name for member in spacecraft))
        self.receiver = Receiver(environment, self.spacecraft)
        self.running = False
        self.settled = False
        self._cold_start = ColdStart(environment, self.spacecraft)
        self._events = events
        self._choices = no_choices()
        self.left_out: set[str] = set()  # constellations, for want of orbits
        self._disowning_epochs = 0

    def stop(self, time_ns: int, reason: str) -> None:
        if self.running:
            self._tell(time_ns, "restart", f"The filter of {self.spacecraft.name} starts again: {reason}.")
        self.running = self.settled = False

    def cold_state(self, time_ns: int, epoch: ObservationEpoch) -> FloatArray | None:
        """The spacecraft's own GCRF state from its codes, once they give one."""
        return self._cold_start.offer(time_ns, epoch.time_ns, select_common([epoch], self._formation)[0])

    @abstractmethod
    def start(self, time_ns: int, state_gcrf: FloatArray) -> None:
        """Begin afresh from the spacecraft's own state."""

    def check_silence(self, time_ns: int) -> None:
        if time_ns - self.carrier.measured_ns > LONGEST_COAST_S * NS_PER_S:
            self.stop(time_ns, "it has had no measurement for a day")

    def check_linearity(self, time_ns: int) -> None:
        silent = time_ns - self.carrier.measured_ns > LONGEST_SILENCE_S * NS_PER_S
        if self.settled and silent and not self.carrier.estimate.sigma(layout.POSITION) < LINEAR_POSITION_SIGMA_M:
            self.stop(time_ns, "the outage was too long to bridge")

    def unstarted_table(self, offered: list[ObservationEpoch | None]) -> FloatArray:
        """The satellites with phase in all of these epochs, none of which can be used yet."""
        epochs = [epoch for epoch in offered if epoch is not None]
        if len(epochs) < len(offered):
            return NO_SATELLITES
        selected = self._select(epochs)
        with_phase = [observed["satellite"][np.isfinite(observed["phase_m"][:, 0])] for observed in selected]
        return unstarted_table(reduce(np.intersect1d, with_phase))

    def snapshot(self) -> dict[str, Any]:
        return {
            "running": self.running,
            "settled": self.settled,
            "choices": self._choices.copy(),
            "disowning_epochs": self._disowning_epochs,
            "carrier": self.carrier.snapshot(),
            "receiver": self.receiver.snapshot(),
            "cold_start": self._cold_start.snapshot(),
            "burns": [
                [burn.spacecraft, burn.start_ns, burn.duration_s, list(burn.delta_v_rtn_m_s)]
                for burn in self.burns.active
            ],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.running, self.settled = snapshot["running"], snapshot["settled"]
        self._choices, self._disowning_epochs = np.array(snapshot["choices"]), snapshot["disowning_epochs"]
        self.carrier.restore(snapshot["carrier"])
        self.receiver.restore(snapshot["receiver"])
        self._cold_start.restore(snapshot["cold_start"])
        self.burns.active = [
            Maneuver(name, start_ns, duration_s, tuple(delta_v))
            for name, start_ns, duration_s, delta_v in snapshot["burns"]
        ]

    def _start(self, time_ns: int, motion: FloatArray, force_sigmas: FloatArray) -> None:
        self.carrier.start(time_ns, motion, force_sigmas)
        self.burns.active = []
        self.running, self.settled, self._disowning_epochs = True, False, 0

    def _select(self, epochs: list[ObservationEpoch]) -> list[np.ndarray]:
        return select_common(epochs, self._formation, self._choices)

    def _with_orbits(self, time_ns: int, sightings: np.ndarray, located: int) -> np.ndarray:
        """Without a constellation that has no orbits at all while another has. `located` of them have an orbit."""
        if located in (0, len(sightings)):
            return sightings
        systems = (sightings["prn"] // SYSTEM_SPAN).tolist()
        with_orbits = set(compress(systems, sightings["source"].tolist()))
        if with_orbits.issuperset(systems):
            return sightings
        served = np.array([system in with_orbits for system in systems])
        unserved = sightings["prn"][~served].astype(np.int64)
        self.left_out.update(self._environment.gnss.systems_without_orbits(unserved, time_ns))
        return sightings[served]

    def _review(self, time_ns: int, measured: Measured) -> None:
        """After an update: look for divergence and for a jump of the clock."""
        self._disowning_epochs = self._disowning_epochs + 1 if measured.codes_disagree else 0
        if not math.isfinite(measured.correction_m):
            self.stop(time_ns, "its state is no longer finite")
        elif self._disowning_epochs >= DISOWNING_EPOCHS or measured.correction_m > LARGEST_CORRECTION_M:
            self.stop(time_ns, "the codes disagree with its orbit")
        elif not self.settled:
            self.settled = self.carrier.estimate.sigma(layout.POSITION) < SETTLED_POSITION_SIGMA_M
        elif abs(self.receiver.clock_step_s) > CLOCK_JUMP_S:
            step_s = self.receiver.clock_step_s
            message = f"The receiver clock of {self.spacecraft.name} stepped by {1e3 * step_s:.3f} ms."
            self._tell(time_ns, "clock_jump", message, step_s=step_s)

    def _tell(self, time_ns: int, kind: str, message: str, **details: float | int | str) -> None:
        self._events.append(Event(time_ns, kind, message, self.spacecraft.name, details))
