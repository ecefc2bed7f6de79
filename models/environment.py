"""All that the estimators know of the world, built up from records."""

from bisect import bisect_left, bisect_right

from relnav.models.changes import Changes
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.areas import AreaChange
from relnav.models.dynamics.forces.model import ForceModel
from relnav.models.earth.frame import EarthFrame
from relnav.models.formation import Formation
from relnav.models.gnss.constellation import Constellation
from relnav.models.records import (
    AttitudeSample,
    EarthOrientation,
    EnvironmentRecord,
    EphemerisChange,
    GravityField,
    LeapSeconds,
    Maneuver,
    ReceiverAntenna,
    SpacecraftChange,
    SpaceWeather,
)
from relnav.models.signals.receivers import Receivers

_MARGIN_NS = 600 * NS_PER_S  # a burn may fire later than planned, and a signal leaves before its epoch


class Environment:
    """Results depend on the records applied and on the time asked for, never on earlier calls."""

    def __init__(self, formation: Formation) -> None:
        """`formation` is as it was founded."""
        self.founded, self.changes = formation, Changes()
        self.frame = EarthFrame()
        self.forces = ForceModel(self.frame)
        self.gnss = Constellation(formation.ephemeris)
        self.gnss.choice_at = lambda time_ns: self.formation_at(time_ns).ephemeris
        self.receivers = Receivers()
        self.maneuvers: list[Maneuver] = []  # by start

    def formation_at(self, time_ns: int) -> Formation:
        return self.changes.formation_at(self.founded, time_ns)

    def area_changes(self, name: str) -> tuple[AreaChange, ...]:
        return self.changes.area_changes(self.founded, name)

    def apply(self, record: EnvironmentRecord) -> None:
        match record:
            case AttitudeSample() | ReceiverAntenna():
                self.receivers.apply(record)
            case EarthOrientation() | LeapSeconds():
                self.frame.apply(record)
            case SpaceWeather() | GravityField():
                self.forces.apply(record)
            case Maneuver():
                first, end = (
                    find(self.maneuvers, _identity(record), key=_identity) for find in (bisect_left, bisect_right)
                )
                self.maneuvers[first:end] = [record] if any(record.delta_v_rtn_m_s) else []
            case SpacecraftChange() | EphemerisChange():
                self.changes.apply(record)
            case _:
                self.gnss.apply(record)

    def forget_before(self, time_ns: int) -> None:
        """Drop what no epoch from this time on needs."""
        self.gnss.forget_before(time_ns)
        self.receivers.forget_before(time_ns)
        kept_ns = time_ns - _MARGIN_NS
        self.frame.forget_before(kept_ns)
        self.forces.forget_before(kept_ns)
        self.maneuvers = [burn for burn in self.maneuvers if burn.start_ns + burn.duration_s * NS_PER_S >= kept_ns]

    def records(self) -> list[EnvironmentRecord]:
        """Records that give a fresh environment the same results, bit for bit."""
        return [
            *self.frame.records(),
            *self.forces.records(),
            *self.gnss.records(),
            *self.receivers.records(),
            *self.maneuvers,
            *self.changes.records(),
        ]


def _identity(burn: Maneuver) -> tuple[int, str]:
    return burn.start_ns, burn.spacecraft
