"""relnav bridge"""

from pathlib import Path
from typing import Annotated

import typer

from relnav.cli.options import KeyOption, ServerKeyOption


def command(
    receivers: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=SOURCE", help="A spacecraft, and a stream or a capture file."),
    ] = None,
    folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Send the GPS orbit, clock and maneuver files that appear here.")
    ] = None,
    to: Annotated[str, typer.Option(metavar="ENDPOINT", help="The daemon's ingest socket.")] = "tcp://127.0.0.1:5570",
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="The day on which the data start. Default: from the clock or a 1019."),
    ] = None,
    corrections: Annotated[
        list[str] | None,
        typer.Option(metavar="SOURCE", help="A stream or capture of orbit and clock corrections, or of ephemerides."),
    ] = None,
    centre_of_mass: Annotated[
        bool, typer.Option("--centre-of-mass", help="The corrections refer to the centre of mass, not the antenna.")
    ] = False,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The caster's password. Default: $RELNAV_NTRIP_PASSWORD.")
    ] = None,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Feed a running daemon from RTCM 3 receivers, correction streams, captures or a watched folder.

    A stream is tcp://HOST:PORT or ntrip://USER@HOST:PORT/MOUNTPOINT, with ntrips:// for TLS. Of GPS and Galileo it
    reads MSM4 to MSM7, ephemerides and state-space corrections. With streams or a folder alone it runs until stopped,
    and reconnects by itself. With captures it sends the folder first, and exits at their end.

    Example: relnav bridge A=tcp://127.0.0.1:2101 B=tcp://127.0.0.1:2102 --folder incoming
    """
    from relnav.cli.bridging import run_bridge
    from relnav.protocols.wire.sockets import client_keys

    run_bridge(
        receivers or [], folder, to, date, client_keys(key, server_key), corrections, centre_of_mass, password_file
    )
