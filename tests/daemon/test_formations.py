"""Whole simulated flights through the daemon, against the simulator's truth."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from relnav.cli.main import build_app
from relnav.models.records import ObservationEpoch
from relnav.models.time import from_iso
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.decisions import End
from relnav.replay.simulator import Outage, preset, simulate
from support.daemon import read_rows, run_program, running_daemon


def errors_m(rows, truth_path):
    truth = {row["time"][:19]: row for row in read_rows(truth_path)}
    columns = [f"baseline_{axis}_m" for axis in "xyz"]
    return np.array(
        [np.linalg.norm([float(row[name]) - float(truth[row["time"][:19]][name]) for name in columns]) for row in rows]
    )


def test_each_of_three_deputies_has_its_own_topic_and_table_and_one_may_drop_out(tmp_path):
    scenario = replace(preset("quartet", hours=1.0), burns=(), outages=(Outage("C", 1500, 400),))
    mission, out = load_mission(simulate(tmp_path / "input", scenario)), tmp_path / "out"
    with running_daemon(mission, out) as daemon, daemon.subscription("baseline/C/") as receive:
        daemon.send([*mission_records(mission), End()], patient=True)
        assert [receive()[1]["deputy"] for _ in range(3)] == ["C"] * 3
    chief = read_rows(out / "realtime.csv")
    assert chief[-1]["chief_x_m"] and not chief[-1]["baseline_x_m"]
    for deputy in "BCD":
        rows = read_rows(out / f"realtime-{deputy}.csv")
        assert len(rows) == len(chief) == 361
        assert (rows[170]["status"], rows[-1]["status"]) == ("coasting" if deputy == "C" else "fixed", "fixed")
        assert errors_m(rows[-30:], tmp_path / f"input/truth-{deputy}.csv").max() < 0.02
    assert json.loads((out / "summary.json").read_text())["realtime"]["baselines"].keys() == {"B", "C", "D"}


@pytest.mark.parametrize(("slow", "rows_wanted"), [("A", 91), ("B", 901)])
def test_receivers_at_1_s_and_10_s_give_rows_at_the_rate_of_the_chief(tmp_path, slow, rows_wanted):
    scenario = replace(preset("tandem", hours=0.25), interval_s=1.0, burns=(), outages=())
    mission, out = load_mission(simulate(tmp_path / "input", scenario)), tmp_path / "out"
    records = (
        record
        for record in mission_records(mission)
        if not (isinstance(record, ObservationEpoch) and record.spacecraft == slow and record.time_ns % 10**10)
    )
    with running_daemon(mission, out) as daemon:
        daemon.send([*records, End()], patient=True)
    rows = read_rows(out / "realtime.csv")
    assert (len(rows), rows[-1]["status"]) == (rows_wanted, "fixed")
    assert errors_m(rows[-20:], tmp_path / "input/truth.csv").max() < 0.02


def test_a_new_day_a_new_week_and_a_leap_second_leave_no_mark(tmp_path):
    # 2017-01-01 began GPS week 1930, and the leap second followed 17 s later.
    scenario = replace(preset("grace", hours=1.0), start_ns=from_iso("2016-12-31T23:15:00"), burns=(), outages=())
    mission, out = load_mission(simulate(tmp_path / "input", scenario)), tmp_path / "out"
    with running_daemon(mission, out) as daemon:
        daemon.send([*mission_records(mission), End()], patient=True)
    before, after = read_rows(out / "daily/2016-12-31/realtime.csv"), read_rows(out / "realtime.csv")
    assert (len(before), len(after), after[0]["time"]) == (270, 91, "2017-01-01T00:00:00.000")
    assert {row["status"] for row in before[-30:] + after} == {"fixed"}
    assert errors_m(before[-30:] + after, tmp_path / "input/truth.csv").max() < 0.02


def test_finalize_makes_a_product_while_the_daemon_runs(flight, tmp_path):
    with (
        running_daemon(flight.mission, tmp_path, products=True) as daemon,
        daemon.subscription("event/product") as receive,
    ):
        arguments = ["finalize", "--control", daemon.control, "--wait"]
        assert "no epochs yet" in str(CliRunner().invoke(build_app(), arguments).exception)
        daemon.send(flight.until(360), patient=True)
        assert "misses the journal's epochs" in str(
            CliRunner().invoke(build_app(), [*arguments, "--to", "2001-01-01T00:00:00"]).exception
        )
        assert CliRunner().invoke(build_app(), arguments).output == "The final products are written.\n"
        assert receive()[0] == "event/product_ready/"
    assert len(read_rows(tmp_path / "final.csv")) == 360


def test_the_demo_ends_with_final_products_and_spares_a_folder_that_is_not_its_own(flight, tmp_path):
    (tmp_path / "other/input").mkdir(parents=True)
    assert "is not from a demo" in run_program("demo", "--out", tmp_path / "other").stderr
    demo = run_program("demo", "--hours", 1.5, "--seed", 3, cwd=tmp_path)
    assert (demo.returncode, demo.stderr) == (0, "")
    assert "baseline: fixed" in demo.stdout and "simulated" in demo.stdout
    out = tmp_path / "relnav-demo"
    assert errors_m(read_rows(out / "final.csv"), out / "input/truth.csv").max() == pytest.approx(0, abs=0.02)
    assert len(read_rows(out / "maneuvers.csv")) == 1 and (out / "report.html").exists()

    # The fixture is the same flight, sent in order.
    assert (out / "revised.csv").read_bytes() == flight.table
    published = read_rows(out / "realtime.csv")
    coasted = sum(row["status"] == "coasting" for row in published[180:])
    assert coasted > 30 and demo.stdout.count(" revised: ") == 3  # two events, and the table's score
    worst_mm = 1e3 * errors_m(published[180:], out / "input/truth.csv").max()
    assert f"{worst_mm:.2f} mm at most; {coasted} rows coasted; 361 of 361 within the protection level" in demo.stdout
    assert "burn_estimated: " in demo.stdout and "B - A: SAFE" in demo.stdout
    report = (out / "report.html").read_text()
    assert all(f'<section class="{name}">' in report for name in ("late", "safety", "burns"))
    assert "protection level as published" in report
