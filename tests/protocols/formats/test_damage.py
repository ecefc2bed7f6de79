"""One bad value costs one value. Expected values are those written into each file."""

import re
from dataclasses import astuple, replace

import numpy as np
import pytest

from relnav.models.earth.orientation import OrientationSeries
from relnav.models.earth.tables import packaged_earth_orientation
from relnav.models.gnss.broadcast import BroadcastSource
from relnav.models.gnss.satellites import SATELLITE_OF
from relnav.models.records import EarthOrientation, ObservationEpoch, RangeSample
from relnav.models.signals.receivers import Receivers
from relnav.models.time import DAY_NS, GPS_EPOCH_MJD, from_iso
from relnav.protocols.formats.detect import read_records
from relnav.protocols.formats.gnss import read_receiver_antenna
from relnav.protocols.formats.series import joined, span
from relnav.protocols.formats.text import FormatError, read_text
from relnav.protocols.mission import load_mission
from relnav.protocols.mission.inputs.checking import check_mission
from relnav.protocols.wire.messages import decode, encode
from relnav.replay.simulator import preset, simulate
from support import gnss_files as files
from support import level1b_files
from support.daemon import run_program
from support.gnss_files import gps_ns, save
from support.missions import MISSION, TIMES_S, small_mission

STEPS_S = list(range(90_000, 90_400, 10))


def read(folder, lines):
    return list(read_records(save(folder, lines), "A"))


def rinex(*epochs):
    return files.observation_header(3.04, *files.types_3("C1C L1C S1C")) + [line for one in epochs for line in one]


def range_file(times_ns):
    records = [level1b_files.range_record(RangeSample("B", time_ns, 2e5)) for time_ns in times_ns]
    return level1b_files.level1b_file("KBR1B", "X", records)


def attitude_table(times_s):
    return ["time,qw,qx,qy,qz", *(f"{files.DAY + files.timedelta(seconds=time)},1,0,0,0" for time in times_s)]


WRITERS = {
    "RINEX": files.observation_file,
    "clocks": files.clock_file,
    "attitude": attitude_table,
    "Level-1B": lambda times_s: range_file(map(gps_ns, times_s)).decode().splitlines(),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("off_s", [86_400, -86_400])
@pytest.mark.parametrize("places", [[0], [1], [20], [20, 21], [38], [39]], ids=str)
def test_a_misdated_record_costs_only_itself(tmp_path, caplog, kind, off_s, places):
    times_s = [time + off_s * (place in places) for place, time in enumerate(STEPS_S)]
    found = read(tmp_path, WRITERS[kind](times_s))
    assert [one.time_ns for one in found] == [gps_ns(time) for time in times_s if time in STEPS_S]
    assert caplog.text.count("out of order") == len(places)


def test_the_warning_names_the_line_and_a_real_gap_stays(tmp_path, caplog):
    times_s = [0, 10, 20, 135, 40, 50, 60, 9000, 9010]
    path = save(tmp_path, files.observation_file(times_s))
    assert [one.time_ns for one in joined([path], ObservationEpoch)] == [gps_ns(t) for t in times_s if t != 135]
    assert span([path], ObservationEpoch) == (gps_ns(0), gps_ns(9010))
    assert "line 26: the record dated 2021-03-06T00:02:15" in caplog.text


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_records_of_an_epoch_the_fuller_counts(tmp_path, order):
    twins = [files.epoch_3(0, dict.fromkeys(names, (1.0, 2.0))) for names in (["G01"], ["G01", "G02"])]
    assert [one.satellites for one in read(tmp_path, rinex(*twins[::order]))] == [("G01", "G02")]


@pytest.mark.parametrize(("code_m", "kept"), [(1.0, ("G01", "G02")), (7.0, ("G02",))])
def test_a_satellite_twice(tmp_path, caplog, code_m, kept):
    lines = rinex(files.epoch_3(0, {"G01": (1.0, 2.0), "G02": (3.0, 4.0), "G03": (code_m, 2.0)}))
    (found,) = read(tmp_path, [line.replace("G03", "G01") for line in lines])
    assert found.satellites == kept and found.code_m[-1, 0] == 3.0
    assert "line 7: the epoch holds G01 twice" in caplog.text


def test_an_impossible_strength_is_missing_in_a_file_and_on_the_wire(tmp_path, caplog):
    (found,) = read(tmp_path, rinex(files.epoch_3(0, {"G01": (1.0, 2.0, 45.0), "G02": (3.0, 4.0, 1.1e8)})))
    assert "line 6: 1.1e+08 is no signal strength" in caplog.text
    for epoch in (found, decode(encode(replace(found, cn0_db_hz=np.array([[45.0], [-1.1e8]]))))):
        np.testing.assert_array_equal([epoch.cn0_db_hz[:, 0], epoch.phase_cycles[:, 0]], [[45, np.nan], [2, 4]])


def test_a_garbled_number_or_date_among_many_good_ones(tmp_path, caplog):
    lines = files.observation_file(STEPS_S)
    lines[5] = lines[5][:3] + "*" * 14 + lines[5][17:]
    lines[11] = lines[11].replace("2021  3", "2021 33")
    found = read(tmp_path, lines)
    assert len(found) == len(STEPS_S) - 1 and sum(np.isfinite(one.code_m).sum() for one in found) == 12 * len(found) - 1
    assert "line 6: " in caplog.text and "line 12: " in caplog.text


def test_a_garbled_record_among_many_good_ones(tmp_path, caplog):
    records = [files.navigation_record(3.04, prn=prn) for prn in range(1, 21)]
    records[3][2], records[5] = records[3][2].replace("E", "X"), records[5][:-1]
    assert len(read(tmp_path, files.navigation_header(3.04) + [line for one in records for line in one])) == 18
    clocks = files.clock_file(STEPS_S)
    clocks[20] = clocks[20].replace("E", "X")
    assert sum(len(one.satellites) for one in read(tmp_path, clocks)) == 6 * len(STEPS_S) - 1
    table = attitude_table(STEPS_S)
    table[7] = table[7].replace(",1,", ",9,")
    assert len(read(tmp_path, table)) == len(STEPS_S) - 1
    assert caplog.text.count("it is left out") == 4


def test_an_empty_last_line_may_be_missing(tmp_path):
    header = files.observation_header(2.11, *files.types_2("C1 L1 P2 L2 S1 S2"))
    lines = header + files.epoch_2(0, {"G01": (1.0, 2.0, 3.0, 4.0, None, None)})
    assert lines[-1] == "" and [one.satellites for one in read(tmp_path, lines[:-1])] == [("G01",)]


@pytest.mark.parametrize(("column", "value"), [("frame", "ITRF"), ("time_system", "UTC"), ("spacecraft", "B")])
@pytest.mark.parametrize("blank_line", [2, 3])
def test_a_blank_cell_among_named_ones_is_refused(tmp_path, column, value, blank_line):
    cells = [column, *("" if line == blank_line else value for line in (2, 3))]
    with pytest.raises(FormatError, match=f"line {blank_line}: {column}: is blank"):
        read(tmp_path, [f"{row},{cell}" for row, cell in zip(attitude_table([0, 10]), cells, strict=True)])


@pytest.mark.parametrize(
    ("old", "new", "conflicts"),
    [
        ("2.250000000000", "2.250001000000", True),
        ("1.500000", "1.501000", True),
        ("2.250000000000", "2.250000001000", False),
    ],
)
def test_neither_of_two_conflicting_messages_is_used(tmp_path, caplog, old, new, conflicts):
    record = files.navigation_record(3.04)
    one, other = read(tmp_path, files.navigation_header(3.04) + record + [line.replace(old, new) for line in record])
    assert ("line 11: this record of G07 is" in caplog.text) == conflicts
    source = BroadcastSource()
    for message in (one, other, other, one):
        source.add(message)
    assert np.isnan(source.elements(gps_ns(7200))["eccentricity"][SATELLITE_OF["G07"]]) == conflicts


@pytest.mark.parametrize("day", [54_180, 54_181, 57_753, 57_754], ids=["even", "odd", "before a leap", "after it"])
def test_earth_orientation_given_for_noon_holds_at_noon(day):
    """The rows are the IERS's own values at noon, with the pole moved by 10 mas."""
    noon_ns = (day - GPS_EPOCH_MJD) * DAY_NS + DAY_NS // 2
    times_ns = noon_ns + np.array([-1, 0, 1]) * (DAY_NS // 2 - 1)
    expected = OrientationSeries().interpolate(times_ns)
    mjds, *columns = astuple(packaged_earth_orientation(noon_ns - 4 * DAY_NS, noon_ns + 4 * DAY_NS))
    columns[2] = np.unwrap(columns[2], period=1.0)
    noons = day + np.array([-1.5, -0.5, 0.5, 1.5, 2.5])
    rows = [np.polynomial.Polynomial.fit(mjds, column, len(mjds) - 4)(noons) for column in columns]
    rows[0], rows[2] = rows[0] + 4.85e-8, rows[2] + (noons > 57_754) * (day > 57_000)
    series = OrientationSeries()
    series.apply(EarthOrientation(noons, *rows))
    error = series.interpolate(times_ns) - expected - [4.85e-8, 0, 0, 0, 0]
    assert np.abs(error[:, :2]).max() < 1e-9 and np.abs(error[:, 2]).max() < 2e-5  # 7 and 10 mm


def test_a_monthly_archive_gives_every_day(tmp_path):
    days = {f"KBR1B_2021-03-0{6 + day}_X_03.dat": range_file([gps_ns(86_400 * day)]) for day in range(3)}
    level1b_files.write_archive(tmp_path / "grace_1B_2021-03_03.tar.gz", days | {"KBR1B_2021-03-06_X_03.rpt": b"x"})
    sources = load_mission(small_mission(tmp_path, 'kbr = "*.tar.gz"\n' + MISSION)).files["B"].kbr
    assert [one.time_ns for one in joined(sources, RangeSample)] == [gps_ns(86_400 * day) for day in range(3)]
    assert [one.time_ns for one in joined(sources, RangeSample, "B", gps_ns(100_000))] == [gps_ns(172_800)]


def test_the_receiver_antenna_that_is_valid_serves(tmp_path, caplog):
    old = files.antex_antenna("HELIX", years=(2010, 2020))
    new = files.antex_antenna("HELIX", years=(2020, 2022), by_azimuth=True)
    path = save(tmp_path, files.antex_header() + old + new)

    receivers = Receivers()
    receivers.apply(decode(encode(read_receiver_antenna(path, "A", None, gps_ns(0)))))

    def pattern_m(date, off_ns=0):
        return receivers.pattern("A", from_iso(date) + off_ns).variation_m

    assert [pattern_m("2020-01-01", off_ns).shape[1] for off_ns in (-1, 0)] == [1, 3]
    assert pattern_m("2010-01-01").any() and pattern_m("2022-01-01").any() and not caplog.text
    assert not pattern_m("2010-01-01", -1).any() and not pattern_m("2022-01-01", 1).any()
    read_receiver_antenna(path, "A", None, from_iso("2023-01-01"))
    assert "is not valid at 2023" in caplog.text


def problems(path):
    return [finding.text for finding in check_mission(load_mission(path)) if finding.level == "problem"]


def test_check_names_tags_in_utc(tmp_path):
    path = small_mission(tmp_path)
    save(tmp_path, files.observation_file([time - 18 for time in TIMES_S]), "b.rnx")
    (problem,) = problems(path)
    assert "the tags of B seem to be UTC" in problem


@pytest.mark.parametrize("ephemeris", ["orbits", "broadcast"])
def test_check_names_tags_in_utc_whatever_the_step(tmp_path, ephemeris):
    """At a step of 6 s the shifted tags still coincide with the other receiver's."""
    path = simulate(tmp_path, replace(preset("grace", hours=0.3), interval_s=6.0))
    if ephemeris == "broadcast":
        path.write_text(re.sub(r"(?m)^(orbits|clocks) = .*", "", path.read_text()))
    assert not problems(path)
    (source,) = load_mission(path).files["B"].observations

    def in_utc(match):
        time = files.datetime.strptime(match[1], "%Y %m %d %H %M") + files.timedelta(seconds=float(match[2]) - 18)
        return f"> {time:%Y %m %d %H %M}{time.second + time.microsecond / 1e6:11.7f}"

    source.write_text(re.sub(r"> (.{16})(.{11})", in_utc, read_text(source)))
    (problem,) = problems(path)
    assert "its tags seem to be UTC, 18 s behind" in problem


def test_check_names_conflicting_messages_of_two_files(tmp_path):
    path = small_mission(tmp_path, MISSION.replace("gps.nav", "*.nav"))
    record = files.navigation_record(3.04, 36_000)
    for name, anomaly in (("a.nav", "2.250000"), ("b.nav", "2.250001")):
        save(tmp_path, files.navigation_header(3.04) + [line.replace("2.250000", anomaly) for line in record], name)
    assert any("records of G07" in one.text and "m apart" in one.text for one in check_mission(load_mission(path)))


@pytest.mark.parametrize("sign", [1, -1])
def test_check_and_process_name_phases_of_reversed_sign(tmp_path, sign):
    path = small_mission(tmp_path)
    ranges_m = {time: 2e7 + 900.0 * (time - TIMES_S[0]) for time in TIMES_S}
    rows = {time: {f"G0{prn}": (m, sign * m / 0.1903) for prn in range(1, 7)} for time, m in ranges_m.items()}
    save(tmp_path, rinex(*(files.epoch_3(*item) for item in rows.items())), "b.rnx")
    assert any("phases G1C fall as the range grows" in text for text in problems(path)) == (sign < 0)
    if sign < 0:
        result = run_program("process", path, "--out", tmp_path / "out")
        assert result.returncode == 1 and "B: its phases G1C fall" in result.stderr
        assert not (tmp_path / "out/realtime.csv").exists()
