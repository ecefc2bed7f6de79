"""Everything that is written for each epoch, gathered so that a burst of epochs costs one write."""

from collections.abc import Sequence

from relnav.daemon.outputs.table import Table
from relnav.daemon.state.engine import Output
from relnav.daemon.state.ranging import Validation
from relnav.filters.solution import EpochSolution
from relnav.models.formation import Formation
from relnav.products.live import pack_solution, unpack_solution
from relnav.protocols.journal.folder import OutputFolder, table_names
from relnav.protocols.journal.solutions import SolutionStore
from relnav.protocols.wire.limits import MAX_TIME_NS


class SolutionFiles:
    def __init__(self, folder: OutputFolder, formation: Formation, rotate: bool) -> None:
        self.store = SolutionStore(folder.solutions, writable=True)
        names = table_names("realtime", formation)
        self._tables = [Table(folder.path / name, deputy, folder.daily, rotate) for name, deputy in names.items()]
        self._solutions: list[tuple[int, bytes | None, bytes]] = []
        self._residuals: list[tuple[int, str, float]] = []
        span = self.store.span()
        self.stored_until_ns = span[1] if span else None
        self._catch_up_tables()

    def write(self, outputs: Sequence[Output] = ()) -> None:
        """What cannot be written now is kept for the next call."""
        solutions = [output for output in outputs if isinstance(output, EpochSolution)]
        self._solutions += map(pack_solution, solutions)
        self._residuals += [
            (output.time_ns, output.deputy, output.residual.residual_m)
            for output in outputs
            if isinstance(output, Validation)
        ]
        for table in self._tables:
            for solution in solutions:
                table.add(solution)
        if self._solutions or self._residuals:
            self.store.add(self._solutions, self._residuals)
            if self._solutions:
                self.stored_until_ns = self._solutions[-1][0]
            self._solutions, self._residuals = [], []
        for table in self._tables:
            table.flush()

    def sync(self) -> None:
        self.write()
        self.store.sync()
        for table in self._tables:
            table.sync()

    def close(self) -> None:
        self.store.close()
        for table in self._tables:
            table.close()

    def _catch_up_tables(self) -> None:
        """A table that is behind the store, or gone, gets its missing rows from there."""
        for table in self._tables:
            start_ns = -MAX_TIME_NS if table.last_ns is None else table.last_ns + 1
            for row in self.store.rows(start_ns, MAX_TIME_NS):
                table.add(unpack_solution(*row))
                table.flush()
