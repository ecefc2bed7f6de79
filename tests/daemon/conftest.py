from dataclasses import dataclass
from pathlib import Path

import pytest

from relnav.models.records import ObservationEpoch
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.decisions import End
from relnav.replay.simulator import preset, simulate
from support.daemon import running_daemon


@dataclass
class Flight:
    """A simulated pair, and what a daemon makes of it when nothing goes wrong."""

    mission: Path
    records: list
    chief: str
    deputy: str
    times_ns: list
    out: Path

    @property
    def table(self):
        return (self.out / "realtime.csv").read_bytes()

    def until(self, epoch):
        """The records that are sent before the observations of an epoch."""
        is_later = (isinstance(one, ObservationEpoch) and one.time_ns >= self.times_ns[epoch] for one in self.records)
        return self.records[: list(is_later).index(True)]

    def between(self, first, last):
        return self.until(last)[len(self.until(first)) :]


@pytest.fixture(scope="session")
def flight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    path = simulate(folder / "input", preset("grace", seed=3, hours=1.5))
    mission = load_mission(path)
    records = list(mission_records(mission))
    chief, deputy = (spacecraft.name for spacecraft in mission.spacecraft)
    times_ns = sorted({record.time_ns for record in records if isinstance(record, ObservationEpoch)})
    with running_daemon(path, folder / "out", checkpoint_epochs=100) as daemon:
        assert daemon.send([*records, End()], patient=True).refused == ()
    return Flight(path, records, chief, deputy, times_ns, folder / "out")
