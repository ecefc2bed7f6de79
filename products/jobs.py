"""A job in a process of its own, so that its memory, its crash or its hang is nobody else's. Both ends are here.

The order is an argument in JSON, and the answer is JSON on the worker's standard output. The worker ends when its
standard input closes, so it never outlives its parent.
"""

import gc
import json
import os
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from relnav.models.errors import RelnavError

_LONGEST_MESSAGE = 500  # so that an answer always fits the pipe
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class JobError(RelnavError):
    """A worker refused its job, died or took too long."""


class Job:
    def __init__(self, module: str, order: Mapping[str, Any], timeout_s: float, log: Path, niceness: int = 0) -> None:
        """`module` calls `serve`. What it prints, such as the traceback of a bug, is added to `log`."""
        self._timeout_s, self._deadline, self._log = timeout_s, time.monotonic() + timeout_s, log
        try:
            log.parent.mkdir(parents=True, exist_ok=True)
            with open(log, "ab") as log_file:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", module, json.dumps(order)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log_file,
                    env=os.environ | _ONE_THREAD,
                    process_group=0,  # Ctrl-C is for the parent
                )
        except OSError as error:
            raise JobError(f"the worker could not start: {error}") from None
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid, os.nice(0) + niceness)

    @property
    def pid(self) -> int:
        return self._process.pid

    def poll(self) -> dict[str, Any] | None:
        """The answer, or None while the worker runs. Never waits. Raises `JobError`."""
        status = self._process.poll()
        if status is None:
            if time.monotonic() < self._deadline:
                return None
            self.close()
            raise JobError(f"the worker was stopped after {self._timeout_s:g} s (timeout_s under [products])")
        printed = self._process.stdout.read() if self._process.stdout else b""
        self.close()
        if status != 0 or not printed:
            ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise JobError(f"the worker {ending}; see {self._log}")
        answer: dict[str, Any] = json.loads(printed)
        if "error" in answer:
            raise JobError(answer["error"])
        return answer

    def wait(self) -> dict[str, Any]:
        while (answer := self.poll()) is None:
            time.sleep(0.1)
        return answer

    def close(self) -> None:
        self._process.kill()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            pipe.close()
        with suppress(subprocess.TimeoutExpired):  # one that is stuck on a disk is reaped later by `subprocess`
            self._process.wait(0.05)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serve(work: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
    """The worker's end."""
    gc.set_threshold(50_000, 20, 20)  # a day's records are very many objects, and none is garbage
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        try:
            answer = work(json.loads(sys.argv[1]))
        except (RelnavError, OSError) as error:
            answer = {"error": str(error)[:_LONGEST_MESSAGE]}
        except Exception as error:
            traceback.print_exc()
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_MESSAGE]
            answer = {"error": f"a fault in relnav ({cause}); the traceback is in products/worker.log"}
        json.dump(answer, answers)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)
