"""The help, and what a user sees after a mistake."""

import gc
import logging
import os
import pkgutil
import sys

import pytest

from relnav.cli import commands
from relnav.cli.main import main
from relnav.models.errors import RelnavError
from relnav.protocols.wire.decisions import End
from relnav.replay import feeding
from support.missions import MISSION, small_mission


@pytest.fixture
def relnav(monkeypatch, capsys, tmp_path):
    """Gives the exit status and both streams. What `main` tunes for its process is kept from this one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(gc, "set_threshold", lambda *_: None)
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["relnav", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0, *capsys.readouterr()

    return run


def test_the_list_of_commands_has_whole_summaries(relnav):
    status, output, _ = relnav("")
    assert status == 0 and "watched folder." in output and "..." not in output.partition("Commands:")[2]


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(commands.__path__)])
def test_the_help_has_an_example_on_one_line(relnav, name):
    status, output, _ = relnav(f"{name} --help")
    example = output.partition("Example: ")[2].partition("\n\n")[0]
    assert status == 0 and example.startswith(f"relnav {name}") and "\n" not in example


@pytest.mark.parametrize(
    ("line", "expected_status", "cause"),
    [
        ("proces", 2, "No such command"),
        ("process mission.toml", 2, "Missing option '--out'. See `relnav process --help`"),
        ("demo --hours 0", 2, "'--hours'"),
        ("demo --out empty", 1, "empty is a file, where a folder is needed"),
        ("keygen absent/daemon", 1, "relnav: absent/daemon.key: No such file or directory"),
        ("keygen .", 1, "is a folder"),
        ("init . --out .", 1, "is a folder"),
        ("check a.rnx", 1, "holds RINEX observations; a mission file is needed"),
        ("check empty", 1, "is empty"),
        ("check endpoint.toml", 1, "daemon.ingest: must be tcp://HOST:PORT or ipc://PATH, not '5570'"),
        ("inspect a.rnx::GPS1B", 1, "is not a tar archive"),
        ("finalize --from 2021-03-07 --to 2021-03-06 --control ipc://none", 1, "is later than the end"),
        ("compare a b --start 2021-03-07 --end 2021-03-06", 1, "is later than the end"),
        ("reprocess mission.toml --from 6.3.2021", 1, "'6.3.2021' is not a time"),
        ("replay mission.toml --give-up nan --to ipc://none", 1, "must be greater than 0"),
        ("bridge A=a.rnx --to ipc://none", 1, "holds no RTCM 3 frames"),
        ("bridge A=a.rnx --date 1970-01-01 --to ipc://none", 1, "before the start of GPS time"),
    ],
)
def test_a_mistake_gives_one_line(relnav, tmp_path, line, expected_status, cause):
    small_mission(tmp_path)
    (tmp_path / "empty").touch()
    (tmp_path / "endpoint.toml").write_text(MISSION + '[daemon]\ningest = "5570"\n')
    status, output, errors = relnav(line)
    assert (status, output, errors.count("\n")) == (expected_status, "", 1)
    assert errors.startswith("relnav: ") and cause in errors


def test_a_sender_of_files_says_that_it_is_waiting(monkeypatch, caplog, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(feeding, "_NOTICE_AFTER_S", 0.0)
    with feeding.FileFeeder("ipc://none", None, give_up_s=0.1) as feeder, pytest.raises(RelnavError):
        feeder.send([End()])
    assert "no answer from ipc://none yet" in caplog.text


def test_the_status_tells_of_products_in_words(relnav, monkeypatch):
    products = {"busy": True, "making": "arc 2", "worker_pid": 7, "latest": "1-v1", "covered_until": None}
    answer = dict.fromkeys(("time", "orbit", "waiting_for")) | {"name": "pair", "ready": True, "epochs": 0}
    answer |= {"baselines": {}, "feeds": {}, "events": [], "products": products | {"failures": ["No orbits."]}}
    monkeypatch.setattr("relnav.protocols.wire.control.ask", lambda *_: answer)
    lines = relnav("status")[1].splitlines()
    assert lines[1:] == ["products: the latest is 1-v1, making arc 2 in process 7", "failed: No orbits."]
