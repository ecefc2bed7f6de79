"""SP3 orbit files, versions a to d. The counts and lists in the header are not trusted: the records are read."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from relnav.models.arrays import FloatArray, IntArray
from relnav.models.constants import SPEED_OF_LIGHT_M_S
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import OrbitEpoch
from relnav.protocols.formats.damage import Damage, in_time_order
from relnav.protocols.formats.gnss.fields import (
    constellation,
    parse_calendar,
    parse_number,
    parse_satellite,
    shown,
    to_gps_time,
    with_intervals,
)
from relnav.protocols.formats.text import FormatError, Notes, Source, byte_lines, decode, warn

FIRST_LINE = re.compile(rb"#[a-d ][PV ] *\d{4} ")

_NUMBER = re.compile(rb"[-+]?\d*\.\d+")
_NO_CLOCK_US = 999_999.0
_MOST_REPEATS = 1000  # that are noted of one epoch
WORST_ACCURACY_M = 1000.0  # the largest codes mean "too large to say"

_Values = tuple[float, float, float, float]  # x, y, z in km and clock in µs; or their rates, in dm/s


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    """One satellite's orbit, at the epochs that have a position."""

    times_ns: IntArray
    position_itrf_m: FloatArray
    velocity_itrf_m_s: FloatArray  # NaN where the file has none


@dataclass(slots=True)
class _Epoch:
    positions: dict[str, _Values]
    velocities: dict[str, _Values]
    predicted: set[str] = field(default_factory=set)
    accuracies_m: dict[str, tuple[float, float]] = field(default_factory=dict)  # of the orbit and of the clock
    lines: dict[str, _Values] = field(default_factory=dict)  # the first of each kind and satellite: "PG07"
    repeats: list[tuple[int, str, bool]] = field(default_factory=list)  # the line, its kind and name, and if a copy


@dataclass(slots=True)
class _Header:
    scale: str = ""
    bases: tuple[float, float] = (0.0, 0.0)  # of the records' accuracy codes: for mm and for ps
    accuracies_m: dict[str, float] = field(default_factory=dict)  # of each orbit over the whole file


def read_sp3(path: Source, notes: Notes | None = None) -> Iterator[OrbitEpoch]:
    """The GPS and Galileo satellites at each epoch, in GPS time. Zero positions and flagged maneuvers are left out."""
    notes = notes or Notes()
    predicted_from_ns = _predictions_begin_ns(path)
    for time_ns, interval_s, epoch in with_intervals(_epochs(path, notes), lone_s=900.0):
        satellites = tuple(sorted(name for name in epoch.positions if name in SATELLITE_OF))
        notes.passed_over.update(f"{constellation(name)} positions" for name in epoch.positions.keys() - satellites)
        if satellites:
            values = np.array([epoch.positions[name] for name in satellites])
            clock_s = np.where(np.abs(values[:, 3]) < _NO_CLOCK_US, values[:, 3] * 1e-6, np.nan)
            predicted = np.array([name in epoch.predicted for name in satellites])
            accuracy_m = np.array([epoch.accuracies_m[name] for name in satellites])
            claims = predicted if predicted.any() else None, predicted_from_ns
            stated_m = None if np.isnan(accuracy_m).all() else accuracy_m
            yield OrbitEpoch(time_ns, interval_s, satellites, values[:, :3] * 1e3, clock_s, *claims, stated_m)


def read_sp3_times(path: Source) -> Iterator[int]:
    """Those of `read_sp3`, which has to look through the whole file before its first record."""
    return (time_ns for time_ns, epoch in _epochs(path, Notes()) if not epoch.positions.keys().isdisjoint(SATELLITE_OF))


def _predictions_begin_ns(path: Source) -> int | None:
    """The first epoch at which most satellites are predicted. Damage is left for the reading proper to report."""
    with suppress(FormatError):
        if any(_is_predicted(line) for line in byte_lines(path) if line[:1] == b"P"):
            epochs = _epochs(path, Notes())
            return next((time_ns for time_ns, one in epochs if 2 * len(one.predicted) > len(one.positions)), None)
    return None


def _is_predicted(line: bytes) -> bool:
    return b"P" in line[75:80:4]  # the flags of the clock and of the orbit


def read_sp3_tracks(path: Source, notes: Notes | None = None) -> dict[str, Track]:
    """The whole file by satellite, of any system: "L09" as well as "G07"."""
    times: dict[str, list[int]] = {}
    states: dict[str, list[tuple[float, ...]]] = {}
    for time_ns, epoch in _epochs(path, notes or Notes()):
        for name, position in epoch.positions.items():
            times.setdefault(name, []).append(time_ns)
            states.setdefault(name, []).append(position[:3] + epoch.velocities.get(name, (math.nan,) * 4)[:3])
    tables = {name: np.array(rows) for name, rows in states.items()}
    return {name: Track(np.array(times[name]), rows[:, :3] * 1e3, rows[:, 3:] / 10) for name, rows in tables.items()}


def _epochs(source: Source, notes: Notes) -> Iterator[tuple[int, _Epoch]]:
    """Of an epoch that is written twice, the fuller one."""
    dated = ((time_ns, line, (time_ns, epoch)) for time_ns, line, epoch in _as_written(source, notes))
    return in_time_order(source, dated, lambda *twins: max(twins, key=lambda one: len(one[1].positions)), True)


def _as_written(source: Source, notes: Notes) -> Iterator[tuple[int, int, _Epoch]]:
    lines = enumerate(byte_lines(source), start=1)
    header, body = _read_header(source, lines, notes)
    scale = header.scale or "GPS"
    to_gps = to_gps_time(source, None, scale)
    if scale == "GLO":
        warn(source, None, "the time system GLO is read as UTC, as in RINEX, and not as Moscow time")
    damage = Damage(source)
    time_ns, start, epoch = None, 0, _Epoch({}, {})
    unread: tuple[int, str, bool] | None = None  # with whether the line is short
    for number, line in body:
        if unread:
            damage.leave_out(*unread[:2])
        unread, damage.records = None, damage.records + 1
        try:
            if line[:1] in (b"P", b"V"):
                _add_record(number, line, epoch, header, notes)
            elif line[:1] == b"*":
                if time_ns is not None:
                    yield time_ns, start, _without_repeats(epoch, damage)
                time_ns, start, epoch = None, number, _Epoch({}, {})
                time_ns = to_gps(parse_calendar(line[1:].split()[:6]))
            elif line.startswith(b"EOF"):
                if any(rest.startswith(b"*") for _, rest in body):
                    raise FormatError(source, number, "more epochs follow EOF; give joined files one by one")
            elif line.strip() and not line.startswith((b"EP", b"EV", b"/*")):
                raise ValueError(f"{shown(line)} is not an SP3 record")
        except ValueError as error:
            unread = number, str(error), len(line) < 60
    if unread and unread[2]:
        warn(source, unread[0], "the last line is cut short and is left out")
    elif unread:
        damage.leave_out(*unread[:2])
    epoch = _without_repeats(epoch, damage)
    damage.judge()
    if time_ns is not None:
        yield time_ns, start, epoch


def _without_repeats(epoch: _Epoch, damage: Damage) -> _Epoch:
    """If most satellites come again with other values, the line that began the next epoch is lost."""
    if not epoch.repeats:
        return epoch
    differing = {name[1:] for _, name, is_copy in epoch.repeats if name[0] == "P" and not is_copy}
    if 2 * len(differing) > sum(name[0] == "P" for name in epoch.lines):
        first = next(number for number, _, is_copy in epoch.repeats if not is_copy)
        damage.leave_out(first, "an epoch begins here without the line that gives its time")
        doubtful = epoch.positions.keys() - differing  # these may be of either epoch
    else:
        for number, name, is_copy in epoch.repeats:
            outcome = "as a copy" if is_copy else "with other values, which puts the first in doubt too"
            damage.leave_out(number, f"the epoch holds {name[1:]} again, {outcome}")
        doubtful = {name[1:] for _, name, is_copy in epoch.repeats if not is_copy}
    for name in doubtful:
        epoch.positions.pop(name, None)
        epoch.predicted.discard(name)
    return epoch


def _read_header(
    source: Source, lines: Iterator[tuple[int, bytes]], notes: Notes
) -> tuple[_Header, Iterator[tuple[int, bytes]]]:
    """The header, and the lines from the first epoch on."""
    _, first = next(lines, (1, b""))
    if not FIRST_LINE.match(first):
        raise FormatError(source, 1, "is not an SP3 file; `relnav inspect` says what it is")
    text = decode(first)
    notes.facts.update(version=text[1].strip() or "a", frame=text[46:51].strip(), agency=text[56:60].strip())
    header, names, codes = _Header(), list[bytes](), list[bytes]()
    for number, line in lines:
        if line.startswith(b"%c") and not header.scale:
            header.scale = notes.facts["time system"] = decode(line[9:12]).strip().upper().replace("CCC", "") or "GPS"
        elif line.startswith(b"%f") and not any(header.bases) and len(bases := _NUMBER.findall(line)) > 1:
            header.bases = float(bases[0]), float(bases[1])
        elif line.startswith(b"+"):
            (codes if line.startswith(b"++") else names).extend(line[start : start + 3] for start in range(9, 60, 3))
        elif line.startswith(b"*"):
            lines = chain([(number, line)], lines)
            break
    for name, code in zip(names, codes, strict=False):
        with suppress(ValueError):
            header.accuracies_m[parse_satellite(name)] = _power(2.0, [code], 1e-3) or math.nan
    return header, lines


def _add_record(number: int, line: bytes, epoch: _Epoch, header: _Header, notes: Notes) -> None:
    satellite, values = parse_satellite(line[1:4]), _values(line)
    name = chr(line[0]) + satellite
    if (first := epoch.lines.setdefault(name, values)) is not values:
        if len(epoch.repeats) < _MOST_REPEATS:
            epoch.repeats.append((number, name, first == values))
    elif line[:1] == b"V":
        if any(values[:3]):
            epoch.velocities[satellite] = values
    elif not any(values[:3]) or max(map(abs, values[:3])) >= 999_999:
        notes.passed_over["absent positions"] += 1
    elif line[78:79] == b"M":
        notes.passed_over["positions during a maneuver"] += 1
    else:
        epoch.positions[satellite] = values
        if _is_predicted(line):
            epoch.predicted.add(satellite)
        orbit_m, clock_m = header.accuracies_m.get(satellite, math.nan), math.nan
        if (codes := line[61:73]).strip():
            orbit_m = _power(header.bases[0], [codes[:2], codes[3:5], codes[6:8]], 1e-3) or orbit_m
            clock_m = _power(header.bases[1], [codes[9:]], 1e-12 * SPEED_OF_LIGHT_M_S) or math.nan
        epoch.accuracies_m[satellite] = orbit_m, clock_m


def _power(base: float, codes: list[bytes], unit_m: float) -> float:
    """The worst of some accuracy codes in metres, or 0 if they say nothing."""
    exponent = max((int(code) for code in codes if code.strip().isdigit()), default=0)
    return min(base**exponent * unit_m, WORST_ACCURACY_M) if exponent and 1.0 < base <= 2.0 else 0.0


def _values(line: bytes) -> _Values:
    """Fields of 14 columns with 6 or 7 decimals, which may touch; failing that, numbers of any width."""
    if line[11:40:14] == b"..." or line[10:39:14] == b"...":
        fields = [line[4:18], line[18:32], line[32:46], line[46:60]]
        is_whole = len(line) >= 46 and (len(line) >= 60 or not fields[3].strip())
    else:
        fields = [*_NUMBER.findall(line, 4), b""][:4]
        is_whole = len(fields) == 4 and line[4:].replace(b"-", b" -").split()[:3] == fields[:3]
    if not is_whole:
        raise ValueError("the record does not hold three whole coordinates and a whole or blank clock")
    x, y, z = map(parse_number, fields[:3])
    return x, y, z, parse_number(fields[3]) if fields[3].strip() else _NO_CLOCK_US
