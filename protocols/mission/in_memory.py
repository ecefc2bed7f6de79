"""A span of a mission in memory, for an estimator that is run without the daemon."""

from relnav.models.environment import Environment
from relnav.models.formation import EphemerisChoice, Formation
from relnav.models.records import ObservationEpoch, RangeSample
from relnav.protocols.mission import Mission
from relnav.protocols.mission.records import mission_records


def mission_observations(
    mission: Mission, ephemeris: EphemerisChoice | None = None, start_ns: int | None = None, end_ns: int | None = None
) -> tuple[Formation, Environment, dict[str, list[ObservationEpoch]], list[RangeSample]]:
    """The formation, an environment with every record applied, each spacecraft's epochs, and the ranges."""
    formation = mission.formation(ephemeris)
    environment = Environment(formation)
    observations: dict[str, list[ObservationEpoch]] = {spacecraft.name: [] for spacecraft in formation.spacecraft}
    ranges: list[RangeSample] = []
    for record in mission_records(mission, ephemeris, start_ns, end_ns):
        if isinstance(record, ObservationEpoch):
            observations[record.spacecraft].append(record)
        elif isinstance(record, RangeSample):
            ranges.append(record)
        else:
            environment.apply(record)
    return formation, environment, observations, ranges
