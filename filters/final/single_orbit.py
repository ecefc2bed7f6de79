"""The orbit of one spacecraft from its own undifferenced phases (Ju et al. 2015)."""

from dataclasses import dataclass, replace

import numpy as np

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.burns.ends import search_the_ends
from relnav.filters.final.burns.plans import with_proven_timing
from relnav.filters.final.burns.search import Detector
from relnav.filters.final.code_orbit import SCALE_SIGMA, TooLittleDataError, code_clocks_s
from relnav.filters.final.drag import announced_doubt_m_s2
from relnav.filters.final.orbit.parameters import OrbitParameters, OrbitPrior
from relnav.filters.final.orbit.reference import Reference
from relnav.filters.final.phases import slow_errors
from relnav.filters.final.phases.misfits import Misfits, undifferenced
from relnav.filters.final.phases.observable import edit_phases
from relnav.filters.final.phases.tracking import Tracking
from relnav.filters.sky_grid import places_deg
from relnav.filters.sky_map import broad_shapes
from relnav.models.arrays import FloatArray

LEAST_PHASES = 40
_ACCELERATION_SIGMA_M_S2 = np.array([1e-8, 2e-8, 2e-8])
_DRAG_ERROR = np.array([0.0, 0.5, 0.2])  # of the modelled drag, from density and from winds
_WANDER_M, GRAPHIC_WANDER_M, _BROADCAST_WANDER_M = 0.005, 0.1, 0.05
_PRECISE_M, _BROADCAST_M = 0.02, 1.0
_PATTERN_M, _PATTERN_ORDER = 0.005, 6
_GROUP_DRIFT_M = 0.01
_SMALLEST_BURN_M_S = 3e-4
_REMODEL_BEYOND_M = 5.0


@dataclass(frozen=True, slots=True, eq=False)
class SingleOrbit:
    tracking: Tracking
    adjustment: Adjustment
    misfits: Misfits  # the unusable rows too
    clocks_s: FloatArray  # from the codes, at the receiver's tags
    partner_gcrf: FloatArray

    def misfits_of(self, tracking: Tracking, partner_gcrf: FloatArray) -> Misfits:
        """Along the fitted orbit, for another choice of this receiver's signals."""
        return _misfits(tracking, self.adjustment.reference, self.adjustment.states_gcrf, partner_gcrf, self.clocks_s)


def fit_single_orbit(
    tracking: Tracking, reference: Reference, parameters: OrbitParameters, partner_gcrf: FloatArray, detect: bool
) -> SingleOrbit:
    """Start from the code orbit. `partner_gcrf` serves the attitude law."""
    detector, orbit = Detector(_SMALLEST_BURN_M_S, detect), _start(tracking, reference, parameters, partner_gcrf)
    fit = orbit.adjustment
    # First with the usual accelerations: tuned ones would have grown to swallow a burn.
    search_the_ends(fit, detector)
    fit.tune_slow_errors()
    detector.search(fit)
    if np.abs(fit.range_shift_m(fit.states_gcrf)).max() > _REMODEL_BEYOND_M:
        orbit = _start(tracking, fit.reference, fit.parameters, partner_gcrf)
        fit = orbit.adjustment
        detector.settle_timing(fit)
        detector.search(fit)
    fit = fit.tuned()
    if detector.search(fit):
        fit = fit.tuned()
    if detector.drop_unproven(fit):
        fit = fit.solved().tuned()
    return replace(orbit, adjustment=with_proven_timing(fit))


def _start(
    tracking: Tracking, reference: Reference, parameters: OrbitParameters, partner_gcrf: FloatArray
) -> SingleOrbit:
    grid, states_gcrf = reference.grid, reference.states_for(parameters)
    clocks_s = code_clocks_s(reference.environment, tracking, states_gcrf[grid.points(tracking.tags_ns)])
    misfits = _misfits(tracking, reference, states_gcrf, partner_gcrf, clocks_s)
    misfits = misfits.needing_two_bands() if tracking.dual_frequency else misfits.on_first_band()
    usable = misfits.usable()
    if len(usable.satellite) < LEAST_PHASES:
        raise TooLittleDataError(f"{tracking.spacecraft.name} has too few carrier phases for a final orbit")
    observable = edit_phases(usable, graphic=not tracking.dual_frequency)
    wander_m = GRAPHIC_WANDER_M if observable.graphic else _WANDER_M
    errors = [
        slow_errors.wander(grid, usable, observable.tracks, wander_m, wander_m + _BROADCAST_WANDER_M),
        slow_errors.transmitter_error(grid, usable, observable.tracks, _PRECISE_M, _BROADCAST_M),
        *slow_errors.satellite_clocks(grid, usable, observable.tracks),
        *slow_errors.group_drifts(grid, usable, _GROUP_DRIFT_M),
    ]
    if not observable.graphic:
        shapes, orders = broad_shapes(places_deg(usable.elevation_rad, usable.azimuth_rad), _PATTERN_ORDER)
        sizes_m = _PATTERN_M / np.arange(1, _PATTERN_ORDER + 1)
        errors.append(slow_errors.antenna_pattern(shapes, orders - 1, sizes_m))
    sigma_m_s2 = np.hypot(_ACCELERATION_SIGMA_M_S2, _DRAG_ERROR * reference.drag_m_s2)
    prior = OrbitPrior(
        np.zeros((grid.blocks + 1, 3)), sigma_m_s2, np.ones(2), SCALE_SIGMA, announced_doubt_m_s2(reference)
    )
    adjustment = Adjustment(reference, parameters, prior, observable, errors).solved()
    return SingleOrbit(tracking, adjustment, misfits, clocks_s, partner_gcrf)


def _misfits(
    tracking: Tracking, reference: Reference, states_gcrf: FloatArray, partner_gcrf: FloatArray, clocks_s: FloatArray
) -> Misfits:
    points = reference.grid.points(tracking.tags_ns)
    return undifferenced(reference.environment, tracking, states_gcrf[points], partner_gcrf[points], clocks_s)
