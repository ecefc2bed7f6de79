"""Tells the user that kernels are being compiled, and keeps account of the time that goes to it."""

import gc
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numba.core.event import Event, Listener

QUIET_VARIABLE = "RELNAV_COMPILE_QUIETLY"  # set once the user has been told, so that child processes do not repeat it
_waits: list[tuple[float, float]] = []  # one for each kernel and signature


def announce_compiling() -> None:
    if not os.environ.get(QUIET_VARIABLE):
        os.environ[QUIET_VARIABLE] = "1"
        logging.getLogger("relnav.kernels").info("compiling numerical kernels, which is needed once after an install")


def waited_s(since: float) -> float:
    """How long this process has compiled or loaded kernels since a moment of `time.monotonic`."""
    if not _waits or _waits[-1][1] <= since:
        return 0.0
    return sum(max(0.0, ended - max(began, since)) for began, ended in _waits)


@contextmanager
def waiting() -> Iterator[None]:
    began, collecting = time.monotonic(), gc.isenabled()
    gc.disable()  # it would go over the compiler's objects again and again
    try:
        yield
    finally:
        _waits.append((began, time.monotonic()))
        if collecting:
            gc.enable()


class CompileListener(Listener):
    """Does both for plain numba kernels, from the event `numba:compile`."""

    def __init__(self) -> None:
        self._depth, self._stack = 0, ExitStack()

    def on_start(self, event: Event) -> None:
        self._depth += 1
        if self._depth == 1:
            announce_compiling()
            self._stack.enter_context(waiting())

    def on_end(self, event: Event) -> None:
        self._depth -= 1
        if not self._depth:
            self._stack.close()
