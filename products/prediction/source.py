"""What an output folder knows that a prediction needs. Nothing here writes, and a daemon may be running."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from relnav.filters.prediction.predictor import NotReadyError
from relnav.filters.prediction.trail import LENGTH_NS, SPACING_NS, Mark, Trail
from relnav.filters.solution import Doubt, Status
from relnav.models.environment import Environment
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation
from relnav.models.records import EnvironmentRecord
from relnav.products.joined.blending import Chain
from relnav.products.live import LiveReader
from relnav.protocols.journal.folder import OutputFolder
from relnav.protocols.journal.reader import JournalReader
from relnav.protocols.products.catalogue import Catalogue
from relnav.protocols.wire.limits import MAX_TIME_NS

_NEEDED = ("leap_seconds", "earth_orientation", "space_weather", "gravity", "maneuver", "spacecraft", "ephemeris")


class Source(NamedTuple):
    formation: Formation
    environment: Environment
    marks: Sequence[Mark]
    origin: str  # of the last mark: "live" or "final"


def read_environment(path: Path) -> Environment:
    folder = OutputFolder(path)
    if not (folder.journal.is_file() and folder.solutions.is_file()):
        raise RelnavError(f"{path} holds no journal and solutions: give the folder named by --out of run or process")
    with JournalReader(path) as journal:
        environment = Environment(journal.founded())
        for record in (record for name in _NEEDED for record in journal.lasting(name)):
            environment.apply(cast(EnvironmentRecord, record))
    return environment


def read_source(path: Path, environment: Environment, until_ns: int | None = None) -> Source:
    """With `until_ns`, from the live solutions up to then alone, since a final arc knows what came later."""
    marks = _live_marks(path, environment.founded.chief.name, MAX_TIME_NS if until_ns is None else until_ns)
    formation = environment.formation_at(marks[-1].time_ns)
    best = marks if until_ns is not None else _with_final(OutputFolder(path), formation, marks)
    return Source(formation, environment, best, "live" if best[-1] is marks[-1] else "final")


def _live_marks(path: Path, chief: str, until_ns: int) -> Sequence[Mark]:
    with LiveReader(path) as live:
        while span := live.span(-MAX_TIME_NS, until_ns):
            trail, start_ns = Trail(chief), span[1] - LENGTH_NS - SPACING_NS
            for solution in live.revised_solutions(start_ns, span[1]):
                trail.add(solution)
            if trail.marks and trail.marks[-1].time_ns == span[1]:
                return trail.marks
            until_ns = min(trail.marks[-1].time_ns if trail.marks else start_ns, span[1] - 1)
    raise NotReadyError(f"{path} has no measured epoch to predict from")


def _with_final(folder: OutputFolder, formation: Formation, marks: Sequence[Mark]) -> list[Mark]:
    """Each orbit and baseline from the final products, wherever they have it with a smaller sigma."""
    best = {mark.time_ns: mark for mark in marks}
    chain = Chain(folder.products, Catalogue(folder.products).in_force(), formation.names)
    for day in chain.days(marks[0].time_ns, marks[-1].time_ns):
        for row in np.flatnonzero(np.isin(day.solution.times_ns, list(best))):
            mark = best[int(day.solution.times_ns[row])]
            better = {
                name: live._replace(
                    state_itrf=track.state_itrf[row],
                    sigma_rtn_m=track.sigma_rtn_m[row],
                    status=str(track.status[row]),
                    doubts=(Doubt.UNMODELLED_FORCE,) * live.pushed,
                )
                for name, live in mark.waypoints.items()
                if (track := day.solution.tracks.get(name)) is not None
                and track.status[row] in (Status.FIXED, live.status)
                and np.linalg.norm(track.sigma_rtn_m[row]) < np.linalg.norm(live.sigma_rtn_m)
            }
            if better:
                best[mark.time_ns] = Mark(mark.time_ns, mark.waypoints | better)
    return list(best.values())
