import io
import os
import pty
import re
import select
import subprocess
from contextlib import contextmanager

import msgpack
import zmq
from rich.console import Console

from relnav.cli.view.lines import PlainLines
from relnav.cli.view.screen import render
from relnav.cli.view.state import DaemonState
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.replay.simulator import preset, simulate
from support.daemon import PATIENCE_S, program, running_daemon

NAME = "[red]B[/x]\x1b[2J"


def publications(seconds=0, known=True):
    heading = {"version": 1, "time_ns": seconds * 10**9, "time": "2020-06-10T01:00:00.000"}
    common = heading | {"satellites": 9, "phase_residual_m": 0.004 if known else None}
    common["sigma_rtn_m"] = [0.001, 0.002, 0.002] if known else None
    position_m = [-3513.25, 219876.5, 12.0625] if known else None
    return [
        common | {"type": "orbit", "spacecraft": "A", "status": "float", "ephemeris": "precise", "latency_s": 0.0021},
        common
        | {"type": "baseline", "deputy": NAME, "status": "fixed", "fixed_satellites": 8, "position_rtn_m": position_m},
        heading | {"type": "validation", "deputy": NAME, "rms_m": 0.0007 if known else None, "excursion": known},
        heading | {"type": "event", "kind": "fix_lost", "spacecraft": NAME, "message": "[bold]gone"},
    ]


def screen(published, now=1.0):
    state, console = DaemonState(), Console(file=io.StringIO(), width=120)
    for publication in published:
        state.take(publication, 0.0)
    console.print(render(state, "tcp://here", now))
    return " ".join(console.file.getvalue().split())


def test_the_screen_shows_the_solution_and_keeps_names_as_text():
    text = screen(publications())
    assert r"[red]B[/x]\x1b[2J - A fixed 8/9 fixed 3.00 mm 4.00 mm 0.70 mm EXCURSION" in text
    assert "-3513.2500 m 219876.5000 m 12.0625 m" in text
    assert "latency 2.1 ms" in text and "fix_lost: [bold]gone" in text
    assert "\x1b" not in text and "silent" not in text


def test_the_screen_without_a_solution_or_with_an_old_one():
    assert screen([]) == "Waiting for the first solution from tcp://here"
    assert "8/9 fixed - - -" in screen(publications(known=False))
    assert "silent for 90 s" in screen(publications(), now=90.0)


def test_the_verdict_shows_and_runs_out():
    orbit, baseline, *_ = publications()
    baseline |= {"verdict": "caution", "reasons": {"float": "not fixed"}, "valid_for_s": 60.0, "protection_m": 0.04}
    assert re.search("CAUTION: not fixed .* 12.0625 m 40.00 mm", screen([orbit, baseline]))
    assert "UNTRUSTED: no new solution has come in time; not fixed" in screen([orbit, baseline], now=61.0)
    state, lines = DaemonState(), PlainLines(60.0)
    state.take(baseline, 0.0)
    changes = [line for now in (0.0, 30.0, 61.0, 90.0) for line in lines.new_verdicts(state, now)]
    assert [line.split(": ")[1] for line in changes] == ["CAUTION", "UNTRUSTED"]


def test_plain_lines_give_every_event_and_few_solutions():
    state, lines, printed = DaemonState(), PlainLines(60.0), []
    for publication in (one for seconds in range(0, 130, 10) for one in publications(seconds)):
        state.take(publication, 0.0)
        printed.append(lines.line_for(publication, state) or "")
    assert [sum(word in line for line in printed) for word in ("orbit:", "baseline:", "fix_lost:")] == [1, 3, 13]
    assert "RTN -3513.2500 219876.5000 12.0625 m, sigma 3.00 mm, range RMS 0.70 mm EXCURSION, latency" in printed[-3]


@contextmanager
def terminal():
    """Yields its file descriptor, and a function that reads until a pattern has been shown."""
    ours, theirs = pty.openpty()

    def read_until(pattern):
        shown = ""
        while not re.search(pattern, shown):
            assert select.select([ours], [], [], PATIENCE_S)[0], shown
            shown += os.read(ours, 65536).decode(errors="replace")

    try:
        yield theirs, read_until
    finally:
        os.close(ours)
        os.close(theirs)


def test_watch_prints_into_a_pipe_and_ends_cleanly():
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.rcvtimeo = 1000 * PATIENCE_S
        port = publisher.bind_to_random_port("tcp://127.0.0.1")
        with program("watch", "--publish", f"tcp://127.0.0.1:{port}", stdout=subprocess.PIPE) as process:
            publisher.recv()
            for publication in publications():
                publisher.send_multipart([b"topic", msgpack.packb(publication)])
            lines = [process.stdout.readline() for _ in range(3)]
            process.terminate()
            assert process.wait() == 0
    assert lines[0] == "2020-06-10T01:00:00 A orbit: float, 9 satellites, sigma 3.00 mm, latency 2.1 ms\n"
    assert "baseline: fixed" in lines[1] and "\x1b" not in "".join(lines)


def test_watch_on_a_terminal_shows_what_a_daemon_did_before(tmp_path):
    mission = load_mission(simulate(tmp_path / "input", preset("grace", seed=3, hours=1.0)))
    with running_daemon(mission, tmp_path / "out") as daemon, terminal() as (descriptor, read_until):
        daemon.send(mission_records(mission), patient=True)
        options = ("--publish", daemon.publish, "--control", daemon.control)
        with program("watch", *options, stdout=descriptor, env=os.environ | {"TERM": "xterm"}):
            read_until(r"(?s)B - A.*TRUSTED.*fixed.*along-track.*Recent events.*converged")
