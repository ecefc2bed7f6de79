"""Absolute and differential phase patterns, by fitting and stacking in turn (Allende-Alba 2017).

First the chief gets the map of its own ionosphere-free residuals. That map also holds errors of the GPS products, so it
is carried over to each deputy, where it cancels in the single differences. Then each deputy gets the map of those as
well, which are free of the GPS satellites' errors and, once fixed, of the pass biases.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from relnav.filters.calibration.residuals import CLOSE_M, common_directions_rad, geometry_free, post_fit
from relnav.filters.checks.phases import phases_along_fit
from relnav.filters.final.arc import ArcData, ArcOptions
from relnav.filters.final.code_orbit import TooLittleDataError
from relnav.filters.final.fit import fit_arc
from relnav.filters.sky_map import Carriage, SkyMap, SkyResiduals
from relnav.models.arrays import FloatArray
from relnav.models.environment import Environment
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation
from relnav.models.records import PhasePattern, ReceiverAntenna

STEP_DEG = 3.0
AZIMUTHS_DEG, ANGLES_DEG = np.arange(0.0, 361.0, STEP_DEG), np.arange(0.0, 91.0, STEP_DEG)
LEAST_RESIDUALS = 1000


@dataclass(frozen=True, slots=True, eq=False)
class CalibratedAntenna:
    """Maps are by `AZIMUTHS_DEG` and `ANGLES_DEG`, and None where the data gave none.

    The absolute map of a deputy is the chief's, as the deputy sees the sky.
    """

    antenna: ReceiverAntenna  # the pattern that was in use, with all maps added
    absolute_m: FloatArray | None
    differential_m: FloatArray | None


@dataclass(frozen=True, slots=True)
class Round:
    """A kind of map, and the RMS of the residuals by spacecraft that it was made from."""

    is_differential: bool
    residual_rms_m: Mapping[str, float]


def calibrate(
    formation: Formation,
    arcs: Callable[[], Iterable[ArcData]],
    iterations: int = 2,
    report: Callable[[Round], object] = lambda _: None,
) -> list[CalibratedAntenna]:
    """`arcs` gives the data afresh for each round, so that one arc at a time is in memory.

    A single-frequency chief gives no absolute map, since its orbit rests on the codes as much as on the phases.
    """
    maps = _Maps(formation)
    chief = formation.chief
    has_two_bands = any((chief.antenna_l2_m, chief.antenna_l5_m, chief.antenna_e5b_m))
    stages = [False] * has_two_bands + [True] * bool(formation.deputies)
    if not stages:
        raise RelnavError("one single-frequency spacecraft cannot be calibrated; it needs L2, or a partner")
    for is_differential in stages:
        for _ in range(iterations):
            for data in arcs():
                maps.stack(data, is_differential)
            report(Round(is_differential, maps.update()))
    return maps.results()


class _Maps:
    def __init__(self, formation: Formation) -> None:
        self._formation = formation
        self._given_m: dict[str, FloatArray] = {}
        self._maps: dict[tuple[str, str], SkyMap] = defaultdict(SkyMap)  # by spacecraft and kind
        self._carriages: dict[str, Carriage] = defaultdict(Carriage)  # from the chief, by deputy
        self._grids_m: dict[tuple[str, str], FloatArray] = {}
        self._second_shares: dict[str, float] = {}  # in the usual ionosphere-free phase, by deputy
        self._sums: dict[tuple[str, str], FloatArray] = {}  # this round's count and sum of squares

    def stack(self, data: ArcData, is_differential: bool) -> None:
        data = self._with_patterns(data)
        try:
            fit = fit_arc(data, ArcOptions(estimate_pattern=False))
        except TooLittleDataError:  # a gap in a long span; too little in all is refused later
            return
        if is_differential:
            for baseline in fit.baselines:
                self._add((baseline.deputy, "differential"), post_fit(baseline.residuals))
                if (np.linalg.norm(baseline.state_itrf[:, :3], axis=1) < CLOSE_M).any():
                    phases = phases_along_fit(data, replace(fit, baselines=(baseline,)))[baseline.deputy]
                    self._add((baseline.deputy, "geometry-free"), geometry_free(phases, baseline, fit.times_ns))
                    self._second_shares[baseline.deputy] = phases.misfits.usual_share()
        else:
            self._add((self._formation.chief.name, "absolute"), post_fit(fit.orbits[0].residuals))
            for baseline in fit.baselines:
                if len(baseline.residuals.times_ns):
                    directions_rad = common_directions_rad(fit.orbits[0].residuals, baseline.residuals)
                    self._carriages[baseline.deputy].stack(*directions_rad)

    def update(self) -> dict[str, float]:
        rms_m = {}
        for (name, kind), (count, squares_m2) in self._sums.items():
            if count < LEAST_RESIDUALS:
                continue
            sky_map = self._maps[name, kind]
            sky_map.update()
            if kind in ("absolute", "differential"):
                sky_map.remove_forward_shift()  # which would only move the orbit or the baseline along its track
            if kind == "absolute":
                for deputy, carriage in self._carriages.items():
                    self._grids_m[deputy, kind] = _grid_m(carriage.carry(sky_map))
            self._grids_m[name, kind] = _grid_m(sky_map)
            if kind != "geometry-free":
                rms_m[name] = float(np.sqrt(squares_m2 / count))
        self._sums.clear()
        if not self._grids_m:
            raise RelnavError(f"a pattern needs {LEAST_RESIDUALS} phases or more; choose a longer span")
        return rms_m

    def results(self) -> list[CalibratedAntenna]:
        grid_m = self._grids_m.get
        return [
            CalibratedAntenna(self._antenna(name), grid_m((name, "absolute")), grid_m((name, "differential")))
            for name in self._given_m
        ]

    def _add(self, key: tuple[str, str], residuals: SkyResiduals) -> None:
        if len(residuals.residual_m):
            self._maps[key].stack(residuals)
            sums = np.array([len(residuals.residual_m), np.sum(residuals.residual_m**2)])
            self._sums[key] = self._sums.get(key, np.zeros(2)) + sums

    def _with_patterns(self, data: ArcData) -> ArcData:
        environment = Environment(data.formation)
        for record in data.environment.records():
            environment.apply(record)
        for name in (spacecraft.name for spacecraft in self._formation.spacecraft):
            self._given_m[name] = _resampled_m(data.environment.receivers.pattern(name, int(data.times_ns[0])))
            environment.apply(self._antenna(name))
        return replace(data, environment=environment)

    def _antenna(self, name: str) -> ReceiverAntenna:
        absolute_m, differential_m, apart_m = (
            self._grids_m.get((name, kind), np.zeros((1, 1))) for kind in ("absolute", "differential", "geometry-free")
        )
        share = self._second_shares.get(name, 0.0)  # this split leaves the ionosphere-free phase as it is
        found_m = absolute_m + differential_m + np.multiply.outer([share, share - 1.0], apart_m)
        return ReceiverAntenna(name, PhasePattern(STEP_DEG, self._given_m[name] + found_m))


def _grid_m(sky_map: SkyMap) -> FloatArray:
    azimuth_rad, angle_rad = np.radians(np.meshgrid(AZIMUTHS_DEG, ANGLES_DEG, indexing="ij"))
    return sky_map.at(0.5 * np.pi - angle_rad.ravel(), azimuth_rad.ravel()).reshape(angle_rad.shape)


def _resampled_m(pattern: PhasePattern) -> FloatArray:
    _, azimuths, angles = pattern.variation_m.shape
    given_deg, around_deg = pattern.angle_step_deg * np.arange(angles), np.linspace(0.0, 360.0, azimuths)
    by_angle_m = np.apply_along_axis(lambda row: np.interp(ANGLES_DEG, given_deg, row), 2, pattern.variation_m)
    return np.apply_along_axis(lambda ring: np.interp(AZIMUTHS_DEG, around_deg, ring), 1, by_angle_m)
