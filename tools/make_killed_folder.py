"""Write the sample of a killed `relnav run` that later releases must resume: python tools/make_killed_folder.py ARCHIVE

Run it with the Python of a release, and keep the earlier archives. The simulated input goes in too, for the rest of it.
"""

import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from relnav.models.records import ObservationEpoch
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.client import Feeder
from relnav.replay.simulator import preset, simulate

EPOCHS, CHECKPOINT_EPOCHS = 75, 30


def anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
    entry.uname = entry.gname = ""
    return None if entry.name.endswith((".lock", "-shm", "service.toml")) else entry


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as sockets:
        mission = simulate(Path(folder, "input"), replace(preset("grace", hours=1.5), interval_s=30.0, burns=()))
        service, table = mission.with_name("service.toml"), Path(folder, "out/realtime.csv")
        endpoints = "".join(f'{name} = "ipc://{sockets}/{name}"\n' for name in ("ingest", "publish", "control"))
        settings = f'[daemon]\n{endpoints}metrics = ""\ncheckpoint_epochs = {CHECKPOINT_EPOCHS}\n'
        service.write_text(f"{mission.read_text()}\n{settings}")
        records = list(mission_records(load_mission(mission)))
        cut = [index for index, record in enumerate(records) if isinstance(record, ObservationEpoch)][2 * EPOCHS]
        with subprocess.Popen([sys.executable, "-m", "relnav.cli.main", "run", service, "--out", table.parent]) as run:
            try:
                with Feeder(f"ipc://{sockets}/ingest", give_up_s=300) as feeder:
                    feeder.send(records[:cut])
                while run.poll() is None and table.read_bytes().count(b"\n") <= EPOCHS:
                    time.sleep(0.1)
            finally:
                run.kill()
        with tarfile.open(sys.argv[1], "w:xz") as archive:
            archive.add(folder, ".", filter=anonymous)


if __name__ == "__main__":
    main()
