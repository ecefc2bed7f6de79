"""Opening the versioned SQLite files of a folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from relnav.models.errors import RelnavError


class StorageError(RelnavError):
    """The disk is full or failing. The write that raised this changed nothing."""


@dataclass(frozen=True, slots=True)
class Layout:
    name: str
    application_id: int
    version: int  # files of earlier versions are read as they are
    schema: str


def open_for_writing(path: Path, layout: Layout, synchronous: str) -> sqlite3.Connection:
    with _explained(path, layout):
        connection = sqlite3.connect(path, isolation_level=None)
        if not connection.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]:
            connection.executescript(
                f"PRAGMA journal_mode = WAL; BEGIN; {layout.schema}; PRAGMA application_id = {layout.application_id};"
                f"PRAGMA user_version = {layout.version}; COMMIT"
            )
        if _checked_version(connection, path, layout) < layout.version:
            connection.execute(f"PRAGMA user_version = {layout.version}")  # so that an earlier release refuses it
        connection.executescript(
            f"PRAGMA journal_mode = WAL; PRAGMA synchronous = {synchronous}; PRAGMA journal_size_limit = {16 << 20}"
        )
        return connection


def open_for_reading(path: Path, layout: Layout) -> sqlite3.Connection:
    """A connection that sees the file as it is now, whatever a daemon adds to it later."""
    if not path.is_file():
        raise RelnavError(f"{path.parent} holds no {layout.name} ({path.name}): give the --out folder of a run")
    with _explained(path, layout):
        connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)
        connection.execute("BEGIN")
        _checked_version(connection, path, layout)
        return connection


@contextmanager
def transaction(connection: sqlite3.Connection, path: Path) -> Iterator[None]:
    try:
        connection.execute("BEGIN IMMEDIATE")
        yield
        connection.execute("COMMIT")
    except sqlite3.DatabaseError as error:
        raise StorageError(f"cannot write {path}: {error}") from None
    finally:
        if connection.in_transaction:
            connection.rollback()


def fold_log(connection: sqlite3.Connection) -> None:
    """Move the write-ahead log into the file now. Otherwise SQLite does it in a commit that an epoch waits for."""
    with suppress(sqlite3.DatabaseError):  # nothing is lost, and the next write will say what is wrong
        connection.execute("PRAGMA wal_checkpoint(PASSIVE)")


def used_bytes(connection: sqlite3.Connection) -> int:
    """The size less the freed pages, which SQLite fills again before it lets the file grow."""
    pages, free, size = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size


def _checked_version(connection: sqlite3.Connection, path: Path, layout: Layout) -> int:
    application_id = connection.execute("PRAGMA application_id").fetchone()[0]
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if application_id != layout.application_id or not 1 <= version <= layout.version:
        connection.close()
        if application_id != layout.application_id:
            raise RelnavError(f"{path} is not a relnav {layout.name}")
        raise RelnavError(f"{path} is a {layout.name} of version {version}, and this relnav reads {layout.version}")
    return version


@contextmanager
def _explained(path: Path, layout: Layout) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        raise RelnavError(f"cannot open the {layout.name} {path}: {error}") from None
