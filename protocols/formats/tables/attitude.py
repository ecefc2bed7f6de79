"""Attitude tables: `time,qw,qx,qy,qz`, the Hamilton quaternion that takes the body frame to the GCRF or the ITRF."""

import math
import re
from collections.abc import Iterator
from typing import Literal

from relnav.models.records import AttitudeSample
from relnav.protocols.formats.damage import Damage, Dated, in_time_order
from relnav.protocols.formats.tables.sheet import Row, Sheet
from relnav.protocols.formats.text import FormatError, Source

# Each begins with the scalar part, which the numbering shows: it is q0 or q4.
_SPELLINGS = (("qw", "qx", "qy", "qz"), ("q0", "q1", "q2", "q3"), ("q4", "q1", "q2", "q3"), ("qw", "q1", "q2", "q3"))
_PATTERNS = {
    "time": r"time|epoch|time_?stamp|date_?time",
    "date": r"date",
    "spacecraft": r"spacecraft|satellite",
    "frame": r"(ref(erence)?_?)?frame",
    "qw": r"q(uat(ernion)?)?_?[wcs]",
    **{f"q{part}": rf"q(uat(ernion)?)?_?{part}" for part in "xyz01234"},
}
_INERTIAL = ("gcrf", "icrf", "eme2000", "j2000")
_FRAMES: dict[str, Literal["gcrf", "itrf"]] = {
    **dict.fromkeys(("", *_INERTIAL), "gcrf"),
    **dict.fromkeys(("itrf", "ecef"), "itrf"),
}
_OTHER_FRAME = re.compile(r"\b(ITRF|ECEF|Earth.fixed|LVLH|RTN|TEME)", re.IGNORECASE)
_MOST_STEPS_BACK = 0.1  # of the rows; fewer are taken as misdated
_LENGTH_TOLERANCE = 2e-3  # lets three decimals through


def read_attitude(source: Source, spacecraft: str) -> Iterator[AttitudeSample]:
    """If the table has a column `spacecraft` and a name is given, only the rows with that name are read."""
    sheet = Sheet(source, _PATTERNS, _missing_columns)
    parts = next(spelling for spelling in _SPELLINGS if set(spelling) <= set(sheet.columns))
    dated = _samples(source, sheet, parts, spacecraft)
    if not spacecraft and "spacecraft" in sheet.columns:
        return (sample for *_, sample in dated)  # of several spacecraft, each in an order of its own
    return in_time_order(source, dated)


def _samples(source: Source, sheet: Sheet, parts: tuple[str, ...], spacecraft: str) -> Iterator[Dated[AttitudeSample]]:
    latest_ns: dict[str, int] = {}
    others: set[str] = set()
    damage, steps_back = Damage(source), []
    for row in sheet.rows:
        if all(sheet.text(row, part).lower() in ("", "nan") for part in parts):
            continue  # a gap in the telemetry
        owner = sheet.stated(row, "spacecraft", (spacecraft.lower(),))
        if owner and spacecraft and owner != spacecraft.lower():
            others.add(sheet.text(row, "spacecraft"))
            continue
        frame, time_ns = _frame(source, sheet, row), sheet.time_ns(row, "time")
        damage.records += 1
        if time_ns < latest_ns.get(owner, 0):
            steps_back.append(row.line)
        latest_ns[owner] = time_ns
        try:
            yield time_ns, row.line, AttitudeSample(spacecraft, time_ns, _quaternion(sheet, row, parts), frame)
        except FormatError as error:
            damage.leave_out(error.line, error.cause)
    damage.judge()
    if len(steps_back) > _MOST_STEPS_BACK * damage.records:
        raise FormatError(source, steps_back[0], "is earlier than the row before; sort the table by time")
    if others and not latest_ns:
        raise FormatError(source, None, f"has no row of {spacecraft}, only of {', '.join(sorted(others)[:5])}")


def _missing_columns(found: set[str]) -> list[str]:
    parts = min(([part for part in spelling if part not in found] for spelling in _SPELLINGS), key=len)
    return parts if found & {"time", "date"} else ["time", *parts]


def _quaternion(sheet: Sheet, row: Row, parts: tuple[str, ...]) -> tuple[float, float, float, float]:
    w, x, y, z = (sheet.number(row, part) for part in parts)
    length = math.hypot(w, x, y, z)
    if abs(length - 1.0) > _LENGTH_TOLERANCE:
        raise sheet.error(row, parts[0], f"the quaternion has length {length:.4g}, not 1")
    return w / length, x / length, y / length, z / length


def _frame(source: Source, sheet: Sheet, row: Row) -> Literal["gcrf", "itrf"]:
    text = sheet.stated(row, "frame", _INERTIAL)
    if not text and (named := _OTHER_FRAME.search(sheet.title)):
        cause = f"would be read in the GCRF, but its title speaks of {named[0]}; add a column frame, with GCRF or ITRF"
        raise FormatError(source, row.line if "frame" in sheet.columns else None, cause)
    if text not in _FRAMES:
        raise sheet.error(row, "frame", f"{sheet.text(row, 'frame')[:40]!r} is neither GCRF nor ITRF")
    return _FRAMES[text]
