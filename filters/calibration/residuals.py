"""The residuals of a fit that bear on a phase pattern."""

import numpy as np

from relnav.filters.checks.integers import read_integers
from relnav.filters.checks.phases import Phases
from relnav.filters.final.arc import BaselineFit, Residuals
from relnav.filters.sky_map import SkyResiduals
from relnav.filters.solution import Column, Outcome
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.gnss.satellites import SATELLITE_ROWS

CLOSE_M = 3000.0  # beyond it, the ionosphere in L1 - L2 outweighs the patterns


def post_fit(residuals: Residuals) -> SkyResiduals:
    """Ionosphere-free where there are two frequencies."""
    rows = np.isin(residuals.table[:, Column.OUTCOME], (Outcome.FIXED, Outcome.FLOAT))
    table = residuals.table[rows]
    datum = table[:, Column.DATUM_ID]
    bias = np.where(np.isfinite(datum), -1.0 - datum, table[:, Column.PASS_ID]).astype(np.int64)
    columns = table[:, [Column.ELEVATION_RAD, Column.AZIMUTH_RAD, Column.POSTFIT_M, Column.SIGMA_M]]
    return SkyResiduals(residuals.times_ns[rows], bias, *columns.T)


def common_directions_rad(chief: Residuals, baseline: Residuals) -> tuple[FloatArray, FloatArray]:
    """The elevations and azimuths of the single differences, at the chief's antenna and at the deputy's."""
    tags_ns = np.union1d(chief.times_ns, baseline.times_ns)
    keys = (
        np.searchsorted(tags_ns, each.times_ns) * SATELLITE_ROWS + each.table[:, Column.PRN]
        for each in (chief, baseline)
    )
    _, ours, theirs = np.intersect1d(next(keys), next(keys), return_indices=True)
    angles = [Column.ELEVATION_RAD, Column.AZIMUTH_RAD]
    at_chief_rad, at_deputy_rad = chief.table[ours][:, angles], baseline.table[theirs][:, angles]
    known = np.isfinite(at_chief_rad + at_deputy_rad).all(axis=1)
    return at_chief_rad[known], at_deputy_rad[known]


def geometry_free(phases: Phases, baseline: BaselineFit, times_ns: IntArray) -> SkyResiduals:
    """The first band less the second, of the fixed single differences while the deputy is close to the chief."""
    integers, misfits = read_integers(baseline.residuals, phases, times_ns), phases.misfits
    apart_m = integers.resolved_m(phases) @ [1.0, -1.0]
    rows = integers.fixed & (phases.length_m < CLOSE_M) & np.isfinite(apart_m)
    columns = misfits.elevation_rad, misfits.azimuth_rad, apart_m, integers.sigma_m
    return SkyResiduals(misfits.time_ns[rows], integers.datum[rows], *(column[rows] for column in columns))
