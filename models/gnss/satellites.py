"""Satellites by number. A table of satellites has a row for each number, and row 0 stands for none."""

from typing import NamedTuple, NewType

from relnav.models.constants import MAX_GPS_PRN

Satellite = NewType("Satellite", int)  # the PRN plus its system's offset


class System(NamedTuple):
    offset: int
    highest_prn: int


SYSTEMS = {"G": System(0, MAX_GPS_PRN)}  # by RINEX letter; satellites of any other are passed over
SATELLITE_OF = {
    f"{letter}{prn:02}": Satellite(system.offset + prn)
    for letter, system in SYSTEMS.items()
    for prn in range(1, system.highest_prn + 1)
}
SATELLITE_ROWS = max(SATELLITE_OF.values()) + 1
