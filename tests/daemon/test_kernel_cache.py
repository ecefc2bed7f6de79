import os
import subprocess
import sys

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
