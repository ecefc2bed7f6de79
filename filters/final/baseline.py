"""A deputy's orbit against the chief's, from single differences: first float, then fixed.

Each stage takes a solved fit and returns another. None changes the one that it was given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relnav.filters.final import baseline_model
from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.antennas import Study, study_antennas, with_antennas
from relnav.filters.final.arc import AntennaFit, ArcOptions
from relnav.filters.final.burns.ends import search_the_ends
from relnav.filters.final.burns.plans import with_proven_timing
from relnav.filters.final.burns.search import Detector
from relnav.filters.final.code_orbit import TooLittleDataError
from relnav.filters.final.integers.resolution import Fixer, revoke_wrong_fixes
from relnav.filters.final.lessons import Lesson
from relnav.filters.final.phases.misfits import Misfits, single_differences
from relnav.filters.final.phases.tracking import on_common_signals
from relnav.filters.final.single_orbit import LEAST_PHASES, SingleOrbit
from relnav.filters.solution import Outcome
from relnav.models.arrays import IntArray

_SMALLEST_BURN_M_S = 5e-5


@dataclass(frozen=True, slots=True, eq=False)
class Baseline:
    float_fit: Adjustment
    fit: Adjustment
    misfits: Misfits  # the unusable rows too
    chief_tags_ns: IntArray  # of those rows
    modelled: tuple[Misfits, Misfits]  # of each receiver, on their common signals
    study: Study | None = None  # of the antennas, if they are to be estimated
    antennas: AntennaFit | None = None

    def finished(self, offered: Sequence[Lesson]) -> "Baseline":
        fit, antennas = with_antennas(self.study, offered) if self.study else (self.fit, None)
        fit = with_proven_timing(fit)
        float_fit = fit if self.float_fit is self.fit else self.float_fit
        return replace(self, float_fit=float_fit, fit=fit, study=None, antennas=antennas)


def draft_baseline(chief: SingleOrbit, deputy: SingleOrbit, options: ArcOptions, taught_until_ns: int) -> Baseline:
    """Allende-Alba (2017), publications 1 and 3. It has yet to be `finished` with what earlier arcs teach."""
    pair, orbits = (chief.tracking.spacecraft, deputy.tracking.spacecraft), (chief.adjustment, deputy.adjustment)
    chief_gcrf, deputy_gcrf = (orbit.states_gcrf for orbit in orbits)
    ours, theirs = on_common_signals(chief.tracking, deputy.tracking)
    modelled = chief.misfits_of(ours, chief.partner_gcrf), deputy.misfits_of(theirs, chief_gcrf)
    misfits, chief_tags_ns = single_differences(*modelled)
    length_m = np.linalg.norm((deputy_gcrf - chief_gcrf)[orbits[1].reference.grid.points(misfits.time_ns), :3], axis=1)
    misfits = baseline_model.on_useful_bands(misfits, length_m)
    usable, length_m = misfits.usable(), length_m[misfits.outcome == Outcome.FLOAT]
    if len(length_m) < LEAST_PHASES:
        raise TooLittleDataError(
            f"{pair[0].name} and {pair[1].name} have too few carrier phases in common for a baseline"
        )
    detector = Detector(_SMALLEST_BURN_M_S, options.detect_maneuvers, orbits)

    floated = _floated(baseline_model.first_fit(*orbits, usable, length_m.mean()), detector)
    if floated.observable.graphic:  # it has no integers
        fit = floated.tuned()
        fit = fit.solved() if detector.drop_unproven(fit) else fit
        return Baseline(fit, fit, misfits, chief_tags_ns, modelled)
    fixed = _fixed(floated, Fixer(options.ambiguity_scheme, length_m, any(each.half_cycles for each in pair)), detector)
    learns = options.estimate_pattern and all(each.learn_antenna for each in pair)
    learns = learns and bool((usable.dual & ~fixed.observable.rejected).any())
    study = study_antennas(fixed, pair, length_m.mean(), taught_until_ns) if learns else None
    return Baseline(floated, fixed, misfits, chief_tags_ns, modelled, study)


def _floated(start: Adjustment, detector: Detector) -> Adjustment:
    """Burns come before tuning, in which the accelerations would grow to swallow them."""
    fit = start.fork()
    search_the_ends(fit, detector)
    fit.tune_slow_errors()
    detector.search(fit)
    return fit.tuned(most_steps=2)


def _fixed(floated: Adjustment, fixer: Fixer, detector: Detector) -> Adjustment:
    """The first integers sharpen the fit, which then shows smaller burns and more integers."""
    fit = baseline_model.with_quietest_combination(fixer.first_sweep(floated), fixer.length_m.mean()).tuned(3)
    if detector.search(fit):
        fit = fit.tuned()
    fit = fixer.further_sweeps(fit)
    return (fit.solved() if revoke_wrong_fixes(fit) | detector.drop_unproven(fit) else fit).eased()
