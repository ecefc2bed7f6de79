"""Drag that differs from the model for long: in gusty air, or when a spacecraft turns its broad side to the wind.

The empirical accelerations follow it. It would otherwise pass for a train of long, weak burns.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d, find_objects, label, maximum_filter1d, median_filter

from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.arc import DragChange
from relnav.filters.final.orbit.parameters import DURATION, Burn
from relnav.filters.final.orbit.reference import Reference
from relnav.filters.final.phases.statistics import MEDIAN_TO_SIGMA
from relnav.models.arrays import FloatArray
from relnav.models.dynamics.areas import TIMING_DOUBT_NS
from relnav.models.time import to_iso

_LASTING_KNOTS, _STRAINED_SCORE = 13, 7.0  # an hour
_LEAST_FORCE_M_S2, _NO_DRAG_M_S2 = 3e-8, 1e-9
_SIDE_SHARE = 0.15  # lift, and the change of radiation pressure
_RADIATION_M_S2 = 6e-6  # for 1 m2/kg
_SHORTEST_S, _MOST_SIDE_SHARE, _MOST_TIMES_THE_DRAG = 600.0, 0.4, 4.0
_LEAST_FACTOR, _LEAST_KNOTS = 1.3, 6


def along_track_drag_m_s2(fit: Adjustment) -> FloatArray:
    """At each knot, with the empirical acceleration."""
    parameters = fit.parameters
    return parameters.scales[0] * fit.reference.knot_drag_m_s2 - parameters.accelerations_rtn_m_s2[:, 1]


def announced_doubt_m_s2(reference: Reference) -> FloatArray:
    """The least sigma (knot, 3) of the accelerations, around the times at which a new area is announced."""
    doubt_m2_kg = np.zeros(reference.grid.blocks + 1)
    for change in reference.area_changes:
        near = np.abs(reference.grid.knots_ns - change.time_ns) <= TIMING_DOUBT_NS
        doubt_m2_kg = np.maximum(doubt_m2_kg, change.doubt_m2_kg * near)
    air_m_s2 = np.outer(reference.knot_drag_m_s2 / reference.knot_area_m2_kg, [_SIDE_SHARE, 1.0, _SIDE_SHARE])
    return doubt_m2_kg[:, None] * np.hypot(air_m_s2, _RADIATION_M_S2)


def is_like_drag(burn: Burn, fit: Adjustment) -> bool:
    """Long, along the track, and no stronger than the air can be."""
    radial, along, across = np.abs(burn.acceleration_rtn_m_s2)
    most_m_s2 = _MOST_TIMES_THE_DRAG * np.clip(fit.parameters.scales[0], 1.0, 3.0) * fit.reference.drag_m_s2
    is_along = np.hypot(radial, across) < _MOST_SIDE_SHARE * along
    return bool(burn.values[DURATION] > _SHORTEST_S and is_along and along < most_m_s2)


def loosen_for(fit: Adjustment, burn: Burn) -> None:
    """Let the accelerations take the place of a burn that is like drag, and of more of it within an hour."""
    near = np.zeros(fit.reference.grid.blocks + 1)
    near[fit.reference.blocks_of(burn)] = abs(burn.acceleration_rtn_m_s2[1])
    force_m_s2 = np.outer(maximum_filter1d(near, 2 * _LASTING_KNOTS), [_SIDE_SHARE, 1.0, _SIDE_SHARE])
    fit.prior = replace(
        fit.prior, least_acceleration_sigma_m_s2=np.maximum(fit.prior.least_acceleration_sigma_m_s2, force_m_s2)
    )


def with_unlike_drag(baseline: Adjustment, chief: Adjustment, deputy: Adjustment) -> Adjustment:
    """If a baseline is strained for an hour, loosen it where the two spacecraft's forces differ for as long.

    So too if a new area is announced, since that is a rough figure.
    """
    announced_m_s2 = np.hypot(announced_doubt_m_s2(chief.reference), announced_doubt_m_s2(deputy.reference))
    strain = median_filter(np.linalg.norm(baseline.acceleration_scores(), axis=1), _LASTING_KNOTS, mode="mirror")
    if strain.max() <= _STRAINED_SCORE and not announced_m_s2.any():
        return baseline
    areas = deputy.reference.knot_area_m2_kg / chief.reference.knot_area_m2_kg
    areas /= np.median(areas)
    unshared_m_s2 = np.abs((areas - 1.0) * chief.parameters.accelerations_rtn_m_s2[:, 1])  # of the gusts
    # First by the single orbits, which also differ by their noise, and then by the baseline itself.
    for witness in (deputy, None):
        witness = witness or baseline
        apart_m_s2 = witness.parameters.accelerations_rtn_m_s2 - chief.parameters.accelerations_rtn_m_s2
        drag_m_s2, unlike_m_s2 = areas * along_track_drag_m_s2(chief), along_track_drag_m_s2(witness)
        usual = np.median(unlike_m_s2 / np.maximum(drag_m_s2, _LEAST_FORCE_M_S2))
        apart_m_s2[:, 1] = np.abs(unlike_m_s2 - usual * drag_m_s2) + unshared_m_s2
        lasting_m_s2 = MEDIAN_TO_SIGMA * median_filter(np.abs(apart_m_s2), (_LASTING_KNOTS, 1), mode="mirror")
        lasting_m_s2 = maximum_filter1d(lasting_m_s2 * (lasting_m_s2 > _LEAST_FORCE_M_S2), 5, axis=0)
        least_m_s2 = np.maximum(lasting_m_s2, _SIDE_SHARE * lasting_m_s2.max(axis=1, keepdims=True))
        least_m_s2 = np.maximum(least_m_s2, announced_m_s2)
        baseline = baseline.solved(prior=replace(baseline.prior, least_acceleration_sigma_m_s2=least_m_s2))
    return baseline


def drag_changes(chief: Adjustment, baselines: list[Adjustment]) -> tuple[DragChange, ...]:
    """In time order. A change of the chief's shows in every baseline, and is listed once."""
    listed: list[DragChange] = []
    for change in sorted((each for fit in baselines for each in _changes(chief, fit)), key=lambda each: each.start_ns):
        if not any(other.spacecraft == change.spacecraft and other.end_ns > change.start_ns for other in listed):
            listed.append(change)
    return tuple(listed)


def _changes(chief: Adjustment, baseline: Adjustment) -> list[DragChange]:
    """The spans in which one spacecraft's drag, against the other's, is far from its usual size in the arc.

    The air is the same for both. The one that changed is the one that departs further from the model of the air.
    """
    fits, knots_ns = (chief, baseline), chief.reference.grid.knots_ns
    # Loose knots swing against their neighbours, and only their mean is well known.
    smooth_m_s2 = convolve1d([along_track_drag_m_s2(fit) for fit in fits], [0.25, 0.5, 0.25], mode="mirror")
    ours_m_s2, theirs_m_s2 = np.maximum(smooth_m_s2, _NO_DRAG_M_S2)
    drags_m_s2 = np.array([ours_m_s2 * _usual(theirs_m_s2 / ours_m_s2), theirs_m_s2])  # their builds may differ
    ratio = np.log(drags_m_s2[1] / drags_m_s2[0]) * (np.ptp(drags_m_s2, axis=0) > _LEAST_FORCE_M_S2)
    ratio = median_filter(ratio, 2 * _LEAST_KNOTS + 1, mode="mirror")
    air = chief.reference.knot_drag_m_s2.clip(_NO_DRAG_M_S2) / chief.reference.knot_area_m2_kg
    against_model = np.log(drags_m_s2 / air)
    changes = []
    for sign in (1.0, -1.0):
        for (span,) in find_objects(label(sign * ratio > np.log(_LEAST_FACTOR))[0]):
            others = np.abs(ratio) < np.log(_LEAST_FACTOR)
            if span.stop - span.start > _LEAST_KNOTS and others.any():
                moved = np.median(against_model[:, span], axis=1) - np.median(against_model[:, others], axis=1)
                who = int(np.abs(moved).argmax())
                sums_m_s2 = drags_m_s2[:, span][:, 2:-2].sum(axis=1)
                factor = float(sums_m_s2[who] / sums_m_s2[1 - who])
                name = fits[who].reference.spacecraft.name
                start_ns, end_ns = int(knots_ns[span.start]), int(knots_ns[span.stop - 1])
                told = all(_is_announced(fits[who].reference, each) for each in (start_ns, end_ns))
                changes.append(DragChange(name, start_ns, end_ns, factor, told))
    return changes


def _is_announced(reference: Reference, time_ns: int) -> bool:
    """The ends of the arc need no announcement."""
    told_ns = [
        *reference.grid.knots_ns[[0, -1]],
        *(each.time_ns for each in reference.area_changes if each.doubt_m2_kg),
    ]
    return any(abs(time_ns - each) < 2 * TIMING_DOUBT_NS for each in told_ns)


def _usual(ratios: FloatArray) -> float:
    """Of the levels that last for a quarter of the arc, that nearest to the mission file's ratio, which is one."""
    ordered, quarter = np.sort(np.log(ratios)), len(ratios) // 4
    middle = ordered[quarter : len(ordered) - quarter]
    near = np.abs(ordered - middle[np.abs(middle).argmin()]) < np.log(_LEAST_FACTOR)
    return float(np.exp(np.median(ordered[near])))


def describe(change: DragChange) -> str:
    return (
        f"the drag of {change.spacecraft} was {change.factor:.1f} times its usual size from about "
        f"{to_iso(change.start_ns)} to {to_iso(change.end_ns)}, as when a spacecraft turns; it is followed as a force, "
        "and is not listed as a maneuver"
    )
