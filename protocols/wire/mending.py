"""One bad value costs one value: what is left of a message that holds a table of satellites and was refused.

Only a message that is spelled rightly is mended. A wrong type or shape, NaN or infinity is a fault of the sending
program, and so is a table in which nothing is possible.
"""

import sys
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from relnav.models.arrays import BoolArray
from relnav.models.records import MOST_CN0_DB_HZ
from relnav.protocols.wire import fields as f
from relnav.protocols.wire import limits
from relnav.protocols.wire.envelope import Map
from relnav.protocols.wire.fields import FieldError
from relnav.protocols.wire.limits import quoted

_ANY = sys.float_info.max


class _Table(NamedTuple):
    field: f.Field  # as in the message's schema, but for numbers of any size
    bounds: tuple[float, float] | None = None  # a cell beyond them counts as missing
    is_dispensable: bool = False


def _within(limit: float) -> tuple[float, float]:
    return -limit, limit


_CLOCKS = _Table(f.array(1, _ANY, gaps=True), _within(limits.MAX_CLOCK_S))
_TABLES = {
    "observation": {
        "code_m": _Table(f.packed_numbers(_ANY), _within(limits.MAX_CODE_M)),
        "phase_cycles": _Table(f.packed_numbers(_ANY), _within(limits.MAX_PHASE_CYCLES)),
        "cn0_db_hz": _Table(f.packed_numbers(_ANY), (0.0, MOST_CN0_DB_HZ), is_dispensable=True),
        **dict.fromkeys(("lock_lost", "half_cycle"), _Table(f.packed_flags())),
    },
    "orbit": {
        "position_itrf_m": _Table(f.array(2, _ANY)),
        "clock_s": _CLOCKS,
        "predicted": _Table(f.exact_array(1, bool)),
        "accuracy_m": _Table(f.array(2, _ANY, gaps=True), _within(limits.MAX_ACCURACY_M), is_dispensable=True),
    },
    "clock": {"clock_s": _CLOCKS},
    "correction": {
        "values": _Table(f.packed_numbers(_ANY)),
        "issues_of_data": _Table(f.exact_array(1, int, 1023)),
    },
}


def mend(fields: Map, known_names: Collection[str]) -> tuple[Map, list[str]]:
    """The message without its bad values, and in words what was left out. Raises FieldError if it is beyond help."""
    kinds, names = _TABLES.get(fields["type"]), fields.get("satellites")
    if kinds is None or not isinstance(names, list | tuple) or not 0 < len(names) <= limits.MAX_PRODUCT_SATELLITES:
        raise FieldError
    if {str} != set(map(type, names := list(names))):
        raise FieldError
    tables = {key: _rows(kind, fields[key], len(names)) for key, kind in kinds.items() if fields.get(key) is not None}
    flaws: list[str] = []
    for key, table in tables.items():
        if (bounds := kinds[key].bounds) and (is_bad := (table < bounds[0]) | (table > bounds[1])).any():
            if not kinds[key].is_dispensable and (is_bad | np.isnan(table)).all():
                raise FieldError
            cause = f"{key} of {_listed(names, is_bad)} is impossible ({table[is_bad][0]:g})"
            flaws.append(f"{cause}, and counts as missing")
            tables[key] = np.where(is_bad, np.nan, table)
    is_kept = _possible_rows(names, tables, known_names, flaws)
    _keep_once(names, list(tables.values()), is_kept, flaws)
    if not flaws or not is_kept.any():
        raise FieldError
    mended = {key: kinds[key].field.encode(table[is_kept]) for key, table in tables.items()}
    return fields | mended | {"satellites": [name for name, kept in zip(names, is_kept, strict=True) if kept]}, flaws


def _rows(kind: _Table, value: object, count: int) -> np.ndarray:
    table = kind.field.decode(value)
    if type(value) is bytes and not table.size % count:
        table = table.reshape(count, table.size // count)
    if len(table) != count:
        raise FieldError
    return table


def _listed(names: list[str], is_bad: BoolArray) -> str:
    rows = np.flatnonzero(is_bad.reshape(len(names), -1).any(axis=1))
    return quoted(names[rows[0]]) + (f" and {len(rows) - 1} more" if len(rows) > 1 else "")


def _possible_rows(
    names: list[str], tables: dict[str, np.ndarray], known_names: Collection[str], flaws: list[str]
) -> BoolArray:
    """A position or a correction is of no use in part, so it takes its satellite with it."""
    faults = {"the name": np.array([name not in known_names for name in names])}
    if (position_m := tables.get("position_itrf_m")) is not None:
        is_far = (np.abs(position_m) > limits.MAX_POSITION_M).any(axis=1)
        radius_m = np.linalg.norm(position_m * ~is_far[:, None], axis=1)
        faults["position_itrf_m"] = radius_m < limits.LEAST_RADIUS_M
    if (values := tables.get("values")) is not None:
        faults["values"] = (np.abs(values) > limits.MAX_CORRECTION_M).any(axis=1)
    for key, is_bad in faults.items():
        if is_bad.any():
            flaws.append(f"{key} of {_listed(names, is_bad)} is impossible, and the satellite is left out")
    return ~np.any(list(faults.values()), axis=0)


def _keep_once(names: list[str], tables: list[np.ndarray], is_kept: BoolArray, flaws: list[str]) -> None:
    """A copy is dropped. Of two different rows one is another satellite's, and nothing tells which."""
    rows_of: dict[str, list[int]] = {}
    for row in np.flatnonzero(is_kept).tolist():
        rows_of.setdefault(names[row], []).append(row)
    for name, (first, *others) in rows_of.items():
        if others:
            are_copies = all(np.array_equal(one[first], one[row], equal_nan=True) for one in tables for row in others)
            is_kept[others], is_kept[first] = False, are_copies
            outcome = "the copy is left out" if are_copies else "they differ, so both are left out"
            flaws.append(f"{quoted(name)} is listed twice; {outcome}")
