"""Solving in one process for the engine of another.

The state is a function of the journal, so a scout that is given the same entries meets the same epochs as the engine.
It only solves them. The engine then takes each solution from a `Recital`, in place of its own solver.
"""

import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from relnav.daemon.state.engine import Engine
from relnav.daemon.state.outputs import Output
from relnav.daemon.state.pairing import PairedEpoch
from relnav.daemon.state.solver import Solver
from relnav.filters.solution import EpochSolution
from relnav.models.arrays import FloatArray
from relnav.products.live import pack_solution, unpack_solution
from relnav.protocols.journal.solutions import Row
from relnav.protocols.wire.messages import Message


class Solved(NamedTuple):
    row: Row  # several times as quick as a pickled solution
    covariances: bytes  # the chief's and each baseline's, which a row lacks
    state: bytes | None = None  # the solver's, after an anchor's epoch and after the last of a request


class Scout(Engine):
    def solve_all(self, messages: Iterable[Message]) -> list[Solved]:
        self._solved: list[Solved] = []
        for message in messages:
            deque(self.apply(message), maxlen=0)
        self._add_state()
        return self._solved

    def _outputs(self, epochs: Iterator[PairedEpoch]) -> Iterator[Output]:
        for epoch in epochs:
            previous_ns, self.solved_ns = self.solved_ns, epoch.time_ns
            solution = self.solver.solve(epoch)
            covariances = b"".join([covariance.tobytes() for covariance in _covariances(solution)])
            self._solved.append(Solved(pack_solution(solution), covariances))
            if self._passes_anchor(previous_ns):
                self._add_state()
        yield from ()

    def _add_state(self) -> None:
        if self._solved and self._solved[-1].state is None:
            self._solved[-1] = self._solved[-1]._replace(state=pickle.dumps(self.solver.snapshot()))


class Recital(Solver):
    """Goes on from where an engine's solver stands."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.environment)
        self.solved: deque[Solved] = deque()
        self._state: bytes | None = pickle.dumps(engine.solver.snapshot())

    @property
    def has_snapshot(self) -> bool:
        return self._state is not None

    def solve(self, epoch: PairedEpoch) -> EpochSolution:
        row, covariances, self._state = self.solved.popleft()
        assert row[0] == epoch.time_ns
        solution = unpack_solution(*row)
        for blank, values in zip(_covariances(solution), np.frombuffer(covariances).reshape(-1, 6, 6), strict=True):
            blank[:] = values
        return solution

    def snapshot(self) -> dict[str, Any]:
        assert self._state is not None
        return pickle.loads(self._state)

    def successor(self) -> Solver:
        """One that goes on by itself."""
        solver = Solver(self._environment)
        solver.restore(self.snapshot())
        return solver


def _covariances(solution: EpochSolution) -> list[FloatArray]:
    return [solution.covariance_itrf, *[baseline.covariance_itrf for baseline in solution.baselines]]
