"""The expected table is always that of an undisturbed daemon on the same simulated flight."""

import random
import shutil
from collections import defaultdict

import pytest
from typer.testing import CliRunner

from relnav.cli.main import build_app
from relnav.models.records import BroadcastEphemeris, ClockEpoch, ObservationEpoch, OrbitEpoch, RangeSample
from relnav.products.live import LiveReader
from relnav.protocols.journal.checkpoints import Checkpoints
from relnav.protocols.wire.decisions import End
from support.daemon import running_daemon, wait_until
from support.messages import plain


def stored(out, deputy):
    """Every number at full precision, where the table has them rounded."""
    with LiveReader(out) as reader:
        return plain(list(reader.solutions())), plain(reader.residuals(deputy))


def table_after(flight, out, messages):
    with running_daemon(flight.mission, out) as daemon:
        daemon.send([*messages, End()], patient=True)
    return (out / "realtime.csv").read_bytes()


def test_solutions_do_not_depend_on_how_feeds_interleave_or_on_duplicates(flight, tmp_path):
    generator, feeds, first = random.Random(1), defaultdict(list), []
    for record in flight.records:
        if isinstance(record, ObservationEpoch | RangeSample | OrbitEpoch | ClockEpoch):
            feeds[type(record), getattr(record, "spacecraft", None)].append(record)
        else:
            first.append(record)
    assert any(isinstance(record, BroadcastEphemeris) for record in first)
    mixed = []
    while waiting := [feed for feed in feeds.values() if feed]:
        feed = generator.choice(waiting)
        count = generator.randint(1, 40) if isinstance(feed[0], ObservationEpoch | RangeSample) else 1
        mixed += feed[:count] + generator.sample(mixed, min(2, len(mixed)))
        del feed[:count]
    assert table_after(flight, tmp_path, first + mixed) == flight.table
    assert stored(tmp_path, flight.deputy) == stored(flight.out, flight.deputy)


def test_the_range_has_no_part_in_any_solution(flight, tmp_path):
    table_after(flight, tmp_path, [record for record in flight.records if not isinstance(record, RangeSample)])
    (solutions, residuals), (expected, expected_residuals) = (
        stored(out, flight.deputy) for out in (tmp_path, flight.out)
    )
    assert solutions == expected
    assert residuals != expected_residuals


def test_cutting_the_input_short_leaves_the_remaining_rows(flight, tmp_path):
    table = table_after(flight, tmp_path, flight.until(200))
    assert table.count(b"\n") == 201 and flight.table.startswith(table)


def test_a_restart_between_the_two_halves_of_an_epoch_changes_nothing(flight, tmp_path):
    cut = len(flight.until(250)) + 1
    with running_daemon(flight.mission, tmp_path) as daemon:
        daemon.send(flight.records[:cut], patient=True)
    with running_daemon(flight.mission, tmp_path, wait_s=3600) as daemon:
        assert daemon.send([*flight.records[cut - 20 :], End()], patient=True).duplicates == 20
    assert stored(tmp_path, flight.deputy) == stored(flight.out, flight.deputy)
    assert (tmp_path / "summary.json").read_text() == (flight.out / "summary.json").read_text()


@pytest.mark.parametrize("damaged", [1, 3])
def test_damaged_checkpoints_and_a_torn_table_are_made_good(flight, tmp_path, damaged, caplog):
    out = shutil.copytree(flight.out, tmp_path / "out")
    checkpoints = Checkpoints(out / "checkpoints")
    assert len(checkpoints.sequences()) == 3
    for sequence in checkpoints.sequences()[:damaged]:
        checkpoints.path(sequence).write_bytes(checkpoints.path(sequence).read_bytes()[:-1])
    (out / "realtime.csv").write_bytes(flight.table[:-1000] + bytes(3000))
    with running_daemon(flight.mission, out) as daemon:
        assert daemon.status()["epochs"] == flight.table.count(b"\n") - 1
    assert caplog.text.count("Discarding the checkpoint") == damaged
    assert (out / "realtime.csv").read_bytes() == flight.table
    assert (out / "summary.json").read_text() == (flight.out / "summary.json").read_text()


def test_the_journal_alone_is_enough(flight, tmp_path):
    shutil.copy(flight.out / "journal.sqlite", tmp_path)
    with running_daemon(flight.mission, tmp_path):
        pass
    assert (tmp_path / "realtime.csv").read_bytes() == flight.table


def test_a_journal_with_timeouts_and_late_data_replays_bit_for_bit(flight, tmp_path):
    middle = flight.between(200, 230)
    late = [record for record in middle if getattr(record, "spacecraft", None) == flight.deputy]
    with running_daemon(flight.mission, tmp_path / "live", wait_s=0.2) as daemon:
        daemon.send(flight.until(200), patient=True)
        daemon.send(record for record in middle if record not in late)
        wait_until(lambda: daemon.status()["epochs"] == 230)
        daemon.send([*late, *flight.between(230, 300), End()], patient=True)
    with running_daemon(flight.mission, tmp_path / "again", wait_s=0.001) as daemon:
        result = CliRunner().invoke(build_app(), ["replay", str(tmp_path / "live"), "--to", daemon.ingest])
        assert "0 refused" in result.output
    assert not flight.table.startswith((tmp_path / "live/realtime.csv").read_bytes())
    assert stored(tmp_path / "again", flight.deputy) == stored(tmp_path / "live", flight.deputy)
