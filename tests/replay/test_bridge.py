"""RTCM through the bridge. The flight is simulated."""

import queue
import shutil
import subprocess
import threading

import pytest

from relnav.cli.bridging import run_bridge
from relnav.models.errors import RelnavError
from relnav.protocols.formats.rtcm import Decoder
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.client import Receipt
from relnav.replay import bridge, streams
from relnav.replay.simulator import preset, simulate
from support.daemon import PATIENCE_S, program, read_rows, run_program, running_daemon, wait_until
from support.level1b_flight import baseline_rms_mm
from support.messages import observation
from support.rtcm_messages import MsmEncoder, receiver_frames, receiver_server

SCENARIO = preset("grace", seed=5, hours=2.5)
EPOCHS = 901


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """A mission file with no data files, a folder of GPS products and burns, and each receiver's frames."""
    folder = tmp_path_factory.mktemp("bench")
    mission = simulate(folder / "simulated", SCENARIO)
    records = list(mission_records(load_mission(mission)))
    (folder / "incoming").mkdir()
    for pattern in ("*.atx", "maneuvers.csv", "*.clk", "*.sp3"):
        for path in mission.parent.glob(pattern):
            shutil.copy(path, folder / "incoming")
    tables = "".join(
        f'[[spacecraft]]\nname = "{one.name}"\nmass_kg = {one.mass_kg}\narea_m2 = {one.area_m2}\n'
        f'attitude = "{one.attitude}"\n'
        f"antenna_l1_m = {list(one.antenna_l1_m)}\nantenna_l2_m = {list(one.antenna_l2_m)}\n"
        for one in SCENARIO.formation.spacecraft
    )
    (folder / "live.toml").write_text(f'name = "bench"\n{tables}')
    return folder, {name: list(receiver_frames(records, name, level)) for name, level in (("A", 7), ("B", 4))}


def assert_fixed_to_millimetres(out, folder):
    rows = read_rows(out / "realtime.csv")
    assert len(rows) == EPOCHS
    settled = rows[360:]
    assert sum(row["status"] == "fixed" for row in settled) > 0.95 * len(settled)
    assert {row["ephemeris"] for row in settled} == {"precise"}
    # A wrong integer would show as a narrow-lane wavelength, 107 mm.
    assert baseline_rms_mm(out / "realtime.csv", folder / "simulated/truth.csv", SCENARIO.time_ns(3600))[3] < 10


def test_captures_and_a_folder_give_a_fixed_solution(bench, tmp_path):
    folder, frames = bench
    for name, content in frames.items():
        (tmp_path / name).write_bytes(b"$GPGGA,,,*00\r\n".join(content))
    with running_daemon(folder / "live.toml", tmp_path / "out") as daemon:
        sources = (f"{name}={tmp_path / name}" for name in frames)
        result = run_program(
            "bridge", *sources, "--folder", folder / "incoming", "--to", daemon.ingest, "--date", "2020-06-10"
        )
        assert result.returncode == 0, result.stderr
        daemon.send([])
        assert "unannounced_burn" not in [event["kind"] for event in daemon.status()["events"]]
    assert "A: the first epoch is at 2020-06-10T01:00:00.000 GPS" in result.stderr
    assert "0 refused" in result.stdout
    assert_fixed_to_millimetres(tmp_path / "out", folder)


def test_streams_that_break_off_give_a_fixed_solution(bench, tmp_path):
    folder, frames = bench
    half = len(frames["B"]) // 2
    with (
        running_daemon(folder / "live.toml", tmp_path / "out", wait_s=PATIENCE_S) as daemon,
        receiver_server(b"".join(frames["A"])) as chief,
        receiver_server(b"".join(frames["B"][: half + 1])[:-9], b"", b"".join(frames["B"][half:])) as deputy,
    ):
        sources = (f"{name}=tcp://{host}:{port}" for name, (host, port) in zip("AB", (chief, deputy), strict=True))
        options = ("--folder", folder / "incoming", "--to", daemon.ingest, "--date", "2020-06-10")
        with program("bridge", *sources, *options, stderr=subprocess.PIPE) as process:
            wait_until(lambda: process.poll() is not None or daemon.status()["epochs"] == EPOCHS)
            process.terminate()
            assert "closed by the other side; trying again" in process.communicate()[1]
            assert process.returncode == 0
    assert_fixed_to_millimetres(tmp_path / "out", folder)


def test_a_silent_receiver_is_called_again_and_data_wait_for_the_daemon(monkeypatch):
    monkeypatch.setattr(streams, "SILENCE_S", 0.3)
    times_ns, encoder = [SCENARIO.time_ns(seconds) for seconds in range(20)], MsmEncoder()
    frames = [encoder.encode(observation(time_ns=time_ns)) for time_ns in times_ns]
    outages = [RelnavError("no acknowledgement")] * 3
    stop, delivered = threading.Event(), queue.Queue()

    class AbsentDaemon:
        def send(self, records):
            if outages:
                raise outages.pop()
            for record in records:
                delivered.put(record.time_ns)
            return Receipt()

    with receiver_server(None, b"".join(frames)) as address:
        arguments = ({"A": streams.Stream(*address)}, AbsentDaemon(), Decoder(SCENARIO.start_ns, is_live=True), stop)
        threading.Thread(target=bridge.bridge_receivers, args=arguments, daemon=True).start()
        received_ns = [delivered.get(timeout=PATIENCE_S) for _ in frames]
        stop.set()
    assert received_ns == times_ns and not outages


@pytest.mark.parametrize(
    ("receivers", "folder", "day", "message"),
    [
        ([], None, None, "name a receiver"),
        (["capture"], None, None, "must be NAME=SOURCE"),
        (["A=127.0.0.1:2101"], None, None, "is not a file; write a stream as tcp://HOST:PORT"),
        (["A=tcp://127.0.0.1"], None, None, "must be tcp://HOST:PORT"),
        (["A=capture", "A=capture"], None, None, "two sources"),
        (["A=capture", "B=tcp://127.0.0.1:1"], None, None, "all TCP streams or all captures"),
        (["A=capture"], None, "01/06/2023", "not a date like"),
        (["A=capture"], "missing", "2023-06-01", "is not a folder"),
    ],
)
def test_mistakes_are_named(tmp_path, monkeypatch, receivers, folder, day, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "capture").touch()
    with pytest.raises(RelnavError, match=message):
        run_bridge(receivers, folder and tmp_path / folder, f"ipc://{tmp_path}/nobody", day, None)
