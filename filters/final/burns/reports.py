"""Gather what the single, float and fixed solutions say about each burn."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from relnav.filters.final.arc import BurnEstimate, ManeuverFit
from relnav.filters.final.orbit.grid import KNOT_SPACING_S, Grid
from relnav.filters.final.orbit.parameters import DELTA_V, DURATION, HELD, MIDDLE, Burn
from relnav.models.constants import NS_PER_S
from relnav.models.time import to_iso

_DOUBT_WORTH_TELLING = 0.01
_WORST_FIRST = ("single", "float", "fixed")


class BurnSolution(NamedTuple):
    kind: str
    burns: list[Burn]
    is_product: bool


def gather_maneuvers(grid: Grid, solutions: Iterable[BurnSolution]) -> tuple[ManeuverFit, ...]:
    """A chief's burn takes the deputy that determines it best. A burn that no product holds was a false alarm."""
    gathered: list[dict[str, Burn]] = []
    confirmed: set[int] = set()
    for kind, burns, is_product in solutions:
        matched: list[int] = []
        for burn in burns:
            distances_s = [
                np.inf if number in matched else _distance_s(burn, versions) for number, versions in enumerate(gathered)
            ]
            if min(distances_s, default=np.inf) < KNOT_SPACING_S:
                matched.append(int(np.argmin(distances_s)))
            else:
                matched.append(len(gathered))
                gathered.append({})
            versions = gathered[matched[-1]]
            if kind not in versions or np.sum(burn.sigma[DELTA_V] ** 2) < np.sum(versions[kind].sigma[DELTA_V] ** 2):
                versions[kind] = burn
        confirmed.update(matched if is_product else ())
    fits = []
    for versions in (gathered[number] for number in sorted(confirmed)):
        estimates = {kind: _estimate(grid, versions[kind]) for kind in _WORST_FIRST if kind in versions}
        best = list(estimates)[-1]
        burn = versions[best]
        fits.append(ManeuverFit(burn.spacecraft, burn.origin, burn.plan, estimates[best], estimates))
    return tuple(sorted(fits, key=lambda fit: fit.best.start_ns))


def doubts_of_blame(grid: Grid, burns: Iterable[Burn], pair: tuple[str, str]) -> list[str]:
    """A warning for each burn of a baseline that the single orbits cannot pin on one spacecraft."""
    return [
        f"the burn detected at {to_iso(round(_estimate(grid, burn).start_ns, -9))} is listed for {burn.spacecraft}, "
        f"but may have been the opposite burn of {pair[burn.spacecraft == pair[0]]} (a chance of {burn.doubt:.0%}); "
        "the baseline is the same either way"
        for burn in burns
        if burn.doubt > _DOUBT_WORTH_TELLING
    ]


def _distance_s(burn: Burn, versions: Mapping[str, Burn]) -> float:
    other = next(iter(versions.values()))
    if (burn.spacecraft, burn.origin, burn.plan) != (other.spacecraft, other.origin, other.plan):
        return np.inf
    return 0.0 if burn.plan else float(abs(burn.values[MIDDLE] - other.values[MIDDLE]))


def _estimate(grid: Grid, burn: Burn) -> BurnEstimate:
    start_ns = int(grid.knots_ns[0]) + round(burn.start_s * NS_PER_S)
    duration_s = float(burn.values[DURATION])
    # A burn that falls between two epochs has no formal bound on its duration, though a much longer one would show.
    start_sigma_s = float(np.hypot(burn.sigma[MIDDLE], 0.5 * min(burn.sigma[DURATION], duration_s + 10.0)))
    if not burn.adrift:
        duration_s = burn.plan.duration_s if burn.plan else float(burn.prior[DURATION])
    if burn.prior_sigma[MIDDLE] <= HELD:
        start_ns, start_sigma_s = burn.plan.start_ns if burn.plan else round(start_ns, -6), np.nan
    return BurnEstimate(start_ns, start_sigma_s, duration_s, burn.values[DELTA_V].copy(), burn.sigma[DELTA_V].copy())
