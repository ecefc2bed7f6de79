"""relnav demo"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from relnav.cli.options import OutOption


def command(
    out: OutOption = Path("relnav-demo"),
    formation: Annotated[
        Literal["grace", "tandem", "swarm", "prisma", "quartet", "troubled", "cubesat"],
        typer.Option(help="The mission to imitate; a quartet has three deputies."),
    ] = "grace",
    hours: Annotated[float, typer.Option(min=1, max=240, help="How long a flight to simulate.")] = 4.0,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other noise.")] = 1,
    dumps: Annotated[bool, typer.Option(help="Let the link drop twice, and its backlog come late.")] = True,
) -> None:
    """Simulate a formation with a burn and late dumps, navigate it, fit it and look ahead.

    Needs no files. The simulated ones stay in DIR/input, with a mission file to start your own from. The results of
    an earlier demo in DIR are replaced.

    Example: relnav demo --formation tandem
    """
    from relnav.cli.demonstration import demonstrate

    demonstrate(out, formation, hours, seed, dumps)
