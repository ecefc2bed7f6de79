"""What every reader does about a bad value or a misdated record: it leaves that one out, and says where it is."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from typing import TypeVar

from relnav.models.time import DAY_NS, to_iso
from relnav.protocols.formats.text import FormatError, Source, warn

Item = TypeVar("Item")
Dated = tuple[int, int | None, Item]  # the time, the line if there is one, and the record

_MOST_WARNINGS = 5
_MOST_DAMAGED_SHARE = 0.1
_MOST_DAMAGED_EARLY = 100
_LOOKAHEAD = 16
_LONE_NS, _LONE_STEPS = DAY_NS // 24, 100


class Flaws:
    """Warnings of one kind in one file, of which only the first few are told."""

    def __init__(self, source: Source) -> None:
        self._source, self.count = source, 0

    def warn(self, line: int | None, cause: str) -> None:
        self.count += 1
        if self.count <= _MOST_WARNINGS:
            warn(self._source, line, cause + ("; no more of these are told" if self.count == _MOST_WARNINGS else ""))


class Damage:
    """Records that cannot be read. If they are over a tenth, the others are in doubt too, and the file is refused."""

    def __init__(self, source: Source) -> None:
        self._source, self._flaws = source, Flaws(source)
        self._first: FormatError | None = None
        self.records = 0  # the reader counts them, good or bad

    def leave_out(self, line: int | None, cause: str) -> None:
        self._first = self._first or FormatError(self._source, line, cause)
        self._flaws.warn(line, f"{cause}; it is left out")
        if self._flaws.count > _MOST_DAMAGED_EARLY:
            self.judge()

    def judge(self) -> None:
        """To be called at the end of the file."""
        if self._first and self._flaws.count > _MOST_DAMAGED_SHARE * self.records:
            raise self._first


def in_time_order(
    source: Source,
    records: Iterable[Dated[Item]],
    merge: Callable[[Item, Item], Item] = lambda first, _: first,
    is_regular: bool = False,
) -> Iterator[Item]:
    """At strictly increasing times. The records that follow one tell whether it is misdated, or they are.

    In a series that `is_regular`, so is one that lies off the step which its two neighbours keep.
    """
    flaws, kept = Flaws(source), None
    step_ns = 0
    try:
        for (time_ns, line, record), following in _with_following(records):
            if kept and time_ns == kept[0]:
                flaws.warn(line, f"{to_iso(time_ns)} is given twice, and counts once")
                kept = time_ns, merge(kept[1], record)
            elif _is_stray(time_ns, kept[0] if kept else None, step_ns, following):
                flaws.warn(line, f"the record dated {to_iso(time_ns)} is out of order, and is left out")
            elif is_regular and kept and following and _is_off_step(time_ns, kept[0], step_ns, following[0][0]):
                flaws.warn(line, f"the record dated {to_iso(time_ns)} is out of step, and is left out")
            else:
                if kept:
                    step_ns = time_ns - kept[0]
                    yield kept[1]
                kept = time_ns, record
    except FormatError:
        if kept:
            yield kept[1]
        raise
    if kept:
        yield kept[1]


def _with_following(records: Iterable[Dated[Item]]) -> Iterator[tuple[Dated[Item], deque[Dated[Item]]]]:
    """An error in the file is raised only after the records before it."""
    window: deque[Dated[Item]] = deque()
    failure = None
    try:
        for record in records:
            window.append(record)
            if len(window) > _LOOKAHEAD:
                yield window.popleft(), window
    except FormatError as error:
        failure = error
    while window:
        yield window.popleft(), window
    if failure:
        raise failure


def _is_off_step(time_ns: int, latest_ns: int, step_ns: int, next_ns: int) -> bool:
    return 0 < time_ns - latest_ns != step_ns and next_ns - latest_ns == 2 * step_ns > 0


def _is_stray(time_ns: int, latest_ns: int | None, step_ns: int, following: deque[Dated[Item]]) -> bool:
    if latest_ns is not None:
        if time_ns < latest_ns:
            return True
        if time_ns - latest_ns <= 1.5 * step_ns:
            return False
    times_ns = [later[0] for later in following if later[0] != time_ns and (latest_ns is None or later[0] > latest_ns)]
    agreeing = 1 + sum(1 for _ in takewhile(lambda later_ns: later_ns > time_ns, times_ns))
    overtaken = sum(later_ns < time_ns for later_ns in times_ns)
    is_leap = latest_ns is not None and overtaken and time_ns - latest_ns > 2.5 * (min(times_ns) - latest_ns)
    if overtaken > agreeing or (is_leap and overtaken == agreeing):
        return True
    # At either end of a file nothing contradicts a wrong date, but a lone record far from the rest is of no use.
    if latest_ns is None and len(times_ns) > 2:
        return min(abs(one - time_ns) for one in times_ns) > max(_LONE_NS, _LONE_STEPS * abs(times_ns[2] - times_ns[1]))
    if latest_ns is not None and step_ns and not times_ns:
        return time_ns - latest_ns > max(_LONE_NS, _LONE_STEPS * step_ns)
    return False
