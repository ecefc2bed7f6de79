"""A deputy's baseline: a reduced-dynamic filter on single differences, with integer double differences."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from relnav.filters.realtime.absolute import AbsoluteFilter, ChiefStep
from relnav.filters.realtime.drag_watch import DragWatch
from relnav.filters.realtime.integers.fixer import Fixer
from relnav.filters.realtime.integrity import Baseline, Monitor, Taint
from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.adaptive_noise import AdaptiveNoise
from relnav.filters.realtime.kalman.measurements import Measured
from relnav.filters.realtime.kalman.motion import MotionNoise, advance, radiation_m_s2, times
from relnav.filters.realtime.kalman.square_root import Estimate
from relnav.filters.realtime.orbit_filter import OrbitFilter
from relnav.filters.realtime.patterns import Patterns
from relnav.filters.realtime.receiver import Receiver
from relnav.filters.realtime.satellite_table import NO_SATELLITES, satellite_table
from relnav.filters.realtime.single_differences import START_GRADIENT, difference, learnt_scales
from relnav.filters.solution import Column, Doubt, Event, Outcome, Status
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.environment import Environment
from relnav.models.formation import Formation, Spacecraft
from relnav.models.gnss.satellites import NAME_OF, Satellite
from relnav.models.records import ObservationEpoch
from relnav.models.rtn import rtn_axes
from relnav.models.signals.selection import select_common

ZENITH_SIGMAS_M = (0.4, 0.002, 0.4, 0.0025)
ONE_BAND_ZENITH_SIGMAS_M = (1.0, 0.004, 1.0, 0.004)  # such receivers are the simpler ones

FORCE_SIGMAS = np.array([0.3, 0.2, 3e-8, 3e-8, 3e-8])
EMPIRICAL_M_S2 = 1e-9
EMPIRICAL_M_S2_PER_M = 1e-14  # errors of the gravity field cancel less with distance
DRAG_SHARE_RTN = 0.01, 0.02, 0.01
UNSHARED_DRAG_RTN = 0.1, 0.2, 0.2  # of the difference in drag, where the areas differ: gusts and winds
RADIATION_SHARE = 0.03
WHITE_M_S_PER_SQRT_S_PER_M = 2e-13
DRAG_WALK_PER_SQRT_S = 1e-4
LARGEST_CHIEF_ERROR_M = 2.0
NOISE_SCALE_LIMITS = (1.0, 20.0)
CHIEF_SURPRISE_SIGMAS = 3.0
WITNESS_EMPIRICAL_M_S2 = 1e-7
WITNESS_WHITE_M_S_PER_SQRT_S = 2e-6
VOUCHED_WHITE_M_S_PER_SQRT_S = 8e-6
WITNESS_DRAG_WALK_PER_SQRT_S = 0.01

FIXED_SATELLITES, FIXED_SIGMA_M = 4, 0.03  # four in a poor geometry do not make a fixed baseline
CONVERGED_SIGMA_M = 0.02
CONVERGING_TIME_S = 1200.0
_OUTCOME, _FIXED = int(Column.OUTCOME), float(Outcome.FIXED)


class RelativeFilter(OrbitFilter):
    def __init__(
        self,
        environment: Environment,
        formation: Formation,
        chief: AbsoluteFilter,
        deputy: Spacecraft,
        events: list[Event],
    ) -> None:
        self._fixer = Fixer(half_cycles=chief.spacecraft.half_cycles or deputy.half_cycles)
        super().__init__(environment, formation, (chief.spacecraft, deputy), self._fixer.carrier, events)
        self._chief = chief
        self._chief_receiver = Receiver(environment, chief.spacecraft)
        self._empirical_m_s2 = EMPIRICAL_M_S2 + RADIATION_SHARE * radiation_m_s2(deputy)
        unlike = 1.0 - chief.spacecraft.area_m2 / chief.spacecraft.mass_kg / (deputy.area_m2 / deputy.mass_kg)
        self._drag_share_rtn = tuple(np.hypot(DRAG_SHARE_RTN, np.multiply(UNSHARED_DRAG_RTN, unlike)).tolist())
        self._scales = START_GRADIENT, 1.0
        self._patterns = Patterns((chief.spacecraft, deputy))
        self._noise = AdaptiveNoise(*NOISE_SCALE_LIMITS)
        self._monitor = Monitor()
        self._drag = DragWatch(environment, (chief.spacecraft, deputy))
        self._fixed = False
        self._precise_since_ns: int | None = None
        self._half_cycles_told = chief.spacecraft.half_cycles or deputy.half_cycles
        self.converged = False

    @property
    def state_gcrf(self) -> FloatArray:
        """Of the deputy itself."""
        return self._chief.state_gcrf + self.carrier.estimate.mean[layout.ORBIT]

    @property
    def baseline(self) -> Baseline:
        return self._monitor.baseline(self._fixer)[0]

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        following = self.carrier.watch.opened_ns is not None and self.carrier.watch.confirmed
        return (*self._monitor.doubts, Doubt.UNMODELLED_FORCE) if following else self._monitor.doubts

    def predict(self, chief: ChiefStep) -> None:
        estimate, step_s = self.carrier.estimate, (chief.end_ns - chief.start_ns) / NS_PER_S
        self.burns.begin(self.carrier.estimates, chief.start_ns, chief.end_ns)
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
        length_m, scales = math.hypot(*estimate.mean[layout.POSITION].tolist()), self._noise.scales_rtn
        empirical_m_s2 = self._empirical_m_s2 + EMPIRICAL_M_S2_PER_M * length_m
        noise = MotionNoise(
            times((empirical_m_s2, empirical_m_s2, empirical_m_s2), scales),
            times(self._drag_share_rtn, scales),
            math.hypot(WHITE_M_S_PER_SQRT_S_PER_M * length_m, self.carrier.watch.white_noise_m_s_per_sqrt_s(step_s)),
            DRAG_WALK_PER_SQRT_S * scales[1] ** 2,  # a strain that lasts is most likely drag
            min(self._chief.carrier.estimate.sigma(layout.POSITION) / math.sqrt(3.0), LARGEST_CHIEF_ERROR_M),
        )
        witness, orbit = self.carrier.witness, deputy_after - chief_after
        self._drag.add(chief, estimate.mean, orbit)
        motion = estimate.mean, orbit, partials, chief.partials, step_s
        advance(witness, *motion, _loosened(noise, 1.0, self._fixer.vouched))
        advance(estimate, *motion, _loosened(noise, self._monitor.looseness))
        self.carrier.watch.carry(partials, estimate)

    def start(self, time_ns: int, state_gcrf: FloatArray) -> None:
        self._start(time_ns, np.concatenate((state_gcrf - self._chief.state_gcrf, np.zeros(5))), FORCE_SIGMAS)
        self._fixed, self.converged, self._precise_since_ns = False, False, None
        self._monitor = Monitor()
        self._fixer.drop()
        self._drag.interrupt()

    def measure(
        self,
        time_ns: int,
        chief_epoch: ObservationEpoch | None,
        deputy_epoch: ObservationEpoch | None,
        chief_partner_gcrf: Callable[[], FloatArray],
    ) -> tuple[Status, Baseline, FloatArray]:
        """Take in an epoch. Returns the status, the estimate given the integers, and the table of satellites."""
        if chief_epoch is None or deputy_epoch is None:
            for receiver, epoch in ((self._chief_receiver, chief_epoch), (self.receiver, deputy_epoch)):
                if epoch is not None:
                    receiver.note_lost_locks(select_common([epoch], self._formation)[0])
            return Status.COASTING, self.baseline, NO_SATELLITES
        sightings, normal_m = self._single_differences(time_ns, chief_epoch, deputy_epoch, chief_partner_gcrf)
        if not len(sightings):
            return Status.COASTING, self.baseline, NO_SATELLITES
        carrier, fixer, chief = self.carrier, self._fixer, self._chief
        if chief.correction_m > CHIEF_SURPRISE_SIGMAS * chief.carrier.estimate.sigma(layout.POSITION):
            for each in carrier.estimates:  # what was known of the chief's error no longer holds
                each.widen(slice(layout.CHIEF_ERROR, layout.CHIEF_ERROR + 3), chief.correction_m)
        interval_s, before = (time_ns - carrier.measured_ns) / NS_PER_S, carrier.estimate.shared()
        measured = carrier.measure(time_ns, sightings, (deputy_epoch.time_ns - time_ns) / NS_PER_S, chief.state_gcrf)
        self._review(time_ns, measured)
        undisturbed = self.running and carrier.watch.opened_ns is None and not self.burns.active
        if undisturbed:
            self._noise.learn(before, carrier.estimate, interval_s)
        baseline, revoked = self._with_integers(time_ns, measured)
        mean, root = baseline.estimate.mean, baseline.estimate.root
        if fixer.confirmed:
            self._scales = learnt_scales(
                self._scales, mean, root, sightings, measured.slots, carrier.channels, interval_s
            )
            if fixer.vouched and undisturbed and not self.doubts:
                self._patterns.learn(measured, carrier.channels, mean, interval_s)
        table = satellite_table(carrier, measured, mean, fixer.confirmed)
        self._monitor.follow(table, normal_m, interval_s)
        fixed = table[:, _OUTCOME].tolist().count(_FIXED) >= FIXED_SATELLITES
        fixed = fixed and baseline.estimate.sigma(layout.POSITION) < FIXED_SIGMA_M
        self._report(time_ns, baseline.estimate, fixed, revoked)
        return Status.FIXED if fixed else Status.FLOAT if measured.weight.any() else Status.COASTING, baseline, table

    def _single_differences(
        self,
        time_ns: int,
        chief_epoch: ObservationEpoch,
        deputy_epoch: ObservationEpoch,
        chief_partner_gcrf: Callable[[], FloatArray],
    ) -> tuple[np.ndarray, float]:
        """With the most that the RMS of their residuals may be."""
        chief_observed, observed = self._select([chief_epoch, deputy_epoch])
        chief_gcrf, orbit = self._chief.state_gcrf, self.carrier.estimate.mean[layout.ORBIT]
        seen = time_ns, chief_epoch.time_ns, chief_observed, chief_gcrf
        of_chief = self._chief_receiver.sight_like(self._chief.receiver, *seen)
        if of_chief is None:
            of_chief = self._chief_receiver.sight(*seen, chief_partner_gcrf())
        sightings = self.receiver.sight(time_ns, deputy_epoch.time_ns, observed, chief_gcrf + orbit, chief_gcrf)
        length_m, (gradient, error_scale) = math.hypot(*orbit.tolist()[layout.POSITION]), self._scales
        count, located, normal_m = difference(
            sightings, of_chief, length_m, gradient * self.carrier.unrest, error_scale
        )
        sightings = self._with_orbits(time_ns, sightings[:count], located)
        self._patterns.correct(sightings)
        if len(sightings) and not self.carrier.kinds:
            self.carrier.use_signals(ZENITH_SIGMAS_M if observed["group"][:, 1].any() else ONE_BAND_ZENITH_SIGMAS_M)
        return sightings, normal_m

    def _with_integers(self, time_ns: int, measured: Measured) -> tuple[Baseline, list[int]]:
        """With the satellites that lost theirs. The integers held so far are tested first: an estimate that has gone
        wrong would find others to suit itself."""
        fixer = self._fixer
        baseline, taint = self._monitor.baseline(fixer)
        if taint is None and not (self.settled and fixer.is_due(time_ns)):
            return baseline, []
        standing = fixer.standing
        if taint is Taint.ORBIT:
            self._vetted(time_ns)
        revoked = fixer.resolve(time_ns, measured) if self.settled else []
        return self._vetted(time_ns) if taint or fixer.standing != standing else baseline, revoked

    def forget_antennas(self, step_m: float) -> None:
        """One of the two has changed by so much."""
        self._patterns.forget()
        for each in self.carrier.estimates if self.running else ():
            each.widen(slice(layout.ANTENNA_HEIGHT, layout.ANTENNA_HEIGHT + 1), step_m)

    def _vetted(self, time_ns: int) -> Baseline:
        baseline, taint = self._monitor.baseline(self._fixer)
        if taint is None:
            return baseline
        apart_m = math.dist(baseline.estimate.mean[layout.POSITION], baseline.witness.mean[layout.POSITION])
        message = f"The baseline to {self.spacecraft.name} was disowned, because {taint}. It goes on from the witness."
        self._tell(time_ns, "solution_disowned", message, cause=taint.name.lower(), separation_m=apart_m)
        if taint is Taint.ORBIT and self._fixer.vouched:  # a force too weak to make a jump may yet be a burn
            self.carrier.watch.open(time_ns, baseline.estimate)
            correction = baseline.witness.mean[layout.ORBIT] - baseline.estimate.mean[layout.ORBIT]
            self.carrier.watch.follow(correction, rtn_axes(self._chief.state_gcrf), math.inf)
        self._monitor.disown(time_ns, self._fixer, taint)
        return self.baseline

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {
            "fixer": self._fixer.snapshot(),
            "chief_receiver": self._chief_receiver.snapshot(),
            "patterns": self._patterns.snapshot(),
            "noise": self._noise.sums.copy(),
            "drag": self._drag.snapshot(),
            "scales": list(self._scales),
            "monitor": asdict(self._monitor),
            "fixed": self._fixed,
            "precise_since_ns": self._precise_since_ns,
            "half_cycles_told": self._half_cycles_told,
            "converged": self.converged,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._fixer.restore(snapshot["fixer"])
        self._patterns.restore(snapshot["patterns"])
        self._noise.sums = np.array(snapshot["noise"])
        self._drag.restore(snapshot["drag"])
        self._monitor = Monitor(**snapshot["monitor"])
        self._chief_receiver.restore(snapshot["chief_receiver"])
        self._scales, self._fixed, self.converged = tuple(snapshot["scales"]), snapshot["fixed"], snapshot["converged"]
        self._precise_since_ns, self._half_cycles_told = snapshot["precise_since_ns"], snapshot["half_cycles_told"]

    def _report(self, time_ns: int, estimate: Estimate, fixed: bool, revoked: list[int]) -> None:
        name, was_fixed = self.spacecraft.name, self._fixed
        for satellite in (NAME_OF[Satellite(number)] for number in revoked):
            message = f"The integers of {satellite} on the baseline to {name} were taken back."
            self._tell(time_ns, "fix_revoked", message, satellite=satellite)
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
        if not self._half_cycles_told and self._fixer.habit.shows_half_cycles:
            self._half_cycles_told = True
            message = f"Some passes on the baseline to {name} are off by half a cycle. They are fixed as such."
            self._tell(time_ns, "half_cycles_suspected", message)
        if self.burns.active or (self.carrier.watch.confirmed and self.carrier.watch.opened_ns is not None):
            self._drag.interrupt()
        elif fixed and was_fixed and self.converged and self._drag.is_due(time_ns):
            self._events += self._drag.review(time_ns, self._chief.carrier.estimate.sigma(layout.POSITION))
        if self._monitor.newly_recovered(time_ns, fixed and self._fixer.vouched):
            self._tell(time_ns, "solution_recovered", f"The baseline to {name} agrees with the witness again.")


def _loosened(noise: MotionNoise, share: float, vouched: bool = False) -> MotionNoise:
    """With a share of what the witness adds to the process noise. Once it has its integers, it needs less memory."""
    white_m_s_per_sqrt_s = VOUCHED_WHITE_M_S_PER_SQRT_S if vouched else WITNESS_WHITE_M_S_PER_SQRT_S
    (radial, along, across), added_m_s2 = noise.empirical_rtn_m_s2, share * WITNESS_EMPIRICAL_M_S2
    return MotionNoise(
        (radial + added_m_s2, along + added_m_s2, across + added_m_s2),
        noise.drag_share_rtn,
        math.hypot(noise.white_m_s_per_sqrt_s, share * white_m_s_per_sqrt_s),
        noise.drag_walk_per_sqrt_s + share * WITNESS_DRAG_WALK_PER_SQRT_S,
        noise.chief_error_m,
    )
