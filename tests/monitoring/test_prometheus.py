"""The alert rules and the dashboard, against a real Prometheus. The flight is simulated."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pytest

from relnav.models.records import ObservationEpoch
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.settings import PredictionSettings
from relnav.protocols.wire.decisions import Release
from relnav.replay.simulator import preset, simulate
from relnav.replay.simulator.corrections import with_corrections
from support.daemon import free_addresses, http_get, running_daemon, wait_until

ROOT = Path(__file__).parents[2]
MONITORING = ROOT / "monitoring"
RULES = (MONITORING / "alerts.yml").read_text()
MANUAL = (ROOT / "docs/monitoring.md").read_text()

needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs the Debian package prometheus"
)


def promtool(*arguments, **options):
    result = subprocess.run(["promtool", *arguments], cwd=MONITORING, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@contextmanager
def prometheus(folder, target):
    """With the shipped configuration, but a faster pace. Yields a function that asks its HTTP API."""
    shutil.copy(MONITORING / "alerts.yml", folder)
    configuration = (MONITORING / "prometheus.yml").read_text()
    (folder / "prometheus.yml").write_text(configuration.replace("127.0.0.1:9570", target).replace("15s", "1s"))
    address = free_addresses()["metrics"]
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen(["prometheus", *options], cwd=folder, stderr=subprocess.DEVNULL) as process:

        def is_ready():
            assert process.poll() is None
            with suppress(OSError):
                return http_get(address, "/-/ready")

        try:
            wait_until(is_ready, pause_s=0.1)
            yield lambda path, **query: json.loads(http_get(address, f"/api/v1/{path}", **query))["data"]
        finally:
            process.kill()


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """A daemon that has converged on corrections, and its last records. Its keep-out distance exceeds the baseline."""
    folder = tmp_path_factory.mktemp("monitored")
    mission = load_mission(simulate(folder / "input", preset("grace", seed=3, hours=0.9)))
    records = list(with_corrections(mission_records(mission)))
    cut = [index for index, record in enumerate(records) if isinstance(record, ObservationEpoch)][-60]
    prediction = PredictionSettings(keep_out_m=1e6, horizon_s=600, interval_s=604_800)
    with running_daemon(replace(mission, clocks=()), folder / "out", products=True, prediction=prediction) as daemon:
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
    exposition = http_get(flight[0].metrics, "/metrics")
    served = set(re.findall(r"# TYPE (relnav_\w+)", exposition))
    assert served == set(re.findall(r"(?m)^\| `(relnav_\w+)`", MANUAL))
    assert set(re.findall(r"relnav_\w+", RULES)) <= served
    assert all(label in exposition for label in re.findall(r'(?:kind|status|source|verdict)="\w+"', RULES))


@needs_prometheus
def test_the_metrics_pass_promtool(flight):
    promtool("check", "metrics", input=http_get(flight[0].metrics, "/metrics"))


def probes(rule):
    """Queries that a healthy daemon answers: the rule with its comparisons made to keep every series, and its metrics.

    The first holds its functions and its matching of labels. The others count because `or` hides an empty side.
    """
    return [re.sub(r" (==|<|>) ", r" \1 bool ", rule), *re.findall(r"\b(?:relnav_\w+|up\b)(?:\{.*?\})?", rule)]


@needs_prometheus
def test_every_query_of_the_dashboard_and_the_alerts_returns_data(flight, tmp_path):
    daemon, rest = flight
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    # Each query, with the labels that its legend or its summary prints.
    wanted = [
        (
            target["expr"].replace("$instance", daemon.metrics).replace("$__rate_interval", "5m"),
            re.findall(r"\{\{(\w+)\}\}", target["legendFormat"]),
        )
        for panel in dashboard["panels"]
        for target in panel["targets"]
    ]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", dashboard["templating"]["list"][1]["query"]).groups()
    with prometheus(tmp_path, daemon.metrics) as api:

        def query(expression):
            return api("query", query=expression)["result"]

        def rules():
            return [rule for group in api("rules")["groups"] for rule in group["rules"]]

        def alerting():
            return {rule["name"] for rule in rules() if rule["alerts"]} - {"RelnavDiskFilling"}

        wait_until(lambda: query("relnav_ready"), pause_s=0.1)
        assert api(f"label/{label}/values", **{"match[]": metric}) == [daemon.metrics]
        # Rates need something to happen between two scrapes: epochs, and a dump that comes late.
        late = [one for one in rest if isinstance(one, ObservationEpoch) and one.spacecraft == "B"][:15]
        daemon.send([*(record for record in rest if record not in late), Release(late[-1].time_ns)], patient=True)
        daemon.send(late, patient=True)
        assert daemon.settle()["count"] == 1
        wait_until(lambda: daemon.status()["prediction"] or daemon.status()["prediction_failure"], pause_s=0.1)
        assert daemon.status()["prediction_failure"] is None
        wait_until(lambda: query("increase(relnav_revisions_total[1h]) > 0 and on () relnav_keep_out_broken"), 0.1)

        assert len(rules()) == RULES.count("alert: ")
        for rule in rules():
            whole, *metrics = probes(rule["query"])
            wanted.append((whole, re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])))
            wanted += [(one, []) for one in metrics]
        answers = [(expression, set(labels), query(expression)) for expression, labels in wanted]
        assert [
            expression
            for expression, labels, series in answers
            if not series or any(one["value"][1] == "NaN" or labels - one["metric"].keys() for one in series)
        ] == []
        assert query('relnav_ephemeris_source{source="corrected"} == 1')
        wait_until(lambda: "RelnavKeepOutBroken" in alerting(), pause_s=0.1)
        # On a slow machine the verdict runs out meanwhile, and rightly alerts.
        stale = {"RelnavBaselineUntrusted", "RelnavBaselineDegraded"}
        found = alerting()
        assert found - (stale if query('relnav_verdict_reason{reason="stale"} == 1') else set()) == {
            "RelnavKeepOutBroken"
        }
        assert {rule["health"] for rule in rules()} == {"ok"}
