"""The store of live solutions and range residuals. All of it can be computed again from the journal."""

import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

from relnav.protocols.journal.database import Database, Layout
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


class SolutionStore(Database):
    def __init__(self, path: Path, writable: bool = False) -> None:
        super().__init__(path, SOLUTIONS, "NORMAL" if writable else None)

    def add(
        self, solutions: Sequence[tuple[int, bytes | None, bytes]], residuals: Sequence[tuple[int, str, float]]
    ) -> None:
        """Rows that are there already, from before a crash, stay as they are."""
        with self._transaction():
            self._connection.executemany("INSERT OR IGNORE INTO solutions VALUES (?, ?, ?)", solutions)
            self._connection.executemany("INSERT OR IGNORE INTO residuals VALUES (?, ?, ?)", residuals)

    def sync(self) -> None:
        """Bring everything added so far to the disk, by one commit that waits for it."""
        self._connection.execute("PRAGMA synchronous = FULL")
        try:
            with self._transaction():
                self._connection.execute(f"PRAGMA user_version = {SOLUTIONS.version}")
        finally:
            self._connection.execute("PRAGMA synchronous = NORMAL")

    def remove_before(self, time_ns: int, most: int) -> int:
        with self._transaction():
            return sum(
                self._connection.execute(
                    f"DELETE FROM {table} WHERE time_ns IN (SELECT time_ns FROM {table} WHERE time_ns < ? LIMIT ?)",
                    (time_ns, most),
                ).rowcount
                for table in ("solutions", "residuals")
            )

    def span(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> tuple[int, int] | None:
        """The first and the last epoch within these times."""
        return self._span("solutions WHERE time_ns BETWEEN ? AND ?", start_ns, end_ns)

    def rows(self, start_ns: int, end_ns: int) -> Iterator[tuple[int, bytes | None, bytes]]:
        return self._select("time_ns, events, body FROM solutions WHERE", start_ns, end_ns)

    def _select(self, beginning: str, *values: object) -> sqlite3.Cursor:
        return self._connection.execute(f"SELECT {beginning} time_ns BETWEEN ? AND ? ORDER BY time_ns", values)
