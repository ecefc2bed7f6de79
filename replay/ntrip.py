"""The client's side of NTRIP, versions 1 and 2 (RTCM 10410): a request, the reply's head, and chunks.

One request serves both versions, since a caster of the first ignores the header that asks for the second. Its
"ICY 200 OK" is not HTTP, which is why no HTTP library is used. Nothing that a caster says is ever shown as it came,
because it may repeat the request with its password, and a redirection is never followed.
"""

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from urllib.parse import quote

LONGEST_HEAD_BYTES = 16_384
LONGEST_TABLE_BYTES = 1 << 20  # of a source table; the rest is not read

_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/1\.[01]) +(\d{3})")
_HEAD_END = re.compile(rb"\r?\n\r?\n")
_CHUNK_LINE = re.compile(rb"(?:\r?\n)?([0-9A-Fa-f]{1,8})[ \t]*(?:;[^\n]*)?\r?\n")
_MOUNTPOINT = re.compile(rb"(?m)^STR;([\w.-]{1,100});")
_LONGEST_CHUNK_LINE_BYTES = 256
_NAMED_MOUNTPOINTS = 12


class LoginRefused(ConnectionError):
    pass


@dataclass(frozen=True, slots=True)
class Mount:
    name: str
    user: str = ""
    password: str = field(default="", repr=False)

    @property
    def token(self) -> str:
        return base64.b64encode(f"{self.user}:{self.password}".encode(errors="surrogateescape")).decode()


def request(mount: Mount, host: str, port: int) -> bytes:
    host = f"[{host}]" if ":" in host else host.encode("idna").decode()
    lines = [f"GET /{quote(mount.name)} HTTP/1.1", f"Host: {host}:{port}", "Ntrip-Version: Ntrip/2.0"]
    lines += ["User-Agent: NTRIP relnav", "Connection: close"]
    lines += [f"Authorization: Basic {mount.token}"] if mount.user else []
    return "\r\n".join([*lines, "", ""]).encode()


def stream_of(blocks: Iterator[bytes], mount: Mount) -> Iterator[bytes]:
    """The mountpoint's bytes from those of a connection. Raises ConnectionError for any other reply."""
    head, rest = _head(blocks)
    status = _STATUS.match(head)
    code = int(status[2]) if status else 401 if b"bad password" in head.lower() else None
    if code in (401, 403):
        cause = "refuses the user or the password" if mount.user else "wants a login, as in ntrip://USER@HOST/MOUNT"
        raise LoginRefused(f"the caster {cause} ({code})")
    if code is None:
        raise ConnectionError("the reply is not NTRIP; a plain stream is tcp://, and a caster with TLS ntrips://")
    if code != 200:
        raise ConnectionError(
            "the caster has no such mountpoint (404)" if code == 404 else f"the caster answers {code}"
        )
    body = _with_first(rest, blocks)
    if re.search(rb"(?im)^transfer-encoding:.*chunked", head):
        body = _unchunked(body)
    if head.startswith(b"SOURCETABLE") or re.search(rb"(?im)^content-type: *(gnss/sourcetable|text/)", head):
        raise ConnectionError(f"the caster has no such mountpoint at present{_offers(body, mount)}")
    return body


def _head(blocks: Iterator[bytes]) -> tuple[bytes, bytes]:
    """Version 1 may follow its first line with the stream at once, and ends a refusal after that line."""
    data = b""
    for block in blocks:
        data += block
        first, has_line, rest = data.partition(b"\n")
        status = _STATUS.match(first)
        if has_line and not (status and status[1] != b"ICY" and status[2] == b"200"):
            return first, rest
        if end := _HEAD_END.search(data, 0, LONGEST_HEAD_BYTES):
            return data[: end.start()], data[end.end() :]
        if len(data) > LONGEST_HEAD_BYTES:
            raise ConnectionError(f"the head of the reply is over {LONGEST_HEAD_BYTES} bytes, so this is no caster")
    if not data:
        raise ConnectionError("closed without a reply; a caster with TLS is written ntrips://")
    return data, b""


def _with_first(first: bytes, blocks: Iterator[bytes]) -> Iterator[bytes]:
    yield first
    yield from blocks


def _unchunked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Hands on the part of a chunk that has come, so that a chunk's stated length costs neither memory nor time."""
    data, left = b"", 0
    for block in blocks:
        data += block
        while data:
            if left:
                part, data = data[:left], data[left:]
                left -= len(part)
                yield part
            elif line := _CHUNK_LINE.match(data, 0, _LONGEST_CHUNK_LINE_BYTES):
                data, left = data[line.end() :], int(line[1], 16)
                if not left:
                    return
            elif len(data) > _LONGEST_CHUNK_LINE_BYTES:
                raise ConnectionError("the caster's chunks are malformed")
            else:
                break


def _offers(body: Iterator[bytes], mount: Mount) -> str:
    table = bytearray()
    for block in body:
        table += block
        if len(table) > LONGEST_TABLE_BYTES or b"ENDSOURCETABLE" in table[-len(block) - 14 :]:
            break
    secrets = (mount.password, mount.token.rstrip("=")) if mount.password else ()
    names = [name.decode() for name in _MOUNTPOINT.findall(table)]
    names = [name for name in names if not any(secret in name for secret in secrets)]
    names.sort(key=lambda name: name[:3].lower() != mount.name[:3].lower())
    more = f" and {len(names) - _NAMED_MOUNTPOINTS} more" if len(names) > _NAMED_MOUNTPOINTS else ""
    return f"; its source table lists {', '.join(names[:_NAMED_MOUNTPOINTS])}{more}" if names else ""
