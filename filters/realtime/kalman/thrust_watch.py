"""Follows a burn that nobody announced, or one that strays far from its plan.

It shows as the same jump of position in all phases, which neither a slip (one satellite) nor a clock jump (no
direction) resembles. The watch then loosens the dynamics, so that the phases carry the orbit and the ambiguities stay
fixed, and tightens them again as the corrections die down. The corrections to the velocity add up to the delta-v,
together with what the estimated forces take over.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.editing import JUMP_LIMIT
from relnav.filters.realtime.kalman.square_root import Estimate
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S

JUMP_LIMIT_WHILE_OPEN = 14.0
CHANCE_JUMP = 12.0  # what exceeds this adds up, so that weak thrust shows before the weights have adapted to it
FADING_TIME_S = 25.0
QUIET_TIME_S = 240.0
CONFIRMATION_TIME_S = 60.0  # a mere glitch has been undone by then
CONFIRMATION_SIGMAS, GOING_ON_SIGMAS = 6.0, 2.0
MOST_TIMES_THE_DRAG, MOST_SIDE_SHARE = 5.0, 0.6  # of a push that the air may have given
UNNOTICED_TIME_S = 200.0  # a weak force has acted for about so long when the watch opens
UNKNOWN_FORCE_M_S2, UNKNOWN_DRAG_SHARE, UNKNOWN_THRUST_SHARE = 3e-8, 0.2, 0.01
ORBIT_RATE_RAD_S = 1.1e-3  # of any low orbit, to a tenth


@dataclass(slots=True)
class ThrustWatch:
    opened_ns: int | None = None
    last_active_ns: int = 0
    confirmed: bool = False
    sigma_before_m_s: float = 0.0  # of the velocity when the watch opened: its error is among the corrections too
    evidence: float = 0.0  # Page's cumulative sum of the jumps that were too small to act on
    acceleration_m_s2: float = 0.0  # the unknown thrust that the time update allows for
    delta_v_rtn_m_s: FloatArray = field(default_factory=lambda: np.zeros(3))
    departure_gcrf: FloatArray = field(default_factory=lambda: np.zeros(6))  # from the orbit as it would have coasted
    last_active_rtn_m_s: FloatArray = field(default_factory=lambda: np.zeros(3))
    forces_before: FloatArray = field(default_factory=lambda: np.zeros(5))
    pushed_gcrf_m_s: FloatArray = field(default_factory=lambda: np.zeros(3))  # by the forces, since the last epoch
    drag_m_s: float = 0.0  # what the modelled drag has taken since the watch opened

    @property
    def jump_limit(self) -> float:
        if self.opened_ns is not None:
            return JUMP_LIMIT_WHILE_OPEN
        return max(JUMP_LIMIT - self.evidence, JUMP_LIMIT_WHILE_OPEN)

    def note_small_jump(self, statistic: float) -> None:
        """Take in the test statistic of a jump that is left after an epoch's editing."""
        if self.evidence or statistic > CHANCE_JUMP:
            self.evidence = min(max(self.evidence + statistic - CHANCE_JUMP, 0.0), JUMP_LIMIT)

    def white_noise_m_s_per_sqrt_s(self, step_s: float) -> float:
        return self.acceleration_m_s2 * math.sqrt(step_s)

    def open(self, time_ns: int, estimate: Estimate) -> None:
        if self.opened_ns is None:
            self.opened_ns, self.confirmed, self.delta_v_rtn_m_s = time_ns, False, np.zeros(3)
            self.sigma_before_m_s, self.departure_gcrf = estimate.sigma(layout.VELOCITY), np.zeros(6)
            self.forces_before = estimate.mean[layout.FORCE_PARAMETERS] * [1.0, 1.0, 0.0, 0.0, 0.0]  # the rest fades
            self.pushed_gcrf_m_s, self.drag_m_s = np.zeros(3), 0.0
        self.last_active_ns, self.last_active_rtn_m_s = time_ns, self.delta_v_rtn_m_s

    def absorb_jump(self, estimates: list[Estimate], time_ns: int, jump_m: float, interval_s: float) -> None:
        self.open(time_ns, estimates[0])
        velocity_m_s = jump_m / max(interval_s, 10.0)
        for estimate in estimates:
            estimate.widen(layout.ORBIT, np.repeat([jump_m, velocity_m_s], 3))
        self.acceleration_m_s2 = max(self.acceleration_m_s2, 0.5 * velocity_m_s / max(interval_s, 10.0))

    def carry(self, partials: FloatArray, estimate: Estimate) -> None:
        """Follow a time update."""
        if self.opened_ns is not None:
            forces = layout.FORCE_PARAMETERS
            pushed_gcrf = partials[:, forces] @ (estimate.mean[forces] - self.forces_before)
            self.departure_gcrf = partials[:, layout.ORBIT] @ self.departure_gcrf + pushed_gcrf
            self.pushed_gcrf_m_s = self.pushed_gcrf_m_s + pushed_gcrf[layout.VELOCITY]
            self.drag_m_s += math.hypot(*partials[layout.VELOCITY, layout.DRAG_SCALE].tolist())

    def follow(self, correction_gcrf: FloatArray, rtn_axes: FloatArray, interval_s: float) -> None:
        """Take in the correction to the orbit of an epoch at which the watch is open."""
        self.departure_gcrf = self.departure_gcrf + correction_gcrf
        correction_rtn_m_s = rtn_axes @ (correction_gcrf[layout.VELOCITY] + self.pushed_gcrf_m_s)
        # The velocity lags behind the thrust, by as much as the position is corrected, and the axes turn meanwhile.
        radial_m, along_m, _ = rtn_axes @ correction_gcrf[layout.POSITION]
        turned_m_s = ORBIT_RATE_RAD_S * np.array([-along_m, radial_m, 0.0])
        self.delta_v_rtn_m_s = self.delta_v_rtn_m_s + correction_rtn_m_s + turned_m_s
        self.pushed_gcrf_m_s = np.zeros(3)
        seen_m_s2 = math.sqrt(correction_rtn_m_s @ correction_rtn_m_s / 3.0) / max(interval_s, 10.0)
        self.acceleration_m_s2 = max(self.acceleration_m_s2 * math.exp(-interval_s / FADING_TIME_S), 0.7 * seen_m_s2)

    def newly_confirmed(self, time_ns: int, velocity_sigma_m_s: float, smallest_m_s: float) -> bool:
        if self.opened_ns is None or self.confirmed or time_ns - self.opened_ns < CONFIRMATION_TIME_S * NS_PER_S:
            return False
        needed_m_s = max(smallest_m_s, CONFIRMATION_SIGMAS * math.hypot(self.sigma_before_m_s, velocity_sigma_m_s))
        # Noise that is followed and then undone leaves a rest in the plain sum, since the orbit turns meanwhile.
        sizes_m_s = np.linalg.norm([self.delta_v_rtn_m_s, self.departure_gcrf[layout.VELOCITY]], axis=1)
        self.confirmed = bool(sizes_m_s.min() > needed_m_s)
        return self.confirmed

    def is_like_drag(self, time_ns: int) -> bool:
        """Along the track, and no stronger than the air can be."""
        radial, along, across = np.abs(self.delta_v_rtn_m_s).tolist()
        drag_m_s = self.drag_m_s * (1.0 + UNNOTICED_TIME_S / self._open_s(time_ns))
        return math.hypot(radial, across) < MOST_SIDE_SHARE * along and along < MOST_TIMES_THE_DRAG * drag_m_s

    def sigma_m_s(self, time_ns: int, velocity_sigma_m_s: float) -> float:
        """Of the delta-v on each axis. While the thrust lasts, nothing tells it from the other forces."""
        forces_m_s = UNKNOWN_FORCE_M_S2 * self._open_s(time_ns), UNKNOWN_DRAG_SHARE * self.drag_m_s
        thrust_m_s = UNKNOWN_THRUST_SHARE * math.hypot(*self.delta_v_rtn_m_s.tolist())
        return math.hypot(self.sigma_before_m_s, velocity_sigma_m_s, thrust_m_s, *forces_m_s)

    def close_if_quiet(self, time_ns: int, velocity_sigma_m_s: float) -> bool:
        # The loosened filter follows a long, steady burn without further jumps, but its delta-v goes on growing.
        needed_m_s = CONFIRMATION_SIGMAS * velocity_sigma_m_s
        if self.confirmed:  # a weak one need only go on at half its pace
            paced_m_s = 0.5 * math.hypot(*self.delta_v_rtn_m_s.tolist()) * QUIET_TIME_S / self._open_s(time_ns)
            needed_m_s = min(needed_m_s, max(paced_m_s, GOING_ON_SIGMAS * velocity_sigma_m_s))
        if np.linalg.norm(self.delta_v_rtn_m_s - self.last_active_rtn_m_s) > needed_m_s:
            self.last_active_ns, self.last_active_rtn_m_s = time_ns, self.delta_v_rtn_m_s
        if time_ns - self.last_active_ns < QUIET_TIME_S * NS_PER_S:
            return False
        self.close()
        return True

    def close(self) -> None:
        self.opened_ns, self.acceleration_m_s2 = None, 0.0

    def _open_s(self, time_ns: int) -> float:
        return max((time_ns - (self.opened_ns or time_ns)) / NS_PER_S, 1.0)
