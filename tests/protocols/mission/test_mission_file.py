"""Loading a mission file. Expected values are those written into it."""

import pickle
import re
from pathlib import Path

import pytest

from relnav.models.formation import Spacecraft
from relnav.protocols.formats.text import ArchiveMember, FormatError
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.schema import GpsTable, MissionTable, SpacecraftTable, SpaceWeatherTable
from support.missions import MISSION, small_mission

MANUAL = Path(__file__).parents[3] / "docs/mission-file.md"


def test_a_mission_loads_from_any_working_folder(tmp_path):
    mission = load_mission(small_mission(tmp_path))
    assert mission.spacecraft[1] == Spacecraft("B", 481, 1.1, (0.2, 0, -0.45), (0.2, 0, -0.47), "point-at-partner")
    assert (mission.formation().ephemeris, mission.formation("broadcast").ephemeris) == ("precise", "broadcast")
    assert mission.files["A"].observations == (tmp_path / "a.rnx",)
    assert set(mission.inputs) == set(tmp_path.iterdir())
    assert pickle.loads(pickle.dumps(mission)) == mission


def test_a_live_mission_needs_no_files(tmp_path):
    text = re.sub(r"(?m)^(observations|orbits|clocks|broadcast|antex) .*", "", MISSION) + "[daemon]\nwait_s = 2\n"
    mission = load_mission(small_mission(tmp_path, text))
    assert (mission.inputs, mission.settings.daemon.wait_s) == ((mission.path,), 2)


@pytest.mark.parametrize(
    "content",
    [
        MISSION.encode("utf-16"),
        MISSION.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        ("# Toulouse, été\n" + MISSION).encode("latin-1"),
        MISSION.replace("mass_kg", "Mass_KG").replace("[gps]", "[GPS]").replace("point-at-", "Point at_").encode(),
        MISSION.replace('"pair"', "“pair”").replace("-0.45", "−0.45").replace(" = ", "\xa0= ").encode(),
        MISSION.replace('"gps.clk"', "'.\\gps.clk'").encode(),
    ],
    ids=["UTF-16", "Notepad", "Latin-1", "letter case", "word processor", "backslash"],
)
def test_ways_of_typing_and_saving_it(tmp_path, content):
    path = small_mission(tmp_path)
    expected = load_mission(path)
    path.write_bytes(content)
    assert load_mission(path) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass_kg = 481", "mas_kg = 481", "line 15: spacecraft.mas_kg: unknown key; did you mean mass_kg"),
        ("[gps]", "[gsp]", "line 21: gsp: unknown key; did you mean gps"),
        ("ap = 3", 'ap = 3\nmaneuvers = "a"', "line 30: .*belongs at the top"),
        ("ap = 3", "ap = 3\n[daemon]\nwait = 1", "line 31: .*did you mean wait_s"),
        ("mass_kg = 481\n", "", "line 12: spacecraft.mass_kg: is missing"),
        ("481", "481,5", "line 15: .*decimal point"),
        ("481", '"481 kg"', "line 15: .*without quotes or a unit"),
        ("481", "true", "line 15: .*must be a number"),
        ("481", "nan", "line 15: .*finite"),
        ("481", "-481", "line 15: .*greater than"),
        ("[0.2, 0.0, -0.45]", "[200, 0, -450]", "line 18: .*millimetres"),
        ("[0.2, 0.0, -0.45]", "[0,2, 0, -0,45]", "line 18: .*three numbers"),
        ('name = "pair"', 'My mission\nname = "pair"', "line 1: .*must begin with #"),
        ('"pair"', '"<b>pair"', "line 1: name: goes into file names"),
        ('"B"', '"../B"', "line 13: spacecraft.name: goes into file names"),
        ('"B"', '"=B"', "line 13: spacecraft.name: goes into file names"),
        ('"B"', '"a"', "line 13: .*two spacecraft have this name"),
        ('"nadir"', '"nadri"', 'line 8: .*is not "nadir"'),
        ('"gps.clk"', '"gps.cIk"', "line 23: .*did you mean 'gps.clk'"),
        ('"gps.clk"', '"."', "line 23: .*is a folder"),
        ("area_m2 = 1.0", 'area_m2 = 1.0\nkbr = "gps.clk"', "line 8: .*belongs under the deputy"),
        ("ap = 3", "", "line 27: .*either f107 and ap, or a file"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=message):
        load_mission(small_mission(tmp_path, MISSION.replace(old, new)))


def test_a_name_may_have_accents_but_not_in_a_code_page(tmp_path):
    path = small_mission(tmp_path)
    path.write_text(MISSION.replace("pair", "Ple\u0301iades"), encoding="utf-8")
    assert load_mission(path).name == "Pléiades"
    path.write_text(MISSION.replace("pair", "Пара"), encoding="cp1251")
    with pytest.raises(FormatError, match=r"line 1: name: .*save the file as UTF-8"):
        load_mission(path)


def test_brackets_in_a_folder_or_file_name_are_no_glob(tmp_path):
    (folder := tmp_path / "day [1]").mkdir()
    path = small_mission(folder, MISSION.replace("gps.clk", "gps[1].clk"))
    (folder / "gps.clk").rename(folder / "gps[1].clk")
    mission = load_mission(path)
    assert (mission.orbits, mission.clocks) == ((folder / "gps.sp3",), (folder / "gps[1].clk",))


def test_daily_archives_stand_for_their_members(tmp_path):
    (archive := tmp_path / "day.tgz").touch()
    text = 'kbr = "*.tgz::LRI1B*"\n' + MISSION.replace("a*.rnx", "day.tgz").replace('"nadir"', '"day.tgz"')
    mission = load_mission(small_mission(tmp_path, text))
    assert mission.files["A"].observations == (ArchiveMember(archive, "GPS1B_*_A_*"),)
    assert mission.files["A"].attitude == (ArchiveMember(archive, "SCA1B_*_A_*"),)
    assert mission.files["B"].kbr == (ArchiveMember(archive, "LRI1B*"),)
    assert mission.spacecraft[0].attitude == "point-at-partner"


def test_the_manual_has_every_key_and_its_example_loads(tmp_path):
    manual = MANUAL.read_text()
    for table in (MissionTable, SpacecraftTable, GpsTable, SpaceWeatherTable):
        assert [key for key in table.model_fields if not re.search(rf"`\[*{key}\]*`", manual)] == []
    example = re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]
    for pattern in re.findall(r'"(\S+/\S+|\S+\.csv)"', example):
        (path := tmp_path / pattern.replace("*", "x")).parent.mkdir(exist_ok=True)
        path.write_text("FILE TYPE ipSCA1BF\nEND OF HEADER\n")
    (tmp_path / "mission.toml").write_text(example)
    assert [one.attitude for one in load_mission(tmp_path / "mission.toml").spacecraft] == ["point-at-partner"] * 2
