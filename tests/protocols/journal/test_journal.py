import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from relnav.models.errors import RelnavError
from relnav.protocols.journal.database import StorageError
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.journal.writer import Journal, make_entry
from relnav.protocols.wire.decisions import Release
from relnav.protocols.wire.messages import encode
from support.messages import SECOND, START_NS, clock, observation, one_of_each, orbit, plain

HOUR = 3600 * SECOND


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path / "journal.sqlite") as journal:
        yield journal


def append(journal, *messages):
    return [sequence for sequence, _ in journal.append([make_entry(message) for message in messages])]


def test_the_stored_journal_of_version_1_still_reads(tmp_path):
    # version_1/ holds `one_of_each` as the first release wrote it. It must never be written again.
    shutil.copy(Path(__file__).parent / "version_1/journal.sqlite", tmp_path)
    with JournalReader(tmp_path) as reader:
        assert plain([message for _, message in reader.messages()]) == plain(one_of_each())


def test_duplicates_are_dropped_within_a_batch_between_batches_and_after_a_restart(journal):
    assert append(journal, observation("A"), observation("B"), observation("A")) == [1, 2]
    assert append(journal, observation("B"), observation("B", START_NS - SECOND)) == [3]
    with Journal(journal.path) as reopened:
        assert append(reopened, observation("A"), observation("A", START_NS + SECOND)) == [4]
        shuffled = dict(reversed(encode(observation("B")).items()))
        assert reopened.append([make_entry(observation("B"), shuffled)]) == []


def test_a_correction_and_its_withdrawal_are_both_new(journal):
    assert append(journal, observation(), observation(code_m=2.2e7), observation()) == [1, 2, 3]
    assert append(journal, Release(START_NS), Release(START_NS)) == [4, 5]


def test_a_span_comes_with_its_environment_and_without_other_observations(journal):
    lasting = one_of_each()[1:8]
    later = START_NS + 48 * HOUR
    wanted = [orbit(later - 2 * HOUR), observation("A", later), clock(later + 60 * SECOND)]
    append(journal, *lasting, orbit(), observation(), *wanted, observation("A", later + 10 * SECOND), Release(later))
    with JournalReader(journal.path) as reader:
        assert plain(list(reader.records(later, later))) == plain(lasting + wanted)
        assert reader.last_sequence(later, later) == 11
        assert reader.last_sequence(later + HOUR, later + 2 * HOUR) == 0


def test_a_reader_keeps_its_view_while_the_daemon_writes(journal):
    append(journal, observation("A"))
    with JournalReader(journal.path) as reader:
        append(journal, observation("B"))
        assert [record.spacecraft for record in reader.records()] == ["A"]


def test_a_full_disk_keeps_nothing_of_a_batch_and_the_batch_can_be_sent_again(journal):
    batch = [observation("A", START_NS + count * SECOND) for count in range(200)]
    journal._connection.execute("PRAGMA max_page_count = 10")  # SQLite then answers as it does to ENOSPC
    with pytest.raises(StorageError, match="disk is full"):
        append(journal, *batch)
    assert list(journal.messages()) == []
    journal._connection.execute("PRAGMA max_page_count = 10000")
    assert append(journal, *batch) == list(range(1, 201))


def test_removal_spares_models_nearby_orbits_and_entries_after_the_checkpoint(journal):
    later = START_NS + 48 * HOUR
    append(journal, *one_of_each(), orbit(later - HOUR), observation("B"))
    journal.remove_before(later, last_sequence=17, most=100)
    assert [sequence for sequence, _ in journal.messages()] == [1, 2, 3, 4, 5, 6, 7, 8, 16, 17, 18]


def test_other_files_and_versions_are_explained(journal, tmp_path):
    with closing(sqlite3.connect(journal.path)) as connection:
        connection.execute("PRAGMA user_version = 3")
    with pytest.raises(RelnavError, match="journal of version 3, and this relnav reads 2"):
        JournalReader(journal.path)
    (tmp_path / "text").write_text("no database " * 100)
    with pytest.raises(RelnavError, match="cannot open the journal"):
        Journal(tmp_path / "text")
    with pytest.raises(RelnavError, match="holds no journal"):
        JournalReader(tmp_path / "missing")
