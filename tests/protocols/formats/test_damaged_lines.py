"""Each line of a file is in turn lost, repeated, cut or garbled. What is read must be what the sound file gives."""

import numpy as np
import pytest

from relnav.models.records import BroadcastEphemeris
from relnav.protocols.formats.detect import read_records
from relnav.protocols.formats.text import FormatError
from support import gnss_files as files

EPOCHS = 24


def rinex(version, satellites=4):
    names = "C1 L1 P2 L2 S1 S2 P1" if version < 3 else "C1C L1C C2W L2W S1C S2W C1W"
    types, epoch = (files.types_2, files.epoch_2) if version < 3 else (files.types_3, files.epoch_3)

    def row(base):
        return *(2e7 + base + column + 0.125 for column in range(4)), 40.5, 30.5, 2.1e7 + base + 0.375

    rows = [{f"G{prn:02}": row(1e4 * at + 100 * prn) for prn in range(1, satellites + 1)} for at in range(EPOCHS)]
    return files.observation_header(version, *types(names)), [epoch(10 * at, rows[at]) for at in range(EPOCHS)]


def sp3():
    def records(at):
        return (files.sp3_record(f"G{prn:02}", -18_000.5 - 10 * at - prn, clock=at + prn + 0.5) for prn in range(1, 5))

    return files.sp3_header(), [files.sp3_epoch(900 * at, *records(at)) for at in range(EPOCHS)]


def clocks():
    def record(at, prn):
        return files.clock_record(30 * at, f"G{prn:02}", 1e-4 + 1e-9 * at + 1e-6 * prn)

    return files.clock_header(), [[record(at, prn) for prn in range(1, 5)] for at in range(EPOCHS)]


def navigation(version):
    return files.navigation_header(version), [files.navigation_record(version, prn=1 + at) for at in range(EPOCHS)]


FILES = {
    "RINEX 2": rinex(2.11),
    "RINEX 2 with 14 satellites": rinex(2.11, 14),
    "RINEX 3": rinex(3.04),
    "SP3": sp3(),
    "clocks": clocks(),
    **{f"navigation {version}": navigation(version) for version in (2.11, 3.04, 4.0)},
}
SPOILS = {
    "lost": lambda line: [],
    "repeated": lambda line: [line, line],
    "cut": lambda line: [line[:9]],
    "cut later": lambda line: [line[:28]],
    "replaced": lambda line: ["#?!" * 20],
    "followed by junk": lambda line: [line, "#?!" * 20],
    "garbled": lambda line: [line[:11] + "?" + line[12:]],
}


def values(folder, lines):
    """By record, satellite and place."""
    found = {}
    for record in read_records(files.save(folder, lines), "A"):
        if isinstance(record, BroadcastEphemeris):
            found[record.satellite, 0, 0] = record
            continue
        tables = [getattr(record, key, None) for key in ("code_m", "phase_cycles", "position_itrf_m", "clock_s")]
        table = np.column_stack([table for table in tables if table is not None])
        for row, place in np.argwhere(np.isfinite(table)):
            found[record.time_ns, record.satellites[row], place] = table[row, place], getattr(record, "interval_s", 0)
    return found


@pytest.mark.parametrize("spoil", SPOILS)
@pytest.mark.parametrize("kind", FILES)
def test_one_bad_line_costs_at_most_its_epoch(tmp_path, caplog, kind, spoil):
    header, epochs = FILES[kind]
    lines = header + [line for epoch in epochs for line in epoch]
    sound, size = values(tmp_path, lines), len(epochs[0])
    for at in (3, EPOCHS - 2):
        first = len(header) + at * size
        for place in sorted({*range(first, first + min(size, 9)), first + size - 1}):
            caplog.clear()
            found = values(tmp_path, [*lines[:place], *SPOILS[spoil](lines[place]), *lines[place + 1 :]])
            assert found.items() <= sound.items(), lines[place]
            lost = {key[0] for key in sound.keys() - found.keys()}
            assert len(lost) <= 1, lines[place]
            # Nothing announces the lines of an orbit or clock epoch.
            if lost and not (spoil == "lost" and kind in ("SP3", "clocks")):
                told = [int(text.split("line ")[1].split(":")[0]) for text in caplog.messages]
                assert told and abs(told[0] - 1 - place) <= size, (lines[place], caplog.text)


@pytest.mark.parametrize("spoil", ["repeated", "followed by junk"])
@pytest.mark.parametrize("kind", ["RINEX 3", "SP3", "clocks"])
def test_a_line_too_many_costs_nothing_where_lines_name_their_satellite(tmp_path, kind, spoil):
    header, epochs = FILES[kind]
    lines = header + [line for epoch in epochs for line in epoch]
    place = len(header) + 3 * len(epochs[0]) + 2
    spoiled = [*lines[:place], *SPOILS[spoil](lines[place]), *lines[place + 1 :]]
    assert values(tmp_path, spoiled) == values(tmp_path, lines)


@pytest.mark.parametrize("off_s", [86_400, -86_400, 7, -7])
@pytest.mark.parametrize(("write", "step_s"), [(files.sp3_file, 900), (files.clock_file, 30)])
def test_a_misdated_epoch_of_a_product_costs_itself(tmp_path, caplog, write, step_s, off_s):
    times_s = [90_000 + step_s * at + off_s * (at == 9) for at in range(EPOCHS)]
    found = list(read_records(files.save(tmp_path, write(times_s))))
    assert [one.time_ns for one in found] == [files.gps_ns(time) for time in times_s[:9] + times_s[10:]]
    assert {one.interval_s for one in found} == {step_s} and "is left out" in caplog.text


@pytest.mark.parametrize("kind", ["SP3", "clocks"])
def test_two_values_for_one_satellite_of_a_product_are_both_left_out(tmp_path, caplog, kind):
    header, epochs = FILES[kind]
    epochs = [*epochs[:5], [line.replace("G03", "G02") for line in epochs[5]], *epochs[6:]]
    found = list(read_records(files.save(tmp_path, header + [line for epoch in epochs for line in epoch])))
    assert found[5].satellites == ("G01", "G04") and "holds G02 again" in caplog.text


@pytest.mark.parametrize("kind", ["RINEX 2", "RINEX 3", "SP3"])
def test_a_file_that_is_damaged_all_over_is_refused(tmp_path, kind):
    header, epochs = FILES[kind]
    with pytest.raises(FormatError, match=r"line \d+: "):
        values(tmp_path, header + [line for epoch in epochs for line in ["#?!", *epoch[:-1]]])
