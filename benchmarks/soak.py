"""Simulated days through `relnav run` at full speed, with a correction stream, late dumps, predictions and products.

Every three hours one spacecraft's link is down for 20 minutes, and its dump starts a revision. Retention is three
days. Usage: soak.py [DAYS [INTERVAL_S]]
"""

import statistics
import sys
import time
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import cycle

from daemon_rig import PATIENCE_S, Rig, corrected_flight, resident_mb, scratch, show

from relnav.models.time import DAY_NS
from relnav.protocols.wire.client import Feeder
from relnav.replay.dumps import LinkGap, interrupted_parcels
from relnav.replay.sending import send
from relnav.replay.simulator import preset

GAP_EVERY_S, GAP_S = 10_800, 1200
TABLES = "[retention]\nmax_age_days = 3"


def measure(days: float = 6, interval_s: float = 30) -> dict[str, float]:
    """Latency is the daemon's own figure, for epochs sent one to a request. Memory is each day's largest."""
    latencies_s: dict[int, list[float]] = defaultdict(list)
    memory_mb: dict[int, float] = defaultdict(float)
    sources: Counter[str] = Counter()
    scenario = replace(preset("grace", hours=24 * days), interval_s=interval_s)
    starts_s = range(GAP_EVERY_S // 2, round(86_400 * days) - 2 * GAP_S, GAP_EVERY_S)
    gaps = [
        LinkGap(name, scenario.time_ns(start_s), scenario.time_ns(start_s + GAP_S))
        for start_s, name in zip(starts_s, cycle("BA"))
    ]
    with scratch() as folder:
        mission, records = corrected_flight(folder, scenario)
        rig = Rig(mission, folder, TABLES, daemon_keys="revision_settle_s = 0")
        with (
            rig.started() as daemon,
            rig.orbits(),  # a subscriber that never reads
            Feeder(rig.endpoint("ingest"), patient=True, resend_after_s=PATIENCE_S) as feeder,
        ):
            rig.wait_until(lambda status: status["ready"])
            started = time.monotonic()
            for index, parcel in enumerate(interrupted_parcels(records, gaps)):
                send(feeder, [parcel], strict=True)
                if index % 20 == 0 and parcel.time_ns and (status := rig.status())["latency_s"]:
                    day = 1 + max(0, parcel.time_ns - scenario.start_ns - 1) // DAY_NS
                    latencies_s[day].append(status["latency_s"])
                    memory_mb[day] = max(memory_mb[day], resident_mb(daemon.pid))
                    sources[status["orbit"]["ephemeris_source"]] += 1
                    if status["revision"]["state"] != "idle":  # live data would leave it this time
                        rig.wait_until(lambda status: status["revision"]["state"] == "idle")
            streaming_s = time.monotonic() - started
            rig.wait_until(lambda status: status["revision"]["state"] == "idle" and not status["products"]["busy"])
            last_mb, status = resident_mb(daemon.pid), rig.status()
        log = (folder / "log").read_text()
        return {
            "epochs": status["epochs"],
            "streaming_s": streaming_s,
            "dumps": len(gaps),
            "revisions": status["revision"]["count"],
            "share_on_corrections": sources["corrected"] / sources.total(),
            **{f"resident_day_{day}_mb": size_mb for day, size_mb in memory_mb.items()},
            "resident_at_the_end_mb": last_mb,
            **{f"latency_day_{day}_ms": 1e3 * statistics.median(each) for day, each in latencies_s.items()},
            "fixed_fraction": next(iter(status["baselines"].values()))["fixed_fraction"],
            "products_made": log.count('"product_ready"'),
            "journal_mb": (folder / "out/journal.sqlite").stat().st_size / 1e6,
            "failures": sum(log.count(f'"{part}_failed"') for part in ("product", "prediction", "navigator")),
        }


if __name__ == "__main__":
    show(found := measure(*map(float, sys.argv[1:])))
    sys.exit(bool(found["failures"] or found["revisions"] < found["dumps"] or found["share_on_corrections"] < 0.8))
