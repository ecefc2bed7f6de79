"""relnav reprocess"""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from relnav.cli.options import EphemerisOption, OutOption, say
from relnav.models.errors import RelnavError
from relnav.protocols.wire.limits import MAX_TIME_NS


def command(
    mission: Annotated[
        Path, typer.Argument(metavar="MISSION", help="A mission file, or the output folder of a daemon.")
    ],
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

    Run again, it makes only the arcs that are missing or whose inputs have changed. An arc that fails does not stop
    the others. It ends with a table and a plot of daily range RMS, fix share and availability.

    Example: relnav reprocess mission.toml --from 2007-01-01 --to 2007-12-31 --out year
    """
    from rich.console import Console
    from rich.progress import track

    from relnav.products.archive.campaign import Campaign
    from relnav.products.archive.executors import cluster, local_cores
    from relnav.products.warming import compile_kernels

    campaign = Campaign(mission, out, _span(start, end), ephemeris, dummy_maneuvers)
    if scheduler is None:
        compile_kernels()
    with local_cores(jobs) if scheduler is None else cluster(scheduler) as executor:
        bar = partial(track, description="Making arcs", console=Console(stderr=True), transient=True)
        with_bar = sys.stderr.isatty()  # in older releases of rich, a disabled bar still prints an empty line
        campaign.run(
            lambda orders: iter(bar(executor(orders), total=len(orders))) if with_bar else executor(orders), redo, say
        )


def _span(start: str | None, end: str | None) -> tuple[int, int]:
    """A date alone stands for the whole of that day."""
    from relnav.models.time import DAY_NS, from_iso

    start_ns = -MAX_TIME_NS if start is None else from_iso(start)
    end_ns = MAX_TIME_NS if end is None else from_iso(end) + (0 if ":" in end else DAY_NS - 1)
    if start_ns > end_ns:
        raise RelnavError(f"--from {start} is later than --to {end}")
    return start_ns, end_ns
