"""Socket in to solution out, as a client sees it: epochs at 10 Hz, journal on, while final products are computed."""

import time
from itertools import islice

import numpy as np
from daemon_rig import PATIENCE_S, Rig, grace_day, resident_mb, scratch, show

from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.control import ask
from relnav.replay.sending import record_parcels

EPOCHS_BEFORE = 6600  # for the worker to fit; the measured ones then include a checkpoint
EPOCHS_MEASURED = 600
PERIOD_S = 0.1


def measure() -> dict[str, float]:
    latencies_s, busy = [], 0
    with scratch() as folder:
        rig = Rig(grace_day(folder), folder)
        parcels = record_parcels(mission_records(load_mission(rig.mission)), 1)
        with rig.started() as daemon, Feeder(rig.endpoint("ingest"), patient=True, resend_after_s=PATIENCE_S) as feeder:
            feeder.send(body for parcel in islice(parcels, EPOCHS_BEFORE) for body in parcel.bodies)
            measured = list(islice(parcels, EPOCHS_MEASURED))
            rig.wait_until(lambda status: status["epochs"] >= EPOCHS_BEFORE - 1)
            with rig.orbits() as next_orbit:
                for parcel in measured:
                    if rig.status()["products"]["busy"]:
                        busy += 1
                    else:
                        ask(rig.endpoint("control"), "finalize")
                    time.sleep(PERIOD_S - time.monotonic() % PERIOD_S)
                    started = time.perf_counter()
                    feeder.send(parcel.bodies)
                    while next_orbit()["time_ns"] < parcel.time_ns:
                        pass
                    latencies_s.append(time.perf_counter() - started)
            peak_mb = resident_mb(daemon.pid, "VmHWM")
    median_ms, high_ms = (1e3 * np.percentile(latencies_s, [50, 99])).tolist()
    return {
        "latency_median_ms": median_ms,
        "latency_p99_ms": high_ms,
        "share_with_worker_busy": busy / len(measured),
        "daemon_peak_resident_mb": peak_mb,
    }


if __name__ == "__main__":
    show(measure())
