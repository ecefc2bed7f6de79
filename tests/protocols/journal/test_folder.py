import json
from pathlib import Path

import numpy as np
import pytest

from relnav.models.errors import RelnavError
from relnav.protocols.journal.checkpoints import Checkpoints
from relnav.protocols.journal.folder import OutputFolder, table_names
from support.messages import formation, plain

STATE = {
    "time_ns": 2**60,
    "root": np.arange(6.0).reshape(2, 3) / 7,
    "prns": np.array([3, 7]),
    "fixed": {7: [True, None]},
}


def test_the_stored_checkpoint_of_version_1_still_reads():
    assert plain(Checkpoints(Path(__file__).parent / "version_1").read(16)) == plain((1, STATE))


def test_the_latest_three_checkpoints_are_kept(tmp_path):
    checkpoints = Checkpoints(tmp_path / "checkpoints")
    for sequence in (5, 90, 100, 1000):
        checkpoints.write(sequence, STATE)
    assert checkpoints.sequences() == [1000, 100, 90]
    assert checkpoints.read(90)[1]["root"].flags.writeable


def test_a_structured_array_comes_back_with_its_names_and_types(tmp_path):
    table = np.zeros(4, np.dtype([("held", "?"), ("satellite", "i8"), ("cycles", "f8", (2,))], align=True))
    table[2] = True, 112, (0.1, -3.5)
    checkpoints, state = Checkpoints(tmp_path), {"strided": table[::2], "empty": table[:0]}
    checkpoints.write(1, state)
    for name, found in checkpoints.read(1)[1].items():
        assert found.dtype == table.dtype and found.flags.writeable
        np.testing.assert_array_equal(found, state[name])
    with pytest.raises(TypeError, match="cannot hold"):
        checkpoints.write(2, {"objects": np.zeros(1, [("anything", "O")])})


def test_any_flipped_bit_or_cut_is_noticed(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    checkpoints.write(1, STATE)
    sound = checkpoints.path(1).read_bytes()
    for index in range(len(sound)):
        for damaged in (sound[:index], sound[:index] + bytes([sound[index] ^ 4]) + sound[index + 1 :]):
            checkpoints.path(1).write_bytes(damaged)
            with pytest.raises(RelnavError):
                checkpoints.read(1)


def test_tables_are_named_by_deputy_only_when_there_are_several():
    assert table_names("realtime", formation("A", "B")) == {"realtime.csv": "B"}
    assert table_names("final", formation("A")) == {"final.csv": None}
    assert table_names("final", formation("A", "B", "../C")) == {
        "final.csv": None,
        "final-B.csv": "B",
        "final-..%2FC.csv": "../C",
    }


@pytest.mark.parametrize("name", ["maneuvers.csv", "final-B.csv", "products/orbit.sp3"])
def test_an_input_in_the_way_of_an_output_is_refused_even_through_a_link(tmp_path, name):
    (tmp_path / "data").mkdir()
    (tmp_path / "link").symlink_to("data")
    OutputFolder(tmp_path / "link").refuse_to_overwrite([tmp_path / "data/burns.csv", tmp_path / name])
    with pytest.raises(RelnavError, match="would overwrite the input"):
        OutputFolder(tmp_path / "link").refuse_to_overwrite([tmp_path / "data" / name])


def test_each_writer_of_the_summary_keeps_the_part_of_the_other(tmp_path):
    folder = OutputFolder(tmp_path)
    folder.update_summary("realtime", {"fixed_fraction": 0.9})
    assert json.loads(folder.summary.read_text())["final"]["kbr_rms_mm"] is None
    folder.update_summary("final", {"fixed_fraction": 0.95})
    assert json.loads(folder.summary.read_text())["realtime"] == {"fixed_fraction": 0.9}
