import os
import subprocess
import sys
import textwrap
from subprocess import PIPE

from relnav.models.compiling import QUIET_VARIABLE

KERNEL = "from relnav.models.compiled import compiled\n@compiled\ndef twice(x):\n    return 2 * x\nprint(twice(21))\n"


def test_kernels_are_cached_when_neither_the_install_nor_the_home_can_be_written(tmp_path):
    # Files in place of the folders, because permissions do not stop root.
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "__pycache__"), "TMPDIR": str(tmp_path)}
    run = subprocess.run([sys.executable, tmp_path / "kernel.py"], env=environment, capture_output=True, text=True)
    assert run.stdout == "42\n", run.stderr
    assert list(tmp_path.glob("relnav-kernels-*/*/kernel.twice*.nbc"))


def test_a_cached_kernel_is_compiled_again_when_what_it_takes_from_another_module_changes(tmp_path):
    (tmp_path / "kernel.py").write_text("from other import FACTOR\n" + KERNEL.replace("2 * x", "FACTOR * x"))
    for factor in (2, 100):
        (tmp_path / "other.py").write_text(f"FACTOR = {factor}\n")
        run = subprocess.run([sys.executable, tmp_path / "kernel.py"], capture_output=True, text=True)
        assert run.stdout == f"{21 * factor}\n", run.stderr


PROGRAM = """
import logging, sys, time
import numpy as np
from relnav.models.compiled import compiled
from relnav.models.compiling import waited_s

logging.basicConfig(level=logging.INFO, format="%(message)s")

@compiled
def element(values, place):
    return values[place]

@compiled
def tail(values):
    return values[1:]

@compiled
def doubled(values):
    result = np.empty(len(values))
    for place in range(len(values)):
        result[place] = 2.0 * element(values, place)
    return result

@compiled
def ends(values):
    return element(values, 0) + element(tail(doubled(values)), -1)

@compiled(signature="(Array(float64, 1, 'A', readonly=True),)")
def first(values):
    return element(values, 0)
"""


def start(folder, lines, before=""):
    (folder / "kernels.py").exists() or (folder / "kernels.py").write_text(PROGRAM)
    environment = {key: value for key, value in os.environ.items() if key != QUIET_VARIABLE}
    environment["NUMBA_CACHE_DIR"] = str(folder / "cache")
    command = [sys.executable, "-c", before + "from kernels import *\n" + textwrap.dedent(lines)]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=PIPE, stderr=PIPE, text=True)


def printed(process):
    out, error = process.communicate(timeout=300)
    assert process.returncode == 0, error
    return out.split(), error


def test_of_two_programs_that_start_together_one_compiles_and_a_later_one_says_nothing(tmp_path):
    lines = "print(ends(np.arange(1.0, 4.0)), len(ends.stats.cache_misses))"
    (one, said), (other, also_said) = map(printed, [start(tmp_path, lines), start(tmp_path, lines)])
    assert sorted([one, other]) == [["7.0", "0"], ["7.0", "1"]]
    assert max(said.count("compiling"), also_said.count("compiling")) == 1
    assert printed(start(tmp_path, lines)) == (["7.0", "0"], "")


def test_a_program_that_is_killed_while_it_compiles_holds_nobody_up(tmp_path):
    with start(tmp_path, "with ends._claim(wait=True):\n    print('held', flush=True)\n    time.sleep(300)") as holder:
        assert holder.stdout.readline() == "held\n"
        assert printed(start(tmp_path, "print(ends.is_claimed(), first.is_claimed())"))[0] == ["True", "False"]
        holder.kill()
    assert printed(start(tmp_path, "print(ends(np.ones(2)))"))[0] == ["3.0"]


def test_a_full_disk_costs_only_the_cache(tmp_path):
    lines = """
        import resource
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
        print(first(np.ones(2)))
    """
    assert printed(start(tmp_path, lines))[0] == ["1.0"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_kernels_neither_leak_nor_free_arrays_and_the_wait_for_them_is_known(tmp_path):
    lines = """
        import tracemalloc
        values, began = np.arange(100_000.0), time.monotonic()
        ends(values), first(values), first(values[::2])
        print(0.0 < waited_s(began) <= time.monotonic() - began, waited_s(time.monotonic()), len(first.signatures))
        kept, references = tail(doubled(values)), sys.getrefcount(values)
        tracemalloc.start()
        for _ in range(100):
            ends(values), first(values), tail(values)
        print(tracemalloc.get_traced_memory()[0] < values.nbytes, sys.getrefcount(values) - references, kept[0])
    """
    assert printed(start(tmp_path, lines))[0] == ["True", "0.0", "1", "True", "0", "2.0"]


def test_under_a_numba_that_has_not_been_tried_its_ordinary_kernels_take_over(tmp_path):
    later_release = "import numba\nnumba.version_info = numba.version_info._replace(short=(9, 0))\n"
    lines = """
        from relnav.products import warming
        began = time.monotonic()
        print(ends(np.arange(1.0, 4.0)), first(np.ones(4)[::2]), waited_s(began) > 0.0)
        print("relnav.models.compiler" in sys.modules)
    """
    out, said = printed(start(tmp_path, lines, later_release))
    assert out == ["7.0", "1.0", "True", "False"]
    assert said.count("compiling") == 1
