"""What the live filter and the final fit have learnt of the antennas."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from relnav.filters.realtime.patterns import learnt_pattern_m
from relnav.filters.sky_grid import interpolated
from relnav.models.arrays import FloatArray
from relnav.models.errors import RelnavError
from relnav.products.report.charts import SKY_CELL_DEG, sky_chart
from relnav.products.report.contents import Contents
from relnav.products.report.markup import NOTHING, number, section, side_by_side, table, triple
from relnav.protocols.journal.checkpoints import CHECKPOINT_VERSION, Checkpoints

_MOST_ROWS = 12
_IONOSPHERE_FREE_SHARE = -1.546  # of GPS L2
_MIDDLES_DEG = np.arange(0.5 * SKY_CELL_DEG, 360.0, SKY_CELL_DEG)
_AZIMUTHS_RAD, _ELEVATIONS_RAD = np.radians(np.meshgrid(_MIDDLES_DEG, _MIDDLES_DEG[_MIDDLES_DEG < 90.0])).reshape(2, -1)


def live_antennas(folder: Path) -> dict[str, Mapping]:
    """By deputy, the snapshot of its `Patterns` in the latest checkpoint, if there is one of this release."""
    checkpoints = Checkpoints(folder)
    try:
        version, state = checkpoints.read(checkpoints.sequences()[0])
    except (IndexError, OSError, RelnavError):
        return {}
    if version != CHECKPOINT_VERSION or not (navigator := state["navigator"]):
        return {}
    deputies = (member["name"] for member in navigator["formation"]["spacecraft"][1:])
    return {name: baseline["patterns"] for name, baseline in zip(deputies, navigator["baselines"], strict=True)}


def antennas_section(contents: Contents, deputy: str) -> str:
    rows, charts = [], []
    products = [product for product in contents.products if deputy in product.antennas]
    for product in products[-_MOST_ROWS:]:
        found = product.antennas[deputy]
        vectors = (triple(found.get(key, ()), ".2f", 1e3) for key in ("offset_body_m", "sigma_body_m"))
        doubt = f"Not passed on: {found['doubt']}." if "doubt" in found else ""
        rows.append((f"final, {product.name}", *vectors, number(found.get("carried_s"), ".1f", 1 / 3600), doubt))
    if live := contents.live_antennas.get(deputy):
        share = products[-1].checks.get(deputy, {}).get("l2_share") if products else None
        pattern_m = learnt_pattern_m(live, _IONOSPHERE_FREE_SHARE if share is None else share)
        if chart := _chart("phase pattern, real time [mm]", pattern_m):
            rows.append(("real time", triple((None, None, -live["height_m"]), ".2f", 1e3), NOTHING, NOTHING, ""))
            charts.append(chart)
    if deputy in contents.patterns_m:
        charts.append(_chart("phase pattern, latest final product [mm]", contents.patterns_m[deputy]))
    chief = contents.formation.chief.name
    note = (
        f"What the mission file's antenna models leave in the phases of {deputy} less those of {chief}, in the body "
        f"frame of {deputy}. The offset is how far the phase centre lies from where it is said to be; along the track "
        "it shows only when a spacecraft turns. A pattern is added to the range. The final one is free of the offset; "
        "the live filter has an offset along z alone, and the rest is in its pattern."
    )
    heading = ("solution", "offset, x / y / z [mm]", "1σ [mm]", "from earlier arcs [h]", "")
    return section(
        "antennas", f"Antennas, {deputy} − {chief}", note, table(heading, rows, "words"), side_by_side(*charts)
    )


def _chart(title: str, pattern_m: FloatArray) -> str:
    values_mm = 1e3 * interpolated(pattern_m, _ELEVATIONS_RAD, _AZIMUTHS_RAD)
    if np.isfinite(values_mm).any():
        values_mm -= np.nanmean(values_mm)  # a constant is the clock's
    return sky_chart(title, _AZIMUTHS_RAD, _ELEVATIONS_RAD, values_mm)
