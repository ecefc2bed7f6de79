"""The final fit of an arc: each spacecraft's orbit, then each baseline, with every burn."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from relnav.filters.final import drag, results
from relnav.filters.final.adjustment import Adjustment
from relnav.filters.final.arc import ArcData, ArcFit, ArcOptions
from relnav.filters.final.baseline import Baseline, draft_baseline
from relnav.filters.final.burns.plans import announced_burns, dummy_burns, for_chief, is_estimated
from relnav.filters.final.burns.reports import BurnSolution, doubts_of_blame, gather_maneuvers
from relnav.filters.final.code_orbit import TooLittleDataError, fit_code_orbit
from relnav.filters.final.lessons import Lesson
from relnav.filters.final.orbit.grid import Grid
from relnav.filters.final.phases.tracking import Tracking, collect_tracking
from relnav.filters.final.single_orbit import SingleOrbit, fit_single_orbit
from relnav.models.errors import RelnavError

_DEFAULTS = ArcOptions()


@dataclass(frozen=True, slots=True, eq=False)
class Draft:
    """An arc as far as its own observations take it."""

    data: ArcData
    options: ArcOptions
    orbits: Mapping[str, SingleOrbit]
    baselines: Mapping[str, Baseline]
    warnings: Sequence[str]

    @property
    def lessons(self) -> dict[str, Lesson]:
        """By deputy, what it teaches later arcs about the antennas."""
        return {name: each.study.lesson for name, each in self.baselines.items() if each.study and each.study.lesson}

    @property
    def doubts(self) -> dict[str, str]:
        """By deputy, why it teaches nothing."""
        return {name: each.study.doubt for name, each in self.baselines.items() if each.study and each.study.doubt}


def fit_arc(data: ArcData, options: ArcOptions = _DEFAULTS) -> ArcFit:
    """Fit an arc from its observations alone; the live solutions play no part.

    Raises `RelnavError` if the chief has too little data. A deputy with too little gives NaN rows and a warning.
    """
    return finish_arc(draft_arc(data, options), [])


@contextmanager
def _determined() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise RelnavError(
            "the observations leave the orbits undetermined; choose another arc, or check the GPS products and the "
            "list of maneuvers"
        ) from error


@_determined()
def draft_arc(data: ArcData, options: ArcOptions = _DEFAULTS, taught_until_ns: int = 0) -> Draft:
    """Its lessons are of the phases before `taught_until_ns`."""
    formation, times_ns = data.formation, np.asarray(data.times_ns, np.int64)
    trackings = collect_tracking(formation, data.observations)
    if not trackings or trackings[0].spacecraft != formation.chief or len(trackings[0].tags_ns) < 2:
        raise TooLittleDataError(f"the arc has no observations of {formation.chief.name}; choose a longer arc")
    grid = Grid([times_ns, *(tracking.tags_ns for tracking in trackings)])
    tracked = [tracking.spacecraft for tracking in trackings]
    warnings = [f"the arc has no observations of {each.name}" for each in formation.deputies if each not in tracked]
    orbits = _fit_single_orbits(data, options, trackings, grid, warnings)
    chief = orbits[formation.chief.name]

    baselines: dict[str, Baseline] = {}
    for name, deputy in list(orbits.items())[1:]:
        try:
            baselines[name] = draft_baseline(chief, deputy, options, taught_until_ns)
        except TooLittleDataError as error:
            warnings.append(str(error))
    return Draft(data, options, orbits, baselines, warnings)


@_determined()
def finish_arc(draft: Draft, earlier: Sequence[Mapping[str, Lesson]]) -> ArcFit:
    """`earlier` has the lessons of each of some arcs before it."""
    formation, times_ns = draft.data.formation, np.asarray(draft.data.times_ns, np.int64)
    options, orbits, warnings = draft.options, draft.orbits, list(draft.warnings)
    chief, baselines = orbits[formation.chief.name], {}
    grid = chief.adjustment.reference.grid
    for name, baseline in draft.baselines.items():
        baselines[name] = baseline.finished([lessons[name] for lessons in earlier if name in lessons])
        warnings += doubts_of_blame(grid, baselines[name].fit.parameters.burns, (formation.chief.name, name))

    changes = drag.drag_changes(chief.adjustment, [baseline.fit for baseline in baselines.values()])
    warnings += [drag.describe(change) for change in changes if not change.announced]

    states = {name: orbit.adjustment.states_gcrf for name, orbit in orbits.items()}
    states |= {name: baseline.fit.states_gcrf for name, baseline in baselines.items()}
    reported = dict(orbits)
    if late_burns := for_chief(burn for baseline in baselines.values() for burn in baseline.fit.parameters.burns):
        # The deputies move with the chief, so that the baselines stay as they were fitted.
        corrected = chief.adjustment.with_burns(chief.adjustment.parameters.burns + late_burns)
        shift_gcrf = corrected.states_gcrf - chief.adjustment.states_gcrf
        states |= {name: states[name] + shift_gcrf for name in (formation.chief.name, *baselines)}
        reported[formation.chief.name] = replace(chief, adjustment=corrected)
    rows = len(times_ns)
    return ArcFit(
        times_ns,
        tuple(
            results.orbit_result(reported[name], states[name], times_ns)
            if name in orbits
            else results.missing_orbit(name, rows)
            for name in (spacecraft.name for spacecraft in formation.spacecraft)
        ),
        tuple(
            results.baseline_result(name, chief, baselines[name], times_ns)
            if name in baselines
            else results.missing_baseline(name, rows)
            for name in (spacecraft.name for spacecraft in formation.deputies)
        ),
        gather_maneuvers(grid, _burn_solutions(orbits, baselines, options.dummy_maneuvers)),
        tuple(warnings),
        changes,
    )


def _fit_single_orbits(
    data: ArcData, options: ArcOptions, trackings: list[Tracking], grid: Grid, warnings: list[str]
) -> dict[str, SingleOrbit]:
    """By name, the chief first. It points at the first deputy, and the deputies at the chief."""
    chief_name = data.formation.chief.name

    def give_up_on(name: str, error: TooLittleDataError) -> None:
        if name == chief_name:
            raise error
        warnings.append(str(error))

    starts = {}
    for tracking in trackings:
        name = tracking.spacecraft.name
        burns = announced_burns(data.environment.maneuvers, name, grid)
        try:
            starts[name] = (tracking, *fit_code_orbit(data.environment, tracking, grid, burns))
        except TooLittleDataError as error:
            give_up_on(name, error)
    rough = {name: reference.states_for(parameters) for name, (_, reference, parameters) in starts.items()}
    nadir = np.full((len(grid.times_ns), 6), np.nan)
    first_deputy = next((deputy.name for deputy in data.formation.deputies), "")
    orbits = {}
    for name, start in starts.items():
        partner_gcrf = rough.get(first_deputy if name == chief_name else chief_name, nadir)
        try:
            orbits[name] = fit_single_orbit(*start, partner_gcrf, options.detect_maneuvers)
        except TooLittleDataError as error:
            give_up_on(name, error)
    return orbits


def _burn_solutions(
    orbits: Mapping[str, SingleOrbit], baselines: Mapping[str, Baseline], with_dummies: bool
) -> Iterator[BurnSolution]:
    """Dummy burns go on the deputies, or on a lone chief, in fits of their own that do not touch the product."""
    for name, orbit in orbits.items():
        fits: dict[str, Adjustment] = {"single": orbit.adjustment}
        if name in baselines:
            fits["float"] = baselines[name].float_fit
            fits["fixed" if baselines[name].fit.observable.fixed.any() else "float"] = baselines[name].fit
        product = list(fits.values())[-1]
        superseded = bool(baselines) and name == next(iter(orbits))  # the baselines hold the chief's burns too
        tested = with_dummies and not superseded
        dummies = dummy_burns(name, product.reference.grid, product.parameters.burns) if tested else ()
        for kind, fit in fits.items():
            burns = [*filter(is_estimated, fit.parameters.burns), *(fit.with_more_burns(dummies) if dummies else ())]
            yield BurnSolution(kind, burns, fit is product and not superseded)
