"""Runs every reference set through `relnav process` and rewrites the tables of docs/accuracy.md.

Needs RELNAV_TEST_DATA. With names as arguments it runs only the rows whose name holds one, and prints them.
"""

import csv
import gzip
import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from daemon_rig import RELNAV, scratch

from relnav.api import Products, load_products
from relnav.models.arrays import FloatArray
from relnav.models.rtn import rtn_axes_itrf_many

PAGE = Path(__file__).parents[1] / "docs/accuracy.md"
OTHER_FIELD = "formats/icgem/GGM05S.gfc.gz"

Table = dict[str, np.ndarray]
Row = dict[str, str]


@dataclass(frozen=True)
class Case:
    name: str
    folder: str
    skip_s: int = 3600
    options: tuple[str, ...] = ()
    other_field: bool = False


BROADCAST = ("--ephemeris", "broadcast")
CASES = (
    Case("GRACE-FO, 96 min", "flight/gracefo-2023-082", skip_s=1200),
    Case("GRACE A 2007", "flight/grace-a-2007-080", options=("--dummy-maneuvers",)),
    Case("GRACE A 2007, broadcast", "flight/grace-a-2007-080", options=BROADCAST),
    Case("GRACE B 2010", "flight/grace-b-2010-208"),
    Case("independent grace", "simulated/grace"),
    Case("independent grace, GGM05S", "simulated/grace", other_field=True),
    Case("independent grace, broadcast", "simulated/grace", options=BROADCAST),
    Case("independent tandem", "simulated/tandem"),
    Case("independent swarm", "simulated/swarm"),
    Case("independent prisma", "simulated/prisma"),
    Case("independent storm", "simulated/storm"),
    Case("independent smallsat", "simulated/smallsat"),
)


def main() -> None:
    data = Path(os.environ.get("RELNAV_TEST_DATA") or sys.exit("set RELNAV_TEST_DATA to the folder of reference sets"))
    tables: dict[str, list[Row]] = {}
    for case in CASES:
        if sys.argv[1:] and not any(wanted in case.name for wanted in sys.argv[1:]):
            continue
        for title, row in _measure(data.resolve(), case):
            tables.setdefault(title, []).append({"set": case.name, **row})
            print(title, tables[title][-1], flush=True)
    if not sys.argv[1:]:
        text = PAGE.read_text()
        for title, rows in tables.items():
            text = re.sub(f"(?s)(<!-- {title} -->\n).*?(<!-- end -->)", rf"\g<1>{_markdown(rows)}\g<2>", text)
        PAGE.write_text(text)


def _measure(data: Path, case: Case) -> list[tuple[str, Row]]:
    source = data / case.folder
    with scratch() as folder:
        mission = _with_other_field(data, source, folder) if case.other_field else source / "mission.toml"
        command = [*RELNAV, "process", str(mission), "--out", str(folder / "out"), *case.options]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        products = load_products(folder / "out")
    truth = _read(next(path for path in source.glob("*.csv.gz") if path.name.startswith(("truth", "reference"))))
    kind = case.folder.partition("/")[0]
    rows = [
        (f"{kind} realtime", _score(products.realtime, truth, case.skip_s, products.summary["realtime"])),
        (f"{kind} final", _score(products.final, truth, 0, products.summary["final"])),
    ]
    planned = source / "maneuvers_truth.csv"
    true_burns = _read(planned) if planned.exists() else {"start": np.zeros(0, "datetime64[ns]")}
    return [*rows, ("burns", _score_burns(products, true_burns))]


def _with_other_field(data: Path, source: Path, folder: Path) -> Path:
    def absolute(match: re.Match[str]) -> str:
        return json.dumps(str(source / match[1])) if (source / match[1]).is_file() else match[0]

    text = re.sub('"([^"]+)"', absolute, (source / "mission.toml").read_text())
    mission = folder / "mission.toml"
    mission.write_text(f"gravity = {json.dumps(str(data / OTHER_FIELD))}\n{text}")
    return mission


def _read(path: Path) -> Table:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        header, *rows = csv.reader(file)
    types = {"time": "datetime64[ns]", "start": "datetime64[ns]", "spacecraft": "str"}
    return {
        name: np.array(cells, types.get(name, "f8"))
        for name, cells in zip(header, zip(*rows, strict=True), strict=True)
    }


def _vectors(table: Table, pattern: str, rows: np.ndarray, axes: str = "xyz") -> FloatArray:
    return np.column_stack([table[pattern.format(axis)][rows] for axis in axes])


def _rms(values: FloatArray) -> FloatArray:
    return np.sqrt(np.mean(values**2, axis=0))


def _score(solution: Table, truth: Table, skip_s: int, summary: dict) -> Row:
    """Over every epoch of the reference after the skip. An epoch without a solution spoils the figure."""
    wanted = np.flatnonzero(truth["time"] >= truth["time"][0] + np.timedelta64(skip_s, "s"))
    _, own, common = np.intersect1d(solution["time"], truth["time"][wanted], return_indices=True)
    true = wanted[common]
    chief = np.hstack([_vectors(truth, "chief_{}_m", true), _vectors(truth, "chief_v{}_m_s", true)])
    row = {
        "coverage": f"{len(own) / len(wanted):.4f}",
        "chief 3D": f"{1e3 * np.linalg.norm(_rms(_vectors(solution, 'chief_{}_m', own) - chief[:, :3])):.1f}",
    }
    if "baseline_x_m" in truth and np.isfinite(solution["baseline_x_m"]).any():
        got_m, true_m = _vectors(solution, "baseline_{}_m", own), _vectors(truth, "baseline_{}_m", true)
        error_m = np.einsum("nij,nj->ni", rtn_axes_itrf_many(chief), got_m - true_m)
        normalised = error_m / _vectors(solution, "sigma_{}_m", own, "rtn")
        row |= {
            "baseline 3D": f"{1e3 * np.linalg.norm(_rms(error_m)):.2f}",
            "R / T / N": " / ".join(f"{1e3 * value:.2f}" for value in _rms(error_m)),
            "largest": f"{1e3 * np.linalg.norm(error_m, axis=1).max():.1f}",
            "range": f"{1e3 * np.std(np.linalg.norm(got_m, axis=1) - np.linalg.norm(true_m, axis=1)):.2f}",
            "in 3σ": f"{np.mean(np.abs(normalised) <= 3.0):.3f}",
            "error/σ": f"{_rms(normalised.ravel()):.2f}",
            "fixed": f"{summary['fixed_fraction']:.3f}",
        }
    row["phase"] = f"{summary['phase_residual_mm']:.2f}"
    return row | ({"K-band": f"{summary['kbr_rms_mm']:.2f}"} if summary["kbr_rms_mm"] is not None else {})


def _score_burns(products: Products, truth: Table) -> Row:
    found = products.maneuvers
    row = {"true": str(len(truth["start"])), "listed": str(len(found["start"]))}
    row["detected"] = str(np.count_nonzero(found["origin"] == "detected"))
    if scatter_um_s := products.summary["final"]["chief"].get("dummy_rms_rtn_um_s"):
        row["dummy scatter R / T / N, µm/s"] = " / ".join(f"{value:.1f}" for value in scatter_um_s)
    if len(truth["start"]) and len(found["start"]):
        apart_s = (found["start"][:, None] - truth["start"]) / np.timedelta64(1, "s")
        nearest = np.where(found["spacecraft"][:, None] == truth["spacecraft"], np.abs(apart_s), np.inf).argmin(axis=0)
        every = np.arange(len(nearest))
        error_m_s = _vectors(found, "dv_{}_m_s", nearest, "rtn") - _vectors(truth, "dv_{}_m_s", every, "rtn")
        middle_s = apart_s[nearest, every] + (found["duration_s"][nearest] - truth["duration_s"]) / 2.0
        row["delta-v R / T / N, µm/s"] = " / ".join(f"{1e6 * value:.1f}" for value in _rms(error_m_s))
        row["largest mid-time error, s"] = f"{np.abs(middle_s).max():.2f}"
    return row


def _markdown(rows: list[Row]) -> str:
    names = list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row))
    lines = [names, ["---"] * len(names), *([row.get(name, "") for name in names] for row in rows)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


if __name__ == "__main__":
    main()
