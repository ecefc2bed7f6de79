"""The versioned SQLite files of a folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from relnav.models.errors import RelnavError

LEAST_SQLITE = (3, 33)  # for the table sqlite_schema


class StorageError(RelnavError):
    """The disk is full or failing. The write that raised this changed nothing."""


@dataclass(frozen=True, slots=True)
class Layout:
    name: str
    application_id: int
    version: int  # files of earlier versions are read as they are
    schema: str
    additions: str = ""  # tables that the first version lacks, made where they do not exist


class Database:
    def __init__(self, path: Path, layout: Layout, synchronous: str | None = None) -> None:
        """For writing, give SQLite's `synchronous`. A reader sees the file as it is now, whatever is added later."""
        self.path = path
        if sqlite3.sqlite_version_info < LEAST_SQLITE:
            least = ".".join(map(str, LEAST_SQLITE))
            raise RelnavError(f"this Python has SQLite {sqlite3.sqlite_version}, and relnav needs {least} or later")
        if synchronous is None and not path.is_file():
            raise RelnavError(f"{path.parent} holds no {layout.name} ({path.name}): give the --out folder of a run")
        try:
            self._connection = _writer(path, layout, synchronous) if synchronous else _reader(path, layout)
        except sqlite3.DatabaseError as error:
            raise RelnavError(f"cannot open the {layout.name} {path}: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def fold_log(self) -> None:
        """Move the write-ahead log into the file now. Otherwise SQLite does it in a commit that an epoch waits for."""
        with suppress(sqlite3.DatabaseError):  # nothing is lost, and the next write will say what is wrong
            self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def copy_to(self, path: Path) -> None:
        """In one step, since a copy made in several starts again whenever the daemon writes."""
        try:
            with closing(sqlite3.connect(path)) as copy:
                self._connection.backup(copy, pages=-1)
        except sqlite3.DatabaseError as error:
            raise StorageError(f"cannot copy {self.path}: {error}") from None

    def size_bytes(self) -> int:
        """Less the freed pages, which SQLite fills again before it lets the file grow."""
        pages, free, size = (self._value(f"PRAGMA {name}") for name in ("page_count", "freelist_count", "page_size"))
        return (pages - free) * size

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            self._connection.execute("BEGIN IMMEDIATE")
            yield
            self._connection.execute("COMMIT")
        except sqlite3.DatabaseError as error:
            raise StorageError(f"cannot write {self.path}: {error}") from None
        finally:
            if self._connection.in_transaction:
                self._connection.rollback()

    def _rows(self, query: str, *values: object) -> list[tuple]:
        try:
            return self._connection.execute(query, values).fetchall()
        except sqlite3.DatabaseError as error:
            raise RelnavError(f"cannot read {self.path}: {error}") from None

    def _value(self, query: str, *values: object) -> Any:
        """The one cell of the first row, or None."""
        return next((cell for (cell,) in self._rows(query, *values)), None)

    def _span(self, rows: str, *values: object) -> tuple[int, int] | None:
        first, last = (self._value(f"SELECT {extreme}(time_ns) FROM {rows}", *values) for extreme in ("min", "max"))
        return None if first is None else (first, last)


def _writer(path: Path, layout: Layout, synchronous: str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, isolation_level=None)
    if not connection.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]:
        connection.executescript(
            f"PRAGMA journal_mode = WAL; BEGIN; {layout.schema}; PRAGMA application_id = {layout.application_id};"
            f"PRAGMA user_version = {layout.version}; COMMIT"
        )
    if _checked_version(connection, path, layout) < layout.version:
        connection.execute(f"PRAGMA user_version = {layout.version}")  # so that an earlier release refuses it
    connection.executescript(layout.additions)
    connection.executescript(
        f"PRAGMA journal_mode = WAL; PRAGMA synchronous = {synchronous}; PRAGMA journal_size_limit = {16 << 20}"
    )
    return connection


def _reader(path: Path, layout: Layout) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)
    connection.execute("BEGIN")
    _checked_version(connection, path, layout)
    return connection


def _checked_version(connection: sqlite3.Connection, path: Path, layout: Layout) -> int:
    application_id = connection.execute("PRAGMA application_id").fetchone()[0]
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if application_id != layout.application_id or not 1 <= version <= layout.version:
        connection.close()
        if application_id != layout.application_id:
            raise RelnavError(f"{path} is not a relnav {layout.name}")
        raise RelnavError(f"{path} is a {layout.name} of version {version}, and this relnav reads {layout.version}")
    return version
