"""The records of a Level-1B file as tuples of fields, the same from the binary and the text form."""

import math
import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

from relnav.models.constants import NS_PER_S
from relnav.protocols.formats.damage import Damage, in_time_order
from relnav.protocols.formats.level1b.header import Header, read_header
from relnav.protocols.formats.text import FormatError, Source, byte_blocks, byte_lines, decode, warn

Row = tuple[Any, ...]

ORIGIN_S = 630_763_200  # 2000-01-01 12:00:00 GPS time, from which the products count

# One `struct` code for each field, but "B" is a string of eight flags and "F" one of sixteen.
_RANGE_LAYOUT = "i" + "d" * 10 + "HHHHB"
_LAYOUTS = {
    "KBR1B": _RANGE_LAYOUT,
    "LRI1B": _RANGE_LAYOUT,
    "GNV1B": "icc" + "d" * 12 + "B",
    "SCA1B": "icbdddddB",
    "THR1B": "iicc" + "I" * 42 + "B",
    "VGN1B": "icddddB",
    "GPS1B": "iicbbFB",  # then a value for each flag that is set in F
}
_GPS_VALUES = "ddddddHHHHHHddHH"
_GPS_FLAGS_COLUMN = 5
_GPS_FLAGS_BYTES = slice(11, 13)


def time_ns(seconds: int, microseconds: int = 0) -> int:
    return (ORIGIN_S + seconds) * NS_PER_S + microseconds * 1000


def read_rows(source: Source, *products: str) -> Iterator[Row]:
    """The rows of a file that must be one of `products`. It is read to its end, whatever count it declares."""
    header = read_header(source)
    if header.product is None or header.product not in products:
        found = header.product or header.title or "another Level-1B product"
        raise FormatError(source, None, f"holds {found}, where {' or '.join(products)} is needed")
    rows = _binary_rows if header.is_binary else _text_rows
    return rows(source, header, _LAYOUTS[header.product])


def _text_rows(source: Source, header: Header, layout: str) -> Iterator[Row]:
    is_variable = "F" in layout
    parsers = _parsers(layout, 0)
    damage = Damage(source)
    bad_line: tuple[int, str] | None = None
    for number, line in islice(enumerate(byte_lines(source), start=1), header.line_count, None):
        fields = line.split()
        if not fields:
            continue
        if bad_line:
            damage.leave_out(*bad_line)
        bad_line, damage.records = None, damage.records + 1
        try:
            if is_variable and len(fields) > _GPS_FLAGS_COLUMN:
                parsers = _parsers(layout, int(fields[_GPS_FLAGS_COLUMN], 2))
            if len(fields) == len(parsers):
                yield tuple([parse(field) for parse, field in zip(parsers, fields, strict=True)])
            else:
                bad_line = number, f"has {len(fields)} columns; {header.product} has {len(parsers)}"
        except ValueError:
            bad_line = number, _bad_field(parsers, fields)
    if bad_line:
        warn(source, bad_line[0], "the last record is cut short or damaged, and is left out")
    damage.judge()


def read_series(source: Source, *products: str) -> Iterator[Row]:
    """The rows of a product with one to each second, at increasing times."""
    return in_time_order(source, ((time_ns(row[0]), None, row) for row in read_rows(source, *products)))


def _bad_field(parsers: tuple[Callable[[bytes], Any], ...], fields: list[bytes]) -> str:
    for column, (parse, field) in enumerate(zip(parsers, fields, strict=False), start=1):
        try:
            parse(field)
        except ValueError:
            return f"column {column} cannot be {decode(field[:40])!r}"
    return f"has {len(fields)} columns, which its flags do not call for"


def _real(field: bytes) -> float:
    value = float(field)
    if not math.isfinite(value):
        raise ValueError
    return value


def _seconds(field: bytes) -> int:
    value = int(field)
    if abs(value) >= 2**31:
        raise ValueError
    return value


def _flags(field: bytes) -> int:
    if len(field) not in (8, 16):
        raise ValueError
    return int(field, 2)


@lru_cache(maxsize=64)
def _parsers(layout: str, present: int) -> tuple[Callable[[bytes], Any], ...]:
    special: dict[str, Callable[[bytes], Any]] = {"i": _seconds, "d": _real, "c": bytes, "B": _flags, "F": _flags}
    return tuple(special.get(code, int) for code in _with_values(layout, present))


@lru_cache(maxsize=64)
def _packing(layout: str, present: int) -> struct.Struct:
    return struct.Struct(">" + _with_values(layout, present).replace("F", "H"))


def _with_values(layout: str, present: int) -> str:
    return layout + "".join(code for bit, code in enumerate(_GPS_VALUES) if present >> bit & 1)


def _binary_rows(source: Source, header: Header, layout: str) -> Iterator[Row]:
    is_variable = "F" in layout
    shortest = packing = _packing(layout, 0)
    data, offset, count = b"", header.size_bytes, 0
    for block in byte_blocks(source):
        data, offset = data[offset:] + block, max(0, offset - len(data))
        while offset + shortest.size <= len(data):
            if is_variable:
                packing = _packing(layout, int.from_bytes(data[offset : offset + shortest.size][_GPS_FLAGS_BYTES]))
            if offset + packing.size > len(data):
                break
            row = packing.unpack_from(data, offset)
            offset, count = offset + packing.size, count + 1
            if not _is_plausible(row):
                cause = f"record {count} is not {header.product}: the file is damaged, perhaps by a transfer as text"
                raise FormatError(source, None, f"{cause}; fetch it again")
            yield row
    if offset < len(data):
        warn(source, None, f"record {count + 1}, the last, is cut short and is left out")


def _is_plausible(row: Row) -> bool:
    """Binary records have no markers, so a lost byte shows only as nonsense in the records after it."""
    for field in row:
        if type(field) is float:
            if not -1e34 < field < 1e34:  # 1e33 stands for "no value"
                return False
        elif type(field) is bytes and not field.isupper():
            return False
    return bool(row[0] >= 0)
