"""Ten simulated days through `relnav run` at full speed, with final products and a retention of three days."""

import statistics
import sys
import time
from collections import defaultdict

from daemon_rig import PATIENCE_S, Rig, resident_mb, scratch, show

from relnav.models.constants import NS_PER_S
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records, mission_span
from relnav.protocols.wire.client import Feeder
from relnav.replay.sending import record_parcels
from relnav.replay.simulator import preset, simulate

DAY_NS = 86_400 * NS_PER_S


def measure(days: int = 10) -> dict[str, float]:
    """Latency is the daemon's own figure, for epochs sent one to a request."""
    latencies_s: dict[int, list[float]] = defaultdict(list)
    memory_mb = {}
    with scratch() as folder:
        rig = Rig(simulate(folder / "input", preset("grace", hours=24 * days)), folder, "[retention]\nmax_age_days = 3")
        mission = load_mission(rig.mission)
        first_ns, _ = mission_span(mission)
        with (
            rig.started() as daemon,
            rig.orbits(),  # a subscriber that never reads
            Feeder(rig.endpoint("ingest"), patient=True, resend_after_s=PATIENCE_S) as feeder,
        ):
            rig.wait_until(lambda status: status["ready"])
            started = time.monotonic()
            for index, parcel in enumerate(record_parcels(mission_records(mission), 1)):
                feeder.send(parcel.bodies)
                if index % 20 == 0 and (latency_s := rig.status()["latency_s"]):
                    day = min(days, 1 + (parcel.time_ns - first_ns) // DAY_NS)
                    latencies_s[day].append(latency_s)
                    memory_mb[day] = resident_mb(daemon.pid)
            streaming_s = time.monotonic() - started
            rig.wait_until(lambda status: not status["products"]["busy"])
            memory_mb[days], status = resident_mb(daemon.pid), rig.status()
        return {
            "epochs": status["epochs"],
            "streaming_s": streaming_s,
            "resident_day_2_mb": memory_mb[2],
            "resident_last_day_mb": memory_mb[days],
            **{f"latency_day_{day}_ms": 1e3 * statistics.median(latencies_s[day]) for day in range(1, days + 1)},
            "fixed_fraction": next(iter(status["baselines"].values()))["fixed_fraction"],
            "products_made": (folder / "log").read_text().count('"product_ready"'),
            "journal_mb": (folder / "out/journal.sqlite").stat().st_size / 1e6,
            "products_failed": len(status["products"]["failures"]),
        }


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
