"""The PUB sockets of other programs: keeps the daemon connected to each, and tells when one is gone."""

import time
from collections.abc import Iterator
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from relnav.filters.solution import Event
from relnav.protocols.wire import limits
from relnav.protocols.wire.sockets import connect, is_readable

_HEARTBEAT_MS, _DEAD_AFTER_MS = 5000, 15_000


class Subscription:
    def __init__(self, context: zmq.Context, endpoint: str, queued_messages: int) -> None:
        options: dict[int, int | bytes] = {
            zmq.MAXMSGSIZE: limits.MAX_FRAME_BYTES,
            zmq.RCVHWM: queued_messages,
            zmq.HEARTBEAT_IVL: _HEARTBEAT_MS,
            zmq.HEARTBEAT_TIMEOUT: _DEAD_AFTER_MS,
            zmq.SUBSCRIBE: b"",
        }
        self.endpoint, self.socket = endpoint, connect(context, zmq.SUB, endpoint, options=options)
        self._monitor = self.socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        self._reconnect()  # so that the monitor cannot have missed the first connection
        self._expected_by: float | None = time.monotonic() + _DEAD_AFTER_MS / 1e3
        self._is_lost = self._is_dropped = False

    def close(self) -> None:
        self.socket.disable_monitor()
        self._monitor.close(linger=0)
        self.socket.close()

    def tend(self, time_ns: int) -> Iterator[Event]:
        while is_readable(self._monitor):
            self._is_dropped = recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED
            self._expected_by = None
            if self._is_dropped:
                limit = f"{limits.MAX_FRAME_BYTES >> 20} MiB"
                yield from self._lost(time_ns, f"has stopped, does not answer, or sent a frame of over {limit}")
            elif self._is_lost:
                self._is_lost = False
                yield Event(time_ns, "publisher_resumed", f"The publisher {self.endpoint} is connected again.")
        if self._expected_by is not None and time.monotonic() > self._expected_by:
            yield from self._lost(time_ns, "cannot be reached")
        # After too large a frame ZeroMQ never connects again by itself. Doing so drops whatever is still unread.
        if self._is_dropped and not is_readable(self.socket):
            self._is_dropped = False
            self._reconnect()

    def _lost(self, time_ns: int, cause: str) -> Iterator[Event]:
        if not self._is_lost:
            self._is_lost = True
            yield Event(time_ns, "publisher_lost", f"The publisher {self.endpoint} {cause}. Trying again.")

    def _reconnect(self) -> None:
        with suppress(zmq.ZMQError):  # ZeroMQ may have forgotten the endpoint
            self.socket.disconnect(self.endpoint)
        self.socket.connect(self.endpoint)
