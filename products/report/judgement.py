"""The verdict: what in a run or an arc an operator should look at. The live rules are in filters/verdict.py."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from relnav.filters.verdict import (
    LARGEST_PHASE_RESIDUAL_M,
    LARGEST_RANGE_RESIDUAL_M,
    Reason,
    Trust,
    largest_chief_residual_m,
)
from relnav.products.report.contents import Contents
from relnav.protocols.products.catalogue import Product

LEAST_TRACKED_FRACTION = 0.9
LEAST_FIXED_FRACTION = 0.5
LARGEST_WIDE_FRACTION = 0.5  # of the epochs, with a wide protection level
LARGEST_RANGE_RMS_MM = {"real time": 1e3 * LARGEST_RANGE_RESIDUAL_M, "final": 3.0}
LARGEST_DISAGREEMENT_MM = 20.0  # 3D RMS, of a baseline against the smoother or the next arc
LARGEST_THRUST_ERROR = 0.2
LEAST_AGREEMENT = 0.98
# The final residuals of an orbit hold the error of the GPS clocks, which the live filter takes into states of its own.
# These allowances are about 2.5 times what flight data give (docs/accuracy.md).
_INTERPOLATED_CLOCKS_M, _AT_CLOCK_INTERVAL_S = 0.1, 900.0  # it grows with the root of the interval
_BROADCAST_CLOCKS_M = 0.4
AGREEMENTS = {
    "integer_agreement": "live integers that agree with the final",
    "single_frequency_agreement": "fixed phases that fit L1 and L2 alone",
}
_EVENTS_OF_NOTE = {
    "restart": "Restarts of a filter",
    "unannounced_burn": "Unannounced burns",
    "ephemeris_fallback": "Falls back to broadcast ephemerides",
    "solution_disowned": "Baselines that the filter found wrong",
}


def concerns(contents: Contents) -> list[str]:
    found = list(contents.problems)
    found += [concern for name in contents.subjects for concern in _about_solution(contents, name)]
    found += _about_residuals(contents)
    found += [concern for deputy in contents.formation.deputies for concern in _about_trust(contents, deputy.name)]
    counts = Counter(event.kind for event in contents.events)
    found += [f"{words}: {counts[kind]}. See the events." for kind, words in _EVENTS_OF_NOTE.items() if counts[kind]]
    if excursions := contents.realtime_figures.get("events", {}).get("range_excursion"):
        found.append(f"Excursions of the live baseline from the measured range: {excursions}.")
    if conflicts := contents.realtime_figures.get("events", {}).get("ephemeris_conflict"):
        found.append(f"Pairs of broadcast records that contradict each other, and are not used: {conflicts}.")
    for burn in contents.burns:
        if abs(burn.get("performance", 1.0) - 1.0) > LARGEST_THRUST_ERROR:
            found.append(
                f"The burn of {burn['spacecraft']} at {burn['start']} gave {burn['performance']:.0%} of its plan."
            )
    for overlap in contents.final_figures.get("overlaps", ()):
        for deputy in contents.formation.deputies:
            if (size_mm := math.hypot(*overlap["rms_rtn_mm"].get(deputy.name, ()))) > LARGEST_DISAGREEMENT_MM:
                found.append(f"{deputy.name}: the arcs that meet at {overlap['time']} differ by {size_mm:.0f} mm.")
    return found + [f"{product.name}: {each}" for product in contents.products for each in _about_product(product)]


def _about_trust(contents: Contents, deputy: str) -> Iterator[str]:
    """What the live verdict said. Every run starts, floats and converges, so those are judged by their shares."""
    figures = contents.figures("real time", deputy)
    epochs = sum(figures.get("epochs_by_verdict", {}).values())
    for reason in Reason:
        count = figures.get("epochs_by_reason", {}).get(reason, 0)
        is_fault = reason.trust == Trust.UNTRUSTED and reason != Reason.STARTING
        if count and (is_fault or (reason == Reason.WIDE_PROTECTION and count > LARGEST_WIDE_FRACTION * epochs)):
            yield f"{deputy}, real time: at {count} of {epochs} epochs, {reason.words}."


def _about_residuals(contents: Contents) -> Iterator[str]:
    chief = contents.formation.chief.name
    for kind in contents.solutions:
        for name in contents.realtime.tracks:
            limit_m = LARGEST_PHASE_RESIDUAL_M
            if name == chief:
                limit_m = largest_chief_residual_m(contents.realtime.chief.phases.values)
                limit_m = math.hypot(limit_m, _clock_allowance_m(contents) if kind == "final" else 0.0)
            if (residual_mm := contents.figures(kind, name).get("phase_residual_mm") or 0.0) > 1e3 * limit_m:
                yield f"{name}, {kind}: the phase residuals are {residual_mm:.0f} mm RMS."


def _clock_allowance_m(contents: Contents) -> float:
    if contents.formation.ephemeris == "broadcast" or any(product.provisional for product in contents.products):
        return _BROADCAST_CLOCKS_M
    intervals_s = [product.inputs.get("gps_clock_interval_s") or _AT_CLOCK_INTERVAL_S for product in contents.products]
    return _INTERPOLATED_CLOCKS_M * math.sqrt(max(intervals_s, default=_AT_CLOCK_INTERVAL_S) / _AT_CLOCK_INTERVAL_S)


def _about_product(product: Product) -> Iterator[str]:
    yield from product.warnings
    for deputy, checks in product.checks.items():
        for name, words in AGREEMENTS.items():
            if (share := checks.get(name)) is not None and share < LEAST_AGREEMENT:
                yield f"the share of {words} is only {share:.1%} for {deputy}."


def _about_solution(contents: Contents, name: str) -> Iterator[str]:
    is_baseline = name != contents.formation.chief.name
    for kind, solution in contents.solutions.items():
        figures, status = contents.figures(kind, name), solution.tracks[name].status
        status = status[status != ""]  # where it is a member
        tracked = float(np.isin(status, ("float", "fixed")).mean()) if len(status) else 0.0
        if tracked < LEAST_TRACKED_FRACTION:
            yield f"{name}, {kind}: {1.0 - tracked:.0%} of the epochs are starting or coasting."
        if is_baseline and (fixed := figures.get("fixed_fraction") or 0.0) < LEAST_FIXED_FRACTION:
            yield f"{name}, {kind}: only {fixed:.0%} of the phases have a fixed ambiguity."
        if (range_mm := figures.get("kbr_rms_mm") or 0.0) > LARGEST_RANGE_RMS_MM[kind]:
            yield f"{name}, {kind}: the baseline departs from the measured range by {range_mm:.1f} mm RMS."
        smoother_mm = math.hypot(*figures.get("difference_rms_rtn_mm", {}).get("smoother", ()))
        if smoother_mm > LARGEST_DISAGREEMENT_MM:
            yield f"{name}: the smoother and the batch fit differ by {smoother_mm:.0f} mm RMS."
