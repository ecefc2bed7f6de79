"""The store of live solutions and range residuals. All of it can be computed again from the journal.

`solutions` holds what was published, and never changes. `revised` holds the rows that revisions put in their place,
with no body where a row has gone. `anchors` holds the states from which a revision can start.
"""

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
    additions="""
        CREATE TABLE IF NOT EXISTS revised (time_ns INTEGER PRIMARY KEY, events BLOB, body BLOB);
        CREATE TABLE IF NOT EXISTS anchors (time_ns INTEGER PRIMARY KEY, sequence INTEGER NOT NULL, state BLOB NOT NULL)
    """,
)
Row = tuple[int, bytes | None, bytes]  # time, events and body


class SolutionStore(Database):
    def __init__(self, path: Path, writable: bool = False) -> None:
        super().__init__(path, SOLUTIONS, "NORMAL" if writable else None)

    def add(self, solutions: Sequence[Row], residuals: Sequence[tuple[int, str, float]]) -> None:
        """Rows that are there already, from before a crash, stay as they are."""
        with self._transaction():
            self._connection.executemany("INSERT OR IGNORE INTO solutions VALUES (?, ?, ?)", solutions)
            self._connection.executemany("INSERT OR IGNORE INTO residuals VALUES (?, ?, ?)", residuals)

    def revise(self, after_ns: int, until_ns: int, rows: Sequence[Row]) -> None:
        """These are now the rows after one time, up to and including another."""
        span, within = (after_ns, until_ns), "time_ns > ? AND time_ns <= ?"
        with self._transaction():
            self._connection.execute(f"DELETE FROM revised WHERE {within}", span)
            self._connection.executemany("INSERT INTO revised VALUES (?, ?, ?)", rows)
            self._connection.execute(
                f"INSERT OR IGNORE INTO revised (time_ns) SELECT time_ns FROM solutions WHERE {within}", span
            )

    def revised_rows(self, start_ns: int, end_ns: int) -> Iterator[Row]:
        """As an orderly run gives them: what was published, except where it has been revised."""
        if not self._has_revised_table():
            return self.rows(start_ns, end_ns)
        return self._select(
            "time_ns, events, body FROM revised WHERE body NOT NULL AND time_ns BETWEEN ? AND ? UNION ALL"
            " SELECT time_ns, events, body FROM solutions WHERE time_ns NOT IN (SELECT time_ns FROM revised) AND",
            *(start_ns, end_ns) * 2,
        )

    def revised_times_ns(self, start_ns: int, end_ns: int) -> set[int]:
        """Of the rows that a revision has solved."""
        if not self._has_revised_table():
            return set()
        return {
            time_ns for (time_ns,) in self._select("time_ns FROM revised WHERE body NOT NULL AND", start_ns, end_ns)
        }

    def _has_revised_table(self) -> bool:
        return bool(self._value("SELECT 1 FROM sqlite_schema WHERE name = 'revised'"))

    def add_anchors(self, anchors: Sequence[tuple[int, int, bytes]]) -> None:
        """Each with its time, and the number of the journal's entry at which it was made."""
        with self._transaction():
            self._connection.executemany("INSERT OR REPLACE INTO anchors VALUES (?, ?, ?)", anchors)

    def anchor(self, earliest_ns: int, before_ns: int, before_sequence: int) -> bytes | None:
        """The latest in a span, less its end."""
        query = "SELECT state FROM anchors WHERE time_ns >= ? AND time_ns < ? AND sequence < ? ORDER BY time_ns DESC"
        return self._value(f"{query} LIMIT 1", earliest_ns, before_ns, before_sequence)

    def remove_anchors(self, after_ns: int) -> None:
        with self._transaction():
            self._connection.execute("DELETE FROM anchors WHERE time_ns > ?", (after_ns,))

    def thin_anchors(self, time_ns: int) -> None:
        """Keep only the latest of those before a time."""
        latest = "SELECT max(time_ns) FROM anchors WHERE time_ns < ?"
        with self._transaction():
            self._connection.execute(f"DELETE FROM anchors WHERE time_ns < ({latest})", (time_ns,))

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
                for table in ("solutions", "revised", "residuals")
            )

    def span(self, start_ns: int = -MAX_TIME_NS, end_ns: int = MAX_TIME_NS) -> tuple[int, int] | None:
        """The first and the last epoch within these times."""
        return self._span("solutions WHERE time_ns BETWEEN ? AND ?", start_ns, end_ns)

    def rows(self, start_ns: int, end_ns: int) -> Iterator[Row]:
        return self._select("time_ns, events, body FROM solutions WHERE", start_ns, end_ns)

    def _select(self, beginning: str, *values: object) -> sqlite3.Cursor:
        return self._connection.execute(f"SELECT {beginning} time_ns BETWEEN ? AND ? ORDER BY time_ns", values)
