"""final.csv, maneuvers.csv and dummy-maneuvers.csv. Each is a header and rows, so that days can be strung together."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

from relnav.models.formation import Formation
from relnav.models.records import Maneuver
from relnav.models.time import to_iso
from relnav.protocols.journal.folder import table_names
from relnav.protocols.products.catalogue import Burn
from relnav.protocols.products.rows import FINAL, header_line
from relnav.protocols.products.solution import Solution, in_rtn

BURN_SOLUTIONS = ("single", "float", "fixed")


def rtn_columns(prefix: str) -> list[str]:
    return [f"{prefix}_{axis}_m_s" for axis in "rtn"]


BURN_COLUMNS = (
    *("spacecraft", "start", "duration_s", *rtn_columns("dv"), *rtn_columns("sigma"), "sigma_start_s"),
    *(column for name in BURN_SOLUTIONS for kind in ("dv", "sigma") for column in rtn_columns(f"{name}_{kind}")),
    *("planned_start", *rtn_columns("planned_dv"), "delay_s", "performance", "pointing_error_deg", "origin"),
)
BURNS, DUMMY_BURNS = "maneuvers.csv", "dummy-maneuvers.csv"


def against_plan(burn: Burn, plan: Maneuver) -> Burn:
    """The columns that compare a burn's delta-v with its plan."""
    planned_m_s = np.array(plan.delta_v_rtn_m_s)
    achieved_m_s = np.array([burn.get(column, math.nan) for column in rtn_columns("dv")])
    columns: Burn = dict(zip(rtn_columns("planned_dv"), planned_m_s.tolist(), strict=True))
    if planned_m_s.any() and np.isfinite(achieved_m_s).all():
        across = math.hypot(*np.cross(planned_m_s, achieved_m_s))
        columns["performance"] = math.hypot(*achieved_m_s) / math.hypot(*planned_m_s)
        columns["pointing_error_deg"] = math.degrees(math.atan2(across, planned_m_s @ achieved_m_s))
    return columns | {"planned_start": to_iso(plan.start_ns)}


def table_bodies(formation: Formation, solution: Solution, burns: Sequence[Burn]) -> dict[str, bytes]:
    """The rows of every table, by file name."""
    bodies = {
        name: _final_rows(solution, deputy, "-" in name) for name, deputy in table_names("final", formation).items()
    }
    bodies[BURNS] = _burn_rows(burn for burn in burns if burn["origin"] != "dummy")
    if dummies := _burn_rows(burn for burn in burns if burn["origin"] == "dummy"):
        bodies[DUMMY_BURNS] = dummies
    return bodies


def header(file_name: str) -> bytes:
    return header_line(BURN_COLUMNS if file_name in (BURNS, DUMMY_BURNS) else FINAL.columns)


def _final_rows(solution: Solution, deputy: str | None, skips_absence: bool) -> bytes:
    """Where the deputy is no member, a table that bears its name has no row, and the plain one the chief's alone."""
    chief = solution.chief
    own = chief if deputy is None else solution.tracks[deputy]
    baseline = np.hstack([own.position_itrf_m, own.sigma_rtn_m, own.velocity_itrf_m_s]) + (0.0 if deputy else np.nan)
    position_rtn_m = in_rtn(chief.state_itrf, own.position_itrf_m + (0.0 if deputy else np.nan))
    numbers = np.hstack([chief.position_itrf_m, baseline, position_rtn_m, chief.velocity_itrf_m_s, chief.sigma_rtn_m])
    is_member = own.status != ""
    columns = (
        solution.times_ns,
        np.where(is_member, own.status, chief.status),
        numbers,
        chief.status,
        *own.satellites.T,
        solution.ephemeris_source,
    )
    rows = is_member if skips_absence else slice(None)
    return "".join(map(FINAL.row, *(column[rows].tolist() for column in columns))).encode()


def _burn_rows(burns: Iterable[Burn]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for burn in burns:
        writer.writerow(_burn_cell(column, burn.get(column)) for column in BURN_COLUMNS)
    return text.getvalue().encode()


def _burn_cell(column: str, value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.9f}" if column.endswith("_m_s") else f"{value:.4f}"
