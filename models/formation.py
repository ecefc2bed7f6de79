"""The spacecraft of a formation, as the estimators need to know them."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from relnav.models.constants import E5B_HZ, L1_HZ, L5_HZ
from relnav.models.gnss.satellites import SYSTEMS
from relnav.models.records import Vector

AttitudeLaw = Literal["nadir", "point-at-partner"]
EphemerisChoice = Literal["precise", "broadcast"]


@dataclass(frozen=True, slots=True)
class Spacecraft:
    """Antenna vectors go from the centre of mass to the phase centre in the body frame; the boresight is -z."""

    name: str
    mass_kg: float
    area_m2: float
    antenna_l1_m: Vector
    antenna_l2_m: Vector | None = None  # also for any other second frequency that has no vector of its own
    attitude: AttitudeLaw = "nadir"  # used wherever no measured attitude covers the epoch
    half_cycles: bool = False
    antenna_l5_m: Vector | None = None  # for L5 and E5a
    antenna_e5b_m: Vector | None = None
    learn_antenna: bool = True  # its baselines learn their phase pattern in flight

    def __hash__(self) -> int:
        return hash(self.name)  # it is looked up at every epoch

    def antenna_m(self, frequency_hz: float) -> Vector | None:
        """None for a frequency that is not used."""
        own = {L1_HZ: self.antenna_l1_m, L5_HZ: self.antenna_l5_m, E5B_HZ: self.antenna_e5b_m}
        return own.get(frequency_hz) or self.antenna_l2_m


@dataclass(frozen=True, slots=True)
class Formation:
    """The first spacecraft is the chief."""

    name: str
    spacecraft: tuple[Spacecraft, ...]
    ephemeris: EphemerisChoice = "precise"  # "precise" falls back to broadcast where the products run out
    systems: tuple[str, ...] = tuple(SYSTEMS)  # the RINEX letters of the constellations to use
    joiners: int = 0  # so many of the spacecraft, the last ones, were not members from the start

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def chief(self) -> Spacecraft:
        return self.spacecraft[0]

    @property
    def names(self) -> list[str]:
        return [member.name for member in self.spacecraft]

    @property
    def founders(self) -> tuple[Spacecraft, ...]:
        return self.spacecraft[: len(self.spacecraft) - self.joiners]

    @property
    def deputies(self) -> tuple[Spacecraft, ...]:
        return self.spacecraft[1:]


def formation_from(values: dict[str, Any]) -> Formation:
    """The inverse of `asdict`, also after JSON or msgpack has turned the tuples into lists."""
    members = tuple(Spacecraft(**_with_tuples(member)) for member in values["spacecraft"])
    return replace(Formation(**_with_tuples(values)), spacecraft=members)


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in values.items()}


def other_mission(earlier: Formation, later: Formation) -> str | None:
    """Why two formations are not one mission, if they are not. All but its name and its chief may change."""
    pairs = (("name", earlier.name, later.name), ("chief", earlier.chief.name, later.chief.name))
    return next((f"{key} is {old!r} there and {new!r} here" for key, old, new in pairs if old != new), None)
