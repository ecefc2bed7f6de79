"""Opening files: compression, encodings, line ends and the caps."""

import bz2
import gzip
import io
import pickle
import tarfile

import hatanaka
import ncompress
import psutil
import pytest

from relnav.protocols.formats import text
from relnav.protocols.formats.gnss import read_observations
from relnav.protocols.formats.text import ArchiveMember, FormatError, archive_members, numbered_lines, read_text
from support.gnss_files import observation_file

CONTENT = "première ligne\n\n  third\n"
LINES = [(1, "première ligne"), (2, ""), (3, "  third")]
SPELLINGS = {
    "plain": CONTENT.encode(),
    "no last line end": CONTENT.rstrip().encode(),
    "CRLF": CONTENT.replace("\n", "\r\n").encode(),
    "CR": CONTENT.replace("\n", "\r").encode(),
    "DOS end mark": CONTENT.encode() + b"\x1a",
    "byte-order mark": CONTENT.encode("utf-8-sig"),
    "Latin-1": CONTENT.encode("latin-1"),
    "UTF-16": CONTENT.encode("utf-16"),
    "UTF-16 without a mark": CONTENT.encode("utf-16-be"),
    "gzip": gzip.compress(CONTENT.encode()),
    "two gzip members": gzip.compress(CONTENT.encode()[:5]) + gzip.compress(CONTENT.encode()[5:]),
    "bzip2": bz2.compress(CONTENT.encode()),
    "compress": ncompress.compress(CONTENT.encode()),
}


def stored(folder, content, name="-a [b] é.txt.gz"):
    (folder / name).write_bytes(content)
    return folder / name


def compact(count):
    return hatanaka.rnx2crx("\n".join(observation_file(range(count))).encode() + b"\n")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_lines_whatever_the_name(tmp_path, spelling):
    path = stored(tmp_path, SPELLINGS[spelling])
    assert list(numbered_lines(path)) == LINES
    assert read_text(path) == CONTENT


def test_a_crlf_split_between_two_blocks_is_one_line_end(tmp_path):
    path = stored(tmp_path, b"x" + b"\r\n" * 100_000)  # every block of an even size ends in CR
    assert sum(1 for _ in numbered_lines(path)) == 100_000


@pytest.mark.parametrize("compress", [bytes, gzip.compress, ncompress.compress])
def test_the_cap_on_size_counts_decompressed_bytes(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(FormatError, match="over 1 MiB"):
        list(numbered_lines(stored(tmp_path, compress(b"0123456\n" * (1 << 18)))))


def test_the_cap_on_size_counts_what_hatanaka_expands_to(tmp_path, monkeypatch):
    content = compact(3000)
    assert len(content) < 1 << 20
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(FormatError, match="over 1 MiB"):
        list(numbered_lines(stored(tmp_path, content)))


@pytest.mark.parametrize("tail", [b"x" * 20_000 + b"\n", b"\0" * 10_000_000], ids=["ended", "endless"])
def test_a_long_line_is_refused_with_its_number(tmp_path, tail):
    with pytest.raises(FormatError, match="line 3: is longer than 16384 bytes"):
        list(numbered_lines(stored(tmp_path, gzip.compress(b"a\nb\n" + tail))))


@pytest.mark.parametrize(
    "content",
    [SPELLINGS["gzip"][:-12], SPELLINGS["bzip2"][:-12], b"\x1f\x9d\xff\xff\xff\xff"],
    ids=["gzip", "bzip2", "compress"],  # gzip stamps its bytes with the time, and parallel workers must agree on names
)
def test_damaged_compression_is_named(tmp_path, content):
    with pytest.raises(FormatError, match="damaged or cut short"):
        list(numbered_lines(stored(tmp_path, content)))


def test_an_error_is_one_plain_line_and_crosses_processes(tmp_path):
    with pytest.raises(FormatError, match="cannot be opened") as caught:
        read_text(tmp_path / "a\nb\x1b[31m")
    assert str(caught.value).isprintable()
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_members_of_an_archive_are_read_in_place(tmp_path):
    path = tmp_path / "day.tgz"
    with tarfile.open(path, "w:gz") as archive:
        for name, content in {"day/A_1.rpt": b"report", "day/A_1.txt.gz": SPELLINGS["gzip"]}.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    assert [member.name for member in archive_members(path)] == ["day/A_1.rpt", "day/A_1.txt.gz"]
    assert list(numbered_lines(ArchiveMember(path, "A_*"))) == LINES
    with pytest.raises(FormatError, match="holds no file named B_"):
        read_text(ArchiveMember(path, "B_*"))


@pytest.mark.parametrize("cut", [2, 9])
def test_a_hatanaka_file_cut_short_loses_only_its_last_epoch(tmp_path, caplog, cut):
    epochs = list(read_observations(stored(tmp_path, compact(5)[:-cut]), "A"))
    assert len(epochs) == 4
    assert "cut short" in caplog.text


def test_a_cut_gzip_around_hatanaka_is_an_error(tmp_path):
    with pytest.raises(FormatError, match="damaged or cut short"):
        list(read_observations(stored(tmp_path, gzip.compress(compact(3000))[:-30]), "A"))


def test_a_hatanaka_reader_that_is_dropped_leaves_no_process(tmp_path):
    def helpers():
        return [child for child in psutil.Process().children() if child.name() == "crx2rnx"]

    epochs = read_observations(stored(tmp_path, compact(3000)), "A")
    next(epochs)
    assert len(helpers()) == 1
    del epochs
    assert not helpers()
