"""Writes products/kernels.jsonl: the kernels that short simulated flights call, and the kinds of their arguments.

Run it after adding a kernel or changing one's arguments.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.np.numpy_support import as_dtype

from relnav.cli.processing import process
from relnav.filters.realtime.navigator import Navigator
from relnav.models.compiler import EntryPoint
from relnav.products import warming, worker
from relnav.products.live import LiveReader
from relnav.products.plan import ArcGrid
from relnav.protocols.mission import load_mission
from relnav.replay.simulator import preset, simulate

FLIGHTS = ("grace", "cubesat")  # with precise orbits, attitude, ranging and a burn; with one frequency
STAGES = ("live", "later", "seldom")  # in the order in which helpers compile them
HOURS = 1.0


def named_values() -> Iterator[tuple[str, Any]]:
    for name, module in sorted(sys.modules.items()):
        if name.startswith("relnav."):
            yield from ((f"{name}:{key}", value) for key, value in list(vars(module).items()))


def kernels() -> set[EntryPoint]:
    return {value for _, value in named_values() if isinstance(value, EntryPoint)}


def called() -> set[tuple[str, str]]:
    return {
        (name_of(kernel.py_func), json.dumps([spelt(kind) for kind in arguments]))
        for kernel in kernels()
        for arguments in kernel.signatures
    }


def name_of(definition: Any) -> str:
    return f"{definition.__module__}:{definition.__name__}"


def spelt(kind: Any) -> Any:
    """The inverse of `warming._example`."""
    if isinstance(kind, types.BaseNamedTuple):
        return {name_of(kind.instance_class): [spelt(part) for part in kind]}
    if isinstance(kind, types.BaseTuple):
        return [spelt(part) for part in kind]
    if isinstance(kind, types.Array):
        words = [spelt(kind.dtype), str(kind.ndim), kind.layout.strip("C"), "" if kind.mutable else "readonly"]
        return " ".join(filter(None, words))
    if isinstance(kind, types.Record):
        dtypes = ((name, value) for name, value in named_values() if isinstance(value, np.dtype) and value.names)
        return next(name for name, dtype in dtypes if numba.from_dtype(dtype) == kind)
    return as_dtype(kind).name


def survey(folder: Path) -> str:
    """Signatures are collected in rounds, because the simulator and the reports call kernels too."""
    warming.KERNEL_LIST = folder / "none"
    warming.KERNEL_LIST.touch()
    missions = {name: load_mission(simulate(folder / name, preset(name, hours=HOURS))) for name in FLIGHTS}
    live: set[tuple[str, str]] = set()

    @contextmanager
    def noting_live(*_: Any) -> Iterator[None]:
        forget()
        yield
        live.update(called())

    every = called()
    for name, mission in missions.items():
        out = folder / name / "out"
        with redirect_stdout(StringIO()):
            process(mission, out, None, {"enabled": False}, noting_live)
        with LiveReader(out) as solutions:
            start_ns, end_ns = solutions.span() or (0, 0)
        (out / "products").mkdir(exist_ok=True)
        grid, settings = ArcGrid(mission.settings.products), mission.settings.products.model_dump()
        arc = {"name": grid.name(start_ns // grid.period_ns), "start_ns": start_ns, "end_ns": end_ns}
        worker.work({"folder": out, "arc": arc, "settings": settings, "reason": "request"})
        every |= called()
    forget()
    Navigator.warm_up()
    stages = dict.fromkeys(every, "later") | dict.fromkeys(called(), "seldom") | dict.fromkeys(live, "live")
    # Within a stage, in the order of need: models first.
    entries = sorted(stages, key=lambda entry: (STAGES.index(stages[entry]), ".models." not in entry[0], entry))
    return "".join(f'["{stages[name, kinds]}", "{name}", {kinds}]\n' for name, kinds in entries)


def forget() -> None:
    for kernel in kernels():
        kernel._reset_overloads()
        kernel.disable_compile(False)


def main() -> None:
    path = warming.KERNEL_LIST
    with tempfile.TemporaryDirectory() as folder:
        text = survey(Path(folder))
    path.write_text(text)


if __name__ == "__main__":
    main()
