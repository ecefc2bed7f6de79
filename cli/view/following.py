"""Subscribes to a daemon and shows what it publishes."""

import sys
import threading
import time
from collections.abc import Iterator

import zmq

from relnav.cli.view.lines import PlainLines
from relnav.cli.view.state import DaemonState, Publication, event_text
from relnav.protocols.wire.envelope import unpack
from relnav.protocols.wire.events import OVERVIEW_TOPIC
from relnav.protocols.wire.sockets import ClientKeys, connect

_REFRESH_S = 0.25
_LAST_WORDS_S = 0.5  # for what is still on its way when the view is told to stop


def follow(
    endpoint: str,
    stop: threading.Event,
    keys: ClientKeys | None = None,
    every_s: float = 1800.0,
    status: Publication | None = None,
    with_overview: bool = False,
) -> None:
    """Until `stop` is set: a live view on a terminal, or else plain lines, with one for each `every_s` of data.

    `status`, an answer from the control socket, fills the view before the next epoch does.
    """
    state = DaemonState()
    if status:
        state.take_status(status, time.monotonic())
    with zmq.Context() as context, connect(context, zmq.SUB, endpoint, keys, {zmq.SUBSCRIBE: b""}) as socket:
        if with_overview:
            socket.subscribe(OVERVIEW_TOPIC)
        if sys.stdout.isatty():
            _show(_publications(socket, stop), state, endpoint)
        else:
            _print(_publications(socket, stop), state, PlainLines(every_s))


def _publications(socket: zmq.Socket, stop: threading.Event) -> Iterator[Publication]:
    """An empty one now and then marks the passing of time."""
    while not stop.is_set():
        yield unpack(socket.recv_multipart()[-1]) if socket.poll(round(1000 * _REFRESH_S)) else {}
    deadline = time.monotonic() + _LAST_WORDS_S
    while time.monotonic() < deadline and socket.poll(0):
        yield unpack(socket.recv_multipart()[-1])


def _show(publications: Iterator[Publication], state: DaemonState, endpoint: str) -> None:
    from rich.live import Live

    from relnav.cli.view.screen import render

    with Live(render(state, endpoint, time.monotonic()), auto_refresh=False) as live:
        drawn_at = 0.0
        for publication in publications:
            now = time.monotonic()
            # Drawn between epochs, so that the orbit and the baselines on the screen are of one time.
            if now - drawn_at >= _REFRESH_S and publication.get("type") in (None, "orbit"):
                live.update(render(state, endpoint, now), refresh=True)
                drawn_at = now
            state.take(publication, now)
        live.update(render(state, endpoint, time.monotonic()))


def _print(publications: Iterator[Publication], state: DaemonState, lines: PlainLines) -> None:
    for event in state.events:
        print(event_text(event), flush=True)
    for publication in publications:
        now = time.monotonic()
        state.take(publication, now)
        news = [*lines.new_verdicts(state, now), *lines.new_overview(state)]
        for line in filter(None, [lines.line_for(publication, state), *news]):
            print(line, flush=True)
