"""The demo's results against the simulator's truth, which is read only here, after the run."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relnav.api.products import load_products
from relnav.cli.view.state import length_text
from relnav.models.arrays import FloatArray
from relnav.models.formation import Formation

_SETTLING = np.timedelta64(30, "m")
_TABLES = ("realtime", "revised", "final")


class Score(NamedTuple):
    """Of one table's baseline, in 3D. Live tables count after the first half hour, coasted rows included."""

    rms_m: float
    largest_m: float
    rows: int
    coasted: int
    protected: int  # rows whose error is within their protection level; the final table has none
    median_protection_m: float


def scores(out: Path, inputs: Path, formation: Formation, deputy: str) -> dict[str, Score]:
    """By the stem of the table."""
    products = load_products(out, deputy=deputy)
    truth = _read(inputs / ("truth.csv" if len(formation.deputies) == 1 else f"truth-{deputy}.csv"))
    true_times, found = truth["time"].astype("datetime64[ns]"), {}
    for stem in _TABLES:
        table = getattr(products, stem)
        if not table:
            continue
        times, own, true = np.intersect1d(table["time"], true_times, return_indices=True)
        if stem != "final":
            own, true = (rows[times >= times[0] + _SETTLING] for rows in (own, true))
        errors_m = np.linalg.norm(
            [table[f"baseline_{x}_m"][own] - truth[f"baseline_{x}_m"][true] for x in "xyz"], axis=0
        )
        levels_m: FloatArray = table["protection_m"][own] if "protection_m" in table else np.zeros(len(own))
        found[stem] = Score(
            rms_m=float(np.sqrt(np.mean(errors_m**2))),
            largest_m=float(errors_m.max()),
            rows=len(own),
            coasted=int(np.sum(table["status"][own] == "coasting")),
            protected=int(np.sum(errors_m <= levels_m)),
            median_protection_m=float(np.median(levels_m)),
        )
    return found


def score_lines(out: Path, inputs: Path, formation: Formation) -> Iterator[str]:
    for deputy in formation.deputies:
        yield f"Baseline to {deputy.name} against the truth, in 3D; live rows after the first half hour:"
        for stem, score in scores(out, inputs, formation, deputy.name).items():
            line = f"  {stem + ':':9} {length_text(score.rms_m)} RMS, {length_text(score.largest_m)} at most"
            if stem != "final":
                line += (
                    f"; {score.coasted} rows coasted; {score.protected} of {score.rows} within the protection level"
                    f" (median {length_text(score.median_protection_m)})"
                )
            yield line


def _read(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
