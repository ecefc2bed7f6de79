"""A deputy's baseline: a reduced-dynamic filter on single differences, with integer double differences."""

import math
from typing import Any

import numpy as np

from relnav.filters.realtime.absolute import AbsoluteFilter, ChiefStep
from relnav.filters.realtime.integers.fixer import Fixer
from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.carrier_filter import SignalSet
from relnav.filters.realtime.kalman.motion import MotionNoise, advance, radiation_m_s2
from relnav.filters.realtime.kalman.square_root import Estimate
from relnav.filters.realtime.orbit_filter import OrbitFilter
from relnav.filters.realtime.receiver import Receiver
from relnav.filters.realtime.satellite_table import NO_SATELLITES, satellite_table
from relnav.filters.realtime.single_differences import START_GRADIENT, differences, learnt_gradient
from relnav.filters.solution import Column, Event, Outcome, Status
from relnav.models.arrays import FloatArray
from relnav.models.constants import L2_IONOSPHERE_FACTOR, NS_PER_S
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.records import ObservationEpoch

DUAL_FREQUENCY = SignalSet((1.0, -1.0, L2_IONOSPHERE_FACTOR, -L2_IONOSPHERE_FACTOR), (0.4, 0.002, 0.4, 0.0025))
SINGLE_FREQUENCY = SignalSet((1.0, -1.0), (1.0, 0.004))

FORCE_SIGMAS = np.array([0.3, 0.2, 3e-8, 3e-8, 3e-8])
EMPIRICAL_RTN_M_S2 = np.array([1e-9, 1e-9, 1e-9])
EMPIRICAL_RTN_M_S2_PER_M = np.array([1e-14, 1e-14, 1e-14])  # errors of the gravity field cancel less with distance
DRAG_SHARE_RTN = np.array([0.01, 0.02, 0.01])
RADIATION_SHARE = 0.03
WHITE_M_S_PER_SQRT_S_PER_M = 2e-13
DRAG_WALK_PER_SQRT_S = 1e-4
LARGEST_CHIEF_ERROR_M = 2.0

FIXED_SATELLITES = 4
CONVERGED_SIGMA_M = 0.02
CONVERGING_TIME_S = 1200.0
_OUTCOME, _FIXED = int(Column.OUTCOME), float(Outcome.FIXED)


class RelativeFilter(OrbitFilter):
    def __init__(
        self, environment: Environment, chief: AbsoluteFilter, deputy: Spacecraft, events: list[Event]
    ) -> None:
        self._fixer = Fixer(half_cycles=chief.spacecraft.half_cycles or deputy.half_cycles)
        super().__init__(environment, (chief.spacecraft, deputy), self._fixer.carrier, events)
        self._chief = chief
        self._chief_receiver = Receiver(environment, chief.spacecraft)
        self._empirical_rtn_m_s2 = EMPIRICAL_RTN_M_S2 + RADIATION_SHARE * radiation_m_s2(deputy)
        self._gradient = START_GRADIENT
        self._fixed = False
        self._precise_since_ns: int | None = None
        self._half_cycles_told = chief.spacecraft.half_cycles or deputy.half_cycles
        self.converged = False

    @property
    def state_gcrf(self) -> FloatArray:
        """Of the deputy itself."""
        return self._chief.state_gcrf + self.carrier.estimate.mean[layout.ORBIT]

    def predict(self, chief: ChiefStep) -> None:
        estimate, step_s = self.carrier.estimate, (chief.end_ns - chief.start_ns) / NS_PER_S
        self.burns.begin(estimate, chief.start_ns, chief.end_ns)
        deputy_after, partials = self.burns.fly(
            estimate,
            self.spacecraft,
            chief.start_ns,
            chief.end_ns,
            chief.before_gcrf + estimate.mean[layout.ORBIT],
            chief.parameters + estimate.mean[layout.FORCE_PARAMETERS],
        )
        chief_after = chief.after_gcrf
        if self.burns.involves(self._chief.spacecraft):
            # Single differences see the chief's burn far better than its own filter does, so it is estimated afresh.
            chief_after, chief_partials = self.burns.fly(
                estimate, self._chief.spacecraft, chief.start_ns, chief.end_ns, chief.before_gcrf, chief.parameters
            )
            partials[:, layout.MOTION_STATES :] -= chief_partials[:, layout.MOTION_STATES :]
        length_m = math.hypot(*estimate.mean[layout.POSITION].tolist())
        noise = MotionNoise(
            self._empirical_rtn_m_s2 + EMPIRICAL_RTN_M_S2_PER_M * length_m,
            DRAG_SHARE_RTN,
            math.hypot(WHITE_M_S_PER_SQRT_S_PER_M * length_m, self.carrier.watch.white_noise_m_s_per_sqrt_s(step_s)),
            DRAG_WALK_PER_SQRT_S,
            min(self._chief.carrier.estimate.sigma(layout.POSITION) / math.sqrt(3.0), LARGEST_CHIEF_ERROR_M),
        )
        advance(estimate, deputy_after - chief_after, partials, step_s, noise, chief.partials)
        self.carrier.watch.carry(partials)

    def start(self, time_ns: int, state_gcrf: FloatArray) -> None:
        self._start(time_ns, np.concatenate((state_gcrf - self._chief.state_gcrf, np.zeros(5))), FORCE_SIGMAS)
        self._fixed, self.converged, self._precise_since_ns = False, False, None

    def measure(
        self,
        time_ns: int,
        chief_epoch: ObservationEpoch | None,
        deputy_epoch: ObservationEpoch | None,
        chief_partner_gcrf: FloatArray,
    ) -> tuple[Status, Estimate, FloatArray]:
        """Take in an epoch. Returns the status, the estimate given the integers, and the table of satellites."""
        if chief_epoch is None or deputy_epoch is None:
            for receiver, epoch in ((self._chief_receiver, chief_epoch), (self.receiver, deputy_epoch)):
                if epoch is not None and self.choice.code_1:
                    receiver.note_lost_locks(epoch, self.choice)
            return Status.COASTING, self._fixer.conditioned(), NO_SATELLITES
        choice = self._signals_for([chief_epoch, deputy_epoch])
        if choice[0] is None:
            return Status.COASTING, self._fixer.conditioned(), NO_SATELLITES
        if choice != self.choice:
            self.choice = choice
            self.carrier.use_signals(SINGLE_FREQUENCY if choice[2] is None else DUAL_FREQUENCY)

        chief_gcrf = self._chief.state_gcrf
        of_chief, sighted_gcrf = self._chief.sighted
        if choice != self._chief.choice:  # the deputy lacks one of the chief's best signals
            of_chief = self._chief_receiver.sight(time_ns, chief_epoch, choice, chief_gcrf, chief_partner_gcrf)
            sighted_gcrf = chief_gcrf
        of_deputy = self.receiver.sight(time_ns, deputy_epoch, choice, self.state_gcrf, chief_gcrf)
        length_m = math.hypot(*self.carrier.estimate.mean[layout.POSITION].tolist())
        sightings = differences(of_chief, chief_gcrf - sighted_gcrf, of_deputy, length_m, self._gradient)
        interval_s = (time_ns - self.carrier.measured_ns) / NS_PER_S
        measured = self.carrier.measure(time_ns, sightings, (deputy_epoch.time_ns - time_ns) / NS_PER_S, chief_gcrf)
        self._review(time_ns, measured)
        estimate, revoked = self._fixer.resolve(measured) if self.settled else (self.carrier.estimate, [])
        if choice[2] is not None:
            self._gradient = learnt_gradient(
                self._gradient,
                estimate.mean,
                estimate.root,
                sightings,
                measured.slots,
                self.carrier.channels,
                interval_s,
            )
        table = satellite_table(self.carrier, measured, estimate.mean, self._fixer.datum_id)
        fixed = table[:, _OUTCOME].tolist().count(_FIXED) >= FIXED_SATELLITES
        self._report(time_ns, estimate, fixed, revoked)
        return Status.FIXED if fixed else Status.FLOAT if measured.weight.any() else Status.COASTING, estimate, table

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {
            "fixer": self._fixer.snapshot(),
            "chief_receiver": self._chief_receiver.snapshot(),
            "gradient": self._gradient,
            "fixed": self._fixed,
            "precise_since_ns": self._precise_since_ns,
            "half_cycles_told": self._half_cycles_told,
            "converged": self.converged,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._fixer.restore(snapshot["fixer"])
        self._chief_receiver.restore(snapshot["chief_receiver"])
        self._gradient, self._fixed, self.converged = snapshot["gradient"], snapshot["fixed"], snapshot["converged"]
        self._precise_since_ns, self._half_cycles_told = snapshot["precise_since_ns"], snapshot["half_cycles_told"]

    def _report(self, time_ns: int, estimate: Estimate, fixed: bool, revoked: list[int]) -> None:
        name = self.spacecraft.name
        for prn in revoked:
            message = f"The integers of G{prn:02} on the baseline to {name} were taken back."
            self._tell(time_ns, "fix_revoked", message, satellite=f"G{prn:02}")
        if fixed != self._fixed:
            self._fixed = fixed
            kind, state = ("fix_gained", "fixed") if fixed else ("fix_lost", "no longer fixed")
            self._tell(time_ns, kind, f"The baseline to {name} is {state}.")
        if not self.converged:
            if self._precise_since_ns is None and (fixed or estimate.sigma(layout.POSITION) < CONVERGED_SIGMA_M):
                self._precise_since_ns = time_ns
            if self._precise_since_ns is not None and time_ns - self._precise_since_ns >= CONVERGING_TIME_S * NS_PER_S:
                self.converged = True
                self._tell(time_ns, "converged", f"The baseline to {name} has converged.")
        census = self._fixer.census
        if not self._half_cycles_told and census.looks_half_cycle:
            self._half_cycles_told = True
            message = (
                f"{census.half_passes} of {census.passes} passes on the baseline to {name} ended at half a cycle:"
                " set half_cycles = true in the mission file."
            )
            self._tell(time_ns, "half_cycles_suspected", message)
