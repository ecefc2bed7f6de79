"""Sky plots of calibrated phase patterns."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from relnav.filters.calibration.patterns import ANGLES_DEG, AZIMUTHS_DEG, CalibratedAntenna

_MOST_COLUMNS = 4


def write_sky_plot(path: Path, antennas: Sequence[CalibratedAntenna], title: str) -> None:
    """Each antenna as seen from above, with its boresight in the middle and the horizon at the rim."""
    chief = antennas[0].antenna.spacecraft
    maps_m = {f"{chief}: absolute": antennas[0].absolute_m}
    for each in antennas[1:]:
        if each.absolute_m is not None and each.differential_m is not None:
            maps_m[f"{each.antenna.spacecraft}: absolute"] = each.absolute_m + each.differential_m
        maps_m[f"{each.antenna.spacecraft} less {chief}: differential"] = each.differential_m
    maps_mm = {label: 1e3 * map_m for label, map_m in maps_m.items() if map_m is not None}
    columns = min(len(maps_mm), _MOST_COLUMNS)
    rows = -(-len(maps_mm) // columns)
    figure = Figure(figsize=(max(4.2 * columns, 7.0), 5.0 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for place, (label, map_mm) in enumerate(maps_mm.items(), 1):
        axes = figure.add_subplot(rows, columns, place, projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
        limit_mm = max(np.abs(map_mm).max(), 0.1)
        mesh = axes.pcolormesh(
            np.radians(AZIMUTHS_DEG), ANGLES_DEG, map_mm.T, shading="gouraud", cmap="RdBu_r", clim=(-limit_mm, limit_mm)
        )
        axes.set_xticks(np.radians([0, 90, 180, 270]), ["+x", "+y", "−x", "−y"])
        axes.set_yticks([30, 60], ["60°", "30°"])
        axes.set_title(label, parse_math=False)
        figure.colorbar(mesh, location="bottom", shrink=0.8, label="added to the range, mm")
    figure.savefig(path, dpi=110)
