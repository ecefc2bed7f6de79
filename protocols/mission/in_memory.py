"""A span of a mission in memory, for an estimator that is run without the daemon."""

from collections import defaultdict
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
    founded = mission.formation(ephemeris)
    environment, observations, ranges = sort_records(founded, mission_records(mission, ephemeris, start_ns, end_ns))
    tags_ns = [epoch.time_ns for epoch in observations[founded.chief.name]] or [0]
    return environment.changes.formation_over(founded, tags_ns[0], tags_ns[-1]), environment, observations, ranges


def sort_records(
    formation: Formation, records: Iterable[Record]
) -> tuple[Environment, dict[str, list[ObservationEpoch]], list[RangeSample]]:
    """Of two observations of one spacecraft at one time, the later record counts. None counts for a non-member."""
    environment, ranges = Environment(formation), []
    epochs: dict[str, dict[int, ObservationEpoch]] = defaultdict(dict)
    for record in records:
        if isinstance(record, ObservationEpoch):
            epochs[record.spacecraft][record.time_ns] = record
        elif isinstance(record, RangeSample):
            ranges.append(record)
        else:
            environment.apply(record)
    observations = {
        name: [
            epochs[name][tag_ns] for tag_ns in sorted(epochs[name]) if name in environment.formation_at(tag_ns).names
        ]
        for name in environment.changes.roster(formation).names
    }
    return environment, observations, ranges
