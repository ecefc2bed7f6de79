"""Earth orientation from IERS finals and IGS ERP files, and leap seconds from the IERS and NTP lists."""

import re

import numpy as np

from relnav.models.earth.tables import ARCSECOND_RAD
from relnav.models.records import EarthOrientation, LeapSeconds
from relnav.models.time import packaged_leap_seconds
from relnav.protocols.formats.damage import Damage
from relnav.protocols.formats.gnss.fields import parse_number
from relnav.protocols.formats.text import FormatError, Notes, Source, byte_lines, warn

FINALS_LINE = re.compile(rb"[ \d]{6} \d{5}\.00 [IP] ")
ERP_COLUMNS = re.compile(rb"(?im)^\s*MJD\s+X\S*\s+Y\S*\s+(UT1R? ?-?(?:UTC|TAI))")
LEAP_SECOND_LINE = re.compile(rb"(?m)^[ \t]*(?:(\d{5})\.0+\s+\d+\s+\d+\s+\d{4}|(\d{10}))[ \t]+(\d\d)[ \t\r]*(?:#|$)")

_NTP_ORIGIN_MJD = 15_020
_MAX_POLE_OFFSET_MAS = 5.0

_Row = tuple[float, float, float, float, float, float]  # MJD, x and y in arcseconds, UT1 - UTC, dX and dY in mas


def read_finals(path: Source, notes: Notes | None = None) -> EarthOrientation:
    """The Bulletin A columns of finals2000A.all, .data or .daily, predictions included."""
    notes, damage = notes or Notes(), Damage(path)
    rows: list[_Row] = []
    for number, line in enumerate(byte_lines(path), start=1):
        if not line[16:].strip():
            continue  # dates past the predictions
        damage.records += 1
        try:
            if not FINALS_LINE.match(line) or len(line) < 68:
                raise ValueError("is not a whole line of an IERS finals file")
            mjd, x, y, ut1 = map(parse_number, (line[7:15], line[18:27], line[37:46], line[58:68]))
            dx, dy = (parse_number(field.strip() or b"0") for field in (line[97:106], line[116:125]))
        except ValueError as error:
            damage.leave_out(number, str(error))
            continue
        rows.append((mjd, x, y, ut1, dx, dy))
        if line[16:17] == b"P":
            notes.facts.setdefault("predicted from", f"MJD {mjd:.0f}")
    damage.judge()
    if rows and np.median([abs(row[4]) for row in rows if row[4]] or 0.0) > _MAX_POLE_OFFSET_MAS:
        warn(path, None, "its nutation corrections refer to IAU 1980 and are left out; finals2000A has the right ones")
        rows = [(*row[:4], 0.0, 0.0) for row in rows]
    return _orientation(path, rows)


def read_erp(path: Source) -> EarthOrientation:
    """An IGS ERP file of version 2. It has no celestial pole offsets, which are taken as zero."""
    rows: list[_Row] = []
    has_version, scale, damage = False, b"", Damage(path)
    for number, line in enumerate(byte_lines(path), start=1):
        words = line.split()
        if not scale:
            has_version |= [word.lower() for word in words[:2]] == [b"version", b"2"]
            if columns := ERP_COLUMNS.match(line):
                scale = columns[1].upper()
                if not has_version or b"R" in scale:
                    raise FormatError(path, number, "only ERP version 2 with UT1-UTC or UT1-TAI is read")
        elif words and (rows or re.fullmatch(rb"\d{5}\.\d*", words[0])):
            damage.records += 1
            try:
                if len(words) < 5:
                    raise ValueError("needs the date, the pole, UT1 and the length of day")
                mjd, x, y, ut1 = map(parse_number, words[:4])
            except ValueError as error:
                damage.leave_out(number, str(error))
                continue
            leap_s = _tai_minus_utc_s(mjd) if scale.endswith(b"TAI") else 0
            rows.append((mjd, x * 1e-6, y * 1e-6, ut1 * 1e-7 + leap_s, 0.0, 0.0))
    damage.judge()
    return _orientation(path, rows)


def _tai_minus_utc_s(mjd_utc: float) -> int:
    table = packaged_leap_seconds()
    return int(table.tai_minus_utc_s[np.searchsorted(table.mjd_utc, mjd_utc, side="right") - 1])


def _orientation(source: Source, rows: list[_Row]) -> EarthOrientation:
    if not rows:
        raise FormatError(source, None, "holds no Earth orientation values")
    mjd, x, y, ut1, dx, dy = np.array(sorted({row[0]: row for row in rows}.values())).T.copy()
    if (is_wild := (np.hypot(x, y) > 2) | (np.abs(ut1) > 1)).any():
        raise FormatError(source, None, f"the pole or UT1 - UTC at MJD {mjd[is_wild][0]} is too large; check the units")
    return EarthOrientation(
        mjd, x * ARCSECOND_RAD, y * ARCSECOND_RAD, ut1, dx * ARCSECOND_RAD / 1e3, dy * ARCSECOND_RAD / 1e3
    )


def read_leap_seconds(path: Source) -> LeapSeconds:
    """The IERS's Leap_Second.dat, or leap-seconds.list as it comes with the time zone database."""
    rows: list[tuple[int, int]] = []
    for number, line in enumerate(byte_lines(path), start=1):
        if not line.strip() or line.lstrip().startswith(b"#"):
            continue
        if not (match := LEAP_SECOND_LINE.match(line)):
            raise FormatError(path, number, "is not a line of Leap_Second.dat or leap-seconds.list")
        mjd, offset_s = int(match[1]) if match[1] else int(match[2]) // 86_400 + _NTP_ORIGIN_MJD, int(match[3])
        if rows and (mjd <= rows[-1][0] or abs(offset_s - rows[-1][1]) != 1):
            raise FormatError(path, number, "does not follow the line before by one leap second")
        rows.append((mjd, offset_s))
    if not rows:
        raise FormatError(path, None, "holds no leap seconds")
    return LeapSeconds(*np.array(rows, dtype=np.int64).T.copy())
