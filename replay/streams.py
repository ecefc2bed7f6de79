"""Streams of RTCM 3 on a TCP port or an NTRIP caster: how they are written, their passwords, and one connection."""

import os
import re
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from relnav.models.errors import RelnavError
from relnav.protocols.formats.rtcm import Framer
from relnav.replay import ntrip

PASSWORD_VARIABLE = "RELNAV_NTRIP_PASSWORD"
LONGEST_PASSWORD_FILE_BYTES = 4096
LONGEST_ADDRESS = 500
SILENCE_S = 90.0  # a connection that brings no frame for this long is taken for dead
WAKE_S = 0.25  # how soon a thread notices that it is to stop

_CONNECT_S = 5.0
_USUAL_PORTS = {"tcp": None, "ntrip": 2101, "ntrips": 443}
_FORMS = "a stream must be tcp://HOST:PORT, or ntrip://USER@HOST:PORT/MOUNTPOINT, or the same with ntrips:// for TLS"
_WITH_PASSWORD = re.compile(r"(?s)(?:://|^|=)[^/:=]*:(?!//).*@")


@dataclass(frozen=True, slots=True)
class Stream:
    host: str
    port: int
    mount: ntrip.Mount | None = None
    has_tls: bool = False

    def __str__(self) -> str:
        return f"{self.host}:{self.port}" + (f"/{self.mount.name}" if self.mount else "")


def refuse_password(argument: str) -> None:
    """To be called before an argument is shown in any message."""
    if _WITH_PASSWORD.search(argument) and not os.path.isfile(argument.partition("=")[2] or argument):
        cause = "a password in an address would show in the list of processes"
        raise RelnavError(f"{cause}; write ntrip://USER@HOST/MOUNT, and give --password-file or {PASSWORD_VARIABLE}")


def parse_stream(address: str) -> Stream:
    with suppress(ValueError):
        parts = urlsplit(address)
        name, user = unquote(parts.path.strip("/")), unquote(parts.username or "")
        port = _USUAL_PORTS.get(parts.scheme) if parts.port is None else parts.port
        is_plain = len(address) <= LONGEST_ADDRESS and (address + name + user).isprintable() and " " not in address
        if (
            is_plain
            and parts.hostname
            and port
            and not (parts.query or parts.fragment or parts.password or ":" in user)
        ):
            if parts.scheme == "tcp" and not name and not user:
                return Stream(parts.hostname, port)
            if parts.scheme in ("ntrip", "ntrips") and name:
                return Stream(parts.hostname, port, ntrip.Mount(name, user), parts.scheme == "ntrips")
    raise RelnavError(_FORMS)


def with_passwords(streams: Mapping[str, Stream], password_file: Path | None) -> dict[str, Stream]:
    """A password is a line of its own, or follows USER@HOST and a blank. One alone never goes to two casters."""
    logins = {key: f"{one.mount.user}@{one.host}" for key, one in streams.items() if one.mount and one.mount.user}
    if not logins:
        if password_file:
            raise RelnavError("--password-file is given, but no stream has a user, as in ntrip://USER@HOST/MOUNT")
        return dict(streams)
    text = _read_passwords(password_file) if password_file else os.environ.get(PASSWORD_VARIABLE, "")
    lines = [line for line in re.split(r"[\r\n]", text) if line.strip()]
    named = {words[0].lower(): words[1] for line in lines if len(words := line.split(None, 1)) == 2}
    is_alone = len(lines) == 1 and len(set(logins.values())) == 1 and not any("@" in login for login in named)
    completed = dict(streams)
    for key, login in logins.items():
        password, mount = lines[0] if is_alone else named.get(login.lower()), streams[key].mount
        if password is None or mount is None:
            remedy = f"give --password-file or {PASSWORD_VARIABLE}, with a line '{login} PASSWORD'"
            raise RelnavError(f"there is no password for {login}; {remedy}")
        completed[key] = replace(streams[key], mount=replace(mount, password=password.strip()))
    return completed


def _read_passwords(path: Path) -> str:
    """The path is not shown, since it may be the password itself, given by mistake."""
    try:
        with open(path, "rb") as file:
            content = file.read(LONGEST_PASSWORD_FILE_BYTES + 1)
    except OSError as error:
        raise RelnavError(f"the password file cannot be read: {error.strerror}") from None
    if len(content) > LONGEST_PASSWORD_FILE_BYTES:
        raise RelnavError(f"the password file is over {LONGEST_PASSWORD_FILE_BYTES} bytes; is it the right file?")
    is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16", "replace") if is_wide else content.decode("utf-8-sig", "surrogateescape")


def payloads(stream: Stream, stop: threading.Event) -> Iterator[bytes]:
    """Of one connection. Raises OSError when that ends, unless `stop` has ended it."""
    framer, heard_at = Framer(), time.monotonic()

    def blocks(connection: socket.socket) -> Iterator[bytes]:
        connection.settimeout(WAKE_S)
        while not stop.is_set():
            if time.monotonic() - heard_at > SILENCE_S:
                raise ConnectionError(f"no RTCM 3 for {SILENCE_S:g} s")
            with suppress(TimeoutError):
                if not (block := connection.recv(1 << 16)):
                    return
                yield block

    with ExitStack() as stack:
        connection = stack.enter_context(socket.create_connection((stream.host, stream.port), timeout=_CONNECT_S))
        if stream.has_tls:
            context = ssl.create_default_context()
            connection = stack.enter_context(context.wrap_socket(connection, server_hostname=stream.host))
        if stream.mount:
            connection.sendall(ntrip.request(stream.mount, stream.host, stream.port))
        for block in ntrip.stream_of(blocks(connection), stream.mount) if stream.mount else blocks(connection):
            for payload in framer.feed(block):
                yield payload
                heard_at = time.monotonic()
    yield from framer.feed(b"", is_last=True)
    if not stop.is_set():
        raise ConnectionError("closed by the other side")
