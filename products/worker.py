"""The scheduler's worker: makes one arc from the journal, or joins the arcs that there are."""

import fcntl
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from relnav.products.jobs import serve
from relnav.products.live import LiveReader
from relnav.products.plan import Arc, ArcGrid
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.products.antennas import read_lessons
from relnav.protocols.products.catalogue import Catalogue
from relnav.protocols.settings import ProductSettings


def work(order: dict[str, Any]) -> dict[str, Any]:
    folder = OutputFolder(Path(order["folder"]))
    with open(folder.products / ".lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the worker of a daemon that was killed may take a moment to follow it
        Catalogue(folder.products).remove_unfinished()
        if "arc" in order:
            return _make(folder, Arc(**order["arc"]), ProductSettings(**order["settings"]), order["reason"])
        _join(folder, order["whole"])
        return {}


def _make(folder: OutputFolder, arc: Arc, settings: ProductSettings, reason: str) -> dict[str, Any]:
    from relnav.products.arc.inputs import gather
    from relnav.products.arc.making import draft_product, finish_fit, make_product, navigated

    span = (arc.start_ns, arc.end_ns)
    with JournalReader(folder.path) as journal, LiveReader(folder.path) as live:
        source, configuration = {"journal_sequence": journal.last_sequence(*span)}, journal.last_configuration()
        inputs = gather(journal.founded(), arc, journal.records(*span), source)
        solutions = list(live.revised_solutions(*span))
        live_ranges = {deputy.name: live.residuals(deputy.name, *span) for deputy in inputs.formation.deputies}
    if not solutions and configuration:  # all of it came too late for a revision
        solutions = navigated(inputs, configuration.max_coast_s)
    catalogue, grid = Catalogue(folder.products), ArcGrid(settings)
    teachers = catalogue.teachers(map(grid.name, grid.teachers(grid.number(arc.name))))
    offered = {each.arc: read_lessons(folder.products / each.name, each.lessons_sha256) for each in teachers}
    live_ns = np.array([solution.time_ns for solution in solutions], np.int64)
    fitted = finish_fit(draft_product(inputs, live_ns, settings), offered)
    fitted = replace(fitted, lessons_from={each.arc: each.lessons_sha256 for each in teachers})  # damaged ones too
    product = make_product(catalogue, inputs, fitted, solutions, live_ranges, settings, reason)
    return {
        "product": product.name,
        "path": f"{folder.products.name}/{product.name}",
        "version": product.version,
        "reason": reason,
        "first_ns": product.first_ns,
        "last_ns": product.last_ns,
        "drag_changes": product.drag_changes,
    }


def _join(folder: OutputFolder, whole: bool) -> None:
    from relnav.products.joined.files import join_by_day, join_whole

    with JournalReader(folder.path) as journal:
        formation = journal.formation()
    if whole:
        join_whole(folder, formation)
    elif recent := join_by_day(folder, formation):
        from relnav.products.report.run import write_run_report

        write_run_report(folder.path, recent)


if __name__ == "__main__":
    serve(work)
