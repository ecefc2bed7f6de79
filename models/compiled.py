"""The decorator for compiled kernels."""

import fcntl
import gc
import hashlib
import inspect
import logging
import os
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import EnumType
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import is_jitted

from relnav.models.compiler import Pipeline, sparing

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

QUIET_VARIABLE = "RELNAV_COMPILE_QUIETLY"  # set once the user has been told, so that child processes do not repeat it
# Without a value of its own, a kernel would take the `fastmath` of whichever caller happened to be compiled first.
_OPTIONS = {"nopython": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
_Dispatcher: Any = CPUDispatcher  # its type hints leave out what a subclass needs
_CONSTANTS = (types.IntegerLiteral, types.BooleanLiteral)
_waits: list[tuple[float, float]] = []  # one for each kernel and signature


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
        return cast(Kernel, EntryPoint(kernel, signature, options))

    return decorate if function is None else decorate(function)


class EntryPoint(_Dispatcher):
    """A kernel as Python calls it. With a signature, it is compiled for that alone, at its first call."""

    def __init__(self, function: Any, signature: str | tuple | None, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=_OPTIONS | options, pipeline_class=Pipeline)
        self._only_signature = signature
        try:
            self.enable_caching()
        except RuntimeError:  # numba can write neither beside the source nor in the user's cache folder
            numba.config.CACHE_DIR = _temporary_cache()  # type: ignore[attr-defined]
            self.enable_caching()

    def is_ready(self, arguments: tuple) -> bool:
        """Whether it is loaded or cached for arguments of these types."""
        key = self._cache._index_key(arguments, self.targetctx.codegen())
        return arguments in self.overloads or key in self._cache._cache_file._load_index()

    def compile(self, signature: Any) -> Any:
        """Load the kernel, or compile it, or wait for the process that is doing so."""
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        with global_compiler_lock, _waiting():
            if not self.is_ready(arguments):
                announce_compiling()
            with self._claim(wait=True), sparing(self.targetctx):
                try:
                    return super().compile(arguments)
                except OSError:  # such as a full disk
                    if arguments not in self.overloads:
                        raise
                    return self.overloads[arguments].entry_point

    def is_claimed(self) -> bool:
        """Whether another process is compiling this kernel."""
        with self._claim(wait=False) as ours:
            return not ours

    @contextmanager
    def _claim(self, wait: bool) -> Iterator[bool]:
        """The lock ends with its process, however that ends. Without locks, two may do the same work."""
        with ExitStack() as stack:
            ours = True
            try:
                name = f"{self.py_func.__module__}.{self.py_func.__name__}.lock"
                lock = stack.enter_context(open(Path(self.stats.cache_path, name), "a"))
                fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except OSError as error:
                ours = not isinstance(error, BlockingIOError)
            yield ours

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        if self._only_signature is None:
            return super()._compile_for_args(*arguments, **keywords)
        self.compile(self._only_signature)
        self.disable_compile()
        return self

    @cached_property
    def _callee(self) -> "_Callee":
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=Pipeline)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)


class _Callee(_Dispatcher):
    """A kernel as other kernels call it: without the costly wrapper for Python, and cached only as part of them."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # numba would compile it again for each constant that it is given.
        general = [kind.literal_type if isinstance(kind, _CONSTANTS) else kind for kind in arguments]
        return super().get_call_template(general, keywords)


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
def _waiting() -> Iterator[None]:
    began, collecting = time.monotonic(), gc.isenabled()
    gc.disable()  # it would go over the compiler's objects again and again
    try:
        yield
    finally:
        _waits.append((began, time.monotonic()))
        if collecting:
            gc.enable()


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
