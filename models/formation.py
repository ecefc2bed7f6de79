"""The spacecraft of a formation, as the estimators need to know them."""

from dataclasses import dataclass
from typing import Literal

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

    @property
    def chief(self) -> Spacecraft:
        return self.spacecraft[0]

    @property
    def deputies(self) -> tuple[Spacecraft, ...]:
        return self.spacecraft[1:]
