"""RINEX navigation files, versions 2 to 4: the legacy GPS message, and Galileo's I/NAV and F/NAV."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

from relnav.models.constants import NS_PER_S
from relnav.models.gnss.contradictions import contradiction_m
from relnav.models.gnss.satellites import SATELLITE_OF, SYSTEMS
from relnav.models.records import NO_ACCURACY_HEALTH, BroadcastEphemeris
from relnav.models.time import WEEK_NS
from relnav.protocols.formats.damage import Damage, Flaws
from relnav.protocols.formats.gnss.fields import (
    constellation,
    parse_calendar,
    parse_number,
    parse_satellite,
    read_rinex_header,
    shown,
)
from relnav.protocols.formats.text import FormatError, Notes, Source, byte_lines, decode, warn

_WEEK_S = 604_800
# A message goes on the air two hours before its reference time, or in Galileo eleven minutes after it.
_USUAL_LEAD_NS = {"G": 7200 * NS_PER_S, "E": -660 * NS_PER_S}
_MESSAGES = {"G": ("LNAV",), "E": ("INAV", "FNAV")}
_WIDTH = 19
_MOST_TWINS = 4
_WHOLE_NUMBER = re.compile(rb"[EeDd][-+]\d\d")
_RECORD_START = re.compile(rb"> *[A-Z]{3} +[A-Z][ \d]{0,2} +[A-Z][A-Z\d]+( |$)")
_VERSION_2_SYSTEMS = {"G": "R", "H": "S", "L": "E", "E": "E", "J": "J"}

# The fields of the eight lines. None is not read, and may hold anything.
_FIELDS = (
    (None, "clock_bias_s", "clock_drift_s_s", "clock_drift_rate_s_s2"),
    ("issue_of_data", "radius_sine_m", "mean_motion_difference_rad_s", "mean_anomaly_rad"),
    ("latitude_cosine_rad", "eccentricity", "latitude_sine_rad", "sqrt_semi_major_axis_sqrt_m"),
    ("reference_s", "inclination_cosine_rad", "node_longitude_rad", "inclination_sine_rad"),
    ("inclination_rad", "radius_cosine_m", "perigee_argument_rad", "node_rate_rad_s"),
    ("inclination_rate_rad_s", None, None, None),
    ("accuracy_m", "health", "group_delay_s", None),
    ("sent_s", "fit_interval_h", None, None),
)
_GALILEO_FIELDS = (
    *_FIELDS[:5],
    ("inclination_rate_rad_s", "data_sources", None, None),
    ("accuracy_m", "health", "group_delay_s", "group_delay_e5b_s"),
    ("sent_s", None, None, None),
)
_IF_BLANK = {
    "group_delay_e5b_s": 0.0,
    "data_sources": 0.0,
    "accuracy_m": 0.0,
    "group_delay_s": 0.0,
    "sent_s": 0.9999e9,
    "fit_interval_h": 0.0,
}

_Lines = list[tuple[int, bytes]]


def read_navigation(path: Source, notes: Notes | None = None) -> Iterator[BroadcastEphemeris]:
    """Every such record in the order of the file, unhealthy ones and those that share a reference time too."""
    notes = notes or Notes()
    lines = byte_lines(path)
    header = read_rinex_header(path, lines, "NGHLEJ", "navigation")
    notes.facts["version"] = f"{header.version:.2f}"
    indent = 3 if header.version < 3 else 4
    records = _records(enumerate(lines, len(header.lines) + 1), header.version)
    damage, conflicts = Damage(path), Flaws(path)
    earlier: dict[tuple[str, int], list[tuple[int, BroadcastEphemeris]]] = {}
    for record, is_last in _with_last(records):
        number, first = record[0]
        message = None
        if header.version >= 4:
            words = decode(first).split()
            if not _RECORD_START.match(first):
                damage.records += 1
                damage.leave_out(number, f"{shown(first)} does not name a record's type, satellite and message")
                continue
            if words[1:2] != ["EPH"] or len(words) < 4 or words[3] not in _MESSAGES.get(words[2][0], ()):
                notes.passed_over["messages other than LNAV, I/NAV and F/NAV ephemerides"] += 1
                continue
            system, message, record = words[2][0], words[3], record[1:]
        else:
            system = decode(first[:1]) if first[:1].isalpha() else _VERSION_2_SYSTEMS.get(header.file_type, "G")
            if system not in _MESSAGES:
                notes.passed_over[f"{constellation(system)} ephemerides"] += 1
                continue
        is_cut = len(record) < len(_FIELDS) or len(record[7][1].rstrip()) < indent + _WIDTH - 1
        damage.records += 1
        if abs(len(record) - 2 * len(_FIELDS)) <= 1:
            damage.leave_out(record[len(_FIELDS)][0], "a record begins here without its first line")
            record = record[: len(_FIELDS)]
        if is_cut and is_last:
            warn(path, number, "the last record is cut short and is left out")
        elif is_cut or len(record) > len(_FIELDS):
            cause = f"this {SYSTEMS[system].name} record has {len(record)} lines, where 8 full ones are needed"
            damage.leave_out(number, cause)
        else:
            try:
                ephemeris = _ephemeris(path, record, indent, system, message)
            except FormatError as error:
                damage.leave_out(error.line, error.cause)
                continue
            if ephemeris is None:
                notes.passed_over["records that describe no orbit"] += 1
                continue
            twins = earlier.setdefault((ephemeris.satellite, ephemeris.reference_time_ns), [])
            for line, twin in twins:
                if apart_m := contradiction_m(twin, ephemeris):
                    cause = f"this record of {twin.satellite} is {apart_m:.0f} m from that of line {line}"
                    conflicts.warn(number, f"{cause}, with the same reference time; neither is used")
                    break
            twins[_MOST_TWINS:] = [(number, ephemeris)]
            yield ephemeris
    damage.judge()


def _with_last(records: Iterator[_Lines]) -> Iterator[tuple[_Lines, bool]]:
    return ((record, not following) for record, following in pairwise(chain(records, [[]])))


def _records(lines: Iterator[tuple[int, bytes]], version: float) -> Iterator[_Lines]:
    """Group the lines by how they begin, since the number of lines differs between systems and versions."""
    record: _Lines = []
    for number, line in lines:
        if not line.strip():
            continue
        if record and (line[:1] == b">" if version >= 4 else line[:3].strip() not in (b"", b"-")):
            yield record
            record = []
        record.append((number, line))
    if record:
        yield record


def _ephemeris(
    source: Source, record: _Lines, indent: int, system: str, message: str | None
) -> BroadcastEphemeris | None:
    values: dict[str, Any] = {}
    (number, first), layout = record[0], _GALILEO_FIELDS if system == "E" else _FIELDS
    try:
        satellite = system + parse_satellite(first[: indent - 1])[1:]
        clock_time_ns = parse_calendar(first[indent - 1 : indent + _WIDTH].split())
        for (number, line), names in zip(record, layout, strict=True):  # noqa: B007 (the handler reports `number`)
            for place, name in enumerate(names):
                if name is not None:
                    values[name] = _field(line, indent + place * _WIDTH, name)
    except ValueError as error:
        raise FormatError(source, number, str(error)) from None
    if not (2500 < values["sqrt_semi_major_axis_sqrt_m"] < 10_000 and 0 <= values["eccentricity"] < 0.5):
        return None
    if satellite not in SATELLITE_OF:  # such as GIOVE
        return None
    if system == "E":
        _interpret_galileo(values, message)

    # The week field may be modulo 1024, or that of the sending time. The calendar date is never in doubt.
    reference_time_ns = _nearest(values.pop("reference_s"), clock_time_ns)
    sent_s, fit_interval_h = values.pop("sent_s"), values.pop("fit_interval_h", 0.0)
    time_ns = _nearest(sent_s, reference_time_ns)
    is_unfilled = sent_s == 0 and not 0 <= (reference_time_ns - time_ns) / _USUAL_LEAD_NS[system] <= 2
    if abs(sent_s) > 2 * _WEEK_S or is_unfilled:
        time_ns = reference_time_ns - _USUAL_LEAD_NS[system]
    return BroadcastEphemeris(
        satellite=satellite,
        time_ns=time_ns,
        clock_time_ns=clock_time_ns,
        reference_time_ns=reference_time_ns,
        issue_of_data=round(values.pop("issue_of_data")),
        health=round(values.pop("health")),
        # Some writers give the message's flag (0 or 1) in place of hours. Four hours hold for both.
        fit_interval_s=3600.0 * (fit_interval_h if 4 <= fit_interval_h <= 146 else 4.0),
        **values,
    )


def _interpret_galileo(values: dict[str, Any], message: str | None) -> None:
    """Of the data sources, bits 8 and 9 say that the clock is for E5a or E5b, and bit 1 that the message is F/NAV."""
    sources = round(values.pop("data_sources"))
    is_fnav = sources & 0x100 if sources & 0x300 in (0x100, 0x200) else sources & 0b10
    values["message"] = message or ("FNAV" if is_fnav else "INAV")
    values["health"] = round(values["health"]) & 0x1FF
    if values["accuracy_m"] < 0:
        values["accuracy_m"], values["health"] = 0.0, values["health"] | NO_ACCURACY_HEALTH


def _field(line: bytes, start: int, name: str) -> float:
    field = line[start : start + _WIDTH]
    if not field.strip():
        if name in _IF_BLANK:
            return _IF_BLANK[name]
        raise ValueError(f"columns {start + 1} to {start + _WIDTH} are blank, where {name} belongs")
    if len(field) < _WIDTH - 1 and name != "fit_interval_h" and not _WHOLE_NUMBER.search(field):
        raise ValueError(f"the line breaks off inside {name}")
    if field[-3:-2] in (b"E", b"e", b"D", b"d") and line[start + _WIDTH : start + _WIDTH + 1].isdigit():
        raise ValueError(f"the exponent of {shown(field)} runs past column {start + _WIDTH}")
    return parse_number(field)


def _nearest(second_of_week: float, near_ns: int) -> int:
    offset_ns = round(second_of_week % _WEEK_S * NS_PER_S) - near_ns
    return near_ns + (offset_ns + WEEK_NS // 2) % WEEK_NS - WEEK_NS // 2
