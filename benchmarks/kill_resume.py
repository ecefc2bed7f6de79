"""SIGKILL at random moments, against unbroken runs. Exits with 1 if a table differs, or no kill hit a revision.

One trial kills `relnav process`. The other kills `relnav run` while it takes a correction stream and the dumps of
`relnav replay --dumps`. Usage: kill_resume.py [HOURS [ROUNDS]]
"""

import csv
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from daemon_rig import PATIENCE_S, RELNAV, Rig, corrected_flight, scratch, show

from relnav.protocols.wire.client import Feeder
from relnav.protocols.wire.decisions import End
from relnav.replay.dumps import dump_parcels
from relnav.replay.sending import FULL_SPEED_MESSAGES, Parcel, record_parcels, send
from relnav.replay.simulator import preset

LIVE_ONLY = "[products]\nenabled = false\n[prediction]\nenabled = false"
LONGEST_LIFE_S = 4.0  # of the first daemons, from when they are ready
DUMP_MESSAGES, AFTER_DUMP_S = 100, 1.5  # longer than `revision_settle_s`, so that revisions run between dumps


def measure(hours: float = 4.0, rounds: float = 2) -> dict[str, float]:
    generator, figures = random.Random(1), Counter({"rounds": int(rounds)})
    with scratch() as folder:
        scenario = preset("grace", hours=hours)
        live, stream = corrected_flight(folder, scenario)
        records, whole = list(stream), live.with_name("mission.toml")
        orderly = _orderly_table(_rig(live, folder / "orderly"), list(record_parcels(records, FULL_SPEED_MESSAGES)))
        figures["rows"], figures["corrected_rows"] = orderly.count(b"\n") - 1, orderly.count(b",corrected\n")
        dumps = list(dump_parcels(records, scenario.formation.names))
        started = time.monotonic()
        _processed_to_the_end(whole, folder / "unbroken", None)
        unbroken_s = time.monotonic() - started
        for index in range(int(rounds)):
            figures.update(_kill_daemon(_rig(live, folder / f"run-{index}"), dumps, orderly, generator))
            out = folder / f"process-{index}"
            while not _processed_to_the_end(whole, out, generator.uniform(0.2, 0.9) * unbroken_s):
                figures["process_kills"] += 1
            expected = (folder / "unbroken/realtime.csv").read_bytes()
            figures["process_identical_rounds"] += (out / "realtime.csv").read_bytes() == expected
    return dict(figures)


def _rig(mission: Path, folder: Path) -> Rig:
    folder.mkdir()
    return Rig(mission, folder, LIVE_ONLY)


def _orderly_table(rig: Rig, parcels: list[Parcel]) -> bytes:
    with rig.started():
        _send(rig, iter(parcels), PATIENCE_S)
    return (rig.folder / "out/realtime.csv").read_bytes()


def _send(rig: Rig, parcels: Iterator[Parcel], resend_after_s: float) -> None:
    """Returns once the daemon has also applied them, which its answer to a second `End` shows."""
    with Feeder(rig.endpoint("ingest"), patient=True, resend_after_s=resend_after_s, give_up_s=PATIENCE_S) as feeder:
        send(feeder, parcels, strict=True)
        feeder.send([End()])


def _with_pauses(parcels: list[Parcel]) -> Iterator[Parcel]:
    for parcel in parcels:
        yield parcel
        if parcel.time_ns and len(parcel.bodies) >= DUMP_MESSAGES:
            time.sleep(AFTER_DUMP_S)


def _kill_daemon(rig: Rig, dumps: list[Parcel], orderly: bytes, generator: random.Random) -> dict[str, int]:
    """Every second life ends soon after a revision is seen to run. Lives grow longer, so that the trial ends."""
    published, kills, in_revision, rewritten = rig.folder / "out/realtime.csv", 0, 0, 0
    before = b""
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(_send, rig, _with_pauses(dumps), 2.0)
        while True:
            with rig.started():
                rig.wait_until(lambda status: status["ready"])
                kill_at = time.monotonic() + generator.uniform(0.0, LONGEST_LIFE_S) * (1 + kills // 4)
                while True:
                    is_sent, state = sending.done(), rig.status()["revision"]["state"]
                    if (is_sent and state == "idle") or time.monotonic() >= kill_at:
                        break
                    if state == "running" and kills % 2 == 0:
                        kill_at = min(kill_at, time.monotonic() + generator.uniform(0.0, 0.3))
                    time.sleep(0.05)
            now = published.read_bytes()
            rewritten += not now.startswith(before)
            before = now[: now.rfind(b"\n") + 1]
            if is_sent and state == "idle":
                break
            kills, in_revision = kills + 1, in_revision + (state == "running")
        sending.result()
    times = [row["time"] for row in csv.DictReader(now.decode().splitlines())]
    return {
        "daemon_kills": kills,
        "daemon_kills_in_a_revision": in_revision,
        "daemon_revised_identical_rounds": (rig.folder / "out/revised.csv").read_bytes() == orderly,
        "daemon_published_intact_rounds": not rewritten and times == sorted(set(times)) and now != orderly,
    }


def _processed_to_the_end(mission: Path, out: Path, kill_after_s: float | None) -> bool:
    command = [*RELNAV, "process", str(mission), "--out", str(out), "--no-final"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            if process.wait(kill_after_s):
                raise subprocess.CalledProcessError(process.returncode, command)
            return True
        except subprocess.TimeoutExpired:
            process.kill()
            return False


if __name__ == "__main__":
    show(found := measure(*map(float, sys.argv[1:])))
    agree = all(value == found["rounds"] for name, value in found.items() if name.endswith("_rounds"))
    sys.exit(not (agree and found["daemon_kills_in_a_revision"] and found["corrected_rows"] > 0.9 * found["rows"]))
