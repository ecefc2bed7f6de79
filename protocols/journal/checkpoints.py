"""Checkpoints: the daemon's whole state after some entry of the journal.

A file is `MAGIC`, a version byte, the SHA-256 of the rest, and one msgpack map in which arrays are extension types.
A structured array is in numpy's own file format.
The version also stands for the navigator: a release whose navigator keeps another state, or gives other results,
raises it.
"""

import hashlib
import io
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from relnav.models.errors import RelnavError
from relnav.protocols.journal.folder import write_atomically

MAGIC = b"relnav checkpoint\n"
CHECKPOINT_VERSION = 2
KEPT = 3

_HEADER = MAGIC + bytes([CHECKPOINT_VERSION])
_ARRAY_EXTENSION, _TABLE_EXTENSION = 1, 2
_SUFFIX = ".checkpoint"


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def sequences(self) -> list[int]:
        """The journal entries after which there is a checkpoint, the latest first."""
        stems = (path.stem for path in self._folder.glob(f"*{_SUFFIX}"))
        return sorted((int(stem) for stem in stems if stem.isdecimal()), reverse=True)

    def path(self, sequence: int) -> Path:
        return self._folder / f"{sequence:015}{_SUFFIX}"

    def write(self, sequence: int, state: dict[str, Any]) -> None:
        self._folder.mkdir(exist_ok=True)
        body = pack_state(state)
        write_atomically(self.path(sequence), _HEADER + hashlib.sha256(body).digest() + body)
        for old in self.sequences()[KEPT:]:
            self.path(old).unlink()

    def read(self, sequence: int) -> tuple[int, dict[str, Any]]:
        """The version, which may be an earlier one, and the state."""
        path = self.path(sequence)
        content = path.read_bytes()
        version = int.from_bytes(content[len(MAGIC) : len(_HEADER)])
        if not content.startswith(MAGIC) or not 1 <= version <= CHECKPOINT_VERSION:
            raise RelnavError(f"{path} is not a checkpoint of version {CHECKPOINT_VERSION} or earlier")
        digest, body = content[len(_HEADER) : len(_HEADER) + 32], content[len(_HEADER) + 32 :]
        if hashlib.sha256(body).digest() != digest:
            raise RelnavError(f"{path} is damaged: its checksum is wrong")
        return version, unpack_state(body)


def pack_state(state: dict[str, Any]) -> bytes:
    return msgpack.packb(state, default=_pack_numpy)


def unpack_state(body: bytes) -> dict[str, Any]:
    return msgpack.unpackb(body, ext_hook=_unpack_array, strict_map_key=False)


def _pack_numpy(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return msgpack.ExtType(_ARRAY_EXTENSION, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))
    if isinstance(value, np.ndarray) and value.dtype.names and not value.dtype.hasobject:
        np.save(file := io.BytesIO(), value, allow_pickle=False)
        return msgpack.ExtType(_TABLE_EXTENSION, file.getvalue())
    raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")


def _unpack_array(extension: int, content: bytes) -> np.ndarray:
    if extension == _TABLE_EXTENSION:
        return np.load(io.BytesIO(content), allow_pickle=False)
    dtype, shape, cells = msgpack.unpackb(content)
    return np.frombuffer(cells, dtype).reshape(shape).copy()
