"""A span of a mission in memory, for an estimator that is run without the daemon."""

from collections.abc import Iterable

from relnav.models.environment import Environment
from relnav.models.formation import EphemerisChoice, Formation
from relnav.models.records import ObservationEpoch, RangeSample, Record
from relnav.protocols.mission import Mission
from relnav.protocols.mission.records import mission_records


def mission_observations(
    mission: Mission, ephemeris: EphemerisChoice | None = None, start_ns: int | None = None, end_ns: int | None = None
) -> tuple[Formation, Environment, dict[str, list[ObservationEpoch]], list[RangeSample]]:
    """The formation, an environment with every record applied, each spacecraft's epochs, and the ranges."""
    formation = mission.formation(ephemeris)
    return formation, *sort_records(formation, mission_records(mission, ephemeris, start_ns, end_ns))


def sort_records(
    formation: Formation, records: Iterable[Record]
) -> tuple[Environment, dict[str, list[ObservationEpoch]], list[RangeSample]]:
    """Of two observations of one spacecraft at one time, the later record counts."""
    environment, ranges = Environment(formation), []
    epochs: dict[str, dict[int, ObservationEpoch]] = {spacecraft.name: {} for spacecraft in formation.spacecraft}
    for record in records:
        if isinstance(record, ObservationEpoch):
            epochs[record.spacecraft][record.time_ns] = record
        elif isinstance(record, RangeSample):
            ranges.append(record)
        else:
            environment.apply(record)
    return environment, {name: [own[time_ns] for time_ns in sorted(own)] for name, own in epochs.items()}, ranges
