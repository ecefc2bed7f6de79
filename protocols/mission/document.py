"""The text of a mission file: parsing it as people type it, and pointing at the line of a mistake."""

import difflib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from relnav.protocols.formats.kinds import Kind, detect_kind
from relnav.protocols.formats.text import FormatError, byte_lines, decode, read_text
from relnav.protocols.mission.schema import ChangeTable, MissionTable

Location = tuple[str | int, ...]

# What word processors and web pages put in place of the characters that TOML wants.
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "–": "-", "\xa0": " ", "\u200b": ""}
)
SPACECRAFT_TABLES = "each spacecraft needs a table headed [[spacecraft]], the chief first"
_CODE_PAGE = "this line is in a code page that cannot be told; save the file as UTF-8"
_REMEDY = "a mission file is needed here, such as `relnav init FOLDER` writes"
_SPELLINGS = {  # of the settings that have a pattern, which would mean little to the reader
    **dict.fromkeys(("ingest", "publish", "control", "subscribe"), "tcp://HOST:PORT or ipc://PATH"),
    **dict.fromkeys(("feed_keys", "read_keys", "command_keys"), "the 40 characters that `relnav keygen` prints"),
    "metrics": 'HOST:PORT, or "" for none',
}
_SYNTAX_HINTS = (
    (r'"[^"]*\\', "write paths with /, or in single quotes"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point"),
    (r"=\s*\[.*;", "part the numbers with commas, and write them with a decimal point"),
    (r"[=\[,]\s*-?\.\d", "write a 0 before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)", "write true and false in small letters"),
    (r"=\s*[A-Za-z./*]", "put text in quotes"),
    (r"^\s*\[spacecraft\]", "write [[spacecraft]] above each spacecraft"),
    (r"^[^=\[]*$", "a title or remark must begin with #"),
)


class Document:
    def __init__(self, path: Path) -> None:
        if path.is_dir():
            raise FormatError(path, None, "is a folder; name the mission file in it, or write one with `relnav init`")
        self.path = path
        self._text = read_text(path)
        if not self._text.strip() or "\0" in self._text[:100]:
            raise self._other_kind() or FormatError(
                path, None, f"is {'not text' if self._text.strip() else 'empty'}; {_REMEDY}"
            )
        self._lines = self._text.split("\n")
        self._in_code_page = {
            number
            for number, line in enumerate(byte_lines(path), start=1)
            if not line.partition(b"#")[0].isascii() and decode(line).encode() != line
        }

    def table(self) -> MissionTable:
        try:
            table = MissionTable.model_validate(self._with_small_keys(self._parse(), ()))
        except RecursionError:
            raise FormatError(self.path, None, "is nested too deeply to be a mission file") from None
        except ValidationError as error:
            # A misspelt key also shows as a missing one, and is the more useful of the two to report.
            first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
            raise self.error(first["loc"], _cause(first)) from None
        # A path that is read in the wrong code page is not found, but a name would be garbled in silence.
        if self._line_of(("name",)) in self._in_code_page:
            raise self.error(("name",), _CODE_PAGE)
        return table

    def error(self, location: Location, cause: str) -> FormatError:
        key = ".".join(part for part in location if isinstance(part, str))
        number = self._line_of(location)
        return FormatError(self.path, number, f"{key}: {_CODE_PAGE if number in self._in_code_page else cause}")

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._text)
        except ValueError:
            pass
        try:
            return tomllib.loads(self._text.translate(_TYPOGRAPHY))
        except ValueError as error:
            if other_kind := self._other_kind():
                raise other_kind from None
            cause, _, place = str(error).partition(" (at ")
            number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(self._lines) - 1
            line = self._lines[number - 1]
            hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), None)
            hint = _CODE_PAGE if number in self._in_code_page else hint
            cause = f"{line.strip()[:60]!r} is not valid TOML ({cause[:80]})"
            raise FormatError(self.path, number, f"{cause}; {hint}" if hint else cause) from None

    def _other_kind(self) -> FormatError | None:
        """For a data file that is given in place of the mission."""
        try:
            kind = detect_kind(self.path)
        except FormatError:
            return None
        return None if kind is Kind.MISSION else FormatError(self.path, None, f"holds {kind.value}; {_REMEDY}")

    def _with_small_keys(self, value: Any, location: Location) -> Any:
        if isinstance(value, list):
            return [self._with_small_keys(item, (*location, index)) for index, item in enumerate(value)]
        if not isinstance(value, dict):
            return value
        table: dict[str, Any] = {}
        for key, item in value.items():
            if key.lower() in table:
                raise self.error((*location, key.lower()), "is given twice, in different letter case")
            table[key.lower()] = self._with_small_keys(item, (*location, key.lower()))
        return table

    def _line_of(self, location: Location) -> int | None:
        """The line of the key, or else of its table. tomllib keeps no positions, so the text is searched."""
        lines: dict[Location, int] = {}
        table: Location = ()
        for number, line in enumerate(self._lines, start=1):
            if heading := re.match(r"\s*(\[+)\s*(\w+\.)?(\w+)\s*\]", line):
                table = (*(table[:2] if heading[2] else ()), heading[3].lower())
                if heading[1] == "[[":
                    table += (sum(known[:-1] == table for known in lines),)
                lines[table] = number
            elif assignment := re.match(r"\s*[\"']?([\w -]*\w)[\"']?\s*=", line):
                lines[(*table, assignment[1].lower())] = number
        return next((lines[location[:size]] for size in range(len(location), 0, -1) if location[:size] in lines), None)


def _cause(details: ErrorDetails) -> str:
    kind, location = details["type"], details["loc"]
    if kind == "extra_forbidden":
        return _unknown_key(location)
    if location == ("spacecraft",):
        return SPACECRAFT_TABLES
    if kind == "missing":
        return "is missing from this table"
    if "changes" in location and kind in ("model_type", "list_type"):
        return "each change needs a table headed [[spacecraft.changes]], below its spacecraft"
    if kind == "model_type":
        return f"must be a table, headed [{location[0]}]"
    if kind == "value_error":
        return details["msg"].removeprefix("Value error, ")
    cause = details["msg"].replace("Input should", "must").replace("a valid string", "text in quotes")
    if kind == "float_type":
        cause = "must be a number without quotes or a unit"
    if kind == "string_pattern_mismatch" and location[1] in _SPELLINGS:
        cause = f"must be {_SPELLINGS[str(location[1])]}"
    if kind == "tuple_type":
        cause = "must be a list in square brackets"
    return f"{cause}, not {repr(details['input'])[:40]}"


def _unknown_key(location: Location) -> str:
    key, table = str(location[-1]), str(location[0]) if len(location) > 1 else ""
    if "changes" in location[:-1]:
        keys = ", ".join(field.alias or name for name, field in ChangeTable.model_fields.items())
        return f"unknown key; a change takes {keys}, and its spacecraft's own keys must stand above it"
    known = dict(_keys_by_table())
    homes = [name for name, keys in known.items() if key in keys]
    if homes and not difflib.get_close_matches(key, known[table], n=1, cutoff=0.8):
        place = {"": "at the top, before any table", "spacecraft": "under [[spacecraft]]"}
        return f"unknown key here; it belongs {place.get(homes[0], f'under [{homes[0]}]')}"
    nearest = difflib.get_close_matches(key, known[table], n=1, cutoff=0.0)
    return f"unknown key; did you mean {nearest[0]}?"


def _keys_by_table() -> Iterator[tuple[str, list[str]]]:
    yield "", list(MissionTable.model_fields)
    for name, field in MissionTable.model_fields.items():
        for annotation in (field.annotation, *get_args(field.annotation)):
            if isinstance(annotation, type) and issubclass(annotation, BaseModel):
                yield name, list(annotation.model_fields)
