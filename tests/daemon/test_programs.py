"""The commands as processes, with signals."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest

from relnav.models.errors import RelnavError
from relnav.models.records import Maneuver
from relnav.models.time import DAY_NS
from relnav.protocols.journal.checkpoints import Checkpoints
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.mission import load_mission
from relnav.replay.simulator import preset, simulate
from support.daemon import (
    PATIENCE_S,
    RELNAV,
    Daemon,
    free_addresses,
    program,
    run_program,
    running_daemon,
    wait_until,
    with_addresses,
)

UNITS = sorted((Path(__file__).parents[2] / "systemd").glob("*.service"))
LATER_BURN = "spacecraft,start,duration_s,dv_r_m_s,dv_t_m_s,dv_n_m_s\nA,2020-06-11T00:00:00,12.5,0,0.01,0\n"


def announced_burns(out):
    with JournalReader(out) as journal:
        return [record for record in journal.records(0, 0) if isinstance(record, Maneuver)]


def size(path):
    return path.stat().st_size if path.exists() else 0


def test_process_killed_again_and_again_ends_with_the_table_of_an_unbroken_run(flight, tmp_path):
    mission = with_addresses(flight.mission, "often.toml", {}, "checkpoint_epochs = 70\n")
    arguments, table = ("process", mission, "--out", tmp_path, "--no-final"), tmp_path / "realtime.csv"
    for goal in sorted(random.Random(2).sample(range(1000, len(flight.table) // 2), 2)):
        with program(*arguments, stdout=subprocess.PIPE) as process:
            wait_until(lambda goal=goal, process=process: size(table) > goal or process.poll() is not None)
            process.kill()
            process.communicate(timeout=PATIENCE_S)  # a child that lived on would hold the pipe open
        assert process.returncode == -signal.SIGKILL
    finished = run_program(*arguments)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert table.read_bytes() == flight.table
    summary, expected = (json.loads((out / "summary.json").read_text()) for out in (tmp_path, flight.out))
    assert summary == expected and summary["realtime"]["validation_started"] and (tmp_path / "report.html").exists()

    other = flight.mission.with_name("other.toml")
    other.write_text(mission.read_text().replace("f107 = ", "f107 = 1"))
    assert "was made from other input files" in run_program("process", other, *arguments[2:]).stderr


def test_process_when_interrupted_solves_all_that_it_has_acknowledged(flight, tmp_path):
    table = tmp_path / "realtime.csv"
    with program("process", flight.mission, "--out", tmp_path, "--no-final", stderr=subprocess.PIPE) as process:
        wait_until(lambda: size(table) > 1000)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=PATIENCE_S)[1]
    with JournalReader(tmp_path) as journal:
        assert Checkpoints(tmp_path / "checkpoints").sequences()[0] == journal.length()
    assert flight.table.startswith(table.read_bytes())


def test_process_ends_with_the_cause_when_the_gps_products_are_of_another_day(tmp_path):
    scenario = preset("grace", hours=0.2)
    mission = simulate(tmp_path / "input", scenario)
    earlier = simulate(tmp_path / "earlier", replace(scenario, start_ns=scenario.start_ns - 5 * DAY_NS))
    wanted, given = load_mission(mission), load_mission(earlier)
    for kind in ("orbits", "clocks", "broadcast"):
        for path in getattr(wanted, kind):
            shutil.copy(getattr(given, kind)[0], path)
    ended = run_program("process", mission, "--out", tmp_path / "out")
    assert ended.returncode == 1 and "no GPS orbit covers any observation" in ended.stderr


def test_process_refuses_a_folder_with_products_of_unknown_origin(flight, tmp_path):
    (tmp_path / "products").mkdir()
    refused = run_program("process", flight.mission, "--out", tmp_path)
    assert refused.returncode == 1 and "holds results but not their journal" in refused.stderr


def test_process_stops_with_one_line_when_writes_fail_and_resumes_later(flight, tmp_path):
    arguments = ("process", flight.mission, "--out", tmp_path, "--no-final")
    limited = ["sh", "-c", 'ulimit -f 1800 && exec "$@"', "sh", *RELNAV, *arguments]  # blocks of 512 bytes
    stopped = subprocess.run(limited, capture_output=True, text=True, timeout=PATIENCE_S)
    assert stopped.returncode == 1 and stopped.stderr.count("\n") == 1 and "make room" in stopped.stderr
    assert 1000 < size(tmp_path / "realtime.csv") < len(flight.table)
    assert run_program(*arguments).returncode == 0
    assert (tmp_path / "realtime.csv").read_bytes() == flight.table


def test_process_will_not_write_over_its_own_maneuver_list(flight):
    before = sorted(flight.mission.parent.iterdir())
    refused = run_program("process", flight.mission, "--out", flight.mission.parent)
    assert refused.returncode == 1 and refused.stderr.count("\n") == 1
    assert "would overwrite the input" in refused.stderr and sorted(flight.mission.parent.iterdir()) == before


def test_run_under_a_service_manager_through_sigkill_and_sigterm(flight, tmp_path):
    addresses, out = free_addresses(), tmp_path / "out"
    (tmp_path / "dropped").mkdir()
    watching = addresses | {"watch_folder": tmp_path / "dropped"}
    mission = with_addresses(flight.mission, "run.toml", watching, "[products]\nenabled = false\n")
    daemon = Daemon(out, **addresses)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, ExitStack() as senders:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(PATIENCE_S)
        with program("run", mission, "--out", out, env=os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify")}):
            while manager.recv(100) != b"READY=1":
                pass
            assert manager.recv(100) == b"WATCHDOG=1"
            with pytest.raises(RelnavError, match="in use by another relnav"), running_daemon(mission, out):
                pass
            replay = senders.enter_context(program("replay", mission, "--speed", 2000, stdout=subprocess.PIPE))
            wait_until(lambda: daemon.status()["epochs"] > 100)
        with program("run", mission, "--out", out, stderr=subprocess.PIPE) as restarted:
            assert "0 refused" in replay.communicate(timeout=PATIENCE_S)[0]
            (tmp_path / "dropped/burns.csv").write_text(LATER_BURN)
            wait_until(lambda: announced_burns(out)[-1].duration_s == 12.5)
            restarted.terminate()
            log = [json.loads(line) for line in restarted.communicate(timeout=PATIENCE_S)[1].splitlines()]
    assert restarted.returncode == 0 and "Ready." in [line["message"] for line in log]
    assert (out / "realtime.csv").read_bytes() == flight.table


def test_another_mission_on_an_old_folder_is_named(flight):
    mission = load_mission(flight.mission)
    changed = replace(mission, name="other")
    with (
        pytest.raises(RelnavError, match=r"another mission \(name is .* 'other' here"),
        running_daemon(changed, flight.out),
    ):
        pass


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs Debian's systemd package")
@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_the_unit_is_valid_and_hardened(unit, tmp_path):
    # `verify` wants the program to exist.
    (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/relnav/bin/relnav", "/bin/true"))
    verified = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / unit.name.replace("@", "@grace")], capture_output=True
    )
    assert (verified.returncode, b"relnav" in verified.stderr) == (0, False)
    exposure = subprocess.run(
        ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit], capture_output=True
    )
    assert exposure.returncode == 0
