"""For `relnav process`: the navigator works on a second core, some requests ahead of the rest of the daemon.

A request is journalled and acknowledged as ever. Its entries then go to a scout in a child process, and are applied
once their solutions are back. If the child dies, or cannot follow an entry, the daemon goes on with its own navigator.
"""

import asyncio
import pickle
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

import zmq

from relnav.daemon.core import Core
from relnav.daemon.intake import Journalled
from relnav.daemon.state.scouting import Recital, Scout, pickled
from relnav.filters.realtime.navigator import Navigator
from relnav.products.forking import forked
from relnav.products.warming import missing_kernels
from relnav.protocols.wire.sockets import connect, is_readable

_REQUESTS_AHEAD = 8  # about a second of the navigator's work
_WAIT_MS = 50  # then the server's other tasks get a turn
_NOT_FOLLOWED = {"configuration", "revision"}  # these replace the solver
_AWAITED = {"spacecraft", "end"}  # the intake learns from the engine who has joined, and nothing follows the end


class NavigatorProcess:
    def __init__(self, child: BaseProcess, socket: zmq.Socket) -> None:
        self.chores: Iterator[None] = iter(())  # a step is taken before each wait for the child
        self._child, self._socket = child, socket
        self._requests: deque[tuple[Journalled, float | None]] = deque()  # journalled, and still to be applied
        self._unanswered = 0  # so many of the oldest are with the child
        self._following = True
        self._started = False

    def add(self, core: Core, journalled: Journalled, arrived_at: float | None) -> None:
        if not self._started:
            self._start(core)
        self._requests.append((journalled, arrived_at))
        self._following &= _NOT_FOLLOWED.isdisjoint(entry.type for _, entry in journalled)
        if self._following:
            self._socket.send(pickled([entry.message for _, entry in journalled if entry.type != "range"]))
            self._unanswered += 1

    def is_due(self, everything: bool) -> bool:
        """Whether the oldest request is to be applied before another is read."""
        if not self._requests:
            return False
        if everything or not self._following or len(self._requests) > _REQUESTS_AHEAD or is_readable(self._socket):
            return True
        return not (self._child.is_alive() and _AWAITED.isdisjoint(entry.type for _, entry in self._requests[-1][0]))

    async def take(self, core: Core) -> tuple[Journalled, float | None]:
        """The oldest request, once the engine is able to apply it."""
        if isinstance(recital := core.engine.solver, Recital):
            if self._unanswered and await self._has_answered():
                recital.add(pickle.loads(self._socket.recv()))
                self._unanswered -= 1
            else:
                core.engine.solver, self._following = recital.successor(), False
        return self._requests.popleft()

    def _start(self, core: Core) -> None:
        engine, stored_ns = core.engine, core.files.stored_until_ns
        # Epochs that are stored already may be an earlier release's, which only this engine can read.
        is_plain = engine.solver.navigator is not None and (stored_ns is None or stored_ns <= engine.solved_ns)
        self._started, self._following = True, is_plain and core.reviser is None
        if self._following:
            self._socket.send(pickled(engine.snapshot()))
            engine.solver = Recital(engine)

    async def _has_answered(self) -> bool:
        if not is_readable(self._socket):
            next(self.chores, None)
        # The event loop would spin meanwhile, on the requests that are left unread.
        while not self._socket.poll(_WAIT_MS):
            if not self._child.is_alive():
                return False
            await asyncio.sleep(0)
        return True


@contextmanager
def navigator_process(endpoint: str) -> Iterator[NavigatorProcess | None]:
    """None on a single core. Forks, so call it before any thread, socket or database is opened.

    Pickles pass over `endpoint`, so no other user may reach it.
    """
    with forked(lambda: _scout(endpoint)) as child, zmq.Context() as context:
        if child is None:
            yield None
        else:
            with connect(context, zmq.DEALER, endpoint, options={zmq.RECONNECT_IVL: 10}) as socket:
                yield NavigatorProcess(child, socket)


def _scout(endpoint: str) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.bind(endpoint)
    if not missing_kernels():  # or it would wait for kernels that this run may never need
        Navigator.warm_up()  # while the daemon opens its folder
    scout = Scout.restored(pickle.loads(socket.recv()))
    while True:
        socket.send(pickled(scout.solve_all(pickle.loads(socket.recv()))))
