"""SP3, RINEX clock and ANTEX files. Expected values are those written into each file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from relnav.models.records import OrbitEpoch, PhasePattern, ReceiverAntenna
from relnav.protocols.formats import gnss
from relnav.protocols.formats.series import joined_products
from relnav.protocols.formats.text import FormatError, Notes
from support.gnss_files import (
    antex_antenna,
    antex_header,
    clock_header,
    clock_record,
    gps_ns,
    save,
    sp3_epoch,
    sp3_file,
    sp3_header,
    sp3_record,
)

POSITION_M = [-18_297_500.0, 14_173_250.0, 13_290_125.0]


def orbits(folder, *lines, notes=None, **header):
    return list(gnss.read_sp3(save(folder, [*sp3_header(**header), *lines]), notes))


def clocks(folder, *lines, notes=None, **header):
    return list(gnss.read_clocks(save(folder, [*clock_header(**header), *lines]), notes))


@pytest.mark.parametrize(("version", "name"), [(" ", "  1"), ("a", "  1"), ("b", "G 1"), ("c", "G01"), ("d", "G01")])
def test_sp3_of_each_version_with_no_eof(tmp_path, version, name):
    (found,) = orbits(tmp_path, *sp3_epoch(0, sp3_record(name)), version=version, scale="ccc")
    assert (found.time_ns, found.satellites) == (gps_ns(), ("G01",))
    assert_array_equal(found.position_itrf_m, [POSITION_M])
    assert_allclose(found.clock_s, [115.5e-6], rtol=1e-15)


def test_sp3_with_over_99_satellites(tmp_path):
    notes = Notes()
    records = [sp3_record(f"{system}{prn:02}") for system in "CEGR" for prn in range(1, 33)]
    (found,) = orbits(tmp_path, *sp3_epoch(0, *records), "EOF", notes=notes)
    assert found.satellites == tuple(f"{system}{prn:02}" for system in "EG" for prn in range(1, 33))
    assert notes.passed_over == {"BeiDou positions": 32, "GLONASS positions": 32}


def test_sp3_missing_zero_flagged_and_clockless_satellites(tmp_path):
    first, second = orbits(
        tmp_path,
        *sp3_epoch(0, sp3_record("G01", 0, 0, 0), sp3_record("G02", clock=999_999.999_999), sp3_record("G03")[:46]),
        *sp3_epoch(900, sp3_record("G01"), "EP    55   55   55     222", sp3_record("G03").ljust(78) + "M"),
    )
    assert (first.satellites, second.satellites) == (("G02", "G03"), ("G01",))
    assert np.isnan(first.clock_s).all()


@pytest.mark.parametrize(
    "record",
    [
        "PG01-18297.5000001-14173.2500002 13290.1250003999999.9999999",
        "PG01 -18297.5000001 -14173.2500002  13290.1250003 999999.9999999",
    ],
)
def test_sp3_with_seven_decimals(tmp_path, record):
    (found,) = orbits(tmp_path, *sp3_epoch(0, record))
    assert_allclose(found.position_itrf_m, [[-18_297_500.0001, -14_173_250.0002, 13_290_125.0003]], atol=1e-7, rtol=0)
    assert np.isnan(found.clock_s[0])


def test_sp3_across_the_end_of_a_week_with_a_gap_and_a_wrong_interval(tmp_path):
    times_s = [86_100, 86_400, 86_700, 90_000]
    found = list(gnss.read_sp3(save(tmp_path, sp3_file(times_s))))
    assert [(one.time_ns, one.interval_s) for one in found] == [(gps_ns(time), 300) for time in times_s]


@pytest.mark.parametrize(("scale", "behind_s"), [("UTC", 18), ("TAI", -19), ("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_time_scales(tmp_path, scale, behind_s):
    assert orbits(tmp_path, *sp3_epoch(0, sp3_record()), scale=scale)[0].time_ns == gps_ns(behind_s)
    assert clocks(tmp_path, clock_record(0), scale=scale)[0].time_ns == gps_ns(behind_s)


def test_an_unknown_time_scale_is_refused(tmp_path):
    with pytest.raises(FormatError, match="time system 'UT1'"):
        orbits(tmp_path, *sp3_epoch(0, sp3_record()), scale="UT1")


def test_a_last_line_cut_anywhere_never_gives_a_wrong_value(tmp_path):
    for size in range(60):
        (found,) = orbits(tmp_path, *sp3_epoch(0, sp3_record(), sp3_record("G12")[:size]))
        assert (found.position_itrf_m == POSITION_M).all()
        assert np.isnan(found.clock_s[1:]).all()
    for size in range(80):
        (found,) = clocks(tmp_path, clock_record(0), clock_record(0, "G12")[:size])
        assert (found.clock_s == 1.25e-4).all()


@pytest.mark.parametrize("line", [sp3_record().replace("173", "1?3"), sp3_record()[:40], "junk"])
def test_a_damaged_sp3_line_is_named(tmp_path, line):
    with pytest.raises(FormatError, match="line 8: "):
        orbits(tmp_path, *sp3_epoch(0, line, sp3_record("G02")))


def test_sp3_velocities_of_a_low_orbiter(tmp_path):
    lines = sp3_epoch(0, sp3_record("L09"), sp3_record("L09", 75_000.0, -10.0, 1.0, kind="V"))
    track = gnss.read_sp3_tracks(save(tmp_path, sp3_header() + lines))["L09"]
    assert_array_equal(track.velocity_itrf_m_s, [[7500, -1, 0.1]])  # the file is in dm/s


def test_written_sp3_reads_back_here_and_in_sidereon(tmp_path):
    sidereon = pytest.importorskip("sidereon")
    rng = np.random.default_rng(1)
    times_ns = gps_ns() + 30 * 10**9 * np.arange(3)
    names = [f"G{prn:02}" for prn in range(1, 20)]
    positions, velocities = rng.uniform(-2e7, 2e7, (3, 19, 3)), rng.uniform(-7e3, 7e3, (3, 19, 3))
    positions[1, 4] = np.nan
    gnss.write_sp3(tmp_path / "a", times_ns, names, positions, None, velocities, ["a comment\nEOF " * 20])
    tracks = gnss.read_sp3_tracks(tmp_path / "a")
    assert_array_equal(tracks["G05"].times_ns, times_ns[[0, 2]])
    assert_allclose(tracks["G19"].position_itrf_m, positions[:, 18], atol=5e-4, rtol=0)
    assert_allclose(tracks["G19"].velocity_itrf_m_s, velocities[:, 18], atol=5e-8, rtol=0)
    other = sidereon.load_sp3((tmp_path / "a").read_bytes())
    assert_allclose(other.state("G19", 2).position_m, positions[2, 18], atol=5e-4, rtol=0)


@pytest.mark.parametrize(("version", "width"), [(2.0, 4), (3.0, 4), (3.04, 9)])
def test_clocks_of_each_version_across_the_end_of_a_week(tmp_path, version, width):
    notes = Notes()
    first, second = clocks(
        tmp_path,
        clock_record(86_370, "GOLD", width=width, kind="AR"),
        "   -0.123456789012E+02  -0.123456789012E+03",
        clock_record(86_370, "G01", -1e-4, width),
        clock_record(86_370, "R01", 9e-4, width),
        clock_record(86_370, "G02", 2e-4, width).replace("E", "D"),
        clock_record(86_400, "G02", 3e-4, width).replace(" 1.0000", "-1.0000"),
        clock_record(86_400, "G03", 999_999.999_999, width),
        version=version,
        notes=notes,
    )
    assert (first.time_ns, second.time_ns, first.interval_s) == (gps_ns(86_370), gps_ns(86_400), 30)
    assert (first.satellites, first.clock_s.tolist()) == (("G01", "G02"), [-1e-4, 2e-4])
    assert (second.satellites, second.clock_s.tolist()) == (("G02",), [3e-4])
    assert notes.passed_over == {"station clocks": 1, "GLONASS clocks": 1, "absent clocks": 1}


def test_clocks_ordered_by_satellite_are_sorted(tmp_path):
    found = clocks(tmp_path, *(clock_record(time, name) for name in ("G01", "G02") for time in (0, 30, 60)))
    assert [(one.time_ns, one.satellites) for one in found] == [(gps_ns(time), ("G01", "G02")) for time in (0, 30, 60)]


def test_a_damaged_clock_line_is_named(tmp_path):
    with pytest.raises(FormatError, match="line 4: "):
        clocks(tmp_path, clock_record(0).replace("1.25", "1,25"), clock_record(30))


def test_only_the_satellite_antennas_of_the_span_are_read(tmp_path):
    entries = [
        antex_antenna("BLOCK IIA", "G01", years=(1992, 2008)),
        antex_antenna("BLOCK IIF", "G01", years=(2011,), bands=("G05", "G02", "G01")),
        antex_antenna("BLOCK IIIA", "G02", years=(2030,)),
        antex_antenna("GALILEO-2", "E01", years=(2016,), bands=("E07", "E06", "E01")),
        antex_antenna("PATCH"),
    ]
    path = save(tmp_path, antex_header() + [line for entry in entries for line in entry])
    assert len(list(gnss.read_antex(path))) == 4
    found, galileo = gnss.read_antex(path, gps_ns(), gps_ns(86_400))
    assert (found.bands, galileo.bands, galileo.offset_body_m[:, 2].tolist()) == (("1", "2", "5"), ("1", "7"), [1, 7])
    assert (found.satellite, found.block, found.valid_until_ns) == ("G01", "BLOCK IIF", None)
    assert_array_equal(found.offset_body_m, [[0.279, -0.0015, height_m] for height_m in (1, 2, 5)])
    assert_allclose(found.pattern.variation_m * 1e3, [[[10, 11, 12]], [[20, 21, 22]], [[50, 51, 52]]])


def test_a_receiver_pattern_is_chosen_by_type(tmp_path):
    path = save(tmp_path, antex_header() + antex_antenna("HELIX") + antex_antenna("PATCH       NONE", by_azimuth=True))
    pattern = gnss.read_receiver_antenna(path, "A", "PATCH NONE").pattern
    assert (pattern.angle_step_deg, pattern.variation_m.shape) == (5, (2, 3, 3))
    assert_allclose(pattern.variation_m[1, 1] * 1e3, [21.8, 22.8, 23.8])
    with pytest.raises(FormatError, match="set antex_type to one of HELIX, PATCH NONE"):
        gnss.read_receiver_antenna(path, "A")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (antex_header("R") + antex_antenna("PATCH"), "line 2: holds relative calibrations"),
        (antex_header() + antex_antenna("PATCH")[:-1], "line 4: this antenna has no END OF ANTENNA"),
        (antex_header() + [line.replace("   11.00", "") for line in antex_antenna("PATCH")], "line 10: has 2 values"),
    ],
)
def test_a_bad_antex_file_is_refused(tmp_path, lines, cause):
    with pytest.raises(FormatError, match=cause):
        gnss.read_receiver_antenna(save(tmp_path, lines), "A")


def test_written_antex_reads_back(tmp_path):
    (satellite,) = gnss.read_antex(
        save(tmp_path, antex_header() + antex_antenna("BLOCK IIA", "G01", years=(1992, 2008)))
    )
    pattern = PhasePattern(10.0, np.random.default_rng(2).normal(0, 0.01, (2, 13, 10)))
    others = [ReceiverAntenna("A", satellite.pattern), ReceiverAntenna("B", pattern)]
    gnss.write_antex(tmp_path / "a", [satellite, *others])
    (found,) = gnss.read_antex(tmp_path / "a")
    assert (found.valid_from_ns, found.valid_until_ns) == (satellite.valid_from_ns, satellite.valid_until_ns)
    assert_array_equal(found.offset_body_m, satellite.offset_body_m)
    assert_allclose(gnss.read_receiver_antenna(tmp_path / "a", "B").pattern.variation_m, pattern.variation_m, atol=5e-6)


def test_a_file_of_galileo_alone_adds_to_the_epochs_of_gps(tmp_path):
    def orbit_file(name, times_s):
        epochs = [line for time_s in times_s for line in sp3_epoch(time_s, sp3_record(name))]
        return save(tmp_path, sp3_header() + epochs, name)

    gps, galileo = orbit_file("G01", (0, 900, 1800)), orbit_file("E01", (600, 900, 1200, 1500, 1800))
    found = list(joined_products([gps, galileo], OrbitEpoch, 0, gps_ns(1800)))
    assert [epoch.satellites for epoch in found] == [("G01",), ("G01", "E01"), ("G01", "E01")]
    assert found[1].position_itrf_m.shape == (2, 3)
    assert len(list(joined_products([galileo], OrbitEpoch, 0, gps_ns(1800)))) == 5
