"""Options and arguments that several commands share."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from relnav.models.errors import RelnavError

KeyOption = Annotated[
    Path | None, typer.Option("--key", metavar="FILE", help="Your secret key, if the daemon uses CURVE.")
]
ServerKeyOption = Annotated[Path | None, typer.Option("--server-key", metavar="FILE", help="The daemon's public key.")]
ControlOption = Annotated[str, typer.Option("--control", metavar="ENDPOINT", help="The daemon's control socket.")]

DEFAULT_CONTROL = "tcp://127.0.0.1:5572"

MissionArgument = Annotated[Path, typer.Argument(metavar="MISSION", help="The mission file.", show_default=False)]
OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the journal and the results.")]
EphemerisOption = Annotated[
    Literal["precise", "broadcast"] | None,
    typer.Option("--ephemeris", help="The GPS orbits and clocks to use. Default: precise, if the mission gives any."),
]

say = partial(print, flush=True)


def parse_times(start: str | None, end: str | None) -> tuple[int | None, int | None]:
    """The two ends of a span, either of which may be open."""
    from relnav.models.time import from_iso

    start_ns, end_ns = (None if text is None else from_iso(text) for text in (start, end))
    if start_ns is not None and end_ns is not None and start_ns > end_ns:
        raise RelnavError(f"the start, {start}, is later than the end, {end}")
    return start_ns, end_ns
