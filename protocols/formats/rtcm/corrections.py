"""State-space corrections for GPS and Galileo: RTCM's messages, and the same in IGS SSR 1.00 (message 4076).

pyrtcm is not used: it has two fields of the IGS orbit message in the wrong order, and is too slow for a day's stream.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import NS_PER_S
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import Correction, CorrectionKind
from relnav.models.time import WEEK_NS
from relnav.protocols.formats.rtcm.framing import message_number

IGS_MESSAGE = 4076

_Kinds = tuple[CorrectionKind, ...]
_RTCM_ORDER: tuple[_Kinds, ...] = (
    ("orbit",),
    ("clock",),
    ("code_bias",),
    ("orbit", "clock"),
    ("accuracy",),
    ("high_rate_clock",),
)
_IGS_ORDER = {1: 0, 2: 1, 3: 3, 4: 5, 5: 2, 7: 4}  # the last digit of a subtype, and its place in RTCM's order
_INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)
# The width of each field, and the metres of its last bit.
_FIELDS: dict[CorrectionKind, tuple[tuple[int, float], ...]] = {
    "orbit": ((22, 1e-4), (20, 4e-4), (20, 4e-4), (21, 1e-6), (19, 4e-6), (19, 4e-6)),
    "clock": ((22, 1e-4), (21, 1e-6), (27, 2e-8)),
    "high_rate_clock": ((22, 1e-4),),
    "accuracy": ((6, 1.0),),
}
_BIAS_BITS, _BIAS_M = 14, 0.01
_GPS_SIGNALS = {0: "1C", 1: "1P", 2: "1W", 5: "2C", 6: "2D", 7: "2S", 8: "2L", 10: "2P", 11: "2W", 14: "5I", 15: "5Q"}
_GALILEO_SIGNALS = {1: "1B", 2: "1C", 5: "5I", 6: "5Q", 8: "7I", 9: "7Q"}
_RTCM_SIGNALS = {
    "G": _GPS_SIGNALS | {9: "2X", 16: "5X", 17: "1S", 18: "1L", 19: "1X"},
    "E": _GALILEO_SIGNALS | {3: "1X", 7: "5X", 10: "7X"},
}
_IGS_SIGNALS = {"G": _GPS_SIGNALS | {3: "1S", 4: "1L"}, "E": _GALILEO_SIGNALS}


class Layout(NamedTuple):
    system: str
    kinds: _Kinds
    is_igs: bool


_LAYOUTS = {
    **{
        str(first + place): Layout(system, kinds, False)
        for system, first in (("G", 1057), ("E", 1240))
        for place, kinds in enumerate(_RTCM_ORDER)
    },
    **{
        f"{IGS_MESSAGE}.{first + digit:03}": Layout(system, _RTCM_ORDER[place], True)
        for system, first in (("G", 20), ("E", 60))
        for digit, place in _IGS_ORDER.items()
    },
}


class Unusable(ValueError):
    """Its text is the heading under which the message is counted."""


def message_name(payload: bytes) -> str:
    """The number, and for IGS SSR its subtype: "1060", "4076.023"."""
    number = message_number(payload)
    return f"{number}.{int.from_bytes(payload[1:3]) >> 1 & 0xFF:03}" if number == IGS_MESSAGE else str(number)


def is_correction(payload: bytes) -> bool:
    return message_name(payload) in _LAYOUTS


def time_of_week_ns(payload: bytes) -> int | None:
    """None for all but the corrections that tell the time of their stream, which biases do not."""
    layout = _LAYOUTS.get(message_name(payload))
    if layout is None or "code_bias" in layout.kinds or len(payload) < 6:
        return None
    return _Bits(payload[:6], 23 if layout.is_igs else 12, "").take(20) * NS_PER_S


def decode_corrections(
    payload: bytes, date: Callable[[int, bool], tuple[int, int]], is_centre_of_mass: bool = False
) -> list[Correction]:
    """Given the time of the week, and whether it is that of biases, `date` says the epoch and when it was heard."""
    name = message_name(payload)
    layout = _LAYOUTS[name]
    bits = _Bits(payload, 23 if layout.is_igs else 12, f"malformed messages {name}")
    of_week_ns, interval_s, _ = bits.take(20) * NS_PER_S, float(_INTERVALS_S[bits.take(4)]), bits.take(1)
    has_orbit = "orbit" in layout.kinds
    is_regional = has_orbit and not layout.is_igs and bits.take(1)
    issue, provider = bits.take(4), bits.take(20)
    if is_regional or (has_orbit and layout.is_igs and bits.take(1)):
        raise Unusable("orbit corrections in a regional frame")
    count = bits.take(6)
    prns, parts = _biases(bits, count, layout) if "code_bias" in layout.kinds else _tables(bits, count, layout)
    names = [f"{layout.system}{prn:02}" for prn in prns]
    if of_week_ns >= WEEK_NS or len(set(names)) < count:
        raise Unusable(bits.complaint)
    epoch_ns, heard_ns = date(of_week_ns, "code_bias" in layout.kinds)
    known = [row for row, satellite in enumerate(names) if satellite in SATELLITE_OF]
    satellites = tuple(names[row] for row in known)
    return [
        Correction(
            part.kind,
            heard_ns,
            epoch_ns,
            interval_s,
            provider,
            issue,
            satellites,
            part.values[known],
            None if part.issues_of_data is None else part.issues_of_data[known],
            is_centre_of_mass and part.kind == "orbit",
            part.signals,
        )
        for part in parts
        if known
    ]


class _Part(NamedTuple):
    kind: CorrectionKind
    values: FloatArray
    issues_of_data: IntArray | None = None
    signals: tuple[str, ...] = ()


class _Bits:
    def __init__(self, payload: bytes, position: int, complaint: str) -> None:
        self._payload, self._number, self._position = payload, int.from_bytes(payload), position
        self.complaint = complaint

    def take(self, width: int) -> int:
        self._advance(width)
        return self._number >> 8 * len(self._payload) - self._position & (1 << width) - 1

    def take_rows(self, count: int, widths: tuple[int, ...]) -> IntArray:
        start = self._advance(count * sum(widths))
        bits = np.unpackbits(np.frombuffer(self._payload, np.uint8))[start : self._position]
        return (bits.reshape(count, sum(widths)) @ _place_values(widths)).astype(np.int64)

    def _advance(self, width: int) -> int:
        start, self._position = self._position, self._position + width
        if self._position > 8 * len(self._payload):
            raise Unusable(self.complaint)
        return start


@cache
def _place_values(widths: tuple[int, ...]) -> FloatArray:
    values = np.zeros((sum(widths), len(widths)))
    for field, (width, end) in enumerate(zip(widths, np.cumsum(widths), strict=True)):
        values[end - width : end, field] = 2.0 ** np.arange(width)[::-1]
    return values


def _signed(numbers: IntArray, widths: IntArray | int) -> IntArray:
    return numbers - (numbers >> widths - 1 << widths)


def _tables(bits: _Bits, count: int, layout: Layout) -> tuple[list[int], list[_Part]]:
    issue_bits = 0 if "orbit" not in layout.kinds else 10 if layout.system == "E" and not layout.is_igs else 8
    rows = bits.take_rows(count, (6, issue_bits, *(width for kind in layout.kinds for width, _ in _FIELDS[kind])))
    parts, start = [], 2
    for kind in layout.kinds:
        widths, units_m = map(np.array, zip(*_FIELDS[kind], strict=True))
        numbers = rows[:, start : (start := start + len(widths))]
        values = _accuracies_m(numbers) if kind == "accuracy" else _signed(numbers, widths) * units_m
        parts.append(_Part(kind, values, rows[:, 1] if kind == "orbit" else None))
    return rows[:, 0].tolist(), parts


def _accuracies_m(codes: IntArray) -> FloatArray:
    """DF389: three bits of class and three of value. Zero says nothing."""
    return np.where(codes > 0, 1e-3 * (3.0 ** (codes >> 3) * (1.0 + (codes & 7) / 4.0) - 1.0), np.nan)


def _biases(bits: _Bits, count: int, layout: Layout) -> tuple[list[int], list[_Part]]:
    """Of the signals that relnav can use."""
    known = (_IGS_SIGNALS if layout.is_igs else _RTCM_SIGNALS)[layout.system]
    prns, numbers = [], np.full((count, 32), -1)
    for row in range(count):
        prns.append(bits.take(6))
        for _ in range(bits.take(5)):
            signal = bits.take(5)
            numbers[row, signal] = bits.take(_BIAS_BITS)
    given = [signal for signal in sorted(known) if (numbers[:, signal] >= 0).any()]
    biases_m = np.where(numbers >= 0, _signed(numbers, _BIAS_BITS) * _BIAS_M, np.nan)[:, given]
    return prns, [_Part("code_bias", biases_m, signals=tuple(known[signal] for signal in given))] if given else []
