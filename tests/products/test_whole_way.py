"""Simulated files through the real program and the real fit. Expected values are the simulator's truth."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import pytest
import sidereon

from relnav.models.time import from_iso
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.control import ask
from relnav.replay.simulator import preset, simulate
from relnav.replay.simulator.scenario import Burn, DragChange
from support.browser import evaluate
from support.daemon import program, read_rows, run_program, running_daemon, wait_until
from support.products import SECOND

BURN = Burn("B", 7170.0, 60.0, (0.0, 0.004, 0.001), reported_error_m_s=(0.0, 0.0002, 0.0))  # across the junction
TWO_ARCS = "\n[products]\nperiod_s = 7200\noverlap_s = 3600\nretries = 0\n"


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    """Four hours from 22:00, so two arcs that meet at midnight."""
    scenario = preset("grace", hours=4.0)
    plain = {"burns": (BURN,), "outages": (), "interval_s": 30.0, "start_ns": scenario.start_ns + 21 * 3600 * SECOND}
    path = simulate(tmp_path_factory.mktemp("input"), replace(scenario, **plain))
    path.write_text(path.read_text() + TWO_ARCS)
    return path


def succeed(*arguments):
    result = run_program(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def processed(mission, tmp_path_factory):
    """Killed while its first product is being made, and run again."""
    out = tmp_path_factory.mktemp("processed")
    with program("process", mission, "--out", out, "--dummy-maneuvers") as first:
        wait_until(lambda: (out / "products" / ".lock").exists() or first.poll() is not None)
        first.kill()
    succeed("process", mission, "--out", out, "--dummy-maneuvers")
    return out


@pytest.fixture(scope="module")
def reprocessed(mission, tmp_path_factory):
    out = tmp_path_factory.mktemp("reprocessed")
    succeed("reprocess", mission, "--from", "2020-06-10", "--to", "2020-06-11", "--out", out)
    return out


def vectors(rows, pattern, axes="xyz"):
    return np.array([[float(row[pattern.format(axis)]) for axis in axes] for row in rows])


def product_names(out):
    return sorted(path.name for path in (out / "products").glob("*-v*"))


def test_the_joined_baseline_follows_the_truth_through_a_junction_and_a_burn(mission, processed):
    rows, truth = read_rows(processed / "final.csv"), read_rows(mission.with_name("truth.csv"))
    assert [row["time"] for row in rows] == [row["time"] for row in truth]
    errors_m = vectors(rows, "baseline_{}_m") - vectors(truth, "baseline_{}_m")
    assert np.linalg.norm(errors_m, axis=1).max() < 0.01 and abs(np.diff(errors_m, axis=0)).max() < 0.0005
    assert product_names(processed) == ["20200610T220000-v1", "20200611T000000-v1"]
    final = json.loads((processed / "summary.json").read_text())["final"]
    assert final["fixed_fraction"] > 0.9 and 0.0 < final["kbr_rms_mm"] < 1.5 and final["warnings"] == []
    assert len(final["overlaps"]) == 1
    assert {"realtime", "smoother", "kinematic"} <= set(final["baselines"]["B"]["difference_rms_rtn_mm"])


def test_the_burn_is_listed_once_against_its_plan(processed):
    [row] = read_rows(processed / "maneuvers.csv")
    for solution in ("", "single_", "float_", "fixed_"):
        assert vectors([row], solution + "dv_{}_m_s", "rtn")[0] == pytest.approx(BURN.delta_v_rtn_m_s, abs=1e-4)
    assert float(row["performance"]) == pytest.approx(np.hypot(4.0, 1.0) / np.hypot(4.2, 1.0), abs=0.005)
    assert {row["origin"] for row in read_rows(processed / "dummy-maneuvers.csv")} == {"dummy"}


def test_a_run_ends_with_a_prediction_from_its_final_arc_and_the_report_judges_earlier_ones(processed):
    summary = json.loads((processed / "predictions/predicted.json").read_text())
    assert (summary["origin"], summary["safe"]) == ("final", True)
    first, last = read_rows(processed / "predictions/predicted.csv")[0], read_rows(processed / "final.csv")[-1]
    assert first["time"] == last["time"]
    np.testing.assert_allclose(*(vectors([row], "baseline_{}_m") for row in (first, last)), rtol=0, atol=0.005)
    page = (processed / "report.html").read_text()
    assert all(f'<section class="{name}">' in page for name in ("safety", "outlook", "outcomes"))


def test_an_outside_reader_finds_the_same_orbits_in_sp3_and_oem(processed):
    product = processed / "products" / product_names(processed)[0]
    rows = read_rows(product / "final.csv")
    deputy_m = vectors(rows, "chief_{}_m") + vectors(rows, "baseline_{}_m")
    # This reader skips satellites in low orbit, so the deputy is renamed for it.
    sp3 = sidereon.load_sp3((product / "orbits.sp3").read_bytes().replace(b"L02", b"G02"))
    np.testing.assert_allclose([sp3.state("G02", i).position_m for i in range(len(rows))], deputy_m, rtol=0, atol=6e-4)
    segments = sidereon.parse_oem_kvn((product / "B.oem").read_text()).segments
    states = {state.epoch[:23]: state.position_km for segment in segments for state in segment.states}
    np.testing.assert_allclose([1e3 * np.array(states[row["time"][:23]]) for row in rows], deputy_m, rtol=0, atol=2e-5)
    baseline = sidereon.parse_oem_kvn((product / "B@A.oem").read_text()).segments[0]
    first = np.zeros((6, 6))
    first[np.tril_indices(6)] = 1e6 * np.array(baseline.covariances[0].lower_triangle)
    assert np.trace(first[:3, :3]) == pytest.approx(np.sum(vectors(rows, "sigma_{}_m", "rtn")[0] ** 2), rel=0.01)
    assert np.linalg.eigvalsh(first).min() > 0.0
    described = json.loads((product / "product.json").read_text())
    assert described["inputs"]["records"]["observation"] == 2 * len(rows)
    assert described["settings"]["period_s"] == 7200 and described["software"].startswith("relnav ")


def test_the_run_and_each_arc_have_a_full_report(processed, tmp_path):
    everything = {"motion", "range", "passes", "phases", "formal", "differences", "burns", "integers", "antennas"}
    for folder in (processed, processed / "products" / product_names(processed)[1]):
        sections = "[...document.querySelectorAll('section')].map(each => each.className)"
        assert everything <= set(evaluate(folder / "report.html", sections, tmp_path))


def test_a_running_daemon_announces_the_product_that_it_is_asked_for(mission, tmp_path):
    loaded = load_mission(mission)
    records = list(mission_records(loaded, end_ns=preset("grace").start_ns + 22 * 3600 * SECOND))
    with running_daemon(loaded, tmp_path, products=True) as daemon:
        daemon.send(records, patient=True)
        with daemon.subscription("event/product") as receive:
            ask(daemon.control, "finalize", timeout_s=300)
            topic, event = receive()
        assert topic == "event/product_ready/"
        rows = read_rows(tmp_path / event["details"]["path"] / "final.csv")
        assert len(rows) > 100 and rows == read_rows(tmp_path / "final.csv")
        assert rows == read_rows(tmp_path / "daily" / "2020-06-10" / "final.csv")


def test_reprocessing_gives_the_daemons_products_and_skips_them_the_next_time(mission, processed, reprocessed):
    assert (reprocessed / "final.csv").read_text() == (processed / "final.csv").read_text()
    days = read_rows(reprocessed / "products" / "days.csv")
    assert [(day["date"], day["availability"]) for day in days] == [("2020-06-10", "1.0"), ("2020-06-11", "1.0")]
    assert (reprocessed / "report.html").read_text().count("<svg") == 3
    assert "2 are finished already" in succeed("reprocess", mission, "--out", reprocessed)
    assert product_names(reprocessed) == product_names(processed)


def test_an_arc_starts_from_the_antennas_of_the_one_before_whoever_makes_that(mission, processed, tmp_path):
    succeed("reprocess", mission, "--from", "2020-06-11", "--out", tmp_path, "--jobs", "1")
    assert product_names(tmp_path) == ["20200611T000000-v1"]
    alone, in_turn = (out / "products" / "20200611T000000-v1" for out in (tmp_path, processed))
    assert (alone / "final.csv").read_text() == (in_turn / "final.csv").read_text()
    described = json.loads((alone / "product.json").read_text())
    assert list(described["inputs"]["lessons_from"]) == ["20200610T220000"]
    assert described["antennas"]["B"]["carried_s"] == 5370.0  # from 22:00 to the last epoch before its own start
    page = (processed / "report.html").read_text()
    assert "phase pattern, real time" in page and "phase pattern, latest final product" in page


def test_a_damaged_file_costs_only_its_own_day(mission, tmp_path):
    copy = shutil.copytree(mission.parent, tmp_path / "input")
    (copy / "B_2020-06-10.rnx").write_text("404 Not Found\n")
    result = run_program("reprocess", copy / mission.name, "--out", tmp_path / "out")
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "arc 20200610T220000 failed" in result.stderr and "B_2020-06-10.rnx" in result.stderr
    assert product_names(tmp_path / "out") == ["20200611T000000-v1"]
    availability = [float(day["availability"]) for day in read_rows(tmp_path / "out" / "products" / "days.csv")]
    assert availability == pytest.approx([0.0, 1.0], abs=0.01)
    assert "Needs a look" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--from", "2020-06-12", "--to", "2020-06-11"], "later than"),
        (["--from", "2021-01-01"], "misses the mission's observations"),
        (["--from", "June"], "June"),
    ],
)
def test_a_mistake_in_the_span_gives_one_line(mission, tmp_path, arguments, words):
    result = run_program("reprocess", mission, "--out", tmp_path, *arguments)
    assert result.returncode == 1 and words in result.stderr and result.stderr.count("\n") == 1


@contextmanager
def dask_worker(address, scratch):
    options = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1", "--local-directory", scratch]
    with subprocess.Popen([sys.executable, "-m", "dask", "worker", address, *options]) as worker:
        try:
            yield worker
        finally:
            worker.kill()


def test_a_cluster_that_loses_a_worker_gives_the_local_products(mission, reprocessed, tmp_path):
    distributed = pytest.importorskip("distributed")
    out = tmp_path / "out"
    with ExitStack() as stack:
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, processes=True, **loopback))
        client = stack.enter_context(distributed.Client(cluster))
        workers = [stack.enter_context(dask_worker(cluster.scheduler_address, tmp_path)) for _ in range(2)]
        client.wait_for_workers(2, timeout=300)
        run = stack.enter_context(program("reprocess", mission, "--out", out, "--scheduler", cluster.scheduler_address))

        def busy_workers():
            assert run.poll() is None
            return [address for address, count in client.run(executing).items() if count]

        def executing(dask_worker):
            return dask_worker.state.executing_count

        victim_pid = client.run(os.getpid)[wait_until(busy_workers)[0]]
        [victim] = [worker for worker in workers if worker.pid == victim_pid]
        victim.kill()
        assert victim.wait() == -signal.SIGKILL and run.wait(900) == 0
    assert product_names(out) == product_names(reprocessed)
    names = ("final.csv", "maneuvers.csv", "orbits.sp3", "product.json")
    for path in ("final.csv", *(f"products/{product}/{name}" for product in product_names(out) for name in names)):
        assert (out / path).read_bytes() == (reprocessed / path).read_bytes(), path


def test_a_change_of_drag_is_in_the_summary_and_the_report_and_is_no_maneuver(tmp_path):
    turn = {"drag_changes": (DragChange("B", 6000.0, 2.5),), "altitude_m": 420e3, "burns": (), "interval_s": 30.0}
    scenario = replace(preset("cubesat", hours=3.0), receiver=preset("grace").receiver, **turn)
    succeed("process", simulate(tmp_path / "input", scenario), "--out", out := tmp_path / "out")
    summary = json.loads((out / "summary.json").read_text())
    for kind in ("realtime", "final"):
        (change,) = summary[kind]["drag_changes"]
        assert (change["spacecraft"], change["factor"]) == ("B", pytest.approx(2.5, rel=0.2))
        assert abs(from_iso(change["start"]) - scenario.time_ns(6000.0)) < 900 * SECOND
    listed = (out / "report.html").read_text().split('<section class="drag">')[1].split("</section>")[0]
    assert listed.count("<td>B</td>") == 2
    assert read_rows(out / "maneuvers.csv") == []
