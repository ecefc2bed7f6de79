"""A fitted burn as a row of maneuvers.csv, set against its plan."""

import math

from relnav.filters.final.arc import ManeuverFit
from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.time import to_iso
from relnav.protocols.products.catalogue import Burn
from relnav.protocols.products.tables import against_plan, rtn_columns


def burn_row(fit: ManeuverFit) -> Burn:
    """Values that do not apply are left out."""
    best = fit.best
    numbers = {"duration_s": best.duration_s, "sigma_start_s": best.start_sigma_s}
    for prefix, estimate in {"": best, **{f"{name}_": each for name, each in fit.solutions.items()}}.items():
        numbers |= _named(f"{prefix}dv", estimate.delta_v_rtn_m_s) | _named(f"{prefix}sigma", estimate.sigma_rtn_m_s)
    row: Burn = {"spacecraft": fit.spacecraft, "start": to_iso(round(int(best.start_ns), -6)), "origin": fit.origin}
    row |= {name: float(value) for name, value in numbers.items() if math.isfinite(value)}
    if fit.plan is not None and fit.origin == "announced":
        row |= against_plan(row, fit.plan)
        if "sigma_start_s" in row:
            row["delay_s"] = int(best.start_ns - fit.plan.start_ns) / NS_PER_S
    return row


def _named(prefix: str, vector: FloatArray) -> dict[str, float]:
    return dict(zip(rtn_columns(prefix), vector.tolist(), strict=True))
