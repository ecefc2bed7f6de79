"""Spares numba work that our kernels do not need.

numba optimises every function, makes machine code of it, and does both again inside each caller. Here only a function
that Python can call gets machine code, with private copies of all that it calls. A function that only borrows its
arrays counts no references to them, and the type of an operation is worked out once. All this reaches into numba, so a
release that has not been tried is left as it is.
"""

import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, compiler_machinery, ir, typed_passes, types, untyped_passes

_TRIED = (0, 61) <= numba.version_info.short <= (0, 68)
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
def sparing(context: Any) -> Iterator[None]:
    """Hold numba's compiler lock around this, so that nobody else's functions are compiled meanwhile."""
    context.refresh()  # numba's own runtime is compiled here, and needs its machine code
    generator = context.codegen()
    with ExitStack() as stack:
        if _TRIED:
            stack.enter_context(_replaced(generator, "_library_class", _Library))
            stack.enter_context(_replaced(types.Function, "get_call_type", _remembered_call))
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


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        if _TRIED:
            idle: set[type] = {typed_passes.NopythonRewrites}  # fuses array expressions, where kernels have loops
            if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
                idle.add(untyped_passes.InlineClosureLikes)
            passes.passes = [entry for entry in passes.passes if entry[0] not in idle]
            passes.add_pass_after(_Borrowing, typed_passes.AnnotateTypes)
            passes.finalize()
        return [passes]
