"""relnav inspect, init and check, through the command line."""

import gzip
import random
import shutil
import tarfile

import pytest
from typer.testing import CliRunner

from relnav.cli.main import build_app
from relnav.models.errors import RelnavError
from relnav.protocols.mission import load_mission
from support.gnss_files import clock_file, observation_file, save, sp3_file
from support.missions import MISSION, TIMES_S, small_mission


@pytest.fixture(scope="module")
def relnav():
    app = build_app()
    return lambda *words: CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def test_inspect_goes_by_content(relnav, tmp_path):
    path = tmp_path / "[bold]orbit\x1b.sp3"
    path.write_bytes(gzip.compress("\n".join(observation_file([0, 10, 20, 60], marker="A")).encode()))
    output = relnav("inspect", path).output
    assert "RINEX observations" in output and "[bold]orbit\\x1b.sp3" in output
    assert "2021-03-06T00:00:00.000 to 2021-03-06T00:01:00.000, 4 epochs, every 10 s, gaps: 1 (longest 40 s)" in output
    assert "code 1W 2W, phase 1C 2W" in output


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"<!DOCTYPE html>", "login page"), (b"PK\x03\x04", "zip"), (bytes(range(256)), "no kind")],
)
def test_inspect_says_why_it_cannot_read_a_file(relnav, tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(RelnavError, match=cause):
        relnav("inspect", tmp_path / "file")


def test_random_damage_gives_a_description_or_one_line(relnav, tmp_path):
    small_mission(tmp_path)
    rng, outcomes = random.Random(7), set()
    for content in [path.read_bytes()[:2500] for path in sorted(tmp_path.iterdir())]:
        for _ in range(25):
            at = rng.randrange(len(content))
            junk = bytes(rng.choices(b"\n -.09EG>*\x00\xff", k=rng.randrange(4)))
            (tmp_path / "damaged").write_bytes(content[:at] + junk + content[at + rng.randrange(4) :])
            try:
                outcomes.add(relnav("inspect", tmp_path / "damaged").exit_code)
            except RelnavError as error:
                outcomes.add("refused" if str(error).isprintable() else str(error))
    assert outcomes == {0, "refused"}


@pytest.mark.parametrize(
    ("folder", "kind"),
    [
        ("rinex_obs", "RINEX observations"),
        ("hatanaka", "RINEX observations"),
        ("rinex_nav", "RINEX navigation"),
        ("rinex_clock", "RINEX clocks"),
        ("ground_baseline", "RINEX"),
        ("sp3", "SP3"),
        ("antex", "ANTEX"),
        ("icgem", "ICGEM"),
        ("erp", "Earth rotation"),
        ("l1b_grace_ascii", "Level-1B"),
        ("l1b_grace_binary", "Level-1B"),
        ("l1b_gracefo", "Level-1B"),
        ("ccsds", "CCSDS"),
        ("rtcm3", "RTCM 3"),
    ],
)
def test_inspect_reads_every_public_sample(relnav, shared_data, folder, kind):
    paths = [path for path in (shared_data / "formats" / folder).rglob("*") if path.is_file() and path.suffix != ".md"]
    assert paths
    for path in paths:
        result = relnav("inspect", path)
        assert result.exit_code == 0 and kind in result.output.splitlines()[1], path


def test_check_passes_a_sound_mission(relnav, tmp_path):
    result = relnav("check", small_mission(tmp_path))
    assert (result.exit_code, result.output.splitlines()[-1]) == (0, "Ready. Problems: 0, warnings: 0.")


@pytest.mark.parametrize(
    ("name", "lines", "finding"),
    [
        ("b.rnx", observation_file(range(50_000, 50_100, 10)), "A and B: their spans do not overlap"),
        ("b.rnx", observation_file(time + 18 for time in TIMES_S), "A and B: no two of their epochs"),
        ("b.rnx", observation_file(TIMES_S, "C1L L1L C2W L2W"), "A and B: no common signal on L1"),
        ("b.rnx", ["junk"], "b.rnx: is of no kind"),
        ("gps.sp3", sp3_file(range(0, 37_000, 900)), "GPS orbits: ends 45 min early"),
        ("gps.sp3", sp3_file(range(50_400, 60_000, 900)), "does not overlap the observations"),
        ("gps.clk", clock_file([*range(35_400, 37_021, 30), *range(37_620, 40_200, 30)]), "GPS clocks: has a gap"),
        ("mission.toml", [MISSION.replace("0.2, 0.0, -0.45", "20, 0, -45")], "is it in millimetres?"),
        ("mission.toml", [MISSION.replace("b.rnx", "a.rnx")], "the same observation file"),
    ],
)
def test_check_finds_a_problem(relnav, tmp_path, name, lines, finding):
    path = small_mission(tmp_path)
    save(tmp_path, lines, name)
    result = relnav("check", path)
    assert result.exit_code == 1
    assert any(line.startswith("problem") and finding in line for line in result.output.splitlines()), result.output


def test_init_finds_the_files_and_overwrites_nothing(relnav, tmp_path):
    path = small_mission(tmp_path)
    with pytest.raises(RelnavError, match="exists and is kept"):
        relnav("init", tmp_path)
    for day in range(1, 6):
        save(tmp_path, observation_file([day * 86_400], marker="A"), f"a{day}.rnx")
    save(tmp_path, ["spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s"], "maneuvers_truth.csv")
    (tmp_path / "b.rnx").rename(tmp_path / 'b "é" [1].rnx')
    by_hand = load_mission(save(tmp_path, [MISSION.replace("b.rnx", "b*")], path.name))
    output = relnav("init", tmp_path, "--out", tmp_path / "new.toml").output
    drafted = load_mission(tmp_path / "new.toml")
    assert (drafted.files, drafted.inputs[1:]) == (by_hand.files, by_hand.inputs[1:])
    assert 'observations = "a*.rnx"' in drafted.path.read_text()
    assert "ASSUMED" in output and "maneuvers_truth.csv" in output


def test_init_gives_a_single_frequency_receiver_no_l2_vector(relnav, tmp_path):
    save(tmp_path, observation_file([0], "C1C L1C", marker="Mango"), "one")
    save(tmp_path, observation_file([0], marker="Tango 2"), "other")
    relnav("init", tmp_path)
    found = [(one.name, one.antenna_l2_m) for one in load_mission(tmp_path / "mission.toml").spacecraft]
    assert found == [("Mango", None), ("Tango-2", (0, 0, 0))]


def test_init_fills_in_grace_follow_on(relnav, shared_data, tmp_path):
    folder = shared_data / "flight/gracefo-2023-082"
    relnav("init", folder, "--out", tmp_path / "mission.toml")
    drafted, given = load_mission(tmp_path / "mission.toml"), load_mission(folder / "mission.toml")
    for one, other in zip(drafted.spacecraft, given.spacecraft, strict=True):
        assert (one.name, one.attitude) == (other.name, other.attitude)
        assert (one.antenna_l1_m, one.antenna_l2_m) == (other.antenna_l1_m, other.antenna_l2_m)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("sample", ["l1b_gracefo", "l1b_grace_binary"])
def test_init_and_check_take_level_1b(relnav, shared_data, tmp_path, sample, packed):
    if packed:
        with tarfile.open(tmp_path / "day.tgz", "w:gz", compresslevel=1) as archive:
            archive.add(shared_data / "formats" / sample, "day")
    else:
        shutil.copytree(shared_data / "formats" / sample, tmp_path / "day")
    assert "fetch GPS orbits" in relnav("init", tmp_path).output
    mission = load_mission(tmp_path / "mission.toml")
    chief, deputy = mission.files.values()
    assert all(len(files) == 1 for files in (chief.observations, chief.attitude, deputy.thrusters, deputy.kbr))
    # L1B_FACTS.md, section 4
    assert mission.spacecraft[0].antenna_l1_m[2] == pytest.approx(-0.48625 if "fo" in sample else -0.45142, abs=1e-5)
    problems = [line for line in relnav("check", mission.path).output.splitlines() if line.startswith("problem")]
    assert len(problems) == 1 and "GPS orbits" in problems[0]
