"""Spares numba work that our kernels do not need.

numba optimises every function, makes machine code of it, and does both again inside each caller. Here only a function
that Python can call gets machine code, with private copies of all that it calls. A function that only borrows its
arrays counts no references to them, and the type of an operation is worked out once.

This is the only module that reaches into numba. `compiled.py` imports it only under a release that has been tried.
"""

import fcntl
import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, compiler_machinery, ir, sigutils, typed_passes, types, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from relnav.models.compiling import announce_compiling, waiting

_Dispatcher: Any = CPUDispatcher  # its type hints leave out what a subclass needs
_CONSTANTS = (types.IntegerLiteral, types.BooleanLiteral)
_VIEWS = {"getattr", "static_getitem", "build_tuple", "exhaust_iter", "getiter", "iternext", "pair_first"}


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # the passes over the whole module do the rest

    def _optimize_final_module(self) -> None:
        module = self._final_module
        defined = [function for function in module.functions if not function.is_declaration]
        if any(function.name.startswith("_ZN7cpython") for function in defined):
            for function in defined:
                if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                    function.linkage = llvm.Linkage.internal
            super()._optimize_final_module()
            return
        for function in defined:
            if function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        # Callers link to the shared module. Of the final one, numba needs only the variables that it will set.
        variables = [str(variable) for variable in module.global_variables if variable.name.startswith("_ZN08NumbaEnv")]
        self._shared_module, self._final_module = module, llvm.parse_assembly("\n".join(variables))


_resolve_call = types.Function.get_call_type
_operations: dict[tuple, Any] = {}


def _remembered_call(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba goes through all of numpy's loops for each `+`, several times."""
    if keywords or getattr(function.typing_key, "__module__", None) != "_operator":
        return _resolve_call(function, context, arguments, keywords)
    key = (function, *arguments)
    if (signature := _operations.get(key)) is None:
        signature = _resolve_call(function, context, arguments, keywords)
        if signature and function.get_impl_key(signature) is function.typing_key:  # others depend on the caller's flags
            _operations[key] = signature
    return signature


@contextmanager
def _sparing(context: Any) -> Iterator[None]:
    """Hold numba's compiler lock around this, so that nobody else's functions are compiled meanwhile."""
    context.refresh()  # numba's own runtime is compiled here, and needs its machine code
    generator = context.codegen()
    with _replaced(generator, "_library_class", _Library), _replaced(types.Function, "get_call_type", _remembered_call):
        yield


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _Borrowing(compiler_machinery.AnalysisPass):
    _name = "relnav_borrowing"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        if _only_borrows(state):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
            vars(state.targetctx).pop("nrt", None)
        return False


def _only_borrows(state: Any) -> bool:
    """Whether every array in a function is an argument, a constant or a view of one, and none is returned."""

    def counted(kind: Any) -> bool:
        return state.targetctx.data_model_manager[kind].contains_nrt_meminfo()

    suspects = (
        variable for block in state.func_ir.blocks.values() for line in block.body for variable in _may_be_copied(line)
    )
    return not any(map(counted, [state.return_type, *(state.typemap[variable.name] for variable in suspects)]))


def _may_be_copied(line: Any) -> list[Any]:
    """The variables of a statement that, if they are arrays, mean that it may allocate."""
    if isinstance(line, ir.SetItem):
        return [line.index, line.value]
    if isinstance(line, ir.StaticSetItem | ir.SetAttr):
        return [line.value]
    if isinstance(line, ir.Assign) and isinstance(line.value, ir.Expr):
        if line.value.op == "getitem":
            return [line.value.index]
        return [] if line.value.op in _VIEWS else [line.target]
    return []


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        idle: set[type] = {typed_passes.NopythonRewrites}  # fuses array expressions, where kernels have loops
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            idle.add(untyped_passes.InlineClosureLikes)
        passes.passes = [entry for entry in passes.passes if entry[0] not in idle]
        passes.add_pass_after(_Borrowing, typed_passes.AnnotateTypes)
        passes.finalize()
        return [passes]


class EntryPoint(_Dispatcher):
    """A kernel as Python calls it. With a signature, it is compiled for that alone, at its first call."""

    def __init__(self, function: Any, signature: str | tuple | None, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options | {"no_cfunc_wrapper": True}, pipeline_class=_Pipeline)
        self._only_signature = signature
        self.enable_caching()

    def is_ready(self, arguments: tuple) -> bool:
        """Whether it is loaded or cached for arguments of these types."""
        key = self._cache._index_key(arguments, self.targetctx.codegen())
        return arguments in self.overloads or key in self._cache._cache_file._load_index()

    def compile(self, signature: Any) -> Any:
        """Load the kernel, or compile it, or wait for the process that is doing so."""
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        with global_compiler_lock, waiting():
            if not self.is_ready(arguments):
                announce_compiling()
            with self._claim(wait=True), _sparing(self.targetctx):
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
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_Pipeline)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)


class _Callee(_Dispatcher):
    """A kernel as other kernels call it: without the costly wrapper for Python, and cached only as part of them."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # numba would compile it again for each constant that it is given.
        general = [kind.literal_type if isinstance(kind, _CONSTANTS) else kind for kind in arguments]
        return super().get_call_template(general, keywords)
