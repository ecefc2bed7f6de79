"""From a mission's files to an ANTEX file for each spacecraft."""

import json
import math
import os
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from relnav.filters.calibration.patterns import Round, calibrate
from relnav.filters.final.arc import ArcData
from relnav.models.errors import RelnavError
from relnav.models.time import DAY_NS, to_iso
from relnav.products.calibration.sky_plot import write_sky_plot
from relnav.protocols.formats.gnss import write_antex
from relnav.protocols.mission import Mission
from relnav.protocols.mission.in_memory import mission_observations
from relnav.protocols.mission.records import mission_span


def calibrate_mission(
    mission: Mission, out: Path, start_ns: int | None, end_ns: int | None, iterations: int, say: Callable[[str], None]
) -> dict[str, Path]:
    """Returns the file written for each spacecraft."""
    if not mission.orbits:
        raise RelnavError(f"{mission.path}: patterns need precise GPS orbits; list SP3 files under [gps] orbits")
    paths = {spacecraft.name: out / f"antenna-{spacecraft.name}.atx" for spacecraft in mission.spacecraft}
    plot = out / "antennas.png"
    for path in (*paths.values(), plot):
        if path.exists() and any(path.samefile(source) for source in mission.inputs):
            raise RelnavError(f"{path} is an input of this mission and would be overwritten; choose another --out")
    start_ns, end_ns = _span(mission, start_ns, end_ns)
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):  # now, and not after the fits
        raise RelnavError(f"{out} cannot be written to; choose another --out")
    span = f"{to_iso(start_ns)[:19]} to {to_iso(end_ns)[:19]}"
    say(f"Calibrating on {span}.")
    results = calibrate(
        mission.formation(), lambda: _arcs(mission, start_ns, end_ns), iterations, lambda done: say(_round_text(done))
    )
    comments = (
        f"Phase pattern of {mission.name}, from {span}.",
        "Azimuth runs from body +x towards +y. The offsets are those of the mission file.",
        "A deputy's pattern holds only together with the chief's of the same calibration.",
    )
    for result in results:
        write_antex(paths[result.antenna.spacecraft], [result.antenna], comments)
    write_sky_plot(plot, results, f"{mission.name}, {span}")
    say(f"The maps are drawn in {plot}. To use them, add to each [[spacecraft]] of the mission file:")
    for name, path in paths.items():
        relative = os.path.relpath(path.resolve(), mission.path.parent.resolve())
        say(f"  antex = {json.dumps(relative, ensure_ascii=False)}  # {name}")
    return paths


def _span(mission: Mission, start_ns: int | None, end_ns: int | None) -> tuple[int, int]:
    first_ns, last_ns = mission_span(mission)
    start_ns = first_ns if start_ns is None else max(start_ns, first_ns)
    end_ns = last_ns if end_ns is None else min(end_ns, last_ns)
    if start_ns >= end_ns:
        raise RelnavError(
            f"--from and --to leave no data; the mission runs from {to_iso(first_ns)} to {to_iso(last_ns)}"
        )
    return start_ns, end_ns


def _arcs(mission: Mission, start_ns: int, end_ns: int) -> Iterator[ArcData]:
    """Of equal length, a day at most."""
    count = math.ceil((end_ns - start_ns) / DAY_NS)
    for first_ns, next_ns in pairwise(start_ns + (end_ns + 1 - start_ns) * part // count for part in range(count + 1)):
        formation, environment, observations, _ = mission_observations(mission, None, first_ns, next_ns - 1)
        tags_ns = np.array([epoch.time_ns for epoch in observations[formation.chief.name]], np.int64)
        yield ArcData(formation, environment, observations, tags_ns)


def _round_text(done: Round) -> str:
    figures = ", ".join(f"{name} {1e3 * rms_m:.2f} mm" for name, rms_m in done.residual_rms_m.items())
    return f"{'differential' if done.is_differential else 'absolute':>12}: residuals of {figures or 'none'}"
