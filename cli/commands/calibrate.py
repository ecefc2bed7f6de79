"""relnav calibrate"""

from pathlib import Path
from typing import Annotated

import typer

from relnav.cli.options import MissionArgument, parse_times, say


def command(
    mission: MissionArgument,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the patterns and their plot.")],
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="ISO 8601, in GPS time.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="ISO 8601, in GPS time.")] = None,
    iterations: Annotated[int, typer.Option(min=1, max=20, help="Fits for each kind of map.")] = 2,
) -> None:
    """Estimate the antennas' phase patterns from the mission's own data, and write them as ANTEX.

    Example: relnav calibrate mission.toml --out patterns --to 2007-03-21T12:00:00
    """
    from relnav.products.calibration.calibrating import calibrate_mission
    from relnav.products.warming import compile_kernels
    from relnav.protocols.mission import load_mission

    start_ns, end_ns = parse_times(start, end)
    loaded = load_mission(mission)
    compile_kernels()
    calibrate_mission(loaded, out, start_ns, end_ns, iterations, say)
