"""What the navigator, the final products and the quick commands cost, and how that grows with data and deputies."""

import os
import statistics
import subprocess
import time
from dataclasses import replace
from pathlib import Path

from daemon_rig import RELNAV, Rig, grace_day, scratch, show
from first_run import FIRST_RELEASE, install

from relnav.api import Navigator, open_mission
from relnav.replay.simulator import Scenario, preset, simulate


def measure() -> dict[str, float]:
    Navigator.warm_up()
    with scratch() as folder:
        day = grace_day(folder)
        figures = _navigator(day) | _final_products(day, folder)
        figures["help_s"] = statistics.median(_run("--help")[0] for _ in range(9))
        rig = Rig(day, folder)
        with rig.started():
            rig.wait_until(lambda status: status["ready"])
            figures["status_s"] = statistics.median(
                _run("status", "--control", rig.endpoint("control"))[0] for _ in range(9)
            )
    return figures | _by_deputies() | _by_amount_of_data()


def _navigator(day: Path) -> dict[str, float]:
    epoch_ms, satellite_us = _navigator_costs(day)
    figures = {"navigator_epoch_ms": epoch_ms, "navigator_satellite_us": satellite_us}
    if data := os.environ.get("RELNAV_TEST_DATA"):
        smallsat_us = _navigator_costs(Path(data, "simulated/smallsat/mission.toml"))[1]
        figures["smallsat_satellite_ratio"] = smallsat_us / satellite_us
    return figures


def _final_products(day: Path, folder: Path) -> dict[str, float]:
    """Beside those of the first release. Run again on a folder, `process` has only the final products left to make."""
    install(FIRST_RELEASE, folder / "site")
    warming, figures = simulate(folder / "warming", preset("grace", hours=1.0)), {}
    for name, site in (("release_final_products", folder / "site"), ("final_products", None)):
        _run("process", warming, "--out", folder / f"warmed-{name}", site=site)
        _run("process", day, "--out", folder / name, "--no-final", site=site)
        figures[f"{name}_s"], figures[f"{name}_mb"] = _run("process", day, "--out", folder / name, site=site)
    return figures | {"final_products_ratio": figures["final_products_s"] / figures["release_final_products_s"]}


def _by_deputies() -> dict[str, float]:
    figures, quartet = {}, replace(preset("quartet", hours=6.0), burns=(), outages=())
    for deputies in (1, 2, 3):
        with scratch() as folder:
            mission = simulate(folder / "input", replace(quartet, vehicles=quartet.vehicles[: 1 + deputies]))
            figures[f"epoch_with_{deputies}_deputies_ms"] = _navigator_costs(mission)[0]
            figures[f"six_hours_with_{deputies}_deputies_s"] = _run("process", mission, "--out", folder / "out")[0]
    return figures


def _by_amount_of_data() -> dict[str, float]:
    """Whole runs of `relnav process`, final products included."""
    day = preset("grace", hours=24.0)
    day_s, dense_s, long_s = map(_process_s, (day, replace(day, interval_s=1.0), preset("grace", hours=240.0)))
    return {"one_day_s": day_s, "one_second_sampling_ratio": dense_s / day_s, "ten_days_ratio": long_s / day_s}


def _process_s(scenario: Scenario) -> float:
    with scratch() as folder:
        return _run("process", simulate(folder / "input", scenario), "--out", folder / "out")[0]


def _navigator_costs(mission: Path) -> tuple[float, float]:
    """The median milliseconds of an epoch, and the mean microseconds for each satellite of a baseline at an epoch."""
    recording = open_mission(mission)
    navigator, times_s, satellites = recording.navigator(), [], 0
    for time_ns, epochs in recording.epochs():
        started_s = time.perf_counter()
        solution = navigator.step(time_ns, epochs)
        times_s.append(time.perf_counter() - started_s)
        satellites += sum(len(baseline.satellites) for baseline in solution.baselines)
    return 1e3 * statistics.median(times_s), 1e6 * sum(times_s) / satellites


def _run(*arguments: str | Path, site: Path | None = None) -> tuple[float, float]:
    """Wall time, and the peak resident megabytes of the largest of its processes. `site` holds another relnav."""
    environment, started_s = os.environ | ({"PYTHONPATH": str(site)} if site else {}), time.perf_counter()
    with subprocess.Popen([*RELNAV, *arguments], stdout=subprocess.DEVNULL, env=environment) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), process.args)
    return time.perf_counter() - started_s, usage.ru_maxrss * 1024 / 1e6


if __name__ == "__main__":
    show(measure())
