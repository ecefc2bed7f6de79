"""Joining files that follow each other in time, such as a year of daily files, into one series."""

import bisect
import heapq
import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from pathlib import Path, PurePosixPath
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np

from relnav.models.records import ClockEpoch, OrbitEpoch
from relnav.models.time import DAY_NS, from_iso
from relnav.protocols.formats.detect import read_as, read_times
from relnav.protocols.formats.text import ArchiveMember, FormatError, Source, archive_members

NEVER_NS = 1 << 62

_LONGEST_PRODUCT_NS = 32 * DAY_NS
_BY_SATELLITE = {"position_itrf_m": None, "clock_s": None, "predicted": False, "accuracy_m": (math.nan, math.nan)}
_DAILY_NAME = re.compile(r"(?:grace_|gracefo_|[A-Z]{3})1B_(\d{4}-\d\d-\d\d)_")


class Timed(Protocol):
    @property
    def time_ns(self) -> int: ...


Item = TypeVar("Item", bound=Timed)
Product = TypeVar("Product", bound=OrbitEpoch | ClockEpoch)


def starts(sources: Iterable[Source], record_type: type, spacecraft: str = "") -> list[tuple[int, Source]]:
    """The files that hold any record, each with the time of its first, in that order."""
    found = ((_first_ns(source, record_type, spacecraft), source) for source in sources)
    return sorted(((time_ns, source) for time_ns, source in found if time_ns is not None), key=lambda pair: pair[0])


def span(sources: Iterable[Source], record_type: type, spacecraft: str = "") -> tuple[int, int] | None:
    """The first and last time. Only the two files that start last are read through."""
    files = starts(sources, record_type, spacecraft)
    if not files:
        return None
    ends = (_edge_ns(source, _stamp(source), record_type, spacecraft, True) for _, source in files[-2:])
    first_ns = _edge_ns(files[0][1], _stamp(files[0][1]), record_type, spacecraft, False)
    return first_ns or files[0][0], max(filter(None, ends), default=files[-1][0])


def named_day_ns(source: Source) -> int | None:
    """The start of the day of a Level-1B file or archive that has the name JPL gave it."""
    named = _DAILY_NAME.match(PurePosixPath(source.name).name)
    if named is None and isinstance(source, ArchiveMember):
        named = _DAILY_NAME.match(source.archive.name)
    return from_iso(named[1]) if named else None


def each_member(pattern: ArchiveMember) -> list[ArchiveMember]:
    """One source for each match, if there are several, as in the monthly archives of GRACE's release 03."""
    if _DAILY_NAME.match(pattern.archive.name):
        return [pattern]  # listing takes seconds, and a daily archive holds each product once
    try:
        found = [member for member in _members(pattern.archive, _stamp(pattern)) if pattern.matches(member.name)]
    except FormatError:
        return [pattern]  # its reader will say what is wrong
    return sorted(found, key=lambda member: member.name) if len(found) > 1 else [pattern]


@lru_cache(maxsize=256)
def _members(archive: Path, stamp: tuple[int, int]) -> list[ArchiveMember]:
    return archive_members(archive)


def joined(
    sources: Iterable[Source],
    record_type: type[Item],
    spacecraft: str = "",
    start_ns: int = 0,
    end_ns: int = NEVER_NS,
) -> Iterator[Item]:
    """The records from `start_ns` to `end_ns`, at strictly increasing times. A file is opened when its turn comes.

    Where files overlap, the one that starts later holds for as long as it lasts: a day's own midnight is better than
    the one that ends the day before, and a new ultra-rapid orbit is better than the last one's prediction.
    """
    files = starts(sources, record_type, spacecraft)
    times_ns = [time_ns for time_ns, _ in files]
    # The last two files to start before the span may reach into it.
    first, stop = max(0, bisect.bisect_right(times_ns, start_ns) - 2), bisect.bisect_right(times_ns, end_ns)
    cursors: list[_Cursor[Item]] = []
    latest_ns = start_ns - 1
    for index in range(first, stop):
        source = files[index][1]
        cursors = [cursor for cursor in cursors if cursor.skip_through(times_ns[index]) is not None]
        cursors.append(_Cursor(read_as(source, record_type, spacecraft)))
        limit_ns = times_ns[index + 1] if index + 1 < stop else end_ns + 1
        while cursors:
            record = cursors[-1].skip_through(latest_ns)
            if record is None:
                cursors.pop()
            elif record.time_ns >= limit_ns:
                break
            else:
                latest_ns = record.time_ns
                yield record


def joined_products(
    sources: Iterable[Source], record_type: type[Product], start_ns: int, end_ns: int
) -> Iterator[Product]:
    """Orbits or clocks. Files without GPS do not replace the others, but add satellites to their epochs."""
    files = starts(sources, record_type)
    near = [source for first_ns, source in files if start_ns - _LONGEST_PRODUCT_NS <= first_ns <= end_ns]
    classes = {source: _product_class(source, _stamp(source), cast(type, record_type)) for source in near}
    extra, main = ({source: merit for source, (gps, merit) in classes.items() if gps == wanted} for wanted in (0, 1))
    others = _Cursor(_best(extra if main else {}, record_type, start_ns, end_ns))
    for record in _best(main or extra, record_type, start_ns, end_ns):
        other = others.skip_through(record.time_ns - 1)
        yield _combined(record, other) if other and other.time_ns == record.time_ns else record


def _best(merits: dict[Source, tuple], record_type: type[Product], start_ns: int, end_ns: int) -> Iterator[Product]:
    """Final, ultra-rapid and wholly predicted files are each joined on their own, and the best serves at each time."""
    series = (
        joined([source for source in merits if merits[source] == merit], record_type, "", start_ns, end_ns)
        for merit in sorted(set(merits.values()))
    )
    for _, rivals in groupby(heapq.merge(*series, key=attrgetter("time_ns")), key=attrgetter("time_ns")):
        yield max(rivals, key=lambda record: getattr(record, "merit", ()))


def _combined(record: Product, other: Product) -> Product:
    systems = {name[0] for name in record.satellites}
    rows = [row for row, name in enumerate(other.satellites) if name[0] not in systems]
    values: dict[str, Any] = {}
    for name, blank in _BY_SATELLITE.items():
        if any(getattr(one, name, None) is not None for one in (record, other)):
            own, others = (
                np.array([blank] * len(one.satellites)) if getattr(one, name) is None else getattr(one, name)
                for one in (record, other)
            )
            values[name] = np.concatenate([own, others[rows]])
    return replace(record, satellites=(*record.satellites, *(other.satellites[row] for row in rows)), **values)


@lru_cache(maxsize=8192)
def _product_class(source: Source, stamp: tuple[int, int], record_type: type) -> tuple[bool, tuple]:
    """Whether it has GPS; and whether it begins, and whether it ends, with observed orbits."""
    first: Any = next(read_as(source, record_type))
    return any(name[0] == "G" for name in first.satellites), getattr(first, "merit", ())[:2]


@dataclass(slots=True)
class _Cursor(Generic[Item]):
    records: Iterator[Item]
    current: Item | None = None

    def skip_through(self, time_ns: int) -> Item | None:
        """The first record later than `time_ns`."""
        if self.current is None or self.current.time_ns <= time_ns:
            for self.current in self.records:  # noqa: B020
                if self.current.time_ns > time_ns:
                    break
            else:
                self.current = None
        return self.current


def _first_ns(source: Source, record_type: type, spacecraft: str) -> int | None:
    # Reaching a member of a daily archive takes seconds, which is too long to spend on each day of a year.
    day_ns = named_day_ns(source) if isinstance(source, ArchiveMember) else None
    return day_ns or _edge_ns(source, _stamp(source), record_type, spacecraft, False)


def _stamp(source: Source) -> tuple[int, int]:
    status = os.stat(source.archive if isinstance(source, ArchiveMember) else source)
    return status.st_size, status.st_mtime_ns


@lru_cache(maxsize=8192)
def _edge_ns(source: Source, stamp: tuple[int, int], record_type: type, spacecraft: str, is_last: bool) -> int | None:
    """`stamp` is there to tell a file that has changed from the one in the cache."""
    times_ns = read_times(source, record_type, spacecraft)
    return max(times_ns, default=None) if is_last else next(times_ns, None)
