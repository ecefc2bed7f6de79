"""What one arc teaches later ones about a pair of antennas, and which of that a later arc takes up.

A lesson holds the normal equations of the arc's own phases and nothing of earlier lessons, so lessons add up, and a
change of one arc's data reaches no further than the arcs that are offered its lesson.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relnav.filters.antenna import Antenna
from relnav.models.arrays import FloatArray

_SAME_COMBINATION = 0.15  # in the share of the ionosphere that is kept; each band has a pattern of its own
_LARGEST_MISFIT = 2.5  # chi-square for each unknown


@dataclass(frozen=True, slots=True, eq=False)
class Lesson:
    """The last column of each set of normal equations is its right-hand side."""

    chief: Antenna
    deputy: Antenna
    first_ns: int
    last_ns: int
    ionosphere_kept: float
    broad: FloatArray  # for the offset and the broad shapes, with the orbit and all else eliminated
    detail: FloatArray  # for the nodes of a map


def taken_up(own: Lesson, offered: Sequence[Lesson], sigmas_m: FloatArray) -> list[Lesson]:
    """Those that end before the arc, hold no phase twice, and agree with it. `sigmas_m` is the prior of the shapes."""
    taken: list[Lesson] = []
    known, before_ns = own.broad, own.first_ns
    for lesson in sorted(offered, key=lambda each: -each.last_ns):
        if own.chief.step_m(lesson.chief) or own.deputy.step_m(lesson.deputy):
            break
        is_alike = abs(lesson.ionosphere_kept - own.ionosphere_kept) < _SAME_COMBINATION
        if lesson.last_ns < before_ns and is_alike and _misfit(lesson.broad, known, sigmas_m) < _LARGEST_MISFIT:
            taken.append(lesson)
            known, before_ns = known + lesson.broad, lesson.first_ns
    return taken


def as_rows(equations: FloatArray) -> FloatArray:
    """Observations of unit weight, with their values in the last column, that have these normal equations."""
    weights, axes = np.linalg.eigh(equations[:, :-1])
    seen = weights > 1.0  # to better than a metre
    roots, axes = np.sqrt(weights[seen]), axes.T[seen]
    return np.column_stack([roots[:, None] * axes, axes @ equations[:, -1] / roots])


def _misfit(equations: FloatArray, known: FloatArray, sigmas_m: FloatArray) -> float:
    """Of some observations against what others predict of them."""
    covariance_m2, rows = np.linalg.inv(known[:, :-1] + np.diag(sigmas_m**-2.0)), as_rows(equations)
    design, surprise = rows[:, :-1], rows @ np.append(covariance_m2 @ known[:, -1], -1.0)
    spread = np.eye(len(rows)) + design @ covariance_m2 @ design.T
    return float(surprise @ np.linalg.solve(spread, surprise)) / max(len(rows), 1)
