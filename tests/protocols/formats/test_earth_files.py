"""Gravity, Earth orientation, leap seconds and space weather. Expected values are those written into each file."""

import math
from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from relnav.protocols.formats.detect import read_records
from relnav.protocols.formats.earth.gravity import read_gravity
from relnav.protocols.formats.text import FormatError
from support.gnss_files import gps_ns, save

ARCSECOND = math.radians(1 / 3600)
ICGEM = ["modelname X", "earth_gravity_constant 0.3986004415D+15", "radius 6378136.3", "max_degree 2"]
HALF_YEAR_ON_NS = gps_ns(365.25 / 2 * 86_400)


def read(folder, lines):
    return list(read_records(save(folder, lines)))


def test_gravity_with_a_trend_and_an_annual_term(tmp_path):
    terms = [
        "gfct 2 0 -4.8D-04 0 0 0 20210306",
        "trnd 2 0 2e-9 0 0 0",
        "acos 2 0 3e-10 0 0 0 1.0",
        "asin 2 0 5e-11 0 0 0 2.0",
        "gfc 2 2 2.4e-6 -1.4e-6",
    ]
    path = save(tmp_path, [*ICGEM, "tide_system zero_tide", "end_of_head", *terms])
    field = read_gravity(path, HALF_YEAR_ON_NS)
    assert (field.gm_m3_s2, field.radius_m, field.tide_system) == (3.986004415e14, 6378136.3, "zero_tide")
    assert (field.cosine[0, 0], field.cosine[2, 2], field.sine[2, 2]) == (1, 2.4e-6, -1.4e-6)
    assert_allclose(field.cosine[2, 0], -4.8e-4 + 1e-9 - 3e-10 + 5e-11, rtol=1e-14)
    assert read_gravity(path).cosine[2, 0] == -4.8e-4


def test_gravity_with_spans_of_validity(tmp_path):
    terms = [
        "gfct 2 0 -4.7e-4 0 0 0 19500101.0000 20210306.0000",
        "trnd 2 0 9e-9 0 0 0 19500101.0000 20210306.0000",
        "gfct 2 0 -4.8e-4 0 0 0 20210306.0000 20300101.0000",
        "trnd 2 0 2e-9 0 0 0 20210306.0000 20300101.0000",
    ]
    path = save(tmp_path, ["format icgem2.0", *ICGEM, "tide_system tide_free", "end_of_head", *terms])
    assert_allclose(read_gravity(path, HALF_YEAR_ON_NS).cosine[2, 0], -4.8e-4 + 1e-9, rtol=1e-14)
    with pytest.raises(FormatError, match="valid at the time"):
        read_gravity(path, gps_ns(20 * 365 * 86_400))


# C20 of EGM2008 in each system, from the IERS Conventions (2010), section 6.1
@pytest.mark.parametrize(("c20", "system"), [("-0.48416948e-3", "zero_tide"), ("-0.48416531e-3", "tide_free")])
def test_a_missing_tide_system_follows_from_c20(tmp_path, caplog, c20, system):
    assert read(tmp_path, [*ICGEM, "end_of_head", f"gfc 2 0 {c20} 0"])[0].tide_system == system
    assert "names no tide system" in caplog.text


@pytest.mark.parametrize("line", ["norm unnormalized", "tide_system mean_tide", "radius 1738000"])
def test_a_field_that_would_be_misread_is_refused(tmp_path, line):
    with pytest.raises(FormatError):
        read(tmp_path, [*ICGEM, line, "end_of_head", "gfc 2 0 -4.8e-4 0"])


def test_finals_with_predictions_and_empty_days(tmp_path):
    start = "I  0.120000 0.000100 -0.350000 0.000100  I-0.1700000 0.0000100  0.0000 0.0100"
    lines = [f"21 3 6 59279.00 {start}  I     0.250    0.100    -0.125    0.100", f"21 3 7 59280.00 {start}"]
    (table,) = read(tmp_path, [*lines, "21 3 8 59281.00"])
    assert_array_equal([table.mjd_utc, table.ut1_minus_utc_s], [[59279, 59280], [-0.17, -0.17]])
    assert_allclose([table.pole_x_rad[0], table.pole_y_rad[0]], [0.12 * ARCSECOND, -0.35 * ARCSECOND])
    assert_allclose(
        np.array([table.pole_offset_x_rad, table.pole_offset_y_rad]) / ARCSECOND, [[25e-5, 0], [-125e-6, 0]]
    )


@pytest.mark.parametrize(("column", "value"), [("UT1-UTC", -1_700_000), ("UT1-TAI", -371_700_000)])
def test_erp(tmp_path, column, value):
    header = ["version 2", f"  MJD   Xpole   Ypole  {column}  LOD", '   10**-6"  .1us']
    (table,) = read(tmp_path, [*header, f"59279.50  120000 -350000 {value} 100"])
    assert_allclose([table.mjd_utc[0], table.ut1_minus_utc_s[0]], [59279.5, -0.17])
    assert_allclose([table.pole_x_rad[0], table.pole_y_rad[0]], [0.12 * ARCSECOND, -0.35 * ARCSECOND])


def test_both_lists_of_leap_seconds(tmp_path):
    (iers,) = read_records(Path(astropy_iers_data.IERS_LEAP_SECOND_FILE))
    (ntp,) = read(tmp_path, ["#$\t 3676924800", "2272060800\t10\t# 1 Jan 1972", "2287785600\t11\t# 1 Jul 1972"])
    assert_array_equal([ntp.mjd_utc, ntp.tai_minus_utc_s], [iers.mjd_utc[:2], iers.tai_minus_utc_s[:2]])
    assert iers.tai_minus_utc_s[iers.mjd_utc == 57754] == 37  # IERS Bulletin C 52


def test_space_weather_as_text_and_as_csv(tmp_path):
    days = [("03", "05", 75.0, "4"), ("03", "06", 900.0, "12"), ("03", "07", 77.0, "6"), ("05", "01", 90.0, "")]
    text = [f"2021 {month} {day}{ap:>72}{'':30}{flux:6.1f}{80:6.1f}{81:6.1f}" for month, day, flux, ap in days]
    table = [f"2021-{month}-{day},{ap},{flux},1,80" for month, day, flux, ap in days]
    found = read(tmp_path, ["DATATYPE CssiSpaceWeather", "BEGIN OBSERVED", *text, "END OBSERVED"])
    assert found == read(tmp_path, ["DATE,AP_AVG,F10.7_OBS,F10.7_ADJ,F10.7_OBS_CENTER81", *table])
    assert found[1].time_ns == gps_ns(18)
    assert [(day.f107_sfu, day.ap) for day in found] == [(75, 4), (75, 12), (80, 6), (90, 6)]
