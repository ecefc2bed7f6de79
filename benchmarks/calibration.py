"""What patterns calibrated on the first half of a simulated GRACE day do for the final range on its second half."""

import contextlib
import csv
import gzip
import json
import sys
import time
from pathlib import Path

import numpy as np
from daemon_rig import grace_day, scratch, show

from relnav.filters.final.arc import ArcData
from relnav.filters.final.fit import fit_arc
from relnav.models.time import from_iso
from relnav.products.calibration.calibrating import calibrate_mission
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.in_memory import mission_observations
from relnav.protocols.mission.records import mission_span


def measure() -> dict[str, float]:
    """The second half is scored twice: fitted by itself, and as part of a fit of the whole day."""
    with scratch() as folder:
        plain = grace_day(folder)
        middle_ns = sum(mission_span(load_mission(plain))) // 2
        started_s = time.process_time()
        with contextlib.redirect_stdout(sys.stderr):
            paths = calibrate_mission(
                load_mission(plain), folder / "patterns", None, middle_ns - 1, iterations=2, say=print
            )
        figures = {"calibration_cpu_s": time.process_time() - started_s}
        text = plain.read_text()
        for name, path in paths.items():
            text = text.replace(f'name = "{name}"\n', f'name = "{name}"\nantex = {json.dumps(str(path))}\n')
        calibrated = plain.with_name("calibrated.toml")
        calibrated.write_text(text)
        for arc, start_ns in (("half_day_fit", middle_ns), ("whole_day_fit", None)):
            before_mm, after_mm = (_range_scatter_mm(mission, start_ns, middle_ns) for mission in (plain, calibrated))
            figures[f"{arc}_range_scatter_mm"] = before_mm
            figures[f"{arc}_calibrated_range_scatter_mm"] = after_mm
            figures[f"{arc}_reduction_percent"] = 100.0 * (1.0 - after_mm / before_mm)
    return figures


def _range_scatter_mm(mission: Path, start_ns: int | None, scored_from_ns: int) -> float:
    formation, environment, observations, _ = mission_observations(load_mission(mission), start_ns=start_ns)
    truth = next(mission.parent.glob("truth.csv*"))
    with (gzip.open if truth.suffix == ".gz" else open)(truth, "rt") as file:
        rows = [row for row in csv.DictReader(file) if from_iso(row["time"]) >= scored_from_ns]
    true_m = np.array([[float(row[f"baseline_{axis}_m"]) for axis in "xyz"] for row in rows])
    fit = fit_arc(ArcData(formation, environment, observations, np.array([from_iso(row["time"]) for row in rows])))
    return 1e3 * float(
        np.std(np.linalg.norm(fit.baselines[0].state_itrf[:, :3], axis=1) - np.linalg.norm(true_m, axis=1))
    )


if __name__ == "__main__":
    show(measure())
