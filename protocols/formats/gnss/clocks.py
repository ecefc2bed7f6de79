"""RINEX clock files, versions 2 to 3.04: the clocks of the GPS and Galileo satellites."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from relnav.models.gnss.satellites import SYSTEMS
from relnav.models.records import ClockEpoch
from relnav.protocols.formats.damage import Damage, in_time_order
from relnav.protocols.formats.gnss.fields import (
    constellation,
    parse_calendar,
    parse_number,
    parse_satellite,
    read_rinex_header,
    shown,
    to_gps_time,
    with_intervals,
)
from relnav.protocols.formats.text import Notes, Source, byte_lines, decode, warn

_NO_CLOCK_S = 0.999  # 999999.999999 µs, carried over from an SP3 file; a real clock stays within 0.1 s
# The name is 4 columns wide, or 9 from version 3.04 on. A value with no exponent can only be the mark for "none".
_RECORD = re.compile(rb"AS ...((?: +\d+){5} +[\d.]+) +\d( *[-+]?(?:\d*\.\d+[EeDd][-+]\d\d+|999999\.9+))")
_STARTS = {b"AS " + system.encode() for system in SYSTEMS}
_ENDINGS = {b"%c-%02d%s" % (mark, power, rest) for mark in b"Ee" for power in range(20) for rest in (b"", b" ", b"-")}

_Epoch = tuple[int, dict[str, float]]


def read_clocks(path: Source, notes: Notes | None = None) -> Iterator[ClockEpoch]:
    """The clocks of each epoch, in order of GPS time. A file ordered by satellite is read whole and sorted."""
    for time_ns, interval_s, clocks in with_intervals(_in_time_order(path, notes or Notes()), lone_s=30.0):
        yield ClockEpoch(time_ns, interval_s, tuple(clocks), np.array(list(clocks.values())))


def _in_time_order(source: Source, notes: Notes) -> Iterator[_Epoch]:
    runs = _runs(source, notes)
    head = list(islice(runs, 2))
    if all(len(clocks) == 1 for _, _, clocks in head):
        epochs: dict[int, tuple[int, int, dict[str, float]]] = {}
        for run in chain(head, runs):
            epochs.setdefault(run[1], run)[2].update(run[2])
        head = sorted(epochs.values(), key=itemgetter(1))
    dated = ((time_ns, number, (time_ns, clocks)) for number, time_ns, clocks in chain(head, runs))
    yield from in_time_order(source, dated, lambda first, second: (first[0], second[1] | first[1]), True)


def _runs(source: Source, notes: Notes) -> Iterator[tuple[int, int, dict[str, float]]]:
    """The first line, the time and the clocks of each run of records that share a time."""
    lines = byte_lines(source)
    header = read_rinex_header(source, lines, "C", "clock")
    scale = header.content("TIME SYSTEM ID").strip() or "GPS"
    notes.facts.update({"version": f"{header.version:.2f}", "time system": scale})
    notes.facts["analysis centre"] = " ".join(header.content("ANALYSIS CENTER").split())
    to_gps = to_gps_time(source, None, scale)
    start, time_ns, stations = 0, 0, 0
    clocks: dict[str, float] = {}
    damage = Damage(source)
    unread: tuple[int, str] | None = None
    # Most lines repeat the one before up to their value, which then needs no search.
    repeated, value, tail = b"\n", slice(0), slice(0)
    for number, line in enumerate(lines, len(header.lines) + 1):
        if unread:
            damage.leave_out(*unread)
        unread, damage.records = None, damage.records + 1
        if line[:4] not in _STARTS:
            if line[:3] == b"AS ":
                notes.passed_over[f"{constellation(decode(line[3:4]))} clocks"] += 1
            elif line[:3] in (b"AR ", b"CR ", b"DR ", b"MS "):
                stations += 1
            elif line.translate(None, b" \t+-.0123456789EeDd"):  # or else it continues a record
                unread = number, f"{shown(line)} is not a clock record"
            continue
        try:
            if line.startswith(repeated, 6) and line[tail] in _ENDINGS:
                clock_s = float(line[value])
            else:
                record = _RECORD.match(line)
                if record is None:
                    raise ValueError(f"{shown(line[3:])} has no date, count and whole clock value")
                next_ns, clock_s = to_gps(parse_calendar(record[1].split())), parse_number(record[2])
                if clocks and next_ns != time_ns:
                    yield start, time_ns, clocks
                    clocks = {}
                start, time_ns = start if clocks else number, next_ns
                value, tail = slice(*record.span(2)), slice(record.end() - 4, record.end() + 1)
                repeated = line[6 : value.start]
            if -_NO_CLOCK_S < clock_s < _NO_CLOCK_S:
                if clocks.setdefault(name := parse_satellite(line[3:6]), clock_s) != clock_s:
                    del clocks[name]
                    damage.leave_out(
                        number, f"the epoch holds {name} again with another value, which puts both in doubt"
                    )
            else:
                notes.passed_over["absent clocks"] += 1
        except ValueError as error:
            unread = number, f"cannot read this clock record: {error}"
    if unread:
        warn(source, unread[0], "the last line is cut short and is left out")
    damage.judge()
    if stations:
        notes.passed_over["station clocks"] += stations
    if clocks:
        yield start, time_ns, clocks
