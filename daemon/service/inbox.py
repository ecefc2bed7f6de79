"""Waiting for ZeroMQ sockets on the event loop, with less work for each message than zmq.asyncio does."""

import asyncio
from collections.abc import Sequence
from typing import Self

import zmq

from relnav.protocols.wire.limits import MAX_FRAMES
from relnav.protocols.wire.sockets import is_readable


def receive(socket: zmq.Socket, max_bytes: int) -> tuple[list[bytes], zmq.Frame | None]:
    """The envelope and the last frame, which is None if the frames before it are too many or make it too large.

    No frame is copied or kept beyond the limits.
    """
    route: list[bytes] = []
    count = size = 0
    while (frame := socket.recv(copy=False)).more:
        count, size = count + 1, size + len(frame)
        if count < MAX_FRAMES and size <= max_bytes:
            route.append(frame.bytes)
    # A ROUTER's first frame is the sender's identity, which is no part of the request.
    size -= len(route[0]) if route and socket.type == zmq.ROUTER else 0
    return route, None if count >= MAX_FRAMES or (size and size + len(frame) > max_bytes) else frame


class Inbox:
    def __init__(self, sockets: Sequence[zmq.Socket]) -> None:
        self._sockets = sockets
        self._loop = asyncio.get_running_loop()
        self._stirred = asyncio.Event()

    def __enter__(self) -> Self:
        for socket in self._sockets:
            self._loop.add_reader(socket.fileno(), self._stirred.set)
        return self

    def __exit__(self, *exception: object) -> None:
        for socket in self._sockets:
            self._loop.remove_reader(socket.fileno())

    def readable(self) -> list[zmq.Socket]:
        return [socket for socket in self._sockets if is_readable(socket)]

    async def wait(self, longest_s: float) -> list[zmq.Socket]:
        """The sockets that hold a message, which may be none. Other tasks always get a turn first."""
        # A socket's descriptor signals only changes, so the socket itself must be asked before every wait.
        self._stirred.clear()
        alarm = self._loop.call_later(0.0 if self.readable() else longest_s, self._stirred.set)
        await self._stirred.wait()
        alarm.cancel()
        return self.readable()
