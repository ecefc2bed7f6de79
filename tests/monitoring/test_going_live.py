"""The commands of docs/going-live.md, below a temporary root. The flight is simulated, and sent on loopback."""

import gzip
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from relnav.models.records import BroadcastEphemeris
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.replay.simulator import preset, simulate
from support.corrections import caster, stream_frames
from support.daemon import RELNAV, free_addresses, http_get, read_rows, wait_until
from support.level1b_flight import baseline_rms_mm
from support.rtcm_messages import ephemeris_frame, receiver_frames

ROOT = Path(__file__).parents[2]
BLOCKS = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs/going-live.md").read_text())
SCENARIO = preset("grace", seed=5, hours=0.6)
EPOCHS, STREAM_ENDS_S = 217, 1800

# `systemctl` runs a unit's own ExecStart with its environment and credential, but without its sandbox.
STAND_INS = r"""
sudo() { "$@"; }
systemctl() {
    local unit=${*: -1} command
    if [ "$unit" = prometheus ]; then
        command="prometheus --config.file=$ROOT/etc/prometheus/prometheus.yml --web.listen-address=$PROMETHEUS"
    else
        local text=$(sed "s/%i/${unit#*@}/g" "$ROOT/etc/systemd/system/${unit%@*}@.service")
        local STATE_DIRECTORY=$ROOT/state CREDENTIALS_DIRECTORY=$(mktemp -d -p "$ROOT")
        for file in $(sed -n 's/^EnvironmentFile=//p' <<<"$text"); do source "$file"; done
        for one in $(sed -n 's/^LoadCredential=//p' <<<"$text"); do
            cp "${one#*:}" "$CREDENTIALS_DIRECTORY/${one%%:*}"
        done
        command=$(sed -n 's/^ExecStart=//p' <<<"$text")
    fi
    eval "exec $command" >>"$ROOT/services.log" 2>&1 &
    echo $! >>"$ROOT/services.pid"
}
"""


class Host:
    """A copy of the checkout and a root to install into, with the page's paths and addresses moved there."""

    def __init__(self, root, addresses):
        self.root, self.checkout, self._addresses = root, root / "checkout", addresses
        for folder in ("etc/systemd/system", "etc/prometheus", "usr/local/bin"):
            (root / folder).mkdir(parents=True)
        packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values()
        for folder in (*packages, "licenses", "systemd", "monitoring"):
            shutil.copytree(ROOT / folder, self.checkout / folder, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, self.checkout)
        for path in (*self.checkout.glob("systemd/*"), self.checkout / "monitoring/prometheus.yml"):
            path.write_text(self._moved(path.read_text()).replace("15s", "1s"))
        (root / "services.pid").touch()

    def _moved(self, text):
        text = re.sub(r"127\.0\.0\.1:\d+|ntrips://USER@CASTER", lambda found: self._addresses[found[0]], text)
        return re.sub(r"(?<![\w/])/(opt|etc|srv|usr/local)/", lambda found: f"{self.root}{found[0]}", text)

    def run(self, block, **variables):
        path = f"{self.root}/usr/local/bin:{os.environ['PATH']}"
        variables |= {"PATH": path, "ROOT": str(self.root), "PROMETHEUS": self._addresses["127.0.0.1:9090"]}
        script = f'{STAND_INS}python3() {{ {shlex.quote(sys.executable)} "$@"; }}\n{self._moved(block)}'
        environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()} | variables
        return subprocess.run(
            ["bash", "-ec", script], cwd=self.checkout, env=environment, capture_output=True, text=True
        )

    def must_run(self, block, **variables):
        result = self.run(block, **variables)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def wait_until(self, condition):
        def holds():
            for number in self._services():
                is_alive = ") Z " not in _text_or(Path(f"/proc/{number}/stat"), ") Z ")
                assert is_alive, (self.root / "services.log").read_text()
            with suppress(OSError):  # not listening yet
                return condition()

        wait_until(holds, pause_s=0.2)

    def _services(self):
        return map(int, (self.root / "services.pid").read_text().split())

    def close(self):
        for number in self._services():
            with suppress(ProcessLookupError):
                os.kill(number, signal.SIGKILL)


def _text_or(path, default):
    with suppress(OSError):
        return path.read_text()
    return default


def download(inputs, folder):
    """What the operator fetches. The orbits are the simulator's, with every record flagged as predicted."""
    shutil.copy(inputs / "gps.atx", folder / "igs20.atx")
    (folder / "caster.txt").write_text("s3cret word\n")
    for number, path in enumerate(sorted(inputs.glob("*.sp3"))):
        text = re.sub(r"(?m)^PG.*", lambda record: f"{record[0]:75}P   P", path.read_text())
        (folder / f"IGS0OPSULT_{number}_ORB.SP3.gz").write_bytes(gzip.compress(text.encode()))


@pytest.mark.skipif(not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs Debian's prometheus")
def test_the_page_leads_to_a_monitored_daemon_on_corrections_and_then_on_predictions(tmp_path):
    install, start, deliver, connect, look, monitor, ask = BLOCKS
    inputs = simulate(tmp_path / "simulated", SCENARIO).parent
    records = list(mission_records(load_mission(inputs / "mission.toml")))
    ephemerides = b"".join(ephemeris_frame(one) for one in records if isinstance(one, BroadcastEphemeris))
    corrections = list(stream_frames(records, SCENARIO.time_ns(STREAM_ENDS_S), SCENARIO.time_ns(86_400)))
    # A stream that does not keep this clock's time needs an ephemeris first, for its week.
    mounts = {"SSRC03IGS0": [ephemerides + b"".join(corrections)], "BCEP00BKG0": [ephemerides]}

    with ExitStack() as stack:
        port, _ = stack.enter_context(caster(mounts))
        receivers = {name: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for name in "AB"}
        free = [address.removeprefix("tcp://") for address in free_addresses("prometheus").values()]
        free += [f"127.0.0.1:{listener.getsockname()[1]}" for listener in receivers.values()]
        addresses = dict(
            zip((f"127.0.0.1:{one}" for one in (5570, 5571, 5572, 9570, 9090, 2101, 2102)), free, strict=True)
        )
        host = Host(tmp_path / "root", addresses | {"ntrips://USER@CASTER": f"ntrip://pilot@127.0.0.1:{port}"})
        stack.callback(host.close)
        download(inputs, host.checkout)

        def metric(name):
            found = re.search(rf"(?m)^{re.escape(name)} (.*)", http_get(addresses["127.0.0.1:9570"], "/metrics"))
            return float(found[1]) if found else 0.0

        # The dependencies are those at hand, so that nothing is fetched. pip reads 0 as "no" for its `--no-` flags.
        offline = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_IGNORE_INSTALLED": "1", "PIP_NO_COMPILE": "0"}
        libraries = str(Path(pytest.__file__).parents[1])
        host.must_run(install, PYTHONPATH=libraries, PIP_NO_BUILD_ISOLATION="0", **offline)
        assert "bridge" in host.must_run("relnav --help", PYTHONPATH=libraries)
        # From here on the checkout's own code runs, whose kernels are compiled already.
        (host.root / "opt/relnav/bin/relnav").write_text(f'#!/bin/sh\nexec {shlex.join(RELNAV)} "$@"\n')

        host.must_run(start)
        host.wait_until(lambda: metric("relnav_ready"))
        for block in (deliver, connect, monitor):
            host.must_run(block)
        # The sources here send at full speed, so the receivers wait until the orbits are there.
        orbits = sum(path.read_text().count("\n*  ") for path in inputs.glob("*.sp3"))
        host.wait_until(lambda: metric('relnav_messages_total{type="orbit"}') == orbits)
        host.wait_until(lambda: metric('relnav_messages_total{type="transmitter_antenna"}'))
        host.wait_until(lambda: metric('relnav_messages_total{type="correction"}') == 2 * len(corrections))
        for name, listener in receivers.items():
            stack.enter_context(listener.accept()[0]).sendall(b"".join(receiver_frames(records, name)))

        host.wait_until(lambda: f"pair: ready; {EPOCHS} epochs" in host.must_run(look))
        status = host.must_run(look)
        assert "predicted ephemeris" in status and "baseline to B: fixed" in status
        host.wait_until(lambda: 'spacecraft="B", verdict="trusted"} => 1' in host.run(ask).stdout)

    rows = read_rows(host.root / "state/revised.csv")
    sources = ["corrected" if 10 * index <= STREAM_ENDS_S + 90 else "predicted" for index in range(EPOCHS)]
    assert [row["ephemeris_source"] for row in rows][10:] == sources[10:]
    # A wrong integer would show as a narrow-lane wavelength, 107 mm.
    assert baseline_rms_mm(host.root / "state/revised.csv", inputs / "truth.csv", SCENARIO.time_ns(1200))[3] < 15
