"""Splitting the body of a RINEX observation file into epochs, and finding the next one after damage."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice

from relnav.protocols.formats.damage import Damage, in_time_order
from relnav.protocols.formats.gnss.fields import header_line, parse_calendar, read_rinex_header, shown, to_gps_time
from relnav.protocols.formats.gnss.observation_types import Layout, ObservationTypes
from relnav.protocols.formats.text import Notes, Source, byte_lines, warn

FIELD = 16  # a value as F14.3, the loss-of-lock digit and the strength digit
_DATE_SHAPE = re.compile(rb"( ..){5}...\.\d{7}")
_VERSION_2_START = re.compile(_DATE_SHAPE.pattern + rb"  [ 0-6][ \d]{2}\d| {28}[2-5][ \d]{2}\d")
_NAME = re.compile(rb"[A-Z][ \d]\d")
_OWN_TIME_SCALES = {"R": "GLO", "C": "BDT"}
_MOST_STRAY_LINES = 1000  # that are looked at; no epoch has more
_CUT_SHORT = "the last epoch is cut short and is left out"
_INCOMPLETE = "this epoch has fewer lines than its satellites need"

_Body = tuple[tuple[bytes, ...], list[bytes]]  # the names of an epoch's satellites, and their lines


@dataclass(slots=True)
class Frame:
    """An epoch's lines, before their numbers are read."""

    time_ns: int
    power_failed: bool
    names: tuple[bytes, ...]
    lines: list[bytes]
    start_line: int
    first_line: int  # of `lines`
    layout: Layout

    def filled(self) -> int:
        return sum(len(line.replace(b" ", b"")) for line in self.lines)


def _ends_inside_a_number(frame: Frame, is_version_2: bool) -> bool:
    if not frame.lines:
        return False
    length = len(frame.lines[-1].rstrip()) - (0 if is_version_2 else 3)
    return length % FIELD not in (0, 14, 15) or (length < 0 and not is_version_2)


class Framer:
    """Splits the body into epochs and follows the event records."""

    def __init__(self, source: Source, notes: Notes) -> None:
        self._source, self._notes = source, notes
        self._file = self._lines = byte_lines(source)
        self._unread: Iterator[bytes] = iter(())
        self._damage = Damage(source)
        header = read_rinex_header(source, self._lines, "O", "observation")
        self._number = len(header.lines)
        self.is_version_2 = header.version < 3
        self._types = ObservationTypes(source, header, notes)
        self._layout = self._types.apply(header.lines)
        scale = header.content("TIME OF FIRST OBS").strip("0123456789. ") or _OWN_TIME_SCALES.get(header.system, "GPS")
        self._to_gps = to_gps_time(source, None, scale)
        notes.facts.update({"version": f"{header.version:.2f}", "time system": scale})
        notes.facts["marker"] = header.content("MARKER NAME").strip()

    def frames(self) -> Iterator[Frame]:
        """Of an epoch that is written twice, the fuller one."""
        return in_time_order(self._source, self._dated(), lambda *twins: max(twins, key=Frame.filled))

    def _dated(self) -> Iterator[tuple[int, int, Frame]]:
        """A frame is held back until the next epoch is seen to start where it should."""
        held: Frame | None = None
        while (line := next(self._lines, None)) is not None:
            self._number += 1
            start = self._number
            if not line.strip():
                continue
            try:
                frame = self._frame(line)
            except ValueError:
                if len(line) < 35 and self._is_at_end():
                    warn(self._source, start, _CUT_SHORT)
                else:
                    held = self._recover(held, line, start)
                continue
            except EOFError:
                warn(self._source, start, _CUT_SHORT)
                continue
            if held:
                yield held.time_ns, held.start_line, held
            held = frame
        if held and _ends_inside_a_number(held, self.is_version_2):
            warn(self._source, held.first_line, _CUT_SHORT)
        elif held:
            yield held.time_ns, held.start_line, held
        self._damage.judge()

    def _frame(self, line: bytes) -> Frame | None:
        """Raises ValueError, having taken no further line, unless an epoch starts here."""
        if self.is_version_2:
            date, flag, digits = line[:26], line[26:29].strip() or b"0", line[29:32].strip()
        else:
            date, flag, digits = line[1:29], line[29:32].strip() or b"0", line[32:35].strip()
        is_event = flag in (b"2", b"3", b"4", b"5")
        is_marked = self.is_version_2 or line[:1] == b">"
        if not is_marked or not (is_event or (flag in (b"0", b"1", b"6") and digits)) or not (digits or b"0").isdigit():
            raise ValueError
        count, start = int(digits or b"0"), self._number
        if is_event:
            self._follow_event(count)
            return None
        try:
            time_ns = self._to_gps(parse_calendar(date.split()))
        except ValueError as error:
            if self.is_version_2 and not _DATE_SHAPE.fullmatch(date):
                raise  # with no mark at the start of an epoch, this may be a line of values
            self._damage.records += 1
            self._damage.leave_out(start, str(error))
            self._lines_before_next_epoch()
            return None
        self._damage.records += 1
        body = self._body_2(line, count) if self.is_version_2 else self._body_3(count)
        if flag == b"6":
            self._notes.passed_over["lists of repaired cycle slips"] += 1
        elif body is None:
            self._damage.leave_out(start, _INCOMPLETE)
        else:
            return Frame(time_ns, flag == b"1", *body, start, self._number - len(body[1]) + 1, self._layout)
        return None

    def _body_2(self, line: bytes, count: int) -> _Body | None:
        listed = line[32:68].ljust(36)
        if count > 12:
            more = self._take((count - 1) // 12)
            if any(one[:32].strip() for one in more):
                self._put_back(more)
                self._lines_before_next_epoch()
                return None
            listed += b"".join(one[32:68].ljust(36) for one in more)
        step = lines_per_satellite(self._layout)
        lines = list(islice(self._lines, count * step))
        self._number += len(lines)
        if missing := count * step - len(lines):
            if self._give_back_next_epoch(lines):
                return None
            if missing >= step or len(lines[-1].rstrip()) % FIELD not in (0, 14, 15):
                raise EOFError
            lines += [b""] * missing  # editors strip the empty lines that end a file
            self._number += missing
        return _split_names(listed[: 3 * count]), lines

    def _body_3(self, count: int) -> _Body | None:
        start, lines = self._number, list(islice(self._lines, count))
        self._number += len(lines)
        names = tuple([record[:3] for record in lines])
        if b">" in b"".join(names) and self._give_back_next_epoch(lines):
            if len(lines) != count - 1:  # a longer loss may have taken the start of an epoch with it
                return None
            self._damage.leave_out(start, "one of the satellites that this epoch announces has no line")
        elif len(lines) < count:
            raise EOFError
        return names[: len(lines)], lines

    def _recover(self, held: Frame | None, line: bytes, start: int) -> Frame | None:
        """No epoch starts at this line. Goes on to the next that does, and returns the frame before if it is sound."""
        if held and self.is_version_2 and any(map(self._starts_epoch, held.lines)):
            # Its values have slid to other satellites, and it has taken in the start of the next epoch.
            blanks = [b""] * (start - held.first_line - len(held.lines))
            self._give_back_next_epoch([*held.lines, *blanks, line])
            self._damage.leave_out(held.start_line, _INCOMPLETE)
            return None
        strays = [line, *self._lines_before_next_epoch()]
        if held and self.is_version_2 and 2 * len(strays) < len(held.lines):
            self._damage.leave_out(held.start_line, "this epoch has more lines than its satellites need")
            return None
        if held and not self.is_version_2 and start == held.first_line + len(held.lines):
            lines = held.lines + strays  # with a repeated or foreign line among them, they may be one whole epoch
            if len({one for one in lines if _NAME.match(one)}) == len(held.lines):
                held.names, held.lines = tuple(one[:3] for one in lines), lines  # the decoder tells of the surplus
                return held
        self._damage.records += 1
        advice = "if no line is lost, check the number of satellites before it and the header's list of types"
        self._damage.leave_out(start, f"an epoch should start here, not {shown(line)} ({advice})")
        return held

    def _starts_epoch(self, line: bytes) -> bool:
        return bool(_VERSION_2_START.match(line)) if self.is_version_2 else line[:1] == b">"

    def _lines_before_next_epoch(self) -> list[bytes]:
        lines: list[bytes] = []
        for line in self._lines:
            self._number += 1
            if self._starts_epoch(line):
                self._put_back([line])
                break
            if len(lines) < _MOST_STRAY_LINES:
                lines.append(line)
        return lines

    def _give_back_next_epoch(self, lines: list[bytes]) -> bool:
        """If an epoch starts among the lines last taken, they are cut there and the rest is read again."""
        place = next((place for place, line in enumerate(lines) if self._starts_epoch(line)), None)
        if place is not None:
            self._put_back(lines[place:])
            del lines[place:]
        return place is not None

    def _put_back(self, lines: list[bytes]) -> None:
        self._number -= len(lines)
        self._unread = iter([*lines, *self._unread])
        self._lines = chain(self._unread, self._file)

    def _is_at_end(self) -> bool:
        lines = list(islice(self._lines, 1))
        self._number += len(lines)
        self._put_back(lines)
        return not lines

    def _follow_event(self, count: int) -> None:
        first = self._number + 1
        records = [header_line(number, line) for number, line in enumerate(self._take(count), first)]
        self._layout = self._types.apply(records)
        self._notes.passed_over["event records"] += 1

    def _take(self, count: int) -> list[bytes]:
        lines = list(islice(self._lines, count))
        if len(lines) < count:
            raise EOFError
        self._number += count
        return lines


@lru_cache(maxsize=64)
def _split_names(listed: bytes) -> tuple[bytes, ...]:
    return tuple(listed[start : start + 3] for start in range(0, len(listed), 3))


def lines_per_satellite(layout: Layout) -> int:
    return max(1, -(-layout.field_count // 5))
