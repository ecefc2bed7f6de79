"""The decorator for compiled kernels."""

import hashlib
import inspect
import os
import stat
import tempfile
from collections.abc import Callable
from enum import EnumType
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event
from numba.extending import is_jitted

from relnav.models.compiling import CompileListener

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Without a value of its own, a kernel would take the `fastmath` of whichever caller happened to be compiled first.
_OPTIONS = {"nopython": True, "error_model": "numpy", "fastmath": False}
_TRIED_NUMBA = (0, 61), (0, 68)  # the releases whose insides `compiler.py` knows


@overload
def compiled(function: Kernel, /) -> Kernel: ...
@overload
def compiled(*, signature: str | tuple | None = None, **options: Any) -> Callable[[Kernel], Kernel]: ...
def compiled(function: Any = None, /, *, signature: str | tuple | None = None, **options: Any) -> Any:
    """Compile a function with numba and cache it on disk. Division by zero gives inf or NaN, as in numpy.

    numba notices a change to the kernel's own file only, so the name under which it is cached also carries a digest
    of what its module takes from others, and numba would freeze into it: kernels, numbers and enumerations.

    After adding a kernel that Python calls, or changing its arguments, run `tools/list_kernels.py`.
    """

    def decorate(kernel: Kernel) -> Kernel:
        known = sorted(_fingerprint(value, kernel.__module__) for value in kernel.__globals__.values())
        kernel.__qualname__ += "_" + _digest("".join(known).encode())
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return kernel
        try:
            return cast(Kernel, _kernel_maker()(kernel, signature, _OPTIONS | options))
        except RuntimeError:  # numba can write neither beside the source nor in the user's cache folder
            numba.config.CACHE_DIR = _temporary_cache()  # type: ignore[attr-defined]
            return cast(Kernel, _kernel_maker()(kernel, signature, _OPTIONS | options))

    return decorate if function is None else decorate(function)


@cache
def _kernel_maker() -> Callable[[Any, str | tuple | None, dict[str, Any]], Any]:
    """With any other release of numba its ordinary kernels serve, which take about three times as long to get ready."""
    if _TRIED_NUMBA[0] <= numba.version_info.short <= _TRIED_NUMBA[1]:
        from relnav.models.compiler import EntryPoint

        return EntryPoint
    event.register("numba:compile", CompileListener())
    return lambda function, signature, options: numba.jit(signature, cache=True, **options)(function)


def _fingerprint(value: Any, own_module: str) -> str:
    if is_jitted(value) and value.py_func.__module__ != own_module:
        return _file_digest(inspect.getfile(value.py_func)) + value.py_func.__qualname__
    if inspect.ismodule(value) and value.__name__.startswith("relnav."):
        return _file_digest(inspect.getfile(value))
    if isinstance(value, EnumType):
        return repr(value.__members__)
    numbers = value if isinstance(value, tuple) else (value,)
    return repr(value) if all(isinstance(number, int | float) for number in numbers) else ""


@cache
def _temporary_cache() -> str:
    """A cache holds code, so a folder that someone else could have written to is never used."""
    folder = Path(tempfile.gettempdir(), f"relnav-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    private = status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700
    return str(folder) if private else tempfile.mkdtemp(prefix="relnav-kernels-")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]


@cache
def _file_digest(path: str) -> str:
    return _digest(Path(path).read_bytes())
