"""Fits an arc, checks it, and publishes the product. The daemon and `relnav reprocess` both come through here."""

import math
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relnav.filters.checks import check_arc
from relnav.filters.final.arc import ArcData, ArcFit, ArcOptions, BaselineFit, DragChange, OrbitFit
from relnav.filters.final.fit import Draft, draft_arc, finish_arc
from relnav.filters.realtime.navigator import epochs_by_row, navigate
from relnav.filters.sky_grid import PLACES_DEG
from relnav.filters.solution import EpochSolution
from relnav.filters.validation import validate_batch
from relnav.filters.verdict import Judge
from relnav.models.arrays import FloatArray, IntArray
from relnav.models.cadence import row_times_ns
from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation
from relnav.models.gnss.satellites import NAME_OF, SATELLITE_OF, Satellite
from relnav.models.gnss.sources import commonest_source
from relnav.models.time import SAME_EPOCH_NS, to_iso
from relnav.products.arc.antennas import antenna_figures, pack_lessons, unpack_lessons
from relnav.products.arc.burns import burn_row
from relnav.products.arc.inputs import ArcInputs, conflict_warnings
from relnav.products.figures import summarise, totals
from relnav.products.plan import ArcGrid, deciding_settings
from relnav.products.report.contents import Contents
from relnav.products.report.page import render
from relnav.products.tracks import covariances_by_pair, live_solution, make_track
from relnav.protocols.products.antennas import digest, write_antennas
from relnav.protocols.products.catalogue import Catalogue, Product
from relnav.protocols.products.orbits import write_orbits
from relnav.protocols.products.solution import ARRAYS, Samples, Solution, in_rtn, write_solution
from relnav.protocols.products.tables import header, table_bodies
from relnav.protocols.settings import ProductSettings

_Others = dict[str, dict[str, FloatArray]]  # positions in the ITRF at the rows, by spacecraft and kind of solution


@dataclass(frozen=True, slots=True, eq=False)
class FittedArc:
    data: ArcData
    fit: ArcFit
    lessons: bytes  # about the antennas, for later arcs
    doubts: Mapping[str, str]  # by deputy, why there is no lesson
    lessons_from: Mapping[str, str]  # by earlier arc, the digest of the lessons that it was offered
    lost: Sequence[str]  # those arcs whose lessons could not be read


def draft_product(inputs: ArcInputs, live_ns: IntArray, settings: ProductSettings) -> Draft:
    """Its lessons end where the next arc begins, so no phase is in two of them, nor in an arc and in its prior."""
    grid = ArcGrid(settings)
    data = ArcData(inputs.formation, inputs.environment, inputs.observations, _rows_ns(inputs, live_ns))
    options = ArcOptions(settings.ambiguity_scheme, settings.dummy_maneuvers)
    return draft_arc(data, options, taught_until_ns=grid.span(grid.number(inputs.arc.name) + 1)[0])


def finish_fit(draft: Draft, offered: Mapping[str, bytes]) -> FittedArc:
    """`offered` has the lessons of earlier arcs."""
    fit = finish_arc(draft, [unpack_lessons(lessons) for lessons in offered.values()])
    digests = {arc: digest(lessons) for arc, lessons in offered.items()}
    return FittedArc(
        draft.data,
        fit,
        pack_lessons(draft.lessons),
        draft.doubts,
        digests,
        [arc for arc in offered if not offered[arc]],
    )


def make_product(
    catalogue: Catalogue,
    inputs: ArcInputs,
    fitted: FittedArc,
    live: Sequence[EpochSolution],
    live_ranges: Mapping[str, Samples],
    settings: ProductSettings,
    reason: str,
) -> Product:
    formation = inputs.formation
    realtime = live_solution(formation, live, live_ranges)
    data, fit = replace(fitted.data, live=live), fitted.fit
    if not np.isfinite(fit.orbits[0].state_itrf).any():
        raise RelnavError(f"the fit found no orbit of {formation.chief.name}: {' '.join(fit.warnings)}")

    others = _live_positions(realtime, fit.times_ns)
    warnings = [*fit.warnings, *conflict_warnings(inputs)]
    warnings += (f"The lessons of the arc {arc} are damaged, and were not used." for arc in fitted.lost)
    details = _check(data, fit, others, warnings)
    solution = _solution(fit, inputs, others)
    burns = sorted(map(burn_row, fit.maneuvers), key=lambda burn: burn["start"])
    figures = summarise([totals(solution, burns)])
    product = Product(
        arc=inputs.arc.name,
        version=catalogue.next_version(inputs.arc.name),
        first_ns=int(fit.times_ns[0]),
        last_ns=int(fit.times_ns[-1]),
        reason=reason,
        software=f"relnav {version('relnav')}",
        formation=asdict(formation),
        settings=deciding_settings(settings),
        inputs=inputs.account | {"lessons_from": dict(fitted.lessons_from)},
        figures=figures,
        checks=details,
        maneuvers=burns,
        warnings=warnings,
        ephemeris_source=figures["ephemeris_source"],
        provisional=figures["provisional"],
        drag_changes=list(map(_drag_row, fit.drag_changes)),
        antennas=antenna_figures(fit, fitted.doubts),
        lessons_sha256=digest(fitted.lessons),
    )
    patterns_m = {baseline.deputy: baseline.antennas.pattern_m for baseline in fit.baselines if baseline.antennas}
    with catalogue.publishing(product) as folder:
        write_solution(folder / ARRAYS, solution)
        write_antennas(folder, PLACES_DEG, patterns_m, fitted.lessons)
        for name, body in table_bodies(formation, solution, burns).items():
            (folder / name).write_bytes(header(name) + body)
        states = {orbit.spacecraft: orbit.state_itrf for orbit in fit.orbits}
        clocks_s = np.stack([orbit.clock_offset_s for orbit in fit.orbits], axis=1)
        write_orbits(folder, product, fit.times_ns, states, clocks_s, covariances_by_pair(fit))
        contents = Contents(
            formation=formation,
            subject=f"final product {product.name}",
            realtime=realtime,
            realtime_figures=_live_figures(formation, live, realtime),
            final=solution,
            final_figures=figures,
            products=[product],
            burns=burns,
            patterns_m=patterns_m,
            events=[event for epoch in live for event in epoch.events],
        )
        (folder / "report.html").write_text(render(contents), encoding="utf-8")
    catalogue.prune(product.arc, settings.keep_versions)
    return product


def navigated(inputs: ArcInputs, max_coast_s: float) -> list[EpochSolution]:
    """The live solutions of an arc that no daemon has solved."""
    times_ns = navigated_times_ns(inputs, max_coast_s)
    return navigate(inputs.environment.founded, inputs.environment, inputs.observations, times_ns)


def navigated_times_ns(inputs: ArcInputs, max_coast_s: float) -> IntArray:
    chief = inputs.formation.chief.name
    tags_ns = [epoch.time_ns for epoch in inputs.observations[chief]]
    if len(tags_ns) < 2:
        raise RelnavError(f"{chief} has no observations in it")
    return np.array(row_times_ns(tags_ns, round(max_coast_s * NS_PER_S)), np.int64)


def _live_figures(formation: Formation, live: Sequence[EpochSolution], realtime: Solution) -> dict[str, Any]:
    figures, judge = summarise([totals(realtime, [])]), Judge(formation)
    for epoch in live:
        judge.add(epoch)
    for deputy, own in figures["baselines"].items():
        own |= judge.figures(deputy)
    return figures


def _rows_ns(inputs: ArcInputs, live_ns: IntArray) -> IntArray:
    """The live rows, and those epochs of the chief that came too late to get one."""
    tags_ns = np.array([epoch.time_ns for epoch in inputs.observations[inputs.formation.chief.name]], np.int64)
    before, after = (np.searchsorted(live_ns, tags_ns + side * SAME_EPOCH_NS) for side in (-1, 1))
    return np.union1d(live_ns, tags_ns[before == after])


def _live_positions(realtime: Solution, times_ns: IntArray) -> _Others:
    """From the moment that the filter has pulled in."""
    _, rows, epochs = np.intersect1d(times_ns, realtime.times_ns, return_indices=True)
    others: _Others = {}
    for name, track in realtime.tracks.items():
        positions_m = np.full((len(times_ns), 3), np.nan)
        fixed = track.status == "fixed"
        settled = np.maximum.accumulate(fixed) if fixed.any() else True
        shown = (settled & (track.status != "starting"))[epochs]
        positions_m[rows[shown]] = track.position_itrf_m[epochs[shown]]
        others[name] = {"realtime": positions_m}
    return others


def _check(data: ArcData, fit: ArcFit, others: _Others, warnings: list[str]) -> dict[str, dict[str, Any]]:
    """Adds the checks' baselines to `others`, and returns further figures by deputy."""
    details = {baseline.deputy: _finite(baseline.figures) for baseline in fit.baselines}
    try:
        checks = check_arc(data, fit)
    except Exception as error:  # a good fit is not withheld for a check that could not be made
        traceback.print_exc()
        warnings.append(f"The independent checks could not be made ({type(error).__name__}: {error}).")
        return details
    for check in checks.baselines:
        others[check.deputy] |= check.baselines_itrf_m
        details[check.deputy] |= _finite(check.figures)
        details[check.deputy]["integer_disagreements"] = [
            {
                "satellite": NAME_OF[Satellite(found.prn)],
                "start": to_iso(int(found.start_ns)),
                "end": to_iso(int(found.end_ns)),
            }
            | _finite({"l1_cycles": found.l1_cycles, "l2_cycles": found.l2_cycles})
            for found in check.disagreements
        ]
    return details


def _drag_row(change: DragChange) -> dict[str, Any]:
    span = {"start": to_iso(change.start_ns), "end": to_iso(change.end_ns)}
    return {"spacecraft": change.spacecraft, **span, "factor": change.factor, "announced": change.announced}


def _finite(figures: Mapping[str, float]) -> dict[str, Any]:
    return {name: float(value) if math.isfinite(value) else None for name, value in figures.items()}


def _sources(inputs: ArcInputs, times_ns: IntArray) -> NDArray[np.str_]:
    """At each row, that of most satellites that the chief tracked."""
    chief, systems, sources = inputs.formation.chief.name, inputs.formation.systems, []
    for epochs in epochs_by_row({chief: inputs.observations[chief]}, times_ns):
        names = epochs[chief].satellites if epochs else ()
        numbers = np.array(sorted(SATELLITE_OF.get(name, 0) for name in names if name[0] in systems), np.int64)
        found = inputs.environment.gnss.transmitters(numbers, epochs[chief].time_ns if epochs else 0)
        sources.append(commonest_source(found["source"][np.isfinite(found["clock_s"])].tolist()))
    return np.array(sources, "U9")


def _solution(fit: ArcFit, inputs: ArcInputs, others: _Others) -> Solution:
    chief = fit.orbits[0]
    parts: dict[str, OrbitFit | BaselineFit] = {chief.spacecraft: chief}
    tracks = {}
    for name, part in (parts | {baseline.deputy: baseline for baseline in fit.baselines}).items():
        position_m = part.state_itrf[:, :3]
        samples = [sample for sample in inputs.ranges if sample.deputy == name]
        judged = validate_batch(fit.times_ns, np.linalg.norm(position_m, axis=1), samples)
        differences = {}
        for kind, other_m in others[name].items():
            offsets_m = in_rtn(chief.state_itrf, other_m - position_m)
            differences[kind] = Samples(fit.times_ns, offsets_m).take(np.isfinite(offsets_m).all(axis=1))
        phases = Samples(part.residuals.times_ns, part.residuals.table)
        track = make_track(fit.times_ns, part.state_itrf, part.sigma_rtn_m, part.status, phases)
        if inputs.environment.changes.records():
            members = (inputs.environment.formation_at(time_ns).names for time_ns in fit.times_ns.tolist())
            track = track.only_in(np.array([name in names for names in members]))
        ranges = Samples(judged.times_ns, judged.residuals_m)
        tracks[name] = replace(track, range_residuals_m=ranges, differences_rtn_m=differences)
    return Solution(fit.times_ns, tracks, _sources(inputs, fit.times_ns))
