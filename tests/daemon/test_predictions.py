"""Predictions of a daemon and from its folder. The flight is simulated: B follows A at 220 km."""

import csv
import hashlib
import json
import re
import urllib.request

import numpy as np
import pytest
import sidereon
from brahe.ccsds import OEM
from typer.testing import CliRunner

from relnav import api
from relnav.cli.main import build_app
from relnav.cli.view.overview import overview_lines
from relnav.daemon.service import forecasting
from relnav.models.records import Maneuver
from relnav.protocols.products.predictions import PredictionArchive
from relnav.protocols.products.rows import REALTIME
from relnav.protocols.settings import PredictionSettings
from support.daemon import read_rows, running_daemon, wait_until

S = 10**9
HEADING = "spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s\n"


def predict(*arguments):
    return CliRunner().invoke(build_app(), ["predict", *map(str, arguments)], catch_exceptions=False)


def columns(rows, pattern, axes="xyz"):
    return np.array([[float(row[pattern.format(axis)]) for axis in axes] for row in rows])


def digest(folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.endswith(("-shm", "-wal")))
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


@pytest.fixture(scope="module")
def expected(flight):
    """What the API predicts at the flight's end, for each minute of an hour."""
    recording = api.open_mission(flight.mission)
    navigator = recording.navigator()
    for epoch in recording.epochs():
        navigator.step(*epoch)
    first = -(-flight.times_ns[-1] // (60 * S))
    return navigator.predict(np.arange(first, (flight.times_ns[-1] + 3600 * S) // (60 * S) + 1) * 60 * S)


def test_the_command_agrees_with_the_api_and_outside_libraries_read_its_oems(flight, expected, tmp_path):
    result = predict(flight.out, "--hours", 1, "--oem", tmp_path)
    rows, baseline = list(csv.DictReader(result.stdout.splitlines())), expected.baselines[0]
    assert set(rows[0]) - set(REALTIME.columns) == {"age_s"}
    assert [api.from_iso(row["time"]) for row in rows] == expected.times_ns.tolist()
    assert columns(rows, "baseline_{}_m") == pytest.approx(baseline.state_itrf[:, :3], abs=1e-4)
    assert columns(rows, "sigma_{}_m", "rtn") == pytest.approx(baseline.sigma_rtn_m, rel=1e-2)
    assert "B - A: SAFE" in result.stderr and "e/i angle" in result.stderr

    for name, part in (("A", expected.orbits[0]), ("B", expected.orbits[1]), ("B@A", baseline)):
        (segment,) = OEM.from_file(str(tmp_path / f"predicted-{name}.oem")).to_dict()["segments"]
        states = [[*each["position"], *each["velocity"]] for each in segment["states"]]
        assert np.array(states) == pytest.approx(part.state_itrf, abs=1e-3)
        (segment,) = sidereon.parse_oem_kvn((tmp_path / f"predicted-{name}.oem").read_text()).segments
        matrices, (row, column) = np.zeros((len(rows), 6, 6)), np.tril_indices(6)
        lower_m2 = 1e6 * np.array([each.lower_triangle for each in segment.covariances])
        matrices[:, row, column] = matrices[:, column, row] = lower_m2
        sigmas = np.sqrt(np.einsum("nii->ni", part.covariance_itrf))
        assert np.abs((matrices - part.covariance_itrf) / sigmas[:, None] / sigmas[..., None]).max() < 0.01
        assert np.linalg.eigvalsh(matrices / sigmas[:, None] / sigmas[..., None]).min() > 0.0


def test_what_if_changes_nothing(flight, tmp_path):
    before, plan = digest(flight.out), tmp_path / "plan.csv"
    plan.write_text(f"{HEADING}b,{api.to_iso(flight.times_ns[-1] + 600 * S)},10,0,0.01,0\n")
    plain, burnt = (
        json.loads(predict(flight.out, "--hours", 2, "--json", *more).stdout) for more in ((), ("--burns", plan))
    )
    drifts_m = [each["elements"]["B"]["end"]["drift_m_per_orbit"] for each in (plain, burnt)]
    assert drifts_m[1] - drifts_m[0] == pytest.approx(-3 * 0.01 * 5640, rel=0.02)  # three times delta-v times period
    assert (len(plain["burns"]), len(burnt["burns"])) == (0, 1)
    assert digest(flight.out) == before


def test_mistakes_are_named(flight, tmp_path):
    (plan := tmp_path / "plan.csv").write_text(f"{HEADING}C,2020-06-11T00:00:00,10,0,0.01,0\n")
    for arguments, words in (
        ((tmp_path,), "holds no journal"),
        ((flight.out, "--hours", "nan"), "--hours must be"),
        ((flight.out, "--hours", 200), "--hours must be"),
        ((flight.out, "--keep-out", -1), "--keep-out must be"),
        ((flight.out, "--deputy", "A"), "no baseline to 'A'"),
        ((flight.out, "--burns", plan), "the spacecraft are A, B"),
        ((flight.out, "--burns", plan, "--out", plan), "choose another name"),
        ((flight.out, "--out", flight.out / "realtime.csv"), "choose another name"),
        ((flight.out, "--from", "2020-01-01"), "no measured epoch"),
    ):
        with pytest.raises(api.RelnavError, match=words):
            predict(*arguments)


def test_the_daemon_predicts_warns_and_bridges_the_time_between_dumps(flight, tmp_path, monkeypatch):
    for name in ("QUIET_S", "REST_S", "PRESENT_EVERY_S"):
        monkeypatch.setattr(forecasting, name, 0.5)
    settings, last_ns = PredictionSettings(horizon_s=21_600, keep_out_m=210e3), flight.times_ns[-2]
    with running_daemon(flight.mission, tmp_path, prediction=settings) as daemon:
        daemon.send(flight.until(-1), patient=True)
        wait_until(lambda: (daemon.status()["prediction"] or {}).get("time_ns") == last_ns)
        status = daemon.status()
        assert status["prediction"]["safe"] is True
        assert status["prediction"] == json.loads((tmp_path / "predictions/predicted.json").read_text())
        assert len(read_rows(tmp_path / "predictions/predicted.csv")) >= 360
        assert np.shape(status["baselines"]["B"]["covariance_itrf"]) == (6, 6)
        assert re.search(r"B - A: SAFE.*PREDICTED B at", "\n".join(overview_lines(status)), re.DOTALL)

        with daemon.subscription("predicted/B/") as receive:
            present = receive()[1]
        assert present["predicted"] and present["age_s"] == (present["time_ns"] - last_ns) / S > 0
        live = status["baselines"]["B"]
        assert np.linalg.norm(present["position_rtn_m"]) == pytest.approx(
            np.linalg.norm(live["position_rtn_m"]), abs=2e3
        )

        closing = np.sign(live["position_rtn_m"][1]) * 0.5  # m/s, which makes 30 km in six hours
        for size, kind, value in ((closing, "keep_out_broken", "1.0"), (0.0, "keep_out_restored", "0.0")):
            with daemon.subscription("event/keep_out") as receive, daemon.subscription("prediction/A/") as summaries:
                daemon.send([Maneuver("B", last_ns + 600 * S, 100.0, (0.0, size, 0.0))])
                assert receive()[1]["kind"] == kind
                assert summaries()[1]["pairs"][0]["first"] == "A"
            with urllib.request.urlopen(f"http://{daemon.metrics}/metrics") as page:
                assert f'relnav_keep_out_broken{{other="A",spacecraft="B"}} {value}' in page.read().decode()
        assert "SAFE" in predict(tmp_path, "--hours", 1).stderr
    assert flight.table.startswith((tmp_path / "realtime.csv").read_bytes())

    stored = PredictionArchive(tmp_path / "predictions").latest()
    thinned = type(stored)(
        stored.summary,
        stored.times_ns[::2],
        *({"B": each["B"][::2]} for each in (stored.states_itrf, stored.sigmas_rtn_m)),
    )
    assert thinned.at("B", stored.times_ns[9:99])[0] == pytest.approx(stored.states_itrf["B"][9:99], abs=0.05)
    assert forecasting.predicted_at(stored, last_ns + 21_700 * S) == {}


def test_a_worker_that_fails_is_told_of_and_stops_nothing(flight, tmp_path, monkeypatch):
    monkeypatch.setattr(forecasting, "WORKER_MODULE", "no_such_worker")
    with running_daemon(flight.mission, tmp_path, prediction=PredictionSettings()) as daemon:
        daemon.send(flight.until(20), patient=True)
        wait_until(lambda: daemon.status()["prediction_failure"])
        assert [event["kind"] for event in daemon.status()["events"]].count("prediction_failed") == 1
        assert daemon.status()["ready"]
