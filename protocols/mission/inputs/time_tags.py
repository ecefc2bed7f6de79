"""Whether a receiver's tags are in GPS time, told by how well its codes fit the GNSS orbits.

In 18 s the satellites move so far that no position fits the codes to better than kilometres. Comparing two receivers'
tags cannot show that if their step divides 18 s, or if both are wrong.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from relnav.models.constants import EARTH_RATE_RAD_S, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.gnss.constellation import Constellation
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import BroadcastEphemeris, ObservationEpoch, OrbitEpoch
from relnav.models.time import DAY_NS, utc_to_gps_ns
from relnav.protocols.formats.series import joined_products
from relnav.protocols.mission import Mission
from relnav.protocols.mission.records import navigation_messages

_SAMPLES = 9
_LEAST_SATELLITES = 6
_LIGHT_TIME_S = 0.075
_LEAST_MISFIT_M = 300.0  # what is neglected here, the ionosphere and the spread of light times, stays far below this
_BETTER_BY = 10.0


def true_time_scale(mission: Mission, samples: Sequence[ObservationEpoch]) -> str | None:
    """The scale that the tags seem to be in, unless they fit as they are read, or fit in none."""
    samples = [epoch for epoch in samples if len(epoch.satellites) >= _LEAST_SATELLITES][:_SAMPLES]
    if not samples:
        return None
    first_ns, last_ns = samples[0].time_ns, samples[-1].time_ns
    gnss = Constellation("precise")
    orbits = joined_products(mission.orbits, OrbitEpoch, first_ns - DAY_NS // 8, last_ns + DAY_NS // 8)
    for record in chain(orbits, (message for _, message in navigation_messages(mission, first_ns, last_ns))):
        assert isinstance(record, OrbitEpoch | BroadcastEphemeris)
        gnss.apply(record)

    def misfit_m(behind_ns: int) -> float:
        found = [one for epoch in samples if (one := _misfit_m(gnss, epoch, behind_ns)) is not None]
        return float(np.median(found)) if found else np.nan

    if (as_given_m := misfit_m(0)) > _LEAST_MISFIT_M:
        leap_s = (utc_to_gps_ns(first_ns) - first_ns) // NS_PER_S
        scales = {
            f"UTC, {leap_s} s behind GPS time": leap_s,
            "TAI, 19 s ahead of GPS time": -19,
            "GPS time, though they are declared as UTC": -leap_s,
        }
        fits = {scale: fit_m for scale, behind_s in scales.items() if (fit_m := misfit_m(behind_s * NS_PER_S)) >= 0}
        if fits and _BETTER_BY * fits[best := min(fits, key=fits.__getitem__)] < as_given_m:
            return best
    return None


def _misfit_m(gnss: Constellation, epoch: ObservationEpoch, behind_ns: int) -> float | None:
    """The RMS residual of a position and a clock from one epoch's codes."""
    rows = sorted((SATELLITE_OF[name], row) for row, name in enumerate(epoch.satellites) if name in SATELLITE_OF)
    if not rows or not epoch.signals:
        return None
    numbers, places = np.array(rows, np.int64).T.copy()
    found = gnss.transmitters(numbers, epoch.time_ns + behind_ns, -_LIGHT_TIME_S)
    ranges_m = np.fmax.reduce(epoch.code_m[places], axis=1) + SPEED_OF_LIGHT_M_S * found["clock_s"]
    usable = np.isfinite(ranges_m) & (found["source"] > 0)
    if usable.sum() < _LEAST_SATELLITES:
        return None
    # Each source gives its positions in the ITRF of another moment.
    turn = np.exp(-1j * EARTH_RATE_RAD_S * found["frame_age_s"][usable])
    x_m, y_m, z_m = found["state"][usable, :3].T
    equatorial_m = (x_m + 1j * y_m) * turn
    satellites_m, solution_m = np.column_stack([equatorial_m.real, equatorial_m.imag, z_m]), np.zeros(4)
    for _ in range(8):
        sights_m = solution_m[:3] - satellites_m
        distances_m = np.linalg.norm(sights_m, axis=1)
        residuals_m = ranges_m[usable] - distances_m - solution_m[3]
        design = np.column_stack([sights_m / distances_m[:, None], np.ones(len(sights_m))])
        solution_m += np.linalg.lstsq(design, residuals_m)[0]
    return float(np.sqrt(np.mean(residuals_m**2)))
