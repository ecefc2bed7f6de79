"""inspect, init and check on the files of a simulated multi-GNSS pair."""

import re
import shutil

import pytest

from relnav.models.errors import RelnavError
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.inputs.checking import check_mission
from relnav.protocols.mission.inputs.drafting import draft_mission
from relnav.protocols.mission.inputs.inspection import describe
from relnav.protocols.mission.inputs.survey import survey_folder
from relnav.replay.simulator import preset, simulate


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("cubesat"), preset("cubesat", hours=0.2)).parent


@pytest.fixture
def folder(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "copy")


def edit(path, pattern, replacement):
    path.write_text(re.sub(pattern, replacement, path.read_text()))


def complaints(folder):
    findings = check_mission(load_mission(folder / "mission.toml"))
    return [f"{one.level} {one.subject}: {one.text}" for one in findings if one.level != "ok"]


def test_inspect_names_both_constellations(simulated):
    for suffix in ("sp3", "clk", "nav", "atx"):
        assert describe(min(simulated.glob(f"*.{suffix}")))["Galileo satellites"].startswith("24: E01")
    signals = describe(next(simulated.glob("A_*.rnx")))["signals"]
    assert signals == "GPS code 1C 2L 5Q, phase 1C 2L 5Q; Galileo code 1C 5Q, phase 1C 5Q"


def test_init_takes_l5_for_a_second_frequency(folder):
    for path in folder.glob("*.rnx"):
        edit(path, "([CLS])2L", r"\g<1>5X")
    assert draft_mission(survey_folder(folder), folder, folder).text.count("antenna_l2_m") == 2


def test_check_says_when_galileo_lacks_orbits_unless_it_is_switched_off(folder):
    assert complaints(folder) == []
    for path in folder.glob("*.sp3"):
        edit(path, "PE.*\n", "")
    assert complaints(folder) == ["warning Galileo orbits: only broadcast ones, which are good to a metre or so"]
    edit(folder / "mission.toml", "broadcast = .*", "")
    (complaint,) = complaints(folder)
    assert complaint.startswith("warning Galileo orbits: none")
    edit(folder / "mission.toml", r"\A", 'constellations = "gps"\n')
    assert complaints(folder) == [] and load_mission(folder / "mission.toml").formation().systems == ("G",)


def test_check_counts_the_satellites_with_no_common_signal(folder):
    edit(next(folder.glob("B_*.rnx")), "([CLS])2L", r"\g<1>2W")
    (complaint,) = complaints(folder)
    assert re.match(r"warning A and B: no common signal on L2 or another second band for \d\d% of", complaint)


@pytest.mark.parametrize("value", ["[]", '["GPS", "GLONASS"]', "true"])
def test_unknown_constellations_are_refused(folder, value):
    edit(folder / "mission.toml", r"\A", f"constellations = {value}\n")
    with pytest.raises(RelnavError, match='one or more of "GPS", "Galileo"'):
        load_mission(folder / "mission.toml")
