"""The files of the GNSS services: RINEX observations, navigation messages and clocks, SP3 and ANTEX.

GPS and Galileo are read. Other constellations are passed over, with a count in the reader's `Notes`.
"""

from relnav.protocols.formats.gnss.antex import read_antex, read_receiver_antenna
from relnav.protocols.formats.gnss.clocks import read_clocks
from relnav.protocols.formats.gnss.navigation import read_navigation
from relnav.protocols.formats.gnss.observations import read_observations
from relnav.protocols.formats.gnss.sp3 import read_sp3, read_sp3_tracks
from relnav.protocols.formats.gnss.writers import write_antex, write_sp3

__all__ = [
    "read_antex",
    "read_clocks",
    "read_navigation",
    "read_observations",
    "read_receiver_antenna",
    "read_sp3",
    "read_sp3_tracks",
    "write_antex",
    "write_sp3",
]
