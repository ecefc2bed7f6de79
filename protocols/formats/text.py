"""The one place that opens data files, whatever their compression, encoding and line ends.

Everything is told from the content, never from the name. Files are read in blocks, so memory does not grow with them.
"""

import bz2
import codecs
import fnmatch
import gzip
import logging
import subprocess
import tarfile
import tempfile
import threading
import zlib
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from importlib import resources
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import ncompress

from relnav.models.errors import RelnavError

MAX_FILE_BYTES = 2 << 30  # after decompression; a day of 1 Hz multi-GNSS RINEX is a quarter of this
MAX_DOCUMENT_BYTES = 64 << 20  # for files that are parsed whole
MAX_LINE_BYTES = 16_384
MEMBER_SEPARATOR = "::"

_BLOCK_BYTES = 1 << 16
_DAMAGE = (EOFError, zlib.error, tarfile.TarError, OSError)


@dataclass(frozen=True, slots=True)
class ArchiveMember:
    """The first file in a tar archive whose name, with or without its folders, is `name` or matches it as a glob."""

    archive: Path
    name: str

    def __str__(self) -> str:
        return f"{self.archive}{MEMBER_SEPARATOR}{self.name}"

    def matches(self, member: str) -> bool:
        if member.endswith(".rpt") and not self.name.endswith(".rpt"):
            return False  # JPL packs a report of the same name beside each product
        names = (member, PurePosixPath(member).name)
        return self.name in names or any(fnmatch.fnmatchcase(name, self.name) for name in names)


Source = Path | ArchiveMember


class FormatError(RelnavError):
    """A file cannot be read. `line` counts from 1 in the decompressed text, or is None if no one line is at fault."""

    def __init__(self, path: Source | str, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        return _located(self.path, self.line, self.cause)


@dataclass(slots=True)
class Notes:
    """What a reader learns besides its records: facts from the header, and counts of what it passes over."""

    facts: dict[str, str] = field(default_factory=dict)
    passed_over: Counter[str] = field(default_factory=Counter)


def warn(path: Source, line: int | None, cause: str) -> None:
    """Tell the user of a flaw that does not stop the reading."""
    logging.getLogger("relnav.formats").warning("%s", _located(path, line, cause))


@contextmanager
def each_flaw_once() -> Iterator[set[str]]:
    """For work that reads its files several times, and then ends. Yields the warnings so far."""
    logger, told = logging.getLogger("relnav.formats"), set[str]()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(told)
        told.add(record.getMessage())
        return len(told) > count

    logger.addFilter(is_new)
    try:
        yield told
    finally:
        logger.removeFilter(is_new)


def printable(text: str) -> str:
    """Text from a file or a file name, made safe for one line of a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _located(path: Source | str, line: int | None, cause: str) -> str:
    return printable(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


def byte_blocks(source: Source) -> Generator[bytes, None, None]:
    """The content with gzip, bzip2 or Unix compress undone, in blocks of up to 64 KiB."""
    with _opened(source) as stream:
        size = 0
        while block := stream.read(_BLOCK_BYTES):
            size += len(block)
            _check_size(source, size)
            yield block


def read_head(source: Source) -> bytes:
    """The first block of `byte_blocks`, from which the kind of a file is told."""
    with closing(byte_blocks(source)) as blocks:
        return next(blocks, b"")


def as_utf8(head: bytes) -> bytes:
    """Without a byte-order mark, and out of UTF-16 if it was in that."""
    return b"".join(_without_byte_order_mark(iter([head])))


def archive_members(path: Path) -> list[ArchiveMember]:
    with _opened(path) as stream, tarfile.open(fileobj=stream, mode="r|") as archive:
        return [ArchiveMember(path, member.name) for member in _files_in(path, archive)]


def line_blocks(source: Source) -> Generator[list[bytes], None, None]:
    """Lists of lines without their ends, with Hatanaka compression undone. UTF-16 comes out as UTF-8."""
    with closing(byte_blocks(source)) as raw:
        blocks = _split_lines(source, _without_byte_order_mark(raw))
        first = next(blocks, None)
        if first is None:
            return
        if b"CRINEX VERS" in first[0][60:]:
            with closing(_expand_hatanaka(source, chain([first], blocks))) as expanded:
                yield from _split_lines(source, expanded)
        else:
            yield first
            yield from blocks


def byte_lines(source: Source) -> Iterator[bytes]:
    return chain.from_iterable(line_blocks(source))


def numbered_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Each line, counted from 1, without its end."""
    return enumerate(map(decode, byte_lines(source)), start=1)


def read_text(source: Source) -> str:
    """The whole of a small text file, with LF line ends."""
    content = bytearray()
    for block in _without_byte_order_mark(byte_blocks(source)):
        content += block
        if len(content) > MAX_DOCUMENT_BYTES:
            raise FormatError(source, None, f"is over {MAX_DOCUMENT_BYTES >> 20} MiB, the cap for this kind of file")
    return "".join(decode(line) + "\n" for line in bytes(content).rstrip(b"\x1a").splitlines())


def decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


@contextmanager
def _opened(source: Source) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        path = source.archive if isinstance(source, ArchiveMember) else source
        try:
            stream: IO[bytes] = stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise FormatError(path, None, f"cannot be opened: {error.strerror}") from None
        try:
            stream = _decompressed(source, stream, stack)
            if isinstance(source, ArchiveMember):
                try:
                    archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r|"))
                except tarfile.ReadError:
                    raise FormatError(path, None, "is not a tar archive, or is cut short at its start") from None
                stream = _decompressed(source, _member(source, archive), stack)
            yield stream
        except _DAMAGE as error:
            raise FormatError(source, None, f"is damaged or cut short ({error}); fetch it again") from None


def _decompressed(source: Source, stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    magic = cast(Any, stream).peek(10)[:10]
    if magic[:2] == b"\x1f\x8b":
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
    if magic[:3] == b"BZh" and magic[4:] == b"1AY&SY":
        return stack.enter_context(bz2.BZ2File(stream))
    if magic[:2] == b"\x1f\x9d":
        # ncompress pushes its output and cannot be paused, so that goes through a temporary file.
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        try:
            ncompress.decompress(stream, _CappedWriter(source, spool))
        except ValueError as error:
            raise EOFError(str(error)) from None
        _check_size(source, spool.tell())
        spool.seek(0)
        return spool
    return stream


@dataclass(slots=True)
class _CappedWriter:
    source: Source
    target: IO[bytes]

    def write(self, block: bytes) -> int:
        _check_size(self.source, self.target.tell())
        return self.target.write(block)

    def flush(self) -> None:
        self.target.flush()


def _check_size(source: Source, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise FormatError(source, None, f"holds over {MAX_FILE_BYTES >> 20} MiB, the cap for one file; split it")


def _files_in(path: Path, archive: tarfile.TarFile) -> Iterator[tarfile.TarInfo]:
    for member in archive:
        _check_size(path, member.offset_data + member.size)
        if member.isfile():
            yield member


def _member(source: ArchiveMember, archive: tarfile.TarFile) -> IO[bytes]:
    for member in _files_in(source.archive, archive):
        if source.matches(member.name):
            return cast(IO[bytes], archive.extractfile(member))
    raise FormatError(source.archive, None, f"holds no file named {source.name}; `relnav inspect` lists its files")


def _without_byte_order_mark(blocks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(blocks, b"")
    encoding = _wide_encoding(first)
    if encoding is None:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from blocks
    else:
        for text in codecs.iterdecode(chain([first], blocks), encoding, errors="replace"):
            yield text.encode()


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:8:2], head[1:8:2]
    if len(head) >= 8 and all(even) and not any(odd):
        return "utf-16-le"
    if len(head) >= 8 and all(odd) and not any(even):
        return "utf-16-be"
    return None


def _split_lines(source: Source, blocks: Iterator[bytes]) -> Iterator[list[bytes]]:
    rest, count = b"", 0
    for block in blocks:
        block = rest + block
        # A final CR may be the first half of a CRLF, so its line waits for the next block.
        end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        lines, rest = block[:end].splitlines(), block[end:]
        if len(rest) > MAX_LINE_BYTES or max(map(len, lines), default=0) > MAX_LINE_BYTES:
            index = next(index for index, line in enumerate([*lines, rest]) if len(line) > MAX_LINE_BYTES)
            raise FormatError(source, count + index + 1, f"is longer than {MAX_LINE_BYTES} bytes, the cap for a line")
        count += len(lines)
        if lines:
            yield lines
    if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
        yield _UnendedLine(rest.splitlines()) if not rest.endswith(b"\r") else rest.splitlines()


class _UnendedLine(list[bytes]):
    """A last line with no line end, which in a Hatanaka file shows that a number may have lost digits."""


def _expand_hatanaka(source: Source, compact: Iterator[list[bytes]]) -> Generator[bytes, None, None]:
    """Stream through Hatanaka's crx2rnx. The functions of the `hatanaka` package would hold the whole file."""
    failures: list[FormatError] = []

    def feed(pipe: IO[bytes]) -> None:
        with suppress(BrokenPipeError), pipe:
            try:
                for lines in compact:
                    pipe.write(b"\n".join(lines) + (b"" if isinstance(lines, _UnendedLine) else b"\n"))
            except FormatError as error:
                failures.append(error)

    program = str(resources.files("hatanaka.bin") / "crx2rnx")
    with tempfile.TemporaryFile() as messages:
        process = subprocess.Popen([program, "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=messages)
        output = cast(IO[bytes], process.stdout)
        feeder = threading.Thread(target=feed, args=(process.stdin,), daemon=True)
        feeder.start()
        try:
            size = 0
            while block := output.read(_BLOCK_BYTES):
                size += len(block)
                _check_size(source, size)
                yield block
            process.wait()
        finally:
            process.kill()
            process.wait()
            output.close()
            feeder.join()
        messages.seek(0)
        message = " ".join(decode(messages.read(400)).split())
    if failures:
        raise failures[0]
    if "truncated" in message:
        warn(source, None, "the last epoch is cut short and is left out")
    elif process.returncode == 2:
        warn(source, None, f"Hatanaka decompression: {message}")
    elif process.returncode:
        raise FormatError(source, None, f"the Hatanaka compression is damaged ({message}); fetch the file again")
