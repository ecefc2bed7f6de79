"""ANTEX 1.3 and 1.4: the antennas of the GPS and Galileo satellites, and the patterns of receiver antennas."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relnav.models.arrays import FloatArray
from relnav.models.constants import NS_PER_S
from relnav.models.gnss.bands import BANDS
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import LaterPattern, PhasePattern, ReceiverAntenna, TransmitterAntenna
from relnav.models.time import to_iso
from relnav.protocols.formats.gnss.fields import constellation, parse_calendar, parse_number
from relnav.protocols.formats.text import FormatError, Notes, Source, byte_lines, decode, warn
from relnav.protocols.wire.limits import MAX_LATER_PATTERNS

_SATELLITE = re.compile(r"[GRECJSI]\d\d")
_VALUE_WIDTH = 8


@dataclass(frozen=True, slots=True)
class _Entry:
    """The lines of one antenna. Its numbers are read only if it is wanted."""

    source: Source
    first_line: int
    lines: list[bytes]

    def find(self, label: bytes) -> tuple[int, bytes] | None:
        numbered = enumerate(self.lines, self.first_line)
        return next(((number, line[:60]) for number, line in numbered if line[60:].strip() == label), None)

    def require(self, label: bytes) -> tuple[int, bytes]:
        if (found := self.find(label)) is None:
            raise FormatError(self.source, self.first_line, f"this antenna has no {label.decode()} line")
        return found

    def numbers(self, number: int, fields: list[bytes], count: int) -> list[float]:
        try:
            if len(fields) != count:
                raise ValueError(f"has {len(fields)} values where {count} are expected")
            return [parse_number(field) for field in fields]
        except ValueError as error:
            raise FormatError(self.source, number, str(error)) from None

    def time_ns(self, label: bytes) -> int | None:
        if (found := self.find(label)) is None:
            return None
        try:
            return parse_calendar(found[1].split())
        except ValueError as error:
            raise FormatError(self.source, found[0], str(error)) from None

    def validity_ns(self) -> tuple[int, int | None]:
        return self.time_ns(b"VALID FROM") or 0, self.time_ns(b"VALID UNTIL")

    def is_valid(self, start_ns: int | None, end_ns: int | None) -> bool:
        """At some time of the span."""
        from_ns, until_ns = self.validity_ns()
        has_ended = start_ns is not None and until_ns is not None and until_ns < start_ns
        return not has_ended and (end_ns is None or from_ns <= end_ns)

    def identity(self) -> tuple[str, str]:
        """The antenna type, and the serial number or satellite."""
        _, line = self.require(b"TYPE / SERIAL NO")
        return " ".join(decode(line[:20]).split()), decode(line[20:40]).strip()


def read_antex(
    path: Source, start_ns: int | None = None, end_ns: int | None = None, notes: Notes | None = None
) -> Iterator[TransmitterAntenna]:
    """The satellite antennas that are valid at some time between `start_ns` and `end_ns`."""
    notes = notes or Notes()
    for entry in _entries(path, notes):
        block, serial = entry.identity()
        if not _SATELLITE.fullmatch(serial):
            notes.passed_over["receiver antennas"] += 1
        elif serial not in SATELLITE_OF:
            notes.passed_over[f"{constellation(serial)} antennas"] += 1
        elif entry.is_valid(start_ns, end_ns):
            from_ns, until_ns = entry.validity_ns()
            yield TransmitterAntenna(serial, block, from_ns, until_ns, *_calibration(entry, serial[0]))


def read_receiver_antenna(
    path: Source,
    spacecraft: str,
    antenna_type: str | None = None,
    start_ns: int | None = None,
) -> ReceiverAntenna:
    """The pattern of the given type; without one, of the file's only receiver antenna or the one named `spacecraft`.

    At each time the valid entry that began last serves, or else no pattern. If none is valid at `start_ns`,
    that gives a warning. The file's offsets are not used: the mission's antenna vectors reach the phase centres.
    """
    entries = sorted(_receiver_entries(path, spacecraft, antenna_type), key=lambda one: -one.validity_ns()[0])

    def serving(time_ns: int) -> _Entry | None:
        return next((entry for entry in entries if entry.is_valid(time_ns, time_ns)), None)

    changes: list[tuple[int, _Entry | None]] = [(0, serving(0))]
    bounds_ns = [entry.validity_ns() for entry in entries]
    times_ns = {from_ns for from_ns, _ in bounds_ns} | {until_ns + 1 for _, until_ns in bounds_ns if until_ns}
    for time_ns in sorted(times_ns):
        # An entry ends at 23:59:59.9999999 where the next begins at midnight.
        is_seam = serving(time_ns) is None and serving(time_ns + NS_PER_S) is not None
        if not is_seam and (entry := serving(time_ns)) is not changes[-1][1]:
            changes.append((time_ns, entry))
    if len(changes) - 1 > MAX_LATER_PATTERNS:
        cause = f"the antenna of {spacecraft} changes over {MAX_LATER_PATTERNS} times; keep the entries that you need"
        raise FormatError(path, entries[0].first_line, cause)
    if start_ns is not None and serving(start_ns) is None:
        cause = f"the antenna of {spacecraft} is not valid at {to_iso(start_ns)}, so no pattern is applied there"
        warn(path, entries[0].first_line, cause)
    first, *later = (
        LaterPattern(time_ns, _calibration(entry)[1] if entry else PhasePattern(90.0, np.zeros((2, 1, 2))))
        for time_ns, entry in changes
    )
    return ReceiverAntenna(spacecraft, first.pattern, tuple(later))


def _receiver_entries(path: Source, spacecraft: str, antenna_type: str | None) -> list[_Entry]:
    wanted = " ".join((antenna_type or spacecraft).split())
    antennas: dict[tuple[str, str], list[_Entry]] = {}
    for entry in _entries(path, Notes()):
        name, serial = entry.identity()
        if not _SATELLITE.fullmatch(serial):
            antennas.setdefault((name, serial), []).append(entry)
    if not antennas:
        raise FormatError(path, None, "holds no receiver antenna; satellite antennas belong under [gps] antex")
    for (name, serial), entries in antennas.items():
        if wanted in (name, f"{name} {serial}") or (antenna_type is None and len(antennas) == 1):
            return entries
    listed = ", ".join([name for name, _ in antennas][:5]) + (", ..." if len(antennas) > 5 else "")
    raise FormatError(path, None, f"has no receiver antenna {wanted!r}; set antex_type to one of {listed}")


def _entries(source: Source, notes: Notes) -> Iterator[_Entry]:
    lines = byte_lines(source)
    first = next(lines, b"")
    if b"ANTEX VERSION" not in first:
        raise FormatError(source, 1, "is not an ANTEX file; `relnav inspect` says what it is")
    version = notes.facts["version"] = decode(first[:8]).strip()
    if not version.startswith("1."):
        raise FormatError(source, 1, f"ANTEX {version} is not read; use the version 1.4 file of the same model")
    entry = None
    for number, line in enumerate(lines, start=2):
        label = line[60:77]
        if label.startswith(b"START OF ANTENNA"):
            if entry is not None:
                break
            entry = _Entry(source, number + 1, [])
        elif entry is None:
            if label == b"PCV TYPE / REFANT" and line[:1] == b"R":
                raise FormatError(source, number, "holds relative calibrations; absolute ones are needed")
        elif label.startswith(b"END OF ANTENNA"):
            yield entry
            entry = None
        else:
            entry.lines.append(line)
    if entry is not None:
        raise FormatError(source, entry.first_line - 1, "this antenna has no END OF ANTENNA line")


def _calibration(entry: _Entry, system: str | None = None) -> tuple[FloatArray, PhasePattern, tuple[str, ...]]:
    """Offsets, pattern and their bands: those of a satellite's system, or L1 and L2 of a receiver.

    An antenna calibrated on its first band alone gets the same on the second.
    """
    number, line = entry.require(b"DAZI")
    (azimuth_step,) = entry.numbers(number, line.split(), 1)
    if azimuth_step and not (0.1 <= azimuth_step <= 360 and _is_whole(360 / azimuth_step)):
        raise FormatError(entry.source, number, "the azimuth step must divide 360 degrees")
    number, line = entry.require(b"ZEN1 / ZEN2 / DZEN")
    first, last, step = entry.numbers(number, line.split(), 3)
    if not (0 <= first <= last <= 180 and step >= 0.1 and _is_whole(first / step) and _is_whole(last / step)):
        raise FormatError(entry.source, number, "the first and last angles must be multiples of a positive step")
    shape = (round(360 / azimuth_step) + 1 if azimuth_step else 0, round((last - first) / step) + 1)

    starts = {
        line[:60].strip().replace(b" ", b"0").rjust(3, b"G"): index
        for index, line in enumerate(entry.lines)
        if line[60:78] == b"START OF FREQUENCY"
    }
    known = list(BANDS[system]) if system else ["1", "2"]
    start_of = {band: starts[name] for band in known if (name := f"{system or 'G'}0{band}".encode()) in starts}
    if known[0] not in start_of:
        first_band = f"{BANDS[system or 'G'][known[0]].name} ({system or 'G'}0{known[0]})"
        raise FormatError(entry.source, entry.first_line, f"this antenna has no calibration for {first_band}")
    if len(start_of) == 1:
        start_of[known[1]] = start_of[known[0]]
    bands = [_band(entry, start + 1, shape) for start in start_of.values()]
    offsets_mm, variations_mm = (np.array(part) for part in zip(*bands, strict=True))
    variations_mm = np.pad(variations_mm, ((0, 0), (0, 0), (round(first / step), 0)), mode="edge")
    return offsets_mm / 1e3, PhasePattern(step, variations_mm / 1e3), tuple(start_of)


def _band(entry: _Entry, start: int, shape: tuple[int, int]) -> tuple[list[float], list[list[float]]]:
    azimuth_count, angle_count = shape
    number = entry.first_line + start
    lines = entry.lines[start : start + azimuth_count + 3]
    if len(lines) < azimuth_count + 3 or b"END OF FREQUENCY" not in lines[-1]:
        raise FormatError(entry.source, number, f"this frequency should have an offset and {azimuth_count + 1} rows")
    offset = entry.numbers(number, lines[0][:60].split(), 3)
    rows = []
    for index in range(2, azimuth_count + 2) if azimuth_count else [1]:
        line = lines[index].rstrip()
        fields = line.split()[1:]
        if len(fields) != angle_count:  # values that fill their columns touch
            fields = [line[at : at + _VALUE_WIDTH] for at in range(_VALUE_WIDTH, len(line), _VALUE_WIDTH)]
        rows.append(entry.numbers(number + index, fields, angle_count))
    return offset, rows


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-6
