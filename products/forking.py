"""Work on a second core in a forked child, which starts with all that its parent has loaded, and ends with it.

Fork only while no other thread runs, and no socket or database is open.
"""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.process import BaseProcess

from relnav.products.jobs import usable_cores


@contextmanager
def forked(work: Callable[[], None]) -> Iterator[BaseProcess | None]:
    """None if there is no second core, or no process to be had. A child that fails says nothing, and exits with 1."""
    child = multiprocessing.get_context("fork").Process(target=_run, args=(work,))
    if usable_cores() > 1:
        gc.freeze()  # or the collectors would touch, and so copy, every page that the two share
        with suppress(OSError):
            child.start()
    try:
        yield child if child.pid else None
    finally:
        if child.pid:
            child.kill()
            child.join()


@contextmanager
def meanwhile(work: Callable[[], None]) -> Iterator[None]:
    """`work`, which may be repeated, is done beside the body. Failing that, it is done after it, and may raise."""
    with forked(work) as child:
        yield
        if child:
            child.join()
    if not child or child.exitcode:
        work()


def _run(work: Callable[[], None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        work()
    except Exception:  # the parent does the work itself, and meets the same error if it is a true one
        os._exit(1)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
