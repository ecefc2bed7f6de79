"""Socket in to solution out, as a client sees it, while a revision, a prediction and a final fit are all running.

Epochs go at 10 Hz with the journal on. Whenever the fit or the revision has ended, the script provokes another. An
epoch counts only if all three were running both before and after it. Usage: latency.py [EPOCHS_BEFORE [TO_COUNT]]
"""

import sys
import time
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
from daemon_rig import PATIENCE_S, Rig, cpu_s, grace_day, resident_mb, scratch, show

from relnav.models.records import ObservationEpoch
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.control import ask
from relnav.replay.sending import record_parcels

PERIOD_S = 0.1
MOST_EPOCHS = 1900  # which bounds the time
# What their command lines hold. A product worker whose order names no arc only joins files, and does not count.
WORKERS = {"fit": b'"arc":', "prediction": b"relnav.products.prediction.worker"}


def measure(epochs_before: int = 5900, wanted: int = 500) -> dict[str, float]:
    """The epochs before are for the fit and the revisions to work on. The measured ones include a checkpoint."""
    samples: list[tuple[float, bool]] = []
    cpu_by_worker: dict[tuple[str, int], float] = {}
    with scratch() as folder:
        rig = Rig(grace_day(folder), folder, "[prediction]\ninterval_s = 10", daemon_keys="revision_settle_s = 0")
        mission = load_mission(rig.mission)
        records, deputy = list(mission_records(mission)), mission.spacecraft[1].name
        # Each of these, sent late, has nearly all epochs solved again.
        late = [one for one in records if isinstance(one, ObservationEpoch) and one.spacecraft == deputy][30:240:7]
        held = set(map(id, late))
        parcels = record_parcels((record for record in records if id(record) not in held), 1)
        with rig.started() as daemon, Feeder(rig.endpoint("ingest"), patient=True, resend_after_s=PATIENCE_S) as feeder:
            feeder.send(body for parcel in islice(parcels, epochs_before) for body in parcel.bodies)
            measured = list(islice(parcels, MOST_EPOCHS))
            rig.wait_until(lambda status: status["epochs"] >= epochs_before - 1)
            with rig.orbits() as next_orbit:
                for parcel in measured:
                    status = rig.status()
                    if status["revision"]["state"] == "idle":  # no fit begins during a revision, so the fit goes first
                        if "fit" in _workers(daemon.pid) and late:
                            feeder.send([late.pop()])
                        elif not status["products"]["busy"]:
                            ask(rig.endpoint("control"), "finalize", start_ns=status["time_ns"])
                    before = _workers(daemon.pid)
                    time.sleep(PERIOD_S - time.monotonic() % PERIOD_S)
                    started = time.perf_counter()
                    feeder.send(parcel.bodies)
                    while next_orbit()["time_ns"] < parcel.time_ns:
                        pass
                    latency_s = time.perf_counter() - started
                    revision = rig.status()["revision"]
                    is_revising = revision["state"] == "running" and revision == status["revision"]
                    is_loaded = is_revising and len(before) == len(WORKERS) and _workers(daemon.pid) == before
                    samples.append((latency_s, is_loaded))
                    with suppress(OSError):
                        cpu_by_worker |= {worker: cpu_s(worker[1]) for worker in before.items()}
                    if sum(counts for _, counts in samples) >= wanted:
                        break
            peak_mb, status = resident_mb(daemon.pid, "VmHWM"), rig.status()
    if status["prediction_failure"] or status["products"]["failures"]:
        raise SystemExit(f"a worker failed: {status['prediction_failure'] or status['products']['failures']}")
    loaded_ms = [1e3 * latency_s for latency_s, is_loaded in samples if is_loaded]
    if len(loaded_ms) < wanted / 2:
        raise SystemExit(f"all three ran together during only {len(loaded_ms)} of {len(samples)} epochs")
    spent_s: Counter[str] = Counter()
    for (name, _), seconds in cpu_by_worker.items():
        spent_s.update({f"{name}_workers": 1, f"{name}_cpu_s": seconds})
    return {
        "latency_median_ms": float(np.median(loaded_ms)),
        "latency_p99_ms": float(np.percentile(loaded_ms, 99)),
        "epochs_with_all_three_running": len(loaded_ms),
        "epochs_sent": len(samples),
        "latency_p99_of_all_sent_ms": 1e3 * float(np.percentile([latency_s for latency_s, _ in samples], 99)),
        "revisions_adopted": status["revision"]["count"],
        **spent_s,
        "daemon_peak_resident_mb": peak_mb,
    }


def _workers(daemon_id: int) -> dict[str, int]:
    """The process ids of the daemon's children that are alive, by their job."""
    found = {}
    for task in Path(f"/proc/{daemon_id}/task").iterdir():
        with suppress(OSError):
            for child in (task / "children").read_text().split():
                arguments = Path(f"/proc/{child}/cmdline").read_bytes()
                found |= {name: int(child) for name, mark in WORKERS.items() if mark in arguments}
    return found


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
