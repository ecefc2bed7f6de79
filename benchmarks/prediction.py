"""How good and how quick predictions are: python benchmarks/prediction.py DATA [SET ...]

From each whole hour of a day, the navigator predicts one orbit and three. Spans with a true burn are kept apart.
"""

import csv
import gzip
import sys
import time
from pathlib import Path

import numpy as np

from relnav import api
from relnav.models.rtn import rtn_axes_itrf_many

SETS = (
    *(f"simulated/{name}" for name in ("grace", "tandem", "storm", "swarm", "smallsat", "prisma")),
    "flight/grace-a-2007-080",
)
SECOND, MINUTE, HOUR = 10**9, 60 * 10**9, 3600 * 10**9


def read_truth(folder: Path) -> dict[int, dict[str, str]]:
    with gzip.open(
        next(path for name in ("truth", "reference") if (path := folder / f"{name}.csv.gz").exists()), "rt"
    ) as file:
        return {api.from_iso(row["time"]): row for row in csv.DictReader(file)}


def burn_spans(path: Path) -> list[tuple[int, float]]:
    rows = csv.DictReader(path.read_text().splitlines()) if path.exists() else ()
    return [(start := api.from_iso(row["start"]), start + float(row["duration_s"]) * SECOND) for row in rows]


def measure(folder: Path) -> None:
    truth, recording = read_truth(folder), api.open_mission(folder / "mission.toml")
    burns, plans = burn_spans(folder / "maneuvers_truth.csv"), burn_spans(folder / "maneuvers.csv")
    navigator, first_ns = recording.navigator(), int(recording.times_ns[0])
    quiet: dict[tuple[str, int], list[tuple[float, float]]] = {}
    across = []
    for time_ns, epochs in recording.epochs():
        solution = navigator.step(time_ns, epochs)
        hour_ns = round(time_ns / SECOND) * SECOND
        if hour_ns % HOUR or time_ns - first_ns < HOUR - MINUTE:
            continue
        period_ns = 2 * np.pi * np.sqrt(np.linalg.norm(solution.position_itrf_m) ** 3 / 3.986e14) * SECOND
        ends_ns = {orbits: hour_ns + round(orbits * period_ns / MINUTE) * MINUTE for orbits in (1, 3)}
        prediction = navigator.predict(list(ends_ns.values()))
        axes = rtn_axes_itrf_many(prediction.orbits[0].state_itrf)
        parts = dict(zip(("chief", "baseline"), (prediction.orbits[0], *prediction.baselines), strict=False))
        for row, (orbits, end_ns) in enumerate(ends_ns.items()):
            flown = [start for start, stop in burns if stop > prediction.from_ns and start < end_ns]
            for name, part in parts.items() if end_ns in truth else ():
                error_m = part.state_itrf[row, :3] - [float(truth[end_ns][f"{name}_{axis}_m"]) for axis in "xyz"]
                if not flown:
                    sizes_m = float(np.linalg.norm(error_m)), float(np.linalg.norm(part.sigma_rtn_m[row]))
                    quiet.setdefault((name, orbits), []).append(sizes_m)
                elif all(any(abs(start - plan) < MINUTE for plan, _ in plans) for start in flown):
                    across.append(np.abs(axes[row] @ error_m / part.sigma_rtn_m[row]).max())
    print(folder.name)
    for (name, orbits), found in sorted(quiet.items()):
        errors_mm, sigmas_mm = 1e3 * np.array(found).T
        error_mm, sigma_mm, ratio = (
            np.sqrt(np.mean(each**2)) for each in (errors_mm, sigmas_mm, errors_mm / sigmas_mm)
        )
        print(
            f"  {name} after {orbits} orbit(s), {len(found)} starts: RMS error {error_mm:.1f} mm, RMS sigma"
            f" {sigma_mm:.1f} mm, median sigma {np.median(sigmas_mm):.1f} mm, RMS of error over sigma {ratio:.2f}"
        )
    if across:
        print(f"  across announced burns, {len(across)} cases: at most {max(across):.2f} sigmas on any axis")
    for words in ("first", "again"):  # the first also tabulates the day's air density, tides and Earth rotation
        started = time.process_time()
        navigator.predict(time_ns + MINUTE * np.arange(1441))
        print(f"  24 h at 60 s, {words}: {time.process_time() - started:.2f} s of processor time", flush=True)


if __name__ == "__main__":
    for each in sys.argv[2:] or SETS:
        measure(Path(sys.argv[1]) / each)
