"""What `relnav replay` sends for a mission file."""

from collections.abc import Iterator
from itertools import chain

from relnav.models.formation import EphemerisChoice
from relnav.protocols.mission import Mission
from relnav.protocols.mission.records import mission_records, records_without_observations
from relnav.protocols.mission.static import listed_burns
from relnav.replay.dumps import dump_parcels
from relnav.replay.sending import Parcel, burn_list, plain_parcels, record_parcels


def mission_parcels(
    mission: Mission, ephemeris: EphemerisChoice | None, messages: int, dumps: bool
) -> Iterator[Parcel]:
    """The lists of burns come first, so that a row deleted from one since it was last sent is withdrawn."""
    lists = [burn_list(source, listed_burns(mission, source)) for source in mission.maneuvers]
    if not any(files.observations for files in mission.files.values()):
        parcels = plain_parcels(records_without_observations(mission, ephemeris))
    elif dumps:
        parcels = dump_parcels(mission_records(mission, ephemeris), list(mission.files))
    else:
        parcels = record_parcels(mission_records(mission, ephemeris), messages)
    return chain(plain_parcels([*mission.changes, *lists] if lists else []), parcels)
