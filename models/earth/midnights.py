"""Earth orientation that is given for other times of the day, as the IGS gives it for noon."""

from dataclasses import astuple

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.earth.tables import last_packaged_mjd, packaged_days
from relnav.models.records import EarthOrientation
from relnav.models.time import DAY_NS, GPS_EPOCH_MJD, utc_to_gps_ns

FIRST_MJD = 41_317  # 1972, since when UTC steps by whole seconds
_UT1 = 2


def at_midnights(table: EarthOrientation) -> EarthOrientation:
    """The values at 0 h UTC before and after each row.

    The packaged series gives the course between the rows, and the rows give its level. So a single row will do.
    """
    mjds, *columns = astuple(table)
    if not (mjds % 1).any():
        return table
    days = np.unique([np.floor(mjds), np.ceil(mjds)])
    around = np.floor(mjds)[:, None] + np.arange(-1, 3)
    nodes = np.unique(around)
    packaged = _packaged(nodes)
    t = mjds % 1
    cubic = [-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6]
    offsets = np.array(columns).T - np.einsum("kn,nkc->nc", cubic, packaged[np.searchsorted(nodes, around)])
    offsets[:, _UT1] -= _gps_minus_utc_s(np.floor(mjds))
    values = packaged[np.searchsorted(nodes, days)] + np.array([np.interp(days, mjds, one) for one in offsets.T]).T
    values[:, _UT1] += _gps_minus_utc_s(days)
    values[:, [not column.any() for column in columns]] = 0.0  # what the table leaves out stays out
    return EarthOrientation(days, *values.T.copy())


def _packaged(days: FloatArray) -> FloatArray:
    """With UT1 - GPS, which has no step at a leap second. The values at the ends of the table are held."""
    held = np.clip(days, FIRST_MJD, last_packaged_mjd()).astype(int)
    known = packaged_days(int(held[0]), int(held[-1]))
    values = np.array([known[day] for day in held.tolist()])
    values[:, _UT1] -= _gps_minus_utc_s(held.astype(float))
    return values


def _gps_minus_utc_s(days: FloatArray) -> FloatArray:
    starts_ns = [(int(day) - GPS_EPOCH_MJD) * DAY_NS for day in days]
    return np.array([(utc_to_gps_ns(start_ns) - start_ns) / NS_PER_S for start_ns in starts_ns])
