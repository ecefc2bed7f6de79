"""Everything that is written for each epoch, gathered so that a burst of epochs costs one write."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from relnav.daemon.outputs.table import Table
from relnav.daemon.state.outputs import Anchor, Output, Revised
from relnav.daemon.state.ranging import Validation
from relnav.filters.solution import EpochSolution
from relnav.models.changes import Changes
from relnav.models.formation import Formation
from relnav.products.live import pack_solution, unpack_solution
from relnav.protocols.journal.folder import OutputFolder, table_names
from relnav.protocols.journal.solutions import Row, SolutionStore
from relnav.protocols.wire.limits import MAX_TIME_NS

Kind = TypeVar("Kind")


class SolutionFiles:
    """What cannot be written at once is kept, in order, for the next call."""

    def __init__(self, folder: OutputFolder, rotate: bool) -> None:
        """`follow` must come next."""
        self.store = SolutionStore(folder.solutions, writable=True)
        self._folder, self._rotate = folder, rotate
        self._formation: Formation | None = None
        self._realtime: list[Table] = []
        self._revised: list[Table] = []
        self._unwritten: deque[Callable[[], None]] = deque()
        self._revised_after_ns = 0
        self._staged: dict[Table, list[str]] = {}
        span = self.store.span()
        self.stored_until_ns = span[1] if span else None

    def follow(self, formation: Formation, changes: Changes) -> None:
        """Open the tables of a formation. One that is behind the store, or gone, gets its missing rows from there."""
        if formation is self._formation:
            return
        self.write()
        self._close_tables()
        for stem, tables, rows in (
            ("realtime", self._realtime, self.store.rows),
            ("revised", self._revised, self.store.revised_rows),
        ):
            for name, deputy in table_names(stem, formation).items():
                tables.append(table := Table(self._folder.path / name, deputy, self._folder.daily, self._rotate))
                first_ns, last_ns = -MAX_TIME_NS if table.last_ns is None else table.last_ns + 1, MAX_TIME_NS
                if deputy and table.skips_absence:
                    joins_ns, leaves_ns = changes.membership_ns(formation, deputy)
                    first_ns, last_ns = int(max(first_ns, joins_ns)), int(min(last_ns, leaves_ns))
                for solution in _unpacked(rows(first_ns, last_ns)):
                    table.add(solution)
                    table.flush()
        self._formation = formation

    def write(self, outputs: Sequence[Output] = (), sequence: int = 0) -> None:
        """The outputs of the live engine, up to an entry of the journal."""
        for output in outputs:
            if isinstance(output, EpochSolution):
                for table in (*self._realtime, *self._revised):
                    table.add(output)
            elif isinstance(output, Revised):
                for table in self._revised:
                    table.add(output.solution)
        self._store(outputs, sequence)
        self._flush()

    def begin_revision(self, after_ns: int) -> None:
        self._revised_after_ns, self._staged = after_ns, {table: [] for table in self._revised}
        self._unwritten.append(partial(self.store.remove_anchors, after_ns))
        self._flush()

    def stage(self, outputs: Sequence[Output], sequence: int) -> None:
        """The outputs of a revision. The tables get their rows all at once, when it is adopted."""
        for revised in _only(Revised, outputs):
            for table, rows in self._staged.items():
                rows += table.rows_of(revised.solution)
        self._store(outputs, sequence)
        self._flush()

    def adopt_revision(self, solved_ns: int, published_ns: int) -> None:
        after_ns, staged, self._staged = self._revised_after_ns, self._staged, {}
        for table in self._revised:
            if table not in staged:  # opened since the revision began
                solutions = _unpacked(self.store.revised_rows(after_ns + 1, solved_ns))
                staged[table] = [row for solution in solutions for row in table.rows_of(solution)]
            table.replace_after(after_ns, staged[table])
        self._unwritten.append(partial(self.store.revise, solved_ns, published_ns, []))
        self._flush()

    def sync(self) -> None:
        self._flush()
        self.store.sync()
        for table in (*self._realtime, *self._revised):
            table.sync()

    def close(self) -> None:
        self.store.close()
        self._close_tables()

    def _close_tables(self) -> None:
        for tables in (self._realtime, self._revised):
            while tables:
                tables.pop().close()

    def _store(self, outputs: Sequence[Output], sequence: int) -> None:
        solutions = [pack_solution(solution) for solution in _only(EpochSolution, outputs)]
        residuals = [(one.time_ns, one.deputy, one.residual.residual_m) for one in _only(Validation, outputs)]
        if solutions or residuals:
            self._unwritten.append(partial(self._add, solutions, residuals))
        if revised := _only(Revised, outputs):
            rows = [pack_solution(one.solution) for one in revised]
            self._unwritten.append(partial(self.store.revise, revised[0].previous_ns, revised[-1].time_ns, rows))
        if anchors := [(anchor.time_ns, sequence, anchor.state) for anchor in _only(Anchor, outputs)]:
            self._unwritten.append(partial(self.store.add_anchors, anchors))

    def _add(self, solutions: list[Row], residuals: list[tuple[int, str, float]]) -> None:
        self.store.add(solutions, residuals)
        if solutions:
            self.stored_until_ns = solutions[-1][0]

    def _flush(self) -> None:
        while self._unwritten:
            self._unwritten[0]()
            self._unwritten.popleft()
        for table in (*self._realtime, *self._revised):
            table.flush()


def _only(kind: type[Kind], outputs: Sequence[Output]) -> list[Kind]:
    return [output for output in outputs if isinstance(output, kind)]


def _unpacked(rows: Iterable[Row]) -> Iterator[EpochSolution]:
    return (unpack_solution(*row) for row in rows)
