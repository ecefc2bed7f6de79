"""relnav reprocess"""

from pathlib import Path
from typing import Annotated

import typer

from relnav.cli.options import EphemerisOption, MissionArgument, OutOption


def command(
    mission: MissionArgument,
    out: OutOption = Path("relnav-reprocessed"),
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day, in GPS time.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day, which is included.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Arcs at a time. Default: one for each core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers see the same files.")
    ] = None,
    redo: Annotated[bool, typer.Option("--redo", help="Make new versions of finished arcs too.")] = False,
    dummy_maneuvers: Annotated[
        bool, typer.Option("--dummy-maneuvers", help="Insert zero burns and report their scatter.")
    ] = False,
    ephemeris: EphemerisOption = None,
) -> None:
    """Make the final products of an archive, arc by arc.

    Run again, it skips the arcs that are finished. An arc that fails does not stop the others. It ends with a table
    and a plot of daily range RMS, fix share and availability.

    Example: relnav reprocess mission.toml --from 2007-01-01 --to 2007-12-31 --out year
    """
    from relnav.products.archive.campaign import Campaign, parse_span
    from relnav.products.archive.executors import cluster, local_cores

    campaign = Campaign(mission, out, parse_span(start, end), ephemeris, dummy_maneuvers)
    with local_cores(jobs) if scheduler is None else cluster(scheduler) as executor:
        campaign.run(executor, redo)
