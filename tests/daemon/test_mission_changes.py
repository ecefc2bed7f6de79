"""A mission that changes while its daemon runs, on simulated flights."""

from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from relnav.cli.main import build_app
from relnav.models.errors import RelnavError
from relnav.models.records import EphemerisChange, Maneuver, SpacecraftChange
from relnav.models.time import to_iso
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.products.catalogue import Catalogue
from relnav.protocols.wire.decisions import End
from relnav.replay.folder import WatchedFolder
from relnav.replay.simulator import preset, simulate
from support.daemon import read_rows, running_daemon
from support.messages import SECOND


def relnav(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)))


def edited(mission, index, **values):
    spacecraft = list(mission.spacecraft)
    spacecraft[index] = replace(spacecraft[index], **values)
    return replace(mission, spacecraft=tuple(spacecraft))


def baselines_m(rows):
    return np.array([[float(row[f"baseline_{axis}_m"]) for axis in "rtn"] for row in rows])


def news(daemon, kind):
    return [event["message"] for event in daemon.status()["events"] if event["kind"] == kind]


def test_an_edit_holds_from_the_next_epoch_undoes_nothing_and_its_journal_replays(flight, tmp_path):
    mission, out = load_mission(flight.mission), tmp_path / "out"
    lighter = edited(mission, 1, mass_kg=400.0)
    with running_daemon(mission, out) as daemon:
        daemon.send(
            [*flight.until(100), SpacecraftChange(flight.deputy, flight.times_ns[150], area_m2=2.0)], patient=True
        )
    told = []
    for _ in range(2):
        with running_daemon(lighter, out) as daemon:
            told += news(daemon, "mission_changed")
            daemon.send(flight.until(200), patient=True)
            deputy = daemon.status()["spacecraft"][1]
    assert told == [f"From the next epoch, {flight.deputy} has mass_kg = 400.0."]
    assert (deputy["mass_kg"], deputy["area_m2"]) == (400.0, 2.0)
    rows, expected = read_rows(out / "realtime.csv"), read_rows(flight.out / "realtime.csv")
    assert rows[:100] == expected[:100] and rows[100:] != expected[100:200] and rows[101]["status"] == "fixed"

    with running_daemon(lighter, tmp_path / "again") as daemon:
        assert "0 refused" in relnav("replay", out, "--to", daemon.ingest).output
    assert read_rows(tmp_path / "again/realtime.csv") == rows


def test_a_new_area_gives_the_same_rows_from_the_file_or_late_over_the_wire_and_can_be_withdrawn(flight, tmp_path):
    """It comes ten minutes before its time, which is late, since the filter allows for an early turn."""
    change = SpacecraftChange(flight.deputy, flight.times_ns[199] + 600 * SECOND, area_m2=3.0)
    with running_daemon(replace(load_mission(flight.mission), changes=(change,)), tmp_path / "file") as daemon:
        daemon.send([*flight.records, End()], patient=True)
        assert daemon.settle()["count"] == 0
    expected = (tmp_path / "file/realtime.csv").read_bytes()
    with running_daemon(flight.mission, tmp_path / "wire", revision_settle_s=0.0) as daemon:
        daemon.send([*flight.until(200), change], patient=True)
        assert daemon.settle()["count"] == 1
    with running_daemon(flight.mission, tmp_path / "wire", revision_settle_s=0.0) as daemon:
        daemon.send([*flight.records, End()], patient=True)
        daemon.settle()
        assert (tmp_path / "wire/revised.csv").read_bytes() == expected != flight.table
        daemon.send([SpacecraftChange(change.spacecraft, change.time_ns)], patient=True)
        daemon.settle()
    assert (tmp_path / "wire/revised.csv").read_bytes() == flight.table


def test_another_mission_is_refused_whole(flight, tmp_path):
    mission = load_mission(flight.mission)
    files = dict(zip((flight.chief, "X"), mission.files.values(), strict=True))
    other = replace(edited(mission, 1, name="X"), name="other", files=files, maneuvers=())
    with running_daemon(other, tmp_path) as daemon, JournalReader(tmp_path) as before:
        assert "another formation" in str(relnav("replay", flight.out, "--to", daemon.ingest).exception)
        assert "not one of this daemon's" in str(relnav("replay", flight.mission, "--to", daemon.ingest).exception)
        with JournalReader(tmp_path) as after:
            assert after.length() == before.length()
    with pytest.raises(RelnavError, match="another mission"), running_daemon(mission, tmp_path):
        pass


def test_the_final_arc_and_the_live_filter_use_the_antenna_of_each_time(flight, tmp_path):
    """The mission is 0.1 m off until a change puts it right. An arc that kept its first vector would stay off."""
    mission = load_mission(flight.mission)
    true = mission.spacecraft[1]
    wrong = {key: tuple(np.add(getattr(true, key), (0, 0.1, 0))) for key in ("antenna_l1_m", "antenna_l2_m")}
    right = SpacecraftChange(true.name, flight.times_ns[1], **{key: getattr(true, key) for key in wrong})
    with running_daemon(edited(mission, 1, **wrong), tmp_path, products=True) as daemon:
        daemon.send([*flight.until(300), right], patient=True)
        assert relnav("finalize", "--control", daemon.control, "--wait").exit_code == 0
    expected_m = baselines_m(read_rows(flight.out / "realtime.csv")[250:300])
    errors_m = {
        name: abs(baselines_m(read_rows(tmp_path / f"{name}.csv")[250:]) - expected_m).max()
        for name in ("realtime", "revised", "final")
    }
    assert errors_m["realtime"] > 0.05 and max(errors_m["revised"], errors_m["final"]) < 0.02

    again = tmp_path / "again"
    assert "is made\n" in relnav("reprocess", tmp_path, "--out", again).output
    np.testing.assert_allclose(*(baselines_m(read_rows(one / "final.csv")) for one in (again, tmp_path)), atol=1e-4)
    assert "1 are finished" in relnav("reprocess", tmp_path, "--out", again).output
    for time_ns, outcome in ((flight.times_ns[-1], "stays"), (flight.times_ns[100], "is made again")):
        with running_daemon(edited(mission, 1, **wrong), tmp_path) as daemon:
            daemon.send([SpacecraftChange(true.name, time_ns, mass_kg=400.0)])
        assert outcome in relnav("reprocess", tmp_path, "--out", again).output
    assert Catalogue(again / "products").in_force()[0].formation["spacecraft"][1]["mass_kg"] == 400.0


def test_deputies_join_and_leave_by_the_file_or_the_wire(tmp_path):
    scenario = replace(preset("quartet", hours=0.7), burns=(), outages=())
    path, out = simulate(tmp_path / "input", scenario), tmp_path / "out"
    whole, (joins_ns, leaves_ns) = load_mission(path), (scenario.start_ns + s * SECOND for s in (600, 2000))
    path.write_text(path.read_text().replace('name = "C"', f'name = "C"\njoins = {to_iso(joins_ns)}'))
    pair = replace(whole, spacecraft=whole.spacecraft[:2])
    records = [one for one in mission_records(load_mission(path)) if getattr(one, "spacecraft", "") != "D"]
    with running_daemon(pair, out, products=True) as daemon:
        assert "needs area_m2" in daemon.send([SpacecraftChange("E", 1, mass_kg=1.0, member=True)]).refused[0].error
        assert not daemon.send([SpacecraftChange("B", leaves_ns, member=False), *records], patient=True).refused
        daemon.send([End()], patient=True)
        assert list(daemon.status()["baselines"]) == ["C"]
        assert relnav("finalize", "--control", daemon.control, "--wait").exit_code == 0
    for stem in ("realtime", "revised", "final"):
        plain, leaver, joiner = (read_rows(out / f"{stem}{name}.csv") for name in ("", "-B", "-C"))
        assert (len(plain), len(leaver), len(joiner)) == (253, 200, 193) and plain[:200] == leaver
        assert (plain[-1]["baseline_x_m"], joiner[0]["time"], joiner[-1]["status"]) == ("", to_iso(joins_ns), "fixed")
    with running_daemon(replace(whole, spacecraft=(*pair.spacecraft, whole.spacecraft[3])), out) as daemon:
        assert news(daemon, "mission_changed")[0].startswith("From the next epoch, D is a member")


def test_the_choice_of_ephemeris_changes_at_a_restart_and_over_the_wire(flight, tmp_path):
    mission = load_mission(flight.mission)
    with running_daemon(mission, tmp_path) as daemon:
        daemon.send(flight.until(20), patient=True)
    with running_daemon(mission, tmp_path, formation=mission.formation("broadcast")) as daemon:
        daemon.send([EphemerisChange(flight.times_ns[40], "precise"), *flight.between(20, 60), End()], patient=True)
    used = [row["ephemeris"] for row in read_rows(tmp_path / "realtime.csv")]
    assert used[10:] == ["precise"] * 10 + ["broadcast"] * 20 + ["precise"] * 20


def test_burns_are_corrected_and_withdrawn_over_the_wire_and_in_lists(flight, tmp_path):
    start_ns, name = flight.times_ns[-1] + 1000 * SECOND, flight.deputy
    listed = tmp_path / "watched/burns.csv"
    listed.parent.mkdir()
    mission = replace(load_mission(flight.mission), maneuvers=(listed,))

    def write(*seconds):
        rows = (f"{name},{to_iso(start_ns + second * SECOND)},60,0,0.01,0\n" for second in seconds)
        listed.write_text("spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s\n" + "".join(rows))

    def in_force():
        return [(burn["start_ns"] - start_ns) // SECOND for burn in daemon.status()["burns"]]

    write(0, 100, 200)
    with running_daemon(mission, tmp_path / "out") as daemon:
        moved = Maneuver(name, start_ns + 10 * SECOND, 60.0, (0.0, 0.01, 0.0))
        assert daemon.send([moved]).accepted == 1 and in_force() == [10, 100, 200]
        daemon.send([replace(moved, delta_v_rtn_m_s=(0.0, 0.0, 0.0))])
        assert in_force() == [100, 200] and len(news(daemon, "burn_withdrawn")) == 2
    write(0, 200)
    with running_daemon(mission, tmp_path / "out") as daemon:
        assert in_force() == [200]
        for seconds in ((200, 300, 400), (200, 400), ()):
            write(*seconds)
            folder = WatchedFolder(listed.parent, daemon.send)
            folder.poll(0.0)
            folder.poll(100.0)
            assert in_force() == list(seconds)
            assert relnav("status", "--control", daemon.control).output.count(f"burn of {name}: ") == len(seconds)


def test_a_withdrawn_burn_is_not_flown(flight, tmp_path):
    burn = Maneuver(flight.deputy, flight.times_ns[50], 20.0, (0.0, 0.01, 0.0))
    with running_daemon(flight.mission, tmp_path, revision_settle_s=0.0) as daemon:
        daemon.send([burn, *flight.until(100), replace(burn, delta_v_rtn_m_s=(0.0, 0.0, 0.0))], patient=True)
        daemon.settle()
    expected = read_rows(flight.out / "realtime.csv")[:100]
    assert read_rows(tmp_path / "revised.csv") == expected != read_rows(tmp_path / "realtime.csv")
