"""Definitions that the live filter and the batch fit share. They take numbers or arrays, also inside kernels."""

from typing import Any

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.compiled import compiled
from relnav.models.constants import SPEED_OF_LIGHT_M_S
from relnav.models.medians import median

MILLISECOND_M = 1e-3 * SPEED_OF_LIGHT_M_S  # whole cycles on every carrier, so it leaves an ambiguity an integer


@compiled
def slant_factor(zenith_cosine: Any) -> Any:
    """Slant over vertical delay for a receiver inside the ionosphere: Lear's mapping, as in Montenbruck (2007)."""
    return 2.037 / (np.sqrt(zenith_cosine * zenith_cosine + 0.076) + zenith_cosine)


def melbourne_wubbena_cycles(code_m: Any, phase_m: Any, first_hz: float, second_hz: float) -> Any:
    """Wide-lane phase less narrow-lane code, which leaves the wide-lane ambiguity. The first axis is the band."""
    wide_m = (first_hz * phase_m[0] - second_hz * phase_m[1]) / (first_hz - second_hz)
    narrow_m = (first_hz * code_m[0] + second_hz * code_m[1]) / (first_hz + second_hz)
    return (wide_m - narrow_m) / (SPEED_OF_LIGHT_M_S / (first_hz - second_hz))


@compiled
def clock_step_ms(changes_m: FloatArray, least_satellites: int) -> float:
    """The whole milliseconds by which a receiver stepped its codes and not its phases, if most satellites show them.

    `changes_m` is each satellite's change of code less phase since the epoch before, or NaN.
    """
    common_m, count = median(changes_m, np.zeros(len(changes_m)))
    step_ms, agreeing = np.rint(common_m / MILLISECOND_M), 0
    for change_m in changes_m:
        agreeing += abs(change_m / MILLISECOND_M - step_ms) < 1e-3
    return step_ms if count >= least_satellites and 2 * agreeing > count else 0.0
