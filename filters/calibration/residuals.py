"""The residuals of a fit that bear on a phase pattern."""

import numpy as np

from relnav.filters.calibration.sky_map import SkyResiduals
from relnav.filters.final.arc import ArcData, ArcFit, Residuals
from relnav.filters.solution import Column, Outcome
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M, MAX_GPS_PRN
from relnav.models.formation import Spacecraft
from relnav.models.gnss.bands import SignalGroup
from relnav.models.signals.model import model_signals
from relnav.models.signals.one_group import choose_signals, select

CLOSE_M = 3000.0  # beyond it, the ionosphere in L1 - L2 outweighs the patterns


def post_fit(residuals: Residuals) -> SkyResiduals:
    """Ionosphere-free where there are two frequencies."""
    table = residuals.table
    return _usable(
        residuals, table[:, Column.POSTFIT_M], np.isin(table[:, Column.OUTCOME], (Outcome.FIXED, Outcome.FLOAT))
    )


def common_directions_rad(chief: Residuals, baseline: Residuals) -> tuple[FloatArray, FloatArray]:
    """The elevations and azimuths of the single differences, at the chief's antenna and at the deputy's."""
    tags_ns = np.union1d(chief.times_ns, baseline.times_ns)
    keys = (
        np.searchsorted(tags_ns, each.times_ns) * (MAX_GPS_PRN + 1) + each.table[:, Column.PRN]
        for each in (chief, baseline)
    )
    _, ours, theirs = np.intersect1d(next(keys), next(keys), return_indices=True)
    angles = [Column.ELEVATION_RAD, Column.AZIMUTH_RAD]
    at_chief_rad, at_deputy_rad = chief.table[ours][:, angles], baseline.table[theirs][:, angles]
    known = np.isfinite(at_chief_rad + at_deputy_rad).all(axis=1)
    return at_chief_rad[known], at_deputy_rad[known]


def geometry_free(data: ArcData, fit: ArcFit, index: int) -> SkyResiduals:
    """L1 - L2 of a deputy's fixed single differences, at the epochs when it is close to the chief."""
    chief, deputy, baseline = data.formation.chief, data.formation.deputies[index], fit.baselines[index]
    table, times_ns = baseline.residuals.table, baseline.residuals.times_ns
    row = np.searchsorted(fit.times_ns, times_ns).clip(max=len(fit.times_ns) - 1)
    is_close = np.linalg.norm(baseline.state_itrf[row, :3], axis=1) < CLOSE_M
    wanted = is_close & (fit.times_ns[row] == times_ns) & np.isfinite(table[:, Column.L2_CYCLES])
    apart_m = np.full(len(table), np.nan)
    if wanted.any():
        middles = [data.observations[each.name][len(data.observations[each.name]) // 2] for each in (chief, deputy)]
        states = [data.environment.frame.states_to_gcrf(fit.times_ns, orbit.state_itrf) for orbit in fit.orbits]
        where = choose_signals(middles), fit.times_ns, row[wanted], table[wanted, Column.PRN].astype(np.int64)
        apart_m[wanted] = _l1_less_l2_m(data, deputy, states[index + 1], states[0], *where)
        apart_m[wanted] -= _l1_less_l2_m(data, chief, states[0], states[1], *where)
        cycles = table[:, [Column.L1_CYCLES, Column.L2_CYCLES]] + table[:, [Column.WIND_UP_CYCLES]]
        apart_m -= cycles @ (L1_WAVELENGTH_M, -L2_WAVELENGTH_M)
    return _usable(baseline.residuals, apart_m, wanted)


def _usable(residuals: Residuals, values_m: FloatArray, wanted: np.ndarray) -> SkyResiduals:
    rows = wanted & np.isfinite(values_m)
    table = residuals.table[rows]
    datum = table[:, Column.DATUM_ID]
    return SkyResiduals(
        residuals.times_ns[rows],
        np.where(np.isfinite(datum), -1.0 - datum, table[:, Column.PASS_ID]).astype(np.int64),
        table[:, Column.ELEVATION_RAD],
        table[:, Column.AZIMUTH_RAD],
        values_m[rows],
        table[:, Column.SIGMA_M],
    )


def _l1_less_l2_m(
    data: ArcData,
    spacecraft: Spacecraft,
    states_gcrf: FloatArray,
    partner_gcrf: FloatArray,
    choice: SignalGroup,
    times_ns: IntArray,
    rows: IntArray,
    prns: IntArray,
) -> FloatArray:
    """Observed less modelled. Neither the clock nor a slight difference between the tags shows in it."""
    epochs = data.observations[spacecraft.name]
    tags_ns = np.array([epoch.time_ns for epoch in epochs])
    nearest = np.searchsorted(tags_ns[:-1] + np.diff(tags_ns) // 2, times_ns)
    observed_m = np.full((len(times_ns), MAX_GPS_PRN + 1), np.nan)
    for row in np.unique(rows):
        seen = select(epochs[nearest[row]], choice)
        observed_m[row, seen["satellite"]] = seen["phase_m"][:, 0] - seen["phase_m"][:, 1]
    clocks_s = np.zeros(len(times_ns))
    model = model_signals(data.environment, spacecraft, times_ns, states_gcrf, clocks_s, partner_gcrf, rows, prns)
    return observed_m[rows, prns] - (model["phase_m"][:, 0] - model["phase_m"][:, 1])
