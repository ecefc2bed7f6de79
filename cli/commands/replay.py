"""relnav replay"""

from pathlib import Path
from typing import Annotated

import typer

from relnav.cli.options import EphemerisOption, KeyOption, ServerKeyOption
from relnav.models.errors import RelnavError

_SQLITE_MAGIC = b"SQLite format 3\0"


def command(
    source: Annotated[
        Path, typer.Argument(metavar="MISSION", help="A mission file, or the output folder or journal of a run.")
    ],
    to: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="The daemon's ingest socket. Default: the mission's, or port 5570."),
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Send X times as fast as real time. Default: at full speed.")
    ] = None,
    ephemeris: EphemerisOption = None,
    give_up: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to keep trying when the daemon does not answer.")
    ] = 120.0,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
    dumps: Annotated[
        bool, typer.Option("--dumps", help="Send each spacecraft's data once an orbit, late and out of order.")
    ] = False,
) -> None:
    """Send a mission's files, or a journal, to a running daemon.

    A journal sent to a new daemon with the same mission gives the same solutions, bit for bit. A mission with no
    observations is sent too, to bring a daemon better GNSS products.

    Example: relnav replay mission.toml --speed 100
    """
    import logging
    from contextlib import nullcontext

    from relnav.protocols.mission import load_mission
    from relnav.protocols.settings import DaemonSettings
    from relnav.protocols.wire.sockets import client_keys
    from relnav.replay.feeding import FileFeeder
    from relnav.replay.missions import mission_parcels
    from relnav.replay.sending import FULL_SPEED_MESSAGES, journal_parcels, paced, send

    if speed is not None and not speed > 0:
        raise RelnavError("--speed must be greater than 0; leave it out for full speed")
    if not give_up > 0:
        raise RelnavError("--give-up must be greater than 0")
    logging.basicConfig(format="relnav: %(message)s")
    messages, names = FULL_SPEED_MESSAGES if speed is None else 1, []
    if is_journal := _is_journal(source):
        if dumps:
            raise RelnavError("--dumps needs a mission file: a journal is always sent in its own order")
        parcels, settings = journal_parcels(source, messages), DaemonSettings()
    else:
        mission = load_mission(source, needs_spacecraft=False)
        parcels, settings = mission_parcels(mission, ephemeris, messages, dumps), mission.settings.daemon
        names = [name for name in mission.formation().names if mission.files[name].observations]
    endpoint = to or settings.ingest.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:")
    resend_after_s = give_up / 2 if is_journal else 3.0  # a journal's revisions keep the daemon busy for long
    with FileFeeder(endpoint, client_keys(key, server_key), give_up, resend_after_s) as feeder:
        feeder.name_spacecraft(names)
        with feeder.verbatim() if is_journal else nullcontext():
            totals = send(feeder, parcels if speed is None else paced(parcels, speed), strict=is_journal)
    print(f"{endpoint}: {totals}")


def _is_journal(source: Path) -> bool:
    if not source.is_file():
        return source.is_dir()
    with open(source, "rb") as file:
        return file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC
