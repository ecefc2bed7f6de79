"""A folder that the first release wrote under `relnav run` until it was killed, from tools/make_killed_folder.py.

It has 75 of a simulated flight's 181 epochs, and its last checkpoint is after the 60th.
"""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

from relnav.api import load_products
from relnav.products.comparison.tracks import read_tracks
from relnav.products.live import LiveReader
from relnav.products.report.run import write_run_report
from relnav.protocols.journal.solutions import SolutionStore
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.wire.decisions import End
from support.daemon import read_rows, running_daemon

OLD_EPOCHS, EPOCHS = 75, 181


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(Path(__file__).with_name("killed_run_version_1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def go_on(folder, out, share=1.0):
    mission = load_mission(folder / "input/mission.toml")
    records = list(mission_records(mission))
    with running_daemon(mission, out) as daemon:
        assert daemon.send(records[: round(share * len(records))] + [End()] * (share == 1), patient=True).refused == ()
        return daemon.status()


def stored(out):
    with SolutionStore(out / "solutions.sqlite") as store:
        return list(store.rows(0, 2**62))


@pytest.mark.parametrize("mishap", ["none", "torn row", "no checkpoint"])
def test_it_goes_on_with_its_rows_unchanged(folder, mishap):
    out, table = folder / "out", folder / "out/realtime.csv"
    (_, *rows), solutions = table.read_bytes().splitlines(), stored(shutil.copytree(out, folder / "copy"))
    assert len(rows) == len(solutions) == OLD_EPOCHS
    if mishap == "torn row":
        table.write_bytes(table.read_bytes()[:-40])
        rows[-1] += b",,"  # written again from its stored solution, which has no protection level or source
    elif mishap == "no checkpoint":
        shutil.rmtree(out / "checkpoints")

    status = go_on(folder, out)
    assert table.read_bytes().splitlines()[1 : OLD_EPOCHS + 1] == rows and stored(out)[:OLD_EPOCHS] == solutions
    assert status["epochs"] == len(read_rows(table)) == EPOCHS and status["baselines"]["B"]["status"] == "fixed"
    with LiveReader(out) as live:
        restarts = [(event.time_ns, event.details) for event in live.events() if event.kind == "restart"]
        assert restarts == [(live.times_ns()[OLD_EPOCHS], {"cause": "upgrade"})]
        protection_m = [solution.baselines[0].protection_m for solution in live.solutions()]
    columns = load_products(out).realtime
    np.testing.assert_allclose(columns["protection_m"], protection_m, atol=1e-5)
    assert np.isnan(protection_m[:OLD_EPOCHS]).all()
    figures = json.loads((out / "summary.json").read_text())["realtime"]["baselines"]["B"]
    assert figures["epochs_by_status"]["fixed"] == (columns["status"] == "fixed").sum()
    assert len(read_tracks(table)[1].times_ns) == np.isfinite(columns["baseline_x_m"]).sum()
    write_run_report(out)
    assert "solved by an earlier release" in (out / "report.html").read_text()


@pytest.mark.parametrize("killed", [False, True])
def test_further_restarts_change_nothing(folder, killed):
    out, unbroken = folder / "out", shutil.copytree(folder / "out", folder / "unbroken")
    old_checkpoints = shutil.copytree(out / "checkpoints", folder / "checkpoints")
    for share in (0.0, 0.7):
        go_on(folder, out, share)
        if killed:  # before it has written a checkpoint of its own
            shutil.rmtree(out / "checkpoints")
            shutil.copytree(old_checkpoints, out / "checkpoints")
    assert OLD_EPOCHS < len(stored(out)) < EPOCHS
    go_on(folder, out)
    go_on(folder, unbroken)
    assert stored(out) == stored(unbroken)
    assert (out / "realtime.csv").read_bytes() == (unbroken / "realtime.csv").read_bytes()
