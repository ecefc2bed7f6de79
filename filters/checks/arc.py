"""Other solutions for each baseline of a fitted arc, and figures of how well they agree with it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relnav.filters.checks.integers import Disagreement, Integers, carried_back, compare_integers, read_integers
from relnav.filters.checks.kinematic import kinematic_offsets_m, single_frequency_agreement
from relnav.filters.checks.motion import relative_motion
from relnav.filters.checks.phases import Phases, phases_along_fit
from relnav.filters.checks.smoother import smoother_nodes, smoother_offsets_m
from relnav.filters.final.arc import ArcData, ArcFit, BaselineFit, Residuals
from relnav.filters.realtime.navigator import navigate
from relnav.filters.solution import Column, EpochSolution
from relnav.models.arrays import FloatArray

# Up to here the ionosphere cancels to about a centimetre (Montenbruck et al. 2007, section 3).
SINGLE_FREQUENCY_LIMIT_M = 5000.0


@dataclass(frozen=True, slots=True, eq=False)
class BaselineChecks:
    """A check that the data do not allow leaves no baseline and no figure."""

    deputy: str
    baselines_itrf_m: Mapping[str, FloatArray]  # "smoother", "kinematic", "single_frequency": (row, 3), or NaN
    disagreements: tuple[Disagreement, ...]
    figures: Mapping[str, float]


@dataclass(frozen=True, slots=True, eq=False)
class ArcChecks:
    baselines: tuple[BaselineChecks, ...]  # one for each deputy, in the formation's order


def check_arc(data: ArcData, fit: ArcFit) -> ArcChecks:
    """Check each baseline of `fit`. If `data` holds no live solutions, the navigator is run over it first."""
    if not fit.baselines:
        return ArcChecks(())
    phases = phases_along_fit(data, fit)
    live = data.live or navigate(data.formation, data.environment, data.observations, fit.times_ns)
    return ArcChecks(
        tuple(
            _check_baseline(data, fit, baseline, phases[baseline.deputy], _live_table(live, baseline.deputy))
            if baseline.deputy in phases
            else BaselineChecks(baseline.deputy, {}, (), {})
            for baseline in fit.baselines
        )
    )


def _check_baseline(
    data: ArcData, fit: ArcFit, baseline: BaselineFit, phases: Phases, live_table: Residuals
) -> BaselineChecks:
    final, live = (read_integers(table, phases, fit.times_ns) for table in (baseline.residuals, live_table))
    disagreements, figures = compare_integers(phases, live, final, fit.times_ns)
    offsets_m = {"kinematic": kinematic_offsets_m(phases, final, 0.0, len(fit.times_ns))}
    if phases.misfits.dual.any():
        close = final.only(phases.length_m <= SINGLE_FREQUENCY_LIMIT_M)
        offsets_m["single_frequency"] = kinematic_offsets_m(phases, close, 1.0, len(fit.times_ns))
        figures["single_frequency_agreement"] = single_frequency_agreement(phases, close)
    if live.used.any():
        offsets_m["smoother"], figures["smoother_fixed_fraction"] = _smooth(data, fit, baseline.deputy, phases, live)

    rotation = data.environment.frame.gcrf_to_itrf_many(fit.times_ns)
    baselines_itrf_m = {}
    for name, offset_m in offsets_m.items():
        if np.isfinite(offset_m).any():
            baselines_itrf_m[name] = baseline.state_itrf[:, :3] + np.einsum("nij,nj->ni", rotation, offset_m)
            figures[f"{name}_difference_mm"] = 1e3 * math.sqrt(np.nanmean(np.sum(offset_m**2, axis=1)))
    known = {name: figure for name, figure in figures.items() if math.isfinite(figure)}
    return BaselineChecks(baseline.deputy, baselines_itrf_m, disagreements, known)


def _smooth(data: ArcData, fit: ArcFit, deputy: str, phases: Phases, live: Integers) -> tuple[FloatArray, float]:
    integers = carried_back(phases, live).with_one_datum(phases)
    motion = relative_motion(data, fit, deputy, smoother_nodes(fit.times_ns, phases))
    return smoother_offsets_m(fit.times_ns, phases, integers, motion), float(integers.fixed.sum() / live.used.sum())


def _live_table(live: Sequence[EpochSolution], deputy: str) -> Residuals:
    found = [(epoch.time_ns, each.satellites) for epoch in live for each in epoch.baselines if each.deputy == deputy]
    times_ns = np.repeat(np.array([time_ns for time_ns, _ in found], np.int64), [len(table) for _, table in found])
    return Residuals(times_ns, np.concatenate([np.zeros((0, len(Column))), *(table for _, table in found)]))
