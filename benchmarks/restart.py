"""From starting the daemon again after SIGKILL to its first new solution, with warm caches.

Each kill comes just before a checkpoint is due, so that the restart has the most to redo.
"""

import statistics
import time

from daemon_rig import PATIENCE_S, Rig, grace_day, scratch, show

from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.settings import DaemonSettings
from relnav.protocols.wire.client import Feeder
from relnav.replay.sending import record_parcels

RESTARTS = 5


def measure() -> dict[str, float]:
    seconds = []
    with scratch() as folder:
        rig = Rig(grace_day(folder), folder)
        parcels = record_parcels(mission_records(load_mission(rig.mission)), 1)
        for run in range(1 + RESTARTS):
            with (
                rig.orbits() as next_orbit,
                Feeder(rig.endpoint("ingest"), patient=True, resend_after_s=PATIENCE_S) as feeder,
            ):
                parcel, started = next(parcels), time.monotonic()
                with rig.started():
                    feeder.send(parcel.bodies)
                    next_orbit()
                    seconds.append(time.monotonic() - started)
                    goal = (run + 1) * DaemonSettings().checkpoint_epochs - 5
                    for _ in range(goal - rig.status()["epochs"]):
                        feeder.send(next(parcels).bodies)
    return {"restart_median_s": statistics.median(seconds[1:]), "restart_longest_s": max(seconds[1:])}


if __name__ == "__main__":
    show(measure())
