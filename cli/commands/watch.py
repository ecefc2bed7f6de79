"""relnav watch"""

from typing import Annotated

import typer

from relnav.cli.options import DEFAULT_CONTROL, KeyOption, ServerKeyOption

_DEFAULT_PUBLISH = "tcp://127.0.0.1:5571"


def command(
    publish: Annotated[str, typer.Option(metavar="ENDPOINT", help="The daemon's publish socket.")] = _DEFAULT_PUBLISH,
    control: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Its control socket, for past events. Default: 5572, unless --publish."),
    ] = None,
    every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, max=1e9, help="Data time between plain lines; 0 for every epoch.")
    ] = 60.0,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Show a running daemon: verdict, baseline, status, satellites, range RMS, latency, coverage, burns and events.

    Without a terminal it prints plain lines. It waits for a daemon that is not there yet. Ctrl-C ends it.

    Example: relnav watch --publish tcp://127.0.0.1:5571
    """
    import signal
    import sys
    import threading

    from relnav.cli.view.following import follow
    from relnav.models.errors import RelnavError
    from relnav.protocols.wire.control import ask
    from relnav.protocols.wire.sockets import client_keys

    keys, status, stop = client_keys(key, server_key), None, threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if control or publish == _DEFAULT_PUBLISH:
        try:
            status = ask(control or DEFAULT_CONTROL, "status", keys, timeout_s=1.0)
        except RelnavError as error:
            print(f"relnav: {error} Waiting for it; Ctrl-C ends this.", file=sys.stderr)
    follow(publish, stop, keys, every, status, with_overview=True)
