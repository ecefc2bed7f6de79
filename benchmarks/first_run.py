"""The first `relnav process` after an install, with no kernel compiled, beside that of the first release.

usage: first_run.py [--release FOLDER_OR_REVISION] [--mission FILE] [--repeats N]

Both run from copies of their source, with this Python's libraries and with empty caches of numba and matplotlib.
"""

import argparse
import compileall
import os
import shutil
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from daemon_rig import RELNAV, scratch, show

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "c233468"
PACKAGES = ("api", "cli", "daemon", "filters", "models", "products", "protocols", "replay")
AT_MOST = 0.6
CORES = 2
SAMPLE_S = 0.5


def install(source: str, folder: Path) -> None:
    """Leaves what pip would: the source and its bytecode."""
    package = folder / "relnav"
    package.mkdir(parents=True)
    if Path(source).is_dir():
        for name in PACKAGES:
            if Path(source, name).is_dir():
                shutil.copytree(Path(source, name), package / name, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        archive = subprocess.run(["git", "-C", ROOT, "archive", source], stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", package], input=archive.stdout, check=True)
    (package / "__init__.py").touch()  # so that no part is taken from another install
    compileall.compile_dir(package, quiet=1)


def first_process(source: str, mission: Path) -> dict[str, float]:
    """`unhindered_s` estimates the wall time on idle cores, for a machine that is busy with other work.

    Each short interval counts with the processor time of its busiest process, or all of it spread over the cores.
    """
    with scratch() as folder:
        install(source, folder / "site")
        places = {"PYTHONPATH": "site", "NUMBA_CACHE_DIR": "numba", "MPLCONFIGDIR": "matplotlib"}
        environment = os.environ | {name: str(folder / place) for name, place in places.items()}
        command, began = [*RELNAV, "process", str(mission), "--out", "out"], time.monotonic()
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as run:
            used_s: dict[int, float] = {}
            unhindered_s = 0.0
            while run.poll() is None:
                now_s = processor_times_s(run.pid)
                steps_s = [seconds - used_s.get(pid, 0.0) for pid, seconds in now_s.items()]
                unhindered_s += max([*steps_s, sum(steps_s) / CORES])
                used_s |= now_s
                with suppress(subprocess.TimeoutExpired):
                    run.wait(SAMPLE_S)
        if run.returncode:
            sys.exit(f"the run of {source} failed")
        return {"wall_s": time.monotonic() - began, "processor_s": sum(used_s.values()), "unhindered_s": unhindered_s}


def processor_times_s(pid: int) -> dict[int, float]:
    """Of a process and its descendants, from Linux's /proc."""
    times_s = {}
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        times_s[pid] = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            times_s |= processor_times_s(int(child))
    return times_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=FIRST_RELEASE, help="a checkout of the first release, or its revision")
    parser.add_argument("--mission", type=Path, help="by default, the real pair under RELNAV_TEST_DATA")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    mission = options.mission or Path(os.environ.get("RELNAV_TEST_DATA", ""), "flight/gracefo-2023-082/mission.toml")
    if not mission.is_file():
        sys.exit(f"{mission} does not exist: set RELNAV_TEST_DATA, or give --mission")
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    sources = {"release": options.release, "present": str(ROOT)}
    runs = [
        {name: first_process(source, mission.resolve()) for name, source in sources.items()}
        for _ in range(options.repeats)
    ]
    figures = {
        f"{name}_{key}": statistics.median(run[name][key] for run in runs) for name in sources for key in runs[0][name]
    }
    for kind in ("unhindered", "wall"):
        figures[f"{kind}_ratio"] = figures[f"present_{kind}_s"] / figures[f"release_{kind}_s"]
    show(figures)
    sys.exit(f"MISSED: the wall ratio is to be at most {AT_MOST}" if figures["wall_ratio"] > AT_MOST else 0)


if __name__ == "__main__":
    main()
