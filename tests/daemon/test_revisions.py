"""Data in any order. The expected table is always realtime.csv of an orderly daemon on the same simulated flight."""

import random
import shutil
import subprocess
from collections import defaultdict
from dataclasses import replace
from itertools import islice

import pytest
from typer.testing import CliRunner

from relnav.cli.main import build_app
from relnav.daemon.core import Core
from relnav.daemon.service import server as serving
from relnav.models.records import AttitudeSample, Maneuver, ObservationEpoch, OrbitEpoch
from relnav.models.time import from_iso
from relnav.products.live import LiveReader
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.control import ask
from relnav.protocols.wire.decisions import End, Release
from relnav.replay.simulator import preset, simulate
from support.daemon import program, read_rows, running_daemon, wait_until
from support.messages import SECOND, plain

AT_ONCE = {"revision_settle_s": 0.0}


def is_from(record, name):
    return isinstance(record, ObservationEpoch) and record.spacecraft == name


def relnav(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)))


def stored(out):
    with LiveReader(out) as reader:
        return plain(list(reader.solutions())), plain(list(reader.revised_solutions()))


def without_deputy(flight, first, last):
    """The records up to an epoch, less the deputy's from an earlier one on; and those that are left out."""
    late = [one for one in flight.between(first, last) if is_from(one, flight.deputy)]
    return [*(one for one in flight.until(last) if one not in late), Release(flight.times_ns[last - 1])], late


def send_in_any_order(daemon, records, seed):
    """Each series is cut into pieces, which are shuffled. Now and then the daemon stops waiting, or revises."""
    chance, series, pieces = random.Random(seed), defaultdict(list), []
    for record in records:
        series[type(record), getattr(record, "spacecraft", None)].append(record)
    for own in series.values():
        cuts = sorted(chance.sample(range(len(own)), min(len(own), chance.randint(1, 4))))
        pieces += [
            own[start:end][:: chance.choice((1, -1))] for start, end in zip([0, *cuts], [*cuts, None], strict=True)
        ]
    chance.shuffle(pieces)
    for piece in pieces:
        daemon.send(piece + [Release(2**61, give_up=True)] * (chance.random() < 0.7), patient=True)
        if chance.random() < 0.2:
            daemon.settle()
    daemon.send([End()], patient=True)
    daemon.settle()


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_arrival_gives_the_rows_of_an_orderly_run(flight, tmp_path, seed):
    with running_daemon(flight.mission, tmp_path, **AT_ONCE) as daemon:
        send_in_any_order(daemon, flight.records, seed)
        assert daemon.status()["revision"]["count"] > 0
    assert (tmp_path / "revised.csv").read_bytes() == flight.table != (tmp_path / "realtime.csv").read_bytes()
    assert stored(tmp_path)[1] == stored(flight.out)[0]


def test_attitude_burns_and_better_orbits_revise_across_midnight_and_the_journal_replays(tmp_path):
    scenario = replace(preset("grace", hours=0.7), start_ns=from_iso("2007-03-21T23:35:00"), burns=(), outages=())
    mission = load_mission(simulate(tmp_path / "input", scenario))
    records, start_ns = list(mission_records(mission)), scenario.start_ns
    late = [AttitudeSample("B", start_ns + second * SECOND, (1.0, 0.0, 0.0, 0.0)) for second in range(1805, 1900, 20)]
    late.append(Maneuver("A", start_ns + 1300 * SECOND, 5.0, (0.0, 1e-4, 0.0)))
    worse = [replace(one, position_itrf_m=one.position_itrf_m + 0.3) for one in records if isinstance(one, OrbitEpoch)]
    with running_daemon(mission, tmp_path / "orderly") as daemon:
        daemon.send([*late, *records, End()], patient=True)
        assert daemon.settle()["count"] == 0
    with running_daemon(mission, tmp_path / "out", **AT_ONCE) as daemon:
        assert read_rows(tmp_path / "out/revised.csv") == []
        send_in_any_order(daemon, [*worse, *(one for one in records if not isinstance(one, OrbitEpoch))], seed=1)
        for piece in (records, late[-1:], late[:2], late[2:]):
            count = daemon.status()["revision"]["count"]
            daemon.send(piece, patient=True)
            assert daemon.settle()["count"] > count
    with running_daemon(mission, tmp_path / "again", **AT_ONCE) as daemon:
        assert "0 refused" in relnav("replay", tmp_path / "out", "--to", daemon.ingest).output
    assert stored(tmp_path / "again") == stored(tmp_path / "out")
    for day in ("daily/2007-03-21", "."):
        expected = (tmp_path / "orderly" / day / "realtime.csv").read_bytes()
        assert [(tmp_path / out / day / "revised.csv").read_bytes() for out in ("out", "again")] == [expected] * 2


def test_small_pieces_cost_one_revision_which_is_published_and_from_which_the_filter_goes_on(flight, tmp_path):
    early, late = without_deputy(flight, 200, 300)
    with running_daemon(flight.mission, tmp_path, revision_settle_s=60) as daemon:
        daemon.send(early, patient=True)
        for start in range(0, len(late), 10):
            daemon.send(late[start : start + 10], patient=True)
        assert daemon.status()["revision"]["state"] == "due"
    with running_daemon(flight.mission, tmp_path, revision_settle_s=0.0) as daemon:
        assert daemon.settle()["count"] == 1 and daemon.status()["baselines"][flight.deputy]["status"] == "fixed"
        with daemon.subscription("revised/") as receive:
            daemon.send([replace(late[-1], cn0_db_hz=late[-1].cn0_db_hz + 1)], patient=True)
            topics, revised = zip(receive(), receive(), strict=True)
        daemon.settle()
        daemon.send(late[-1:], patient=True)
        daemon.settle()
        daemon.send([*flight.records[len(flight.until(300)) :], End()], patient=True)
    assert topics[0] == f"revised/{flight.deputy}/" and revised[1]["sequence"] == revised[0]["sequence"] + 1
    rows, expected = read_rows(tmp_path / "realtime.csv"), read_rows(flight.out / "realtime.csv")
    assert {row["status"] for row in rows[200:300]} == {"coasting"} and rows[300:] == expected[300:]


def test_live_epochs_pass_a_revision_and_a_kill_during_it_loses_nothing(flight, tmp_path, monkeypatch):
    early, late = without_deputy(flight, 100, 300)
    with running_daemon(flight.mission, tmp_path / "out", checkpoint_epochs=20, **AT_ONCE) as daemon:
        daemon.send(early, patient=True)
        with monkeypatch.context() as patch:
            patch.setattr(
                Core, "revise", lambda core, *rest, work=Core.revise: core.reviser.epochs > 50 or work(core, *rest)
            )
            daemon.send(late, patient=True)
            wait_until(lambda: daemon.status()["revision"]["state"] == "running")
            daemon.send(flight.between(300, 350), patient=True)
            assert (daemon.status()["epochs"], daemon.status()["revision"]["state"]) == (350, "running")
            shutil.copytree(tmp_path / "out", tmp_path / "killed")
    with running_daemon(flight.mission, tmp_path / "killed", **AT_ONCE) as daemon:
        daemon.send([*flight.records[len(flight.until(350)) :], End()], patient=True)
        daemon.settle()
    assert (tmp_path / "killed/revised.csv").read_bytes() == flight.table
    (tmp_path / "killed/revised.csv").unlink()
    with running_daemon(flight.mission, tmp_path / "killed"):
        assert (tmp_path / "killed/revised.csv").read_bytes() == flight.table


def test_data_beyond_the_reach_are_not_revised_but_reach_the_final_products(flight, tmp_path):
    older = [one for one in flight.until(200) if isinstance(one, ObservationEpoch)]
    with running_daemon(flight.mission, tmp_path, products=True, revision_reach_s=600, **AT_ONCE) as daemon:
        daemon.send([one for one in flight.until(400) if one not in older] + older, patient=True)
        assert daemon.settle()["count"] == 0
        assert [event["kind"] for event in daemon.status()["events"]].count("too_late_to_revise") == 1
        assert relnav("finalize", "--control", daemon.control, "--wait").exit_code == 0
    assert [len(read_rows(tmp_path / name)) for name in ("revised.csv", "final.csv")] == [200, 400]


@pytest.mark.parametrize("role", ["chief", "deputy"])
def test_tags_hours_ahead_from_one_receiver_stay_queued_and_say_so(flight, tmp_path, role, monkeypatch):
    monkeypatch.setattr(serving, "_QUEUED_TOO_LONG_S", -9.5)  # half a second beyond the time between epochs
    name = getattr(flight, role)
    wild = [replace(one, time_ns=one.time_ns + 10_800 * SECOND) for one in flight.until(3) if is_from(one, name)]
    with running_daemon(flight.mission, tmp_path, wait_s=0.01) as daemon:
        daemon.send(flight.until(60), patient=True)
        daemon.send(wild)
        wait_until(lambda: any(event["kind"] == "data_queued" for event in daemon.status()["events"]))
        daemon.send(flight.between(60, 120), patient=True)
    assert read_rows(tmp_path / "realtime.csv") == read_rows(flight.out / "realtime.csv")[:120]


def test_finalize_survives_a_kill_waits_for_nothing_and_says_what_it_cannot_cover(flight, tmp_path, monkeypatch):
    lost = [one for one in flight.between(60, 61) + flight.between(150, 200) if is_from(one, flight.deputy)]
    wild = replace(lost[0], time_ns=lost[0].time_ns + 10_800 * SECOND)
    with running_daemon(flight.mission, tmp_path, products=True, wait_s=3600) as daemon:
        daemon.send([one for one in flight.until(240) if one not in lost] + [wild])
        status = daemon.status()
        assert status["epochs"] == 60
        holes = status["coverage"][flight.deputy]["holes"]
        assert [(hole["from_ns"], hole["to_ns"]) for hole in islice(holes, 2)] == [
            (flight.times_ns[before], flight.times_ns[after]) for before, after in ((59, 61), (149, 200))
        ]
        with monkeypatch.context() as patch:
            patch.setattr(serving.Server, "_begin_finalizing", lambda server: serving.asyncio.sleep(0))
            ask(daemon.control, "finalize", timeout_s=300)
            shutil.copytree(tmp_path, killed := tmp_path.with_name("killed-before-finalizing"))
    with running_daemon(flight.mission, killed, products=True, wait_s=3600) as daemon:
        wait_until(lambda: not daemon.status()["products"]["busy"])
        assert len(read_rows(killed / "final.csv")) == 240
        assert f"1 epochs of {flight.deputy}" in str(
            relnav("finalize", "--control", daemon.control, "--wait").exception
        )
        shown = relnav("status", "--control", daemon.control).output
    assert f"awaits: observations of {flight.deputy}" in shown and "3 holes" in shown


def test_a_rehearsal_with_dumps_ends_with_the_orderly_rows(flight, tmp_path):
    with running_daemon(flight.mission, tmp_path) as daemon:
        assert "0 refused" in relnav("replay", flight.mission, "--dumps", "--to", daemon.ingest).output
        daemon.settle()
    assert (tmp_path / "revised.csv").read_bytes() == flight.table != (tmp_path / "realtime.csv").read_bytes()


def test_a_mission_of_gnss_products_alone_is_sent_and_ends_no_stream(flight, tmp_path):
    orbits = ", ".join(f'"{path}"' for path in load_mission(flight.mission).orbits)
    (tmp_path / "orbits.toml").write_text(f"[gps]\norbits = [{orbits}]\n")
    with running_daemon(flight.mission, tmp_path / "out") as daemon:
        assert "0 refused" in relnav("replay", tmp_path / "orbits.toml", "--to", daemon.ingest).output
    with JournalReader(tmp_path / "out") as journal:
        types = [name for _, name, *_ in journal.bodies()]
    assert types.count("orbit") >= sum(isinstance(one, OrbitEpoch) for one in flight.records) and "end" not in types


def test_watch_shows_holes_and_burns_from_the_publish_socket_alone(flight, tmp_path):
    early, _ = without_deputy(flight, 10, 20)
    burn = Maneuver(flight.deputy, flight.times_ns[100], 20.0, (0.0, 0.004, 0.0))
    with running_daemon(flight.mission, tmp_path) as daemon:
        daemon.send([burn, *early, *flight.between(20, 30)], patient=True)
        with program("watch", "--publish", daemon.publish, stdout=subprocess.PIPE) as watch:
            lines = [watch.stdout.readline() for _ in range(3)]
    assert "no holes" in lines[0] and "1 hole of 110 s" in lines[1] and "T +4.00" in lines[2]
