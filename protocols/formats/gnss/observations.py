"""RINEX observation files, versions 2 to 4, plain or Hatanaka-compressed.

Epochs are framed line by line; their numbers are then converted a few thousand lines at a time.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relnav.models.arrays import BoolArray, FloatArray, IntArray
from relnav.models.gnss.satellites import SATELLITE_OF, SYSTEMS
from relnav.models.records import MOST_CN0_DB_HZ, ObservationEpoch
from relnav.protocols.formats.damage import Damage, Flaws
from relnav.protocols.formats.gnss.fields import constellation, parse_number, parse_satellite, shown
from relnav.protocols.formats.gnss.observation_frames import FIELD, Frame, Framer, lines_per_satellite
from relnav.protocols.formats.gnss.observation_types import Layout
from relnav.protocols.formats.text import Notes, Source

_CHUNK_LINES = 4096
_BLANK = ord(" ")


def read_observations(path: Source, spacecraft: str, notes: Notes | None = None) -> Iterator[ObservationEpoch]:
    """The observations of each epoch, in order of time, with scale factors undone and tags in GPS time."""
    notes = notes or Notes()
    framer = Framer(path, notes)
    decoder = _Decoder(path, spacecraft, framer.is_version_2, notes)
    chunk: list[Frame] = []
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
    return (frame.time_ns for frame in Framer(path, Notes()).frames())


class _Known(NamedTuple):
    satellites: tuple[str, ...]  # of the wanted systems
    places: tuple[int, ...]  # theirs, in the epoch
    others: tuple[str, ...]  # why each of the others is passed over
    unreadable: tuple[tuple[int, str], ...]  # the place and the cause


@lru_cache(maxsize=64)
def _known(names: tuple[bytes, ...], systems: str) -> _Known:
    places, others, unreadable = [], [], []
    for place, name in enumerate(names):
        try:
            satellite = parse_satellite(name)
        except ValueError as error:
            unreadable.append((place, str(error)))
            continue
        if satellite[0] not in systems or satellite not in SATELLITE_OF:
            others.append(f"{constellation(satellite)} observations")
        else:
            places.append(place)
    satellites = tuple(parse_satellite(names[place]) for place in places)
    return _Known(satellites, tuple(places), tuple(others), tuple(unreadable))


class _Decoder:
    """Turns frames that share a layout into records."""

    def __init__(self, source: Source, spacecraft: str, is_version_2: bool, notes: Notes) -> None:
        self._source, self._spacecraft, self._is_version_2, self._notes = source, spacecraft, is_version_2, notes
        self.damage, self._repeats, self._strengths = Damage(source), Flaws(source), Flaws(source)
        self._half_cycle_tracks: set[tuple[str, str]] = set()

    def epochs(self, frames: list[Frame]) -> Iterator[ObservationEpoch]:
        layout = frames[0].layout
        step = lines_per_satellite(layout) if self._is_version_2 else 1
        lines: list[bytes] = []
        numbers: list[int] = []  # of each satellite's first line
        self.damage.records += sum(len(frame.names) for frame in frames)
        satellites = [self._keep_known(frame, step, lines, numbers) for frame in frames]
        names = np.array([name for epoch in satellites for name in epoch], "U3")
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

    def _keep_known(self, frame: Frame, step: int, lines: list[bytes], numbers: list[int]) -> tuple[str, ...]:
        satellites, places, others, unreadable = _known(frame.names, "".join(frame.layout.field_counts))
        for place, cause in unreadable:
            self.damage.leave_out(frame.start_line if self._is_version_2 else frame.first_line + place, cause)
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
        self, frame: Frame, step: int, satellites: tuple[str, ...], places: tuple[int, ...]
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
        stop = 5 * FIELD if self._is_version_2 else start + layout.field_count * FIELD
        width = max(stop, max(map(len, lines), default=0))
        letters = np.maximum(np.array(lines, dtype=f"S{width}").view(np.uint8), _BLANK).reshape(len(lines), width)
        fields = letters[:, start:stop].reshape(len(numbers), step * (stop - start) // FIELD, FIELD)
        is_too_long = (letters[:, stop:] != _BLANK).any(axis=1).reshape(len(numbers), step).any(axis=1)
        for system, rows in rows_of.items():
            count = layout.field_counts[system]
            surplus = is_too_long[rows] | (fields[rows, count:] != _BLANK).any(axis=(1, 2))
            for row in rows[surplus].tolist():
                cause = f"has more values than the {count} types that the header lists for {SYSTEMS[system].name}"
                self.damage.leave_out(numbers[row], cause)
                fields[row] = _BLANK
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
    """A number with its point in another column, if it cannot be one that is cut short or has slid into its flags."""
    value = parse_number(field[:14])
    if value and (field[13] == _BLANK or field[14] != _BLANK or len(field[:14].partition(b".")[2].rstrip()) > 3):
        raise ValueError(
            f"{shown(field)} is not in its 14 columns with 3 decimals, so it cannot be told from its flags"
        )
    return value
