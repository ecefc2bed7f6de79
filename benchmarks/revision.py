"""From the end of a deputy's late dump to the adopted revision: for 95 minutes, and for the whole day, at 10 s."""

import time

from daemon_rig import Rig, cpu_s, grace_day, scratch, show

from relnav.models.constants import NS_PER_S
from relnav.models.records import ObservationEpoch
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.decisions import Release


def main() -> None:
    with scratch() as folder:
        rig = Rig(grace_day(folder), folder, "[products]\nenabled = false")
        mission = load_mission(rig.mission)
        records = list(mission_records(mission))
        deputy = [r for r in records if isinstance(r, ObservationEpoch) and r.spacecraft == mission.spacecraft[1].name]
        last_ns, held = deputy[-1].time_ns, set(deputy)
        dump_from_ns, figures = last_ns - 5700 * NS_PER_S, {}
        with rig.started() as daemon, Feeder(rig.endpoint("ingest"), resend_after_s=600) as feeder:
            feeder.send([*(record for record in records if record not in held), Release(last_ns, give_up=True)])
            rig.wait_until(lambda status: status["time_ns"] == last_ns)
            for count, (name, from_ns, until_ns) in enumerate(
                (("day", 0, dump_from_ns), ("dump", dump_from_ns, last_ns)), start=1
            ):
                feeder.send(epoch for epoch in deputy if from_ns < epoch.time_ns <= until_ns)
                started_at, started_cpu_s = time.monotonic(), cpu_s(daemon.pid)
                rig.wait_until(lambda status, count=count: status["revision"]["count"] >= count)
                figures[f"{name}_wall_s"] = time.monotonic() - started_at
                figures[f"{name}_cpu_s"] = cpu_s(daemon.pid) - started_cpu_s
                revised = [event for event in rig.status()["events"] if event["kind"] == "revised"]
                figures[f"{name}_epochs"] = revised[-1]["details"]["epochs"]
    show(figures)


if __name__ == "__main__":
    main()
