"""Turns a receiver's epoch into sightings: observed less computed, free of wind-up and of the coarse clock."""

import math
from functools import partial
from typing import Any, NamedTuple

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
from relnav.models.records import Vector
from relnav.models.signals.combinations import MILLISECOND_M, clock_step_ms, slant_factor
from relnav.models.signals.model import model_epoch
from relnav.models.vectors import dot

NO_PARTNER = np.full(6, np.nan)
LINEAR_CLOCK_LIMIT_S = 1e-4  # within this, the range rate alone corrects the time of reception
MODEL_LAG_LIMIT_S = 5e-3  # beyond this, the orbit is propagated to the time of reception
LINEAR_MOVE_LIMIT_M = 0.3  # within this, the line of sight alone corrects a model for a move of the receiver
CLOCK_JUMP_S = 3e-4
LEAST_STEPPED_SATELLITES = 3

# What is remembered of each satellite. The shift is what has been added to its phases for steps of the clock.
_TRACK = np.dtype(
    [(name, "f8") for name in ("lock_count", "signals", "wind_up_cycles", "code_less_phase_m", "phase_shift_m")]
)
_UNMOVED = 0.0, 0.0, 0.0


class _Modelled(NamedTuple):
    time_ns: int
    observed: np.ndarray
    model: np.ndarray
    state_gcrf: FloatArray
    clock_s: float


class Receiver:
    """Keeps what must be continuous from epoch to epoch: the clock, the wind-up and the count of lost locks."""

    def __init__(self, environment: Environment, spacecraft: Spacecraft) -> None:
        self._environment = environment
        self.spacecraft = spacecraft
        self.clock_offset_s = 0.0
        self.clock_step_s = 0.0  # at the last epoch
        self._modelled: _Modelled | None = None  # of use only within its epoch, so no part of the snapshot
        self._tracks = np.zeros(SATELLITE_ROWS, _TRACK)
        self._tracks["code_less_phase_m"] = np.nan

    def sight(
        self, time_ns: int, tag_ns: int, observed: np.ndarray, state_gcrf: FloatArray, partner: FloatArray
    ) -> np.ndarray:
        """The states are at `time_ns`, which may differ a little from the epoch's time tag."""
        clock_before_s, sightings = self.clock_offset_s, np.zeros(len(observed), layout.SIGHTING)
        for limit_s in (LINEAR_CLOCK_LIMIT_S, LINEAR_CLOCK_LIMIT_S, math.inf):
            clock_s, model = self.clock_offset_s, self._model(time_ns, tag_ns, observed, state_gcrf, partner)
            clock_error_s = _sight(sightings, observed, model, self._tracks, clock_s, limit_s, _UNMOVED)
            self.clock_offset_s += clock_error_s
            if abs(clock_error_s) < limit_s:
                break
        self.clock_step_s = self.clock_offset_s - clock_before_s
        self._modelled = _Modelled(time_ns, observed, model, state_gcrf, clock_s)
        return sightings

    def sight_like(
        self, twin: "Receiver", time_ns: int, tag_ns: int, observed: np.ndarray, state_gcrf: FloatArray
    ) -> np.ndarray | None:
        """`sight` with the model that another follower of this receiver has just made, unless that does not fit."""
        known = twin._modelled
        if known is None or known.time_ns != time_ns or known.observed.tobytes() != observed.tobytes():
            return None
        x, y, z, vx, vy, vz = (state_gcrf - known.state_gcrf).tolist()
        lag_s = (tag_ns - time_ns) / NS_PER_S - known.clock_s
        moved_m = x + lag_s * vx, y + lag_s * vy, z + lag_s * vz
        if not math.hypot(*moved_m) < LINEAR_MOVE_LIMIT_M:
            return None
        sightings = np.zeros(len(observed), layout.SIGHTING)
        clock_error_s = _sight(sightings, observed, known.model, self._tracks, known.clock_s, math.inf, moved_m)
        self.clock_offset_s = known.clock_s + clock_error_s
        return sightings

    def note_lost_locks(self, observed: np.ndarray) -> None:
        """For an epoch that goes unused because the other receiver has none."""
        self._tracks["lock_count"][observed["satellite"]] += observed["lock_lost"]

    def snapshot(self) -> dict[str, Any]:
        return {"clock_offset_s": self.clock_offset_s, "tracking": self._tracks.copy()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.clock_offset_s, self._tracks = snapshot["clock_offset_s"], np.array(snapshot["tracking"], _TRACK)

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
def _sight(
    sightings: np.ndarray,
    observed: np.ndarray,
    model: np.ndarray,
    tracks: np.ndarray,
    clock_s: float,
    limit_s: float,
    moved_m: Vector,
) -> float:
    """Returns the error of `clock_s`, with which the model was made, and fills in the sightings if it is under the
    limit. The receiver is `moved_m` from where it was modelled."""
    error_s = _coarse_clock_m(observed, model) / SPEED_OF_LIGHT_M_S - clock_s
    error_s = error_s if abs(error_s) <= 1.0 else 0.0
    if not abs(error_s) < limit_s:
        return error_s
    _follow_clock_steps(observed, tracks)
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
        sight = modelled.sight_gcrf[0], modelled.sight_gcrf[1], modelled.sight_gcrf[2]
        clock_m = SPEED_OF_LIGHT_M_S * (clock_s + error_s) - modelled.range_rate_m_s * error_s - dot(sight, moved_m)
        group_delay_m = modelled.group_delay_m if math.isfinite(modelled.group_delay_m) else 0.0
        for band in range(2):
            code_m = seen.code_m[band] - modelled.code_m[band] - clock_m
            phase_m = seen.phase_m[band] + track.phase_shift_m - modelled.phase_m[band] - clock_m
            out.residual_m[2 * band] = code_m - group_delay_m * (seen.ionosphere_factor if band else 1.0)
            out.residual_m[2 * band + 1] = phase_m - seen.wavelength_m[band] * track.wind_up_cycles
        out.sight[0], out.sight[1], out.sight[2] = sight
        out.wind_up_cycles, out.slant_factor = track.wind_up_cycles, slant_factor(max(modelled.zenith_cosine, 0.0))
        out.issue, out.jump_m, out.orbit_sigma_m = modelled.issue, modelled.jump_m, modelled.orbit_sigma_m
        out.range_sigma_m, out.range_time_s = modelled.range_sigma_m, modelled.range_time_s
    return error_s
