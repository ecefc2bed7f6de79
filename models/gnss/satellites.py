"""Satellites by number. A table of satellites has a row for each number, and row 0 stands for none."""

from collections.abc import Iterable
from typing import NamedTuple, NewType

from relnav.models.constants import MAX_GPS_PRN

Satellite = NewType("Satellite", int)  # the PRN plus its system's offset


SYSTEM_SPAN = 100  # a satellite's number over this is its system's place in `SYSTEMS`


class System(NamedTuple):
    name: str
    offset: int
    highest_prn: int


# By RINEX letter; satellites of any other are passed over.
SYSTEMS = {"G": System("GPS", 0, MAX_GPS_PRN), "E": System("Galileo", SYSTEM_SPAN, 36)}
SATELLITE_OF = {
    f"{letter}{prn:02}": Satellite(system.offset + prn)
    for letter, system in SYSTEMS.items()
    for prn in range(1, system.highest_prn + 1)
}
SATELLITE_ROWS = max(SATELLITE_OF.values()) + 1
NAME_OF = {satellite: name for name, satellite in SATELLITE_OF.items()}


def by_system(names: Iterable[str]) -> dict[str, list[str]]:
    """Sorted names under the letter of each known system that has any."""
    ordered = sorted(names)
    return {letter: own for letter in SYSTEMS if (own := [name for name in ordered if name[0] == letter])}
