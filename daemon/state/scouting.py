"""Solving in one process for the engine of another.

The state is a function of the journal, so a scout that is given the same entries meets the same epochs as the engine.
It only solves them. The engine then takes each solution from a `Recital`, in place of its own solver.
"""

import copyreg
import io
import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import fields
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from relnav.daemon.state.engine import Engine
from relnav.daemon.state.outputs import Output
from relnav.daemon.state.pairing import PairedEpoch
from relnav.daemon.state.solver import Solver
from relnav.filters.solution import EpochSolution
from relnav.models.arrays import FloatArray
from relnav.models.records import ObservationEpoch
from relnav.products.live import pack_solution, unpack_solution
from relnav.protocols.journal.solutions import Row
from relnav.protocols.wire.messages import Message

_values = attrgetter(*(field.name for field in fields(ObservationEpoch)))


class Solved(NamedTuple):
    row: Row  # several times as quick as a pickled solution
    covariances: bytes  # the chief's and each baseline's, which a row lacks
    state: bytes | None  # the solver's, after an anchor's epoch and after the last of a request


class Scout(Engine):
    def solve_all(self, messages: Iterable[Message]) -> list[Solved]:
        self._solutions: list[EpochSolution] = []
        self._states: dict[int, bytes] = {}
        for message in messages:
            deque(self.apply(message), maxlen=0)
        self._keep_state()
        # All together, which takes a third of the time that it would between the navigator's steps.
        return [
            Solved(
                pack_solution(one), b"".join(map(np.ndarray.tobytes, _covariances(one))), self._states.get(one.time_ns)
            )
            for one in self._solutions
        ]

    def _outputs(self, epochs: Iterator[PairedEpoch]) -> Iterator[Output]:
        for epoch in epochs:
            previous_ns, self.solved_ns = self.solved_ns, epoch.time_ns
            self._solutions.append(self.solver.solve(epoch))
            if self._passes_anchor(previous_ns):
                self._keep_state()
        return iter(())

    def _keep_state(self) -> None:
        if self._solutions and self.solved_ns not in self._states:
            self._states[self.solved_ns] = pickled(self.solver.snapshot())


class Recital(Solver):
    """Goes on from where an engine's solver stands."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.environment)
        self._solved: deque[tuple[EpochSolution, bytes | None]] = deque()
        self._state: bytes | None = pickled(engine.solver.snapshot())

    @property
    def has_snapshot(self) -> bool:
        return self._state is not None

    def add(self, solved: Iterable[Solved]) -> None:
        for row, covariances, state in solved:
            solution = unpack_solution(*row)
            for blank, values in zip(_covariances(solution), np.frombuffer(covariances).reshape(-1, 6, 6), strict=True):
                blank[:] = values
            self._solved.append((solution, state))

    def solve(self, epoch: PairedEpoch) -> EpochSolution:
        solution, self._state = self._solved.popleft()
        assert solution.time_ns == epoch.time_ns
        return solution

    def snapshot(self) -> dict[str, Any]:
        assert self._state is not None
        return pickle.loads(self._state)

    def successor(self) -> Solver:
        """One that goes on by itself."""
        solver = Solver(self._environment)
        solver.restore(self.snapshot())
        return solver


def pickled(value: object) -> bytes:
    """For `pickle.loads`. Small arrays and observations go several times as quickly as by their own methods."""
    pickler = pickle.Pickler(file := io.BytesIO(), protocol=5)
    pickler.dispatch_table = copyreg.dispatch_table | {np.ndarray: _reduced_array, ObservationEpoch: _reduced_epoch}
    pickler.dump(value)
    return file.getvalue()


def _reduced_array(array: np.ndarray) -> tuple:
    """One that is read-only stays so: for any other kind, numba would compile its kernels again."""
    cells = array.tobytes()
    return np.ndarray, (array.shape, array.dtype, bytearray(cells) if array.flags.writeable else cells)


def _reduced_epoch(epoch: ObservationEpoch) -> tuple:
    return ObservationEpoch, _values(epoch)


def _covariances(solution: EpochSolution) -> list[FloatArray]:
    return [solution.covariance_itrf, *[baseline.covariance_itrf for baseline in solution.baselines]]
