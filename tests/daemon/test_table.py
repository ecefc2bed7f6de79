import os
from dataclasses import replace

import numpy as np
import pytest

from relnav.daemon.outputs.table import Table
from relnav.filters.solution import BaselineSolution, Column, Doubt, EpochSolution, Event, Status
from relnav.models.errors import RelnavError
from relnav.products.live import pack_solution, unpack_solution
from support.daemon import read_rows
from support.messages import SECOND, START_NS, plain


def solution(hours):
    """Of a chief whose deputy has not started."""
    unknown, satellites = np.full(3, np.nan), np.ones((2, len(Column)))
    baseline = BaselineSolution("B", Status.STARTING, False, unknown, unknown, unknown, unknown, satellites[:0])
    baseline = replace(baseline, protection_m=1 / 3, doubts=(Doubt.RECOVERING,))
    vectors = np.array([[6.8e6 + 1 / 3, -1.0, 2.0], [0.0, 7600.0, 1.0], [0.1, 0.2, 0.3]])
    time_ns = START_NS + hours * 3600 * SECOND
    events = (Event(time_ns, "clock_jump", "1 ms", "A", {"jump_s": 0.001}),)
    return EpochSolution(time_ns, Status.FLOAT, "precise", *vectors, 1e-7, satellites, (baseline,), events)


def write(folder, hours, rotate=False):
    table = Table(folder / "realtime.csv", "B", folder / "daily", rotate)
    for hour in hours:
        table.add(solution(hour))
    table.flush()
    table.close()
    return folder / "realtime.csv"


def test_a_stored_solution_comes_back_bit_for_bit():
    assert plain(unpack_solution(*pack_solution(solution(0)))) == plain(solution(0))


def test_cells_without_an_estimate_are_empty(tmp_path):
    [row] = read_rows(write(tmp_path, [0]))
    cells = [row[name] for name in ("time", "status", "chief_x_m", "baseline_x_m", "sigma_r_m", "chief_status")]
    assert cells == ["2007-03-21T01:00:00.000", "starting", "6800000.33333", "", "", "float"]


def test_a_file_cut_at_any_byte_is_completed_with_no_row_twice(tmp_path):
    path = write(tmp_path, range(3))
    whole = path.read_bytes()
    for size in range(len(whole) + 1):
        for zeros in (b"", bytes(70_000)):
            path.write_bytes(whole[:size] + zeros)
            assert write(tmp_path, range(3)).read_bytes() == whole


def test_a_failed_write_leaves_whole_rows_and_is_made_up_for(tmp_path, monkeypatch):
    def write_part(descriptor, content, write=os.write):
        write(descriptor, content[:10])
        raise OSError(28, "No space left on device")

    table = Table(write(tmp_path, [0]), "B", tmp_path / "daily", rotate=False)
    table.add(solution(1))
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "write", write_part)
        table.flush()
    table.flush()
    table.close()
    assert [row["time"][11:13] for row in read_rows(tmp_path / "realtime.csv")] == ["01", "02"]


def test_days_rotate_and_a_crash_while_rotating_repeats_no_row(tmp_path):
    write(tmp_path, range(48), rotate=True).unlink()
    write(tmp_path, range(50), rotate=True)
    days = ("daily/2007-03-21", "daily/2007-03-22", ".")
    assert [len(read_rows(tmp_path / day / "realtime.csv")) for day in days] == [23, 24, 3]


@pytest.mark.parametrize("torn", [b"", b"2007-03-21T03:00:00.000,flo", bytes(100)])
def test_a_table_of_the_first_release_keeps_its_rows_and_gets_the_new_column(tmp_path, torn):
    path = write(tmp_path, range(2))
    header, *rows = (line.rsplit(b",", 2)[0] + b"\n" for line in path.read_bytes().splitlines())
    path.write_bytes(header + b"".join(rows) + torn)
    assert write(tmp_path, range(2)).read_bytes() == header + b"".join(rows)
    for hours in (3, 4):
        assert write(tmp_path, range(hours)).read_bytes().splitlines(keepends=True)[1:3] == rows
    assert [row["protection_m"] for row in read_rows(path)] == [None, None, "0.33333", "0.33333"]


def test_somebody_elses_file_is_left_alone(tmp_path):
    (tmp_path / "realtime.csv").write_text("my,own\n1,2\n")
    with pytest.raises(RelnavError, match="not a table of this version"):
        write(tmp_path, [0])
    assert (tmp_path / "realtime.csv").read_text() == "my,own\n1,2\n"
