"""Senders that lose nothing: each request is repeated until the daemon says that it is on disk.

One request is in flight at a time, so messages arrive in the order given, even across a restart of the daemon. That
costs no speed, because the daemon acknowledges a request before it works on it.
"""

import asyncio
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import msgpack
import zmq
import zmq.asyncio

from relnav.models.errors import RelnavError
from relnav.protocols.wire import limits
from relnav.protocols.wire.envelope import WIRE_VERSION, Map, unpack
from relnav.protocols.wire.limits import WireError
from relnav.protocols.wire.messages import Message, encode
from relnav.protocols.wire.sockets import ClientKeys, connect

_BATCH_BYTES = limits.MAX_REQUEST_BYTES - 128  # leaves room for the envelope
_PAUSE_WHEN_BUSY_S = 0.1

Sendable = Message | Map | bytes  # a record, a message as a map, or that map already packed


@dataclass(frozen=True, slots=True)
class Refusal:
    index: int  # among the messages given to `send`
    reason: str
    error: str


@dataclass(frozen=True, slots=True)
class Receipt:
    """Accepted and duplicate messages are on the daemon's disk. Sending a refused one again will not help."""

    accepted: int = 0
    duplicates: int = 0
    refused: tuple[Refusal, ...] = ()
    warnings: tuple[tuple[int, str], ...] = ()  # the index of a message that was taken, and what was left out of it

    def _with(self, reply: Map, first_index: int) -> "Receipt":
        refused = tuple(
            Refusal(first_index + item["index"], item["reason"], item["error"]) for item in reply["refused"]
        )
        warnings = tuple((first_index + item["index"], item["warning"]) for item in reply.get("warnings", ()))
        accepted, duplicates = self.accepted + reply["accepted"], self.duplicates + reply["duplicates"]
        return Receipt(accepted, duplicates, self.refused + refused, self.warnings + warnings)


def packed(message: Sendable) -> bytes:
    if isinstance(message, bytes):
        return message
    return msgpack.packb(message if isinstance(message, dict) else encode(message))


class _Sender:
    """What does not depend on how one waits."""

    def __init__(
        self,
        endpoint: str,
        keys: ClientKeys | None = None,
        *,
        resend_after_s: float = 3.0,
        give_up_s: float | None = None,
        patient: bool = False,
    ) -> None:
        """`give_up_s` bounds the time spent on one request. A `patient` sender sends its own `Release` messages."""
        self._endpoint, self._keys = endpoint, keys
        self._resend_after_ms = round(1000 * resend_after_s)
        self._give_up_s = give_up_s
        self._batch_fields: Map = {"patient": patient}
        self._context = zmq.Context()
        try:
            self._socket = self._connect()
        except RelnavError:
            self._context.term()
            raise

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def _connect(self) -> zmq.Socket:
        return connect(self._context, zmq.REQ, self._endpoint, self._keys)

    def _reconnect(self) -> None:
        # A new socket drops the unsent copy of the request, and can never see a late reply to it.
        self._socket.close()
        self._socket = self._connect()

    def _requests(self, messages: Iterable[Sendable]) -> Iterator[tuple[int, bytes]]:
        """Batches within the limits, each with the index of its first message."""
        bodies: list[bytes] = []
        first_index = size = 0
        for body in map(packed, messages):
            if len(body) > _BATCH_BYTES:
                raise WireError("too_large", f"a message may have {_BATCH_BYTES} bytes, and this one has {len(body)}")
            if len(bodies) == limits.MAX_BATCH_MESSAGES or size + len(body) > _BATCH_BYTES:
                yield first_index, self._batch(bodies)
                first_index, bodies, size = first_index + len(bodies), [], 0
            bodies.append(body)
            size += len(body)
        if bodies:
            yield first_index, self._batch(bodies)

    def _batch(self, bodies: list[bytes]) -> bytes:
        envelope = msgpack.packb({"version": WIRE_VERSION, "type": "batch", **self._batch_fields, "messages": []})
        # The last byte is the empty list, which gives way to the messages as they are already packed.
        return b"".join([envelope[:-1], msgpack.Packer().pack_array_header(len(bodies)), *bodies])

    def _settled(self, reply: Map | None, started: float) -> bool:
        """Whether the request is done with. Raises if it never will be."""
        if reply is not None and "accepted" in reply:
            return True
        if reply is not None and reply.get("reason") not in limits.TEMPORARY_REASONS:
            raise WireError(str(reply.get("reason")), f"{self._endpoint} refused: {reply.get('error')}")
        if self._give_up_s is not None and time.monotonic() - started >= self._give_up_s:
            cause = reply["error"] if reply else "is `relnav run` running, and are the keys right?"
            raise RelnavError(f"no acknowledgement from {self._endpoint} in {self._give_up_s:g} s: {cause}")
        return False


class Feeder(_Sender):
    """Feeds a daemon from ordinary code: `with Feeder("tcp://127.0.0.1:5570") as feeder: feeder.send(records)`."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def send(self, messages: Iterable[Sendable]) -> Receipt:
        """Returns once the daemon has judged every message."""
        receipt = Receipt()
        for first_index, request in self._requests(messages):
            receipt = receipt._with(self._deliver(request), first_index)
        return receipt

    def _deliver(self, request: bytes) -> Map:
        started = time.monotonic()
        while not self._settled(reply := self._exchange(request), started):
            time.sleep(_PAUSE_WHEN_BUSY_S)
        assert reply is not None
        return reply

    def _connect(self) -> zmq.Socket:
        socket = super()._connect()
        socket.sndtimeo = socket.rcvtimeo = self._resend_after_ms
        return socket

    def _exchange(self, request: bytes) -> Map | None:
        try:
            self._socket.send(request)
            return unpack(self._socket.recv())
        except zmq.Again:
            self._reconnect()
            return None


class AsyncFeeder(_Sender):
    """`Feeder` for asyncio. Calls from several tasks take turns."""

    _turn: asyncio.Lock | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    async def send(self, messages: Iterable[Sendable]) -> Receipt:
        receipt = Receipt()
        self._turn = self._turn or asyncio.Lock()
        async with self._turn:
            for first_index, request in self._requests(messages):
                started = time.monotonic()
                while not self._settled(reply := await self._exchange(request), started):
                    await asyncio.sleep(_PAUSE_WHEN_BUSY_S)
                assert reply is not None
                receipt = receipt._with(reply, first_index)
        return receipt

    async def _exchange(self, request: bytes) -> Map | None:
        reply = None
        poller = zmq.asyncio.Poller()
        try:
            poller.register(self._socket, zmq.POLLOUT)
            if await poller.poll(self._resend_after_ms):
                self._socket.send(request, zmq.DONTWAIT)
                poller.modify(self._socket, zmq.POLLIN)
                if await poller.poll(self._resend_after_ms):
                    reply = unpack(self._socket.recv(zmq.DONTWAIT))
        finally:
            if reply is None:  # also when the task is cancelled
                self._reconnect()
        return reply
