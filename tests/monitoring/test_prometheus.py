"""The alert rules and the dashboard, against a real Prometheus. The flight is simulated."""

import json
import re
import shutil
import subprocess
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

from relnav.models.records import ObservationEpoch
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.decisions import Release
from relnav.replay.simulator import preset, simulate
from support.daemon import free_addresses, running_daemon, wait_until

ROOT = Path(__file__).parents[2]
MONITORING = ROOT / "monitoring"
RULES = (MONITORING / "alerts.yml").read_text()
MANUAL = (ROOT / "docs/monitoring.md").read_text()

needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs the Debian package prometheus"
)


def get(address, path, **query):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address}{path}?{urllib.parse.urlencode(query)}", timeout=60) as response:
        return response.read().decode()


def promtool(*arguments, **options):
    result = subprocess.run(["promtool", *arguments], cwd=MONITORING, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@contextmanager
def prometheus(folder, target):
    """With the shipped configuration, but a faster pace. Yields a function that answers a query."""
    shutil.copy(MONITORING / "alerts.yml", folder)
    configuration = (MONITORING / "prometheus.yml").read_text()
    (folder / "prometheus.yml").write_text(configuration.replace("127.0.0.1:9570", target).replace("15s", "1s"))
    address = free_addresses()["metrics"]
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen(["prometheus", *options], cwd=folder, stderr=subprocess.DEVNULL) as process:

        def query(expression):
            assert process.poll() is None
            try:
                return json.loads(get(address, "/api/v1/query", query=expression))["data"]["result"]
            except OSError:  # still starting
                return []

        try:
            yield query
        finally:
            process.kill()


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """A daemon that has converged, and records enough for it to be trusted again after an outage."""
    folder = tmp_path_factory.mktemp("monitored")
    mission = load_mission(simulate(folder / "input", preset("grace", seed=3, hours=1.5)))
    records = list(mission_records(mission))
    cut = [index for index, record in enumerate(records) if isinstance(record, ObservationEpoch)][-440]
    with running_daemon(mission, folder / "out", products=True) as daemon:
        daemon.send(records[:cut], patient=True)
        yield daemon, records[cut:]


@needs_prometheus
def test_the_rules_pass_their_cases():
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts_test.yml")


def test_every_alert_has_a_case_and_a_remedy():
    cases = (MONITORING / "alerts_test.yml").read_text()
    alerts = set(re.findall(r"alert: (\w+)", RULES))
    assert alerts == set(re.findall(r"alertname: (\w+)\n", cases)) == set(re.findall(r"\| `(Relnav\w+)`", MANUAL))


def test_the_manual_lists_the_metrics_and_the_rules_use_no_others(flight):
    exposition = get(flight[0].metrics, "/metrics")
    served = set(re.findall(r"# TYPE (relnav_\w+)", exposition))
    assert served == set(re.findall(r"(?m)^\| `(relnav_\w+)`", MANUAL))
    assert set(re.findall(r"relnav_\w+", RULES)) <= served
    assert all(label in exposition for label in re.findall(r'(?:kind|status)="\w+"', RULES))


@needs_prometheus
def test_the_metrics_pass_promtool(flight):
    promtool("check", "metrics", input=get(flight[0].metrics, "/metrics"))


@needs_prometheus
def test_every_query_of_the_dashboard_returns_data(flight, tmp_path):
    daemon, rest = flight
    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    expressions = [
        target["expr"].replace("$instance", daemon.metrics).replace("$__rate_interval", "5m")
        for panel in panels
        for target in panel["targets"]
    ]
    with prometheus(tmp_path, daemon.metrics) as query:
        wait_until(lambda: query("relnav_ready"))
        # Rates need something to happen between two scrapes: epochs, and the events of a feed that pauses.
        paused = [one for one in rest if isinstance(one, ObservationEpoch) and one.spacecraft == "B"][:15]
        daemon.send([*(record for record in rest if record not in paused), Release(paused[-1].time_ns)], patient=True)
        assert "feed_resumed" in [event["kind"] for event in daemon.status()["events"]]
        wait_until(lambda: query('increase(relnav_events_total{kind="feed_resumed"}[1h]) > 0'))
        answers = {expression: [one["value"][1] for one in query(expression)] for expression in expressions}
        assert [expression for expression, values in answers.items() if not values or "NaN" in values] == []
        assert query('ALERTS{alertname!="RelnavDiskFilling"}') == []
