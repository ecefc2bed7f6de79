"""Fills a cold cache of kernels on several cores at once.

`kernels.jsonl` lists each kernel that Python calls, with the kinds of its arguments; `tools/list_kernels.py` writes it.
It bears on speed alone: a kernel that it lacks is compiled at its first call.
"""

import gc
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError

from relnav.models.compiling import announce_compiling
from relnav.products.jobs import Job, JobError, serve, usable_cores

KERNEL_LIST = Path(__file__).with_name("kernels.jsonl")
_MOST_HELPERS = 3  # each takes 300 MB, and compiles its own copy of what kernels share


class Listed(NamedTuple):
    kernel: Any  # an EntryPoint
    arguments: tuple
    stage: str  # "live" for the navigator, "seldom" for its rare paths, "later" for final products and predictions


@contextmanager
def warming(first: Callable[[], object] = tuple, seldom_too: bool = False) -> Iterator[None]:
    """If kernels are missing, says so and compiles them with helper processes.

    The body begins once the live ones are ready, and the helpers go on beside it. `first` is called before that wait.
    Without `seldom_too`, the kernels of rare paths get only the time that the helpers have left over.
    """
    missing = [entry for entry in missing_kernels() if seldom_too or entry.stage != "seldom"]
    with ExitStack() as helpers:
        if missing:
            announce_compiling()
            for _ in range(min(usable_cores() - 1, _MOST_HELPERS)):
                with suppress(JobError):
                    helpers.enter_context(closing(Job(__name__, {}, 0.0, Path(os.devnull))))
            first()
            # From the end of the list, and the helpers from its start, since neighbours share much of their code.
            _compile([entry for entry in missing[::-1] if entry.stage == "live"])
        yield
        _compile(missing[::-1])


def compile_kernels() -> None:
    with warming(seldom_too=True):
        pass


def load_live_kernels() -> None:
    """So that no epoch waits, even for the disk."""
    for entry in listed_kernels():
        if entry.stage != "later" and entry.arguments not in entry.kernel.overloads:
            _load(entry)


def missing_kernels() -> list[Listed]:
    return _missing(listed_kernels())


@cache
def listed_kernels() -> list[Listed]:
    entries = []
    for line in KERNEL_LIST.read_text().splitlines():
        stage, name, kinds = json.loads(line)
        with suppress(ImportError, AttributeError, TypeError):  # the source has changed since
            if hasattr(kernel := resolve_name(name), "is_ready"):  # an ordinary numba kernel cannot say
                entries.append(Listed(kernel, tuple(numba.typeof(_example(kind)) for kind in kinds), stage))
    return entries


def _example(kind: str | list | dict) -> Any:
    """A list is a tuple, a map a named tuple, and text an element's type with an array's dimensions and layout."""
    if isinstance(kind, list):
        return tuple(map(_example, kind))
    if isinstance(kind, dict):
        ((name, fields),) = kind.items()
        return resolve_name(name)(*map(_example, fields))
    element, *words = kind.split()
    dtype = np.dtype(resolve_name(element) if ":" in element else element)
    if not words:
        return np.zeros(1, dtype)[0]
    array = np.zeros((3,) * int(words[0]), dtype, "F" if "F" in words else "C")
    array.flags.writeable = "readonly" not in words
    return array[..., ::2] if "A" in words else array


def _missing(entries: Iterable[Listed]) -> list[Listed]:
    return [entry for entry in entries if not entry.kernel.is_ready(entry.arguments)]


def _compile(entries: list[Listed]) -> None:
    """First what no other process is compiling. Then it waits for the rest, or takes over from one that has died."""
    for patient in (False, True):
        entries = _missing(entries)
        for entry in entries:
            if not entry.kernel.is_ready(entry.arguments) and (patient or not entry.kernel.is_claimed()):
                _load(entry)


def _load(entry: Listed) -> None:
    with suppress(NumbaError, TypeError):  # the list is out of date; a true fault shows at the kernel's first call
        entry.kernel.compile(entry.arguments)


def _help(_order: dict[str, Any]) -> dict[str, Any]:
    gc.disable()  # little of what the compiler leaves is garbage
    _compile(listed_kernels())
    return {}


if __name__ == "__main__":
    serve(_help)
