"""What the daemon's benchmarks share: a mission, and `relnav run` on private sockets."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgpack
import zmq

from relnav.models.errors import RelnavError
from relnav.models.records import Record
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.control import ask
from relnav.protocols.wire.sockets import connect
from relnav.replay.simulator import Scenario, preset, simulate
from relnav.replay.simulator.corrections import with_corrections

RELNAV = [sys.executable, "-m", "relnav.cli.main"]
PATIENCE_S = 600

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # warm caches include Python's own


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="relnav-benchmark-") as folder:
        yield Path(folder)


def grace_day(folder: Path) -> Path:
    """The mission file of simulated/grace, or without RELNAV_TEST_DATA that of a like day from our simulator."""
    data = os.environ.get("RELNAV_TEST_DATA")
    if not data:
        return simulate(folder / "input", preset("grace", hours=22))
    # Through links, so that a copy of the mission file can lie beside it.
    copy = folder / "simulated/grace"
    copy.mkdir(parents=True)
    (folder / "gps").symlink_to(Path(data, "gps").resolve())
    for path in Path(data, "simulated/grace").resolve().iterdir():
        (copy / path.name).symlink_to(path)
    return copy / "mission.toml"


def corrected_flight(folder: Path, scenario: Scenario) -> tuple[Path, Iterator[Record]]:
    """A mission file with no precise products, and its records with a correction stream in their place."""
    whole = simulate(folder / "input", scenario)
    live = whole.with_name("live.toml")
    live.write_text(re.sub(r"(?ms)^(orbits|clocks|broadcast) = (\[.*?\]|\".*?\")\n", "", whole.read_text()))
    return live, with_corrections(mission_records(load_mission(whole)))


@dataclass
class Rig:
    """A daemon's folder and sockets, on which it can be started any number of times."""

    mission: Path
    folder: Path
    tables: str = ""  # more TOML for the mission file
    daemon_keys: str = ""  # and for its [daemon] table

    def endpoint(self, name: str) -> str:
        return f"ipc://{self.folder / name}"

    @contextmanager
    def started(self) -> Iterator[subprocess.Popen[bytes]]:
        """Returns at once, and ends with SIGKILL."""
        sockets = "".join(f'{name} = "{self.endpoint(name)}"\n' for name in ("ingest", "publish", "control"))
        keys = f'metrics = ""\n{sockets}{self.daemon_keys}'
        copy = self.mission.with_name("benchmark.toml")
        copy.write_text(f"{self.mission.read_text()}\n{self.tables}\n[daemon]\n{keys}")
        command = [*RELNAV, "run", str(copy), "--out", str(self.folder / "out")]
        with open(self.folder / "log", "ab") as log, subprocess.Popen(command, stderr=log) as daemon:
            try:
                yield daemon
            finally:
                daemon.kill()

    def status(self) -> dict:
        return ask(self.endpoint("control"), "status", timeout_s=PATIENCE_S)

    def wait_until(self, condition: Callable[[dict], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not condition(self.status()):
            if time.monotonic() > deadline:
                raise RelnavError(
                    f"waited in vain; the daemon's log ends:\n{(self.folder / 'log').read_text()[-2000:]}"
                )
            time.sleep(0.1)

    @contextmanager
    def orbits(self) -> Iterator[Callable[[], dict]]:
        """Yields a function that waits for the next published orbit."""
        options = {zmq.SUBSCRIBE: b"orbit/", zmq.RCVTIMEO: 1000 * PATIENCE_S, zmq.RECONNECT_IVL: 10}
        with zmq.Context() as context, connect(context, zmq.SUB, self.endpoint("publish"), options=options) as socket:
            time.sleep(0.3)  # ZeroMQ does not say when a subscription has arrived
            yield lambda: msgpack.unpackb(socket.recv_multipart()[1])


def cpu_s(process_id: int) -> float:
    fields = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(process_id: int, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{process_id}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def show(figures: dict[str, float]) -> None:
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}, indent=2))
