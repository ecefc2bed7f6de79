"""A whole output folder of version 1, from tools/make_stored_folder.py: 30 simulated minutes that end after a burn."""

import tarfile
from pathlib import Path

import numpy as np
import pytest

from relnav.api import load_products
from relnav.models.records import ObservationEpoch
from relnav.products.joined.blending import Chain
from relnav.products.live import LiveReader
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.mission import load_mission
from relnav.protocols.products.catalogue import Catalogue
from relnav.replay.simulator import preset, simulate
from support.daemon import running_daemon

EPOCHS = 61


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(Path(__file__).with_name("folder_version_1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def baselines_m(table):
    return np.column_stack([table[f"baseline_{axis}_m"] for axis in "xyz"])


def test_its_journal_and_solutions_hold_every_epoch(folder):
    with JournalReader(folder) as journal, LiveReader(folder) as live:
        assert sum(isinstance(message, ObservationEpoch) for _, message in journal.messages()) == 2 * EPOCHS
        stored_m = [solution.baselines[0].position_itrf_m for solution in live.solutions()]
    np.testing.assert_allclose(stored_m, baselines_m(load_products(folder).realtime), rtol=0, atol=1e-5)


def test_a_daemon_opens_it_and_changes_no_table(folder):
    tables = {path: path.read_bytes() for path in folder.rglob("*.csv")}
    with JournalReader(folder) as journal:
        formation = journal.formation()
    mission = load_mission(simulate(folder / "input", preset("grace", hours=0.05)))
    with running_daemon(mission, folder, formation=formation) as daemon:
        status = daemon.status()
    assert status["epochs"] == EPOCHS and status["baselines"]["B"]["protection_m"] is None
    assert "stale" in status["baselines"]["B"]["reasons"]
    assert {path: path.read_bytes() for path in tables} == tables


def test_its_product_joins_to_the_stored_tables(folder):
    products = Catalogue(folder / "products").in_force()
    (day,) = Chain(folder / "products", products).days(products[0].first_ns, products[0].last_ns)
    final_m = baselines_m(load_products(folder).final)
    assert len(final_m) == EPOCHS and len(day.burns) == 1
    np.testing.assert_allclose(day.solution.tracks["B"].state_itrf[:, :3], final_m, rtol=0, atol=1e-5)
