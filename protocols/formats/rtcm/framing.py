"""Finding RTCM frames in bytes that may begin anywhere, be damaged, or be mixed with other protocols."""

import re

_START = re.compile(rb"\xd3(?:[\x00-\x03]|\Z)")
_HEAD_BYTES = _CHECK_BYTES = 3
_POLYNOMIAL = 0x1864CFB


def _remainder(byte: int) -> int:
    remainder = byte << 16
    for _ in range(8):
        remainder = remainder << 1 ^ (_POLYNOMIAL if remainder & 0x800000 else 0)
    return remainder


_REMAINDERS = [_remainder(byte) for byte in range(256)]


def crc24q(data: bytes) -> int:
    """Zero for a whole frame. By table: pyrtcm's goes bit by bit, which takes ten seconds for a day of corrections."""
    remainder = 0
    for byte in data:
        remainder = (remainder & 0xFFFF) << 8 ^ _REMAINDERS[remainder >> 16 ^ byte]
    return remainder


class Framer:
    """Unlike pyrtcm's reader it never blocks, and after a false start it goes on from the next byte."""

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._rest = b""

    def feed(self, block: bytes, is_last: bool = False) -> list[bytes]:
        """The payloads of the frames that `block` completes."""
        data, payloads = self._rest + block, []
        position = framed = 0
        while found := _START.search(data, position):
            position = found.start()
            length = int.from_bytes(data[position + 1 : position + _HEAD_BYTES])
            end = position + _HEAD_BYTES + length + _CHECK_BYTES
            if end > len(data) and not is_last:
                break
            if end > len(data) or crc24q(data[position:end]):
                position += 1
                continue
            if length >= 2:  # an empty frame only keeps a connection alive
                payloads.append(data[position + _HEAD_BYTES : end - _CHECK_BYTES])
            position, framed = end, framed + end - position
        else:
            position = len(data)
        self.skipped_bytes += position - framed
        self._rest = data[position:]
        return payloads


def message_number(payload: bytes) -> int:
    return int.from_bytes(payload[:2]) >> 4
