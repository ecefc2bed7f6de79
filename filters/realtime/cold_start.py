"""A first orbit from the codes alone: two point positions, joined by the arc that the forces allow."""

from functools import partial
from typing import Any

import numpy as np

from relnav.filters.realtime.receiver import NO_PARTNER
from relnav.models.arrays import FloatArray
from relnav.models.constants import EARTH_RADIUS_M, NS_PER_S, SPEED_OF_LIGHT_M_S
from relnav.models.dynamics.nominal import aimed_at, step_nominally
from relnav.models.environment import Environment
from relnav.models.formation import Spacecraft
from relnav.models.gnss.satellites import SYSTEM_SPAN
from relnav.models.signals.model import model_epoch

SHORTEST_CHORD_S = 5.0
LONGEST_CHORD_S = 300.0
LARGEST_RESIDUAL_M = 30.0
LARGEST_DILUTION = 20.0
RADIUS_LIMITS_M = (EARTH_RADIUS_M + 100e3, EARTH_RADIUS_M + 3000e3)
SPEED_LIMITS_M_S = (5e3, 10e3)
_FIRST_GUESS_M = (1e5, 0.0, 0.0)


class ColdStart:
    def __init__(self, environment: Environment, spacecraft: Spacecraft) -> None:
        self._environment = environment
        self._spacecraft = spacecraft
        self._earlier: tuple[int, FloatArray] | None = None

    def offer(self, time_ns: int, tag_ns: int, observed: np.ndarray) -> FloatArray | None:
        """The GCRF state at `time_ns`, once this epoch and an earlier one give it."""
        located = self._locate(tag_ns, observed)
        if located is None:
            return None
        earlier = self._earlier
        chord_s = np.inf if earlier is None else (located[0] - earlier[0]) / NS_PER_S
        if 0.0 < chord_s < SHORTEST_CHORD_S:
            return None
        self._earlier = located
        if earlier is None or not 0.0 < chord_s <= LONGEST_CHORD_S:
            return None
        state = np.concatenate((earlier[1], (located[1] - earlier[1]) / chord_s))
        if not SPEED_LIMITS_M_S[0] < np.linalg.norm(state[3:]) < SPEED_LIMITS_M_S[1]:
            return None
        self._earlier = None
        step = partial(step_nominally, self._environment.forces, self._spacecraft, earlier[0])
        return step(time_ns, aimed_at(located[1], state, partial(step, located[0])))[0]

    def snapshot(self) -> Any:
        return None if self._earlier is None else list(self._earlier)

    def restore(self, snapshot: Any) -> None:
        self._earlier = None if snapshot is None else (snapshot[0], np.array(snapshot[1]))

    def _locate(self, tag_ns: int, observed: np.ndarray) -> tuple[int, FloatArray] | None:
        """The GPS time of reception and the position then, by least squares on one code, leaving out the worst."""
        satellites, code_m = observed["satellite"].copy(), observed["code_m"][:, 0]
        usable = np.isfinite(code_m)
        position_m, clock_m = np.array(_FIRST_GUESS_M), 0.0
        for _ in range(20):
            at_rest, clock_s = np.array([*position_m, 0.0, 0.0, 0.0]), clock_m / SPEED_OF_LIGHT_M_S
            model = model_epoch(self._environment, self._spacecraft, tag_ns, at_rest, clock_s, NO_PARTNER, satellites)
            usable &= model["source"] > 0
            if usable.sum() < 4:
                return None
            systems = satellites[usable] // SYSTEM_SPAN  # the receiver delays each one's signals differently
            design = np.column_stack((-model["sight_gcrf"][usable], systems[:, None] == np.unique(systems)))
            if len(design) < design.shape[1]:
                return None
            residual_m = code_m[usable] - model["code_m"][usable, 0] - clock_m
            inverse = np.linalg.pinv(design)
            correction_m = inverse @ residual_m
            position_m, clock_m = position_m + correction_m[:3], clock_m + correction_m[3]
            if not (abs(clock_m) < SPEED_OF_LIGHT_M_S and np.linalg.norm(position_m) < 3.0 * RADIUS_LIMITS_M[1]):
                return None
            if np.linalg.norm(correction_m[:4]) > 1.0:
                continue
            redundancy = np.maximum(1.0 - np.diag(design @ inverse), 1e-6)
            misfit_m = np.abs(residual_m - design @ correction_m) / np.sqrt(redundancy)
            if misfit_m.max() < LARGEST_RESIDUAL_M:
                in_orbit = RADIUS_LIMITS_M[0] < np.linalg.norm(position_m) < RADIUS_LIMITS_M[1]
                reception_ns = tag_ns - round(clock_m / SPEED_OF_LIGHT_M_S * NS_PER_S)
                return (reception_ns, position_m) if in_orbit and np.linalg.norm(inverse) < LARGEST_DILUTION else None
            if len(design) < design.shape[1] + 2:  # too few to tell which one is wrong
                return None
            usable[np.flatnonzero(usable)[misfit_m.argmax()]] = False
        return None
