"""Baselines from the fixed phases of one epoch at a time, and the single-frequency test of dual-frequency integers.

Both follow Montenbruck et al. (2007, section 3). No force model enters them.
"""

import numpy as np

from relnav.filters.checks.epochs import clock_free_equations
from relnav.filters.checks.integers import Integers
from relnav.filters.checks.phases import Phases
from relnav.filters.final.phases.misfits import combine
from relnav.filters.final.phases.statistics import medians_by_row
from relnav.models.arrays import FloatArray

LARGEST_DILUTION = 6.0
_LEAST_SATELLITES = 3  # for their median to tell which of them is off
_WRONG_CYCLES = 0.25  # half of the smallest wrong fix, which is half a cycle


def kinematic_offsets_m(phases: Phases, integers: Integers, ionosphere_kept: float, rows: int) -> FloatArray:
    """(row, 3) in the GCRF, from the fit's baseline; NaN where the fixed satellites are too few or too close."""
    integers = integers.with_one_datum(phases)
    fixed, dual = integers.fixed, phases.misfits.dual
    if not ionosphere_kept and (fixed & dual).any():
        fixed = fixed & dual
    equations = (
        phases.row[fixed],
        rows,
        phases.clock[fixed],
        -phases.misfits.sight_gcrf[fixed],
        combine(integers.resolved_m(phases), phases.misfits.second_share(ionosphere_kept))[fixed],
    )
    geometry, _ = clock_free_equations(*equations, np.ones(fixed.sum()))
    strengths = np.maximum(np.linalg.eigvalsh(geometry.mT @ geometry), 1e-9)
    solvable = np.sum(1.0 / strengths, axis=1) <= LARGEST_DILUTION**2
    design, values = (part[solvable] for part in clock_free_equations(*equations, integers.sigma_m[fixed]))
    offsets_m = np.full((rows, 3), np.nan)
    offsets_m[solvable] = np.linalg.solve(design.mT @ design, design.mT @ values[:, :, None])[:, :, 0]
    return offsets_m


def single_frequency_agreement(phases: Phases, integers: Integers) -> float:
    """The share of fixed phases whose pass fits the baseline on each band alone; NaN if there are none.

    It finds wrong pairs such as (7, 9) cycles, which leave the ionosphere-free phase as it was. The paper compares
    positions only; judging each pass keeps a single wrong one from hiding in the RMS of a day.
    """
    integers, clock = integers.with_one_datum(phases), phases.clock
    tested = integers.fixed & (np.bincount(clock, integers.fixed)[clock] >= _LEAST_SATELLITES)
    if not tested.any():
        return np.nan
    fails = np.zeros(tested.sum(), bool)
    for cycles in (integers.resolved_m(phases) / phases.misfits.wavelength_m)[tested].T:
        residual_cycles = cycles - medians_by_row(cycles, clock[tested])
        fails |= np.abs(medians_by_row(residual_cycles, integers.passes[tested])) >= _WRONG_CYCLES
    return 1.0 - float(fails.mean())
