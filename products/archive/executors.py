"""Where arcs are made. Either way each one gets a process of its own, so that a crash or a hang costs only that arc."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import sleep
from typing import Any

from relnav.models.errors import RelnavError
from relnav.products.jobs import Job, JobError, usable_cores

WORKER_MODULE = "relnav.products.archive.worker"
HANDOVER_FOLDER = ".lessons"  # among the products
_CONNECT_S = 10
_WORKERS_WAIT_S = 120

Order = dict[str, Any]
Outcome = tuple[Order, str | None]  # with what went wrong, if anything did
Executor = Callable[[Sequence[Order]], Iterator[Outcome]]  # yields as arcs finish


def _start(order: Order) -> Job:
    return Job(WORKER_MODULE, order, order["settings"]["timeout_s"], Path(order["products"]) / "worker.log")


@contextmanager
def local_cores(jobs: int | None) -> Iterator[Executor]:
    cores = usable_cores()
    running: dict[Job, Order] = {}

    def execute(orders: Sequence[Order]) -> Iterator[Outcome]:
        waiting = list(reversed(orders))
        while waiting or running:
            if waiting and len(running) < (jobs or cores):
                running[_start(waiting[-1])] = waiting[-1]
                waiting.pop()
            for job in list(running):
                try:
                    if job.poll() is not None:
                        yield running.pop(job), None
                except JobError as error:
                    yield running.pop(job), str(error)
            sleep(0.05)

    try:
        yield execute
    finally:
        for job in running:
            job.close()


def make_arc(order: Order) -> str | None:
    """The task that a Dask worker runs."""
    try:
        _start(order).wait()
    except JobError as error:
        return str(error)
    return None


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Dask gives the arcs of a worker that dies to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise RelnavError("--scheduler needs Dask: pip install 'relnav[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise RelnavError(f"no Dask scheduler answers at {address!r}: give its address as tcp://HOST:PORT") from None

    def execute(orders: Sequence[Order]) -> Iterator[Outcome]:
        try:
            client.wait_for_workers(1, timeout=_WORKERS_WAIT_S)
        except TimeoutError:
            raise RelnavError(f"the scheduler at {address} has no workers: start some with `dask worker`") from None
        futures = {client.submit(make_arc, order, pure=False, priority=-n): order for n, order in enumerate(orders)}
        for future in as_completed(futures, loop=client.loop):
            try:
                failure = future.result()
            except Exception as error:  # anything can come back from another machine
                failure = " ".join(f"the cluster could not run it ({type(error).__name__}: {error})".split())
            yield futures[future], failure

    with client:
        yield execute
