"""What clients see of a running daemon."""

import json
import re
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import msgpack
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from relnav.cli.main import build_app
from relnav.daemon.outputs.announcer import Announcer
from relnav.models.records import ObservationEpoch
from relnav.products.report.run import write_run_report
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.wire import envelope, limits
from relnav.protocols.wire.control import ask
from relnav.protocols.wire.limits import WireError
from relnav.protocols.wire.messages import encode
from support.daemon import PATIENCE_S, read_rows, running_daemon, wait_until
from support.messages import configuration, observation

DOCS = Path(__file__).parents[2] / "docs"


def get(daemon, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://{daemon.metrics}{path}", timeout=PATIENCE_S) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""


def metric(daemon, name, **labels):
    families = text_string_to_metric_families(get(daemon, "/metrics")[1])
    [value] = [one.value for family in families for one in family.samples if (one.name, one.labels) == (name, labels)]
    return value


def journal_length(daemon):
    with JournalReader(daemon.out) as journal:
        return len(list(journal.bodies()))


@pytest.fixture(scope="module")
def daemon(flight, tmp_path_factory):
    """After 400 epochs."""
    with running_daemon(flight.mission, tmp_path_factory.mktemp("service"), wait_s=3600) as daemon:
        daemon.send(flight.until(400), patient=True)
        yield daemon


def test_publications_agree_with_the_table_and_the_manual(flight, tmp_path):
    manual, seen = (DOCS / "protocol.md").read_text(), {}
    with running_daemon(flight.mission, tmp_path) as daemon, daemon.subscription() as receive:
        daemon.send(flight.until(300), patient=True)
        while seen.get("baseline", ("", {}))[1].get("time_ns") != flight.times_ns[299]:
            topic, fields = receive()
            seen[fields["type"]] = topic, fields
    assert seen.keys() == {"orbit", "baseline", "validation", "event"}
    for name, (_, fields) in seen.items():
        [row] = re.findall(rf"^\| `{name}/.*", manual, re.MULTILINE)
        assert [key for key in fields if f"`{key}`" not in row] == ["version", "type", "time_ns", "time", "sequence"]
    (topic, baseline), row = seen["baseline"], read_rows(tmp_path / "realtime.csv")[-1]
    assert (topic, baseline["time"], baseline["status"]) == (f"baseline/{flight.deputy}/", row["time"], "fixed")
    assert baseline["position_itrf_m"] == pytest.approx(
        [float(row[f"baseline_{axis}_m"]) for axis in "xyz"], abs=5.1e-6
    )


def test_the_examples_of_the_manual_run_without_relnav(flight, tmp_path):
    publisher, subscriber = re.findall(r"```python\n(.*?)```", (DOCS / "protocol.md").read_text(), re.DOTALL)
    assert "relnav" not in publisher + subscriber
    with running_daemon(flight.mission, tmp_path / "published") as daemon:
        command = [sys.executable, "-c", publisher.replace('"A"', repr(flight.chief)), daemon.ingest]
        assert subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S).stdout == "on disk\n"
        assert metric(daemon, "relnav_messages_total", type="observation") == 1
    with running_daemon(flight.mission, tmp_path / "subscribed") as daemon, open(tmp_path / "lines", "w") as lines:
        with subprocess.Popen([sys.executable, "-c", subscriber, daemon.publish], stdout=lines) as process:
            try:
                records = iter(flight.records)
                wait_until(lambda: daemon.send([next(records)], patient=True) and (tmp_path / "lines").stat().st_size)
            finally:
                process.kill()
        assert (tmp_path / "lines").read_text().split()[1] == flight.deputy


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (b"hello", "malformed"),
        (msgpack.packb({"version": 2, "type": "end"}), "version"),
        (envelope.pack({"type": "end", "id": [1]}), "invalid"),
        (envelope.pack({"type": "range", "deputy": "B", "time_ns": 0, "biased_range_m": float("nan")}), "invalid"),
        (envelope.pack(encode(observation("../<b>"))), "unknown_spacecraft"),
        (envelope.pack(encode(observation(""))), "unknown_spacecraft"),
        (envelope.pack(encode(configuration("X", "Y"))), "invalid"),
        (envelope.pack({"type": "batch", "messages": [{"type": "batch", "messages": []}]}), "invalid"),
        (envelope.pack({"type": "batch", "messages": [{"type": "end"}] * 1001}), "too_large"),
        (bytes(limits.MAX_REQUEST_BYTES + 1), "too_large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "frame",
)
def test_a_bad_request_gets_a_reason_and_a_count_and_changes_nothing(daemon, frame, reason):
    entries, count = journal_length(daemon), metric(daemon, "relnav_messages_rejected_total", reason=reason)
    reply = daemon.request(frame)
    assert (reply["ok"], reply["reason"]) == (False, reason)
    assert metric(daemon, "relnav_messages_rejected_total", reason=reason) == count + 1
    assert journal_length(daemon) == entries and "<b>" not in get(daemon, "/metrics")[1]


def test_a_dealer_gets_its_id_back_and_a_bad_message_spares_its_batch(daemon, flight):
    good = next(record for record in flight.records if isinstance(record, ObservationEpoch))
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.rcvtimeo = 1000 * PATIENCE_S
        dealer.connect(daemon.ingest)
        dealer.send(envelope.pack({"id": 7, "type": "batch", "messages": [3, encode(good)]}))
        reply = msgpack.unpackb(dealer.recv())
    assert (reply["id"], reply["duplicates"], [item["index"] for item in reply["refused"]]) == (7, 1, [0])


def test_a_calm_flight_is_trusted_until_its_solution_is_old(flight, tmp_path, monkeypatch):
    with running_daemon(flight.mission, tmp_path) as daemon:
        daemon.send(flight.records, patient=True)
        for age_s, verdict, words in ((0.0, "trusted", "TRUSTED\n"), (61.0, "untrusted", "UNTRUSTED: no new solution")):
            monkeypatch.setattr(Announcer, "age_s", age_s)
            shown = CliRunner().invoke(build_app(), ["status", "--control", daemon.control]).output
            assert f"verdict on {flight.deputy}: {words}" in shown
            assert metric(daemon, "relnav_verdict", spacecraft=flight.deputy, verdict=verdict) == 1
            assert metric(daemon, "relnav_verdict_reason", spacecraft=flight.deputy, reason="stale") == (age_s > 0)
    write_run_report(tmp_path)
    assert "Nominal." in (tmp_path / "report.html").read_text()


def test_metrics_and_health(daemon, flight):
    assert [get(daemon, path)[0] for path in ("/healthz", "/readyz", "/other")] == [200, 200, 404]
    fixed = sum(row["status"] == "fixed" for row in read_rows(daemon.out / "realtime.csv"))
    assert metric(daemon, "relnav_epochs_total", spacecraft=flight.deputy, status="fixed") == fixed > 0
    assert metric(daemon, "relnav_latency_seconds_count") == 400
    assert 0 < metric(daemon, "relnav_range_rms_meters", spacecraft=flight.deputy) < 0.02
    assert metric(daemon, "relnav_ephemeris_remaining_seconds", source="precise") > 0
    manual = (DOCS / "monitoring.md").read_text()
    names = re.findall(r"^# TYPE (relnav_\w+)", get(daemon, "/metrics")[1], re.MULTILINE)
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, from Debian's prometheus package")
def test_metric_names_pass_promtool(daemon):
    check = subprocess.run(
        ["promtool", "check", "metrics"], input=get(daemon, "/metrics")[1].encode(), capture_output=True
    )
    assert (check.returncode, check.stderr) == (0, b"")


def test_status_command(daemon, flight):
    arguments = ["status", "--control", daemon.control]
    assert f"baseline to {flight.deputy}: fixed" in CliRunner().invoke(build_app(), arguments).output
    assert json.loads(CliRunner().invoke(build_app(), [*arguments, "--json"]).output)["epochs"] == 400
    probe = "import sys; from relnav.cli.main import build_app; build_app()(standalone_mode=False); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", probe, *arguments], capture_output=True, text=True).stdout.split()
    assert "zmq" in modules and "numpy" not in modules


def test_control_refuses_what_it_cannot_do(daemon):
    with pytest.raises(WireError, match="takes status, and finalize"):
        ask(daemon.control, "shutdown")
    with pytest.raises(WireError, match="turned off"):
        ask(daemon.control, "finalize")


def test_beyond_the_rate_a_request_is_refused_for_now(flight, tmp_path):
    batch = envelope.pack({"type": "batch", "messages": [{"type": "release", "time_ns": 0}] * 900})
    with running_daemon(flight.mission, tmp_path, max_messages_per_s=1) as daemon:
        assert [daemon.request(batch).get("reason") for _ in range(2)] == [None, "busy"]


def test_a_full_disk_stops_acknowledgements_until_there_is_room(flight, tmp_path, monkeypatch):
    usage, frame = shutil.disk_usage(tmp_path), envelope.pack(encode(observation(flight.chief)))
    with running_daemon(flight.mission, tmp_path) as daemon, daemon.subscription("event/") as receive:
        with monkeypatch.context() as patch:
            patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=0))
            assert receive()[0] == "event/storage_failed/"
            assert daemon.request(frame)["reason"] == "storage"
            assert (metric(daemon, "relnav_storage_ok"), get(daemon, "/readyz")[0]) == (0, 503)
        assert receive()[0] == "event/storage_restored/"
        assert daemon.request(frame)["accepted"] == 1


def test_losses_of_a_pub_feed_are_counted(flight, tmp_path):
    with zmq.Context() as context, context.socket(zmq.XPUB) as feed:
        feed.rcvtimeo = 1000 * PATIENCE_S
        endpoint = f"tcp://127.0.0.1:{feed.bind_to_random_port('tcp://127.0.0.1')}"
        with running_daemon(flight.mission, tmp_path, subscribe=[endpoint], wait_s=3600) as daemon:
            feed.recv()  # the subscription
            for count, record in enumerate(flight.until(10)):
                feed.send_multipart([b"topic", envelope.pack({"sequence": count + 3 * (count > 5), **encode(record)})])
            wait_until(lambda: daemon.status()["epochs"] == 10)
            assert metric(daemon, "relnav_messages_missed_total") == 3
    assert flight.table.startswith((tmp_path / "realtime.csv").read_bytes())
