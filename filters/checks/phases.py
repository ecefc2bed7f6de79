"""Single-difference phases, less what the fitted orbits make of them. Every check solves for an offset from the fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from relnav.filters.final.arc import ArcData, ArcFit, OrbitFit
from relnav.filters.final.phases.misfits import Misfits, single_differences
from relnav.filters.final.phases.statistics import labels
from relnav.filters.final.phases.tracking import nearest
from relnav.filters.solution import Outcome
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.time import SAME_EPOCH_NS


@dataclass(frozen=True, slots=True, eq=False)
class Phases:
    """An item for each usable satellite at each epoch, by time and satellite."""

    misfits: Misfits
    row: IntArray  # of the fit
    length_m: FloatArray  # of the baseline

    @property
    def by_satellite(self) -> IntArray:
        """The items in order of satellite, signals and time."""
        return np.lexsort((self.misfits.signals, self.misfits.satellite))

    @property
    def clock(self) -> IntArray:
        """The checks give each group of signals a clock of its own at each epoch, which takes up its datum."""
        return labels(self.row, self.misfits.signals)


def phases_along_fit(data: ArcData, fit: ArcFit) -> dict[str, Phases]:
    """For each deputy that has a baseline."""
    solved = [baseline for baseline in fit.baselines if np.isfinite(baseline.state_itrf).all()]
    if not solved or len(fit.times_ns) < 2:
        return {}
    chief, orbits = fit.orbits[0], {orbit.spacecraft: orbit for orbit in fit.orbits}
    phases = {}
    for baseline in solved:
        pair = zip(baseline.modelled, (chief, orbits[baseline.deputy]), strict=True)
        chief_misfits, deputy_misfits = (_along(data, fit.times_ns, *each) for each in pair)
        misfits, tags_ns = single_differences(chief_misfits, deputy_misfits)
        usable = misfits.outcome == Outcome.FLOAT
        if usable.any():
            row = nearest(fit.times_ns, tags_ns[usable])
            length_m = np.linalg.norm(baseline.state_itrf[row, :3], axis=1)
            phases[baseline.deputy] = Phases(misfits.take(usable), row, length_m)
    return phases


def between_rows(times_ns: IntArray, states: FloatArray, wanted_ns: IntArray) -> FloatArray:
    """Positions and velocities by Hermite's cubic. For a whole orbit that is exact enough only close to a row."""
    spline = CubicHermiteSpline((times_ns - times_ns[0]) / NS_PER_S, states[:, :3], states[:, 3:])
    wanted_s = (wanted_ns - times_ns[0]) / NS_PER_S
    return np.hstack([spline(wanted_s), spline(wanted_s, 1)])


def _along(data: ArcData, times_ns: IntArray, misfits: Misfits, orbit: OrbitFit) -> Misfits:
    """Referred to the orbit as it is published. An epoch with no row of its own is unusable."""
    tags_ns = misfits.time_ns
    has_row = np.abs(times_ns[nearest(times_ns, tags_ns)] - tags_ns) <= SAME_EPOCH_NS
    states_gcrf = between_rows(times_ns, data.environment.frame.states_to_gcrf(times_ns, orbit.state_itrf), tags_ns)
    moved = misfits.moved((states_gcrf[:, :3] - misfits.modelled_at_gcrf_m) * has_row[:, None])
    return replace(moved, outcome=np.where(has_row, moved.outcome, np.maximum(moved.outcome, Outcome.INCOMPLETE)))
