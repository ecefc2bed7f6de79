"""Makes one arc from a mission's files, with the daemon's own product code."""

from pathlib import Path
from typing import Any

import numpy as np

from relnav.filters.realtime.navigator import navigate
from relnav.models.cadence import row_times_ns
from relnav.models.constants import NS_PER_S
from relnav.models.errors import RelnavError
from relnav.models.formation import Formation
from relnav.products.arc.inputs import ArcInputs, gather
from relnav.products.arc.making import make_product
from relnav.products.archive.damage import despite_damage
from relnav.products.jobs import serve
from relnav.products.plan import Arc
from relnav.protocols.mission import Mission, load_mission
from relnav.protocols.mission.records import mission_records
from relnav.protocols.products.catalogue import Catalogue
from relnav.protocols.settings import ProductSettings


def work(order: dict[str, Any]) -> dict[str, Any]:
    arc, catalogue = Arc(**order["arc"]), Catalogue(Path(order["products"]))
    if catalogue.next_version(arc.name) > order["version"]:
        return {}  # published by a cluster's worker that died before it could say so
    mission = load_mission(Path(order["mission"]))
    formation = mission.formation(order["ephemeris"])
    inputs = _read(mission, formation, arc)
    tags_ns = [epoch.time_ns for epoch in inputs.observations[formation.chief.name]]
    if len(tags_ns) < 2:
        raise RelnavError(f"{formation.chief.name} has no observations in it")
    times_ns = np.array(row_times_ns(tags_ns, round(mission.settings.daemon.max_coast_s * NS_PER_S)), np.int64)
    live = navigate(formation, inputs.environment, inputs.observations, times_ns)
    make_product(catalogue, inputs, live, {}, ProductSettings(**order["settings"]), "reprocess")
    return {}


def _read(mission: Mission, formation: Formation, arc: Arc) -> ArcInputs:
    """A damaged file fails the arc only if the arc's middle third is then left without that kind of data."""
    records, damages = despite_damage(
        mission, lambda usable: list(mission_records(usable, formation.ephemeris, arc.start_ns, arc.end_ns))
    )
    third_ns = (arc.end_ns - arc.start_ns) // 3
    middle = [each for each in records if arc.start_ns + third_ns < getattr(each, "time_ns", 0) < arc.end_ns - third_ns]
    for damage in damages:
        if not any(map(damage.is_of_series, middle)):
            raise damage.error
    left_out = {"damaged_files": [str(damage.error) for damage in damages]} if damages else {}
    return gather(formation, arc, records, {"mission": mission.path.name, **left_out})


if __name__ == "__main__":
    serve(work)
