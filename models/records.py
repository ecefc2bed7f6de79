"""Everything that can be told to relnav, as immutable values. Each one is a message on the wire and in the journal.

Times are integer nanoseconds of GPS time since 1980-01-06. Satellites are named as in RINEX 3 ("G07").
"""

from dataclasses import dataclass
from typing import Literal

from relnav.models.arrays import BoolArray, FloatArray, IntArray

Vector = tuple[float, float, float]
MOST_CN0_DB_HZ = 100.0  # a signal strength beyond this, or below zero, counts as missing
NO_ACCURACY_HEALTH = 1 << 9  # beside RINEX's nine bits of Galileo's health: no accuracy is predicted (NAPA)


@dataclass(frozen=True, slots=True, eq=False)
class ObservationEpoch:
    """What one receiver measured at one time tag. Arrays are (satellite, signal), with NaN where there is no value."""

    spacecraft: str
    time_ns: int  # the receiver's own clock
    satellites: tuple[str, ...]
    signals: tuple[str, ...]  # RINEX 3 band and attribute: "1C", "1W", "2W"
    code_m: FloatArray
    phase_cycles: FloatArray
    cn0_db_hz: FloatArray
    lock_lost: BoolArray
    half_cycle: BoolArray | None = None  # the phase may be half a cycle off; None if no phase is flagged so


@dataclass(frozen=True, slots=True, eq=False)
class OrbitEpoch:
    """One epoch of a precise orbit product: centres of mass. It replaces one for its time that is no better."""

    time_ns: int
    interval_s: float
    satellites: tuple[str, ...]
    position_itrf_m: FloatArray  # (satellite, 3); a satellite with no position, or one that maneuvers, is left out
    clock_s: FloatArray  # NaN where the product has none
    predicted: BoolArray | None = None  # whose orbit or clock is a prediction; None if nobody's is
    predicted_from_ns: int | None = None  # where the predictions of its product begin, as in an ultra-rapid issue
    accuracy_m: FloatArray | None = None  # (satellite, 2): the stated sigmas of orbit and clock, or NaN

    @property
    def merit(self) -> tuple[bool, bool, int]:
        """Observed beats predicted, a product without predictions beats an ultra-rapid one, and newer beats older."""
        is_predicted = self.predicted is not None and 2 * int(self.predicted.sum()) > len(self.satellites)
        return not is_predicted, self.predicted_from_ns is None, self.predicted_from_ns or 0


@dataclass(frozen=True, slots=True, eq=False)
class ClockEpoch:
    """One epoch of a precise clock product, which is preferred to the clocks of the orbit product."""

    time_ns: int
    interval_s: float
    satellites: tuple[str, ...]
    clock_s: FloatArray


@dataclass(frozen=True, slots=True)
class BroadcastEphemeris:
    """One navigation message of GPS (IS-GPS-200, tables 20-I and 20-III) or Galileo (OS SIS ICD, section 5.1)."""

    satellite: str
    time_ns: int  # when it was first sent; no earlier epoch may use it
    clock_time_ns: int
    reference_time_ns: int
    issue_of_data: int
    health: int
    accuracy_m: float
    fit_interval_s: float
    clock_bias_s: float
    clock_drift_s_s: float
    clock_drift_rate_s_s2: float
    group_delay_s: float  # TGD, or Galileo's BGD of E1 and E5a
    sqrt_semi_major_axis_sqrt_m: float
    eccentricity: float
    mean_anomaly_rad: float
    mean_motion_difference_rad_s: float
    perigee_argument_rad: float
    inclination_rad: float
    inclination_rate_rad_s: float
    node_longitude_rad: float
    node_rate_rad_s: float
    latitude_cosine_rad: float
    latitude_sine_rad: float
    radius_cosine_m: float
    radius_sine_m: float
    inclination_cosine_rad: float
    inclination_sine_rad: float
    message: Literal["LNAV", "INAV", "FNAV"] = "LNAV"  # the clock is that of L1 and L2, E1 and E5b, or E1 and E5a
    group_delay_e5b_s: float = 0.0  # BGD of E1 and E5b, in I/NAV only


CorrectionKind = Literal["orbit", "clock", "high_rate_clock", "accuracy", "code_bias"]


@dataclass(frozen=True, slots=True, eq=False)
class Correction:
    """One message of state-space corrections to the broadcast ephemerides, with the signs of RTCM 10403.3.

    By kind, a satellite's values are: radial, along-track and cross-track in m, then their rates; three coefficients
    of the clock in m, m/s and m/s²; one more offset of the clock in m; the range's sigma in m; a bias in m for each of
    `signals`. The last two are NaN where there is none.
    """

    kind: CorrectionKind
    time_ns: int  # when it was heard; no earlier epoch may use it
    epoch_ns: int  # its own time tag
    interval_s: float  # between updates. Polynomials count from half of it after `epoch_ns`, unless it is 1 s
    provider: int  # 16 times the provider's number, plus that of its solution
    issue: int  # of the provider's set-up: only corrections of one provider and issue go together
    satellites: tuple[str, ...]
    values: FloatArray  # (satellite, value)
    issues_of_data: IntArray | None = None  # of an orbit: the broadcast record that it corrects, or its last 8 bits
    is_centre_of_mass: bool = False  # of an orbit; or else the antenna
    signals: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class AttitudeSample:
    """A measured attitude: the Hamilton quaternion (w, x, y, z) with v_frame = q v_body q*."""

    spacecraft: str
    time_ns: int
    quaternion: tuple[float, float, float, float]
    frame: Literal["gcrf", "itrf"] = "gcrf"


@dataclass(frozen=True, slots=True)
class Maneuver:
    """An announced burn with constant thrust in RTN.

    A later record with the same spacecraft and start replaces it, and one with no delta-v withdraws it.
    """

    spacecraft: str
    start_ns: int
    duration_s: float
    delta_v_rtn_m_s: Vector


@dataclass(frozen=True, slots=True)
class RangeSample:
    """A biased range from the chief to a deputy. Adding both corrections refers it to the centres of mass."""

    deputy: str
    time_ns: int
    biased_range_m: float
    light_time_correction_m: float = 0.0
    antenna_correction_m: float = 0.0
    phase_break: bool = False  # the bias changed since the sample before


@dataclass(frozen=True, slots=True, eq=False)
class PhasePattern:
    """Phase-centre variations, added to the range as in ANTEX, on a regular grid that starts at zero.

    The angle is counted from the boresight. Azimuth is that of ANTEX: from the antenna's north (body +x on a
    receiver) towards its east (body +y on a receiver). One azimuth row means no dependence on azimuth; otherwise the
    rows run from 0 to 360 degrees inclusive.
    """

    angle_step_deg: float
    variation_m: FloatArray  # (band, azimuth, angle); a receiver has L1, and one for any second frequency


@dataclass(frozen=True, slots=True, eq=False)
class TransmitterAntenna:
    """The antenna of a navigation satellite over the span in which it carried that PRN."""

    satellite: str
    block: str  # as in ANTEX: "BLOCK IIA"
    valid_from_ns: int
    valid_until_ns: int | None
    offset_body_m: FloatArray  # (band, 3), in the IGS body frame
    pattern: PhasePattern
    bands: tuple[str, ...] = ("1", "2")  # as in RINEX; the last also serves for any that is not listed


@dataclass(frozen=True, slots=True, eq=False)
class LaterPattern:
    from_ns: int
    pattern: PhasePattern


@dataclass(frozen=True, slots=True, eq=False)
class ReceiverAntenna:
    """The phase pattern of a spacecraft's antenna, about the phase centres that `Spacecraft` gives."""

    spacecraft: str
    pattern: PhasePattern
    later: tuple[LaterPattern, ...] = ()  # each takes over at its time, in increasing order


@dataclass(frozen=True, slots=True, eq=False)
class EarthOrientation:
    """Earth orientation by day. A later record replaces the days that it covers."""

    mjd_utc: FloatArray
    pole_x_rad: FloatArray
    pole_y_rad: FloatArray
    ut1_minus_utc_s: FloatArray
    pole_offset_x_rad: FloatArray  # dX and dY, against IAU 2006/2000A
    pole_offset_y_rad: FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class LeapSeconds:
    """TAI - UTC from each date on."""

    mjd_utc: IntArray
    tai_minus_utc_s: IntArray


@dataclass(frozen=True, slots=True)
class SpaceWeather:
    """Indices that hold from `time_ns` until the next record."""

    time_ns: int
    f107_sfu: float
    f107_mean_sfu: float  # over 81 days
    ap: float


@dataclass(frozen=True, slots=True, eq=False)
class GravityField:
    """Fully normalised static coefficients, indexed [degree, order]."""

    name: str
    gm_m3_s2: float
    radius_m: float
    tide_system: Literal["zero_tide", "tide_free"]
    cosine: FloatArray
    sine: FloatArray


@dataclass(frozen=True, slots=True)
class SpacecraftChange:
    """New values of a `Spacecraft` from `time_ns` on. None leaves a value as it is."""

    spacecraft: str
    time_ns: int
    mass_kg: float | None = None
    area_m2: float | None = None
    antenna_l1_m: Vector | None = None
    antenna_l2_m: Vector | None = None
    antenna_l5_m: Vector | None = None
    antenna_e5b_m: Vector | None = None
    attitude: Literal["nadir", "point-at-partner"] | None = None
    half_cycles: bool | None = None
    learn_antenna: bool | None = None
    single_frequency: bool = False  # takes away every antenna vector but that of L1 and those given here
    member: bool | None = None  # True: a deputy joins. False: it leaves


@dataclass(frozen=True, slots=True)
class EphemerisChange:
    """The choice of ephemeris, or of constellations, from `time_ns` on."""

    time_ns: int
    ephemeris: Literal["precise", "broadcast"] | None = None
    systems: tuple[str, ...] | None = None


EnvironmentRecord = (
    OrbitEpoch
    | ClockEpoch
    | BroadcastEphemeris
    | Correction
    | AttitudeSample
    | Maneuver
    | SpacecraftChange
    | EphemerisChange
    | TransmitterAntenna
    | ReceiverAntenna
    | EarthOrientation
    | LeapSeconds
    | SpaceWeather
    | GravityField
)
Record = ObservationEpoch | RangeSample | EnvironmentRecord
