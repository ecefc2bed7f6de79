"""What goes into the fit of an arc, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from relnav.filters.final.phases.misfits import Misfits
from relnav.filters.solution import EpochSolution, Status
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.environment import Environment
from relnav.models.formation import Formation
from relnav.models.records import Maneuver, ObservationEpoch


@dataclass(frozen=True, slots=True, eq=False)
class ArcData:
    """The observations of an arc. It has no place for ranges, which must never reach an estimator."""

    formation: Formation
    environment: Environment
    observations: Mapping[str, Sequence[ObservationEpoch]]  # by spacecraft, in time order
    times_ns: IntArray  # the rows wanted, gaps included
    live: Sequence[EpochSolution] = ()  # the navigator's solutions over the arc, where there are any


@dataclass(frozen=True, slots=True)
class ArcOptions:
    ambiguity_scheme: Literal["sliding-batch", "wide-narrow-lane"] = "sliding-batch"
    dummy_maneuvers: bool = False
    detect_maneuvers: bool = True  # search for burns that nobody announced
    estimate_pattern: bool = True  # the differential antenna pattern and offsets; they stay in the residuals


@dataclass(frozen=True, slots=True, eq=False)
class Residuals:
    """A table of satellites (see `Column`) for a whole arc, in time order."""

    times_ns: IntArray
    table: FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class OrbitFit:
    """A spacecraft's centre of mass at the arc's rows."""

    spacecraft: str
    state_itrf: FloatArray  # (row, 6), m and m/s
    sigma_rtn_m: FloatArray
    clock_offset_s: FloatArray  # NaN in gaps
    status: tuple[Status, ...]
    residuals: Residuals  # undifferenced
    covariance_itrf: FloatArray = field(kw_only=True)  # (row, 6, 6)


@dataclass(frozen=True, slots=True, eq=False)
class AntennaFit:
    """What the given models of two antennas leave, deputy less chief, in the deputy's body frame."""

    offset_body_m: FloatArray
    sigma_body_m: FloatArray
    pattern_m: FloatArray  # beyond the offset, at the nodes of `sky_grid`; NaN where no satellite was seen
    carried_s: float  # the span of the earlier arcs' phases that went into it


@dataclass(frozen=True, slots=True, eq=False)
class BaselineFit:
    """Deputy less chief at the arc's rows; NaN where the deputy has no solution."""

    deputy: str
    state_itrf: FloatArray  # (row, 6), m and m/s
    sigma_rtn_m: FloatArray
    status: tuple[Status, ...]
    residuals: Residuals  # single differences
    covariance_itrf: FloatArray = field(kw_only=True)  # (row, 6, 6)
    figures: Mapping[str, float] = field(default_factory=dict)  # further quality figures, with units in their names
    antennas: AntennaFit | None = field(default=None, kw_only=True)
    modelled: tuple[Misfits, ...] = field(default=(), kw_only=True, repr=False)  # of chief and deputy, for the checks


@dataclass(frozen=True, slots=True, eq=False)
class BurnEstimate:
    start_ns: int
    start_sigma_s: float  # NaN where the start was held at the plan
    duration_s: float
    delta_v_rtn_m_s: FloatArray
    sigma_rtn_m_s: FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class ManeuverFit:
    spacecraft: str
    origin: Literal["announced", "detected", "dummy"]
    plan: Maneuver | None
    best: BurnEstimate
    solutions: Mapping[str, BurnEstimate]  # "single", "float" and "fixed", as far as they exist


@dataclass(frozen=True, slots=True)
class DragChange:
    """A span, good to about ten minutes, in which a spacecraft's drag differed from its usual size in the arc."""

    spacecraft: str
    start_ns: int
    end_ns: int
    factor: float
    announced: bool = False  # a change of area was announced for each of its ends that lies within the arc


@dataclass(frozen=True, slots=True, eq=False)
class ArcFit:
    times_ns: IntArray
    orbits: tuple[OrbitFit, ...]  # the chief first; a deputy's state is the chief's plus the baseline
    baselines: tuple[BaselineFit, ...]
    maneuvers: tuple[ManeuverFit, ...]
    warnings: tuple[str, ...] = ()
    drag_changes: tuple[DragChange, ...] = ()
