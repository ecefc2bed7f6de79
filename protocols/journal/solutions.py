"""The store of live solutions and range residuals. All of it can be computed again from the journal."""

import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

from relnav.protocols.journal.database import (
    Layout,
    fold_log,
    open_for_reading,
    open_for_writing,
    transaction,
    used_bytes,
)
from relnav.protocols.wire.limits import MAX_TIME_NS

SOLUTIONS = Layout(
    "store of solutions",
    application_id=0x524E534C,
    version=2,
    schema="""
        CREATE TABLE solutions (time_ns INTEGER PRIMARY KEY, events BLOB, body BLOB NOT NULL);
        CREATE TABLE residuals (time_ns INTEGER, deputy TEXT, residual_m REAL NOT NULL, PRIMARY KEY (time_ns, deputy))
            WITHOUT ROWID
    """,
)


class SolutionStore:
    def __init__(self, path: Path, writable: bool = False) -> None:
        self.path = path
        self._connection: sqlite3.Connection = (
            open_for_writing(path, SOLUTIONS, synchronous="NORMAL") if writable else open_for_reading(path, SOLUTIONS)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def add(
        self, solutions: Sequence[tuple[int, bytes | None, bytes]], residuals: Sequence[tuple[int, str, float]]
    ) -> None:
        """Rows that are there already, from before a crash, stay as they are."""
        with transaction(self._connection, self.path):
            self._connection.executemany("INSERT OR IGNORE INTO solutions VALUES (?, ?, ?)", solutions)
            self._connection.executemany("INSERT OR IGNORE INTO residuals VALUES (?, ?, ?)", residuals)

    def sync(self) -> None:
        """Bring everything added so far to the disk, by one commit that waits for it."""
        self._connection.execute("PRAGMA synchronous = FULL")
        try:
            with transaction(self._connection, self.path):
                self._connection.execute(f"PRAGMA user_version = {SOLUTIONS.version}")
        finally:
            self._connection.execute("PRAGMA synchronous = NORMAL")

    def remove_before(self, time_ns: int, most: int) -> int:
        with transaction(self._connection, self.path):
            return sum(
                self._connection.execute(
                    f"DELETE FROM {table} WHERE time_ns IN (SELECT time_ns FROM {table} WHERE time_ns < ? LIMIT ?)",
                    (time_ns, most),
                ).rowcount
                for table in ("solutions", "residuals")
            )

    def fold_log(self) -> None:
        fold_log(self._connection)

    def size_bytes(self) -> int:
        return used_bytes(self._connection)

    def span(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> tuple[int, int] | None:
        """The first and the last epoch within these times."""
        query = "SELECT {}(time_ns) FROM solutions WHERE time_ns BETWEEN ? AND ?"
        first, last = (
            self._connection.execute(query.format(extreme), (start_ns, end_ns)).fetchone()[0]
            for extreme in ("min", "max")
        )
        return None if first is None else (first, last)

    def times(self, start_ns: int, end_ns: int) -> list[int]:
        return [time_ns for (time_ns,) in self._select("time_ns FROM solutions WHERE", start_ns, end_ns)]

    def solutions(self, start_ns: int, end_ns: int) -> Iterator[tuple[int, bytes | None, bytes]]:
        return self._select("time_ns, events, body FROM solutions WHERE", start_ns, end_ns)

    def events(self, start_ns: int, end_ns: int) -> Iterator[tuple[bytes]]:
        return self._select("events FROM solutions WHERE events NOT NULL AND", start_ns, end_ns)

    def residuals(self, deputy: str, start_ns: int, end_ns: int) -> Iterator[tuple[int, float]]:
        return self._select("time_ns, residual_m FROM residuals WHERE deputy = ? AND", deputy, start_ns, end_ns)

    def _select(self, beginning: str, *values: object) -> sqlite3.Cursor:
        return self._connection.execute(f"SELECT {beginning} time_ns BETWEEN ? AND ? ORDER BY time_ns", values)
