"""What to simulate. Times are seconds from the scenario's start; change a preset with `dataclasses.replace`."""

import math
from dataclasses import dataclass

from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation, Spacecraft
from relnav.models.records import Maneuver, SpaceWeather, Vector
from relnav.models.time import from_iso

STATED_WEATHER = SpaceWeather(0, f107_sfu=90.0, f107_mean_sfu=90.0, ap=6.0)  # the true one is livelier


@dataclass(frozen=True, slots=True)
class Receiver:
    """The kind of receiver that every spacecraft carries. Noise is at the zenith, and triples towards the horizon."""

    channels: int = 10
    mask_deg: float = 5.0
    code_noise_m: float = 0.1
    code_multipath_m: float = 0.08
    phase_noise_m: tuple[float, float] = (0.0006, 0.0009)
    pattern_m: float = 0.001  # RMS of the phase pattern that the mission file does not know
    clock_offset_s: float = 2e-7  # how far the clock wanders
    outlier_share: float = 0.001  # of the codes
    slips_per_hour: float = 2.0
    unflagged_share: float = 0.3
    scintillation_m: float = 0.0  # further phase noise in patches over the poles
    half_cycle_share: float = 0.0  # of the locks: half a cycle off on both frequencies, and nothing says so
    quarter_cycle_share: float = 0.0  # likewise, but neither whole nor half cycles fit
    biased_code_share: float = 0.0  # of the passes: the L1 code is 30 to 47 m off throughout
    phase_drift_m: float = 0.0  # RMS at the horizon of an error that wanders over minutes; half of that at 10°
    # Beside 1C, a GPS satellite is tracked on the first of these that it sends: all send 2W, two in three 2L, one 5Q.
    gps_signals: tuple[str, ...] = ("2W",)
    galileo_signals: tuple[str, ...] = ()  # 5Q and 7Q, which go to the satellites in turn; without any, no Galileo

    def __post_init__(self) -> None:
        shares = self.half_cycle_share, self.quarter_cycle_share, self.biased_code_share
        if not all(0 <= share <= 1 for share in shares) or self.half_cycle_share + self.quarter_cycle_share > 1:
            raise RelnavError("a scenario's shares lie between 0 and 1, those of half and quarter cycles together too")
        if not (set(self.gps_signals) <= {"2W", "2L", "5Q"} and set(self.galileo_signals) <= {"5Q", "7Q"}):
            raise RelnavError("a scenario's second signals are 2W, 2L and 5Q for GPS, and 5Q and 7Q for Galileo")


@dataclass(frozen=True, slots=True)
class Vehicle:
    """A spacecraft as the mission file states it, its place in the formation, and how the truth departs from it."""

    spacecraft: Spacecraft
    ahead_m: float = 0.0
    node_offset_deg: float = 0.0
    radial_swing_m: float = 0.0  # of a helix, which swings twice as far along the track
    normal_swing_m: float = 0.0
    area_factor: float = 1.0  # the true area over the stated one
    attitude_offset_deg: float = 0.0  # about each axis, partly steady and partly swaying
    attitude_reported: bool = True  # an attitude with offsets is written to a file


@dataclass(frozen=True, slots=True)
class Burn:
    spacecraft: str
    start_s: float
    duration_s: float
    delta_v_rtn_m_s: Vector
    announced: bool = True
    executed: bool = True
    reported_late_s: float = 0.0
    reported_error_m_s: Vector = (0.0, 0.0, 0.0)
    sag: float = 0.0  # the share by which the thrust falls from the start to the end; the delta-v stays as given
    ripple: float = 0.0  # the amplitude of a sine on the thrust, as a share of it
    ripple_period_s: float = 400.0


@dataclass(frozen=True, slots=True)
class Outage:
    """The receiver gives no epochs, and comes back with new ambiguities."""

    spacecraft: str
    start_s: float
    duration_s: float


@dataclass(frozen=True, slots=True)
class LockLoss:
    """Every satellite gets new ambiguities at once, flagged, and no epoch is missing."""

    spacecraft: str
    time_s: float


@dataclass(frozen=True, slots=True)
class DragChange:
    """The drag is multiplied by a factor, as after a turn, and nobody announces it."""

    spacecraft: str
    start_s: float
    factor: float
    duration_s: float = math.inf


@dataclass(frozen=True, slots=True)
class Slip:
    """A cycle slip on the satellite that is then highest, or on the one of another rank."""

    spacecraft: str
    time_s: float
    cycles: tuple[float, float]
    flagged: bool = False
    rank: int = 0


@dataclass(frozen=True, slots=True)
class ClockJump:
    """The clock steps, so the tags stay on their grid while the instant of measurement moves."""

    spacecraft: str
    time_s: float
    size_s: float = 1e-3
    in_phase: bool = True  # some receivers step only their codes


@dataclass(frozen=True, slots=True)
class Scenario:
    name: str
    vehicles: tuple[Vehicle, ...]  # the chief first
    seed: int = 1
    start_ns: int = from_iso("2020-06-10T01:00:00")
    hours: float = 4.0
    interval_s: float = 10.0
    altitude_m: float = 470e3
    inclination_deg: float = 89.0
    receiver: Receiver = Receiver()
    vertical_delay_m: float = 1.5  # of the ionosphere above the orbit, on L1, in the afternoon
    unmodelled_m_s2: float = 2e-8  # accelerations that no force model has; a tenth of it differs between spacecraft
    ranging: bool = False  # K-band range to the first deputy
    range_breaks: tuple[tuple[float, float], ...] = ()  # the time, and the step of the bias in metres
    precise_hours: float | None = None  # the precise products end this early
    burns: tuple[Burn, ...] = ()
    outages: tuple[Outage, ...] = ()
    slips: tuple[Slip, ...] = ()
    clock_jumps: tuple[ClockJump, ...] = ()
    lock_losses: tuple[LockLoss, ...] = ()
    drag_changes: tuple[DragChange, ...] = ()

    def __post_init__(self) -> None:
        names = [vehicle.spacecraft.name for vehicle in self.vehicles]
        if not names or len(set(names)) < len(names):
            raise RelnavError("a scenario needs at least one spacecraft, and a different name for each")
        if not (0.01 <= self.interval_s <= 600 and 0 < self.hours < math.inf and self.seed >= 0):
            raise RelnavError("a scenario needs an interval of 0.01 to 600 s, a positive span and a seed from 0 up")
        happenings: tuple[Burn | Outage | Slip | ClockJump | LockLoss | DragChange, ...]
        happenings = (*self.burns, *self.outages, *self.slips, *self.clock_jumps, *self.lock_losses, *self.drag_changes)
        for happening in happenings:
            if happening.spacecraft not in names:
                raise RelnavError(f"{happening} names none of the scenario's spacecraft, {', '.join(names)}")
        if any(burn.duration_s <= 0 for burn in self.burns):
            raise RelnavError("every burn of a scenario needs a positive duration")
        if not all(abs(burn.sag) + abs(burn.ripple) < 1 and burn.ripple_period_s > 0 for burn in self.burns):
            raise RelnavError("a burn's sag and ripple add up to under 1, and its ripple has a positive period")
        if not all(0 <= change.factor < math.inf and change.duration_s > 0 for change in self.drag_changes):
            raise RelnavError("every drag change of a scenario needs a factor from 0 up and a positive duration")

    @property
    def end_ns(self) -> int:
        return self.time_ns(3600.0 * self.hours)

    @property
    def formation(self) -> Formation:
        return Formation(self.name, tuple(vehicle.spacecraft for vehicle in self.vehicles))

    @property
    def has_galileo(self) -> bool:
        return bool(self.receiver.galileo_signals)

    @property
    def has_ranges(self) -> bool:
        return self.ranging and len(self.vehicles) > 1

    def time_ns(self, since_start_s: float) -> int:
        return self.start_ns + round(since_start_s * NS_PER_S)

    def executed_burns(self) -> list[Maneuver]:
        return [self._maneuver(burn, 0.0, (0.0, 0.0, 0.0)) for burn in self.burns if burn.executed]

    def announced_burns(self) -> list[Maneuver]:
        announced = (burn for burn in self.burns if burn.announced)
        return [self._maneuver(burn, burn.reported_late_s, burn.reported_error_m_s) for burn in announced]

    def _maneuver(self, burn: Burn, late_s: float, error_m_s: Vector) -> Maneuver:
        radial, along, normal = (true + error for true, error in zip(burn.delta_v_rtn_m_s, error_m_s, strict=True))
        return Maneuver(burn.spacecraft, self.time_ns(burn.start_s + late_s), burn.duration_s, (radial, along, normal))
