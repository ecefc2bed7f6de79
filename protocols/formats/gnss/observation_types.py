"""What the columns of a RINEX observation file mean, from its header and from header records inside it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from relnav.models.gnss.bands import BANDS
from relnav.models.gnss.satellites import SATELLITE_OF, SYSTEMS
from relnav.protocols.formats.gnss.fields import HeaderLine, RinexHeader, parse_satellite
from relnav.protocols.formats.text import FormatError, Notes, Source, warn

_ATTRIBUTES = {system: {digit: band.phases for digit, band in bands.items()} for system, bands in BANDS.items()}
_ATTRIBUTES["G"] = {"1": "CSLXPWYMNR", "2": "CDSLXPWYMNR", "5": "IQX"}  # RINEX 4.02, table 10
_QUANTITIES = {"C": "code", "P": "code", "L": "phase", "S": "strength"}
_LETTER_BANDS = {"A": "1C", "B": "1X", "C": "2X"}  # RINEX 2.12 and 2.20
_VERSION_2_SIGNALS = {"E1": "1C", "E5": "5X", "E7": "7X"}


@dataclass(frozen=True, slots=True)
class Column:
    system: str
    index: int
    quantity: str
    signal: str
    divisor: int


@dataclass(frozen=True, slots=True)
class Layout:
    """The columns that are read, out of `field_counts` on the record of a satellite of each system."""

    field_counts: dict[str, int]
    columns: tuple[Column, ...]
    signals: tuple[str, ...]
    strength_in_volts: bool
    halved: frozenset[tuple[str, str]]  # satellites and bands with RINEX 2's wavelength factor 2

    @property
    def field_count(self) -> int:
        return max(self.field_counts.values(), default=0)


class ObservationTypes:
    """The lists of types and scale factors in force."""

    def __init__(self, source: Source, header: RinexHeader, notes: Notes) -> None:
        self._source, self._notes = source, notes
        self._types: dict[str, list[str]] = {"G": []}  # by system
        self._divisors: dict[str, dict[str | None, int]] = {system: {} for system in SYSTEMS}
        self._halved: set[tuple[str, str]] = set()
        self._is_version_2 = header.version < 3
        self._is_mixed = header.system not in ("", "G")
        self._from_jpl = any("gps1x2rnx" in line.content for line in header.lines)
        if not any(line.label in ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES") for line in header.lines):
            raise FormatError(source, len(header.lines), "the header lists no observation types")

    def apply(self, lines: Iterable[HeaderLine]) -> Layout:
        for first, words in _continued_records(lines):
            if first.label == "# / TYPES OF OBSERV":
                self._types = dict.fromkeys(SYSTEMS, self._counted(first, first.content[:6], words))
            elif first.label == "SYS / # / OBS TYPES" and first.content[0] in SYSTEMS:
                self._types[first.content[0]] = self._counted(first, first.content[1:6], words)
            elif first.label == "OBS SCALE FACTOR":
                for system in SYSTEMS:
                    self._set_divisor(system, first, first.content[:6], words)
            elif first.label == "SYS / SCALE FACTOR" and first.content[0] in SYSTEMS:
                self._set_divisor(first.content[0], first, first.content[1:6], words)
            elif first.label == "WAVELENGTH FACT L1/2" and self._is_version_2:
                self._set_wavelength_factors(first)
        return self._layout()

    def _counted(self, line: HeaderLine, count: str, types: list[str]) -> list[str]:
        if count.strip().lstrip("0") != str(len(types)):
            cause = f"announces {count.strip()} observation types but lists {len(types)}; the list is used"
            warn(self._source, line.number, cause)
        return types

    def _set_divisor(self, system: str, line: HeaderLine, factor: str, words: list[str]) -> None:
        if not factor.strip().isdecimal() or int(factor) == 0:
            raise FormatError(self._source, line.number, f"the scale factor {factor.strip()!r} is not a whole number")
        if types := [word for word in words if not word.isdigit()]:
            self._divisors[system].update(dict.fromkeys(types, int(factor)))
        else:
            self._divisors[system] = {None: int(factor)}

    def _set_wavelength_factors(self, line: HeaderLine) -> None:
        """For the satellites that the line lists after their count, or else for all of GPS."""
        try:
            names = [parse_satellite(name.encode()) for name in re.findall(r"[A-Z]? ?\d+", line.content[18:])]
        except ValueError as error:
            raise FormatError(self._source, line.number, str(error)) from None
        for band, factor in zip("12", line.content.split(), strict=False):
            tracks = {(name, band) for name in names or SATELLITE_OF if name[0] == "G"}
            self._halved = self._halved | tracks if factor == "2" else self._halved - tracks

    def _layout(self) -> Layout:
        columns: dict[tuple[str, str, str], Column] = {}
        for system, types in self._types.items():
            divisors = self._divisors[system]
            for index, name in enumerate(types):
                quantity, signal = _QUANTITIES.get(name[0]), self._signal(system, name)
                if quantity and signal and (system, quantity, signal) not in columns:
                    divisor = divisors.get(name, divisors.get(None, 1))
                    columns[system, quantity, signal] = Column(system, index, quantity, signal, divisor)
        used = {self._types[column.system][column.index] for column in columns.values()}
        listed = dict.fromkeys(name for types in self._types.values() for name in types)
        if unused := [name for name in listed if name not in used]:
            self._notes.facts["types not used"] = " ".join(unused)
        signals = tuple(sorted({signal for *_, signal in columns}))
        counts = {system: len(types) for system, types in self._types.items()}
        in_volts = self._from_jpl or "SA" in listed
        return Layout(counts, tuple(columns.values()), signals, in_volts, frozenset(self._halved))

    def _signal(self, system: str, name: str) -> str | None:
        if len(name) == 3:
            return name[1:] if name[2] in _ATTRIBUTES[system].get(name[1], "") else None
        if len(name) != 2:
            return None
        if system != "G":
            return _VERSION_2_SIGNALS.get(system + name[1]) if name[0] != "P" and self._is_mixed else None
        # RINEX 2 does not say which code a phase was tracked on: take the one that the other types point to.
        kind, band = name[0], name[1]
        types = self._types[system]
        if band == "1":
            on_p_code = "LA" in types or ("P1" in types and "C1" not in types)
            return "1W" if kind == "P" or (kind != "C" and on_p_code) else "1C"
        if band == "2":
            on_civil_code = "C2" in types and "P2" not in types
            return "2X" if kind == "C" or on_civil_code else "2W"
        return "5X" if band == "5" else _LETTER_BANDS.get(band)


def _continued_records(lines: Iterable[HeaderLine]) -> list[tuple[HeaderLine, list[str]]]:
    """Each record's first line, and the words from column 7 on of that line and its continuations."""
    records: list[tuple[HeaderLine, list[str]]] = []
    for line in lines:
        if line.label == "COMMENT":
            continue
        if records and records[-1][0].label == line.label and not line.content[:6].strip():
            records[-1][1].extend(line.content[6:].split())
        else:
            records.append((line, line.content[6:].split()))
    return records
