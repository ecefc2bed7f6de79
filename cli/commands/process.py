"""relnav process"""

from typing import Annotated

import typer

from relnav.cli.options import EphemerisOption, MissionArgument, OutOption


def command(
    mission: MissionArgument,
    out: OutOption,
    ephemeris: EphemerisOption = None,
    no_final: Annotated[bool, typer.Option("--no-final", help="Make the real-time solution only.")] = False,
    dummy_maneuvers: Annotated[
        bool, typer.Option("--dummy-maneuvers", help="Also fit burns of size zero, whose scatter shows the accuracy.")
    ] = False,
) -> None:
    """Stream a mission's files through the daemon at full speed.

    Ends when the final products are written. Run again on the same folder, it goes on where it stopped.
    Exits with 1, and names the cause, if it solves no baseline.

    Example: relnav process mission.toml --out results
    """
    from relnav.cli.processing import process, progress_bar
    from relnav.protocols.mission import load_mission

    products = ({"enabled": False} if no_final else {}) | ({"dummy_maneuvers": True} if dummy_maneuvers else {})
    process(load_mission(mission), out, ephemeris, products, progress_bar, ahead=True)
