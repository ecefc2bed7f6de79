"""The chief's orbit: a reduced-dynamic filter on undifferenced ionosphere-free or GRAPHIC measurements."""

import math
from typing import Any, NamedTuple

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.filters.realtime.kalman.adaptive_noise import AdaptiveNoise
from relnav.filters.realtime.kalman.carrier_filter import CarrierFilter
from relnav.filters.realtime.kalman.motion import MotionNoise, advance, radiation_m_s2, times
from relnav.filters.realtime.kalman.noise import horizon_factor
from relnav.filters.realtime.orbit_filter import OrbitFilter
from relnav.filters.realtime.satellite_table import NO_SATELLITES, satellite_table
from relnav.filters.solution import Event
from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.constants import NS_PER_S
from relnav.models.dynamics.nominal import NOMINAL_FORCES
from relnav.models.environment import Environment
from relnav.models.formation import Formation
from relnav.models.gnss.bands import GROUP_BASE
from relnav.models.gnss.sources import Source, add_error
from relnav.models.records import ObservationEpoch

# In both, the ionosphere state of a channel takes up the slow errors of the code alone.
IONOSPHERE_FREE_SIGMAS_M, GRAPHIC_SIGMAS_M = (1.0, 0.01), (1.0, 0.5)
FIXING_SATELLITES = 4

FORCE_SIGMAS = np.array([1.0, 0.5, 2e-8, 2e-8, 2e-8])
EMPIRICAL_RTN_M_S2 = 6e-9, 8e-9, 8e-9
DRAG_SHARE_RTN = 0.1, 0.4, 0.2  # of the modelled drag: winds, lift and density waves
RADIATION_SHARE = 0.3  # a spacecraft is not the sphere that the model takes it for
NOISE_SCALE_LIMITS = (1.0, 15.0)  # of the accelerations and the walk of drag, from a calm day to a great storm
USUAL_MEAN_SQUARE = 0.4  # of the normalised corrections on real GRACE data, when the orbit is at its best
WHITE_M_S_PER_SQRT_S = 1e-7
DRAG_WALK_PER_SQRT_S = 1e-3

PATTERN_ERROR_M, PATTERN_ERROR_TIME_S = 0.008, 300.0
SLANT_IONOSPHERE_SIGMA_M = 4.0
GRAPHIC_MULTIPATH_M, GRAPHIC_MULTIPATH_TIME_S = 0.15, 100.0
CODE_MULTIPATH_M = 0.4


class ChiefStep(NamedTuple):
    """One time update of the chief, for the relative filters to follow."""

    start_ns: int
    end_ns: int
    before_gcrf: FloatArray
    after_gcrf: FloatArray
    parameters: FloatArray
    partials: FloatArray


class AbsoluteFilter(OrbitFilter):
    def __init__(self, environment: Environment, formation: Formation, events: list[Event]) -> None:
        super().__init__(environment, formation, (formation.chief,), CarrierFilter(), events)
        self._empirical_rtn_m_s2 = tuple(
            np.hypot(EMPIRICAL_RTN_M_S2, RADIATION_SHARE * radiation_m_s2(formation.chief)).tolist()
        )
        self.noise = AdaptiveNoise(*NOISE_SCALE_LIMITS, USUAL_MEAN_SQUARE)
        self._dual = False
        self.correction_m = 0.0  # by how much this epoch moved it

    @property
    def state_gcrf(self) -> FloatArray:
        return self.carrier.estimate.mean[layout.ORBIT]

    def start(self, time_ns: int, state_gcrf: FloatArray) -> None:
        self._start(time_ns, np.concatenate((state_gcrf, NOMINAL_FORCES)), FORCE_SIGMAS)

    def predict(self, start_ns: int, end_ns: int) -> ChiefStep:
        estimate, step_s = self.carrier.estimate, (end_ns - start_ns) / NS_PER_S
        self.burns.begin([estimate], start_ns, end_ns)
        before, parameters = self.state_gcrf.copy(), estimate.mean[layout.FORCE_PARAMETERS].copy()
        after, partials = self.burns.fly(estimate, self.spacecraft, start_ns, end_ns, before, parameters)
        scales = self.noise.scales_rtn
        noise = MotionNoise(
            times(self._empirical_rtn_m_s2, scales),
            times(DRAG_SHARE_RTN, scales),
            math.hypot(WHITE_M_S_PER_SQRT_S, self.carrier.watch.white_noise_m_s_per_sqrt_s(step_s)),
            DRAG_WALK_PER_SQRT_S * scales[1],
        )
        advance(estimate, estimate.mean, after, partials, partials, step_s, noise)
        self.carrier.watch.carry(partials, estimate)
        return ChiefStep(start_ns, end_ns, before, after, parameters, partials)

    def measure(
        self, time_ns: int, epoch: ObservationEpoch, partner_gcrf: FloatArray
    ) -> tuple[FloatArray, list[float]]:
        """Take in an epoch. Returns its table of satellites and the ephemeris source of each."""
        if not self.running:
            return self.unstarted_table([epoch]), []
        (observed,), self.correction_m = self._select([epoch]), 0.0
        if all(map(math.isnan, observed["code_m"][:, 0].tolist())):
            return NO_SATELLITES, []
        self._choose_combination(len(observed) - observed["group"][:, 1].tolist().count(0), len(observed))
        state_gcrf = self.state_gcrf.copy()
        sightings = self.receiver.sight(time_ns, epoch.time_ns, observed, state_gcrf, partner_gcrf)
        sightings = self._with_orbits(time_ns, sightings, _combine(sightings, self._dual))
        interval_s, before = (time_ns - self.carrier.measured_ns) / NS_PER_S, self.carrier.estimate.shared()
        measured = self.carrier.measure(time_ns, sightings, (epoch.time_ns - time_ns) / NS_PER_S, state_gcrf)
        self.correction_m = measured.correction_m
        self._review(time_ns, measured)
        sources = sightings["source"].tolist()
        sees_air = 2 * sources.count(Source.BROADCAST) <= len(sources)  # their errors, as GRAPHIC's, pass for forces
        if self.running and sees_air and self._dual and self.carrier.watch.opened_ns is None and not self.burns.active:
            self.noise.learn(before, self.carrier.estimate, interval_s)
        return satellite_table(self.carrier, measured, self.carrier.estimate.mean, False), sources

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"dual": self._dual, "noise": self.noise.sums.copy()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._dual, self.noise.sums = snapshot["dual"], np.array(snapshot["noise"])

    def _choose_combination(self, with_two: int, satellites: int) -> None:
        """Ionosphere-free phases are fifty times better than GRAPHIC, so they serve alone if they are enough."""
        dual = with_two >= min(FIXING_SATELLITES, satellites)
        if self.carrier.kinds and self._dual:
            dual = with_two > FIXING_SATELLITES // 2 or satellites - with_two <= FIXING_SATELLITES
        if dual != self._dual or not self.carrier.kinds:
            self._dual = dual
            self.carrier.use_signals(IONOSPHERE_FREE_SIGMAS_M if dual else GRAPHIC_SIGMAS_M)


@compiled
def _combine(sightings: np.ndarray, dual: bool) -> int:
    """Reduce each sighting to a code and a phase, and say how its ephemeris error behaves. Counts those with orbits."""
    located = 0
    for index in range(len(sightings)):
        sighting = sightings[index]
        residual_m = sighting.residual_m
        sighting.dispersion[layout.PHASE_1] = sighting.bias[layout.PHASE_1] = 0.0
        if dual:
            share = sighting.ionosphere_factor / (sighting.ionosphere_factor - 1.0)
            for kind in range(2):
                residual_m[kind] = share * residual_m[kind] + (1.0 - share) * residual_m[kind + 2]
            sighting.bias[layout.CODE_1] += GROUP_BASE * sighting.bias[layout.CODE_2]
            sighting.bias[layout.CODE_1] *= math.isfinite(share)
            sighting.ionosphere_sigma_m = CODE_MULTIPATH_M * horizon_factor(sighting.elevation_rad)
        else:
            residual_m[layout.PHASE_1] = 0.5 * (residual_m[layout.CODE_1] + residual_m[layout.PHASE_1])
            sighting.vertical_ionosphere_partial = sighting.slant_factor
            sighting.ionosphere_sigma_m = SLANT_IONOSPHERE_SIGMA_M * sighting.slant_factor
        # One state stands for all slow errors: of the antenna pattern, the ephemeris and its interpolated clock.
        add_error(sighting, PATTERN_ERROR_M * horizon_factor(sighting.elevation_rad), PATTERN_ERROR_TIME_S)
        if not dual:
            add_error(sighting, GRAPHIC_MULTIPATH_M, GRAPHIC_MULTIPATH_TIME_S)
        sighting.error_sigma_m, sighting.error_time_s = sighting.range_sigma_m, sighting.range_time_s
        located += sighting.source > 0
    return located
