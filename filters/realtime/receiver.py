"""Turns a receiver's epoch into sightings: observed less computed, free of wind-up and of the coarse clock."""

import math
from functools import partial
from typing import Any

import numpy as np

from relnav.filters.realtime.kalman import layout
from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.constants import NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.dynamics.nominal import step_nominally
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.gnss.bands import GROUP_BASE
from relnav.models.gnss.satellites import SATELLITE_ROWS
from relnav.models.medians import median
from relnav.models.signals.combinations import MILLISECOND_M, clock_step_ms, slant_factor
from relnav.models.signals.model import model_epoch

NO_PARTNER = np.full(6, np.nan)
LINEAR_CLOCK_LIMIT_S = 1e-4  # within this, the range rate alone corrects the time of reception
MODEL_LAG_LIMIT_S = 5e-3  # beyond this, the orbit is propagated to the time of reception
CLOCK_JUMP_S = 3e-4
LEAST_STEPPED_SATELLITES = 3

# What is remembered of each satellite. The shift is what has been added to its phases for steps of the clock.
_TRACK = np.dtype(
    [(name, "f8") for name in ("lock_count", "signals", "wind_up_cycles", "code_less_phase_m", "phase_shift_m")]
)


class Receiver:
    """Keeps what must be continuous from epoch to epoch: the clock, the wind-up and the count of lost locks."""

    def __init__(self, environment: Environment, spacecraft: Spacecraft) -> None:
        self._environment = environment
        self.spacecraft = spacecraft
        self.clock_offset_s = 0.0
        self.clock_step_s = 0.0  # at the last epoch
        self._tracks = np.zeros(SATELLITE_ROWS, _TRACK)
        self._tracks["code_less_phase_m"] = np.nan

    def sight(
        self, time_ns: int, tag_ns: int, observed: np.ndarray, state_gcrf: FloatArray, partner: FloatArray
    ) -> np.ndarray:
        """The states are at `time_ns`, which may differ a little from the epoch's time tag."""
        clock_before_s = self.clock_offset_s
        for _ in range(3):
            model = self._model(time_ns, tag_ns, observed, state_gcrf, partner)
            clock_error_s = _coarse_clock_m(observed, model) / SPEED_OF_LIGHT_M_S - self.clock_offset_s
            if not abs(clock_error_s) <= 1.0:
                clock_error_s = 0.0
            self.clock_offset_s += clock_error_s
            if abs(clock_error_s) < LINEAR_CLOCK_LIMIT_S:
                break
        self.clock_step_s = self.clock_offset_s - clock_before_s
        sightings = np.zeros(len(observed), layout.SIGHTING)
        _follow_clock_steps(observed, self._tracks)
        _fill(sightings, observed, model, self._tracks, self.clock_offset_s, clock_error_s)
        return sightings

    def note_lost_locks(self, observed: np.ndarray) -> None:
        """For an epoch that goes unused because the other receiver has none."""
        self._tracks["lock_count"][observed["satellite"]] += observed["lock_lost"]

    def snapshot(self) -> dict[str, Any]:
        return {"clock_offset_s": self.clock_offset_s, "tracking": self._tracks.copy()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.clock_offset_s, self._tracks = snapshot["clock_offset_s"], snapshot["tracking"].copy()

    def _model(
        self, time_ns: int, tag_ns: int, observed: np.ndarray, state_gcrf: FloatArray, partner: FloatArray
    ) -> np.ndarray:
        lag_s = (tag_ns - time_ns) / NS_PER_S - self.clock_offset_s
        if abs(lag_s) > MODEL_LAG_LIMIT_S:
            lag_ns = round(lag_s * NS_PER_S)
            step = partial(step_nominally, self._environment.forces, self.spacecraft, time_ns, time_ns + lag_ns)
            state_gcrf, partner = (state if math.isnan(state[0]) else step(state)[0] for state in (state_gcrf, partner))
            time_ns, lag_s = time_ns + lag_ns, lag_s - lag_ns / NS_PER_S
        seen = observed["satellite"].copy(), None, observed["signals"]
        return model_epoch(self._environment, self.spacecraft, time_ns, state_gcrf, -lag_s, partner, *seen)


@compiled
def _coarse_clock_m(observed: np.ndarray, model: np.ndarray) -> float:
    """The median of the codes' residuals, ionosphere-free where there are two."""
    residuals_m = np.zeros(len(observed))
    for index in range(len(observed)):
        seen, modelled = observed[index], model[index]
        first_m, second_m = seen.code_m[0] - modelled.code_m[0], seen.code_m[1] - modelled.code_m[1]
        share = seen.ionosphere_factor / (seen.ionosphere_factor - 1.0)
        residuals_m[index] = share * first_m + (1.0 - share) * second_m if math.isfinite(second_m) else first_m
    return median(residuals_m, np.zeros(len(observed)))[0]


@compiled
def _follow_clock_steps(observed: np.ndarray, tracks: np.ndarray) -> None:
    """Some receivers step their codes by a millisecond and let the phases run on. Step the phases with them."""
    changes_m = np.zeros(len(observed))
    for index, seen in enumerate(observed):
        change_m = seen.code_m[0] - seen.phase_m[0] - tracks[seen.satellite].code_less_phase_m
        changes_m[index] = math.nan if seen.lock_lost else change_m
    shift_m = MILLISECOND_M * clock_step_ms(changes_m, LEAST_STEPPED_SATELLITES)
    for track in tracks:
        track.code_less_phase_m = math.nan
        track.phase_shift_m += shift_m
    for seen in observed:
        tracks[seen.satellite].code_less_phase_m = seen.code_m[0] - seen.phase_m[0]


@compiled
def _fill(
    sightings: np.ndarray, observed: np.ndarray, model: np.ndarray, tracks: np.ndarray, clock_s: float, error_s: float
) -> None:
    """`clock_s` is the receiver's clock offset. The model was made with one that was smaller by `error_s`."""
    for index in range(len(observed)):
        out, seen, modelled, track = sightings[index], observed[index], model[index], tracks[observed[index].satellite]
        signals = 2.0 * seen.signals + seen.half_cycle
        if math.isfinite(seen.phase_m[0]):
            track.lock_count, track.signals = track.lock_count + (signals != track.signals), signals
        track.lock_count += seen.lock_lost
        out.group, out.half_cycle = seen.group[0] + GROUP_BASE * seen.group[1], seen.half_cycle
        out.prn, out.lock_count, out.cn0_db_hz = seen.satellite, track.lock_count, seen.cn0_db_hz
        out.source, out.elevation_rad, out.azimuth_rad = modelled.source, modelled.elevation_rad, modelled.azimuth_rad
        out.ionosphere_factor = seen.ionosphere_factor
        for band in range(2):  # without an ephemeris, the residuals only tell what is missing
            out.bias[2 * band], out.bias[2 * band + 1] = (
                2 * seen.code_group[band],
                2 * seen.group[band] + (seen.group[band] > 0),
            )
            out.dispersion[2 * band] = seen.ionosphere_factor if band else 1.0
            out.dispersion[2 * band + 1] = -out.dispersion[2 * band]
            out.wavelength_m[band] = seen.wavelength_m[band]
            out.residual_m[2 * band], out.residual_m[2 * band + 1] = 0.0 * seen.code_m[band], 0.0 * seen.phase_m[band]
        if not modelled.source:
            continue
        track.wind_up_cycles = modelled.wind_up_cycles + np.rint(track.wind_up_cycles - modelled.wind_up_cycles)
        clock_m = SPEED_OF_LIGHT_M_S * clock_s - modelled.range_rate_m_s * error_s
        group_delay_m = modelled.group_delay_m if math.isfinite(modelled.group_delay_m) else 0.0
        for band in range(2):
            code_m = seen.code_m[band] - modelled.code_m[band] - clock_m
            phase_m = seen.phase_m[band] + track.phase_shift_m - modelled.phase_m[band] - clock_m
            out.residual_m[2 * band] = code_m - group_delay_m * (seen.ionosphere_factor if band else 1.0)
            out.residual_m[2 * band + 1] = phase_m - seen.wavelength_m[band] * track.wind_up_cycles
        for axis in range(3):
            out.sight[axis] = modelled.sight_gcrf[axis]
        out.wind_up_cycles, out.slant_factor = track.wind_up_cycles, slant_factor(max(modelled.zenith_cosine, 0.0))
        out.issue, out.jump_m, out.orbit_sigma_m = modelled.issue, modelled.jump_m, modelled.orbit_sigma_m
        out.range_sigma_m, out.range_time_s = modelled.range_sigma_m, modelled.range_time_s
