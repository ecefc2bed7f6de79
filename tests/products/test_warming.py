import ast
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

from relnav.models.compiler import EntryPoint
from relnav.models.compiling import QUIET_VARIABLE
from relnav.products.warming import KERNEL_LIST, listed_kernels

ROOT = Path(__file__).parents[2]
REMEDY = "run tools/list_kernels.py"

UNLISTED = """
import sys
from relnav.filters.realtime.navigator import Navigator
from relnav.models.compiler import EntryPoint
from relnav.products.warming import listed_kernels

listed, load, unlisted = {entry[:2] for entry in listed_kernels() if entry.stage != "later"}, EntryPoint.compile, []
def noting(kernel, arguments):
    if not kernel._only_signature and (kernel, arguments) not in listed:
        unlisted.append(kernel.py_func.__name__)
    return load(kernel, arguments)
EntryPoint.compile = noting
Navigator.warm_up()
print(unlisted)
"""

# The helper is the real one, with the same short list as its parent.
SHORT_LIST = """
import pathlib, sys
from relnav.products import jobs, warming
warming.KERNEL_LIST = pathlib.Path("short.jsonl")
warming.usable_cores = lambda: 2
warming.Job = lambda _, *rest: jobs.Job("short", *rest)
if sys.argv[1:] == ["{}"]:
    jobs.serve(warming._help)
else:
    import logging, time
    logging.basicConfig(level=logging.INFO)
    with warming.warming():
        print([entry.stage for entry in warming.missing_kernels() if entry.stage == "live"])
        deadline = time.monotonic() + 200
        while warming.missing_kernels() and time.monotonic() < deadline:
            time.sleep(0.2)
        print(warming.missing_kernels(), warming.listed_kernels()[-1].kernel.signatures)
"""


def test_every_line_of_the_list_names_a_kernel_and_all_its_arguments():
    entries = listed_kernels()
    assert len(entries) == len(KERNEL_LIST.read_text().splitlines()), REMEDY
    assert all(len(entry.arguments) == entry.kernel.py_func.__code__.co_argcount for entry in entries), REMEDY


def test_the_list_has_the_types_that_the_navigator_uses():
    assert subprocess.check_output([sys.executable, "-c", UNLISTED], text=True) == "[]\n", REMEDY


def test_every_kernel_that_live_code_may_call_is_listed_however_rare_the_path():
    listed, unlisted = {entry.kernel for entry in listed_kernels()}, set()
    for path in (path for package in ("models", "filters", "daemon") for path in (ROOT / package).rglob("[!_]*.py")):
        parts = path.relative_to(ROOT).with_suffix("").parts
        if parts[:2] == ("filters", "final"):
            continue
        values = vars(importlib.import_module(".".join(("relnav", *parts))))
        kernels = {name: value for name, value in values.items() if isinstance(value, EntryPoint)}
        for statement in ast.parse(path.read_text()).body:
            if getattr(statement, "name", None) not in kernels:
                names = {getattr(node.func, "id", "") for node in ast.walk(statement) if isinstance(node, ast.Call)}
                unlisted |= {name for name in names & kernels.keys() if kernels[name] not in listed}
    assert not unlisted, f"reach them in the rehearsal, and {REMEDY}"


def test_a_helper_fills_a_cold_cache_and_a_warm_one_is_passed_in_silence(tmp_path):
    lines = [
        ["live", "relnav.models.rtn:rtn_axes", ["float64 1"]],
        ["live", "relnav.models.rtn:no_longer_there", ["float64"]],
        ["later", "relnav.models.signals.combinations:slant_factor", ["float64"]],
    ]
    (tmp_path / "short.jsonl").write_text("\n".join(map(json.dumps, lines)))
    (tmp_path / "short.py").write_text(SHORT_LIST)
    environment = {key: value for key, value in os.environ.items() if key != QUIET_VARIABLE}
    environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    for announcements in (1, 0):
        run = subprocess.run(
            [sys.executable, "short.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert run.stdout == "[]\n[] []\n", run.stderr
        assert run.stderr.count("compiling") == announcements
