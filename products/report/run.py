"""The report of a run, from what its output folder holds."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from relnav.models.time import to_iso
from relnav.products.joined.blending import Chain
from relnav.products.live import LiveReader
from relnav.products.plan import Span
from relnav.products.report.antennas import live_antennas
from relnav.products.report.contents import Contents
from relnav.products.report.page import render
from relnav.products.tracks import live_solution
from relnav.protocols.journal.folder import OutputFolder, write_atomically
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.products.antennas import read_patterns_m
from relnav.protocols.products.catalogue import Burn, Catalogue
from relnav.protocols.products.predictions import PredictionArchive
from relnav.protocols.products.solution import ROW_FIELDS, Samples, Solution, Track
from relnav.protocols.wire.limits import MAX_TIME_NS

_MOST_EPOCHS = 3000  # three for each pixel; unpacking every epoch of a day would be most of the report's cost


def write_run_report(path: Path, span: Span = (-MAX_TIME_NS, MAX_TIME_NS)) -> None:
    """With a `span`, for a daemon that goes on running, the plots show only that."""
    folder, is_part = OutputFolder(path), span[1] < MAX_TIME_NS
    with JournalReader(path) as journal:
        formation = journal.formation()
        plans = journal.maneuvers()
    with LiveReader(path) as live:
        times_ns = live.times_ns(*span).tolist()
        if not times_ns:
            return
        stride = -(-len(times_ns) // _MOST_EPOCHS)
        epochs = [*live.solutions(times_ns[0], times_ns[-1] - 1, stride), *live.solutions(times_ns[-1], times_ns[-1])]
        ranges = {deputy.name: live.residuals(deputy.name, *span) for deputy in formation.deputies}
        events = live.events(*span)
        revised_ns = live.revised_times_ns(*span)
        drawn_ns = sorted(revised_ns.intersection(epoch.time_ns for epoch in epochs))
        revised = [epoch for time_ns in drawn_ns for epoch in live.revised_solutions(time_ns, time_ns)]

    products = Catalogue(folder.products).in_force()
    days: list[Solution] = []
    burns: list[Burn] = []
    for day in Chain(folder.products, products, formation.names).days(*span):
        days.append(_thinned(day.solution, stride))
        burns += day.burns
    summary = json.loads(folder.summary.read_bytes()) if folder.summary.exists() else {}
    remarks = [f"Plots other than the range's show one epoch in {stride}; figures count all."] * (stride > 1)
    remarks += ["Figures are those of the whole run so far."] * is_part
    realtime, problems = live_solution(formation, epochs, ranges), []
    if folder.products.exists():
        # A running daemon's newest epochs are not due yet.
        due_ns = realtime.times_ns[realtime.times_ns <= (products[-1].last_ns if products and is_part else span[1])]
        for product in products:
            due_ns = due_ns[(due_ns < product.first_ns) | (due_ns > product.last_ns)]
        if len(due_ns):
            problems.append(f"From {to_iso(int(due_ns[0]))[:19]}, there are epochs with no final product.")
    shown = [product for product in products if product.first_ns <= span[1] and product.last_ns >= span[0]]
    mapped = [product for product in shown if any("offset_body_m" in each for each in product.antennas.values())]
    contents = Contents(
        formation=formation,
        subject="navigation report",
        realtime=realtime,
        realtime_figures=summary.get("realtime", {}),
        events=events,
        plans=plans,
        revised=live_solution(formation, revised, {}) if revised else None,
        revised_epochs=len(revised_ns),
        final=_chained(days) if days else None,
        final_figures=summary.get("final", {}),
        products=shown,
        burns=burns,
        predictions=PredictionArchive(folder.predictions).all(),
        patterns_m=read_patterns_m(folder.products / mapped[-1].name) if mapped else {},
        live_antennas=live_antennas(folder.checkpoints),
        remarks=remarks,
        problems=problems,
    )
    write_atomically(folder.report, render(contents).encode())


def _thinned(solution: Solution, stride: int) -> Solution:
    def thin(samples: Samples) -> Samples:
        times_ns, epochs = np.unique(samples.times_ns, return_inverse=True)  # there may be fewer than rows
        return samples.take(epochs % max(1, round(stride * len(times_ns) / len(solution.times_ns))) == 0)

    def thin_track(track: Track) -> Track:
        rows: dict[str, Any] = {field: getattr(track, field)[::stride].copy() for field in ROW_FIELDS}
        differences = {kind: thin(samples) for kind, samples in track.differences_rtn_m.items()}
        return replace(track, phases=thin(track.phases), differences_rtn_m=differences, **rows)

    return Solution(solution.times_ns[::stride], {name: thin_track(track) for name, track in solution.tracks.items()})


def _chained(days: list[Solution]) -> Solution:
    tracks = {name: Track.chained([day.tracks[name] for day in days]) for name in days[0].tracks}
    return Solution(np.concatenate([day.times_ns for day in days]), tracks)
