"""The daemon's three sockets, and who may use each of them."""

import ipaddress
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.asyncio

from relnav.daemon.service.publishers import Subscription
from relnav.models.errors import RelnavError
from relnav.protocols.settings import DaemonSettings
from relnav.protocols.wire import limits
from relnav.protocols.wire.sockets import read_key

_QUEUED_REQUESTS = 4  # for each sender; beyond them ZeroMQ stops reading, and TCP holds the sender back
_QUEUED_MESSAGES = 1000  # for each subscriber or upstream feed; beyond them messages are dropped
_QUEUED_REPLIES = 100  # for a sender that does not read them
_DRAIN_MS = 500


@dataclass(frozen=True, slots=True)
class Sockets:
    ingest: zmq.Socket
    publish: zmq.Socket
    control: zmq.Socket
    feeds: dict[zmq.Socket, Subscription]  # to other programs' PUB sockets


def is_local(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    try:
        return scheme == "ipc" or ipaddress.ip_address(address.rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        return False


@contextmanager
def open_sockets(settings: DaemonSettings, base: Path, private_ingest: str | None = None) -> Iterator[Sockets]:
    """Needs a running event loop, on which keys are checked. `base` is the folder that the key file is relative to.

    The ingest socket is also bound to `private_ingest`, which asks for no key: it is for this process's own threads.
    """
    endpoints = {
        name: getattr(settings, name).replace("//localhost:", "//127.0.0.1:")
        for name in ("ingest", "publish", "control")
    }
    _check_exposure(settings, endpoints)
    secret = read_key(base / settings.secret_key_file, "secret") if settings.secret_key_file else None
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        if secret:
            stack.enter_context(_authenticator(context, settings))

        def bound(name: str, socket_type: int, max_bytes: int) -> zmq.Socket:
            socket = stack.enter_context(context.socket(socket_type))
            socket.linger, socket.maxmsgsize = _DRAIN_MS, max_bytes
            socket.rcvhwm, socket.sndhwm = (
                (_QUEUED_REQUESTS, _QUEUED_REPLIES) if socket_type == zmq.ROUTER else (_QUEUED_MESSAGES,) * 2
            )
            socket.ipv6 = "[" in endpoints[name]
            if name == "ingest" and private_ingest:
                socket.bind(private_ingest)  # an endpoint keeps the options that were set when it was bound
            if secret:
                socket.curve_server, socket.curve_secretkey, socket.zap_domain = True, secret, name.encode()
            try:
                socket.bind(endpoints[name])
            except zmq.ZMQError as error:
                raise RelnavError(
                    f"cannot bind {endpoints[name]}: {error.strerror}; choose another under [daemon] {name}"
                ) from None
            return socket

        subscriptions = [
            stack.enter_context(closing(Subscription(context, endpoint, _QUEUED_MESSAGES)))
            for endpoint in settings.subscribe
        ]
        yield Sockets(
            ingest=bound("ingest", zmq.ROUTER, limits.MAX_FRAME_BYTES),
            publish=bound("publish", zmq.XPUB, limits.MAX_CONTROL_BYTES),
            control=bound("control", zmq.ROUTER, 2 * limits.MAX_CONTROL_BYTES),
            feeds={one.socket: one for one in subscriptions},
        )


def may_command(settings: DaemonSettings, frame: zmq.Frame) -> bool:
    """The control socket also admits those who may only read, so each command is checked against its sender's key."""
    return settings.secret_key_file is None or frame.get("User-Id") in settings.command_keys


def _check_exposure(settings: DaemonSettings, endpoints: dict[str, str]) -> None:
    has_keys = bool(settings.feed_keys or settings.read_keys or settings.command_keys)
    if has_keys != bool(settings.secret_key_file):
        raise RelnavError(
            "[daemon] secret_key_file and the lists feed_keys, read_keys and command_keys only work together: "
            "make keys with `relnav keygen`"
        )
    for name, endpoint in endpoints.items():
        if not (has_keys or settings.allow_unauthenticated or is_local(endpoint)):
            raise RelnavError(
                f"[daemon] {name} = {endpoint!r} reaches beyond this machine: set secret_key_file and the allowed "
                "keys (`relnav keygen`), or allow_unauthenticated = true"
            )


@dataclass(frozen=True, slots=True)
class _Allowed:
    keys: tuple[str, ...]

    def callback(self, _domain: str, key: bytes) -> bool:
        return key.decode() in self.keys


@contextmanager
def _authenticator(context: zmq.Context, settings: DaemonSettings) -> Iterator[None]:
    from zmq.auth.asyncio import AsyncioAuthenticator

    authenticator = AsyncioAuthenticator(context)
    authenticator.configure_curve_callback("ingest", _Allowed(settings.feed_keys))
    authenticator.configure_curve_callback("publish", _Allowed(settings.read_keys))
    authenticator.configure_curve_callback("control", _Allowed(settings.read_keys + settings.command_keys))
    authenticator.start()
    try:
        yield
    finally:
        authenticator.stop()
