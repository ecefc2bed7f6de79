"""RINEX navigation messages. Expected values are those written into each file."""

import gzip
import re

import pytest

from relnav.protocols.formats.gnss import read_navigation
from relnav.protocols.formats.text import FormatError, Notes
from support.gnss_files import gps_ns, navigation_header, navigation_record, save

every_version = pytest.mark.parametrize("version", [2.11, 3.05, 4.0])


def read(folder, version, *records, notes=None):
    lines = navigation_header(version) + [line for record in records for line in record]
    return list(read_navigation(save(folder, lines), notes))


@every_version
def test_each_field_lands_in_its_place(tmp_path, version):
    (found,) = read(tmp_path, version, navigation_record(version))
    assert (found.satellite, found.issue_of_data, found.health, found.accuracy_m) == ("G07", 11, 0, 2.0)
    assert (found.time_ns, found.clock_time_ns, found.reference_time_ns) == (gps_ns(200), gps_ns(7200), gps_ns(7200))
    assert (found.clock_bias_s, found.clock_drift_s_s, found.group_delay_s) == (1.5e-4, -2.5e-12, -3.7e-9)
    assert (found.sqrt_semi_major_axis_sqrt_m, found.eccentricity, found.fit_interval_s) == (5153.7, 6.5e-3, 14_400)
    assert (found.mean_anomaly_rad, found.mean_motion_difference_rad_s) == (2.25, 3.6e-9)
    assert (found.inclination_rad, found.inclination_rate_rad_s, found.perigee_argument_rad) == (0.99, 1.7e-12, -1.76)
    assert (found.node_longitude_rad, found.node_rate_rad_s) == (-2.8, -7.4e-9)
    assert (found.latitude_cosine_rad, found.latitude_sine_rad) == (-3.5e-6, 1.4e-5)
    assert (found.radius_cosine_m, found.radius_sine_m) == (117.0, -68.5)
    assert (found.inclination_cosine_rad, found.inclination_sine_rad) == (3.7e-8, -6.7e-8)


SPELLINGS = {
    "D exponents": lambda lines: [line.replace("E+", "D+").replace("E-", "d-") for line in lines],
    "trailing blanks": lambda lines: [line.ljust(95) for line in lines] + ["   ", ""],
    "spare fields filled": lambda lines: [*lines[:-1], lines[-1] + f"{0:19.12E}{'spare':>19}"],
    "no fit interval": lambda lines: [*lines[:-1], lines[-1][:-19]],
}


@every_version
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_do_not_matter(tmp_path, version, spelling):
    record = navigation_record(version)
    respelt = SPELLINGS[spelling](record)
    assert read(tmp_path, version, respelt, respelt) == read(tmp_path, version, record, record)


def test_two_records_with_one_reference_time_are_both_kept(tmp_path):
    found = read(tmp_path, 3.05, navigation_record(3.05), navigation_record(3.05, issue=12, sent_s=522_000))
    assert [(one.issue_of_data, one.time_ns) for one in found] == [(11, gps_ns(200)), (12, gps_ns(3600))]


def test_a_week_modulo_1024(tmp_path):
    (found,) = read(tmp_path, 2.11, navigation_record(2.11, week=2147 % 1024))
    assert found.reference_time_ns == gps_ns(7200)


@pytest.mark.parametrize(("week", "sent_s"), [(2148, -7200), (2147, 597_600)])
@pytest.mark.parametrize("clock_s", [86_400, 86_384])
def test_a_reference_time_of_zero_at_the_turn_of_the_week(tmp_path, week, sent_s, clock_s):
    (found,) = read(tmp_path, 3.05, navigation_record(3.05, clock_s, reference_s=0, week=week, sent_s=sent_s))
    assert (found.reference_time_ns, found.time_ns) == (gps_ns(86_400), gps_ns(79_200))


@pytest.mark.parametrize("sent_s", [0.9999e9, 0.0])
def test_an_unknown_sending_time_is_two_hours_before_the_reference(tmp_path, sent_s):
    (found,) = read(tmp_path, 3.05, navigation_record(3.05, sent_s=sent_s))
    assert found.time_ns == gps_ns(0)


@pytest.mark.parametrize(("fit", "hours"), [(0, 4), (1, 4), (6, 6)])
def test_the_fit_interval_as_a_flag_or_in_hours(tmp_path, fit, hours):
    assert read(tmp_path, 3.05, navigation_record(3.05, fit=fit))[0].fit_interval_s == 3600 * hours


def test_other_systems_and_messages_are_counted(tmp_path):
    notes = Notes()
    glonass = ["R" + navigation_record(3.05)[0][1:], *navigation_record(3.05)[1:5]]
    assert len(read(tmp_path, 3.05, glonass, navigation_record(3.05), glonass[:4], notes=notes)) == 1
    modern = ["> EPH G07 CNAV", *navigation_record(3.05), navigation_record(3.05)[-1]]
    assert len(read(tmp_path, 4.0, modern, navigation_record(4.0), notes=notes)) == 1
    assert notes.passed_over == {"GLONASS ephemerides": 2, "messages other than LNAV, I/NAV and F/NAV ephemerides": 1}


@every_version
def test_a_short_record_is_dropped_at_the_end_and_refused_elsewhere(tmp_path, caplog, version):
    record = navigation_record(version)
    assert len(read(tmp_path, version, record, [*record[:-1], record[-1][:12]])) == 1
    assert "cut short" in caplog.text
    with pytest.raises(FormatError, match="line 3: this GPS record has 7 lines"):
        read(tmp_path, version, record[:-1], record)


@pytest.mark.parametrize(
    "damage", [lambda line: line.replace("E", "X"), lambda line: " " + line, lambda line: line[:42]]
)
def test_a_damaged_line_is_named(tmp_path, damage):
    record = navigation_record(3.05)
    record[2] = damage(record[2])
    with pytest.raises(FormatError, match="line 5: "):
        read(tmp_path, 3.05, record)


def galileo_record(version, sources, accuracy_m=3.12, kind="INAV"):
    """RINEX 4.02, table A13: the sixth line has the data sources, the seventh accuracy, health and both delays."""
    lines = navigation_record(3.05)
    lines[0] = "E" + lines[0][1:]
    for index, values in ((5, (0.0, sources, 2147, 0.0)), (6, (accuracy_m, 0.0, 1e-9, 2e-9))):
        lines[index] = "    " + "".join(f"{value:19.12E}" for value in values)
    return [f"> EPH E07 {kind}"] * (version >= 4) + lines


@pytest.mark.parametrize(
    ("version", "sources", "message"),
    [(3.05, 517, "INAV"), (3.05, 258, "FNAV"), (3.0, 2, "FNAV"), (3.0, 1, "INAV"), (4.0, 0, "FNAV"), (4.0, 0, "INAV")],
)
def test_galileo_messages_are_told_apart(tmp_path, version, sources, message):
    (found,) = read(tmp_path, version, galileo_record(version, sources, kind=message))
    assert (found.satellite, found.message, found.health) == ("E07", message, 0)
    assert (found.group_delay_s, found.group_delay_e5b_s) == (1e-9, 2e-9)


def test_galileo_with_no_predicted_accuracy_is_unhealthy(tmp_path):
    assert read(tmp_path, 3.05, galileo_record(3.05, 517, accuracy_m=-1.0))[0].health


def test_a_real_rinex_4_file_has_both_galileo_messages(shared_data):
    path = shared_data / "formats/rinex_nav/KMS300DNK_R_20221591000_01H_MN.rnx.gz"
    text, found = gzip.decompress(path.read_bytes()).decode(), [one.message for one in read_navigation(path)]
    for message in ("INAV", "FNAV"):
        assert found.count(message) == len(re.findall(rf"> EPH E\d\d {message}", text)) > 0
