"""Backups, restarts, lost publishers and oversized requests, on loopback."""

import json
import logging
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
import zmq

from relnav.cli.processing import require_baseline
from relnav.daemon.service import publishers
from relnav.models.errors import RelnavError
from relnav.protocols.journal.backup import back_up
from relnav.protocols.journal.writer import Journal
from relnav.protocols.mission import load_mission
from relnav.protocols.wire import envelope, limits
from relnav.protocols.wire.messages import encode
from relnav.protocols.wire.sockets import connect
from support.daemon import PATIENCE_S, running_daemon, wait_until
from support.gnss_files import observation_file, save
from support.messages import observation
from support.missions import TIMES_S, small_mission


def test_a_backup_of_a_running_folder_goes_on_to_the_same_table(flight, tmp_path, caplog):
    with running_daemon(flight.mission, tmp_path / "live", checkpoint_epochs=40) as daemon:
        daemon.send(flight.until(100), patient=True)
        events = daemon.status()["events"]
        with ThreadPoolExecutor() as pool:
            sending = pool.submit(
                lambda: [daemon.send(flight.between(n, n + 1), patient=True) for n in range(100, 130)]
            )
            back_up(daemon.out, tmp_path / "copy")
            sending.result()
    with pytest.raises(RelnavError, match="name a new folder"):
        back_up(daemon.out, tmp_path / "copy")
    with caplog.at_level(logging.INFO), running_daemon(flight.mission, tmp_path / "copy") as restored:
        assert restored.status()["epochs"] >= 100
        assert events and restored.status()["events"][: len(events)] == events
        restored.send(flight.until(130), patient=True)
    assert (restored.out / "realtime.csv").read_bytes() == (daemon.out / "realtime.csv").read_bytes()
    assert "Recovered 1" in caplog.text


def test_finalize_first_brings_the_summary_up_to_date(flight, tmp_path):
    from relnav.protocols.wire.control import ask

    with running_daemon(flight.mission, tmp_path, products=True, checkpoint_epochs=10_000) as daemon:
        daemon.send(flight.until(100), patient=True)
        ask(daemon.control, "finalize", timeout_s=PATIENCE_S)
        wait_until((tmp_path / "summary.json").exists)
        figures = json.loads((tmp_path / "summary.json").read_bytes())["realtime"]
        assert figures["fixed_fraction"] == daemon.status()["baselines"][flight.deputy]["fixed_fraction"]


def test_a_feed_outlives_too_large_a_frame_and_its_end_is_told(tmp_path):
    def kinds():
        return [event["kind"] for event in daemon.status()["events"] if event["kind"].startswith("publisher")]

    with zmq.Context() as context, context.socket(zmq.XPUB) as feed:
        feed.rcvtimeo, feed.linger = 1000 * PATIENCE_S, 0
        endpoint = f"tcp://127.0.0.1:{feed.bind_to_random_port('tcp://127.0.0.1')}"
        with running_daemon(small_mission(tmp_path), tmp_path / "out", subscribe=[endpoint], wait_s=3600) as daemon:
            feed.recv()  # the subscription
            feed.send(bytes(limits.MAX_FRAME_BYTES + 1))
            wait_until(lambda: kinds() == ["publisher_lost", "publisher_resumed"])
            frame = envelope.pack(encode(observation()))
            wait_until(lambda: feed.send(frame) or daemon.status()["feeds"]["A"]["queued"])
            feed.close()
            wait_until(lambda: kinds()[2:] == ["publisher_lost"])


PUBLISHER = """
import sys, zmq
socket = zmq.Context().socket(zmq.XPUB)
print(socket.bind_to_random_port("tcp://127.0.0.1"), flush=True)
print(socket.recv(), flush=True)
sys.stdin.read()
"""


def test_a_publisher_that_hangs_without_closing_is_noticed(monkeypatch):
    """A stopped process keeps its connection open, as does a machine that has lost power."""
    monkeypatch.setattr(publishers, "_HEARTBEAT_MS", 100)
    monkeypatch.setattr(publishers, "_DEAD_AFTER_MS", 1000)

    def wait_for(kind):
        return wait_until(lambda: [event for event in feed.tend(0) if event.kind == kind])[0]

    command = [sys.executable, "-c", PUBLISHER]
    with (
        zmq.Context() as context,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as publisher,
    ):
        feed = publishers.Subscription(context, f"tcp://127.0.0.1:{int(publisher.stdout.readline())}", 10)
        try:
            publisher.stdout.readline()  # the subscription has arrived
            publisher.send_signal(signal.SIGSTOP)
            assert "does not answer" in wait_for("publisher_lost").message
            publisher.send_signal(signal.SIGCONT)
            wait_for("publisher_resumed")
        finally:
            publisher.kill()
            feed.close()


def test_an_old_sqlite_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.26.0")
    with pytest.raises(RelnavError, match=r"has SQLite 3\.26\.0, and relnav needs 3\.\d+"):
        Journal(tmp_path / "journal")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    "extra", [[b"x"] * limits.MAX_FRAMES, [bytes(limits.MAX_REQUEST_BYTES)]], ids=["many", "large"]
)
def test_the_size_limit_holds_for_all_frames_together(tmp_path, extra):
    with running_daemon(small_mission(tmp_path), tmp_path / "out") as daemon, zmq.Context() as context:
        for endpoint, request in ((daemon.ingest, encode(observation())), (daemon.control, {"type": "status"})):
            with connect(context, zmq.REQ, endpoint) as sender:
                sender.rcvtimeo = 1000 * PATIENCE_S
                frames = extra if endpoint == daemon.ingest else [one[: limits.MAX_CONTROL_BYTES] for one in extra]
                sender.send_multipart([*frames, envelope.pack(request)])
                assert msgpack.unpackb(sender.recv())["reason"] == "too_large"
                sender.send(envelope.pack(request))
                assert msgpack.unpackb(sender.recv())["ok"]


def test_a_run_without_a_baseline_fails_with_the_cause(tmp_path):
    mission = load_mission(small_mission(tmp_path))
    save(tmp_path, observation_file([time - 18 for time in TIMES_S]), "b.rnx")
    with pytest.raises(RelnavError, match=r"no baseline to B: .*seem to be UTC"):
        require_baseline(mission, {"baselines": {"B": {"epochs_by_status": {"init": 61}}}})
    require_baseline(mission, {"baselines": {"B": {"epochs_by_status": {"init": 1, "fixed": 60}}}})
