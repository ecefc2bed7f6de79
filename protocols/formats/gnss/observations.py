"""RINEX observation files, versions 2 to 4, plain or Hatanaka-compressed.

Epochs are framed line by line; their numbers are then converted a few thousand lines at a time.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.gnss.satellites import SATELLITE_OF, SYSTEMS
from relnav.models.records import MOST_CN0_DB_HZ, ObservationEpoch
from relnav.protocols.formats.damage import Damage, Flaws, in_time_order
from relnav.protocols.formats.gnss.fields import (
    constellation,
    header_line,
    parse_calendar,
    parse_number,
    parse_satellite,
    read_rinex_header,
    shown,
    to_gps_time,
)
from relnav.protocols.formats.gnss.observation_types import Layout, ObservationTypes
from relnav.protocols.formats.text import FormatError, Notes, Source, byte_lines, warn

_CHUNK_LINES = 4096
_FIELD = 16  # a value as F14.3, the loss-of-lock digit and the strength digit
_BLANK = ord(" ")
_DATE_SHAPE = re.compile(rb"( ..){5}...\.\d{7}")
_OWN_TIME_SCALES = {"R": "GLO", "C": "BDT"}


@dataclass(slots=True)
class _Frame:
    """An epoch's lines, before their numbers are read."""

    time_ns: int
    power_failed: bool
    names: tuple[bytes, ...]
    lines: list[bytes]
    first_line: int
    layout: Layout

    def filled(self) -> int:
        return sum(len(line.replace(b" ", b"")) for line in self.lines)


def read_observations(path: Source, spacecraft: str, notes: Notes | None = None) -> Iterator[ObservationEpoch]:
    """The observations of each epoch, in order of time, with scale factors undone and tags in GPS time."""
    notes = notes or Notes()
    framer = _Framer(path, notes)
    decoder = _Decoder(path, spacecraft, framer.is_version_2, notes)
    chunk: list[_Frame] = []
    size, limit = 0, 1  # the first epoch comes alone, for callers that want no more than its time
    for frame in framer.frames():
        if chunk and (size >= limit or frame.layout is not chunk[0].layout):
            yield from decoder.epochs(chunk)
            chunk, size, limit = [], 0, _CHUNK_LINES
        chunk.append(frame)
        size += len(frame.lines) + 1
    if chunk:
        yield from decoder.epochs(chunk)
    decoder.damage.judge()


def read_observation_times(path: Source) -> Iterator[int]:
    """The time tags alone, which is quicker."""
    return (frame.time_ns for frame in _Framer(path, Notes()).frames())


def _ends_inside_a_number(frame: _Frame, is_version_2: bool) -> bool:
    if not frame.lines:
        return False
    length = len(frame.lines[-1].rstrip()) - (0 if is_version_2 else 3)
    return length % _FIELD not in (0, 14, 15) or (length < 0 and not is_version_2)


class _Framer:
    """Splits the body into epochs and follows the event records."""

    def __init__(self, source: Source, notes: Notes) -> None:
        self._source, self._notes = source, notes
        self._lines, self._damage = byte_lines(source), Damage(source)
        header = read_rinex_header(source, self._lines, "O", "observation")
        self._number = len(header.lines)
        self.is_version_2 = header.version < 3
        self._types = ObservationTypes(source, header, notes)
        self._layout = self._types.apply(header.lines)
        scale = header.content("TIME OF FIRST OBS").strip("0123456789. ") or _OWN_TIME_SCALES.get(header.system, "GPS")
        self._to_gps = to_gps_time(source, None, scale)
        notes.facts.update({"version": f"{header.version:.2f}", "time system": scale})
        notes.facts["marker"] = header.content("MARKER NAME").strip()

    def frames(self) -> Iterator[_Frame]:
        """Of an epoch that is written twice, the fuller one."""
        return in_time_order(self._source, self._dated(), lambda *twins: max(twins, key=_Frame.filled))

    def _dated(self) -> Iterator[tuple[int, int, _Frame]]:
        last = None
        for dated in self._as_written():
            if last:
                yield last
            last = dated
        if last and _ends_inside_a_number(last[2], self.is_version_2):
            warn(self._source, last[2].first_line, "the last epoch is cut short and is left out")
        elif last:
            yield last
        self._damage.judge()

    def _as_written(self) -> Iterator[tuple[int, int, _Frame]]:
        for line in self._lines:
            self._number += 1
            start = self._number
            if not line.strip():
                continue
            try:
                frame = self._frame(line)
            except (ValueError, EOFError) as error:
                is_last = self._number == start and len(line) < 35 and next(self._lines, None) is None
                if isinstance(error, ValueError) and not is_last:
                    raise FormatError(self._source, self._number, str(error)) from None
                warn(self._source, start, "the last epoch is cut short and is left out")
                return
            if frame is not None:
                yield frame.time_ns, start, frame

    def _frame(self, line: bytes) -> _Frame | None:
        if self.is_version_2:
            date, flag, digits = line[:26], line[26:29].strip() or b"0", line[29:32].strip()
        else:
            date, flag, digits = line[1:29], line[29:32].strip() or b"0", line[32:35].strip()
        is_event = flag in (b"2", b"3", b"4", b"5")
        is_marked = self.is_version_2 or line[:1] == b">"
        if not is_marked or not (is_event or (flag in (b"0", b"1", b"6") and digits)) or not (digits or b"0").isdigit():
            raise ValueError(
                f"an epoch should start here, not {shown(line)}; "
                "check the number of satellites in the epoch before and the header's list of types"
            )
        count = int(digits or b"0")
        if is_event:
            self._follow_event(count)
            return None
        start = self._number
        if self.is_version_2:
            listed = line[32:68].ljust(36)
            if count > 12:
                listed += b"".join(more[32:68].ljust(36) for more in self._take((count - 1) // 12))
            names = _split_names(listed[: 3 * count])
            step = _lines_per_satellite(self._layout)
            lines = self._take(count * step, spare=step - 1)  # editors strip the empty lines that end a file
        else:
            lines = self._take(count)
            names = tuple([record[:3] for record in lines])
        if flag == b"6":
            self._notes.passed_over["lists of repaired cycle slips"] += 1
            return None
        self._damage.records += 1
        try:
            time_ns = self._to_gps(parse_calendar(date.split()))
        except ValueError as error:
            if self.is_version_2 and not _DATE_SHAPE.fullmatch(date):
                self._number = start
                raise  # with no mark at the start of an epoch, this may be a line of values
            self._damage.leave_out(start, str(error))
            return None
        return _Frame(time_ns, flag == b"1", names, lines, self._number - len(lines) + 1, self._layout)

    def _follow_event(self, count: int) -> None:
        first = self._number + 1
        records = [header_line(number, line) for number, line in enumerate(self._take(count), first)]
        self._layout = self._types.apply(records)
        self._notes.passed_over["event records"] += 1

    def _take(self, count: int, spare: int = 0) -> list[bytes]:
        """Up to `spare` lines may be missing at the end of the file, after a line that is whole."""
        lines = list(islice(self._lines, count))
        if len(lines) < count:
            if len(lines) < count - spare or len(lines[-1].rstrip()) % _FIELD not in (0, 14, 15):
                raise EOFError
            lines += [b""] * (count - len(lines))
        self._number += count
        return lines


@lru_cache(maxsize=64)
def _split_names(listed: bytes) -> tuple[bytes, ...]:
    return tuple(listed[start : start + 3] for start in range(0, len(listed), 3))


def _lines_per_satellite(layout: Layout) -> int:
    return max(1, -(-layout.field_count // 5))


@lru_cache(maxsize=64)
def _known(names: tuple[bytes, ...], systems: str) -> tuple[tuple[str, ...], tuple[int, ...], tuple[str, ...]]:
    """The satellites of these systems, their places in the epoch, and why each of the others is passed over."""
    places, others = [], []
    for place, name in enumerate(names):
        if name[:1] == b">":
            raise ValueError("the epoch has fewer satellites than it announces")
        satellite = parse_satellite(name)
        if satellite[0] not in systems or satellite not in SATELLITE_OF:
            others.append(f"{constellation(satellite)} observations")
        else:
            places.append(place)
    return tuple(parse_satellite(names[place]) for place in places), tuple(places), tuple(others)


class _Decoder:
    """Turns frames that share a layout into records."""

    def __init__(self, source: Source, spacecraft: str, is_version_2: bool, notes: Notes) -> None:
        self._source, self._spacecraft, self._is_version_2, self._notes = source, spacecraft, is_version_2, notes
        self.damage, self._repeats, self._strengths = Damage(source), Flaws(source), Flaws(source)
        self._half_cycle_tracks: set[tuple[str, str]] = set()

    def epochs(self, frames: list[_Frame]) -> Iterator[ObservationEpoch]:
        layout = frames[0].layout
        step = _lines_per_satellite(layout) if self._is_version_2 else 1
        lines: list[bytes] = []
        numbers: list[int] = []  # of each satellite's first line
        satellites = [self._keep_known(frame, step, lines, numbers) for frame in frames]
        names = np.array([name for epoch in satellites for name in epoch], "U3")
        self.damage.records += len(numbers)
        letters = names.astype("U1")
        rows_of = {system: np.flatnonzero(letters == system) for system in layout.field_counts}
        fields = self._fields(lines, numbers, layout, step, rows_of)
        own_fields = {system: fields[own] for system, own in rows_of.items() if len(own)}

        shape = (len(numbers), len(layout.signals))
        values = {quantity: np.full(shape, np.nan) for quantity in ("code", "phase", "strength")}
        flags = np.zeros(shape, dtype=np.uint8)
        for column in (column for column in layout.columns if column.system in own_fields):
            field, own = own_fields[column.system][:, column.index], rows_of[column.system]
            signal = layout.signals.index(column.signal)
            line_offset = column.index // 5 if self._is_version_2 else 0
            values[column.quantity][own, signal] = (
                self._values(field, np.take(numbers, own) + line_offset) / column.divisor
            )
            if column.quantity == "phase":
                flags[own, signal] = field[:, 14] & 15  # a blank gives 0, as a digit gives its value
        code, phase, strength = values.values()
        if layout.strength_in_volts:
            strength = 20 * np.log10(np.where(strength > 0, strength, np.nan) / np.sqrt(2))
        if (is_impossible := (strength < 0) | (strength > MOST_CN0_DB_HZ)).any():
            row, place = np.argwhere(is_impossible)[0]
            cause = f"{strength[row, place]:g} is no signal strength in dB-Hz; such values count as missing"
            if not self._strengths.count:
                self._strengths.warn(numbers[row], cause)
            strength[is_impossible] = np.nan
        # Bit 2 is anti-spoofing or BOC tracking, and no slip.
        lock_lost = (flags & 1).astype(bool)
        half_cycle = (flags & 2).astype(bool)
        for name, band in layout.halved:  # in RINEX 2, bit 1 means the opposite of the wavelength factor
            half_cycle ^= np.outer(names == name, [signal[0] == band for signal in layout.signals])
        half_cycle &= np.isfinite(phase)
        has_half_cycles = half_cycle.any()
        if self._half_cycle_tracks or has_half_cycles:
            lock_lost |= self._half_cycle_changes(names, layout.signals, half_cycle, phase)

        stop = 0
        for frame, tracked in zip(frames, satellites, strict=True):
            rows = slice(stop, stop := stop + len(tracked))
            if frame.power_failed:
                lock_lost[rows] = True
            yield ObservationEpoch(
                self._spacecraft,
                frame.time_ns,
                tracked,
                layout.signals,
                code[rows],
                phase[rows],
                strength[rows],
                lock_lost[rows],
                half_cycle[rows] if has_half_cycles and half_cycle[rows].any() else None,
            )

    def _keep_known(self, frame: _Frame, step: int, lines: list[bytes], numbers: list[int]) -> tuple[str, ...]:
        try:
            satellites, places, others = _known(frame.names, "".join(frame.layout.field_counts))
        except ValueError as error:
            raise FormatError(self._source, frame.first_line - 1, str(error)) from None
        if len(set(satellites)) < len(satellites):
            satellites, places = self._each_once(frame, step, satellites, places)
        if len(places) < len(frame.names):
            self._notes.passed_over.update(others)
            for place in places:
                lines += frame.lines[place * step : (place + 1) * step]
                numbers.append(frame.first_line + place * step)
        else:
            lines += frame.lines
            numbers += range(frame.first_line, frame.first_line + len(frame.lines), step)
        return satellites

    def _each_once(
        self, frame: _Frame, step: int, satellites: tuple[str, ...], places: tuple[int, ...]
    ) -> tuple[tuple[str, ...], tuple[int, ...]]:
        """A copy is dropped. Of two different records one is another satellite's, and nothing tells which."""
        records: dict[str, dict[bytes, int]] = {}
        for satellite, place in zip(satellites, places, strict=True):
            text = b"\n".join(line.rstrip() for line in frame.lines[place * step : (place + 1) * step])
            if known := records.setdefault(satellite, {}):
                outcome = "the copy is left out" if text in known else "they differ, so both are left out"
                self._repeats.warn(frame.first_line + place * step, f"the epoch holds {satellite} twice; {outcome}")
            known.setdefault(text, place)
        kept = {satellite: min(known.values()) for satellite, known in records.items() if len(known) == 1}
        return tuple(kept), tuple(kept.values())

    def _fields(
        self, lines: list[bytes], numbers: list[int], layout: Layout, step: int, rows_of: dict[str, IntArray]
    ) -> NDArray[np.uint8]:
        """The characters as (satellite, field, column)."""
        start = 0 if self._is_version_2 else 3
        stop = 5 * _FIELD if self._is_version_2 else start + layout.field_count * _FIELD
        width = max(stop, max(map(len, lines), default=0))
        letters = np.maximum(np.array(lines, dtype=f"S{width}").view(np.uint8), _BLANK).reshape(len(lines), width)
        fields = letters[:, start:stop].reshape(len(numbers), step * (stop - start) // _FIELD, _FIELD)
        is_too_long = (letters[:, stop:] != _BLANK).any(axis=1).reshape(len(numbers), step).any(axis=1)
        for system, rows in rows_of.items():
            count = layout.field_counts[system]
            surplus = is_too_long[rows] | (fields[rows, count:] != _BLANK).any(axis=(1, 2))
            if surplus.any():
                cause = f"has more values than the {count} types that the header lists for {SYSTEMS[system].name}"
                raise FormatError(self._source, numbers[rows[surplus.argmax()]], cause)
        return fields

    def _values(self, field: NDArray[np.uint8], line_numbers: IntArray) -> FloatArray:
        """One column. RINEX writes a missing value as blanks or as zero."""
        # Well-formed F14.3 is read by arithmetic on its digits; anything else, one field at a time.
        letters = np.ascontiguousarray(field[:, :15].T)
        digits = letters[:14] - np.uint8(ord("0"))
        is_digit, is_blank, is_minus = digits < 10, letters == _BLANK, letters[:10] == ord("-")
        regular = (letters[10] == ord(".")) & is_digit[11:].all(axis=0)
        regular &= (is_digit[:10] | is_blank[:10] | is_minus).all(axis=0)
        regular &= (is_blank[:9] | is_digit[1:10]).all(axis=0)
        regular &= is_blank[14] | (letters[14] - np.uint8(ord("0")) < 10)
        values = _PLACE_VALUES @ (digits * is_digit) / np.where(is_minus.any(axis=0), -1000.0, 1000.0)
        for row in np.flatnonzero(~regular & ~is_blank[:14].all(axis=0)):
            try:
                values[row] = _irregular_value(field[row].tobytes())
            except ValueError as error:
                values[row] = np.nan
                self.damage.leave_out(int(line_numbers[row]), str(error))
        values[values == 0] = np.nan
        return values

    def _half_cycle_changes(
        self, names: np.ndarray, signals: tuple[str, ...], flags: BoolArray, phase: FloatArray
    ) -> BoolArray:
        """A phase that may be off by half a cycle may jump by as much when its flag changes."""
        changed = np.zeros(flags.shape, dtype=bool)
        for name in set(names.tolist()):
            for column, signal in enumerate(signals):
                rows = np.flatnonzero((names == name) & np.isfinite(phase[:, column]))
                marked = np.append((name, signal) in self._half_cycle_tracks, flags[rows, column])
                changed[rows, column] = marked[1:] != marked[:-1]
                (self._half_cycle_tracks.add if marked[-1] else self._half_cycle_tracks.discard)((name, signal))
        return changed


_PLACE_VALUES = np.array([*(10.0**power for power in range(12, 2, -1)), 0.0, 100.0, 10.0, 1.0])


def _irregular_value(field: bytes) -> float:
    """A number with its point in another column, if it cannot be one that has slid into its flags."""
    value = parse_number(field[:14])
    if value and (field[14] != _BLANK or len(field[:14].partition(b".")[2].rstrip()) > 3):
        raise ValueError(
            f"{shown(field)} is not in its 14 columns with 3 decimals, so it cannot be told from its flags"
        )
    return value
