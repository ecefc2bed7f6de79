"""A table with named columns, under any title, with any delimiter, in any column order and letter case."""

import csv
import re
import unicodedata
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice

from relnav.protocols.formats.tables.dates import has_seconds, names_its_scale, parse_time
from relnav.protocols.formats.tables.numbers import decimal_marks, parse_number
from relnav.protocols.formats.text import FormatError, Source, numbered_lines, warn

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 200
_SAMPLE_ROWS = 200
_SCALE_IN_NAME = re.compile(r"(?:^|_)(utc|gps|tai)t?(?=_|$)")
_SCALE_COLUMN = {"scale": r"(time_?)?scale|time_?(system|zone)"}
_SCALES = {"": None, "gps": "gps", "gpst": "gps", "utc": "utc", "gmt": "utc", "z": "utc", "tai": "tai"}
_UTC_IN_TITLE = re.compile(r"(?<![0-9] )\bUTC\b", re.IGNORECASE)  # but not in "written at 12:00 UTC"


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    heading: str
    unit: str
    scale: str | None


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]


class Sheet:
    """`patterns` gives for each column the headings that stand for it, in lower case with "_" between words.

    A pattern may capture a group named `unit`. `find_missing` names the columns that a set of them lacks.
    A column "date" is joined to the column that `time_ns` reads, and a column "scale" gives its time scale.
    `title` is what stands above the header, with the comments above the first row.
    """

    def __init__(
        self, source: Source, patterns: Mapping[str, str], find_missing: Callable[[set[str]], list[str]]
    ) -> None:
        self._source, self._patterns = source, {**patterns, **_SCALE_COLUMN}
        self.title, self._has_warned = "", False
        self._blank_and_named: dict[str, dict[bool, Row]] = {}  # by column, the first row of either kind
        lines = numbered_lines(source)
        self._delimiter, self._header, self.columns = self._find_header(lines, find_missing)
        rows = self._rows(lines)
        sample = list(islice(rows, _SAMPLE_ROWS))
        self._title_says_utc = bool(_UTC_IN_TITLE.search(self.title))
        cells = (self.text(row, name) for row in sample for name in self.columns)
        self._marks = decimal_marks(cells, self._delimiter)
        self.rows = chain(sample, rows)

    def text(self, row: Row, name: str) -> str:
        column = self.columns.get(name)
        return row.cells[column.index] if column and column.index < len(row.cells) else ""

    def stated(self, row: Row, name: str, defaults: Container[str]) -> str:
        """The cell in lower case. A blank is refused if another row names something else than the `defaults`."""
        text = self.text(row, name).lower()
        if name in self.columns and (not text or text not in defaults):
            seen = self._blank_and_named.setdefault(name, {})
            seen.setdefault(bool(text), row)
            if len(seen) == 2:
                cause = f"is blank, while line {seen[True].line} says {self.text(seen[True], name)[:40]}; fill it in"
                raise self.error(seen[False], name, cause)
        return text

    def number(self, row: Row, name: str) -> float:
        try:
            return parse_number(self.text(row, name), self._marks)
        except ValueError as error:
            raise self.error(row, name, str(error)) from None

    def time_ns(self, row: Row, name: str) -> int:
        parts = [part for part in ("date", name) if part in self.columns]
        text = self.text(row, parts[-1])
        if len(parts) == 2 and re.match(r"\d\d?:", text):
            text = f"{self.text(row, 'date')} {text}"
        scale = self._scale(row, self.columns[parts[-1]].scale or self.columns[parts[0]].scale)
        try:
            time_ns = parse_time(text, scale)
        except ValueError as error:
            raise self.error(row, parts[-1], str(error)) from None
        if self._title_says_utc and scale is None and not names_its_scale(text):
            remedy = "add (UTC) or (GPS) to the heading of the column"
            raise self.error(row, parts[-1], f"would be GPS time, but the title speaks of UTC; {remedy}")
        if not self._has_warned and not has_seconds(text):
            self._has_warned = True
            warn(self._source, row.line, f"{text!r} has no seconds; check that a spreadsheet has not dropped them")
        return time_ns

    def error(self, row: Row, name: str, cause: str) -> FormatError:
        return FormatError(self._source, row.line, f"{self.columns[name].heading}: {cause}")

    def _scale(self, row: Row, in_heading: str | None) -> str | None:
        text = self.text(row, "scale")
        if text.lower() not in _SCALES:
            raise self.error(row, "scale", f"{text[:40]!r} is not GPS, UTC or TAI")
        scale = _SCALES[text.lower() if in_heading else self.stated(row, "scale", ("gps", "gpst"))]
        if scale and in_heading and scale != in_heading:
            raise self.error(row, "scale", f"says {text}, but the heading of the time {in_heading.upper()}")
        return scale or in_heading

    def _find_header(
        self, lines: Iterator[tuple[int, str]], find_missing: Callable[[set[str]], list[str]]
    ) -> tuple[str, list[str], dict[str, Column]]:
        closest: tuple[int, int | None, list[str]] = (0, None, find_missing(set()))
        for number, line in islice(lines, _MAX_TITLE_LINES):
            for delimiter in _DELIMITERS:
                headings = _split(line.lstrip("# "), delimiter)
                found = [named for index, heading in enumerate(headings) if (named := self._name(index, heading))]
                columns = dict(found)
                missing = find_missing(set(columns))
                if not missing and len(columns) < len(found):
                    twice = next(column for name, column in found if columns[name] is not column)
                    raise FormatError(self._source, number, f"two columns mean {twice.heading!r}; remove one")
                if not missing:
                    return delimiter, headings, columns
                if len(columns) > closest[0]:
                    closest = (len(columns), number, missing)
            self.title += line + "\n"
        _, line_number, missing = closest
        subject = "the header lacks" if line_number else "no header line names"
        raise FormatError(self._source, line_number, f"{subject} the columns {', '.join(missing)}")

    def _name(self, index: int, heading: str) -> tuple[str, Column] | None:
        words = "_".join(re.findall(r"[a-z0-9]+", heading.lower().replace("δ", "d").replace("∆", "d")))
        scale = _SCALE_IN_NAME.search(words)
        if scale:
            words = _SCALE_IN_NAME.sub("", words).strip("_") or "time"
        for name, pattern in self._patterns.items():
            if found := re.fullmatch(pattern, words):
                return name, Column(index, heading, found.groupdict().get("unit") or "", scale[1] if scale else None)
        return None

    def _rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        width, has_rows = len(self._header), False
        for number, line in lines:
            if line.lstrip().startswith("#"):
                self.title += "" if has_rows else line + "\n"
                continue
            while _ends_in_quotes(line, self._delimiter):  # a cell with a line break in it
                following = next(lines, None)
                if following is None or len(line) > csv.field_size_limit() // 2:
                    raise FormatError(self._source, number, "a quotation mark is never closed")
                line += " " + following[1]
            cells = _split(line, self._delimiter)
            if any(cells[width:]):
                hint = "; with decimal commas, separate the columns by semicolons" if self._delimiter == "," else ""
                raise FormatError(self._source, number, f"has {len(cells)} cells under {width} headings{hint}")
            if any(cells) and cells != self._header:
                has_rows = True
                yield Row(number, cells)


def _ends_in_quotes(line: str, delimiter: str) -> bool:
    return '"' in line and len(list(csv.reader([line, "x"], delimiter=delimiter, skipinitialspace=True))) == 1


def _split(line: str, delimiter: str) -> list[str]:
    if not line.isascii():
        line = unicodedata.normalize("NFKC", line).replace("\ufeff", "").replace("\u200b", "")
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
