"""The live solution of the simulated storm day on each source of orbits. Rewrites its table in docs/accuracy.md.

Needs RELNAV_TEST_DATA.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from accuracy import PAGE, Row, Table, _markdown, _read, _rms, _vectors
from daemon_rig import RELNAV, scratch

from relnav.api import load_products

MISSIONS = {"corrected": "corrected.toml", "predicted": "predicted.toml", "observed": "mission.toml"}
SPANS = {"": ("02:00", "23:00"), ", from 12:00": ("12:00", "23:00"), ", 14:00 to 14:15": ("14:00", "14:15")}


def main() -> None:
    data = Path(os.environ.get("RELNAV_TEST_DATA") or sys.exit("set RELNAV_TEST_DATA to the folder of reference sets"))
    storm, rows = data.resolve() / "simulated/storm", []
    truth = _read(storm / "truth.csv.gz")
    for source, mission in MISSIONS.items():
        with scratch() as folder:
            command = [*RELNAV, "process", str(storm / mission), "--out", str(folder / "out"), "--no-final"]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            live = load_products(folder / "out").realtime
        for words, span in SPANS.items():
            rows.append({"source": source + words, **_score(live, truth, span)})
            print(rows[-1], flush=True)
    PAGE.write_text(
        re.sub("(?s)(<!-- sources -->\n).*?(<!-- end -->)", rf"\g<1>{_markdown(rows)}\g<2>", PAGE.read_text())
    )


def _score(live: Table, truth: Table, span: tuple[str, str]) -> Row:
    times, own, true = np.intersect1d(live["time"], truth["time"], return_indices=True)
    first, last = (np.datetime64(f"2023-03-23T{end}") for end in span)
    own, true = (rows[(times >= first) & (times <= last)] for rows in (own, true))
    row = {}
    for part, sigma in (("chief", "chief_sigma_{}_m"), ("baseline", "sigma_{}_m")):
        error_m = np.linalg.norm(_vectors(live, part + "_{}_m", own) - _vectors(truth, part + "_{}_m", true), axis=1)
        ratio = error_m / np.linalg.norm(_vectors(live, sigma, own, "rtn"), axis=1)
        row |= {f"{part} 3D": f"{1e3 * _rms(error_m):.2f}", f"{part} error/σ": f"{_rms(ratio):.2f}"}
    misleading = (error_m > 0.03) & (ratio > 5.0) & (live["status"][own] != "coasting")
    return row | {"fixed rows": f"{np.mean(live['status'][own] == 'fixed'):.3f}", "misleading": str(misleading.sum())}


if __name__ == "__main__":
    main()
