"""From a Level-1B archive to a baseline, by the commands of docs/walkthrough.md. The flight is simulated."""

import json
import re

import numpy as np
import pytest

from relnav.protocols.formats.tables import read_maneuvers
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.static import announced_burns
from support.daemon import run_program
from support.level1b_flight import baseline_rms_mm, write_both


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    scenario, nominal, download = write_both(tmp_path_factory.mktemp("level1b"), hours=3.0)
    run_program("init", download, check=True)
    return scenario, nominal, download


def test_the_thrusters_announce_the_burn(flight):
    """Within the yaw offset of a few degrees, which the simulated thrust does not follow."""
    scenario, _, download = flight
    (true,), (announced,) = scenario.executed_burns(), announced_burns(load_mission(download / "mission.toml"))
    assert (announced.spacecraft, announced.start_ns, announced.duration_s) == ("B", true.start_ns, true.duration_s)
    np.testing.assert_allclose(announced.delta_v_rtn_m_s, true.delta_v_rtn_m_s, atol=0.1 * abs(true.delta_v_rtn_m_s[1]))


def test_measured_attitude_gives_the_accuracy_of_the_nominal_one(flight, tmp_path):
    """The antenna is 0.45 m from the centre of mass, so 3 degrees move it by 24 mm."""
    scenario, nominal, download = flight
    blind = download / "blind.toml"
    text = (download / "mission.toml").read_text()
    blind.write_text(re.sub(r"(?m)^attitude = .*\nattitude_fallback", "attitude", text))
    run_program("process", nominal, "--out", tmp_path / "nominal", check=True)
    run_program("process", download / "mission.toml", "--out", tmp_path / "measured", check=True)
    run_program("process", blind, "--out", tmp_path / "blind", "--no-final", check=True)

    def error_mm(run, product):
        start_ns = scenario.time_ns(3600.0 if product == "realtime" else 0.0)
        return baseline_rms_mm(tmp_path / run / f"{product}.csv", nominal.with_name("truth.csv"), start_ns)[3]

    for product in ("realtime", "final"):
        assert error_mm("measured", product) < 1.25 * error_mm("nominal", product)
    assert error_mm("blind", "realtime") > 3 * error_mm("measured", "realtime")
    assert json.loads((tmp_path / "measured/summary.json").read_text())["final"]["kbr_rms_mm"] < 2.0
    assert [burn.spacecraft for burn in read_maneuvers(tmp_path / "measured/maneuvers.csv")] == ["B"]

    orbit = f"{next(download.glob('*.tar.gz'))}::GNV1B_*_{{}}_*"
    arguments = (tmp_path / "measured/final.csv", orbit.format("A"), "--deputy", orbit.format("B"))
    compared = json.loads(run_program("compare", *arguments, "--json", "--no-plot", check=True).stdout)
    assert compared["baseline"]["rms_mm"]["3d"] == pytest.approx(error_mm("measured", "final"), abs=0.01)
