"""What the navigator says about an epoch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum

import numpy as np

from relnav.models.arrays import FloatArray


class Status(StrEnum):
    STARTING = "starting"  # no orbit yet, or one that the filter is still pulling in
    FLOAT = "float"
    FIXED = "fixed"
    COASTING = "coasting"  # propagated, with no measurement at this epoch


class Doubt(StrEnum):
    """Why the navigator does not vouch for a baseline at present."""

    RECOVERING = "recovering"  # it found itself wrong a short while ago, and dropped what was tainted
    HIGH_RESIDUALS = "high_residuals"  # the phases have lately fitted far worse than they should
    UNMODELLED_FORCE = "unmodelled_force"  # it is following a burn or a force that nobody announced


class Outcome(IntEnum):
    """What became of a satellite's phase at an epoch."""

    FIXED = 0
    FLOAT = 1
    NO_EPHEMERIS = 2
    LOW_ELEVATION = 3
    OUTLIER = 4
    INCOMPLETE = 5  # a code, or a second frequency that it had, is missing
    NOT_STARTED = 6


class Column(IntEnum):
    """Columns of a table of satellites, which has a row for each satellite with phase.

    For a baseline that means phase on both spacecraft, and values are single differences, deputy less chief.
    Residuals are ionosphere-free where there are two frequencies. Values that do not apply are NaN.
    """

    PRN = 0  # plus 100 for Galileo
    OUTCOME = 1
    ELEVATION_RAD = 2  # in the antenna frame of the deputy, or of the chief in its own table
    AZIMUTH_RAD = 3
    PREFIT_M = 4
    POSTFIT_M = 5
    SIGMA_M = 6
    PASS_ID = 7  # changes with every new ambiguity
    DATUM_ID = 8  # only fixed ambiguities with the same datum differ by whole (or half) cycles
    L1_CYCLES = 9  # the fixed ambiguities, up to the datum's: phase = model + wavelength * (ambiguity + wind-up)
    L2_CYCLES = 10  # of the satellite's second band, whichever that is
    WIND_UP_CYCLES = 11  # as used with these ambiguities


@dataclass(frozen=True, slots=True)
class Event:
    """Something that an operator may want to know. Kinds are a fixed set of lower-case words."""

    time_ns: int
    kind: str
    message: str
    spacecraft: str | None = None
    details: Mapping[str, float | int | str] = field(default_factory=dict)


def _no_covariance() -> FloatArray:
    """Before there is an estimate, and in a solution that is read back from the store."""
    return np.full((6, 6), np.nan)


@dataclass(frozen=True, slots=True, eq=False)
class BaselineSolution:
    """Deputy less chief, between centres of mass. RTN is the chief's. Vectors are NaN until there is an estimate."""

    deputy: str
    status: Status
    converged: bool  # settled enough for the range validation to start
    position_itrf_m: FloatArray
    velocity_itrf_m_s: FloatArray
    position_rtn_m: FloatArray
    sigma_rtn_m: FloatArray
    satellites: FloatArray  # see Column
    protection_m: float = math.nan  # the 3D error exceeds it in at most one measured row of 100,000
    doubts: tuple[Doubt, ...] = ()
    covariance_itrf: FloatArray = field(default_factory=_no_covariance, kw_only=True)  # of position and velocity


@dataclass(frozen=True, slots=True, eq=False)
class EpochSolution:
    """The formation at exactly `time_ns`, read as GPS time. Vectors are NaN until there is an estimate."""

    time_ns: int
    status: Status  # of the chief's own orbit, which is never FIXED
    ephemeris: str  # "precise", "broadcast", "mixed" or "none"; all sources but the broadcast count as precise
    position_itrf_m: FloatArray
    velocity_itrf_m_s: FloatArray
    sigma_rtn_m: FloatArray
    clock_offset_s: float
    covariance_itrf: FloatArray = field(default_factory=_no_covariance, kw_only=True)  # of position and velocity
    satellites: FloatArray  # see Column
    baselines: tuple[BaselineSolution, ...]  # one for each deputy, in the formation's order
    events: tuple[Event, ...]
    # Of most satellites: "observed", "corrected", "predicted", "broadcast" or "none". The first release did not say.
    ephemeris_source: str = ""


def rests_on_broadcast(solution: EpochSolution) -> bool:
    return (solution.ephemeris_source or solution.ephemeris) in ("broadcast", "mixed")
